"""Each result says what it rests on, and shows no digit that it does not have."""

import json
import math
import re
import warnings
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from symasip import SymasipError, allocate, derive, equations, export, lambdify, report, series, simulate, sweep
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program
from symasip.numeric import curves, plots
from symasip.numeric.cells import Cell, carefully, relative_error

RATES = {"lambda": 1, "mu_1": 2, "mu_2": 3}
CAPPED = {"family": "asip", "arrivals": "lambda", "gates": ["mu_1", "mu_2", "mu_3"], "capacities": [1, 2, 3]}
NUMBERS = {"family": "asip", "arrivals": 1, "gates": [1, 2], "capacities": [2, "c"]}
MM1 = {"family": "queue", "arrivals": "lambda", "service": "mu"}
THREE_DIGITS = Ball(sp.Rational(7541, 10_000), sp.Rational(1, 10_000), ["a tail is cut"])


def by_square_root(arrivals):
    rules = [{"rate": arrivals, "then": "N = N + 1"}, {"rate": "sqrt(N)", "then": "N = N - 1"}]
    return {"family": "chain", "state": {"N": "0..oo"}, "rules": rules}


def with_formula(formula):
    result = derive("asip:1", "E(L)")
    rate = next(symbol for symbol in result.program.free_symbols if symbol.name == "lambda")
    return replace(result, program=Program(formula(rate)))


def test_exact_results_say_so():
    results = [
        series("asip:2", "E(L)", order=2),
        series("asip:2", "E(L)", order=4, values=RATES),
        equations("asip:2"),
        export("asip:2", "E(L)"),
        allocate("asip:2", 4, values=RATES),
        sweep("asip:2", "P(T > 1)", over="mu_2=1:3:3", values={"mu_1": 2}),  # 0/0 at equal rates
    ]
    for result in results:
        assert result.accuracy == result.to_json()["accuracy"] == "exact", result
        assert "estimate:" not in str(result)
    assert lambdify(derive("asip:2", "E(L)")).accuracy == "exact"


def test_estimates_say_what_is_not_proved(tmp_path):
    capped = NUMBERS | {"capacities": [2, 2]}
    results = [
        series("asip:2", "E(1/(1 + L))", order=6, values=RATES | {"lambda": "1/4"}),
        simulate("asip:2", "E(L)", values=RATES, samples=100),
        allocate("asip:2", 4, values=RATES, method="decomposition"),
        sweep(NUMBERS, "throughput", over="c=1..2", method="decomposition"),
        sweep("asip:1", "E(L)", over="lambda=1,2", values={"mu_1": 1}, samples=100),
        export(capped, "throughput", method="decomposition"),
    ]
    for result in results:
        assert result.accuracy == result.to_json()["accuracy"] == "estimated", result
        words = " ".join(str(result).split())
        assert "estimate" in words and all(doubt in words for doubt in result.doubts) and result.doubts
    approximate = derive(capped, "throughput", method="decomposition")
    assert "estimate" in approximate._repr_latex_() and "estimate" in repr(lambdify(approximate))
    assert report(capped, "throughput", method="decomposition", output=tmp_path / "a.html").accuracy == "estimated"
    assert approximate.doubts[0] in (tmp_path / "a.html").read_text()


def test_a_table_on_standard_output_stays_a_table(cli):
    shown = cli("sweep", "asip:1", "E(L)", "--over", "lambda=1,2", "--set", "mu_1=1", "--samples", "100")
    assert (len(shown.stdout.splitlines()), "is an estimate" in shown.stderr) == (3, True)


def test_a_value_with_three_digits_shows_three():
    assert str(with_formula(lambda rate: THREE_DIGITS).value) == "0.754"
    result = with_formula(lambda rate: THREE_DIGITS * rate)
    assert str(lambdify(result, digits=20)(1)) == "0.754"
    with pytest.warns(RuntimeWarning, match="only about 3 digits"):
        assert lambdify(result)(1) == pytest.approx(0.7541)
    cells, accuracy = carefully(result.program, [{"lambda": sp.S.One}], 15)
    assert (cells, accuracy.doubts) == ([Cell("0.754", 3)], ("a tail is cut",))


def test_a_rounded_value_is_not_taken_for_an_exact_one():
    weights = [2**n / math.sqrt(math.factorial(n)) for n in range(100)]
    mean = np.average(range(100), weights=weights)
    result = derive(by_square_root(2), "E(N)", digits=4)
    function = lambdify(result, digits=20)
    shown = Decimal(str(function()))
    assert abs(float(shown) - mean) <= max(10.0 ** shown.as_tuple().exponent, 1e-14)
    assert (result.decimal, function.accuracy) == (f"{mean:.3f}", "certified")
    assert f"return {mean:.3f};" in export(result, to="c").code
    assert rf"\approx {mean:.3f}" in export(result, to="latex").code


def test_a_formula_holds_only_the_known_digits_of_its_numbers():
    result = with_formula(lambda rate: THREE_DIGITS * rate)
    assert set(re.findall(r"\d\.\d+", export(result, to="c").code)) == {"0.754"}
    assert "754`3*^-3" in export(result, to="mathematica").code
    assert str(result.expr) == "0.754*lambda"
    assert float(result.expr.subs(*result.expr.free_symbols, 2)) == pytest.approx(1.508, abs=1e-3)


def test_plots_displays_and_verdicts_say_estimate(tmp_path):
    sweep(NUMBERS, "throughput", over="c=1..2", method="decomposition", output=tmp_path / "a.svg")
    sweep(NUMBERS, "throughput", over="c=1..2", method=["elimination", "decomposition"], output=tmp_path / "b.svg")
    sweep(NUMBERS, "throughput", over="c=1..2", output=tmp_path / "c.svg")
    assert [(tmp_path / f"{name}.svg").read_text().count("(estimate)") for name in "abc"] == [1, 1, 0]
    display = export(NUMBERS, "throughput", values={"c": 2}, method="decomposition", to="latex").code
    assert r"\text{(an estimate)}" in display and "&=" not in display
    written = report(by_square_root("log(N + 2)/2"), "E(N) < 5", digits=4, detail="brief", output=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert written.accuracy == "estimated" and "on an estimate" in page and written.verification.doubts[0] in page


def test_exact_inputs_meet_the_conditions_exactly():
    mean = lambdify(derive(MM1, "E(N)"), digits=20)
    assert mean("0." + "9" * 18, 1) - (10**18 - 1) == 0
    with pytest.raises(SymasipError, match=r"fails at lambda = 1\.000000000000000001, mu = 1$"):
        mean("1.000000000000000001", 1)


def test_a_sweep_does_not_simulate_where_the_model_is_unstable(tmp_path):
    table = sweep(MM1, "E(N)", over=["lambda=1,2", "mu=1,1.5"], samples=1000, output=tmp_path / "a.svg")
    assert [(row[2], bool(row[3])) for row in table.rows] == [("nan", False), ("2", True), *[("nan", False)] * 2]


def test_a_missing_value_comes_with_a_warning():
    function = lambdify(with_formula(lambda rate: sp.sqrt(1 - rate)))
    with pytest.warns(RuntimeWarning, match="no digit of .* at lambda = 2"):
        assert np.isnan(function([1, 2])).tolist() == [False, True]


def test_a_relative_error_has_only_the_digits_of_its_values():
    assert relative_error(Cell("0.754", 3), Cell("0.75404", 40)).text == "nan"
    assert relative_error(Cell("0.7591", 4), Cell("0.5", 40)).text == "0.52"
    assert relative_error(Cell("0.75", 40), Cell("0.5", 40)).text == "0.5"


def test_a_large_table_allows_for_the_rounding_of_its_points(monkeypatch):
    monkeypatch.setattr(curves, "_CAREFUL_WORK", 0)
    monkeypatch.setattr(curves, "_REDONE", 0)
    table = sweep(MM1, "E(N)", over="lambda=0.2999999:0.3:101", values={"mu": "0.3"})
    assert table.rows[-1] == ("0.3", "nan")  # in doubles, 0.3 is below 3/10
    for rate, mean in table.rows[:-1]:
        last_digit = Fraction(10) ** Decimal(mean).as_tuple().exponent
        assert abs(Fraction(mean) - Fraction(rate) / (Fraction(3, 10) - Fraction(rate))) <= last_digit / 2


@pytest.mark.parametrize("query", ["E(X_3)", "sqrt(E(X_3))"])
def test_a_long_formula_comes_as_a_reduced_fraction(query):
    values = {"lambda": 2, "mu_1": 3, "mu_2": 5, "mu_3": 7}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        formula = derive(CAPPED, query).expr
    assert len(str(formula)) < 20_000
    found = formula.subs({s: values[s.name] for s in formula.free_symbols})
    assert found**2 == derive(CAPPED, query, values=values).expr ** 2


def test_a_formula_with_no_short_form_points_to_the_program():
    with pytest.warns(UserWarning, match=r"\.program"):
        assert derive("asip:6", "G(z_1, z_2, z_3, z_4, z_5, z_6)").expr.args


def test_notes_titles_and_labels_come_as_typed(tmp_path, monkeypatch):
    labels, legend = [], plots._legend

    def watched(panel, *arguments):
        legend(panel, *arguments)
        labels.extend(text.get_text() for text in panel.get_legend().get_texts())

    monkeypatch.setattr(plots, "_legend", watched)
    (tmp_path / "a.toml").write_text(
        """format = 1
        title = "Очередь 排队"
        results = [{ model = "asip:1", query = "E(L)", note = "iPhone" }]
        claims = [{ model = "asip:1", claim = "E(L) = 2*lambda/mu_1", note = "see a_b in the lambda calculus" }]
        [[figures]]
        label = "A figure"
        model = "asip:1"
        over = "lambda=1,2"
        set = { mu_1 = 1 }
        columns = [{ query = "E(L)", label = "_first" }, { query = "Var(L)", label = "排" }]
        """,
        "utf-8",
    )
    written = report(tmp_path / "a.toml", output=[tmp_path / "a.html", tmp_path / "a.tex"])
    page = (tmp_path / "a.html").read_text("utf-8")
    assert all(words in page for words in ("iPhone", "see a_b in the lambda calculus", "Очередь 排队"))
    assert labels[:2] == ["_first", "排"]
    first, second = written.to_json()["warnings"]
    assert "Очердь排队" in first and "a.tex" in first and "figure 1" in second
    assert first in str(written) and json.dumps(written.to_json())

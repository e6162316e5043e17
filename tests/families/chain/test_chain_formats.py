"""Chains as files, matrices, PRISM programs, equations and reports."""

import shutil

import numpy as np
import pytest
import stormpy
import sympy as sp
from chain_oracle import EXAMPLES, Example

from symasip import Chain, derive, equations, export
from symasip.runtime.errors import InputError, SymasipError

FILE = """family = "chain"
state = { N = "0..oo", S = "0..1" }
rules = [
  { rate = "lambda", then = "N = N + 1" },
  { when = "N > 0 and S == 0", rate = "theta", then = "S = 1" },
  { when = "N > 1 and S == 1", rate = "mu", then = "N = N - 1" },
  { when = "N == 1 and S == 1", rate = "mu", then = "N = 0, S = 0" },
]
"""
FINITE = [
    EXAMPLES["machines"],
    EXAMPLES["ruin"],
    Example("N -2..3, S 0..1", "N < 3 : 1/(N + 3)^2 : N = Min(N + 2, 3); S = 1 - S", ": Abs(N) + 1/3 : N = -2"),
    Example("N 0..3", "not N == 3 : 1/3 : N = N + 1", ": N/7 : N = N - 1", time="discrete"),
]


@pytest.mark.parametrize("example", FINITE)
def test_matrices_go_out_and_come_back(example):
    states = example.model.states(example.values)
    start = states.index(
        tuple({**{v: int(span.split("..")[0]) for v, span in example.state.items()}, **example.start}.values())
    )
    for matrix in (example.model.to_sympy(example.values), example.model.to_scipy(example.values)):
        chain = Chain.from_matrix(matrix, start=start, time=example.time)
        law = [float(derive(chain, f"P(X == {i})").decimal) for i in range(len(states))]
        assert np.dot(law, [state[0] for state in states]) == pytest.approx(example.mean("N"), rel=1e-6)


def test_a_symbolic_matrix_comes_in():
    a, b = sp.symbols("a b")
    assert str(derive(Chain.from_matrix(sp.Matrix([[-a, a], [b, -b]])), "E(X)").expr) == "a/(a + b)"


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[-1, 2], [1, -1]], "row 0 sums to 1"), ([[1, -1], [1, -1]], "negative"), ([[0, 0]], "square"), (3, "matrix")],
)
def test_a_matrix_that_is_no_generator(matrix, message):
    with pytest.raises(InputError, match=message):
        Chain.from_matrix(matrix)


@pytest.mark.parametrize("example", FINITE)
def test_storm_runs_the_prism_program(example, tmp_path):
    (path := tmp_path / "chain.prism").write_text(str(export(example.model, to="prism", values=example.values)))
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    formulas = stormpy.parse_properties("LRA=? [N >= 2]", program)
    model = stormpy.build_model[stormpy.Rational](program, formulas)
    chance = stormpy.model_checking(model, formulas[0]).get_value(model.initial_states[0])
    assert sp.Rational(str(chance)) == derive(example.model, "P(N >= 2)", values=example.values).expr


def test_prism_needs_a_finite_chain():
    with pytest.raises(SymasipError, match="a bound on each variable"):
        export(EXAMPLES["mm1"].model, to="prism")


def test_the_equations_hold_for_the_derived_law():
    example = EXAMPLES["set-up"]
    found = equations(example.model, kind="generator", up_to=3, values=example.values).to_json()
    assert len(found["states"]) == 7
    law = np.array([example.mean(f"N == {n} and S == {s}") for n, s in found["states"]])
    generator = np.array(sp.sympify(found["matrix"]), float)
    assert (law @ generator)[:5] == pytest.approx(0, abs=1e-7)


def test_a_file_on_the_command_line(cli, tmp_path):
    (tmp_path / "setup.toml").write_text(FILE)
    found = cli("derive", "setup.toml", "E(N)", "--json").json
    assert (found["method"], found["conditions"]) == ("matrix-geometric", ["lambda < mu"])
    shown = "".join(cli("equations", "setup.toml", "--kind", k).stdout for k in ("generator", "balance", "transform"))
    assert all(part in shown for part in ("A_0", "G_1(z)", "lambda*p(0, 0) = mu*p(1, 1)"))
    (tmp_path / "setup.toml").write_text(FILE.replace('then = "S = 1"', 'than = "S = 1"'))
    refused = cli("derive", "setup.toml", "E(N)")
    assert (refused.exit_code, "rule 2" in refused.output, "'then'" in refused.output) == (2, True, True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_a_report_has_the_diagram(cli, tmp_path):
    (tmp_path / "setup.toml").write_text(FILE)
    for name in ("out.tex", "out.pdf"):
        assert cli("report", "setup.toml", "E(N)", "-o", name).exit_code == 0
    assert r"\begin{tikzpicture}" in (tmp_path / "out.tex").read_text()
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")

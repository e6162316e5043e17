"""The law of the contents, against the truncated generator."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Chain, value

import symasip
from symasip import Asip, SymasipError, derive
from symasip.algebra.rational.forms import size

MODELS = {
    "unequal": ([F(1, 2), 0, 0], [2, 3, F(5, 2)]),
    "equal": ([F(1, 2), 0, 0], [2, 2, 2]),
    "everywhere": ([F(1, 4), F(1, 5), F(1, 6)], [2, 3, 2]),
    "late entry": ([0, F(1, 2), 0], [1, 3, 2]),
}
MEANS = {
    "E(X_2)": lambda a, b, c: b,
    "E(X_1*X_3^2)": lambda a, b, c: a * c**2,
    "E((X_1 - X_3)^3)": lambda a, b, c: (a - c) ** 3,
    "E(L_2*X_3)": lambda a, b, c: (a + b) * c,
    "E(L^3)": lambda a, b, c: (a + b + c) ** 3,
    "E(binomial(X_3, 2))": lambda a, b, c: c * (c - 1) / 2,
    "G(1/2, 0, -1/3)": lambda a, b, c: 0.5**a * (b == 0) * (-1 / 3) ** c,
    "F(1, 2, 1/2)": lambda a, b, c: np.exp(-a - 2 * b - c / 2),
    "E(X_2*(1/2)^(X_2 + 2*X_3))": lambda a, b, c: b * 0.5 ** (b + 2 * c),
    "E((11/10)^L)": lambda a, b, c: 1.1 ** (a + b + c),
    "P(X_1 = 0, X_2 > 1, X_3 = 2)": lambda a, b, c: (a == 0) & (b > 1) & (c == 2),
    "P(X_1 > 0 or not X_3 <= 1)": lambda a, b, c: (a > 0) | (c > 1),
    "P(1 <= X_1 + 2*X_3 < 4.5)": lambda a, b, c: (a + 2 * c >= 1) & (a + 2 * c < 4.5),
    "P(L == 3 and X_2 != 1)": lambda a, b, c: (a + b + c == 3) & (b != 1),
    "E(Min(X_3, 2)*X_2)": lambda a, b, c: np.minimum(c, 2) * b,
    "E(Abs(L - 2))": lambda a, b, c: abs(a + b + c - 2),
    "P(I == 2)": lambda a, b, c: (a == 0) & (b > 0),
    "E(X_3*Indicator(I > 1))": lambda a, b, c: c * (a == 0),
}
TIED = {
    "P(X_2 > X_3)": lambda a, b, c: b > c,
    "P(X_1 + 1 == 2*X_3)": lambda a, b, c: a + 1 == 2 * c,
    "E(Max(X_1, X_2, X_3))": lambda a, b, c: np.maximum(np.maximum(a, b), c),
}


@pytest.fixture(scope="module", params=MODELS)
def pair(request):
    chain = Chain(*MODELS[request.param], cap=24)
    return Asip(*MODELS[request.param]), chain, chain.steady()


@pytest.mark.parametrize("query", MEANS)
def test_means_agree_with_the_generator(pair, query):
    model, chain, law = pair
    assert float(derive(model, query).value) == pytest.approx(chain.mean(MEANS[query], law), rel=1e-8, abs=1e-13)


@pytest.mark.parametrize("name", ["unequal", "equal"])
@pytest.mark.parametrize("query", TIED)
def test_comparisons_between_sites_agree_with_the_generator(name, query):
    expected = Chain(*MODELS[name], cap=20).mean(TIED[query])
    assert float(derive(Asip(*MODELS[name]), query).value) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("event", ["X_3 == j", "X_3 > j", "X_3 >= j", "L < j - 1", "j <= X_2 <= j + 2", "L == j"])
def test_a_symbolic_count_gives_the_same_as_each_number(pair, event):
    model, _, _ = pair
    general = derive(model, f"P({event})")
    for j in range(4):
        assert value(general, j=j) == pytest.approx(
            float(derive(model, f"P({event})", values={"j": j}).value), abs=1e-13
        )


def test_conditionals_and_second_moments(pair):
    model, chain, law = pair
    _, b, c = chain.x
    given = law * (b > 0) / (law @ (b > 0))
    assert float(derive(model, "Var(X_3 | X_2 > 0)").value) == pytest.approx(given @ c**2 - (given @ c) ** 2)
    assert float(derive(model, "P(X_3 == 0 | X_2 > 0)").value) == pytest.approx(given @ (c == 0))
    assert float(derive(model, "Corr(X_2, X_3)").value) == pytest.approx(
        (cov := np.cov(b, c, aweights=law))[0, 1] / math.sqrt(cov[0, 0] * cov[1, 1])
    )
    assert float(derive(model, "E((X_3 - E(X_3))^3)").value) == pytest.approx(law @ (c - law @ c) ** 3)


@pytest.mark.parametrize(
    ("query", "function"),
    [
        ("E(@_3(t))", lambda a, b, c: c),
        ("E(@_1(t)*@_3(t)^2)", lambda a, b, c: a * c**2),
        ("E((@_2(t) + @_3(t))^2)", lambda a, b, c: (b + c) ** 2),
        ("P(@_2(t) == 1)", lambda a, b, c: b == 1),
        ("E((1/2)^@_3(t))", lambda a, b, c: 0.5**c),
    ],
)
def test_transients_agree_with_the_generator(pair, query, function):
    model, chain, _ = pair
    in_time, in_steps = (derive(model, query.replace("@", name)) for name in "XY")
    assert value(in_time, t="3/2") == pytest.approx(chain.mean(function, chain.at(1.5)), abs=1e-12)
    for events in (0, 1, 2, 7):
        assert value(in_steps, t=events) == pytest.approx(chain.mean(function, chain.after(events)), abs=1e-12)


RATES = {"lambda": "1/2", "mu_1": 2, "mu_2": 3, "mu_3": "5/2", "mu_4": 1, "mu_5": 4, "mu_6": 7, "z": "1/3", "t": 2}


@pytest.mark.parametrize(
    "query",
    ["Var(X_6)", "P(X_4 == 2)", "G(z, 1/2, 0, z, 1, z^2)", "Var(X_2(t))", "P(L == 3)", "E(L^3)", "E(X_6 | X_1 > 0)"],
)
def test_symbolic_results_give_the_numeric_ones(query):
    numbers = {name: number for name, number in RATES.items() if name in query or len(name) > 1}
    assert value(derive("asip:6", query), **RATES) == pytest.approx(
        float(derive("asip:6", query, values=numbers).value)
    )


@pytest.mark.parametrize("query", ["E(z^L)", "Var(L_2)", "P(L == 4)", "E(L^2*z^L)"])
def test_the_product_form_agrees_with_the_recursion(query):
    first, second = (derive("asip:3", query, method=method) for method in ("product-form", "generating-function"))
    assert value(first, **RATES) == pytest.approx(value(second, **RATES), rel=1e-13)


@pytest.mark.parametrize("query", ["Var(X_k)", "P(X_k == 2)", "P(L == 3)", "E(I | L > 0)", "E(X_k)", "P(I == k)"])
def test_formulas_in_n_give_those_of_each_size(query):
    general = derive(Asip("lambda", "mu", "n"), query)
    numbers = {"lambda": sp.Rational(2, 3), "mu": sp.Rational(5, 4)}
    for n, k in [(1, 1), (2, 2), (6, 5)]:
        sized = derive(Asip("lambda", "mu", n), query, values=numbers | ({"k": k} if "k" in query else {}))
        point = numbers | {"n": n, "k": k}
        assert general.expr.subs({s: point[s.name] for s in general.expr.free_symbols}).doit() == sized.expr


def test_a_far_site_has_the_known_closed_forms():
    """With equal rates, P(X_k > 0) = a_k and Var(X_k) = 4 k a_k, where a_k = binomial(2k, k)/4^k."""
    model, a = Asip(1, 1, sites=60), sp.binomial(120, 60) / 4**60
    assert derive(model, "P(X_60 > 0)").expr == a
    assert derive(model, "Var(X_60)").expr == 240 * a


def test_results_come_as_an_author_prints_them():
    assert str(derive("asip:2", "E(X_2)")) == "E(X_2) = lambda/mu_2"
    assert str(derive("asip:3", "Var(T)")) == "Var(T) = 1/mu_1^2 + 1/mu_2^2 + 1/mu_3^2"
    assert derive("asip:1", "G(z)").to_json()["expr"] == "mu_1/(lambda*(1 - z) + mu_1)"
    printed = (
        "mu_1^2*mu_2/((lambda*(1 - z_2) + mu_2)*(lambda*(1 - z_2) + mu_1)*(lambda*(1 - z_1) + mu_1 + mu_2))"
        " + mu_1*mu_2/((lambda*(1 - z_1) + mu_1)*(lambda*(1 - z_1) + mu_1 + mu_2))"
    )
    two_sites = derive("asip:2", "G(z_1, z_2)")
    assert not two_sites.where
    assert size(two_sites.expr) <= size(derive("asip:2", printed).query)


def test_a_large_pgf_stays_a_program():
    result = derive("asip:7", r"G(z_1, \dots, z_n)")
    assert 1_000 < len(result.where) < 3_000
    assert result.program.substituted(dict.fromkeys(result.arguments, sp.S.One)).as_fraction(100) == 1


rates = st.fractions(F(1, 2), 4, max_denominator=4)


@settings(max_examples=25)
@given(st.data(), st.integers(1, 3), st.sampled_from([2, F(1, 3)]))
def test_drawn_probabilities_agree_and_ignore_the_unit_of_time(data, n, unit):
    arrivals = [data.draw(rates), *(data.draw(st.sampled_from([0, 1, F(1, 2)])) for _ in range(n - 1))]
    gates, counts = (data.draw(st.lists(kind, min_size=n, max_size=n)) for kind in (rates, st.integers(0, 2)))
    query = "P(" + ", ".join(f"X_{site} == {count}" for site, count in enumerate(counts, start=1)) + ")"
    chain = Chain(arrivals, gates, cap=3)
    result = derive(Asip(arrivals, gates), query)
    assert float(result.value) == pytest.approx(chain.steady()[chain.states.index(tuple(counts))], rel=1e-9)
    assert derive(Asip([a * unit for a in arrivals], [g * unit for g in gates]), query).expr == result.expr


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("E(I)", "infinite"),
        ("E(4^L)", "diverges"),
        ("G(1, -9)", "diverges"),
        ("E(X_1 | X_1 < 0)", "impossible"),
        ("E(X_1)/P(L < 0)", "divides by zero"),
        ("Corr(X_1, 3)", "constant"),
        ("E(T*X_1)", "joint law"),
        ("Cov(X_1(1), X_1(2))", "different times"),
        ("after(E(X_1))", "no event"),
    ],
)
def test_what_does_not_exist_is_refused(query, words):
    with pytest.raises(SymasipError, match=words):
        derive(Asip(1, [2, 3]), query)


def test_a_transform_outside_the_disc_states_where_it_converges():
    assert [str(condition) for condition in derive("asip:1", "E(2^L)").requirements] == ["-lambda + mu_1 > 0"]


def test_too_large_a_request_is_refused_with_the_limit():
    with pytest.raises(SymasipError, match="limit is 400,000") as refusal:
        derive("asip:20", r"G(z_1, \dots, z_n)")
    assert refusal.value.status == 3


def test_methods_explains_the_choice():
    survey = symasip.methods("asip:3", "P(X_3 == j)")
    assert survey.method == derive("asip:3", "P(X_3 == j)").method == "summation"
    assert [m.name for m in survey.methods if m.applies] == ["summation"]
    with pytest.raises(SymasipError, match=r"not a polynomial.*generating-function"):
        derive("asip:3", "P(X_3 == 1)", method="moments")


@pytest.mark.parametrize(
    ("model", "query"),
    [("asip:3", "Cov(X_1, X_3)"), ("asip:2", "P(X_2 == 1)"), ("asip:2", "Var(X_2(t))"), ("asip:2", "E(Y_2(s))")],
)
def test_every_equation_of_a_derivation_is_itself_true(model, query):
    equations = [equation for step in derive(model, query).steps for equation in step.equations]
    assert len(equations) >= 2
    assert {symasip.verify(model, equation).verdict for equation in equations} == {"holds"}


@pytest.mark.parametrize(
    ("query", "same"),
    [
        ("limit(diff(E(z^X_2), z), z, 1)", "E(X_2)"),
        (
            "diff(E(X_2^2), mu_1)",
            "diff(lambda/mu_2 + 2*lambda^2*(mu_1^2 + mu_1*mu_2 + mu_2^2)/(mu_1*mu_2^2*(mu_1 + mu_2)), mu_1)",
        ),
        ("limit(Var(X_2(t)), t, oo)", "Var(X_2)"),
        ("integrate(P(T > t), t, 0, oo)", "E(T)"),
        ("sum(j*P(X_2 == j), j, 0, oo)", "E(X_2)"),
        ("sum(P(L == j), j, 0, m)", "P(L <= m)"),
        ("throughput", "lambda"),
    ],
)
def test_calculus_on_queries(query, same):
    assert symasip.verify("asip:2", f"{query} = {same}").evidence == "proof"


def test_calculus_stays_where_the_formula_was_derived():
    with pytest.raises(SymasipError, match="derived for"):
        derive(Asip(1, [1]), "diff(G(z), z)", values={"z": 3})
    assert derive(Asip(1, [3, 2]), "limit(log(P(T > t))/t, t, oo)").expr == -2


def test_a_value_goes_in_after_the_derivative():
    assert derive("asip:1", "diff(E(X_1), mu_1)", values={"mu_1": 2, "lambda": 3}).expr == sp.Rational(-3, 4)

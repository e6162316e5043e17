"""Compiled functions, against exact evaluation."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from symasip import Asip, SymasipError, derive, lambdify
from symasip.numeric import evaluator, floats


def compiled(query, model="asip:2", **options):
    return lambdify(derive(model, query), **options)


def exact(model, query, **point):
    values = {name.rstrip("_"): Fraction(number) for name, number in point.items()}
    return float(derive(model, query, values=values, digits=20).value)


@pytest.fixture(params=["numpy", "kernels"])
def engine(request, monkeypatch):
    """Send every call, however small, to one of the two engines."""
    threshold = -1 if request.param == "kernels" else math.inf
    monkeypatch.setattr(floats, "_WORTH_LOADING", threshold)
    monkeypatch.setattr(floats, "_WORTH_CALLING", threshold)


@pytest.mark.parametrize(
    ("query", "point", "expected"),
    [
        ("(1 - rho)/(1 - rho^4)", {"rho": 1}, 0.25),
        ("(1 - rho)/(1 - rho^4)", {"rho": 1 + 2.0**-30}, 0.25 - 3 * 2.0**-33),
        ("exp(-2*t)*besseli(0, 2*t)", {"t": 400}, float(mpmath.exp(-800) * mpmath.besseli(0, 800))),
        ("a^20/20!", {"a": np.array([10])}, 10**20 / math.factorial(20)),
        ("25!*a", {"a": 1}, math.factorial(25)),
        ("sum((rho + k)^2 + 1/(rho + k), k, 0, 2)", {"rho": 1}, 95 / 6),
        ("sum((rho + k)^2 + 1/(rho + k), k, 0, m)", {"rho": 1, "m": 2}, 95 / 6),
        ("(1 - exp(-x))/x", {"x": 1e-13}, 1 - 5e-14),
        ("x^400/(1 + x^400)", {"x": 100}, 1),
        ("(x*y)*(u*v)", {"x": 1e-200, "y": 1e200, "u": 1e-200, "v": 1e200}, 1),
        (
            "a^j*exp(-a)/j!",
            {"a": 1000, "j": 1000},
            float(mpmath.mpf(1000) ** 1000 / mpmath.exp(1000) / mpmath.factorial(1000)),
        ),
        ("log(1 + x) + Max(x, 2) + floor(x) + Abs(x - 3)", {"x": 2.5}, math.log(3.5) + 5),
        ("P(D >= t)", {"lambda_": 0.5, "mu_1": 2, "mu_2": 2, "t": 0}, 1),
        ("1/(x - 1)^2", {"x": 1}, math.inf),
    ],
)
def test_where_naive_evaluation_is_wrong(engine, query, point, expected):
    assert compiled(query)(**point) == pytest.approx(expected, rel=1e-12)


def test_a_sum_of_thousands_of_terms():
    assert compiled("sum(1/(x + k), k, 1, 4000)")(x=1) == pytest.approx(math.fsum(1 / (1 + k) for k in range(1, 4001)))


@pytest.mark.parametrize("query", ["E(X_3(t))", "P(T > t)", "P(B > t)", "P(X_3 == t)", "E(Y_3(t))"])
@pytest.mark.parametrize("gap", [0, 1e-14, 1e-8, 1e-3, 1])
def test_equal_and_nearly_equal_rates(engine, query, gap):
    point = {"lambda_": 1, "mu_1": 2, "mu_2": 2 + gap, "mu_3": 2 - gap, "t": 3}
    assert compiled(query, "asip:3")(**point) == pytest.approx(exact("asip:3", query, **point), rel=1e-12)


def test_many_points_on_a_singularity_take_one_limit(engine, monkeypatch):
    calls = []
    monkeypatch.setattr(evaluator, "refined", lambda *args: calls.append(args))
    t = np.linspace(0, 5, 5_000)
    assert compiled("P(T > t)")(mu_1=2, mu_2=2, t=t) == pytest.approx((1 + 2 * t) * np.exp(-2 * t), rel=1e-12)
    assert not calls


@pytest.mark.parametrize("scale", [1, -1, 1j, 1e-170])
def test_the_pgf_on_a_large_batch(engine, scale):
    draw = np.random.default_rng(1)
    rates, z = draw.uniform(0.5, 3, (5, 40_001)), draw.uniform(0, 1, (4, 40_001))
    rates, z = (rates * scale, z) if scale == 1e-170 else (rates, z * scale)
    result = derive("asip:4", "G(z_1, z_2, z_3, z_4)")
    f = lambdify(result)
    values = f(*rates, *z)
    for i in (0, 16_384, 40_000):
        point = dict(zip(f.parameters, [*rates[:, i], *z[:, i]], strict=True))
        numbers = {s: sp.N(point[s.name.replace("lambda", "lambda_")], 30) for s in result.program.free_symbols}
        assert values[i] == pytest.approx(complex(result.program.substituted(numbers).whole().expand()), rel=1e-12)


def test_broadcasting_also_over_what_the_formula_lacks():
    f = compiled("E(X_2)")
    assert f.parameters == ("lambda_", "mu_2")
    assert f(lambda_=[[1], [2]], mu_2=[1, 2, 4]).tolist() == [[1, 0.5, 0.25], [2, 1, 0.5]]
    assert f(lambda_=1, mu_2=2, mu_1=np.ones(4)).tolist() == [0.5] * 4
    assert f(**{"lambda": 3, "mu2": 2}) == f(3, 2) == 1.5
    assert f([], 1).shape == (0,)
    assert compiled("P(L >= 0)")(lambda_=[1, 2]).tolist() == [1, 1]
    assert compiled("Matrix([[E(X_1), E(X_2)]])")([1, 2], 1, 2).tolist() == [[[1, 0.5]], [[2, 1]]]


@pytest.mark.parametrize(("query", "model"), [("Var(X_4)", "asip:4"), ("P(T > 1)", "asip:2"), ("P(B > 1)", "asip:3")])
def test_the_gradient_agrees_with_exact_differences(query, model):
    f, step = compiled(query, model), Fraction(1, 10**30)
    point = dict.fromkeys(f.parameters, Fraction(2))  # equal rates, where some formulas are 0/0
    for name, slope in f.gradient(**point).items():
        ends = [derive(model, query, values=point | {name: 2 + side * step}, digits=60).value for side in (1, -1)]
        assert slope == pytest.approx(float((ends[0] - ends[1]) / sp.Rational(2 * step)), rel=1e-11)


def test_any_precision():
    f = compiled("P(T > t)", digits=50)
    assert abs(f(mu_1=1, mu_2=1, t="1/3") - (4 * sp.exp(sp.Rational(-1, 3)) / 3).evalf(60)) < 1e-49
    assert str(compiled("E(X_1)", digits=30)([1], Fraction(3))[0]) == "0." + "3" * 30
    assert complex(compiled("G(z)", "asip:1", digits=30)(1, 1, 1j)) == pytest.approx(1 / (2 - 1j))


@pytest.mark.parametrize(
    ("query", "point", "words"),
    [
        ("E(X_1)", {"lambda_": 1}, "no value for mu"),
        ("E(X_1)", {"lambda_": 1, "mu": 2, "nu": 1}, "unknown parameter 'nu'"),
        ("E(X_1)", {"lambda_": [1, -1], "mu": 2}, "lambda must be positive"),
        ("E(X_1)", {"lambda_": np.nan, "mu": 2}, "finite"),
        ("E(X_1)", {"lambda_": "x", "mu": 2}, "must be a number"),
        ("E(X_1)", {"lambda_": [1, 2], "mu": [3, 4, 5]}, "broadcast"),
        ("E(X_1)", {"lambda_": [1, 7], "mu": 2}, r"needs lambda < 3\*mu, which fails at lambda = 7, mu = 2"),
        ("E(2^L)", {"lambda_": 2, "mu": 2}, "mu - lambda > 0"),
        ("P(L == j)", {"lambda_": 1, "mu": 2, "j": 0.5}, "whole number"),
        ("P(T > t)", {"mu": 2, "t": -1}, "time"),
    ],
)
def test_bad_values(query, point, words):
    with pytest.raises(SymasipError, match=words):
        compiled(query, Asip("lambda", ["mu"], assume="lambda < 3*mu"))(**point)


def test_a_rate_for_each_of_n_sites_needs_n():
    with pytest.raises(SymasipError, match="give n"):
        compiled("E(L)", "asip:n")

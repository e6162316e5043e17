"""Queries built from inexact means, and formulas taken at points for which they were not derived."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from symasip import Chain, derive, export, lambdify, simulate, sweep
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError


def chain(state, *rules, **keys):
    return Chain(state, [dict(zip(("rate", "then", "when"), rule, strict=False)) for rule in rules], **keys)


UNIFORM = chain({"N": "0..900"}, ("1", "N = N + 1", "N < 900"), ("1", "N = N - 1", "N > 0"))
QUEUE = chain({"N": "0..oo"}, ("a", "N = N + 1"), ("b", "N = N - 1", "N > 0"), start={"N": 1})
MODULATED = chain(
    {"N": "0..oo", "S": "0..2"},
    ("1 + S", "N = N + 1"),
    ("4 - S/2", "N = N - 1", "N > 0"),
    ("1", "S = S + 1", "S < 2"),
    ("2", "S = S - 1", "S > 0"),
    ("1/3", "S = 0", "S == 2"),
)


def trap(rate):
    """Two states that alternate, until a move at `rate` leaves them for ever."""
    return chain({"X": "0..2"}, ("a", "X = 1", "X == 0"), ("1", "X = 0", "X == 1"), (rate, "X = 2", "X == 0"))


def cells(*arguments, **keys):
    return [row[-1] for row in sweep(*arguments, digits=4, **keys).rows]


def test_inexact_means_inside_a_modulus():
    assert derive(UNIFORM, "Corr(N, N)").decimal == "1.00000000000000"
    assert float(derive(UNIFORM, "E(Abs(N - E(N)))").value) == pytest.approx(450 * 451 / 901, rel=1e-14)


def test_an_inexact_mean_as_a_threshold():
    assert 2 < 3 * derive(MODULATED, "E(N)").value < 3
    assert derive(MODULATED, "P(N > 3*E(N))").decimal == derive(MODULATED, "P(N > 2)", method="truncation").decimal


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (UNIFORM, "limit((x - 450)/(x - E(N)), x, 450)"),
        (UNIFORM, "limit((exp(x) - 1 - x)/(exp(x*E(N)/450) - 1 - x), x, 0)"),
        (UNIFORM, "limit((E(N) - 450)/x, x, 0)"),
        (UNIFORM, "sum((E(N) - 450)*2^k, k, 0, oo)"),
        (UNIFORM, "(E(N) - 450)/(2*E(N) - 900)"),
        (UNIFORM, "x*(E(N) - 450 + 1/10^30)"),
        (UNIFORM, "P(N > E(N))"),
        (MODULATED, "limit((1 - E(z^N))/(1 - z), z, 1)"),
        (MODULATED, "integrate((1 - E(z^N))/(1 - z), z, 0, 1)"),
    ],
)
def test_what_turns_on_an_inexact_zero_is_left_open(model, query):
    with pytest.raises((LimitError, NotApplicableError)):
        derive(model, query)


def test_limits_that_an_inexact_number_does_not_upset():
    assert derive(UNIFORM, "limit((1 - exp(-x*E(N)))/x, x, 0)").decimal == "450.000000000000"
    assert derive(MODULATED, "limit(E(z^N), z, 0)").decimal == derive(MODULATED, "P(N == 0)").decimal
    with pytest.raises(UndefinedError, match="not real"):
        derive(UNIFORM, "E(sqrt(N - 1))")


@pytest.mark.parametrize("query", ["P(N(1) > E(N))", "limit(exp(-x*E(N)), x, oo)"])
def test_an_estimate_that_drops_out_leaves_its_doubt(query):
    unproved = chain({"N": "0..oo"}, ("log(N + 2)/2", "N = N + 1"), ("sqrt(N)", "N = N - 1"))
    assert derive(unproved, query).doubts == derive(unproved, "E(N)").doubts != ()


def test_a_coefficient_that_cancels_keeps_its_digits():
    result = derive(UNIFORM, "x*(P(N == 0) - 1/901 + 1/10^17)")
    exported, names = export(result, to="python"), {}
    exec(exported.code, names)
    for value in (result.expr.subs(*result.arguments, 1), names[exported.function](1)):
        assert float(value) == pytest.approx(1e-17, rel=1e-5, abs=0)


def test_a_power_of_zero_in_a_limit():
    result = derive(QUEUE, "limit(P(N == n), a, 0)")
    (n,) = result.arguments
    assert [sp.simplify(result.expr.subs(n, count)) for count in range(3)] == [1, 0, 0]
    assert lambdify(derive(QUEUE, "P(N == n)"))(a=0, b=1, n=[0, 1]).tolist() == [1, 0]


def test_a_rate_of_zero_takes_its_move_out():
    assert cells(trap("b"), "P(X == 1)", over=["b=0,1", "a=0,1,3"]) == ["0", "0.5", "0.75", "0", "0", "0"]
    assert cells(trap("b"), "P(time_to(X == 2) < oo)", over="b=1,0", values={"a": 1}) == ["1", "0"]
    result = derive(trap("b"), "P(X == 1)")
    assert np.array_equal(lambdify(result)(a=[[1], [3]], b=[0, 1]), [[0.5, 0], [0.75, 0]])
    assert lambdify(result, digits=20)(a=Fraction(1, 2), b=0) == sp.Float("0." + "3" * 20, 20)


def test_a_limit_at_a_rate_of_zero_is_marked():
    table = sweep(QUEUE, "E(N | N > 0)", over="a=0,1", values={"b": 2})
    function = lambdify(derive(QUEUE, "E(N | N > 0)"))
    assert (function(a=0, b=2), function.accuracy, table.accuracy) == (1, "estimated", "estimated")


def test_a_rate_that_touches_zero():
    assert cells(trap("(b - 1)^2"), "P(X == 1)", over="b=1,2", values={"a": 1}) == ["0.5", "0"]
    with pytest.raises(InputError, match="fails at b = 1"):
        lambdify(derive(trap("(b - 1)^2"), "P(X == 1)"))(a=1, b=1)


def test_a_sweep_does_not_continue_a_transform_in_silence():
    values = {"a": 1, "b": 2}
    assert cells(QUEUE, "E(z^N)", over="z=1,3/2,3,-3", values=values) == ["1", "2", "nan", "nan"]
    table = sweep(QUEUE, "E(exp(-s*time_to(N == 0)))", over="s=-9,1", values=values)
    assert table.rows[0][1] == "nan" or table.accuracy == "estimated"


def test_steps_that_doubles_lose_are_not_simulated():
    far = chain({"N": "0..oo"}, ("1", "N = N + 1"), start={"N": 10**17})
    with pytest.raises(LimitError, match="lose a step of 1"):
        simulate(far, "E(N(1) - 10^17)", samples=100)

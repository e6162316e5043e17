"""Chains in floating point: each printed digit against a route in exact fractions or in many digits."""

from decimal import Decimal
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from chain_oracle import EXAMPLES, PLANE, Example
from scipy.sparse import csr_array

from symasip import SymasipError, derive, verify
from symasip.algebra.matrices import sparse
from symasip.runtime.errors import LimitError, NotApplicableError


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(60):
        yield


def assert_digits(result, truth, accuracy="certified", least=13):
    """The result is `truth`, rounded to its own digits."""
    if isinstance(truth, Fraction):
        truth = mp.mpf(truth.numerator) / truth.denominator
    printed = Decimal(result.decimal)
    assert (result.accuracy, result.to_json()["accuracy"]) == (accuracy, accuracy)
    assert len(printed.as_tuple().digits) >= least
    assert abs(mp.mpf(result.decimal) - truth) <= mp.mpf(10) ** printed.as_tuple().exponent / 2


def weights(up, down, top):
    """The law of a birth-death chain, up to a factor."""
    found = [mp.mpf(1)]
    for n in range(top):
        found.append(found[-1] * up(mp.mpf(n)) / down(mp.mpf(n + 1)))
    return found


def mean(law, function=lambda n: n):
    return mp.fsum(function(n) * p for n, p in enumerate(law)) / mp.fsum(law)


def queue(name, top, up, down):
    return f"{name} < {top} : {up} : {name} = {name} + 1", f"{name} > 0 : {down} : {name} = {name} - 1"


def wells(top, ridge):
    return f"X < {top} : 1 : X = X + 1", f"X > 0 and X <= {ridge} : 3 : X = X - 1", f"X > {ridge} : 1/3 : X = X - 1"


@pytest.mark.parametrize(("top", "ridge"), [(800, 100), (800, 400), (800, 401), (3000, 1490)])
def test_two_wells(top, ridge):
    law = weights(lambda n: 1, lambda n: 3 if n <= ridge else mp.mpf(1) / 3, top)
    model = Example(f"X 0..{top}", *wells(top, ridge)).model
    assert_digits(derive(model, "E(X)"), mean(law))
    assert_digits(derive(model, f"P(X == {ridge})"), law[ridge] / mp.fsum(law))


def test_two_wells_in_a_plane_that_is_too_large_to_eliminate():
    law = weights(lambda n: 1, lambda n: 3 if n <= 75 else mp.mpf(1) / 3, 151)
    model = Example("X 0..151, Y 0..99", *wells(151, 75), *queue("Y", 99, 1, 1)).model
    assert_digits(derive(model, "E(X*Y)"), mean(law) * 99 / 2)


def test_a_wide_chain_and_more_digits_than_floats_have():
    rules = [rule for name in "XYZU" for rule in queue(name, 8, 1, f"{name}/3")]
    model = Example("X 0..8, Y 0..8, Z 0..8, U 0..8", *rules).model
    assert_digits(derive(model, "E(X*Y*Z*U)", digits=30), mean(weights(lambda n: 1, lambda n: n / 3, 8)) ** 4, least=30)


def test_rare_states_of_a_wide_chain():
    rules = [rule for name in "XYZU" for rule in queue(name, 8, 1, f"4*{name}")]
    model = Example("X 0..8, Y 0..8, Z 0..8, U 0..8", *rules).model
    law = weights(lambda n: 1, lambda n: 4 * n, 8)
    assert_digits(derive(model, "P(X + Y + Z + U == 32)"), (law[8] / mp.fsum(law)) ** 4, least=15)


def test_a_krylov_solver_hands_back_an_overflow_to_its_caller():
    solve = sparse.iterative(csr_array([[1.0, -0.5], [-0.5, 1.0]]))
    assert not np.isfinite(solve(np.array([np.inf, 1.0]))).all()
    assert solve(np.array([0.5, 0.5])) == pytest.approx([1, 1])


def test_stiff_and_irrational_rates():
    model = Example(
        "X 0..39, Y 0..39", *queue("X", 39, "10^(-12)", "sqrt(X)/10^12"), *queue("Y", 39, "10^9", "10^9")
    ).model
    assert_digits(derive(model, "E(X + Y)"), mean(weights(lambda n: 1, mp.sqrt, 39)) + mp.mpf(39) / 2)


def test_many_closed_classes():
    model = Example("N 0..799, S 0..1", "S == 0 and N < 799 : 99 : N = N + 1", "S == 0 : 1 : S = 1").model
    result = derive(model, "E(N)")
    assert_digits(result, 99 * (1 - Fraction(99, 100) ** 799))
    assert "800 closed classes" in result.notes[0]


def test_a_passage_out_of_a_well():
    model = Example("N 0..2500", *queue("N", 2500, 10, 11)).model
    steps = (Fraction(11, 10) ** (n + 1) - 1 for n in range(2500))
    assert_digits(derive(model, "E(time_to(N == 2500))"), sum(steps))


SCHLOGL = Example("N 0..oo", ": 1 + N^2/100 : N = N + 1", "N > 0 : N + N^3/100000 : N = N - 1", start={"N": 1})


def test_a_far_mode_is_found_by_the_drift_function():
    law = weights(lambda n: 1 + n**2 / 100, lambda n: n + n**3 / 100000, 4000)
    assert_digits(derive(SCHLOGL.model, "E(N)", method="truncation"), mean(law))
    assert_digits(derive(SCHLOGL.model, "E(time_to(N == 0))", method="truncation"), mp.fsum(law[1:]))
    assert verify(SCHLOGL.model, "E(time_to(N == 0)) < 2").verdict == "fails"


def test_a_far_mode_in_two_dimensions():
    rules = [": 1 + X^2/12 : X = X + 1", ": X + X^3/900 : X = X - 1", ": 1 : Y = Y + 1", ": Y*(1 + X) : Y = Y - 1"]
    law = weights(lambda n: 1 + n**2 / 12, lambda n: n + n**3 / 900, 1500)
    assert_digits(derive(Example(PLANE, *rules).model, "E(X + Y*(1 + X))", method="truncation"), mean(law) + 1)


@pytest.mark.parametrize(
    "name", ["mm3", "below zero", "bulk service", "restarts", "discrete", "threshold", "retrials", "gates", "priority"]
)
def test_truncation_encloses_the_exact_value(name):
    example = EXAMPLES[name]
    x = next(iter(example.state))
    for query in (f"E({x}^2)", f"P({x} == 3)"):
        exact = derive(example.model, query, values=example.values, digits=30)
        assert exact.method != "truncation"
        assert_digits(derive(example.model, query, values=example.values, method="truncation"), mp.mpf(exact.decimal))


@pytest.mark.parametrize(
    ("example", "query", "truth"),
    [
        (Example("N 0..oo", ": 1 : N = N + 2", "N > 1 : 2 : N = N - 2", start={"N": 1}), "E(N)", 3),
        (Example("N 0..oo", ": 1 : N = N + 1", ": 1 : N = floor(N/2)"), "E(ceiling(N/2))", 1),
        (Example("N 0..oo", "N > 0 : 1 : N = N + 1", "N > 0 : 2 : N = N - 1", start={"N": 3}), "E(N + 1)", 1),
        (Example("N 0..oo", ": 1 : N = N + 1", ": sqrt(N) : N = N - 1"), "E(sqrt(N))", 1),
        (Example("N 0..oo", ": 3*(1/2)^N : N = N + 1", "N > 0 : 1 : N = N - 1"), "E(3*(1/2)^N + Indicator(N == 0))", 1),
        (Example(PLANE, ": 2*X : X = X + 1", ": X + 1 : Y = Y + 1", ": Y : Y = Y - 1"), "E(X + Y)", 1),
    ],
    ids=["parity", "halving", "absorption", "roots", "falling rates", "a variable that stays 0"],
)
def test_flow_balance_in_chains_with_states_that_do_not_count(example, query, truth):
    assert_digits(derive(example.model, query, method="truncation"), truth)


def test_a_variable_that_the_query_does_not_need_may_be_unstable():
    model = Example(PLANE, ": 1 : X = X + 1", ": sqrt(X) : X = X - 1", ": 1 : Y = Y + 1", start={"X": 1}).model
    law = weights(lambda n: 1, mp.sqrt, 200)
    assert_digits(derive(model, "E(X)"), mean(law))
    assert_digits(derive(model, "E(time_to(X == 0))"), mp.fsum(law[1:]))


def test_moments_of_passages_and_visits_against_the_levels():
    busy = Example("N 0..oo", ": 1/8 : N = N + 2", "N > 0 : 1/2 : N = N - 1", start={"N": 3})
    steps = Example("N 0..oo", *(" : ".join(rule) for rule in busy.rules), start={"N": 3}, time="discrete")
    for model in (busy.model, steps.model):
        exact = derive(model, "E(time_to(N == 0)^3)", digits=30)
        assert_digits(derive(model, "E(time_to(N == 0)^3)", method="truncation"), mp.mpf(exact.decimal))
    walk = Example("N 0..oo", ": N : N = N + 1", ": 2*N : N = N - 1", start={"N": 1}).model
    assert_digits(derive(walk, "E(visits(N == 1, N == 0)^2)", method="truncation"), 3)  # geometric, with mean 3/2


def test_the_law_at_a_time():
    model = Example("N 0..oo", ": N : N = N + 1", start={"N": 1}).model
    assert_digits(derive(model, "E(N(2)^2)", method="truncation"), 2 * mp.e**4 - mp.e**2)
    assert_digits(derive(model, "P(N(1) > 300)", method="truncation"), (1 - 1 / mp.e) ** 300, least=12)


@pytest.mark.parametrize(
    ("rules", "query", "message"),
    [
        ([": (N + 1)/100 : N = N + 1", "N > 0 : 1 : N = N - 1"], "E(time_to(N == 0))", "never be reached|infinite"),
        ([": 1 + N^3/10^12 : N = N + 1", ": N : N = N - 1"], "E(N)", "unstable"),
        ([": N^2 : N = N + 1"], "E(N(1/50))", "explo"),
        ([": N^2 : N = N + 1"], "P(N(1/50) == 1)", "explo"),
        (
            [": N + 1 : N = N + 1", "N > 0 and N < 90 : 9*N : N = N - 1", "N >= 90 : N + 3/2 : N = N - 1"],
            "E(N)",
            "infinite",
        ),
    ],
)
def test_escape_and_explosion_are_refused(rules, query, message):
    with pytest.raises(SymasipError, match=message):
        derive(Example("N 0..oo", *rules, start={"N": 1}).model, query, method="truncation")


def test_escape_in_two_dimensions_is_refused():
    rules = [": 1 + X^2/1000 : X = X + 1", ": X + Min(X, Y) : X = X - 1", ": 1 : Y = Y + 1", ": Y : Y = Y - 1"]
    with pytest.raises(NotApplicableError, match="beyond any cut"):
        derive(Example(PLANE, *rules).model, "E(X)", method="truncation")


def test_a_value_without_a_drift_function_says_that_it_is_an_estimate():
    model = Example("N 0..oo", ": log(N + 2) : N = N + 1", ": N : N = N - 1").model
    result = derive(model, "E(N)", method="truncation")
    assert_digits(result, mean(weights(lambda n: mp.log(n + 2), lambda n: n, 200)), "estimated")
    assert "estimate" in str(result)
    assert "beyond" in result.doubts[0]


def test_too_many_states_are_refused_before_they_are_listed(monkeypatch):
    monkeypatch.delattr("symasip.dynamics.space._explored")
    model = Example("X 0..1500, Y 0..1500", *queue("X", 1500, 1, 1), *queue("Y", 1500, 1, "X + 1")).model
    with pytest.raises(LimitError, match="limits of exploration"):
        derive(model, "E(X + Y)")


@pytest.mark.parametrize("bits", [60, 78])
def test_states_that_doubles_do_not_hold(bits):
    rules = [f"N < 2^{bits} : 1 : N = 2*N + 1", ": 1/100 : N = 0", *queue("Y", 20, 1, "1 + Indicator(N < 0)")]
    model = Example(f"N 0..2^{bits + 2}, Y 0..20", *rules).model
    go = mp.mpf(100) / 101
    law = [*(go**k * (1 - go) for k in range(bits + 1)), go ** (bits + 1)]
    assert_digits(derive(model, "E(N + Y)", digits=25), mean(law, lambda k: 2**k + 9), least=25)
    roots = mean(law, lambda k: mp.fsum(mp.sqrt(2**k - 1 + y) for y in range(21)) / 21)
    assert_digits(derive(model, "E(sqrt(N + Y))", digits=25), roots, least=25)


def test_a_range_that_begins_beyond_doubles():
    rules = ["N < 10^17 + 800 : 1 : N = N + 1", "N > 10^17 : 2 : N = N - 1"]
    assert_digits(derive(Example("N 10^17..10^17+800", *rules).model, "E(N - 10^17)"), 1)


@pytest.mark.parametrize(
    ("up", "down", "rates"),
    [
        ("1/(N + 1)^2", "2/(N + 1)^2", (lambda n: 1 / (n + 1) ** 2, lambda n: 2 / (n + 1) ** 2)),
        ("1 + N^(3/2)", "N^2", (lambda n: 1 + n * mp.sqrt(n), lambda n: n**2)),
    ],
)
def test_rates_that_tend_to_zero_or_are_fractional_powers(up, down, rates):
    model = Example("N 0..oo", f": {up} : N = N + 1", f"N > 0 : {down} : N = N - 1").model
    assert_digits(derive(model, "E(N)", method="truncation"), mean(weights(*rates, 300)))


def test_a_cascade_is_not_taken_for_an_escape_or_an_explosion():
    rules = [": 1 : X = X + 1", ": X : X = X - 1", ": X*(X - 1)/20 : Y = Y + 1", ": Y : Y = Y - 1"]
    model = Example(PLANE, *rules).model
    assert_digits(derive(model, "E(Y)", method="truncation"), Fraction(1, 20), "estimated")
    at_one = mp.quad(lambda t: (1 - mp.exp(-t)) ** 2 * mp.exp(t - 1), [0, 1]) / 20
    assert_digits(derive(model, "E(Y(1))", method="truncation"), at_one, "estimated")


@pytest.mark.parametrize(
    ("rules", "query", "message"),
    [
        ([": 1 + Y^2/1000 : X = X + 1", ": X/2 : Y = Y + 1"], "E(X)", "beyond any cut"),
        ([": 1 + Y^2/1000 : X = X + 1", ": X/2 : Y = Y + 1"], "E(X(1))", "explode"),
        ([": 1 : X = X + 1", ": 1 + Y*X^3/1000 : Y = Y + 1"], "E(Y(1))", "explode"),
        ([": 1 : X = X + 1", ": X : Y = Y + 1"], "E(time_to(X + Y < 0))", "never be reached"),
    ],
)
def test_feedback_and_ends_that_never_come_are_refused(rules, query, message):
    with pytest.raises(NotApplicableError, match=message):
        derive(Example(PLANE, *rules, ": X : X = X - 1", ": Y : Y = Y - 1").model, query, method="truncation")


def test_an_end_that_has_no_value_is_refused():
    model = Example("N 0..40", *queue("N", 40, 1, 1), start={"N": 20}).model
    with pytest.raises(SymasipError, match="no value at N = 0"):
        derive(model, "E(time_to(1/N < 1/30))", method="truncation")


def test_the_first_and_a_very_late_time():
    assert derive(Example("N 0..999", *queue("N", 999, 1, 2)).model, "E(N(0))").decimal == "0"
    steps = Example("N 0..999", *queue("N", 999, "1/3", "1/2"), time="discrete").model
    with pytest.raises(LimitError, match="too many"):
        derive(steps, "E(N(10^400))")


def test_cyclic_reduction_with_phases_too_fast_for_doubles():
    rules = [": 1 : N = N + 1", "N > 0 : S : N = N - 1", *queue("S", 4, "10^18", "10^18")]
    assert_digits(derive(Example("N 0..oo, S 0..4", *rules).model, "E(S*Min(N, 1))", method="matrix-geometric"), 1)


def test_cyclic_reduction_is_certified():
    example = EXAMPLES["three repairmen"]
    result = derive(example.model, "E(Min(N, S))", values=example.values, digits=40)
    assert result.method == "matrix-geometric"
    assert_digits(result, 1, least=40)  # the flow out is the flow in
    assert isinstance(result.value, sp.Float)


def test_a_state_that_may_have_been_left_for_good_does_not_make_a_mean_undefined():
    rules = ("N == 0 : 1 : N = N + 1", "N > 0 : 1/4 : N = N + 1", "N > 1 : 1/2 : N = N - 1")
    with pytest.raises(SymasipError, match="no method derives"):
        derive(Example("N 0..oo", *rules, time="discrete").model, "E(1/N(3000))")


def test_a_cut_is_not_moved_for_ever_where_the_mass_underflows():
    rules = [{"rate": "3/factorial(N)", "then": "N = N + 1"}, {"when": "N > 0", "rate": "1", "then": "N = N - 1"}]
    with pytest.raises(SymasipError, match="too small for floats"):
        derive({"family": "chain", "state": {"N": "0..oo"}, "rules": rules}, "E(N)")

"""`time_to` and `visits`."""

import math

import numpy as np
import pytest
import sympy as sp
from chain_oracle import DOWN, EXAMPLES, SETUP, UP, Example
from scipy.integrate import quad
from scipy.special import ive

from symasip import Chain, SymasipError, derive, lambdify, simulate, verify

BUSY = Example("N 0..oo", UP, DOWN, values="a=1 mu=2", start={"N": 1})
PASSAGES = [
    (EXAMPLES["machines"], "N == 4"),
    (EXAMPLES["mm1"], "N == 5"),
    (EXAMPLES["batches"], "N > 6"),
    (EXAMPLES["gates"], "X + Y == 3"),
    (EXAMPLES["priority"], "Y == 2"),
    (EXAMPLES["set-up"], "S == 1"),
    (BUSY, "N == 0"),
    (Example("N 0..oo, S 0..1", *SETUP, values="a=1 mu=2 c=3", start={"N": 3}), "N == 0"),
    (Example("N 0..oo", ": 1/3 : N = N + 2", "N > 0 : 2 : N = N - 1", start={"N": 4}), "N <= 1"),
    (Example("N 0..oo", ": 2 : N = N + 1", ": N : N = N - 1", start={"N": 1}), "N == 0"),
]


def value(example, query):
    return float(derive(example.model, query, values=example.values).decimal)


@pytest.mark.parametrize(("example", "event"), PASSAGES)
def test_moments_and_visits(example, event):
    x = next(iter(example.state))
    for order in (1, 2, 3):
        assert value(example, f"E(time_to({event})^{order})") == pytest.approx(example.time_moment(event, order))
    assert value(example, f"E(visits({x} == 2, {event}))") == pytest.approx(example.visits(f"{x} == 2", event))


@pytest.mark.parametrize(("example", "event"), [PASSAGES[i] for i in (0, 1, 2, 3, 6, 7, 8)])
def test_transforms(example, event):
    assert value(example, f"E(exp(-time_to({event})/3))") == pytest.approx(example.time_transform(event, 1 / 3))


def test_the_busy_period_in_symbols_and_its_tail():
    a, mu, s = *sp.symbols("a mu", positive=True), sp.Symbol("s")
    transform = derive(BUSY.model, "E(exp(-s*time_to(N == 0)))").expr
    transform = transform.xreplace({symbol: s for symbol in transform.free_symbols if symbol.name == "s"})
    assert sp.simplify((a + mu + s) * transform - mu - a * transform**2) == 0
    assert sp.simplify(derive(BUSY.model, "Var(time_to(N == 0))").expr - (mu + a) / (mu - a) ** 3) == 0
    root = math.sqrt(2)
    tail = quad(lambda t: root / t * ive(1, 2 * root * t) * math.exp((2 * root - 3) * t), 1, np.inf)[0]
    assert value(BUSY, "P(time_to(N == 0) > 1)") == pytest.approx(tail)


def test_a_passage_that_may_never_end():
    values = {"a": 3, "mu": 2}
    assert derive(BUSY.model, "P(time_to(N == 0) < oo)", values=values).expr == sp.Rational(2, 3)
    ruin = EXAMPLES["ruin"]
    assert value(ruin, "P(time_to(N == 5) < oo)") == pytest.approx((1.5**2 - 1) / (1.5**5 - 1))
    for example, given, event in ((BUSY, values, "N == 0"), (BUSY, {"a": 2, "mu": 2}, "N == 0"), (ruin, {}, "N == 5")):
        with pytest.raises(SymasipError, match="infinite"):
            derive(example.model, f"E(time_to({event}))", values=given)


def test_steps_of_a_discrete_chain():
    ruin, over = EXAMPLES["ruin"], "N == 0 or N == 5"
    assert value(ruin, f"E(time_to({over}))") == pytest.approx(ruin.time_moment(over, 1))
    assert value(ruin, f"E(visits(N == 2, {over}))") == pytest.approx(ruin.visits("N == 2", over))
    assert value(ruin, f"P(time_to({over}) <= 4)") == pytest.approx(ruin.mean_at(over, 4))
    law = lambdify(derive(ruin.model, f"P(visits(N == 2, {over}) == k)", values=ruin.values))(np.arange(4))
    stay = 1 - 1 / ruin.visits("N == 2", over)
    assert law == pytest.approx([0, 1 - stay, (1 - stay) * stay, (1 - stay) * stay**2])
    walk = Example("N 0..oo", UP, DOWN, values="a=1/4 mu=1/2", start={"N": 2}, time="discrete")
    assert (value(walk, "E(time_to(N == 0))"), value(walk, "Var(time_to(N == 0))")) == (8, 2 * (3 / 4 - 1 / 16) * 64)


def test_the_tail_of_a_finite_passage():
    example = Example("N 0..3", "N < 3 : 1 : N = N + 1", "N > 0 and N < 3 : 2 : N = N - 1")
    assert value(example, "P(time_to(N == 3) <= 5)") == pytest.approx(example.mean_at("N == 3", 5))


@pytest.mark.parametrize(("example", "event"), [PASSAGES[0], PASSAGES[7], (EXAMPLES["ruin"], "N == 0 or N == 5")])
def test_simulation(example, event):
    for query in (f"E(time_to({event}))", f"E(visits(N == 2, {event}))"):
        found = simulate(example.model, query, values=example.values, samples=20_000, seed=2)
        assert abs(found.estimate - value(example, query)) < 4 * found.stderr


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("P(time_to(N == 0) < oo) = 1", "fails"),
        ("P(time_to(N == 0) < oo) = Min(1, mu/a)", "holds"),
        ("P(time_to(N == 0) < oo) = mu/a for a > mu", "holds"),
        ("E(time_to(N == 0)) < oo", "undecided"),
        ("E(time_to(N == 0)) < oo for a < mu", "holds"),
    ],
)
def test_recurrence_is_not_taken_for_granted(claim, verdict):
    assert verify(BUSY.model, claim).verdict == verdict


def test_a_race_and_visits_that_end_elsewhere():
    ruin, even = EXAMPLES["ruin"].model, {"a": "1/2", "b": "1/2"}
    assert derive(ruin, "P(time_to(N == 0) < time_to(N == 5))", values=even).expr == sp.Rational(3, 5)
    assert derive(ruin, "E(visits(N == 2, N == 0))", values=even).expr == sp.Rational(12, 5)
    with pytest.raises(SymasipError, match="for ever"):
        derive(ruin, "E(visits(N == 5, N == 0))")


def test_a_few_steps_of_an_unbounded_chain():
    walk = Example("N 0..oo", UP, DOWN, start={"N": 1}, time="discrete").model
    assert verify(walk, "P(time_to(N == 0) == 3) = mu*(1 - a - mu)^2 + a*mu^2").evidence == "proof"
    assert verify(walk, "E(N(2)) = 1 + 2*(a - mu) + mu^2").evidence == "proof"


def test_a_claim_may_relate_two_moments_of_a_passage():
    claim = r"E[H^2] = \frac{2\mu}{\mu - a} E[H]^2"
    assert verify(BUSY.model, claim, let=["H = time_to(N == 0)"]).evidence == "proof"


@pytest.mark.parametrize("query", ["E(time_to(1/N < 1/4))", "E(visits(1/N < 1/2, N == 4))"])
def test_an_event_without_a_value_does_not_count_as_true(query):
    model = Example("N 0..5", "N < 5 : 2 : N = N + 1", "N > 0 : 1 : N = N - 1").model
    with pytest.raises(SymasipError, match="has no value at N = 0"):
        derive(model, query)


@pytest.mark.parametrize(
    ("query", "message"), [("P(time_to(X == 1)^2 < oo)", "passage itself"), ("sum(P(X == 1), a, 1, 3)", "cannot vary")]
)
def test_what_would_be_decided_as_it_is_read_is_refused(query, message):
    fork = Example("X 0..2", "X == 0 : a : X = 1", "X == 0 : b : X = 2").model
    with pytest.raises(SymasipError, match=message):
        derive(fork, query)


@pytest.mark.parametrize("assume", [[], ["a >= b"]])
def test_a_conditional_mean_needs_a_drift(assume):
    rules = [{"rate": "a", "then": "N = N + 1"}, {"when": "N > 0", "rate": "b", "then": "N = N - 1"}]
    result = derive(Chain({"N": "0..oo"}, rules, {"N": 1}, assume=assume), "E(time_to(N == 0) | time_to(N == 0) < oo)")
    assert list(map(str, result.conditions)) == [*assume, "Ne(a - b, 0)"]

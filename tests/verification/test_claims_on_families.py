"""Claims as papers state them on tandems, matrices, general queues, matching and workloads."""

import pytest

from symasip import Chain, Matching, Queue, verify


def chain(state, *rules, **keys):
    return Chain(state, [{"when": when, "rate": rate, "then": then} for when, rate, then in rules], **keys)


TANDEM = chain(
    {"X": "0..oo", "Y": "0..oo"},
    (True, "lambda", "X = X + 1"),
    ("X > 0", "mu_1", "X = X - 1, Y = Y + 1"),
    ("Y > 0", "mu_2", "Y = Y - 1"),
)
SETUP = chain(
    {"N": "0..oo", "S": "0..1"},
    (True, 1, "N = N + 1"),
    ("N > 0 and S == 0", 1, "S = 1"),
    ("N > 1 and S == 1", 3, "N = N - 1"),
    ("N == 1 and S == 1", 3, "N = 0, S = 0"),
)  # R = [[1/2, 1/3], [0, 1/3]]
SLOTTED = chain(
    {"N": "0..oo"},
    ("N == 0", "p", "N = 1"),
    ("N > 0", "p*(1 - q)", "N = N + 1"),
    ("N > 0", "q*(1 - p)", "N = N - 1"),
    time="discrete",
)
STAGES = Queue("lambda", "PhaseType([1, 0], [[-a, a], [0, -b]])")
FIXED = Queue("1/2", "Deterministic(d)")
COUNTED = {"family": "renewal-asip", "routing": ["1/2", "1/2"], "intervals": 2, "inputs": ["Poisson(1)", 0]}
MIXED = COUNTED | {"inputs": ["Poisson(1)", "Drift(1)"]}  # in both, P(X_1 = k) = 2^(-k - 1)
SKILLS = Matching({"a": 1}, {"m_1": {"rate": 1, "serves": ["a"]}, "m_2": {"rate": 2, "serves": ["a"]}}, "fcfs-alis")


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("v(n) = v(0)*R^n", "holds"),
        ("v(n) = v(1)*R^n", "fails"),
        ("v(0)*R^n = 0*v(1) for n = 1..2", "fails"),
        ("Matrix([[1, 0]])*exp(R*t) = Matrix([[exp(t/2), 2*exp(t/2) - 2*exp(t/3)]]) for t = 1", "holds"),
    ],
)
def test_a_function_of_a_triangular_rate_matrix_keeps_its_entries(claim, expected):
    let = ["R = rate_matrix", "v(n) = Matrix([[P(N == n and S == 0), P(N == n and S == 1)]])"]
    assert verify(SETUP, claim, let=let).verdict == expected


@pytest.mark.parametrize(
    ("model", "claim", "right", "wrong"),
    [
        (TANDEM, "E(X) = lambda/(mu_1 - lambda)", "lambda < Min(mu_1, mu_2)", "lambda < Max(mu_1, mu_2)"),
        (TANDEM, "E(X) = lambda/(mu_1 - lambda)", "lambda < mu_1", "lambda < mu_1 + mu_2"),
        (STAGES, "P(N = 0) = 1 - lambda/a - lambda/b", "lambda/a + lambda/b < 1", "lambda < a, lambda < b"),
        (SLOTTED, "P(N = 0) = 1 - p/q", "p < q", "p <= q"),
    ],
)
def test_a_wrong_condition_for_stability_does_not_hold(model, claim, right, wrong):
    assert verify(model, f"{claim} for {right}").verdict == "holds"
    (verdict,) = verify(model, f"{claim} for {wrong}").claims
    assert verdict.verdict == "undecided"
    assert "goes beyond" in verdict.reason


@pytest.mark.parametrize(
    ("model", "claim", "expected"),
    [
        (FIXED, "P(W < t) = (1 - d/2)*exp(t/2) for 0 <= t <= d", "fails"),
        (FIXED, "P(W < t) = (1 - d/2)*exp(t/2) for 0 < t <= d", "holds"),
        (FIXED, "P(W <= t) = (1 - d/2)*exp(t/2) for 0 <= t <= d", "holds"),
        (Queue("1/2", "Deterministic(2/7)"), "P(T <= t) = 0 for 0 < t <= 2/7", "fails"),
        (Queue("1/200", "Deterministic(100)"), "P(T < t) = P(T <= t) for t > 0", "fails"),
        (FIXED, "diff(P(W <= t), t) = P(W <= t)/2 for 0 <= t <= d", "holds"),
        (COUNTED, "P(X_1 = k) = 2^(-k - 1)", "holds"),
        (MIXED, "P(X_1 > k) = 2^(-k - 1)", "undecided"),
        (MIXED, "P(X_1 > k) = 2^(-k - 1) for k = 0..4", "holds"),
        (MIXED, r"P(X_1 > x) = 2^{-x - 1}, x \in \mathbb{N}", "holds"),
        (Queue(1, 2), "P(T > t) = 1 - t + t/e for t = 0..1", "holds"),
        (Queue(1, 2), "diff(P(T > t), t) = -exp(-t) for t = 0..3", "holds"),
        (Queue(1, 2), "diff(P(T > t), t) = -1 for t = 0..3", "fails"),
        (MIXED, "P(X_1 > k) = 2^(-k)", "fails"),
        (MIXED, "P(X_1 > x) = 2^(-x - 1)", "fails"),
        (COUNTED, "P(M = j) = 1/2", "holds"),
        (COUNTED, "P(M = j) = 1/2 for j = 0..2", "fails"),
        (SKILLS, "P(K = k) > 0", "holds"),
    ],
)
def test_an_argument_is_tried_on_all_of_its_range_and_only_there(model, claim, expected):
    assert verify(model, claim).verdict == expected


@pytest.mark.parametrize(("bound", "expected"), [("t <= 1", "holds"), ("t < 1.01", "fails"), ("t < 1.001", "fails")])
def test_a_range_that_ends_just_past_a_kink_is_tried_there(bound, expected):
    """Erlang's formula for M/D/1 gains its second term at t = d."""
    assert verify(Queue("1/2", "Deterministic(1)"), f"P(W <= t) = exp(t/2)/2 for {bound}").verdict == expected

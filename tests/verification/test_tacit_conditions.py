"""A claim does not fail only where it goes against what its author takes for granted."""

import pytest

from symasip import Chain, Queue, derive, verify
from symasip.runtime.errors import NotApplicableError, UnstableError
from symasip.verification.links import judge_links


def line(down, top="oo"):
    rules = [{"when": top == "oo" or f"N < {top}", "rate": "lambda", "then": "N = N + 1"}]
    return Chain({"N": f"0..{top}"}, [*rules, {"when": "N > 0", "rate": down, "then": "N = N - 1"}])


SINGLE, ROOM, SERVERS = line("mu"), line("mu", "K"), line("Min(N, c)*mu", "K")
COUNTER = Chain({"N": "0..oo"}, [{"rate": "p", "then": "N = N + 1"}], time="discrete")
WALK = """family = "chain"
time = "discrete"
state = { U = "0..oo", V = "0..oo" }
rules = [{ rate = "p", then = "U = U + 1" }, { rate = "1 - p", then = "V = V + 1" }]
"""


@pytest.mark.parametrize(
    ("model", "claim", "condition"),
    [
        (SINGLE, "1/(mu - lambda) > 1/mu", "lambda < mu"),
        (SINGLE, "limit((lambda/mu)^n, n, oo) = 0", "lambda < mu"),
        (Queue("lambda", "Deterministic(d)"), "d/(1 - lambda*d) > d", "lambda*d < 1"),
        (COUNTER, "p^2 <= p", "p <= 1"),
        (ROOM, "P(N = 2) = (lambda/mu)^2*P(N = 0) for K = 1..3", None),
        (ROOM, "P(N = 2) = (lambda/mu)^2*P(N = 0)", "2 <= K"),
        (SERVERS, "lambda*P(N = K - 1) = c*mu*P(N = K) for c = 1..2, K = 1..3", "c <= K"),
        (line("Min(N, 2)*mu", "K"), "lambda*P(N = K - 1) = 2*mu*P(N = K)", "2 <= K"),
        (Queue(1, 2), "E(W^k) = factorial(k)/2", "k >= 1"),
    ],
)
def test_a_tacit_condition_is_named_unless_the_claim_has_its_own(model, claim, condition):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == ("undecided" if condition else "fails")
    assert not condition or f"no counterexample was found with {condition}." in verdict.reason


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SINGLE, "1/(mu - lambda) > 2/mu"),
        (SINGLE, "1/(mu - lambda) > 0 for lambda != mu"),
        (ROOM, "P(N = 2) = (lambda/mu)^3*P(N = 0)"),
        (ROOM, "P(N = K + 1) = lambda/mu*P(N = K)"),
        (SERVERS, "lambda*P(N = K - 1) = K*mu*P(N = K)"),
        (Queue(1, 2), "E(W^k) = k/2"),
        ("asip:1", "lambda < mu_1"),
    ],
)
def test_a_claim_that_is_false_under_the_tacit_conditions_too_fails(model, claim):
    assert verify(model, claim).verdict == "fails"


def test_a_claim_on_a_count_is_refused_where_no_value_of_it_is_stable():
    with pytest.raises(UnstableError):
        verify(SINGLE, "P(N = n) = (lambda/mu)^n*P(N = 0) for lambda > mu", time_limit=20)


@pytest.mark.parametrize(
    ("words", "display", "expected"),
    [
        ("For even $n$,", r"P(U(n) = V(n)) = \binom{n}{n/2} (p - p^2)^{n/2}", "undecided"),
        ("If $k$ has the parity of $n$,", r"P(U(n) - V(n) = k) = P(U(n) = \lfloor (n+k)/2 \rfloor)", "undecided"),
        ("For $n$ sufficiently large,", r"E[U(n)] > 5 p", "undecided"),
        ("For the symmetric walk,", r"E[U(n)] = n/2", "undecided"),
        ("For the symmetric walk,", r"E[U(n)] = n/3", "fails"),
        ("For all $n$ even if the walk drifts,", r"E[U(n)] = n/2", "fails"),
        ("After $n$ small steps,", r"E[U(n)] = n/2", "fails"),
    ],
)
def test_words_on_a_walk(tmp_path, words, display, expected):
    (tmp_path / "walk.toml").write_text(WALK)
    (tmp_path / "paper.tex").write_text(f"% symasip: model walk.toml\n{words}\n% symasip: check\n\\[ {display} \\]")
    (verdict,) = verify(tmp_path / "paper.tex").claims
    assert verdict.verdict == expected
    assert expected == "fails" or "the text beside it" in verdict.reason


@pytest.mark.parametrize(("decimal", "expected"), [("0.667", "undecided"), ("0.666", "fails"), ("0.7", "undecided")])
def test_a_manuscript_may_round_after_an_equals_sign(tmp_path, decimal, expected):
    (tmp_path / "paper.tex").write_text(f"% symasip: check\n\\[ E[T] = {decimal} \\]")
    assert verify(Queue("9/2", 6), tmp_path / "paper.tex").verdict == expected
    assert verify(Queue("9/2", 6), f"E(T) = {decimal}").verdict == "fails"


@pytest.mark.parametrize(
    ("model", "claim", "guess"),
    [
        (Queue(1, 4), "E(N) = 0.3(3)", "recurring decimal"),
        (SINGLE, r"E[N]^{(2)} = 2\lambda^2/(\mu - \lambda)^2", "factorial moment"),
        ("asip:1", r"P(X_1(dt) = 1) = \lambda\,dt", "differential"),
    ],
)
def test_a_notation_that_was_read_literally_does_not_fail(model, claim, guess):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "undecided"
    assert guess in verdict.reason


@pytest.mark.parametrize(("before_zero", "expected"), [(1, "holds"), (0, "fails")])
def test_the_row_of_a_tail_before_time_zero_is_judged(before_zero, expected):
    claim = rf"P(W > t) = \begin{{cases}} {before_zero} & t < 0 \\ e^{{-t}}/2 & t \ge 0 \end{{cases}}"
    (verdict,) = verify(Queue(1, 2), claim).claims
    assert (verdict.verdict, verdict.diagnosis) == (expected, ())


def test_a_sure_event_still_needs_a_steady_state():
    assert derive(Queue(1, 2), "P(W > -1)").expr == 1
    with pytest.raises(UnstableError):
        derive(Queue(3, 2), "P(W > -1)")


@pytest.mark.parametrize(
    ("display", "expected"),
    [
        (r"P(T > 10) = 4.54 \times 10^{-5}", "undecided"),
        (r"P(T > 10) = 4.55 \times 10^{-5}", "fails"),
        (r"P(T > 1) = 1 - 0.632", "undecided"),
        (r"P(T > t + 1) = 0.368 e^{-t}", "undecided"),
        (r"P(T > t + 1) = 0.386 e^{-t}", "fails"),
        (r"P(W > t) = 0.5 e^{-1.1 t}", "fails"),
        (r"P(T > 1.25) = 0.288", "fails"),
    ],
)
def test_a_manuscript_may_round_inside_a_formula(tmp_path, display, expected):
    (tmp_path / "paper.tex").write_text(f"% symasip: check\n\\[ {display} \\]")
    (verdict,) = verify(Queue(1, 2), tmp_path / "paper.tex").claims
    assert verdict.verdict == expected
    assert expected == "fails" or "rounding" in verdict.reason


@pytest.mark.parametrize(
    ("model", "claim", "expected"),
    [
        (Queue(1, 2), "P(W >= t) = exp(-t)/2", "undecided"),
        (Queue(1, 2), "P(W > t) = exp(-t)/2", "holds"),
        (Queue(1, 2), "diff(P(W <= t), t) = exp(-t)/2", "holds"),
        (SINGLE, "E(N) = lambda/(mu - lambda) for lambda != mu", "undecided"),
        (SINGLE, "E(N) = lambda/(mu - lambda) for lambda/mu != 1", "undecided"),
        (SINGLE, "E(N) = lambda/(mu - lambda) for 2*lambda != mu", "holds"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for abs(n) <= 3", "fails"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for abs(n) > 1", "fails"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for abs(2*n) <= 3", "fails"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for abs(n - 1) <= 3", "fails"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for abs(2*n - 3) < 5", "holds"),
        (Queue(1, 2), "P(N = n) = 2^(-n - 1) for n^2 <= 4", "fails"),
        (Queue(1, 2), "P(N = n + 3) = 2^(-n - 4) for abs(n) <= 3", "holds"),
    ],
)
def test_no_part_of_a_range_is_passed_over(model, claim, expected):
    assert verify(model, claim).verdict == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("E(U(3)) = E(V(3))", "fails"),
        ("E(V(3)) = 2*E(U(3))", "holds"),
        ("P(U(m) - V(m) = n) = P(U(m) - V(m) = abs(n)) for abs(n) <= m", "fails"),
    ],
)
def test_the_variables_of_a_chain_with_the_rules_of_an_asip_are_told_apart(claim, expected):
    rules = [{"rate": "1/3", "then": "U = U + 1"}, {"rate": "2/3", "then": "V = V + 1"}]
    assert verify(Chain({"U": "0..oo", "V": "0..oo"}, rules, time="discrete"), claim).verdict == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("E(W) = lambda*d^2/(2*(1 - lambda*d)) for lambda < d", "undecided"),
        ("E(W) = lambda*d^2/(2*(1 - lambda*d)) for lambda < 1/d", "holds"),
        ("E(W) = lambda*d^2/(2*(1 - lambda*d)) for lambda < d, d < 1", "holds"),
        ("E(W) = lambda*d^2/(2*(1 - lambda*d)) for d < 1", "holds"),
        ("E(W) > d/2 for lambda*d > 1/2", "holds"),
        ("E(W) = lambda*d^2/(1 - lambda*d) for lambda < d", "fails"),
    ],
)
def test_a_bound_on_all_parameters_of_the_load_must_keep_the_queue_stable(claim, expected):
    assert verify(Queue("lambda", "Deterministic(d)"), claim).verdict == expected


@pytest.mark.parametrize(("first", "second"), [("X", "Y"), ("X", "L"), ("X_1", "X_2")])
def test_a_variable_of_a_chain_is_no_site_whatever_its_name(first, second):
    rules = [{"rate": rate, "then": f"{name} = {name} + 1"} for rate, name in (("1/3", first), ("2/3", second))]
    chain = Chain({first: "0..oo", second: "0..oo"}, rules, time="discrete")
    assert verify(chain, f"E({first}(3)) = E({second}(3))").verdict == "fails"


def test_a_bound_that_repeats_the_range_of_the_probabilities_is_not_one_on_the_load():
    rules = [{"rate": "p", "then": "N = N + 1"}, {"when": "N > 0", "rate": "q", "then": "N = N - 1"}]
    walk = Chain({"N": "0..oo"}, rules, time="discrete")
    assert verify(walk, "P(N = 0) = 1 - p/q for p + q <= 1").verdict == "holds"
    assert verify(walk, "P(N = 0) = 1 - p/q for p < 2*q^2").verdict == "undecided"


@pytest.mark.parametrize(("bound", "expected"), [("for lambda < 2*mu", "undecided"), ("for lambda < mu", "holds")])
def test_a_bound_is_too_wide_also_where_only_numbers_are_tried(monkeypatch, bound, expected):
    def only_at_numbers(setting, *rest):
        if setting.model.parameters:
            raise NotApplicableError("the formulas are too large")
        return judge_links(setting, *rest)

    monkeypatch.setattr("symasip.verification.judging.samples.judge_links", only_at_numbers)
    (verdict,) = verify(SINGLE, f"E(N) = lambda/(mu - lambda) {bound}").claims
    assert verdict.verdict == expected
    assert ("unstable" if expected == "undecided" else "random values") in verdict.reason


@pytest.mark.parametrize(
    ("bound", "expected"),
    [("lambda + mu > 1", "holds"), ("mu - lambda > 1 - lambda", "holds"), ("lambda + mu > 1, lambda >= 0", "fails")],
)
def test_a_comparison_of_rates_does_not_let_one_be_zero(bound, expected):
    assert verify(line("mu", "2"), f"E(N) > 0 for {bound}").verdict == expected


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        ("lambda < c*mu", "undecided"),
        ("lambda < n*mu, n >= 1", "undecided"),
        ("lambda < n*mu, n = 1..3", "undecided"),
        ("(n + 1)*lambda < mu", "holds"),
    ],
)
def test_a_bound_with_a_count_in_it_must_keep_the_queue_stable(bound, expected):
    assert verify(SINGLE, f"P(N = n) = (1 - lambda/mu)*(lambda/mu)^n for {bound}").verdict == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("E(X_1)*(100*r - c) >= 0", "undecided"),  # below the drift, E(X_1) = (c - r)/a
        ("E(X_1)*(100*r - c) >= 0 for r > c", "holds"),
        ("E(X_1)*Max(c - 100*r, 0) = 0", "undecided"),
        ("E(X_1) >= 0", "holds"),
    ],
)
def test_an_inequality_must_be_shown_for_a_leak_below_the_drift_too(claim, expected):
    model = {"family": "leaky-asip", "gates": ["a", "b"], "inputs": ["Drift(c)", 0], "leak": "r", "share": 1}
    assert verify(model, claim).verdict == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("E(B) < oo for lambda <= mu", "undecided"),
        ("Var(B) < oo for lambda <= mu", "undecided"),
        ("E(B | B < oo) < oo", "undecided"),
        ("(mu - lambda)*E(B) = 1 for lambda <= mu", "undecided"),
        ("Var(B) > E(B)^2 for lambda <= mu", "undecided"),
        ("-diff(E(exp(-s*B)), s) < oo for s = 0, lambda <= mu", "undecided"),
        ("-limit(diff(E(exp(-s*B)), s), s, 0) < oo for lambda <= mu", "undecided"),
        ("-log(1 - lambda/mu) < oo for lambda <= mu", "undecided"),
        ("-log(1 - lambda/mu) < oo for lambda < mu", "holds"),
        ("Var(B) > E(B)^2 for lambda < mu", "holds"),
        ("E(B) >= 1/mu for lambda <= mu", "holds"),
        ("E(B) < oo for lambda < mu", "holds"),
        ("E(B | B < oo) < oo for lambda > mu", "holds"),
        ("(mu - lambda)*E(B) = 1 for 2*lambda <= mu", "holds"),
        ("E(B) = 1/(mu - lambda) for lambda <= mu", "holds"),
        ("P(B < oo) = 1 for lambda <= mu", "holds"),
        ("E(exp(-s*B)) = 1 for s = 0", "undecided"),
        ("E(z^B) = 1 for z = 1", "undecided"),
        ("E(exp(-s*B) | B < oo) = 1 for s = 0", "holds"),
        ("E(exp(-s*B)) = P(B < oo) for s = 0", "undecided"),
        ("E(exp(-s*B)) < 1 for s >= 0, lambda > mu", "holds"),
        ("E(exp(-s*B)) < 1 for s >= 0", "fails"),
        ("Var(exp(-s*B)) > 0 for s >= 0, lambda > mu", "undecided"),
        ("E(exp(-s*B)) = 1 for s = 0, lambda < mu", "holds"),
        ("E(exp(-s*B)) = 1 for s = 0, lambda <= mu", "holds"),
        ("E(exp(-s*B)) < 1 for s >= 0, lambda < mu", "fails"),
    ],
)
def test_a_busy_period_without_drift_ends_but_has_no_finite_mean(claim, expected):
    rules = [{"rate": "lambda", "then": "N = N + 1"}, {"when": "N > 0", "rate": "mu", "then": "N = N - 1"}]
    busy = Chain({"N": "0..oo"}, rules, start={"N": 1})
    assert verify(busy, claim.replace("B", "time_to(N == 0)")).verdict == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("E(z^I) = 1 for z = 1", "undecided"),
        ("E(z^I) = P(L > 0) for z = 1", "undecided"),
        ("E(exp(-s*I)) = 1 for s = 0", "undecided"),
        ("E(z^I | X_1 == 0) = 1 for z = 1", "undecided"),
        ("E(z^I | L > 0) = 1 for z = 1", "holds"),
        ("E(z^I | I < oo) = 1 for z = 1", "holds"),
        ("E(z^I*Indicator(L > 0)) = P(L > 0) for z = 1", "holds"),
        ("E(z^I*X_1) = E(X_1) for z = 1", "holds"),
        ("limit(E(z^I), z, 1) = P(L > 0)", "holds"),
    ],
)
def test_the_transform_of_the_first_occupied_site_is_not_taken_for_1_at_1(claim, expected):
    assert verify("asip:2", claim).verdict == expected

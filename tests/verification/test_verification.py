"""Verdicts on claims and on derivation files."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from symasip import Asip, SymasipError, derive, verify
from symasip.language.printing import plain

EQUAL = Asip("lambda", "mu", "n")
STABLE = Asip("lambda", ["mu"], assume="lambda < mu")


@pytest.mark.parametrize(
    ("model", "claim", "evidence"),
    [
        ("asip:2", r"\mathbb{E}[X_2] = \frac{\lambda}{\mu_2}.", "proof"),
        ("asip:2", "sqrt(exp(2*t) - 2 + exp(-2*t)) = exp(t) - exp(-t)", "proof"),
        ("asip:2", "E(X_1) = sqrt(lambda^2 + 2*lambda*mu_1 + mu_1^2)/mu_1 - 1", "proof"),
        ("asip:2", "(sqrt(lambda) + 1)*(sqrt(lambda) - 1) = lambda - 1", "proof"),
        ("asip:2", "log(P(L == 0)) = -log(1 + lambda/mu_1) - log(1 + lambda/mu_2)", "proof"),
        ("asip:1", "P(X_1 >= j) = lambda^j/(lambda + mu_1)^j", "proof"),
        ("asip:2", "Var(X_1) > E(X_1) > 0", "proof"),
        ("asip:3", "Cov(X_1, X_3) < 0", "proof"),
        ("asip:2", "0 < G(z_1, z_2) <= 1", "proof"),
        ("asip:2", r"E(X_1) \leq E(X_2) \text{ if } \mu_1 \geq \mu_2", "proof"),
        ("asip:2", "E(X_1) = E(X_2) if mu_1 = mu_2", "proof"),
        (STABLE, "E(X_1) < 1", "proof"),
        ("asip:n", r"E(L) = \lambda (1/\mu_1 + \dots + 1/\mu_n) = \lambda E(T)", "proof"),
        ("asip:n", r"G(z_1, \dots, z_n) = G(z_1, \dots, z_n)", "instances"),
        (EQUAL, "E(CT) = (n^2 - 1)/(6*mu)", "instances"),
        (Asip(1, 1, "n"), r"P(X_k > 0) = \binom{2k}{k}/4^k, \quad k = 1, \dots, n", "instances"),
        (Asip(1, 1, 100), r"P(X_100 > 0) \approx 0.05635", "proof"),
        ("asip:2", "E(X_1) = E(X_2) if mu_1 - mu_2 = 0", "proof"),
        ("asip:2", "E(X_1) = 1/3 if lambda = 1, mu_1 = 3", "proof"),
        ("asip:2", r"E(X_k) = \lambda/\mu_k \quad (k = 1, \dots, n)", "proof"),
        ("asip:2", "E(T) < oo", "proof"),
        ("asip:2", "sum(lambda^j/j!, j, 0, oo) = exp(lambda)", "proof"),
        ("asip:2", "diff(E(X_k), mu_k) = -lambda/mu_k^2", "instances"),
        (Asip(1, [3]), "E(L) ~= 0.333", "proof"),
        ("asip:1", "sin(lambda)^2 + cos(lambda)^2 = 1", "numeric"),
        (Asip("a", "mu", 12), r"(a(1 - z) + \mu) E[z^L] = \mu E[z^{L_{11}}]", "proof"),
    ],
)
def test_true_claims(model, claim, evidence):
    result = verify(model, claim)
    assert (result.verdict, result.evidence, result.status) == ("holds", evidence, 0)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        ("asip:2", "E(X_1) = lambda/mu_1 + 2^(-99)"),
        ("asip:2", "E(X_1) = lambda/mu_1 + exp(-5000)"),
        ("asip:2", "2^(-99) = 2^(-98)"),
        ("asip:2", "sqrt((mu_1 - mu_2)^2) = mu_1 - mu_2"),
        ("asip:2", "Min(lambda, 10^30) = lambda"),
        ("asip:2", "E(X_1) <= E(X_2)"),
        ("asip:2", "E(X_1) < 10^6"),
        ("asip:2", "G(z_1, z_2) < 1"),
        ("asip:2", "E(X_1) != E(X_2)"),
        ("asip:2", "g(0, 1) = g(1, 0)"),
        ("asip:2", "P(X_2 == j) = mu_2/(lambda + mu_2)*(lambda/(lambda + mu_2))^j"),
        ("asip:n", "E(L) = n*lambda/mu_1"),
        (EQUAL, "E(L) = n*lambda/mu + (n - 1)*(n - 2)*(n - 3)*(n - 4)*(n - 5)*(n - 6)"),
        (Asip(1, 1, 100), r"P(X_100 > 0) \approx 0.05634"),
        (Asip(1, [3]), "E(L) = 0.333333"),
        ("asip:2", "diff(E(X_k), mu_k) = 0"),
        ("asip:n", "diff(E(L), mu_1) = 0"),
        ("asip:2", "P(L_0 == j) = 0"),
        ("asip:2", "E(T) = oo"),
        (EQUAL, "E(L) < 20*lambda/mu"),
    ],
)
def test_false_claims(model, claim):
    result = verify(model, claim)
    assert (result.verdict, result.evidence, result.status) == ("fails", "counterexample", 1)


def test_a_failure_has_a_small_counterexample_and_the_right_formula():
    claim = verify("asip:3", "E(L) = lambda*E(T) = 3*lambda/mu_1").claims[0]
    assert claim.link == 2
    assert all(max(value.p, value.q) <= 5 for value in claim.counterexample.values())
    left, right = (derive("asip:3", side, values=claim.counterexample).expr for side in ("E(L)", "3*lambda/mu_1"))
    assert claim.sides == (str(left), str(right))
    assert left != right
    assert sp.simplify(claim.derived - derive("asip:3", "E(L)").expr) == 0


def test_a_failure_says_what_may_be_a_slip():
    assert "lacks a factor 1/2" in str(verify("asip:1", "E(X_1^2) = 2*lambda*(2*lambda + mu_1)/mu_1^2"))
    assert "rho is not a parameter" in str(verify("asip:1", "E(X_1) = rho"))


@pytest.mark.parametrize(
    "claim",
    [
        "exp(lambda) >= 1 + lambda",
        r"E(X_1) \approx \lambda",
        "E(sin(T)) = 0",
        "Abs(sin(lambda))^3 = Abs(sin(lambda)^3 + 0*lambda)*(sin(1)^2 + cos(1)^2)",
    ],
)
def test_what_cannot_be_earned_is_undecided(claim):
    result = verify("asip:1", claim)
    assert (result.verdict, result.status) == ("undecided", 3)
    assert result.claims[0].reason


@pytest.mark.parametrize(
    "claim",
    [
        "limit(log(P(T > t))/t, t, oo) = -mu_2",
        "limit(E(T - t | T > t), t, oo) = 1/mu_1",
        "E(z^X_1) <= 1 for z > 1",
        "E(z^X_1) >= P(X_1 == 0) for Abs(z) <= 1",
        "E(exp(-s*T)) <= 1 for s > -mu_1",
        "limit(P(X_1 > x), x, 1/2) = (lambda/(lambda + mu_1))^(3/2)",
    ],
)
def test_a_false_claim_outside_what_is_derived_does_not_hold(claim):
    assert verify("asip:2", claim).verdict != "holds"


def test_a_claim_past_its_time_limit_is_undecided():
    assert verify("asip:11", r"G(z_1, \dots, z_n) = 1/2", time_limit=0.05).verdict == "undecided"


@pytest.mark.parametrize(
    ("claim", "words"),
    [("E(X_1)", "relation"), (r"E(X_1) = 1, \quad E(X_2) = 2", "second claim"), ("E(X_1) = 1 if 1 > 2", "nowhere")],
)
def test_bad_claims(claim, words):
    with pytest.raises(SymasipError, match=words):
        verify("asip:2", claim)


QUERIES = ["Var(X_2)", "G(z_1, z_2)", "P(X_2 == j)", "E(X_2(t))", "E(Y_2(s))", "Var(B)", "P(D > t)", "Corr(X_1, X_2)"]
CHANGES = ["({}) + 10^(-60)", "-({})", "({})*(1 + lambda/10^40)", "({})*mu_1/mu_2"]


@settings(max_examples=16)
@given(st.sampled_from(QUERIES), st.sampled_from(CHANGES))
def test_a_derived_formula_holds_and_a_changed_one_fails(query, change):
    formula = plain(derive("asip:2", query).expr)
    assert verify("asip:2", f"{query} = {formula}").verdict == "holds"
    assert verify("asip:2", f"{query} = {change.format(formula)}").verdict == "fails"


FILE = """format = 1
let = ["rho_k = lambda/mu_k"]

[models.two]
family = "asip"
arrivals = "lambda"
gates = ["mu_1", "mu_2"]

[[claims]]
label = "mean"
claim = 'E(X_2) = rho_2'

[[claims]]
label = "erratum"
expect = "fails"
claim = 'E(X_2) = rho_1'
"""


def judged(tmp_path, text, **options):
    (tmp_path / "paper.toml").write_text(text)
    return verify(tmp_path / "paper.toml", **options)


def test_a_known_erratum_does_not_fail_the_run(tmp_path):
    result = judged(tmp_path, FILE)
    assert [(claim.label, claim.verdict) for claim in result.claims] == [("mean", "holds"), ("erratum", "fails")]
    assert result.status == 0
    assert judged(tmp_path, FILE.replace('expect = "fails"', "")).status == 1
    assert judged(tmp_path, FILE.replace("= rho_1", "= rho_2")).status == 1


def test_an_unreadable_claim_is_placed_and_the_others_are_judged(tmp_path):
    result = judged(tmp_path, FILE.replace("= rho_2", "= (rho_2"))
    assert [claim.verdict for claim in result.claims] == ["undecided", "fails"]
    assert "paper.toml:11: the bracket" in result.claims[0].reason
    assert result.status == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "", "'format' is missing"),
        ("format = 1", "format = 7", "format 7"),
        ('expect = "fails"', 'expected = "fails"', "paper.toml:15: unknown key 'expected'. Did you mean 'expect'"),
        ('"fails"', '"fail"', "Did you mean 'fails'"),
        ('label = "mean"', 'model = "twoo"', "paper.toml:10: there is no model 'twoo'.*'two'"),
        ('"mu_2"]', '"-1"]', "paper.toml:7: gate 2"),
    ],
)
def test_a_fault_in_a_derivation_file_is_named_with_its_line(tmp_path, old, new, words):
    with pytest.raises(SymasipError, match=words):
        judged(tmp_path, FILE.replace(old, new))


def test_a_claim_of_a_file_is_picked_by_its_label():
    result = verify("suijkerbuijk-2015", label="(60), second line, as printed")
    failing = {claim.label: claim for claim in result.claims}
    sixty = failing["(60), second line, as printed"]
    assert sixty.sides == ("1/4", "1/2")
    assert plain(sixty.derived) == "lambda*prod(mu_i/(lambda + mu_i), i, 1, k)/mu_k"

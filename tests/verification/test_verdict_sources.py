"""A verdict names the theorems behind it, however it was built from other verdicts."""

import pytest

from symasip import Asip, verify
from symasip.runtime.errors import NotApplicableError
from symasip.verification.judging import natural_range, samples, stated_range
from symasip.verification.links import judge_links

LITTLE = "Little's law (Little, 1961)"
SOURCES = (LITTLE, "the law of the age and the residual time of a stationary renewal process (Cox, 1962)")
LINE = Asip("lambda", ["Erlang(2, mu)", "Erlang(3, mu)"])  # a particle waits 3/(2 mu) at site 1, and 2/mu at site 2


@pytest.mark.parametrize(
    ("claim", "expected", "evidence", "reason"),
    [
        ("E(X_2) = 2*lambda/mu", "holds", "proof", ""),
        ("E(X_2) = 3*lambda/mu", "fails", "counterexample", "lacks a factor"),
        ("E(X_2) = 2*lambda for mu = 1", "holds", "proof", ""),
        ("E(X_2) = 2*lambda/mu for mu = 1, 2", "holds", "instances", ""),
        ("E(X_2) = 2*lambda for mu = 1, 2", "fails", "counterexample", ""),
        ("E(X_k) = (k + 2)*lambda/(2*mu)", "holds", "instances", ""),
        ("E(X_k) = 3*lambda/(2*mu)", "fails", "counterexample", ""),
        ("E(X_2) = C", "undecided", None, "is not defined"),
        ("x^2*E(X_2) >= 0 for x > -1", "undecided", None, "examined in full"),
        ("61*E(X_2)*mu/lambda ~= 120", "undecided", None, "the reading is a guess"),
    ],
)
def test_a_verdict_on_a_mean_content_names_littles_law(claim, expected, evidence, reason):
    (verdict,) = verify(LINE, claim).claims
    assert (verdict.verdict, verdict.evidence) == (expected, evidence)
    assert reason in verdict.reason
    assert verdict.sources == SOURCES
    assert verdict.to_json()["sources"] == list(SOURCES)
    assert f"uses: {LITTLE}" in verdict.details()


def test_a_verdict_without_a_theorem_names_none():
    assert verify(LINE, "(lambda + mu)^2 >= 4*lambda*mu").claims[0].sources == ()


@pytest.mark.parametrize(
    ("claim", "expected"),
    [("E(X_2) = 2*lambda/mu", "holds"), ("E(X_2) = lambda/mu", "fails"), ("E(X_2) > lambda/mu", "undecided")],
)
def test_samples_pass_their_sources_on(monkeypatch, claim, expected):
    def only_at_numbers(setting, *rest):
        if setting.model.parameters:
            raise NotApplicableError("the formulas are too large")
        return judge_links(setting, *rest)

    monkeypatch.setattr(samples, "judge_links", only_at_numbers)
    (verdict,) = verify(LINE, claim).claims
    assert (verdict.verdict, verdict.sources) == (expected, SOURCES)
    assert verdict.evidence != "proof"


def test_a_range_that_is_too_long_keeps_the_sources_of_its_instances(monkeypatch):
    for module in (natural_range, stated_range):
        monkeypatch.setattr(module, "in_general", lambda *arguments, **options: None)
    (verdict,) = verify(LINE, "k*E(X_2) = 2*k*lambda/mu for k = 1..10000").claims
    assert "too long to go through" in verdict.reason
    assert verdict.sources == SOURCES


def test_a_correction_adds_the_sources_of_its_formula():
    """At k = 0 the mean drops out of the claim, so the counterexample needs no theorem. The right formula does."""
    claim = "k*E(X_2) = 2*k*lambda/mu + 1 for k = {}"
    assert verify(LINE, claim.format("0")).claims[0].sources == ()
    (verdict,) = verify(LINE, claim.format("0..3")).claims
    assert verdict.counterexample["k"] == 0
    assert verdict.derived is not None
    assert verdict.sources == SOURCES


@pytest.mark.parametrize(
    ("text", "display", "reason"),
    [
        (r"For $\mu = 1$ we have", r"E(X_2) = 2\lambda", "the text beside it says"),
        ("We have", r"E(X_2) \mu/(3\lambda) = 0.67", "once it is rounded"),
        (
            "We have",
            r"E(X_k) = \begin{cases} 3\lambda/(2\mu) & k \le 1 \\ 2\lambda/\mu & k \ge 1 \end{cases}",
            "two of the cases apply",
        ),
    ],
)
def test_a_doubt_from_another_reading_keeps_the_sources(tmp_path, text, display, reason):
    paper = tmp_path / "paper.tex"
    paper.write_text(f"{text}\n% symasip: check\n\\[ {display} \\]\n")
    (verdict,) = verify(LINE, paper).claims
    assert verdict.verdict == "undecided"
    assert reason in verdict.reason
    assert verdict.sources == SOURCES

"""A verdict is as sure as the values behind it, and a crash costs only its own claim."""

import pytest
import sympy as sp

from symasip import verify
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program
from symasip.verification import manuscripts
from symasip.verification.deciding import decide
from symasip.verification.judging import samples

RADIUS = sp.Rational(1, 10**15)
DOUBT = "the tail is guessed"


def decided(left, relation, right):
    decision = decide(Program(left), Program(sp.S(right)), Program(left - right), relation, [])
    return decision.verdict, decision.evidence, decision.rests_on.level


@pytest.mark.parametrize(
    ("relation", "right", "certified", "estimated"),
    [
        ("<", 2, ("holds", "proof"), ("holds", "numeric")),
        (">", 2, ("fails", "counterexample"), ("fails", "counterexample")),
        ("==", 1, ("holds", "numeric"), ("holds", "numeric")),
        ("==", 1 + 10 * RADIUS, ("fails", "counterexample"), ("undecided", None)),
        ("<=", 1, ("undecided", None), ("undecided", None)),
    ],
)
def test_a_ball_decides_as_far_as_it_is_proved(relation, right, certified, estimated):
    assert decided(Ball(sp.S.One, RADIUS, []), relation, right) == (*certified, "certified")
    assert decided(Ball(sp.S.One, RADIUS, [DOUBT]), relation, right) == (*estimated, "estimated")


def test_an_estimate_counts_just_where_it_is_used():
    guess = Ball(sp.S.One, RADIUS, [DOUBT])
    assert decided(guess + RADIUS**3, "==", guess) == ("fails", "counterexample", "exact")
    assert decided(sp.Max(guess, 5), "==", 5) == ("holds", "numeric", "estimated")


def test_a_verdict_on_an_estimate_says_so_first():
    found = verify("asip:1", "series(P(L > 0), lambda, 6, pade) > 1/10", values={"lambda": 1, "mu_1": 1})
    assert (found.evidence, found.accuracy) == ("numeric", "estimated")
    assert "estimate" in str(found).splitlines()[0]
    assert found.to_json()["claims"][0]["doubts"] == list(found.doubts) != []
    assert verify("asip:1", "E(L) > 0").to_json()["accuracy"] == "exact"


PAPER = """% symasip: model asip:2
% symasip: check
\\[ E(X_1) = \\lambda/\\mu_1 \\]
% symasip: check
\\[ E(X_2) = \\lambda/\\mu_2 \\]
"""


@pytest.mark.parametrize(("module", "name"), [(samples, "judge_links"), (manuscripts, "equations_of")])
def test_a_crash_costs_no_other_verdict(tmp_path, monkeypatch, module, name):
    sound, calls = getattr(module, name), []

    def crashing_once(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            raise KeyError("lost")
        return sound(*arguments)

    monkeypatch.setattr(module, name, crashing_once)
    (tmp_path / "paper.tex").write_text(PAPER)
    first, second = verify(tmp_path / "paper.tex").claims
    assert (first.verdict, second.verdict) == ("undecided", "holds")
    assert "KeyError" in first.reason

"""A short run of the differential test, and the proof that its reference and its judge can be trusted."""

import pytest
from flint import arb, ctx, fmpq
from soak import examine, judge_digits, judge_refusal
from soak_models import draw
from soak_reference import BITS, Reference, Text, Truth

from symasip.runtime.errors import NotApplicableError, UndefinedError, UnstableError

SEEDS = range(50, 62)


def line(up, down, top=None, start=0, far=0, discrete=False):
    room = "" if top is None else f"N < {top}"
    rules = [(room, up, "N = N + 1"), ("N > 0", down, "N = N - 1")]
    return Reference(Text({"N": (0, top)}, rules, {"N": start}, discrete, far))


def agrees(truth, exact):
    with ctx.workprec(BITS):
        return bool(abs(truth.value - exact) < 1e-19 * arb(exact) and truth.error < 1e-19 * arb(exact))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_method_is_wrong_or_crashes(seed):
    report = examine(seed)
    assert not report.faults, "\n".join(report.faults)


def test_the_drawer_is_seeded_and_has_every_trait():
    assert draw(5) == draw(5)
    traits = {trait for seed in range(400) for trait in draw(seed).traits}
    wanted = "two modes, far threshold, odd level, boundary phase, absorption, a variable stays 0, stiff, parity, start"
    assert traits >= {*wanted.split(", "), "discrete", "finite line", "plane", "explosion", "another lower bound"}


def test_the_reference_meets_the_textbook():
    queue = line("1", "3", start=1)
    assert agrees(queue.steady("N"), fmpq(1, 2))
    assert agrees(queue.passage("N == 0", 2), fmpq(2 * 3, 2**3))
    assert agrees(queue.passage("N == 0", counted="N == 1"), fmpq(4, 3))
    assert agrees(line("1", "5/2", start=1).passage("N == 0", discount=fmpq(3, 4)), _busy_transform())
    assert agrees(line("1/4", "1/2", start=2, discrete=True).passage("N == 0", 2), 2 * fmpq(11, 16) * 64 + 64)
    with ctx.workprec(BITS):
        assert agrees(line("2", "N").at_time("N", fmpq(1, 2)), 2 - 2 * arb(-0.5).exp())
    ruin = Text({"N": (0, 4)}, [("0 < N < 4", "1", "N = N + 1"), ("0 < N < 4", "2", "N = N - 1")], {"N": 2})
    assert agrees(Reference(ruin).steady("Indicator(N == 4)"), fmpq(3, 15))


def _busy_transform():
    with ctx.workprec(BITS):
        total = arb(17) / 4
        return (total - (total**2 - 10).sqrt()) / 2


def test_a_far_mode_does_not_fool_the_reference():
    wells = line("1", "3 if N <= 100 else 1/3", top=700, far=100).steady("N")
    assert abs(wells.value - 699.5) < 1e-12
    late = line("1", "3 if N <= 200 else 1/2", start=1, far=200)
    assert (late.steady("N").settles, late.passage("N == 0", 1).infinite) == (False, True)


def test_the_reference_tells_divergence_and_admits_doubt():
    assert line("1", "2").steady("2^N").infinite
    assert line("2", "1").steady("N").settles is False
    assert agrees(line("3", "1", start=1).passage("N == 0"), fmpq(1, 3))
    assert line("1", "1").steady("N") == line("999999/1000000", "1").steady("N") == Truth()


def test_the_judge_sees_a_wrong_digit_and_a_false_assertion():
    third = line("1", "4").steady("N")
    assert judge_digits("0.333333333333333", "steady", third) == "compared in all digits"
    assert judge_digits("0.333333333333335", "steady", third) == judge_digits("0", "steady", third) == "wrong"
    assert judge_digits("1", "steady", Truth(settles=False)) == "wrong"
    assert (
        judge_refusal(UnstableError(), "steady", third) == judge_refusal(UndefinedError(), "steady", third) == "wrong"
    )
    assert judge_refusal(NotApplicableError(), "steady", third) == "asserting nothing"

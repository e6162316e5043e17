"""Moving a cut out until what lies beyond it is proved to be negligible, or is at least seen to be."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import arb

from symasip.algebra.matrices.graphs import Array, total
from symasip.dynamics.space import Space, space_of
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError
from symasip.solvers.chains import floating, stability
from symasip.solvers.chains.truncation import beyond, probing
from symasip.solvers.chains.truncation.beyond import Proof, UnprovedError
from symasip.solvers.problem import Problem
from symasip.solvers.theorems import Theorem

Caps = tuple[int, ...]

DRIFT_BOUNDS = Theorem("the bounds that a drift function puts on means and on explosion", "Meyn and Tweedie, 1993")

_MARGINS = {1: 32, 2: 12}  # by which the first cut lies further out, for so many unbounded variables
_LEAST_MARGIN = 6  # and for more
_MOST_DIGITS = 40  # that a cut aims at
_LEAST_DEPTH = 4  # digits by which the mass near the cut must lie below the whole, for an estimate
_LEAST_FALL = 0.3  # digits by which that mass must fall from one cut to the next, which is to a half
_MOST_STUCK = 2  # cuts in a row at which it may fail to
_MOST_LOST = 5  # cuts in a row at which it may be lost in underflow
_FIRST_GROWTH = 1.15  # the least factor by which a cut is moved, if the limit on states allows it
_LAST_GROWTH = 1.08  # a smaller one is not worth another solution
_STUCK_STATES = 8_000  # beyond these, the search ends if the mass near the cut does not fall, or the function is 0
_MANY_STATES = 20_000  # a cut this large is not moved for the sake of spare digits
_DEEPEST = 280  # digits; a smaller mass near the cut is lost in the underflow of floats
_FEW_DIGITS = 8  # a certificate for fewer gives way to a better estimate
_SETTLED = "the digits were only seen to settle as the cut moved out, and more mass may lie beyond it"


@dataclass(frozen=True)
class Within:
    """What one cut gives."""

    value: arb  # as if nothing lay beyond the cut
    size: arb  # the same for the function's modulus
    weights: Array  # how much each state matters
    enclosure: arb | None  # of the true value


Attempt = Callable[[Space, Proof | None, bool], Within]  # the last says whether to be careful


@dataclass(frozen=True)
class _Found:
    ball: arb
    caps: Caps
    proof: Proof | None
    is_certified: bool


@dataclass(frozen=True)
class _Earlier:
    """What the cut before this one gave."""

    value: arb
    depth: float


def _digits(error: arb, size: arb) -> float:
    """Return how many digits of `size` an `error` leaves."""
    if error.is_zero():
        return math.inf
    if not error.is_finite() or not abs(size).upper() > 0:
        return 0
    return float((abs(size).upper() / abs(error).upper()).log()) / math.log(10)


def _depth(weights: Array, mass: arb) -> float:
    """Return how many digits below `mass` the `weights` near a cap lie. It is infinite where no state is near."""
    return min(_digits(total(weights), mass), 1e6) if len(weights) else math.inf


def _count(rules: Rules, caps: Caps) -> int:
    return math.prod(cap - low + 1 for cap, (low, _) in zip(caps, rules.limits, strict=True))


def _first_caps(rules: Rules, turn: int, proof: Proof | None) -> Caps:
    """Return caps beyond the start, the function's `turn`, and the proof's corner or else the rules' thresholds."""
    margin = _MARGINS.get(len(beyond.unbounded(rules)), _LEAST_MARGIN)
    if proof:
        least = [most + (most - low) // 4 for most, (low, _) in zip(proof.corner, rules.limits, strict=True)]
    else:
        parts = (part for rule in rules.rules for part in (rule.guard, rule.rate, *dict(rule.update).values()))
        kinks = (kink for part in parts for kink in part.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs, sp.floor, sp.ceiling))
        marks = (max(abs(c.p), c.q) for kink in kinks for c in kink.atoms(sp.Rational))
        turn, least = max([turn, *marks]), list(rules.first)
    return tuple(
        max(most, turn + max(first, 0)) + margin if high is None else high
        for most, first, (_, high) in zip(least, rules.first, rules.limits, strict=True)
    )


def _larger(rules: Rules, caps: Caps, depths: list[float], wanted: float) -> Caps | None:
    """Return caps at which a mass of 10^-depth near each should fall to 10^-`wanted`, or None at the limit."""
    most = 2 if len(beyond.unbounded(rules)) < 3 else 1.5
    factors = [min(max(1.05 * wanted / max(depth, 1e-9), 1), most) for depth in depths]
    if max(factors) < _FIRST_GROWTH:
        factors = [
            _FIRST_GROWTH if depth == min(depths) else factor for depth, factor in zip(depths, factors, strict=True)
        ]
    while max(factors) > _LAST_GROWTH:
        larger = tuple(
            low + math.ceil((cap - low) * factor) if high is None else cap
            for cap, (low, high), factor in zip(caps, rules.limits, factors, strict=True)
        )
        if _count(rules, larger) <= limits.TRUNCATED_STATES:
            return larger
        factors = [math.sqrt(factor) for factor in factors]
    return None


def _space(problem: Problem, caps: Caps, until: sp.Basic, proof: Proof | None) -> Space:
    seeds = proof.seeds if proof else ()
    try:
        return problem.remembered(
            ("cut space", caps, until, seeds), lambda: space_of(problem.rules(), caps, until, seeds)
        )
    except InputError:
        if proof:  # the state at fault may not be reached at all
            raise UnprovedError from None
        raise


def _within(problem: Problem, attempt: Attempt, space: Space, proof: Proof | None) -> Within:
    def solved(careful: bool) -> tuple[Within, arb]:
        found = attempt(space, proof, careful)
        return found, found.size

    return floating.with_care(problem, solved)


def _search(problem: Problem, attempt: Attempt, until: sp.Basic, turn: int, proof: Proof | None) -> _Found | None:
    """Move the cut out until an enclosure is tight or, without one, the value settles. Return None if neither does."""
    rules, aim = problem.rules(), min(problem.digits, _MOST_DIGITS) + 3
    caps: Caps | None = _first_caps(rules, turn, proof)
    certified = estimate = earlier = None
    stuck = lost = 0
    while caps:
        try:
            space = _space(problem, caps, until, proof)
            found = _within(problem, attempt, space, proof)
        except LimitError:
            if earlier is None:
                raise
            break
        mass = total(found.weights)
        depths = [_depth(found.weights[near], mass) for near in space.near_caps()]
        depth, wanted = min(depths), float(aim)
        enough = aim - 2 if len(space.states) > _MANY_STATES else aim
        reachable = min(enough, _digits(4 * found.size.rad(), found.size))  # all that the arithmetic allows
        if found.enclosure is not None and found.enclosure.is_finite():
            digits = _digits(found.enclosure.rad(), found.size)
            certified = _Found(found.enclosure, caps, proof, True)
            is_cut_negligible = digits >= reachable if digits > 0 else found.enclosure.rad() <= 4 * found.size.rad()
            if not space.graph.exits.any() or is_cut_negligible:
                return certified
            wanted = depth + aim - digits if digits > 0 else 2 * max(depth, aim)
        elif proof:
            wanted = 2 * max(depth, aim)
        if (
            earlier is not None
            and depth > _LEAST_DEPTH
            and depth >= earlier.depth + _LEAST_FALL
            and not found.size.is_zero()
        ):
            change = abs(found.value.mid() - earlier.value.mid())
            error = 2 * change + abs(found.size) * arb(10) ** -min(depth, 2 * aim)
            estimate = _Found(found.value + arb(0, error.upper()), caps, None, False)
            if not proof and not certified and _digits(error, found.size) >= reachable:
                return estimate
        lost = lost + 1 if earlier is not None and _DEEPEST < depth < earlier.depth else 0
        if lost > _MOST_LOST and not (proof or estimate):
            raise LimitError(
                "the mass near the cut is too small for floats to show whether it falls, and no drift function "
                "bounds it. Give the variables finite ranges."
            )
        stuck = stuck + 1 if earlier is not None and depth < min(earlier.depth + _LEAST_FALL, _LEAST_DEPTH) else 0
        if ((stuck > _MOST_STUCK and not proof) or found.size.is_zero()) and _count(rules, caps) > _STUCK_STATES:
            break
        earlier, caps = _Earlier(found.value, depth), _larger(rules, caps, depths, min(max(wanted, depth), 1e9))
    return _better(certified, estimate)


def _better(certified: _Found | None, estimate: _Found | None) -> _Found | None:
    """Prefer a certificate, unless it has few digits and the estimate has at least one more."""
    if certified and estimate and certified.ball.rel_accuracy_bits() <= floating.BITS_PER_DIGIT * _FEW_DIGITS:
        return estimate if 10 * estimate.ball.rad() < certified.ball.rad() else certified
    return certified or estimate


def _beyond_last_rise(problem: Problem, space: Space, until: sp.Basic) -> int:
    """Return a level beyond the last at which the drift was seen to be upward, since a second mode may lie there."""
    rise = probing.last_turn(space, until)
    if len(beyond.unbounded(space.rules)) == 1:
        rise = max(rise, stability.last_rise(problem))
    if rise ** len(beyond.unbounded(space.rules)) > limits.TRUNCATED_STATES / 4:
        raise NotApplicableError(
            f"the drift is not negative at the level {rise:,}, which is beyond any cut. The chain may be unstable"
        )
    return 2 * rise


def enlarged(
    problem: Problem,
    attempt: Attempt,
    proofs: Iterable[Proof],
    check: Callable[[], bool],
    until: sp.Basic = sp.false,
    turn: int = 0,
) -> sp.Expr:
    """Return the value that `attempt` gives for a cut far enough out, certified by one of `proofs` if that can be.

    If not, `check` refuses where even an estimate would be a guess, and tells whether a far mode would matter.
    """
    rules = problem.rules()
    space = _space(problem, _first_caps(rules, 0, None), until, None) if _is_small(rules) else None
    if space and not space.graph.exits.any():
        problem.step(
            f"The chain can be in {len(space.states):,} states. Its equations are solved in floating point, "
            "and their residual, in balls, bounds the error."
        )
        return floating.as_value(_within(problem, attempt, space, None).value, [])
    for proof in proofs:
        try:
            if found := _search(problem, attempt, until, turn, proof):
                return _explained(problem, found)
        except UnprovedError:
            continue
    if check():
        space = space or _space(problem, _first_caps(rules, 0, None), until, None)
        turn += _beyond_last_rise(problem, space, until)
    if found := _search(problem, attempt, until, turn, None):
        return _explained(problem, found)
    raise LimitError(
        f"the truncation does not settle, and its limit is {limits.TRUNCATED_STATES:,} states. The chain "
        "may be unstable or nearly so, or the mean infinite or 0 within the cut. Try simulate."
    )


def _is_small(rules: Rules) -> bool:
    return not beyond.unbounded(rules) or _count(rules, _first_caps(rules, 0, None)) <= limits.TRUNCATED_STATES


def _explained(problem: Problem, found: _Found) -> sp.Expr:
    rules, lows = problem.rules(), beyond.unbounded(problem.rules())
    cuts = [sp.Le(v, cap, evaluate=False) for v, cap in zip(rules.variables, found.caps, strict=True) if v in lows]
    words = f"The chain is truncated to {', '.join(['{}'] * len(cuts))}, and solved in floating point. "
    if not found.is_certified:
        words += "The cut was moved out until the result settled; the last change, doubled, counts as its error."
    elif found.proof:
        problem.cite(stability.FOSTER)
        words += (
            f"A polynomial drift function of degree {found.proof.drifts[-1].degree} satisfies Foster's criterion "
            "outside a finite set within the cut. So the chain does not explode, and what lies beyond is bounded."
        )
    else:
        words += "The chain cannot explode, and the chance to pass the cut bounds the error."
    if found.is_certified:
        problem.cite(DRIFT_BOUNDS)
    problem.step(words, *cuts)
    return floating.as_value(found.ball, [] if found.is_certified else [_SETTLED])


def weights_of(law: Array, terms: Array) -> tuple[arb, Array]:
    """Return the mean of a function's modulus, and how much each state matters to the law or to that mean."""
    moduli = np.abs(terms)
    size = total(moduli)
    return size, law + moduli * (total(law) / size.upper()).mid() if size.upper() > 0 else law

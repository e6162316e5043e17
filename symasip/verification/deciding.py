"""The verdict on one relation between two formulas.

`fails` needs a point at which the relation is false, exactly or in balls. `proof` needs a zero
numerator or a proved sign. Agreement at many points is `numeric`, and is never enough for an
inequality or across a kink. A certified ball counts as an exact number does, except that it cannot prove
an equation. What rests on a doubt is no proof, and fails only by far more than the estimated error.
"""

import itertools
import math
import random
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy as sp
from flint import acb, arb, fmpq
from sympy.core.function import AppliedUndef

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Accuracy, Ball, SummedSeries
from symasip.algebra.identities import KINKS, residual
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import generators_of, rational, sympy_rational
from symasip.algebra.signs import signs_given
from symasip.algebra.special.functions import DelayedInversion, Hyper, Inversion, Quadrature
from symasip.algebra.special.poisson import PoissonSum
from symasip.language.names import natural_key
from symasip.runtime.errors import NotApplicableError
from symasip.verification.examples import Examples
from symasip.verification.ranges.points import Point, allows, points, small_values
from symasip.verification.ranges.stated import INEQUALITIES, is_natural

_AGREEING = 12  # generic points
_BITS = 1_000
_CONSTANT_BITS = 20_000  # the most of a long constant that the precision allows for
_LAST_FORMULAS = 50  # of a side, in which its constants and functions are looked for
_MANY_PARTS = 2_000  # with so many named parts, a formula is tried at few points, and no counterexample is shrunk
_FEWEST_POINTS, _MOST_POINTS = 40, 600  # at which a formula is tried: the fewer, the more parts it has
_PARTS_PER_POINT = 20  # so many named parts cost as much as one more point
_DRAWS_PER_POINT = 20  # many points break the conditions
_MODERATE_FOR_RULE, _MODERATE_IF_SLOW = 10, 300  # the greatest values for a numerical rule, and for a slow function
_DRAWS_FOR_RULE = 2_000
_SPECIAL_POINTS_FOR_RULE = 3  # after so many points, a numerical rule is run only at generic ones
_DELAYS_IN_REACH = 5  # multiples of the last jump up to which an exact inverse is tried
_ESTIMATED_POINTS, _ESTIMATED_DIGITS, _GAP = 5, 10, 1_000  # where a side needs a numerical rule
_BY_ESTIMATE = "a side comes from a numerical method; the gap is over a thousand times its estimated error"
_BY_SERIES = "one side is a summed series; the gap is over a hundred times its estimated error"
_BESIDE_DELAY = (fmpq(1, 2), fmpq(101, 100), fmpq(3, 2), fmpq(5, 2))
_BESIDE_END = (fmpq(9_999, 10_000), fmpq(10_001, 10_000))
_RULES = (Quadrature, Inversion)
_KINKS = (*KINKS, sp.sign, sp.Heaviside)


@dataclass(frozen=True)
class Decision:
    verdict: str
    evidence: str | None = None
    reason: str = ""
    point: dict[str, sp.Expr] = field(default_factory=dict)
    sides: tuple[str, str] | None = None  # their values at `point`
    rests_on: Accuracy = field(default_factory=Accuracy)


def decide(
    left: Program,
    right: Program,
    difference: Program,
    relation: str,
    conditions: Sequence[sp.Basic],
    proof_only: bool = False,
) -> Decision:
    """Judge `left relation right` on the ranges of the symbols, wherever `conditions` hold."""
    reduced = residual(difference)
    if reduced is not None and all(balls.satisfies(relation, s) for s in _signs(reduced, conditions, relation)):
        used = [reduced] if reduced == 0 else [reduced, *conditions]
        if any(_needs_a_sign(formula) for formula in difference.formulas):
            used += difference.formulas
        return proved(accuracy_of(used))
    if proof_only:
        return Decision("undecided")
    target = difference if reduced is None else Program(reduced)
    examples = Examples([*left.formulas, *right.formulas])
    search = _Search(examples.put_in(left), examples.put_in(right), examples.put_in(target), relation, conditions)
    if any(_needs_a_sign(formula) for formula in difference.formulas):
        search.always &= Accuracy.of(difference.formulas)
    try:
        if (point := search.counterexample()) is not None:
            failure = search.failure(point)
            return replace(failure, point=examples.named(failure.point))
    except NotApplicableError as error:
        return Decision("undecided", reason=f"no proof was found, and symasip {error}")
    return replace(_without_counterexample(search, reduced, bool(examples.formulas)), rests_on=search.rests_on)


def proved(rests_on: Accuracy) -> Decision:
    """Return the decision for a relation that follows from values of this accuracy."""
    if rests_on.doubts:
        reason = "one side is known only numerically, and its error is an estimate"
        return Decision("holds", "numeric", reason, rests_on=rests_on)
    return Decision("holds", "proof", rests_on=rests_on)


def accuracy_of(formulas: Sequence[sp.Basic]) -> Accuracy:
    """Return the accuracy of the numbers in `formulas`, with those that only a numerical rule gives."""
    accuracy = Accuracy.of(formulas)
    for rule in sp.Tuple(*formulas).atoms(*_RULES):
        if not rule.free_symbols:
            doubts: set[str] = set()
            with suppress(ArithmeticError, NotApplicableError):
                balls.evaluate(Program(rule), {}, 128, doubts)
            accuracy &= Accuracy.enclosed(doubts)
    return accuracy


def _needs_a_sign(formula: sp.Basic) -> bool:
    """Tell whether the zero test may have used the sign of an inexact number, which then drops out of its result."""
    return formula.has(*_KINKS) and formula.has(Ball, *_RULES)


def _without_counterexample(search: "_Search", reduced: sp.Expr | None, has_examples: bool) -> Decision:
    formulas = search.target.formulas
    if search.relation != "==" and not search.symbols and not search.unspecified and search.true:
        return proved(search.rests_on)  # the one point is all that there is
    if any(formula.has(SummedSeries) for formula in formulas):
        reason = "the sides agree as far as a summed series has settled, which is not far enough"
    elif not search.admissible:
        reason = "no point was found at which the conditions hold and both sides are defined"
    elif search.relation != "==" and search.is_numerical and search.true < search.admissible:
        reason = "the sides are too close for the digits that are known of them"
    elif search.relation != "==":
        reason = f"true at all {search.admissible} points tried, but no proof was found"
    elif any(formula.has(*_KINKS) for formula in formulas):
        reason = "the sides agree where they were tried, but have a kink and no proof was found"
    elif reduced is not None and all(g.is_Symbol for g in generators_of(formulas)):
        reason = "the sides differ as formulas, yet agree at every admissible point tried"
    elif search.agreeing < search.points_needed:
        reason = "the sides could not be compared to enough digits at enough points"
    else:
        digits = _ESTIMATED_DIGITS if search.is_numerical else int(_BITS * 0.15)
        where = f" at {search.agreeing} random points" if search.symbols else ""
        if has_examples:
            where += ", with mixed exponential jumps for the unspecified inputs"
        if search.missing:
            where += f", and at {search.missing} others a side has no real value or could not be computed"
        return Decision("holds", "numeric", f"the sides agree to {digits} digits{where}; this is no proof")
    return Decision("undecided", reason=reason)


def _signs(difference: sp.Expr, conditions: Sequence[sp.Basic], relation: str) -> frozenset[int]:
    if relation == "==":
        return frozenset({0} if difference == 0 else {-1, 0, 1})
    return signs_given(difference, conditions)


def _is_moderate(point: Point, most: int) -> bool:
    return all(value == 0 or fmpq(1, 3 * most) <= value <= most for value in point.values())


class _Search:
    def __init__(
        self, left: Program, right: Program, target: Program, relation: str, conditions: Sequence[sp.Basic]
    ) -> None:
        self.sides, self.target, self.relation = (left, right), target, relation
        free = set(left.free_symbols | right.free_symbols)
        self.symbols = sorted(free.union(*(c.free_symbols for c in conditions)), key=lambda s: natural_key(str(s)))
        self.conditions = conditions
        short = [formula for side in self.sides for formula in side.formulas[-_LAST_FORMULAS:]]
        self.constants = {c for formula in (*short, *conditions) for c in formula.atoms(sp.Rational)}
        self.unspecified = any(formula.has(AppliedUndef) for formula in short)
        longest = max((max(c.p.bit_length(), c.q.bit_length()) for c in self.constants), default=0)
        self.bits = _BITS + 2 * min(longest, _CONSTANT_BITS)
        self.admissible = self.agreeing = self.true = self.missing = 0
        self.has_rule = any(formula.has(*_RULES) for formula in (*left.formulas, *right.formulas))
        self.is_numerical = any(formula.has(Ball, *_RULES) for formula in target.formulas)
        self.always = Accuracy.of(conditions)  # what every outcome rests on
        self.latest = self.rests_on = Accuracy()  # what the last outcome rests on, and all that were counted
        self.is_slow_far_out = any(formula.has(Hyper, PoissonSum, sp.uppergamma) for formula in short)

    @property
    def points_needed(self) -> int:
        """The number of points at which the sides must agree, for an equation to hold without a proof."""
        if not self.symbols:
            return 1
        return _ESTIMATED_POINTS if self.is_numerical else _AGREEING

    def counterexample(self) -> Point | None:
        if self.has_rule:
            return self._among_moderate_points()
        parts = len(self.target.parts)
        fewest = _FEWEST_POINTS if parts < _MANY_PARTS else 3 * _AGREEING + 1
        effort, tried = max(fewest, _MOST_POINTS // (1 + parts // _PARTS_PER_POINT)), 0
        drawn = points(self.symbols, self.constants, self.conditions)
        for point, generic in itertools.islice(drawn, _DRAWS_PER_POINT * effort if self.symbols else 1):
            if not allows(self.conditions, point):
                continue
            if self.is_slow_far_out and not _is_moderate(point, _MODERATE_IF_SLOW):
                continue
            outcome = self._outcome(point)
            if outcome == "false":
                return self._shrunk(point)
            self._count(outcome, generic)
            tried += 1
            if tried >= effort or (self.is_slow_far_out and self.agreeing > _AGREEING):
                break
        return None

    def _among_moderate_points(self) -> Point | None:
        """A numerical rule can miss a narrow peak and not notice, so it is not trusted at extreme values."""
        tried = 0
        inside: Point = {}
        drawn = points(self.symbols, (), self.conditions)
        for point, generic in itertools.islice(drawn, _DRAWS_FOR_RULE if self.symbols else 1):
            is_wanted = generic or tried < _SPECIAL_POINTS_FOR_RULE
            if _is_moderate(point, _MODERATE_FOR_RULE) and allows(self.conditions, point) and is_wanted:
                if (outcome := self._outcome(point)) == "false":
                    return point
                self._count(outcome, generic)
                tried, inside = tried + 1, point
                if self.agreeing == _ESTIMATED_POINTS or tried == 3 * _ESTIMATED_POINTS:
                    break
        return (self._at_jumps(inside) or self._beside_delays(inside)) if inside else None

    def _at_jumps(self, inside: Point) -> Point | None:
        """A law may have atoms at 0 and at its delays. No random time meets these, and only an exact inverse can."""
        inversions = sp.Tuple(*self.target.formulas).atoms(Inversion)
        if not all(isinstance(inversion, DelayedInversion) for inversion in inversions):
            return None
        values = {symbol: sympy_rational(value) for symbol, value in inside.items()}
        slopes = {power.exp.diff(own.variable) for own in inversions for power in own.body.atoms(sp.exp)}
        delays = {abs(slope.xreplace(values)) for slope in slopes}
        jumps = {fmpq(0), *(times * rational(delay) for delay in delays if delay.is_Rational for times in (1, 2))}
        reach = _DELAYS_IN_REACH * max(jumps)  # an exact inverse has a term for each delay that has passed
        ends = [(time, end) for time in self._times(inside) for end in self._near_ends(time, inside) if end <= reach]
        for time, jump in [*itertools.product(self._times(inside), sorted(jumps)), *ends]:
            point = {**inside, time: jump}
            if is_natural(sympy_rational(jump), time) and allows(self.conditions, point):
                with suppress(NotApplicableError):
                    if self._outcome(point) == "false":
                        return point
        return None

    def _near_ends(self, time: sp.Symbol, inside: Point) -> list[fmpq]:
        """Return the times beside the ends of a stated range, which may reach just past a kink."""
        others = {symbol: sympy_rational(value) for symbol, value in inside.items() if symbol != time}
        bounds = [bound for bound in self.conditions if isinstance(bound, INEQUALITIES) and not time.is_integer]
        margins = [(bound.gts - bound.lts).xreplace(others) for bound in bounds]
        ends = {
            -margin.subs(time, 0) / slope for margin in margins if (slope := margin.diff(time)).is_Rational and slope
        }
        return sorted(rational(end) * share for end in ends if end.is_Rational and end > 0 for share in _BESIDE_END)

    def _times(self, point: Point) -> list[sp.Symbol]:
        """Return the symbols of `point` that say where a transform is inverted."""
        inversions = sp.Tuple(*self.target.formulas).atoms(Inversion)
        return sorted({s for inversion in inversions for s in inversion.args[2].free_symbols if s in point}, key=str)

    def _beside_delays(self, inside: Point) -> Point | None:
        """A fixed delay gives a law a kink, and all moderate times may lie on one side of it."""
        inversions = sp.Tuple(*self.target.formulas).atoms(Inversion)
        exponents = {power.exp for inversion in inversions for power in inversion.atoms(sp.exp)}
        delays = {
            abs(rational(term.as_coeff_Mul()[0])) for exponent in exponents for term in sp.Add.make_args(exponent)
        }
        for time, delay, share in itertools.product(self._times(inside), sorted(delays), _BESIDE_DELAY):
            point = {**inside, time: fmpq((delay * share).ceil()) if time.is_integer else delay * share}
            if allows(self.conditions, point) and self._outcome(point) == "false":
                if _is_moderate(point, _MODERATE_FOR_RULE) or not self.latest.doubts:
                    return point
                self.agreeing = 0  # an estimate out there refutes nothing, but it spoils the agreement
        return None

    def _count(self, outcome: str | None, generic: bool) -> None:
        self.rests_on &= self.latest
        if outcome is not None:
            self.admissible += 1
        elif generic:
            self.missing += 1
        if outcome == "true":
            self.true += 1
        elif outcome == "equal" and (generic or not self.symbols):
            self.agreeing += 1

    def _numerical_outcome(self, point: Point) -> str | None:
        with suppress(ArithmeticError):
            for bits in (100, 150):
                doubts: set[str] = set()
                if self.has_rule:  # a rule is too slow to be run for the sides and again for their difference
                    left, right = (acb(self._value(side, point, bits, doubts)).real for side in self.sides)
                    gap, scale = left - right, max(abs(left).mid(), abs(right).mid())
                else:
                    gap, scale = acb(self._value(self.target, point, bits, doubts)).real, self._scale(point, bits)
                self.latest = self.always & Accuracy.enclosed(doubts)
                if abs(gap.mid()) <= self._margin(gap, scale):
                    if not (gap.contains(0) and abs(gap) <= scale * arb(10) ** -_ESTIMATED_DIGITS):
                        return "close"
                    return "equal"
                if balls.satisfies(self.relation, balls.sign(gap)):
                    return "true"
                if not self.latest.doubts:
                    break
            return "false"
        return None

    def _margin(self, gap: arb, scale: arb) -> arb:
        """Return how far from 0 the middle of `gap` must be to count. A summed series has that in its radius."""
        summed = Accuracy.of(ball for formula in self.target.formulas for ball in formula.atoms(SummedSeries))
        if set(self.latest.doubts) <= set(summed.doubts):
            return gap.rad()
        return (_GAP * gap.rad() + scale * arb(2) ** -80).upper()

    def _scale(self, point: Point, bits: int) -> arb:
        """Return the size of the larger side. Raise ArithmeticError unless both exist."""
        return max(abs(acb(self._value(side, point, bits))).mid() for side in self.sides)

    def _completed(self, program: Program, point: Point) -> tuple[Program, Point]:
        """Give each value of an unspecified function a small number of its own."""
        if not self.unspecified:
            return program, point
        program = program.substituted({symbol: sympy_rational(value) for symbol, value in point.items()})
        calls = {call for formula in program.formulas for call in formula.atoms(AppliedUndef)}
        seed = sum(value.p + value.q for value in point.values())
        return program, {call: fmpq(random.Random(f"{call}{seed}").randint(1, 9)) for call in sp.ordered(calls)}

    def _value(self, program: Program, point: Point, bits: int, doubts: set[str] | None = None) -> balls.Number:
        value = balls.evaluate(*self._completed(program, point), bits, doubts)
        if isinstance(value, acb) and not (value.is_finite() and value.imag.contains(0)):
            raise ArithmeticError("not a finite real number")
        return value

    def _outcome(self, point: Point) -> str | None:
        """Return "false", "true", "equal" or "close" at `point`, or None where nothing can be said."""
        self.latest = self.always
        if self.is_numerical:
            return self._numerical_outcome(point)
        for bits in (128, self.bits):
            with suppress(ArithmeticError):
                value = self._value(self.target, point, bits)
                try:
                    sign = balls.sign(value)
                except balls.ImpreciseError:
                    if bits < self.bits:
                        continue
                    scale = self._scale(point, bits)
                    return "equal" if value.real.rad() <= (scale or arb(1)) * arb(2) ** (-_BITS // 2) else None
                if balls.satisfies(self.relation, sign):
                    return "equal" if sign == 0 else "true"
                self._scale(point, bits)  # a counterexample lies where both sides exist
                return "false"
        return None

    def _shrunk(self, point: Point) -> Point:
        """Return a counterexample in the smallest numbers that a few tries find."""
        if len(self.target.parts) >= _MANY_PARTS:
            return point
        rests_on = self.latest
        for symbol in self.symbols:
            for value in small_values(symbol):
                if value == point[symbol]:
                    break
                if allows(self.conditions, simpler := {**point, symbol: value}) and self._outcome(simpler) == "false":
                    point, rests_on = simpler, self.latest
                    break
        self.latest = rests_on
        return point

    def failure(self, point: Point) -> Decision:
        completed = [self._completed(side, point) for side in self.sides]
        named = {str(name): sympy_rational(value) for name, value in point.items()}
        for _, values in completed:
            named |= {str(name): sympy_rational(value) for name, value in values.items()}
        for digits in (6, 20, 80, 400):
            left, right = (_shown(*side, digits) for side in completed)
            if left != right:
                break
        if any(formula.has(SummedSeries) for formula in self.target.formulas):
            reason = _BY_SERIES
        elif self.latest.doubts:
            reason = _BY_ESTIMATE
        else:
            reason = ""
        return Decision("fails", "counterexample", reason, named, (left, right), self.latest)


def _shown(program: Program, point: Point, digits: int) -> str:
    value = balls.evaluate(program, point, 128)
    if isinstance(value, fmpq) and value.height_bits() <= 20 * math.sqrt(digits):
        return str(value)
    return balls.decimal_string(program, digits, point) or "0"

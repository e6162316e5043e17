"""The verdict on one relation between two formulas.

`fails` needs a point at which the relation is false, exactly or in balls. `proof` needs a zero
numerator or a proved sign. Agreement at many points is `numeric`, and is never enough for an
inequality or across a kink.
"""

import itertools
import math
import random
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import sympy as sp
from flint import acb, arb, fmpq
from sympy.core.function import AppliedUndef

from symasip.algebra import balls
from symasip.algebra.fractions import generators_of, sympy_rational
from symasip.algebra.identities import KINKS, residual
from symasip.algebra.program import Program
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.language.names import natural_key
from symasip.runtime.errors import NotApplicableError
from symasip.verification.points import Point, points, small_values

_AGREEING = 12  # generic points
_BITS = 1_000


@dataclass(frozen=True)
class Decision:
    verdict: str
    evidence: str | None = None
    reason: str = ""
    point: dict[str, sp.Expr] = field(default_factory=dict)
    sides: tuple[str, str] | None = None  # their values at `point`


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
        if any(formula.has(balls.Approximate) for formula in (*left.formulas, *right.formulas)) and reduced != 0:
            return Decision("holds", "numeric", "one side is a summed series, whose error is an estimate")
        return Decision("holds", "proof")
    if proof_only:
        return Decision("undecided")
    search = _Search(left, right, difference if reduced is None else Program(reduced), relation, conditions)
    try:
        if (point := search.counterexample()) is not None:
            return search.failure(point)
    except NotApplicableError as error:
        return Decision("undecided", reason=f"no proof was found, and symasip {error}")
    if any(formula.has(balls.Approximate) for formula in search.target.formulas):
        return Decision(
            "undecided", reason="the sides agree as far as a summed series has settled, which is not far enough"
        )
    if not search.admissible:
        return Decision(
            "undecided", reason="no point was found at which the conditions hold and both sides are defined"
        )
    if relation != "==":
        return Decision("undecided", reason=f"true at all {search.admissible} points tried, but no proof was found")
    formulas = search.target.formulas
    if any(formula.has(*KINKS) for formula in formulas):
        return Decision(
            "undecided", reason="the sides agree where they were tried, but have a kink and no proof was found"
        )
    if reduced is not None and all(g.is_Symbol for g in generators_of(formulas)):
        return Decision("undecided", reason="the sides differ as formulas, yet agree at every admissible point tried")
    if search.agreeing < (_AGREEING if search.symbols else 1):
        return Decision("undecided", reason="the sides could not be compared to enough digits at enough points")
    where = f" at {search.agreeing} random points" if search.symbols else ""
    return Decision("holds", "numeric", f"the sides agree to {int(_BITS * 0.15)} digits{where}; this is no proof")


def _signs(difference: sp.Expr, conditions: Sequence[sp.Basic], relation: str) -> frozenset[int]:
    """Bound the sign of `difference`, with each condition a > b on a symbol a written as a = b + gap."""
    if relation == "==":
        return frozenset({0} if difference == 0 else {-1, 0, 1})
    signs = possible_signs(difference)
    for condition in conditions:
        if isinstance(condition, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            larger, smaller = condition.gts, condition.lts
            gap = sp.Dummy(positive=True) if condition.rel_op in "<>" else sp.Dummy(nonnegative=True)
            if larger.is_Symbol and not larger.is_integer and not smaller.has(larger) and is_nonnegative(smaller):
                signs &= possible_signs(difference.xreplace({larger: smaller + gap}))
            elif smaller.is_Symbol and smaller.is_positive and not smaller.is_integer and not larger.has(smaller):
                signs &= possible_signs(difference.xreplace({smaller: larger / (1 + gap)}))
    return signs


class _Search:
    def __init__(
        self, left: Program, right: Program, target: Program, relation: str, conditions: Sequence[sp.Basic]
    ) -> None:
        self.sides, self.target, self.relation = (left, right), target, relation
        free = set(left.free_symbols | right.free_symbols)
        self.symbols = sorted(free.union(*(c.free_symbols for c in conditions)), key=lambda s: natural_key(str(s)))
        self.conditions = conditions
        short = [formula for side in self.sides for formula in side.formulas[-50:]]
        self.constants = {c for formula in (*short, *conditions) for c in formula.atoms(sp.Rational)}
        self.unspecified = any(formula.has(AppliedUndef) for formula in short)
        self.bits = _BITS + 2 * min(
            max((max(c.p.bit_length(), c.q.bit_length()) for c in self.constants), default=0), 20_000
        )
        self.admissible = self.agreeing = 0

    def counterexample(self) -> Point | None:
        effort = max(
            40 if len(self.target.parts) < 2_000 else 3 * _AGREEING + 1, 600 // (1 + len(self.target.parts) // 20)
        )
        tried = 0
        for drawn, generic in itertools.islice(
            points(self.symbols, self.constants), 20 * effort if self.symbols else 1
        ):
            point = self._smaller(drawn) if generic and not self._allows(drawn) else drawn
            if not self._allows(point):
                continue
            outcome = self._outcome(point)
            if outcome == "false":
                return self._shrunk(point)
            self.admissible += outcome is not None
            self.agreeing += outcome == "equal" and (generic or not self.symbols)
            if (tried := tried + 1) >= effort:
                break
        return None

    def _smaller(self, point: Point) -> Point:
        """Scale down the symbols of the conditions: few points meet one such as p + q < 1."""
        bound = {s for condition in self.conditions for s in condition.free_symbols if not s.is_integer}
        scale = sum((point[symbol] for symbol in bound), fmpq(1))
        return {symbol: value / scale if symbol in bound else value for symbol, value in point.items()}

    def _allows(self, point: Point) -> bool:
        with suppress(ArithmeticError):
            return all(balls.evaluate(Program(condition), point, 128) for condition in self.conditions)
        return False

    def _completed(self, program: Program, point: Point) -> tuple[Program, Point]:
        """Give each value of an unspecified function a small number of its own."""
        if not self.unspecified:
            return program, point
        program = program.substituted({symbol: sympy_rational(value) for symbol, value in point.items()})
        calls = {call for formula in program.formulas for call in formula.atoms(AppliedUndef)}
        seed = sum(value.p + value.q for value in point.values())
        return program, {call: fmpq(random.Random(f"{call}{seed}").randint(1, 9)) for call in calls}

    def _value(self, program: Program, point: Point, bits: int) -> balls.Number:
        value = balls.evaluate(*self._completed(program, point), bits)
        if isinstance(value, acb) and not (value.is_finite() and value.imag.contains(0)):
            raise ArithmeticError("not a finite real number")
        return value

    def _outcome(self, point: Point) -> str | None:
        """Return "false", "true" or "equal" at `point`, or None where nothing can be said."""
        for bits in (128, self.bits):
            with suppress(ArithmeticError):
                value = self._value(self.target, point, bits)
                try:
                    sign = balls.sign(value)
                except balls.ImpreciseError:
                    if bits < self.bits:
                        continue
                    scale = max(abs(acb(self._value(side, point, bits))).mid() for side in self.sides)
                    return "equal" if value.real.rad() <= (scale or arb(1)) * arb(2) ** (-_BITS // 2) else None
                if balls.satisfies(self.relation, sign):
                    return "equal" if sign == 0 else "true"
                for side in self.sides:  # a counterexample lies where both sides exist
                    self._value(side, point, bits)
                return "false"
        return None

    def _shrunk(self, point: Point) -> Point:
        """Return a counterexample in the smallest numbers that a few tries find."""
        for symbol in self.symbols if len(self.target.parts) < 2_000 else ():
            for value in small_values(symbol):
                if value == point[symbol]:
                    break
                if self._allows(simpler := {**point, symbol: value}) and self._outcome(simpler) == "false":
                    point = simpler
                    break
        return point

    def failure(self, point: Point) -> Decision:
        completed = [self._completed(side, point) for side in self.sides]
        named = {
            str(name): sympy_rational(value) for _, at in [(None, point), *completed] for name, value in at.items()
        }
        for digits in (6, 20, 80, 400):
            left, right = (_shown(*side, digits) for side in completed)
            if left != right:
                break
        return Decision("fails", "counterexample", point=named, sides=(left, right))


def _shown(program: Program, point: Point, digits: int) -> str:
    value = balls.evaluate(program, point, 128)
    if isinstance(value, fmpq) and value.height_bits() <= 20 * math.sqrt(digits):
        return str(value)
    return balls.decimal_string(program, digits, point) or "0"

"""What a value rests on. A number that is not exact is a `Ball`, which carries its own doubts wherever it goes."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import sympy as sp
from flint import arb, ctx, fmpq

from symasip.algebra.certified.decimals import ball_string

EXACT, CERTIFIED, ESTIMATED = "exact", "certified", "estimated"
_SERIALS = itertools.count(1)


class Ball(sp.AtomicExpr):
    """A real number within `radius` of `middle`.

    Without `doubts` that is proved. A doubt is a clause that says what is not.
    """

    is_real = True
    is_commutative = True
    middle: sp.Rational
    radius: sp.Rational
    doubts: tuple[str, ...]
    serial: int  # two balls with the same digits may still hold different numbers, and must not cancel

    def __new__(cls, middle: sp.Rational, radius: sp.Rational, doubts: Iterable[str], serial: int = 0) -> Self:
        ball = super().__new__(cls)
        ball.middle, ball.radius, ball.doubts = middle, radius, tuple(sorted(set(doubts)))
        ball.serial = serial or next(_SERIALS)
        return ball

    @classmethod
    def around(cls, ball: arb, doubts: Iterable[str]) -> Self:
        if not ball.is_finite():
            raise ZeroDivisionError("the ball is not finite")
        return cls(_exactly(ball.mid()), _exactly(ball.rad()), doubts)

    def as_arb(self) -> arb:
        return arb(fmpq(self.middle.p, self.middle.q), fmpq(self.radius.p, self.radius.q))

    def _hashable_content(self) -> tuple[sp.Rational, sp.Rational, tuple[str, ...], int]:
        return self.middle, self.radius, self.doubts, self.serial

    __getnewargs__ = _hashable_content

    def sort_key(self, order: object = None) -> tuple[object, ...]:
        return self.class_key(), (1, (f"{self.serial:020}",)), sp.S.One.sort_key(), sp.S.One  # a name, as a symbol has

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympystr(self, printer: object) -> str:
        digits = 32 if getattr(printer, "power", "") == "**" else 15
        with ctx.workprec(4 * digits + 64):
            text = ball_string(self.as_arb(), digits) or "0"
        return f"({text})" if text[0] == "-" else text

    def _latex(self, printer: object) -> str:
        return re.sub(r"e\+?(-?\d+)", r" \\cdot 10^{\1}", self._sympystr(printer))


class SummedSeries(Ball):
    """The sum of a series to the digits asked, and no more. If it has doubts, its radius may be far too small."""


def resting_on(sources: Iterable[sp.Basic], value: sp.Expr) -> sp.Expr:
    """Return `value` with the doubts of the `sources`, whose balls may have dropped out on the way to it."""
    lost = set(Accuracy.of(sources).doubts) - set(Accuracy.of([value]).doubts)
    return value + Ball(sp.S.Zero, sp.S.Zero, lost) if lost and not value.is_Matrix else value


def _exactly(point: arb) -> sp.Rational:
    mantissa, exponent = point.man_exp()
    return sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)


@dataclass(frozen=True)
class Accuracy:
    """How far a value is proved. `a & b` is the accuracy of what is made from both."""

    is_numerical: bool = False
    doubts: tuple[str, ...] = ()

    @classmethod
    def enclosed(cls, doubts: Iterable[str] = ()) -> "Accuracy":
        return cls(True, tuple(sorted(set(doubts))))

    @classmethod
    def of(cls, formulas: Iterable[sp.Basic]) -> "Accuracy":
        """Return the accuracy of some formulas as formulas. Evaluating an integral in them may add to it."""
        found = {ball for formula in formulas for ball in formula.atoms(Ball)}
        return cls.enclosed(doubt for ball in found for doubt in ball.doubts) if found else cls()

    @property
    def level(self) -> str:
        if self.doubts:
            return ESTIMATED
        return CERTIFIED if self.is_numerical else EXACT

    def __and__(self, other: "Accuracy") -> "Accuracy":
        return Accuracy(self.is_numerical or other.is_numerical, tuple(sorted({*self.doubts, *other.doubts})))

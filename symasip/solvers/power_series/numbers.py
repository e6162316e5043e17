"""A series whose coefficients are numbers, summed by a method's name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import fmpq, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import SummedSeries
from symasip.algebra.program import Program
from symasip.algebra.rational import acceleration, pade
from symasip.runtime.errors import InputError, NotApplicableError, suggestion

SUMS = ("partial", "pade", "epsilon", "conformal", "two-point", "linear")
_GUESS_BITS = 64  # the precision of the coefficients from which a rational function is guessed
_POLE_BITS = 1_500  # and of those from which singularities are estimated


@dataclass(frozen=True)
class HeavyTraffic:
    """The measure behaves as leading * x^growth. `normalised` is its limit with the contents over lambda <m>."""

    growth: int
    leading: sp.Expr
    normalised: sp.Expr
    load: sp.Expr  # rho per unit of x


def check_sum(name: str, also: Sequence[str] = ()) -> None:
    if name not in (known := (*SUMS, *also)):
        raise InputError(
            f"unknown sum '{name}'.{suggestion(str(name), known) or ' The sums are: ' + ', '.join(known) + '.'}"
        )


def number(expr: sp.Expr, bits: int) -> balls.Number:
    return balls.evaluate(Program(expr), {}, bits)


def _no_limit() -> HeavyTraffic:
    raise NotApplicableError("this sum needs the heavy-traffic limit; use the series command")


@dataclass(frozen=True)
class Numbers:
    coefficients: Sequence[sp.Expr]
    heavy: Callable[[], HeavyTraffic] = _no_limit  # asked only by the sums that need it

    def terms(self, bits: int) -> list[balls.Number]:
        return [number(coefficient, bits) for coefficient in self.coefficients]

    @cached_property
    def guess(self) -> tuple[fmpq_poly, fmpq_poly] | None:
        """The numerator and denominator of a rational function with these coefficients, if one stands out."""
        return pade.rational_function(self.terms(_GUESS_BITS))

    @cached_property
    def singularities(self) -> list[complex]:
        return pade.roots(self.guess[1]) if self.guess else pade.singularities(self.terms(_POLE_BITS))

    def summed(self, name: str, point: sp.Expr, bits: int) -> acceleration.Sum:
        method: acceleration.Summation
        if name == "conformal":
            method = acceleration.conformal(self.mapping(point))
        elif name == "two-point":
            heavy = self.heavy()
            method = acceleration.two_point(heavy.growth, number(heavy.leading, 40 * bits))
        elif name == "linear":
            heavy = self.heavy()
            rho, limit = (number(e, 40 * bits) for e in (heavy.load * point, heavy.normalised))
            found = acceleration.summed(
                acceleration.linear(rho, limit), self.terms, lambda precision: number(point, precision), bits
            )
            best = self.summed("pade", point, bits)  # more terms do not mend this one, so its own steps say nothing
            return acceleration.Sum(found.value, float(abs(found.value - best.value).mid()) + best.error)
        else:
            method = {"partial": acceleration.partial, "pade": acceleration.pade, "epsilon": acceleration.epsilon}[name]
        return acceleration.summed(method, self.terms, lambda precision: number(point, precision), bits)

    def mapping(self, point: sp.Expr) -> fmpq:
        return acceleration.mapping_parameter(self.singularities, float(point))


def sum_at(series: Numbers, name: str, point: sp.Expr, digits: int) -> sp.Expr:
    """Return the sum `name` as a formula in a query. Only a partial sum may have symbols."""
    if name == "partial":
        return sp.Add(*(term * point**k for k, term in enumerate(series.coefficients)))
    if any(term.free_symbols for term in (*series.coefficients, point)):
        raise NotApplicableError(f"the {name} sum needs numbers for all parameters")
    found = series.summed(name, point, 8 * digits + 200)
    return SummedSeries.around(found.value, [f"the {name} sum is not proved to converge to the query"])

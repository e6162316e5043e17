"""The window: the sum of the gates' stationary ages, as Taylor coefficients of its transform."""

import functools
from collections import Counter

import sympy as sp
from flint import fmpq_poly

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import rational, sympy_rational
from symasip.algebra.rational.poles import ROOT
from symasip.algebra.taylor import Settle, quotient
from symasip.families.asip.model import Asip, at_all_sites
from symasip.language.printing import plain
from symasip.models.distributions import Distribution
from symasip.runtime.errors import LimitError, UndefinedError
from symasip.solvers.problem import Problem
from symasip.solvers.theorems import Theorem

STATIONARY_AGE = Theorem("the law of the age and the residual time of a stationary renewal process", "Cox, 1962")

_HIGHEST_ORDER = 80  # unless all coefficients are rational numbers
_WRITTEN_ORDER = 3  # higher coefficients get names


def require_moment(
    problem: Problem, law: Distribution, order: int, over: tuple[sp.Symbol, sp.Expr] | None = None
) -> None:
    """Record or refuse that the age of `law` has a finite moment of `order`, `over` an index up to a last site."""
    finite = law.finite_moment(order + 1)
    if over:
        finite = at_all_sites(finite, *over)
    if finite is sp.false:
        raise UndefinedError(
            f"the moment is infinite: the interval {plain(law)} has no finite moment of order {order + 1}"
        )
    problem.require(finite)


class Window:
    """W, the sum of the ages of the first `sites` gates."""

    def __init__(self, problem: Problem, model: Asip, sites: sp.Expr, index: sp.Symbol) -> None:
        self.problem, self.sites, self.index = problem, sites, index
        self.varies = not sites.is_Integer and model.has_unequal_gates
        self.laws: dict[Distribution, sp.Expr] = {model.gate_clock(index if self.varies else 1): sites}
        if sites.is_Integer:
            self.laws = dict(Counter(map(model.gate_clock, range(1, sites + 1))))

    def _over(self, big: type, terms: list[sp.Expr]) -> sp.Expr:
        if self.varies:
            return big(terms[0], (self.index, 1, self.sites))
        pairs = zip(terms, self.laws.values(), strict=True)
        if big is sp.Sum:
            return sp.Add(*(count * term for term, count in pairs))
        return sp.Mul(*(term**count for term, count in pairs))

    def series(self, x: sp.Expr, order: int) -> list[sp.Expr]:
        """Return E[W^r * exp(-x W)] / r! for r up to `order`."""
        if x == 0:
            for law in self.laws:
                require_moment(self.problem, law, order, (self.index, self.sites))
        # The first order is quick to rule out.
        if self.sites.is_Integer and self._is_rational(x, min(order, 1)) and self._is_rational(x, order):
            return self._in_fractions(x, order)
        if order > _HIGHEST_ORDER:
            raise LimitError(
                f"order {order} is beyond the limit of {_HIGHEST_ORDER}, unless the window's law is rational"
            )
        return self._in_formulas(x, order)

    def _is_rational(self, x: sp.Expr, order: int) -> bool:
        return all(c.is_Rational for law in self.laws for c in law.age_series(x, order))

    def _in_fractions(self, x: sp.Expr, order: int) -> list[sp.Expr]:
        product = fmpq_poly([1])
        for law, count in self.laws.items():
            factor = fmpq_poly([rational(c) for c in law.age_series(x, order)])
            product = product.mul_low(factor.pow_trunc(count, order + 1), order + 1)
        return [sympy_rational(product[r]) for r in range(order + 1)]

    def _in_formulas(self, x: sp.Expr, order: int) -> list[sp.Expr]:
        """Add the logarithmic derivatives of the gates' transforms, which works for any number of gates."""
        long = order > _WRITTEN_ORDER

        def named(stem: str, formula: sp.Expr, needed: bool = True) -> sp.Expr:
            bound = formula.has(ROOT) or (self.varies and self.index in formula.free_symbols)
            return self.problem.parts.name(stem, formula) if needed and not bound else formula

        ages = [[named("a", c, long) for c in law.age_series(x, order)] for law in self.laws]
        slopes = [_log_derivative(age, functools.partial(named, "c") if long else tidy) for age in ages]
        sums = [named("S", self._over(sp.Sum, list(terms)), not self.varies) for terms in zip(*slopes, strict=True)]
        relative = [sp.S.One]  # Newton's identities turn the sums of logarithmic derivatives back into coefficients
        for r in range(1, order + 1):
            relative.append(named("h", sp.Add(*(sums[m] * relative[r - 1 - m] for m in range(r))) / r, long))
        if x == 0:
            return relative
        transform = named("Q", self._over(sp.Product, [age[0] for age in ages]), order > 0 and not self.varies)
        return [transform * coefficient for coefficient in relative]


def _log_derivative(series: list[sp.Expr], settle: Settle) -> list[sp.Expr]:
    """Return the coefficients of f'/f from those of f, which has one more."""
    slope = quotient(lambda k: (k + 1) * series[k + 1], series.__getitem__, settle)
    return [slope(k) for k in range(len(series) - 1)]

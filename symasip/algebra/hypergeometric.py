"""Series whose terms have a rational ratio, with their sums in closed form where those are elementary."""

from collections import Counter
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.forms import tidy, to_sympy
from symasip.algebra.fractions import Field, Fraction
from symasip.algebra.poles import dense_coefficients
from symasip.algebra.special import Hyper
from symasip.runtime.errors import NotApplicableError

_SHIFT = 200  # terms that a closed form may take off a known series


@dataclass(frozen=True)
class Terms:
    """The terms from 1 on, with the ratio factor * prod(k + upper)/prod(k + lower) from term k to the next."""

    factor: sp.Expr
    upper: tuple[sp.Expr, ...]
    lower: tuple[sp.Expr, ...]

    @property
    def limit_ratio(self) -> sp.Expr:
        excess = len(self.upper) - len(self.lower)
        return self.factor if not excess else sp.oo if excess > 0 else sp.S.Zero

    def term(self, k: sp.Expr) -> sp.Expr:
        def rising(a: sp.Expr) -> sp.Expr:
            return sp.Mul(*(a + i for i in range(k))) if k.is_Integer else sp.factorial(a + k - 1) / sp.factorial(a - 1)

        return self.factor**k * sp.Mul(*map(rising, self.upper)) / sp.Mul(*map(rising, self.lower))

    def sum(self, z: sp.Expr) -> sp.Expr:
        """Return the sum of z^k times term k."""
        x = self.factor * z
        if not self.upper and not self.lower:
            return 1 / (1 - x)
        if len(self.lower) == 1 and len(self.upper) < 2 and self.lower[0].is_Integer and 0 < self.lower[0] <= _SHIFT:
            skipped = int(self.lower[0]) - 1  # the series is the rest of an exponential or a binomial one
            whole = Terms(self.factor, tuple(tidy(a - skipped) for a in self.upper), (sp.S.One,))
            if not skipped or all(a.is_positive for a in whole.upper):
                closed = (1 - x) ** -whole.upper[0] if whole.upper else sp.exp(x)
                terms = [whole.term(sp.Integer(k)) * z**k for k in range(skipped + 1)]
                return (closed - sp.Add(*terms[:-1])) / terms[-1]
        lower = list(self.lower)
        if 1 in lower:
            lower.remove(1)
        return Hyper(self.upper + (sp.S.One,) * (len(lower) == len(self.lower)), lower, x)


def terms_of(ratio: sp.Expr, k: sp.Symbol) -> Terms:
    """Return the terms with this ratio, which must be a product of powers of linear factors in `k`.

    >>> k = sp.Symbol("k")
    >>> terms_of(2 / (k + 1), k).sum(1)
    exp(2)
    """
    field = Field.of([ratio, k])
    value = field(ratio)
    if not ratio.has(k) or not isinstance(value, Fraction):
        return Terms(ratio, (), ())
    if any(g != k and g.has(k) for g in field.generators):
        raise NotApplicableError("the rates are no rational functions of the state")
    value = value.factored()
    shifts: Counter[sp.Expr] = Counter()
    for index, power in list(value.powers.items()):
        if len(dense := dense_coefficients(field, field.factors[index], k)) > 2:
            raise NotApplicableError("the rates are no products of linear factors in the state")
        if len(dense) == 2:
            shifts[to_sympy(dense[0] / dense[1])] += power
            value = value / (field(k) + dense[0] / dense[1]) ** power
    upper, lower = (tuple(sorted(side.elements(), key=sp.default_sort_key)) for side in (+shifts, -shifts))
    return Terms(to_sympy(value), upper, lower)

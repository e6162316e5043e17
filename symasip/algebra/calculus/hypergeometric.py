"""Series whose terms have a rational ratio, with their sums in closed form where those are elementary."""

from collections import Counter
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.names import fresh_name
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field, Fraction, factored
from symasip.algebra.rational.poles import dense_coefficients
from symasip.algebra.special.functions import Hyper
from symasip.runtime.errors import NotApplicableError

_SHIFT = 200  # terms that a closed form may take off a known series


@dataclass(frozen=True)
class Terms:
    """The terms from 1 on, with the ratio factor * prod(k + upper)/prod(k + lower) from term k to the next.

    If they end at the term `last`, a whole number that has no value yet, the ratio also has the factor last - k.
    """

    factor: sp.Expr
    upper: tuple[sp.Expr, ...]
    lower: tuple[sp.Expr, ...]
    last: sp.Expr | None = None

    @property
    def limit_ratio(self) -> sp.Expr:
        excess = len(self.upper) - len(self.lower)
        if excess == 0:
            return self.factor
        return sp.oo if excess > 0 else sp.S.Zero

    @property
    def exponent(self) -> sp.Expr:
        """By Gauss's test, term k is of the order k^exponent limit_ratio^k, if that ratio is finite and not 0."""
        return sp.Add(*self.upper) - sp.Add(*self.lower)

    def term(self, k: sp.Expr) -> sp.Expr:
        def rising(a: sp.Expr) -> sp.Expr:
            return sp.Mul(*(a + i for i in range(k))) if k.is_Integer else sp.factorial(a + k - 1) / sp.factorial(a - 1)

        falling = 1 if self.last is None else sp.expand_func(sp.binomial(self.last, k)) * sp.factorial(k)
        return self.factor**k * falling * sp.Mul(*map(rising, self.upper)) / sp.Mul(*map(rising, self.lower))

    def sum(self, z: sp.Expr) -> sp.Expr:
        """Return the sum of z^k times term k."""
        x = self.factor * z
        if self.last is not None and not self.upper and self.lower == (1,):
            return (1 + x) ** self.last
        if self.last is not None:
            k = _index(self.term(sp.S.One), z)
            return sp.Sum(self.term(k) * z**k, (k, 0, self.last))
        if not self.upper and not self.lower:
            return 1 / (1 - x)
        if len(self.lower) == 1 and len(self.upper) < 2 and self.lower[0].is_Integer and 0 < self.lower[0] <= _SHIFT:
            skipped = int(self.lower[0]) - 1  # the series is the rest of an exponential or a binomial one
            whole = Terms(self.factor, tuple(tidy(a - skipped) for a in self.upper), (sp.S.One,))
            if not skipped or all(a.is_positive for a in whole.upper):
                closed = (1 - x) ** -whole.upper[0] if whole.upper else sp.exp(x)
                terms = [whole.term(sp.Integer(k)) * z**k for k in range(skipped + 1)]
                return (closed - sp.Add(*terms[:-1])) / terms[-1]
        if 1 not in self.lower:  # the k! of the standard form must then be cancelled from above
            return Hyper((*self.upper, sp.S.One), self.lower, x)
        lower = list(self.lower)
        lower.remove(1)
        return Hyper(self.upper, lower, x)


def _index(*beside: sp.Expr) -> sp.Symbol:
    return sp.Symbol(fresh_name("k", taken=sp.Tuple(*beside).free_symbols), integer=True, nonnegative=True)


def with_gauss_sums(formula: sp.Expr) -> sp.Expr:
    """Replace each series at the argument 1, where it must converge, by Gauss's quotient of gamma functions."""
    sums = {}
    for series in formula.atoms(Hyper):
        upper, lower, x = series.args
        if len(upper) == len(lower) + 1 and tidy(x**2 - 1) == 0 and len(upper) != 2:
            raise NotApplicableError("the series has no known sum on the edge of its disc")
        if (len(upper), len(lower)) == (2, 1) and tidy(x - 1) == 0:
            sums[series] = _gauss_sum(*sorted(upper, key=lambda a: not a.is_Integer), *lower)
    return formula.xreplace(sums)


def _gauss_sum(a: sp.Expr, b: sp.Expr, c: sp.Expr) -> sp.Expr:
    if a.is_Integer and 0 < a <= _SHIFT:
        return sp.Mul(*((c - i) / (c - b - i) for i in range(1, int(a) + 1)))
    above, below = ([sp.factorial(tidy(x - 1)) for x in pair] for pair in ((c, c - a - b), (c - a, c - b)))
    return sp.Mul(*above) / sp.Mul(*below)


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
    value = factored(value)
    powers = value.powers if isinstance(value, Fraction) else {}
    shifts: Counter[sp.Expr] = Counter()
    for index, power in powers.items():
        if len(dense := dense_coefficients(field, field.factors[index], k)) > 2:
            raise NotApplicableError("the rates are no products of linear factors in the state")
        if len(dense) == 2:
            shifts[to_sympy(dense[0] / dense[1])] += power
            value = value / (field(k) + dense[0] / dense[1]) ** power
    upper, lower = (tuple(sorted(side.elements(), key=sp.default_sort_key)) for side in (+shifts, -shifts))
    return Terms(to_sympy(value), upper, lower)

"""The slowest exponential of a formula, which decides its limit at infinity."""

from typing import NamedTuple

import sympy as sp

from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms
from symasip.algebra.program import Program
from symasip.algebra.signs import is_positive, possible_signs
from symasip.algebra.zeros import is_proved_zero, looks_zero
from symasip.runtime.errors import NotApplicableError


class Dominant(NamedTuple):
    """slow(x) * exp(rate * x), up to a factor that tends to 1 exponentially fast. `slow` has powers and logarithms."""

    slow: sp.Expr
    rate: sp.Expr = sp.S.Zero


def has_unrelated_rates(formula: sp.Expr, x: sp.Symbol) -> bool:
    """Tell whether a sum has exponentials in x with rates with an irrational ratio.

    >>> x = sp.Symbol("x", positive=True)
    >>> has_unrelated_rates(2**x + 3**x, x), has_unrelated_rates(sp.exp(x) + sp.exp(x / 3), x)
    (True, False)
    """
    for total in formula.atoms(sp.Add):
        for scale, rates in _exponents(total, x).items():
            if len({rate.as_coeff_Mul()[1] for rate in rates}) > 1 and _may_grow(scale, x):
                return True
    return False


def _exponents(formula: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, set[sp.Expr]]:
    """Return the functions of x in the exponents, each with the rates that multiply it."""
    found: dict[sp.Expr, set[sp.Expr]] = {}
    for base, exponent in (power.as_base_exp() for power in formula.atoms(sp.Pow, sp.exp)):
        if exponent.has(x) and not base.has(x):
            for term in sp.Add.make_args(sp.expand(sp.log(base) * exponent)):
                rate, scale = term.as_independent(x, as_Add=False)
                found.setdefault(scale, set()).add(rate)
        elif base.has(x) and exponent.is_number and not exponent.is_Rational:
            found.setdefault(sp.log(base), set()).add(exponent)
    return found


def _may_grow(scale: sp.Expr, x: sp.Symbol) -> bool:
    return scale.has(x) and not sp.limit(scale, x, sp.oo).is_finite


def with_linear_exponents(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Take x^k or log(a*x + b) as the new x, if all exponents are multiples of that."""
    scale, *others = (scale for scale in _exponents(formula, x) if scale.has(x))
    if others:
        return formula
    if isinstance(scale, sp.log) and (slope := scale.args[0].diff(x)).is_positive and not slope.has(x):
        return formula.xreplace({x: sp.expand((sp.exp(x) - scale.args[0]) / slope + x)})
    base, power = scale.as_base_exp()
    return formula.xreplace({x: x ** (1 / power)}) if base == x and power.is_positive else formula


def dominant(formula: sp.Expr, x: sp.Symbol) -> Dominant:
    """Return what `formula` is like for large x, or refuse.

    >>> x = sp.Symbol("x", positive=True)
    >>> dominant(x / (sp.exp(x) + sp.exp(sp.sqrt(2) * x)), x)
    Dominant(slow=x, rate=-sqrt(2))
    """
    if formula == x or not formula.has(x):
        return Dominant(formula)
    if formula.is_Add:
        return _of_sum(formula, x)
    if formula.is_Mul:
        slows, rates = zip(*(dominant(factor, x) for factor in formula.args), strict=True)
        return Dominant(sp.Mul(*slows), sp.Add(*rates))
    if isinstance(formula, sp.log):
        slow, rate = dominant(formula.args[0], x)
        if not looks_zero(Program(logarithm := rate * x + sp.log(slow))):
            return Dominant(logarithm)
        if sign_of(rate, x) == 0 and is_proved_zero(Program(slow - 1)):
            return dominant(formula.args[0] - 1, x)  # log(1 + small) is like small
    elif isinstance(formula, sp.Pow | sp.exp):
        base, exponent = formula.as_base_exp()
        if exponent.has(x) and (base.has(x) or is_positive(base)):
            return _of_exponential(dominant(exponent * sp.log(base), x), x)
        if not exponent.has(x):
            slow, rate = dominant(base, x)
            return Dominant(slow**exponent, rate * exponent)
    raise _refusal(x)


def _refusal(x: sp.Symbol) -> NotApplicableError:
    return NotApplicableError(f"cannot find this limit in {x.name}")


def _of_exponential(exponent: Dominant, x: sp.Symbol) -> Dominant:
    if (sign := sign_of(exponent.rate, x)) < 0:
        return Dominant(sp.S.One)
    if sign == 0:
        terms = sp.Add.make_args(sp.expand_mul(exponent.slow))
        rate = sp.Add(*(term / x for term in terms if not (term / x).has(x)))
        rest = sp.Add(*(term for term in terms if (term / x).has(x)))
        if (not rest.has(x) or sp.limit(rest / x, x, sp.oo) == 0) and not rate.has(sp.I):
            return Dominant(sp.exp(rest), rate)
    raise _refusal(x)


def _of_sum(formula: sp.Expr, x: sp.Symbol) -> Dominant:
    """Multiply out where that is possible, since only then may the leading terms cancel."""
    above, below = formula.as_numer_denom()
    try:
        terms = exponential_terms(above, [x])
    except NotApplicableError:
        leading, _ = _largest([dominant(term, x) for term in formula.args], x)
    else:
        if not all(is_positive(base) for ((_, base),) in terms):
            raise _refusal(x)
        rest = [Dominant(c * x**power, -decay_rate(base)) for ((power, base),), c in terms.items()]
        leading = Dominant(sp.S.Zero)
        while rest and is_proved_zero(Program(leading.slow)):
            leading, rest = _largest(rest, x)
        divisor = dominant(below, x)
        leading = Dominant(leading.slow / divisor.slow, leading.rate - divisor.rate)
    if looks_zero(Program(leading.slow)):
        raise _refusal(x)
    return leading


def _largest(terms: list[Dominant], x: sp.Symbol) -> tuple[Dominant, list[Dominant]]:
    """Return the sum of the terms with the largest rate, and the other terms."""
    top = terms[0].rate
    for term in terms:
        top = term.rate if sign_of(term.rate - top, x) > 0 else top
    rest = [term for term in terms if sign_of(term.rate - top, x)]
    return Dominant(sp.Add(*(term.slow for term in terms if term not in rest)), top), rest


def sign_of(rate: sp.Expr, x: sp.Symbol) -> int:
    """Return the sign of a rate, or refuse."""
    rate = sp.expand_log(sp.expand(rate), factor=True)
    if len(signs := possible_signs(rate)) == 1:
        return min(signs)
    if is_proved_zero(Program(rate)):
        return 0
    raise _refusal(x)

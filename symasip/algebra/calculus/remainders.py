"""Special functions as some terms and a remainder, where SymPy's own expansions of them give wrong limits."""

import sympy as sp

from symasip.algebra.calculus.continuity import put
from symasip.runtime.errors import NotApplicableError

_TERMS = 8


def with_remainders(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Expand the Bessel functions and exponential integrals whose arguments tend to 0 or to infinity.

    Each remainder has an unknown factor. A limit in which none of these is left is that of `formula`.
    """
    expansions = {}
    for function in formula.atoms(sp.besseli, sp.expint):
        order, x = function.args
        end = put(x, variable, point)
        if not x.has(variable) or not (end == 0 or end.has(sp.oo, -sp.oo, sp.zoo, sp.nan)):
            continue
        if isinstance(function, sp.besseli) and end == 0 and order.is_Integer:
            n = abs(order)
            terms = [(x / 2) ** (n + 2 * k) / (sp.factorial(k) * sp.factorial(n + k)) for k in range(_TERMS)]
        elif isinstance(function, sp.expint) and end == 0 and order.is_Rational:
            terms = _expint_at_zero(order, x)
        elif isinstance(function, sp.expint) and end is sp.oo and not order.has(variable):
            terms = [(-1) ** k * sp.rf(order, k) * sp.exp(-x) / x ** (k + 1) for k in range(_TERMS)]
        else:
            raise NotApplicableError(f"cannot find this limit in {variable}")
        expansions[function] = sp.Add(*terms[:-1], sp.Dummy(real=True) * terms[-1])
    return formula.xreplace(expansions)


def _expint_at_zero(n: sp.Rational, x: sp.Expr) -> list[sp.Expr]:
    """Return the first terms, the smallest last. That in x^(n - 1) is not analytic."""
    if n.is_Integer:
        singular = (-x) ** (n - 1) * (sp.digamma(n) - sp.log(x)) / sp.factorial(n - 1)
    else:
        singular = sp.gamma(1 - n) * x ** (n - 1)
    regular = [(-x) ** k / (sp.factorial(k) * (n - 1 - k)) for k in range(_TERMS) if k != n - 1]
    return [singular, *regular] if n <= _TERMS else regular

"""The order in which authors write terms and factors: lambda(1 - z) + mu, not -lambda z + lambda + mu."""

from functools import lru_cache
from typing import Any

import sympy as sp

from symasip.language.names import natural_key
from symasip.language.queries import Query, RandomVariable

_NAMED = (sp.Symbol, sp.Indexed, RandomVariable)
_NAMES_IN_KEY = 12  # the first names of a formula, by which it is sorted


@lru_cache(maxsize=200_000)
def _names(expr: sp.Basic) -> tuple[Any, ...]:
    """Return the sort keys of the names in `expr`, in the order in which they print."""
    if expr.is_Symbol and not isinstance(expr, sp.Indexed):
        return (natural_key(expr.name),)
    if isinstance(expr, RandomVariable):
        return (natural_key(f"{expr.name}_{expr.args[1]}"),)
    if isinstance(expr, sp.Indexed):
        return (natural_key(f"{expr.base}_{expr.indices[0]}"),)
    if expr.is_Add:
        args = terms(expr)
    elif expr.is_Mul:
        args = factors(expr)
    else:
        args = expr.args
    return tuple(name for arg in args for name in _names(arg))[:_NAMES_IN_KEY]


def is_negative(term: sp.Expr) -> bool:
    coefficient = term.args[0] if term.is_Mul else term
    return bool(coefficient.is_Number and coefficient.is_extended_negative)


def _powers(term: sp.Expr) -> tuple[Any, ...]:
    """Order monomials lexicographically, highest power first."""
    pairs = (factor.as_base_exp() for factor in factors(term) if not factor.is_Number)
    return tuple((is_below(b**e), _names(b), -abs(e) if e.is_Rational else 0) for b, e in pairs)


def terms(expr: sp.Expr) -> list[sp.Expr]:
    """Return the terms of a sum. A positive one leads, and exponentials come after the rest."""

    def key(term: sp.Expr) -> tuple[Any, ...]:
        last = any(isinstance(f, sp.exp | sp.KroneckerDelta | sp.RootSum) for f in sp.Mul.make_args(term))
        return last, term.is_Number and not fractional, _powers(term), is_negative(term)

    fractional = any(is_below(factor) for term in expr.args for factor in sp.Mul.make_args(term))
    ordered = sorted(expr.args, key=key)
    lead = next((i for i, term in enumerate(ordered) if not is_negative(term)), 0)
    if lead and ordered[-1].is_Number and not is_negative(ordered[-1]):
        lead = -1
    ordered.insert(0, ordered.pop(lead))
    return ordered


def is_below(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and is_negative(factor.exp))


def _rank(factor: sp.Expr) -> int:
    base = factor.base if factor.is_Pow else factor
    if factor.is_Pow and not factor.exp.is_Number:
        return 5
    if factor.is_Number:
        return 0
    if isinstance(base, _NAMED) or base.is_NumberSymbol:
        return 6 if isinstance(base, RandomVariable) else 1
    if isinstance(base, sp.Sum | sp.Product | sp.RootSum):
        return 8
    if base.is_Add or base.is_Number:
        return 3
    return 7 if isinstance(base, Query) else 4


def factors(expr: sp.Expr) -> list[sp.Expr]:
    """Return the factors of a product: numbers, symbols, brackets, functions, and big operators last."""
    return sorted(sp.Mul.make_args(expr), key=lambda f: (is_below(f), _rank(f), _names(f)))


def fraction(expr: sp.Expr) -> tuple[bool, list[sp.Expr], list[sp.Expr]]:
    """Return whether a product is negative, and its factors above and below the line."""
    negative, above, below = False, [], []
    for factor in factors(expr):
        if factor.is_Rational:
            if factor.p < 0:
                negative = not negative
            if abs(factor.p) != 1:
                above.append(sp.Integer(abs(factor.p)))
            if factor.q != 1:
                below.append(sp.Integer(factor.q))
        elif factor.is_Add and all(map(is_negative, factor.args)):
            negative = not negative
            above.append(-factor)
        elif is_below(factor):
            below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False))
        else:
            above.append(factor)
    return negative, above, below

"""How wide a formula is when typeset. The unit is a digit, and the numbers here are the widths of signs and gaps."""

import sympy as sp
from flint import fmpz

from symasip.algebra.special.functions import Exponent, Quadrature, Root
from symasip.algebra.special.poisson import PoissonSum
from symasip.language import order, queries
from symasip.language.latex import latex
from symasip.language.names import GREEK_NAMES
from symasip.language.prose import Written

_MINUS, _BAR, _BRACKETS = 1.5, 1, 2.5  # what a leading sign, a fraction's bar and a pair of brackets add


class OverRoots(sp.Function):
    """A sum over the roots of a polynomial, in a form whose parts can be replaced by names."""

    def _latex(self, printer: object) -> str:
        return rf"\sum_{{{latex(self.args[0])} = 0}} {latex(self.args[1])}"


def width(expr: sp.Basic) -> float:
    """Estimate the typeset width of `expr`, in digits."""
    if isinstance(expr, sp.MatrixBase):
        return 2 if queries.matrix_name(expr) else 4 + sum(2 + max(map(width, column)) for column in expr.T.tolist())
    if isinstance(expr, Written):
        return 0.8 * len(str(expr.args[0]))
    if expr.is_Rational:
        return _number_width(expr)
    if isinstance(expr, sp.Indexed | queries.RandomVariable):
        return _variable_width(expr)
    if expr.is_Symbol:
        base, _, index = expr.name.partition("_")
        return 1.25 * (1 if base in GREEK_NAMES else len(base)) + 0.8 * len(index)
    if expr.is_Add:
        return sum(width(-term if order.is_negative(term) else term) + 2.5 for term in expr.args) - 2
    if expr.is_Mul or order.is_below(expr):
        return _product_width(expr)
    if expr.is_Pow or isinstance(expr, sp.exp):
        base, exponent = expr.as_base_exp()
        brackets = 0 if base.is_Atom else _BRACKETS
        return width(base) + brackets + 0.75 * width(exponent)
    return _function_width(expr)


def _number_width(number: sp.Rational) -> float:
    total: float = max(len(str(fmpz(abs(number.p)))), len(str(fmpz(number.q))))
    if number.q != 1:
        total += _BAR
    if number.p < 0:
        total += _MINUS
    return total


def _variable_width(variable: sp.Expr) -> float:
    index = variable.indices[0] if isinstance(variable, sp.Indexed) else variable.index
    time = getattr(variable, "time", queries.STEADY)
    total = 1.8
    if index is not None:
        total += 0.7 * width(index)
    if time is not queries.STEADY:
        total += 1.6 + width(time)
    return total


def _product_width(product: sp.Expr) -> float:
    """A fraction is as wide as the longer of its two rows. Tall factors stand beside it."""
    negative, above, below = order.fraction(product)
    sign = _MINUS if negative else 0
    if not below:
        return sign + row_width(above)
    beside = [factor for factor in above if stands_beside(factor)]
    numerator = [factor for factor in above if factor not in beside]
    return sign + max(row_width(numerator), row_width(below)) + _BAR + row_width(beside)


def _brackets_around(body: sp.Expr) -> float:
    """Return the width of the brackets that a summand or an integrand needs."""
    return 3 if body.is_Add else 0


def _function_width(expr: sp.Basic) -> float:
    """Return the width of anything that is not arithmetic: cases, sums, integrals, relations and functions."""
    if isinstance(expr, sp.Piecewise):
        return 10 + max(width(case.expr) for case in expr.args) + max(width(case.cond) for case in expr.args)
    if isinstance(expr, sp.Sum | sp.Product):
        return 4 * len(expr.limits) + width(expr.function) + _brackets_around(expr.function)
    if isinstance(expr, Quadrature | queries.Integral):
        return 7 + 0.7 * max(map(width, expr.args[2:])) + width(expr.args[0]) + _brackets_around(expr.args[0])
    if isinstance(expr, PoissonSum):
        return 3 + width(expr.written_out())
    if isinstance(expr, sp.Rel):
        return 3 + width(expr.lhs) + width(expr.rhs)
    if isinstance(expr, Root):
        return 3.5 + width(expr.args[2])
    if isinstance(expr, Exponent):
        return 4.5 + sum(width(x) + 1 for x in expr.args[2])
    if isinstance(expr, queries.AtEpoch):
        return 8 + width(expr.args[1])
    if isinstance(expr, queries.Applied):
        return 3 + sum(width(x) + 1 for x in expr.args[1:])
    if isinstance(expr, sp.RootSum | OverRoots):
        polynomial, body = (expr.poly.as_expr(), expr.fun.expr) if isinstance(expr, sp.RootSum) else expr.args
        return 0.8 * width(polynomial) + 4 + width(body)
    return 3.5 + sum(width(arg) + 1 for arg in expr.args if arg is not sp.true)


def stands_beside(factor: sp.Expr) -> bool:
    """Tell whether `factor` is too tall for the numerator of a fraction."""
    return isinstance(
        factor, sp.Sum | sp.Product | sp.RootSum | OverRoots | Quadrature | queries.Integral | sp.exp | sp.Piecewise
    ) or r"\frac" in latex(factor)


def row_width(factors: list[sp.Expr]) -> float:
    return sum(width(factor) + (_BRACKETS if factor.is_Add and len(factors) > 1 else 0.1) for factor in factors)

"""One view of everything in a formula that is not arithmetic: a name and a list of operands."""

from collections.abc import Sequence

import sympy as sp
from sympy.core.symbol import Str

LOOPS = ("Sum", "Product", "RootSum", "Iterate", "Series")


class Call(sp.Expr):
    """An operation that SymPy leaves as it is written, so that it cannot undo a rewriting."""

    is_commutative = True
    is_number = False


def call(name: str, *operands: sp.Basic | int) -> sp.Expr:
    return Call(Str(name), *map(sp.sympify, operands))


def choice(condition: sp.Basic, yes: sp.Expr | int, no: sp.Expr | int) -> sp.Expr:
    if condition is sp.true or condition is sp.false:
        return sp.sympify(yes if condition else no)
    return call("Piecewise", yes, condition, no, sp.true)


def viewed(expr: sp.Basic) -> tuple[str, Sequence[sp.Basic]]:
    """Return the name of an operation, and its operands.

    A loop has its body and its variable, then its limits or, for a sum over roots, the coefficients
    from the highest down. An iteration has its start and its number of steps.
    A Piecewise has values and conditions in turn.

    >>> k, n = sp.symbols("k n")
    >>> viewed(sp.Sum(1 / k, (k, 1, n)))
    ('Sum', (1/k, k, 1, n))
    """
    if isinstance(expr, Call):
        return expr.args[0].name, expr.args[1:]
    if isinstance(expr, sp.Sum | sp.Product):
        *inner, outer = expr.limits
        body = expr.func(expr.function, *inner) if inner else expr.function
        return "Sum" if isinstance(expr, sp.Sum) else "Product", (body, *outer)
    if isinstance(expr, sp.RootSum):
        return "RootSum", (expr.fun.expr, *expr.fun.variables, *expr.poly.all_coeffs())
    if isinstance(expr, sp.Piecewise):
        return "Piecewise", [item for case in expr.args for item in case.args]
    if isinstance(expr, sp.KroneckerDelta):
        sides = sorted(expr.args[:2], key=lambda side: side.is_Number)
        return viewed(choice(call("==", *sides), 1, 0))
    if isinstance(expr, sp.Rel):
        return expr.rel_op, expr.args
    if isinstance(expr, sp.MatrixBase):
        return "Matrix", [sp.Integer(expr.cols), *expr]
    if isinstance(expr, sp.core.function.AppliedUndef):
        return f"the unspecified function {expr.name}", expr.args
    return type(expr).__name__, expr.args


def operations(formulas: Sequence[sp.Basic]) -> set[str]:
    """Return the names of the operations in `formulas`."""
    names, seen, stack = set(), set(), list(formulas)
    while stack:
        if (expr := stack.pop()).args and expr not in seen:
            seen.add(expr)
            name, operands = viewed(expr)
            names.add(name)
            stack.extend(operands)
    return names

"""Numbers, powers and elementary functions, built with guards against huge or meaningless values."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal

import sympy as sp
from flint import fmpz

from symasip.algebra.special.functions import hyp2f1
from symasip.language.parsing.syntax import Node, pointing
from symasip.language.queries import Query
from symasip.language.scope import RangeError
from symasip.runtime import limits
from symasip.runtime.errors import LimitError

_EXPONENT_LENGTH = 9  # characters after the e of a number; a longer exponent is refused unread

# name: the SymPy function, and the least and greatest number of arguments
_FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, float]] = {
    **{
        name: (getattr(sp, name), 1, 1)
        for name in ("sqrt", "exp", "sin", "cos", "Abs", "floor", "ceiling", "erf", "erfc", "asin")
    },
    **{name: (getattr(sp, name), 2, 2) for name in ("binomial", "besseli", "polylog", "expint", "KroneckerDelta")},
    "uppergamma": (lambda order, x: sp.uppergamma(order, x, evaluate=False), 2, 2),
    **{name: (lambda x, name=name: getattr(sp, name)(x).rewrite(sp.exp), 1, 1) for name in ("sinh", "cosh", "tanh")},
    "factorial": (sp.factorial, 1, 1),
    "hyp2f1": (hyp2f1, 4, 4),
    "log": (sp.log, 1, 2),
    "Min": (sp.Min, 1, math.inf),
    "Max": (sp.Max, 1, math.inf),
}


def _too_large(node: Node, what: str) -> LimitError:
    return LimitError(pointing(node.source, node.start, what))


def _check_digits(node: Node, digits: float) -> None:
    if digits > limits.NUMBER_DIGITS:
        raise _too_large(node, f"this number has more digits than the limit of {limits.NUMBER_DIGITS:,}")


def number(node: Node) -> sp.Rational:
    """Return a decimal exactly."""
    if len(node.text.lower().partition("e")[2]) > _EXPONENT_LENGTH:
        _check_digits(node, math.inf)
    sign, digits, exponent = Decimal(node.text).as_tuple()
    _check_digits(node, len(digits) + abs(int(exponent)))
    return (-1) ** sign * sp.Integer(int(fmpz("".join(map(str, digits))))) * sp.Integer(10) ** int(exponent)


def _digits(expr: sp.Expr) -> float:
    return max((math.log10(max(abs(r.p), r.q)) for r in expr.atoms(sp.Rational)), default=0)


def power(node: Node, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if isinstance(exponent, sp.MatrixBase):
        if base is not sp.E:
            raise node.error("only e can be raised to the power of a matrix")
        return call(node, "exp", [exponent])
    if base is not sp.E and exponent.is_Rational and base not in (0, 1, -1):
        inner = max((abs(p.exp) for p in base.atoms(sp.Pow) if p.exp.is_Rational), default=1)
        if abs(exponent) * inner > limits.EXPONENT:
            raise _too_large(node, f"this exponent is beyond the limit of {limits.EXPONENT:,}")
        _check_digits(node, abs(exponent) * _digits(base))
    if base == 0 and exponent.is_negative:
        raise node.error("division by zero", RangeError)
    if isinstance(base, sp.MatrixBase):
        if not exponent.is_Integer and (value := _by_eigenvalues(base, lambda root: root**exponent)) is not None:
            return value
        return _of_matrix(node, base, lambda: base**exponent)
    return base**exponent


def _by_eigenvalues(matrix: sp.MatrixBase, function: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | None:
    """Apply `function` by Sylvester's formula to a matrix of entries yet to be derived, if its eigenvalues differ.

    SymPy goes by the eigenvectors. These divide by entries that may turn out to be 0, as in a triangular R.
    """
    if not (matrix.is_square and matrix.has(Query)):
        return None
    try:
        roots = matrix.eigenvals()
    except sp.matrices.exceptions.MatrixError:
        return None
    if len(roots) < matrix.rows:
        return None
    identity, total = sp.eye(matrix.rows), sp.zeros(matrix.rows)
    for root in roots:
        factors = [(matrix - other * identity) / (root - other) for other in roots if other != root]
        total += function(root) * math.prod(factors, start=identity)
    return sp.ImmutableMatrix(total)


def _of_matrix(node: Node, matrix: sp.MatrixBase, compute: Callable[[], sp.Expr]) -> sp.Expr:
    if not matrix.is_square:
        raise node.error("this needs a square matrix")
    try:
        return sp.ImmutableMatrix(compute())
    except (ValueError, NotImplementedError, sp.matrices.exceptions.MatrixError):
        raise node.error("this function of the matrix does not exist, or has no closed form") from None


def combine(node: Node, operation: type[sp.Add] | type[sp.Mul], operands: Sequence[sp.Expr]) -> sp.Expr:
    """Add or multiply numbers or matrices."""
    if not any(isinstance(operand, sp.MatrixBase) for operand in operands):
        if operation is sp.Mul:
            _check_digits(node, sum(_digits(operand) for operand in operands if operand.is_Rational))
        return operation(*operands)
    try:
        return sum(operands[1:], operands[0]) if operation is sp.Add else math.prod(operands)
    except (TypeError, sp.ShapeError):
        raise node.error("the sizes of these matrices do not fit together") from None


def call(node: Node, name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    function, least, most = _FUNCTIONS[name]
    if not least <= len(arguments) <= most:
        noun = "arguments" if least > 1 else "argument"
        raise node.error(f"{name} takes {least} {noun}, not {len(arguments)}")
    if any(isinstance(argument, sp.MatrixBase) for argument in arguments):
        if name != "exp":
            raise node.error(f"{name} does not take a matrix")
        if (value := _by_eigenvalues(arguments[0], sp.exp)) is not None:
            return value
        return _of_matrix(node, arguments[0], arguments[0].exp)
    if name in ("factorial", "binomial") and all(argument.is_Rational for argument in arguments):
        count = min(abs(arguments[-1]), abs(arguments[0] - arguments[-1]) or abs(arguments[0]))
        _check_digits(node, count * _digits(arguments[0]))
    try:
        return function(*arguments)
    except (ValueError, TypeError):
        raise node.error(f"{name} is not defined for these arguments") from None

"""The limits of a short formula at the points where it is 0/0, as cases of exact equality."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp

from symasip.algebra.calculus.limits import limit
from symasip.algebra.program import Program, symbols_in
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.rational.fractions import TooLargeError, generators_of
from symasip.language.names import natural_key
from symasip.numeric.exporting.calls import call, operations
from symasip.runtime.errors import NotApplicableError, SymasipError
from symasip.solvers.derivation import Derivation

_PARTS = 12
_SIZE = 400
_DENOMINATORS = 6  # those of four rates that may coincide
_CASES = 14
_POLE_ORDER = 6
_SMOOTH = {"Add", "Mul", "Pow", "exp", "log", "sin", "cos"}

Point = tuple[sp.Symbol, sp.Expr]  # where the symbol equals the formula


@dataclass(frozen=True)
class Case:
    points: tuple[Point, ...]  # all of which hold
    value: sp.Expr

    @property
    def condition(self) -> sp.Expr:
        equations = [call("==", *point) for point in self.points]
        return call("And", *equations) if len(equations) > 1 else equations[0]


def zero_of(denominator: sp.Expr) -> Point | None:
    """Return a simple equation at which `denominator` vanishes, solved for the last symbol possible.

    >>> a, b = sp.symbols("a b", positive=True)
    >>> zero_of(2 * a - b), zero_of(1 - a**b)
    ((b, 2*a), (a, 1))
    """
    symbols = sorted((s for s in symbols_in(denominator) if type(s) is sp.Symbol), key=lambda s: natural_key(s.name))
    for symbol in reversed(symbols):
        if (slope := denominator.diff(symbol)).is_Rational and slope != 0:
            return symbol, sp.expand(symbol - denominator / slope)
    for position, symbol in reversed(list(enumerate(symbols))):
        values = [sp.S.One, *symbols[:position]]
        if not symbol.is_positive:
            values.append(sp.S.Zero)
        for value in values:
            if denominator.xreplace({symbol: value}) == 0:
                return symbol, value
    return None


def cases(derivation: Derivation) -> list[Case]:
    """Return the limits that are cheap to find. A case comes before those of which it is a special case."""
    program = derivation.program
    if not 0 < len(derivation.singularities) <= _DENOMINATORS or isinstance(program.result, sp.MatrixBase):
        return []
    if len(program.parts) > _PARTS or program.size > _SIZE or size(program.whole()) > _SIZE:
        return []
    found: list[Case] = []
    for case in _cases(derivation, (), set()):
        if len(found) == _CASES:
            return []
        found.append(case)
    return sorted(found, key=lambda case: -len(case.points))


def _cases(derivation: Derivation, earlier: tuple[Point, ...], seen: set[frozenset[Point]]) -> Iterator[Case]:
    for denominator in derivation.singularities:
        if (point := zero_of(denominator)) is None or point[0].is_integer:
            continue
        points = (*((symbol, value.xreplace(dict([point]))) for symbol, value in earlier), point)
        if frozenset(points) not in seen:
            seen.add(frozenset(points))
            with suppress(SymasipError, TooLargeError, ZeroDivisionError):
                value = _limit(derivation.program.whole(), *point)
                yield Case(points, value)
                yield from _cases(replace(derivation, program=Program(value)), points, seen)


def _limit(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Put Taylor polynomials for the functions of `variable`, which leaves the limit of a rational function."""
    functions = [g for g in generators_of([formula]) if g != variable and g.has(variable)]
    if not operations(functions) <= _SMOOTH or (degree := pole_order(formula, variable, point) + 1) > _POLE_ORDER:
        raise NotApplicableError("this limit is not a simple one")
    polynomials = {}
    for function in functions:
        slopes = [function.diff(variable, k).xreplace({variable: point}) for k in range(degree + 1)]
        if any(slope.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for slope in slopes):
            raise NotApplicableError("a function is not smooth at this point")
        polynomials[function] = sp.Add(
            *(slope * (variable - point) ** k / sp.factorial(k) for k, slope in enumerate(slopes))
        )
    rational = formula.xreplace(polynomials)
    if any(g != variable and g.has(variable) for g in generators_of([rational])):
        raise NotApplicableError("this limit is not a simple one")
    return tidy(limit(Program(rational), variable, point).whole())


def pole_order(expr: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> int:
    """Bound the order of the pole that any one term has."""
    if expr.is_Add or expr.is_Mul:
        orders = [pole_order(arg, variable, point) for arg in expr.args]
        return max(orders) if expr.is_Add else sum(orders)
    if not (expr.is_Pow and expr.exp.is_Integer and expr.has(variable)):
        return 0
    order, slope = pole_order(expr.base, variable, point), expr.base
    while expr.exp < 0 and order <= _POLE_ORDER and tidy(slope.xreplace({variable: point})) == 0:
        order, slope = order + 1, slope.diff(variable)
    return order * abs(int(expr.exp))

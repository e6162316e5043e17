"""Where a limit or a derivative differs from its formula: at an edge of an argument's range, and at a kink."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symasip.algebra.calculus.continuity import put
from symasip.algebra.calculus.limits import is_opaque_in, jumps, limit
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import TooLargeError
from symasip.algebra.signs import in_unit_interval, signs_given
from symasip.algebra.special.functions import Binding
from symasip.algebra.zeros import looks_zero
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError

Given = Sequence[sp.Basic]
Edge = dict[sp.Symbol, sp.Expr]
_EDGE_STEPS = limits.STEPS_PER_SECOND


def away_from_edges(
    body: Program, general: Program, variable: sp.Symbol, point: sp.Expr, given: Given
) -> list[sp.Basic]:
    """Return the conditions that leave out each z = 0 or 1, s = 0 or t = 0 at which `body` has another limit.

    An edge is also left out if that takes too long to find out.

    >>> mu, s = sp.Symbol("mu", positive=True), sp.Symbol("s", nonnegative=True)
    >>> away_from_edges(Program(mu / (mu + s)), Program(sp.S.Zero), mu, sp.S.Zero, [])
    [Ne(s, 0)]
    """

    def differs(edge: Edge) -> bool:
        if any(put(condition, *place) is sp.false for condition in given for place in edge.items()):
            return False
        if _is_uniform(body, variable, point, edge):
            return False
        try:
            with limits.work_limit(_EDGE_STEPS, "the limit at an edge"):
                return _has_another_limit(body, general, variable, point, edge, given)
        except (LimitError, TooLargeError):
            return True

    arguments = sorted(body.free_symbols - {variable} - point.free_symbols, key=str)
    found: list[Edge] = []
    total_mass = {s: sp.S.One if in_unit_interval(s) else sp.S.Zero for s in arguments if _has_edge(s)}
    origin = {s: sp.S.Zero for s in arguments if in_unit_interval(s) and _has_edge(s)}
    for corner in (total_mass, origin):
        found += [{symbol: edge} for symbol, edge in corner.items() if differs({symbol: edge})]
        others = {symbol: edge for symbol, edge in corner.items() if {symbol: edge} not in found}
        if len(others) > 1 and differs(others):
            found.append(others)
    return [sp.Ne(sp.Add(*(1 - s if edge else s for s, edge in case.items())), 0) for case in found]


def _has_edge(symbol: sp.Expr) -> bool:
    is_time = symbol.is_nonnegative and not symbol.is_positive and not symbol.is_integer
    return type(symbol) is sp.Symbol and bool(is_time or in_unit_interval(symbol))


def _is_uniform(body: Program, variable: sp.Symbol, point: sp.Expr, edge: Edge) -> bool:
    """Tell whether no denominator tends to 0 at the `edge`, or for an infinite `point` loses its highest power."""
    if jumps(body) or (point.is_infinite and is_opaque_in(body, variable)):
        return False
    for base in {p.base for formula in body.formulas for p in formula.atoms(sp.Pow) if not p.exp.is_positive}:
        if variable not in (below := Program.needed(base, body.parts)).free_symbols:
            continue
        if point.is_infinite:
            if below.parts or (polynomial := base.as_poly(variable)) is None:
                return False
            there = Program(polynomial.LC()).substituted(edge)
        else:
            there = below.substituted({variable: point, **edge})
        if any(formula.has(sp.nan, sp.zoo) for formula in there.formulas) or looks_zero(there):
            return False
    return True


def _has_another_limit(
    body: Program, general: Program, variable: sp.Symbol, point: sp.Expr, edge: Edge, given: Given
) -> bool:
    try:
        for symbol, value in edge.items():  # either formula may be 0/0 there
            body, general = (limit(program, symbol, value, given) for program in (body, general))
    except (NotApplicableError, UndefinedError, ZeroDivisionError):
        return False
    try:
        return not looks_zero(Program(limit(body, variable, point, given).whole() - general.whole()))
    except NotApplicableError:
        return False
    except (UndefinedError, ZeroDivisionError):
        return True


def away_from_jumps(program: Program, variable: sp.Symbol, point: sp.Expr, given: Given) -> Iterator[sp.Basic]:
    """Yield the conditions, on the symbols that are left, under which `program` does not jump at `point`.

    >>> x, y = sp.symbols("x y", positive=True)
    >>> list(away_from_jumps(Program(sp.sign(x - y)), x, sp.S.One, []))
    [Ne(1 - y, 0)]
    """
    if point.is_finite is False:
        return
    for switch in jumps(program):
        switch = Program.needed(switch, program.parts).whole()
        if switch.has(variable) and switch.free_symbols <= program.free_symbols:
            there = put(switch, variable, point)
            if not there.has(sp.nan, sp.zoo) and (there := tidy(there)).free_symbols and 0 in signs_given(there, given):
                yield sp.Ne(there.as_numer_denom()[0], 0)


def beside_jumps(program: Program, given: Given) -> Program:
    """Give its value to each step and spike whose jump lies outside what is `given`.

    >>> x = sp.Symbol("x", positive=True)
    >>> [beside_jumps(Program(sp.sign(x - 1)), [given]).result for given in (x > 1, x >= 1)]
    [1, sign(x - 1)]
    """
    values = {}
    bound = {i for formula in program.formulas for big in formula.atoms(sp.Sum, sp.Product) for i in big.variables}
    for step in {s for formula in program.formulas for s in formula.atoms(sp.sign, sp.Heaviside, sp.DiracDelta)}:
        switch = Program.needed(step.args[0], program.parts).whole()
        if not switch.has(Ball, Binding, *bound) and (signs := signs_given(switch, given)) in ({1}, {-1}):
            values[step] = step.func(*signs, *step.args[1:])
    return program.map(lambda formula: formula.xreplace(values)) if values else program

"""Values of the parameters that neither a derived formula nor random values speak for.

A model may have a second regime, as a leak below the drift is. A limit may jump where two rates meet.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from symasip.algebra.rational.fractions import sympy_rational
from symasip.language import queries
from symasip.language.printing import plain
from symasip.runtime.errors import NotApplicableError
from symasip.verification.ranges import stated
from symasip.verification.ranges.points import allows, is_satisfiable, points
from symasip.verification.stating import Case
from symasip.verification.verdicts import Statement

_IN_OTHER_REGIME = 3  # points
_MOST_DRAWN = 200  # points, to find those


class Exceptional(NamedTuple):
    values: dict[str, sp.Expr]
    is_stated: bool = False  # whether the claim's range takes them in outright, as a <= b does a = b


def values_of(case: Case, statement: Statement) -> Iterator[Exceptional]:
    """Yield the values at which a claim that holds in general is to be judged again."""
    sides = sp.Tuple(*statement.sides)
    if sides.has(queries.Query):
        yield from _in_other_regime(case, statement)
    if not sides.has(queries.Limit):
        return
    varied = {str(operation.args[1]) for operation in sides.atoms(queries.Calculus)}
    for bound in statement.conditions:
        if isinstance(bound, sp.Le | sp.Ge) and varied.isdisjoint(map(str, bound.free_symbols)):
            edge = sp.Eq(*map(stated.plainly, bound.args))
            if solutions := stated.solutions(edge, case.symbols, case.whole):
                name, value = next(iter(solutions.items()))
                yield Exceptional({name: value}, is_stated=True)
    if names := [name for name, symbol in case.symbols.items() if symbol.is_positive and name not in varied]:
        yield Exceptional(dict.fromkeys(sorted(names), sp.S.One))


def _in_other_regime(case: Case, statement: Statement) -> Iterator[Exceptional]:
    model = case.setting.model
    if not (symbols := model.regime.free_symbols):
        return
    conditions = [~model.regime, *statement.conditions, *model.conditions()]
    conditions = [condition for condition in conditions if condition.free_symbols <= set(model.parameters)]
    drawn = itertools.islice(points(model.parameters, (), conditions), _MOST_DRAWN)
    inside = (point for point, _ in drawn if allows(conditions, point))
    for point in itertools.islice(inside, _IN_OTHER_REGIME):
        yield Exceptional({str(symbol): sympy_rational(point[symbol]) for symbol in sorted(symbols, key=str)})


def all_of_other_regime(case: Case, statement: Statement) -> list[dict[str, sp.Expr]]:
    """Return formulas for a parameter that cover the other regime and its edge, if the claim reaches them."""
    model = case.setting.model
    if not (model.regime.free_symbols and sp.Tuple(*statement.sides).has(queries.Query)):
        return []
    gap, surplus = sp.Symbol("drift_less_leak", positive=True), model.regime.gts - model.regime.lts
    found = []
    for part, distance in ((surplus < 0, gap), (sp.Eq(surplus, 0), 0)):
        if not is_satisfiable([part, *statement.conditions, *model.conditions()]):
            continue
        linear = [name for name in sp.ordered(surplus.free_symbols) if not surplus.diff(name).has(name)]
        ways = [{str(name): -(surplus.subs(name, 0) + distance) / surplus.diff(name)} for name in linear]
        if not ways:
            raise NotApplicableError(f"the claim could be judged only where {plain(model.regime)}")
        found.append(max(ways, key=lambda way: all(value.is_positive for value in way.values())))
    return found

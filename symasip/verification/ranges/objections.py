"""Why a claim does not hold on its range, although no link of it breaks.

The conditions that are `given` are those of the claim and the model. Those that are `derived` are the ones that the
formulas need, such as that for stability. A claim is judged where both hold, and so says nothing of the rest. That
is fair unless its author has stated a range that takes in some of the rest.
"""

import itertools
from collections.abc import Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from symasip.algebra.signs import signs_given
from symasip.language import queries
from symasip.language.printing import plain
from symasip.solvers.reduction import Reduction
from symasip.verification.ranges.points import is_satisfiable
from symasip.verification.ranges.stated import INEQUALITIES
from symasip.verification.verdicts import Statement

_NOWHERE = "no point was found at which the conditions hold and both sides are defined"


def objection(statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]) -> str:
    """Return the reason if the claim's range is empty, or too wide."""
    stated = [condition for condition in given if isinstance(condition, INEQUALITIES)]
    if (statement.conditions or len(stated) > 1) and not is_satisfiable([*given, *derived]):
        return _NOWHERE
    for too_wide in (_bounds_on_same_names, _weaker_bounds, _crossing_bounds, _ranges_of_arguments):
        if found := next(too_wide(statement, given, derived, parameters), None):
            shown, needed = found
            return f"the claim's range {shown} goes beyond {plain(needed)}, which the formulas need"
    return ""


# Each of the next four yields a part of the claim's range, as text, with the derived condition that it goes beyond.


def _bounds_on_same_names(
    statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]
) -> Iterator[tuple[str, sp.Basic]]:
    """Find a bound such as a <= b, where a < b is needed."""
    for needed, bound in itertools.product(derived, statement.conditions):
        if not (isinstance(needed, INEQUALITIES) and isinstance(bound, (*INEQUALITIES, sp.Ne))):
            continue
        if needed.free_symbols != bound.free_symbols or is_implied(bound, []):
            continue
        # An inequality may need a bound such as rho > 1/2, whose other end is then the natural one.
        covers_the_rest = set(statement.relations) == {"="} and is_implied(bound, [needed.negated])
        if isinstance(bound, sp.Ne) and not is_implied(bound, [needed]):  # it leaves out values that matter
            continue
        if (covers_the_rest or is_implied(bound, [needed])) and _goes_beyond(given, needed):
            yield plain(bound), needed


def _weaker_bounds(
    statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]
) -> Iterator[tuple[str, sp.Basic]]:
    """Find bounds such as a < b + c, where a < b is needed."""
    own_ranges = _on_one_name([*given, *derived])
    for needed in derived:
        if not isinstance(needed, INEQUALITIES):
            continue
        weaker = [bound for bound in statement.conditions if _is_weaker(bound, needed, own_ranges, parameters)]
        is_meant = weaker and needed.free_symbols <= sp.Tuple(*weaker).free_symbols
        if is_meant and _goes_beyond([*given, *own_ranges], needed):
            yield " and ".join(map(plain, weaker)), needed


def _crossing_bounds(
    statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]
) -> Iterator[tuple[str, sp.Basic]]:
    """Find a bound such as a < d, where a*d < 1 is needed."""
    if set(statement.relations) != {"="}:  # an inequality may need a bound such as rho_1 < rho_2
        return
    known = [*(condition for condition in given if condition not in statement.conditions), *derived]
    in_range = [*given, *_on_one_name([*given, *derived])]
    reals = {symbol for symbol in sp.Tuple(*statement.sides).free_symbols - parameters if not symbol.is_integer}
    for needed, bound in itertools.product(derived, statement.conditions):
        if _cuts_across(bound, needed, known, parameters, reals) and _goes_beyond(in_range, needed):
            yield plain(bound), needed


def _ranges_of_arguments(
    statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]
) -> Iterator[tuple[str, sp.Basic]]:
    """Find a range such as s > 0, where a transform exists only for s < b - a."""
    on_parameters = [condition for condition in derived if condition.free_symbols <= parameters]
    for needed in derived:
        arguments = {str(s) for s in needed.free_symbols - parameters if not s.is_integer} & statement.bounded
        if not arguments or not isinstance(needed, INEQUALITIES) or leaves_out_zero(needed):
            continue
        if _goes_beyond([*given, *on_parameters], needed):
            yield f"of {min(arguments)}", needed


def _on_one_name(conditions: list[sp.Basic]) -> list[sp.Basic]:
    return [condition for condition in conditions if len(condition.free_symbols) == 1]


def _is_weaker(bound: sp.Basic, needed: sp.Basic, ranges: list[sp.Basic], parameters: set[sp.Symbol]) -> bool:
    """Tell whether `bound` compares parameters and may be meant for `needed`, as a < b + c may be for a < b."""
    if not (isinstance(bound, INEQUALITIES) and len(bound.free_symbols) > 1 and bound.free_symbols <= parameters):
        return False
    return is_satisfiable([*ranges, bound.negated]) and not is_satisfiable([*ranges, needed, bound.negated])


def _cuts_across(
    bound: sp.Basic, needed: sp.Basic, known: list[sp.Basic], parameters: set[sp.Symbol], reals: set[sp.Symbol]
) -> bool:
    """Tell whether `bound` names all parameters of `needed` and shuts out some values that break it.

    Then it may be meant for `needed`, as a < d may be for a*d < 1. It is not if it repeats another `known` condition,
    or is the range of one of the claim's other `reals`, as s > a - b is. A count, as in a < n*b, is none of those.
    """
    if not (isinstance(bound, INEQUALITIES) and isinstance(needed, INEQUALITIES)):
        return False
    if not needed.free_symbols <= bound.free_symbols & parameters or bound.free_symbols & reals:
        return False
    others = [condition for condition in known if is_satisfiable([condition, needed.negated])]
    return is_satisfiable([*others, needed.negated, sp.Lt(bound.gts, bound.lts)])


def leaves_out_zero(needed: sp.Basic) -> bool:
    return isinstance(needed, sp.Gt | sp.Lt) and needed.gts.is_Symbol and needed.lts == 0


def _goes_beyond(given: list[sp.Basic], needed: sp.Basic) -> bool:
    """Tell whether some point meets the `given` conditions, and not the inequality that is `needed`."""
    if is_satisfiable([*given, sp.Lt(needed.gts, needed.lts)]):
        return True
    return needed.rel_op in "<>" and is_satisfiable([*given, sp.Eq(needed.gts, needed.lts)])


def is_implied(condition: sp.Basic, given: list[sp.Basic]) -> bool:
    if isinstance(condition, sp.Ne) and 0 not in signs_given(condition.lhs - condition.rhs, given):
        return True
    if not isinstance(condition, sp.Lt | sp.Gt | sp.Le | sp.Ge):
        return condition in given
    return signs_given(condition.gts - condition.lts, given) <= ({1} if condition.rel_op in "<>" else {0, 1})


def pole_of_passage(
    statement: Statement, reduction: Reduction, conditions: list[sp.Basic], unbounded: bool
) -> sp.Expr | None:
    """Return a divisor of a moment of a passage that can be 0: without drift, a passage ends but has no mean.

    It matters to a comparison with infinity, and to a claim with a bound such as a <= b and no such divisor itself.
    """
    has_edge = any(isinstance(c, sp.Le | sp.Ge) for c in statement.conditions) and not _bounds_one_mean(statement)
    sides = sp.Tuple(*statement.sides)
    means = sides.atoms(queries.Moment, queries.Derivative, queries.Limit) - sides.atoms(queries.Probability)
    moments = [mean for mean in sp.ordered(means) if mean.has(queries.Passing)]
    if not (moments and (unbounded or (has_edge and vanishing_divisor(statement, conditions) is None))):
        return None
    formulas = [reduction.program(mean).whole() for mean in moments if mean.free_symbols <= sides.free_symbols]
    return next((divisor for divisor in _divisors(sp.Tuple(*formulas)) if can_vanish(divisor, conditions)), None)


def _bounds_one_mean(statement: Statement) -> bool:
    """Tell whether the claim is an inequality on one mean of a passage, which keeps its sense if that is infinite."""
    passages = [side for side in statement.sides if side.has(queries.Passing)]
    return "=" not in statement.relations and len(passages) == 1 and isinstance(passages[0], queries.Moment)


def vanishing_divisor(statement: Statement, conditions: list[sp.Basic]) -> sp.Expr | None:
    """Return a divisor in the claim that is 0 somewhere in the range that the claim states for one of its names."""
    sides = sp.Tuple(*statement.sides)
    for divisor in _divisors(sides):
        names = divisor.free_symbols
        if statement.bounded.isdisjoint(map(str, names)) or not names <= sides.free_symbols:
            continue
        if divisor.has(queries.Query, queries.RandomVariable, sp.Indexed, sp.Sum, sp.Product, AppliedUndef):
            continue
        if can_vanish(divisor, conditions):
            return divisor
    return None


def _divisors(formula: sp.Basic) -> list[sp.Expr]:
    return sorted({power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}, key=sp.default_sort_key)


def can_vanish(divisor: sp.Expr, conditions: list[sp.Basic]) -> bool:
    return 0 in signs_given(divisor, conditions) and is_satisfiable([*conditions, sp.Eq(divisor, 0)])

"""Whether the rules are slow enough that the chain cannot rise beyond all bounds in a finite time."""

import sympy as sp

from symasip.dynamics.drift.ranges import growth_of, range_of
from symasip.dynamics.transitions import name_of
from symasip.models.rules import Rules
from symasip.solvers.chains.truncation.beyond import all_ranges, unbounded


def explosive_rule(rules: Rules) -> str | None:
    """Name a rule that may raise the size faster than in proportion to it. Without one, the chain cannot explode.

    Variables that are shown to stay finite then count as constants for the others, as in a cascade of reactions.
    """
    left = list(unbounded(rules))
    finite: list[sp.Expr] = []
    while left and not rules.discrete:
        groups = [left, *([variable] for variable in left)]
        if not (group := next((group for group in groups if not _too_fast(rules, group, finite)), None)):
            return _too_fast(rules, left, finite)
        left, finite = [variable for variable in left if variable not in group], [*finite, *group]
    return None


def _too_fast(rules: Rules, group: list[sp.Expr], finite: list[sp.Expr]) -> str | None:
    """Name a rule that may raise the sum of `group` faster than in proportion to it.

    Nor may the proportion grow faster than the `finite` variables, or the means could be infinite at once.
    """
    lows, ranges = unbounded(rules), all_ranges(rules)
    for rule in rules.rules:
        jump = sp.Add(*(value - variable for variable, value in rule.update if variable in group))
        if range_of(jump, ranges).b <= 0:
            continue
        rise = sp.Mul(rule.rate, sp.Max(jump, 0), evaluate=False)
        own = growth_of(rise, ranges, {variable: lows[variable] for variable in group}, finite)
        whole = growth_of(rise, ranges, lows)
        if not own or not whole or own.degree > 1 or (own.degree == 1 and whole.degree > 2):
            return name_of(rule)
    return None

"""The part of a chain that counts for a query: the values that can be reached, and the variables that matter."""

import functools
from dataclasses import replace

import sympy as sp

from symasip.dynamics.state_orders import needed_for
from symasip.dynamics.transitions import NEAR_STATES, mover_of
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule, Rules

Ranges = dict[sp.Expr, tuple[int, int]]
_WIDEST = 30  # values; an unbounded variable with more near the start is left unbounded


def kept_ranges(rules: Rules) -> Ranges:
    """Return ranges that are never left, for the variables that are constant, or unbounded in name only.

    The states near the start suggest the ranges. Those are kept that no rule can leave while the others hold.
    """
    rows, _ = mover_of(rules).reachable(NEAR_STATES)
    seen = {*rows, *(target for row in rows.values() for target in row)}
    ranges: Ranges = {}
    for variable, (_, bound), values in zip(rules.variables, rules.limits, zip(*seen, strict=True), strict=True):
        if max(values) - min(values) <= (_WIDEST if bound is None else 0):
            ranges[variable] = min(values), max(values)
    while broken := {v for rule in rules.rules for v, _ in rule.update if _may_leave(rules, rule, v, ranges)}:
        ranges = {variable: span for variable, span in ranges.items() if variable not in broken}
    return ranges


def _may_leave(rules: Rules, rule: Rule, variable: sp.Expr, ranges: Ranges) -> bool:
    if variable not in ranges:
        return False
    point, formula = _constants(ranges), dict(rule.update)[variable]
    for other, (lowest, _) in zip(rules.variables, rules.limits, strict=True):
        point.setdefault(other, lowest + sp.Dummy(integer=True, nonnegative=True))
    low, high = ranges[variable]
    for value in range(high, low - 1, -1):
        point[variable] = sp.Integer(value)
        try:
            if _can_fire(rule, point) and not ((after := formula.xreplace(point)).is_Integer and low <= after <= high):
                return True
        except (TypeError, ValueError):  # a comparison with a quotient by zero
            return True
    return False


def _can_fire(rule: Rule, point: dict[sp.Expr, sp.Expr]) -> bool:
    return rule.guard.xreplace(point) is not sp.false and rule.rate.xreplace(point) != 0


def _constants(ranges: Ranges) -> dict[sp.Expr, sp.Expr]:
    return {variable: sp.Integer(low) for variable, (low, high) in ranges.items() if low == high}


@functools.lru_cache(maxsize=4)
def reachable_part(rules: Rules) -> Rules:
    """Return the same chain with the bounds that it keeps to, and with its constants put into the rules."""
    if len(rules.variables) == 1 or not (ranges := kept_ranges(rules)):
        return rules
    constants, live = _constants(ranges), []
    for rule in rules.rules:
        if _can_fire(rule, constants):
            update = tuple((v, value.xreplace(constants)) for v, value in rule.update if v not in constants)
            live.append(Rule(rule.event, rule.rate.xreplace(constants), update, rule.guard.xreplace(constants)))
    bounds = tuple(ranges.get(variable, span) for variable, span in zip(rules.variables, rules.limits, strict=True))
    return replace(rules, rules=tuple(live), bounds=bounds)


def _involved(rule: Rule) -> set[sp.Expr]:
    return sp.Tuple(rule.guard, rule.rate, *rule.update).atoms(RandomVariable)


def _is_counter(rules: Rules, variable: sp.Expr) -> bool:
    """Tell whether no rule lowers `variable`."""
    ranges = zip(rules.variables, rules.limits, strict=True)
    anywhere = {other: lowest + sp.Dummy(nonnegative=True) for other, (lowest, _) in ranges}
    changes = (dict(rule.update).get(variable, variable) - variable for rule in rules.rules if _can_fire(rule, {}))
    return all(change.xreplace(anywhere).is_nonnegative for change in changes)


@functools.lru_cache(maxsize=16)
def relevant_part(rules: Rules, asked: frozenset[sp.Expr], steady: bool) -> Rules:
    """Return the smallest chain within `rules` that has the variables `asked`.

    For a `steady` state it also keeps each unbounded variable that they drive: a network is stable only as a whole.
    A counter is not meant to be stable, and is left out.
    """
    if asked >= set(rules.variables):
        return rules
    unbounded = {v for v, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None}
    queues = {variable for variable in unbounded if not _is_counter(rules, variable)}
    part, live = needed_for(rules, asked), [rule for rule in rules.rules if _can_fire(rule, {})]
    while steady:
        kept = set(part.variables)
        driven = {v for rule in live if _involved(rule) & kept for v, _ in rule.update} & queues
        if driven <= kept:
            break
        part = needed_for(rules, kept | driven)
    return rules if part.variables == rules.variables else part

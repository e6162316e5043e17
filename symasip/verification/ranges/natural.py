"""The natural range of a count that stands beside a variable with a declared range."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symasip.language.queries import RandomVariable
from symasip.verification.ranges.stated import INEQUALITIES, plainly

Ranges = Mapping[str, tuple[sp.Expr, sp.Expr]]


class End(NamedTuple):
    """A condition, in plain symbols, that keeps the count `name` on one `side` within the `limit` of a variable."""

    name: str
    side: str  # "lower" or "upper"
    limit: sp.Expr
    condition: sp.Basic


def natural_ends(sides: Sequence[sp.Basic], ranges: Ranges, counts: set[sp.Symbol]) -> list[End]:
    """Return the conditions under which each n and n + 1 in an event such as N = n + 1 is a value of N."""
    ends = []
    for variable, value, is_equation in comparisons(sides, ranges):
        free = value.free_symbols
        if any(symbol.is_integer and symbol not in counts for symbol in free):
            continue  # the index of a sum has limits of its own
        low, high = ranges[variable.name]
        for count in sorted(free & counts, key=str):
            if not (slope := value.diff(count)).is_Integer:
                continue
            kept = [(value, is_equation)]
            if (value - count).is_number:
                kept.append((count, True))
            for amount, needs_lower in kept:
                from_below, from_above = ("lower", "upper") if slope > 0 else ("upper", "lower")
                if needs_lower:
                    ends.append(End(count.name, from_below, low, plainly(low) <= plainly(amount)))
                if high is not sp.oo:
                    ends.append(End(count.name, from_above, high, plainly(amount) <= plainly(high)))
    return list(dict.fromkeys(ends))


def comparisons(sides: Sequence[sp.Basic], ranges: Ranges) -> Iterator[tuple[RandomVariable, sp.Expr, bool]]:
    """Yield each variable that an event compares with a value, the value, and whether the two are to be equal."""
    for relation in sorted(sp.Tuple(*sides).atoms(sp.Rel), key=sp.default_sort_key):
        rest, moving = (relation.lhs - relation.rhs).as_independent(RandomVariable, as_Add=True)
        sign, variable = moving.as_coeff_Mul()
        if isinstance(variable, RandomVariable) and variable.name in ranges and abs(sign) == 1:
            yield variable, -sign * rest, isinstance(relation, sp.Eq)


def is_overruled(end: End, stated: Sequence[sp.Basic]) -> bool:
    """Tell whether the claim sets this end itself, as n <= K + 1 does, or is about what lies beyond it, as n > K is."""
    count, limit = sp.Symbol(end.name), plainly(end.limit)
    outwards = 1 if end.side == "upper" else -1
    for condition in stated:
        if isinstance(condition, sp.Eq | sp.Or) and condition.free_symbols - limit.free_symbols == {count}:
            return True
        if not isinstance(condition, INEQUALITIES):
            continue
        margin = condition.gts - condition.lts
        if not (slope := margin.diff(count)).is_Rational or slope == 0:
            continue
        gap = sp.expand(outwards * (count - margin / slope - limit))  # how far out the stated bound lies
        gap = gap.xreplace({symbol: sp.Dummy(positive=True) for symbol in gap.free_symbols})
        is_strict = isinstance(condition, sp.Lt | sp.Gt)
        if slope * outwards < 0:
            if margin.free_symbols == {count} or gap.is_number or gap.is_positive or gap.is_negative:
                return True
        elif gap.is_positive or (gap == 0 and (is_strict or limit.free_symbols)):
            return True
    return False

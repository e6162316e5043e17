"""The range that a claim states for a name, beside the one that the name has by its role.

The conditions come in plain symbols, so that none of them has been simplified by what a role implies. `symbols` gives
the symbol of each name with its natural range.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.certified import balls
from symasip.algebra.signs import in_unit_interval, possible_signs, signs_given

Symbols = Mapping[str, sp.Symbol]
INEQUALITIES = (sp.Lt, sp.Le, sp.Gt, sp.Ge)
_TINY = sp.Rational(1, 10**30)
_SHORT = 12
_ROUNDS = 4  # of handing bounds on from name to name


def renamed(formula: sp.Basic, symbols: Symbols) -> sp.Basic:
    """Put in `symbols`, by name."""
    return formula.xreplace({s: symbols[s.name] for s in formula.atoms(sp.Symbol) if s.name in symbols})


def plainly(formula: sp.Basic) -> sp.Basic:
    """Return `formula` in symbols of which nothing is assumed."""
    return formula.xreplace({s: sp.Symbol(s.name) for s in formula.free_symbols if type(s) is sp.Symbol})


def solutions(condition: sp.Basic, symbols: Symbols, whole: Iterable[str]) -> dict[str, sp.Expr]:
    """Return the value of each name for which an equation can be solved, the best choice first."""
    if not isinstance(condition, sp.Eq) or condition.has(sp.Indexed):  # mu_k waits for the value of k
        return {}
    whole = set(whole)
    difference = sp.together(condition.lhs - condition.rhs).as_numer_denom()[0]
    alone = [side for side in condition.args if side.is_Symbol]
    integers = {name: sp.Symbol(name, integer=True, nonnegative=True) for name in whole}
    found, may_be_negative = {}, {}
    for symbol in (*alone, *sorted(difference.free_symbols, key=str)):
        if type(symbol) is not sp.Symbol or (slope := difference.diff(symbol)).has(symbol):
            continue
        if 0 in possible_signs(renamed(slope, symbols)):
            continue
        value = sp.expand(-difference.xreplace({symbol: sp.S.Zero}) / slope)
        if symbol.name not in whole or value.is_number or renamed(value, integers).is_nonnegative:
            if symbol.name not in whole or value.is_number or renamed(value, integers).is_integer:
                found[symbol.name] = renamed(value, symbols)
        elif renamed(value, integers).is_integer:
            may_be_negative[symbol.name] = renamed(value, symbols)
    return found | may_be_negative


def members(condition: sp.Basic, symbols: Symbols, whole: Iterable[str]) -> tuple[str, list[sp.Expr]] | None:
    """Return a name and all its values, if `condition` says that it is one of a few."""
    if not isinstance(condition, sp.Or):
        return None
    cases = [solutions(case, symbols, whole) for case in condition.args]
    for name in cases[0]:
        if all(name in case for case in cases):
            return name, sorted((case[name] for case in cases), key=sp.default_sort_key)
    return None


def is_empty(conditions: Sequence[sp.Basic]) -> bool:
    """Tell whether one of these conditions, in symbols with their natural ranges, provably excludes the others."""
    for condition in conditions:
        if isinstance(condition, INEQUALITIES):
            signs = signs_given(condition.lhs - condition.rhs, [other for other in conditions if other != condition])
            if not any(balls.satisfies(condition.rel_op, sign) for sign in signs):
                return True
    return False


def is_natural(value: sp.Expr, symbol: sp.Symbol) -> bool:
    """Tell whether `value` surely lies in the range that `symbol` has by its role."""
    if symbol.is_integer and not value.is_integer:
        return False
    if in_unit_interval(symbol) and -1 in possible_signs(1 - value):
        return False
    return possible_signs(value) <= ({1} if symbol.is_positive else {0, 1})


@dataclass(frozen=True)
class Excess:
    """Values of a real name that its stated range has, and its natural range has not."""

    name: str
    values: tuple[sp.Rational, ...]  # the simplest first
    is_open: bool  # whether they are in the range only because the claim gives no upper end


def excess(symbol: sp.Symbol, stated: Sequence[sp.Basic], symbols: Symbols) -> Excess:
    """Compare the stated range of a real name with its natural one.

    An end that the claim leaves open is the natural one, unless that would leave next to nothing of the range.
    """
    x = sp.Symbol(symbol.name)
    own = [condition for condition in stated if condition.has(x) and not isinstance(condition, sp.Ne)]
    if not own:
        return Excess(x.name, (), False)
    others = {name: other for name, other in symbols.items() if name != x.name}
    sides = set().union(*(_bounded_sides(condition, x, symbols) for condition in own))

    def allows(value: sp.Rational) -> bool:
        return all(_may_hold(condition, x, value, others) for condition in own)

    has_lower = "lower" in sides or not allows(_TINY)
    has_upper = "upper" in sides or not allows(1 - _TINY)
    values = []
    for value in _trial_values(own, x):
        is_below = value < 0 or (value == 0 and symbol.is_positive)
        is_above = value > 1 and in_unit_interval(symbol)
        if ((is_below and has_lower) or (is_above and (has_lower or has_upper))) and allows(value):
            values.append(value)
    return Excess(x.name, tuple(values), not has_upper and all(value > 1 for value in values))


def _bounded_sides(condition: sp.Basic, x: sp.Symbol, symbols: Symbols) -> set[str]:
    if isinstance(condition, INEQUALITIES) and (margin := condition.gts - condition.lts).is_rational_function(x):
        signs = possible_signs(renamed(margin.diff(x), {**symbols, x.name: sp.Symbol(x.name, real=True)}))
        if -1 not in signs:
            return {"lower"}
        if 1 not in signs:
            return {"upper"}
    return {"lower", "upper"}


def _may_hold(condition: sp.Basic, x: sp.Symbol, value: sp.Rational, others: Symbols) -> bool:
    try:
        there = condition.xreplace({x: value})
        if there.has(sp.zoo, sp.nan):
            return False
        if isinstance(there, INEQUALITIES):
            signs = possible_signs(renamed(there.lhs - there.rhs, others))
            return any(balls.satisfies(there.rel_op, sign) for sign in signs)
        return renamed(there, others) is not sp.false
    except TypeError:  # a side is infinite or not real
        return False


def _trial_values(conditions: Sequence[sp.Basic], x: sp.Symbol) -> list[sp.Rational]:
    """Return the points at which the conditions may turn, and points between and beyond them."""
    turns = {sp.S.Zero, sp.S.One}
    for condition in conditions:
        turns |= {sign * c for c in condition.atoms(sp.Rational) for sign in (1, -1)}
        for relation in condition.atoms(sp.Rel):
            turns.update(real_roots(relation.lhs - relation.rhs, x))
    ordered = sorted(turns)
    between = [(a + b) / 2 for a, b in itertools.pairwise(ordered)]
    near = [ordered[0] - 1, ordered[-1] + 1, -sp.Rational(1, 10), sp.Rational(11, 10), -_TINY, 1 + _TINY]
    return sorted({*ordered, *between, *near}, key=lambda value: (abs(value.p) + value.q, value))


def real_roots(formula: sp.Expr, x: sp.Symbol) -> list[sp.Rational]:
    """Return the real roots of a polynomial with rational coefficients, nearly; and none of any other formula."""
    polynomial = formula.as_poly(x) if formula.free_symbols == {x} else None
    if polynomial is None or polynomial.degree() < 1 or not (polynomial.domain.is_ZZ or polynomial.domain.is_QQ):
        return []
    if polynomial.degree() == 1:
        return [-polynomial.TC() / polynomial.LC()]
    return [(low + high) / 2 for (low, high), _ in polynomial.intervals(eps=sp.Rational(1, 10**9))]


def without_bars(stated: Iterable[sp.Basic], counts: Iterable[str]) -> Iterator[sp.Basic]:
    """Yield the conditions, with -K <= n and n <= K in place of |n| <= K for each of the `counts`.

    The count may be shifted or scaled, as in |n - 1| <= K.
    """
    symbols = set(map(sp.Symbol, counts))
    for condition in stated:
        factor, bars = (condition.lts if isinstance(condition, INEQUALITIES) else sp.S.One).as_coeff_Mul()
        names = bars.free_symbols if isinstance(bars, sp.Abs) and factor > 0 else set()
        if len(names) == 1 and names <= symbols and (slope := bars.args[0].diff(*names)).is_Rational and slope:
            (count,), below = names, sp.Le if "=" in condition.rel_op else sp.Lt
            centre, radius = -bars.args[0].subs(count, 0) / slope, condition.gts / abs(factor * slope)
            yield from (below(centre - radius, count), below(count, centre + radius))
        else:
            yield condition


def mirrored_counts(name: str, low: int, stated: Sequence[sp.Basic], symbols: Symbols) -> list[sp.Rational]:
    """Return some whole values below `low` that a condition such as |n| > 1, which is blind to the sign, lets in."""
    x = sp.Symbol(name)
    own = [condition for condition in stated if condition.has(x)]
    if not any(isinstance(c, INEQUALITIES) and c.xreplace({x: -x}) == c for c in own):
        return []
    others = {key: symbol for key, symbol in symbols.items() if key != name}
    values = (value for value in _trial_values(own, x) if value.is_Integer and value < min(low, 0))
    return [value for value in values if all(_may_hold(condition, x, value, others) for condition in own)]


def stated_floors(stated: Iterable[sp.Basic]) -> dict[str, int]:
    """Return the least whole value of each name that has a number as its lower bound."""
    floors: dict[str, int] = {}
    for name, bound, is_strict in _lower_bounds(stated):
        if bound.is_Rational:
            least = int(math.floor(bound) + 1 if is_strict else math.ceil(bound))
            floors[name] = max(least, floors.get(name, least))
    return floors


def signed_names(stated: Iterable[sp.Basic]) -> set[str]:
    """Return the names with a lower bound that is the negative of other names, as in n >= -K."""
    found = set()
    for condition in stated:
        if isinstance(condition, INEQUALITIES) and condition.gts.is_Symbol:
            others = {symbol: sp.Dummy(positive=True) for symbol in condition.lts.free_symbols}
            if others and condition.lts.xreplace(others).is_negative:
                found.add(condition.gts.name)
    return found


def _lower_bounds(stated: Iterable[sp.Basic]) -> Iterator[tuple[str, sp.Expr, bool]]:
    """Yield the name in each linear condition that bounds one from below, the bound, and whether it is strict."""
    for condition in stated:
        if isinstance(condition, INEQUALITIES) and len(condition.free_symbols) == 1:
            (x,), margin = condition.free_symbols, condition.gts - condition.lts
            if type(x) is sp.Symbol and margin.is_polynomial(x) and (slope := margin.diff(x)).is_Rational and slope > 0:
                yield x.name, -margin.xreplace({x: sp.S.Zero}) / slope, isinstance(condition, sp.Lt | sp.Gt)


def fractions_within(name: str, stated: Sequence[sp.Basic], symbols: Symbols) -> list[sp.Rational]:
    """Return some positive values of `name` that are not whole, and that its conditions may allow."""
    x = sp.Symbol(name)
    own = [condition for condition in stated if condition.has(x)]
    others = {key: symbol for key, symbol in symbols.items() if key != name}
    values = {sp.floor(value) + sp.S.Half for value in _trial_values(own, x)} | {*_trial_values(own, x)}
    allowed = (v for v in values if v > 0 and not v.is_Integer and all(_may_hold(c, x, v, others) for c in own))
    return sorted(allowed, key=lambda value: (value.q, value))


@dataclass(frozen=True)
class Span:
    """Whole numbers from `low` to `high`, or without end. The conditions may still exclude some of them."""

    low: int
    high: int | None = None

    @property
    def is_short(self) -> bool:
        return self.high is not None and self.high - self.low <= _SHORT

    def __contains__(self, value: int) -> bool:
        return self.low <= value and (self.high is None or value <= self.high)


def spans(lowest: Mapping[str, int], conditions: Iterable[sp.Basic]) -> dict[str, Span]:
    """Bound each whole name, given its `lowest` value. Any other name is taken as positive.

    >>> j, k = sp.symbols("j k")
    >>> spans({"j": 1, "k": 1}, [j < k, k**2 < 50])
    {'j': Span(low=1, high=6), 'k': Span(low=2, high=7)}
    """
    low = {sp.Symbol(name): sp.Integer(least) for name, least in lowest.items()}
    high = dict.fromkeys(low, sp.oo)
    inequalities = [condition for condition in conditions if isinstance(condition, INEQUALITIES)]
    for _, condition in itertools.product(range(_ROUNDS), inequalities):
        margin, is_strict = sp.expand(condition.gts - condition.lts), isinstance(condition, sp.Lt | sp.Gt)
        for x in margin.free_symbols & low.keys():
            rest, moving = margin.as_independent(x, as_Add=True)
            slope, most = moving / x, _greatest(rest, low, high)
            if slope.is_Rational and most.is_Rational:
                end = -most / slope
                if slope > 0:
                    low[x] = max(low[x], sp.floor(end) + 1 if is_strict else sp.ceiling(end))
                else:
                    high[x] = min(high[x], sp.ceiling(end) - 1 if is_strict else sp.floor(end))
            elif (roots := real_roots(margin, x)) and margin.as_poly(x).LC() < 0:
                high[x] = min(high[x], sp.floor(max(roots) + sp.Rational(1, 1000)))
    return {x.name: Span(int(low[x]), None if high[x] is sp.oo else int(high[x])) for x in low}


def _greatest(formula: sp.Expr, low: Mapping[sp.Symbol, sp.Expr], high: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return an upper bound of a linear formula on a box, and else infinity."""
    total = sp.S.Zero
    for term in sp.Add.make_args(formula):
        weight, x = term.as_coeff_Mul()
        if term.is_Rational:
            total += term
        elif x in low:
            total += weight * (high[x] if weight > 0 else low[x])
        elif x.is_number:
            with suppress(TypeError):
                total += sp.ceiling(term * 1000) / 1000
        else:
            return sp.oo
    return total

"""Drift functions: polynomials V >= 0 with QV <= c V - size^d outside a finite set.

The size of a state is 1 plus the heights of its unbounded variables. With c = 0, Foster's criterion then says that the
chain does not explode and comes back to the finite set, and that the integral of size^d until then has a mean of at
most V. With c > 0 it still does not explode, and the mean of V grows no faster than exp(c t).

A linear program proposes the coefficients of V. The inequality is then proved in each cell, in exact arithmetic.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mpoly
from scipy.optimize import linprog
from scipy.sparse import dok_array

from symasip.dynamics.drift.cells import Cell, Forms, Phase, Reach, constant_of, free_numbers, shifted
from symasip.dynamics.drift.ranges import ends_of
from symasip.dynamics.transitions import State
from symasip.models.rules import Rules

Powers = tuple[int, ...]
Term = tuple[Phase | None, Powers]  # of V: a product of heights, in one phase or in all
_MARGINS = (0.1, 1e-3, 1e-6)  # by which the terms that fall must outweigh those that rise
_MOST_TERMS = 60_000  # of V in one phase, times the cells
_SPARE = 8  # V is scaled until each leading coefficient is so many times what is needed
_ROUNDS = 8  # linear programs for one margin
_UNIT = 2**40  # the denominator of the weights


@dataclass(frozen=True)
class Drift:
    """The inequality holds at each state of `reach` with a variable above `corner`.

    Everywhere, V lies between (size/(variables + 1))^`degree` - 1 and `height` * size^`degree`.
    """

    reach: Reach
    corner: State
    degree: int
    height: fmpq


class _Condition:
    """A lower bound on c V - QV in one cell, times a positive denominator, as a linear form in the terms of V."""

    def __init__(self, rules: Rules, cell: Cell, terms: "_Terms", growth: fmpq, power: int | None) -> None:
        self.cell, ring = cell, cell.forms[0].context()
        denominators = list({str(move.rate.below): move.rate.below for move in cell.moves}.values())
        common = math.prod(denominators, start=ring.constant(1))
        self.rows: dict[Powers, dict[Term, fmpq]] = defaultdict(lambda: defaultdict(fmpq))
        self.barred: set[Term] = set()  # the terms that a rate without a bound may raise
        here = terms.at(cell.forms)
        for term, value in here.items():
            for monomial, coefficient in (growth * common * value).terms():
                self.rows[monomial][term] += coefficient
        for move in cell.moves:
            there, rate = terms.at(move.target), move.rate.above * (common / move.rate.below)
            least, most = ends_of(move.factor)
            for term in here.keys() | there.keys():
                for monomial, fall in (rate * (here.get(term, 0) - there.get(term, 0))).terms():
                    if (factor := least if fall > 0 else most) is None:
                        self.barred.add(term)
                    else:
                        self.rows[monomial][term] += fall * factor
        size = sum(terms.heights(cell.forms), ring.constant(1))
        self.wanted = ring.constant(0) if power is None else common * size**power

    def value(self, weights: dict[Term, fmpq]) -> fmpq_mpoly:
        sums = {m: sum((c * weights.get(term, 0) for term, c in row.items()), fmpq(0)) for m, row in self.rows.items()}
        return self.wanted.context().from_dict({monomial: c for monomial, c in sums.items() if c})

    def leading(self, monomials: list[Powers]) -> set[Powers]:
        """Return those that lead in one of the free numbers. If they are positive, so is the polynomial far out."""
        tops: dict[tuple[int, Powers], Powers] = {}
        for j in free_numbers(*self.cell.forms):
            for monomial in sorted({*monomials, *self.wanted.monoms()}, key=lambda monomial: monomial[j]):
                tops[j, (*monomial[:j], *monomial[j + 1 :])] = monomial
        return set(tops.values())


class _Terms:
    """The terms of V. Those of the full degree are the same in all phases if they are `shared`."""

    def __init__(self, rules: Rules, degree: int, shared: bool) -> None:
        self.rules, self.degree, self.shared = rules, degree, shared
        self.open = [i for i, (_, high) in enumerate(rules.limits) if high is None]
        self.powers = [p for p in itertools.product(range(degree + 1), repeat=len(self.open)) if sum(p) <= degree]

    def heights(self, forms: Forms) -> list[fmpq_mpoly]:
        return [forms[i] - self.rules.limits[i][0] for i in self.open]

    def at(self, forms: Forms) -> dict[Term, fmpq_mpoly]:
        phase = tuple(int(constant_of(form)) for i, form in enumerate(forms) if i not in self.open)
        heights, found = self.heights(forms), {}
        for powers in self.powers:
            term = (None if self.shared and sum(powers) == self.degree else phase, powers)
            found[term] = math.prod(height**power for height, power in zip(heights, powers, strict=True))
        return found

    def least(self, term: Term) -> int:
        """Return 1 for a pure power of the full degree, so that V grows in each direction."""
        return 1 if max(term[1]) == self.degree else 0


def drift_function(rules: Rules, reach: Reach, degree: int, power: int | None, growth: fmpq) -> Drift | None:
    """Look for V of this degree with QV <= `growth` V - size^`power`. Without a power, that term is left out."""
    has_phases = any(high is not None for _, high in rules.limits)
    sharings = [True, False] if has_phases else [True]
    for shared in sharings:
        terms = _Terms(rules, degree, shared)
        if len(terms.powers) * len(reach.cells) > _MOST_TERMS:
            return None
        conditions = [_Condition(rules, cell, terms, growth, power) for cell in reach.cells]
        for margin in _MARGINS:
            for weights in _proposals(conditions, terms, margin):
                if drift := _proved(conditions, terms, weights, reach):
                    return drift
    return None


def _proposals(conditions: list[_Condition], terms: _Terms, margin: float) -> Iterator[dict[Term, fmpq]]:
    """Yield weights that make the leading coefficients positive. Where one of those is 0, the next comes to lead."""
    leading = [
        condition.leading([m for m, row in condition.rows.items() if any(row.values())]) for condition in conditions
    ]
    for _ in range(_ROUNDS):
        if (weights := _solved(conditions, leading, terms, margin)) is None:
            return
        yield weights
        count = sum(map(len, leading))
        for condition, monomials in zip(conditions, leading, strict=True):
            monomials |= condition.leading(condition.value(weights).monoms())
        if sum(map(len, leading)) == count:
            return


def _solved(
    conditions: list[_Condition], leading: list[set[Powers]], terms: _Terms, margin: float
) -> dict[Term, fmpq] | None:
    """Return the weights of least sum that make the `leading` coefficients positive, if there are any."""
    columns = _columns(conditions, terms)
    barred = {term for condition in conditions for term in condition.barred}
    if any(map(terms.least, barred)):
        return None
    if not columns:
        return {}
    matrix, needs = _constraints(conditions, leading, columns, margin)
    values = np.zeros(len(columns))
    if needs:
        bounds = [(terms.least(term), 0 if term in barred else None) for term in columns]
        found = linprog(np.ones(len(columns)), matrix.tocsr(), needs, bounds=bounds)
        if found.status != 0:
            return None
        values = found.x
    return {
        term: fmpq(0) if term in barred else max(fmpq(round(value * _UNIT), _UNIT), fmpq(terms.least(term)))
        for term, value in zip(columns, values, strict=True)
    }


def _columns(conditions: list[_Condition], terms: _Terms) -> dict[Term, int]:
    """Number the terms of V in each phase that a cell has, or that one of its moves leads to."""
    forms = [cell_forms for c in conditions for cell_forms in (c.cell.forms, *(move.target for move in c.cell.moves))]
    phases = {tuple(str(form) for i, form in enumerate(each) if i not in terms.open): each for each in forms}
    distinct = dict.fromkeys(term for each in phases.values() for term in terms.at(each))
    return {term: k for k, term in enumerate(distinct)}


def _constraints(
    conditions: list[_Condition], leading: list[set[Powers]], columns: dict[Term, int], margin: float
) -> tuple[dok_array, list[float]]:
    """Return (A, b) such that A w <= b keeps each leading coefficient from falling short, with the `margin`."""
    matrix = dok_array((sum(map(len, leading)), len(columns)))
    needs: list[float] = []
    for condition, monomials in zip(conditions, leading, strict=True):
        for monomial in sorted(monomials):
            row = condition.rows.get(monomial, {})
            scale = max(map(abs, row.values()), default=0) or 1
            for term, coefficient in row.items():
                share = float(coefficient / scale)
                matrix[len(needs), columns[term]] = margin * abs(share) - share
            needs.append(-1.0 if condition.wanted[monomial] > 0 else 0.0)
    return matrix, needs


def _proved(conditions: list[_Condition], terms: _Terms, weights: dict[Term, fmpq], reach: Reach) -> Drift | None:
    values, scale = [condition.value(weights) for condition in conditions], fmpq(1)
    for condition, value in zip(conditions, values, strict=True):
        for monomial in condition.leading(value.monoms()):
            if value[monomial] <= 0:
                return None
            scale = max(scale, _SPARE * condition.wanted[monomial] / value[monomial])
    corner = list(reach.corner)
    for condition, value in zip(conditions, values, strict=True):
        surplus, forms = scale * value - condition.wanted, condition.cell.forms
        last = [0] * forms[0].context().nvars()
        for j in free_numbers(*forms):
            while any(coefficient < 0 for coefficient in shifted(surplus, j, last[j]).coeffs()):
                last[j] += 1 + last[j] // 4
        corner = [max(most, int(form(*last))) for most, form in zip(corner, forms, strict=True)]
    by_phase: dict[Phase | None, fmpq] = defaultdict(fmpq)
    for (phase, _), weight in weights.items():
        by_phase[phase] += weight
    height = scale * (by_phase.pop(None, 0) + max(by_phase.values(), default=0))
    return Drift(reach, tuple(corner), terms.degree, height)

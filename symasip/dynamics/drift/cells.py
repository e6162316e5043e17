"""The far states of an unbounded chain, as finitely many cells in each of which the rules have no cases.

A cell gives each variable as an affine form, with no negative slope, in free whole numbers n_1, n_2, ... >= 0. A
polynomial in those whose coefficients have one sign has that sign in the whole cell. Where a guard, a Min or a floor
is not decided in that way, the cell is split.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from symasip.algebra.certified import balls
from symasip.algebra.rational.fractions import rational
from symasip.dynamics.drift.ranges import ONE, Range, between, range_of
from symasip.dynamics.transitions import State, mover_of, name_of, state_function
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, NotApplicableError

Forms = tuple[fmpq_mpoly, ...]  # one for each variable
Phase = tuple[int, ...]  # the values of the bounded variables
Progression = tuple[int, int]  # the least value of a form and its step, which is 0 for a constant
_MOST_CELLS = 6_000
_MOST_NEAR = 100_000  # states up to the corner
_MOST_DEGREE = 12  # of a power of a variable that is multiplied out
_FARTHEST_SHIFT = 2**70  # up to which a threshold is sought


class Quotient(NamedTuple):
    above: fmpq_mpoly
    below: fmpq_mpoly  # positive in the cell

    def plus(self, other: "Quotient", sign: int = 1) -> "Quotient":
        if self.below == other.below:
            return Quotient(self.above + sign * other.above, self.below)
        return Quotient(self.above * other.below + sign * other.above * self.below, self.below * other.below)

    def times(self, other: "Quotient") -> "Quotient":
        return Quotient(self.above * other.above, self.below * other.below)


class Move(NamedTuple):
    """A move at the rate `rate` times some number within `factor`, which holds what is not rational."""

    rate: Quotient
    factor: Range
    target: Forms


@dataclass(frozen=True, eq=False)
class Cell:
    forms: Forms
    moves: list[Move]

    @functools.cached_property
    def progressions(self) -> list[Progression]:
        return [_progression(form) for form in self.forms]


@dataclass(frozen=True, eq=False)
class Reach:
    """Each state that the chain can reach before it ends lies in one of `cells`, or is one of `near`."""

    cells: list[Cell]
    near: list[State]
    corner: State  # no near state lies beyond it


class _UndecidedError(Exception):
    """The sign of `polynomial` varies in the cell."""

    def __init__(self, polynomial: fmpq_mpoly) -> None:
        self.polynomial = polynomial


class _NotWholeError(Exception):
    """A formula under a floor is whole only in steps of `modulus` of the free number at `position`."""

    def __init__(self, position: int, modulus: int) -> None:
        self.position, self.modulus = position, modulus


class _NotRationalError(Exception):
    pass


def constant_of(polynomial: fmpq_mpoly) -> fmpq:
    return polynomial(*[0] * polynomial.context().nvars())


def free_numbers(*polynomials: fmpq_mpoly) -> list[int]:
    return sorted({j for polynomial in polynomials for j, degree in enumerate(polynomial.degrees()) if degree > 0})


def replaced(polynomial: fmpq_mpoly, position: int, image: fmpq_mpoly | int) -> fmpq_mpoly:
    ring = polynomial.context()
    images = list(ring.gens())
    images[position] = image + ring.constant(0)
    return polynomial.compose(*images)


def shifted(polynomial: fmpq_mpoly, position: int, amount: int) -> fmpq_mpoly:
    return replaced(polynomial, position, polynomial.context().gen(position) + amount)


def sign_in_cell(polynomial: fmpq_mpoly) -> int | None:
    if polynomial.is_zero():
        return 0
    sign = balls.sign(constant_of(polynomial))
    return sign if sign and all(balls.sign(c) == sign for c in polynomial.coeffs()) else None


def deciding_shift(polynomial: fmpq_mpoly, position: int) -> int | None:
    """Return the least value of one free number from which on the coefficients show the sign of `polynomial`."""
    if sign_in_cell(polynomial) is not None:
        return 0
    low, high = 0, 1
    while sign_in_cell(shifted(polynomial, position, high)) is None:
        low, high = high, 4 * high
        if high > _FARTHEST_SHIFT:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        if sign_in_cell(shifted(polynomial, position, middle)) is None:
            low = middle
        else:
            high = middle
    return high


class _Formulas:
    """The formulas of the rules within one cell. Functions that are not rational are bounded from `depth` on."""

    def __init__(self, rules: Rules, forms: Forms, depth: int) -> None:
        self.rules, self.forms, self.depth = rules, dict(zip(rules.variables, forms, strict=True)), depth
        self.one = forms[0].context().constant(1)
        self.open = {
            variable for variable, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None
        }

    def _sign(self, polynomial: fmpq_mpoly) -> int:
        if (sign := sign_in_cell(polynomial)) is None:
            raise _UndecidedError(polynomial)
        return sign

    def _compared(self, left: sp.Expr, right: sp.Expr) -> int:
        return self._sign(self.value(left).plus(self.value(right), -1).above)

    def holds(self, event: sp.Basic) -> bool:
        if event in (sp.true, sp.false):
            return bool(event)
        if isinstance(event, sp.And):
            return all(map(self.holds, event.args))
        if isinstance(event, sp.Or):
            return any(map(self.holds, event.args))
        if isinstance(event, sp.Not):
            return not self.holds(event.args[0])
        if isinstance(event, sp.Rel):
            return balls.satisfies(event.rel_op, self._compared(event.lhs, event.rhs))
        raise _NotRationalError

    def _case(self, expr: sp.Expr) -> sp.Expr:
        """Return the case of `expr` that applies in the cell, or `expr` if it has no cases."""
        if isinstance(expr, Indicator):
            return sp.Integer(self.holds(expr.args[0]))
        if isinstance(expr, sp.KroneckerDelta):
            return sp.Integer(self._compared(*expr.args) == 0)
        if isinstance(expr, sp.Piecewise):
            return next((case.expr for case in expr.args if self.holds(case.cond)), sp.nan)
        if isinstance(expr, sp.Abs):
            return expr.args[0] * self._compared(expr.args[0], sp.S.Zero)
        if isinstance(expr, sp.Max | sp.Min):
            best, side = expr.args[0], 1 if isinstance(expr, sp.Max) else -1
            for other in expr.args[1:]:
                if side * self._compared(other, best) > 0:
                    best = other
            return best
        return expr

    def value(self, expr: sp.Expr) -> Quotient:
        if expr in self.forms:
            return Quotient(self.forms[expr], self.one)
        if expr.is_Rational:
            return Quotient(rational(expr) * self.one, self.one)
        if expr.is_Add or expr.is_Mul:
            found, *others = map(self.value, expr.args)
            for other in others:
                found = found.plus(other) if expr.is_Add else found.times(other)
            return found
        if expr.is_Pow and (exponent := self.value(expr.exp)).above.is_constant() and exponent.below.is_constant():
            return self._power(self.value(expr.base), constant_of(exponent.above) / constant_of(exponent.below))
        if isinstance(expr, sp.floor):
            return Quotient(self._floor(expr.args[0]), self.one)
        if isinstance(expr, sp.ceiling):
            return Quotient(-self._floor(-expr.args[0]), self.one)
        if (case := self._case(expr)) is expr:
            raise _NotRationalError
        return self.value(case)

    def _power(self, base: Quotient, exponent: fmpq) -> Quotient:
        if exponent.q != 1 or (abs(exponent) > _MOST_DEGREE and free_numbers(*base)) or abs(exponent) > limits.EXPONENT:
            raise _NotRationalError
        if exponent < 0:
            if (sign := self._sign(base.above)) == 0:
                raise _NotRationalError
            base = Quotient(sign * base.below, sign * base.above)
        return Quotient(base.above ** abs(int(exponent)), base.below ** abs(int(exponent)))

    def _polynomial(self, expr: sp.Expr) -> fmpq_mpoly:
        above, below = self.value(expr)
        quotient, remainder = divmod(above, below)
        if not remainder.is_zero():
            raise _NotRationalError
        return quotient

    def _floor(self, expr: sp.Expr) -> fmpq_mpoly:
        polynomial = self._polynomial(expr)
        constant = constant_of(polynomial)
        for monomial, coefficient in (polynomial - constant).terms():
            if coefficient.q != 1:
                if sum(monomial) > 1:
                    raise _NotRationalError
                raise _NotWholeError(monomial.index(1), int(coefficient.q))
        return polynomial - constant + constant.floor()

    def _terms(self, rate: sp.Expr, rises: bool) -> list[tuple[Quotient, Range]]:
        """Write a rate as a sum of rational functions, each times a number within a range.

        A fractional power keeps a whole one: that above it if the rule `rises`, and else that below.
        """
        try:
            value = self.value(rate)
            return [] if self._sign(value.above) == 0 else [(value, ONE)]
        except _NotRationalError:
            pass
        if rate.is_Add:
            return [term for arg in rate.args for term in self._terms(arg, rises)]
        if rate.is_Mul:
            terms = [(Quotient(self.one, self.one), ONE)]
            for factor in rate.args:
                terms = [(a.times(b), x * y) for b, y in self._terms(factor, rises) for a, x in terms]
            return terms
        ranges = {}
        for variable, form in self.forms.items():
            least = int(constant_of(form))
            if rate.has(variable) and not form.is_constant() and least < self.depth:
                raise _UndecidedError(2 * (form - self.depth) + 1)
            ranges[variable] = between(least, least if form.is_constant() else None)
        if rate.is_Pow and rate.exp.is_Rational and range_of(rate.base, ranges).a > 0:
            whole = int(sp.ceiling(rate.exp) if rises else sp.floor(rate.exp))
            with suppress(_NotRationalError):
                rest = sp.Pow(rate.base, rate.exp - whole, evaluate=False)
                return [(self._power(self.value(rate.base), fmpq(whole)), range_of(rest, ranges))]
        return [(Quotient(self.one, self.one), range_of(rate, ranges))]

    def moves(self, rule: Rule) -> list[Move]:
        rises = any((formula - variable).is_positive for variable, formula in rule.update if variable in self.open)
        if not self.holds(rule.guard) or not (terms := self._terms(rule.rate, rises)):
            return []
        if all(factor == ONE and self._sign(rate.above) < 0 for rate, factor in terms):
            raise FaultError(f"the rate of {name_of(rule)} is negative", self.forms)
        target = self.forms | {variable: self._polynomial(formula) for variable, formula in rule.update}
        for form, (low, high) in zip(target.values(), self.rules.limits, strict=True):
            if any(coefficient.q != 1 for coefficient in form.coeffs()):
                raise _NotRationalError
            if self._sign(form - low + 1) <= 0 or (high is not None and self._sign(form - high - 1) >= 0):
                raise FaultError(f"{name_of(rule)} leaves the bounds", self.forms)
        return [Move(rate, factor, tuple(target.values())) for rate, factor in terms]


class FaultError(NotApplicableError):
    """A rule is at fault in a cell. That matters only if the cell can be reached."""

    def __init__(self, problem: str, forms: dict[sp.Expr, fmpq_mpoly]) -> None:
        state = ", ".join(f"{plain(variable)} = {constant_of(form)}" for variable, form in forms.items())
        super().__init__(f"{problem} in the state {state}, which the chain may reach")


def _meets(first: Progression, second: Progression) -> bool:
    (x, step_x), (y, step_y) = first, second
    if (not step_x and x < y) or (not step_y and y < x):
        return False
    return x == y or (x - y) % math.gcd(step_x, step_y) == 0


def _progression(form: fmpq_mpoly) -> Progression:
    least = constant_of(form)
    return int(least), math.gcd(*map(int, (form - least).coeffs()))


class _Decomposition:
    """The cells of each phase, found when it is first met. They cover all states beyond `corner`."""

    def __init__(self, rules: Rules, until: sp.Basic, modulus: int, depth: int) -> None:
        self.rules, self.until, self.modulus, self.depth = rules, until, modulus, depth
        self.open = [i for i, (_, high) in enumerate(rules.limits) if high is None]
        self.ring = fmpq_mpoly_ctx.get(("n", len(self.open)), "lex")
        self.corner = [start if i in self.open else rules.limits[i][1] or 0 for i, start in enumerate(rules.first)]
        self.phases: dict[Phase, list[Cell]] = {}
        self.faults: dict[Cell, NotApplicableError] = {}
        self.tried = 0

    def fixed(self, state: State) -> Forms:
        return tuple(map(self.ring.constant, state))

    def meeting(self, target: Forms) -> list[Cell]:
        """Return the cells that may share a state with `target`, by the least value and the step of each variable."""
        phase = tuple(int(constant_of(form)) for i, form in enumerate(target) if i not in self.open)
        if phase not in self.phases:
            self.phases[phase] = list(self._cells(target))
        cells = self.phases[phase]
        for i in self.open:
            progression = _progression(target[i])
            cells = [cell for cell in cells if _meets(cell.progressions[i], progression)]
        return cells

    def _cells(self, example: Forms) -> Iterator[Cell]:
        waiting = []
        for residues in itertools.product(range(self.modulus), repeat=len(self.open)):
            whole = list(example)
            for i, n, residue in zip(self.open, self.ring.gens(), residues, strict=True):
                whole[i] = self.rules.limits[i][0] + residue + self.modulus * n
            waiting.append(tuple(whole))
        while waiting:
            self.tried += 1
            if self.tried > _MOST_CELLS:
                raise NotApplicableError("the rules have too many cases")
            forms = waiting.pop()
            formulas = _Formulas(self.rules, forms, self.depth)
            try:
                if not formulas.holds(self.until):
                    yield Cell(forms, [move for rule in self.rules.rules for move in formulas.moves(rule)])
            except _UndecidedError as undecided:
                waiting += self._split(forms, undecided.polynomial)
            except _NotWholeError as steps:
                n = self.ring.gen(steps.position)
                waiting += (
                    _with(forms, steps.position, steps.modulus * n + k) for k in range(min(steps.modulus, _MOST_CELLS))
                )
            except _NotRationalError:
                self.faults[cell := Cell(forms, [])] = NotApplicableError("a guard or an assignment is not rational")
                yield cell
            except FaultError as fault:
                self.faults[cell := Cell(forms, [])] = fault
                yield cell

    def _split(self, forms: Forms, polynomial: fmpq_mpoly) -> list[Forms]:
        """Return cells that cover `forms`, but for finitely many states, and come nearer to deciding `polynomial`."""
        used = free_numbers(polynomial)
        shifts = {j: shift for j in used if (shift := deciding_shift(polynomial, j))}
        j = min(shifts, key=lambda j: shifts[j]) if shifts else used[0]
        n = self.ring.gen(j)
        if len(free_numbers(*forms)) == 1:
            if not shifts:
                raise NotApplicableError("a threshold of the rules is beyond any cut")
            last = _with(forms, j, shifts[j] - 1)
            self.corner = [max(c, int(constant_of(form))) for c, form in zip(self.corner, last, strict=True)]
            return [_with(forms, j, n + shifts[j])]
        if not shifts and len({c > 0 for c in (polynomial - constant_of(polynomial)).coeffs()}) > 1:
            leading = {balls.sign(c): m for m, c in reversed(list(polynomial.terms())) if any(m)}
            for j, k in itertools.permutations(used, 2):
                if leading[1][j] and leading[-1][k]:  # one of the two numbers is the greater
                    n, m = self.ring.gen(j), self.ring.gen(k)
                    return [_with(forms, j, n + m), _with(forms, k, n + m + 1)]
        return [_with(forms, j, 0), _with(forms, j, n + 1)]


def _with(forms: Forms, position: int, image: Any) -> Forms:
    return tuple(replaced(form, position, image) for form in forms)


def states_of(forms: Forms, corner: Sequence[int]) -> Iterator[State]:
    """Yield some states up to `corner`, among them all that `forms` has there."""
    spans = []
    for form, most in zip(forms, corner, strict=True):
        least, step = _progression(form)
        spans.append(range(least, most + 1, step) if step else range(least, min(least, most) + 1))
    return itertools.product(*spans)


def reach_of(rules: Rules, until: sp.Basic, modulus: int, depth: int) -> Reach:
    """Return a set that the chain never leaves before `until`. It tells apart the residues modulo `modulus`."""
    parts = _Decomposition(rules, until, modulus, depth)
    while True:  # a phase that is met for the first time may move the corner
        parts.meeting(parts.fixed(rules.first))
        corner = tuple(parts.corner)
        if (reach := _closure(parts, corner)) is not None:
            return reach


def _closure(parts: _Decomposition, corner: State) -> Reach | None:
    rules = parts.rules
    if math.prod(corner[i] - rules.limits[i][0] + 1 for i in parts.open) > _MOST_NEAR:
        raise NotApplicableError("a threshold of the rules is too far out")
    mover, ends = mover_of(rules), state_function(parts.until, rules.variables)
    found: dict[Cell | State, None] = {rules.first: None}
    waiting: list[Cell | State] = [rules.first]
    while waiting:
        item = waiting.pop()
        onward: list[Cell | State] = []
        if isinstance(item, Cell):
            if item in parts.faults:
                raise parts.faults[item]
            for move in item.moves:
                onward += [*parts.meeting(move.target), *states_of(move.target, corner)]
        elif not ends(item):
            try:
                targets = mover.row(item)
            except InputError as fault:
                raise NotApplicableError(f"{fault}, and the chain may reach that state") from None
            for target in targets:
                is_near = all(x <= most for x, most in zip(target, corner, strict=True))
                onward += [target] if is_near else parts.meeting(parts.fixed(target))
        waiting += (new for new in dict.fromkeys(onward) if new not in found)
        found.update(dict.fromkeys(onward))
        if len(found) > _MOST_NEAR + _MOST_CELLS:
            raise NotApplicableError("the rules have too many cases")
    if tuple(parts.corner) != corner:
        return None
    cells = [item for item in found if isinstance(item, Cell)]
    return Reach(cells, [item for item in found if not isinstance(item, Cell)], corner)

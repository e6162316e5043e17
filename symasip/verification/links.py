"""The verdict on a claim of one size: each link of its chain decided, and a wrong one corrected."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import reduce
from operator import and_

import sympy as sp

from symasip.algebra.calculus.exceptional import beside_jumps
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.certified.balls import decimal_string
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.rational.fractions import rational
from symasip.algebra.rational.radicals import with_radicals
from symasip.algebra.special.functions import Quadrature
from symasip.dynamics.thresholds import written_out
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.roles import role_of
from symasip.models.setting import Setting
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError
from symasip.solvers.operations import check_compared
from symasip.solvers.reduction import Reduction
from symasip.verification import undefined
from symasip.verification.deciding import Decision, accuracy_of, decide, proved
from symasip.verification.ranges.objections import (
    can_vanish,
    is_implied,
    leaves_out_zero,
    objection,
    pole_of_passage,
    vanishing_divisor,
)
from symasip.verification.ranges.points import divergence
from symasip.verification.verdicts import Statement, Verdict

_EVIDENCE = (None, "numeric", "proof")  # the weakest first
_SIMPLE_FACTOR = 6  # the greatest size of a missing factor that is worth naming


def judge_links(setting: Setting, statement: Statement, method: str | None, proof_only: bool = False) -> Verdict:
    """Derive the sides of `statement`, and return the verdict of its weakest link."""
    return _Chain(setting, statement, method).verdict(proof_only)


class _Chain:
    """A chain of relations whose sides have been derived."""

    def __init__(self, setting: Setting, statement: Statement, method: str | None) -> None:
        self.setting, self.statement, self.method = setting, statement, method
        self.reduction = Reduction(setting, list(statement.sides), method, statement.conditions)
        values = [written_out(self.reduction.value(side)) for side in statement.sides]
        self.parts = self.reduction.problem.parts
        self.derived = self.reduction.problem.conditions  # those that the formulas need
        if any(role_of(s) == "count" for condition in self.derived for s in condition.free_symbols):
            raise NotApplicableError("the formula does not cover every count")
        self.given = [*statement.conditions, *setting.model.conditions(), *_positive_values(setting)]
        self.conditions = [*self.given, *self.derived]
        entries = (entry for value in values for entry in (value if value.is_Matrix else [value]))
        self.programs = [self.parts.program(entry) for entry in entries]
        self.is_unbounded = any(side.is_infinite for side in values if not side.is_Matrix)
        self.finiteness = Accuracy()
        if self.is_unbounded:  # all that counts is which sides are finite
            self.finiteness = _finiteness(statement, self.programs, self.given, self.derived)
            values = [sp.sign(side) if side.is_infinite else sp.S.Zero for side in values]
        self.values = values

    def verdict(self, proof_only: bool) -> Verdict:
        decisions = []
        for link, left, relation, right in self._comparisons():
            decision = self._decide(link, left, relation, right, proof_only)
            if decision.verdict == "fails":
                return _cited(_failure(self.setting, self.statement, link, decision, self.method), self.reduction)
            decisions.append(decision)
        weakest = min(decisions, key=lambda decision: _EVIDENCE.index(decision.evidence))
        for time, failure in self._failures_at_zero():
            if time.name in self.statement.bounded:
                return failure
            reason = f"this is false at {time} = 0. If that is not meant, add: for {time} > 0"
            weakest = Decision("undecided", reason=reason)
        if weakest.verdict == "holds" and (reason := self._objection()):
            weakest = Decision("undecided", reason=reason)
        verdict = Verdict(
            weakest.verdict,
            weakest.evidence,
            statement=self.statement,
            reason=weakest.reason,
            notes=tuple(self._notes(holds=weakest.verdict == "holds")),
            rests_on=reduce(and_, (decision.rests_on for decision in decisions)),
        )
        return _cited(self._with_formula(verdict), self.reduction)

    def _comparisons(self) -> Iterator[tuple[int, sp.Expr, str, sp.Expr]]:
        """Yield the relations between two numbers that each link comes down to, after the number of that link."""
        for link, relation in enumerate(self.statement.relations):
            pairs = _entries(*self.values[link : link + 2])
            if relation == "=":
                relation = "=="
            elif relation == "approx":
                pairs, relation = _rounding(self.statement, link, pairs), "<="
            elif relation == "!=" and len(pairs) > 1:  # two matrices differ if any of their entries do
                pairs = [(sp.Add(*((left - right) ** 2 for left, right in pairs)), sp.S.Zero)]
            for left, right in pairs:
                yield link, left, relation, right

    def _decide(self, link: int, left: sp.Expr, relation: str, right: sp.Expr, proof_only: bool) -> Decision:
        if any(side.has(sp.nan, sp.zoo) for side in (left, right)):
            raise UndefinedError("a side of the claim is not defined: it divides by zero")
        check_compared(left, right, self.conditions)
        sides = self.parts.program(left), self.parts.program(right)
        difference = beside_jumps(self.parts.program(left - right), self.statement.conditions)
        decision = decide(*sides, difference, relation, self.conditions, proof_only)
        if self.is_unbounded and decision.verdict == "holds":
            decision = proved(self.finiteness)
        elif self.is_unbounded:
            shown = ["infinite" if side else "finite" for side in (left, right)]
            decision = replace(decision, sides=(shown[0], shown[1]), rests_on=self.finiteness)
        scope = self.setting.scope
        if decision.verdict != "holds" and (names := undefined.in_the_way(self.statement, link, scope)):
            return Decision("undecided", reason=undefined.advice(names, scope))
        return decision

    def _failures_at_zero(self) -> Iterator[tuple[sp.Symbol, Verdict]]:
        """Yield each time that the formulas need to be positive, if the claim is false where it is 0."""
        for needed in self.derived:
            if not leaves_out_zero(needed) or needed.gts in self.setting.model.parameters:
                continue
            if failure := _failure_at_zero(self.setting, self.statement, self.method, needed.gts):
                yield needed.gts, failure

    def _objection(self) -> str:
        """Return why the claim does not hold on all of its range although no link breaks, if there is a reason."""
        statement = self.statement
        if reason := objection(statement, self.given, self.derived, set(self.setting.model.parameters)):
            return reason
        if pole := pole_of_passage(statement, self.reduction, self.conditions, self.is_unbounded):
            return f"the claim's range includes {plain(pole)} = 0, where a mean of the passage may be infinite"
        has_integral = any(side.has(queries.Integral) for side in statement.sides)
        if has_integral and (outside := divergence(self.programs, self.conditions)) is not None:
            where = ", ".join(f"{symbol} = {value}" for symbol, value in outside.items())
            advice = f" at {where}; give a range without such points" if where else ""
            return f"an integral diverges{advice}"
        return ""

    def _notes(self, holds: bool) -> Iterator[str]:
        for condition in self.derived:
            if not any(symbol.is_integer for symbol in condition.free_symbols):
                yield f"this is judged only where {plain(condition)}, which the formulas need"
        yield from self.reduction.problem.notes
        if holds and (zero := vanishing_divisor(self.statement, self.conditions)) is not None:
            yield f"this is not judged where {plain(zero)} = 0, since a side divides by that"
        if not self.reduction.is_exact:
            yield f"this is under the {self.method} approximation, and not for the model itself"

    def _with_formula(self, verdict: Verdict) -> Verdict:
        if self.is_unbounded or (side := _subject(self.statement, 0)) is None:
            return verdict
        formula = with_radicals(self.parts.program(self.values[side]).shortened(), self.parts)
        return replace(verdict, subject=self.statement.sides[side], formula=formula)


def _cited(verdict: Verdict, reduction: Reduction) -> Verdict:
    """Return `verdict` with the theorems that `reduction` has used among its sources."""
    return verdict.with_sources(map(str, reduction.problem.theorems))


def _positive_values(setting: Setting) -> list[sp.Basic]:
    """Return the conditions under which a formula that stands for a parameter is not negative."""
    values = [value for name, value in setting.values.items() if setting.scope.is_parameter(name)]
    return [sp.Gt(value, 0) for value in values if value.free_symbols and not value.is_nonnegative]


def _finiteness(
    statement: Statement, programs: list[Program], given: list[sp.Basic], derived: list[sp.Basic]
) -> Accuracy:
    """Return what it rests on that a derived formula is finite, for a comparison with infinity."""
    if any(side.has(sp.Sum) for side in statement.sides) or len(programs) > 2:
        raise NotApplicableError("only a single mean or formula is compared with infinity")
    if open_ := [condition for condition in derived if not is_implied(condition, given)]:
        raise NotApplicableError(f"the value is derived only where {plain(open_[0])}")
    for logarithm in sp.ordered(sp.Tuple(*statement.sides).atoms(sp.log)):
        argument = logarithm.args[0]
        if not argument.has(queries.Query, queries.RandomVariable) and can_vanish(argument, given):
            raise NotApplicableError(f"the claim's range includes {plain(argument)} = 0, whose logarithm is infinite")
    formulas = [formula for program in programs for formula in program.formulas]
    if any(formula.has(sp.oo, -sp.oo) and formula.has(sp.Piecewise, sp.Sum) for formula in formulas):
        raise NotApplicableError("the value may be finite for some values and infinite for others")
    accuracy = accuracy_of(formulas)
    if any(rule.free_symbols for formula in formulas for rule in formula.atoms(Quadrature)):
        accuracy &= Accuracy.enclosed(["an integral without a closed form is taken to converge"])
    return accuracy


def _failure_at_zero(setting: Setting, statement: Statement, method: str | None, time: sp.Symbol) -> Verdict | None:
    """Judge the end of a range such as t >= 0, where the derived formula needs t > 0."""
    conditions = tuple(condition.xreplace({time: sp.S.Zero}) for condition in statement.conditions)
    if sp.false in conditions:
        return None
    sides = tuple(_at_zero(side, time) for side in statement.sides)
    at_zero = replace(statement, sides=sides, conditions=tuple(own for own in conditions if own is not sp.true))
    with suppress(NotApplicableError, UndefinedError):
        if (verdict := judge_links(setting, at_zero, method)).verdict == "fails":
            point = {time.name: sp.S.Zero, **(verdict.counterexample or {})}
            return replace(verdict, statement=statement, counterexample=point)
    return None


def _at_zero(side: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """Put in 0. A passage may be infinite, so a mean from which it would drop out, as E(exp(-s*B)), gets its limit."""
    zero = {time: sp.S.Zero}
    means = (m for m in side.atoms(queries.Moment) - side.atoms(queries.Probability) if m.has(queries.Passing))
    limits = {m: queries.Limit(m, time, sp.S.Zero) for m in means if not m.xreplace(zero).has(queries.Passing)}
    return side.xreplace({**zero, **limits})


def _entries(left: sp.Expr, right: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Pair the entries of two matrices. A plain 0 stands for a zero matrix."""
    shapes = {side.shape if isinstance(side, sp.MatrixBase) else None for side in (left, right) if side != 0}
    if len(shapes) > 1:
        raise InputError("two sides of the claim are matrices of different shapes, or a matrix and a number")
    if not (shape := next(iter(shapes), None)):
        return [(left, right)]
    return list(zip(*(sp.zeros(*shape) if side == 0 else side for side in (left, right)), strict=True))


def _failure(setting: Setting, statement: Statement, link: int, decision: Decision, method: str | None) -> Verdict:
    rounded = statement.relations[link] == "approx"
    notes = list(_hints(setting, statement, link))
    if decision.reason:
        notes.append(decision.reason)
    verdict = Verdict(
        "fails",
        "counterexample",
        statement=statement,
        counterexample=decision.point,
        sides=_rounded_sides(setting, statement, link, decision, method) if rounded else decision.sides,
        link=link + 1,
        notes=tuple(notes),
        rests_on=decision.rests_on,
    )
    return corrected(verdict, setting, statement, method)


def corrected(verdict: Verdict, setting: Setting, statement: Statement, method: str | None) -> Verdict:
    """Put the right formula beside a wrong one, and say so if they differ by a simple factor."""
    link = (verdict.link or 1) - 1
    if (side := _subject(statement, link)) is None:
        return verdict
    reduction = Reduction(setting, list(statement.sides), method, statement.conditions)
    formula = reduction.program(statement.sides[side])
    verdict = _cited(replace(verdict, subject=statement.sides[side], formula=formula), reduction)
    claimed = [s for s in statement.sides[link : link + 2] if not (s.has(queries.Query) or s.is_Matrix or s == 0)]
    if claimed and statement.relations[link] == "=" and not formula.parts:
        factor = tidy(formula.result / claimed[-1])
        simple = size(factor) <= min(_SIMPLE_FACTOR, size(formula.result) - 1) and not factor.has(sp.Sum, sp.Product)
        if simple and factor not in (0, 1):
            return replace(verdict, reason=f"the claimed formula lacks a factor {plain(factor)}")
    return verdict


def _subject(statement: Statement, link: int) -> int | None:
    """Return the side to derive: one with a query, in the link if it has one."""
    sides = (link, link + 1, *range(len(statement.sides)))
    return next((i for i in sides if statement.sides[i].has(queries.Query)), None)


def _rounding(statement: Statement, link: int, pairs: list[tuple[sp.Expr, sp.Expr]]) -> list[tuple[sp.Expr, sp.Expr]]:
    """Turn "rounds to the printed digits" into two inequalities."""
    typed = [statement.decimals[i] for i in (link, link + 1) if i in statement.decimals]
    if not typed:
        raise NotApplicableError("an approximation is judged only against a decimal, whose digits give its precision")
    half = sp.Integer(10) ** max(int(Decimal(digits).as_tuple().exponent) for digits in typed) / 2
    return [pair for left, right in pairs for pair in ((left, right + half), (right - half, left))]


def _rounded_sides(
    setting: Setting, statement: Statement, link: int, decision: Decision, method: str | None
) -> tuple[str, str]:
    def shown(side: int) -> str:
        if side in statement.decimals:
            return statement.decimals[side]
        program = Reduction(setting, list(statement.sides), method, statement.conditions).program(statement.sides[side])
        point = {symbol: rational(decision.point[str(symbol)]) for symbol in program.free_symbols}
        return decimal_string(program, 3 + max(map(len, statement.decimals.values())), point) or "0"

    return shown(link), shown(link + 1)


def _hints(setting: Setting, statement: Statement, link: int) -> Iterator[str]:
    """Point at what may be a slip in typing the claim, and not in its mathematics."""
    for name in undefined.undefined_names(statement, setting.scope):
        if name not in statement.bounded:
            yield f"{name} is not a parameter of the model, so it was taken to stand for anything positive"
    if statement.relations[link] == "=" and any("." in statement.decimals.get(i, "") for i in (link, link + 1)):
        yield "decimals are exact; for a rounded value, write \\approx"

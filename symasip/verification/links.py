"""The verdict on a claim of one size: each link of its chain decided, and a wrong one corrected."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import sympy as sp

from symasip.algebra.balls import decimal_string
from symasip.algebra.forms import size, tidy
from symasip.algebra.fractions import rational
from symasip.algebra.radicals import with_radicals
from symasip.algebra.signs import signs_given
from symasip.dynamics.thresholds import written_out
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.roles import role_of, roles_in
from symasip.models.setting import Setting
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError, suggestion
from symasip.solvers import summed_series
from symasip.solvers.evaluation import Evaluation
from symasip.solvers.problem import APPROXIMATIONS
from symasip.verification.deciding import Decision, decide
from symasip.verification.verdicts import Statement, Verdict

_SUMMED = "one side is a summed series; the gap is over a hundred times its estimated error"


def judge_links(setting: Setting, statement: Statement, method: str | None, proof_only: bool = False) -> Verdict:
    """Derive the sides of `statement`, and return the verdict of its weakest link."""
    evaluation = Evaluation(setting, list(statement.sides), method, statement.conditions)
    values = [written_out(evaluation.value(side)) for side in statement.sides]
    parts, derived = evaluation.problem.parts, evaluation.problem.conditions
    if any(role_of(s) == "count" for condition in derived for s in condition.free_symbols):
        raise NotApplicableError("the formula does not cover every count")
    unbounded = any(side.is_infinite for side in values if not side.is_Matrix)
    if unbounded:  # whatever has been derived is finite
        values = [sp.sign(side) if side.is_infinite else sp.S.Zero for side in values]
        if any(side.has(sp.Sum) for side in statement.sides) or len(values) > 2:
            raise NotApplicableError("only a single mean or formula is compared with infinity")
        if open_ := [c for c in derived if not _is_implied(c, [*statement.conditions, *setting.model.conditions()])]:
            raise NotApplicableError(f"the value is derived only where {plain(open_[0])}")
    conditions = [*statement.conditions, *setting.model.conditions(), *derived]
    decisions = []
    for link, relation in enumerate(statement.relations):
        pairs = _entries(*values[link : link + 2])
        if relation == "!=" and len(pairs) > 1:
            pairs = [(sp.Add(*((left - right) ** 2 for left, right in pairs)), sp.S.Zero)]
        if relation == "approx":
            pairs, relation = _rounding(statement, link, pairs), "<="
        for left, right in pairs:
            if any(side.has(sp.nan, sp.zoo) for side in (left, right)):
                raise UndefinedError("a side of the claim is not defined: it divides by zero")
            sides = parts.program(left), parts.program(right)
            relation = "==" if relation == "=" else relation
            decision = decide(*sides, parts.program(left - right), relation, conditions, proof_only)
            if decision.verdict == "fails":
                if unbounded:
                    decision = replace(decision, sides=("finite", "infinite") if right else ("infinite", "finite"))
                verdict = _failure(setting, statement, link, decision, method)
                summed = summed_series.NAME in evaluation.problem.methods
                return replace(verdict, notes=(*verdict.notes, *[_SUMMED] * summed))
            decisions.append(decision)
    weakest = min(decisions, key=lambda decision: (None, "numeric", "proof").index(decision.evidence))
    limited = (c for c in derived if not any(s.is_integer for s in c.free_symbols))
    notes = tuple(f"this is judged only where {plain(condition)}, which the formulas need" for condition in limited)
    notes += tuple(evaluation.problem.notes)
    notes += (f"this is under the {method} approximation, and not for the model itself",) * (method in APPROXIMATIONS)
    verdict = Verdict(weakest.verdict, weakest.evidence, statement=statement, reason=weakest.reason, notes=notes)
    if unbounded or (side := _subject(statement, 0)) is None:
        return verdict
    formula = with_radicals(parts.program(values[side]).shortened(), parts)
    return replace(verdict, subject=statement.sides[side], formula=formula)


def _is_implied(condition: sp.Basic, given: list[sp.Basic]) -> bool:
    if not isinstance(condition, sp.Lt | sp.Gt | sp.Le | sp.Ge):
        return condition in given
    return signs_given(condition.gts - condition.lts, given) <= ({1} if condition.rel_op in "<>" else {0, 1})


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
    verdict = Verdict(
        "fails",
        "counterexample",
        statement=statement,
        counterexample=decision.point,
        sides=_rounded_sides(setting, statement, link, decision, method) if rounded else decision.sides,
        link=link + 1,
        notes=tuple(_hints(setting, statement, link)),
    )
    return corrected(
        replace(verdict, notes=(*verdict.notes, *[decision.reason] * bool(decision.reason))), setting, statement, method
    )


def corrected(verdict: Verdict, setting: Setting, statement: Statement, method: str | None) -> Verdict:
    """Put the right formula beside a wrong one, and say so if they differ by a simple factor."""
    link = (verdict.link or 1) - 1
    if (side := _subject(statement, link)) is None:
        return verdict
    formula = Evaluation(setting, list(statement.sides), method, statement.conditions).program(statement.sides[side])
    verdict = replace(verdict, subject=statement.sides[side], formula=formula)
    claimed = [s for s in statement.sides[link : link + 2] if not (s.has(queries.Query) or s.is_Matrix or s == 0)]
    if claimed and statement.relations[link] == "=" and not formula.parts:
        factor = tidy(formula.result / claimed[-1])
        simple = size(factor) <= min(6, size(formula.result) - 1) and not factor.has(sp.Sum, sp.Product)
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
        program = Evaluation(setting, list(statement.sides), method, statement.conditions).program(
            statement.sides[side]
        )
        point = {symbol: rational(decision.point[str(symbol)]) for symbol in program.free_symbols}
        return decimal_string(program, 3 + max(map(len, statement.decimals.values())), point) or "0"

    return shown(link), shown(link + 1)


def _hints(setting: Setting, statement: Statement, link: int) -> Iterator[str]:
    """Point at what may be a slip in typing the claim, and not in its mathematics."""
    sides = list(statement.sides)
    meant = roles_in(sides, setting.scope.observables).keys() | setting.scope.parameters
    free = {s.name for side in sides for s in side.free_symbols if type(s) is sp.Symbol and not s.is_integer}
    for name in sorted(free - meant):
        if not setting.scope.is_parameter(name) and name not in setting.scope.families:
            hint = suggestion(name, setting.scope.parameters) or " Define it with --let if it stands for something."
            yield f"{name} is not a parameter of the model, so it was taken as any positive number.{hint}"
    if statement.relations[link] == "=" and any("." in statement.decimals.get(i, "") for i in (link, link + 1)):
        yield "decimals are exact; for a rounded value, write \\approx"

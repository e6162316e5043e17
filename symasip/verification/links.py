"""The verdict on a claim of one size: each link of its chain decided, and a wrong one corrected."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import reduce
from operator import and_

import sympy as sp
from sympy.core.function import AppliedUndef

from symasip.algebra.calculus.exceptional import beside_jumps
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.certified.balls import decimal_string
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.rational.fractions import rational
from symasip.algebra.rational.radicals import with_radicals
from symasip.algebra.signs import signs_given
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
from symasip.verification.ranges.points import divergence, is_satisfiable
from symasip.verification.ranges.stated import INEQUALITIES
from symasip.verification.verdicts import Statement, Verdict

_NOWHERE = "no point was found at which the conditions hold and both sides are defined"


def judge_links(setting: Setting, statement: Statement, method: str | None, proof_only: bool = False) -> Verdict:
    """Derive the sides of `statement`, and return the verdict of its weakest link."""
    reduction = Reduction(setting, list(statement.sides), method, statement.conditions)
    values = [written_out(reduction.value(side)) for side in statement.sides]
    parts, derived = reduction.problem.parts, reduction.problem.conditions
    if any(role_of(s) == "count" for condition in derived for s in condition.free_symbols):
        raise NotApplicableError("the formula does not cover every count")
    given = [*statement.conditions, *setting.model.conditions(), *_positive_values(setting)]
    conditions, sources = [*given, *derived], tuple(map(str, reduction.problem.theorems))
    programs = [parts.program(entry) for value in values for entry in (value if value.is_Matrix else [value])]
    unbounded = any(side.is_infinite for side in values if not side.is_Matrix)
    finiteness = Accuracy()
    if unbounded:
        finiteness = _finiteness(statement, programs, given, derived)
        values = [sp.sign(side) if side.is_infinite else sp.S.Zero for side in values]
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
            check_compared(left, right, conditions)
            sides = parts.program(left), parts.program(right)
            relation = "==" if relation == "=" else relation
            difference = beside_jumps(parts.program(left - right), statement.conditions)
            decision = decide(*sides, difference, relation, conditions, proof_only)
            if unbounded and decision.verdict == "holds":
                decision = proved(finiteness)
            elif unbounded:
                shown = tuple("infinite" if side else "finite" for side in (left, right))
                decision = replace(decision, sides=(shown[0], shown[1]), rests_on=finiteness)
            if decision.verdict != "holds" and (names := undefined.in_the_way(statement, link, setting.scope)):
                decision = Decision("undecided", reason=undefined.advice(names, setting.scope))
            if decision.verdict == "fails":
                return replace(_failure(setting, statement, link, decision, method), sources=sources)
            decisions.append(decision)
    weakest = min(decisions, key=lambda decision: (None, "numeric", "proof").index(decision.evidence))
    rests_on = reduce(and_, (decision.rests_on for decision in decisions))
    parameters = set(setting.model.parameters)
    for time in (needed.gts for needed in derived if _leaves_out_zero(needed)):
        if time not in parameters and (failure := _failure_at_zero(setting, statement, method, time)):
            if time.name in statement.bounded:
                return failure
            reason = f"this is false at {time} = 0. If that is not meant, add: for {time} > 0"
            weakest = Decision("undecided", reason=reason)
    if weakest.verdict == "holds" and (objection := _objection(statement, given, derived, parameters)):
        weakest = Decision("undecided", reason=objection)
    if weakest.verdict == "holds" and (pole := _pole_of_passage(statement, reduction, conditions, unbounded)):
        reason = f"the claim's range includes {plain(pole)} = 0, where a mean of the passage may be infinite"
        weakest = Decision("undecided", reason=reason)
    has_integral = any(side.has(queries.Integral) for side in statement.sides)
    if weakest.verdict == "holds" and has_integral and (outside := divergence(programs, conditions)) is not None:
        where = ", ".join(f"{symbol} = {value}" for symbol, value in outside.items())
        advice = f" at {where}; give a range without such points" if where else ""
        weakest = Decision("undecided", reason=f"an integral diverges{advice}")
    limited = (c for c in derived if not any(s.is_integer for s in c.free_symbols))
    notes = tuple(f"this is judged only where {plain(condition)}, which the formulas need" for condition in limited)
    notes += tuple(reduction.problem.notes)
    if weakest.verdict == "holds" and (zero := _vanishing_divisor(statement, conditions)) is not None:
        notes += (f"this is not judged where {plain(zero)} = 0, since a side divides by that",)
    if not reduction.is_exact:
        notes += (f"this is under the {method} approximation, and not for the model itself",)
    verdict = Verdict(
        weakest.verdict, weakest.evidence, statement=statement, reason=weakest.reason, notes=notes, rests_on=rests_on
    )
    verdict = replace(verdict, sources=sources)
    if unbounded or (side := _subject(statement, 0)) is None:
        return verdict
    formula = with_radicals(parts.program(values[side]).shortened(), parts)
    return replace(verdict, subject=statement.sides[side], formula=formula)


def _divisors(formula: sp.Basic) -> list[sp.Expr]:
    return sorted({power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}, key=sp.default_sort_key)


def _can_vanish(divisor: sp.Expr, conditions: list[sp.Basic]) -> bool:
    return 0 in signs_given(divisor, conditions) and is_satisfiable([*conditions, sp.Eq(divisor, 0)])


def _pole_of_passage(
    statement: Statement, reduction: Reduction, conditions: list[sp.Basic], unbounded: bool
) -> sp.Expr | None:
    """Return a divisor of a moment of a passage that can be 0: without drift, a passage ends but has no mean.

    It matters to a comparison with infinity, and to a claim with a bound such as a <= b and no such divisor itself.
    """
    has_edge = any(isinstance(c, sp.Le | sp.Ge) for c in statement.conditions) and not _bounds_one_mean(statement)
    sides = sp.Tuple(*statement.sides)
    means = sides.atoms(queries.Moment, queries.Derivative, queries.Limit) - sides.atoms(queries.Probability)
    moments = [mean for mean in sp.ordered(means) if mean.has(queries.Passing)]
    if not (moments and (unbounded or (has_edge and _vanishing_divisor(statement, conditions) is None))):
        return None
    formulas = [reduction.program(mean).whole() for mean in moments if mean.free_symbols <= sides.free_symbols]
    return next((divisor for divisor in _divisors(sp.Tuple(*formulas)) if _can_vanish(divisor, conditions)), None)


def _bounds_one_mean(statement: Statement) -> bool:
    """Tell whether the claim is an inequality on one mean of a passage, which keeps its sense if that is infinite."""
    passages = [side for side in statement.sides if side.has(queries.Passing)]
    return "=" not in statement.relations and len(passages) == 1 and isinstance(passages[0], queries.Moment)


def _vanishing_divisor(statement: Statement, conditions: list[sp.Basic]) -> sp.Expr | None:
    """Return a divisor in the claim that is 0 somewhere in the range that the claim states for one of its names."""
    sides = sp.Tuple(*statement.sides)
    for divisor in _divisors(sides):
        names = divisor.free_symbols
        if statement.bounded.isdisjoint(map(str, names)) or not names <= sides.free_symbols:
            continue
        if divisor.has(queries.Query, queries.RandomVariable, sp.Indexed, sp.Sum, sp.Product, AppliedUndef):
            continue
        if _can_vanish(divisor, conditions):
            return divisor
    return None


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
    if open_ := [condition for condition in derived if not _is_implied(condition, given)]:
        raise NotApplicableError(f"the value is derived only where {plain(open_[0])}")
    for logarithm in sp.ordered(sp.Tuple(*statement.sides).atoms(sp.log)):
        argument = logarithm.args[0]
        if not argument.has(queries.Query, queries.RandomVariable) and _can_vanish(argument, given):
            raise NotApplicableError(f"the claim's range includes {plain(argument)} = 0, whose logarithm is infinite")
    formulas = [formula for program in programs for formula in program.formulas]
    if any(formula.has(sp.oo, -sp.oo) and formula.has(sp.Piecewise, sp.Sum) for formula in formulas):
        raise NotApplicableError("the value may be finite for some values and infinite for others")
    accuracy = accuracy_of(formulas)
    if any(rule.free_symbols for formula in formulas for rule in formula.atoms(Quadrature)):
        accuracy &= Accuracy.enclosed(["an integral without a closed form is taken to converge"])
    return accuracy


def _objection(statement: Statement, given: list[sp.Basic], derived: list[sp.Basic], parameters: set[sp.Symbol]) -> str:
    """Return why a claim does not hold on its range although no link breaks: the range is empty, or too wide."""
    stated = [condition for condition in given if isinstance(condition, INEQUALITIES)]
    if (statement.conditions or len(stated) > 1) and not is_satisfiable([*given, *derived]):
        return _NOWHERE
    for needed, bound in itertools.product(derived, statement.conditions):
        if not (isinstance(needed, INEQUALITIES) and isinstance(bound, (*INEQUALITIES, sp.Ne))):
            continue
        if needed.free_symbols != bound.free_symbols or _is_implied(bound, []):
            continue
        # An inequality may need a bound such as rho > 1/2, whose other end is then the natural one.
        covers_the_rest = set(statement.relations) == {"="} and _is_implied(bound, [needed.negated])
        if isinstance(bound, sp.Ne) and not _is_implied(bound, [needed]):  # it leaves out values that matter
            continue
        if (covers_the_rest or _is_implied(bound, [needed])) and _goes_beyond(given, needed):
            return f"the claim's range {plain(bound)} goes beyond {plain(needed)}, which the formulas need"
    own_ranges = [condition for condition in (*given, *derived) if len(condition.free_symbols) == 1]
    for needed in (needed for needed in derived if isinstance(needed, INEQUALITIES)):
        weaker = [bound for bound in statement.conditions if _is_weaker(bound, needed, own_ranges, parameters)]
        is_meant = weaker and needed.free_symbols <= sp.Tuple(*weaker).free_symbols
        if is_meant and _goes_beyond([*given, *own_ranges], needed):
            shown = " and ".join(map(plain, weaker))
            return f"the claim's range {shown} goes beyond {plain(needed)}, which the formulas need"
    of_model = [condition for condition in given if condition not in statement.conditions]
    is_equation = set(statement.relations) == {"="}  # an inequality may need a bound such as rho_1 < rho_2
    reals = {symbol for symbol in sp.Tuple(*statement.sides).free_symbols - parameters if not symbol.is_integer}
    for needed, bound in itertools.product(derived, statement.conditions if is_equation else ()):
        if _cuts_across(bound, needed, [*of_model, *derived], parameters, reals) and _goes_beyond(
            [*given, *own_ranges], needed
        ):
            return f"the claim's range {plain(bound)} goes beyond {plain(needed)}, which the formulas need"
    on_parameters = [condition for condition in derived if condition.free_symbols <= parameters]
    for needed in derived:
        arguments = {str(s) for s in needed.free_symbols - parameters if not s.is_integer} & statement.bounded
        if not arguments or not isinstance(needed, INEQUALITIES) or _leaves_out_zero(needed):
            continue
        if _goes_beyond([*given, *on_parameters], needed):
            return f"the claim's range of {min(arguments)} goes beyond {plain(needed)}, which the formulas need"
    return ""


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


def _leaves_out_zero(needed: sp.Basic) -> bool:
    return isinstance(needed, sp.Gt | sp.Lt) and needed.gts.is_Symbol and needed.lts == 0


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


def _goes_beyond(given: list[sp.Basic], needed: sp.Basic) -> bool:
    """Tell whether some point meets the `given` conditions, and not the inequality that is `needed`."""
    if is_satisfiable([*given, sp.Lt(needed.gts, needed.lts)]):
        return True
    return needed.rel_op in "<>" and is_satisfiable([*given, sp.Eq(needed.gts, needed.lts)])


def _is_implied(condition: sp.Basic, given: list[sp.Basic]) -> bool:
    if isinstance(condition, sp.Ne) and 0 not in signs_given(condition.lhs - condition.rhs, given):
        return True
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
        rests_on=decision.rests_on,
    )
    return corrected(
        replace(verdict, notes=(*verdict.notes, *[decision.reason] * bool(decision.reason))), setting, statement, method
    )


def corrected(verdict: Verdict, setting: Setting, statement: Statement, method: str | None) -> Verdict:
    """Put the right formula beside a wrong one, and say so if they differ by a simple factor."""
    link = (verdict.link or 1) - 1
    if (side := _subject(statement, link)) is None:
        return verdict
    formula = Reduction(setting, list(statement.sides), method, statement.conditions).program(statement.sides[side])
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

"""The verdict on one claim: on all of its range at once where that can be done, and else value by value."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace

import sympy as sp

from symasip.algebra.identities import KINKS
from symasip.algebra.rational.fractions import sympy_rational
from symasip.language import queries
from symasip.language.parsing.claims import ranged_names
from symasip.language.printing import plain
from symasip.language.scope import RangeError, SizeNeededError
from symasip.models.setting import Setting
from symasip.models.whole import formulas_of
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    SymasipError,
    UndefinedError,
    UnstableError,
)
from symasip.solvers.derivation import ADVICE
from symasip.verification import analytic, readings, undefined
from symasip.verification.diagnosis import diagnosis
from symasip.verification.links import corrected, judge_links
from symasip.verification.nearby import Nearby
from symasip.verification.ranges import exceptional, landmarks, stated
from symasip.verification.ranges.instances import Instances, at_values, resting_on_all
from symasip.verification.ranges.points import is_satisfiable, points
from symasip.verification.ranges.stated import Span
from symasip.verification.stating import Case, Claim, OutsideError, natural_floor
from symasip.verification.unsolved import follows_from_equations
from symasip.verification.verdicts import Statement, Verdict, crash

_FIRST = 6  # values of a range without end
_SAMPLES = 6
_FURTHEST = 300  # how far to look for values that meet the conditions
_LONGEST = 5_000  # finite range that is gone through
_FAR = (9, 17)  # values at which a counterexample is also looked for
_FAR_FOR_INEQUALITY = (30, 100, 300)
_FURTHEST_FOR_EQUATION = 100  # where a constant is a mere coefficient
_BEYOND = 4  # values outside a natural range at which a counterexample is looked for


def judge(
    setting: Setting,
    text: str,
    method: str | None,
    time_limit: float,
    alone: bool = True,
    given: str = "",
    nearby: Nearby | None = None,
) -> Verdict:
    """Return the verdict on the claim `text`, under the further conditions `given`.

    Bad input raises an error. Work beyond a limit is `undecided`, and so is a fault of symasip's own.
    Unless the claim stands `alone`, a value that it has no use for may be meant for another.
    `nearby` is the text around a display, which may state its conditions.
    """
    try:
        verdict = _Judge(Claim(setting, text, given), method, time_limit).verdict(setting, alone, nearby or Nearby())
        verdict.details()  # a verdict that cannot be printed would take the others of its file with it
    except SymasipError:
        raise
    except Exception as error:
        verdict = Verdict("undecided", reason=crash(error))
    return replace(verdict, claim=f"{text} {given}".strip() if given else text)


class _Judge:
    def __init__(self, claim: Claim, method: str | None, time_limit: float) -> None:
        self.claim, self.method, self.time_limit = claim, method, time_limit
        self.first: Case | None = None
        self.depth = 0  # the number of whole names that are being run through
        self.is_glancing = False  # at an instance that need not hold, and only might give a counterexample
        self.gap = ""  # a note on a stated value that had to be left out
        self.pinned: set[str] = set()  # the names that a diagnosis must keep as in the counterexample

    def verdict(self, setting: Setting, alone: bool, nearby: Nearby) -> Verdict:
        fails_as_read = False  # else it fails only in an outlying case, of which a diagnosis would know nothing
        try:
            with limits.time_limit(self.time_limit, "the claim", ADVICE):
                verdict = self._as_read(setting, alone)
                fails_as_read = verdict.verdict == "fails"
                verdict = self._in_any_reading(verdict, setting, nearby)
        except OutsideError:
            raise InputError("the conditions of the claim hold nowhere, or only for sites that do not exist") from None
        except (LimitError, NotApplicableError) as error:
            verdict = Verdict("undecided", reason=str(error))
        if self.first is None:
            return verdict
        verdict = at_values(verdict, {name: value for name, value in setting.values.items() if value.is_number}, "")
        if verdict.verdict == "fails" and fails_as_read:
            point = {name: value for name, value in (verdict.counterexample or {}).items() if name in self.pinned}
            reasons = diagnosis(self.first.setting, point, self.claim.statement, self.method)
            verdict = replace(verdict, diagnosis=(*verdict.diagnosis, *reasons))
            verdict = readings.with_equal_rates(verdict, nearby)
        statement = verdict.statement if self.first.is_void else self.first.statement or verdict.statement
        notes = [*self.first.notes, *verdict.notes]
        for name in sorted(ranged_names(self.claim.conditions) & setting.values.keys()):
            notes.append(f"this is judged only at the value that is set, {name} = {plain(setting.values[name])}")
        if verdict.verdict == "holds":
            notes += [self.gap] * bool(self.gap)
            unsaid = self.first.whole.keys() - self.claim.quantified - setting.scope.parameters
            unusual = [name for name in sorted(unsaid) if name[0] not in readings.COUNTING_LETTERS]
            notes += [f"{name} is a count here, so this is judged only at its whole values" for name in unusual]
        return replace(verdict, statement=statement, notes=tuple(dict.fromkeys(notes)))

    def _as_read(self, setting: Setting, alone: bool = False) -> Verdict:
        self.claim.check_notation(setting.scope)
        fixed = self.claim.fixed_values(setting.scope)
        self.first = first = self.claim.case(setting.with_values(fixed))
        if alone and first.statement:
            first.setting.check_used(first.record.used, (*first.formulas, *first.statement.conditions))
        if names := undefined.varied_in_vain(first.formulas, first.setting.scope):
            reason = f"{names[0]} is not a parameter of the model, so the model does not change with it."
            return Verdict("undecided", reason=f"{reason} Write the model in {names[0]}, in its file or with --set.")
        return at_values(self._on_stated_range(first), fixed)

    def _in_any_reading(self, verdict: Verdict, setting: Setting, nearby: Nearby) -> Verdict:
        """Return `verdict`, unless the author may have meant something on which it would be another."""

        def judged(claim: Claim) -> Verdict:
            return _Judge(claim, self.method, self.time_limit)._as_read(setting)

        if verdict.verdict == "fails" and self.first:
            return readings.failure(verdict, self.claim, self.first, nearby, judged)
        if verdict.verdict == "holds":
            if self.first and ranged_names(self.claim.conditions) & self.first.record.indices:
                self._read_at_ends(self.first)
            return readings.success(verdict, self.claim, judged)
        return verdict

    def _read_at_ends(self, case: Case) -> None:
        """Read the claim at the ends of its ranges. A general proof does not notice a site that is missing there."""
        for name, span in itertools.islice(case.whole.items(), 1):
            for value in (span.low, span.low + 1 if span.high is None else span.high):
                with suppress(OutsideError, SymasipError), limits.work_limit(self._steps(40), "an end of the range"):
                    self._read_at_ends(self._case_at(case.setting, {name: sp.Integer(value)}))

    def _steps(self, share: int) -> int:
        """Return the work that fills about this part of the time limit. Counted work is three times as slow."""
        return math.ceil(self.time_limit * limits.STEPS_PER_SECOND / (3 * share))

    def _at(self, setting: Setting, values: Mapping[str, sp.Expr]) -> Verdict:
        """Judge the claim with these values put in. Raise OutsideError if it says nothing there."""
        return at_values(self._on_stated_range(self._case_at(setting, values)), values)

    def _case_at(self, setting: Setting, values: Mapping[str, sp.Expr]) -> Case:
        try:
            narrower = setting.with_values(values)
            narrower.checked()
        except InputError:
            raise OutsideError from None
        try:
            return self.claim.case(narrower)
        except RangeError as error:
            self._note_gap(values, error)
            raise OutsideError from None

    def _note_gap(self, values: Mapping[str, sp.Expr], error: RangeError) -> None:
        """Keep the first value that the claim names outright, and at which it has no meaning."""
        named = ranged_names(self.claim.conditions)
        for name, value in values.items():
            is_below = self.first and name in self.first.whole and value < natural_floor(self.first.symbols[name])
            if (name in named or is_below) and not self.gap:
                self.gap = f"this is not judged at {name} = {plain(value)}: {str(error).splitlines()[0]}"

    def _on_stated_range(self, case: Case) -> Verdict:
        """Honour the range that the claim states, also where it leaves the natural one, or decline it."""
        for condition in case.stated:
            for name, value in stated.solutions(condition, case.symbols, case.whole).items():
                if self._matters(case, name):
                    self._pin_if_unnatural(case, name, [value])
                    return self._at(case.setting, _apart_from_derivatives(case, name, value))
        for condition in case.stated:
            found = stated.members(condition, case.symbols, case.whole)
            if found and self._matters(case, found[0]):
                return self._on_set(case, *found)
        beyond = [self._beyond_natural_range(case, name) for name in sorted(case.symbols)]
        others = [verdict for verdict in beyond if verdict]
        if failure := next((verdict for verdict in others if verdict.verdict == "fails"), None):
            return failure
        declined = next((verdict for verdict in others if verdict.verdict == "undecided"), None)
        try:
            verdict = self._on_natural_range(case)
        except OutsideError:
            if not others:
                raise
            return declined or others[0]
        if verdict.verdict == "fails" or not others:
            return verdict
        return declined or resting_on_all(verdict, others)

    def _matters(self, case: Case, name: str) -> bool:
        """Tell whether a value for `name` would change anything but the condition that gives it."""
        symbol = sp.Symbol(name)
        is_used = any(stated.plainly(formula).has(symbol) for formula in case.formulas)
        is_linked = sum(condition.has(symbol) for condition in case.stated) > 1
        return is_used or is_linked or case.statement is None or case.setting.scope.is_parameter(name)

    def _pin_if_unnatural(self, case: Case, name: str, values: Iterable[sp.Expr]) -> bool:
        is_unnatural = not all(stated.is_natural(value, case.symbols[name]) for value in values)
        if is_unnatural:
            self.pinned.add(name)
        return is_unnatural

    def _on_set(self, case: Case, name: str, values: list[sp.Expr]) -> Verdict:
        if not self._pin_if_unnatural(case, name, values) and name in case.whole:
            is_all_natural = all(span.low >= natural_floor(case.symbols[n]) for n, span in case.whole.items())
            has_real_ranges = any(str(s) not in case.whole for c in case.stated for s in c.free_symbols)
            if is_all_natural and not has_real_ranges and (general := self._general(case, proof_only=True)):
                return general
        self.pinned.add(name)
        instances = Instances(name, self.claim.is_equation, may_lack_a_value=name in case.whole)
        instances.go_through(values, lambda value: self._at(case.setting, {name: value}))
        return instances.verdict(is_exhausted=True)

    def _beyond_natural_range(self, case: Case, name: str) -> Verdict | None:
        """Judge the part of the stated range of a name that its natural range lacks, if there is one."""
        symbol, is_parameter = case.symbols[name], case.setting.scope.is_parameter(name)
        if name in case.whole and self.claim.has_real_range(name):
            excess = stated.Excess(name, tuple(stated.fractions_within(name, case.stated, case.symbols)), False)
        elif name in case.whole:
            if case.has_open_floor or natural_floor(symbol) > 0:
                return None
            negative = stated.mirrored_counts(name, case.whole[name].low, case.stated, case.symbols)
            excess = stated.Excess(name, tuple(negative), False)
        else:
            excess = stated.excess(symbol, case.stated, case.symbols)
            own = [condition for condition in case.stated if condition.free_symbols == {sp.Symbol(name)}]
            if is_parameter and symbol.is_positive and 0 not in stated.excess(symbol, own, case.symbols).values:
                return None  # a + b > c compares rates, and does not say that a may be 0
        values = [value for value in excess.values if value >= 0 or not is_parameter]  # no model has a negative one
        if not values:
            return None
        self.pinned.add(name)
        at_zero = None
        for value in values[:_BEYOND]:
            try:
                with limits.work_limit(self._steps(8), f"the claim at {name} = {value}"):
                    verdict = self._at(case.setting, {name: value})
            except (OutsideError, UndefinedError, InputError):
                continue
            except (LimitError, NotApplicableError) as error:
                verdict = Verdict("undecided", reason=str(error))
            if verdict.verdict == "fails":
                return verdict
            if value == 0:
                at_zero = verdict
        self.pinned.remove(name)
        if values == [0]:
            if is_parameter and (at_zero is None or at_zero.verdict == "undecided"):
                return Verdict("holds", "proof", notes=(f"{name} = 0 is left out, since a parameter is positive",))
            return at_zero
        if self.claim.is_equation and analytic.extends_below_zero(symbol, values, case):
            return Verdict(
                "holds", "proof", notes=(f"negative {name} follow, since both sides are analytic in {name}",)
            )
        natural = "from 0 up" if symbol.is_real else "from 0 to 1"
        if name in case.whole and not values[0].is_Integer:
            natural = "that are whole"
        if excess.is_open and self.claim.is_equation:
            return Verdict("holds", "proof", notes=(f"this is judged only for values of {name} {natural}",))
        outside = next(value for value in values if value != 0)
        reason = f"the claim's range includes {name} = {outside}, and only values {natural} are examined in full"
        return Verdict("undecided", reason=reason)

    def _on_natural_range(self, case: Case) -> Verdict:
        if any(span.high is not None and span.high < span.low for span in case.whole.values()):
            raise OutsideError
        if passage := self._endless_passage(case):
            reason = f"{plain(passage)} may be infinite, and then neither 0 times it nor 1 to its power has a value."
            return Verdict("undecided", reason=f"{reason} Take a limit, or give a range in which it is finite.")
        if not case.whole:
            if case.is_void or case.statement is None or stated.is_empty(case.statement.conditions):
                raise OutsideError
            verdict = self._from_equations(case) or self._symbolic_or_sampled(case, case.statement)
            return self._with_exceptions(case, verdict)
        name = next(iter(case.whole))
        is_short = all(span.is_short for span in case.whole.values())
        are_counts = not any(case.symbols[own].is_positive for own in case.whole)  # a formula may miss a site's range
        general = self._general(case, proof_only=is_short or not are_counts)
        if general and general.verdict == "fails":
            return general
        if general:
            return self._with_exceptions(case, self._with_values_below(case, general))
        self.depth += 1
        try:
            verdict = self._by_instances(case, name)
        finally:
            self.depth -= 1
        if verdict.verdict == "fails" and case.setting.scope.is_parameter(name):
            self.pinned.add(name)
        if verdict.verdict == "fails" and case is self.first and case.statement and not case.is_void:
            with (
                suppress(NotApplicableError, LimitError, SizeNeededError, UndefinedError),
                limits.work_limit(self._steps(2), "the general formula"),
            ):
                verdict = corrected(verdict, case.setting, case.statement, self.method)
        return verdict

    def _endless_passage(self, case: Case) -> queries.RandomVariable | None:
        """Return a passage or a site that has dropped out, as from exp(-s*B) at s = 0, and may be infinite."""
        if case.statement is None or case.is_void:
            return None
        for passage in sp.ordered(case.record.zeroed):
            sides = queries.Probability(sp.Lt(passage, sp.oo, evaluate=False), sp.true), sp.S.One
            ends = replace(case.statement, sides=sides, relations=("=",), decimals={})
            if judge_links(case.setting, ends, self.method).verdict != "holds":
                return passage
        return None

    def _with_exceptions(self, case: Case, general: Verdict) -> Verdict:
        """Return `general`, unless the claim is false at values for which that verdict does not speak."""
        if general.verdict != "holds" or case.statement is None:
            return general
        for values, is_stated in exceptional.values_of(case, case.statement):
            where = ", ".join(f"{name} = {plain(value)}" for name, value in values.items())
            try:
                with self._limit_for(f"the claim at {where}", is_needed=is_stated):
                    verdict = self._at(case.setting, values)
            except (OutsideError, UnstableError, InputError):
                continue
            except (LimitError, NotApplicableError, UndefinedError) as error:
                verdict = Verdict("undecided", reason=str(error))
            if verdict.verdict == "fails":
                return verdict
            if verdict.verdict == "undecided" and is_stated and general.evidence != "proof":
                reason = f"a limit may jump at {where}, where the claim could not be judged"
                return Verdict("undecided", reason=f"{reason}:\n{verdict.reason}")
        if self.claim.is_equation and not _has_kink(case):
            return general
        for values in exceptional.all_of_other_regime(case, case.statement):  # a few points say little of such a claim
            with suppress(OutsideError, UndefinedError, InputError):
                if self._at(case.setting, values).verdict != "holds":
                    regime = plain(case.setting.model.regime)
                    return Verdict("undecided", reason=f"this is shown only where {regime}; add that, if it is meant")
        return general

    def _from_equations(self, case: Case) -> Verdict | None:
        """Prove a chain of equations between means from the model's own equations."""
        statement, sites = case.statement, case.setting.scope.sites
        if statement is None or self.method or not self.claim.is_equation or (sites and sites.free_symbols):
            return None
        sides = statement.sides
        if any(isinstance(side, sp.MatrixBase) for side in sides):
            return None
        if len({query for side in sides for query in side.atoms(queries.Moment, queries.Transform)}) < 2:
            return None
        if not follows_from_equations(case.setting, list(itertools.pairwise(sides))):
            return None
        if statement.conditions and not is_satisfiable([*statement.conditions, *case.setting.model.conditions()]):
            return None
        return Verdict("holds", "proof", statement=statement)

    def _general(self, case: Case, proof_only: bool) -> Verdict | None:
        """Return a proof or a counterexample with the whole names left free, if there is one."""
        if case.statement is None or case.is_void or case.has_open_floor:
            return None
        with (
            suppress(NotApplicableError, LimitError, SizeNeededError, UndefinedError),
            limits.time_limit(self.time_limit / 4, "the general case"),
        ):
            verdict = self._from_equations(case) or judge_links(case.setting, case.statement, self.method, proof_only)
            if verdict.evidence == "proof" or verdict.verdict == "fails":
                return verdict
        return None

    def _with_values_below(self, case: Case, general: Verdict) -> Verdict:
        """Complete a proof by the stated values that it does not cover, such as an index 0."""
        for name, span in case.whole.items():
            instances = Instances(name, self.claim.is_equation)
            values = [sp.Integer(value) for value in range(span.low, natural_floor(case.symbols[name]))]
            instances.go_through(values, lambda value, name=name: self._at(case.setting, {name: value}))  # type: ignore[misc]
            with suppress(OutsideError, UndefinedError):
                if (below := instances.verdict(is_exhausted=True)).verdict != "holds":
                    self.pinned.add(name)
                    return below
                general = resting_on_all(general, [below])
        return general

    def _symbolic_or_sampled(self, case: Case, statement: Statement) -> Verdict:
        """Judge with the parameters free, or if those formulas are too large, at numbers put in beforehand."""
        setting, parameters = case.setting, case.setting.model.parameters
        try:
            with limits.time_limit(self.time_limit / (2 if parameters else 1), "the claim", ADVICE):
                return judge_links(setting, statement, self.method)
        except (LimitError, NotApplicableError):
            if not parameters or any(side.atoms(sp.core.function.AppliedUndef) for side in statement.sides):
                raise
        agreeing: list[Verdict] = []
        undecided = too_wide = None
        left_out: tuple[str, ...] = ()
        conditions = [*statement.conditions, *setting.model.conditions()]
        for point, generic in itertools.islice(points(parameters, (), conditions), 600):
            values = {str(name): sympy_rational(value) for name, value in point.items()}
            where = ", ".join(f"{name} = {value}" for name, value in values.items())
            try:
                with nullcontext() if generic else limits.work_limit(self._steps(40), "one point"):
                    verdict = self._at(setting, values)
            except UnstableError:
                left_out = left_out or ("this is judged only where the model is stable",)
                if _bounds_all_parameters(statement, setting):
                    reason = f"the claim's range includes {where}, where the model is unstable"
                    too_wide = too_wide or Verdict("undecided", reason=reason)
                continue
            except UndefinedError as error:
                if generic:
                    left_out = (f"this is not judged at some of the values tried, where {error}",)
                    if any(side.has(queries.Limit, queries.Integral) for side in statement.sides):
                        undecided = Verdict("undecided", reason=f"for {where}, {error}")
                continue
            except (OutsideError, InputError):
                continue
            except LimitError:
                if generic:
                    raise
                continue
            if verdict.verdict == "fails":
                return replace(verdict, subject=None, formula=None)
            if verdict.verdict == "undecided":
                undecided = verdict
            if generic:
                agreeing.append(verdict)
            if len(agreeing) == _SAMPLES or (undecided and len(agreeing) >= 2):
                break
        if undecided:
            return replace(undecided, subject=None, formula=None)
        if len(agreeing) < _SAMPLES or not self.claim.is_equation or _has_kink(case):
            verdict = Verdict(
                "undecided", reason="true at all points tried, but the formulas are too large for a proof"
            )
        elif too_wide:
            verdict = too_wide
        else:
            reason = f"true at {_SAMPLES} random values of the parameters; there is no formula short enough for a proof"
            verdict = Verdict("holds", "numeric", statement=statement, reason=reason, notes=left_out)
        return resting_on_all(verdict, [replace(own, notes=()) for own in agreeing])

    def _by_instances(self, case: Case, name: str) -> Verdict:
        """Judge all values of a finite range; of another, the first few and those beside each threshold."""
        span = self._with_sites(case, name)
        is_equation = self.claim.is_equation and not landmarks.has_kink_around_mean(case.formulas)
        instances = Instances(name, is_equation)

        def judged(value: sp.Expr) -> Verdict:
            return self._at(case.setting, {name: value})

        thresholds = landmarks.thresholds([*case.formulas, *case.stated], case.setting.model, case.whole)
        thresholds = [value for value in thresholds if value in span]
        early = [value for value in range(span.low, span.low + _FURTHEST) if value in span]
        if not _moves_the_model(case, name):
            instances.go_through(map(sp.Integer, early[:_FIRST]), judged)
            if instances.are_all_unstable():  # and so are all others
                return instances.verdict(is_exhausted=False)
        instances.go_through(map(sp.Integer, [*early, *thresholds]), judged, most=_FIRST)
        if span.high is not None and span.high - span.low < _LONGEST:
            # The likeliest counterexamples go first, since a long range may not be finished in time.
            likely = [*thresholds, span.high] if not span.is_short else []
            others = [span.high] if self.is_glancing else range(span.low, span.high + 1)
            instances.go_through(map(sp.Integer, [*likely, *others]), judged)
            return instances.verdict(is_exhausted=not self.is_glancing)
        if instances.failure or not instances.verdicts:
            return instances.verdict(is_exhausted=False)
        last = int(max(instances.verdicts))
        degrees = [landmarks.degree(formula, name) for formula in case.formulas]
        roots = max(degrees) if case.statement else sum(degrees)  # unread parts may be factors of one another
        needed = {*thresholds, *range(last + 1, last + 2 + roots - len(instances.verdicts))}
        needed |= set() if span.high is None else {span.high}
        needed = {value for value in needed if value in span and sp.Integer(value) not in instances.tried}
        if failure := self._far_failure(case, name, span, last, needed, instances):
            return failure
        if span.high is not None:
            return Verdict("undecided", reason=f"the range of {name} is too long to go through, and no proof was found")
        verdict = instances.verdict(is_exhausted=False)
        if needed and self.depth == 1 and verdict.verdict == "holds":
            note = f"no counterexample was found for {name} = {', '.join(map(str, sorted(needed)))} either"
            return replace(verdict, notes=(*verdict.notes, note))
        return verdict

    def _with_sites(self, case: Case, name: str) -> Span:
        """Return the span of `name`, with an end if the claim mentions sites that do not exist for large values."""
        span, sites = case.whole[name], case.setting.scope.sites
        if sites is None or not sites.is_Integer or name not in case.record.indices:
            return span
        shifts = landmarks.coefficients([*sp.Tuple(*case.formulas).atoms(queries.RandomVariable, sp.Indexed)])
        end = (int(sites) + 1) * max([1, *shifts])
        if span.high is not None and span.high <= end:
            return span
        for value in (end + 1, end + 2, 2 * end + 1):
            try:
                self.claim.case(case.setting.with_values({name: sp.Integer(value)}))
            except RangeError:
                continue
            except (OutsideError, InputError, LimitError):
                pass
            return span
        return Span(span.low, end)

    def _far_failure(
        self, case: Case, name: str, span: Span, last: int, needed: set[int], instances: Instances
    ) -> Verdict | None:
        """Look for a counterexample at the `needed` values, and within a limit of work at some others."""
        optional = set()
        is_comparison = not self.claim.is_equation or landmarks.has_kink_around_mean(case.formulas)
        if self.depth == 1:
            optional = {*_FAR, *landmarks.coefficients(case.formulas, case.setting.model)}
            optional |= {2 * max(needed, default=0) + 3}  # past the sum of two thresholds
            if is_comparison:
                optional |= {*_FAR_FOR_INEQUALITY}
        furthest = limits.SITES if is_comparison else _FURTHEST_FOR_EQUATION
        optional = {value for value in optional if last < value <= furthest and value in span}
        has_time = True
        for value in sorted(needed | optional):
            if value not in needed and not has_time:
                continue
            was_glancing = self.is_glancing
            self.is_glancing |= value not in needed
            try:
                with self._limit_for(f"{name} = {value}", is_needed=value in needed):
                    verdict = self._quickly(case, name, value, is_needed=value in needed)
            except (OutsideError, UndefinedError):
                continue
            except (LimitError, NotApplicableError) as error:
                verdict, has_time = Verdict("undecided", reason=str(error)), False
            finally:
                self.is_glancing = was_glancing
            if verdict.verdict == "fails":
                return instances.explained(verdict)
            if verdict.verdict == "undecided" and value in needed and self.claim.is_equation:
                reason = f"the claim or the model changes near {name} = {value}, where the claim could not be judged"
                return Verdict("undecided", reason=f"{reason}:\n{verdict.reason}")
        return None

    def _limit_for(self, instance: str, is_needed: bool) -> AbstractContextManager[None]:
        """A needed instance that runs out of time leaves the claim undecided. Any other is dropped, so work decides."""
        if is_needed:
            return limits.time_limit(self.time_limit / 2, instance)
        return limits.work_limit(self._steps(8), instance)

    def _quickly(self, case: Case, name: str, value: int, is_needed: bool) -> Verdict:
        """Judge a large instance with numbers for the rates. Where these decide nothing, a needed one gets none."""
        point = {name: sp.Integer(value)}
        larger = self._case_at(case.setting, point)
        must_hold = is_needed and self.claim.is_equation
        held = []
        for rates in _some_rates(larger):
            with suppress(OutsideError, UndefinedError, InputError):  # the rates may be no probabilities
                verdict = self._at(case.setting, rates | point)
                if verdict.verdict == "fails" or not must_hold:
                    return verdict
                if verdict.verdict == "undecided":
                    break
                held.append(verdict)
                if len(held) == 2:  # at one choice of small rates, an error may happen to vanish
                    return verdict
        if not is_needed and larger.setting.model.parameters:
            raise OutsideError
        return at_values(self._on_stated_range(larger), point)


def _apart_from_derivatives(case: Case, name: str, value: sp.Expr) -> dict[str, sp.Expr]:
    """Return the values that make `name` equal to `value` at a point, and do not move it when a derivative is taken."""
    varied = {str(derivative.args[1]) for derivative in sp.Tuple(*case.formulas).atoms(queries.Derivative)}
    points = {s: sp.Symbol(f"{s}_at", **s.assumptions0) for s in value.free_symbols if str(s) in varied}
    return {name: value.xreplace(points), **{str(symbol): point for symbol, point in points.items()}}


def _bounds_all_parameters(statement: Statement, setting: Setting) -> bool:
    """Tell whether a bound of the claim names all parameters, and so those of any condition for stability."""
    model = setting.model
    bounds = (bound for bound in statement.conditions if isinstance(bound, stated.INEQUALITIES))
    return any(
        bound.free_symbols == set(model.parameters) and is_satisfiable([*model.conditions(), bound.gts < bound.lts])
        for bound in bounds
    )


def _moves_the_model(case: Case, name: str) -> bool:
    """Tell whether `name` is a parameter, or a condition ties it to one that is not whole."""
    is_parameter = case.setting.scope.is_parameter
    tied = {str(s) for condition in case.stated if condition.has(sp.Symbol(name)) for s in condition.free_symbols}
    return is_parameter(name) or any(map(is_parameter, tied - case.whole.keys()))


def _some_rates(case: Case) -> Iterator[dict[str, sp.Expr]]:
    """Yield a few values of the real parameters. Under some of them a queue is likely to be stable."""
    parameters = [parameter for parameter in case.setting.model.parameters if parameter.name not in case.whole]
    if not parameters:
        return
    names = [parameter.name for parameter in parameters]
    rates = [sp.Rational(i % 7 + 2, i % 3 + 1) for i in range(len(names))]
    yield dict(zip(names, rates, strict=True))
    yield dict(zip(names, rates[::-1], strict=True))
    conditions = [*(case.statement.conditions if case.statement else ()), *case.setting.model.conditions()]
    generic = (point for point, is_generic in points(parameters, (), conditions) if is_generic)
    for point in itertools.islice(generic, _SAMPLES):
        yield {str(parameter): sympy_rational(value) for parameter, value in point.items()}


def _has_kink(case: Case) -> bool:
    """Tell whether the claim or the model switches at some value of a name, so that random values can miss a branch."""
    in_claim = [kink for side in case.formulas for kink in side.atoms(*KINKS, sp.Rel)]
    in_claim = [kink for kink in in_claim if isinstance(kink, KINKS) or _has_parameter(kink, case)]
    model = case.setting.model
    formulas = [formula for formula in formulas_of(model) if formula not in model.assume]
    in_model = [kink for formula in formulas for kink in formula.atoms(*KINKS, sp.Rel) if _has_parameter(kink, case)]
    return any(kink.free_symbols for kink in (*in_claim, *in_model))


def _has_parameter(formula: sp.Basic, case: Case) -> bool:
    return not formula.free_symbols.isdisjoint(case.setting.model.parameters)

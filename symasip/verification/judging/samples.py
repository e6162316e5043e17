"""A claim in real parameters: with these left free, or at random values if the formulas are too large."""

import itertools
from contextlib import nullcontext
from dataclasses import replace

import sympy as sp

from symasip.algebra.identities import KINKS
from symasip.algebra.rational.fractions import sympy_rational
from symasip.language import queries
from symasip.models.setting import Setting
from symasip.models.whole import formulas_of
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    UndefinedError,
    UnstableError,
)
from symasip.solvers.derivation import ADVICE
from symasip.verification.judging.inquiry import GLANCE, Inquiry
from symasip.verification.links import judge_links
from symasip.verification.ranges import stated
from symasip.verification.ranges.instances import resting_on_all
from symasip.verification.ranges.points import is_satisfiable, points
from symasip.verification.stating import Case, OutsideError
from symasip.verification.verdicts import Statement, Verdict

SAMPLES = 6  # generic points at which the sides must agree
_SAMPLES_IF_UNDECIDED = 2  # past an undecided point, only a counterexample can change the verdict
_MOST_DRAWN = 600  # points, of which many may break the conditions


def symbolic_or_sampled(inquiry: Inquiry, case: Case, statement: Statement) -> Verdict:
    """Judge with the parameters free, or if those formulas are too large, at numbers put in beforehand."""
    parameters = case.setting.model.parameters
    try:
        with limits.time_limit(inquiry.time_limit / (2 if parameters else 1), "the claim", ADVICE):
            return judge_links(case.setting, statement, inquiry.method)
    except (LimitError, NotApplicableError):
        if not parameters or any(side.atoms(sp.core.function.AppliedUndef) for side in statement.sides):
            raise
    return _Samples(inquiry, case, statement).verdict()


class _Samples:
    """The verdicts at some values of the parameters. A point that is not generic can only refute the claim."""

    def __init__(self, inquiry: Inquiry, case: Case, statement: Statement) -> None:
        self.inquiry, self.case, self.statement = inquiry, case, statement
        self.agreeing: list[Verdict] = []  # those at generic points that do not fail
        self.undecided: Verdict | None = None
        self.too_wide: Verdict | None = None  # the objection to a stated range that has unstable points
        self.left_out: tuple[str, ...] = ()  # a note on the points at which a side does not exist

    def verdict(self) -> Verdict:
        model = self.case.setting.model
        conditions = [*self.statement.conditions, *model.conditions()]
        for point, is_generic in itertools.islice(points(model.parameters, (), conditions), _MOST_DRAWN):
            verdict = self._at({str(name): sympy_rational(value) for name, value in point.items()}, is_generic)
            if verdict is None:
                continue
            if verdict.verdict == "fails":
                return replace(verdict, subject=None, formula=None)
            if verdict.verdict == "undecided":
                self.undecided = verdict
            if is_generic:
                self.agreeing.append(verdict)
            if len(self.agreeing) >= (_SAMPLES_IF_UNDECIDED if self.undecided else SAMPLES):
                break
        return self._without_counterexample()

    def _at(self, values: dict[str, sp.Expr], is_generic: bool) -> Verdict | None:
        """Return the verdict at one point. If there is none, keep what that means for the claim."""
        setting = self.case.setting
        where = ", ".join(f"{name} = {value}" for name, value in values.items())
        try:
            with nullcontext() if is_generic else self.inquiry.work_limit(GLANCE, "one point"):
                return self.inquiry.at(setting, values)
        except UnstableError:
            self.left_out = self.left_out or ("this is judged only where the model is stable",)
            if not self.too_wide and _bounds_all_parameters(self.statement, setting):
                reason = f"the claim's range includes {where}, where the model is unstable"
                self.too_wide = Verdict("undecided", reason=reason)
        except UndefinedError as error:
            if is_generic:
                self.left_out = (f"this is not judged at some of the values tried, where {error}",)
                if any(side.has(queries.Limit, queries.Integral) for side in self.statement.sides):
                    self.undecided = Verdict("undecided", reason=f"for {where}, {error}")
        except (OutsideError, InputError):
            pass
        except LimitError:
            if is_generic:
                raise
        return None

    def _without_counterexample(self) -> Verdict:
        if self.undecided:
            return replace(self.undecided, subject=None, formula=None).citing(*self.agreeing)
        if len(self.agreeing) < SAMPLES or not self.inquiry.claim.is_equation or has_kink(self.case):
            reason = "true at all points tried, but the formulas are too large for a proof"
            verdict = Verdict("undecided", reason=reason)
        elif self.too_wide:
            verdict = self.too_wide
        else:
            reason = f"true at {SAMPLES} random values of the parameters; there is no formula short enough for a proof"
            verdict = Verdict("holds", "numeric", statement=self.statement, reason=reason, notes=self.left_out)
        return resting_on_all(verdict, [replace(own, notes=()) for own in self.agreeing])


def _bounds_all_parameters(statement: Statement, setting: Setting) -> bool:
    """Tell whether a bound of the claim names all parameters, and so those of any condition for stability."""
    model = setting.model
    bounds = (bound for bound in statement.conditions if isinstance(bound, stated.INEQUALITIES))
    return any(
        bound.free_symbols == set(model.parameters) and is_satisfiable([*model.conditions(), bound.gts < bound.lts])
        for bound in bounds
    )


def has_kink(case: Case) -> bool:
    """Tell whether the claim or the model switches at some value of a name, so that random values can miss a branch."""
    in_claim = [kink for side in case.formulas for kink in side.atoms(*KINKS, sp.Rel)]
    in_claim = [kink for kink in in_claim if isinstance(kink, KINKS) or _has_parameter(kink, case)]
    model = case.setting.model
    formulas = [formula for formula in formulas_of(model) if formula not in model.assume]
    in_model = [kink for formula in formulas for kink in formula.atoms(*KINKS, sp.Rel) if _has_parameter(kink, case)]
    return any(kink.free_symbols for kink in (*in_claim, *in_model))


def _has_parameter(formula: sp.Basic, case: Case) -> bool:
    return not formula.free_symbols.isdisjoint(case.setting.model.parameters)

"""What all steps in judging one claim share: its limits, what has been learnt, and the way to an instance."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import sympy as sp

from symasip.language.parsing.claims import ranged_names
from symasip.language.printing import plain
from symasip.language.scope import RangeError
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
)
from symasip.verification.ranges.instances import at_values
from symasip.verification.stating import Case, Claim, OutsideError, natural_floor
from symasip.verification.verdicts import Verdict

# A piece of work that may be dropped gets one part in so many of the time limit.
GLANCE = 40  # a look at one point
EXTRA_VALUE = 8  # a value at which a counterexample is looked for
CORRECTION = 2  # the general formula beside a counterexample
_SLOWDOWN = 3  # of work that is counted


class Inquiry:
    """One claim, as it is being judged.

    The steps call on one another in a circle: a claim with a value put in is a claim again, and is judged from the
    start. `from_start` is that first step.
    """

    def __init__(
        self, claim: Claim, method: str | None, time_limit: float, from_start: Callable[["Inquiry", Case], Verdict]
    ) -> None:
        self.claim, self.method, self.time_limit = claim, method, time_limit
        self._from_start = from_start
        self.first: Case | None = None  # the claim as it was read, before any name was run through
        self.depth = 0  # the number of whole names that are being run through
        self.is_glancing = False  # at an instance that need not hold, and only might give a counterexample
        self.gap = ""  # a note on a stated value that had to be left out
        self.pinned: set[str] = set()  # the names that a diagnosis must keep as in the counterexample

    def judge(self, case: Case, values: Mapping[str, sp.Expr]) -> Verdict:
        """Judge a case, which has these `values` put in."""
        return at_values(self._from_start(self, case), values)

    def at(self, setting: Setting, values: Mapping[str, sp.Expr]) -> Verdict:
        """Judge the claim with these values put in. Raise OutsideError if it says nothing there."""
        return self.judge(self.case_at(setting, values), values)

    def case_at(self, setting: Setting, values: Mapping[str, sp.Expr]) -> Case:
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

    def work_limit(self, share: int, task: str) -> AbstractContextManager[None]:
        """Limit `task` to the work that fills about one part in `share` of the time limit."""
        return limits.work_limit(math.ceil(self.time_limit * limits.STEPS_PER_SECOND / (_SLOWDOWN * share)), task)

    def limit_for(self, instance: str, is_needed: bool) -> AbstractContextManager[None]:
        """A needed instance that runs out of time leaves the claim undecided. Any other is dropped, so work decides."""
        if is_needed:
            return limits.time_limit(self.time_limit / 2, instance)
        return self.work_limit(EXTRA_VALUE, instance)

"""The verdicts at several values of one name, and the verdict that they add up to."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import sympy as sp

from symasip.language.printing import plain
from symasip.runtime.errors import UndefinedError, UnstableError
from symasip.verification.ranges.stated import renamed
from symasip.verification.stating import OutsideError
from symasip.verification.verdicts import Verdict

_MOST_UNDEFINED = 2  # a ratio may well be 0/0 at the first values
_MOST_UNDECIDED = 6  # past the first undecided value, only a counterexample can change the verdict
_MOST_LISTED = 12  # consecutive values that are written out


class Instances:
    """Collects the verdicts for values of `name`. Unless it `may_lack_a_value`, a side must exist at each."""

    def __init__(self, name: str, is_equation: bool, may_lack_a_value: bool = True) -> None:
        self.name, self.is_equation, self.may_lack_a_value = name, is_equation, may_lack_a_value
        self.tried: set[sp.Expr] = set()
        self.verdicts: dict[sp.Expr, Verdict] = {}  # those that hold or are undecided
        self.undefined: dict[sp.Expr, UndefinedError] = {}
        self.failure: Verdict | None = None

    def go_through(
        self, values: Iterable[sp.Expr], judge: Callable[[sp.Expr], Verdict], most: int | None = None
    ) -> None:
        """Judge `values` until one fails, or until the claim has said something at the `most` wanted."""
        for value in values:
            if self.failure or len(self.verdicts) == most or len(self._undecided()) > _MOST_UNDECIDED:
                return
            if value in self.tried:
                continue
            self.tried.add(value)
            try:
                verdict = judge(value)
            except OutsideError:
                continue
            except UndefinedError as error:
                self.undefined[value] = error
                if sum(not isinstance(own, UnstableError) for own in self.undefined.values()) > _MOST_UNDEFINED:
                    raise
                continue
            if verdict.verdict == "fails":
                self.failure = self.explained(verdict)
            else:
                self.verdicts[value] = verdict

    def are_all_unstable(self) -> bool:
        """Tell whether the model had no steady state at any value tried."""
        unstable = {value for value, error in self.undefined.items() if isinstance(error, UnstableError)}
        return bool(unstable) and unstable == self.tried

    def _undecided(self) -> list[sp.Expr]:
        return [value for value, verdict in self.verdicts.items() if verdict.verdict == "undecided"]

    def _listed(self, values: Iterable[sp.Expr]) -> str:
        ordered = sorted(values, key=sp.default_sort_key)
        texts = [plain(value) for value in ordered]
        if len(texts) > _MOST_LISTED and ordered[-1] - ordered[0] == len(ordered) - 1:
            texts[2:-1] = ["..."]
        return f"{self.name} = {', '.join(texts)}"

    def explained(self, failure: Verdict) -> Verdict:
        """Add to a failure the values at which the claim does hold."""
        held = [value for value, verdict in self.verdicts.items() if verdict.verdict == "holds"]
        if not held:
            return failure
        return replace(failure, diagnosis=(*failure.diagnosis, f"it does hold for {self._listed(held)}"))

    def verdict(self, is_exhausted: bool) -> Verdict:
        """Return the verdict on the whole range. Unless that `is_exhausted`, no inequality holds on it."""
        if self.failure:
            return self.failure
        if not self.verdicts:
            raise next(iter(self.undefined.values()), OutsideError())
        if undecided := self._undecided():
            verdict = self.verdicts[undecided[0]]
            reason = verdict.reason
            if len(self.verdicts) == 1 or any(other.reason != reason for other in self.verdicts.values()):
                reason = f"for {self._listed(undecided[:1])}, {reason.removeprefix('for ')}"
            return replace(verdict, reason=reason, subject=None, formula=None).citing(*self.verdicts.values())
        ordered = sorted(self.verdicts, key=sp.default_sort_key)
        verdicts = [self.verdicts[value] for value in ordered]
        listed = [self._listed(ordered)]
        if any(verdict.instances for verdict in verdicts):
            listed = []
            for value in ordered:
                inner = [f" with {text}" for text in self.verdicts[value].instances]
                listed += [self._listed([value]) + text for text in inner or [""]]
        notes = [f"for {self._listed([value])}, {error}" for value, error in self.undefined.items()]
        if self.undefined and not (self.is_equation and self.may_lack_a_value):
            verdict = Verdict("undecided", reason=notes[0])
        elif not (is_exhausted or self.is_equation):
            reason = f"true for {'; '.join(listed)}, which says little of an inequality in {self.name}"
            verdict = Verdict("undecided", reason=reason)
        else:
            first_and_last = [notes[0], notes[-1]] if len(notes) > 1 else notes
            left_out = [f"this is not judged {note}" for note in first_and_last]
            statement = verdicts[min(2, len(verdicts) - 1)].statement
            verdict = Verdict("holds", "instances", statement=statement, instances=tuple(listed), notes=tuple(left_out))
        return resting_on_all(verdict, self._with_own_notes(ordered))

    def _with_own_notes(self, values: list[sp.Expr]) -> list[Verdict]:
        """Return the verdicts at `values`. A note that is not common to all is kept for the first and the last."""
        verdicts = [self.verdicts[value] for value in values]
        common = set.intersection(*(set(verdict.notes) for verdict in verdicts))
        marked = []
        for value, verdict in zip(values, verdicts, strict=True):
            notes = [note for note in verdict.notes if note in common]
            if value in (values[0], values[-1]):
                notes += [f"for {self._listed([value])}, {note}" for note in verdict.notes if note not in common]
            marked.append(replace(verdict, notes=tuple(notes)))
        return marked


def resting_on_all(verdict: Verdict, parts: Iterable[Verdict]) -> Verdict:
    """Return `verdict` with the accuracy, notes and sources of the `parts` that it needs, and no stronger than they."""
    for part in parts:
        notes = tuple(dict.fromkeys([*verdict.notes, *part.notes]))
        verdict = replace(verdict, rests_on=verdict.rests_on & part.rests_on, notes=notes).citing(part)
        if part.evidence == "numeric" and verdict.evidence in ("proof", "instances"):
            verdict = replace(verdict, evidence="numeric", reason=part.reason)
    return verdict


def at_values(verdict: Verdict, values: Mapping[str, sp.Expr], where: str | None = None) -> Verdict:
    """Return `verdict`, found with `values` set, as one on the claim without them."""
    if verdict.counterexample is None:
        return verdict
    fixed = {name: renamed(value, verdict.counterexample) for name, value in values.items()}
    if where is None:
        where = ", ".join(f"{name} = {plain(value)}" for name, value in values.items())
    reason = verdict.reason
    if reason and where:
        reason = f"for {where}, {reason.removeprefix('for ')}"
    return replace(verdict, counterexample=fixed | verdict.counterexample, reason=reason)

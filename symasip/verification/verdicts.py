"""The results of `verify`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import and_
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.language.latex import latex
from symasip.language.printing import plain, sympy_syntax
from symasip.language.prose import equal

VERDICTS = ("holds", "fails", "undecided")
_SIGNS = {"=": "=", "!=": r"\neq", "<=": r"\leq", ">=": r"\geq", "approx": r"\approx"}
_SHOWN_PARTS = 12  # named parts of a derived formula
_SHOWN_CHARACTERS = 600  # of one formula
_SHOWN_INSTANCES = 3  # lines of them in a summary
_LABEL_WIDTH = 36  # the widest column of labels


@dataclass(frozen=True)
class Statement:
    """A claim as it was read: a chain of relations, and its conditions."""

    sides: tuple[sp.Expr, ...]
    relations: tuple[str, ...]
    conditions: tuple[sp.Basic, ...] = ()
    decimals: Mapping[int, str] = field(default_factory=dict)  # the sides that are decimals, as typed
    quantified: frozenset[str] = frozenset()  # the names after "for all", or before a set or a list of values
    bounded: frozenset[str] = frozenset()  # the names in the conditions as typed
    described: frozenset[str] = frozenset()  # those of them with no "for" or "if", as in "where C > 0"

    def __str__(self) -> str:
        first, *others = (self.decimals.get(i) or plain(side) for i, side in enumerate(self.sides))
        chain = first + "".join(
            f" {r.replace('approx', '~=')} {s}" for r, s in zip(self.relations, others, strict=True)
        )
        return chain + (f" for {' and '.join(map(plain, self.conditions))}" if self.conditions else "")

    @property
    def signs(self) -> list[str]:
        """The relations in LaTeX."""
        return [_SIGNS.get(relation, relation) for relation in self.relations]


@dataclass(frozen=True, repr=False)
class Verdict:
    """The verdict on one claim. For `fails`, `derived` is the right formula for `subject`."""

    verdict: str
    evidence: str | None = None
    label: str = ""
    claim: str = ""
    statement: Statement | None = None
    reason: str = ""
    counterexample: dict[str, sp.Expr] | None = None
    sides: tuple[str, str] | None = None  # the values of the failing link at the counterexample
    link: int | None = None  # of a chain, from 1
    subject: sp.Expr | None = None
    formula: Program | None = None
    instances: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    expected: str = "holds"
    unreadable: bool = False
    place: str = ""
    diagnosis: tuple[str, ...] = ()
    rests_on: Accuracy = field(default_factory=Accuracy)
    sources: tuple[str, ...] = ()  # the theorems that the derived formulas start from, each with its source

    def with_sources(self, sources: Iterable[str]) -> "Verdict":
        return replace(self, sources=tuple(dict.fromkeys([*self.sources, *sources])))

    def citing(self, *others: "Verdict") -> "Verdict":
        """Return this verdict, with the sources of the `others` from which it was built."""
        return self.with_sources(source for other in others for source in other.sources)

    @property
    def accuracy(self) -> str:
        """Whether the values behind the verdict are "exact", "certified" or "estimated"."""
        return self.rests_on.level

    @property
    def doubts(self) -> tuple[str, ...]:
        """What has not been proved of those values."""
        return self.rests_on.doubts

    @property
    def derived(self) -> sp.Expr | None:
        return None if self.formula is None else self.formula.whole()

    @property
    def status(self) -> int:
        if self.unreadable:
            return 2
        if self.verdict == self.expected:
            return 0
        return 3 if self.verdict == "undecided" else 1

    def to_json(self) -> dict[str, Any]:
        point, formula = self.counterexample, self.formula
        return {
            "label": self.label,
            "claim": self.claim,
            "read_as": self.statement and str(self.statement),
            "verdict": self.verdict,
            "expected": self.expected,
            "evidence": self.evidence,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "instances": list(self.instances),
            "counterexample": None if point is None else {name: sympy_syntax(value) for name, value in point.items()},
            "sides": self.sides and list(self.sides),
            "link": self.link,
            "derived": formula and sympy_syntax(formula.result),
            "where": [[str(name), sympy_syntax(part)] for name, part in formula.parts] if formula else [],
            "reason": self.reason,
            "diagnosis": list(self.diagnosis),
            "place": self.place,
            "notes": list(self.notes),
            "sources": list(self.sources),
        }

    @property
    def summary(self) -> str:
        """The verdict with its evidence, in a few words."""
        if self.unreadable:
            return "cannot be read"
        text = f"holds ({self.evidence})" if self.verdict == "holds" else self.verdict
        if self.doubts:
            text += ", on an estimate"
        if self.expected == "holds":
            return text
        return f"{text}, as expected" if self.status == 0 else f"{text}, but was expected to be '{self.expected}'"

    @property
    def range(self) -> str:
        """The instances, in few words."""
        if len(self.instances) <= _SHOWN_INSTANCES:
            return "; ".join(self.instances)
        return f"{self.instances[0]}; ...; {self.instances[-1]}"

    def details(self) -> list[str]:
        """Return the lines that explain the verdict."""
        lines = [f"read as: {self.statement}"] if self.statement else []
        if self.instances:
            lines.append(f"checked for: {'; '.join(self.instances)}")
        if self.link and self.statement and len(self.statement.relations) > 1:
            lines.append(f"link {self.link} of the chain breaks")
        if self.counterexample is not None and self.sides:
            point = ", ".join(f"{name} = {plain(value)}" for name, value in self.counterexample.items())
            sides = f"the left side is {self.sides[0]}, the right side is {self.sides[1]}"
            lines.append(f"at {point}: {sides}" if point else sides)
        if self.verdict == "fails" and self.formula and self.subject is not None:
            lines.append(f"derived: {_cut(plain(equal(self.subject, self.formula.result)))}")
            lines += [f"  where {_cut(plain(equal(*part)))}" for part in self.formula.parts[:_SHOWN_PARTS]]
            if len(self.formula.parts) > _SHOWN_PARTS:
                lines.append("  ... --json gives all named parts")
        lines += [*self.reason.splitlines(), *self.diagnosis, *(f"not proved: {doubt}" for doubt in self.doubts)]
        lines += [f"uses: {source}" for source in self.sources]
        return [*lines, *(f"note: {note}" for note in self.notes)]

    def __str__(self) -> str:
        return "\n  ".join([self.summary, *self.details()])

    __repr__ = __str__


def crash(error: Exception) -> str:
    """Return the reason for a claim that an unforeseen error has left undecided."""
    return f"symasip failed on this claim, through an error in its own code ({type(error).__name__}: {error})"


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]} ... (--json gives it whole)"


@dataclass(frozen=True, repr=False)
class Verification:
    """The verdicts on one or more `claims`.

    `verdict`, `evidence`, `counterexample` and `derived` are those of the claim that fares worst.
    `accuracy` and `doubts` are those of all claims together.
    """

    claims: tuple[Verdict, ...]
    unchecked: tuple[tuple[str, str], ...] = ()  # labels, each with the reason why it is no claim
    by_place: bool = False  # whether the text leads with file and line, as a compiler's does

    @property
    def _worst(self) -> Verdict:
        return min(self.claims, key=lambda claim: ("fails", "undecided", "holds").index(claim.verdict))

    verdict = property(lambda self: self._worst.verdict)
    evidence = property(lambda self: self._worst.evidence)
    counterexample = property(lambda self: self._worst.counterexample)
    derived = property(lambda self: self._worst.derived)

    @property
    def _rests_on(self) -> Accuracy:
        return reduce(and_, (claim.rests_on for claim in self.claims), Accuracy())

    accuracy = property(lambda self: self._rests_on.level)
    doubts = property(lambda self: self._rests_on.doubts)

    @property
    def status(self) -> int:
        """The exit status: 0 if each verdict is the expected one."""
        statuses = {claim.status for claim in self.claims}
        return next((status for status in (2, 1, 3) if status in statuses), 0)

    @property
    def tally(self) -> str:
        counts = Counter(claim.verdict for claim in self.claims)
        surprises = sum(claim.status != 0 for claim in self.claims)
        verbs = {
            "holds": "holds" if counts["holds"] == 1 else "hold",
            "fails": "fails" if counts["fails"] == 1 else "fail",
            "undecided": "undecided",
        }
        listed = ", ".join(f"{counts[verdict]} {verbs[verdict]}" for verdict in VERDICTS)
        outcome = f"{surprises} not as expected." if surprises else "All are as expected."
        return f"Verdicts: {listed}. {outcome}"

    def to_json(self) -> dict[str, Any]:
        unchecked = [{"label": label, "reason": reason} for label, reason in self.unchecked]
        return {
            "claims": [claim.to_json() for claim in self.claims],
            "unchecked": unchecked,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "status": self.status,
        }

    def __str__(self) -> str:
        if len(self.claims) == 1 and not self.claims[0].place:
            return str(self.claims[0])
        width = min(max(len(claim.label) for claim in self.claims), _LABEL_WIDTH)
        lines = []
        for claim in self.claims:
            if self.by_place:
                named = "" if claim.place.endswith(claim.label) else f"{claim.label}: "
                lines.append(f"{claim.place}: {named}{claim.summary}")
            else:
                place = f"  [{claim.place}]" if claim.status else ""
                lines.append(f"{claim.label:{width}}  {claim.summary}{place}")
            if self.by_place or claim.verdict != "holds" or claim.status or claim.doubts:
                lines += [f"    {line.removeprefix(f'{claim.place}: ')}" for line in claim.details()]
        skipped = f"\nNot checked: {', '.join(label for label, _ in self.unchecked)}." if self.unchecked else ""
        return "\n".join([*lines, "", self.tally + skipped])

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        if len(self.claims) > 1 or not (statement := self.claims[0].statement):
            return f"```text\n{self}\n```"
        first, *others = map(latex, statement.sides)
        chain = first + "".join(f" {sign} {side}" for sign, side in zip(statement.signs, others, strict=True))
        return f"$${chain}$$\n\n```text\n{self}\n```"

"""The text beside a display, and the ranges at which its words may hint."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import sympy as sp

_FIRST = 2  # "for positive n" and the like leave out no larger value
_CLAUSE = 40  # characters after a name in which its bound may stand
_IN_WORDS = re.compile(r"\b(?:if|when|whenever|while|unless|provided|as long as)(?:\s+[a-z-]{2,}){3}", re.IGNORECASE)
_EQUAL = re.compile(
    r"\b(?:equal(?! to)|identical|are the same|same rates?|homogeneous|symmetric|critical)\b", re.IGNORECASE
)
_FAIR = re.compile(r"\b(?:symmetric|fair|unbiased)\b", re.IGNORECASE)
_SORT = r"(?:even(?!\s+(?:if|when|though|for|at|in|with)\b)|odd|large|small)\b"  # of the values of a name
_NOUN = r"\s+(?!(?:enough|and|then|the|we|it|one)\b)[a-z]{2}"  # as in "n small steps"


class Nearby(NamedTuple):
    """What a manuscript says beside a display."""

    formulas: tuple[tuple[str, ...], ...] = ()  # those of its sentence, before it and after it
    sentences: tuple[str, ...] = ()  # its own, and then those beside it
    earlier: tuple[str, ...] = ()  # the last formulas before its sentence, which may set up a special case
    is_printed: bool = False  # whether there is a manuscript at all

    def ranges(self, name: str, false_at: sp.Expr, is_whole: bool, sizes: Collection[str]) -> Iterator[str]:
        """Yield ranges without `false_at` that the nearest sentence to mention `name` may state, in whatever words.

        They leave out the first values, or keep to one side of a size or a number that follows the name. A condition
        in words alone, as "when all servers are busy" is, may keep a whole name to one side of any size.
        """
        sentence = next((own for own in self.sentences if re.search(_mention(name), own)), "")
        sentence = re.sub(rf"\b(?:all|any|each|every)\s+{_mention(name)}\s*(?=[,.:]|\\\[|we\b|$)", "", sentence)
        clauses = [sentence[found.end() :][:_CLAUSE] for found in re.finditer(_mention(name), sentence)]
        clauses = [re.split(r"[,.;]|\\\[", clause)[0] for clause in clauses]
        is_in_words = is_whole and name not in sizes and bool(_IN_WORDS.search("".join(self.sentences[:1])))
        if not (clauses or is_in_words):
            return
        if false_at == 0 or (is_whole and false_at <= _FIRST):
            yield f"{name} > {false_at}"
        if not is_whole:
            return
        if false_at < _FIRST:
            yield f"{name} > {_FIRST}"
        after = " ".join(clauses)
        bounds = [size for size in sorted({*sizes} - {name}) if is_in_words or re.search(_mention(size), after)]
        bounds += [number for number in re.findall(r"(?<![\w{(^])\d{1,6}", after) if int(number) > _FIRST]
        for bound in bounds:
            yield from (f"{name} < {bound}", f"{name} > {bound}")

    def word_for_equal(self) -> str:
        """Return the word by which the display's sentence may say that the rates are equal, if it has one."""
        found = _EQUAL.search("".join(self.sentences[:1]))
        return found[0] if found else ""

    def word_for_fair(self) -> str:
        """Return the word by which the display's sentence may say that a chance is 1/2, if it has one."""
        found = _FAIR.search("".join(self.sentences[:1]))
        return found[0] if found else ""

    def words_on(self, names: Iterable[str]) -> str:
        """Return the words by which the display's sentence keeps a name to even, odd, large or small values."""
        for name in (_mention(own) for own in names if own.lower() != "a"):  # not the a of "a large queue"
            before = rf"\b{_SORT}(?:\s+(?:enough|values|of|integers?))*[\s\\]+{name}"
            after = rf"{name}(?:\s+(?:is|are|be|both|sufficiently|very))*\s+{_SORT}(?!{_NOUN})"
            if found := re.search(rf"{before}|{after}|{name}[^.,;]*\bparity", "".join(self.sentences[:1])):
                return " ".join(found[0].split())
        return ""


def _mention(name: str) -> str:
    """Return the pattern of a name on its own: not the n of p_n, p_{n} or "an", nor the i of "i.e."."""
    letters = re.escape(name).replace("_", r"\s*_\{?")
    return rf"(?<![\w^'/])(?<![_^]\{{){letters}(?![A-Za-z_']|\.e\.)"

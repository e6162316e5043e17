"""What a target language must say about itself, and the names that code in it may use."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

WIDTH = 92
_LONGEST_NAME = 56  # MATLAB and C read 63 characters

# The spelling of each operation, where most languages agree on it. {0}, {1} are operands and {all} lists them.
COMMON = {
    **{name: f"{name}({{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "floor")},
    **{sign: f"{{0}} {sign} {{1}}" for sign in ("==", "!=", "<", "<=", ">", ">=")},
    "ceiling": "ceil({0})",
    "atan2": "atan2({0}, {1})",
    "Abs": "abs({0})",
    "re": "real({0})",
    "Max": "max({0}, {1})",
    "Min": "min({0}, {1})",
    "And": "{0} && {1}",
    "Or": "{0} || {1}",
    "Not": "!({0})",
    "Pow": "{0}^{1}",
    "times": " * ",
    "over": " / ",
    "Pi": "pi",
    "Infinity": "Inf",
    "NaN": "NaN",
    "assign": "{0} = {1}",
    "else": "else",
    "end": "end",
}


@dataclass(frozen=True)
class Function:
    """A function whose statements are written, and which a language has yet to frame."""

    name: str
    arguments: list[str]
    vectors: list[str]  # those of the arguments that have one entry for each site
    comment: list[str]
    body: list[str]
    result: str
    variables: list[str]
    used: set[str]  # the operations that the statements use
    pointwise: bool  # the statements take one point, not arrays

    @property
    def scalars(self) -> list[str]:
        return [argument for argument in self.arguments if argument not in self.vectors]


class Language(ABC):
    """A language is a table of spellings, and a frame for a function's statements."""

    title: ClassVar[str]
    spellings: ClassVar[Mapping[str, str]]
    reserved: ClassVar[str]  # a pattern for the names that are not to be used, besides those in the spellings
    usage: ClassVar[str]  # how to call the function
    arrays: ClassVar[bool] = False  # the operations work on whole arrays
    exact: ClassVar[bool] = False  # numbers have any size, and loops and cases are expressions
    whole_number: ClassVar[str] = "{0}"
    continuation: ClassVar[str] = ""
    indent: ClassVar[str] = "    "

    @abstractmethod
    def framed(self, function: Function) -> list[str]:
        """Return the lines of the file."""

    def identifier(self, name: str) -> str:
        """Return `name` in the characters that the language allows."""
        text = re.sub("[^A-Za-z0-9_]", "_", name)[:_LONGEST_NAME]
        return text if text[:1].isalpha() else f"x{text}"

    def variant(self, name: str, number: int) -> str:
        """Return a name to try, where `name` is reserved or taken."""
        return f"{name}_" if number == 1 else f"{name}_{number}"

    def indented(self, lines: list[str]) -> list[str]:
        return [self.indent + line if line else line for line in lines]

    def wrapped(self, statement: str) -> list[str]:
        """Break a statement after operators and commas, in as few brackets as possible."""
        lines, room = [], WIDTH
        while len(statement) > room:
            breaks: list[tuple[bool, int, bool, int]] = []
            depth = 0
            for mark in re.finditer(r"[(\[{]|[)\]}]|(?<=[-+*/,;&|?]) ", statement):
                if mark[0] in "([{":
                    depth += 1
                elif mark[0] in ")]}":
                    depth -= 1
                else:
                    if breaks and mark.start() > room:
                        break
                    in_product = statement[mark.start() - 1] in "*/"
                    breaks.append((mark.start() < room // 2, depth, in_product, -mark.start()))
            if not breaks:
                break
            position = -min(breaks)[-1]
            lines.append(statement[:position] + self.continuation)
            statement = 2 * self.indent + statement[position + 1 :]
        return [*lines, statement]

    def assignment(self, name: str, value: str, kind: str = "assign") -> list[str]:
        """Return the lines of an assignment. Only C tells the kinds `constant` and `variable` from `assign`."""
        return self.wrapped(self.spellings.get(kind, self.spellings["assign"]).format(name, value))


class Names:
    """The identifiers of one function: all different, and none of them reserved."""

    def __init__(self, language: Language) -> None:
        self._language = language
        spelled = re.sub(r"\{\w+\}|\.\w+", "", " ".join(language.spellings.values()))
        self._taken = set(re.findall(r"\b[A-Za-z_]\w*", spelled))
        self._counts: Counter[str] = Counter()

    def is_free(self, name: str) -> bool:
        allowed = self._language.identifier(name) == name and not re.fullmatch(self._language.reserved, name)
        return allowed and name not in self._taken

    def claim(self, name: str) -> str:
        """Return `name`, or the nearest identifier that is free."""
        candidate = stem = self._language.identifier(name)
        number = 0
        while not self.is_free(candidate):
            number += 1
            candidate = self._language.variant(stem[: _LONGEST_NAME - 6], number)
        self._taken.add(candidate)
        return candidate

    def claim_all(self, names: list[str]) -> dict[str, str]:
        """Claim first the names that can stay as they are."""
        return {name: self.claim(name) for name in sorted(names, key=lambda name: not self.is_free(name))}

    def numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] += 1
            if self.is_free(name := self._language.identifier(f"{stem}_{self._counts[stem]}")):
                return self.claim(name)


def words(text: str) -> str:
    """Return a pattern for any of the words in `text`."""
    return "|".join(text.split())

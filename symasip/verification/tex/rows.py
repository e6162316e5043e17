"""The rows and cells of a display, without what only serves its layout."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from symasip.language.parsing.tokens import is_wide
from symasip.runtime.errors import InputError
from symasip.verification.tex.macros import expanded
from symasip.verification.tex.scanning import Display
from symasip.verification.tex.stream import Stream, Token, braced, text_of, word_of

_SIGNS = "le leq ge geq ne neq approx simeq sim equiv lt gt leqslant geqslant coloneqq overset stackrel xrightarrow to"
RELATION = rf"(?::?=|[<>≤≥≠≈]|\\(?:{_SIGNS.replace(' ', '|')})(?![A-Za-z]))"
SPACE = (
    r"(?:[\s&~]|\{\s*\}|\\[,;:! ]|\\(?:q?quad|displaystyle)(?![A-Za-z])|\\(?:hspace\*?|h?phantom)\{(?:[^{}]|\{\})*\})*"
)
_OPEN, _CLOSE = ("{", "(", "[", "\\{", "\\begin", "\\langle"), ("}", ")", "]", "\\}", "\\end", "\\rangle")
THIN = ("\\;", "\\ ", "~")  # two in a row separate
_WRAPPERS = ("split", "aligned", "alignedat", "gathered", "multlined", "lgathered")
_BOXES = ("\\lefteqn", "\\boxed", "\\Aboxed", "\\shoveleft", "\\shoveright")


@dataclass
class Row:
    cells: list[list[Token]] = field(default_factory=lambda: [[]])
    labels: list[str] = field(default_factory=list)
    asides: list[str] = field(default_factory=list)  # its tags and the text before it, where they hold a relation

    def note(self, tokens: list[Token]) -> None:
        if any(re.fullmatch(rf"{RELATION}|\\in", token.text) for token in tokens):
            self.asides.append(text_of(tokens))


def outermost(tokens: list[Token]) -> Iterator[tuple[int, Token]]:
    """Yield the tokens that are outside all brackets."""
    depth = 0
    for index, token in enumerate(tokens):
        if token.text in _CLOSE:
            depth -= 1
        if depth <= 0:
            yield index, token
        if token.text in _OPEN:
            depth += 1


def is_open(tokens: list[Token]) -> bool:
    return sum(token.text in _OPEN for token in tokens) > sum(token.text in _CLOSE for token in tokens)


def has_relation(tokens: list[Token]) -> bool:
    return any(re.fullmatch(RELATION, token.text) for _, token in outermost(tokens))


def rows_of(display: Display) -> list[Row]:
    return _Layout(display).read()


class _Layout:
    """Reads the tokens of a display into rows."""

    def __init__(self, display: Display) -> None:
        self.stream = Stream(expanded(display.tokens, display.macros))
        if display.kind in ("alignat", "IEEEeqnarray"):
            self.stream.argument(display.at)  # the columns
        self.rows = [Row()]
        self.kept: list[bool] = []  # for each open environment, whether it is part of a formula
        self.inside = 0  # how many of those are open, whose rows and cells are their own

    @property
    def cell(self) -> list[Token]:
        return self.rows[-1].cells[-1]

    def read(self) -> list[Row]:
        stream = self.stream
        for token in stream:
            text, row = token.text, self.rows[-1]
            if text == "\\label":
                row.labels.append(word_of(stream.argument(token)))
            elif text in ("\\tag", "\\intertext", "\\shortintertext", "\\noalign"):
                stream.accept("*")
                row.note(stream.argument(token))
            elif text in ("\\eqno", "\\leqno"):
                row.note(list(stream))
            elif text in _BOXES:
                if not _is_whole(stream, token):
                    self.cell.append(token)
            elif text == "\\begin":
                self._begin(token)
            elif text == "\\end":
                self._end(token)
            elif text in ("\\\\", "\\cr"):
                self._end_row(token)
            elif text == "&" and not self.inside:
                row.cells.append([])
            else:
                self.cell.extend(self._in_formula(token))
        return self.rows

    def _begin(self, token: Token) -> None:
        """Keep an environment that is part of a formula. One that only holds rows, as a system does, is dropped."""
        argument = self.stream.argument(token)
        name = word_of(argument)
        leads = len(self.rows[-1].cells) == 1 and re.fullmatch(rf"{SPACE}(\\left\s*\\\{{)?{SPACE}", text_of(self.cell))
        is_system = bool(leads) and name in ("cases", "dcases", "array", *_WRAPPERS)
        is_kept = not is_system and name not in _WRAPPERS
        self.kept.append(is_kept)
        if is_kept:
            self.cell.extend([token, *braced(argument, token)])
            self.inside += 1
            return
        if is_system:
            self.cell.clear()
        self.stream.optional(token)
        if name in ("array", "alignedat"):
            self.stream.argument(token)  # the columns

    def _end(self, token: Token) -> None:
        argument = self.stream.argument(token)
        is_kept = self.kept.pop() if self.kept else True
        if is_kept:
            self.cell.extend([token, *braced(argument, token)])
            self.inside -= 1

    def _end_row(self, token: Token) -> None:
        if follower := next(self.stream, None):  # after a space, a bracket starts the next row
            self.stream.push([follower])
        if follower and follower.text in ("[", "*"):
            self.stream.accept("*")
            self.stream.optional(token)
        if self.inside:
            self.cell.append(token)
        else:
            self.rows.append(Row())

    def _in_formula(self, token: Token) -> list[Token]:
        """Return what `token` adds to a formula. Any space that is wide enough to separate becomes a \\quad."""
        text, stream = token.text, self.stream
        if text in ("\\hfill", "\\enspace") or (text in THIN and self.cell and self.cell[-1].text in THIN):
            return [token._replace(text="\\quad")]
        if text == "\\hspace":
            stream.accept("*")
            return [token._replace(text="\\quad" if is_wide(word_of(stream.argument(token))) else "\\,")]
        if text == "!" and stream.peek() == "=":  # in TeX, n!=1 has a factorial
            return [token, token._replace(text=" ")]
        if text in ("^", "_"):
            return [token, *_script(stream, token)]
        if text in ("\\nonumber", "\\notag", "\\MoveEqLeft", "\\displaybreak"):
            return []
        return [token]


def _is_whole(stream: Stream, at: Token) -> bool:
    """Unwrap a box that holds an equation or one side of it. Any other box is a bracket."""
    inner = stream.argument(at)
    whole = at.text != "\\boxed" or has_relation(inner)
    stream.push(inner if whole else braced(inner, at))
    return whole


def _script(stream: Stream, at: Token) -> list[Token]:
    if not stream.peek().isdigit():
        return []
    digit, follower = next(stream), next(stream, None)
    if follower and follower.text.isdigit():
        raise InputError(
            f"{at.place}: TeX sets only the first digit of {at.text}{digit.text}{follower.text} as a script"
        )
    if follower:
        stream.push([follower])
    return braced([digit], at)

"""The tokens of TeX files, read on demand, with room to put some back."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from symasip.runtime.errors import InputError

# A comment takes its line's end along, and a control word the spaces after it.
_TOKEN = re.compile(
    r"""\\verb\*?(?P<mark>[^A-Za-z*\s]).*?(?P=mark) | \\(?:url|href|path)\{[^{}\n]*\}
    | \\begin\s*\{(?P<raw>[vV]erbatim\*?|lstlisting|minted|comment|filecontents\*?)\}(?s:.*?)(?:\\end\s*\{(?P=raw)\}|\Z)
    | (?P<token>%[^\n]* | \\[A-Za-z@]+ | \\(?s:.)? | \#+[1-9]? | \$\$ | \s+ | (?s:.))""",
    re.VERBOSE,
)
_DIRECTIVE = re.compile(r"%+\s*symasip(?:\s*:|(?=\s+(?:check\s*$|model\s|let\s.*=)))", re.IGNORECASE)


class Token(NamedTuple):
    text: str  # a character, a control sequence, a parameter, a space, or a whole directive
    file: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def is_command(self) -> bool:
        return self.text[0] == "\\"


def tokens_of(text: str, file: Path, line: int = 1) -> Iterator[Token]:
    """Yield the tokens. Of the comments only directives are left, and of verbatim text nothing."""
    skipping = False
    for match in _TOKEN.finditer(text):
        token = match["token"] or ""
        if token.startswith("%"):
            if mark := _DIRECTIVE.match(token):
                yield Token(f"%{token[mark.end() :].strip()}", file, line)
            skipping = True
        elif token.isspace():
            if not skipping:
                yield Token(" ", file, line)
        elif token:
            yield Token("\\ " if token[1:].isspace() else token, file, line)
            skipping = token[0] == "\\" and token[1:].isalpha()
        line += match[0].count("\n")


def text_of(tokens: Iterable[Token]) -> str:
    """Return the text, with a space wherever TeX sees two tokens and a plain formula would see one."""
    pieces = [""]
    for token in (token.text.lstrip("\0") for token in tokens):
        last = pieces[-1]
        glued = (last[-1:].isalpha() and token[0].isdigit()) or (last.isdigit() and token in "eE")
        if glued or (last[:1] == "\\" and last[1:].isalpha() and token[0].isalpha()) or last + token == "!=":
            pieces.append(" ")
        if token != " " or last not in ("", " "):
            pieces.append(token)
    return "".join(pieces).strip()


def word_of(tokens: Iterable[Token]) -> str:
    """Return a name, such as that of a label or a file, as typed."""
    return "".join(token.text for token in tokens).strip()


def braced(tokens: Iterable[Token], at: Token) -> list[Token]:
    return [at._replace(text="{"), *tokens, at._replace(text="}")]


@dataclass
class _Source:
    tokens: Iterator[Token]
    file: Path | None


class Stream:
    def __init__(self, tokens: Iterable[Token] = (), file: Path | None = None) -> None:
        self._sources = [_Source(iter(tokens), file)]
        self._ahead: list[Token] = []

    @property
    def files(self) -> list[Path]:
        """The files that are open."""
        return [source.file for source in self._sources if source.file]

    def open(self, tokens: Iterable[Token], file: Path) -> None:
        self._sources += [_Source(reversed(self._ahead), None), _Source(iter(tokens), file)]
        self._ahead = []

    def close(self) -> None:
        self._ahead = []
        self._sources[-1].tokens = iter(())

    def push(self, tokens: Sequence[Token]) -> None:
        self._ahead += reversed(tokens)

    def __iter__(self) -> "Stream":
        return self

    def __next__(self) -> Token:
        if self._ahead:
            return self._ahead.pop()
        while self._sources:
            if token := next(self._sources[-1].tokens, None):
                return token
            self._sources.pop()
        raise StopIteration

    def peek(self) -> str:
        """Return the next token that is no space, and leave it."""
        token = next((token for token in self if token.text != " "), None)
        if token is None:
            return ""
        self.push([token])
        return token.text

    def accept(self, text: str) -> bool:
        if self.peek() != text:
            return False
        next(self)
        return True

    def until(self, ending: Sequence[str], after: Token) -> list[Token]:
        """Return the tokens up to `ending` outside all braces, and drop that."""
        taken: list[Token] = []
        depth, size = 0, len(ending)
        for token in self:
            taken.append(token)
            if not depth and token.text == ending[-1] and [t.text for t in taken[-size:]] == list(ending):
                return taken[:-size]
            if token.text == "{":
                depth += 1
            elif token.text == "}":
                depth -= 1
            if depth < 0:
                break
        raise InputError(f"{after.place}: the argument of {after.text} is never closed by {''.join(ending)}")

    def argument(self, after: Token) -> list[Token]:
        if self.peek() in ("", "}"):
            raise InputError(f"{after.place}: {after.text} lacks an argument")
        return self.until("}", after) if (token := next(self)).text == "{" else [token]

    def optional(self, after: Token) -> list[Token] | None:
        return self.until("]", after) if self.accept("[") else None

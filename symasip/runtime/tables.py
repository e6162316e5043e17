"""TOML tables that know where in their file each key stands."""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from symasip.runtime.errors import InputError, located, suggestion
from symasip.runtime.files import read_text

_STRING_OR_COMMENT = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)''')
_TYPED = str.maketrans("“”„‘’\u00a0\u202f\u2009−–", '"""\'\'   --', "\u200b")
_KINDS = {str: "text in quotes", list: "a list", dict: "a table", int: "a whole number", bool: "true or false"}
_SHOWN_CHARACTERS = 200  # of a line, in a refusal


@dataclass(frozen=True)
class Table:
    """One table of a file, or of a dictionary given in Python."""

    content: dict[str, Any]
    source: str = ""
    lines: tuple[str, ...] = ()
    start: int = 0

    def line(self, key: str) -> int:
        """Return the index of the first line from the table's start that sets or opens `key`."""
        pattern = re.compile(rf"""(^|[\[.,{{])\s*["']?{re.escape(key)}["']?\s*[=\].]""", re.IGNORECASE)
        found = (i for i in range(self.start, len(self.lines)) if pattern.search(self.lines[i]))
        return next(found, self.start)

    def place(self, key: str = "") -> str:
        """Return `file:line` for `key`, or for the table itself."""
        if not self.source:
            return ""
        return f"{self.source}:{(self.line(key) if key in self.content else self.start) + 1}"

    def at(self, key: str = "") -> AbstractContextManager[None]:
        """Return a block whose refusals name the place of `key`."""
        return located(self.place(key))

    def keyed(self, known: Collection[str]) -> "Table":
        """Return the table with its keys in lower case, refusing any that is not `known`."""
        content: dict[str, Any] = {}
        for key, value in self.content.items():
            name = key.strip().lower()
            with self.at(key):
                if name not in known:
                    hint = suggestion(name, known) or f" The keys here are: {', '.join(known)}."
                    raise InputError(f"unknown key '{key}'.{hint}")
                if name in content:
                    raise InputError(f"the key '{name}' is given twice")
            content[name] = value
        return Table(content, self.source, self.lines, self.start)

    def get(self, key: str, kind: type, default: Any = ...) -> Any:
        """Return the value of `key`, which must be of `kind` and, with no default, present."""
        with self.at(key):
            if key not in self.content:
                if default is ...:
                    raise InputError(f"the key '{key}' is missing")
                return default
            value = self.content[key]
            if not isinstance(value, kind):
                raise InputError(f"'{key}' must be {_KINDS[kind]}")
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        """Return `key` as a tuple of strings; one string stands for a list of one."""
        value = self.content.get(key, [])
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str) for item in items):
            with self.at(key):
                raise InputError(f"'{key}' must be a list of texts in quotes")
        return tuple(items)

    def table(self, key: str) -> "Table":
        """Return the table under `key`, empty if there is none."""
        return Table(self.get(key, dict, {}), self.source, self.lines, self.line(key))

    def tables(self, key: str) -> Iterator["Table"]:
        """Yield the entries of the array of tables `key`."""
        header = re.compile(rf"\s*\[\[\s*{re.escape(key)}\s*\]\]", re.IGNORECASE)
        starts = [i for i, line in enumerate(self.lines) if header.match(line)]
        for index, content in enumerate(self.get(key, list, [])):
            if not isinstance(content, dict):
                with self.at(key):
                    raise InputError(f"each entry of '{key}' must be a table, opened by [[{key}]]")
            start = starts[index] if index < len(starts) else self.line(key)
            yield Table(content, self.source, self.lines, start)


def read_table(path: Path) -> Table:
    """Read a TOML file. Decimals stay exact, and typographic quotes count as straight ones."""
    pieces = _STRING_OR_COMMENT.split(read_text(path))
    pieces[0::2] = [piece.translate(_TYPED) for piece in pieces[0::2]]
    text = "".join(pieces)
    lines = tuple(text.split("\n"))
    try:
        content = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise InputError(_explained(path, lines, str(error))) from None
    table = Table(content, str(path), lines)
    _check_backslashes(table, text)
    return table


def _explained(path: Path, lines: tuple[str, ...], problem: str) -> str:
    where = re.search(r" \(at line (\d+), column \d+\)", problem)
    if not where:
        return f"{path}: not valid TOML: {problem}"
    line = lines[int(where[1]) - 1].strip()
    hint = ""
    if "\\" in line:
        hint = "\nPut LaTeX in single quotes, where a backslash stands for itself."
    elif re.search(r"\d,\d", line):
        hint = "\nWrite decimals with a point: 0.5."
    elif "Invalid value" in problem:
        hint = '\nPut names and formulas in quotes: "lambda".'
    return f"{path}:{where[1]}: not valid TOML: {problem.replace(where[0], '')}\n  {line[:_SHOWN_CHARACTERS]}{hint}"


def _check_backslashes(table: Table, text: str) -> None:
    r"""Refuse "\theta" and "\nu" in double quotes, which TOML reads as a tab and a new line."""
    commands = r"(?<!\\)(?:\\\\)*\\(b[a-z]+|f[a-z]+|r[a-z]+|tau|theta|times|text|tfrac|to\b|nu\b|nu_|neq?\b)"
    for string in _STRING_OR_COMMENT.finditer(text):
        if string[0].startswith('"') and (command := re.search(commands, string[0])):
            line = text.count("\n", 0, string.start() + command.start()) + 1
            raise InputError(
                f"{table.source}:{line}: in double quotes, TOML reads the start of \\{command[1]} as a "
                "control character. Put LaTeX in single quotes."
            )

"""One pass through a manuscript and the files that it reads, for its directives and its displays."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError
from symasip.runtime.files import read_text
from symasip.verification.tex import macros as tex
from symasip.verification.tex.macros import Macro, Macros
from symasip.verification.tex.sentences import Prose, Surroundings
from symasip.verification.tex.stream import Stream, Token, braced, tokens_of, word_of

DISPLAYS = re.compile(r"(equation|align|alignat|flalign|gather|multline|eqnarray|displaymath|dmath|IEEEeqnarray)\*?")
_UNREAD = re.compile(r"(empheq|(sub)?numcases|dgroup|dseries|darray|math|xx?alignat)\*?")
_INPUTS = ("\\input", "\\include", "\\subfile", "\\InputIfFileExists", "\\import", "\\subimport")
_PACKAGES = ("\\usepackage", "\\RequirePackage")
_STRUCTURE = frozenset({"\\begin", "\\end", "\\[", "\\]", "$$", *_INPUTS, *tex.DEFINERS})
_FULL_STOP = re.compile(r"(?<!\\right)\.(?:\s|\\[,;\\]|\\(?:label|tag|end)\{[^{}]*\}|\\no(?:number|tag))*$")
_FILE_COST = 1_000  # characters that each file counts for besides its own, so that empty ones add up too
_TAIL = 200  # tokens at the end of a display, in which a full stop is looked for
_TESTS = re.compile(r"\\if(|x|num|dim|odd|case|cat|[mhv]mode|defined|csname|pdf|xetex|luatex|@.*)")


@dataclass(frozen=True)
class Directive:
    text: str
    at: Token
    macros: Macros


@dataclass(frozen=True)
class Display:
    kind: str
    at: Token
    last_line: int
    tokens: list[Token]
    macros: Macros
    surroundings: Surroundings


@dataclass(frozen=True)
class Fault:
    at: Token
    problem: str


@dataclass(frozen=True)
class Region:
    """The start or the end of displays that one mark covers."""

    opens: bool


Item = Directive | Display | Fault | Region


@dataclass
class _Group:
    """What a group must put back when it ends. A group that is some command's argument may not be one at all."""

    is_argument: bool = False
    before: dict[str, Macro | None] = field(default_factory=dict)


class Scanner:
    def __init__(self, path: Path) -> None:
        self.path, self.stream = path, Stream()
        self.macros: dict[str, Macro] = {}
        self.groups: list[_Group] = []
        self.flags: dict[str, bool | None] = {"\\iftrue": True, "\\iffalse": False}  # None if it is not known
        self.branches: list[Token | None] = []  # the open conditionals; those whose outcome is not known are named
        self.in_body, self.characters, self.spent = False, 0, 0
        self.packages: set[Path] = set()
        self.prose = Prose()
        self._shared = False
        self._open(path, None)

    def _snapshot(self) -> Macros:
        self._shared = True
        return self.macros

    def _set(self, name: str, macro: Macro | None) -> None:
        if self._shared:
            self.macros, self._shared = dict(self.macros), False
        if macro is None:
            self.macros.pop(name, None)
        else:
            self.macros[name] = macro

    def _open(self, path: Path, at: Token | None) -> None:
        if at and path.resolve() in (file.resolve() for file in self.stream.files):
            raise InputError(f"{at.place}: {path} is read inside itself, so the files form a cycle")
        if len(self.stream.files) >= limits.INPUT_DEPTH:
            raise LimitError(f"{path}: files are nested deeper than the limit of {limits.INPUT_DEPTH}")
        text = read_text(path, strict=False)
        if (characters := self.characters + len(text) + _FILE_COST) > 2 * limits.FILE_BYTES:
            raise LimitError(f"{path}: the files are longer than the limit of {2 * limits.FILE_BYTES:,} characters")
        self.characters = characters
        self.stream.open(tokens_of(text, path), path)

    def items(self) -> Iterator[Item]:
        last, inline = "", False
        for token in self.stream:
            text = token.text
            if text in ("$", "\\(", "\\)") or (text == "$$" and inline):  # as in $a$$b$
                inline = not inline if text == "$" else text != "\\)"
                if inline:
                    self.prose.start_formula()
                last = text
                continue
            if text[0] != "%":
                self.prose.add(token, inline)
            if text[0] == "%":
                inline = False
                yield Directive(text[1:], token, self._snapshot())
            elif text in ("{", "\\begingroup", "\\bgroup"):
                self.groups.append(_Group(text == "{" and (last[:1] == "\\" or last in ("}", "]"))))
            elif text in ("}", "\\endgroup", "\\egroup"):
                self._end_group(token)
            elif token.is_command or text == "$$":
                try:
                    yield from self._command(token, last)
                except InputError as error:
                    if text in _INPUTS or text in _PACKAGES:
                        raise
                    if text not in tex.DEFINERS or not self.stream.peek():
                        yield Fault(token, str(error))
            if text != " ":
                last = text

    def _end_group(self, at: Token) -> None:
        group = self.groups.pop() if self.groups else _Group()
        doubtful = Macro(doubt=f"whether its definition before {at.place} takes effect depends on another command")
        for name, macro in group.before.items():
            self._set(name, doubtful if group.is_argument and not self.in_body else macro)
            if self.groups:
                self.groups[-1].before.setdefault(name, macro)

    def _command(self, at: Token, last: str) -> Iterator[Item]:
        text, stream = at.text, self.stream
        if text in tex.DEFINERS:
            self._define(at, text in ("\\gdef", "\\xdef") or last == "\\global")
        elif text in ("\\[", "$$"):
            yield from self._display(at, "\\]" if text == "\\[" else text)
        elif text in ("\\begin", "\\end"):
            yield from self._environment(at, word_of(stream.argument(at)))
        elif text in _INPUTS:
            yield from self._input(at)
        elif text in _PACKAGES:
            stream.optional(at)
            for name in reversed(word_of(stream.argument(at)).split(",")):
                if (path := self._found(f"{name.strip()}.sty", at)) and path not in self.packages:
                    self.packages.add(path)
                    self._open(path, at)
        elif text == "\\AtBeginDocument":
            stream.push(stream.argument(at))
        elif text in ("\\setboolean", "\\setbool", "\\booltrue", "\\boolfalse"):
            flag = f"\\if{word_of(stream.argument(at))}"
            self._switch(
                flag, (text if text.startswith("\\bool") else word_of(stream.argument(at))).lower().endswith("true")
            )
        elif text in ("\\newboolean", "\\newbool"):
            self.flags[f"\\if{word_of(stream.argument(at))}"] = False
        elif text == "\\endinput" and not any(self.branches):
            stream.close()
        elif not self._conditional(at, last == "\\unless") and self._has_structure(text):
            self._expand(at, text)

    def _define(self, at: Token, everywhere: bool) -> None:
        unknown = next(filter(None, self.branches), None)
        for name, macro in tex.definitions(at, self.stream, self.macros).items():
            if self.groups and not everywhere:
                self.groups[-1].before.setdefault(name, self.macros.get(name))
            if len(macro.body) == 1 and (meaning := macro.body[0].text.lstrip("\0")) in self.flags:
                self._switch(name, self.flags[meaning])
            doubtful = unknown and Macro(doubt=f"its definition depends on {unknown.text} at {unknown.place}")
            self._set(name, doubtful or macro)

    def _has_structure(self, name: str) -> bool:
        """Tell whether a macro may open or close a display, define another or read a file."""
        if name not in self.macros:
            return False
        names = [name]
        for name in names:  # the list grows as it is read
            texts = {token.text for token in self.macros[name].body}
            if texts & _STRUCTURE or any(self._flag_of(text) for text in texts):
                return True
            names += texts.intersection(self.macros).difference(names)
        return False

    def _expand(self, at: Token, name: str) -> None:
        body = tex.call(at, self.macros[name], self.stream)
        if (spent := self.spent + len(body) + 1) > limits.MACRO_TOKENS + 2 * self.characters:
            raise tex.too_long(at)
        self.spent = spent
        self.stream.push(body)

    def _is_conditional(self, text: str) -> bool:
        return text in self.flags or bool(_TESTS.fullmatch(text))

    def _flag_of(self, text: str) -> str:
        """Return the switch that a command such as \\drafttrue sets, if any."""
        setter = re.fullmatch(r"\\(.+)(true|false)", text)
        return flag if setter and (flag := f"\\if{setter[1]}") in self.flags else ""

    def _switch(self, flag: str, value: bool | None) -> None:
        self.flags[flag] = None if self.groups or any(self.branches) else value

    def _conditional(self, at: Token, negated: bool = False) -> bool:
        text = at.text
        if text == "\\newif":
            self.flags[word_of(self.stream.argument(at))] = False
        elif self._is_conditional(text):
            if (value := self.flags.get(text)) is None or value != negated or self._skip(stop_at_else=True):
                self.branches.append(at if value is None else None)
        elif flag := self._flag_of(text):
            self._switch(flag, text.endswith("true"))
        elif text == "\\else" and self.branches and self.branches[-1] is None:
            self._skip(stop_at_else=False)
            self.branches.pop()
        elif text == "\\fi" and self.branches:
            self.branches.pop()
        else:
            return False
        return True

    def _skip(self, stop_at_else: bool) -> bool:
        """Skip a branch, and tell whether another follows."""
        depth = 0
        for token in self.stream:
            if not depth and (token.text == "\\fi" or (stop_at_else and token.text == "\\else")):
                return token.text == "\\else"
            if self._is_conditional(token.text):
                depth += 1
            if token.text == "\\fi":
                depth -= 1
        return False

    def _environment(self, at: Token, name: str) -> Iterator[Item]:
        key = f"{at.text[1:]} {name}"
        if name == "document":
            self.in_body = True
            if at.text == "\\end" and len(self.stream.files) < 3:
                self.stream.close()
        elif at.text == "\\begin" and DISPLAYS.fullmatch(name):
            yield from self._display(at, name)
        elif self._has_structure(key):
            self._expand(at, key)
        elif name == "subequations":
            yield Region(at.text == "\\begin")
        elif _UNREAD.fullmatch(name):
            if at.text == "\\begin":
                yield Fault(at, f"{at.place}: the environment {name} cannot be read")
        elif at.text == "\\begin":
            self.groups.append(_Group())
        else:
            self._end_group(at)

    def _found(self, name: str, at: Token) -> Path | None:
        for folder in (self.path.parent, at.file.parent):
            for path in (folder / f"{name}.tex", folder / name):
                with suppress(OSError, ValueError):
                    if path.is_file():
                        return path
        return None

    def _input(self, at: Token) -> Iterator[Fault]:
        if self.stream.peek() == "{":
            parts = [self.stream.argument(at)]
            if at.text.endswith("import"):  # a folder, and then the file
                parts.append(self.stream.argument(at))
        else:
            parts = [[]]
            for token in self.stream:
                if token.text == " " or token.is_command or token.text[0] == "%":
                    self.stream.push([token])
                    break
                parts[0].append(token)
        name = "/".join(word_of(tex.expanded(part, self.macros)).strip('"') for part in parts)
        if path := self._found(name, at):
            self._open(path, at)
        elif self.in_body and at.text != "\\InputIfFileExists" and Path(name).suffix in ("", ".tex"):
            yield Fault(at, f"{at.place}: the file {name} is missing, so any claims in it are not judged")

    def _display(self, at: Token, ending: str) -> Iterator[Item]:
        taken: list[Token] = []
        directives: list[Directive] = []  # if the display is never closed, they are meant for what follows it
        outer, length_at_mark = len(self.branches), None
        for token in self.stream:
            inner = len(self.branches) > outer and token.text in ("\\else", "\\fi")
            if (inner or self.flags.get(token.text) is not None) and self._conditional(token):
                continue
            name = word_of(argument := self.stream.argument(token)) if token.text in ("\\begin", "\\end") else ""
            opens_next = token.text == "$$" and len(taken) == length_at_mark
            if not opens_next and (token.text == ending or (token.text == "\\end" and name == ending)):
                surroundings = self.prose.around_display(bool(_FULL_STOP.search(word_of(taken[-_TAIL:]))))
                yield from directives
                yield Display(ending.rstrip("*"), at, token.line, taken, self._snapshot(), surroundings)
                return
            key = f"{token.text[1:]} {name}" if name else token.text
            marks = braced(argument, token) if name else []
            if token.text in ("\\[", "$$") or name == "document" or DISPLAYS.fullmatch(name):
                if token.text != "\\end" or name == "document":
                    self.stream.push([token, *marks])
                break
            if token.text[0] == "%":
                directives.append(Directive(token.text[1:], token, self._snapshot()))
                if token.text.lower().startswith("%check"):
                    length_at_mark = len(taken)
            elif self._has_structure(key) and (name or not self.macros[key].endings):
                self._expand(token, key)
            else:
                taken += [token, *marks]
        yield Fault(at, f"{at.place}: this display is never closed")
        yield from directives

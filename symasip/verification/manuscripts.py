"""The claims of a LaTeX manuscript: the displays that its comments mark, or those that are picked."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from symasip.families.files import FORMAT, is_short_form, read_model
from symasip.families.registry import check_method
from symasip.language import queries
from symasip.language.builder import Builder
from symasip.language.names import Vocabulary, canonical
from symasip.language.parsing.claims import parse_claim, parse_conditions, ranged_names
from symasip.language.parsing.tokens import is_latex
from symasip.language.scope import RangeError, SizeNeededError
from symasip.models.base import Model
from symasip.models.setting import Setting
from symasip.runtime.errors import InputError, SymasipError, located, suggestion
from symasip.verification.files import UNREAD, DerivationFile, Entry
from symasip.verification.nearby import Nearby
from symasip.verification.tex.equations import Equation, equations_of, labels_in, without_remarks
from symasip.verification.tex.macros import expanded
from symasip.verification.tex.scanning import Directive, Display, Fault, Region, Scanner
from symasip.verification.tex.stream import Token, text_of, tokens_of, word_of
from symasip.verification.verdicts import VERDICTS, crash

_DIRECTIVES = ("model", "let", "set", "check", "format")
_QUOTES = str.maketrans("“”‘’\u00a0\u202f", "\"\"''  ")


def is_manuscript(source: object) -> bool:
    return isinstance(source, str | Path) and str(source).lower().endswith((".tex", ".ltx"))


@dataclass
class _Scene:
    """What the directives so far have set."""

    name: str = ""
    model: Model | None = None
    lets: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)
    fault: str = ""  # of a directive on which later claims depend


def read_manuscript(
    path: Path,
    model: Model | None,
    values: Mapping[str, object],
    let: tuple[str, ...],
    digits: int,
    labels: Collection[str] = (),
    lines: Collection[str] = (),
) -> DerivationFile:
    """Read the marked claims, or else those with these `labels` or at these `lines`. `model` replaces the file's."""
    reader = _Reader(path, model, values, let, digits, {*labels}, {*lines})
    claims = tuple(reader.entries())
    if missing := reader.labels - reader.picked:
        label = min(missing)
        raise InputError(f"{path}: no display has the label '{label}'.{suggestion(label, reader.known_labels)}")
    if missing := reader.lines - reader.picked:
        raise InputError(f"{path}: there is no display at line {min(missing)}")
    if not claims:
        raise InputError(f"{path}: no display is marked. Put '% symasip: check' before one, or pick one with --label.")
    return DerivationFile(f"The claims of {path.name}", reader.models, claims=claims)


class _Reader:
    def __init__(
        self,
        path: Path,
        model: Model | None,
        values: Mapping[str, object],
        let: tuple[str, ...],
        digits: int,
        labels: set[str],
        lines: set[str],
    ) -> None:
        self.path, self.forced, self.values, self.let, self.digits = path, model, values, let, digits
        self.labels, self.lines, self.scene = labels, lines, _Scene(model=model)
        self.models: dict[str, Model] = {"": model} if model else {}
        self.picked: set[str] = set()
        self.known_labels: set[str] = set()
        self._settings: dict[tuple[object, ...], Setting] = {}

    def entries(self) -> Iterator[Entry]:
        mark: Directive | None = None
        picking = bool(self.labels or self.lines)
        covering: Directive | None = None  # the mark before subequations
        for item in list(Scanner(self.path).items()):  # a display needs the text after it
            if isinstance(item, Region):
                covering = mark if item.opens else None
            elif isinstance(item, Display):
                is_wanted = self._is_picked(item) if picking else bool(mark or covering)
                if is_wanted:
                    yield from self._claims(item, mark or covering)
                mark = None
            elif isinstance(item, Fault):
                if mark or covering or "missing" in item.problem:
                    yield self._unread(item.at, item.problem)
                mark = None
            elif _first_word(item) == "check":
                if mark:
                    yield self._dangling(mark)
                mark = item
            elif fault := self._obeyed(item):
                yield fault
        if mark:
            yield self._dangling(mark)

    def _obeyed(self, directive: Directive) -> Entry | None:
        """Obey a directive other than a mark. If it cannot be read, return the entry that says so."""
        word = _first_word(directive)
        try:
            with located(directive.at.place):
                self._obey(word, directive)
        except Exception as error:
            if word == "format":
                raise
            if word in ("model", "let", "set"):
                self.scene.fault = directive.at.place
            return self._unread(directive.at, _problem(directive.at, error))
        return None

    def _dangling(self, mark: Directive) -> Entry:
        return self._unread(mark.at, f"{mark.at.place}: no display follows this mark")

    def _short(self, at: Token) -> str:
        inside = at.file.is_relative_to(self.path.parent)
        return f"{(at.file.relative_to(self.path.parent) if inside else at.file).as_posix()}:{at.line}"

    def _unread(self, at: Token, problem: str, label: str = "") -> Entry:
        return Entry(label or self._short(at), "", "", UNREAD, place=at.place, fault=problem)

    def _obey(self, word: str, directive: Directive) -> None:
        rest, scene = directive.text[len(word) :].strip(), self.scene
        if word == "model":
            name = rest.partition(" %")[0].translate(_QUOTES).strip(" \"'")
            if not self.forced:
                scene.model = None
                beside = (folder / name for folder in (self.path.parent, directive.at.file.parent))
                source = name if is_short_form(name) else next(filter(Path.is_file, beside), self.path.parent / name)
                scene.name, scene.model = name, self.models.setdefault(name, read_model(source))
                scene.values, scene.fault, earlier, scene.lets = {}, "", scene.lets, []
                for text in earlier:  # notation carries over, as far as it means something for this model
                    with suppress(InputError):
                        self._define(text)
        elif word == "let":
            self._define(_formula(rest, directive))
        elif word == "set":
            scene.values = scene.values | _options(rest)
        elif word != "format":
            hint = suggestion(word, _DIRECTIVES) or f" They are: {', '.join(_DIRECTIVES)}."
            raise InputError(f"unknown directive '{word}'.{hint}")
        elif rest != str(FORMAT):
            raise InputError(f"this file has format {rest}, and this symasip reads format {FORMAT}")

    def _define(self, text: str) -> None:
        if self.scene.model:
            Setting.of(self.scene.model, let=(*self.scene.lets, text))
        self.scene.lets = [*self.scene.lets, text]

    def _is_picked(self, display: Display) -> bool:
        labels: list[str] = []
        with suppress(InputError):
            labels = labels_in(display.tokens)
        self.known_labels.update(labels)
        self.picked |= (found := self.labels.intersection(labels) | self._lines_of(display))
        return bool(found)

    def _lines_of(self, display: Display) -> set[str]:
        def is_here(file: str, _: str, line: str) -> bool:
            names = (self.path.parent / file, Path(file)) if file else (self.path,)
            same = display.at.file.resolve() in map(Path.resolve, names)
            return same and line.isdecimal() and display.at.line <= int(line) <= display.last_line

        return {line for line in self.lines if is_here(*line.rpartition(":"))}

    def _claims(self, display: Display, mark: Directive | None) -> Iterator[Entry]:
        at, scene = display.at, self.scene
        try:
            with located(mark.at.place if mark else at.place):
                options, given = _options_and_range(mark) if mark else ({}, "")
                method, expected = options.pop("method", None), options.pop("expect", "holds").lower()
                check_method(method)
                if expected not in VERDICTS:
                    raise InputError(f"'expect' must be holds, fails or undecided.{suggestion(expected, VERDICTS)}")
            with located(at.place):
                if scene.fault:
                    raise InputError(f"this is not judged, since the directive at {scene.fault} cannot be read")
                if scene.model is None:
                    raise InputError("no model is set. Put '% symasip: model FILE' before this, or give one first.")
                ranged = _ranged(given)
                standing = {name: value for name, value in scene.values.items() if canonical(name) not in ranged}
                values, notation = {**standing, **options, **self.values}, (*scene.lets, *self.let)
                if (key := (scene.name, str(values), notation)) not in self._settings:
                    self._settings[key] = Setting.of(scene.model, values, notation, self.digits)
            setting = self._settings[key]
            equations = equations_of(display, lambda text: _is_claim(setting, text))
        except Exception as error:
            label = next(iter(re.findall(r"\\label\s*\{([^{}]*)\}", word_of(display.tokens))), "")
            yield self._unread(at, _problem(at, error), label)
            return
        for equation in equations:
            if not self.labels or self._lines_of(display) or self.labels.intersection(equation.labels):
                label = next(iter(equation.labels), self._short(equation.at))
                yield replace(
                    Entry(label, _text(equation), scene.name, setting, method),
                    expected=expected,
                    place=equation.at.place,
                    given=given,
                    nearby=_nearby(display),
                )


def _first_word(directive: Directive) -> str:
    words = directive.text.lower().split(maxsplit=1)
    return words[0] if words else ""


def _text(equation: Equation) -> str:
    text = without_remarks(equation.text)
    return text if is_latex(text) else rf"{text}\,"


def _nearby(display: Display) -> Nearby:
    around = display.surroundings
    earlier, before, after = (_inline(own, display) for own in (around.earlier, around.before, around.after))
    return Nearby((before, after), around.sentences(), earlier, is_printed=True)


def _inline(formulas: list[list[Token]], display: Display) -> tuple[str, ...]:
    texts = []
    for tokens in formulas:
        with suppress(SymasipError):
            texts.append(text_of(expanded(tokens, display.macros)).strip(" ,.;"))
    return tuple(texts)


def _ranged(given: str) -> set[str]:
    """Return the names to which a mark gives a range, which replaces the value of an earlier `set`."""
    with suppress(InputError):  # the claim reports it
        return ranged_names(parse_conditions(given, Vocabulary(declares=True)))
    return set()


def _problem(at: Token, error: Exception) -> str:
    return str(error) if isinstance(error, SymasipError) else f"{at.place}: {crash(error)}"


def _formula(text: str, directive: Directive) -> str:
    """Return a formula of a directive, with the paper's macros expanded."""
    text = text.partition(" %")[0].replace("$", "")
    if "\\" not in text:
        return text
    return text_of(expanded(list(tokens_of(text, directive.at.file, directive.at.line)), directive.macros))


def _options_and_range(mark: Directive) -> tuple[dict[str, str], str]:
    """Split what follows `check` into its options and a range, as in "expect=fails for c = 1..4"."""
    text = mark.text[len("check") :].partition(" %")[0]
    if not (start := re.search(r"(?:^|\s)(for|if)\b(?!\s*=)", text, re.IGNORECASE)):
        return _options(text), ""
    options, conditions = text[: start.start()], text[start.end() :]
    late = r"[\s,]+((?:expect|method)\s*=\s*\S+)"
    options = " ".join([options, *re.findall(late, conditions, re.IGNORECASE)])
    conditions = _formula(re.sub(late, "", conditions, flags=re.IGNORECASE), mark).strip()
    if not conditions:
        raise InputError(f"give a range after '{start[1]}', as in: check for n < K")
    return _options(options), rf"\text{{ for }} {conditions}" if is_latex(conditions) else f"for {conditions}"


def _options(text: str) -> dict[str, str]:
    try:
        words = shlex.split(re.sub(r"\s*=\s*", "=", text.partition(" %")[0].translate(_QUOTES)).replace("\\", "\\\\"))
    except ValueError:
        raise InputError("a quote is never closed") from None
    pairs = [word.rstrip(",").partition("=") for word in words]
    for name, _, value in pairs:
        if not value:
            raise InputError(f"expected NAME=VALUE, not '{name}'")
    return {name.lower() if name.lower() in ("method", "expect") else name: value for name, _, value in pairs}


def _is_claim(setting: Setting, text: str) -> bool:
    """Tell whether `text` relates means of the model, and so is no condition on its parameters."""
    try:
        chain, _ = parse_claim(rf"{without_remarks(text)}\,", setting.scope.vocabulary())
        return any(Builder(setting.scope).value(side).has(queries.Query) for side in chain.args)
    except (RangeError, SizeNeededError):
        return True
    except SymasipError:
        return False

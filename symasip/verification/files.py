"""Derivation files: models, notation, results to derive and claims to judge, in TOML."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

from symasip.dynamics.rule_model import Count, RuleModel
from symasip.families.files import check_format, from_table, is_short_form, read_model
from symasip.families.registry import check_method
from symasip.models.base import Model
from symasip.models.rules import Rule
from symasip.models.setting import Setting, check_digits
from symasip.numeric.charts import Request
from symasip.numeric.curves import Column
from symasip.numeric.grids import read_axes
from symasip.runtime.errors import InputError, SymasipError, suggestion
from symasip.runtime.tables import Table, read_table
from symasip.verification.nearby import Nearby
from symasip.verification.verdicts import VERDICTS, crash

_KEYS = (
    "format",
    "title",
    "source",
    "note",
    "let",
    "models",
    "results",
    "claims",
    "tables",
    "figures",
    "allocations",
    "unchecked",
)
_ENTRY_KEYS = ("label", "model", "set", "let", "method", "note")
_FIGURE_KEYS = ("samples", "seed", "error_against", "log")


@dataclass(frozen=True)
class _NoModel(RuleModel):
    family = "none"

    def counts(self) -> list[Count]:
        return []

    def moves(self) -> list[Rule]:
        return []


UNREAD = Setting(_NoModel(), {})  # that of a claim with a fault, which is never judged


@dataclass(frozen=True)
class Entry:
    """A result to derive, or a claim to judge."""

    label: str
    formula: str
    model: str
    setting: Setting
    method: str | None = None
    note: str = ""
    expected: str = "holds"
    place: str = ""
    alone: bool = False  # whether all values of the setting are meant for this entry
    series: Mapping[str, Any] | None = None  # the options of a result that is a power series
    fault: str = ""  # why a claim of a manuscript cannot be read
    given: str = ""  # conditions that a manuscript states outside the display
    nearby: Nearby | None = None


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure. A table's column may come with the values that a paper `printed`."""

    label: str
    request: Request
    printed: tuple[tuple[str, ...], ...]
    note: str
    place: str


@dataclass(frozen=True)
class AllocationTable:
    """The decomposition's best capacities for some totals, perhaps with the throughputs that a paper `printed`."""

    label: str
    model: str
    setting: Setting
    totals: tuple[int, ...]
    printed: tuple[str, ...]
    note: str
    place: str


@dataclass(frozen=True)
class DerivationFile:
    title: str
    models: Mapping[str, Model]
    results: tuple[Entry, ...] = ()
    claims: tuple[Entry, ...] = ()
    unchecked: tuple[tuple[str, str], ...] = ()
    source: str = ""
    note: str = ""
    tables: tuple[Exhibit, ...] = ()
    figures: tuple[Exhibit, ...] = ()
    allocations: tuple[AllocationTable, ...] = ()


def shipped() -> dict[str, Path]:
    """Return the derivation files that come with symasip, by name."""
    folder = Path(str(resources.files("symasip.derivations").joinpath("__init__.py"))).parent
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_derivation(
    source: str | os.PathLike[str],
    values: Mapping[str, object] | None = None,
    let: tuple[str, ...] = (),
    digits: int = 15,
) -> DerivationFile:
    """Read a derivation file, given by its path or the name of a shipped one. `values` and `let` join its own."""
    path = Path(source)
    if not path.exists():
        if is_short_form(source):
            raise InputError(f"{source} is a model: give a claim or a query after it")
        if hint := suggestion(str(source), shipped()):
            if str(source) not in shipped():
                raise InputError(f"{source}: no such file or shipped derivation.{hint}")
            path = shipped()[str(source)]
    table = read_table(path)
    if "family" in map(str.lower, table.content):
        raise InputError(f"{path} is a model: give a claim or a query after it")
    return _Reader(table.keyed(_KEYS), path, values or {}, let, digits).file()


class _Reader:
    def __init__(
        self, table: Table, path: Path, values: Mapping[str, object], let: tuple[str, ...], digits: int
    ) -> None:
        self.table, self.path, self.values, self.let, self.digits = table, path, values, let, digits
        self.models: dict[str, Model] = {}
        self.notation: dict[str, tuple[str, ...]] = {}

    def file(self) -> DerivationFile:
        table = self.table
        if "format" not in table.content:
            raise InputError(f"{self.path}:1: the key 'format' is missing; start the file with format = 1")
        check_format(table)
        models = table.table("models")
        for name, content in models.content.items():
            if isinstance(content, str):
                with models.at(name):
                    self.models[name] = self._load(content)
                continue
            own = models.table(name)
            keys = {key for key in own.content if key.lower() == "let"}
            self.notation[name] = sum(map(own.texts, keys), ())
            self.models[name] = from_table(
                replace(own, content={k: v for k, v in own.content.items() if k not in keys})
            )
        self.default = next(iter(self.models)) if len(self.models) == 1 else ...
        results = tuple(
            self._entry(entry.keyed(["query", "in", "order", "sum", *_ENTRY_KEYS]), "query")
            for entry in table.tables("results")
        )
        claims = tuple(map(self._claim, table.tables("claims")))
        skipped = (entry.keyed(["label", "reason"]) for entry in table.tables("unchecked"))
        unchecked = tuple((entry.get("label", str), entry.get("reason", str)) for entry in skipped)
        tables = tuple(self._exhibit(entry, (), ("printed",)) for entry in table.tables("tables"))
        figures = tuple(self._exhibit(entry, _FIGURE_KEYS, ()) for entry in table.tables("figures"))
        title, source, note = (table.get(key, str, "") for key in ("title", "source", "note"))
        exhibits = tables, figures, tuple(map(self._allocation, table.tables("allocations")))
        return DerivationFile(title or self.path.stem, self.models, results, claims, unchecked, source, note, *exhibits)

    def _claim(self, entry: Table) -> Entry:
        try:
            return self._entry(entry.keyed(["claim", "expect", "extraction", *_ENTRY_KEYS]), "claim")
        except SymasipError:
            raise
        except Exception as error:
            label = str(entry.get("label", object, entry.place()))
            return Entry(label, "", "", UNREAD, place=entry.place(), fault=crash(error))

    def _allocation(self, entry: Table) -> AllocationTable:
        entry = entry.keyed(["label", "note", "model", "set", "totals", "printed"])
        setting = self._entry(replace(entry, content=entry.content | {"query": "throughput"}), "query").setting
        totals, printed = tuple(entry.get("totals", list)), entry.texts("printed")
        if not totals or len(printed) not in (0, len(totals)):
            with entry.at("totals"):
                raise InputError("give some 'totals', and in 'printed' nothing or one entry for each")
        label, note = entry.get("label", str), entry.get("note", str, "")
        return AllocationTable(
            label, entry.get("model", str, ""), setting, totals, printed, note, entry.place("totals")
        )

    def _exhibit(self, entry: Table, keys: tuple[str, ...], column_keys: tuple[str, ...]) -> Exhibit:
        """Read a table or a figure. `keys` and `column_keys` are those that only its kind has."""
        entry = entry.keyed(["label", "note", "over", "digits", "model", "set", "let", "columns", *keys])
        with entry.at("over"):
            axes = tuple(read_axes(entry.texts("over")))
        with entry.at("digits"):
            check_digits(digits := entry.get("digits", int, 8))
        shared = {key: entry.content[key] for key in ("model", "let") if key in entry.content}
        columns, printed = [], []
        for own in entry.tables("columns"):
            own = own.keyed(["query", "label", "model", "set", "let", "method", *column_keys])
            values = entry.get("set", dict, {}) | own.get("set", dict, {})
            column = self._entry(replace(own, content=shared | own.content | {"set": values}), "query")
            columns.append(Column(replace(column.setting, digits=digits), column.formula, column.method, column.label))
            printed.append(own.texts("printed"))
            if printed[-1] and len(printed[-1]) != math.prod(len(axis.values) for axis in axes):
                with own.at("printed"):
                    raise InputError("'printed' must have one entry for each row of the table")
        options = entry.get("samples", int, None), entry.get("seed", int, 0), entry.get("error_against", str, None)
        request = Request(tuple(columns), axes, *options, entry.get("log", bool, False))
        return Exhibit(entry.get("label", str), request, tuple(printed), entry.get("note", str, ""), entry.place())

    def _load(self, reference: str) -> Model:
        return read_model(reference if is_short_form(reference) else self.path.parent / reference)

    def _entry(self, entry: Table, key: str) -> Entry:
        name = entry.get("model", str, self.default)
        with entry.at("model"):
            if name not in self.models:
                if not is_short_form(name) and not (self.path.parent / name).is_file():
                    raise InputError(f"there is no model '{name}' in this file.{suggestion(name, self.models)}")
                self.models[name] = self._load(name)
        method, expected = entry.get("method", str, None), entry.get("expect", str, "holds").strip().lower()
        with entry.at("method"):
            check_method(method)
        with entry.at("expect"):
            if expected not in VERDICTS:
                raise InputError(f"'expect' must be holds, fails or undecided.{suggestion(expected, VERDICTS)}")
        notation = (*self.table.texts("let"), *self.notation.get(name, ()), *entry.texts("let"), *self.let)
        values = {**entry.get("set", dict, {}), **self.values}
        with entry.at():
            setting = Setting.of(self.models[name], values, notation, self.digits)
        formula, place = entry.get(key, str), entry.place(key)
        label = str(entry.get("label", object, "" if key == "query" else f"{self.path.name}:{entry.line(key) + 1}"))
        series = None
        if entry.content.keys() & {"in", "order", "sum"}:
            series = {
                "parameter": entry.get("in", str, None),
                "order": entry.get("order", int),
                "sum": entry.get("sum", str, "partial"),
            }
        return Entry(
            label, formula, name, setting, method, entry.get("note", str, ""), expected, place, not self.values, series
        )

"""The `sweep` command."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from symasip.algebra.balls import decimal_string
from symasip.algebra.program import Program
from symasip.language.printing import plain
from symasip.language.reading import Value, as_texts, read_query
from symasip.models.files import ModelLike
from symasip.models.setting import Notation, Setting
from symasip.numeric.curves import Curve, curve, grid, place
from symasip.numeric.grids import Axis, Over, read_axes
from symasip.numeric.samples import Samples, sampled
from symasip.runtime import limits
from symasip.runtime.errors import InputError, located
from symasip.runtime.files import check_writable, replacing
from symasip.runtime.jobs import Workers
from symasip.solvers.choice import check_name

_FORMATS = ("csv", "pdf", "svg", "png")
_MOST_SIMULATED_CURVES = 8


@dataclass(frozen=True, repr=False)
class Sweep:
    """The `files` written, and the table: its `columns`, and `rows` of decimal text."""

    files: tuple[Path, ...]
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    @property
    def csv(self) -> str:
        stream = io.StringIO()
        # A spreadsheet would run a heading that starts like a formula.
        headings = [f"({name})" if name[0] in "-+=@" else name for name in self.columns]
        csv.writer(stream, lineterminator="\n").writerows([headings, *self.rows])
        return stream.getvalue()

    def to_json(self) -> dict[str, Any]:
        table = {} if self.files else {"rows": [list(row) for row in self.rows]}
        return {"files": [str(path) for path in self.files], "columns": list(self.columns), **table}

    def __str__(self) -> str:
        return "\n".join(f"wrote {path}" for path in self.files) or self.csv.rstrip()

    __repr__ = __str__


def sweep(
    model: ModelLike,
    *queries: str | sp.Expr | Sequence[str | sp.Expr],
    over: Over,
    output: str | os.PathLike[str] | None = None,
    method: str | Sequence[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    digits: int = 15,
    time_limit: float = limits.SECONDS,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Tabulate or plot `queries` over one or two names. With `samples`, simulate at some points too.

    >>> sweep("asip:1", "P(X_1 == 0)", over="lambda=1:3:3", values={"mu_1": 1}, digits=4)
    lambda,P(X_1 = 0)
    1,0.5
    2,0.3333
    3,0.25
    """
    methods: list[str | None] = [method] if isinstance(method, str) or method is None else list(method) or [None]
    for name in methods:
        check_name(name)
    path = None if output is None else Path(output)
    if path:
        if path.suffix.lower()[1:] not in _FORMATS:
            raise InputError(f"cannot write {path}: the name must end in .{', .'.join(_FORMATS)}")
        check_writable(path)
    workers, axes, texts = Workers(jobs, scheduler, executor), read_axes(over), as_texts(queries)
    setting = Setting.of(model, values, let, digits)
    _check_names(setting, texts, axes)
    if samples is not None and len(axes) == 2 and len(axes[1].values) > _MOST_SIMULATED_CURVES:
        raise InputError(f"with simulation points, the second range may have up to {_MOST_SIMULATED_CURVES} values")
    curves = [curve(setting, text, name, axes, workers, time_limit) for text in texts for name in methods]
    pairs = zip(texts, curves[:: len(methods)], strict=True) if samples is not None else ()
    estimates = [sampled(setting, text, c.query, axes, samples or 0, seed, workers) for text, c in pairs]
    result = Sweep((path,) if path else (), *_table(axes, curves, estimates))
    if path:
        kind = path.suffix.lower()[1:]
        if kind != "csv":
            from symasip.numeric.plots import draw  # Matplotlib is slow to import
        content = result.csv.encode() if kind == "csv" else draw(axes, curves, estimates, kind)
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return result


def _check_names(setting: Setting, texts: list[str], axes: list[Axis]) -> None:
    """Refuse a name that nothing uses, and ends of a range at which the model does not exist."""
    if not texts:
        raise InputError("give a query to sweep")
    for axis in axes:
        if axis.name in setting.values:
            raise InputError(f"{axis.name} has both a value and a range")
    for pick in (min, max):
        point = {axis.name: pick(axis.values) for axis in axes}
        with located(place(point)):
            there = setting.with_values(point)
            readings = [read_query(text, there.scope) for text in texts]
        there.check_used({name for r in readings for name in r.record.used}, [r.formulas[0] for r in readings])
    if any(reading.formulas[0].is_Matrix for reading in readings):
        raise InputError("a sweep needs numbers, and a query is a matrix")


def _table(
    axes: list[Axis], curves: list[Curve], estimates: list[Samples]
) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    shown = {value: decimal_string(Program(value), 15) or "" for axis in axes for value in axis.values}
    points = grid(axes)
    table = [(axis.name, [shown[point[axis.name]] for point in points]) for axis in axes]
    table += [(plain(c.query) + (f" by {c.method}" if c.method else ""), c.values) for c in curves]
    for sample in estimates:
        for heading, key in (("simulated", "estimate"), ("stderr", "stderr")):
            cells = {i: f"{getattr(found, key):.8g}" for i, found in sample.estimates.items()}
            table.append((f"{plain(sample.query)} {heading}", [cells.get(i, "") for i in range(len(points))]))
    return tuple(name for name, _ in table), tuple(zip(*(cells for _, cells in table), strict=True))

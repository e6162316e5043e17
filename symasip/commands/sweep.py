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

from symasip.algebra.certified.accuracy import EXACT
from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value, as_text, as_texts
from symasip.models.setting import Notation, Setting
from symasip.numeric.charts import Request, chart
from symasip.numeric.curves import SWEEP_ADVICE, Column
from symasip.numeric.grids import Over, read_axes
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.files import check_writable, replacing
from symasip.runtime.jobs import Workers

_FORMATS = ("csv", "pdf", "svg", "png")


@dataclass(frozen=True, repr=False)
class Sweep:
    """The `files` written, and the table: its `columns`, and `rows` of decimal text.

    `accuracy` is the least of any cell. Each of `doubts` names a column that is an estimate, and what is not proved.
    """

    files: tuple[Path, ...]
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    accuracy: str = EXACT
    doubts: tuple[str, ...] = ()

    @property
    def csv(self) -> str:
        stream = io.StringIO()
        # A spreadsheet would run a heading that starts like a formula.
        headings = [f"({name})" if name[0] in "-+=@" else name for name in self.columns]
        csv.writer(stream, lineterminator="\n").writerows([headings, *self.rows])
        return stream.getvalue()

    def to_json(self) -> dict[str, Any]:
        table = {} if self.files else {"rows": [list(row) for row in self.rows]}
        return {
            "files": [str(path) for path in self.files],
            "columns": list(self.columns),
            **table,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
        }

    @property
    def payload(self) -> str:
        """What the command line prints on standard output. The rest of the text goes to standard error."""
        return "\n".join(f"wrote {path}" for path in self.files) or self.csv.rstrip()

    def __str__(self) -> str:
        return "\n".join([self.payload, *(f"Note: {doubt}." for doubt in self.doubts)])

    __repr__ = __str__


def sweep(
    model: ModelLike,
    *queries: str | sp.Expr | Sequence[str | sp.Expr],
    over: Over,
    output: str | os.PathLike[str] | None = None,
    method: str | Sequence[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    error_against: str | sp.Expr | None = None,
    log: bool = False,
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
        check_method(name, model)
    path = None if output is None else Path(output)
    if path:
        if path.suffix.lower()[1:] not in _FORMATS:
            raise InputError(f"cannot write {path}: the name must end in .{', .'.join(_FORMATS)}")
        check_writable(path)
    workers, texts = Workers(jobs, scheduler, executor), as_texts(queries)
    with limits.time_limit(time_limit, "the sweep", SWEEP_ADVICE):
        axes, setting = read_axes(over), Setting.of(load(model), values, let, digits)
    columns = tuple(Column(setting, text, name) for text in texts for name in methods)
    reference = None if error_against is None else as_text(error_against)
    content = chart(Request(columns, tuple(axes), samples, seed, reference, log), workers, time_limit)
    with limits.time_limit(time_limit, "the table", SWEEP_ADVICE):
        headings, cells = zip(*content.table(), strict=True)
    rows = tuple(zip(*cells, strict=True))
    result = Sweep((path,) if path else (), headings, rows, content.accuracy.level, tuple(content.caveats()))
    if path:
        kind = path.suffix.lower()[1:]
        if kind != "csv":
            from symasip.numeric.plots import draw  # Matplotlib is slow to import
        data = result.csv.encode() if kind == "csv" else draw(content, kind)
        with replacing(path) as scratch:
            scratch.write_bytes(data)
    return result

"""The `sweep` command."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value, as_text, as_texts
from symasip.models.setting import Notation, Setting
from symasip.numeric.charts import Request
from symasip.numeric.curves import SWEEP_ADVICE, Column
from symasip.numeric.grids import Over, read_axes
from symasip.numeric.sweep import Sweep, swept
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.files import check_writable
from symasip.runtime.jobs import Workers

_FORMATS = ("csv", "pdf", "svg", "png")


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
    return swept(Request(columns, tuple(axes), samples, seed, reference, log), path, workers, time_limit)

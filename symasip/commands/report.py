"""The `report` command."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import sympy as sp

from symasip.commands.load import load
from symasip.documents import tex
from symasip.documents.content import file_of_queries
from symasip.documents.layout import Layout
from symasip.documents.report import Report, written_report
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value, as_texts
from symasip.models.setting import Notation, Setting, definitions
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.files import check_writable
from symasip.runtime.jobs import Workers
from symasip.verification.checking import read_file

_FORMATS = (".tex", ".pdf", ".html", ".ipynb")


def report(
    model: ModelLike,
    *queries: str | sp.Expr | Sequence[str | sp.Expr],
    output: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    title: str | None = None,
    fragment: bool = False,
    detail: str = "normal",
    width: str | None = None,
    columns: int = 1,
    prefix: str = "symasip:",
    symbols: Mapping[str, str] | None = None,
    templates: str | os.PathLike[str] | None = None,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    time_limit: float = limits.SECONDS,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Report:
    """Write an appendix on `queries` and claims about `model`, or with none, on the derivation file `model`.

    The ending of each `output` gives its format: .tex, .pdf, .html or .ipynb.
    """
    check_method(method, model)
    layout = Layout.of(fragment, detail, width, columns, prefix, symbols, templates)
    paths = [Path(own) for own in ([output] if isinstance(output, str | os.PathLike) else output)]
    for path in paths:
        _check_output(path, model, fragment)
    texts, workers = as_texts(queries), Workers(jobs, scheduler, executor)
    if texts:
        file = file_of_queries(Setting.of(load(model), values, let, digits), texts)
    elif isinstance(model, str | os.PathLike):
        file = read_file(model, values, definitions(let), digits)
    else:
        raise InputError("give queries after the model, or a derivation file alone")
    if title is not None:
        file = replace(file, title=title)
    return written_report(file, paths, layout, method, time_limit, workers)


def _check_output(path: Path, model: ModelLike, fragment: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}")
    if fragment and path.suffix.lower() != ".tex":
        raise InputError("a fragment has no preamble, so it can only be a .tex file")
    if isinstance(model, str | os.PathLike) and path.exists() and os.path.exists(model) and path.samefile(model):
        raise InputError(f"{path} is the input; give the appendix another name")
    if path.suffix.lower() == ".pdf":
        tex.commands()  # refuses at once if there is no TeX
    check_writable(path)

"""The `report` command."""

import os
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import EXACT
from symasip.commands.load import load
from symasip.documents import tex, web
from symasip.documents.blocks import Block, Figure
from symasip.documents.content import compose
from symasip.documents.layout import Layout
from symasip.documents.outline import Outline
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.latex import with_symbols
from symasip.language.lookup import Record
from symasip.language.parsing.parser import Parser
from symasip.language.reading import Value, as_texts, read_query
from symasip.models.setting import Notation, Setting, definitions
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.files import check_writable, replacing
from symasip.runtime.jobs import Workers
from symasip.verification.checking import read_file
from symasip.verification.files import DerivationFile, Entry
from symasip.verification.verdicts import Verification

_FORMATS = (".tex", ".pdf", ".html", ".ipynb")


@dataclass(frozen=True, repr=False)
class Report:
    """The `files` written, the verdicts in them, and `warnings` on what could not be set as it was typed."""

    files: tuple[Path, ...]
    verification: Verification
    warnings: tuple[str, ...] = ()
    accuracy: str = EXACT  # the least of that of any result, table or verdict

    @property
    def status(self) -> int:
        return self.verification.status

    def to_json(self) -> dict[str, Any]:
        files = [str(path) for path in self.files]
        return {"files": files, "status": self.status, "accuracy": self.accuracy, "warnings": list(self.warnings)}

    def __str__(self) -> str:
        tally = [self.verification.tally] if self.verification.claims else []
        return "\n".join(
            [*tally, *(f"wrote {path}" for path in self.files), *(f"Warning: {w}." for w in self.warnings)]
        )

    __repr__ = __str__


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
        if path.suffix.lower() not in _FORMATS:
            raise InputError(f"cannot write {path}: the name must end in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}")
        if fragment and path.suffix.lower() != ".tex":
            raise InputError("a fragment has no preamble, so it can only be a .tex file")
        if isinstance(model, str | os.PathLike) and path.exists() and os.path.exists(model) and path.samefile(model):
            raise InputError(f"{path} is the input; give the appendix another name")
        if path.suffix.lower() == ".pdf":
            tex.commands()  # refuses at once if there is no TeX
        check_writable(path)
    texts, workers = as_texts(queries), Workers(jobs, scheduler, executor)
    if texts:
        file = _as_file(Setting.of(load(model), values, let, digits), texts)
    elif isinstance(model, str | os.PathLike):
        file = read_file(model, values, definitions(let), digits)
    else:
        raise InputError("give queries after the model, or a derivation file alone")
    file = file if title is None else replace(file, title=title)
    with with_symbols(layout.symbols):
        appendix = compose(file, method, time_limit, workers, layout.detail == "full")
        if broken := [claim.reason for claim in appendix.verification.claims if claim.unreadable]:
            raise InputError("\n".join(broken))
        with limits.time_limit(max(time_limit, limits.SECONDS), "typesetting", "Take fewer queries or smaller ones."):
            blocks = list(Outline(appendix, layout.detail, layout.line).blocks())
    files: dict[Path, bytes] = {}
    warnings: list[str] = []
    for path in paths:
        files |= _files(path, blocks, file.title, layout, warnings)
    warnings += (warning for block in blocks if isinstance(block, Figure) for warning in _on_labels(block))
    with ExitStack() as stack:
        for target, data in files.items():
            stack.enter_context(replacing(target)).write_bytes(data)
    return Report(tuple(files), appendix.verification, tuple(warnings), appendix.accuracy)


def _files(path: Path, blocks: list[Block], title: str, layout: Layout, warnings: list[str]) -> dict[Path, bytes]:
    kind = path.suffix.lower()
    if kind in (".html", ".ipynb"):
        text = web.page(blocks, title, layout.templates) if kind == ".html" else web.notebook(blocks, layout.templates)
        return {path: text.encode(errors="replace")}
    stem = re.sub(r"[^A-Za-z0-9-]+", "-", path.stem)  # TeX reads only plain file names as they stand
    figures = {f"{stem}-figure-{b.number}.pdf": web.plot(b.chart, "pdf") for b in blocks if isinstance(b, Figure)}
    document = tex.source(blocks, layout, stem)
    if letters := tex.lacking(document):
        warnings.append(
            f"pdfLaTeX has no letters for '{letters[:20]}', so {path} shows codes such as [U+{ord(letters[0]):04X}] in "
            "their place. An .html or .ipynb file shows them as typed"
        )
    if kind == ".pdf":
        return {path: tex.compile_pdf(document, figures)}
    return {path: document.encode(), **{path.with_name(name): data for name, data in figures.items()}}


def _on_labels(figure: Figure) -> list[str]:
    from symasip.numeric.plots import lacking  # Matplotlib is slow to import

    letters = lacking(figure.chart)
    return [f"the font of figure {figure.number} has no letters for '{letters[:20]}'"] if letters else []


def _as_file(setting: Setting, texts: list[str]) -> DerivationFile:
    results: list[Entry] = []
    claims: list[Entry] = []
    record = Record()
    for text in texts:
        if Parser(text, setting.scope.vocabulary()).relation().kind == "relation":
            claims.append(Entry(f"Claim {len(claims) + 1}", text, "", setting, place=f"claim {len(claims) + 1}"))
        else:
            record.used |= read_query(text, setting.scope).record.used
            results.append(Entry("", text, "", setting))
    if not claims:
        setting.check_used(record.used)
    return DerivationFile("Derivations", {"": setting.model}, tuple(results), tuple(claims))

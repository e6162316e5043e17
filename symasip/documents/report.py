"""Writing an appendix to files, and what `report` returns."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symasip.algebra.certified.accuracy import EXACT
from symasip.documents import tex, web
from symasip.documents.blocks import Block, Figure
from symasip.documents.content import compose
from symasip.documents.layout import Layout
from symasip.documents.outline import Outline
from symasip.language.latex import with_symbols
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.files import replacing
from symasip.runtime.jobs import Workers
from symasip.verification.files import DerivationFile
from symasip.verification.verdicts import Verification

_SHOWN_LETTERS = 20  # of those that a font lacks, in a warning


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


def written_report(
    file: DerivationFile, paths: Sequence[Path], layout: Layout, method: str | None, time_limit: float, workers: Workers
) -> Report:
    """Derive and judge what `file` holds, and write the appendix to each of `paths`: to all of them, or to none."""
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
    """Return the content of `path` and of the figures beside it, and add to `warnings`."""
    kind = path.suffix.lower()
    if kind in (".html", ".ipynb"):
        text = web.page(blocks, title, layout.templates) if kind == ".html" else web.notebook(blocks, layout.templates)
        return {path: text.encode(errors="replace")}
    stem = re.sub(r"[^A-Za-z0-9-]+", "-", path.stem)  # TeX reads only plain file names as they stand
    figures = {f"{stem}-figure-{b.number}.pdf": web.plot(b.chart, "pdf") for b in blocks if isinstance(b, Figure)}
    document = tex.source(blocks, layout, stem)
    if letters := tex.lacking(document):
        warnings.append(
            f"pdfLaTeX has no letters for '{letters[:_SHOWN_LETTERS]}', so {path} shows codes such as "
            f"[U+{ord(letters[0]):04X}] in their place. An .html or .ipynb file shows them as typed"
        )
    if kind == ".pdf":
        return {path: tex.compile_pdf(document, figures)}
    return {path: document.encode(), **{path.with_name(name): data for name, data in figures.items()}}


def _on_labels(figure: Figure) -> list[str]:
    from symasip.numeric.plots import lacking  # Matplotlib is slow to import

    letters = lacking(figure.chart)
    return [f"the font of figure {figure.number} has no letters for '{letters[:_SHOWN_LETTERS]}'"] if letters else []

"""An appendix as one HTML page with MathML, and as a notebook."""

import base64
import html
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from symasip.documents.blocks import Block, Figure, Heading, Math, Reference, Stress, Text
from symasip.documents.rendering import rendered
from symasip.numeric.charts import Chart


def plot(chart: Chart, kind: str) -> bytes:
    from symasip.numeric.plots import draw  # Matplotlib is slow to import

    return draw(chart, kind)


def _mathml(tex: str, tall: bool = False) -> str:
    from latex2mathml.converter import convert

    tex = re.sub(r"\\!(?=\\left)", "", tex).replace(r"\mathbb{E}", r"\mathrm{𝔼}").replace(r"\mathbb{P}", r"\mathrm{ℙ}")
    markup = re.sub(r' xmlns="[^"]*"', "", convert(tex), count=1)
    return markup.replace("<math", '<math displaystyle="true"', 1) if tall else markup


def _in_html(text: Text) -> str:
    def part(piece: str | Math | Stress | Reference) -> str:
        if isinstance(piece, Reference):
            number = f"({piece.number})" if piece.kind == "equation" else piece.number
            return f'<a href="#{piece.label}">{number}</a>'
        if isinstance(piece, Stress):
            return f"<em>{html.escape(piece.text)}</em>"
        return _mathml(piece.tex) if isinstance(piece, Math) else html.escape(piece)

    return "".join(map(part, text))


def page(blocks: Sequence[Block], title: str, templates: Path | None) -> str:
    filters: dict[str, Callable[..., str]] = {
        "text": _in_html,
        "mathml": _mathml,
        "picture": lambda chart: base64.b64encode(plot(chart, "svg")).decode(),
    }
    return rendered("document.html.j2", templates, filters, blocks=blocks, title=title)


def escape_markdown(text: str) -> str:
    """Return `text` so that Jupyter shows it as typed, with no markup and no mathematics."""
    special = re.sub(r"[&<>`*_\[\]#|~!{}]", lambda sign: f"&#{ord(sign[0])};", re.sub(r"\s+", " ", text))
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", re.sub(r"[$\\]", lambda s: f"<span>&#{ord(s[0])};</span>", special))


def _in_markdown(text: Text) -> str:
    def part(piece: str | Math | Stress | Reference) -> str:
        if isinstance(piece, Reference):
            return f"({piece.number})" if piece.kind == "equation" else str(piece.number)
        if isinstance(piece, Stress):
            return f"*{escape_markdown(piece.text.strip())}*"
        return "${}$".format(piece.tex.replace("|", r"\vert ")) if isinstance(piece, Math) else escape_markdown(piece)

    return "".join(map(part, text))


def notebook(blocks: Sequence[Block], templates: Path | None) -> str:
    """Return a notebook with a cell for each heading."""
    starts = [i for i, block in enumerate(blocks) if isinstance(block, Heading)]
    cells = []
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(blocks)], strict=True), start=1):
        own = blocks[start:end]
        source = rendered("cell.md.j2", templates, {"text": _in_markdown}, blocks=own).strip()
        figures = {
            f"figure-{block.number}.png": {"image/png": base64.b64encode(plot(block.chart, "png")).decode()}
            for block in own
            if isinstance(block, Figure)
        }
        cell = {"cell_type": "markdown", "id": f"cell-{number}", "metadata": {}, "source": source.splitlines(True)}
        cells.append(cell | ({"attachments": figures} if figures else {}))
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    content = {"cells": cells, "metadata": kernel, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"

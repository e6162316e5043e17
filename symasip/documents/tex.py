"""LaTeX from the content of an appendix, through the Jinja templates, and PDF from that."""

import os
import re
import shutil
import subprocess
import tempfile
import unicodedata
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jinja2
import sympy as sp

from symasip.documents.content import Appendix
from symasip.documents.displays import Typesetter, width
from symasip.language.latex import latex
from symasip.language.names import GREEK
from symasip.language.prose import Passage, equal
from symasip.numeric.charts import Chart
from symasip.runtime.errors import InputError, LimitError
from symasip.verification.files import Exhibit

_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\textquotedbl{}",
        "[": "{[}",
        "]": "{]}",
    },
    **{letter: f"\\ensuremath{{\\{name}}}" for letter, name in GREEK.items()},
    **{"≤": r"\ensuremath{\leq}", "≥": r"\ensuremath{\geq}", "≈": r"\ensuremath{\approx}", "−": r"\ensuremath{-}"},
    **{"∞": r"\ensuremath{\infty}", "→": r"\ensuremath{\to}", "≠": r"\ensuremath{\neq}", "µ": r"\ensuremath{\mu}"},
    **{digit: f"\\textsubscript{{{value}}}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_TYPESETTABLE = re.compile("[ -~\n¡-ÿ–—‘’“”…ĀāĂ-ėĘ-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-ž]")
_SECONDS = 120


def escape(text: object) -> str:
    """Return `text` so that LaTeX prints it as typed. A letter that pdfLaTeX lacks shows as its code."""

    def escaped(sign: str) -> str:
        if sign.isspace():
            return sign if sign == "\n" else " "
        return _ESCAPES.get(sign) or (sign if _TYPESETTABLE.match(sign) else f"{{[}}U+{ord(sign):04X}{{]}}")

    return re.sub("(?<=[-,])(?=[-,])", "{}", "".join(map(escaped, unicodedata.normalize("NFC", str(text)))))


def _line(text: object) -> str:
    return escape(" ".join(str(text).split()))


def _inline(formula: sp.Basic) -> str:
    return f"${latex(formula)}$"


def _decimal(text: str) -> str:
    return re.sub(r"e\+?(-?\d+)", r" \\times 10^{\1}", text)


def _blocks(exhibit: Exhibit, chart: Chart) -> Iterator[tuple[list[str], list[tuple[str, ...]]]]:
    """Yield the headings and rows of a table, in as many blocks of columns as the page's width asks for."""
    axes = exhibit.request.axes
    table = [[f"${_decimal(cell)}$" for cell in cells] for _, cells in chart.table()]
    keys = [(_inline(sp.Symbol(axis.name)), cells) for axis, cells in zip(axes, table, strict=False)]
    blocks: list[list[tuple[str, list[str]]]] = [[]]
    used = 0
    for curve, cells, printed in zip(chart.curves, table[len(axes) :], exhibit.printed, strict=False):
        group = [(_line(curve.column.label) or _inline(curve.query), cells)]
        group += [("printed", [_line(cell).replace("-", "$-$") for cell in printed])] * bool(printed)
        size = 4 * len(group) + max(*map(len, curve.values), len(curve.heading)) + max(map(len, printed), default=0)
        if blocks[-1] and used + size > 80:
            blocks, used = [*blocks, []], 0
        blocks[-1] += group
        used += size
    for block in blocks:
        headings, columns = zip(*keys, *block, strict=True)
        yield list(headings), list(zip(*columns, strict=True))


def _prose(passage: Passage) -> str:
    return passage.written(_inline, escape)


def render(appendix: Appendix, fragment: bool, figures: list[str]) -> str:
    """Return the LaTeX of `appendix`. The same appendix always gives the same bytes."""
    folder = Path(str(resources.files("symasip.templates").joinpath("__init__.py"))).parent
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        block_start_string=r"\BLOCK{",  # TeX never writes these, so its own braces and # pass unchanged
        block_end_string="}",
        variable_start_string=r"\VAR{",
        variable_end_string="}",
        comment_start_string=r"\COMMENT{",
        comment_end_string="}",
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(text=escape, line=_line, prose=_prose, math=_inline, latex=latex, width=width)
    environment.globals.update(equal=equal, symbol=sp.Symbol, decimal=_decimal, blocks=_blocks)
    template = environment.get_template("fragment.tex.j2" if fragment else "document.tex.j2")
    return template.render(appendix=appendix, figures=figures, typeset=Typesetter(appendix.names()))


def compile_pdf(source: str, figures: dict[str, bytes]) -> bytes:
    """Return the PDF of a whole document. TeX runs in a scratch folder, without shell escape."""
    if not (engine := shutil.which("pdflatex")):
        raise InputError("a PDF needs pdflatex, which is not on the PATH. Install TeX Live, or write a .tex file.")
    command = [engine, "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "appendix.tex"]
    environment = {"SOURCE_DATE_EPOCH": "0", **os.environ}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in {"appendix.tex": source.encode(), **figures}.items():
            Path(folder, name).write_bytes(data)
        for _ in range(2):  # the second pass settles the references and the table's columns
            try:
                run = subprocess.run(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=_SECONDS,
                )
            except subprocess.TimeoutExpired:
                raise LimitError(f"pdflatex did not finish in {_SECONDS} s. Write a .tex file instead.") from None
            if run.returncode:
                problem = re.search(r"^! (.*)", run.stdout.decode(errors="replace"), re.MULTILINE)
                raise InputError(
                    f"pdflatex stopped: {problem[1] if problem else 'no reason given'} Write a .tex file instead."
                )
        return Path(folder, "appendix.pdf").read_bytes()

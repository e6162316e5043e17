"""An appendix as LaTeX, and as a PDF."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from symasip.documents.blocks import Block, Math, Reference, Stress, Text
from symasip.documents.layout import Layout
from symasip.documents.rendering import rendered
from symasip.language.names import GREEK
from symasip.runtime.errors import InputError, LimitError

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
_NARROWEST = 24  # digits; a formula up to this width fits any column
_NARROWEST_IN_CELL = 6  # likewise, for any cell of a table
_LONGEST_WORD, _PIECE = 17, 9  # letters; a longer word may break after each piece


def escape(text: object) -> str:
    """Return `text` so that LaTeX prints it as typed. A letter that pdfLaTeX lacks shows as its code."""

    def escaped(sign: str) -> str:
        if sign.isspace():
            return sign if sign == "\n" else " "
        return _ESCAPES.get(sign) or (sign if _TYPESETTABLE.match(sign) else f"{{[}}U+{ord(sign):04X}{{]}}")

    return re.sub("(?<=[-,])(?=[-,])", "{}", "".join(map(escaped, unicodedata.normalize("NFC", str(text)))))


def lacking(document: str) -> str:
    """Return the letters that `escape` has had to write as their codes in `document`."""
    codes = re.findall(r"\{\[\}U\+([0-9A-F]{4,6})\{\]\}", document)
    return "".join(dict.fromkeys(chr(int(code, 16)) for code in codes if int(code, 16) <= sys.maxunicode))


def _breakable(word: str) -> str:
    if len(word) <= _LONGEST_WORD:
        return escape(word)
    return r"\allowbreak{}".join(escape(word[i : i + _PIECE]) for i in range(0, len(word), _PIECE))


def _spans(text: Text, prefix: str, fit_from: float, heading: bool = False) -> str:
    def part(piece: str | Math | Stress | Reference) -> str:
        if isinstance(piece, Reference):
            return rf"\{'eqref' if piece.kind == 'equation' else 'ref'}{{{prefix}{piece.label}}}"
        if isinstance(piece, Math):
            if heading:
                return rf"\protect\boldmath${piece.tex}$"
            return rf"\symasipinline{{{piece.tex}}}" if piece.width > fit_from else f"${piece.tex}$"
        words = re.sub(r"\s+", " ", piece.text if isinstance(piece, Stress) else piece)
        words = "".join(map(_breakable, re.split("( )", words)))
        return rf"\emph{{{words}}}" if isinstance(piece, Stress) else words

    return "".join(map(part, text))


def source(blocks: Sequence[Block], layout: Layout, stem: str) -> str:
    """Return the LaTeX of an appendix. Its figures are files whose names start with `stem`."""
    filters = {
        "text": lambda text: _spans(text, layout.prefix, _NARROWEST),
        "cell": lambda text: _spans(text, layout.prefix, _NARROWEST_IN_CELL).strip(),
        "title": lambda text: _spans(text, layout.prefix, 0, heading=True).strip(),
        "row": lambda row: rf"\symasipfit{{{row.tex}}}" if row.width > _NARROWEST else row.tex,
    }
    name = "fragment.tex.j2" if layout.fragment else "document.tex.j2"
    content = {"prefix": layout.prefix, "width": layout.width, "columns": layout.columns, "stem": stem}
    return rendered(name, layout.templates, filters, blocks=blocks, **content)


def commands() -> list[list[str]]:
    """Return the runs that make a PDF of appendix.tex."""
    options = ["-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "appendix.tex"]
    if engine := shutil.which("pdflatex"):
        return [[engine, *options]] * 2  # the second pass settles the references
    if engine := shutil.which("tectonic"):
        return [[engine, "--untrusted", "appendix.tex"]]
    raise InputError("a PDF needs pdflatex or tectonic, and neither is on the PATH. Install TeX Live, or write .html.")


def compile_pdf(document: str, figures: dict[str, bytes]) -> bytes:
    """Return the PDF of a whole document. TeX runs in a scratch folder, without shell escape."""
    environment = {"SOURCE_DATE_EPOCH": "0", **os.environ}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in {"appendix.tex": document.encode(), **figures}.items():
            Path(folder, name).write_bytes(data)
        for command in commands():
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
                raise LimitError(f"TeX did not finish in {_SECONDS} s. Write a .tex file instead.") from None
            if run.returncode:
                problem = re.search(r"^! (.*)", run.stdout.decode(errors="replace"), re.MULTILINE)
                raise InputError(
                    f"TeX stopped: {problem[1] if problem else 'no reason given'} Write a .tex file instead."
                )
        return Path(folder, "appendix.pdf").read_bytes()

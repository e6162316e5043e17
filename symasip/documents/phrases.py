"""Running text with formulas in it."""

import re
from collections.abc import Iterable

import sympy as sp

from symasip.documents.blocks import Math, Text
from symasip.documents.displays import width
from symasip.language.latex import latex
from symasip.language.prose import Passage


def math(formula: sp.Basic) -> Math:
    return Math(latex(formula), width(formula))


def decimal(text: str) -> Math:
    tex = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return Math(rf"\text{{{text}}}" if text.isalpha() else tex, len(text) + 3 * (tex != text))


def prose(passage: Passage) -> Text:
    first, *others = passage.template.split("{}")
    return (first, *(part for f, words in zip(passage.inline, others, strict=True) for part in (math(f), words)))


def listed(formulas: Iterable[sp.Basic]) -> Text:
    return tuple(part for formula in formulas for part in (", ", math(formula)))[1:]


def sentence(words: str) -> Text:
    """Return `words` with a capital and a full stop, unless they start with a name."""
    if not (words := words.strip()):
        return ()
    first = words.split()[0]
    words = words[0].upper() + words[1:] if first.isalpha() and first not in ("n", "psi") else words
    return (words + "." * (words[-1] not in ".?!") + " ",)


def with_symbols(words: str) -> Text:
    """Return one of symasip's own phrases, with its single letters set as mathematics."""
    pieces = re.split(r"(?<= )([gkst])\b", words)
    return tuple(Math(piece, 1) if i % 2 else piece for i, piece in enumerate(pieces))

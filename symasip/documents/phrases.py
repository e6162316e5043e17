"""Running text with formulas in it."""

import re
from collections.abc import Iterable, Sequence

import sympy as sp

from symasip.documents.blocks import Math, Text
from symasip.documents.widths import width
from symasip.language.latex import latex
from symasip.language.names import GREEK
from symasip.language.prose import Passage


def math(formula: sp.Basic) -> Math:
    return Math(latex(formula), width(formula))


def decimal(text: str) -> Math:
    tex = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    if text.isalpha():  # nan or inf
        return Math(rf"\text{{{text}}}", len(text))
    return Math(tex, len(text) if tex == text else len(text) + 3)  # "times 10" is wider than "e"


def prose(passage: Passage) -> Text:
    first, *others = passage.template.split("{}")
    return (first, *(part for f, words in zip(passage.inline, others, strict=True) for part in (math(f), words)))


def listed(formulas: Iterable[sp.Basic]) -> Text:
    return tuple(part for formula in formulas for part in (", ", math(formula)))[1:]


def sentence(words: str) -> Text:
    """Return one of symasip's own clauses with a full stop, and with a capital unless it starts with a name."""
    if not (words := words.strip()):
        return ()
    first = words.split()[0]
    is_name = first in GREEK.values() or (len(first) == 1 and first != "a")
    if first.isalpha() and first.islower() and not is_name:
        words = words[0].upper() + words[1:]
    return as_typed(words)


def as_typed(words: str) -> Text:
    """Return a user's words unchanged, with a full stop to part them from the next sentence."""
    if not (words := words.strip()):
        return ()
    is_closed = words.rstrip("\"')]”’")[-1:] in tuple(".?!:…。？！")
    return (f"{words} " if is_closed else f"{words}. ",)


def on_accuracy(doubts: Sequence[str], subject: str = "This is an estimate") -> Text:
    """Return a sentence on what has not been proved, if there is any such thing."""
    return (f"{subject}: {'; '.join(doubts)}. ",) if doubts else ()


def with_symbols(words: str) -> Text:
    """Return one of symasip's own phrases, with its single letters set as mathematics."""
    pieces = re.split(r"(?<= )([gkst])\b", words)
    return tuple(Math(piece, 1) if i % 2 else piece for i, piece in enumerate(pieces))

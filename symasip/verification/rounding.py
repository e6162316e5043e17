"""Decimals inside a printed formula, which may be rounded: 0.2032 exp(-0.7968 t), or 4.54 * 10^-5."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from symasip.language.parsing.syntax import Node

_MOST = 4  # decimals that are moved; each doubles the work


def moved_decimals(sides: Sequence[Node]) -> Iterator[tuple[Node, ...]]:
    """Yield `sides` with their decimals moved by half of the last digit, up and down in all ways.

    Nothing is yielded unless a decimal stands inside a formula. There, one with a single digit, as 0.5, is exact.
    """
    alone = {side.text for side in sides if _is_decimal(side)}
    inner = {text for side in sides if side.args for text in _decimals(side) if len(_digits(text)) > 1}
    if not inner:
        return
    coarsest = sorted(inner | alone, key=lambda text: (len(_digits(text)), text))[:_MOST]
    for ends in itertools.product(*map(_ends, coarsest)):
        yield tuple(_replaced(side, dict(zip(coarsest, ends, strict=True))) for side in sides)


def _is_decimal(node: Node) -> bool:
    return node.kind == "number" and "." in node.text


def _digits(text: str) -> tuple[int, ...]:
    return Decimal(text).as_tuple().digits


def _decimals(node: Node) -> Iterator[str]:
    """Yield the decimals of a formula. That in an event, as in P(T > 1.25), is no result, and is left out."""
    if _is_decimal(node):
        yield node.text
    elif node.kind != "relation":
        for arg in node.args:
            yield from _decimals(arg)


def _ends(text: str) -> tuple[str, str]:
    value = Decimal(text)
    half = Decimal(5).scaleb(int(value.as_tuple().exponent) - 1)
    return f"{max(value - half, Decimal(0)):f}", f"{value + half:f}"


def _replaced(node: Node, texts: Mapping[str, str]) -> Node:
    if _is_decimal(node):
        return node.beside("number", text=texts.get(node.text, node.text))
    return node if node.kind == "relation" else node.with_args(*(_replaced(arg, texts) for arg in node.args))

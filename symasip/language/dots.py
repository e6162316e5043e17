r"""The terms that dots stand for, as in `\mu_1 + \dots + \mu_n`.

The neighbours of the dots must have one shape, and differ only in whole numbers that all move
by the same amount. Anything else is refused.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from symasip.language.parsing.syntax import Node, full_name

COUNTER = "#"  # the name of the running offset in a pattern; no user can type it


@dataclass(frozen=True)
class Run:
    """`pattern` with COUNTER from 0 to `last`. The dots and both neighbours stand for these terms."""

    pattern: Node
    last: Node
    before: Node | None = None  # the terms next to the neighbours
    after: Node | None = None


def _bare(node: Node) -> Node:
    return node.args[0] if node.kind == "times" else node


def _differences(first: Node, last: Node, script: bool = False) -> list[tuple[Node, Node, bool]] | None:
    """Return the pairs of whole numbers in which two terms differ, or None if their shapes do."""
    if first == last:
        return []
    if script and first.kind != "list":
        return [(first, last, True)]
    if (first.kind, len(first.args)) == (last.kind, len(last.args)) and first.args:
        if first.text != last.text and first.kind != "subscript":
            return None
        found: list[tuple[Node, Node, bool]] = []
        for position, (left, right) in enumerate(zip(first.args, last.args, strict=True)):
            inside = script or first.kind == "subscript" or (first.kind == "power" and position == 1)
            if (more := _differences(left, right, inside)) is None:
                return None
            found += more
        return found
    return [(first, last, False)] if "number" in (first.kind, last.kind) else None


def _pattern(first: Node, moving: set[int], step: int) -> Node:
    if id(first) in moving:
        counter = first.beside("name", text=COUNTER)
        return first.beside("group", first.beside("add", first, counter if step > 0 else first.beside("neg", counter)))
    args = [_pattern(arg, moving, step) for arg in first.args]
    if first.kind == "subscript" and args != list(first.args):
        index = args[0].args[0] if args[0].kind == "group" and first.args[0].kind != "group" else args[0]
        return first.beside("subscript", index, text=COUNTER)
    return first.with_args(*args)


def _linear(node: Node) -> sp.Expr:
    """Return an index as typed, with no value put in for its names."""
    args = [_linear(arg) for arg in node.args] if node.kind != "name" else []
    if node.kind == "name":
        return sp.Symbol(full_name(node))
    if node.kind == "number" and node.text.isdigit():
        return sp.Integer(node.text)
    rules: dict[str, Callable[..., sp.Expr]] = {"add": sp.Add, "mul": sp.Mul, "group": sp.Add, "times": sp.Mul}
    if node.kind == "neg":
        return -args[0]
    if node.kind not in rules:
        raise node.error("cannot tell which terms the dots stand for; write a sum or product with its index")
    return rules[node.kind](*args)


def _run(before: Node | None, first: Node, dots: Node, last: Node, after: Node | None) -> Run:
    refusal = dots.error("cannot tell which terms the dots stand for; write a sum or product with its index")
    if last.kind == "power" and last.args[0] == first:
        first = first.beside("power", first, first.beside("number", text="1"))
    pairs = _differences(first, last)
    if not pairs:
        raise refusal
    spans = {sp.expand(_linear(end) - _linear(start)) for start, end, _ in pairs}
    if len(spans) > 1:
        raise refusal
    span = spans.pop()
    typical = {s: 1000 if s.name == "n" else 100 for s in span.free_symbols}  # any name is large, and n the largest
    step = -1 if span.subs(typical) < 0 else 1
    earlier = _differences(before, first) if before and before.kind == first.kind else None
    if earlier and len(earlier) == len(pairs):
        start, end, in_script = earlier[0]
        stride = _linear(end) - _linear(start)
        if stride.is_Integer and (abs(stride) > 1 or (stride != step and not in_script)):
            raise refusal
    start, end, _ = pairs[0] if step > 0 else (pairs[0][1], pairs[0][0], True)
    pattern = _pattern(first, {id(pair[0]) for pair in pairs}, step)
    return Run(pattern, dots.beside("add", end, dots.beside("neg", start)), before, after)


def with_runs(items: tuple[Node, ...]) -> list[Node | Run]:
    """Return `items` with each set of dots and its two neighbours replaced by a run."""
    nodes = [_bare(item) for item in items]
    result: list[Node | Run] = []
    position = 0
    while position < len(nodes):
        node = nodes[position]
        subtracted = node.kind == "neg" and node.args[0].kind == "dots"
        if subtracted:
            node = node.args[0]
        if node.kind != "dots":
            result.append(node)
        elif not result or isinstance(first := result.pop(), Run) or position + 1 == len(nodes):
            raise node.error("dots need a first and a last term beside them")
        else:
            before = result[-1] if result and isinstance(result[-1], Node) else None
            position += 1
            if (before and before.kind != first.kind == "neg") or (subtracted and first.kind != "neg"):
                raise node.error("the signs of the terms before the dots differ; write a sum with its index")
            after = nodes[position + 1] if position + 1 < len(nodes) else None
            result.append(_run(before, first, node, nodes[position], after))
        position += 1
    return result

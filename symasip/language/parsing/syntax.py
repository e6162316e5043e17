"""The syntax tree of a formula, and refusals that point into its text."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from symasip.runtime.errors import InputError

_BINDERS = {"sum": 4, "prod": 4, "integrate": 4, "limit": 3}  # with the number of arguments; the second is bound


@dataclass(frozen=True)
class Node:
    """One construct. `text` is a name, a number or an operator, and `start` its place in `source`."""

    kind: str
    args: tuple["Node", ...] = ()
    text: str = ""
    source: str = field(default="", compare=False, repr=False)
    start: int = field(default=0, compare=False, repr=False)

    def with_args(self, *args: "Node") -> "Node":
        return replace(self, args=args)

    def beside(self, kind: str, *args: "Node", text: str = "") -> "Node":
        """Return a new node at the same place."""
        return Node(kind, args, text, self.source, self.start)

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def mentions(self, name: str) -> bool:
        """Tell whether `name` occurs free."""
        binds = self.kind == "call" and len(self.args) == _BINDERS.get(self.text)
        inner = self.args[2:] if binds and full_name(self.args[1]) == name else self.args
        return (self.kind == "name" and full_name(self) == name) or any(arg.mentions(name) for arg in inner)

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        return kind(pointing(self.source, self.start, problem))


def full_name(node: Node) -> str:
    """Return a name with its subscript as typed: `mu_1`, `W_qs`, `mu_k`."""
    return f"{node.text}_{node.args[0].text}" if node.args else node.text


def pointing(source: str, position: int, problem: str) -> str:
    """Return `problem` with the line of `source` that holds `position`, and a mark under it."""
    start = source.rfind("\n", 0, position) + 1
    line = source[start:].partition("\n")[0].replace("\t", " ")
    column = position - start
    row = f"line {source.count(chr(10), 0, start) + 1}, " if "\n" in source.strip() else ""
    cut = max(column - 60, 0)
    marked = f"  {line[cut : cut + 100]}\n  {' ' * (column - cut)}^"
    return f"{problem}\n  at {row}column {column + 1} of the formula:\n{marked}"

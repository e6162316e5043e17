"""What the names of a formula mean: the model's, the user's notation, and the values set."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from symasip.language.names import Vocabulary, stem
from symasip.language.parsing.confusions import look
from symasip.language.parsing.parser import Parser
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.queries import Observable
from symasip.runtime.errors import InputError, located

PASSAGES = frozenset({"time_to", "visits"})


class RangeError(InputError):
    """An index outside its range, such as a site that does not exist."""


class SizeNeededError(InputError):
    """The formula can be read only once its sizes and indices are numbers."""


def resolved(values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Return `values` with each put into the others."""
    found = dict(values)
    for name in found:
        if any(str(symbol) == name for symbol in found[name].free_symbols):
            raise InputError(f"the value of {name} refers to {name} itself")
        known = {s: found[name] for value in found.values() for s in value.free_symbols if str(s) == name}
        if known:
            found.update({other: value.xreplace(known) for other, value in found.items()})
    return found


def released(values: Mapping[str, sp.Expr], ties: Mapping[str, sp.Expr], name: str) -> dict[str, sp.Expr]:
    """Return `values` as if `name` had none: those that `ties` gives as formulas in it depend on it again."""
    return resolved({key: ties.get(key, value) for key, value in values.items() if key != name})


@dataclass(frozen=True)
class Definition:
    """A `let`: its body may use the definitions before it."""

    name: Node
    parameters: tuple[str, ...]
    body: Node
    subscripts: tuple[str, ...]  # the 0 and j of `p_{0,j} = ...`
    indices: tuple[str, ...]  # those of them that the body uses: j

    @property
    def key(self) -> str:
        """The name with a blank for each index: rho_, p__ or p_0_."""
        if not self.indices:
            return full_name(self.name)
        return "_".join([self.name.text, *("" if label in self.indices else label for label in self.subscripts)])


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use. With `declares`, any other name is a new parameter."""

    parameters: frozenset[str] = frozenset()
    families: frozenset[str] = frozenset()  # stems with a parameter for each site: the mu of mu_k
    observables: Mapping[str, Observable] = field(default_factory=dict)
    sites: sp.Expr | None = None
    state: tuple[sp.Expr, ...] = ()  # the variables of G and F, where they are not the sites' contents
    phases: Callable[[], int] | None = None  # the size of the model's named matrices
    functions: Mapping[str, int] = field(default_factory=dict)  # the model's own, with their numbers of arguments
    definitions: tuple[Definition, ...] = ()
    values: Mapping[str, sp.Expr] = field(default_factory=dict)
    ties: Mapping[str, sp.Expr] = field(default_factory=dict)  # the values that were given as formulas in other names
    fixed_times: frozenset[str] = frozenset()  # the parameters that are constant durations, and so have a mean
    declares: bool = False

    def is_parameter(self, name: str) -> bool:
        base, _, index = name.partition("_")
        return name in self.parameters or (base in self.families and index.isdigit())

    def has_members(self, base: str) -> bool:
        """Tell whether the model numbers some parameters with this stem."""
        return base in self.families or any(stem(p) == base and p[-1].isdigit() for p in self.parameters)

    def vocabulary(self, local: Iterable[str] = ()) -> Vocabulary:
        notation = {d.key: bool(d.parameters) for d in self.definitions} | dict.fromkeys(local, False)
        symbols = {key for key, called in notation.items() if not called}
        return Vocabulary(
            symbols=frozenset({*self.parameters, *self.values, *(f"{f}_" for f in self.families), *symbols}),
            functions=frozenset(
                (notation.keys() | self.functions.keys() | PASSAGES & self.observables.keys()) - symbols
            ),
            variables=frozenset(
                map(stem, (n for n, o in self.observables.items() if n not in notation or o.index == "required"))
            ),
            declares=self.declares,
        )

    def notation_in(self, nodes: Iterable[Node]) -> list[Definition]:
        """Return the definitions that `nodes` may use, directly or through others."""
        stems = {part.text for node in nodes for part in node.walk() if part.kind == "name"}
        used = []
        for definition in reversed(self.definitions):
            if definition.name.text in stems:
                used.append(definition)
                stems |= {part.text for part in definition.body.walk() if part.kind == "name"}
        return used

    def with_notation(self, lets: Iterable[str]) -> "Scope":
        """Return this scope with the definitions `name = formula` or `name(a, b) = formula`."""
        scope = self
        for text in lets:
            with located("in the definition"):
                scope = replace(scope, definitions=(*scope.definitions, scope._definition(text)))
        return scope

    def _definition(self, text: str) -> Definition:
        head = Parser(text.partition("=")[0].rstrip(":"), Vocabulary(declares=True))
        if "=" not in text or not head.at("name"):
            raise InputError(f"'{text}' must have the form 'name = formula' or 'name(a, b) = formula'")
        name = head.plain_name()
        parameters: list[str] = []
        if head.accept("("):
            while not parameters or head.accept(","):
                parameters.append(full_name(head.plain_name()))
            head.expect(")")
        head.expect("eof", "'='")
        if self.is_parameter(full_name(name)):
            raise name.error(f"{full_name(name)} is a parameter of the model; give it a value with --set")
        if len(set(parameters)) < len(parameters):
            raise name.error("the arguments of a definition must have different names")
        start = text.index("=") + 1
        parser = Parser(text, replace(self.vocabulary(parameters), declares=False), start)
        body = parser.event()
        parser.finish()
        definition = Definition(name, tuple(parameters), body, *self._subscripts(name, body))
        for other in self.definitions:
            if other.key == definition.key and look(other.name.source, other.name.start) != look(text, name.start):
                raise name.error(f"two forms of the letter {name.text} would be read as one name: use another letter")
        earlier = {d.key for d in self.definitions} | self.observables.keys() | self.functions.keys() | {*parameters}
        if body.mentions(full_name(name)) and not {definition.key, name.text} & earlier:
            raise name.error(f"{full_name(name)} is defined in terms of itself")
        return definition

    def _subscripts(self, name: Node, body: Node) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the subscripts in the head of a definition, and those of them that are indices."""

        def is_index(label: str) -> bool:
            return len(label) == 1 and label.islower() and body.mentions(label) and not self.is_parameter(label)

        labels = name.args[0].text.strip("()").split("_") if name.args else []
        if len(labels) == 1 and not labels[0].isdigit() and all(c.isdigit() or is_index(c) for c in labels[0]):
            labels = list(labels[0])  # side by side, as in p_{ij} and p_{0j}
        indices = [label for label in labels if is_index(label)]
        if len(set(indices)) < len(indices) or not all(label.isalnum() for label in labels):
            indices = []
        return tuple(labels), tuple(indices)

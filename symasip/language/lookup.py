"""What a name stands for: a bound index, notation, a random variable, a value or a symbol."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import sympy as sp
from sympy.core.symbol import Str

from symasip.language import queries
from symasip.language.names import FUNCTIONS, GREEK_NAMES, stem
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.queries import RandomVariable
from symasip.language.scope import PASSAGES, Definition, RangeError, Scope, SizeNeededError
from symasip.runtime.errors import suggestion

_CONSTANTS = {"pi": sp.pi, "oo": sp.oo, "e": sp.E, "True": sp.true}


def parameter(name: str) -> sp.Symbol:
    return sp.Symbol(name, positive=True)


def member(base: str, index: sp.Expr) -> sp.Expr:
    """Return the parameter `base` of site `index`, which may be symbolic."""
    return parameter(f"{base}_{index}") if index.is_Integer else sp.IndexedBase(base, positive=True)[index]


@dataclass
class Record:
    """What building a formula has met so far."""

    used: set[str] = field(default_factory=set)  # the names that were given a value
    indices: set[str] = field(default_factory=set)  # the free names used to number sites or terms
    counts: set[str] = field(default_factory=set)  # those compared with a count that has dropped out
    whole: set[str] = field(default_factory=set)  # what is said to run over whole numbers
    nodes: int = 0
    constants: list[str] = field(default_factory=list)  # the parameters and free names that were met, in order
    cancelled: list[sp.Expr] = field(default_factory=list)  # the integrals and infinite sums that have dropped out
    zeroed: set[queries.RandomVariable] = field(default_factory=set)  # those in 0*B or 1^B that may be infinite


@dataclass(frozen=True)
class Lookup(ABC):
    scope: Scope
    arguments: Mapping[str, sp.Expr] = field(default_factory=dict)  # the symbol for each free name
    bound: Mapping[str, sp.Expr] = field(default_factory=dict)
    averaging: bool = False  # inside E(...), P(...) or the like
    record: Record = field(default_factory=Record)

    def binding(self, name: str, value: sp.Expr) -> Self:
        return replace(self, bound={**self.bound, name: value})

    @abstractmethod
    def formula(self, node: Node) -> sp.Basic:
        """Build any construct."""

    @abstractmethod
    def index(self, node: Node) -> sp.Expr:
        """Build a subscript or a limit of a sum."""

    @abstractmethod
    def scalar(self, node: Node) -> sp.Expr:
        """Build a number."""

    def _definition(self, key: str) -> int | None:
        found = [i for i, definition in enumerate(self.scope.definitions) if definition.key == key]
        return found[-1] if found else None

    def _is_defined(self, name: str) -> bool:
        known = name in self.bound or name in self.scope.values or self.scope.is_parameter(name)
        return known or self._definition(name) is not None

    def _subscript(self, node: Node) -> tuple[str, sp.Expr | None]:
        """Return the whole name of `node`, and its index if the subscript is one and no mere label."""
        if not node.args:
            return node.text, None
        base, label, inner = node.text, node.args[0].text, node.args[0].args[0]
        if inner.kind == "list":
            return self._listed_name(node), None
        if f"{base}_{label}" in self.scope.observables and label not in self.bound:
            return f"{base}_{label}", None
        if self._takes_time(base, label) and inner.kind != "group":
            return f"{base}_{label}", self.scalar(inner)
        if self._has_digits_as_labels(base, inner):
            return f"{base}_{''.join(map(self._label, inner.args or [inner]))}", None
        names = {full_name(part) for part in inner.walk() if part.kind == "name"}
        if len(label) > 1 and label.isalpha() and all(letter in self.bound for letter in label):
            return f"{base}_{''.join(self._label(inner.beside('name', text=letter)) for letter in label)}", None
        numbered = base in self.scope.observables or self.scope.has_members(base)
        indexed = numbered or self._definition(f"{base}_") is not None or inner.kind in ("number", "add", "mul")
        set_apart = (names & {*self.scope.values, "n"} or names & self.record.indices) and not self.scope.declares
        if not names & self.bound.keys() and (self._is_defined(f"{base}_{label}") and names):
            return f"{base}_{label}", None
        if not (names & self.bound.keys() or set_apart or (indexed and all(len(name) == 1 for name in names))):
            return f"{base}_{label}", None
        index = self.index(inner)
        return f"{base}_{index}", index

    def _listed_name(self, node: Node) -> str:
        """Return the name of q_{i,j}, with the values of its indices."""
        items, whole = node.args[0].args[0].args, full_name(node)
        if self._is_defined(whole) and not any(item.text in self.bound for item in items):
            return whole
        try:
            return "_".join([node.text, *map(self._label, items)])
        except SizeNeededError:
            if self.scope.declares or self.scope.vocabulary().defines(node.text):
                raise
            raise node.error(f"{node.text} is not defined: give it a `let`, as in {node.text}_{{i,j}} = ...") from None

    def _has_digits_as_labels(self, base: str, inner: Node) -> bool:
        """Tell whether a subscript such as 01, 0j or 2j is two labels side by side, and no number or product."""
        counted = (
            base in self.scope.observables or base in self.scope.families or self._definition(f"{base}_") is not None
        )
        if inner.kind == "number":
            return len(inner.text) > 1 and inner.text.startswith("0") and not counted
        if inner.kind != "mul" or [factor.kind for factor in inner.args] != ["number", "name"]:
            return False
        digit = inner.args[0].text
        if counted and digit in ("0", "1"):
            raise inner.error(f"{base} takes one index here, and these are two side by side")
        paired = any(re.fullmatch(f"{base}_{digit}[0-9]", name) for name in self.scope.parameters)
        return not counted and (digit in ("0", "1") or paired)

    def _with_indices(self, node: Node) -> tuple[int, list[sp.Expr]] | None:
        """Return the position of the notation with several indices that `node` uses, and the values of those."""
        own = [(i, d) for i, d in enumerate(self.scope.definitions) if d.name.text == node.text and d.indices]
        several = [(position, definition) for position, definition in own if len(definition.subscripts) > 1]
        if not several or not node.args or self._is_defined(full_name(node)):
            return None
        inner = node.args[0].args[0]
        items = inner.args if inner.kind == "list" else (inner,)
        if len(items) == 1 and len(several) < len(own):
            return None
        with suppress(SizeNeededError):  # a definition of p_{0,0} wins over one of p_{i,j}
            if len(items) > 1 and self._is_defined(replace(self, record=Record())._listed_name(node)):
                return None
        for position, definition in reversed(several):
            if len(items) == len(definition.subscripts):
                pairs = list(zip(definition.subscripts, items, strict=True))
                if all(label in definition.indices or label == self._fixed(item, label) for label, item in pairs):
                    return position, [self._own_index(item) for label, item in pairs if label in definition.indices]
        forms = " and ".join(f"{node.text}_{{{','.join(definition.subscripts)}}}" for _, definition in several)
        raise node.error(f"this fits no definition: there is only {forms}. Put commas between the indices")

    def _fixed(self, item: Node, label: str) -> str:
        """Return the subscript `item`, to compare with the fixed `label` of a definition."""
        if not label.isdigit():
            return full_name(item)
        if not (index := self.index(item)).is_Integer:
            raise item.error(f"give {free_names(index)} a value to read this subscript", SizeNeededError)
        return str(index)

    def _own_index(self, item: Node) -> sp.Expr:
        if (index := self.index(item)).has(RandomVariable):
            raise item.error("an index of notation cannot be a random variable; call the index by another name")
        return index

    def _takes_time(self, base: str, label: str) -> bool:
        """Tell whether a subscript is a time, as in S_t."""
        if self._is_defined(f"{base}_{label}"):
            return False
        if (position := self._definition(f"{base}_")) is not None:
            return self.scope.definitions[position].indices == ("t",)
        observable = self.scope.observables.get(base)
        return bool(observable and observable.clock and observable.index == "none" and not self._is_defined(base))

    def _label(self, node: Node) -> str:
        valued = node.text in self.scope.values and not self.scope.is_parameter(node.text)
        if node.kind in ("name", "number") and node.text not in self.bound and not valued:
            return full_name(node)
        if not (index := self.index(node)).is_Integer:
            raise node.error(f"give {free_names(index)} a value to read this subscript", SizeNeededError)
        return str(index)

    def _name(self, node: Node, call: list[sp.Expr] | None) -> sp.Basic:
        scope, base = self.scope, node.text
        if full_name(node) not in self.bound and (found := self._with_indices(node)):
            return self._expanded(node, *found, call or [])
        name, index = self._subscript(node)
        if name in self.bound and call is None:
            return self.bound[name]
        if (position := self._definition(name)) is not None:
            return self._expanded(node, position, [], call or [])
        if index is not None and (position := self._definition(f"{base}_")) is not None:
            # A_1(t) is the model's variable, also beside the notation A_t.
            is_variable = call and base in scope.observables and not scope.definitions[position].parameters
            if not is_variable:
                return self._expanded(node, position, [self._own_index(node.args[0].args[0])], call or [])
        if name in scope.functions and not (call is None and scope.is_parameter(name)):
            count = scope.functions[name]
            if call is None or len(call) != count:
                noun = "arguments" if count > 1 else "argument"
                raise node.error(f"{name} is a function of {count} {noun}, as in {name}(x)")
            return queries.Applied(Str(name), *call)
        if node.args and name in scope.observables:
            return self._observable(node.beside("name", text=name), None, call)
        if base in scope.observables and node.args and call is None and self._takes_time(base, node.args[0].text):
            return self._observable(node.beside("name", text=base), None, [self.scalar(node.args[0].args[0])])
        if base in scope.observables and (not node.args or scope.observables[base].index != "none"):
            if not scope.is_parameter(name):
                return self._observable(node, index, call)
            if self.averaging:
                raise node.error(f"{name} is both a parameter and a random variable here; rename the parameter")
        if self.averaging and base in scope.observables and not self._is_defined(name) and not scope.has_members(base):
            raise node.error(
                f"the model has no random variable {full_name(node)}. It has {', '.join(scope.observables)}"
            )
        if call is not None:
            return sp.Function(name, real=True)(*call)
        return self._constant(node, name, index)

    def _constant(self, node: Node, name: str, index: sp.Expr | None) -> sp.Basic:
        """Return the value of a name that is not random: a given one, a number such as pi, or a symbol."""
        scope, base = self.scope, node.text
        is_number = name in _CONSTANTS and not scope.is_parameter(name)
        if not is_number:
            self.record.constants.append(name)
        if index is not None and scope.has_members(base):
            self._check_site(node, index, name)
        if name in scope.values:
            self.record.used.add(name)
            return scope.values[name]
        if index is not None and not index.is_Integer:
            return member(base, index)
        if is_number and not (name == "e" and scope.declares):
            return _CONSTANTS[name]
        return self._symbol(node, name)

    def _symbol(self, node: Node, name: str) -> sp.Expr:
        scope = self.scope
        if scope.is_parameter(name) or scope.declares:
            return sp.Symbol(name, integer=True, positive=True) if str(scope.sites) == name else parameter(name)
        if name in FUNCTIONS:
            raise node.error(f"{name} is a function: put its arguments in brackets after it")
        if len(word := stem(name)) > 1 and word not in GREEK_NAMES:
            if word[1:] in scope.observables or all(map(self._is_defined, word)):
                raise node.error(f"unknown name '{name}'. For a product, write {name[0]}*{name[1:]}")
            if hint := suggestion(name, {*scope.parameters, *scope.observables}):
                raise node.error(f"unknown name '{name}'.{hint}")
        if self.averaging and word.isupper():
            raise node.error(f"the model has no random variable {name}. It has {', '.join(scope.observables)}")
        return self.arguments.get(name, sp.Symbol(name))

    def _check_site(self, node: Node, index: sp.Expr, name: str, lowest: int = 1) -> None:
        sites = self.scope.sites
        if sites is None or name in self.scope.parameters:
            return
        if index is sp.oo or (index - lowest).is_negative or (sites - index).is_negative:
            count = "one site" if sites == 1 else f"sites 1 to {sites}"
            raise node.error(f"{name} does not exist: the model has {count}", RangeError)

    def _observable(self, node: Node, index: sp.Expr | None, call: list[sp.Expr] | None) -> sp.Expr:
        observable = self.scope.observables[node.text]
        name = observable.name
        if name == "X" and node.args and node.args[0].args[0].kind == "group" and "L" in self.scope.observables:
            name, observable = "L", self.scope.observables["L"]  # X_{(k)}, the first k sites together
        if index is None and (node.args or observable.index == "required"):
            raise node.error(f"{name} needs the number of a site, as in {name}_1")
        if index is not None:
            self._check_site(node, index, f"{name}_{index}", lowest=0 if observable.index == "optional" else 1)
            if index == 0:
                return sp.S.Zero
        if call is not None and (not observable.clock or len(call) != 1):
            raise node.error(
                f"{name} takes {'one argument' if observable.clock else 'no argument'}; write '*' to multiply"
            )
        if name in PASSAGES:
            raise node.error(f"{name} needs {'an event' if name == 'time_to' else 'two events'} in brackets")
        if not observable.random and self.scope.phases:
            size = self.scope.phases()
            return sp.ImmutableMatrix(size, size, lambda i, j: queries.Quantity(Str(name), i, j))
        if not observable.random:
            return queries.Quantity(Str(name))
        time = call[0] if call else queries.STEADY
        if time.is_negative or (
            observable.clock == "steps" and time.is_number and time.is_finite and not time.is_Integer
        ):
            kind = "a whole number of events" if observable.clock == "steps" else "a time"
            raise node.error(f"the argument of {name} is {kind}, and cannot be {time}", RangeError)
        return RandomVariable(name, queries.NO_INDEX if index is None else index, time)

    def _expanded(self, node: Node, position: int, indices: list[sp.Expr], call: list[sp.Expr]) -> sp.Basic:
        definition: Definition = self.scope.definitions[position]
        if len(call) != len(definition.parameters):
            raise node.error(f"{full_name(node)} takes {len(definition.parameters)} arguments, not {len(call)}")
        own = dict(zip((*definition.parameters, *definition.indices), (*call, *indices), strict=True))
        # A variable of differentiation or integration reaches into the notation; an index of a sum does not.
        held = {name: value for name, value in self.bound.items() if str(value) == name and not value.is_integer}
        earlier = replace(self.scope, definitions=self.scope.definitions[:position])
        built = replace(self, scope=earlier, bound=held | own).formula(definition.body)
        for name, value in zip(definition.parameters, call, strict=True):
            if _is_out_of_reach(name, definition, built, earlier):
                outside = replace(self, scope=earlier, bound=held, record=Record())
                if sp.expand(outside.scalar(node.beside("name", text=name)) - value) != 0:
                    raise node.error(
                        f"an argument of {full_name(node)} cannot change the {name} of the model or of other notation. "
                        "Give the model's value with --set, or call the argument by another name"
                    )
        return built


def _is_out_of_reach(argument: str, definition: Definition, built: sp.Basic, scope: Scope) -> bool:
    """Tell whether an argument has the name of something that it cannot change, as the c of C(c) = P(N >= c) has."""
    is_size = scope.sites is not None and argument == "n"  # which also counts, as in p(n) = P(L = n)
    if is_size or not scope.is_parameter(argument):
        is_notation = any(other.key == argument and not other.parameters for other in scope.definitions)
        return (is_size or is_notation) and built.has(queries.Query) and not definition.body.mentions(argument)
    if any(_is_transform_in(argument, part, scope) for part in definition.body.walk()):
        return False
    used = [other for other in scope.notation_in([definition.body]) if other.key not in definition.parameters]
    uses_it = any(other.body.mentions(argument) and argument not in other.parameters for other in used)
    return uses_it or built.has(queries.Query)


def _is_transform_in(argument: str, node: Node, scope: Scope) -> bool:
    """Tell whether `node` makes `argument` that of a transform or a function, which is free whatever its name."""
    if node.kind == "power":
        exponent = node.args[1]
        is_random = any(part.kind == "name" and part.text in scope.observables for part in exponent.walk())
        return is_random and node.mentions(argument)
    is_function = node.kind == "apply" or (node.kind == "call" and node.text in ("exp", "G", "F"))
    return is_function and node.mentions(argument)


def free_names(expr: sp.Expr) -> str:
    return " and ".join(sorted(map(str, expr.free_symbols)))


def settled(expr: sp.Basic) -> sp.Basic:
    """Turn each mu[3] that a substitution has left into the parameter mu_3."""
    return expr.xreplace({item: member(str(item.base), item.indices[0]) for item in expr.atoms(sp.Indexed)})

"""Reading queries, claims and values in the scope of a model."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeAlias

import sympy as sp

from symasip.language.builder import Builder
from symasip.language.clashes import check_clashes
from symasip.language.lookup import Record
from symasip.language.names import canonical
from symasip.language.parsing.parser import parse
from symasip.language.parsing.syntax import Node
from symasip.language.printing import plain
from symasip.language.queries import Query, loose_variables
from symasip.language.roles import counts_with, roles_in, symbol_for
from symasip.language.scope import Scope, resolved
from symasip.runtime.errors import InputError, located

Value: TypeAlias = str | int | float | Decimal | numbers.Real | sp.Expr


@dataclass(frozen=True)
class Reading:
    """Built formulas, with each argument's range in the assumptions of its symbol."""

    formulas: tuple[sp.Basic, ...]
    record: Record
    notes: tuple[str, ...] = ()


def as_text(value: object) -> str:
    """Return the formula that a number, a string or a SymPy expression stands for."""
    if isinstance(value, str):
        return value
    if isinstance(value, sp.Basic):
        return plain(value.xreplace({f: sp.Rational(repr(float(f))) for f in value.atoms(sp.Float)}))
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or a formula, not {value!r}")
    if isinstance(value, numbers.Rational):
        return plain(sp.Rational(int(value.numerator), int(value.denominator)))
    if not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
        raise InputError(f"expected a finite number, not {value}")
    return str(value)


def as_texts(queries: Iterable[object]) -> list[str]:
    """Return the formulas of `queries`, any of which may be a list."""
    return [as_text(query) for item in queries for query in (item if isinstance(item, list | tuple) else [item])]


def read_parameter_formula(value: object, bound: Mapping[str, sp.Expr] | None = None, event: bool = False) -> sp.Expr:
    """Read a formula of a model, in which every free name is a positive parameter."""
    scope = Scope(declares=True)
    return parameter_formula(
        Builder(scope, bound=bound or {}), parse(as_text(value), scope.vocabulary(bound or {})), event
    )


def parameter_formula(builder: Builder, node: Node, event: bool = False) -> sp.Expr:
    formula = builder.event(node) if event else builder.scalar(node)
    if formula.has(Query) or formula.atoms(sp.core.function.AppliedUndef):
        raise node.error("only numbers, parameters and elementary functions may stand here")
    return formula


def read_values(values: Mapping[str, Value] | Mapping[sp.Symbol, Value] | None) -> dict[str, sp.Expr]:
    """Read the values given to names. A value may be a formula in other names."""
    return resolved(values_as_given(values))


def values_as_given(values: Mapping[str, Value] | Mapping[sp.Symbol, Value] | None) -> dict[str, sp.Expr]:
    read: dict[str, sp.Expr] = {}
    for key, value in (values or {}).items():
        name = canonical(str(key))
        with located(f"the value of {name}"):
            if name in read:
                raise InputError("it is given twice")
            read[name] = read_parameter_formula(value)
    return read


def read(
    scope: Scope, build: Callable[[Builder], Sequence[sp.Basic]], nodes: Sequence[Node], record: Record | None = None
) -> Reading:
    """Run `build` twice: to learn the roles of the free names, and with symbols that know their range.

    In a model of a given size, a free `n` is the number of sites unless the query counts with it.
    """
    notes: tuple[str, ...] = ()
    trees = [*nodes, *(definition.body for definition in scope.definitions)]
    defined = {*scope.values, *scope.parameters, *(definition.key for definition in scope.definitions)}
    if scope.sites is not None and "n" not in defined and any(tree.mentions("n") for tree in trees):
        try:
            counts = counts_with("n", list(build(Builder(scope))), scope.observables)
        except InputError:
            counts = False
        if not counts:
            scope = replace(scope, values={**scope.values, "n": scope.sites})
            notes = (f"n is read as the number of sites, {scope.sites}",)
    first = Builder(scope, record=record or Record())
    formulas = list(build(first))
    remarks = check_clashes(scope, nodes, formulas)
    roles = dict.fromkeys(first.record.counts, "count") | dict.fromkeys(first.record.indices, "index")
    roles |= roles_in(formulas, scope.observables)
    roles |= {name: "count" for name in first.record.whole if roles.get(name) == "time"}
    names = {str(symbol) for formula in formulas for symbol in formula.atoms(sp.Symbol)}
    arguments = {name: symbol_for(name, roles.get(name, "other")) for name in names if not scope.is_parameter(name)}
    if arguments:
        ranged = {sp.Symbol(name, positive=True): symbol for name, symbol in arguments.items()}
        scope = replace(scope, values={name: value.xreplace(ranged) for name, value in scope.values.items()})
        first.record.cancelled.clear()
        formulas = list(build(Builder(scope, arguments, record=first.record)))
    for formula, node in zip(formulas, nodes, strict=False):
        if loose := loose_variables(formula):
            name = min(map(plain, loose))
            raise node.error(f"{name} is a random variable: ask for a number, such as E({name}) or P({name} > 1)")
    return Reading(tuple(formulas), first.record, (notes if "n" in first.record.used else ()) + remarks)


def read_query(query: str | sp.Expr, scope: Scope) -> Reading:
    node = parse(as_text(query), scope.vocabulary())
    if node.kind == "relation":
        raise node.error("this is a claim or an event, and not a query: use verify, or put it inside P(...)")
    return read(scope, lambda builder: [builder.value(node)], [node])

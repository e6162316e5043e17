"""Reading a clock: a rate or a distribution, as text."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from symasip.language.builder import Builder
from symasip.language.parsing.parser import parse
from symasip.language.parsing.syntax import Node
from symasip.language.reading import as_text, parameter_formula
from symasip.language.scope import Scope
from symasip.models.distributions import Deterministic, Distribution, Pareto, Uniform
from symasip.models.phase_types import Erlang, Exponential, Fit, Gamma, HyperExponential, MixedErlang, PhaseType

_KINDS = (Exponential, Erlang, MixedErlang, HyperExponential, PhaseType, Deterministic, Uniform, Gamma, Pareto, Fit)
KINDS: dict[str, type[Distribution]] = {kind.__name__: kind for kind in _KINDS}


def read_clock(value: object, bound: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """Return a rate, or a distribution that is not exponential by name."""
    return clock_of(Builder(Scope(declares=True), bound=bound or {}), parse_clock(value, bound or {}))


def parse_clock(value: object, bound: Iterable[str]) -> Node:
    return parse(as_text(value), replace(Scope(declares=True).vocabulary(bound), functions=frozenset(KINDS)))


def fixed_times(*clocks: sp.Basic) -> frozenset[str]:
    """Return the parameters that are the constant time of a clock, as the d of Deterministic(d)."""
    times = (law.args[0] for clock in clocks for law in clock.atoms(Deterministic))
    return frozenset(time.name for time in times if time.is_Symbol)


def clock_of(builder: Builder, node: Node) -> sp.Expr:
    if node.kind == "name" and node.text in KINDS.keys() - {"Gamma"}:
        raise node.error(f"write {KINDS[node.text].usage}")
    if node.kind != "apply" or (kind := KINDS.get(node.args[0].text)) is None:
        return parameter_formula(builder, node)
    if len(node.args) - 1 != len(kind.depths):
        raise node.error(f"write {kind.usage}")

    def argument(item: Node, depth: int) -> sp.Basic:
        if not depth:
            return parameter_formula(builder, item)
        if item.kind not in ("list", "group"):
            raise item.error(f"expected a list in square brackets, as in {kind.usage}")
        return sp.Tuple(*(argument(entry, depth - 1) for entry in item.args))

    law = kind(*map(argument, node.args[1:], kind.depths))
    return law.args[0] if kind is Exponential else law


def as_distribution(clock: sp.Expr) -> Distribution:
    return clock if isinstance(clock, Distribution) else Exponential(clock)

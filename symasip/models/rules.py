"""Rules: the one description of a model's dynamics from which all equations follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp


@dataclass(frozen=True)
class Rule:
    """While `guard` holds, the assignments of `update` happen at once, at `rate`."""

    event: str  # in words: "gate 2 opens"
    rate: sp.Expr
    update: tuple[tuple[sp.Expr, sp.Expr], ...]
    guard: sp.Basic = sp.true


@dataclass(frozen=True)
class Rules:
    """A Markov chain on the counts in `state` and on `phases`, each with its number of values. All count from 0."""

    state: tuple[sp.Expr, ...]
    rules: tuple[Rule, ...]
    phases: tuple[tuple[sp.Expr, int], ...] = ()

    @property
    def variables(self) -> tuple[sp.Expr, ...]:
        return (*self.state, *(phase for phase, _ in self.phases))

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Rules":
        return replace(self, rules=tuple(replace(rule, rate=rule.rate.xreplace(values)) for rule in self.rules))

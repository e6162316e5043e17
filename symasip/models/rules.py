"""Rules: the one description of a model's dynamics from which all equations follow."""

from dataclasses import dataclass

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
    """A Markov chain on the counts in `state`, which start at 0."""

    state: tuple[sp.Expr, ...]
    rules: tuple[Rule, ...]

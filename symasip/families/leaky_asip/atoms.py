"""Where a weighted sum of workloads may have atoms, other than at 0."""

import sympy as sp

from symasip.algebra.signs import is_positive
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.language.queries import RandomVariable
from symasip.models import inputs
from symasip.models.base import Model


def atom_steps(model: Model, weights: dict[RandomVariable, sp.Expr]) -> set[sp.Expr]:
    """Return amounts whose whole multiples add up to every positive atom of the sum."""
    steps = {weight * step for variable, weight in weights.items() for step in model.atom_steps(variable)}
    if isinstance(model, LeakyAsip) and (second := weights.get(RandomVariable("X", 2))):
        steps |= {second * step for step in _leaked(model)}
    return steps - {0}


def _leaked(model: LeakyAsip) -> set[sp.Expr]:
    """Return the fixed amounts that the leak brings into site 2.

    A constant leak drains a fixed jump whole, and so passes on a fixed share of it. A leak that is passed on whole
    keeps the total as it is, whatever its kind, and the gate then brings that total. Work that enters site 2 all the
    time spreads any atom out.
    """
    first, second = model.inputs
    if inputs.is_diffuse(second) or (inputs.is_diffuse(first) and is_positive(model.share)):
        return set()
    if not model.is_shot_noise:
        return {model.share * size for size in inputs.fixed_jumps(first)}
    return set() if is_positive(1 - model.share) else inputs.fixed_jumps(first)

"""A function of the workloads as a sum of functionals, on which inputs and openings act simply."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symasip.algebra.signs import is_nonnegative, signs_given
from symasip.dynamics.thresholds import on_side, separated, with_indicators, written_out
from symasip.families.renewal_asip.equations import Form, Functional
from symasip.language.printing import plain
from symasip.language.queries import Indicator, RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.problem import in_unit_disc


def functionals(function: sp.Expr, size: int, counted: int, given: Sequence[sp.Basic]) -> dict[Functional, sp.Expr]:
    """Return the weight of each functional in `function`. The first `counted` sites hold whole particles."""
    variables = {v: sp.Dummy(real=True) for v in sorted(function.atoms(RandomVariable), key=plain)}
    sites = {name: _sites(variable, size) for variable, name in variables.items()}
    fluid = [name for name in sites if any(sites[name][counted:])]
    weights: dict[Functional, sp.Expr] = {}
    for part, empty in _by_atoms(with_indicators(function.xreplace(variables), list(sites)), fluid):
        for weight, pieces in separated(part, list(sites)):
            rates, forms = [sp.S.Zero] * size, [Form(True, sites[name], 0) for name in empty]
            for name, piece in pieces.items():
                if piece.last is not None or (piece.at is not None and not piece.at.is_Integer):
                    raise NotApplicableError("a probability is derived for a given count: set its value")
                if piece.at is not None:
                    forms.append(Form(True, sites[name], int(piece.at)))
                elif piece.base == 0:
                    raise NotApplicableError("write 0^X as Indicator(X == 0)")
                else:
                    forms.append(Form(False, sites[name], piece.power))
                    weight, rate = weight * sp.factorial(piece.power), _rate(piece.base, name in fluid, given)
                    rates = [old + rate * inside for old, inside in zip(rates, sites[name], strict=True)]
            functional = Functional.of(tuple(rates), forms)
            weights[functional] = weights.get(functional, 0) + written_out(weight)
    return {functional: weight for functional, weight in weights.items() if weight != 0}


def _sites(variable: RandomVariable, size: int) -> tuple[int, ...]:
    last = sp.Integer(size) if variable.index is None else variable.index
    if not last.is_Integer:
        raise NotApplicableError(f"the site of {plain(variable)} must be a number")
    return tuple(int(k == last or (variable.name == "L" and k < int(last))) for k in range(1, size + 1))


def _by_atoms(function: sp.Expr, fluid: list[sp.Symbol]) -> Iterator[tuple[sp.Expr, list[sp.Symbol]]]:
    """Split off the atoms at zero: yield parts smooth in `fluid`, each with the variables that must be zero."""
    if not fluid:
        yield function, []
        return
    variable, *others = fluid
    sides = {}
    for indicator in function.atoms(Indicator):
        if indicator.has(variable):
            event = indicator.args[0]
            if not (slope := sp.expand((event.lhs - event.rhs) / variable)).is_Rational:
                raise NotApplicableError("it compares a workload with 0 only")
            sides[indicator] = on_side(indicator, slope)
    positive = function.xreplace(sides)
    yield from _by_atoms(positive, others)
    if sides:
        for part, empty in _by_atoms((function - positive).xreplace({variable: sp.S.Zero}), others):
            yield part, [variable, *empty]


def _rate(base: sp.Expr, fluid: bool, given: Sequence[sp.Basic]) -> sp.Expr:
    """Return s such that exp(-s) is `base`, which must lie in the unit disc."""
    rate = sp.S.Zero
    for factor in sp.Mul.make_args(base):
        root, power = factor.as_base_exp()
        if root is sp.E and -1 not in signs_given(-power, given):
            rate -= power
        elif in_unit_disc(factor) and (is_nonnegative(root) or not fluid):
            rate -= power * sp.log(root)
        else:
            raise NotApplicableError("a transform is derived for LST arguments from 0 on, and PGF arguments up to 1")
    return rate

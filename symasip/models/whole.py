"""What is whole in a model: its whole parameters, the ranges of its variables, and the formulas with its thresholds."""

import dataclasses
from collections.abc import Iterator

import sympy as sp

from symasip.families.asip.model import Asip
from symasip.families.chain.model import Chain
from symasip.families.matching.model import Matching
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.queries import RandomVariable
from symasip.models.base import Model


def whole_parameters(model: Model) -> set[str]:
    """Return the names of the parameters that can only be whole numbers.

    Such a parameter counts sites, places or phases, bounds a variable of the state or is compared with one, or is a
    start, a jump, a population or a limit of a sum.

    >>> rules = [{"rate": "a*(M - N)", "then": "N = N + 1"}, {"rate": "Min(b*N, b*c, d)", "then": "N = N - 1"}]
    >>> sorted(whole_parameters(Chain({"N": "0..oo"}, rules)))
    ['M', 'c']
    """
    if not model.parameters:
        return set()
    found = {parameter for parameter in model.parameters if parameter.is_integer}
    for amount in amounts(model):
        found |= unrounded_symbols(amount)
    for condition in model.conditions():
        if isinstance(condition, sp.Eq) and sp.floor(condition.lhs) == condition.rhs:
            found |= condition.lhs.free_symbols
        elif isinstance(condition, sp.Eq) and sp.floor(condition.rhs) == condition.lhs:
            found |= condition.rhs.free_symbols
    for formula in formulas_of(model):
        if formula.free_symbols:
            for margin in _margins(formula):
                found |= _counted_against_state(margin)
            found |= limits_of_sums(formula)
    return {parameter.name for parameter in model.parameters if parameter in found}


def amounts(model: Model) -> list[sp.Expr]:
    """Return the formulas that are numbers of customers: bounds, starts, new values and capacities."""
    if isinstance(model, Chain):
        updates = [value for rule in model.transitions for _, value in rule.update]
        return [*(end for ends in model.bounds for end in ends), *model.start, *dict.fromkeys(updates)]
    if isinstance(model, Asip):
        return list(model.capacities) if isinstance(model.capacities, tuple) else [model.capacities]
    return []


def declared_ranges(model: Model) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """Return the two ends of each variable for which the model declares a range."""
    if isinstance(model, RenewalAsip):
        return {"M": (sp.S.One, sp.Integer(model.size))}
    if isinstance(model, Matching) and "K" in model.observables:
        return {"K": (sp.S.Zero, sp.Integer(len(model.speeds)))}
    if not isinstance(model, Chain):
        return {}
    return {variable.name: (low, high) for variable, (low, high) in zip(model.variables, model.bounds, strict=True)}


def size_conditions(model: Model) -> list[sp.Basic]:
    """Return what must hold of the whole parameters for the start to be a state."""
    if not isinstance(model, Chain):
        return []
    conditions = []
    for start, (low, high) in zip(model.start, model.bounds, strict=True):
        conditions += [low <= start, start <= high]
    return [condition for condition in conditions if condition is not sp.true]


def formulas_of(data: object) -> Iterator[sp.Basic]:
    """Yield the formulas in a model, or in any part of one."""
    if isinstance(data, sp.Basic):
        yield data
    elif isinstance(data, tuple | list):
        for item in data:
            yield from formulas_of(item)
    elif dataclasses.is_dataclass(data):
        for field in dataclasses.fields(data):
            yield from formulas_of(getattr(data, field.name, None))


def limits_of_sums(formula: sp.Basic) -> set[sp.Symbol]:
    """Return the symbols that must be whole for the sums and products of `formula` to have whole limits."""
    found: set[sp.Symbol] = set()
    for big in formula.atoms(sp.Sum, sp.Product):
        for _, low, high in big.limits:
            found |= unrounded_symbols(low) | unrounded_symbols(high)
    return found


def unrounded_symbols(amount: sp.Basic) -> set[sp.Symbol]:
    """Return the symbols that go into `amount` as they are, and not through rounding or a comparison."""
    if amount.is_Symbol:
        return {amount}
    if isinstance(amount, sp.floor | sp.ceiling | sp.Rel):
        return set()
    return set().union(*map(unrounded_symbols, amount.args))


def _margins(formula: sp.Basic) -> Iterator[sp.Expr]:
    """Yield the differences that `formula` compares with 0, and those such as M - N that count what is left."""
    for part in sp.preorder_traversal(formula):
        if not part.has(RandomVariable):
            continue
        if isinstance(part, sp.Rel | sp.Min | sp.Max | sp.KroneckerDelta):
            for position, first in enumerate(part.args):
                for second in part.args[:position]:
                    yield first - second
        elif part.is_Add and len({term.could_extract_minus_sign() for term in part.args}) == 2:
            yield part


def _counted_against_state(margin: sp.Expr) -> set[sp.Symbol]:
    """Return the c of mu*(N - c) or 1 - N/c. In mu*N - nu no symbol is in the unit of the state."""
    found = set()
    for factor in sp.Mul.make_args(sp.factor_terms(sp.together(margin).as_numer_denom()[0])):
        rest, moving = sp.expand_mul(factor).as_independent(RandomVariable, as_Add=True)
        terms = [term.as_coeff_Mul() for term in sp.Add.make_args(moving)]
        if all(isinstance(variable, RandomVariable) for _, variable in terms):
            for term in sp.Add.make_args(rest):
                if (symbol := term.as_coeff_Mul()[1]).is_Symbol:
                    found.add(symbol)
    return found

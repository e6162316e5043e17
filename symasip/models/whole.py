"""What is whole in a model: its whole parameters, and the formulas with its thresholds."""

import dataclasses
from collections.abc import Iterator

import sympy as sp

from symasip.language.queries import RandomVariable
from symasip.models.base import Model


def whole_parameters(model: Model) -> set[str]:
    """Return the names of the parameters that can only be whole numbers.

    Such a parameter counts sites, places or phases, bounds a variable of the state or is compared with one, or is a
    start, a jump, a population or a limit of a sum.

    >>> from symasip import Chain
    >>> rules = [{"rate": "a*(M - N)", "then": "N = N + 1"}, {"rate": "Min(b*N, b*c, d)", "then": "N = N - 1"}]
    >>> sorted(whole_parameters(Chain({"N": "0..oo"}, rules)))
    ['M', 'c']
    """
    if not model.parameters:
        return set()
    found = {parameter for parameter in model.parameters if parameter.is_integer}
    for amount in model.amounts():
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

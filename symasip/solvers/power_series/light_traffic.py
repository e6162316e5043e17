"""The power series of the mean of any function of the state."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp
from flint import fmpq

from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import Field, Scalar, total
from symasip.algebra.rational.integer_functions import NotRationalError, exact_function
from symasip.dynamics.networks.structure import network_of
from symasip.dynamics.state_orders import Levels, State, explore, needed_for
from symasip.dynamics.transitions import mover_of, term_at
from symasip.language.printing import plain
from symasip.language.queries import STEADY, Indicator, Passing, RandomVariable
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError
from symasip.solvers.integrands.contents import by_first_site
from symasip.solvers.power_series.coefficients import by_order
from symasip.solvers.problem import Problem

_BUDGET = 200_000  # terms of a symbolic coefficient
_SHORT_ORDER = 25  # up to which the numbers are short, and the full limit on coefficients holds
_PHASE_COST = 20  # how many times dearer a coefficient is with phases


def of_state(problem: Problem, function: sp.Expr) -> sp.Expr:
    """Write `function` in the variables of the state, or refuse."""
    for variable in sorted(function.atoms(RandomVariable), key=plain):
        if (
            not problem.model.observables[variable.kind].counts
            or isinstance(variable, Passing)
            or variable.time is not STEADY
            or variable.args[1].free_symbols
        ):
            raise NotApplicableError(f"{plain(variable)} is not a function of the state in steady state")
    state = problem.rules().state
    if problem.rules().bounds:
        if problem.epoch:
            raise NotApplicableError("the series is for time averages")
        mover_of(problem.rules())  # names a rule that is at fault
        return function
    if function.has(RandomVariable("I")):
        function = by_first_site(function, len(state))

    def written(variable: RandomVariable) -> sp.Expr:
        last = len(state) if variable.index is None else int(variable.index)
        return sp.Add(*state[:last]) if variable.name == "L" else state[last - 1]

    return function.xreplace({variable: written(variable) for variable in function.atoms(RandomVariable)})


def has_homogeneous_moments(rules: Rules, parameter: sp.Symbol) -> bool:
    """Tell whether each binomial moment of order r is a constant times parameter^r.

    It is when single particles arrive in Poisson streams proportional to the parameter, and contents move whole.
    """
    try:
        network_of(rules)
    except NotApplicableError:
        return False
    if any(rules.first) or set(rules.bounds) - {(0, None)}:
        return False
    for rule in rules.rules:
        added = sum(value.as_coeff_Add()[0] for variable, value in rule.update if variable in rules.state)
        if (
            (rule.rate / parameter**added).has(parameter)
            or added > 1
            or (added and (rule.guard is not sp.true or len(rule.update) > 1))
        ):
            return False
    return True


def size_of(rules: Rules, order: int, leading: bool) -> int:
    """Return the number of coefficients up to `order`, if each particle costs one order."""
    unbounded = sum(high is None for _, high in rules.limits)
    dimensions = unbounded if leading else unbounded + 1  # a state has its leading coefficient, or one for each order
    return math.comb(order + dimensions, dimensions) * math.prod(
        high - low + 1 for low, high in rules.limits if high is not None
    )


def most_coefficients(rules: Rules, parameter: sp.Symbol, order: int) -> int:
    """The limit falls with the order, as the numbers grow longer, and is far lower off the integer path."""
    if any(
        rule.rate.free_symbols - {parameter} or not rule.rate.subs(parameter, 1).is_Rational for rule in rules.rules
    ):
        return limits.SYMBOLIC_COEFFICIENTS
    most = _SHORT_ORDER * limits.COEFFICIENTS // max(order, _SHORT_ORDER)
    return most // _PHASE_COST if rules.phases else most


def _check_size(rules: Rules, parameter: sp.Symbol, order: int, leading: bool) -> None:
    if (count := size_of(rules, order, leading)) > (most := most_coefficients(rules, parameter, order)):
        needed = f"{count:,}" if count < 10**18 else f"about 10^{int(math.log10(count))}"
        raise LimitError(
            f"order {order} needs {needed} coefficients, and the limit is {most:,}. Lower --order, ask about "
            "earlier sites, or give the rates values with --set."
        )


def means(rules: Rules, parameter: sp.Symbol, functions: Sequence[sp.Expr], order: int) -> list[list[sp.Expr]]:
    """Return the coefficients, from 0 to `order`, of the mean of each of `functions`."""
    rules = needed_for(rules, [x for x in rules.state if any(function.has(x) for function in functions)])
    leading = has_homogeneous_moments(rules, parameter) and all(is_rational(f, rules) for f in functions)
    _check_size(rules, parameter, order, leading)
    levels = _explored(rules, parameter, order)
    tables = [_values(function, levels, len(rules.state)) for function in functions]
    field = Field.of(levels.rates, _BUDGET)
    if leading:
        counts = [state[: len(rules.state)] for state in levels.states]
        tables = [_differences(counts, table) for table in tables]
    weights = [_Weights(table) for table in tables]
    rows = [[w.mean(vector, unit) for w in weights] for vector, unit in by_order(levels, field, order, leading)]
    return [list(column) for column in zip(*rows, strict=True)]


@functools.lru_cache(maxsize=1)
def _explored(rules: Rules, parameter: sp.Symbol, order: int) -> Levels:
    return explore(rules, parameter, order)


def probabilities(rules: Rules, parameter: sp.Symbol, order: int) -> dict[tuple[int, State], sp.Expr]:
    """Return b_k(x), the coefficient of order k + (the order of x) in the probability of x, up to `order` in all."""
    _check_size(rules, parameter, order, leading=False)
    levels = explore(rules, parameter, order)
    return {
        (m - levels.orders[i], levels.states[i]): to_sympy(vector[i] * fmpq(1, unit))
        for m, (vector, unit) in enumerate(by_order(levels, Field.of(levels.rates, _BUDGET), order))
        for i in sorted(vector, key=lambda i: (levels.orders[i], [-x for x in levels.states[i]]))
    }


def _exact(function: sp.Expr, variables: Sequence[sp.Expr]) -> Any:
    cases = function.replace(lambda e: isinstance(e, Indicator), lambda e: sp.Piecewise((1, e.args[0]), (0, True)))
    return exact_function(cases, {variable: i for i, variable in enumerate(variables)})


def is_rational(function: sp.Expr, rules: Rules) -> bool:
    try:
        _exact(function, rules.state)
    except NotRationalError:
        return False
    exponents = (
        power.exp.xreplace(dict.fromkeys(rules.state, sp.Dummy(integer=True))) for power in function.atoms(sp.Pow)
    )
    return all(exponent.is_integer for exponent in exponents)


def _values(function: sp.Expr, levels: Levels, counts: int) -> list[Any]:
    """Return the function at each state: rational numbers if all are, else SymPy expressions."""
    variables = levels.variables[:counts]
    with suppress(NotRationalError, ZeroDivisionError):
        return list(map(_exact(function, variables), levels.states))
    used = [i for i, variable in enumerate(variables) if function.has(variable)]

    @functools.cache
    def at(*state: int) -> sp.Expr:
        point = {variables[i]: sp.Integer(count) for i, count in zip(used, state, strict=True)}
        terms = (term_at(term, point) for term in sp.Add.make_args(function))
        if (value := sp.Add(*terms)).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            where = ", ".join(f"{plain(variable)} = {count}" for variable, count in point.items())
            raise UndefinedError(f"{plain(function)} has no value at {where}, so its mean does not exist")
        return value

    return [at(*(state[i] for i in used)) for state in levels.states]


def _differences(states: list[State], values: list[Any]) -> list[Any]:
    """Return at each state a the forward difference of order a at 0, which pairs with the binomial moment."""
    if any(isinstance(value, sp.Basic) for value in values[:1]):
        values = [fmpq(value.p, value.q) for value in values]
    table = dict(zip(states, values, strict=True))
    for axis in range(len(states[0])):
        for start in [state for state in table if not state[axis]]:
            before, after = start[:axis], start[axis + 1 :]
            places = list(itertools.takewhile(table.__contains__, ((*before, x, *after) for x in itertools.count())))
            line = [table[place] for place in places]
            for place in places[1:]:
                line = [second - first for first, second in itertools.pairwise(line)]
                table[place] = line[0]
    return [table[state] for state in states]


class _Weights:
    """A function's values by state: whole numbers over one denominator, or else formulas."""

    def __init__(self, values: list[Any]) -> None:
        self.formulas = isinstance(values[0], sp.Basic)
        self.unit = 1 if self.formulas else math.lcm(*{int(value.q) for value in values if isinstance(value, fmpq)})
        self.values = values if self.formulas else [int(value * self.unit) for value in values]

    def mean(self, vector: dict[int, Scalar], unit: int) -> sp.Expr:
        def summed(terms: Iterable[Scalar]) -> sp.Expr:
            return to_sympy(total(list(terms)) * fmpq(1, unit * self.unit))

        if not self.formulas:
            return summed(value * self.values[i] for i, value in vector.items() if self.values[i])
        groups = defaultdict(list)
        for i, value in vector.items():
            groups[self.values[i]].append(value)
        return sp.Add(*(formula * summed(terms) for formula, terms in groups.items() if formula != 0))

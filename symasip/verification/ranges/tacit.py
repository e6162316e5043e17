"""Conditions that go without saying: the queue is stable, c servers fit in K places, a state that is named exists."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import sympy as sp

from symasip.dynamics.rule_model import RuleModel
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.whole import formulas_of
from symasip.runtime import limits
from symasip.runtime.errors import SymasipError
from symasip.solvers.reduction import Reduction
from symasip.verification.ranges.natural import comparisons
from symasip.verification.ranges.stated import plainly
from symasip.verification.stating import Case
from symasip.verification.undefined import ABOUT_THE_MODEL

_STEPS = 2 * limits.STEPS_PER_SECOND  # for the conditions of one mean


def conditions_against(case: Case, point: Mapping[str, sp.Expr]) -> list[str]:
    """Return what an author takes for granted in this claim, if the counterexample `point` breaks some of it."""
    sizes: dict[str, sp.Expr] = {}
    conditions = [*_room(case), *_orders(case)]
    if not any(formula.has(*ABOUT_THE_MODEL) for formula in case.formulas):  # a mean brings its own conditions
        sizes = {name: point[name] for name in case.whole if name in point and case.setting.scope.is_parameter(name)}
        conditions += _of_the_model(case, sizes)
    conditions = [own for own in dict.fromkeys(conditions) if own.free_symbols and not _is_addressed(own, case)]
    values = {sp.Symbol(name): value for name, value in point.items()}
    if not any(condition.xreplace(values) is sp.false for condition in conditions):
        return []
    return [*map(plain, conditions), *(f"{name} = {value}" for name, value in sizes.items())]


def _is_addressed(condition: sp.Basic, case: Case) -> bool:
    """Tell whether the claim or the model has a condition of its own on these names, which then comes first."""
    return any(own.free_symbols == condition.free_symbols for own in case.stated)


def _room(case: Case) -> Iterator[sp.Basic]:
    """Yield the conditions under which the model's thresholds, and the states that the claim names, can be reached."""
    model = case.setting.model
    ranges, rules = model.declared_ranges(), sp.Tuple(*formulas_of(model))
    kinks = [sp.Lt(*kink.args, evaluate=False) for kink in rules.atoms(sp.Min, sp.Max) if len(kink.args) == 2]
    least = {own: 1 + sp.Dummy(nonnegative=True) for own in model.parameters if own.name in case.whole}
    states = sp.Tuple(*case.formulas).atoms(sp.Eq)
    for variable, value, _ in comparisons([rules, *kinks, *states], ranges):
        low, high = ranges[variable.name]
        for smaller, larger in ((low, value), (value, high)):
            room = larger - smaller
            if room.is_finite and room.free_symbols <= least.keys() and not room.xreplace(least).is_nonnegative:
                yield plainly(smaller) <= plainly(larger)


def _orders(case: Case) -> Iterator[sp.Basic]:
    """Yield k >= 1 for a k-th moment."""
    for power in sorted(sp.Tuple(*case.formulas).atoms(sp.Pow), key=sp.default_sort_key):
        if isinstance(power.base, RandomVariable) and power.exp.is_Symbol and power.exp.name in case.whole:
            yield plainly(power.exp) >= 1


def _of_the_model(case: Case, sizes: Mapping[str, sp.Expr]) -> list[sp.Basic]:
    """Return the conditions under which the model has a steady state, and its probabilities are such."""
    model, observables = case.setting.model, case.setting.scope.observables
    counts = [name for name, own in observables.items() if own.random and own.counts and own.index != "required"]
    if not (counts and model.parameters):
        return []
    variables = [RandomVariable(counts[0])]
    if isinstance(model, RuleModel) and model.discrete:  # it may have no steady state at all
        variables.append(RandomVariable(counts[0], time=sp.S.One))
    for variable in variables:
        with suppress(SymasipError), limits.work_limit(_STEPS, "the condition for stability"):
            mean = queries.expectation(variable)
            reduction = Reduction(case.setting.with_values(sizes), [mean])
            reduction.value(mean)
            return [plainly(condition) for condition in reduction.problem.conditions]
    return []

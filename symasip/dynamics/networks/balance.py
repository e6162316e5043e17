"""The low states of a network, and their balance equations."""

import itertools
import math

import sympy as sp

from symasip.dynamics.transitions import State, mover_of
from symasip.language.prose import equal
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError


def states_up_to(rules: Rules, level: int) -> list[State]:
    """Return the states whose counts add up to at most `level`, level by level."""
    size = len(rules.state)
    if level < 0:
        raise InputError(f"the level must not be negative, and is {level}")
    if (count := math.comb(level + size, size) * math.prod(n for _, n in rules.phases)) > limits.STATES:
        raise LimitError(
            f"levels 0 to {level} have {count:,} states, and the limit is {limits.STATES:,}. Lower --up-to."
        )
    return [
        (*(places.count(site) for site in range(size)), *phases)
        for total in range(level + 1)
        for places in itertools.combinations_with_replacement(range(size), total)
        for phases in itertools.product(*(range(n) for _, n in rules.phases))
    ]


def balance(rules: Rules, states: list[State], law: sp.FunctionClass) -> list[sp.Eq]:
    """Return, for each of `states`, the equation of the flow out with the flow in.

    An update that empties a site has infinitely many states before it, hence sums.
    """
    equations = []
    for state in states:
        leaving = sp.Add(*mover_of(rules).row(state).values())
        entering = sp.Add(*(rule.rate * _flow_in(rules, rule, state, law) for rule in rules.rules))
        equations.append(equal(leaving * law(*state), entering))
    return equations


def _flow_in(rules: Rules, rule: Rule, state: State, law: sp.FunctionClass) -> sp.Expr:
    """Return the probability of the other states that an update x -> Ax + b, in a given phase, takes to `state`."""
    now = dict(zip(rules.variables, state, strict=True))
    phase = {} if rule.guard is sp.true else {rule.guard.lhs: int(rule.guard.rhs)}
    if any(now[variable] != dict(rule.update).get(variable, value) for variable, value in phase.items()):
        return sp.S.Zero
    update = [pair for pair in rule.update if pair[0] not in phase]
    choices: list[list[dict[sp.Expr, int]]] = []
    for variable, value in update:
        added, moved = value.as_coeff_Add()
        sources, total = sp.Add.make_args(moved) if moved != 0 else (), now[variable] - int(added)
        splits = itertools.product(range(max(total + 1, 0)), repeat=len(sources))
        choices.append([dict(zip(sources, split, strict=True)) for split in splits if sum(split) == total])
    lost = [variable for variable, _ in update if not any(value.has(variable) for _, value in update)]
    indices = {variable: sp.Symbol(f"j_{i}" if i else "j", integer=True) for i, variable in enumerate(lost)}
    flow = sp.S.Zero
    for choice in itertools.product(*choices):
        before = now | phase | {variable: count for split in choice for variable, count in split.items()}
        term = law(*(before | indices).values())
        unchanged = before == now
        if len(lost) == 1:
            least = 1 if unchanged else 0  # a state does not flow into itself
            flow += sp.Sum(term, (indices[lost[0]], least, sp.oo))
        elif lost:
            flow += sp.Sum(term, *((j, 0, sp.oo) for j in indices.values()))
            if unchanged:
                flow -= law(*state)
        elif not unchanged:
            flow += term
    return flow

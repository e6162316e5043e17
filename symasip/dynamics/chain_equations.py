"""The equations of a chain given by rules: its generator and blocks, its balance, and those of its PGFs."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.rational.forms import tidy
from symasip.algebra.special.functions import Exponent
from symasip.dynamics.low_states import arrives, fall, longest_fall, phases_of, states_up_to, unbounded
from symasip.dynamics.qbd import qbd_of
from symasip.dynamics.thresholds import separated, taylor_terms
from symasip.dynamics.transitions import State, mover_of
from symasip.language.prose import equal
from symasip.language.queries import Indicator, Moment, RandomVariable, expectation
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError, NotApplicableError

_PHASES = 64  # up to so many, the blocks and the transform equations are written out


def blocks(rules: Rules) -> list[sp.Eq]:
    """Return A_0, A_1 and A_2, if the levels repeat."""
    with suppress(NotApplicableError):
        down, within, up = qbd_of(rules).blocks
        if (size := len(within)) > _PHASES:
            return []
        matrices = [
            sp.ImmutableMatrix(size, size, lambda i, j, rows=rows: rows[i].get(j, 0)) for rows in (up, within, down)
        ]
        if rules.discrete:
            matrices[1] += sp.eye(size)
        return [equal(sp.Symbol(f"A_{k}"), matrix) for k, matrix in enumerate(matrices)]
    return []


def balance(rules: Rules, states: list[State], level: int, law: sp.FunctionClass) -> list[sp.Eq]:
    """Return the equations of the flow out with the flow in. A flow from unboundedly many states is a mean."""
    mover, falls = mover_of(rules), {rule: fall(rules, rule) for rule in rules.rules}
    inflow: dict[State, list[sp.Expr]] = {state: [] for state in states}
    for source in states_up_to(rules, level + longest_fall(rules)):
        for rule, target, rate in mover.firings(source):
            if falls[rule] is not None and target in inflow and target != source:
                inflow[target].append(rate * law(*source))
    for state, rule in itertools.product(states, (rule for rule, drop in falls.items() if drop is None)):
        inflow[state].append(_mean(rule.rate * Indicator(arrives(rules, rule, state))))
    return [equal(sp.Add(*mover.row(state).values()) * law(*state), sp.Add(*flows)) for state, flows in inflow.items()]


def _mean(function: sp.Expr) -> sp.Expr:
    constant, rest = function.as_independent(RandomVariable, as_Add=False)
    return constant * expectation(rest) if rest != 1 else constant


def _through_pgf(function: sp.Expr, counts: list[sp.Expr], phase: dict[sp.Expr, sp.Expr], rules: Rules) -> sp.Expr:
    """Return the mean of `function` in `phase` through the PGF and its derivatives, where they can express it."""
    names = [sp.Dummy(real=True) for _ in counts]
    with suppress(NotApplicableError):
        terms = []
        for weight, pieces in separated(function.xreplace(dict(zip(counts, names, strict=True))), names):
            for choice in itertools.product(*(taylor_terms(pieces[name]) for name in names)):
                weights, point, orders = zip(*choice, strict=True)
                terms.append(
                    weight * sp.Mul(*weights) / sp.Mul(*map(sp.factorial, orders)) * _pgf(phase, orders, point)
                )
        if min(low for low, _ in rules.limits) >= 0:
            return sp.Add(*terms)
    return _mean(function * Indicator(sp.And(*map(sp.Eq, phase, phase.values()))))


def _pgf(phase: dict[sp.Expr, sp.Expr], orders: Sequence[int], point: Sequence[sp.Expr]) -> sp.Expr:
    name = "_".join(["G", *map(str, phase.values())]).replace("-", "m")
    return sp.Expr.__new__(Exponent, Str(name), sp.Tuple(*orders), sp.Tuple(*point))


def transform(rules: Rules, fresh: Callable[[str], str]) -> tuple[list[sp.Eq], bool]:
    """Return for each phase the equation of its PGF in the unbounded variables, and whether there are phases."""
    counts = unbounded(rules) or list(rules.variables)
    mover_of(rules)  # refuses faulty rules
    finite = [i for i, v in enumerate(rules.variables) if v not in counts]
    phases = phases_of(rules) if finite else [()]
    if len(phases) > _PHASES:
        raise LimitError(f"transform equations are written out for up to {_PHASES} phases")
    z = [sp.Symbol(fresh(f"z_{k + 1}" if counts[1:] else "z")) for k in range(len(counts))]
    terms: dict[State, list[sp.Expr]] = {phase: [] for phase in phases}
    for phase, rule in itertools.product(phases, rules.rules):
        now = {rules.variables[i]: sp.Integer(x) for i, x in zip(finite, phase, strict=True)}
        after = {v: v for v in counts} | now | {variable: value.xreplace(now) for variable, value in rule.update}
        flow = Indicator(rule.guard.xreplace(now)) * rule.rate.xreplace(now)
        terms[phase].append(-_through_pgf(flow * sp.Mul(*map(sp.Pow, z, counts)), counts, now, rules))
        if flow == 0:
            continue
        powers = sp.Mul(*(x ** after[v] for x, v in zip(z, counts, strict=True)))
        for target in phases:
            there = Indicator(sp.And(*map(sp.Eq, (after[v] for v in now), target)))
            terms[target].append(_through_pgf(flow * there * powers, counts, now, rules))
    equations = []
    for phase, listed in terms.items():
        whole = sp.expand_mul(sp.Add(*listed))
        unknowns = sorted(whole.atoms(Exponent, Moment), key=sp.default_sort_key)
        own = _pgf(dict(enumerate(phase)), [0] * len(z), z)
        others = sp.Add(*(tidy(whole.coeff(unknown)) * unknown for unknown in unknowns if unknown != own))
        known = tidy(whole.xreplace(dict.fromkeys(unknowns, sp.S.Zero)))
        equations.append(equal(tidy(-whole.coeff(own)) * own, others + known))
    return equations, bool(finite)

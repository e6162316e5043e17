"""The equations of a chain given by rules: its generator and blocks, its balance, and those of its PGFs."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.forms import tidy
from symasip.algebra.special import Exponent
from symasip.dynamics.thresholds import separated, taylor_terms
from symasip.language.prose import equal
from symasip.language.queries import Indicator, Moment, RandomVariable, expectation
from symasip.models.ladder import ladder_of
from symasip.models.moves import State, mover_of
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

_PHASES = 64


def states_up_to(rules: Rules, level: int) -> list[State]:
    """Return the reachable states whose unbounded variables add up to at most `level`, level by level."""
    if level < 0:
        raise InputError(f"the level must not be negative, and is {level}")

    def height(state: State) -> int:
        return sum(x - low for x, (low, high) in zip(state, rules.limits, strict=True) if high is None)

    reach = max(level, height(rules.first)) + 8  # a low state may be reached only from above
    rows, complete = mover_of(rules).reachable(10 * limits.STATES, lambda state: height(state) <= reach)
    states = sorted((state for state in rows if height(state) <= level), key=lambda state: (height(state), state))
    if len(states) > limits.STATES or (not complete and all(high is not None for _, high in rules.limits)):
        raise LimitError(f"this is more than the limit of {limits.STATES:,} states. Lower --up-to, or use to_scipy.")
    return states


def matrix_on(rules: Rules, states: list[State]) -> sp.ImmutableSparseMatrix:
    """Return the block of the generator, or of the transition matrix. Its diagonal also counts the ways out."""
    position, row = {state: i for i, state in enumerate(states)}, mover_of(rules).row
    entries = {(i, position[t]): rate for s, i in position.items() for t, rate in row(s).items() if t in position}
    entries |= {(i, i): int(rules.discrete) - sp.Add(*row(state).values()) for state, i in position.items()}
    return sp.ImmutableSparseMatrix(len(states), len(states), entries)


def blocks(rules: Rules) -> list[sp.Eq]:
    """Return A_0, A_1 and A_2, if the levels repeat."""
    with suppress(NotApplicableError):
        down, within, up = ladder_of(rules).blocks
        size = len(within)
        matrices = [
            sp.ImmutableMatrix(size, size, lambda i, j, rows=rows: rows[i].get(j, 0)) for rows in (up, within, down)
        ]
        matrices[1] += int(rules.discrete) * sp.eye(size)
        return [equal(sp.Symbol(f"A_{k}"), matrix) for k, matrix in enumerate(matrices)] if size <= _PHASES else []
    return []


def balance(rules: Rules, states: list[State], level: int, law: sp.FunctionClass) -> list[sp.Eq]:
    """Return the equations of the flow out with the flow in. A flow from unboundedly many states is a mean."""
    mover, open_ = (
        mover_of(rules),
        [v for v, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None],
    )

    def fall(rule: Rule) -> int | None:
        pinned = {t.lhs: t.rhs for t in sp.And.make_args(rule.guard) if isinstance(t, sp.Eq) and t.rhs.is_Integer}
        changes = [(value - variable).xreplace(pinned) for variable, value in rule.update if variable in open_]
        return -sum(min(int(change), 0) for change in changes) if all(c.is_Integer for c in changes) else None

    falls = {rule: fall(rule) for rule in rules.rules}
    inflow: dict[State, list[sp.Expr]] = {state: [] for state in states}
    for source in states_up_to(rules, level + max(drop or 0 for drop in falls.values())):
        for rule, target, rate in mover.firings(source):
            if falls[rule] is not None and target in inflow and target != source:
                inflow[target].append(rate * law(*source))
    for state, rule in itertools.product(states, (rule for rule, drop in falls.items() if drop is None)):
        after = dict(zip(rules.variables, rules.variables, strict=True)) | dict(rule.update)
        arrives = sp.And(rule.guard, *map(sp.Eq, after.values(), state), sp.Or(*map(sp.Ne, rules.variables, state)))
        inflow[state].append(_mean(rule.rate * Indicator(arrives)))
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
    counts = [v for v, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None] or list(
        rules.variables
    )
    finite = [i for i, v in enumerate(rules.variables) if v not in counts]
    phases = sorted({tuple(state[i] for i in finite) for state in mover_of(rules).reachable(limits.STATES)[0]})
    if len(phases) > _PHASES:
        raise LimitError(f"transform equations are written out for up to {_PHASES} phases")
    z = [sp.Symbol(fresh(f"z_{k + 1}" if counts[1:] else "z")) for k in range(len(counts))]
    terms: dict[State, list[sp.Expr]] = {phase: [] for phase in phases}
    for phase, rule in itertools.product(phases, rules.rules):
        now = {rules.variables[i]: sp.Integer(x) for i, x in zip(finite, phase, strict=True)}
        after = {v: v for v in counts} | now | {variable: value.xreplace(now) for variable, value in rule.update}
        flow = Indicator(rule.guard.xreplace(now)) * rule.rate.xreplace(now)
        terms[phase].append(-_through_pgf(flow * sp.Mul(*map(sp.Pow, z, counts)), counts, now, rules))
        for target in phases if flow != 0 else ():
            there = Indicator(sp.And(*map(sp.Eq, (after[v] for v in now), target)))
            terms[target].append(
                _through_pgf(
                    flow * there * sp.Mul(*(x ** after[v] for x, v in zip(z, counts, strict=True))), counts, now, rules
                )
            )
    equations = []
    for phase, listed in terms.items():
        whole = sp.expand_mul(sp.Add(*listed))
        unknowns = sorted(whole.atoms(Exponent, Moment), key=sp.default_sort_key)
        own = _pgf(dict(enumerate(phase)), [0] * len(z), z)
        others = sp.Add(*(tidy(whole.coeff(unknown)) * unknown for unknown in unknowns if unknown != own))
        equations.append(equal(tidy(-whole.coeff(own)) * own, others))
    return equations, bool(finite)

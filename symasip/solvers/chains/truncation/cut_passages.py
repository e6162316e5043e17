"""The moments of a first passage through many states, with a bound on what a cut leaves out.

The time is the integral of 1 until the passage ends. The integral of the rate of leaving a state is, for each visit to
it, an exponential time with mean 1; so the moments of such an integral give those of a count.
"""

import math

import numpy as np
import sympy as sp
from flint import arb

from symasip.algebra.matrices.graphs import Array, total, zeros
from symasip.algebra.matrices.occupation import Occupation
from symasip.dynamics.space import Space
from symasip.language.printing import plain
from symasip.language.queries import Passing
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains.truncation import beyond, cuts
from symasip.solvers.chains.truncation.beyond import Proof, UnprovedError
from symasip.solvers.chains.truncation.cuts import Within
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.problem import Problem

_FARTHEST_THRESHOLD = 10**4  # of an event, that the first cut is laid beyond


def moment(problem: Problem, variable: Passing, order: int) -> sp.Expr:
    """Return E[T^order]/order! of a time, or E[binomial(V, order)] of a count."""
    rules, until = problem.rules(), variable.until
    by_rates = variable.counted is not None and not rules.discrete
    integrands = [rule.rate for rule in rules.rules] if by_rates else [sp.S.One]
    turn = least_order(sp.Tuple(until, sp.true if variable.counted is None else variable.counted)) / 2
    is_near = turn < _FARTHEST_THRESHOLD

    def check() -> bool:
        doubt = f"{plain(until)} may never be reached, or the mean may be infinite"
        beyond.check_returns(rules, until, integrands, order, doubt)
        return True

    def attempt(space: Space, proof: Proof | None, careful: bool) -> Within:
        if not proof and is_near and not space.marks(until).any():
            raise NotApplicableError(f"{plain(until)} may never be reached")
        return _moments(problem, variable, order, space, proof, careful)

    proofs = beyond.of_returns(rules, until, integrands, order)
    return cuts.enlarged(problem, attempt, proofs, check, until, int(turn) if is_near else 0)


def _moments(
    problem: Problem, variable: Passing, order: int, space: Space, proof: Proof | None, careful: bool
) -> Within:
    graph, going = space.graph, ~space.marks(variable.until)
    if (graph.recurrent & going).any():
        if proof:
            raise UnprovedError
        raise NotApplicableError(f"{plain(variable.until)} may never be reached")
    occupation = problem.remembered(("occupation", space, careful), lambda: Occupation(graph.within(going), careful))
    integrand = np.where(going, arb(1), arb(0))
    if variable.counted is not None:
        steps = integrand if space.rules.discrete else graph.leaving
        integrand = np.where(space.marks(variable.counted), steps, arb(0))

    inflow = np.where(np.arange(graph.count) == space.start, arb(1), arb(0))
    moments, exits, weights = [], [], zeros(graph.count)
    for _ in range(order):
        times = zeros(graph.count)
        times[going] = occupation.times(inflow[going])
        inflow = times * integrand
        moments.append(total(inflow))
        exits.append(graph.outflow(times))
        weights = weights + cuts.weights_of(times, inflow)[1] / total(times).upper().max(1e-300)

    signs = [1 if k == order else 0 for k in range(1, order + 1)]
    if variable.counted is not None or space.rules.discrete:
        signs = [(-1) ** (order - k) * math.comb(order - 1, k - 1) for k in range(1, order + 1)]
    value = total(np.array(moments) * signs)
    enclosure = None if graph.exits.any() else value
    if proof and (longest := beyond.longest_returns(space, proof, going, occupation)):
        enclosure = total((np.array(moments) + _rests(space, proof, integrand, longest, exits)) * signs)
    return Within(value, total(np.array(moments) * np.abs(signs).tolist()), weights, enclosure)


def _rests(space: Space, proof: Proof, integrand: Array, longest: list[arb], exits: list[arb]) -> list[arb]:
    """Enclose what each moment gains on the paths that leave the cut, from the flows `exits` out of it."""
    factor, lower, after_exit = proof.factor(space, integrand), arb(1), []
    for drift, from_seeds in zip(proof.drifts, longest, strict=True):
        after_exit.append(factor * lower * (beyond.highest(space, drift) + from_seeds))
        lower *= factor * (drift.height + from_seeds)  # this moment is at most so many times a power of the size
    return [arb(sum(exits[i] * after_exit[k - i] for i in range(k + 1))).union(0) for k in range(len(exits))]

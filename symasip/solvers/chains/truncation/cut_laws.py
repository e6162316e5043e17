"""The mean of a function of the state from a truncated chain, with a bound on what the cut leaves out."""

import functools

import numpy as np
import sympy as sp
from flint import arb

from symasip.algebra.matrices import large_chains
from symasip.algebra.matrices.graphs import Array, total
from symasip.algebra.matrices.occupation import Occupation
from symasip.dynamics.drift.ranges import growth_of
from symasip.dynamics.space import Space
from symasip.dynamics.tabulation import ball_of
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import floating, stability
from symasip.solvers.chains.truncation import beyond, cuts, explosion
from symasip.solvers.chains.truncation.beyond import Proof, UnprovedError
from symasip.solvers.chains.truncation.cuts import Within
from symasip.solvers.problem import Problem

_MOST_CLASSES = 50  # that are passed through on the way to the last
_MISLEADING = "the chain has a finite closed class or is not irreducible, so a cut could mislead"


def in_the_long_run(problem: Problem, function: sp.Expr, turn: int) -> sp.Expr:
    rules = problem.rules()

    def check() -> bool:
        stability.check(problem)
        beyond.check_returns(rules, sp.false, [function], 1, "it may be unstable, or the mean infinite")
        return True

    def attempt(space: Space, proof: Proof | None, careful: bool) -> Within:
        solve = _absorbed if space.graph.recurrent.any() else _by_cycles
        return solve(problem, function, space, proof, careful)

    return cuts.enlarged(problem, attempt, beyond.of_returns(rules, sp.false, [function], 1), check, turn=turn)


def _lasting_state(space: Space) -> int:
    """Return a state of the last class in the lower half of the space that the start leads to."""
    graph, state = space.graph, space.start
    members = np.bincount(graph.classes)[graph.classes]
    low = (space.heights.max(axis=1) <= 1 / 2) & (members > 1)
    for _ in range(_MOST_CLASSES):
        onward = np.flatnonzero(graph.reached_from([state]) & low & (graph.classes != graph.classes[state]))
        if not len(onward):
            break
        state = int(onward[members[onward].argmax()])
    return state


def _by_cycles(problem: Problem, function: sp.Expr, space: Space, proof: Proof | None, careful: bool) -> Within:
    """The cycles end where they leave the cut. Only a proof can tell that they would have come back."""
    graph, member = space.graph, _lasting_state(space)
    if not proof and not (graph.leading_to([member]) | (space.heights.max(axis=1) > 1 / 2)).all():
        raise NotApplicableError(_MISLEADING)
    cycles = problem.remembered(
        ("cycles", space, careful), lambda: large_chains.cycles(graph, np.array([member]), careful)
    )
    terms, length = floating.terms_of(problem, space, function, cycles.times), total(cycles.times)
    size, weights = cuts.weights_of(cycles.times, terms)
    enclosure = None
    if proof and (longest := beyond.longest_returns(space, proof, ~cycles.anchors, cycles.between)):
        rest = graph.outflow(cycles.times) * (beyond.highest(space, proof.drifts[0]) + longest[0])
        factor = proof.factor(space, space.values(function))
        enclosure = (total(terms) + arb(0, (factor * rest).upper())) / (length + rest.union(0))
    return Within(total(terms) / length, size / length, weights, enclosure)


def _absorbed(problem: Problem, function: sp.Expr, space: Space, proof: Proof | None, careful: bool) -> Within:
    """There are finite closed classes. With a proof, the paths that leave the cut end in those too."""
    graph, passing = space.graph, ~space.graph.recurrent
    if graph.exits.any() and not proof:
        raise NotApplicableError(_MISLEADING)
    law = floating.long_run_law(problem, space, careful)
    terms = floating.terms_of(problem, space, function, law)
    size, _ = cuts.weights_of(law, terms)
    if not proof or not graph.exits.any():
        return Within(total(terms), size, law, total(terms))
    occupation = Occupation(graph.within(passing), careful)
    weights = law.copy()
    weights[passing] = occupation.times(np.where(np.arange(graph.count) == space.start, arb(1), arb(0))[passing])
    values = space.values(function)[~passing]
    if not total(values).is_finite():
        raise UnprovedError
    if not beyond.longest_returns(space, proof, passing, occupation):
        return Within(total(terms), size, weights, None)
    rest = graph.outflow(weights) * max(abs(value).upper() for value in values)
    return Within(total(terms), size, weights, total(terms) + arb(0, rest.upper()))


def at_time(problem: Problem, function: sp.Expr, time: sp.Expr, turn: int) -> sp.Expr:
    rules = problem.rules()
    explosive = explosion.explosive_rule(rules)
    growth = growth_of(function, beyond.all_ranges(rules), beyond.unbounded(rules))
    bound = growth.factor if growth and not growth.degree and not explosive else None

    def check() -> bool:
        if explosive:
            raise NotApplicableError(
                f"{explosive} grows so fast that the chain may explode, and no drift function rules that out"
            )
        return False

    proofs = () if bound is not None else beyond.of_growth(rules, function, ball_of(time))
    attempt = functools.partial(_followed, problem, function, time, bound)
    return cuts.enlarged(problem, attempt, proofs, check, turn=turn)


def _followed(
    problem: Problem,
    function: sp.Expr,
    time: sp.Expr,
    bound: arb | None,
    space: Space,
    proof: Proof | None,
    careful: bool,
) -> Within:
    """`bound` is one on the function, if it has one and the chain cannot explode."""
    law, left = floating.law_at(problem, space, time, careful)
    terms = floating.terms_of(problem, space, function, law)
    size, weights = cuts.weights_of(law, terms)
    weights = _with_exits(space, weights, left)
    if proof:
        bound = _later_mean(space, proof, function, ball_of(time))
    if left.is_zero():
        bound = arb(0)
    enclosure = None if bound is None else total(terms) + arb(0, (left * bound).upper())
    return Within(total(terms), size, weights, enclosure)


def _with_exits(space: Space, weights: Array, left: arb) -> Array:
    """Put the mass that has left at the states through which it is leaving."""
    sources = np.unique(space.graph.sources[space.graph.exits])
    weights, shares = weights.copy(), np.array([abs(weight).upper() for weight in weights[sources]], object)
    if len(sources):
        weights[sources] += shares * (left / total(shares)).mid()
    return weights


def _later_mean(space: Space, proof: Proof, function: sp.Expr, time: arb) -> arb:
    """Bound the mean of |function| up to `time` after an exit. At a seed, QV is below a rate times V's bound."""
    (drift,), inside = proof.drifts, proof.inside(space)
    fastest = max(rate.upper() for rate in space.graph.leaving[inside])
    later = beyond.highest(space, drift) * (1 + fastest * time) * (proof.rate * time).exp()
    variables = len(beyond.unbounded(space.rules))
    sizes = (variables + 1) ** drift.degree * (1 + later) + arb(space.farthest) ** drift.degree
    return proof.factor(space, space.values(function)) * sizes

"""Chains whose levels repeat: the probabilities of a level are those of the level below, times a matrix R.

Hypotheses: the chain is in steady state, and has one unbounded variable, the level. From some level on the rates do not
depend on it, and its mean drift is negative. Longer steps are put in blocks of levels, and a reset counts as a loss
from the repeating part.

Equation: with the rates A_0 up, A_1 within and A_2 down, p(n + 1) = p(n) R, where R is the least nonnegative solution
of A_0 + R A_1 + R^2 A_2 = 0. The boundary is the chain watched only while it is low, which is finite. The four methods
differ only in their way to R.

Source: Neuts (1981) for the form and the drift condition, which are taken from there. Latouche and Ramaswami (1999)
for the way through G, and Mitrani and Chakka (1995) for the spectral one.

>>> from symasip import Chain, derive
>>> rules = [{"rate": "a", "then": "N = N + 1"}, {"when": "N > 0", "rate": "b", "then": "N = N - 1"}]
>>> result = derive(Chain({"N": "0..oo"}, rules), "P(N > 0)", method="matrix-geometric")
>>> result.expr, result.sources[0]
(a/b, "Neuts's drift condition (Neuts, 1981)")
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.matrices.arithmetics import (
    Arithmetic,
    Matrix,
    calculate,
    combined,
    entries,
    identity,
    times,
    transposed,
)
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import closed_classes, long_run, reached
from symasip.algebra.matrices.matrix_roots import Formulas
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Scalar, is_zero, total
from symasip.algebra.signs import is_nonnegative
from symasip.dynamics.qbd import Qbd, qbd_of
from symasip.dynamics.thresholds import written_out
from symasip.dynamics.transitions import State
from symasip.language.printing import plain
from symasip.language.prose import Written
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import budgets, display, stability, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.chains.laws import against_law
from symasip.solvers.chains.qbd import rate_matrices
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_SUMMARIES = {
    rate_matrices.GEOMETRIC: "the levels repeat, so each level's probabilities are those below times a matrix R",
    rate_matrices.ANALYTIC: "the levels repeat, and R follows from the matrix G of first passages",
    rate_matrices.SPECTRAL: "the levels repeat, and R follows from the zeros of a determinant",
    rate_matrices.TRANSFORM: "the zeros of the determinant in the PGF's equation fix the boundary",
}


@dataclass(frozen=True)
class Law:
    boundary: dict[State, sp.Expr]
    first: dict[int, sp.Expr]  # the probabilities of the first block
    rates: Formulas  # R


def _repeating(problem: Problem) -> Qbd:
    qbd = qbd_of(problem.rules())
    qbd.require_constant_rates()
    return qbd


def _prepared(problem: Problem, qbd: Qbd) -> None:
    validity.require_valid(problem, qbd.mover)
    rate_matrices.show_blocks(problem, qbd)
    stability.of_qbd(problem, qbd)


def matrix(problem: Problem, name: str, forced: str | None) -> sp.Expr:
    """Return `rate_matrix` or `passage_matrix`."""
    qbd = _repeating(problem)
    if qbd.width > 1:
        raise NotApplicableError(
            f"{name} needs a quasi-birth-and-death chain, and {plain(qbd.level)} takes longer steps"
        )
    if forced not in (None, *_SUMMARIES):
        raise NotApplicableError(f"{name} is derived by {', '.join(_SUMMARIES)}")
    _prepared(problem, qbd)
    route = forced or (rate_matrices.GEOMETRIC if name == "rate_matrix" else rate_matrices.ANALYTIC)
    if name != "rate_matrix" and route == rate_matrices.SPECTRAL:
        route = rate_matrices.TRANSFORM
    problem.used(forced or route)
    solve = rate_matrices.rate_matrix if name == "rate_matrix" else rate_matrices.passage_matrix
    return display.shown_matrix(solve(problem, qbd, route))


def _reset_rates(qbd: Qbd, position: dict[State, int]) -> Formulas:
    """Return the rates of the resets from each state of a block, by the `position` of the state that they lead to."""
    resets: Formulas = [{} for _ in qbd.first_block]
    for row, state in zip(resets, qbd.first_block, strict=True):
        for step in qbd.steps[qbd.phase(state)]:
            if step.resets and (j := position.get(qbd.state(step.amount, step.phase))) is not None:
                row[j] = row.get(j, sp.S.Zero) + step.rate
    return resets


def _returns(
    arithmetic: Arithmetic,
    rates: Formulas,
    down: Formulas,
    resets: Formulas,
    geometric_sum: Callable[[Sequence[Scalar]], list[Scalar]],
) -> Matrix:
    """Return the rates at which the excursions above the first block come back, where `rates` is R.

    By a step `down` they are R A_2, and by a reset R (I - R)^-1 times `resets`. `geometric_sum` applies that inverse.
    """
    r, later = arithmetic.matrix(rates), [reached(rates, row) for row in rates]
    returns = arithmetic.product(r, arithmetic.matrix(down))
    for j in sorted({j for row in resets for j in row}):
        onward = geometric_sum([arithmetic.of(row.get(j, sp.S.Zero)) for row in resets])
        for i, row in enumerate(r):
            if any(j in resets[k] for k in later[i]):
                returns[i][j] = total([rate * onward[k] for k, rate in row.items()])
    return returns


def _law(problem: Problem, qbd: Qbd, route: str) -> Law:
    _prepared(problem, qbd)
    rates, block = rate_matrices.rate_matrix(problem, qbd, route), qbd.first_block
    states = [*block, *qbd.boundary]
    position, reachable = {state: i for i, state in enumerate(states)}, qbd.entered | qbd.boundary
    resets, start = _reset_rates(qbd, position), position[problem.rules().first]
    rows = [{position[t]: rate for t, rate in reachable.get(state, {}).items() if t in position} for state in states]

    def work(arithmetic: Arithmetic) -> dict[int, sp.Expr]:
        r, watched = arithmetic.matrix(rates), arithmetic.matrix(rows)
        geometric_sum = arithmetic.solver(combined((ONE, identity(len(r))), (-ONE, r)))
        masses = geometric_sum([ONE] * len(r))
        for i, row in enumerate(_returns(arithmetic, rates, qbd.blocks[0], resets, geometric_sum)):
            watched[i] |= {j: watched[i].get(j, ZERO) + rate for j, rate in row.items() if j != i}
        if (count := len(closed_classes(watched, [start]))) > 1:
            problem.note(f"the chain has {count} closed classes, so the long run depends on the start")
        law = long_run(arithmetic, watched, start, lambda i: masses[i] if i < len(r) else ONE)
        return {i: arithmetic.formula(chance) for i, chance in law.items()}

    law = calculate(entries(rates, rows, resets, qbd.blocks[0]), problem.parts, problem.digits, work)
    problem.step(
        f"Watched only up to the first repeating level, the chain has {len(states)} states, and an excursion above "
        "returns at the rates {}. State elimination solves it. Each higher level multiplies the vector by {}, so "
        "the normalisation takes the sum {}, and any mean is a derivative of it.",
        *(Written("R*A_2", "R A_2"), sp.Symbol("R"), Written("(I - R)^(-1)", "(I - R)^{-1}")),
    )
    return Law(
        {states[i]: p for i, p in law.items() if i >= len(block)},
        {i: p for i, p in law.items() if i < len(block)},
        rates,
    )


def _plan(route: str, problem: Problem, function: sp.Expr) -> Plan:
    function, qbd = of_counts.steady(function), _repeating(problem)
    variables, level = problem.rules().variables, qbd.level
    phases = {
        state: function.xreplace({v: sp.Integer(x) for v, x in zip(variables, state, strict=True) if v != level})
        for state in qbd.first_block
    }
    symbolic = any(s.is_integer for s in function.free_symbols)
    if symbolic:
        pieces = (p for f in set(phases.values()) for _, (p,) in of_counts.pieces_of(f, [level]))
        if qbd.base < 0 or not all(in_unit_disc(piece.base) for piece in pieces):
            raise NotApplicableError("at a symbolic count, the function must grow slowly and the levels start at 0")
    split = functools.cache(
        lambda f, at: of_counts.in_taylor(f.xreplace({level: at + qbd.width * level}), [level], bounded=False)
    )
    weights = [] if symbolic else [split(f, state[qbd.position]) for state, f in phases.items()]

    def solve() -> sp.Expr:
        law = problem.remembered(route, lambda: _law(problem, qbd, route))
        low = sp.Add(*map(sp.Mul, law.boundary.values(), of_counts.values_at(function, variables, law.boundary)))
        if symbolic:
            return low + _at_symbolic_count(qbd, law, list(phases.values()))
        wanted = sorted({key for terms in weights for key in terms}, key=str)
        with of_counts.doubting_divergence(of_counts.has_opposites(z for (z,), _ in wanted)):
            sums = [
                _sums(problem, law, z, order, [terms.get(((z,), (order,)), sp.S.Zero) for terms in weights])
                for (z,), (order,) in wanted
            ]
        return display.compact(problem, low + sp.Add(*sums))

    return solve


def _sums(problem: Problem, law: Law, z: sp.Expr, order: int, weights: list[sp.Expr]) -> sp.Expr:
    """Return the sum over the blocks k of binomial(k, order) z^(k - order) p R^k, times the column `weights`."""
    kept = sorted(
        reached(law.rates, law.first) & reached(transposed(law.rates), [i for i, w in enumerate(weights) if w != 0])
    )
    index = {state: i for i, state in enumerate(kept)}
    rates = [{index[j]: rate for j, rate in law.rates[i].items() if j in index} for i in kept]
    first = {index[i]: p for i, p in law.first.items() if i in index}

    def pivots(arithmetic: Arithmetic) -> list[sp.Expr]:
        matrix = combined((ONE, identity(len(kept))), (-arithmetic.of(modulus), arithmetic.matrix(rates)))
        return [problem.parts.program(arithmetic.formula(p)).whole() for p in Elimination(matrix).pivots.values()]

    if not in_unit_disc(z):  # the sum converges just where I - |z| R is an M-matrix
        modulus = z if is_nonnegative(z) else sp.Abs(z)
        try:
            problem.require_convergence(calculate([modulus, *entries(rates)], problem.parts, problem.digits, pivots))
        except ZeroDivisionError:
            problem.require_convergence([sp.S.Zero])

    def work(arithmetic: Arithmetic) -> sp.Expr:
        r, (vector,) = arithmetic.matrix(rates), arithmetic.matrix([first])
        for _ in range(order):
            vector = times(vector, r)
        values = [vector.get(i, ZERO) for i in range(len(kept))]
        if z != 0:
            solve = arithmetic.solver(transposed(combined((ONE, identity(len(kept))), (-arithmetic.of(z), r))))
            for _ in range(order + 1):
                values = solve(values)
        return arithmetic.weighted_sum(zip((weights[state] for state in kept), values, strict=True))

    return calculate([z, *entries(rates, [first])], problem.parts, problem.digits, work) if kept else sp.S.Zero


def _at_symbolic_count(qbd: Qbd, law: Law, functions: list[sp.Expr]) -> sp.Expr:
    inputs, z, count = entries(law.rates, [law.first]), sp.Dummy("z"), sp.Dummy(real=True)
    if any(entry.has(Ball) for entry in inputs):
        raise NotApplicableError("R is known only numerically, so a count needs a value")
    field = Field.of([z, *inputs], budgets.LINEAR_SYSTEM)
    r = [{j: field(rate) for j, rate in row.items()} for row in law.rates]
    factors = Elimination(transposed(combined((ONE, identity(len(r))), (-field(z**qbd.width), r))))
    vector, value = {i: field(p) for i, p in law.first.items()}, sp.S.Zero
    for block in range(len(r) + 1):  # a nilpotent part of R dies out after some blocks, which are summed apart
        pgfs: dict[sp.Expr, Scalar] = {}
        for state, f, pgf in zip(
            qbd.first_block, functions, factors.solve([vector.get(i, ZERO) for i in range(len(r))]), strict=True
        ):
            pgfs[f] = pgfs.get(f, ZERO) + pgf * field(z ** (state[qbd.position] - qbd.base))
        start = qbd.base + block * qbd.width
        try:
            tails = [
                against_law(pgf, z, f.xreplace({qbd.level: count}), count, start)
                for f, pgf in pgfs.items()
                if f != 0 and not is_zero(pgf)
            ]
            return written_out(value + sp.Add(*tails))
        except NotApplicableError:
            for i, chance in vector.items():
                at = sp.Integer(qbd.first_block[i][qbd.position] + block * qbd.width)
                value += to_sympy(chance) * functions[i].xreplace({qbd.level: at})
            vector = times(vector, r)
    raise NotApplicableError("the law has no closed form at a symbolic count: give that a value")


MATRIX_METHODS = tuple(
    Method(name, summary, on_relevant_part(functools.partial(_plan, name))) for name, summary in _SUMMARIES.items()
)

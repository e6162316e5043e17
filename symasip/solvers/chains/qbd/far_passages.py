"""A first passage that may lead through unboundedly many states, by the matrix G.

Hypotheses: the query is about one `time_to`, whose event fails at all high levels. The chain has one unbounded
variable, without resets, and from some level on the rates do not depend on it.

Equation: the transform G(s) of the time to come down a level is the least solution of
A_2 + (A_1 - s) G + A_0 G^2 = 0. An excursion above the first block then returns with the transform A_0 G(s), which
leaves a finite system of first-step equations.

Source: Neuts (1981), chapter 3, and Latouche and Ramaswami (1999).

>>> from symasip import Chain, derive
>>> rules = [{"rate": "1", "then": "N = N + 1"}, {"when": "N > 0", "rate": "3", "then": "N = N - 1"}]
>>> derive(Chain({"N": "0..oo"}, rules, start={"N": 1}), "E(time_to(N == 0))", method="matrix-analytic").expr
1/2
"""

import functools
import math

import sympy as sp

from symasip.algebra.matrices import cyclic_reduction
from symasip.algebra.matrices.arithmetics import Arithmetic, Matrix, calculate, combined, entries, transposed
from symasip.algebra.matrices.markov import reached
from symasip.algebra.matrices.matrix_roots import Formulas, Quadratic
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import ONE, ZERO, Scalar, total
from symasip.algebra.signs import is_nonnegative, signs_given
from symasip.dynamics.generator import generator_entries
from symasip.dynamics.qbd import BoundedError, Qbd, eventually, qbd_of
from symasip.dynamics.transitions import event_function
from symasip.language.prose import Written
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.chains import display, passage_functions, passages, stability, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.chains.qbd import rate_matrices
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_MOMENT_PHASES = 24  # the largest block for moments, whose equations have its square as their number
_MOST_LEVELS = 49  # to come down, for which the chance is recognised as a power


class _Watched:
    """The states before the passage ends, up to the first block of the stopped chain. That block comes first."""

    def __init__(self, qbd: Qbd, until: sp.Basic) -> None:
        variables = qbd.mover.variables
        for phase in qbd.steps:
            at = {v: sp.Integer(x) for v, x in zip(variables, qbd.state(0, phase), strict=True) if v != qbd.level}
            if eventually(until.xreplace(at), qbd.level)[0] is not sp.false:
                raise NotApplicableError("the event must fail at all high levels")
        if any(step.resets for step in qbd.all_steps):
            raise NotApplicableError("the level must have no resets")
        ends, reachable = event_function(until, variables), qbd.entered | qbd.boundary
        self.states = [*qbd.first_block, *(state for state in qbd.boundary if not ends(state))]
        if len(self.states) > limits.STATES:
            raise NotApplicableError(f"more than {limits.STATES:,} states lie below the levels that repeat")
        position = {state: i for i, state in enumerate(self.states)}
        self.start = position[qbd.mover.rules.first]
        rows = {state: reachable.get(state, {}) for state in position}
        self.rows: Formulas = [{} for _ in rows]  # minus the generator
        for (i, j), entry in generator_entries(rows, discrete=False).items():
            self.rows[i][j] = -entry
        self.finish: list[sp.Expr] = []
        links: list[dict[int, bool]] = []
        for state, row in rows.items():
            self.finish.append(sp.Add(*(rate for target, rate in row.items() if ends(target))))
            links.append({position[t]: True for t in (qbd.next_low(state) if row else ()) if t in position})
        # Those that can be reached, and from which the passage can still end.
        self.alive = sorted(reached(transposed(links), [i for i, rate in enumerate(self.finish) if rate != 0]))
        self.has_trap = any(state in reachable for state in set(self.states) - {self.states[i] for i in self.alive})


def _passages(problem: Problem, qbd: Qbd, s: sp.Expr) -> Formulas:
    """Return G(s), with each passage discounted at the rate `s`."""
    down, within, up = qbd.blocks
    if s != 0:
        problem.cite(rate_matrices.LEAST_SOLUTION)
        equation = Quadratic(down, [row | {i: row[i] - s} for i, row in enumerate(within)], up, unit=None)
        found = rate_matrices.explicit(problem, equation, False)
        return found[0] if found else cyclic_reduction.iterated(equation, problem.digits, False)
    signs = _drift_signs(problem, qbd)
    if 1 not in signs:
        stable = True
    elif signs == {1}:
        stable = False
    else:
        stable = None
    return rate_matrices.passage_matrix(problem, qbd, rate_matrices.ANALYTIC, stable)


def _drift_signs(problem: Problem, qbd: Qbd) -> set[int]:
    drifts = stability.mean_drifts(problem, qbd)
    known = ({-1} if validity.inequality(-d) in problem.stability else signs_given(d, problem.given) for d in drifts)
    return set().union(*known)


def _refuse_without_drift(problem: Problem, qbd: Qbd, watched: _Watched) -> None:
    for phases, drift in zip(qbd.closed_phases(), stability.mean_drifts(problem, qbd), strict=True):
        if drift == 0 and watched.has_trap:
            raise NotApplicableError("the level has no drift, in phases from which the passage need not end")
        if drift == 0:
            where = "" if len(phases) == len(qbd.steps) else " in some phases"
            raise UndefinedError(f"the level has no drift{where}, so the time to come down has an infinite mean")
        is_stable = validity.inequality(-drift) in problem.stability
        if not is_stable and {0, 1} <= signs_given(drift, problem.given):  # the cases would hide the pole
            problem.require(sp.Ne(drift, 0))


def _series(problem: Problem, qbd: Qbd, watched: _Watched, s: sp.Expr, order: int) -> list[sp.Expr]:
    """Return E[T^a exp(-s T); T < oo]/a! for a up to `order`."""
    _, within, up = qbd.blocks
    size = len(within)
    if order and size > _MOMENT_PHASES:
        raise NotApplicableError(f"moments are derived for blocks of up to {_MOMENT_PHASES} states")
    alive = watched.alive
    if watched.start not in alive:
        return [sp.S.Zero] * (order + 1)
    if order and s == 0:
        _refuse_without_drift(problem, qbd, watched)
    passage = _passages(problem, qbd, s)

    def work(arithmetic: Arithmetic) -> list[sp.Expr]:
        a0, a1, gs = arithmetic.matrix(up), arithmetic.matrix(within), [arithmetic.matrix(passage)]
        returns, shift = [arithmetic.product(a0, gs[0])], arithmetic.of(s)
        for k in range(1, order + 1):  # (s - A_1 - A_0 G) X - A_0 X G is known from the lower orders
            known = combined((ONE, gs[-1]), *((ONE, arithmetic.product(returns[m], gs[k - m])) for m in range(1, k)))
            gs.append(_sylvester(arithmetic, combined((-ONE, a1), (-ONE, returns[0])), shift, a0, gs[0], known))
            returns.append(arithmetic.product(a0, gs[k]))
        found = _watched_series(arithmetic, watched, shift, returns)
        return [arithmetic.formula(values[alive.index(watched.start)]) for values in found]

    inputs = [s, *watched.finish, *entries(within, up, passage, watched.rows)]
    return calculate(inputs, problem.parts, problem.digits, work)


def _watched_series(arithmetic: Arithmetic, watched: _Watched, s: Scalar, returns: list[Matrix]) -> list[list[Scalar]]:
    """Return the Taylor coefficients of the transform from each state that is alive, from those of A_0 G(s)."""
    alive, block = watched.alive, len(returns[0])
    rows, index = arithmetic.matrix(watched.rows), {state: k for k, state in enumerate(alive)}
    for i, row in enumerate(rows):
        row[i] += s
        if i < block:
            row |= {j: row.get(j, ZERO) - rate for j, rate in returns[0][i].items()}
    solve = arithmetic.solver([{index[j]: entry for j, entry in rows[i].items() if j in index} for i in alive])
    found = [solve([arithmetic.of(watched.finish[i]) for i in alive])]
    for k in range(1, len(returns)):
        gains = [[lower] for lower in found[-1]]
        for i, gain in zip(alive, gains, strict=True):
            if i < block:  # only from there do excursions start
                for m in range(1, k + 1):
                    gain += [rate * found[k - m][index[j]] for j, rate in returns[m][i].items() if j in index]
        found.append(solve(list(map(total, gains))))
    return found


def _sylvester(arithmetic: Arithmetic, left: Matrix, shift: Scalar, a0: Matrix, g: Matrix, known: Matrix) -> Matrix:
    """Solve (shift + left) X - a0 X g = known."""
    size, columns, rows = len(g), transposed(g), []
    for i in range(size):
        for j in range(size):
            row = {k * size + j: entry + (shift if k == i else ZERO) for k, entry in left[i].items()}
            for k, rate in a0[i].items():
                row |= {k * size + m: row.get(k * size + m, ZERO) - rate * chance for m, chance in columns[j].items()}
            rows.append(row)
    flat = arithmetic.solver(rows)([row.get(j, ZERO) for row in known for j in range(size)])
    return [dict(enumerate(flat[i * size : (i + 1) * size])) for i in range(size)]


def _if_never(problem: Problem, qbd: Qbd, watched: _Watched, function: sp.Expr) -> sp.Expr:
    """Return what a passage that never ends adds for each unit of its chance, or require that it does end."""
    if not watched.has_trap and 1 not in _drift_signs(problem, qbd):
        problem.cite(stability.NEUTS)
        return sp.S.Zero
    try:
        return passage_functions.if_never(problem, function, passage_functions.passings(function))
    except UndefinedError:  # the mean is finite only if the levels come down
        drifts = stability.mean_drifts(problem, qbd)
        if watched.has_trap or any(-1 not in signs_given(drift, problem.given) for drift in drifts):
            raise
    stability.of_qbd(problem, qbd, in_the_mean=True)
    return sp.S.Zero


def _by_cases(problem: Problem, value: sp.Expr) -> sp.Expr:
    """Take apart a formula in Min(1, x), the chance to come down a level, by whether that is sure."""
    program = problem.parts.program(value)
    if len(program.parts) > display.MOST_PARTS or len(kinks := program.whole().atoms(sp.Min)) != 1:
        return display.compact(problem, value)
    (kink,) = kinks
    if len(kink.args) != 2 or kink.args[0] != 1:
        return value
    sure, unsure = (tidy(program.whole().xreplace({kink: case})) for case in kink.args)
    if sure == 1:
        for power in range(1, _MOST_LEVELS + 1):
            if tidy(unsure - kink.args[1] ** power) == 0:
                return kink**power
    return sp.Piecewise((unsure, validity.inequality(1 - kink.args[1])), (sure, True))


def _is_natural(argument: sp.Expr, discrete: bool) -> bool:
    """Tell whether a transform's `argument` discounts: it is a z in (0, 1], or in continuous time an s >= 0."""
    if discrete:
        return in_unit_disc(argument) and is_nonnegative(argument) and argument != 0
    return is_nonnegative(argument)


@on_relevant_part
def _plan_levels(problem: Problem, function: sp.Expr) -> Plan:
    variable, *others = passage_functions.passings(function)
    if others or variable.counted is not None:
        raise NotApplicableError("it gives time_to, and no visits")
    if variable.until.free_symbols:
        raise NotApplicableError(f"the event depends on {min(map(str, variable.until.free_symbols))}: give it a value")
    try:
        qbd = qbd_of(problem.rules().stopped(variable.until))
    except BoundedError:  # no excursion comes before the event, and the finite system is all that is left
        qbd_of(problem.rules()).require_constant_rates()
        return passages.plan_finite(problem, function)
    qbd.require_constant_rates()
    watched, discrete = _Watched(qbd, variable.until), problem.rules().discrete
    weights = passage_functions.in_terms(problem, passage_functions.finite_part(function), [variable])
    if not all(_is_natural(point[0], discrete) for point, _ in weights):
        raise NotApplicableError("it gives transforms within their natural range, and moments")
    series = functools.cache(functools.partial(_series, problem, qbd, watched))

    def coefficient(point: of_counts.Point, orders: of_counts.Orders) -> sp.Expr:
        z, order = point[0], orders[0]
        if not discrete:
            return series(z, order)[order]
        terms = series(1 / z - 1, order)  # a step is worth z = 1/(1 + s)
        ways = ((-1) ** (order - a) * math.comb(order - 1, a - 1) / z ** (order + a) for a in range(1, order + 1))
        return sp.Add(*map(sp.Mul, ways, terms[1:])) if order else terms[0]

    def solve() -> sp.Expr:
        validity.require_valid(problem, qbd.mover)
        rate_matrices.show_blocks(problem, qbd)
        problem.step(
            "An excursion above the first block returns with the transform {}, where {} solves the equation of G with "
            "each stay discounted. That leaves a finite system for the transform of the passage time.",
            *(Written("A_0*G(s)", "A_0 G(s)"), Written("G(s)", "G(s)")),
        )
        if discrete:
            for point, _ in weights:
                problem.require(sp.Gt(point[0], 0))
        never = _if_never(problem, qbd, watched, function)
        mean = of_counts.summed(weights, coefficient)
        if never != 0:
            mean += never * (1 - series(sp.S.Zero, 0)[0])
        return _by_cases(problem, mean)

    return solve


FAR_PASSAGES = Method(
    "matrix-analytic", "the levels repeat, and the matrix G carries a passage across them", _plan_levels
)

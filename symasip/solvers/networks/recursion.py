"""What the moment equations and the substitution recursion share: a closed triangular system, solved."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import sympy as sp

from symasip.algebra.matrices.linear import CONSTANT, Triangular
from symasip.algebra.rational.forms import size, tidy, to_sympy
from symasip.algebra.rational.fractions import ZERO, Field, TooLargeError
from symasip.algebra.rational.poles import inverse_laplace
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.dynamics.networks import kronecker
from symasip.dynamics.networks.closure import Closure, Factor, closure, is_a_sum
from symasip.dynamics.thresholds import Piece, separated, taylor_terms, written_out
from symasip.language import queries
from symasip.language.prose import Written, equal
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.integrands.contents import Epoch, in_blocks
from symasip.solvers.networks.phases import Phased
from symasip.solvers.problem import Problem, in_unit_disc

Combination = list[tuple[sp.Expr, list[Factor]]]
_SHOWN = 10  # equations; of a longer system a derivation shows the first three
_SHOWN_TERMS, _SHOWN_SIZE = 60, 30  # limits on the work for, and on the size of, a solved unknown that a step shows
_SHOWN_CLOCKS, _SHOWN_PHASES = 4, 6  # up to so many clocks, of so many phases each, a step shows their matrices
_REMEMBERED = 1_000  # from so many unknowns on, it is not recorded that their equations have been shown
MOST_TERMS = 30_000  # of a rational function that is split into partial fractions


def combination(problem: Problem, function: sp.Expr) -> tuple[Epoch, Combination]:
    """Write `function` as a linear combination of Taylor coefficients of the joint PGF."""
    epoch, groups = in_blocks(problem, function)
    problem.network(phases=not epoch.in_steps)
    weights: dict[tuple[Factor, ...], sp.Expr] = {}
    for group in groups:
        for constant, pieces in separated(group.function, list(group.masks)):
            choices = [_coefficients(mask, pieces[symbol]) for symbol, mask in group.masks.items()]
            for choice in itertools.product(*choices):
                factors = tuple(factor for _, factor in choice if factor[1:] != (1, 0))
                weights[factors] = weights.get(factors, 0) + constant * math.prod(weight for weight, _ in choice)
    return epoch, [(written_out(weight), list(factors)) for factors, weight in weights.items() if weight != 0]


def _coefficients(mask: int, piece: Piece) -> list[tuple[sp.Expr, Factor]]:
    if piece.last is not None or (piece.at is not None and not piece.at.is_Integer):
        raise NotApplicableError("a content is compared with a symbol, so its whole law is needed")
    return [(weight, (mask, z, order)) for weight, z, order in taylor_terms(piece)]


def solve(problem: Problem, function: sp.Expr, epoch: Epoch, terms: Combination, reason: str) -> sp.Expr:
    """Return the mean of `function`, which is the combination `terms`. `reason` introduces the equations."""
    network = problem.network(phases=True)
    closed = closure(network, [factors for _, factors in terms])
    weights: dict[int, sp.Expr] = {}
    for root, (weight, _) in zip(closed.roots, terms, strict=True):
        if root is not None:
            weights[root] = weights.get(root, 0) + weight
    asked = queries.expectation(function)
    if 0 < len(terms) <= _SHOWN:
        written = sp.Add(*(weight * epoch.mean(factors, network.size) for weight, factors in terms))
        if written != asked:
            problem.step(
                "Write the query through the generating function and its coefficients:",
                equations=[equal(asked, written)],
            )
    new = show_equations(problem, closed, epoch, reason)
    if epoch.time is not queries.STEADY:
        return _transient(problem, closed, weights, epoch)
    require_convergence(problem, terms, closed)
    if new and not network.clocks:
        _show_solution(problem, closed, epoch)
    return system_of(problem, closed).formula(weights, problem.parts, "m" if len(closed.arguments) == 1 else "g")


def system_of(problem: Problem, closed: Closure, s: sp.Symbol | None = None) -> Triangular | Phased:
    """Return the equations in steady state, or with `s` for s times their Laplace transforms in time."""
    if (network := problem.network(phases=True)).clocks:
        return Phased(network, closed, s)
    return closed.system if s is None else in_time(closed, s)


def require_convergence(problem: Problem, terms: Combination, closed: Closure) -> None:
    """Outside the unit disc, the means are finite just where the pivots are positive at |z|."""
    if all(map(in_unit_disc, closed.arguments)):
        return
    growing = [(weight, factors) for weight, factors in terms if not all(in_unit_disc(z) for _, z, _ in factors)]
    signs = set().union(*(possible_signs(weight) for weight, _ in growing))
    alternates = not all(is_nonnegative(z) for _, factors in growing for _, z, _ in factors)
    with divergence_unproved(len(growing) > 1 and ({-1, 1} <= signs or alternates)):
        _require_positive_pivots(problem, terms, closed)


@contextmanager
def divergence_unproved(may_cancel: bool) -> Iterator[None]:
    """Where infinite terms `may_cancel`, one that diverges proves nothing, and the next method is tried."""
    try:
        yield
    except UndefinedError:
        if not may_cancel:
            raise
        raise NotApplicableError("a term of the mean diverges, and it is not known whether others cancel it") from None


def _require_positive_pivots(problem: Problem, terms: Combination, closed: Closure) -> None:
    if not all(map(is_nonnegative, closed.arguments)):
        closed = closure(
            problem.network(phases=True), [[(m, sp.Abs(z), a) for m, z, a in factors] for _, factors in terms]
        )
    if isinstance(system := system_of(problem, closed), Triangular):
        problem.require_convergence(system.table[pivot] for pivot in system.pivots)
        return
    try:
        system.combination(Field.of(system.table), {}, pivots=True)
    except ZeroDivisionError:
        system.pivots.append(ZERO)
    problem.require_convergence(map(to_sympy, system.pivots))


def show_equations(problem: Problem, closed: Closure, epoch: Epoch, reason: str) -> bool:
    """Record the equations as a step. Return False if earlier steps have given them all."""
    if problem.network(phases=True).clocks:
        _show_phases(problem, closed, reason)
        return True
    system = closed.system
    unknowns = [i for i in reversed(range(len(system.pivots))) if not is_a_sum(closed.functions[i])]
    count = len(unknowns)
    if all(root is None or root < 0 or (epoch, *closed.factors(root)) in problem.solved for root in closed.roots):
        return False
    if count < _REMEMBERED:
        problem.solved.update((epoch, *closed.factors(i)) for i in range(len(system.pivots)))
    shown = unknowns if count <= _SHOWN else unknowns[:3]
    equations = [_equation(problem, closed, epoch, unknown) for unknown in shown]
    balance = (
        "In steady state the gains and losses balance." if epoch.time is queries.STEADY else "The system starts empty."
    )
    if count == 1:
        extent = "One equation is enough:"
    elif count <= _SHOWN:
        extent = f"The equations close on {count} unknowns:"
    else:
        extent = f"The equations close on {count:,} unknowns, and begin:"
    problem.step(f"{reason} {balance} {extent}", equations=equations)
    return True


def _equation(problem: Problem, closed: Closure, epoch: Epoch, unknown: int) -> sp.Eq:
    """Return a row of the system that is solved, as an equation between means at `epoch`."""
    system, sites = closed.system, problem.network().size
    mean = epoch.mean(closed.factors(unknown), sites)
    loss = system.table[system.pivots[unknown]] * mean
    gain = sp.Add(*(system.table[c] * epoch.mean(closed.factors(j), sites) for c, j in system.terms[unknown]))
    if epoch.time is queries.STEADY:
        return equal(loss, gain)
    clock = epoch.time
    if not clock.is_Symbol:
        clock = sp.Symbol("s" if epoch.in_steps else "t")
    now = {v: queries.RandomVariable(v.name, v.args[1], clock) for v in (loss + gain).atoms(queries.RandomVariable)}
    mean, change = mean.xreplace(now), (gain - loss).xreplace(now)
    if epoch.in_steps:
        later = Epoch(clock + 1, in_steps=True).mean(closed.factors(unknown), sites)
        return equal(event_rate(problem) * (later - mean), change)
    return equal(queries.Derivative(mean, clock, sp.S.One, clock), change)


def _show_phases(problem: Problem, closed: Closure, reason: str) -> None:
    network = problem.network(phases=True)
    system = Phased(network, closed)
    used = replace(network, clocks={m: c for m, c in network.clocks.items() if any(m in t for t in system.tracked)})
    small = len(used.clocks) <= _SHOWN_CLOCKS and all(clock.size <= _SHOWN_PHASES for clock in used.clocks.values())
    problem.step(
        "The phases depend on the contents, so each mean is split by phase into a row vector. Clock {} moves quietly "
        "by the matrix {} and fires by {}; on all phases together these become the Kronecker sum {} and the products {}"
        + (":" if small and used.clocks else "."),
        *sp.symbols("i C_i D_i T F_i"),
        equations=kronecker.definitions(used) if small and used.clocks else (),
    )
    balance = Written(
        "v(f)*T + sum(v(f after event i)*F_i over i)", r"v(f) \, T + \sum_i v(f \text{ after event } i) \, F_i"
    )
    count = len(closed.functions)
    extent = f"These equations close on {count:,} vectors, which are solved one at a time. Each"
    problem.step(
        f"{reason} The vector {{}} of a function {{}} changes at the rate {{}}, where an exponential clock acts by "
        f"its rate. {extent if count > 1 else 'One vector is enough. It'} "
        f"holds only the clocks that have a bearing on it: at most {system.most:,} phases.",
        *(sp.Function("v")(sp.Symbol("f")), sp.Symbol("f"), balance),
    )


def _show_solution(problem: Problem, closed: Closure, epoch: Epoch) -> None:
    system = closed.system
    if len(system.pivots) < 2:
        return
    solved: Sequence[sp.Basic] = ()
    if len(system.pivots) <= 2 * _SHOWN:
        with suppress(TooLargeError):
            values = [to_sympy(value) for value in system.solution(Field.of(system.table, _SHOWN_TERMS))]
            sites = problem.network().size
            shown = (i for i, function in enumerate(closed.functions) if not (i in closed.roots or is_a_sum(function)))
            solved = [
                equal(epoch.mean(closed.factors(i), sites), values[i]) for i in shown if size(values[i]) <= _SHOWN_SIZE
            ]
    sentence = "No unknown refers back to itself through the others, so they are solved one at a time"
    problem.step(sentence + (":" if solved else "."), equations=solved)


def event_rate(problem: Problem) -> sp.Expr:
    return sp.Add(*(transfer.rate for transfer in problem.network().transfers))


def in_time(closed: Closure, s: sp.Symbol) -> Triangular:
    """Return the equations for s times the Laplace transforms of the means, from the empty system."""
    system = closed.system
    shifted = {pivot: len(system.table) + 1 + i for i, pivot in enumerate(dict.fromkeys(system.pivots))}
    pivots = [p if is_a_sum(f) else shifted[p] for p, f in zip(system.pivots, closed.functions, strict=True)]
    rows = [list(terms) for terms in system.terms]
    for terms, function in zip(rows, closed.functions, strict=True):
        if not any(order for _, _, order in function):  # it is 1 in the empty system, and any other is 0
            terms.append((len(system.table), CONSTANT))
    return Triangular([*system.table, s, *(system.table[pivot] + s for pivot in shifted)], pivots, rows)


def _transient(problem: Problem, closed: Closure, weights: dict[int, sp.Expr], epoch: Epoch) -> sp.Expr:
    time, s = epoch.time, sp.Dummy("s")
    if not is_nonnegative(time):
        problem.require(sp.Ge(time, 0))
    if epoch.in_steps and not time.is_integer:
        raise NotApplicableError("the number of events must be a whole number")
    system = system_of(problem, closed, s)
    field = Field.of([*system.table, *weights.values()], MOST_TERMS)
    modes = inverse_laplace(system.combination(field, weights) / field(s), s)
    if not epoch.in_steps:
        problem.step(
            "The Laplace transform of the solution is a rational function. "
            "Partial fractions invert it; equal rates give a repeated pole, and with it a power of the time."
        )
        return sp.Add(*(m.summed(m.coefficient * time**m.power * sp.exp(-m.rate * time)) for m in modes))
    rate = event_rate(problem)
    problem.step("The system is triangular, so its solution is a sum of powers of its diagonal entries.")
    value = sp.S.Zero
    for mode in modes:
        ratio = tidy((rate - mode.rate) / rate)
        growth = sp.KroneckerDelta(time, mode.power) * sp.factorial(mode.power)
        if ratio != 0:
            growth = sp.Mul(*(time - i for i in range(mode.power))) * ratio ** (time - mode.power)
        value += mode.coefficient * growth / rate**mode.power
    return value

"""State elimination on the chain whose lifetime a duration is: its transform, moments and tail.

Hypotheses: the function is of one duration of a network, and is an exponential polynomial between its thresholds. The
clocks are exponential; for the traversal time of a line with one entry they may have phases.

Equation: the transform phi_i of the time left in state i satisfies (q_i + s) phi_i = sum of q_ij phi_j over j, plus
the rate of finishing from i. The module `durations` builds these rates from the rules. Eliminating the states solves
the equations, and partial fractions give the density.

Source: Neuts (1981), for the lifetime of a finite chain, and Reuveni, Eliazar and Yechiali (2012) for the durations.

>>> from symasip import Asip, derive
>>> derive(Asip(1, [2, 3]), "P(T > t)", method="elimination").expr
3*exp(-2*t) - 2*exp(-3*t)
"""

import functools
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms, integral_beyond
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.rational.forms import size, tidy, to_sympy
from symasip.algebra.rational.fractions import ZERO, Field, Scalar, total
from symasip.algebra.rational.poles import Mode, inverse_laplace
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.dynamics.thresholds import linear_form, on_side, with_indicators, written_out
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.networks.durations import Lifetime, lifetime_of
from symasip.solvers.problem import Plan, Problem

_SHOWN = 6  # equations; of a longer system a derivation shows the first three
_SHOWN_SIZE = 100  # from this size on, no step shows the transform
_MOST_TERMS = 30_000  # of a rational function during the elimination


@dataclass(frozen=True)
class Stretch:
    """The function coefficient * t^power * exp(-rate * t), for t beyond `start`."""

    coefficient: sp.Expr
    power: int
    rate: sp.Expr
    start: sp.Expr


def the_duration(problem: Problem, function: sp.Expr) -> RandomVariable:
    variables = sorted(function.atoms(RandomVariable), key=plain)
    if all(problem.model.observables[variable.name].counts for variable in variables):
        raise NotApplicableError("the query is not about a duration")
    if len(variables) > 1:
        raise NotApplicableError(f"the joint law of {plain(variables[0])} and {plain(variables[1])} is not defined")
    return variables[0]


def stretches(function: sp.Expr, duration: RandomVariable) -> list[Stretch]:
    """Write `function` as a sum of stretches, apart from its values at single points."""
    t = sp.Dummy("t", real=True)
    function = with_indicators(function.xreplace({duration: t}), [t])
    flips: dict[Indicator, tuple[sp.Expr, sp.Expr]] = {}
    for indicator in function.atoms(Indicator):
        if indicator.has(t):
            slopes, constant = linear_form(indicator, [t])
            flip = -constant / slopes[t]
            flips[indicator] = slopes[t], sp.S.Zero if is_nonnegative(-flip) else flip

    def compare(first: sp.Expr, second: sp.Expr) -> int:
        if {-1, 1} <= (signs := possible_signs(first - second)):
            raise NotApplicableError(f"it is not known which of {plain(first)} and {plain(second)} is larger")
        return min(signs) + max(signs)

    starts = sorted({sp.S.Zero, *(flip for _, flip in flips.values())}, key=functools.cmp_to_key(compare))
    result, previous = [], sp.S.Zero
    for position, start in enumerate(starts):
        sides = {
            i: on_side(i, slope if flip in starts[: position + 1] else -slope) for i, (slope, flip) in flips.items()
        }
        current = function.xreplace(sides)
        for ((power, base),), coefficient in exponential_terms(current - previous, [t]).items():
            if base == 0:
                raise NotApplicableError("write 0^T as Indicator(T == 0)")
            if not is_nonnegative(base):
                raise NotApplicableError("a number that may be negative is raised to the power of a duration")
            result.append(Stretch(written_out(coefficient), power, decay_rate(base), start))
        previous = current
    return result


def plan(problem: Problem, function: sp.Expr) -> Plan:
    duration = the_duration(problem, function)
    pieces = stretches(function, duration)
    build = lifetime_of(problem, duration.name)

    def solve() -> sp.Expr:
        chain = build()
        if len(chain.leave) > limits.STATES:
            raise LimitError(
                f"the chain of {duration.name} has {len(chain.leave):,} states, and the limit is {limits.STATES:,}. "
                "Take fewer sites, or equal gates."
            )
        at_zero = chain.atom * written_out(function.xreplace({duration: sp.S.Zero})) if chain.atom != 0 else 0
        return at_zero + mean_of(problem, chain, duration, pieces)

    return solve


def mean_of(problem: Problem, chain: Lifetime, duration: RandomVariable, pieces: list[Stretch]) -> sp.Expr:
    """Return the integral of a sum of stretches against the density of a lifetime."""
    law = _Law(problem, chain, duration)
    return sp.Add(*(piece.coefficient * law.mean(piece, pieces) for piece in pieces))


class _Law:
    def __init__(self, problem: Problem, chain: Lifetime, duration: RandomVariable) -> None:
        self.problem, self.chain, self.duration = problem, chain, duration
        self.position = {state: i for i, state in enumerate(chain.leave)}
        self.s = sp.Symbol(problem.fresh("s", "u", "theta"))
        self._explain()

    def _explain(self) -> None:
        chain, s = self.chain, self.s
        share = {state: sp.Function("phi_" + "_".join(map(str, sp.flatten([state]))))(s) for state in chain.leave}
        equations = []
        for state, leave in list(chain.leave.items())[: _SHOWN if len(share) <= _SHOWN else 3]:
            onward = sp.Add(*(rate * share[target] for target, rate in chain.moves[state].items()))
            equations.append(equal((leave + s) * share[state], onward + tidy(chain.finish.get(state, sp.S.Zero))))
        if len(chain.start) <= _SHOWN:
            whole = sp.Add(chain.atom, *(tidy(weight) * share[state] for state, weight in chain.start.items()))
            equations.append(equal(queries.expectation(sp.exp(-s * self.duration)), whole))
        extent = "they are:" if len(share) <= _SHOWN else f"there are {len(share):,}, and they begin:"
        self.problem.step(
            f"{chain.story} The first transition gives an equation for the transform from each state; {extent}",
            equations=equations,
        )

    def _transform(self, rate: sp.Expr, power: int, check: bool = False) -> Scalar:
        """Return the integral of t^power * exp(-rate * t) against the density, over power!."""
        chain, position = self.chain, self.position
        rates = [r for moves in chain.moves.values() for r in moves.values()]
        field = Field.of(
            [rate, *chain.start.values(), *chain.leave.values(), *chain.finish.values(), *rates], _MOST_TERMS
        )
        rows = []
        for state, leave in chain.leave.items():
            row = {position[target]: -field(r) for target, r in chain.moves[state].items()}
            rows.append(row | {position[state]: row.get(position[state], ZERO) + field(leave) + field(rate)})
        try:
            factors = Elimination(rows)
        except ZeroDivisionError:
            self.problem.require_convergence([sp.S.Zero])
            raise
        if check:  # an M-matrix is invertible, with a non-negative inverse, just when its pivots are positive
            self.problem.require_convergence(map(to_sympy, factors.pivots.values()))
        values = [field(chain.finish.get(state, sp.S.Zero)) for state in chain.leave]
        for _ in range(power + 1):
            values = factors.solve(values)
        return total([field(weight) * values[position[state]] for state, weight in chain.start.items()])

    @functools.cached_property
    def _density(self) -> list[Mode]:
        s = sp.Dummy("s")
        transform = self._transform(s, 0)
        if size(shown := to_sympy(transform).xreplace({s: self.s}) + self.chain.atom) < _SHOWN_SIZE:
            query = queries.expectation(sp.exp(-self.s * self.duration))
            self.problem.step("Eliminating the states one by one gives", equations=[equal(query, shown)])
        self.problem.step("Partial fractions turn this transform into the density, which is then integrated.")
        return inverse_laplace(transform, s)

    def mean(self, piece: Stretch, pieces: list[Stretch]) -> sp.Expr:
        """Return the integral of a stretch with coefficient 1 against the density."""
        same = (other.coefficient for other in pieces if (other.power, other.rate) == (piece.power, piece.rate))
        grows = not is_nonnegative(piece.rate)
        bounded = tidy(sp.Add(*same)) == 0  # a later stretch takes this one away again
        if piece.start == 0 and not (grows and bounded):
            self.problem.step(
                "Eliminating the states one by one solves these equations"
                + (", and their derivatives give the moments." if piece.power else ".")
            )
            return sp.factorial(piece.power) * to_sympy(self._transform(piece.rate, piece.power, check=grows))
        if grows and not bounded:
            self._transform(piece.rate, 0, check=True)
        terms = []
        for mode in self._density:
            power, rate = mode.power + piece.power, tidy(mode.rate + piece.rate)
            beyond = (
                integral_beyond(power, rate, piece.start) if rate != 0 else -(piece.start ** (power + 1)) / (power + 1)
            )
            terms.append(mode.summed(mode.coefficient * beyond))
        return sp.Add(*terms)


DURATIONS = Method("elimination", "the duration is the lifetime of a finite chain", plan)

"""The window argument, for gates with any distributions.

Hypotheses: particles arrive at the first site alone, in a Poisson stream or at intervals of phase type. The function is
of a load L_k or of T in steady state, or with Poisson arrivals it is B itself. T allows any arrivals.

Equation: traced back in time, the first k sites hold the arrivals during a window W that adds the k gates' stationary
ages. The arrivals are independent of it, so at the Poisson rate lambda, E(z^L_k) = E(exp(-lambda (1 - z) W)). The
window of all sites has the law of T. The mean busy period solves 1 + lambda E(B) = 1/P(L = 0).

Source: Cox (1962) for the stationary age; Reuveni, Eliazar and Yechiali (2011) for the case of exponential gates.

>>> from symasip import Asip, derive
>>> derive(Asip(1, ["Erlang(2, 2)", 1]), "P(L == 0)", method="window").expr
5/18
"""

import functools
from collections import defaultdict
from contextlib import suppress

import sympy as sp

from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.rational.fractions import ZERO, Field, total
from symasip.algebra.rational.poles import Mode, falling_weights, inverse_laplace
from symasip.algebra.signs import is_nonnegative
from symasip.algebra.taylor import linear_parts
from symasip.dynamics.networks.structure import clock_of
from symasip.dynamics.thresholds import separated, written_out
from symasip.families.asip.ages import STATIONARY_AGE, Window, require_moment
from symasip.families.asip.model import Asip
from symasip.language import queries
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.models.distributions import no_phases
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.contents import by_first_site, by_variable
from symasip.solvers.method import Method
from symasip.solvers.networks.elimination import stretches
from symasip.solvers.problem import Plan, Problem, in_unit_disc
from symasip.solvers.theorems import LITTLES_LAW, PASTA

Term = tuple[sp.Expr, sp.Expr, int]  # weight * binomial(N, a) * z^(N - a), as (weight, z, a)
_POLYNOMIAL_TERMS = 30_000  # the most in the transform of the arrivals in a window
_SHOWN_LAWS = 4  # the most different gates whose product a step writes out


def cycle_equation(busy: sp.Expr, empty: sp.Expr, rate: sp.Expr) -> sp.Eq:
    """Return the mean length of a cycle over that of its idle time, 1/rate, where `busy` is the mean busy period."""
    return equal(1 + rate * busy, 1 / empty)


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Asip)
    if not model.has_one_entry:
        raise NotApplicableError("particles must arrive at the first site of a line alone")
    if function.has(RandomVariable("I")) and model.sites.is_Integer:
        function = by_first_site(function, int(model.sites))
    constant, groups = by_variable(function)
    argument = _Argument(problem, model, function)
    plans = [argument.plan(variable, part) for variable, part in groups.items()]
    return lambda: sp.Add(constant, *(solve() for solve in plans))


class _Argument:
    def __init__(self, problem: Problem, model: Asip, function: sp.Expr) -> None:
        self.problem, self.model = problem, model
        self.index = sp.Symbol(problem.fresh("i", "l", "ii", beside=[function]), integer=True, positive=True)
        self.z, self.s = sp.Symbol(problem.fresh("z")), sp.Symbol(problem.fresh("s"))

    def plan(self, variable: RandomVariable, function: sp.Expr) -> Plan:
        model = self.model
        sites = model.sites if variable.index is None else variable.index
        if variable.time is not queries.STEADY:
            raise NotApplicableError("the window argument holds in steady state")
        if sites.free_symbols and isinstance(model.gates, tuple):
            raise NotApplicableError("a symbolic site needs one formula for all gates")
        window = Window(self.problem, model, sites, self.index)
        if variable.name == "L" or (variable.name in "XY" and sites == 1):
            terms = self._terms(function, variable, window)
            return lambda: self._count(terms, window)
        if variable.name == "T":
            pieces = stretches(function, variable)
            if all(piece.start == 0 and is_nonnegative(piece.rate) for piece in pieces):
                return lambda: self._mean_of([Mode(p.coefficient, p.power, p.rate) for p in pieces], window, variable)
        if function == RandomVariable("B") and model.has_poisson_arrivals:
            return lambda: self._busy_period(window)
        raise NotApplicableError(
            "it gives only the law of L_k, the transform of T and, with Poisson arrivals, the mean of B"
        )

    def _terms(self, function: sp.Expr, variable: RandomVariable, window: Window) -> list[Term]:
        count, terms = sp.Dummy(real=True), list[Term]()
        for constant, pieces in separated(function.xreplace({variable: count}), [count]):
            piece = pieces[count]
            if piece.last is not None or (piece.at is not None and not piece.at.is_Integer):
                raise NotApplicableError("a content is compared with a symbol")
            if not in_unit_disc(piece.base):
                raise NotApplicableError("the transform is asked for outside the range where it always converges")
            if piece.at is not None:
                terms.append((constant, sp.S.Zero, int(piece.at)))
            else:
                terms += [
                    (constant * c * piece.base**a, piece.base, a)
                    for a, c in enumerate(falling_weights(piece.power))
                    if c
                ]
        order = max((a for _, z, a in terms if z in (1, -1)), default=0)
        for law in window.laws:  # whatever the arrivals, a moment of the load needs that of the window
            if law.finite_moment(order + 1) is sp.false:
                require_moment(self.problem, law, order)
        if not self.model.has_poisson_arrivals and (arrivals := self.model.arrival_clock()).phases() is None:
            raise no_phases(arrivals)
        return terms

    def _count(self, terms: list[Term], window: Window) -> sp.Expr:
        load, width = RandomVariable("L", window.sites), sp.Symbol("W")
        story = (
            "Go back to the last opening of gate {}, from there to the last opening of the gate before it, and so on "
            "to the first. Each step takes a stationary age of its gate, independently, and {} counts the arrivals in "
            "the whole window {}. "
        )
        if self.model.has_poisson_arrivals:
            rate = self.model.arrival(1)
            pgf = equal(queries.expectation(self.z**load), queries.expectation(sp.exp(-rate * (1 - self.z) * width)))
            self.problem.step(story + "They are Poisson, so", window.sites, load, width, equations=[pgf])
            modes = [Mode(weight * rate**a / sp.factorial(a), a, rate * (1 - z)) for weight, z, a in terms]
        else:
            self.problem.step(
                story + "In a window of given length, their PGF is a matrix exponential in the phases of the arrivals: "
                "a sum of exponentials in the length, each of which is then averaged over the window.",
                *(window.sites, load, width),
            )
            modes = [m for weight, z, a in terms for m in self._in_given_window(weight, z, a)]
        return self._mean_of(modes, window, width)

    def _in_given_window(self, weight: sp.Expr, z: sp.Expr, order: int) -> list[Mode]:
        """Return E[binomial(N, order) * z^(N - order)] for the arrivals N in a time t, as a function of t."""
        clock, s = clock_of(self.model.arrival_clock()), sp.Dummy("s")
        rates = [rate for _, _, rate in (*clock.quiet, *clock.firing)]
        field = Field.of([s, z, *clock.stationary, *rates], _POLYNOMIAL_TERMS)
        rows = [{i: field(s)} for i in range(clock.size)]  # s - quiet - z * firing
        for i, j, rate in clock.quiet:
            rows[i][j] = rows[i].get(j, ZERO) - field(rate)
        if z != 0:
            for i, j, rate in clock.firing:
                rows[i][j] = rows[i].get(j, ZERO) - field(z) * field(rate)
        factors = Elimination(rows)
        values = factors.solve([field(sp.S.One)] * clock.size)
        for _ in range(order):
            fired = ([field(rate) * values[j] for i, j, rate in clock.firing if i == row] for row in range(clock.size))
            values = factors.solve(list(map(total, fired)))
        transform = total([field(share) * value for share, value in zip(clock.stationary, values, strict=True)])
        return [Mode(weight * m.coefficient, m.power, m.rate, m.roots) for m in inverse_laplace(transform, s)]

    def _mean_of(self, modes: list[Mode], window: Window, name: sp.Expr) -> sp.Expr:
        """Return the mean over the window of a sum of modes."""
        self._explain(window, name)
        highest: dict[sp.Expr, int] = defaultdict(int)
        for mode in modes:
            highest[mode.rate] = max(highest[mode.rate], mode.power)
        series = functools.cache(lambda rate: window.series(rate, highest[rate]))
        terms = (m.summed(written_out(m.coefficient) * sp.factorial(m.power) * series(m.rate)[m.power]) for m in modes)
        return sp.Add(*terms)

    def _explain(self, window: Window, name: sp.Expr) -> None:
        s, interval = self.s, sp.Symbol("U")
        age = (1 - queries.expectation(sp.exp(-s * interval))) / (s * queries.expectation(interval))
        shown = []
        if len(window.laws) <= _SHOWN_LAWS:
            with suppress(NotApplicableError):  # a fit whose form is open still has its first moments
                shown.append(equal(queries.expectation(sp.exp(-s * name)), window.series(s, 0)[0]))
        opening = ""
        if isinstance(name, RandomVariable):
            opening = "A particle waits a stationary residual time at each gate, independently. "
        self.problem.step(
            opening + "If a gate opens at intervals {}, its stationary age and residual time have the transform {}. "
            "The transform of {} is the product of these, and its Taylor coefficients give the rest"
            + (":" if shown else "."),
            *(interval, age, name),
            equations=shown,
        )

    def _busy_period(self, window: Window) -> sp.Expr:
        rate, empty = self.model.arrival(1), queries.Probability(sp.Eq(RandomVariable("L"), 0), sp.true)
        value = self._count([(sp.S.One, sp.S.Zero, 0)], window)
        busy = queries.expectation(RandomVariable("B"))
        equation = cycle_equation(busy, empty, rate)
        self.problem.cite(PASTA)
        self.problem.cite(LITTLES_LAW)
        self.problem.step(
            "Busy periods start at the rate {}, and alternate with exponential idle times. So the mean length of a "
            "cycle, in units of the mean idle time, is",
            rate * empty,
            equations=[equation],
        )
        gain, loss = linear_parts(equation, busy)
        return gain.xreplace({empty: value}) / loss.xreplace({empty: value})


WINDOW = Method(
    "window",
    "the load counts the arrivals in a window made of the gates' stationary ages",
    plan,
    assumes=(STATIONARY_AGE,),
)

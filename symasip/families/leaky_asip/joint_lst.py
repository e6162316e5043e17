"""What the two leaky ASIPs share: the epochs, the atoms, and Taylor series of the transform."""

import functools
import math
from abc import ABC, abstractmethod

import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.algebra.taylor import Series, constant, linear, product
from symasip.families.leaky_asip import equations
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.language import queries
from symasip.language.prose import equal
from symasip.models import inputs
from symasip.runtime import limits
from symasip.runtime.errors import LimitError
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.problem import Plan, Problem

ZERO = sp.S.Zero


def vanishes(formula: sp.Expr) -> bool:
    return residual(Program(formula)) == 0


class Leak(ABC):
    """The Taylor coefficients of the joint LST F(x, y) at any time."""

    def __init__(self, problem: Problem, model: LeakyAsip) -> None:
        self.problem, self.model = problem, model
        self.first, self.second = model.gates
        self.cumulant = functools.cache(self._cumulant)
        self.joint = functools.cache(self._joint)
        self.diagonal = functools.cache(self._diagonal)

    @abstractmethod
    def explain(self, functional: Functional) -> None:
        """Record the steps that solve the functional equation."""

    @abstractmethod
    def _joint(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        """Return the mean of X_1^i X_2^j exp(-x X_1 - y X_2)/(i! j!)."""

    @abstractmethod
    def second_empty_unshared(self, x: sp.Expr, rate: sp.Expr) -> Series:
        """Return the series of E[exp(-x X_1); X_2 = 0], if no leak enters site 2 and its own input does at `rate`."""

    def _diagonal(self, y: sp.Expr) -> Series:
        """Return the series of F(y, y)."""
        return lambda k: sp.Add(*(self.joint(y, y, i, k - i) for i in range(k + 1)))

    def _cumulant(self, site: int, s: sp.Expr, order: int) -> sp.Expr:
        """Return the coefficient of u^order in -eta(s - u)."""
        if not order:
            return -self.model.function(f"eta_{site}", s)
        for process in self.model.inputs[site - 1] if s == 0 else ():
            self.problem.require_moment(process.jumps, order)
        return sp.Add(*(process.cumulant(s, order) for process in self.model.inputs[site - 1]))

    def named(self, formula: sp.Expr) -> sp.Expr:
        return self.problem.named("m", formula)

    def quotient(self, above: Series, below: Series, singular: bool = False) -> Series:
        """Return the series of a quotient. If `singular`, both sides have a simple zero here."""
        skip = int(singular)

        @functools.cache
        def coefficient(k: int) -> sp.Expr:
            lower = product(lambda m: below(m + skip), coefficient, k, start=1)
            return self.named((above(k + skip) - lower) / below(skip))

        return coefficient

    def mean(self, functional: Functional) -> sp.Expr:
        if functional.order > limits.LEAK_ORDER:
            raise LimitError(f"a moment of order {functional.order} is beyond the limit of {limits.LEAK_ORDER}")
        if functional.is_one:
            return sp.S.One
        self.explain(functional)
        (x, y), contents = functional.rates, sp.symbols("x y", cls=sp.Dummy)
        empty = [any(form.counts and form.sites[site] for form in functional.forms) for site in range(2)]
        powers = sp.S.One
        for form in (form for form in functional.forms if not form.counts):
            held = (content for content, inside, none in zip(contents, form.sites, empty, strict=True) if inside > none)
            powers *= sp.Add(*held) ** form.order / math.factorial(form.order)

        def coefficient(i: int, j: int) -> sp.Expr:
            if all(empty):
                return self.both_empty()
            if any(empty):
                return self.first_empty(y)(j) if empty[0] else self.second_empty(x)(i)
            return self.joint(x, y, i, j)

        terms = sp.Poly(powers, *contents).terms() if powers != 0 else ()
        return sp.Add(*(c * math.factorial(i) * math.factorial(j) * coefficient(i, j) for (i, j), c in terms))

    def _entry_rate(self, site: int, with_drift: bool = True) -> sp.Expr:
        """Return the rate at which the input of a site brings its first work."""
        feed = [p for p in self.model.inputs[site - 1] if with_drift or not isinstance(p, inputs.Drift)]
        rates = [process.jump_rate for process in feed]
        self.problem.require_strictly(*(process.args[0] for process in feed if process.jumps is None))
        return sp.Add(*rates)

    def first_empty(self, y: sp.Expr) -> Series:
        """Return the series of E[exp(-y X_2); X_1 = 0], where only its gate can empty site 1."""
        model = self.model
        if not model.is_shot_noise and not vanishes(model.surplus):
            if model.surplus.free_symbols:
                self.problem.require(sp.Lt(model.rate, model.rate - model.surplus))
            return constant(ZERO)
        if (jumps := self._entry_rate(1, with_drift=model.is_shot_noise)) is sp.oo:
            return constant(ZERO)
        self.problem.step("Site 1 is empty from an opening of its gate until the next jump of its input.")
        passing = linear(y, ZERO if model.is_shot_noise else model.share * model.rate)
        alone, rates = self.first / (self.first + jumps), constant(self.first + self.second + jumps)
        return self.quotient(
            lambda k: self.first * self.diagonal(y)(k) + constant(self.second * alone)(k),
            lambda k: rates(k) + passing(k) - self.cumulant(2, y, k),
        )

    def both_empty(self) -> sp.Expr:
        """Return P(X_1 = X_2 = 0), where nothing may enter either site after gate 2 has found site 1 empty."""
        if inputs.drift(self.model.inputs[0]) != 0 and not self.model.is_shot_noise:
            self.problem.require_strictly(self.model.share)  # an empty site 1 passes this share of its drift on
        rates = self._entry_rate(2) + self._entry_rate(1, with_drift=self.model.share != 0)
        return ZERO if rates is sp.oo else self.second * self.first_empty(ZERO)(0) / (self.second + rates)

    def second_empty(self, x: sp.Expr) -> Series:
        if (rate := self._entry_rate(2)) is sp.oo:
            return constant(ZERO)
        self.problem.step("Site 2 is empty from an opening of its gate until work next enters it.")
        if self.model.share * self.model.rate == 0:
            return self.second_empty_unshared(x, rate)
        self.problem.require_strictly(self.model.share, self.model.rate)
        return constant(self.both_empty())


def plan_with(solver: type[Leak], problem: Problem, model: LeakyAsip, function: sp.Expr) -> Plan:
    """Return the plan for the mean of `function` at the problem's epoch."""
    weights = functionals(function, 2, 0, problem.given)

    def solve() -> sp.Expr:
        problem.require(model.regime)
        leak, terms = solver(problem, model), list(weights.items())
        _explain(problem, model)
        if problem.epoch == "after":
            shares = [gate / sp.Add(*model.gates) for gate in model.gates]
            images = ((f.before(gate), weight * share) for f, weight in terms for gate, share in enumerate(shares))
            terms = [(image, weight) for image, weight in images if image is not None]
        return sp.Add(*(weight * leak.mean(functional) for functional, weight in terms))

    return solve


def _explain(problem: Problem, model: LeakyAsip) -> None:
    (x, y), joint = equations.arguments(model), queries.JointLST
    if problem.epoch == "after":
        seen = model.gates[0] * joint(y, y) + model.gates[1] * joint(x, ZERO)
        problem.step(
            "The openings are a Poisson process, so they see time averages. An opening empties one site:",
            equations=[equal(queries.AtEpoch(sp.core.symbol.Str("after"), joint(x, y)), seen / sp.Add(*model.gates))],
        )
    elif problem.epoch:
        problem.step("The openings are a Poisson process, so just before one the law is that at any time.")
    boundary = ", and while site 1 is empty only its drift leaks" * model.reflects
    problem.step(
        "In steady state the generator gives {} the mean 0. Each input acts by its Laplace exponent, each gate by "
        f"changing an argument, and the leak moves work from site 1 partly to site 2{boundary}:",
        sp.exp(-x * queries.RandomVariable("X", 1) - y * queries.RandomVariable("X", 2)),
        equations=equations.functional_equation(model),
    )

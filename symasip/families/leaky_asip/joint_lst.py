"""What the two leaky ASIPs share: the epochs, the atoms, and Taylor series of the transform."""

import functools
import math
from abc import ABC, abstractmethod

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.algebra.taylor import Series, constant, linear, quotient, series_of
from symasip.families.leaky_asip import equations
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.leaky_asip.terms import ZERO, Terms, coefficient
from symasip.language import queries
from symasip.language.prose import equal
from symasip.models import inputs
from symasip.runtime import limits
from symasip.runtime.errors import LimitError
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import PASTA


def vanishes(formula: sp.Expr) -> bool:
    return residual(Program(formula)) == 0


def order_of_zero(denominator: sp.Expr) -> int:
    """Return 1 at a zero of the kernel, which is simple, and 0 elsewhere."""
    return 1 if vanishes(denominator) else 0


class Leak(ABC):
    """The Taylor coefficients of the joint LST F(x, y) at any time, from the terms of its functional equation."""

    def __init__(self, problem: Problem, model: LeakyAsip, terms: Terms) -> None:
        self.problem, self.model, self.terms = problem, model, terms
        self.first, self.second = terms.first, terms.second
        self.exponent = functools.cache(self._exponent)
        self.series = functools.cache(self._series)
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

    def _exponent(self, site: int, s: sp.Expr, order: int) -> sp.Expr:
        """Return the coefficient of u^order in eta(s - u), for the input of `site`."""
        if not order:
            return self.model.function(f"eta_{site}", s)
        feed = self.model.inputs[site - 1]
        if s == 0:
            for process in feed:
                self.problem.require_moment(process.jumps, order)
        return -sp.Add(*(process.cumulant(s, order) for process in feed))

    def leaves(self, variable: sp.Symbol, point: sp.Expr) -> dict[sp.Expr, Series]:
        """Return the series at `point` of `variable`, and of the functions of it that the equations hold."""
        exponents = {
            equations.applied(f"eta_{site}", variable): functools.partial(self.exponent, site, point) for site in (1, 2)
        }
        return {variable: linear(point), **exponents}

    def _series(self, formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> Series:
        """Return the series at `point` of a coefficient of an equation, as a function of `variable`."""
        return series_of(formula, self.leaves(variable, point))

    def kappa(self, y: sp.Expr) -> Series:
        """Return the series of the kernel at x = 0."""
        return self.series(self.terms.kernel_y, self.terms.y, y)

    def named(self, formula: sp.Expr) -> sp.Expr:
        return self.problem.named("m", formula)

    def mean(self, functional: Functional) -> sp.Expr:
        if functional.order > limits.LEAK_ORDER:
            raise LimitError(f"a moment of order {functional.order} is beyond the limit of {limits.LEAK_ORDER}")
        if functional.is_one:
            return sp.S.One
        self.explain(functional)
        x, y = functional.rates
        empty = [any(form.counts and form.sites[site] for form in functional.forms) for site in range(2)]

        def taylor_coefficient(i: int, j: int) -> sp.Expr:
            if all(empty):
                return self.both_empty()
            if empty[0]:
                return self.first_empty(y)(j)
            if empty[1]:
                return self.second_empty(x)(i)
            return self.joint(x, y, i, j)

        terms = _monomials(functional, empty)
        return sp.Add(*(c * math.factorial(i) * math.factorial(j) * taylor_coefficient(i, j) for (i, j), c in terms))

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
        # This is the functional equation as x grows: eta_1(x) tends to `jumps`, and F(x, 0) to `alone`.
        kappa, alone = self.kappa(y), self.first / (self.terms.level - self.second + jumps)
        return quotient(
            lambda k: self.first * self.diagonal(y)(k) + constant(self.second * alone)(k),
            lambda k: kappa(k) + constant(jumps)(k),
            self.named,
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


def _monomials(functional: Functional, empty: list[bool]) -> list[tuple[tuple[int, int], sp.Expr]]:
    """Return the powers (i, j) of X_1 and X_2 in `functional` with their weights, where the `empty` sites hold 0."""
    contents, polynomial = sp.symbols("x y", cls=sp.Dummy), sp.S.One
    for form in functional.forms:
        if not form.counts:
            held = sp.Add(*(contents[site] for site in range(2) if form.sites[site] and not empty[site]))
            polynomial *= held**form.order / math.factorial(form.order)
    return sp.Poly(polynomial, *contents).terms() if polynomial != 0 else []


def involves_second_site(functional: Functional) -> bool:
    return functional.rates[1] != 0 or any(form.sites[1] for form in functional.forms)


def plan_with(solver: type[Leak], problem: Problem, function: sp.Expr) -> Plan:
    """Return the plan for the mean of `function` at the problem's epoch."""
    model = problem.model_as(LeakyAsip)
    weights = functionals(function, 2, 0, problem.given)

    def solve() -> sp.Expr:
        problem.require(model.regime)
        weighted = _at_any_time(problem, model, weights)
        terms = problem.remembered(Terms, lambda: Terms(model))
        _explain(problem, model, terms)
        leak = solver(problem, model, terms)
        return sp.Add(*(weight * leak.mean(functional) for functional, weight in weighted))

    return solve


def _at_any_time(
    problem: Problem, model: LeakyAsip, weights: dict[Functional, sp.Expr]
) -> list[tuple[Functional, sp.Expr]]:
    """Return weighted functionals whose mean at any time is that of `weights` at the problem's epoch."""
    if not problem.epoch:
        return list(weights.items())
    problem.cite(PASTA)
    if problem.epoch == "before":
        problem.step("The openings are a Poisson process, so just before one the law is that at any time.")
        return list(weights.items())

    (x, y), joint = equations.arguments(model), queries.JointLST
    opened = (joint(y, y), joint(x, ZERO))  # what each gate makes of F(x, y)
    seen = sp.Add(*map(sp.Mul, model.gates, opened)) / sp.Add(*model.gates)
    problem.step(
        "The openings are a Poisson process, so they see time averages. An opening empties one site:",
        equations=[equal(queries.AtEpoch(Str("after"), joint(x, y)), seen)],
    )
    shares = [coefficient(seen, transform) for transform in opened]
    weighted = []
    for functional, weight in weights.items():
        for gate, share in enumerate(shares):
            if (image := functional.before(gate)) is not None:
                weighted.append((image, weight * share))
    return weighted


def _explain(problem: Problem, model: LeakyAsip, terms: Terms) -> None:
    boundary = ", and while site 1 is empty only its drift leaks" if model.reflects else ""
    problem.step(
        "In steady state the generator gives {} the mean 0. Each input acts by its Laplace exponent, each gate by "
        f"changing an argument, and the leak moves work from site 1 partly to site 2{boundary}:",
        sp.exp(-terms.x * queries.RandomVariable("X", 1) - terms.y * queries.RandomVariable("X", 2)),
        equations=terms.printed,
    )

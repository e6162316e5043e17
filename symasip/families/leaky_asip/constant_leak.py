"""The ASIP with a constant leak. The transform is bounded, so the zeros of its kernel fix the boundary terms."""

import functools

import sympy as sp

from symasip.algebra.taylor import Series, constant, linear, product
from symasip.families.leaky_asip.equations import applied, arguments, boundary
from symasip.families.leaky_asip.joint_lst import ZERO, Leak, plan_with, vanishes
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.language.prose import equal
from symasip.language.queries import JointLST
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.functionals import Functional
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def plan(problem: Problem, function: sp.Expr) -> Plan:
    if not isinstance(model := problem.model, LeakyAsip) or model.is_shot_noise:
        raise NotApplicableError("the leak must be constant")
    return plan_with(_ConstantLeak, problem, model, function)


class _ConstantLeak(Leak):
    """Solves (kappa(y) - phi(x)) F(x, y) = lambda_1 F(y, y) + lambda_2 F(x, 0) - (x - p y) B(y)."""

    def __init__(self, problem: Problem, model: LeakyAsip) -> None:
        super().__init__(problem, model)
        self.idle = self.first / model.function("psi", self.first)  # B(0)
        self.marginal = functools.cache(self._marginal)
        self.boundary = functools.cache(self._boundary)
        self.zero = functools.cache(self._zero)

    def explain(self, functional: Functional) -> None:
        model, step, (x, y) = self.model, self.problem.step, arguments(self.model)
        phi, psi, edge = applied("phi", x), applied("psi", self.first), boundary(model, y)
        defined = equal(phi, model.rate * x - applied("eta_1", x))
        if not model.reflects:
            step(
                "The leak does not exceed the drift, so there is no boundary term. Put {} for site 1 alone, and "
                "then {} for the total; the equation then gives the joint transform.",
                equal(y, 0),
                equal(x, y),
                equations=[defined, equal(JointLST(x, ZERO), self.first / (self.first - phi))],
            )
        else:
            step(
                "Let {} be the right inverse of the convex function below. At {} the kernel vanishes for {}. The "
                "transform is bounded, so the right side vanishes there too:",
                *(sp.Symbol("psi"), equal(y, 0), equal(x, psi)),
                equations=[
                    defined,
                    equal(boundary(model, ZERO), self.first / psi),
                    equal(JointLST(x, ZERO), self.first * (1 - x / psi) / (self.first - phi)),
                ],
            )
        if model.reflects and (functional.rates[1] != 0 or any(form.sites[1] for form in functional.forms)):
            theta, share = sp.Symbol(model.fresh("theta")), model.share
            kappa = self.first + self.second + share * model.rate * y + applied("eta_2", y)
            step(
                "For any {} the kernel vanishes at {}. That, and the equation at {}, are two linear equations for "
                "{} and {}:",
                *(y, equal(x, theta), equal(x, y), edge, JointLST(y, y)),
                equations=[
                    equal(theta, applied("psi", kappa)),
                    equal(
                        (theta - share * y) * edge, self.first * JointLST(y, y) + self.second * JointLST(theta, ZERO)
                    ),
                    equal(
                        (kappa - self.first - applied("phi", y)) * JointLST(y, y),
                        self.second * JointLST(y, ZERO) - (1 - share) * y * edge,
                    ),
                ],
            )
        if functional.order:
            step("Moments are Taylor coefficients, which these equations give order by order.")

    def phi(self, x: sp.Expr) -> Series:
        return lambda k: linear(x, self.model.rate)(k) + self.cumulant(1, x, k) if k else self.model.function("phi", x)

    def kappa(self, y: sp.Expr) -> Series:
        gates, passing = constant(self.first + self.second), linear(y, self.model.share * self.model.rate)
        return lambda k: gates(k) + passing(k) - self.cumulant(2, y, k)

    def _over_kernel(self, above: Series, level: sp.Expr, x: sp.Expr) -> Series:
        phi = self.phi(x)
        return self.quotient(above, lambda k: constant(level)(k) - phi(k), vanishes(level - phi(0)))

    def _marginal(self, x: sp.Expr) -> Series:
        """Return the series of F(x, 0)."""
        return self._over_kernel(lambda k: constant(self.first)(k) - linear(x, self.idle)(k), self.first, x)

    def _zero(self, y: sp.Expr) -> tuple[Series, Series]:
        """Return the series of theta(y) - p y and of F(theta(y), 0), for the zero theta of the kernel."""
        kappa = self.kappa(y)
        theta = self.model.function("psi", kappa(0))
        phi = self.phi(theta)

        @functools.cache
        def fall(power: int, k: int) -> sp.Expr:
            """Return a coefficient of (theta(y) - theta(y - u))^power."""
            if power == 1:
                return self.named((kappa(k) - sp.Add(*(phi(m) * fall(m, k) for m in range(2, k + 1)))) / phi(1))
            return self.named(sp.Add(*(fall(1, m) * fall(power - 1, k - m) for m in range(1, k - power + 2))))

        def moving(k: int) -> sp.Expr:
            return -fall(1, k) if k else theta

        first = constant(self.first)
        seen = self.quotient(lambda k: first(k) - self.idle * moving(k), lambda k: first(k) - kappa(k))
        return lambda k: moving(k) - linear(y, self.model.share)(k), seen

    def _diagonal(self, y: sp.Expr) -> Series:
        kappa, phi, alone, lost = self.kappa(y), self.phi(y), self.marginal(y), linear(y, 1 - self.model.share)

        def loss(k: int) -> sp.Expr:
            return kappa(k) - phi(k) - constant(self.first)(k)

        if y == 0 or not self.model.reflects or self.model.share == 1:
            return self.quotient(lambda k: self.second * alone(k) - product(lost, self.boundary(y), k), loss)
        gap, seen = self.zero(y)
        return self.quotient(
            lambda k: self.second * (product(gap, alone, k) - product(lost, seen, k)),
            lambda k: product(gap, loss, k) + self.first * lost(k),
            vanishes(kappa(0) - phi(0)),
        )

    def _boundary(self, y: sp.Expr) -> Series:
        """Return the series of B(y)."""
        if not self.model.reflects:
            return constant(ZERO)
        gap, seen = self.zero(y)

        @functools.cache
        def coefficient(k: int) -> sp.Expr:
            if y == 0 and not k:
                return self.idle
            gain = self.first * self.diagonal(y)(k) + self.second * seen(k)
            return self.named((gain - product(gap, coefficient, k, start=1)) / gap(0))

        return coefficient

    def _joint(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        if y == 0 and not j:
            return self.marginal(x)(i)
        if x == y and not i:  # the other coefficients of this order make up the rest of the total's
            return self.named(self.diagonal(y)(j) - sp.Add(*(self.joint(y, y, m, j - m) for m in range(1, j + 1))))
        kappa, phi, edge = self.kappa(y), self.phi(x), self.boundary(y)
        singular = vanishes(kappa(0) - phi(0))  # then the next coefficient of the equation holds this one
        a = i + singular
        gain = self.second * self.marginal(x)(a) if not j else ZERO
        if a == 0:
            gain += self.first * self.diagonal(y)(j) - x * edge(j) + product(linear(y, self.model.share), edge, j)
        elif a == 1:
            gain += edge(j)
        gain -= product(kappa, lambda m: self.joint(x, y, a, m), j, start=1)
        gain += product(phi, lambda m: self.joint(x, y, m, j), a, start=1 + singular)
        return self.named(gain / (-phi(1) if singular else kappa(0) - phi(0)))

    def first_empty(self, y: sp.Expr) -> Series:
        if not self.model.reflects:
            return super().first_empty(y)
        return lambda k: self.boundary(y)(k) / self.model.surplus

    def both_empty(self) -> sp.Expr:
        if not self.model.reflects or self.model.share != 0 or (rate := self._entry_rate(2)) is sp.oo:
            return super().both_empty()
        theta = self.model.function("psi", self.first + self.second + rate)
        return self.second * self.marginal(theta)(0) / (theta * self.model.surplus - self.first)

    def second_empty_unshared(self, x: sp.Expr, rate: sp.Expr) -> Series:
        both, alone = self.both_empty(), self.marginal(x)
        idle = linear(x, both * self.model.surplus if self.model.reflects else ZERO)
        return self._over_kernel(
            lambda k: constant(self.first * both)(k) + self.second * alone(k) - idle(k),
            self.first + self.second + rate,
            x,
        )


CONSTANT_LEAK = Method(
    "kernel", "the zeros of the kernel fix the unknown boundary terms of the functional equation", plan
)

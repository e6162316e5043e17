"""The ASIP whose first site leaks in proportion to its content.

Hypotheses: two sites with exponential gates of rates lambda_1 and lambda_2, fed by subordinators with the Laplace
exponents eta_1 and eta_2. Site 1 leaks at the rate r X_1, and the share p of that enters site 2. `moments` takes
polynomials in the contents, and `quadrature` their products with exponentials too.

Equation: the joint LST F satisfies

    r (x - p y) F_x(x, y) + (lambda_1 + lambda_2 + eta_1(x) + eta_2(y)) F(x, y) = lambda_1 F(y, y) + lambda_2 F(x, 0).

This is a linear differential equation in x, with one solution that is bounded at x = p y. At the origin it is
triangular in the Taylor coefficients, so the moments need no integral. Both methods read their coefficients from the
equation that the steps show.

Source: Boxma, Kella and Yechiali (2020), section 4.

>>> from symasip import LeakyAsip, derive
>>> model = LeakyAsip(gates=[1, 3], inputs=["Poisson(a)", 0], leak="r*X_1", share=1)
>>> derive(model, "E(X_1)", method="moments").expr
a/(r + 1)
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symasip.algebra.calculus.derivatives import derivative
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.special.functions import Quadrature, bound_variable, hyp2f1
from symasip.algebra.taylor import Series, linear_parts, product
from symasip.families.leaky_asip.equations import applied, derivative_in
from symasip.families.leaky_asip.joint_lst import Leak, involves_second_site, plan_with, vanishes
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.leaky_asip.terms import ZERO, Terms, at, coefficient
from symasip.language.prose import equal
from symasip.language.queries import JointLST
from symasip.models.inputs import Drift, Process
from symasip.models.phase_types import Branch
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.method import Method
from symasip.solvers.networks.recursion import divergence_unproved
from symasip.solvers.problem import Plan, Problem

_CLOSED_SHAPE = 8  # phases of an Erlang jump, up to which its integral is written out
Source = Callable[[sp.Expr], sp.Expr]  # the right side of a differential equation, as a function of x


def _plan(problem: Problem, function: sp.Expr) -> Plan:
    return plan_with(_ShotNoise, problem, function)


def _plan_moments(problem: Problem, function: sp.Expr) -> Plan:
    if any(rate != 0 for functional in functionals(function, 2, 0, problem.given) for rate in functional.rates):
        raise NotApplicableError("the function is not a polynomial in the contents")
    return _plan(problem, function)


SHOT_NOISE_MOMENTS = Method("moments", "the moment equations close, and are triangular", _plan_moments)
SHOT_NOISE_QUADRATURE = Method("quadrature", "the differential equation of the transform is solved by integrals", _plan)


def _branches(process: Process) -> list[Branch]:
    """Return the rate, shape and scale of each kind of jump, if all are Erlang laws of few phases."""
    branches: list[Branch] = getattr(getattr(process.jumps, "fitted", process.jumps), "branches", list)()
    if branches and all(shape.is_Integer and shape <= _CLOSED_SHAPE for _, shape, _ in branches):
        return [(process.args[0] * chance, shape, rate) for chance, shape, rate in branches]
    return []


class _Ode(NamedTuple):
    """The equation speed (x - start) f'(x) + (level + extra + eta_1(x)) f(x) = source, with a constant level."""

    speed: sp.Expr
    start: sp.Expr
    level: sp.Expr
    extra: sp.Expr
    source: sp.Expr

    @classmethod
    def of(cls, equation: sp.Eq, unknown: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> "_Ode":
        """Read an equation for the transform `unknown`, in which y is a parameter."""
        slope = derivative_in(x, unknown)
        offset, speed = linear_parts(equal(coefficient(equation.lhs - equation.rhs, slope), ZERO), x)
        source, kernel = linear_parts(at(equation, {slope: ZERO}), unknown)
        rest = kernel - applied("eta_1", x)
        if rest.has(x) or speed.has(y):
            raise ValueError(f"{equation} is not of the form that the solver integrates")
        level = at(rest, {y: ZERO})
        return cls(speed, offset / speed, level, rest - level, source)

    def integral(self, span: sp.Expr, w: sp.Symbol, power: sp.Expr, damping: Source, source: Source) -> sp.Expr:
        """Return the bounded solution at start + span, as an integral over w.

        It runs along the points start + span v, where v = w^(speed/level) keeps the integrand bounded. `power` is
        extra + eta_1(start), and `damping(v)` is the rest of the integrating factor.
        """
        v = w ** (self.speed / self.level)
        body = w ** tidy(power / self.level) * damping(v) * source(self.start + span * v)
        fixed, varying = body.as_independent(w, as_Add=False)
        return fixed * Quadrature(varying, w, 0, 1) / self.level


class _Integrals:
    """The functional equation as differential equations in x: for site 1 alone, and for any y."""

    def __init__(self, model: LeakyAsip, terms: Terms) -> None:
        self.model, self.x, y = model, terms.x, terms.y
        self.alone_equation = at(terms.equation, {y: ZERO})
        self.alone = _Ode.of(self.alone_equation, JointLST(self.x, ZERO), self.x, y)
        self.joint = _Ode.of(terms.equation, JointLST(self.x, y), self.x, y)
        self.written = functools.cache(self._written)

    def _written(self, ode: _Ode) -> sp.Expr:
        """Return the bounded solution for a step, with the exponents and the transforms left as they stand."""
        w, t = (bound_variable(name, self.model.parameters) for name in "wt")
        span, at_start = self.x - ode.start, at(applied("eta_1", self.x), {self.x: ode.start})

        def damping(v: sp.Expr) -> sp.Expr:
            return sp.exp(-Quadrature((applied("eta_1", ode.start + span * t) - at_start) / t, t, v, 1) / ode.speed)

        return ode.integral(span, w, ode.extra + at_start, damping, lambda point: at(ode.source, {self.x: point}))


class _ShotNoise(Leak):
    @functools.cached_property
    def integrals(self) -> _Integrals:
        return self.problem.remembered(_Integrals, lambda: _Integrals(self.model, self.terms))

    @functools.cached_property
    def slopes(self) -> tuple[sp.Expr, sp.Expr]:
        """The a and b of the derivative's coefficient a x - b y."""
        slope, x, y = self.terms.slope, self.terms.x, self.terms.y
        own, passed = coefficient(slope, x), -coefficient(slope, y)
        if own.has(y) or at(slope, {x: ZERO, y: ZERO}) != 0:
            raise ValueError(f"{slope} is no linear form in {x} and {y}")
        return own, passed

    def explain(self, functional: Functional) -> None:
        step, x, y = self.problem.step, self.terms.x, self.terms.y
        if all(rate == 0 for rate in functional.rates):
            step("Expand at the origin. Each moment then follows from those of lower order, or with more of site 1.")
            return
        integrals = self.integrals
        step(
            "At {} this is a linear differential equation for site 1 alone. One solution is bounded at {}:",
            *(equal(y, 0), equal(x, integrals.alone.start)),
            equations=[integrals.alone_equation, equal(JointLST(x, ZERO), integrals.written(integrals.alone))],
        )
        if involves_second_site(functional):
            step(
                "For any {}, one solution is bounded at {}. At {} it is a linear equation for {}:",
                *(y, equal(x, integrals.joint.start), equal(x, y), JointLST(y, y)),
                equations=[equal(JointLST(x, y), integrals.written(integrals.joint))],
            )

    def _damping(self, ode: _Ode, span: sp.Expr, v: sp.Expr) -> sp.Expr:
        """Return exp(-I/speed), where I is the integral of (eta_1(start + span t) - eta_1(start))/t from v to 1."""
        r, start = ode.speed, ode.start
        t = bound_variable("t", [start, span, v, *self.model.parameters])
        factor, exponent, rest = sp.S.One, ZERO, ZERO
        for process in self.model.inputs[0]:
            if isinstance(process, Drift):
                exponent += process.args[0] * span * (1 - v)
            elif not _branches(process):
                rest += process.exponent(start + span * t) - process.exponent(start)
            for rate, shape, scale in _branches(process):
                weight, base = rate * (scale / (scale + start)) ** shape, scale + start
                factor *= ((base + span * v) / tidy(base + span)) ** tidy(weight / r)
                powers = (((base / (base + span * v)) ** k - (base / (base + span)) ** k) / k for k in range(1, shape))
                exponent += weight * sp.Add(*powers)
        return factor * sp.exp(-(exponent + Quadrature(rest / t, t, v, 1)) / r)

    def _solution(self, ode: _Ode, x: sp.Expr, source: Source) -> sp.Expr:
        """Return the bounded solution at x, with `source` for the right side."""
        power = ode.extra + self.exponent(1, ode.start, 0)
        if vanishes(span := tidy(x - ode.start)):
            return source(x) / (ode.level + power)
        w = bound_variable("w", [x, ode.start, power, *self.model.parameters])
        return ode.integral(span, w, power, functools.partial(self._damping, ode, span), source)

    def _alone(self, x: sp.Expr) -> sp.Expr:
        """Return F(x, 0). For exponential jumps, Euler's integral makes it a hypergeometric function."""
        feed, ode = self.model.inputs[0], self.integrals.alone
        branches = _branches(feed[0]) if len(feed) == 1 else []
        if [shape for _, shape, _ in branches] != [1] or ode.start != 0:
            return self._solution(ode, x, lambda _: ode.source)
        (rate, _, scale), power = branches[0], ode.level / ode.speed
        series = hyp2f1(-rate / ode.speed, power, 1 + power, -x / scale)
        return ode.source / ode.level * (scale / (scale + x)) ** (rate / ode.speed) * series

    def _transform(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        """Return F(x, y)."""
        if y == 0:
            return self._alone(x)
        ode = self.integrals.joint
        ode = ode._replace(start=at(ode.start, {self.terms.y: y}), extra=self.series(ode.extra, self.terms.y, y)(0))

        def parts(point: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
            """Return the solutions for the right sides 1 and F(x, 0), of which F is a combination."""
            return self._solution(ode, point, lambda _: sp.S.One), self._solution(ode, point, self._alone)

        kept, fed = parts(y)
        total = self.second * fed / tidy(1 - self.first * kept)
        if x == y:
            return total
        kept, fed = parts(x)
        return self.first * kept * total + self.second * fed

    def _coefficient(self, formula: Callable[..., sp.Expr], point: tuple[sp.Expr, ...], *orders: int) -> sp.Expr:
        """Return a Taylor coefficient, by differentiating under the integral signs."""
        free = [sp.Dummy(positive=True) if order else s for s, order in zip(point, orders, strict=True)]
        value = formula(*free)
        leak_damps = self.model.share * point[-1] != 0  # a large jump fills site 2, where the transform makes it small
        for site, (variable, order) in enumerate(zip(free, orders, strict=True), start=1):
            for k in range(1, order + 1):
                if point[site - 1] == 0:
                    with divergence_unproved(leak_damps):
                        self._require_moments(site, k)
                value = -derivative(Program(value), variable).result / k
        value = value.xreplace({variable: s for variable, s in zip(free, point, strict=True) if variable != s})
        if value.has(sp.nan, sp.zoo):
            raise NotApplicableError("the derivative of this transform has no formula at 0 for these jumps")
        return value

    def _require_moments(self, site: int, order: int) -> None:
        """Refuse if the jumps whose work can reach `site` have no finite moment of `order`."""
        for feed in self.model.inputs[:site]:
            for process in feed:
                self.problem.require_moment(process.jumps, order)

    def _joint(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        if x != 0 or y != 0:
            return self._coefficient(self._transform, (x, y), i, j)
        if not i + j:
            return sp.S.One

        def moment(a: int, b: int) -> sp.Expr:
            return self.joint(ZERO, ZERO, a, b)

        # Equate the coefficients of (-x)^i (-y)^j. All that holds this moment is the loss.
        terms, (own, passed) = self.terms, self.slopes
        loss = own * i + terms.level
        gain = product(self.series(-terms.kernel_x, terms.x, ZERO), lambda a: moment(a, j), i, start=1)
        gain += product(self.series(-terms.kernel_y, terms.y, ZERO), lambda b: moment(i, b), j, start=1)
        if j and passed != 0:
            gain += passed * (i + 1) * moment(i + 1, j - 1)
        if i == 0:  # F(y, y) has a term here
            loss -= self.first
            gain += self.first * sp.Add(*(moment(a, j - a) for a in range(1, j + 1)))
        if j == 0:  # and here F(x, 0)
            loss -= self.second
        return self.named(gain / loss)

    def second_empty_unshared(self, x: sp.Expr, rate: sp.Expr) -> Series:
        """Solve the functional equation as y grows, where eta_2(y) tends to `rate`."""
        both, ode = self.both_empty(), self.integrals.joint._replace(start=ZERO, extra=rate)

        def transform(s: sp.Expr) -> sp.Expr:
            return self._solution(ode, s, lambda point: self.first * both + self.second * self._alone(point))

        return lambda k: self._coefficient(transform, (x,), k)

"""The ASIP whose first site leaks in proportion to its content.

Its transform satisfies a linear differential equation in x, with one solution that is bounded at x = p y. At the
origin the equation is triangular in the Taylor coefficients, so the moments need no integral.
"""

from collections.abc import Callable

import sympy as sp

from symasip.algebra.calculus.derivatives import derivative
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.special.functions import Quadrature, bound_variable, hyp2f1
from symasip.algebra.taylor import Series, product
from symasip.families.leaky_asip.equations import applied, arguments
from symasip.families.leaky_asip.joint_lst import ZERO, Leak, plan_with, vanishes
from symasip.families.leaky_asip.model import LeakyAsip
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


def _plan(problem: Problem, function: sp.Expr) -> Plan:
    if not isinstance(model := problem.model, LeakyAsip) or not model.is_shot_noise:
        raise NotApplicableError("the leak must be a multiple of the content")
    return plan_with(_ShotNoise, problem, model, function)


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


class _ShotNoise(Leak):
    """Solves r (x - p y) F_x + (lambda + eta_1(x) + eta_2(y)) F = lambda_1 F(y, y) + lambda_2 F(x, 0)."""

    def explain(self, functional: Functional) -> None:
        model, step, (x, y) = self.model, self.problem.step, arguments(self.model)
        if all(rate == 0 for rate in functional.rates):
            step("Expand at the origin. Each moment then follows from those of lower order, or with more of site 1.")
            return
        v, t = (bound_variable(name, model.parameters) for name in "vt")
        r, start = model.rate, model.share * y

        def weight(rate: sp.Expr, start: sp.Expr) -> sp.Expr:
            inner = Quadrature(applied("eta_1", start + (x - start) * t) / (r * t), t, v, 1)
            return v ** (rate / r - 1) * sp.exp(-inner) / r

        step(
            "At {} this is a linear differential equation for site 1 alone. One solution is bounded at {}:",
            *(equal(y, 0), equal(x, 0)),
            equations=[equal(JointLST(x, ZERO), self.first * Quadrature(weight(self.first, ZERO), v, 0, 1))],
        )
        if functional.rates[1] != 0 or any(form.sites[1] for form in functional.forms):
            gain = self.first * JointLST(y, y) + self.second * JointLST(start + (x - start) * v, ZERO)
            whole = Quadrature(weight(self.first + self.second + applied("eta_2", y), start) * gain, v, 0, 1)
            step(
                "For any {}, one solution is bounded at {}. At {} it is a linear equation for {}:",
                *(y, equal(x, start), equal(x, y), JointLST(y, y)),
                equations=[equal(JointLST(x, y), whole)],
            )
        step("In the result, a power of {} is the variable of integration, so that the integrand is bounded.", v)

    def _path(self, start: sp.Expr, span: sp.Expr, v: sp.Expr) -> sp.Expr:
        """Return exp(-I/r), where I is the integral of (eta_1(start + span t) - eta_1(start))/t from v to 1."""
        r, t = self.model.rate, bound_variable("t", [start, span, v, *self.model.parameters])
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

    def _solution(
        self, x: sp.Expr, start: sp.Expr, rate: sp.Expr, extra: sp.Expr, source: Callable[[sp.Expr], sp.Expr]
    ) -> sp.Expr:
        """Return the bounded f(x) with r (x - start) f' + (rate + extra + eta_1(x)) f = source(x)."""
        extra += self.model.function("eta_1", start)
        if vanishes(span := tidy(x - start)):
            return source(x) / (rate + extra)
        w = bound_variable("w", [x, start, extra, *self.model.parameters])
        v = w ** (self.model.rate / rate)
        body = w ** tidy(extra / rate) * self._path(start, span, v) * source(start + span * v)
        fixed, varying = body.as_independent(w, as_Add=False)
        return fixed * Quadrature(varying, w, 0, 1) / rate

    def _alone(self, x: sp.Expr) -> sp.Expr:
        """Return F(x, 0)."""
        feed, r = self.model.inputs[0], self.model.rate
        if len(feed) == 1 and len(branches := _branches(feed[0])) == 1 and branches[0][1] == 1:
            (rate, _, scale), power = branches[0], self.first / r
            return (scale / (scale + x)) ** (rate / r) * hyp2f1(-rate / r, power, 1 + power, -x / scale)
        return self._solution(x, ZERO, self.first, ZERO, lambda _: self.first)

    def _transform(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        if y == 0:
            return self._alone(x)
        shape = self.model.share * y, self.first + self.second, self.model.function("eta_2", y)

        def parts(at: sp.Expr) -> tuple[sp.Expr, ...]:
            return tuple(self._solution(at, *shape, source) for source in (lambda _: sp.S.One, self._alone))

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
                for fed in range(1, site + 1) if point[site - 1] == 0 else ():
                    with divergence_unproved(leak_damps):
                        self.cumulant(fed, ZERO, k)  # refuses a moment that is infinite
                value = -derivative(Program(value), variable).result / k
        value = value.xreplace({variable: s for variable, s in zip(free, point, strict=True) if variable != s})
        if value.has(sp.nan, sp.zoo):
            raise NotApplicableError("the derivative of this transform has no formula at 0 for these jumps")
        return value

    def _joint(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        if x != 0 or y != 0:
            return self._coefficient(self._transform, (x, y), i, j)
        if not i + j:
            return sp.S.One

        def moment(a: int, b: int) -> sp.Expr:
            return self.joint(x, y, a, b)

        r = self.model.rate
        gain = product(lambda k: self.cumulant(1, x, k), lambda a: moment(a, j), i, start=1)
        gain += product(lambda k: self.cumulant(2, y, k), lambda b: moment(i, b), j, start=1)
        gain += r * self.model.share * (i + 1) * moment(i + 1, j - 1) if j and self.model.share != 0 else 0
        gain += self.first * sp.Add(*(moment(a, j - a) for a in range(1, j + 1))) if not i else 0
        return self.named(gain / (r * i + self.first * min(i, 1) + self.second * min(j, 1)))

    def second_empty_unshared(self, x: sp.Expr, rate: sp.Expr) -> Series:
        both = self.both_empty()

        def transform(s: sp.Expr) -> sp.Expr:
            return self._solution(
                s, ZERO, self.first + self.second, rate, lambda at: self.first * both + self.second * self._alone(at)
            )

        return lambda k: self._coefficient(transform, (x,), k)

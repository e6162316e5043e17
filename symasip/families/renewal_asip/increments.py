"""The mean of a functional of the work that subordinators bring in a random time.

With the joint exponent eta and the time B, the work has the LST E[exp(-eta(s) B)]. A functional is a Taylor
coefficient of that, which follows from those of eta and of the transform of B.
"""

import functools
import math

import sympy as sp

from symasip.algebra.rational.forms import size
from symasip.models.distributions import Distribution
from symasip.models.inputs import Process, joint_exponent
from symasip.solvers.integrands.functionals import Functional
from symasip.solvers.problem import Problem

_SHORT = 8  # a formula this short gets no name


class Increments:
    def __init__(self, problem: Problem, sources: sp.Tuple) -> None:
        self.problem, self.sources = problem, sources
        self.mean = functools.cache(self._mean)
        self.cumulant = functools.cache(self._cumulant)
        self.steps = functools.cache(self._steps)
        self.power = functools.cache(self._power)

    def _mean(self, law: Distribution, aged: bool, functional: Functional) -> sp.Expr:
        """Return the mean over a time of `law`, or if `aged` over its stationary age."""
        lowest = Functional.of(functional.rates, (form._replace(order=0) for form in functional.forms))
        if (x := -self.cumulant(lowest)) is sp.oo:
            return sp.S.Zero
        terms = []
        for r in range(functional.order + 1):
            if (weight := self.power(r, functional)) != 0:
                if x == 0:
                    self.problem.require_moment(law, r + 1 if aged else r)
                terms.append(weight * (law.age_series(x, r)[r] if aged else law.series_term(x, r)))
        return self._named(sp.Add(*terms))

    def _named(self, formula: sp.Expr) -> sp.Expr:
        return self.problem.parts.name("a", formula) if size(formula) > _SHORT else formula

    def _power(self, r: int, functional: Functional) -> sp.Expr:
        """Return the coefficient that `functional` takes of (eta(s) - eta(s - u))^r."""
        if r == 0 or r > functional.order:
            return sp.S.One if r == functional.order else sp.S.Zero
        return self._named(sp.Add(*(self.power(r - 1, rest) * weight for rest, weight in self.steps(functional))))

    def _steps(self, functional: Functional) -> list[tuple[Functional, sp.Expr]]:
        steps = ((rest, self.cumulant(step)) for rest, step in functional.splits() if step.order)
        return [(rest, weight) for rest, weight in steps if weight != 0]

    def _cumulant(self, functional: Functional) -> sp.Expr:
        """Return the coefficient that `functional` takes of -eta."""
        terms = [
            self._of_process(process, weights, functional) if weights else self._of_joint(process, functional)
            for process, weights in self.sources
        ]
        return -sp.oo if -sp.oo in terms else sp.Add(*terms)

    def _of_process(self, process: Process, weights: sp.Tuple, functional: Functional) -> sp.Expr:
        fed = [(site, weight) for site, weight in enumerate(weights) if weight is not sp.S.Zero]
        s = sp.Add(*(weight * functional.rates[site] for site, weight in fed))
        gains = [(form, sp.Add(*(weight for site, weight in fed if form.sites[site]))) for form in functional.forms]
        if any(form.order and gain == 0 for form, gain in gains):
            return sp.S.Zero
        counts = [(form.order, gain) for form, gain in gains if form.counts and gain != 0]
        if counts:
            strength = [process.args[0]] if process.jumps is None else []  # at 0, such an input brings no work
            self.problem.require_strictly(*weights, *strength)
        if any(not process.batch or order != process.batch * gain for order, gain in counts):
            return sp.S.Zero if functional.order else -process.jump_rate
        power = sum(form.order for form, _ in gains if not form.counts)
        if s == 0:
            self.problem.require_moment(process.jumps, power)
        ways = math.factorial(power) * sp.Mul(*(g**f.order / math.factorial(f.order) for f, g in gains if not f.counts))
        if counts and process.jumps is not None:
            return ways * process.jump_rate * process.jumps.series_term(s, power)
        return ways * process.cumulant(s, power)

    def _of_joint(self, process: Process, functional: Functional) -> sp.Expr:
        """Differentiate an unspecified exponent of all sites along each form."""
        if any(form.counts for form in functional.forms):
            return -process.jump_rate
        steps = [sp.Dummy() for _ in functional.forms]
        moved = [
            rate - sp.Add(*(u for u, form in zip(steps, functional.forms, strict=True) if form.sites[site]))
            for site, rate in enumerate(functional.rates)
        ]
        value = -joint_exponent(sp.Tuple((process, ())), moved)
        for u, form in zip(steps, functional.forms, strict=True):
            value = value.diff(u, form.order) / math.factorial(form.order)
        return value.xreplace(dict.fromkeys(steps, sp.S.Zero))

"""The mean of a functional of the work that subordinators bring in a random time.

With the joint exponent eta and the time B, the work has the LST E[exp(-eta(s) B)]. A functional is a Taylor
coefficient of that, which follows from those of eta and of the transform of B.
"""

import functools
import math

import sympy as sp

from symasip.algebra.forms import size
from symasip.dynamics.openings import Functional
from symasip.models.distributions import Distribution
from symasip.models.inputs import Process
from symasip.solvers.problem import Problem

_SHORT = 8  # a formula this short gets no name


class Increments:
    def __init__(self, problem: Problem, feeds: sp.Tuple) -> None:
        self.problem, self.feeds = problem, feeds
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
                    self._require(law, r + aged)
                terms.append(weight * (law.age_series(x, r)[r] if aged else law.series_term(x, r)))
        return self._named(sp.Add(*terms))

    def _named(self, formula: sp.Expr) -> sp.Expr:
        return self.problem.parts.name("a", formula) if size(formula) > _SHORT else formula

    def _require(self, law: Distribution | None, order: int) -> None:
        if law is not None and order:
            law.moment(order)  # refuses one that is infinite
            self.problem.require(law.finite_moment(order))

    def _power(self, r: int, functional: Functional) -> sp.Expr:
        """Return the coefficient that `functional` takes of (eta(s) - eta(s - u))^r."""
        if r == 0 or r > functional.order:
            return sp.Integer(int(r == functional.order))
        return self._named(sp.Add(*(self.power(r - 1, rest) * weight for rest, weight in self.steps(functional))))

    def _steps(self, functional: Functional) -> list[tuple[Functional, sp.Expr]]:
        steps = ((rest, self.cumulant(step)) for rest, step in functional.splits() if step.order)
        return [(rest, weight) for rest, weight in steps if weight != 0]

    def _cumulant(self, functional: Functional) -> sp.Expr:
        """Return the coefficient that `functional` takes of -eta."""
        terms = [
            self._of_process(process, functional, site)
            for site, feed in enumerate(self.feeds)
            if all(form.sites[site] for form in functional.forms if form.order)
            for process in feed
        ]
        return -sp.oo if -sp.oo in terms else sp.Add(*terms)

    def _of_process(self, process: Process, functional: Functional, site: int) -> sp.Expr:
        s, forms = functional.rates[site], [form for form in functional.forms if form.sites[site]]
        powers = [form.order for form in forms if not form.counts]
        counts = {form.order for form in forms if form.counts}
        if counts and process.jumps is None:
            for symbol in sorted(process.args[0].free_symbols, key=str):
                self.problem.require(sp.Gt(symbol, 0, evaluate=False))  # at 0 the atom jumps, and is no limit
        if counts and counts != {process.batch}:
            return sp.S.Zero if functional.order else -process.jump_rate
        if s == 0:
            self._require(process.jumps, sum(powers))
        ways = math.factorial(sum(powers)) // math.prod(map(math.factorial, powers))
        if counts and process.jumps is not None:
            return ways * process.jump_rate * process.jumps.series_term(s, sum(powers))
        return ways * process.cumulant(s, sum(powers))

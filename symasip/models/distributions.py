"""The distributions of the time between a clock's events, as SymPy expressions in their parameters."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from symasip.algebra.calculus.exponentials import integral_beyond
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import possible_signs
from symasip.language.latex import latex
from symasip.language.printing import plain
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError

Array = Any
Requirement = tuple[sp.Expr, bool, str]  # a formula, whether it must be strictly positive, and that in words


@dataclass(frozen=True)
class Phases:
    """A phase-type representation: the chance of starting in each phase, and the subgenerator."""

    start: tuple[sp.Expr, ...]
    matrix: tuple[tuple[sp.Expr, ...], ...]

    @property
    def exits(self) -> tuple[sp.Expr, ...]:
        return tuple(tidy(-sp.Add(*row)) for row in self.matrix)


class Law(sp.Expr):
    """A distribution or a process, as a model file writes it: a name with parameters."""

    is_commutative = True
    is_number = False
    usage: ClassVar[str]

    def check(self) -> None:
        """Refuse parameters that are certainly wrong."""
        if self.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
            raise InputError(f"the parameters of {self.usage} must be finite real numbers")

    def _written(self, formula: Any, brackets: tuple[str, str]) -> str:
        def written(arg: sp.Basic) -> str:
            return (
                brackets[0] + ", ".join(map(written, arg)) + brackets[1] if isinstance(arg, sp.Tuple) else formula(arg)
            )

        return ", ".join(map(written, self.args))

    def _sympystr(self, printer: object) -> str:
        return f"{type(self).__name__}({self._written(plain, ('[', ']'))})"

    def _latex(self, printer: object) -> str:
        return rf"\operatorname{{{type(self).__name__}}}({self._written(latex, ('[', ']'))})"

    def _eval_evalf(self, prec: int) -> None:
        return None


class Distribution(Law):
    """A positive random time B. Its age is the time since the last event of a stationary clock with intervals B."""

    depths: ClassVar[tuple[int, ...]]  # of each parameter: 0 for a number, 1 for a list, 2 for a matrix

    def requirements(self) -> Iterator[Requirement]:
        raise NotImplementedError

    def _moment(self, order: int) -> sp.Expr:
        raise NotImplementedError

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        """Return E[B^order * exp(-x B)] / order!, for x > 0."""
        raise NotImplementedError

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        """Draw from the law, or from the law weighted by length."""
        raise NotImplementedError

    def _other_moment(self, order: sp.Expr) -> sp.Expr:
        """Return a moment whose order may be negative or not whole."""
        raise NotApplicableError(f"the moments of {plain(self)} are derived for the orders 0, 1, 2, ...")

    def _diverges(self, s: sp.Expr) -> bool:
        """Tell whether E[exp(-s B)] is certainly infinite, for s < 0."""
        return False

    def finite_moment(self, order: int) -> sp.Basic:
        """Return the condition under which the moment of `order` is finite."""
        return sp.true

    def phases(self) -> Phases | None:
        """Return a phase-type representation, if there is one."""
        return None

    def check(self) -> None:
        super().check()
        for formula, strict, words in self.requirements():
            if not possible_signs(formula) & ({1} if strict else {0, 1}):
                raise InputError(f"in {plain(self)}, {words}")

    def conditions(self) -> Iterator[sp.Basic]:
        """Yield what symbolic parameters must satisfy."""
        for formula, strict, _ in self.requirements():
            if not possible_signs(formula) <= ({1} if strict else {0, 1}):
                yield sp.Gt(formula, 0) if strict else sp.Ge(formula, 0)

    def moment(self, order: int) -> sp.Expr:
        if self.finite_moment(order) is sp.false:
            raise UndefinedError(f"the moment of order {order} of {plain(self)} is infinite")
        power = sp.sympify(order)
        return tidy(self._moment(order) if power.is_Integer and power >= 0 else self._other_moment(power))

    @property
    def mean(self) -> sp.Expr:
        return self.moment(1)

    @property
    def scv(self) -> sp.Expr:
        """The squared coefficient of variation."""
        return tidy(self.moment(2) / self.mean**2 - 1)

    def transform(self, s: sp.Expr) -> sp.Expr:
        """Return E[exp(-s B)]."""
        at = self._argument(s)
        return sp.S.Zero if at is sp.oo else tidy(self.series_term(at, 0))

    def _argument(self, s: sp.Expr) -> sp.Expr:
        """Return the argument of a transform, or refuse one at which that is infinite."""
        if (at := sp.sympify(s)).is_negative and self._diverges(at):
            raise UndefinedError(f"the transform of {plain(self)} is infinite at {plain(at)}")
        return sp.S.Zero if at.is_zero else at

    def series_term(self, x: sp.Expr, order: int) -> sp.Expr:
        """Return E[B^order * exp(-x B)] / order!."""
        if x == 0:
            return self.moment(order) / sp.factorial(order) if order else sp.S.One
        return self._taylor(x, order)

    def age_moment(self, order: int) -> sp.Expr:
        if sp.sympify(order + 1).is_nonpositive:  # the age has a positive density at 0
            raise UndefinedError(f"the moment of order {order} of the age of {plain(self)} is infinite")
        return tidy(self.moment(order + 1) / ((order + 1) * self.mean))

    def age_transform(self, s: sp.Expr) -> sp.Expr:
        at = self._argument(s)
        return sp.S.Zero if at is sp.oo else self.age_series(at, 0)[0]

    def age_series(self, x: sp.Expr, order: int) -> tuple[sp.Expr, ...]:
        """Return E[A^r * exp(-x A)] / r! for the age A and r up to `order`."""
        return _age_series(self, x, order)

    def sample(self, random: Any, size: int) -> Array:
        """Draw `size` times with the NumPy generator `random`."""
        return self._numeric()._draw(random, size, biased=False)

    def sample_age(self, random: Any, size: int) -> Array:
        """Draw ages, which have the same law as the times until the next event."""
        return random.random(size) * self.sample_covering(random, size)

    def sample_covering(self, random: Any, size: int) -> Array:
        """Draw the lengths of the intervals that cover a given time, in the stationary process."""
        return self._numeric()._draw(random, size, biased=True)

    def _numeric(self) -> "Distribution":
        if self.free_symbols:
            raise InputError(f"to sample {plain(self)}, give {', '.join(sorted(map(str, self.free_symbols)))} a value")
        return self

    def averaged_rate(self) -> sp.Expr:
        """Return the rate that stands for this clock when phases are taken as independent of the contents."""
        scv = self.scv  # through the two-moment fit, whose hyperexponential branches give 2 scv/(1 + scv)
        return tidy(sp.Max(1, 2 * scv / (1 + scv)) / self.mean)


@functools.lru_cache(maxsize=4096)
def _age_series(law: Distribution, x: sp.Expr, order: int) -> tuple[sp.Expr, ...]:
    if x == 0:
        return (sp.S.One, *(law.age_moment(r) / sp.factorial(r) for r in range(1, order + 1)))
    mean = law.mean
    terms = [1 / mean]
    for r in range(order + 1):  # the age has the density P(B > t)/mean; integrate by parts
        terms.append(tidy((terms[-1] - law._taylor(x, r) / mean) / x))
    return tuple(terms[1:])


def grains(laws: Iterable["Distribution"]) -> set[sp.Expr]:
    """Return the means of those `laws` that may be so concentrated that their sums have a peak at each multiple."""
    spread = ("Exponential", "HyperExponential")
    kept = (law for law in laws if type(law).__name__ not in spread)
    return {law.mean for law in kept if law.finite_moment(2) is not sp.true or not (4 * law.scv - 1).is_nonnegative}


def positive(formula: sp.Expr, name: str) -> Requirement:
    return formula, True, f"the {name} must be positive"


def no_phases(law: Distribution) -> NotApplicableError:
    return NotApplicableError(
        f"{plain(law)} has no phases, so the model is no Markov chain. Replace it by Fit(mean, scv), or use simulate"
    )


class Deterministic(Distribution):
    usage, depths = "Deterministic(d)", (0,)

    def requirements(self) -> Iterator[Requirement]:
        yield positive(self.args[0], "time")

    def _moment(self, order: int) -> sp.Expr:
        return self.args[0] ** order

    _other_moment = _moment

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        return self.args[0] ** order * sp.exp(-x * self.args[0]) / sp.factorial(order)

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        return random.uniform(float(self.args[0]), float(self.args[0]), size)


class Uniform(Distribution):
    usage, depths = "Uniform(a, b)", (0, 0)

    def requirements(self) -> Iterator[Requirement]:
        low, high = self.args
        yield low, False, "the lower end must not be negative"
        yield high - low, True, "the upper end must be above the lower one"

    def _moment(self, order: int) -> sp.Expr:
        low, high = self.args
        return sp.Add(*(low**i * high ** (order - i) for i in range(order + 1))) / (order + 1)

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        low, high = self.args
        return (integral_beyond(order, x, low) - integral_beyond(order, x, high)) / ((high - low) * sp.factorial(order))

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        low, high = map(float, self.args)
        return random.uniform(low**2, high**2, size) ** 0.5 if biased else random.uniform(low, high, size)


class Pareto(Distribution):
    usage, depths = "Pareto(x_min, alpha)", (0, 0)

    def requirements(self) -> Iterator[Requirement]:
        yield positive(self.args[0], "least value")
        yield self.args[1] - 1, True, "alpha must be above 1: else the mean is infinite, and there is no steady state"

    def finite_moment(self, order: int) -> sp.Basic:
        return sp.Gt(self.args[1], order)

    def _moment(self, order: int) -> sp.Expr:
        least, alpha = self.args
        return alpha * least**order / (alpha - order)

    _other_moment = _moment

    def _diverges(self, s: sp.Expr) -> bool:
        return True

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        least, alpha = self.args
        return alpha * least**order * sp.expint(alpha + 1 - order, x * least, evaluate=False) / sp.factorial(order)

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        least, alpha = map(float, self.args)
        return least * (1 + random.pareto(alpha - 1 if biased else alpha, size))

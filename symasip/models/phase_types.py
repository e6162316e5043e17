"""The distributions that are built from exponential phases, and the gamma law among them."""

import functools
import itertools
import sys
from collections.abc import Iterator
from typing import Any

import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field, rational, sympy_rational, total
from symasip.algebra.signs import is_positive
from symasip.language.printing import plain
from symasip.models.distributions import Array, Distribution, Phases, Requirement, positive
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError

Branch = tuple[sp.Expr, sp.Expr, sp.Expr]  # its probability, shape and rate


def _check_probabilities(law: Distribution, probabilities: sp.Tuple) -> None:
    if residual(Program((whole := sp.Add(*probabilities)) - 1)) != 0:
        raise InputError(f"in {plain(law)}, the probabilities must sum to 1, and they sum to {plain(whole)}")


def _chances(probabilities: sp.Tuple) -> Iterator[Requirement]:
    return ((p, False, "a probability must not be negative") for p in probabilities)


class _Mixture(Distribution):
    """A mixture of gamma laws."""

    def branches(self) -> list[Branch]:
        raise NotImplementedError

    def _other_moment(self, order: sp.Expr) -> sp.Expr:
        branches = [branch for branch in self.branches() if branch[0] != 0]
        if any((shape + order).is_nonpositive for _, shape, _ in branches):
            raise UndefinedError(f"the moment of order {order} of {plain(self)} is infinite")
        return sp.Add(*(p * sp.gamma(m + order) / (sp.gamma(m) * rate**order) for p, m, rate in branches))

    def _diverges(self, s: sp.Expr) -> bool:
        return any(p != 0 and (rate + s).is_nonpositive for p, _, rate in self.branches())

    def _moment(self, order: int) -> sp.Expr:
        return sp.factorial(order) * self._taylor(sp.S.Zero, order)

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        if (
            not order
            and x.is_Rational
            and all(p.is_Rational and m.is_Integer and r.is_Rational for p, m, r in self.branches())
        ):
            terms = (rational(p) / (1 + rational(x) / rational(r)) ** int(m) for p, m, r in self.branches())
            return sympy_rational(total(list(terms)))  # a recursion asks this at thousands of points

        def ways(shape: sp.Expr) -> sp.Expr:
            return (
                sp.binomial(shape + order - 1, order)
                if shape.is_Rational
                else sp.rf(shape, order) / sp.factorial(order)
            )

        return sp.Add(*(p * ways(m) * (rate / (rate + x)) ** m / (rate + x) ** order for p, m, rate in self.branches()))

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        import numpy as np

        p, shapes, rates = np.array(self.branches(), dtype=float).T
        weights = p * (shapes / rates if biased else 1)
        chosen = random.choice(len(p), size, p=weights / weights.sum()) if len(p) > 1 else 0
        if biased:  # weighted by length, a gamma law has one more stage
            shapes = shapes + 1
        times = random.gamma(shapes[chosen], 1 / rates[chosen], size)
        return times.clip(min=sys.float_info.min)  # a small shape underflows, which would look like no time at all

    def _in_series(self, count: sp.Expr, rate: sp.Expr, skip: sp.Expr = sp.S.Zero) -> Phases:
        """Return `count` phases in a row, the first of which is left out with probability `skip`."""
        if not count.is_Integer:
            raise NotApplicableError(f"the phases of {plain(self)} can be listed only once {plain(count)} has a value")
        if count > limits.PHASES:
            raise LimitError(f"{plain(self)} has more phases than the limit of {limits.PHASES:,}")
        start = [1 - skip, skip, *(sp.S.Zero for _ in range(2, count))]
        matrix = [[sp.S.Zero] * int(count) for _ in range(count)]
        for i, row in enumerate(matrix):
            row[i] = -rate
            if i + 1 < len(row):
                row[i + 1] = rate
        return Phases(tuple(start[:count]), tuple(map(tuple, matrix)))

    def _count_conditions(self, least: int) -> Iterator[sp.Basic]:
        count = self.args[0]
        yield from (c for c in (sp.Eq(count, sp.floor(count)), sp.Ge(count, least)) if c is not sp.true)

    def _check_count(self, least: int) -> None:
        if (count := self.args[0]).is_number and not (count.is_Integer and count >= least):
            raise InputError(f"in {plain(self)}, the number of phases must be a whole number, at least {least}")


class Gamma(_Mixture):
    usage, depths = "Gamma(shape, rate)", (0, 0)

    def requirements(self) -> Iterator[Requirement]:
        yield from (positive(self.args[0], "shape"), positive(self.args[1], "rate"))

    def branches(self) -> list[Branch]:
        return [(sp.S.One, *self.args)]

    def phases(self) -> Phases | None:
        return self._in_series(*self.args) if self.args[0].is_Integer else None


class Erlang(Gamma):
    usage = "Erlang(m, rate)"

    def check(self) -> None:
        self._check_count(1)
        super().check()

    def conditions(self) -> Iterator[sp.Basic]:
        yield from (*super().conditions(), *self._count_conditions(1))

    def phases(self) -> Phases:
        return self._in_series(*self.args)

    def averaged_rate(self) -> sp.Expr:
        return 1 / self.mean


class Exponential(_Mixture):
    usage, depths = "Exponential(rate)", (0,)

    def requirements(self) -> Iterator[Requirement]:
        yield positive(self.args[0], "rate")

    def branches(self) -> list[Branch]:
        return [(sp.S.One, sp.S.One, self.args[0])]

    def phases(self) -> Phases:
        return self._in_series(sp.S.One, self.args[0])

    def age_series(self, x: sp.Expr, order: int) -> tuple[sp.Expr, ...]:
        return tuple(self.args[0] / (self.args[0] + x) ** (r + 1) for r in range(order + 1))


class MixedErlang(_Mixture):
    usage, depths = "MixedErlang(m, p, rate)", (0, 0, 0)

    def check(self) -> None:
        self._check_count(2)
        super().check()

    def conditions(self) -> Iterator[sp.Basic]:
        yield from (*super().conditions(), *self._count_conditions(2))

    def requirements(self) -> Iterator[Requirement]:
        _, p, rate = self.args
        yield from ((q, False, "the probability must lie between 0 and 1") for q in (p, 1 - p))
        yield positive(rate, "rate")

    def branches(self) -> list[Branch]:
        count, p, rate = self.args
        return [(p, count - 1, rate), (1 - p, count, rate)]

    def phases(self) -> Phases:
        count, p, rate = self.args
        return self._in_series(count - 1, rate) if p == 1 else self._in_series(count, rate, p)

    def averaged_rate(self) -> sp.Expr:
        return 1 / self.mean


class HyperExponential(_Mixture):
    usage, depths = "HyperExponential([p...], [rate...])", (1, 1)

    def check(self) -> None:
        if len(self.args[0]) != len(self.args[1]):
            raise InputError(f"in {plain(self)}, there must be one rate for each probability")
        super().check()
        _check_probabilities(self, self.args[0])

    def requirements(self) -> Iterator[Requirement]:
        yield from _chances(self.args[0])
        yield from (positive(rate, "rates") for rate in self.args[1])

    def branches(self) -> list[Branch]:
        return [(p, sp.S.One, rate) for p, rate in zip(*self.args, strict=True) if p != 0]

    def phases(self) -> Phases:
        start, _, rates = zip(*self.branches(), strict=True)
        return Phases(start, tuple(map(tuple, (-sp.diag(*rates)).tolist())))

    def averaged_rate(self) -> sp.Expr:
        return tidy(sp.Add(*(p * rate for p, _, rate in self.branches())))


class PhaseType(Distribution):
    usage, depths = "PhaseType([alpha...], [[T...]...])", (1, 2)

    def check(self) -> None:
        start, matrix = self.args
        if any(len(row) != len(start) for row in (matrix, *matrix)):
            raise InputError(f"in {plain(self)}, the matrix must be square, with one row for each initial probability")
        super().check()
        _check_probabilities(self, start)
        leaving = {i for i, rate in enumerate(Phases(*self.args).exits) if rate != 0}
        if trapped := set(range(len(start))) - self._reached(leaving, backwards=True):
            raise InputError(f"in {plain(self)}, the matrix is no subgenerator: phase {min(trapped) + 1} never ends")

    def requirements(self) -> Iterator[Requirement]:
        yield from _chances(self.args[0])
        for i, row in enumerate(self.args[1]):
            fault = f"the matrix is no subgenerator: row {i + 1}"
            yield -row[i], True, f"{fault} must be negative on the diagonal"
            yield from ((rate, False, f"{fault} is negative off the diagonal") for j, rate in enumerate(row) if j != i)
            yield -sp.Add(*row), False, f"{fault} sums to more than 0"

    def _reached(self, phases: set[int], backwards: bool = False) -> set[int]:
        links = [(i, j) for i, row in enumerate(self.args[1]) for j, rate in enumerate(row) if rate != 0]
        if backwards:
            links = [(j, i) for i, j in links]
        while more := {j for i, j in links if i in phases} - phases:
            phases = phases | more
        return phases

    def phases(self) -> Phases:
        start, matrix = self.args
        kept = sorted(self._reached({i for i, p in enumerate(start) if p != 0}))
        return Phases(tuple(start[i] for i in kept), tuple(tuple(matrix[i][j] for j in kept) for i in kept))

    def _diverges(self, s: sp.Expr) -> bool:
        """The transform is finite just when the leading minors of sI - T are positive."""
        matrix = sp.Matrix(self.phases().matrix)
        shifted = s * sp.eye(matrix.rows) - matrix
        return any(shifted[: k + 1, : k + 1].det().is_nonpositive for k in range(matrix.rows))

    def _moment(self, order: int) -> sp.Expr:
        return sp.factorial(order) * self._taylor(sp.S.Zero, order)

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        phases = self.phases()
        field = Field.of([x, *phases.start, *phases.exits, *itertools.chain(*phases.matrix)])
        rows = (
            {j: field(x) - field(r) if i == j else -field(r) for j, r in enumerate(row) if r != 0}
            for i, row in enumerate(phases.matrix)
        )
        factors, values = Elimination(list(rows)), list(map(field, phases.exits))
        for _ in range(order + 1):
            values = factors.solve(values)
        return to_sympy(total([field(p) * value for p, value in zip(phases.start, values, strict=True)]))

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        """Follow the phases; with `biased`, those before a given time and then those after it."""
        import numpy as np

        phases = self.phases()
        start, matrix = np.array(phases.start, dtype=float), np.array(phases.matrix, dtype=float)
        if biased:
            left = np.linalg.solve(-matrix, np.ones(len(start)))  # the mean time to go, by phase
            matrix = np.block([[matrix * left / left[:, None], np.diag(1 / left)], [0 * matrix, matrix]])
            start = np.append(start * left, 0 * start)
        rates = -np.diag(matrix)
        onward = np.cumsum((matrix + np.diag(rates)) / rates[:, None], axis=1)
        times, alive, phase = np.zeros(size), np.arange(size), random.choice(len(start), size, p=start / start.sum())
        while len(alive):
            times[alive] += random.standard_exponential(len(alive)) / rates[phase]
            phase = (random.random(len(alive))[:, None] >= onward[phase]).sum(axis=1)
            alive, phase = alive[phase < len(start)], phase[phase < len(start)]
        return times


class Fit(Distribution):
    """The two-moment fit: a mixed Erlang law, or for scv > 1 a hyperexponential one with balanced means."""

    usage, depths = "Fit(mean, scv)", (0, 0)

    def requirements(self) -> Iterator[Requirement]:
        yield positive(self.args[0], "mean")
        yield self.args[1], True, "the scv must be positive; for 0, use Deterministic"

    @property
    def fitted(self) -> Distribution:
        return _fitted(*self.args)

    def _moment(self, order: int) -> sp.Expr:
        mean, scv = self.args
        if order < 2:
            return mean**order
        if order == 2:
            return mean**2 * (1 + scv)
        return self.fitted._moment(order)

    def _other_moment(self, order: sp.Expr) -> sp.Expr:
        return self.fitted._other_moment(order)

    def _diverges(self, s: sp.Expr) -> bool:
        return self.fitted._diverges(s)

    def _taylor(self, x: sp.Expr, order: int) -> sp.Expr:
        return self.fitted._taylor(x, order)

    def _draw(self, random: Any, size: int, biased: bool) -> Array:
        return self.fitted._draw(random, size, biased)

    def phases(self) -> Phases | None:
        return self.fitted.phases()


@functools.lru_cache(maxsize=256)
def _fitted(mean: sp.Expr, scv: sp.Expr) -> Distribution:
    if is_positive(scv - 1):
        p = (1 + sp.sqrt((scv - 1) / (scv + 1))) / 2
        return HyperExponential(sp.Tuple(p, 1 - p), sp.Tuple(2 * p / mean, 2 * (1 - p) / mean))
    if not scv.is_number:
        raise NotApplicableError(f"the form of Fit depends on the size of {plain(scv)}; give it a value with --set")
    count = sp.ceiling(1 / scv)
    p = (count * scv - sp.sqrt(count * (1 + scv) - count**2 * scv)) / (1 + scv)
    return Erlang(count, count / mean) if p == 0 else MixedErlang(count, p, (count - p) / mean)

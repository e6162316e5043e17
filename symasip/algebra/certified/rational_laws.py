"""The law of some counts whose joint PGF is a rational function, in balls, and bounds on its tail."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import sympy as sp
from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq, fmpq_mpoly, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.certified.growth import Growth
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import Fraction, Scalar, coefficients
from symasip.runtime.errors import NotApplicableError

Exponents = tuple[int, ...]
Polynomial = dict[Exponents, sp.Expr]
_BITS = 256


def _ball(number: sp.Expr) -> arb:
    return acb(balls.evaluate(Program(number), {}, ctx.prec)).real


class RationalLaw:
    """The PGF is `above` over the product of the polynomials `below`, in which a factor may repeat."""

    def __init__(self, pgf: Scalar, arguments: Sequence[sp.Symbol]) -> None:
        if isinstance(pgf, Fraction):
            pgf = pgf.reduced()
        if not isinstance(pgf, Fraction):
            raise ValueError("a constant is no PGF of counts that vary")
        field, self.size = pgf.field, len(arguments)
        positions = [field.generators.index(argument) for argument in arguments]

        def written(polynomial: fmpq_mpoly) -> Polynomial:
            return {key: to_sympy(field.fraction(c, {})) for key, c in coefficients(polynomial, positions).items()}

        above, self.below = pgf.rest, list[Polynomial]()
        for index, power in pgf.powers.items():
            if power > 0:
                above *= field.factors[index] ** power
            else:
                self.below += [written(field.factors[index])] * -power
        self.above = written(above)
        with ctx.workprec(_BITS):
            self._log_radius = min(
                _log_of_least_zero(dict(factor)) for factor in {tuple(f.items()) for f in self.below}
            )
        self._tilted: dict[float, float] = {}

    def layers(self, last: int) -> Iterator[arb_poly]:
        """Yield for each total up to `last` the chances of its states, each at the position that `states` gives."""
        width = last + 1

        def by_total(polynomial: Polynomial) -> list[tuple[int, int, arb]]:
            return [(sum(key), _position(key, width), _ball(c)) for key, c in polynomial.items()]

        starts: dict[int, arb_poly] = {}
        for total, position, c in by_total(self.above):
            if total <= last:
                starts[total] = starts.get(total, arb_poly()) + arb_poly([c]).left_shift(position)
        divisions = []
        for factor in map(by_total, self.below):
            (constant,) = (c for total, _, c in factor if not total)
            steps = [(total, position, -c / constant) for total, position, c in factor if total and total <= last]
            depth = max((total for total, _, _ in steps), default=0)
            divisions.append((1 / constant, steps, deque([arb_poly()] * depth, depth)))
        for total in range(width):
            layer = starts.get(total, arb_poly())
            for scale, steps, earlier in divisions:
                layer *= scale
                for back, position, weight in steps:
                    layer += (earlier[-back] * weight).left_shift(position)
                earlier.append(layer)
            yield layer

    def states(self, total: int, last: int) -> Iterator[tuple[Exponents, int]]:
        """Yield the states with this total, and their positions in a layer."""
        heads: list[tuple[Exponents, int, int]] = [((), total, 0)]
        for axis in range(self.size - 1):
            stride = (last + 1) ** axis
            heads = [((*head, x), left - x, at + x * stride) for head, left, at in heads for x in range(left + 1)]
        return (((*head, left), at) for head, left, at in heads)

    def is_lighter_than(self, growth: Growth) -> bool:
        """Tell whether the tail falls fast enough to bound the mean of a function with this growth."""
        return growth.rate * (1 + 1e-9) < self._log_radius

    def log_tail(self, growth: Growth, last: int) -> float:
        """Return the logarithm of a bound on E[g(S); S > last], for the total S and the function g of `growth`.

        For r inside the radius of the PGF G of S, that mean is at most G(r) times the largest g(n)/r^n beyond `last`.
        """
        best, room = math.inf, self._log_radius - growth.rate
        for halvings in range(1, 16):
            log_r = self._log_radius - room / 2**halvings
            worst = max(last + 1, growth.power / (log_r - growth.rate) - 1)
            bound = growth.logarithm(worst + 1) - worst * log_r + self._log_pgf(log_r)
            best = min(best, bound + math.log(2))
        return best

    def _log_pgf(self, log_r: float) -> float:
        if log_r not in self._tilted:
            with ctx.workprec(_BITS + 8 * len(self.below)):
                r = arb(log_r).exp()
                above, *below = (
                    sum(_ball(c) * r ** sum(key) for key, c in p.items()) for p in (self.above, *self.below)
                )
                value = arb(above) / math.prod(below)
                self._tilted[log_r] = float(value.upper().log()) if value.is_finite() else math.inf
        return self._tilted[log_r]


def _position(state: Exponents, width: int) -> int:
    return sum(count * width**axis for axis, count in enumerate(state[:-1]))


def _log_of_least_zero(polynomial: Polynomial) -> float:
    """Return a lower bound on log |z| at the zeros of `polynomial` with all its arguments at z."""
    dense = [sp.S.Zero] * (max(map(sum, polynomial)) + 1)
    for key, c in polynomial.items():
        dense[sum(key)] += c
    if all(c.is_Rational for c in dense):
        zeros = [zero for zero, _ in fmpq_poly([fmpq(c.p, c.q) for c in dense]).complex_roots()]
    else:
        try:
            zeros = acb_poly([_ball(c) for c in dense]).roots(tol=2.0**-80)
        except ValueError:
            raise NotApplicableError("the poles of the PGF could not be told apart") from None
    return min((float(abs(zero).lower().log()) * (1 - 1e-12) for zero in zeros), default=math.inf)

"""The values that have no elementary formula: implicit roots, integrals, inverse transforms, unspecified exponents.

SymPy's own classes for these start numerical work whenever they are asked for a sign. These do nothing unasked.
"""

from collections.abc import Iterable

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.certified.accuracy import Ball, SummedSeries
from symasip.algebra.names import fresh_name
from symasip.runtime.errors import NotApplicableError

_WRITTEN_OUT = 6  # the highest degree at which a hypergeometric polynomial is written as its terms


def bound_variable(name: str, beside: Iterable[sp.Basic] = (), signed: bool = False) -> sp.Symbol:
    """Return a variable that no substitution can capture, and that prints unlike any symbol of `beside`.

    It is positive, unless `signed`.
    """
    taken = {symbol.name for expr in beside for symbol in expr.atoms(sp.Symbol)}
    name = fresh_name(name, name + name[0], taken=taken)
    return sp.Dummy(name, dummy_index=1, real=True) if signed else sp.Dummy(name, dummy_index=1, positive=True)


class Opaque(sp.Expr):
    is_commutative = True
    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None


class Binding(Opaque):
    """A value made from the function `body` of `variable`, and from further arguments."""

    @property
    def body(self) -> sp.Expr:
        return self.args[0]

    @property
    def variable(self) -> sp.Symbol:
        return self.args[1]

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return (self.body.free_symbols - {self.variable}).union(*(arg.free_symbols for arg in self.args[2:]))

    def at(self, point: sp.Expr) -> sp.Expr:
        return self.body.xreplace({self.variable: point})

    def _slope_of_body(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero if symbol == self.variable else self.body.diff(symbol)


class Root(Binding):
    """(phi, x, u): the largest x at which the convex function phi, with phi(0) = 0, equals u.

    phi is the exponent of a Lévy process without negative jumps. So for u in the right half-plane, there is just one
    root in that half-plane.
    """

    is_extended_nonnegative = True

    @classmethod
    def of(cls, phi: sp.Expr, x: sp.Symbol, u: sp.Expr) -> "Root":
        own = bound_variable("x", [phi.xreplace({x: sp.S.One})])
        return cls(phi.xreplace({x: own}), own, u)

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_is_extended_positive(self) -> bool | None:
        return self.args[2].is_positive or None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        change = self.args[2].diff(symbol) - self._slope_of_body(symbol).xreplace({self.variable: self})
        return change / self.body.diff(self.variable).xreplace({self.variable: self})


class Quadrature(Binding):
    """(f, t, a, b): the integral of f over t from a to b, whose value is found numerically."""

    def __new__(cls, body: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        body, low, high = map(sp.sympify, (body, low, high))
        if body == 0 or low == high:
            return sp.S.Zero
        if variable not in body.free_symbols:
            return body * (high - low)
        return sp.Expr.__new__(cls, body, variable, low, high)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        ends = zip((-1, 1), self.args[2:], strict=True)
        moved = [side * self.at(end) * end.diff(symbol) for side, end in ends if symbol in end.free_symbols]
        if any(term.has(sp.nan, sp.zoo) for term in moved):  # the integral may be smooth all the same
            raise NotApplicableError("cannot differentiate an integral whose integrand has no value at a moving end")
        return sp.Add(Quadrature(self._slope_of_body(symbol), *self.args[1:]), *moved)

    def on_unit_interval(self) -> "Quadrature":
        """Return the same integral over the range from 0 to 1."""
        t, low, high = self.args[1:]
        if (low, high) == (0, 1):
            return self
        if low.is_infinite and high.is_infinite:
            place = sp.sign(high) * (1 / (1 - t) - 1 / t)
        elif low.is_infinite or high.is_infinite:
            place = low + sp.sign(high) * t / (1 - t) if high.is_infinite else high + sp.sign(low) * (1 - t) / t
        else:
            place = low + (high - low) * t
        own = bound_variable(t.name)
        body = self.at(place.xreplace({t: own})) * place.diff(t).xreplace({t: own})
        return sp.Expr.__new__(Quadrature, body, own, sp.S.Zero, sp.S.One)


class Inversion(Binding):
    """(f, s, x, n): the function whose Laplace transform in s is f, at x > 0.

    At least n terms are needed to tell x from the nearest point where the function may jump.
    """

    @property
    def is_from_left(self) -> bool:
        return False

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The function's value at 0 adds a constant to the transform, which the inversion does not see."""
        slope = self._slope_of_body(symbol) + self.args[2].diff(symbol) * self.variable * self.body
        return Inversion(slope, *self.args[1:]) if slope != 0 else sp.S.Zero


class DelayedInversion(Inversion):
    """(f, s, x, n, side): the same for an f that is rational in s and in delays exp(-d s), at x >= 0. It is exact.

    At a jump it is the limit from the right if `side` is 1, and from the left if it is -1. With 0 both must agree.
    """

    @property
    def is_from_left(self) -> bool:
        return bool(self.args[4] == -1)

    def on_side(self, side: int | sp.Expr) -> "DelayedInversion":
        return DelayedInversion(*self.args[:4], sp.sympify(side))

    @property
    def delays(self) -> list[sp.Expr]:
        return [-power.exp.diff(self.variable) for power in self.body.atoms(sp.exp)]

    def moves_with(self, symbol: sp.Symbol) -> bool:
        return symbol in sp.Tuple(self.args[2], *self.delays).free_symbols

    def side_in(self, symbol: sp.Symbol) -> sp.Expr:
        """Return the side for a limit in `symbol`: both, if it moves x or a delay, so that x may cross a jump."""
        return sp.S.Zero if self.moves_with(symbol) else self.args[4]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        slope = super()._eval_derivative(symbol)
        return DelayedInversion(*slope.args[:4], self.side_in(symbol)) if slope != 0 else slope


class hyp2f1(sp.Function):
    """Gauss's hypergeometric function."""

    nargs = 4
    is_number = False

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr, c: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        if z == 0:
            return sp.S.One
        if a.is_Integer and -_WRITTEN_OUT <= a <= 0 and c.is_positive:
            return sp.Add(*(sp.rf(a, k) * sp.rf(b, k) / sp.rf(c, k) * z**k / sp.factorial(k) for k in range(1 - a)))
        return None

    def as_integral(self) -> sp.Expr:
        """Return Euler's integral, where c = b + 1 and b > 0; else the function itself."""
        a, b, c, z = self.args
        w = bound_variable("u", self.args)
        return Quadrature((1 - z * w ** (1 / b)) ** -a, w, 0, 1) if sp.expand(c - b) == 1 and b.is_positive else self

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        a, b, c, z = self.args
        if symbol not in sp.Tuple(a, b, c).free_symbols:
            return a * b / c * hyp2f1(a + 1, b + 1, c + 1, z) * z.diff(symbol)
        return None if (integral := self.as_integral()) == self else integral.diff(symbol)

    def _eval_evalf(self, prec: int) -> None:
        return None


class Hyper(Opaque):
    """(upper, lower, z): the generalised hypergeometric function."""

    def __new__(cls, upper: Iterable[sp.Expr], lower: Iterable[sp.Expr], z: sp.Expr) -> sp.Expr:
        return sp.S.One if z == 0 else sp.Expr.__new__(cls, sp.Tuple(*upper), sp.Tuple(*lower), z)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        upper, lower, z = self.args
        if symbol in sp.Tuple(upper, lower).free_symbols:
            return None
        return (
            sp.Mul(*upper) / sp.Mul(*lower) * Hyper([a + 1 for a in upper], [b + 1 for b in lower], z) * z.diff(symbol)
        )


class Exponent(Opaque):
    """(name, orders, arguments): a Laplace exponent that is left unspecified, differentiated `orders` times."""

    def __new__(cls, name: str | Str, orders: Iterable[int], arguments: Iterable[sp.Expr]) -> sp.Expr:
        orders, arguments = sp.Tuple(*orders), sp.Tuple(*arguments)
        if all(item == 0 for item in (*orders, *arguments)):
            return sp.S.Zero
        return sp.Expr.__new__(cls, Str(str(name)), orders, arguments)

    @property
    def name(self) -> str:
        return str(self.args[0])

    def _eval_is_extended_nonnegative(self) -> bool | None:
        _, orders, arguments = self.args
        return ((sum(orders) % 2 == 1 or not any(orders)) and all(x.is_nonnegative for x in arguments)) or None

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        name, orders, arguments = self.args
        terms = []
        for k, x in enumerate(arguments):
            raised = list(orders)
            raised[k] += 1
            terms.append(Exponent(name, raised, arguments) * x.diff(symbol))
        return sp.Add(*terms)


def is_estimated(formulas: Iterable[sp.Basic]) -> bool:
    """Tell whether the value of any of `formulas` comes with an error that is only estimated."""
    return any(
        any(
            not isinstance(part, SummedSeries | DelayedInversion) for part in formula.atoms(Quadrature, Inversion, Ball)
        )
        for formula in formulas
    )

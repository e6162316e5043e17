"""Rewriting a formula so that nothing inside it leaves the range of a double while its value is in range.

A product that may overflow inside is computed as `mantissa * exp(logarithm)`.
"""

import math
from collections.abc import Collection

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program, symbols_in
from symasip.algebra.signs import ANY, NONNEGATIVE, POSITIVE, Signs, in_unit_interval, possible_signs
from symasip.algebra.special.functions import Binding, Exponent, Hyper, hyp2f1
from symasip.algebra.special.poisson import PoissonSum
from symasip.language import order
from symasip.numeric.exporting import gammas
from symasip.numeric.exporting.calls import call, choice, viewed
from symasip.numeric.exporting.gammas import Scaled

# Sizes are in decimal digits, above or below 1.
_RANGE = 300  # of a double
_TYPICAL = 3  # of a parameter
_TAME = 30  # a factor within this needs no logarithm
_UNBOUNDED = 1_000
_TAME_FACTORS = 8  # nor do this many of them together
_ONE, _ZERO = sp.S.One, sp.S.Zero


def in_range(program: Program) -> Program:
    """Return `program` with logarithms where they are needed, and with the scaled Bessel function."""
    return program.map(_Rewriting({s for s in program.free_symbols if in_unit_interval(s)}).safe)


def _signs(expr: sp.Expr) -> Signs:
    """Return the possible signs, where the argument of a generating function may be negative too."""
    return possible_signs(expr) if all(symbol.is_nonnegative for symbol in symbols_in(expr)) else ANY


class _Rewriting:
    def __init__(self, in_unit_disc: Collection[sp.Symbol]) -> None:
        self._in_unit_disc = in_unit_disc
        self._reaches: dict[sp.Expr, tuple[float, float]] = {}

    def safe(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Symbol or not expr.args or isinstance(expr, Binding | Ball | Exponent | Hyper | hyp2f1 | PoissonSum):
            return expr
        name, operands = viewed(expr)
        if name == "Mul" and (moved := self._into_sum(expr)) is not None:
            return moved
        if name in ("besseli", *gammas.NAMES) or (name in ("Mul", "Pow") and self._may_overflow(expr)):
            mantissa, logarithm = self._scaled(expr)
            return mantissa if logarithm == 0 else mantissa * call("exp", logarithm)
        if name == "log" and max(self._reach(operands[0])) > _RANGE and not operands[0].is_Rational:
            mantissa, logarithm = self._scaled(operands[0])
            return logarithm if mantissa == 1 else logarithm + call("log", mantissa)
        if name == "polylog" and (series := self._series(*operands)) is not None:
            return series
        changed = [self.safe(operand) for operand in operands]
        if all(new is old for new, old in zip(changed, operands, strict=True)):
            return expr
        return expr.func(*changed) if name in ("Add", "Mul", "Pow") else call(name, *changed)

    def _series(self, power: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        """Return a polylogarithm as its series, cut where the terms fall below exp(-40), if that converges."""
        largest = x.xreplace(dict.fromkeys(self._in_unit_disc, _ONE))
        linear = not (x / largest).free_symbols - set(self._in_unit_disc) and self._reach(x / largest)[0] == 0
        if not (power.is_nonnegative and largest != 0 and linear and _signs(1 - largest**2) == POSITIVE):
            return None
        k, x = sp.Dummy("k"), self.safe(x)
        return call("Sum", x**k / k**power, k, 1, 1 + call("ceiling", -40 / call("log", call("Abs", x))))

    def _into_sum(self, product: sp.Expr) -> sp.Expr | None:
        """Move small factors into a sum of large terms, as in exp(-t) times the sum of t^k/k!."""
        large = [f for f in product.args if isinstance(f, sp.Sum) and self._reach(f.function)[0] > _RANGE]
        if len(large) != 1:
            return None
        small = sp.Mul(*(factor for factor in product.args if self._reach(factor)[1] > _TAME))
        body, index, *limits = viewed(large[0])[1]
        if small == 1 or small.has(index):
            return None
        inside = call("Sum", self.safe(small * body), index, *map(self.safe, limits))
        return self.safe(product / small / large[0]) * inside

    def _reach(self, expr: sp.Expr) -> tuple[float, float]:
        """Estimate by how many digits the value can lie above 1, and below it."""
        if expr not in self._reaches:
            self._reaches[expr] = self._estimated_reach(expr)
        return self._reaches[expr]

    def _estimated_reach(self, expr: sp.Expr) -> tuple[float, float]:
        if expr.is_Rational:
            digits = math.log10(abs(expr.p) or 1) - math.log10(expr.q)
            return max(digits, 0), max(-digits, 0)
        if expr.is_Add or expr.is_Mul:
            ups, downs = zip(*map(self._reach, expr.args), strict=True)
            if expr.is_Mul:
                return sum(ups), sum(downs)
            may_cancel = min(downs) < _TYPICAL and not all(term.is_nonnegative for term in expr.args)
            return max(ups) + math.log10(len(ups)), _TYPICAL if may_cancel else min(downs)
        if isinstance(expr, sp.exp):
            signs = _signs(expr.exp)
            return (_UNBOUNDED if 1 in signs else 0), (_UNBOUNDED if -1 in signs else 0)
        if expr.is_Pow:
            base, exponent = expr.args
            up, down = self._reach(base)
            times = float(abs(exponent)) if exponent.is_Rational else _UNBOUNDED
            if up * times > _TAME and _signs(1 - base**2) <= NONNEGATIVE:
                up = 0
            if exponent.is_nonnegative:
                return up * times, down * times
            return (down * times, up * times) if exponent.is_nonpositive else (max(up, down) * times,) * 2
        if type(expr).__name__ in ("besseli", *gammas.NAMES):
            return _UNBOUNDED, 0
        return 0 if expr in self._in_unit_disc else _TYPICAL, _TYPICAL

    def _has_no_double(self, factor: sp.Expr) -> bool:
        return bool(factor.is_Rational and max(self._reach(factor)) > _RANGE)

    def _may_overflow(self, expr: sp.Expr) -> bool:
        """Tell whether a factor can be too large for a double, where the others can make up for it."""
        if expr.is_Pow:
            return bool(expr.exp.is_Rational and abs(expr.exp) < 1 and self._reach(expr.base)[0] > _RANGE)
        reaches = [self._reach(factor) for factor in expr.args]
        if self._has_no_double(expr.args[0]):
            return True
        above, below = self._reach(expr)
        return above > _RANGE and any(up > _TAME and below - down > _TAME / 2 for up, down in reaches)

    def _scaled(self, expr: sp.Expr) -> Scaled:
        """Return a mantissa of moderate size and a logarithm, with expr = mantissa * exp(logarithm)."""
        name, operands = viewed(expr)
        if name == "Mul":
            tame = [factor for factor in expr.args if max(self._reach(factor)) <= _TAME]
            kept = [] if len(tame) > _TAME_FACTORS or self._has_no_double(expr.args[0]) else tame
            mantissas, logarithms = zip(
                *((self.safe(f), _ZERO) if f in kept else self._power(*self._as_power(f)) for f in expr.args),
                strict=True,
            )
            return sp.Mul(*mantissas), sp.Add(*logarithms)
        if name == "Add" and max(self._reach(expr)) > _RANGE / 2:
            return self._scaled_sum(expr)
        if name == "exp":
            return _ONE, self.safe(operands[0])
        if name == "besseli":
            degree, x = map(self.safe, operands)
            return call("scaled_besseli", degree, x), call("Abs", call("re", x))
        if name in gammas.NAMES:
            return gammas.scaled(name, operands, self.safe)
        if (name == "Pow" or expr.is_Rational) and max(self._reach(expr)) > _TAME:
            return self._power(*self._as_power(expr))
        return self.safe(expr), _ZERO

    @staticmethod
    def _as_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return (factor.base, factor.exp) if factor.is_Pow else (factor, _ONE)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Scaled:
        if base.is_Rational:
            return sp.sign(base) ** self.safe(exponent), self.safe(exponent) * call("log", abs(base))
        plain = base.is_Mul and not self._may_overflow(base)
        mantissa, logarithm = (self.safe(base), _ZERO) if plain else self._scaled(base)
        times = self.safe(exponent)
        if mantissa == 1 or (logarithm != 0 and exponent.is_Rational and abs(exponent) <= _TAME_FACTORS):
            return mantissa**times, times * logarithm
        signs, phase = _signs(base), _ONE
        if not signs <= NONNEGATIVE:
            modulus = call("Abs", mantissa)
            mantissa, phase = modulus, choice(call("==", mantissa, 0), 1, mantissa / modulus)
        logarithm = times * (logarithm + call("log", mantissa))
        if 0 in signs and not exponent.is_nonzero:
            logarithm = choice(call("==", times, 0), 0, logarithm)  # 0^0 is 1
        return phase**times, logarithm

    def _scaled_sum(self, expr: sp.Expr) -> Scaled:
        """Take the largest term's logarithm out of the sum."""
        terms = [self._scaled(term) for term in order.terms(expr)]
        logarithms = list(dict.fromkeys(logarithm for _, logarithm in terms))
        if len(logarithms) == 1:
            return sp.Add(*(mantissa for mantissa, _ in terms)), logarithms[0]
        floor = [] if all(symbol.is_positive for symbol in symbols_in(expr)) else [-(10**15)]  # all terms may be 0
        top = call("Max", *(call("re", logarithm) if logarithm != 0 else 0 for logarithm in logarithms), *floor)
        scaled = (mantissa * call("exp", call("terms", logarithm, -top)) for mantissa, logarithm in terms)
        return call("terms", *scaled), top

"""Formulas in the PRISM language, whose integers have 32 bits and whose other numbers are doubles."""

import math
import re
from collections.abc import Iterable

import sympy as sp

from symasip.language.printing import plain
from symasip.language.queries import Indicator, RandomVariable
from symasip.models.rules import Rules
from symasip.runtime.errors import NotApplicableError

INTEGERS = 2**31
_RANGE = 300  # decimal digits above and below 1 that a double can reach
_EXACT = 2**53  # a double holds every smaller integer
_LARGE_LOGARITHM = 100  # far beyond any integer, and still a double
_RESERVED = re.compile(
    "[ACEFGIPRSTUWX]|[PR]?(m(ax|in)){1,2}|LRA|bool|clock|const|c?[dt]?tmc|double|end[a-z]*|false|filter|formula|func|"
    "global|init|invariant|int|label|ma|mdp|module|nondeterministic|observables?|po(mdp|pta)|prob|probabilistic|pta|"
    "rate|rewards|stochastic|system|true|floor|ceil|pow|mod|log|round|chain|value|smg|player|ctmdp|lts|of|multi|quantile"
)
_LOGIC = {sp.And: " & ", sp.Or: " | "}
_EXTREMES = {sp.Min: "min", sp.Max: "max"}
_ROUNDINGS = {sp.floor: "floor", sp.ceiling: "ceil"}


class Writer:
    """Writes formulas in the variables of `rules` and in some `constants`."""

    def __init__(self, rules: Rules, constants: Iterable[sp.Symbol]) -> None:
        self.limits = dict(zip(rules.variables, rules.limits, strict=True))
        self.names: dict[sp.Expr, str] = {}
        symbols = [*rules.variables, *constants]
        for symbol in sorted(symbols, key=lambda symbol: _identifier(symbol.name) != symbol.name):
            name = _identifier(symbol.name)
            while name in self.names.values():
                name += "_"
            self.names[symbol] = name

    def text(self, expr: sp.Basic) -> str:
        """Return `expr`, in brackets where it needs any."""
        if expr.is_Symbol or isinstance(expr, RandomVariable):
            return self.names[expr]
        if expr in (sp.true, sp.false):
            return str(bool(expr)).lower()
        if expr.is_Rational:
            return _number(expr)
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp < 0):
            return self._arithmetic(expr)
        if expr.is_Pow:
            return f"pow({self.double(expr.base)}, {self.text(expr.exp)})"
        if expr.func in _LOGIC:
            return f"({_LOGIC[expr.func].join(map(self.text, expr.args))})"
        if expr.func in _EXTREMES:
            return f"{_EXTREMES[expr.func]}({', '.join(map(self.text, expr.args))})"
        if expr.func in _ROUNDINGS:
            if INTEGERS <= self._reach(expr.args[0]) < math.inf:
                raise NotApplicableError(f"{plain(expr)} may not fit in the 32 bits of PRISM's integers")
            return f"{_ROUNDINGS[expr.func]}({self._quotient(*expr.args[0].as_numer_denom())})"
        if isinstance(expr, sp.Rel):
            return self._comparison(expr)
        if isinstance(expr, sp.Not):
            return f"(!{self.text(expr.args[0])})"
        if isinstance(expr, Indicator | sp.KroneckerDelta):
            return f"({self.text(expr.args[0] if isinstance(expr, Indicator) else sp.Eq(*expr.args))} ? 1 : 0)"
        if isinstance(expr, sp.Abs):
            return self.text(sp.Max(expr.args[0], -expr.args[0], evaluate=False))
        if isinstance(expr, sp.Piecewise) and expr.args[-1].cond is sp.true:
            cases = "".join(f"{self.text(case.cond)} ? {self.text(case.expr)} : (" for case in expr.args[:-1])
            return f"({cases}{self.text(expr.args[-1].expr)}{')' * len(expr.args)}"
        raise NotApplicableError(f"the PRISM language cannot express {plain(expr)}")

    def double(self, expr: sp.Expr) -> str:
        """Return `expr` with the type double."""
        if not self._is_int(expr):
            return self.text(expr)
        if expr.is_Integer:
            return f"{expr}.0" if expr >= 0 else f"({expr}.0)"
        return f"(1.0 * {self.text(expr)})"

    def integer(self, expr: sp.Expr) -> str:
        """Return `expr`, whose value is whole, with the type int."""
        return self.text(expr) if self._is_int(expr) else f"floor({self.text(expr)} + 1/2)"

    def is_exact(self, expr: sp.Expr) -> bool:
        """Tell whether `text` gives one quotient of whole numbers, whose sign no rounding can change."""
        denominator = _common_denominator([expr])
        return all(self._is_int(term * denominator) for term in sp.Add.make_args(expr))

    def _arithmetic(self, expr: sp.Expr) -> str:
        """Divide once and last, so that whole numbers cancel exactly: 1 - N/10 is 0 at N = 10."""
        if expr.is_Add:
            denominator = _common_denominator([expr])
            if denominator != 1:
                return self._quotient(sp.Add(*(term * denominator for term in expr.args)), denominator)
        else:
            factors = sp.Mul.make_args(expr)
            below = [1 / f for f in factors if f.is_Pow and f.exp.is_Rational and f.exp < 0]
            below += [sp.Integer(f.q) for f in factors if f.is_Rational and f.q != 1]
            if below:
                above = [
                    sp.Integer(f.p) if f.is_Rational else f for f in factors if 1 / f not in below or f.is_Rational
                ]
                return self._quotient(sp.Mul(*above), sp.Mul(*below))
        first, *others = expr.args
        texts = [self.text(first) if self._is_int(expr) else self._leading(first, others), *map(self.text, others)]
        return f"({(' + ' if expr.is_Add else ' * ').join(texts)})"

    def _leading(self, first: sp.Expr, others: list[sp.Expr]) -> str:
        """Return the first operand so that the operations after it are on doubles."""
        return self.double(first) if self._is_int(others[0]) else self.text(first)

    def _quotient(self, above: sp.Expr, below: sp.Expr) -> str:
        return self.text(above) if below == 1 else f"({self.text(above)} / {self.text(below)})"

    def _comparison(self, relation: sp.Rel) -> str:
        scale = _common_denominator(relation.args)
        left, right = (sp.Add(*(term * scale for term in sp.Add.make_args(side))) for side in relation.args)
        return f"({self.text(left)} {relation.rel_op.replace('==', '=')} {self.text(right)})"

    def _is_int(self, expr: sp.Basic) -> bool:
        """Tell whether `text` gives `expr` the type int, which it does only where that cannot overflow."""
        if expr in self.limits or expr.func in _ROUNDINGS or isinstance(expr, Indicator | sp.KroneckerDelta):
            return True
        if expr.is_Integer:
            return bool(abs(expr) < INTEGERS)
        if isinstance(expr, sp.Piecewise):
            return all(self._is_int(case.expr) for case in expr.args)
        if isinstance(expr, sp.Abs):
            return self._is_int(expr.args[0]) and self._is_int(-expr.args[0])
        if expr.func in _EXTREMES:
            return all(map(self._is_int, expr.args))
        return bool(expr.is_Add or expr.is_Mul) and all(map(self._is_int, expr.args)) and self._reach(expr) < INTEGERS

    def _reach(self, expr: sp.Basic) -> float:
        """Return a bound on the size of `expr`, which is infinite if none is known."""
        if expr in self.limits:
            return float(max(1, *(abs(end or 0) for end in self.limits[expr])))
        if expr.is_Rational:
            return float(abs(expr))
        if isinstance(expr, Indicator | sp.KroneckerDelta):
            return 1.0
        if isinstance(expr, sp.Piecewise):
            return max(self._reach(case.expr) for case in expr.args)
        if expr.is_Add:
            return sum(map(self._reach, expr.args))
        if expr.is_Mul:
            return math.prod(map(self._reach, expr.args))
        if expr.is_Pow:
            return self._power_reach(expr.base, expr.exp)
        if expr.func in _EXTREMES or expr.func in _ROUNDINGS or isinstance(expr, sp.Abs):
            return max(map(self._reach, expr.args)) + 1
        return math.inf

    def _power_reach(self, base: sp.Expr, exponent: sp.Expr) -> float:
        counts = {v: sp.Dummy(nonnegative=True) for v, (low, _) in self.limits.items() if low >= 0}
        rising, falling = exponent.xreplace(counts).is_nonnegative, exponent.xreplace(counts).is_nonpositive
        if base.is_Rational and base > 0:
            size = max(1.0 if falling else float(base), 1.0 if rising else float(1 / base))
        else:
            size = max(1.0, self._reach(base)) if rising else math.inf
        if size == 1:
            return 1.0
        logarithm = math.log(size) * self._reach(exponent)
        return math.exp(min(logarithm, _LARGE_LOGARITHM)) if logarithm < math.inf else math.inf


def _identifier(name: str) -> str:
    text = re.sub("[^A-Za-z0-9_]", "_", name)
    return f"{text}_" if _RESERVED.fullmatch(text) else text


def _number(number: sp.Rational) -> str:
    largest = max(abs(number.p), number.q)
    if largest >= 10**_RANGE:
        if not 10.0**-_RANGE < abs(number) < 10.0**_RANGE:
            raise NotApplicableError("a number in the model is outside the range of PRISM's doubles")
        return f"({float(number)!r})"
    if largest >= INTEGERS:
        return f"({number.p}.0/{number.q}.0)" if number.q != 1 else f"({number.p}.0)"
    return str(number) if number.is_Integer and number >= 0 else f"({number})"


def _common_denominator(sums: Iterable[sp.Expr]) -> sp.Integer:
    coefficients = (term.as_coeff_Mul(rational=True)[0] for own in sums for term in sp.Add.make_args(own))
    denominator = math.lcm(*(coefficient.q for coefficient in coefficients))
    return sp.Integer(denominator if denominator < _EXACT else 1)

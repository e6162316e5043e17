"""Real formulas that pass through complex numbers, rewritten in real arithmetic.

The roots of a quadratic are conjugate for some rates, as on a cycle of three states. Their sum is still real, but the
square root of a negative double is NaN. So each value that depends on such a root becomes a real and an imaginary part.
"""

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from symasip.algebra.certified import balls
from symasip.algebra.program import Parts, Program, symbols_in
from symasip.algebra.signs import signs_given
from symasip.numeric.exporting.calls import call, viewed
from symasip.numeric.exporting.removable import pole_order
from symasip.runtime.errors import SymasipError
from symasip.solvers.derivation import Derivation

_TRIES = 300
_SHORT = 2_000  # symbols of a formula that is searched for poles
_ROOT_DIGITS = 30
_CONDITIONS = 8  # of a result, that are used to prove the sign of a radicand
# At a double root, (g(w) - g(-w)) / w is 0/0. With w = i h it is 2 Im g(i h) / h, which cancels no digits.
_STEP = sp.Rational(1, 10**40)
_ZERO = sp.S.Zero


class _NoPairError(Exception):
    """The formula does something to a complex number that is not rewritten here."""


class _Pair(NamedTuple):
    real: sp.Expr
    imaginary: sp.Expr = _ZERO


def in_real_arithmetic(program: Program, derivation: Derivation, finds_roots: bool) -> Program:
    """Return `program` with no root of a negative number. Unless the language `finds_roots`, write those out too."""
    written = program if finds_roots else program.map(_without_root_sums)
    radicands = negative_radicands(written, derivation)
    if not radicands and written == program:
        return program
    if written.result.is_Matrix:
        return program
    steps = {radicand: _STEP if _has_simple_pole(derivation.program, radicand) else _ZERO for radicand in radicands}
    taken = (str(symbol) for symbol in (*written.free_symbols, *(name for name, _ in written.parts)))
    splitter = _Splitter(Parts(taken), steps)
    try:
        for name, definition in written.parts:
            splitter.known[name] = splitter.named(splitter.of(definition))
        return splitter.parts.program(splitter.of(written.result).real)
    except _NoPairError:
        return program


def negative_radicands(program: Program, derivation: Derivation) -> set[sp.Expr]:
    """Return what stands under a square root and is negative at some values that the conditions allow."""
    found = set()
    for radicand in {power.base for formula in program.formulas for power in _roots_in(formula)}:
        own = Program.needed(radicand, program.parts)
        if own.free_symbols & set(derivation.arguments):  # a transform is complex where its caller makes it so
            continue
        if not own.parts and -1 not in signs_given(radicand, derivation.requirements[:_CONDITIONS]):
            continue
        if _is_negative_somewhere(own, derivation.requirements):
            found.add(radicand)
    return found


def _roots_in(formula: sp.Basic) -> Iterator[sp.Pow]:
    return (power for power in formula.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q == 2)


def _is_negative_somewhere(radicand: Program, conditions: tuple[sp.Basic, ...]) -> bool:
    """Try rates that are equal, then near each other, then far apart."""
    draw = random.Random(0)
    symbols = sorted(radicand.free_symbols.union(*(c.free_symbols for c in conditions)), key=str)
    for attempt in range(_TRIES):
        spread = 2 ** (attempt % 8) - 1
        scale = 1 if attempt % 3 == 0 else draw.randint(2, 4) * (spread + 1)  # probabilities are below 1
        point = {
            s: fmpq(draw.randint(1, 9)) if s.is_integer else fmpq(draw.randint(8, 8 + 8 * spread), 8 * scale)
            for s in symbols
        }
        with suppress(ArithmeticError, SymasipError):
            if balls.sign(balls.evaluate(radicand, point, 100)) < 0 and all(
                balls.evaluate(Program(condition), point, 100) for condition in conditions
            ):
                return True
    return False


def _has_simple_pole(program: Program, radicand: sp.Expr) -> bool:
    """Tell whether no term grows faster than one over the root, as that tends to 0."""
    if program.written_size > _SHORT:
        return False
    root, whole = sp.Dummy("w"), program.whole()
    base = Program(radicand, program.parts).whole()
    powers = {p: root ** (2 * p.exp) for p in whole.atoms(sp.Pow) if p.base == base and (2 * p.exp).is_Integer}
    return bool(powers) and pole_order(whole.xreplace(powers), root, _ZERO) <= 1


def _without_root_sums(formula: sp.Expr) -> sp.Expr:
    def written_out(total: sp.RootSum) -> sp.Expr:
        if total.poly.degree() == 2:
            a, b, c = total.poly.all_coeffs()
            roots = [(side * sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for side in (1, -1)]
        elif all(coefficient.is_Rational for coefficient in total.poly.all_coeffs()):
            found = (root.as_real_imag() for root in total.poly.nroots(_ROOT_DIGITS, maxsteps=500))
            roots = [sp.Rational(x) + sp.I * sp.Rational(y) for x, y in found]
        else:
            return total
        with sp.evaluate(False):
            return sp.Add(*(total.fun.expr.xreplace({total.fun.variables[0]: root}) for root in roots))

    return formula.xreplace({total: written_out(total) for total in formula.atoms(sp.RootSum)})


class _Splitter:
    """Splits formulas into their real and imaginary parts, with a name for each part that is used twice."""

    def __init__(self, parts: Parts, steps: Mapping[sp.Expr, sp.Expr]) -> None:
        self.parts, self.steps = parts, steps
        self.known: dict[sp.Basic, _Pair] = {sp.I: _Pair(_ZERO, sp.S.One)}
        self.indices: set[sp.Symbol] = set()  # of loops: what depends on one has no name outside its loop

    def named(self, pair: _Pair) -> _Pair:
        if (symbols_in(pair.real) | symbols_in(pair.imaginary)) & self.indices:
            return pair
        return _Pair(self.parts.name("re", pair.real), self.parts.name("im", pair.imaginary))

    def of(self, expr: sp.Basic) -> _Pair:
        if expr not in self.known:
            self.known[expr] = self._split(expr) if self._is_affected(expr) else _Pair(expr)
        return self.known[expr]

    def _is_affected(self, expr: sp.Basic) -> bool:
        renamed = any(self.known.get(symbol, _Pair(symbol)) != _Pair(symbol) for symbol in symbols_in(expr))
        return renamed or expr.has(sp.I) or any(power.base in self.steps for power in _roots_in(expr))

    def _split(self, expr: sp.Basic) -> _Pair:
        name, operands = viewed(expr)
        if name == "Pow":
            return self._power(*operands)
        if isinstance(expr, sp.Sum | sp.Product):
            self.indices.update(expr.variables)
        pairs = [self.of(operand) for operand in operands]
        reals, imaginaries = [pair.real for pair in pairs], [pair.imaginary for pair in pairs]
        if all(part == 0 for part in imaginaries):
            return _Pair(expr.xreplace({symbol: self.of(symbol).real for symbol in symbols_in(expr)}))
        if name == "Add":
            return _Pair(sp.Add(*reals), sp.Add(*imaginaries))
        if name == "Mul":
            product = pairs[0]
            for factor in pairs[1:]:
                product = self._times(product, factor)
            return product
        if name == "exp":
            return self._polar(call("exp", reals[0]), imaginaries[0])
        if name == "Sum" and all(part == 0 for part in imaginaries[1:]):
            return _Pair(*(call("Sum", part, *reals[1:]) for part in pairs[0]))
        if name == "Piecewise":
            imaginaries[1::2] = reals[1::2]  # the conditions
            return _Pair(call(name, *reals), call(name, *imaginaries))
        raise _NoPairError

    def _times(self, first: _Pair, second: _Pair) -> _Pair:
        if first.imaginary != 0 or second.imaginary != 0:
            first, second = self.named(first), self.named(second)
        (a, b), (c, d) = first, second
        return _Pair(a * c - b * d, a * d + b * c)

    def _polar(self, modulus: sp.Expr, angle: sp.Expr) -> _Pair:
        modulus, angle = self.named(_Pair(modulus, angle))
        return _Pair(modulus * call("cos", angle), modulus * call("sin", angle))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> _Pair:
        (x, y), (power, twist) = self.named(self.of(base)), self.of(exponent)
        if twist != 0:
            raise _NoPairError
        if y == 0 and base in self.steps and power.is_Rational and power.q == 2:
            below = call("sqrt", call("Max", -x, 0))
            if self.steps[base]:
                below = call("Piecewise", self.steps[base], call("==", x, 0), below, sp.true)
            return self._whole_power(self.named(_Pair(call("sqrt", call("Max", x, 0)), below)), power.p)
        if y == 0:
            return _Pair(x**power)
        if power.is_Integer:
            return self._whole_power(_Pair(x, y), int(power))
        return self._polar((x**2 + y**2) ** (power / 2), power * call("atan2", y, x))

    def _whole_power(self, base: _Pair, exponent: int) -> _Pair:
        if exponent < 0:
            x, y = self.named(base)
            square = self.named(_Pair(x**2 + y**2)).real
            return self._whole_power(_Pair(x / square, -y / square), -exponent)
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self._times(half, half)
        return self._times(square, base) if exponent % 2 else square

"""Rules as data for the event loop: instructions on registers, and a table to choose a rule from.

Register 0 is the time, the next ones are the state, and the rest hold constants and intermediate results.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.simulation.clocks import Clock
from symasip.simulation.experiments import Floats
from symasip.simulation.formulas import ROUNDING, number

# An instruction (operation, result, a, b, c) reads the registers a, b and c. The event loop has these
# numbers compiled in, and its cache does not watch this file: append to them, and never reorder.
AFFINE, DIVIDE, POWER, LEAST, GREATEST, LESS, EQUAL, CHOOSE, FLOOR, LOG, NEAR = range(11)
_FOLDS = {sp.Min: LEAST, sp.And: LEAST, sp.Max: GREATEST, sp.Or: GREATEST}
_SLOWEST, _FASTEST = 1e-150, 1e150  # constant rates, whose products and quotients are then doubles


class Tables(NamedTuple):
    """The rules with a constant rate come first. The others have theirs computed after each event."""

    code: NDArray[np.uint32]
    starts: NDArray[np.uint32]  # of each rule's update, then of the code for the rates, then its end
    rates: NDArray[np.uint32]  # the register with each rate that varies, which is 0 while its guard fails
    total: float  # of the constant rates
    odds: Floats  # Walker's alias method: take rule i with these odds, and else its alias
    aliases: NDArray[np.uint32]


@dataclass(frozen=True)
class Machine:
    tables: Tables
    registers: Floats
    width: int  # the time and the state
    events: tuple[str, ...]  # the rules whose rates vary, in words
    clocks: tuple[Clock, ...] = ()  # if given, rule i fires at the events of clock i, and not at its rate


def rate_of(rate: sp.Expr, event: str) -> float:
    """Return a constant rate as a float."""
    value = number(rate)
    if rate != 0 and not _SLOWEST < value < _FASTEST:
        raise LimitError(f"the rate at which {event} is outside the range of a simulation, 1e-150 to 1e150")
    return value


def counting(rules: Rules, name: str, changes: Sequence[sp.Expr]) -> Rules:
    """Return the rules with one more variable, the last, to which each rule adds its entry of `changes`."""
    counter = sp.Symbol(f"number of {name}")
    counted = (
        Rule(rule.event, rule.rate, (*rule.update, (counter, counter + change)), rule.guard) if change != 0 else rule
        for rule, change in zip(rules.rules, changes, strict=True)
    )
    return Rules((*rules.state, counter), tuple(counted), discrete=rules.discrete)


def machine_of(rules: Rules) -> Machine:
    """Translate rules whose parameters are all numbers."""
    constant = [rule for rule in rules.rules if rule.guard is sp.true and rule.rate.is_number]
    varying = [rule for rule in rules.rules if not (rule.guard is sp.true and rule.rate.is_number)]
    assembler = _Assembler(rules.state)
    starts = [0]
    for rule in (*constant, *varying):
        assembler.assign(rule.update)
        starts.append(len(assembler.code))
    rates = [
        assembler.emit(CHOOSE, assembler.value(rule.guard), assembler.value(rule.rate), assembler.constant(0))
        for rule in varying
    ]
    weights = [rate_of(rule.rate, rule.event) for rule in constant]
    tables = Tables(
        np.array(assembler.code, np.uint32).reshape(-1, 5),
        np.array([*starts, len(assembler.code)], np.uint32),
        np.array(rates, np.uint32),
        math.fsum(weights),
        *_alias_table(weights),
    )
    return Machine(tables, np.array(assembler.registers), len(rules.state) + 1, tuple(r.event for r in varying))


def _alias_table(weights: Sequence[float]) -> tuple[Floats, NDArray[np.uint32]]:
    odds = np.array(weights, float) * len(weights) / (math.fsum(weights) or 1)
    aliases = np.arange(len(weights), dtype=np.uint32)
    small, large = np.flatnonzero(odds < 1).tolist(), np.flatnonzero(odds >= 1).tolist()
    while small and large:
        taken = small.pop()
        aliases[taken] = large[-1]
        odds[large[-1]] -= 1 - odds[taken]
        if odds[large[-1]] < 1:
            small.append(large.pop())
    return odds, aliases


def _is_rounded(expr: sp.Expr) -> bool:
    """Tell whether `expr` takes more than arithmetic on whole numbers and one division."""
    return expr.has(sp.log, sp.exp) or any(not power.exp.is_Integer for power in expr.atoms(sp.Pow))


def _is_guarded(part: sp.Basic) -> bool:
    """Tell whether `part` is an indicator times what may have no value without it, as in Indicator(N > 0)/N."""
    if not part.is_Mul or not any(isinstance(factor, Indicator) for factor in part.args):
        return False
    return _is_rounded(part) or any(power.exp.is_negative for power in part.atoms(sp.Pow))


def _as_cases(product: sp.Expr) -> sp.Expr:
    events = [factor.args[0] for factor in product.args if isinstance(factor, Indicator)]
    rest = sp.Mul(*(factor for factor in product.args if not isinstance(factor, Indicator)))
    return sp.Piecewise((rest, sp.And(*events)), (0, True), evaluate=False)


def _as_fraction(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return a numerator and a denominator. Exponentials stay whole, or (99/100)^N would overflow as 100^N."""
    names = {power: sp.Dummy() for power in expr.atoms(sp.Pow, sp.exp) if not power.exp.is_number}
    powers = {name: power for power, name in names.items()}
    above, below = expr.xreplace(names).as_numer_denom()
    return above.xreplace(powers), below.xreplace(powers)


class _Assembler:
    def __init__(self, state: Sequence[sp.Expr]) -> None:
        self.slots = {variable: slot for slot, variable in enumerate(state, start=1)}
        self.registers = [0.0] * (len(state) + 1)
        self.code: list[list[int]] = []
        self._constants: dict[float, int] = {}

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = len(self.registers)
            self.registers.append(float(value))
        return self._constants[value]

    def emit(self, operation: int, a: int, b: int = 0, c: int = 0) -> int:
        """Add an instruction, and return the new register that holds its result."""
        self.code.append([operation, len(self.registers), a, b, c])
        self.registers.append(0.0)
        return len(self.registers) - 1

    def _affine(self, a: int, factor: float = 1, shift: float = 0) -> int:
        return self.emit(AFFINE, a, self.constant(factor), self.constant(shift))

    def _near(self, a: int, b: int) -> int:
        """Return a register that holds `b` if only rounding tells `a` from it, and else `a`."""
        return self.emit(NEAR, a, b, self.constant(ROUNDING))

    def _whole_if_near(self, expr: sp.Expr) -> int:
        """In doubles, 64^(1/3) is just below 4."""
        register = self.value(expr)
        if not _is_rounded(expr):
            return register
        return self._near(register, self.emit(FLOOR, self._affine(register, 1, 0.5)))

    def assign(self, update: Sequence[tuple[sp.Expr, sp.Expr]]) -> None:
        """Add the assignments of a rule. They happen at once, so none is stored while another needs the old value."""
        pending, held = list(update), []
        while pending:
            free = [pair for pair in pending if not any(o is not pair and o[1].has(pair[0]) for o in pending)]
            pending.remove(pair := (free or pending)[0])
            length, register = len(self.code), self._whole_if_near(pair[1])
            if len(self.code) == length:
                register = self._affine(register)
            if free:
                self.code[-1][1] = self.slots[pair[0]]
            else:
                held.append((pair[0], register))
        for variable, register in held:
            self._affine(register)
            self.code[-1][1] = self.slots[variable]

    def value(self, expr: sp.Basic) -> int:
        """Return a register that holds `expr`. If that takes instructions, the last of them writes it."""
        if expr in self.slots:
            return self.slots[expr]
        if expr is sp.true or expr is sp.false:
            return self.constant(bool(expr))
        if expr.is_number:
            return self.constant(number(expr))
        if isinstance(expr, sp.Rel | sp.KroneckerDelta):
            return self._comparison(getattr(expr, "rel_op", "=="), self.value(expr.args[0] - expr.args[1]))
        if expr.is_Add or expr.is_Mul:
            return self._arithmetic(expr)
        if isinstance(expr, sp.Piecewise):
            result = self.constant(math.nan)
            for branch, applies in reversed(expr.args):
                result = self.emit(CHOOSE, self.value(applies), self.value(branch), result)
            return result
        if expr.func in _FOLDS:
            return functools.reduce(functools.partial(self.emit, _FOLDS[expr.func]), map(self.value, expr.args))
        if isinstance(expr, sp.floor):
            return self.emit(FLOOR, self._whole_if_near(expr.args[0]))
        if isinstance(expr, sp.ceiling):
            return self._affine(self.emit(FLOOR, self._whole_if_near(-expr.args[0])), -1)
        return self._function(expr, *map(self.value, expr.args))

    def _arithmetic(self, expr: sp.Expr) -> int:
        if (guarded := expr.replace(_is_guarded, _as_cases)) != expr:
            return self.value(guarded)
        above, below = _as_fraction(expr)
        if below != 1:  # one division, last, is exact whenever the result is a whole number
            return self.emit(DIVIDE, self.value(above), self.value(below))
        if expr.is_Add and _is_rounded(expr):
            taken = [term for term in expr.args if term.could_extract_minus_sign()]
            if 0 < len(taken) < len(expr.args):  # the terms may cancel
                plus, minus = self.value(expr - sp.Add(*taken)), self.value(-sp.Add(*taken))
                return self.emit(AFFINE, minus, self.constant(-1), self._near(plus, minus))
        result = self.value(expr.args[0])
        for part in expr.args[1:]:
            if expr.is_Mul:
                result = self.emit(AFFINE, result, self.value(part), self.constant(0))
            else:
                factor, rest = part.as_coeff_Mul()
                result = self.emit(AFFINE, self.value(rest), self.value(factor), result)
        return result

    def _comparison(self, relation: str, difference: int) -> int:
        zero = self.constant(0)
        pair = (zero, difference) if relation in (">", "<=") else (difference, zero)
        result = self.emit(EQUAL if relation in ("==", "!=") else LESS, *pair)
        return self._affine(result, -1, 1) if relation in ("!=", "<=", ">=") else result

    def _function(self, expr: sp.Basic, *operands: int) -> int:
        match expr:
            case Indicator():
                return operands[0]
            case sp.exp():
                return self.emit(POWER, self.constant(math.e), *operands)
            case sp.Pow():
                return self.emit(POWER, *operands)
            case sp.Not():
                return self._affine(operands[0], -1, 1)
            case sp.Abs():
                return self.emit(GREATEST, operands[0], self._affine(operands[0], -1))
            case sp.log():
                return self.emit(LOG, *operands)
        raise NotApplicableError(f"the event simulator cannot evaluate {plain(expr)} in a rule")

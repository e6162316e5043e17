"""A result as a function of arrays."""

import inspect
import keyword
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from symasip.algebra.calculus.derivatives import derivative
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.special.functions import Inversion, Quadrature, is_estimated
from symasip.language.names import canonical, natural_key
from symasip.language.printing import plain
from symasip.language.reading import read_query
from symasip.models.base import Model
from symasip.numeric.any_precision import BITS_PER_DIGIT, exactly, to_sympy_float
from symasip.numeric.evaluator import Evaluator, Findings
from symasip.numeric.floats import TOLERANCE, Array
from symasip.runtime import limits
from symasip.runtime.errors import InputError, NotApplicableError, SymasipError, suggestion
from symasip.runtime.threads import exclusive
from symasip.solvers.derivation import Derivation, derived

AT_ZERO_RATE = "where a parameter is 0 the value is the limit as it tends to 0, which the chain there need not have"
_STEPS_AT_ZERO = 10 * limits.STEPS_PER_SECOND


def _keyword(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


class Compiled:
    """A formula on arrays. Call it with a keyword for each of `parameters`, or with them in that order."""

    def __init__(self, result: Derivation, digits: int | None) -> None:
        self._result, self._digits = result, digits
        free = result.program.free_symbols
        if any(isinstance(symbol, sp.Indexed) for symbol in free):
            sizes = " and ".join(sorted(s.name for s in free if type(s) is sp.Symbol and s.is_integer))
            raise NotApplicableError(f"the formula has a rate for each site: give {sizes} a value")
        own = sorted(free - set(result.arguments), key=lambda symbol: natural_key(symbol.name))
        self._symbols = (*own, *(symbol for symbol in result.arguments if symbol in free))
        spare = (*result.setting.model.parameters, *result.arguments)
        self._accepted = {symbol.name: symbol for symbol in (*spare, *self._symbols)}
        self.parameters = tuple(_keyword(symbol.name) for symbol in self._symbols)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in self.parameters])
        self._entries: dict[sp.Symbol | None, list[Evaluator]] = {}
        self._tests: dict[sp.Basic, Evaluator] = {}
        self._findings = Findings()
        self._at_zero: dict[str, Compiled | None] = {}

    @property
    def _accuracy(self) -> Accuracy:
        accuracy = self._result.derived_as & Evaluator(self._result.program, (), self._findings).accuracy
        for other in filter(None, self._at_zero.values()):
            accuracy &= other._accuracy
        if self._result.doubts:
            accuracy &= Accuracy.enclosed(self._result.doubts)
        rules = (part for formula in self._result.program.formulas for part in formula.atoms(Quadrature, Inversion))
        if is_estimated(rules) and not (self._digits and self._entries):
            accuracy &= Accuracy.enclosed(["an integral or an inversion is evaluated by a numerical rule"])
        return accuracy

    @property
    def accuracy(self) -> str:
        """One of "exact", "certified" and "estimated": the least of the formula and of any value returned so far."""
        return self._accuracy.level

    @property
    def doubts(self) -> tuple[str, ...]:
        """What has not been proved of an estimate."""
        return self._accuracy.doubts

    def __repr__(self) -> str:
        caveat = f"; an estimate: {'; '.join(self.doubts)}" if self.doubts else ""
        return f"<{plain(self._result.query)} as a function of ({', '.join(self.parameters)}){caveat}>"

    def check(self, **named: Any) -> None:
        """Refuse values at which the quantity does not exist, without evaluating it."""
        self._given((), named)

    def accepts(self, name: str) -> bool:
        """Tell whether `name` is a keyword: one of `parameters`, or another name of the model or the query."""
        return canonical(name) in self._accepted

    def __call__(self, /, *positional: Any, **named: Any) -> Any:
        given = self._given(positional, named)
        for symbol in (symbol for symbol in given if symbol.name in map(str, self._result.setting.model.switches)):
            if (is_zero := _as_floats(symbol, given[symbol]) == 0).any():
                if other := self._without(symbol.name):
                    return self._in_two_parts(given, is_zero, other)
                self._findings.doubts.add(AT_ZERO_RATE)
        return self._values(None, given)

    def _without(self, name: str) -> "Compiled | None":
        """Return the function for the chain in which `name` is 0, if it has a formula."""
        if name not in self._at_zero:
            self._at_zero[name] = None
            with suppress(SymasipError), exclusive(), limits.work_limit(_STEPS_AT_ZERO, "the formula"):
                setting = self._result.setting.with_values({name: sp.S.Zero})
                result = derived(setting, read_query(self._result.query, setting.scope)).unrounded
                if not result.program.result.is_Matrix:  # its phases may be others
                    self._at_zero[name] = Compiled(result, self._digits)
        return self._at_zero[name]

    def _in_two_parts(self, given: dict[sp.Symbol, Array], is_zero: Array, other: "Compiled") -> Any:
        """Return the values of `other` where a parameter `is_zero`, and those of this formula elsewhere."""
        is_zero, *arrays = np.broadcast_arrays(is_zero, *given.values())
        named = {symbol.name: array for symbol, array in zip(given, arrays, strict=True)}
        special = other(**{name: array[is_zero] for name, array in named.items() if other.accepts(name)})
        ordinary = self(**{name: array[~is_zero] for name, array in named.items()})
        values = np.empty(is_zero.shape, np.result_type(ordinary, np.asarray(special)))
        values[is_zero], values[~is_zero] = special, ordinary
        return values[()]

    def gradient(self, /, *positional: Any, **named: Any) -> dict[str, Any]:
        """Return the partial derivative in each of `parameters` that is not a whole number."""
        given = self._given(positional, named)
        pairs = zip(self.parameters, self._symbols, strict=True)
        return {name: self._values(symbol, given) for name, symbol in pairs if not symbol.is_integer}

    def _evaluators(self, variable: sp.Symbol | None) -> list[Evaluator]:
        if variable not in self._entries:
            whole = self._result.program
            programs = [Program(entry, whole.parts) for entry in whole.result] if whole.result.is_Matrix else [whole]
            with exclusive():
                programs = [derivative(program, variable) if variable else program for program in programs]
            self._entries[variable] = [Evaluator(program, self._symbols, self._findings) for program in programs]
        return self._entries[variable]

    def _given(self, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[sp.Symbol, Array]:
        if len(positional) > len(self._symbols):
            raise InputError(f"{len(positional)} values for the parameters ({', '.join(self.parameters)})")
        given = dict(zip(self._symbols, positional, strict=False))
        for key, value in named.items():
            if (symbol := self._accepted.get(canonical(key))) is None:
                if canonical(key) in self._result.setting.values:
                    raise InputError(f"{key} was given a value when the result was derived")
                hint = (
                    suggestion(key, map(_keyword, self._accepted))
                    or f" The parameters are: {', '.join(self.parameters)}."
                )
                raise InputError(f"unknown parameter '{key}'.{hint}")
            if symbol in given:
                raise InputError(f"{key} is given twice")
            given[symbol] = value
        if missing := [name for name, s in zip(self.parameters, self._symbols, strict=True) if s not in given]:
            raise InputError(f"no value for {', '.join(missing)}. The parameters are: {', '.join(self.parameters)}.")
        arrays = {symbol: _as_floats(symbol, value) for symbol, value in given.items()}
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{symbol} {array.shape}" for symbol, array in arrays.items())
            raise InputError(f"the shapes of the values do not broadcast together: {shapes}") from None
        inputs = arrays if self._digits is None else {s: np.array(value, dtype=object) for s, value in given.items()}
        with exclusive():
            self._check(arrays)
            self._check_conditions({s: inputs[s] for s, array in arrays.items() if array.dtype == np.float64})
        return inputs

    def _check(self, arrays: dict[sp.Symbol, Array]) -> None:
        """Refuse values at which the quantity does not exist. A transform's arguments may be any."""
        model = self._result.setting.model
        for symbol, array in arrays.items():
            if not array.size:
                continue
            least, name = array.real.min(), symbol.name
            if not (np.isfinite(least) and np.isfinite(array.max())):
                raise InputError(f"{name} must be finite")
            lowest = 1 if symbol.is_positive else 0
            if symbol.is_integer and (np.any(array != np.round(array.real)) or least < lowest):
                raise InputError(f"{name} must be a whole number, at least {lowest}")
            if symbol in self._result.times and least < 0:
                raise InputError(f"{name} is a time, so it must not be negative, and it is {least:g}")
            strict = sp.Gt(symbol, 0, evaluate=False) in self._result.requirements
            if symbol.is_positive and least <= 0 and (least < 0 or strict or not _allows_zero(model, name)):
                raise InputError(f"{name} must be positive, and it is {least:g}")

    def _check_conditions(self, arrays: dict[sp.Symbol, Array]) -> None:
        """Refuse real values that break a condition. With `digits` they are exact, and so is the test."""
        for condition in self._result.requirements:
            symbols = tuple(condition.free_symbols)
            if all(symbol in arrays for symbol in symbols):
                test = Program(sp.Piecewise((1, condition), (0, True)))
                evaluator = self._tests.setdefault(condition, Evaluator(test, symbols))
                shape = np.broadcast_shapes(*(arrays[s].shape for s in symbols))
                if self._digits is None:
                    met = _on_arrays(evaluator, arrays, shape)
                else:
                    met = _precisely(evaluator, arrays, shape, 15).astype(float)
                if not np.all(met):
                    first = np.unravel_index(np.argmin(met), shape)
                    values = ((s, str(np.broadcast_to(arrays[s], shape)[first]).removesuffix(".0")) for s in symbols)
                    at = ", ".join(sorted(f"{symbol} = {value}" for symbol, value in values))
                    raise InputError(f"the result needs {plain(condition)}, which fails at {at}")

    def _values(self, variable: sp.Symbol | None, given: dict[sp.Symbol, Array]) -> Any:
        shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        self._findings.error = TOLERANCE
        if self._digits is None:
            entries = [_on_arrays(evaluator, given, shape) for evaluator in self._evaluators(variable)]
        else:
            entries = [_precisely(evaluator, given, shape, self._digits) for evaluator in self._evaluators(variable)]
        self._warn(entries, given, shape)
        formula = self._result.program.result
        return np.stack(entries, axis=-1).reshape(*shape, *formula.shape) if formula.is_Matrix else entries[0][()]

    def _warn(self, entries: list[Array], given: dict[sp.Symbol, Array], shape: tuple[int, ...]) -> None:
        """Tell the caller of values that are missing, or have fewer digits than a double seems to have."""
        query = plain(self._result.query)
        for values in entries:
            missing = np.isnan(values) if self._digits is None else np.asarray(values == sp.nan)
            if missing.any():
                first = np.unravel_index(np.argmax(missing), shape)
                at = ", ".join(f"{symbol} = {np.broadcast_to(own, shape)[first]}" for symbol, own in given.items())
                problem = f"no digit of {query} was found at {at}, so the value there is NaN. Try derive at that point."
                warnings.warn(problem, RuntimeWarning, stacklevel=4)
                break
        if self._findings.error > 10 * TOLERANCE:
            digits = max(int(-math.log10(self._findings.error)), 0)
            warnings.warn(f"some values of {query} have only about {digits} digits", RuntimeWarning, stacklevel=4)


def _allows_zero(model: Model, name: str) -> bool:
    try:
        model.substituted({name: sp.S.Zero})
    except SymasipError:
        return False
    return True


def _as_floats(symbol: sp.Symbol, value: Any) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "OU":
            array = np.array([complex(_approximately(item)) for item in array.astype(object).flat]).reshape(array.shape)
            array = array if np.any(array.imag) else array.real
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError, AttributeError, OverflowError, SymasipError):
        raise InputError(f"the value of {symbol} must be a number or an array of numbers") from None


def _approximately(item: Any) -> Any:
    value = exactly(item)
    return value if hasattr(value, "mid") else int(value.p) / int(value.q)


def _on_arrays(evaluator: Evaluator, arrays: dict[sp.Symbol, Array], shape: tuple[int, ...]) -> Array:
    used = [arrays[symbol] for symbol in evaluator.symbols]
    own = np.broadcast_shapes(*(array.shape for array in used))
    columns = [array.reshape(()) if array.size == 1 else np.broadcast_to(array, own).reshape(-1) for array in used]
    values = evaluator.floats(columns, math.prod(own), np.result_type(np.float64, *used).type).reshape(own)
    return values if own == shape else np.broadcast_to(values, shape).copy()


def _precisely(evaluator: Evaluator, arrays: dict[sp.Symbol, Array], shape: tuple[int, ...], digits: int) -> Array:
    columns = [np.broadcast_to(arrays[symbol], shape) for symbol in evaluator.symbols]
    values = np.empty(shape, dtype=object)
    complex_ = any(_as_floats(symbol, arrays[symbol]).dtype.kind == "c" for symbol in evaluator.symbols)
    for index in np.ndindex(shape):
        ball = evaluator.precisely([column[index] for column in columns], int(BITS_PER_DIGIT * digits) + 16)
        with exclusive():
            values[index] = to_sympy_float(ball, digits, complex_)
    return values

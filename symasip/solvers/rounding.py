"""A formula with inexact numbers, which are balls, reduced to the digits that are known."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import sympy as sp
from flint import acb, ctx

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Accuracy, Ball, SummedSeries
from symasip.algebra.certified.ends import DivergenceError
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import size
from symasip.algebra.special.functions import Binding
from symasip.language.printing import plain
from symasip.models.setting import Setting
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError


def in_decimals(setting: Setting, query: sp.Expr, program: Program) -> tuple[Setting, Program, Accuracy]:
    """Return a value that rests on balls with just the digits that they support."""
    accuracy = Accuracy()

    def rounded(entry: sp.Expr) -> tuple[sp.Expr, int]:
        nonlocal accuracy
        if entry.is_Rational and program.result.is_Matrix:
            return entry, setting.digits
        try:
            found = balls.digits_of(Program(entry, program.parts), setting.digits)
        except DivergenceError:
            raise UndefinedError(f"{plain(query)} is not defined: an integral in it diverges") from None
        except ZeroDivisionError:
            raise UndefinedError(f"{plain(query)} is not defined: its value is not finite") from None
        if found.text is None:
            raise LimitError(f"no digit of {plain(query)} has settled: it may be 0, or too small. Try simulate.")
        accuracy &= found.accuracy
        digits = len(Decimal(found.text).as_tuple().digits)
        return sp.Float(found.text, digits), digits

    if program.result.is_Matrix:
        matrix = program.result.applyfunc(lambda entry: rounded(entry)[0])
        return setting, Program(matrix), accuracy
    value, digits = rounded(program.result)
    return replace(setting, digits=digits), Program(value), accuracy


def with_numbers_merged(query: sp.Expr, program: Program, digits: int) -> Program:
    """Do the arithmetic between inexact numbers now. Done on their printed digits, it could cancel them all."""
    known: dict[sp.Basic, sp.Expr] = {}

    def merged(expr: sp.Basic) -> sp.Basic:
        if not expr.args or not isinstance(expr, sp.Expr | sp.MatrixBase) or not expr.has(Ball):
            return expr
        if expr.is_Matrix:
            return expr.applyfunc(merged)
        if not expr.free_symbols:
            return _as_ball(expr, digits)
        if expr.is_Add or expr.is_Mul:
            number = expr.func(*(arg for arg in expr.args if not arg.free_symbols))
            return expr.func(merged(number), *(merged(arg) for arg in expr.args if arg.free_symbols))
        return expr.func(*map(merged, expr.args)) if isinstance(expr, sp.Pow | sp.exp | sp.log) else expr

    parts = []
    for name, definition in program.parts:
        if (definition := merged(definition.xreplace(known))).has(Ball) and size(definition) == 1:
            known[name] = definition
        else:
            parts.append((name, definition))
    result = merged(program.result.xreplace(known))
    if any(isinstance(factor, Ball) and factor.as_arb().contains(0) for factor in sp.Mul.make_args(result)):
        raise LimitError(f"no digit of {plain(query)} has settled: it may be 0, or too small")
    return Program(result, tuple(parts))


def _as_ball(number: sp.Expr, digits: int) -> sp.Expr:
    """Return a formula in balls as one ball, or as it is if it has no real value that is quick to find."""
    if not number.has(Binding, SummedSeries):
        doubts: set[str] = set()
        with suppress(ArithmeticError, NotApplicableError), ctx.workprec(12 * digits + 200):
            value = acb(balls.evaluate(Program(number), {}, ctx.prec, doubts))
            if value.imag.is_zero():
                return -Ball.around(-value.real, doubts) if value.real < 0 else Ball.around(value.real, doubts)
    return number

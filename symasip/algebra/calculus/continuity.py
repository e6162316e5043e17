"""Where a limit may not be taken by putting its point in: under an integral or a sum, and at a function's pole."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative, is_positive
from symasip.algebra.special.functions import Hyper, Quadrature, hyp2f1
from symasip.algebra.zeros import looks_zero


def put(expr: sp.Basic, variable: sp.Symbol, point: sp.Expr) -> sp.Basic:
    """Return `expr` at `point`, or NaN if a comparison in it has no value there."""
    try:
        return expr.xreplace({variable: point})
    except (TypeError, ValueError):
        return sp.nan


def vanishes_at(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether `formula` depends on `variable`, and cannot be told from 0 at `point`."""
    value = put(formula, variable, point)
    return formula.has(variable) and not value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) and looks_zero(Program(value))


def may_lose_mass(program: Program, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether a limit may differ from that under an integral or a sum, as mass escapes to infinity or a pole.

    >>> s, t = sp.symbols("s t", positive=True)
    >>> [may_lose_mass(Program(Quadrature(s / (1 + s * t) ** 2, t, 0, end)), s, sp.S.Zero) for end in (1, sp.oo)]
    [False, True]
    """
    parts: set[sp.Expr] = set()
    for formula in program.formulas:
        parts |= formula.atoms(Quadrature, sp.Sum, sp.Product)
    for part in parts:
        if variable not in Program.needed(part, program.parts).free_symbols:
            continue
        if not isinstance(part, Quadrature):
            if any(high.is_infinite for _, _, high in part.limits) or _has_infinite_term(part, variable, point):
                return True
        elif not _is_continuous(Program.needed(part, program.parts).whole(), variable, point):
            return True
    return False


def _has_infinite_term(big: sp.Sum | sp.Product, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether a denominator may vanish at `point` for some value of an index, whatever the parameters are."""
    for power in big.function.atoms(sp.Pow):
        if power.base.has(variable) and not is_nonnegative(power.exp):
            value = put(power.base, variable, point)
            is_whole = all(symbol.is_integer for symbol in value.free_symbols)
            factors = sp.Mul.make_args(sp.factor(value)) if is_whole and not point.is_infinite else ()
            if not all(_keeps_its_sign(factor, big.limits) for factor in factors):
                return True
    return False


def _keeps_its_sign(value: sp.Expr, ranges: Sequence[sp.Tuple]) -> bool:
    """Tell whether `value` is shown not to vanish, with each index counted from one of its two ends."""
    if not ranges:
        return is_positive(value) or is_positive(-value)
    (index, low, high), *outer = ranges
    steps = sp.Dummy(integer=True, nonnegative=True)
    return any(_keeps_its_sign(put(value, index, place), outer) for place in (low + steps, high - steps))


def _is_continuous(integral: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether the range is finite, and no singularity in it moves with `variable` or meets an end that does."""
    if not isinstance(integral, Quadrature):
        return False
    body, t, *ends = integral.args
    low, high = (put(end, variable, point) for end in ends)
    if any(end.is_infinite or end is sp.nan for end in (low, high)):
        return False
    moving = [put(end, variable, point) for end in ends if end.has(variable)]
    anywhere = low + (high - low) * sp.Dummy()  # a symbol without assumptions lies in [0, 1]
    mixed = [power.exp for power in body.atoms(sp.exp, sp.Pow) if power.exp.has(variable)]
    for part in body.atoms(sp.Pow, sp.log):
        base = part.args[0]
        in_exponent = any(exponent.has(part) for exponent in mixed)
        least = -1 if base == t and not in_exponent else 0  # a power above it is integrable, and so are those near it
        if not base.has(t) or (part.is_Pow and is_positive(put(part.exp, variable, point) - least)):
            continue
        for place in [anywhere] if part.has(variable) or in_exponent else moving:
            value = put(put(base, variable, point), t, place)
            if value.has(sp.nan, sp.zoo) or not (is_positive(value) or is_positive(-value)):
                return False
    return True


def hides_a_pole(program: Program, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether a special function may grow as a power at `point`, and drops out beside a factor 0 there."""
    kinds = (sp.expint, sp.uppergamma, sp.polylog)
    for function in {part for formula in program.formulas for part in formula.atoms(*kinds) if part.has(variable)}:
        order, argument = function.args
        margin = order if isinstance(function, sp.uppergamma) else order - 1
        is_tame = is_positive(put(margin, variable, point)) if order.has(variable) else is_nonnegative(margin)
        singular_point = 1 if isinstance(function, sp.polylog) else 0
        if put(argument, variable, point) == singular_point and not is_tame:
            there = put(function, variable, point)
            if not any(put(formula, variable, point).has(there) for formula in program.formulas):
                return True
    return False


def with_poles_shown(program: Program, variable: sp.Symbol, point: sp.Expr) -> Program:
    """Write out the first terms of each hypergeometric series that has a lower parameter 0, -1, ... at `point`.

    The series has a pole there, which is then a plain denominator.
    """

    def is_pole(parameter: sp.Expr) -> bool:
        formula = Program.needed(parameter, program.parts).whole()
        value = put(formula, variable, point)
        return formula.has(variable) and bool(value.is_finite and (value := tidy(value)).is_Integer and value <= 0)

    def shown(series: sp.Expr) -> sp.Expr:
        *_, z = series.args
        upper, lower = series.args[:2] if isinstance(series, Hyper) else (series.args[:2], series.args[2:3])
        if not any(map(is_pole, lower)):
            return series
        rest = Hyper([*(a + 1 for a in upper), sp.S.One], [*(b + 1 for b in lower), sp.Integer(2)], z)
        return 1 + z * sp.Mul(*upper) / sp.Mul(*lower) * shown(rest)

    found = {series: shown(series) for formula in program.formulas for series in formula.atoms(Hyper, hyp2f1)}
    changed = {series: terms for series, terms in found.items() if terms != series}
    return program.map(lambda formula: formula.xreplace(changed)) if changed else program

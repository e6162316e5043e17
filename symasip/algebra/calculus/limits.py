"""Limits of programs."""

import math
from collections.abc import Sequence
from contextlib import suppress

import sympy as sp

from symasip.algebra.calculus.asymptotics import limit_at_infinity
from symasip.algebra.calculus.continuity import hides_a_pole, put, vanishes_at, with_poles_shown
from symasip.algebra.calculus.degenerate import check_regimes, check_roots, with_sides
from symasip.algebra.calculus.derivatives import derivative
from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms
from symasip.algebra.calculus.gruntz import by_gruntz
from symasip.algebra.calculus.remainders import with_remainders
from symasip.algebra.identities import KINKS, residual
from symasip.algebra.laurent import TooShortError, expanded
from symasip.algebra.program import Program, as_one_formula, symbols_in
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import TooLargeError, generators_of, is_zero
from symasip.algebra.signs import is_nonnegative, is_positive
from symasip.algebra.special.functions import (
    Binding,
    DelayedInversion,
    Inversion,
    Root,
)
from symasip.algebra.special.poisson import PoissonSum
from symasip.algebra.zeros import is_proved_zero, looks_zero, vanishing_cases
from symasip.runtime.errors import NotApplicableError, UndefinedError

Given = Sequence[sp.Basic]
BUDGET = 60_000
_QUICK_BUDGET = 2_000  # terms, in the search for a division by 0 after the point is put in
_HIGHEST_ZERO = 8  # the most times that l'Hôpital's rule is applied
_SERIES_TERMS = 8


def is_opaque_in(program: Program, variable: sp.Symbol) -> bool:
    """Tell whether `program` is not plainly a rational function of `variable`."""
    varying = {variable}
    for name, definition in program.parts:
        if symbols_in(definition) & varying:
            varying.add(name)
    return any(not g.is_Symbol and g.has(*varying) for g in generators_of(program.formulas))


def may_jump_at(program: Program, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether `program` has delays, or a case or a step that changes just at `point`."""
    if any(part.has(variable) for formula in program.formulas for part in formula.atoms(DelayedInversion)):
        return True
    switches = (switch for switch in jumps(program) if switch.has(variable))
    return any(looks_zero(Program(switch.xreplace({variable: point}))) for switch in switches)


def jumps(program: Program) -> list[sp.Expr]:
    """Return the formulas at whose zeros a case, a step or a whole part of `program` changes."""
    switches = set()
    for formula in program.formulas:
        switches |= {relation.lhs - relation.rhs for relation in formula.atoms(sp.Rel)}
        switches |= {step.args[0] for step in formula.atoms(sp.sign, sp.Heaviside)}
        switches |= {step - step.args[0] for step in formula.atoms(sp.floor, sp.ceiling)}
    return sorted(switches, key=sp.default_sort_key)


def _substituted(program: Program, variable: sp.Symbol, point: sp.Expr) -> Program | None:
    """Return the value at `point`, if the formula is plainly continuous there."""
    if any(kink.has(variable) for formula in program.formulas for kink in formula.atoms(*KINKS, sp.sign, sp.Heaviside)):
        return None
    program = with_sides(program, variable, point)
    result = program.substituted({variable: point})
    if not _is_continuous(result, program):
        return None
    if any(formula.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for formula in result.formulas):
        return None
    if any(_may_be_singular(p, variable, point) for formula in program.formulas for p in formula.atoms(sp.Pow)):
        return None
    try:
        result.as_fraction(_QUICK_BUDGET)
    except ZeroDivisionError:
        return None
    except TooLargeError:
        pass
    return None if _divides_by_zero(program, variable, point) else result


def _denominators(program: Program) -> list[sp.Expr]:
    powers = (power for formula in program.formulas for power in formula.atoms(sp.Pow))
    return list({power.base for power in powers if power.exp.is_negative})


def _divides_by_zero(program: Program, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Look at denominators and logarithms by themselves, since SymPy drops one that stands beside a factor 0."""
    logarithms = {part.args[0] for formula in program.formulas for part in formula.atoms(sp.log)}
    below = Program.needed(sp.Mul(*_denominators(program), *logarithms), program.parts)
    if variable not in below.free_symbols:
        return False
    if looks_zero(there := below.substituted({variable: point})):
        return True
    _check_cases(below, there, program.free_symbols)
    return False


def _check_cases(below: Program, there: Program, free: frozenset[sp.Symbol]) -> None:
    """Refuse if the denominator `below` is not 0 for some values of `free` counts, but its limit `there` is."""
    for case in vanishing_cases(there):
        if case.keys() <= free and not looks_zero(below.substituted(case)):
            raise NotApplicableError(f"this limit depends on {', '.join(map(str, case))}; give a value with --set")


def _has_hidden_zero(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether a denominator vanishes at `point` by a relation that a series in rational functions would miss."""
    values = (put(base, variable, point) for base in _denominators(Program(formula)) if base.has(variable))
    with suppress(ZeroDivisionError, TooLargeError):
        return any(
            not value.has(sp.nan, sp.zoo)
            and not is_zero(Program(value).as_fraction(BUDGET))
            and looks_zero(Program(value))
            for value in values
        )
    return False


def _by_lhopital(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, infinite: UndefinedError) -> sp.Expr:
    """Differentiate above and below while both are proved to vanish."""
    sides = formula.as_numer_denom()
    for _ in range(_HIGHEST_ZERO):
        above, below = (_substituted(Program(side), variable, point) for side in sides)
        if above is None or below is None:
            break
        if not is_proved_zero(below):
            if looks_zero(below) or (value := above.result / below.result).has(sp.zoo):
                break
            _check_cases(Program(sides[1]), below, below.free_symbols)
            return value
        if not is_proved_zero(above):
            if looks_zero(above) or above.result.has(sp.Piecewise, sp.KroneckerDelta):
                break
            raise infinite
        sides = tuple(derivative(Program(side), variable).result for side in sides)
    raise NotApplicableError(f"cannot find this limit in {variable}")


def _may_be_singular(power: sp.Pow, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether `power` is one of 0 at `point`, with an exponent that varies or may be negative."""
    if power.exp.is_Rational or put(power.base, variable, point) != 0:
        return False
    return power.exp.has(variable) or not is_nonnegative(power.exp)


def _is_continuous(program: Program, before: Program) -> bool:
    """Tell whether no denominator vanishes by a relation between roots, and no inversion is taken at 0."""
    if not any(formula.has(Binding) for formula in program.formulas):
        return True
    if any(part.args[2] == 0 for formula in program.formulas for part in formula.atoms(Inversion)):
        return False
    if _has_root_at_zero(program) and not _has_root_at_zero(before):
        return False
    return all(residual(Program.needed(base, program.parts)) != 0 for base in _denominators(program))


def _has_root_at_zero(program: Program) -> bool:
    return any(root.args[2] == 0 for formula in program.formulas for root in formula.atoms(Root))


def limit(program: Program, variable: sp.Symbol, point: sp.Expr, given: Given = ()) -> Program:
    """Return the limit from inside the variable's range. Refuse where there is no finite one.

    >>> x = sp.Symbol("x", positive=True)
    >>> limit(Program((1 - sp.exp(-2 * x)) / x), x, sp.S.Zero).result
    2
    """
    if variable not in program.free_symbols:
        return program
    if spikes := {d for formula in program.formulas for d in formula.atoms(sp.DiracDelta) if d.has(variable)}:
        beside = program.map(lambda formula: formula.xreplace(dict.fromkeys(spikes, sp.S.Zero)))
        return limit(beside, variable, point, given)
    if hides_a_pole(program, variable, point):
        raise NotApplicableError(f"cannot find this limit in {variable}: a special function has a pole there")
    if (shown := with_poles_shown(program, variable, point)) is not program:
        return _past_poles_of_series(shown, variable, point)
    if point.is_finite is not False:
        check_roots(program, variable, point)
        check_regimes(program, variable, point, given)
        if value := _substituted(program, variable, point):
            return value
    infinite = UndefinedError(f"the limit as {variable} tends to {point} is not finite")
    if is_opaque_in(program, variable):
        return _of_transcendental(as_one_formula(program, "a limit"), variable, point, given, infinite)
    return _of_rational(program, variable, point, infinite)


def _of_rational(program: Program, variable: sp.Symbol, point: sp.Expr, infinite: UndefinedError) -> Program:
    """Cancel the common factors, and put the point in."""
    if point.is_infinite:
        program, point = program.substituted({variable: 1 / variable}), sp.S.Zero
    reduced = Program(to_sympy(program.as_fraction(BUDGET)))
    if value := _substituted(reduced, variable, point):
        return value
    if all(g.is_Symbol for g in generators_of([reduced.result, point])):
        raise infinite
    return Program(_by_lhopital(reduced.result, variable, point, infinite))  # sqrt(2) may be a zero of both sides


def _of_transcendental(
    formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, given: Given, infinite: UndefinedError
) -> Program:
    """Try the ways for special cases, then a Laurent series, and last SymPy's algorithm."""
    if point is sp.oo and any(part.has(variable) for part in formula.atoms(sp.besseli, PoissonSum)):
        return Program(limit_at_infinity(formula, variable, given))
    if (elementary := with_remainders(formula, variable, point)) != formula:
        value = limit(Program(elementary), variable, point, given)
        if value.free_symbols & (elementary.free_symbols - formula.free_symbols):
            raise NotApplicableError(f"cannot find this limit in {variable}")
        return value
    if point.is_finite is not False and _has_hidden_zero(formula, variable, point):
        if (by_cases := _by_zero_or_more(formula, variable, point, given)) is not None:
            return Program(by_cases)
        return Program(_by_lhopital(formula, variable, point, infinite))
    if point.is_finite and any(_may_be_singular(power, variable, point) for power in formula.atoms(sp.Pow)):
        merged = Program(sp.powsimp(sp.expand_power_base(formula)))  # x (x/y)^(n - 1) has a power of x that is not
        if there := _substituted(merged, variable, point):
            return there.map(sp.powsimp)
    if point is sp.oo and (level := _by_dominance(formula, variable)) is not None:
        return Program(level)
    with suppress(NotApplicableError, TooShortError):
        return Program(_by_series(formula, variable, point, infinite))
    return Program(by_gruntz(with_plain_powers(formula), variable, point, infinite))


def _by_series(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, infinite: UndefinedError) -> sp.Expr:
    """Return the constant term of the Laurent series at `point`."""
    small = sp.Dummy(positive=True)
    step = small ** _order_of_roots(formula, variable) if point == 0 else small
    shifted = formula.xreplace({variable: sp.sign(point) / small if point.is_infinite else point + step})
    if any(not p.exp.is_Integer and vanishes_at(p.base, small, sp.S.Zero) for p in shifted.atoms(sp.Pow)):
        raise NotApplicableError("a root or a power of zero looks different from the two sides")
    if point.is_nonzero and any(kink.has(variable) for kink in formula.atoms(*KINKS, sp.sign, sp.Heaviside)):
        raise NotApplicableError("a kink looks different from the two sides")
    series = expanded(Program(shifted), small, _SERIES_TERMS, {}).stripped()
    if series.low < 0 and series.terms:
        series.check_lowest_order()
        if looks_zero(Program(series.terms[0])):
            return _by_lhopital(formula, variable, point, infinite)
        raise infinite
    if series.end <= 0:
        raise TooShortError
    return series[0]


def _by_zero_or_more(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, given: Given) -> sp.Expr | None:
    """Take the limit apart for a count k of 0 and for any other, where a power x^k above and below may cancel."""
    counts = {arg for delta in formula.atoms(sp.KroneckerDelta) if 0 in delta.args for arg in delta.args if arg != 0}
    if len(counts) != 1 or not (count := counts.pop()).is_Symbol or count == variable or not count.is_nonnegative:
        return None
    more = sp.Dummy(count.name, integer=True, positive=True)
    with suppress(NotApplicableError, UndefinedError):
        cases = (sp.factor_terms(sp.expand_power_base(formula.xreplace({count: k}))) for k in (sp.S.Zero, more))
        at_zero, beyond = (limit(Program(case), variable, point, given).whole() for case in cases)
        return sp.Piecewise((at_zero, sp.Eq(count, 0)), (beyond.xreplace({more: count}), True))
    return None


def _past_poles_of_series(program: Program, variable: sp.Symbol, point: sp.Expr) -> Program:
    """Return the limit if the poles cancel as they stand. Else the series' own values may still cancel them."""
    with suppress(TooLargeError):
        if value := _substituted(Program(to_sympy(program.as_fraction(BUDGET))), variable, point):
            return value
    raise NotApplicableError(f"cannot find this limit in {variable}: a hypergeometric series may have a pole there")


def with_plain_powers(formula: sp.Expr) -> sp.Expr:
    """Write 2^(1 - k) as 2*2^(-k), so that like terms are added."""
    return formula.replace(lambda part: part.is_Pow and part.base.is_Rational and part.exp.is_Add, sp.expand_power_exp)


def _order_of_roots(formula: sp.Expr, variable: sp.Symbol) -> int:
    """Return the least q for which each rational power of `variable` is a whole power of its q-th root."""
    return math.lcm(*(p.exp.q for p in formula.atoms(sp.Pow) if p.base == variable and p.exp.is_Rational))


def _by_dominance(formula: sp.Expr, variable: sp.Symbol) -> sp.Expr | None:
    """Return the limit at infinity of an exponential polynomial whose other terms all provably decay."""
    formula = formula.xreplace(
        {
            d: sp.S.Zero
            for d in formula.atoms(sp.KroneckerDelta)
            if variable in d.args and (d.args[0].is_number or d.args[1].is_number)
        }
    )
    with suppress(NotApplicableError):
        terms = exponential_terms(formula, [variable])
        if all(
            key == ((0, 1),) or is_positive(1 - key[0][1] ** 2) or is_positive(decay_rate(key[0][1])) for key in terms
        ):
            return terms.get(((0, sp.S.One),), sp.S.Zero)
    return None

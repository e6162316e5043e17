"""Implicit roots and inverse transforms in a limit, which may change their kind: a leak or a drift may vanish."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.calculus.continuity import put
from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.algebra.signs import is_positive
from symasip.algebra.special.functions import DelayedInversion, Inversion, Quadrature, Root
from symasip.algebra.zeros import looks_zero, vanishes_in_a_region
from symasip.runtime.errors import NotApplicableError


def check_roots(program: Program, variable: sp.Symbol, point: sp.Expr) -> None:
    """Refuse a root whose equation has no value at `point`, or loses the linear growth that gives it a solution."""
    for named in {part for formula in program.formulas for part in formula.atoms(Root)}:
        body = Program.needed(named.body, program.parts).whole()
        if body.has(variable) and not _keeps_growing(body, named.variable, variable, point):
            raise NotApplicableError(f"cannot find this limit in {variable}: the equation of a root degenerates there")


def _keeps_growing(body: sp.Expr, x: sp.Symbol, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether the function `body` of `x` still has a value and a linear part when `variable` is at `point`."""
    there = put(body, variable, point)
    if there.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return False
    growth = _linear_part(there, x)
    is_as_before = sp.expand(growth - put(_linear_part(body, x), variable, point)) == 0
    return is_positive(growth) or (is_as_before and not looks_zero(Program(growth)))


def check_regimes(program: Program, variable: sp.Symbol, point: sp.Expr, given: Sequence[sp.Basic]) -> None:
    """Refuse a limit in which a denominator tends to 0 in one regime only, as psi(u) does at 0 in a stable queue."""
    powers = {power for formula in program.formulas for power in formula.atoms(sp.Pow) if power.exp.is_negative}
    for power in powers:
        below = Program.needed(power.base, program.parts)
        if variable not in below.free_symbols or not any(map(_has_regimes, below.formulas)):
            continue
        there = below.substituted({variable: point})
        if not there.free_symbols or any(f.has(sp.nan, sp.zoo, Quadrature, Inversion) for f in there.formulas):
            continue
        try:
            depends = vanishes_in_a_region(there, [put(c, variable, point) for c in given]) and not looks_zero(there)
        except NotApplicableError:  # an exponent that is left unspecified may give either regime
            depends = any(root.args[2] == 0 for formula in there.formulas for root in formula.atoms(Root))
        if depends:
            names = ", ".join(sorted(map(str, there.free_symbols)))
            raise NotApplicableError(f"this limit in {variable} depends on the sizes of {names}; give them values")


def _has_regimes(formula: sp.Expr) -> bool:
    roots = (power for power in formula.atoms(sp.Pow) if power.exp.is_Rational and not power.exp.is_Integer)
    return formula.has(Root, sp.Abs, sp.Min, sp.Max) or any(root.free_symbols for root in roots)


def _linear_part(function: sp.Expr, x: sp.Symbol) -> sp.Expr:
    slopes = (term / x for term in sp.Add.make_args(sp.expand_mul(function)))
    return sp.Add(*(slope for slope in slopes if not slope.has(x)))


def with_sides(program: Program, variable: sp.Symbol, point: sp.Expr) -> Program:
    """Put each law with delays on the side of its jumps from which the limit comes. One at 0 comes from above."""
    sides = {}
    for law in {part for formula in program.formulas for part in formula.atoms(DelayedInversion)}:
        whole = DelayedInversion(*(Program.needed(arg, program.parts).whole() for arg in law.args))
        side = whole.side_in(variable)
        if _gains_jumps(whole, variable, point):
            if put(whole.args[2], variable, point).free_symbols:
                sides[law] = Inversion(*law.args[:4])  # which has no value at a jump
                continue
            side = _on_neither_side(whole, variable, point)
        elif point == 0 and whole.moves_with(variable):
            side = _side_from_above(whole, variable) or _on_neither_side(whole, variable, point)
        elif whole.args[2].has(variable) and put(whole.args[2].diff(variable), variable, point) == 0:
            side = _on_neither_side(whole, variable, point)  # the threshold may touch a jump and turn back
        sides[law] = law.on_side(side)
    return program.map(lambda formula: formula.xreplace(sides))


def _gains_jumps(law: DelayedInversion, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether the denominator of the transform loses its highest power, as when a drift tends to 0."""
    if not law.body.has(variable):
        return False
    delays = {power: sp.Dummy() for power in law.body.atoms(sp.exp) if power.has(law.variable)}
    below = law.body.xreplace(delays).as_numer_denom()[1].as_poly(law.variable)
    return below is None or looks_zero(Program(put(below.LC(), variable, point)))


def _side_from_above(law: DelayedInversion, variable: sp.Symbol) -> int:
    """Return the side from which the threshold comes among fixed delays, or 0 if that is not known."""
    if any(delay.has(variable) for delay in law.delays):
        return 0
    slope = put(law.args[2].diff(variable), variable, sp.S.Zero)
    if slope.has(sp.nan, sp.zoo):
        return 0
    if is_positive(slope):
        return 1
    return -1 if is_positive(-slope) else 0


def _on_neither_side(law: DelayedInversion, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Return the side 0, which has no value at a jump. Refuse a threshold that is known to lie on one."""
    there = put(law.on_side(0), variable, point)
    if not there.free_symbols and not there.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        try:
            balls.evaluate(Program(there), {}, 64)
        except balls.JumpError:
            raise NotApplicableError(
                f"cannot find this limit in {variable}: the limiting law jumps at that threshold"
            ) from None
    return sp.S.Zero

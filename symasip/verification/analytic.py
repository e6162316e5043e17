"""An equation between generating functions for |z| <= 1, which follows from that for z from 0 to 1."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.signs import in_unit_interval
from symasip.language import queries
from symasip.verification.ranges.stated import INEQUALITIES
from symasip.verification.stating import Case


def extends_below_zero(z: sp.Symbol, values: Sequence[sp.Rational], case: Case) -> bool:
    """Tell whether the identity theorem carries an equation to the stated `values` of z outside its natural range."""
    if case.statement is None or not in_unit_interval(z) or not all(-1 <= value < 0 for value in values):
        return False
    x = sp.Symbol(z.name)
    own = [condition for condition in case.stated if condition.has(x)]
    if not all(isinstance(condition, INEQUALITIES) and condition.free_symbols == {x} for condition in own):
        return False
    mirrored = [sp.S.Zero, *(-value for value in values)]
    if not all(condition.xreplace({x: value}) is sp.true for condition in own for value in mirrored):
        return False
    counts = {name for name, observable in case.setting.scope.observables.items() if observable.counts}
    whole = {case.symbols[name]: sp.Dummy(integer=True) for name in case.whole}
    return all(_is_analytic(side.xreplace(whole), z, counts) for side in case.formulas)


def _is_analytic(formula: sp.Basic, z: sp.Symbol, counts: set[str]) -> bool:
    """Tell whether `formula` has only poles for |z| < 1, given that its means exist for z from 0 to 1."""
    if not formula.has(z) or formula == z:
        return True
    if isinstance(formula, queries.JointPGF):
        return all(_is_monomial(argument, z) for argument in formula.args)
    if formula.is_Pow and formula.exp.has(queries.RandomVariable):
        return _is_count(formula.exp, counts) and _is_monomial(formula.base, z)
    if formula.is_Pow:
        return bool(formula.exp.is_integer) and _is_analytic(formula.base, z, counts)
    if isinstance(formula, queries.Expectation):  # E(1/(N + 1 + 2*z)) has no power series on the disc
        function = formula.args[0]
        powers = [power for power in function.atoms(sp.Pow) if power.has(z) and power.exp.has(queries.RandomVariable)]
        if not function.xreplace({power: sp.Dummy() for power in powers}).is_polynomial(z):
            return False
    elif isinstance(formula, sp.Sum) and formula.has(sp.oo):
        if not all(_is_monomial(power.base, z) for power in formula.atoms(sp.Pow) if power.has(z)):
            return False
    elif not isinstance(formula, sp.Add | sp.Mul | sp.exp | sp.Sum):
        return False
    return all(_is_analytic(arg, z, counts) for arg in formula.args)


def _is_monomial(formula: sp.Expr, z: sp.Symbol) -> bool:
    """Tell whether the size of `formula` is the same at -z as at z."""
    return formula.as_independent(z, as_Add=False)[1] in (1, z)


def _is_count(exponent: sp.Expr, counts: set[str]) -> bool:
    variables = [variable for variable in exponent.atoms(queries.RandomVariable) if variable.kind in counts]
    return bool(exponent.xreplace({variable: sp.Dummy(integer=True) for variable in variables}).is_integer)

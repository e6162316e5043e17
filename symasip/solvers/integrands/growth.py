"""How fast a function of the counts grows, as far as its form shows."""

import sympy as sp

from symasip.language.queries import Indicator, RandomVariable
from symasip.solvers.problem import in_unit_disc


def grows_slowly(function: sp.Basic) -> bool:
    """Tell whether `function` is plainly bounded by a polynomial."""
    if not function.has(RandomVariable) or isinstance(function, RandomVariable | Indicator | sp.Rel):
        return True
    counts = {variable: sp.Dummy(integer=True, nonnegative=True) for variable in function.atoms(RandomVariable)}
    base, exponent = function.as_base_exp() if isinstance(function, sp.Expr) else (function, sp.S.One)
    if exponent.has(RandomVariable):
        sign = exponent.xreplace(counts)
        small = (sign.is_nonnegative and in_unit_disc(base)) or (sign.is_nonpositive and in_unit_disc(1 / base))
        return not base.has(RandomVariable) and bool(small)
    if exponent.is_negative and any(p.exp.has(RandomVariable) for p in base.atoms(sp.Pow, sp.exp)):
        return False
    if isinstance(function, sp.factorial | sp.besseli | sp.polylog | sp.Sum | sp.Product):
        return False
    if isinstance(function, sp.binomial) and function.args[1].has(RandomVariable):
        return False
    return all(map(grows_slowly, function.args))


def has_mean_in_light_traffic(function: sp.Basic) -> bool:
    """Tell whether `function` plainly grows at most exponentially, which a low enough load outweighs."""
    if grows_slowly(function):
        return True
    if isinstance(function, sp.Pow | sp.exp) and function.exp.has(RandomVariable):
        return not function.base.has(RandomVariable) and _grows_linearly(function.exp)
    if function.is_Pow and function.exp.is_negative and isinstance(function.base, sp.factorial):
        return True
    if isinstance(function, sp.binomial | sp.besseli):
        return all(map(_grows_linearly, function.args))
    if isinstance(function, sp.factorial | sp.polylog | sp.Sum | sp.Product):
        return False
    return all(map(has_mean_in_light_traffic, function.args))


def _grows_linearly(function: sp.Basic) -> bool:
    if not function.has(RandomVariable) or isinstance(function, RandomVariable | Indicator):
        return True
    if function.is_Mul and sum(arg.has(RandomVariable) and not isinstance(arg, Indicator) for arg in function.args) > 1:
        return False
    if function.is_Pow:
        return bool(function.exp.is_Rational and function.exp <= 1) and _grows_linearly(function.base)
    is_tame = isinstance(function, sp.Add | sp.Mul | sp.Min | sp.Max | sp.Abs | sp.floor | sp.ceiling | sp.log)
    return is_tame and all(map(_grows_linearly, function.args))

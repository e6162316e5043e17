"""Functions of `time_to` and `visits`: their terms, and their value on a passage that never ends."""

import sympy as sp

from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.dynamics.thresholds import linear_form, on_side, with_indicators, written_out
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing, RandomVariable
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.integrands import of_counts
from symasip.solvers.problem import Problem


def finite_part(function: sp.Expr) -> sp.Expr:
    """Decide each comparison with infinity, for a passage that ends."""
    events = filter(_is_with_infinity, function.atoms(sp.Rel))
    return function.xreplace({e: e.func(*(side if side.is_infinite else sp.S.Zero for side in e.args)) for e in events})


def passings(function: sp.Expr) -> list[Passing]:
    """Return the variables of `function`, if all are counted up to the same event."""
    variables = sorted(function.atoms(RandomVariable), key=plain)
    if not all(isinstance(variable, Passing) for variable in variables):
        raise NotApplicableError("the query is not about time_to and visits alone")
    if len({variable.until for variable in variables}) > 1:
        raise NotApplicableError("the variables of one mean must be counted up to the same event")
    return variables


def if_never(problem: Problem, function: sp.Expr, variables: list[Passing]) -> sp.Expr:
    """Return the limit of `function` as the passage, or its count of visits, goes on for ever."""
    variable, *others = variables
    doubt = f"{plain(variable.until)} may never be reached"
    if others:
        raise NotApplicableError(f"{doubt}, and several variables are derived together only if they are finite")
    t = sp.Dummy(real=True)
    decided = function.replace(_is_with_infinity, lambda comparison: _at_infinity(comparison, variable))
    far = _beyond_kinks(decided.xreplace({variable: t}), t)
    value = sp.S.Zero
    for ((power, base),), coefficient in exponential_terms(far, [t]).items():
        modulus = base if is_nonnegative(base) else sp.Abs(base)
        margin = decay_rate(base) if base.has(sp.exp) and modulus == base else 1 - modulus
        if base == 1 and not power:
            value += coefficient
        elif 1 in possible_signs(margin):
            problem.require(sp.Gt(margin, 0) if base.has(sp.exp) else sp.Lt(modulus, 1))
        elif variable.counted is not None:
            raise UndefinedError(f"{doubt}, and the visits may then go on for ever")
        else:
            verdict = "is infinite" if modulus == base else "does not exist"
            raise UndefinedError(f"{doubt}, so this mean {verdict}. Try P({plain(variable)} < oo), or that condition")
    return written_out(value)


def _beyond_kinks(function: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Return the form that `function` has for all large `t`."""
    far = with_indicators(function, [t])
    return far.xreplace({i: on_side(i, linear_form(i, [t])[0][t]) for i in far.atoms(Indicator) if i.has(t)})


def _is_with_infinity(part: sp.Basic) -> bool:
    return isinstance(part, sp.Rel) and any(side.is_infinite for side in part.args)


def _at_infinity(comparison: sp.Rel, variable: Passing) -> sp.Basic:
    t = sp.Dummy(real=True)
    sides = [_beyond_kinks(side.xreplace({variable: t}), t).xreplace({t: sp.oo}) for side in comparison.args]
    if sp.Tuple(*sides).has(sp.nan, sp.zoo, sp.AccumBounds):
        raise NotApplicableError("the passage may never end, and a comparison with infinity is then not decided")
    return comparison.func(*sides)


def check_bases(function: sp.Expr, times: list[Passing]) -> None:
    if any(power.base.is_nonpositive and power.exp.has(*times) for power in function.atoms(sp.Pow)):
        raise NotApplicableError("only a positive number can be raised to the power of a continuous time")


def in_terms(problem: Problem, function: sp.Expr, variables: list[Passing]) -> of_counts.Taylor:
    """Write `function` through Taylor coefficients. A continuous time comes last: (s, a) is t^a exp(-s t)/a!."""
    times = [v for v in variables if v.counted is None and not problem.rules().discrete]
    counts, t = [v for v in variables if v not in times], sp.Dummy(real=True)
    check_bases(function, times)
    function = function.xreplace(
        {i: Indicator(i.args[0].xreplace(dict.fromkeys(times, t))) for i in function.atoms(Indicator)}
    )
    function = function.xreplace(dict.fromkeys(times, t))
    if any(indicator.has(t) for indicator in function.atoms(Indicator)):
        raise NotApplicableError("it gives the tail of a time only by itself")
    weights: of_counts.Taylor = {}
    for ((power, base),), part in exponential_terms(function, [t]).items():
        for (point, orders), weight in of_counts.in_taylor(part, counts, bounded=False).items():
            weights[(*point, decay_rate(base)), (*orders, power)] = weight * sp.factorial(power)
    return weights

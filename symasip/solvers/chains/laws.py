"""From a rational transform to a function of time, or to a law with a symbolic count."""

import sympy as sp

from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Scalar
from symasip.algebra.rational.poles import ROOT, inverse_laplace, over_roots, taylor_terms
from symasip.algebra.signs import is_nonnegative
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.problem import Problem


def in_time(problem: Problem, transform: Scalar, s: sp.Symbol, time: sp.Expr) -> sp.Expr:
    """Return the mean at `time`, from (s - Q)^-1 applied to the function."""
    if not is_nonnegative(time):
        problem.require(sp.Ge(time, 0))
    discrete = problem.rules().discrete
    if discrete and not time.is_integer:
        raise NotApplicableError("the number of steps must be a whole number")
    problem.step(
        f"The {'generating function' if discrete else 'Laplace transform'} of the mean over time solves a linear "
        "system, so it is a rational function. Partial fractions invert it."
    )
    value = sp.S.Zero
    for mode in inverse_laplace(transform, s):
        growth = time**mode.power * sp.exp(-mode.rate * time)
        if discrete:
            ratio, falling = tidy(1 - mode.rate), sp.Mul(*(time - i for i in range(mode.power)))
            growth = falling * (ratio ** (time - mode.power) if ratio != 0 else sp.KroneckerDelta(time, mode.power))
        value += mode.summed(mode.coefficient * growth)
    return value


def against_law(pgf: Scalar, z: sp.Symbol, function: sp.Expr, count: sp.Symbol, shift: int = 0) -> sp.Expr:
    """Return the sum of `function` over `count` >= `shift`, against the coefficient of z^(count - shift) in `pgf`.

    The function must grow slowly. The sum runs from 0, where the law's formula goes on, and the first terms are
    taken off again: they then cancel against the boundary wherever the formula holds there too.
    """
    value = sp.S.Zero
    for coefficient, shape, roots in taylor_terms(pgf, z, count):
        term = function * shape.xreplace({count: count - shift})
        early = sp.Add(*(term.xreplace({count: sp.Integer(k)}) for k in range(shift)))
        value += over_roots(
            roots, to_sympy(coefficient).xreplace({z: ROOT}) * (lattice_sum(None, term, [count]) - early)
        )
    return value

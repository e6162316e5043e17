"""The kernel method, for a walk in which one variable can fall only while the other is 0, as under priority.

Hypotheses: the walk in the quarter plane is in steady state. One variable moves by single steps, and while it is
positive the rates do not depend on whether the other is 0.

Equation: with a, v and o the transforms of the steps inside, on the axis where the first variable is 0, and at the
origin, the joint PGF P satisfies a (P(x, y) - P(0, y)) + v (P(0, y) - P(0, 0)) + o P(0, 0) = 0. At the zero x = xi(y)
of a in the unit disc, the rest must vanish.

Source: Adan, van Leeuwaarden and Selen (2017) solve the priority queue in this way. Fayolle, Iasnogorodski and Malyshev
(1999) treat the general equation.

>>> from symasip import Chain, derive
>>> rules = [
...     {"rate": "1", "then": "H = H + 1"},
...     {"rate": "1", "then": "L = L + 1"},
...     {"when": "H > 0", "rate": "4", "then": "H = H - 1"},
...     {"when": "H == 0 and L > 0", "rate": "4", "then": "L = L - 1"},
... ]
>>> derive(Chain({"H": "0..oo", "L": "0..oo"}, rules), "E(L)", method="kernel").expr
2/3
"""

import functools

import sympy as sp

from symasip.algebra.laurent import Truncated, expanded
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.surds import quadratic_root
from symasip.dynamics.quadrant import Steps, Walk, walk_of
from symasip.language.prose import equal
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import stability, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_X, _Y, _XI = sp.Dummy("x"), sp.Dummy("y"), sp.Dummy("xi")


def _suits(walk: Walk) -> bool:
    rises = {i for i, _ in walk.inside}
    return (
        walk.inside.keys() == walk.horizontal.keys()
        and all(tidy(rate - walk.horizontal[step]) == 0 for step, rate in walk.inside.items())
        and {-1, 1} <= rises <= {-1, 0, 1}
    )


def _transform(steps: Steps, x: sp.Expr, y: sp.Expr) -> sp.Expr:
    return sp.Add(*(rate * (x**i * y**j - 1) for (i, j), rate in steps.items()))


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    given = walk_of(problem.rules())
    if (walk := next(filter(_suits, (given, given.mirrored())), None)) is None:
        raise NotApplicableError("one variable must move by single steps, and the other fall only while that one is 0")
    weights = of_counts.in_taylor(of_counts.steady(function), walk.variables)

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        stability.of_walk(problem, walk)
        solution = _Solution(problem, walk)
        return of_counts.summed(weights, solution.coefficient) / solution.coefficient((sp.S.One, sp.S.One), (0, 0))

    return solve


class _Solution:
    """The PGF over P(0, 0), as a rational function of x, y and xi."""

    def __init__(self, problem: Problem, walk: Walk) -> None:
        self.problem = problem
        inner, axis, origin = (_transform(steps, _X, _Y) for steps in (walk.inside, walk.vertical, walk.origin))
        self.kernel = sp.Poly(sp.expand(_X * inner), _X).all_coeffs()
        edge, corner = sp.expand(_Y * axis), sp.expand(_Y * origin)
        share = -(origin / edge).xreplace({_X: _XI})  # (P(0, y) - P(0, 0))/y
        rest = sp.Poly(sp.expand(edge * (w := sp.Dummy()) + corner / _Y), _X)
        divided = sp.Add(*(c * _X**i * _XI ** (k - 1 - i) for (k,), c in rest.terms() for i in range(k)))
        inside = -_X * divided / (self.kernel[0] * (_X + _XI) + self.kernel[1])  # the factor x - xi has cancelled
        self.formula = (1 + _Y * w + inside).xreplace({w: share})
        self.series = functools.cache(self._series)
        x, y, xi = (sp.Symbol(problem.fresh(name)) for name in ("x", "y", "xi"))
        p, zero = sp.Function("G"), sp.S.Zero
        a, v, o = (tidy(transform.xreplace({_X: x, _Y: y})) for transform in (inner, axis, origin))
        problem.step(
            "Let {} mark {} and {} mark {}. The balance equations give one equation for the joint PGF:",
            *(x, walk.variables[0], y, walk.variables[1]),
            equations=[equal(a * (p(x, y) - p(zero, y)) + v * (p(zero, y) - p(zero, zero)), -o * p(zero, zero))],
        )
        problem.step(
            "The first factor has one zero in the unit disc. The PGF is finite there, which fixes the boundary "
            "function; the normalisation then fixes the constant.",
            equations=[
                equal(xi, self._zero(y)),
                equal(p(zero, y), tidy(1 + y * share.xreplace({_XI: xi, _Y: y})) * p(zero, zero)),
            ],
        )

    def _zero(self, y: sp.Expr) -> sp.Expr:
        """Return xi(y), the zero of the kernel in the unit disc."""
        if y == 1:
            return sp.S.One
        a, b, c = (coefficient.xreplace({_Y: y}) for coefficient in self.kernel)
        return tidy(-c / b) if a == 0 else quadratic_root([c, b, a], -1)

    def _series(self, y: sp.Expr, terms: int) -> tuple[sp.Expr, Truncated]:
        """Return xi(y) and its Taylor series. An irrational xi(y) is a symbol in the series."""
        value = self._zero(y)
        zero = _XI if any(not power.exp.is_Integer for power in value.atoms(sp.Pow)) else value
        equation = Program(sp.Add(*(c * _X ** (2 - k) for k, c in enumerate(self.kernel))).xreplace({_Y: y + _Y}))
        slope, found = (2 * self.kernel[0] * zero + self.kernel[1]).xreplace({_Y: y}), [zero]
        for order in range(1, terms):
            lacking = expanded(equation, _Y, order + 1, {_X: Truncated((*found, sp.S.Zero))})[order]
            found.append(tidy(-lacking / slope))
        return value, Truncated(tuple(found))

    def coefficient(self, point: of_counts.Point, orders: of_counts.Orders) -> sp.Expr:
        (x, y), (i, j), root = point, orders, sp.Dummy()
        formula = self.formula.diff(_X, i).xreplace({_X: x, _Y: y + _Y, _XI: root}) / sp.factorial(i)
        spare = 3 if y == 1 else 2  # terms of xi beyond the order j; at y = 1 the formula is 0/0, which costs one
        value, series = self.series(y, j + spare)
        found = expanded(Program(formula), _Y, series.end, {root: series}).stripped()
        if found.low < 0 or found.end <= j:
            raise NotApplicableError("the boundary function has a pole at this point")
        named = self.problem.parts.name("xi", value) if value.free_symbols else value
        return tidy(found[j]).xreplace({_XI: named})


KERNEL = Method(
    "kernel", "the functional equation has one unknown boundary function, which the zero of its kernel fixes", plan
)

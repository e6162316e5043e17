"""Rates that are linear in the level: the PGF satisfies a differential equation, solved here if it is of first order.

Hypotheses: the chain is in steady state, and has one unbounded variable, in which the rates are linear. With phases,
the rates grow in one phase only, as in a retrial queue, and no boundary term is left. Without phases there may also be
resets, or a boundary if the level falls by single steps.

Equation: a rate proportional to the level turns a PGF H(z) into z H'(z). Once the other phases are eliminated, the
balance equations read a(z) H'(z) + b(z) H(z) = c(z), and H is the solution that is finite on the unit disc.

Source: Falin and Templeton (1997), chapter 1, solve the retrial queue in this way.

>>> from symasip import Chain, derive
>>> rules = [
...     {"when": "S == 0", "rate": "1", "then": "S = 1"},
...     {"when": "S == 0", "rate": "N", "then": "N = N - 1, S = 1"},
...     {"when": "S == 1", "rate": "1", "then": "N = N + 1"},
...     {"when": "S == 1", "rate": "2", "then": "S = 0"},
... ]
>>> derive(Chain({"N": "0..oo", "S": "0..1"}, rules), "E(N)", method="generating-function").expr
3/2
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from symasip.algebra.calculus import integrals
from symasip.algebra.matrices.arithmetics import entries
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field
from symasip.algebra.signs import signs_given
from symasip.algebra.special.functions import Quadrature, bound_variable
from symasip.dynamics.qbd import Qbd, qbd_of
from symasip.dynamics.transitions import State
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import budgets, stability, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_Z = sp.Dummy("z")
_ONE, _ZERO = sp.S.One, sp.S.Zero
Table = list[dict[int, sp.Expr]]


class _Equation(NamedTuple):
    """The differential equation first * H' + zeroth * H = source, with coefficients in `_Z`."""

    first: sp.Expr
    zeroth: sp.Expr
    source: sp.Expr


def _tables(qbd: Qbd) -> tuple[Table, Table]:
    """Return A and B, such that the generator turns z^n in phase j into the sum over i of (A_ij + n B_ij) z^n."""
    index = {phase: i for i, phase in enumerate(qbd.steps)}
    tables: tuple[Table, Table] = [{} for _ in index], [{} for _ in index]
    for phase, i in index.items():
        for step in qbd.steps[phase]:
            fixed = step.rate.xreplace({qbd.level: _ZERO})
            if (slope := tidy((step.rate - fixed) / qbd.level)).has(qbd.level, sp.nan, sp.zoo):
                raise NotApplicableError("the rates must be linear in the level")
            if step.resets and (slope != 0 or len(index) > 1):
                raise NotApplicableError("resets must have a constant rate, and the chain then no phases")
            for table, rate in zip(tables, (fixed, slope), strict=True):
                if rate == 0:
                    continue
                row = table[i]
                row[i] = row.get(i, _ZERO) - rate
                if not step.resets:
                    row[index[step.phase]] = row.get(index[step.phase], _ZERO) + rate * _Z**step.amount
    if len([row for row in tables[1] if row]) != 1:
        raise NotApplicableError("the rates must grow with the level in just one phase")
    return tables


def _is_plain(qbd: Qbd) -> bool:
    """Tell whether the boundary follows the rates of the high levels."""
    for state, row in qbd.boundary.items():
        level = state[qbd.position]
        expected: dict[State, sp.Expr] = {}
        if (phase := qbd.phase(state)) not in qbd.steps:
            return False
        for step in qbd.steps[phase]:
            target = qbd.state(step.amount + (0 if step.resets else level), step.phase)
            expected[target] = expected.get(target, _ZERO) + step.rate.xreplace({qbd.level: sp.Integer(level)})
        if any(tidy(expected.get(t, _ZERO) - row.get(t, _ZERO)) != 0 for t in {*row, *expected} - {state}):
            return False
    return True


def _primitive(problem: Problem, rational: sp.Expr, start: sp.Expr) -> Callable[[sp.Expr], sp.Expr]:
    """Return exp of the integral of `rational` from `start`, as a function of its other end in [0, 1]."""
    t, end = bound_variable("t", [rational]), sp.Dummy(positive=True)
    integrand = tidy(rational).xreplace({_Z: t})
    value = Quadrature(integrand.xreplace({t: start + (end - start) * t}) * (end - start), t, 0, 1)
    with suppress(NotApplicableError):
        value = integrals.integral(integrand, t, start, end, [end < 1, *problem.given])
    terms = [term.as_independent(sp.log, as_Add=False) for term in sp.Add.make_args(sp.expand_mul(value, deep=False))]
    power = sp.Mul(*(f.args[0] ** tidy(c) if isinstance(f, sp.log) else sp.exp(c * f) for c, f in terms))
    return lambda z: power.xreplace({end: z})


def _homogeneous(problem: Problem, qbd: Qbd, fixed: Table, growing: Table) -> list[sp.Expr]:
    """Return the PGF of each phase, up to a factor."""
    stability.of_qbd(problem, qbd)
    (special,) = (i for i, row in enumerate(growing) if row)
    classes = qbd.closed_phases()
    if len(classes) != 1 or list(qbd.steps)[special] not in classes[0]:
        raise NotApplicableError("all phases must lead to the one in which the rates grow")
    others = [i for i in range(len(fixed)) if i != special]
    field = Field.of([_Z, *entries(fixed, growing)], budgets.PHASES)
    factors = Elimination([{k: field(-fixed[i][j]) for k, i in enumerate(others) if j in fixed[i]} for j in others])

    def eliminated(table: Table) -> tuple[list[sp.Expr], sp.Expr]:
        """Return what `table` adds to the PGF of each other phase, and then to the equation of the special one."""
        found = list(map(to_sympy, factors.solve([field(table[special].get(j, _ZERO)) for j in others])))
        returning = sp.Add(*(x * fixed[i].get(special, _ZERO) for i, x in zip(others, found, strict=True)))
        return found, table[special].get(special, _ZERO) + returning

    (base, first), (slope, second) = eliminated(fixed), eliminated(growing)
    if tidy(second) == 0:
        raise NotApplicableError("the derivative of the PGF cancels from its equation")
    equation = _Equation(_ONE, -to_sympy(field(-first) / field(_Z * second)), _ZERO)
    _show(problem, equation)
    ratio = -equation.zeroth / equation.first  # H'/H
    pgf = _primitive(problem, ratio, _ONE)(_Z)
    shares = {i: to_sympy(field(a + _Z * b * ratio)) for i, a, b in zip(others, base, slope, strict=True)}
    return [shares.get(i, _ONE) * pgf for i in range(len(fixed))]


def _bounded(problem: Problem, equation: _Equation, point: sp.Expr) -> sp.Expr:
    """Show `equation`, and return its solution that is bounded at `point`, where the coefficient of H' has a zero."""
    _show(problem, equation)
    first, zeroth, source = equation
    rest = to_sympy(Field.of([first, _Z])(first / (_Z - point)))
    exponent = tidy((zeroth / rest).xreplace({_Z: point}))
    if signs_given(exponent, problem.given) != {1}:
        raise NotApplicableError("the equation does not single out a bounded solution")
    regular = (zeroth / rest - exponent) / (_Z - point)
    factor = _primitive(problem, to_sympy(Field.of([regular, _Z])(regular)), point)
    w = bound_variable("w", [first, zeroth, source])
    place = point + (_Z - point) * w ** (1 / exponent)
    return Quadrature(tidy(source / rest).xreplace({_Z: place}) * factor(place), w, 0, 1) / (exponent * factor(_Z))


def _with_resets(problem: Problem, qbd: Qbd, fixed: sp.Expr, growing: sp.Expr) -> sp.Expr:
    rise = tidy(growing.diff(_Z).xreplace({_Z: _ONE}))
    if signs_given(-rise, problem.given) != {1}:
        raise NotApplicableError("between resets, the level must be known to drift down")
    source = sp.Add(*(step.rate * _Z**step.amount for step in qbd.all_steps if step.resets))
    return _bounded(problem, _Equation(-_Z * growing, -fixed, source), _ONE)


def _with_boundary(problem: Problem, qbd: Qbd, fixed: sp.Expr, growing: sp.Expr) -> sp.Expr:
    """The cuts between levels give the first probabilities, and summed with powers of z an equation for the rest."""
    stability.of_qbd(problem, qbd)
    if signs_given(-tidy(growing.diff(_Z).xreplace({_Z: _ONE})), problem.given) != {1}:
        raise NotApplicableError("the rates down must grow faster than those up")
    rows = [(qbd.boundary | qbd.entered).get((n,), {}) for n in range(qbd.base + 1)]
    lowest = [min(row, default=None) for row in rows[1:]]
    if lowest != [(n,) for n in range(qbd.base)] or min(step.amount for step in qbd.all_steps) < -1:
        raise NotApplicableError("the level must fall by single steps")
    head = [_ONE]
    for n in range(1, qbd.base):
        crossing = (
            p * rate for p, row in zip(head, rows, strict=False) for (target,), rate in row.items() if target >= n
        )
        head.append(tidy(sp.Add(*crossing) / rows[n][n - 1,]))
    flows = (p * rate * (_Z**target - _Z**n) for n, p in enumerate(head) for (target,), rate in rows[n].items())
    first, zeroth = _Z * growing, fixed + qbd.base * growing  # for the PGF of the level less `base`
    field = Field.of([first, zeroth, source := -sp.Add(*flows) / _Z**qbd.base])
    equation = _Equation(*(to_sympy(field(side * _Z / (1 - _Z))) for side in (first, zeroth, source)))
    return sp.Add(*(p * _Z**n for n, p in enumerate(head))) + _Z**qbd.base * _bounded(problem, equation, _ZERO)


def _show(problem: Problem, equation: _Equation) -> None:
    z = sp.Symbol(problem.fresh("z"))
    g = sp.Function(problem.fresh("H"))(z)
    first, zeroth, source = (tidy(side.xreplace({_Z: z})) for side in equation)
    problem.step(
        "A rate proportional to the level differentiates the PGF. Up to a factor, the part {} of the PGF where the "
        "rates grow satisfies the equation below, and is its one solution that is finite on the unit disc.",
        g,
        equations=[equal(first * sp.Derivative(g, z) + zeroth * g, source)],
    )


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    function, qbd = of_counts.steady(function), qbd_of(problem.rules())
    fixed, growing = _tables(qbd)
    far = validity.far_margins(problem, qbd)
    resets, is_plain = any(step.resets for step in qbd.all_steps), _is_plain(qbd)
    if problem.rules().limits[qbd.position][0] or (not is_plain and (resets or len(fixed) > 1)):
        raise NotApplicableError("the equation has unknown boundary terms")
    others = [v for v in problem.rules().variables if v != qbd.level]
    weights = [
        of_counts.in_taylor(function.xreplace(dict(zip(others, map(sp.Integer, phase), strict=True))), [qbd.level])
        for phase in qbd.steps
    ]

    def solve() -> sp.Expr:
        validity.require_valid(problem, qbd.mover, far)
        if resets:
            pgfs = [_with_resets(problem, qbd, fixed[0].get(0, _ZERO), growing[0][0])]
        elif is_plain:
            pgfs = _homogeneous(problem, qbd, fixed, growing)
        else:
            pgfs = [_with_boundary(problem, qbd, fixed[0].get(0, _ZERO), growing[0][0])]

        def coefficient(pgf: sp.Expr, z: sp.Expr, order: int) -> sp.Expr:
            if (value := pgf.diff(_Z, order).xreplace({_Z: z})).has(sp.nan, sp.zoo):
                raise NotApplicableError(f"the solution has no formula at {plain(z)}")
            return value / sp.factorial(order)

        mass = _ONE if resets else tidy(sp.Add(*(coefficient(pgf, _ONE, 0) for pgf in pgfs)))
        terms = (
            w * coefficient(pgf, z, a)
            for pgf, own in zip(pgfs, weights, strict=True)
            for ((z,), (a,)), w in own.items()
        )
        return sp.Add(*terms) / mass

    return solve


DIFFERENTIAL = Method(
    "generating-function",
    "the rates are linear in the level, and the PGF solves a differential equation of first order",
    plan,
)

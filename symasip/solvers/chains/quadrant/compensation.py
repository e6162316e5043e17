"""The compensation method: the law of a walk in the quarter plane as a series of product forms.

Hypotheses: the walk is in steady state, steps only to neighbours, and inside has no step north, north-east or east. It
moves both ways inside, and leaves each axis. The rates are rational numbers.

Equation: the law is a sum of products c alpha^i beta^j. Each suits the balance equations inside and on one axis; the
next mends the other axis and spoils the first. The states near the origin, where the series may diverge, keep
probabilities of their own. The result counts only if it satisfies all the balance equations there.

Source: Adan, Wessels and Zijm (1993), who prove that the series converges to the law. Its rest is not bounded here.

Two servers with a shared stream that joins the shorter queue. M is the shorter queue, and D the difference:

>>> from symasip import Chain, derive
>>> rules = [
...     {"when": "D == 0", "rate": "1", "then": "D = 1"},
...     {"when": "D > 0", "rate": "1", "then": "M = M + 1, D = D - 1"},
...     {"when": "D > 0", "rate": "1", "then": "D = D - 1"},
...     {"when": "M > 0 and D > 0", "rate": "1", "then": "M = M - 1, D = D + 1"},
...     {"when": "M > 0 and D == 0", "rate": "2", "then": "M = M - 1, D = 1"},
... ]
>>> total = derive(Chain({"M": "0..oo", "D": "0..oo"}, rules), "E(2*M + D)", method="compensation")
>>> round(float(total.decimal), 3)
1.426
"""

import itertools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp
from flint import acb, acb_mat, arb, ctx, fmpq, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.matrices.arithmetics import bits_for
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import rational
from symasip.dynamics.quadrant import Walk
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import floating, stability
from symasip.solvers.chains.quadrant import product_form
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

COMPENSATION_THEOREM = Theorem("the compensation theorem", "Adan, Wessels and Zijm, 1993")

_FEWEST_TERMS = 9  # of a series, before it may count as converged
_MOST_TERMS = 3_000  # the steps of compensation in one series
_CORNERS = (
    2,
    3,
    5,
    8,
)  # the sides of the square at the origin that keeps its own probabilities, in the order of trying
_SPARE_BITS = 20  # that a balance equation may lose, and still hold


class _Term(NamedTuple):
    """weight * alpha^i * beta^j inside. A ratio of None means that the term lies on the axis where that index is 0."""

    weight: acb
    alpha: acb | None
    beta: acb | None

    def mirrored(self) -> "_Term":
        return _Term(self.weight, self.beta, self.alpha)

    def at(self, i: int, j: int) -> acb:
        return self.weight * _factor(self.alpha, i) * _factor(self.beta, j)


def _factor(ratio: acb | None, k: int) -> acb:
    """Return what one index contributes to a term: it lies either on the axis k = 0, or off it."""
    if ratio is None:
        return acb(1 if k == 0 else 0)
    return ratio**k if k > 0 else acb(0)


def plan(problem: Problem, function: sp.Expr) -> Plan:
    if len(sides := product_form.sides_of(problem)) < 2:
        raise NotApplicableError("the walk must move both ways inside, and leave each axis")
    walk = sides[0]
    if walk.inside.keys() & {(0, 1), (1, 1), (1, 0)}:
        raise NotApplicableError("inside, the walk must have no step north, north-east or east")
    floating.check_numbers(problem, of_counts.steady(function))
    if not all(rate.is_Rational for steps in walk.regions for rate in steps.values()):
        raise NotApplicableError("the rates must be rational numbers")
    weights = of_counts.in_taylor(function, walk.variables)

    def solve() -> sp.Expr:
        stability.of_walk(problem, walk)
        with ctx.workprec(2 * (bits := bits_for(problem.digits))):
            corner, terms = problem.remembered(COMPENSATION.name, lambda: _law(problem, walk, bits))
            mass = _mean(corner, terms, (sp.S.One, sp.S.One), (0, 0))
            parts = [_number(weight) * _mean(corner, terms, *key) / mass for key, weight in weights.items()]
            error = sum(map(abs, parts), arb(0)) * arb(2) ** (-bits * 2 // 3)
            return Ball.around(
                sum(parts, acb(0)).real.mid() + arb(0, error.upper()),
                ["the rest of the compensation series is not bounded"],
            )

    return solve


def _number(formula: sp.Expr) -> acb:
    return acb(balls.evaluate(Program(formula), {}, ctx.prec))


def _flow(steps: dict[tuple[int, int], sp.Expr], rise: int, alpha: acb) -> acb:
    return sum((rational(rate) * alpha**-i for (i, j), rate in steps.items() if j == rise), acb(0))


def _on_axis(walk: Walk, alpha: acb, beta: acb) -> tuple[acb, acb]:
    """Return the probability that a product asks for on the horizontal axis, and what the axis then lacks."""
    height = _flow(walk.inside, 1, alpha) / _flow(walk.horizontal, 1, alpha)
    stay = _flow(walk.horizontal, 0, alpha) - rational(sp.Add(*walk.horizontal.values()))
    return height, height * stay + beta * _flow(walk.inside, -1, alpha)


def _series(walk: Walk, alpha: acb, beta: acb) -> Iterator[list[_Term]]:
    """Yield the terms, a few at a time, that start from a product which suits the horizontal axis."""
    yield [_Term(acb(1), alpha, beta), _Term(_on_axis(walk, alpha, beta)[0], alpha, None)]
    weight, sides = acb(1), (walk.mirrored(), walk)
    for turn in itertools.count():
        side, alpha, beta = sides[turn % 2], beta, alpha  # in this frame the horizontal axis is to be mended
        other = (_flow(side.inside, 1, alpha) / _flow(side.inside, -1, alpha) / beta).mid()  # the roots' product
        (height, lack), (_, cure) = _on_axis(side, alpha, beta), _on_axis(side, alpha, other)
        added = (-weight * lack / cure).mid()
        terms = [_Term(added, alpha, other), _Term((weight + added) * height, alpha, None)]
        yield terms if turn % 2 else [term.mirrored() for term in terms]
        weight, beta = added, other


def _starts(walk: Walk) -> Iterator[tuple[acb, acb]]:
    _, factors, formula = product_form.edge_pairs(walk)
    for dense in factors:
        for alpha, _ in fmpq_poly(list(map(rational, dense))).complex_roots():
            beta = acb(balls.evaluate(Program(formula), {product_form.ALPHA: alpha}, ctx.prec))
            if 0 < abs(beta) < abs(alpha) < 1:
                yield alpha.mid(), beta.mid()


def _converged(series: Iterator[list[_Term]], size: int, bits: int) -> list[_Term] | None:
    kept: list[_Term] = []
    edge, largest = [(size, 0), (size, 1), (1, size), (0, size)], arb(0)
    for terms in itertools.islice(series, _MOST_TERMS):
        kept += terms
        height = max(abs(term.at(*state)).upper() for term in terms for state in edge)
        if not height.is_finite():
            return None
        largest = largest.max(height)
        if len(kept) >= _FEWEST_TERMS and height < largest * arb(2) ** -bits:
            return kept
    return None


def _law(problem: Problem, walk: Walk, bits: int) -> tuple[list[list[acb]], list[_Term]]:
    """Return the probabilities of the corner, and the terms that give all others, up to one factor."""
    starts = [(side, alpha, beta) for side in (walk, walk.mirrored()) for alpha, beta in _starts(side)]
    for size in _CORNERS:
        series = []
        for side, alpha, beta in starts:
            found = _converged(_series(side, alpha, beta), size, bits) or []
            series.append(found if side is walk else [term.mirrored() for term in found])
        if series and all(series) and (solution := _fitted(walk, series, size, bits)):
            weights, corner = solution[: len(series)], solution[len(series) :]
            suit = "suits" if len(series) == 1 else "suit"
            problem.step(
                f"Of the product forms, {len(series)} {suit} both the inside and one axis. "
                "Each is compensated on the two axes in turn, by a term with one ratio the same and the other its "
                f"companion root, until the terms are negligible: {sum(map(len, series)) // 2} in all."
            )
            problem.step(
                f"The balance equations near the origin give the weights, and the probabilities of the {size * size} "
                "states there. They are more than the unknowns, and all of them hold."
            )
            terms = [
                term._replace(weight=term.weight * w)
                for w, listed in zip(weights, series, strict=True)
                for term in listed
            ]
            return [corner[i * size : (i + 1) * size] for i in range(size)], terms
    raise NotApplicableError("no series of product forms was found that satisfies the equations near the origin")


def _in_unknowns(
    states: list[tuple[int, ...]], series: list[list[_Term]], size: int
) -> dict[tuple[int, ...], list[acb]]:
    """Write the probability of each state in the unknowns: the weights of the series, then the corner's own values."""
    corner = [state for state in states if max(state) < size]
    columns = {}
    for state in states:
        if state in corner:
            of_series = [acb(0)] * len(series)
        else:
            of_series = [sum((term.at(*state) for term in terms), acb(0)) for terms in series]
        columns[state] = of_series + [acb(1 if state == other else 0) for other in corner]
    return columns


def _fitted(walk: Walk, series: list[list[_Term]], size: int, bits: int) -> list[acb] | None:
    """Solve the equations near the origin by least squares, and keep the solution if it leaves nothing over.

    What an equation leaves over is measured against its own terms, however slow the rates or rare the state.
    """
    states = list(itertools.product(range(size + 3), repeat=2))
    columns = _in_unknowns(states, series, size)
    equations = [_balance(walk, *state) for state in states if max(state) < size + 2]
    rows = [
        [sum((c * columns[source][k] for source, c in equation.items()), acb(0)) for k in range(len(columns[0, 0]))]
        for equation in equations
    ]
    scales = [arb(1)] * len(rows)
    for _ in range(2):  # the first solution tells how large the terms of each equation are
        scaled = [[(entry / scale).mid() for entry in row] for row, scale in zip(rows, scales, strict=True)]
        if (solution := _least_squares(scaled, len(series))) is None:
            return None
        law = {state: sum(map(operator.mul, column, solution), acb(0)).mid() for state, column in columns.items()}
        flows = [[c * law[source] for source, c in equation.items()] for equation in equations]
        scales = [sum(map(abs, own), arb(0)).mid() for own in flows]
        if all(
            abs(sum(own)) < scale * arb(2) ** (_SPARE_BITS - bits) for own, scale in zip(flows, scales, strict=True)
        ):
            return solution
    return None


def _balance(walk: Walk, i: int, j: int) -> dict[tuple[int, int], fmpq]:
    """Return the balance equation of a state, over the rate out of it."""
    flows = walk.flows(i, j)
    return {source: rational(rate / flows[i, j]) for source, rate in flows.items()}


def _least_squares(rows: list[list[acb]], unit: int) -> list[acb] | None:
    """Return the unknowns that bring `rows` nearest to 0, and the one at the position `unit` to 1."""
    matrix = acb_mat([*rows, [acb(1 if k == unit else 0) for k in range(len(rows[0]))]])
    adjoint = matrix.transpose().conjugate()
    try:
        return (adjoint * matrix).solve(adjoint * acb_mat([[0]] * len(rows) + [[1]])).mid().entries()
    except ZeroDivisionError:
        return None


def _mean(corner: list[list[acb]], terms: list[_Term], point: of_counts.Point, orders: of_counts.Orders) -> acb:
    """Return the sum of the probabilities times the product of binomial(x, a) z^(x - a)."""
    size, zs = len(corner), list(map(_number, point))

    def value(axis: int, k: int) -> acb:
        return acb(arb.bin_uiui(k, orders[axis])) * zs[axis] ** (k - orders[axis]) if k >= orders[axis] else acb(0)

    def sums(axis: int, ratio: acb | None) -> tuple[acb, acb]:
        """Return the sums along one axis within the corner, and beyond it."""
        if ratio is None:
            return value(axis, 0), acb(0)
        a, x = orders[axis], ratio * zs[axis]
        beyond = acb(0)
        for b in range(min(a, size) + 1):  # by Vandermonde's identity, binomial(size + k, a) is a sum over b
            if not (first := acb(arb.bin_uiui(size, b)) * zs[axis] ** (size - b)).is_zero():
                beyond += first * ratio**size * ratio ** (a - b) / (1 - x) ** (a - b + 1)
        return sum((value(axis, k) * ratio**k for k in range(1, size)), acb(0)), beyond

    total = sum((p * value(0, i) * value(1, j) for i, row in enumerate(corner) for j, p in enumerate(row)), acb(0))
    for term in terms:
        (near_i, far_i), (near_j, far_j) = sums(0, term.alpha), sums(1, term.beta)
        total += term.weight * (far_i * (near_j + far_j) + near_i * far_j)
    return total


COMPENSATION = Method(
    "compensation",
    "the walk has no step north, north-east or east, so its law is a series of product forms",
    plan,
    assumes=(COMPENSATION_THEOREM,),
)

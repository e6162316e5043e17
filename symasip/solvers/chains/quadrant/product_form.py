"""Walks in the quarter plane whose law is one product of powers, with its own constants on the axes and at the origin.

Hypotheses: the walk is in steady state and steps only to neighbours. One variable moves both ways inside, and rises
from 0. The ratio alpha below is a root of degree at most 2.

Equation: p(i, j) = c alpha^i beta^j, with another c on each axis and at the origin. A candidate comes from the balance
equations inside and along one axis. It counts only if it satisfies all the others too.

Source: Latouche and Miyazawa (2014) characterise these walks. By Foster (1953), a summable solution is the law.

Two queues in tandem, where a customer who finds the network empty is sometimes turned away:

>>> from symasip import Chain, derive
>>> rules = [
...     {"when": "A + B == 0", "rate": "1/2", "then": "A = 1"},
...     {"when": "A + B > 0", "rate": "1", "then": "A = A + 1"},
...     {"when": "A > 0", "rate": "2", "then": "A = A - 1, B = B + 1"},
...     {"when": "B > 0", "rate": "3", "then": "B = B - 1"},
... ]
>>> derive(Chain({"A": "0..oo", "B": "0..oo"}, rules), "E(A)", method="product-form").expr
3/4
"""

from collections.abc import Iterator

import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field
from symasip.algebra.rational.poles import dense_coefficients
from symasip.algebra.rational.surds import quadratic_root, without_squares
from symasip.algebra.signs import possible_signs, signs_given
from symasip.dynamics.quadrant import Walk, walk_of
from symasip.dynamics.thresholds import separated, untied
from symasip.language.prose import equal
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import display, stability, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc
from symasip.solvers.theorems import Theorem

SUMMABLE_SOLUTION = Theorem(
    "Foster's theorem that a summable solution of the balance equations is the law", "Foster, 1953"
)

_SAMPLES = 29  # sets of values for the parameters, at one of which a candidate must be a law
_NEGLIGIBLE_RATIO = sp.Rational(1, 10**9)  # of a trial law, which tells whether a function can be summed
ALPHA, BETA = sp.Dummy("alpha", positive=True), sp.Dummy("beta", positive=True)


def into(steps: dict[tuple[int, int], sp.Expr], rise: int, alpha: sp.Expr) -> sp.Expr:
    """Return the flow that a row of probabilities alpha^i sends `rise` rows up, over alpha^i."""
    return sp.Add(*(rate * alpha**-i for (i, j), rate in steps.items() if j == rise))


def inner_equation(walk: Walk, alpha: sp.Expr, beta: sp.Expr) -> sp.Expr:
    return sp.Add(*(rate * (alpha**-i * beta**-j - 1) for (i, j), rate in walk.inside.items()))


def _staying(walk: Walk, alpha: sp.Expr) -> sp.Expr:
    return into(walk.horizontal, 0, alpha) - sp.Add(*walk.horizontal.values())


def edge_equation(walk: Walk, alpha: sp.Expr, beta: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the constant on the horizontal axis that the row above it asks for, and what the axis then lacks."""
    height = into(walk.inside, 1, alpha) / into(walk.horizontal, 1, alpha)
    return height, height * _staying(walk, alpha) + beta * into(walk.inside, -1, alpha)


def sides_of(problem: Problem) -> list[Walk]:
    """Return the walk and its mirror image, as far as they move up and down inside, and up from the axis."""
    walk = walk_of(problem.rules())
    if not walk.has_small_steps:
        raise NotApplicableError("the walk must step only to neighbouring states")
    return [
        side
        for side in (walk, walk.mirrored())
        if 0 not in (into(side.inside, 1, ALPHA), into(side.inside, -1, ALPHA), into(side.horizontal, 1, ALPHA))
    ]


def edge_pairs(walk: Walk) -> tuple[Field, list[list[sp.Expr]], sp.Expr]:
    """Return the factors of the equation of the alpha that suit the horizontal axis, and the beta of each."""
    beta = tidy(-edge_equation(walk, ALPHA, sp.S.Zero)[1] / into(walk.inside, -1, ALPHA))
    field = Field.of([equation := inner_equation(walk, ALPHA, beta), ALPHA])
    powers = validity.factor_powers(field(equation)).items()
    factors = (
        [to_sympy(c) for c in dense_coefficients(field, field.factors[i], ALPHA)] for i, power in powers if power > 0
    )
    return field, [dense for dense in factors if len(dense) > 1 and dense[0] != 0 and tidy(sp.Add(*dense)) != 0], beta


def _candidates(walk: Walk) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    _, factors, beta = edge_pairs(walk)
    for dense in factors:
        if len(dense) == 2:
            roots = [-dense[0] / dense[1]]
        elif len(dense) == 3:
            roots = [quadratic_root(dense, side) for side in (-1, 1)]
        else:
            continue
        yield from ((tidy(root), tidy(beta.xreplace({ALPHA: root}))) for root in roots)


def _law(walk: Walk) -> tuple[sp.Expr, ...]:
    """Return alpha, beta and the constants on the two axes and at the origin, for a positive solution."""
    across, mirror = edge_equation(walk, ALPHA, BETA)[0], walk.mirrored()
    up = -ALPHA * into(mirror.inside, -1, BETA) / _staying(mirror, BETA)

    def balance(i: int, j: int, origin: sp.Expr) -> sp.Expr:
        def constant(k: int, m: int) -> sp.Expr:
            if k == 0:
                return origin if m == 0 else up
            return across if m == 0 else sp.S.One

        return sp.Add(*(c * constant(k, m) * ALPHA**k * BETA**m for (k, m), c in walk.flows(i, j).items()))

    origin = balance(0, 0, sp.S.Zero) / sp.Add(*walk.origin.values())
    parameters = sorted(sp.Tuple(*(rate for steps in walk.regions for rate in steps.values())).free_symbols, key=str)
    samples = [
        {p: sp.Rational(2 + (i * k + k * k) % 7, 9 + k) for i, p in enumerate(parameters)}
        for k in range(1, _SAMPLES + 1)
    ]
    for alpha, beta in _candidates(walk):
        at = {ALPHA: alpha, BETA: beta}
        law = tuple(
            without_squares(tidy(tidy(constant).xreplace(at))) for constant in (ALPHA, BETA, across, up, origin)
        )
        if any(c.has(sp.zoo, sp.nan) for c in law):
            continue
        fits = (
            all(possible_signs(c.xreplace(sample)) == {1} for c in (*law, 1 - alpha, 1 - beta)) for sample in samples
        )
        if any(fits) and all(
            residual(Program(tidy(balance(i, j, origin)).xreplace(at))) == 0 for i in range(3) for j in range(3)
        ):
            return law
    raise NotApplicableError("no single product of powers solves all balance equations")


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    function = of_counts.steady(function)
    if (walk := next(iter(sides_of(problem)), None)) is None:
        raise NotApplicableError("one variable must move both ways inside, and rise from 0")
    i, j = sp.Dummy(real=True), sp.Dummy(real=True)
    function = function.xreplace(dict(zip(walk.variables, (i, j), strict=True)))
    lattice_sum(None, function * _NEGLIGIBLE_RATIO ** (i + j), [i, j])  # refuses a function without a closed sum
    law = _law(walk)

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        stability.of_walk(problem, walk)
        for ratio in law[:2]:  # by Foster's theorem, a solution that is absolutely summable is the law
            if any(signs_given(1 + side * ratio, problem.given) != {1} for side in (-1, 1)):
                problem.require(sp.Lt(sp.Abs(ratio, evaluate=not ratio.free_symbols), 1))
        names = [sp.Symbol(problem.fresh(name, beside=[function])) for name in ("alpha", "beta", "h", "v", "o")]
        p, (k, m) = sp.Function(problem.fresh("p")), (sp.Symbol(problem.fresh(name)) for name in "ij")
        problem.step(
            "Try {} inside, with the factors {} and {} on the two axes and {} at the origin. The equations inside "
            "and along one axis fix these, and all the other balance equations then hold:",
            *(equal(p(k, m), names[0] ** k * names[1] ** m), *names[2:]),
            equations=map(equal, names, law),
        )
        stand_ins = [sp.Dummy(positive=True) for _ in law]
        alpha, beta, across, up, origin = stand_ins

        def summed(f: sp.Expr) -> sp.Expr:
            def part(weight: sp.Expr, at: dict[sp.Expr, sp.Expr], counts: list[sp.Symbol]) -> sp.Expr:
                return weight * lattice_sum(None, (f * alpha**i * beta**j).xreplace(at), counts)

            zero = sp.S.Zero
            edges = part(across - 1, {j: zero}, [i]) + part(up - 1, {i: zero}, [j])
            return tidy(part(sp.S.One, {}, [i, j]) + edges + part(origin - across - up + 1, {i: zero, j: zero}, []))

        for _, pieces in (term for region in untied(function, [i, j]) for term in separated(region, [i, j])):
            if not all(in_unit_disc(piece.base) for piece in pieces.values()):
                raise NotApplicableError("the generating function is derived for arguments up to 1")
        values = (problem.named("g", value) if value.free_symbols else value for value in law)
        mean = tidy(summed(function) / summed(sp.S.One)).xreplace(dict(zip(stand_ins, values, strict=True)))
        return display.compact(problem, mean)

    return solve


QUADRANT_PRODUCT = Method(
    "product-form",
    "a product of two powers, adjusted on the axes, solves all balance equations",
    plan,
    assumes=(SUMMABLE_SOLUTION,),
)

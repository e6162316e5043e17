"""Each sign that a formula takes at a point, also on an edge of the ranges, must be among those that are proved."""

import itertools
import random
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

from symasip.algebra.signs import ANY, is_nonnegative, is_positive, possible_signs, signs_given

a, b, c = sp.symbols("a b c", positive=True)
s, (z, w), x = sp.Symbol("s", nonnegative=True), sp.symbols("z w"), sp.Symbol("x", real=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
RATES = [Fraction(1, 8), Fraction(1, 2), Fraction(1), Fraction(2), Fraction(16)]
UNIT = [Fraction(0), Fraction(1, 4), Fraction(1, 2), Fraction(1)]
VALUES = {a: RATES, b: RATES, c: RATES, s: [Fraction(0), *RATES], z: UNIT, w: UNIT, x: [-2, -1, 0, 1], k: [0, 1, 3]}
RATIONAL = [a, b, s, z, w, 1 - z, 1 - z * w, a - b, 2 * z - 1, x, a / (a + s)]
OTHERS = [sp.exp(-s), sp.exp(a), sp.exp(a - b), 1 - sp.exp(-a * s), z**k, 1 - z**k, sp.sqrt(s), sp.log(a), abs(a - b)]


def signs_seen(expr, conditions=()):
    """Return the signs on a grid. Its points are exact in binary, so that the zeros on it show."""
    margins = [condition.gts - condition.lts for condition in conditions]
    needed = [1 if isinstance(condition, sp.Gt | sp.Lt) else 0 for condition in conditions]
    symbols = sorted(sp.Tuple(expr, *margins).free_symbols, key=str)
    function = sp.lambdify(symbols, [expr, *margins], "mpmath", docstring_limit=0)
    points, seen = list(itertools.product(*(VALUES[symbol] for symbol in symbols))), set()
    with mpmath.workdps(80):
        for point in random.Random(0).sample(points, min(len(points), 125)):
            values = function(*(mpmath.mpf(v.numerator) / v.denominator for v in point))
            sign, *sides = (int(mpmath.sign(mpmath.chop(value, 1e-70))) for value in values)
            if all(side >= least for side, least in zip(sides, needed, strict=True)):
                seen.add(sign)
    return seen


def polynomial(draws, atoms):
    chosen = draws.sample(atoms, 3)
    terms = (draws.choice([1, 1, 2, 3, -1]) * sp.Mul(*draws.choices(chosen, k=draws.randint(0, 2))) for _ in range(3))
    return sp.Add(*terms)


@pytest.mark.parametrize("atoms", [RATIONAL, RATIONAL[:6] + OTHERS], ids=["rational", "transcendental"])
def test_each_sign_that_is_seen_is_among_those_proved(atoms):
    draws, decided = random.Random(0), 0
    for _ in range(150):
        expr = polynomial(draws, atoms)
        if (proved := possible_signs(expr)) != ANY:
            decided += 1
            assert signs_seen(expr) <= proved, expr
    assert decided > 40


def test_each_sign_that_is_seen_under_conditions_is_among_those_proved():
    draws, narrowed = random.Random(0), 0
    sides = [(a, b), (a + b, c), (a, b + s), (a * b, c), (s, a), (a / b, sp.S.One), (a * z, b), (c, 2 * a)]
    for _ in range(60):
        pairs = draws.sample(sides, 2)
        conditions = [draws.choice([sp.Lt, sp.Le, sp.Gt, sp.Ge])(*pair) for pair in pairs]
        expr = sum(draws.choice([0, 1, -1, z, a]) * (left - right) for left, right in pairs) + draws.choice([0, 0, s])
        if (proved := signs_given(expr, conditions)) != possible_signs(expr):
            narrowed += 1
            assert signs_seen(expr, conditions) <= proved, (expr, conditions)
    assert narrowed > 15


@pytest.mark.parametrize(
    ("expr", "conditions", "signs"),
    [
        (a + b * (1 - z), [], {1}),
        (s + b * (1 - z), [], {0, 1}),
        (a**2 - a * b + b**2, [], {1}),
        (a**2 - 2 * a * b + b**2, [], {0, 1}),
        (a**2 - 3 * a + 3, [], {1}),
        (z * w - 1, [], {-1, 0}),
        (1 - sp.exp(-a), [], {1}),
        (1 - sp.exp(s), [], {-1, 0}),
        (1 - z**k, [], {0, 1}),
        (z**k, [], {0, 1}),
        (sp.KroneckerDelta(k, 0) - 1, [], {-1, 0}),
        (x + 1, [], {-1, 0, 1}),
        (b - a, [a < b], {1}),
        (b - a, [a <= b], {0, 1}),
        (s, [s < a], {0, 1}),
        (c - a, [a < b, b < c], {1}),
        (1 - a / c, [(a + b) / c < 1], {1}),
        (b - a, [a < c], {-1, 0, 1}),
    ],
    ids=str,
)
def test_the_proved_signs_are_just_those_that_occur(expr, conditions, signs):
    assert signs_given(expr, conditions) == signs
    if not expr.has(sp.KroneckerDelta):
        assert signs_seen(expr, conditions) == signs


def test_a_condition_with_a_jump_is_not_taken_for_linear():
    condition = b < a + sp.Piecewise((0, a < 1), (5, True))
    assert signs_seen(a - b, [condition]) == {-1, 0, 1}
    assert signs_given(a - b, [condition]) == ANY


def test_the_sign_of_a_number_is_proved_or_left_open():
    assert is_positive(sp.exp(sp.Rational(1, 10**100)) - 1)
    assert possible_signs(sp.exp(sp.pi * sp.sqrt(163)) - 640320**3 - 744) == {-1}
    assert 0 in possible_signs(sp.log(6) - sp.log(2) - sp.log(3))
    assert not is_nonnegative(sp.sqrt(-2)) and signs_given(sp.nan, []) == ANY

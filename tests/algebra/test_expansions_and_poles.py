"""Taylor and Laurent series and partial fractions, against mpmath, FLINT's polynomials and the defining sums."""

import random

import mpmath
import pytest
import sympy as sp
from flint import acb, arb, fmpq, fmpq_poly

from symasip.algebra import taylor
from symasip.algebra.laurent import TooShortError, expanded
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import Field, total
from symasip.algebra.rational.poles import inverse_laplace, principal_parts, taylor_terms
from symasip.runtime.errors import NotApplicableError

x, a, b = sp.symbols("x a b", positive=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
POINT = {a: sp.Rational(3, 7), b: sp.Rational(5, 2)}


@pytest.mark.parametrize("seed", range(5))
def test_the_arithmetic_of_series_agrees_with_that_of_polynomials(seed):
    draws = random.Random(seed)
    f, g = (fmpq_poly([draws.randint(1, 5), *(draws.randint(-2, 2) for _ in range(3)), 1]) for _ in "fg")

    def terms(series):
        return [series(order) for order in range(12)]

    def power(base, exponent):
        return taylor.power(base.__getitem__, exponent, fmpq, add=total)

    def quotient(above, below, zero=0):
        return taylor.quotient(above.__getitem__, below.__getitem__, fmpq, zero, degree=below.degree(), add=total)

    assert terms(lambda m: taylor.product(f.__getitem__, g.__getitem__, m, add=total)) == terms((f * g).__getitem__)
    assert terms(quotient((f * g).left_shift(2), g.left_shift(2), zero=2)) == terms(f.__getitem__)
    assert terms(power(f, 3)) == terms((f**3).__getitem__)
    assert terms(power(f, -2)) == terms(quotient(fmpq_poly([1]), f**2))


@pytest.mark.parametrize("ball", [arb(0, 1), acb(arb(0, 1))], ids=["real", "complex"])
def test_a_ball_around_zero_is_not_dropped_from_a_product(ball):
    assert taylor.product(lambda _: ball, lambda _: arb(3), 0, add=sum).contains(3)


def test_the_series_of_an_lst_holds_the_moments():
    below = taylor.series_of(a + x, {x: taylor.linear(sp.S.Zero)})
    lst = taylor.quotient(taylor.constant(a), below, sp.cancel)
    assert [lst(order) for order in range(4)] == [a**-order for order in range(4)]


@pytest.mark.parametrize(
    ("formula", "low"),
    [
        ((1 + a * x) ** b / (1 - x), 0),
        (sp.sqrt(4 + x) * sp.log(b + x), 0),
        (sp.cos(x) / (1 - sp.exp(-a * x)) ** 2, -2),
        ((sp.besseli(0, x) - 1) * (2 + x) ** x, 2),
    ],
    ids=str,
)
def test_a_laurent_series_has_the_coefficients_of_cauchys_integral(formula, low):
    series = expanded(Program(formula), x, 6, {}).stripped()
    assert series.low == low and len(series.terms) >= 4
    function = sp.lambdify(x, formula.xreplace(POINT), "mpmath")
    with mpmath.workdps(40):
        circle = [root / 20 for root in mpmath.unitroots(24)]
        values = list(map(function, circle))
        for order in range(low, series.end):
            mean = sum(value / point**order for value, point in zip(values, circle, strict=True)) / len(circle)
            assert abs(mean - series[order].xreplace(POINT).evalf(40)) < 1e-25


@pytest.mark.parametrize("formula", [sp.sqrt(x), sp.log(x), sp.exp(1 / x), sp.sqrt(a - b + x)], ids=str)
def test_a_function_without_a_laurent_series_is_refused(formula):
    with pytest.raises(NotApplicableError):
        expanded(Program(formula), x, 4, {})


def test_a_denominator_whose_known_terms_vanish_asks_for_more():
    program = Program(1 / (sp.exp(x) - 1 - x))
    with pytest.raises(TooShortError):
        expanded(program, x, 2, {})
    assert expanded(program, x, 4, {})[-2] == 2


RATIONAL = [(1 + x) / ((a + x) ** 3 * (b + x)), x**2 / ((a + 2 * x) ** 2 * (1 + x) ** 2), (x - a) ** 2 / (b + x) ** 4]


@pytest.mark.parametrize("formula", RATIONAL, ids=str)
def test_the_principal_parts_add_up_to_the_function(formula):
    poles = principal_parts(Field.of([formula])(formula), x)
    terms = [to_sympy(c) / (x - to_sympy(pole)) ** (m + 1) for pole, part in poles for m, c in enumerate(part)]
    assert (sp.Add(*terms) - formula).xreplace(POINT | {x: sp.Rational(11, 3)}) == 0


@pytest.mark.parametrize("formula", [*RATIONAL, 1 / (x**2 + 3 * x + 1) ** 2], ids=str)
def test_the_modes_have_the_given_laplace_transform(formula):
    modes = inverse_laplace(Field.of([formula])(formula), x)
    transform = sp.Add(*(m.coefficient * sp.factorial(m.power) / (x + m.rate) ** (m.power + 1) for m in modes))
    point = POINT | {x: sp.Rational(11, 3)}
    assert abs(transform.xreplace(point).evalf(40) - formula.xreplace(point)) < 1e-30


@pytest.mark.parametrize("formula", [*RATIONAL, (1 + x) / (b - x)], ids=str)
def test_the_general_term_gives_each_taylor_coefficient(formula):
    term = sp.Add(*(to_sympy(c) * shape for c, shape, _ in taylor_terms(Field.of([formula])(formula), x, k)))
    slope = formula.xreplace(POINT)
    for order in map(sp.Integer, range(4)):
        assert term.xreplace(POINT | {k: order}) == slope.xreplace({x: sp.S.Zero}) / sp.factorial(order)
        slope = slope.diff(x)

"""The zero test behind each proof, against mpmath: it proves true identities in disguise, and no false one."""

import random

import mpmath
import pytest
import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.program import Parts, Program
from symasip.algebra.special.functions import Root
from symasip.algebra.zeros import is_proved_zero, looks_zero, vanishes_in_a_region, vanishing_cases

a, b = sp.symbols("a b", positive=True)
t, z, x = sp.Symbol("t", nonnegative=True), sp.Symbol("z"), sp.Symbol("x", real=True)
n, i, j = sp.symbols("n i j", integer=True, positive=True)
HALF = sp.S.Half

TRUE = {
    "partial fractions": (1 / ((a + t) * (a + b + t)), (1 / (a + t) - 1 / (a + b + t)) / b),
    "exponentials": (sp.exp(-(a + b) * t), sp.exp(-a * t / 2) ** 2 / sp.exp(b * t)),
    "exponent in disguise": (sp.exp((a**2 - b**2) / (a + b)), sp.exp(a) / sp.exp(b)),
    "powers": ((a / (a + b)) ** (n + 1), a**n * (a + b) ** -n / (1 + b / a)),
    "powers of numbers": (12**n, 2 ** (2 * n) * 3**n),
    "logarithms": (sp.log(6 * a / (a**2 + a * b)), sp.log(2) + sp.log(3) - sp.log(a + b)),
    "conjugates": (1 / (sp.sqrt(a + b) + sp.sqrt(a)), (sp.sqrt(a + b) - sp.sqrt(a)) / b),
    "cube root": (((a + 1) ** sp.Rational(1, 3) - 1) * sum((a + 1) ** sp.Rational(k, 3) for k in range(3)), a),
    "root of a square": (sp.sqrt(a**2 - 2 * a * b + b**2), abs(a - b)),
    "root on the unit interval": (sp.sqrt(z**2 - 2 * z + 1), 1 - z),
    "known side": (abs(sp.exp(-a) - 1), 1 - sp.exp(-a)),
    "extremes": (sp.Max(a, b) + sp.Min(a, b), a + b),
    "binomial": (sp.binomial(n + 2, n), (n + 1) * (n + 2) / 2),
    "factorial": (sp.factorial(n + 2), sp.factorial(n) * (n**2 + 3 * n + 2)),
    "bessel": (sp.besseli(1, a) - sp.besseli(3, a), 4 * sp.besseli(2, a) / a),
    "sum": (sp.Sum(a * i**2 + b, (i, 1, n)), b * n + a * sp.Sum((j - 1) ** 2, (j, 2, n + 1))),
    "product": (sp.Product(a / (a + i), (i, 1, n)), a**n / sp.Product(a + j, (j, 1, n))),
}
# Each holds on a part of the range, or by a rule that ignores a sign or a branch.
FALSE = [
    (sp.sqrt(a**2 - 2 * a * b + b**2), a - b),
    (sp.sqrt(a**2 - 2 * a * b + b**2), b - a),
    (sp.sqrt(z**2 - 2 * z + 1), z - 1),
    (sp.sqrt(x**2 + 2 * x + 1), x + 1),
    (sp.sqrt((a - 1) * (b - 1)), sp.sqrt(a - 1) * sp.sqrt(b - 1)),
    (sp.sqrt(1 / (a - b)), 1 / sp.sqrt(a - b)),
    (sp.log(a**2 - 2 * a * b + b**2), 2 * sp.log(a - b)),
    (sp.log((a - 1) * (b - 1)), sp.log(a - 1) + sp.log(b - 1)),
    ((a**2 - 2 * a + 1) ** b, (a - 1) ** (2 * b)),
    (((a - 1) ** 3) ** sp.Rational(1, 3), a - 1),
    ((-1) ** n, sp.S.One),
    (abs(2 * z - 1), 1 - 2 * z),
    (abs(sp.log(a)), sp.log(a)),
    (sp.Max(a, b), a),
    (sp.Min(a, z), z),
    (sp.Sum(a / i, (i, 1, n)), sp.Sum(a / j, (j, 2, n + 1))),
]


def drawn(draws):
    point = {symbol: sp.Rational(draws.randint(1, 150), 53) for symbol in (a, b, t)}
    point[z], point[x] = sp.Rational(draws.randint(1, 46), 47), sp.Rational(draws.randint(-200, 200), 59)
    return point | {n: sp.Integer(draws.randint(1, 5))}


def size_at(formula, point):
    with mpmath.workdps(60):
        function = sp.lambdify([], formula.xreplace(point).doit(), "mpmath", docstring_limit=0)
        return abs(function())


def disguised(left, right, draws):
    """Return a program for a multiple of left - right, whose terms cancel only over a common denominator."""
    u, v = (sum(draws.randint(1, 5) * atom for atom in draws.sample([a, b, t, z, sp.exp(-a)], 2)) + 1 for _ in "uv")
    parts = Parts()
    first = parts.add("q", (left + v) / u)
    return parts.program(first * (u + v) - right - v - (right * v + v**2) / u)


@pytest.mark.parametrize("name", TRUE)
def test_an_identity_in_disguise_is_proved(name):
    draws = random.Random(name)
    for _ in range(2):
        program = disguised(*TRUE[name], draws)
        assert residual(program) == 0
    assert size_at(program.whole(), drawn(draws)) < 1e-45
    assert looks_zero(program)


@pytest.mark.parametrize("name", TRUE)
def test_a_mutated_identity_is_not_proved_and_its_residual_keeps_its_value(name):
    (left, right), draws = TRUE[name], random.Random(name)
    symbol = draws.choice(sorted(right.free_symbols, key=str))
    moved = symbol / 2 if symbol == z else symbol + 1
    for mutant in (right.xreplace({symbol: moved}), -right, right + sp.Rational(1, 10**30)):
        program, point = disguised(left, mutant, draws), drawn(draws)
        assert size_at(program.whole(), point) > 1e-40
        assert not is_proved_zero(program) and not looks_zero(program)
        assert size_at(residual(program) - program.whole(), point) < 1e-45


@pytest.mark.parametrize(("left", "right"), FALSE, ids=str)
def test_what_holds_on_only_a_part_of_the_range_is_not_proved(left, right):
    draws = random.Random(0)
    assert any(size_at(left - right, drawn(draws)) > 1e-9 for _ in range(60))
    assert not is_proved_zero(Program(left - right))
    assert not is_proved_zero(disguised(left, right, draws))


def formula(draws, depth):
    if depth == 0:
        return draws.choice([a, b, t, z, a - b, 1 - z, a + 1, sp.Integer(2), HALF])
    u, v = formula(draws, depth - 1), formula(draws, draws.randrange(depth))
    forms = [
        lambda: u + v,
        lambda: u - v,
        lambda: u * v,
        lambda: u / (1 + v**2),
        lambda: u**n,
        lambda: sp.exp(-u / (1 + v**2)),
        lambda: sp.sqrt(sp.expand(u**2 * (a + t))),
        lambda: sp.log(sp.expand((1 + u**2) * b)),
        lambda: abs(u) * v,
    ]
    return draws.choice(forms)()


@pytest.mark.parametrize("seed", range(40))
def test_the_rewriting_keeps_the_value_of_a_random_formula(seed):
    draws = random.Random(seed)
    expr = formula(draws, 2)
    change = residual(Program(expr)) - expr
    assert all(size_at(change, drawn(draws)) < 1e-40 for _ in range(3))


def test_a_root_satisfies_its_own_equation_and_no_other():
    y = sp.Symbol("y", positive=True)
    for phi in (y - a * y / (b + y), y - a * (1 - sp.exp(-y))):
        root = Root.of(phi, y, b)
        assert is_proved_zero(Program(phi.xreplace({y: root}) - b))
        assert not is_proved_zero(Program(phi.xreplace({y: root}) - a))


def test_a_division_by_zero_proves_nothing():
    assert residual(Program(a / ((a + 1) ** 2 - a**2 - 2 * a - 1))) is None


def test_a_zero_in_one_regime_is_found_only_where_the_conditions_allow_it():
    excess = Program(sp.Max(a - b, 0))
    assert not looks_zero(excess)
    assert vanishes_in_a_region(excess, [a < 2 * b]) and not vanishes_in_a_region(excess, [a > b])


def test_the_counts_at_which_a_formula_vanishes_are_found():
    assert list(vanishing_cases(Program(a**n - a))) == [{n: 1}]
    assert list(vanishing_cases(Program(a - b))) == []

"""Rational functions and programs, against exact evaluation at rational points."""

import operator
import random

import pytest
import sympy as sp

from symasip.algebra.calculus.derivatives import derivative
from symasip.algebra.program import Parts, Program, as_one_formula
from symasip.algebra.rational.forms import as_it_stands, size, tidy, to_sympy
from symasip.algebra.rational.fractions import Field, TooLargeError, factored, generators_of, is_zero, total
from symasip.algebra.special.functions import bound_variable
from symasip.runtime.errors import LimitError

a, b, z = *sp.symbols("a b", positive=True), sp.Symbol("z")
LEAVES = [a, b, a + b, 1 - z, a + b * (1 - z), a - b, sp.Rational(2, 3)]
POINT = {a: sp.Rational(17, 7), b: sp.Rational(101, 13), z: sp.Rational(5, 19)}
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]


def random_program(draws):
    """Return a program, and its value at POINT."""
    parts, values = Parts(), {leaf: leaf.xreplace(POINT) for leaf in LEAVES}
    last = a
    for _ in range(7):
        other, operation = draws.choice([key for key in values if values[key] != 0]), draws.choice(OPERATIONS)
        name = parts.add("q", operation(last, other))
        values[name], last = operation(values[last], values[other]), name
    return parts.program(last), values[last]


@pytest.mark.parametrize("seed", range(20))
def test_each_form_of_a_program_has_its_value(seed):
    program, value = random_program(random.Random(seed))
    fraction, whole = program.as_fraction(1_000), program.whole()
    formulas = [whole, tidy(whole), as_it_stands(fraction), to_sympy(factored(fraction)), program.reduced(1_000)]
    formulas += [form.whole() for form in (program.shortened(), program.inlined(), program.renumbered())]
    assert {formula.xreplace(POINT) for formula in formulas} == {value}
    assert program.substituted(POINT) == Program(value)
    assert size(tidy(whole)) <= size(whole)
    assert derivative(program, a).substituted(POINT).result == whole.diff(a).xreplace(POINT)


def test_a_fraction_comes_out_in_lowest_terms():
    field = Field([a, b])
    assert as_it_stands(field(a**3 - b**3) / field(a**2 + a * b + b**2)) == a - b
    assert is_zero(total([field(a / (a + b)), field(b / (a + b)), field(-sp.S.One)]))
    assert as_it_stands(2 / field(a) ** -2 - 1) == 2 * a**2 - 1
    with pytest.raises(ZeroDivisionError):
        field(1 / ((a + b) ** 2 - a**2 - 2 * a * b - b**2))


def test_a_field_keeps_to_its_budget():
    with pytest.raises(TooLargeError, match="more than 50 terms"):
        Field([a, b, z], 50)((a + b + z) ** 20 + 1)


def test_what_is_not_rational_is_a_generator():
    assert generators_of([sp.exp(a) / (b + sp.sqrt(z)) ** 2]) == {sp.exp(a), b, sp.sqrt(z)}


def test_a_program_keeps_only_the_parts_that_it_needs():
    parts = Parts()
    used, _ = parts.name("q", a + 1), parts.name("q", b + 1)
    assert parts.name("q", a + 1) == used and parts.name("q", a) == a
    program = parts.program(used * z)
    assert program.parts == ((used, a + 1),) and program.free_symbols == {a, z}


def test_new_names_keep_clear_of_the_users():
    parts = Parts(["q_1", "qq", "theta"])
    assert [parts.add(stem, a + b).name for stem in ("q", "theta", "d", "d")] == ["qqq_1", "thetaa_1", "d_1", "d_2"]
    assert bound_variable("t", sp.symbols("t tt")).name == "ttt"


def test_a_long_program_is_not_written_as_one_formula():
    parts, last = Parts(), a
    for _ in range(201):
        last = parts.add("q", last + b)
    with pytest.raises(LimitError, match="201 named parts"):
        as_one_formula(parts.program(last), "a limit")

"""Each solution of a linear system is put back into its equations, in each arithmetic."""

import random

import pytest
import sympy as sp
from flint import arb, fmpq

from symasip.algebra.matrices import markov
from symasip.algebra.matrices.arithmetics import Arithmetic
from symasip.algebra.matrices.linear import CONSTANT, Elimination, Named, Triangular
from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import as_it_stands
from symasip.algebra.rational.fractions import Field, rational

a, b = sp.symbols("a b", positive=True)
POINT = {a: sp.Rational(3, 7), b: sp.Rational(5, 2)}


def random_rates(draws, size, choices):
    """Return the rates of a ring of states, with a short cut from each."""
    return [{j % size: draws.choice(choices) for j in (i + 1, i + draws.randrange(1, size))} for i in range(size)]


@pytest.mark.parametrize("seed", range(4))
def test_an_elimination_solves_its_system_in_each_arithmetic(seed):
    rates = random_rates(random.Random(seed), 5, [a, b, sp.S.One])
    rows = [{j: -rate for j, rate in row.items()} | {i: a + sum(row.values())} for i, row in enumerate(rates)]
    right, field, parts = [b, *map(sp.Integer, range(4))], Field([a, b]), Parts()

    def solved(of):
        return Elimination([{j: of(entry) for j, entry in row.items()} for row in rows]).solve(list(map(of, right)))

    exact = [as_it_stands(value).xreplace(POINT) for value in solved(field)]
    for row, side in zip(rows, right, strict=True):
        assert (sum(entry * exact[j] for j, entry in row.items()) - side).xreplace(POINT) == 0
    named = map(Named.formula, solved(lambda entry: Named.of(entry, parts, "q")))
    assert [parts.program(value).substituted(POINT).result for value in named] == exact
    balls = solved(lambda entry: arb(rational(entry.xreplace(POINT))))
    assert all(ball.contains(rational(value)) and ball.rad() < 1e-9 for ball, value in zip(balls, exact, strict=True))


@pytest.mark.parametrize("size", [6, 120])
def test_a_triangular_system_gives_what_substitution_gives(size):
    draws, table = random.Random(size), [a, b, a + b, sp.Integer(2)]
    pivots = [draws.randrange(4) for _ in range(size)]
    terms = [[(draws.randrange(4), other) for other in {CONSTANT, draws.randrange(-1, i)}] for i in range(size)]
    values = {CONSTANT: sp.S.One}
    for i in range(size):
        values[i] = (sum(table[c] * values[j] for c, j in terms[i]) / table[pivots[i]]).xreplace(POINT)
    system, parts, last = Triangular(table, pivots, terms), Parts(), size - 1
    formulas = [
        as_it_stands(system.solution(Field(table[:2]))[last]),
        system.named(parts, "u")[last],
        system.formula({last: sp.S.One}, parts, "u"),
        *system.formulas([last], parts, "u"),
    ]
    assert {parts.program(formula).substituted(POINT).result for formula in formulas} == {values[last]}


@pytest.mark.parametrize("size", [5, 20])
def test_the_long_run_law_balances_each_state(size):
    rates = random_rates(random.Random(size), size, [fmpq(1), fmpq(2, 3), fmpq(5)])
    law = markov.long_run(Arithmetic(Field(()), Parts()), rates, 0)
    assert sum(law.values()) == 1
    for j in range(size):
        assert sum(law[i] * rates[i].get(j, 0) for i in range(size)) == law[j] * sum(rates[j].values())


def test_the_long_run_weighs_each_closed_class_by_its_chance():
    rates = [{1: fmpq(1), 2: fmpq(3)}, {}, {3: fmpq(1)}, {2: fmpq(2)}, {0: fmpq(1)}]
    assert markov.closed_classes(rates, [4]) == [[1], [2, 3]]
    assert markov.long_run(Arithmetic(Field(()), Parts()), rates, 4) == {1: fmpq(1, 4), 2: fmpq(1, 2), 3: fmpq(1, 4)}

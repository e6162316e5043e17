"""A family that has only rules gets every command."""

from dataclasses import dataclass

import pytest
import sympy as sp

from symasip import SymasipError, derive, equations, export, methods, report, series, simulate, sweep, verify
from symasip.dynamics.rule_model import Count, RuleModel
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule

DOWN = RandomVariable("N")


@dataclass(frozen=True)
class Repair(RuleModel):
    """Some machines fail, and one worker repairs them."""

    family = "repair"

    machines: sp.Expr
    failure: sp.Expr
    repair: sp.Expr

    def counts(self):
        return [Count(DOWN, high=self.machines)]

    def moves(self):
        return [
            Rule("a machine fails", self.failure * (self.machines - DOWN), ((DOWN, DOWN + 1),)),
            Rule("a machine is repaired", self.repair, ((DOWN, DOWN - 1),), DOWN > 0),
        ]


M, A, B = sp.symbols("M a b", positive=True)
SHOP, VALUES = Repair(M, A, B), {"M": 2, "a": 1, "b": 2}
# The weights of 0, 1 and 2 broken machines are 1, 2 a/b and 2 (a/b)^2, which at these values are 1, 1 and 1/2.


def test_derive():
    assert derive(SHOP, "E(N)", values=VALUES).expr == sp.Rational(4, 5)
    assert sp.cancel(1 / derive(SHOP, "P(N == 0)", values={"M": 2}).expr - 1 - 2 * A / B - 2 * (A / B) ** 2) == 0
    assert derive(SHOP, "E(time_to(N == 2))", values=VALUES).expr == sp.Rational(5, 2)
    assert methods(SHOP, "E(N)", values=VALUES).method == "elimination"


def test_a_size_needs_a_whole_value():
    with pytest.raises(SymasipError, match="give it a value"):
        derive(SHOP, "E(N)")
    with pytest.raises(SymasipError, match="whole number"):
        derive(SHOP, "E(N)", values={"M": "5/2"})


def test_verify():
    assert verify(SHOP, "a*(M - E(N)) = b*P(N > 0) for M = 1..3").verdict == "holds"
    assert verify(SHOP, "a*M = b*P(N > 0)").verdict == "fails"


def test_equations():
    assert equations(SHOP, "generator", values=VALUES).matrix == sp.Matrix([[-2, 2, 0], [2, -3, 1], [0, 2, -2]])
    assert plain(equations(SHOP, "balance", values=VALUES).equations[0]) == "2*p(0) = 2*p(1)"


def test_simulate():
    found = simulate(SHOP, "E(N)", values=VALUES, samples=20_000)
    assert abs(found.estimate - 0.8) < 4 * found.stderr < 0.1


def test_report(tmp_path):
    written = report(SHOP, "E(N)", "E(N) < 2", values={"M": 2}, output=tmp_path / "shop.tex")
    assert written.verification.verdict == "holds"
    assert "A Markov chain in continuous time" in (text := (tmp_path / "shop.tex").read_text())
    assert "tikzpicture" in text


def test_the_other_commands():
    assert series(SHOP, "E(N)", "a", 1, values={"M": 2, "b": 2}).coefficients == (0, 1)
    assert sweep(SHOP, "E(N)", over="a=1,2", values={"M": 2, "b": 2}).rows == (("1", "0.8"), ("2", "1.2"))
    assert "N : [0..2] init 0;" in export(SHOP, to="prism", values=VALUES).code


@dataclass(frozen=True)
class Reset(RuleModel):
    """A count climbs to 1, and is put back. The rates are a list, and the new values are Python's numbers."""

    family = "reset"

    rates: tuple

    def counts(self):
        return [Count(DOWN, high=1)]

    def moves(self):
        return [Rule("up", self.rates[0], ((DOWN, 1),)), Rule("back", self.rates[1], ((DOWN, 0),))]


def test_symbols_without_assumptions_are_positive_parameters():
    shop = Repair(1, *sp.symbols("x y"))
    assert verify(shop, "E(N) = x/(x + y)").verdict == "holds"
    with pytest.raises(SymasipError, match="all parameters are positive"):
        Repair(1, sp.Symbol("x", negative=True), 1)


def test_plain_numbers_are_exact():
    assert derive(Repair(2, 1, 2), "E(N)").expr == sp.Rational(4, 5)
    assert derive(Repair(1, 0.1, sp.Float(0.2)), "E(N)").expr == sp.Rational(1, 3)


def test_values_reach_a_list_of_rates():
    assert derive(Reset([A, B]), "E(N)", values={"a": 1, "b": 3}).expr == sp.Rational(1, 4)


def test_fields_are_checked_at_once():
    with pytest.raises(SymasipError, match="whole number"):
        Repair(2.5, A, B)
    with pytest.raises(SymasipError, match="the parameter a must be in a field"):
        Reset({0: A, 1: B})


def with_rule(rule, state=(DOWN,)):
    class Changed(Reset):
        def counts(self):
            return [Count(variable, high=1) for variable in state]

        def moves(self):
            return [rule, Rule("back", self.rates[0], ((DOWN, 0),))]

    return Changed([A])


def test_a_float_inside_a_rule_is_exact():
    model = with_rule(Rule("up", 0.1 * (DOWN + 1), [(DOWN, sp.S.One)], sp.Eq(DOWN, 0)))
    assert derive(model, "E(N)", values={"a": 5}).expr == sp.Rational(1, 51)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Rule("up", A, ((DOWN, 1),), DOWN == 0), "up: False is Python's truth value"),
        (Rule("up", A, ((DOWN, 1),), DOWN != 1), "up: True is Python's truth value"),
        (Rule("up", A, ((RandomVariable("K"), 1),)), "K is not a variable of the state"),
        (Rule("up", A * RandomVariable("K"), ((DOWN, 1),)), "K is not a variable of the state"),
        (Rule("up", A, ((DOWN, 1), (DOWN, 0))), "N gets two new values"),
        (Rule("up", A, ((DOWN, 1),), 1 - DOWN), "is no condition"),
        (Rule("up", A, ((DOWN, 1),), A), "up: the guard a is no condition"),
        (Rule("up", DOWN < 1, ((DOWN, 1),)), "up: N < 1 stands where a number is needed"),
        (Rule("up", A, ((DOWN, DOWN < 1),)), "up: N < 1 stands where a number is needed"),
        (Rule("up", A, {DOWN: 1}), "must be pairs"),
        (Rule("up", A, ((DOWN, 1),)), "the rules must take it from there"),
    ],
)
def test_a_faulty_rule_is_refused(rule, message):
    with pytest.raises(SymasipError, match=message):
        with_rule(rule)


@pytest.mark.parametrize(("other", "message"), [(DOWN, "in the state twice"), (RandomVariable("X", 1), "no index")])
def test_a_faulty_state_is_refused(other, message):
    with pytest.raises(SymasipError, match=message):
        with_rule(Rule("up", A, ((DOWN, 1),)), (DOWN, other))


def test_a_range_that_depends_on_the_state_is_refused():
    with pytest.raises(SymasipError, match="must not depend on the state"):
        Repair(DOWN + 1, A, B)

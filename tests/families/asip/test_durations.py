"""T, B, D, IT and CT, against the chain of the occupied sites."""

import pytest
import sympy as sp
from oracle import duration, value

from symasip import Asip, SymasipError, derive

NAMES = ["T", "B", "D", "IT", "CT"]
MODELS = [([1, 0, 0], [2, 3, 5]), ([2, 0, 0, 0], [1, 1, 1, 1]), ([1, 2, 1], [2, 3, 2]), ([0, 1], [4, 1])]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("arrivals", "gates"), MODELS)
def test_moments_transform_and_tail(name, arrivals, gates):
    model, law = Asip(arrivals, gates), duration(name, arrivals, gates)
    expected = {
        "E(@^3)": law.moment(3),
        "E(exp(-@/2))": law.transform(0.5),
        "P(@ > 3/2)": law.tail(1.5),
        "P(1 < @ <= 2)": law.tail(1) - law.tail(2),
        "P(@ == 0)": 1 - law.tail(0),
        "E(Min(@, 1) + Max(@, 1))": 1 + law.moment(1),
    }
    for query, number in expected.items():
        assert float(derive(model, query.replace("@", name)).value) == pytest.approx(number, rel=1e-9, abs=1e-12), query


@pytest.mark.parametrize("name", NAMES)
def test_symbolic_rates(name):
    law, numbers = duration(name, [1, 0], [2, 5]), {"lambda": 1, "mu_1": 2, "mu_2": 5, "s": 3, "t": 2}
    assert value(derive("asip:2", f"Var({name})"), **numbers) == pytest.approx(law.moment(2) - law.moment(1) ** 2)
    assert value(derive("asip:2", f"E(exp(-s*{name}))"), **numbers) == pytest.approx(law.transform(3))
    assert value(derive("asip:2", f"P({name} > t)"), **numbers) == pytest.approx(law.tail(2))


@pytest.mark.parametrize("name", ["T", "B", "D"])
@pytest.mark.parametrize("query", ["E(@^2)", "E(exp(-2*@))"])
def test_formulas_in_n(name, query):
    general = derive(Asip("3/2", "k + 1", "n"), query.replace("@", name)).expr
    law = duration(name, [1.5, 0, 0, 0], [2, 3, 4, 5])
    (n,) = general.free_symbols
    assert float(general.subs(n, 4).doit()) == pytest.approx(law.transform(2) if "exp" in query else law.moment(2))


def test_coalescence_on_a_large_even_ring():
    """The gap is a symmetric walk, which gives E(CT) = (n^2 - 1)/6 and Var(CT) = (n^2 - 1)(2 n^2 + 7)/180."""
    model = Asip(1, 1, sites=25)
    assert derive(model, "E(CT)").expr == 104
    assert derive(model, "Var(CT)").expr == sp.Rational(624 * 1257, 180)
    assert derive("asip:1", "E(CT)").expr == 0


def test_an_exponential_moment_exists_only_below_the_slowest_rate():
    model = Asip(1, [2, 3])
    assert derive(model, "E(exp(T))").expr == 3
    with pytest.raises(SymasipError, match="diverges"):
        derive(model, "E(exp(2*T))")
    with pytest.raises(SymasipError, match="diverges"):
        derive(model, "E(exp(3*B/2))")
    assert float(derive(model, "E(exp(2*T)*Indicator(T < 1))").value) == pytest.approx(6 / 2.718281828459045)


def test_zero_to_the_power_of_a_duration_is_refused_in_words():
    with pytest.raises(SymasipError, match="Indicator"):
        derive("asip:2", "E(0^T)")

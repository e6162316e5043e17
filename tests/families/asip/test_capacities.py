"""ASIPs with capacities, and their allocation."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
import sympy as sp
from chain_oracle import Example

from symasip import Asip, SymasipError, allocate, derive, equations, lambdify, series, simulate, sweep, verify
from symasip.families.asip.sampling.capacities import gains
from symasip.runtime.errors import InputError
from symasip.verification.files import read_derivation


def as_rules(arrivals, gates, capacities):
    x = [f"X_{k + 1}" for k in range(len(gates))]
    rules = [f": {arrivals} : X_1 = Min(X_1 + 1, {capacities[0]})", f": {gates[-1]} : {x[-1]} = 0"]
    rules += [
        f": {mu} : {a} = 0; {b} = Min({a} + {b}, {c})"
        for mu, a, b, c in zip(gates, x, x[1:], capacities[1:], strict=False)
    ]
    return Example(", ".join(f"{name} 0..{c}" for name, c in zip(x, capacities, strict=True)), *rules)


def decomposed(arrivals, gates, capacities):
    """Solve each site's generator by itself, with the law of the site before it as its batches."""
    law, rate = [0, 1], arrivals
    for mu, c in zip(gates, capacities, strict=True):
        generator = np.zeros((c + 1, c + 1))
        for i, (size, chance) in itertools.product(range(c + 1), enumerate(law)):
            generator[i, min(i + size, c)] += rate * chance
        generator[:, 0] += mu
        generator -= np.diag(generator.sum(axis=1))
        law, rate = np.linalg.solve(np.vstack([generator.T[1:], np.ones(c + 1)]), np.eye(c + 1)[-1]), mu
    return rate * law @ np.arange(len(law))


def value(model, query, **options):
    return float(derive(model, query, **options).decimal)


@pytest.mark.parametrize("capacities", [(2, 2, 2), (3, 2, 1), (1, 2, 4), (3, 1, 3)])
def test_the_exact_law(capacities):
    model, oracle = Asip(2, [3, 1, 2], capacities=capacities), as_rules(2, [3, 1, 2], capacities)
    for query, function in [
        ("throughput", "2*X_3"),
        ("loss", "2 - 2*X_3"),
        ("E(L^2)", "(X_1 + X_2 + X_3)^2"),
        ("P(X_2 == 1 and X_1 > 0)", "X_2 == 1 and X_1 > 0"),
        ("P(X_1 > X_3)", "X_1 > X_3"),
        ("G(1/2, 1/3, 2)", "(1/2)^X_1*(1/3)^X_2*2^X_3"),
        ("P(I == 2)", "X_1 == 0 and X_2 > 0"),
    ]:
        assert value(model, query) == pytest.approx(oracle.mean(function), abs=1e-7), query
    assert value(model, "E(X_2(3/2))") == pytest.approx(oracle.mean_at("X_2", 1.5))
    assert value(model, "throughput", method="decomposition") == pytest.approx(decomposed(2, [3, 1, 2], capacities))


def test_symbolic_rates_and_sizes():
    two = Asip("a", ["b", "c"], capacities=1)
    assert verify(two, "throughput = a*b*c*(a + b + c)/((a + b)*(a + c)*(b + c))").evidence == "proof"
    assert verify(Asip(1, 1, "n", capacities=1), "throughput = binomial(2*n, n)/4^n").verdict == "holds"
    assert verify(Asip("a", "b", "n", capacities=1), "throughput = 1/(1/a + n/b)", method="decomposition").status == 0
    three = lambdify(derive(Asip("a", ["b", "c", "d"], capacities=[1, 2, 3]), "E(X_3)"))
    assert three(a=1, b=2, c=3, d=4) == pytest.approx(as_rules(1, [2, 3, 4], (1, 2, 3)).mean("X_3"))


def test_an_approximation_runs_only_when_named():
    model = Asip(1, 1, 20, capacities="1 + floor(k/5)")
    with pytest.raises(SymasipError, match="--method decomposition does apply"):
        derive(model, "throughput", time_limit=30)
    result = derive(model, "throughput", method="decomposition")
    assert (result.exact, result.method) == (False, "decomposition")


@pytest.mark.parametrize(
    ("model", "queries"),
    [
        (Asip(2, [3, 1], capacities=[2, 3]), ["throughput", "loss", "Var(L)", "E(X_2(1))", "E(D)", "E(B)"]),
        (Asip("Erlang(2, 4)", ["Erlang(2, 3)", 2], capacities=[2, 3]), ["throughput", "P(X_1 == 2)"]),
        (Asip(1, ["Uniform(0, 1)", 2], capacities=2), ["E(X_1)"]),
        (Asip([1, 2], [1, 2], capacities=2), ["loss", "E(Y_2(4))"]),
    ],
)
def test_simulation(model, queries):
    for query in queries:
        found = simulate(model, query, samples=50_000, seed=5)
        assert abs(found.estimate - value(model, query)) < 4 * found.stderr, query


def test_the_throughput_of_a_gate_with_phases():
    # One site of capacity 1 is full at an opening unless nothing came in the interval.
    assert derive(Asip(1, ["Erlang(2, 3)"], capacities=1), "throughput").expr == sp.Rational(3, 2) * (
        1 - sp.Rational(9, 16)
    )


def test_equations_series_and_sweeps():
    model = Asip("a", [2, 3], capacities=[1, 2])
    assert equations(model, "generator").matrix.shape == (6, 6)
    assert equations(model, "transform").equations
    whole, a = derive(model, "throughput").expr, sp.Symbol("a", positive=True)
    assert list(series(model, "throughput", "a", 3).coefficients) == [
        whole.diff(a, k).subs(a, 0) / sp.factorial(k) for k in range(4)
    ]
    assert [row[1] for row in sweep(Asip(1, [1], capacities="c"), "loss", over="c=1..3").rows] == [
        "0.5",
        "0.25",
        "0.125",
    ]


@pytest.mark.parametrize("capacities", [[1], [1, 0], [1, 1.5], [2, -1], "k - 1"])
def test_bad_capacities(capacities):
    with pytest.raises(InputError, match="capacities"):
        Asip(1, [1, 1], capacities=capacities)


@pytest.mark.parametrize(
    ("arrivals", "gates", "total"), [(10, [1, 1, 1], 10), (1, [3, 1, "1/4"], 9), (1, [1, 2, 4, 8], 9)]
)
def test_no_allocation_beats_the_one_found(arrivals, gates, total):
    every = [c for c in itertools.product(range(1, total), repeat=len(gates)) if sum(c) == total]
    rates = [float(sp.Rational(mu)) for mu in gates]
    last = f"{gates[-1]}*X_{len(gates)}"
    for method, throughput in (
        (None, lambda c: as_rules(arrivals, gates, c).mean(last)),
        ("decomposition", lambda c: decomposed(arrivals, rates, c)),
    ):
        found = allocate(Asip(arrivals, gates), total, method=method)
        assert found.optimal
        assert float(found.throughput) == pytest.approx(max(map(throughput, every)))
        assert float(found.throughput) == pytest.approx(throughput(found.capacities))


def test_draws_under_several_allocations():
    allocations = [(2, 2, 2), (1, 2, 4), (3, 1, 2)]
    rises, errors = gains([2, 3, 1, 2], allocations, 2_000_000, np.random.default_rng(1))
    truth = np.array([as_rules(2, [3, 1, 2], c).mean("2*X_3") for c in allocations])
    assert (abs(rises - (truth - truth[0])) < 4 * errors).all()
    assert errors.max() < 0.01


def test_a_large_search_says_that_it_is_no_proof(cli, tmp_path):
    (tmp_path / "line.toml").write_text('family = "asip"\narrivals = 1\ngates = "1/k"\nsites = 12\n')
    found = cli("allocate", "line.toml", "--total", 48, "--json").json
    assert (found["optimal"], sum(found["capacities"])) == (False, 48)
    even = value(Asip(1, "1/k", 12, capacities=4), "throughput")
    assert 0 < found["error"] < float(found["throughput"]) - even
    refused = cli("allocate", "line.toml", "--total", 11)
    assert (refused.exit_code, "at least 12" in refused.output) == (2, True)


def test_the_tables_of_the_thesis_are_the_decomposition_s():
    for table in read_derivation("suijkerbuijk-2015").allocations[1:]:
        found = allocate(table.setting.model, table.totals[3], method="decomposition")
        assert Decimal(found.decimal).quantize(Decimal(table.printed[3])) == Decimal(table.printed[3])

"""A derived formula holds, and no mutation of it does."""

import random

import pytest
import sympy as sp
from chain_oracle import EXAMPLES

from symasip import Asip, LeakyAsip, Matching, Queue, RenewalAsip, Synchronization, derive, verify
from symasip.algebra.special.functions import Opaque
from symasip.language.printing import plain

CASES = [
    ("asip:3", "Cov(X_1, X_3)"),
    ("asip:2", "P(T > t)"),
    ("asip:2", "P(X_2 == j)"),
    (Asip("a", ["Erlang(2, b)", "c"]), "Var(X_1)"),
    (Asip("a", ["b", "c"], capacities=[1, 2]), "throughput"),
    (RenewalAsip(["1/3", "2/3"], "nu", ["Poisson(a)", "Drift(c)"]), "after(E(exp(-s*L)))"),
    (LeakyAsip(["a", "b"], ["CompoundPoisson(c, Exponential(d))", 0], "r", "1/2"), "P(X_1 == 0)"),
    (EXAMPLES["set-up"].model, "Var(N)"),
    (EXAMPLES["disasters"].model, "E(N)"),
    (Queue("a", "Deterministic(d)"), "P(N == 1)"),
    (Matching({"a": "x", "b": "y"}, {"m": {"rate": "u", "serves": ["a", "b"]}}), "E(N_a)"),
    (Synchronization(["a", "a"]), "Var(S(t))"),
]


def mutations(formula, draw):
    parts = [
        part for part in sp.preorder_traversal(formula) if isinstance(part, sp.Expr) and not isinstance(part, Opaque)
    ]
    symbols = sorted(formula.free_symbols, key=str)
    term = draw.choice([term for part in parts if part.is_Add for term in part.args])
    yield formula.xreplace({term: -term})
    first, second = draw.sample([symbol for symbol in symbols if not symbol.is_integer], 2)
    yield formula.xreplace({first: second})
    power = draw.choice([part for part in parts if part.is_Pow or part.is_Symbol])
    yield formula.xreplace({power: power**2})
    yield formula + sp.Rational(1, 10**60)
    yield formula * (1 + first / 10**60)
    yield formula + sp.Max(first - 10**6 * second, 0) + sp.Max(second - 10**6 * first, 0) + sp.Abs(first) - first


@pytest.mark.parametrize(("model", "query"), CASES)
def test_no_mutation_holds(model, query):
    formula = derive(model, query).expr
    assert verify(model, f"{query} = {plain(formula)}").verdict == "holds"
    verdicts = [
        verify(model, f"{query} = {plain(changed)}", time_limit=20).verdict
        for changed in mutations(formula, random.Random(query))
        if changed != formula and not changed.has(sp.zoo, sp.nan)
    ]
    assert "holds" not in verdicts
    assert verdicts.count("fails") >= len(verdicts) - 1


@pytest.mark.parametrize(
    "claim",
    [
        "E(X_1) = lambda/mu_1 + sqrt((mu_1 - mu_2)^2) - (mu_1 - mu_2)",
        "E(X_1) = Min(lambda/mu_1, 10^30)",
        "E(X_1) = lambda/mu_1 + exp(-10^6*mu_1)",
        "E(X_1) = Max(lambda/mu_1, 10^-30)",
    ],
)
def test_each_side_of_a_kink_is_tried(claim):
    assert verify("asip:2", claim).verdict == "fails"

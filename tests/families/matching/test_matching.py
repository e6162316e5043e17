"""The `matching` family."""

import itertools
from collections import Counter

import numpy as np
import pytest
import sympy as sp

from symasip import Matching, derive, simulate
from symasip.runtime.errors import InputError, UnstableError

LONGEST = 2  # of the lists of waiting customers in the truncated chain


def skills(discipline, *serves, rates=(2, 3, 4)):
    servers = {f"m_{k}": {"rate": rates[k], "serves": list(kinds)} for k, kinds in enumerate(serves)}
    return Matching(
        dict(zip(sorted(set(itertools.chain(*serves))), (1, "3/2", "1/2"), strict=False)), servers, discipline
    )


@pytest.mark.parametrize("discipline", ["fcfs-alis", "matching"])
@pytest.mark.parametrize("serves", [("ab", "a"), ("ab", "bc", "ca"), ("a", "abc", "c")])
def test_matching_against_simulation(discipline, serves):
    model = skills(discipline, *serves)
    queries = ["E(N)", "E(N_a*N_b)", "P(N_b == 1)"]
    if discipline == "fcfs-alis":
        queries += ["E(K^2)", "P(K == 1 and N > 0)"]
    for query in queries:
        found = simulate(model, query, samples=100_000, seed=4)
        assert abs(float(derive(model, query).decimal) - found.estimate) <= 4.5 * found.stderr, query


def test_equal_servers_are_erlangs_queue():
    load = sp.Rational(5, 4)
    busy = load**2 / (2 - load)
    waiting = busy / (1 + load + busy)
    assert derive(skills("fcfs-alis", "ab", "ab", rates=(2, 2)), "E(N)").expr == waiting * load / (2 - load)


def test_matching_names_the_types_that_overload_their_servers():
    with pytest.raises(UnstableError, match="type b"):
        derive(skills("matching", "a", "ab", rates=(9, 1)), "E(N)")
    with pytest.raises(InputError, match="no server serves the type b"):
        Matching({"a": 1, "b": 1}, {"m": {"rate": 3, "serves": ["a"]}})


def transitions(model, waiting, idle):
    """Yield the rates and the next states, from the list of waiting types and that of idle servers, oldest first."""
    for kind, rate in enumerate(model.arrivals):
        if able := [m for m in idle if kind in model.skills[m]]:
            yield rate, (waiting, tuple(m for m in idle if m != able[0]))
        elif len(waiting) < LONGEST:
            yield rate, ((*waiting, kind), idle)
    for server, rate in enumerate(model.speeds):
        if server in idle:
            continue
        if places := [i for i, kind in enumerate(waiting) if kind in model.skills[server]]:
            yield rate, (waiting[: places[0]] + waiting[places[0] + 1 :], idle)
        elif model.discipline == "fcfs-alis":
            yield rate, (waiting, (*idle, server))


def truncated_law(model):
    """Solve the balance equations of the states that can be reached."""
    states, flows = [((), ())], []
    for i, state in enumerate(states):  # the list grows on the way
        for rate, target in transitions(model, *state):
            if target not in states:
                states.append(target)
            flows.append((i, states.index(target), float(rate)))
    balance = np.zeros((len(states), len(states)))
    for i, j, rate in flows:
        balance[j, i] += rate
        balance[i, i] -= rate
    balance[0] = 1  # one equation follows from the others, and gives way to the normalisation
    return dict(zip(states, np.linalg.solve(balance, np.eye(len(states))[0]), strict=True))


@pytest.mark.parametrize(("discipline", "author"), [("fcfs-alis", "Adan and Weiss"), ("matching", "Righter")])
@pytest.mark.parametrize("serves", [("ab", "a"), ("a", "abc", "c")])
def test_the_product_form_solves_the_balance_equations(discipline, author, serves):
    """By partial balance, losing the arrivals that find a full list leaves the ratios of the probabilities alone."""
    model, lumped = skills(discipline, *serves), Counter()
    for (waiting, idle), chance in truncated_law(model).items():
        event = [f"N_{name} == {waiting.count(kind)}" for kind, name in enumerate(model.types)]
        if discipline == "fcfs-alis":
            event.append(f"K == {len(idle)}")
        lumped[" and ".join(event)] += chance
    results = [derive(model, f"P({event})") for event in lumped]
    weights = np.array([float(result.expr) for result in results])
    assert weights / weights.sum() == pytest.approx(list(lumped.values()), rel=1e-10)
    assert author in results[0].sources[0]

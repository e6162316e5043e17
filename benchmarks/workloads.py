"""The workload families. Costs are seconds, unless the task says otherwise."""

import math

import mpmath
import numpy as np

from benchmarks.timing import best, fresh
from symasip import derive, lambdify

OURS = "from symasip import derive; from benchmarks.workloads import general"


def general(sites):
    """Return a model in which any gate can follow any other, each pair with its own probability and interval."""
    weights = [[1 + (2 * i + 3 * j) % 5 for j in range(sites)] for i in range(sites)]
    return {
        "family": "renewal-asip",
        "routing": [[f"{weight}/{sum(row)}" for weight in row] for row in weights],
        "intervals": [[f"Erlang({1 + (i + j) % 2}, {2 + i + j % 3})" for j in range(sites)] for i in range(sites)],
        "inputs": [f"CompoundPoisson(1/{k + 2}, Exponential(2))" for k in range(sites)],
    }


def constant_leak():
    """Time the joint LST with Erlang jumps, which has a root of a quartic at each point."""
    inputs = ["CompoundPoisson(2, Erlang(3, 4))", "Drift(1)"]
    model = {"family": "leaky-asip", "gates": [1, 3], "inputs": inputs, "leak": 2, "share": "1/2"}
    transform = lambdify(derive(model, "F(x, y)"))
    xs, ys = np.random.default_rng(0).uniform(0, 5, (2, 10_000))

    def phi(x):
        return 2 * x - 2 * (1 - (4 / (4 + x)) ** 3)

    def psi(u):
        return mpmath.findroot(lambda x: phi(x) - u, (u + 2) / 2)

    def by_findroot(x, y, zero=psi(1)):  # noqa: B008 (the peer, too, finds this root only once)
        kappa = 4 + 2 * y
        theta = psi(kappa)
        at_x, at_y, at_theta = ((1 - s / zero) / (1 - phi(s)) for s in (x, y, theta))
        w, v = (x - y / 2) / (theta - y / 2), y / 2 / (theta - y / 2)
        total = 3 * (at_y - v * at_theta) / (kappa - phi(y) - 1 + v)
        return float((total * (1 - w) + 3 * (at_x - w * at_theta)) / (kappa - phi(x)))

    found = []
    peer = best(lambda: found.extend(map(by_findroot, xs, ys)), 1)
    assert np.allclose(transform(xs, ys), found, rtol=1e-8)
    return best(lambda: transform(xs, ys)), "mpmath's findroot at each point", peer


def rows():
    yield "the constant-leak LST with Erlang jumps on 10,000 points", *constant_leak(), 50
    _, memory = fresh(OURS, "derive(general(8), 'after(F(1/2, 1/3, 1/4, 1/5, 1/6, 1/7, 1/8, 1/9))').value")
    yield "the joint LST of 8 sites with general routing, peak memory in GB", memory or math.inf, "the budget", 1, 1

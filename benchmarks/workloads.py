"""The workload families. Costs are seconds, unless the task says otherwise."""

import math

from benchmarks.timing import fresh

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


def rows():
    _, memory = fresh(OURS, "derive(general(8), 'after(F(1/2, 1/3, 1/4, 1/5, 1/6, 1/7, 1/8, 1/9))').value")
    yield "the joint LST of 8 sites with general routing, peak memory in GB", memory or math.inf, "the budget", 1, 1

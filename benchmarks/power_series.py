"""The power-series algorithm, beside the scheme of Geelen (2023). Costs are seconds, unless the task says otherwise."""

import itertools
import math

from benchmarks.timing import fresh, named

OURS = "from symasip import Asip, series; import scipy.sparse.csgraph"
PEER = "import sympy; from benchmarks.power_series import scheme"


def states(total, sites):
    """Yield the states with `total` particles, each after those from which a gate leads to it."""
    for places in itertools.combinations_with_replacement(range(sites), total):
        yield tuple(places.count(site) for site in range(sites))


def scheme(gates, function, order, reduce=lambda value: value):
    """Return the coefficients of the mean of `function`, by the paper's equations (7), (10) and (12)."""
    n = len(gates)
    levels = [list(states(total, n)) for total in range(order + 1)]
    b, coefficients = {(0, levels[0][0]): 1}, [function(levels[0][0])]
    for m in range(1, order + 1):
        mass = mean = 0
        for k in range(m):
            for x in levels[m - k]:
                flow = -b[k - 1, x] if k else 0
                if x[0]:
                    flow += b[k, (x[0] - 1, *x[1:])]
                for i in range(1, n):
                    if x[i] and not x[i - 1]:
                        moved = (b[k, (*x[: i - 1], j, x[i] - j, *x[i + 1 :])] for j in range(1, x[i] + 1))
                        flow += gates[i - 1] * sum(moved)
                if not x[-1]:
                    flow += gates[-1] * sum(b[k - j, (*x[:-1], j)] for j in range(1, k + 1))
                b[k, x] = value = reduce(flow / sum(rate for rate, count in zip(gates, x, strict=True) if count))
                mass, mean = mass + value, mean + function(x) * value
        b[m, levels[0][0]] = reduce(-mass)
        coefficients.append(reduce(mean - function(levels[0][0]) * mass))
    return coefficients


def rows():
    import symasip

    exact = symasip.series(symasip.Asip("lambda", [34, 34, "0.34"]), "E(Max(X_1, X_2, X_3))", order=6).coefficients
    assert all(map(math.isclose, exact, scheme([34.0, 34.0, 0.34], max, 6)))

    work = "series(Asip('lambda', [34, 34, '0.34']), 'E(Max(X_1, X_2, X_3))', order=50)"
    ours = min(fresh(OURS, work)[0] for _ in range(3))
    theirs = min(fresh(PEER, "scheme([34.0, 34.0, 0.34], max, 50)")[0] for _ in range(3))
    yield "E(Max(X_1, X_2, X_3)) to order 50, exactly", ours, "the scheme in floats", theirs, 1.5

    ours = min(fresh(OURS, "series('asip:2', 'E(Max(X_1, X_2))', order=6)")[0] for _ in range(3))
    theirs, _ = fresh(PEER, "scheme(sympy.symbols('a b'), max, 6, sympy.cancel)")
    yield "E(Max(X_1, X_2)) to order 6, symbolic rates", ours, named("the scheme with `cancel`", theirs), theirs, 100

    _, memory = fresh(OURS, "series(Asip('lambda', 'k', 5), 'E(Max(X_1, X_2, X_3, X_4, X_5))', order=30)")
    yield "5 sites to order 30, peak memory in GB", memory or math.inf, "the budget", 2, 1

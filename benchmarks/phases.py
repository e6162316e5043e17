"""Phase-type ASIPs. Costs are seconds, unless the task says otherwise.

A row whose peer is the same task at a tenth of the size has the target 1/growth, for the growth that it may have.
"""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, gmres, spilu, spsolve

import symasip
from benchmarks.timing import best, fresh

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from oracle import phased

OURS = "from symasip import Asip, derive; derive('asip:1', 'E(L)')"
RATES = (3, 9, 12, 15)  # of a phase of the arrivals, and of each gate


def truncated_covariance(cap, direct=False):
    """Return Cov(X_1, X_3) from the generator truncated at `cap`, and the seconds that its sparse solve took."""
    counts, generator, _ = phased([(np.eye(3)[0], rate * (np.eye(3, k=1) - np.eye(3))) for rate in RATES], cap)
    start = time.perf_counter()
    system = sparse.csc_matrix(generator.T[1:, 1:])
    right = -generator[0, 1:].toarray().ravel()
    if direct:
        rest = spsolve(system, right)
    else:
        factors = spilu(system, drop_tol=1e-1, fill_factor=1, permc_spec="NATURAL")
        rest, failed = gmres(system, right, rtol=1e-11, M=LinearOperator(system.shape, factors.solve), restart=60)
        assert not failed
    law = np.concatenate([[1], rest]) / (1 + rest.sum())
    return law @ (counts[0] * counts[2]) - (law @ counts[0]) * (law @ counts[2]), time.perf_counter() - start


def rows():
    for task, query, growth in (("E(L)", "'E(L)'", 15), ("P(L <= E(L))", "'P(L <= E(L))'", 10_000)):
        small, large = (
            fresh(OURS, f"derive(Asip(1, 'Erlang(5, 5 + k - 3*floor(k/3))', {n}), {query})") for n in (100, 1000)
        )
        yield f"{task}, 1,000 Erlang-5 gates", large[0], "100 gates", small[0], 1 / growth
        yield "the same, peak memory in GB", large[1], "100 gates", small[1], 1 / 10

    model = symasip.Asip(f"Erlang(3, {RATES[0]})", [f"Erlang(3, {rate})" for rate in RATES[1:]])
    exact = float(symasip.derive(model, "Cov(X_1, X_3)").value)
    for cap in range(4, 20):  # the smallest truncation that has 8 digits
        value, seconds = truncated_covariance(cap)
        if abs(value / exact - 1) < 1e-8:
            break
    seconds = min(seconds, *(truncated_covariance(cap)[1] for _ in range(2)))
    ours = best(lambda: symasip.derive(model, "Cov(X_1, X_3)"))
    task = "Cov(X_1, X_3), Erlang-3 clocks, exactly"
    yield task, ours, "SuperLU, truncated at only 3", truncated_covariance(3, direct=True)[1], 10
    yield task, ours, f"GMRES with ILU, truncated at {cap}", seconds, 10

"""Compiled functions, beside SymPy and SymEngine. Costs are seconds, unless the task says otherwise."""

import tracemalloc

import numpy as np
import symengine
import sympy as sp

import symasip
from benchmarks import peers
from benchmarks.timing import best, fresh

POINTS = 400_000


def rows():
    draw = np.random.default_rng(0)
    columns = [*draw.uniform(0.5, 3, (6, POINTS)), *draw.uniform(0, 1, (5, POINTS))]
    table = np.ascontiguousarray(np.transpose(columns))
    ours = symasip.lambdify(symasip.derive("asip:5", "G(z_1, ..., z_5)"))
    arguments, pgf = peers.pgf(5)
    plain = sp.lambdify(arguments, pgf, cse=True)
    native = symengine.Lambdify(arguments, [pgf], backend="llvm", cse=True)
    np.testing.assert_allclose(ours(*columns), plain(*columns), rtol=1e-12)
    np.testing.assert_allclose(ours(*columns), native(table).ravel(), rtol=1e-12)

    task, seconds = f"the 5-site PGF on {POINTS:,} points", best(lambda: ours(*columns), repeats=15)
    yield task, seconds, "lambdify(cse=True)", best(lambda: plain(*columns), repeats=15), 3
    yield task, seconds, "SymEngine's LLVM Lambdify", best(lambda: native(table), repeats=15), 1

    peaks = []
    for function in (ours, plain):
        tracemalloc.start()
        function(*columns)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    yield "the same, peak memory in MB", peaks[0], "lambdify(cse=True)", peaks[1], 1

    call = "lambdify(derive('asip:10', 'G(z_1, ..., z_10)'))(*[1.0] * 11, *[0.5] * 10)"
    seconds, _ = fresh("from symasip import derive, lambdify", call)
    theirs, _ = fresh("import numpy, sympy; from benchmarks import peers", "sympy.lambdify(*peers.pgf(5), cse=True)")
    yield "derive, compile and call the 10-site PGF", seconds, "lambdify(cse=True), 5 sites", theirs, 1 / 20

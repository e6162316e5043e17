"""Chains given by rules, against BuTools and Storm. Costs are seconds, unless the task says otherwise."""

import importlib.util
import sys
import tempfile
import types
from pathlib import Path

import numpy as np
import stormpy
import sympy as sp

from benchmarks.timing import best, fresh
from symasip import Chain, derive, export
from symasip.algebra.matrices.cyclic_reduction import in_floats

OURS = "from symasip import derive; from benchmarks.chains import tandem; import scipy.sparse.linalg"


def tandem(size):
    """Return two queues in tandem with blocking, on size^2 states."""
    rules = [
        {"when": f"X < {size - 1}", "rate": 4, "then": "X = X + 1"},
        {"when": f"X > 0 and Y < {size - 1}", "rate": 5, "then": "X = X - 1, Y = Y + 1"},
        {"when": "Y > 0", "rate": "9/2", "then": "Y = Y - 1"},
    ]
    return Chain({"X": f"0..{size - 1}", "Y": f"0..{size - 1}"}, rules)


def butools():
    """Return the one routine. The package around it is not started, and so neither are its back ends."""
    (root,) = importlib.util.find_spec("line_solver").submodule_search_locations
    for name in ("", ".lib", ".lib.thirdparty", ".lib.thirdparty.butools.mam"):
        sys.modules[f"line_solver{name}"] = package = types.ModuleType(f"line_solver{name}")
        package.__path__ = [str(Path(root, *name.split(".")))]
    return importlib.import_module("line_solver.lib.thirdparty.butools.mam.qbd").QBDFundamentalMatrices


def rate_matrix(size=200):
    down, within, up = np.random.default_rng(0).random((3, size, size)) * [[[1]], [[1]], [[0.8]]]
    within -= np.diag((down + within + up).sum(axis=1))
    peer = butools()

    def ours():
        return -up @ np.linalg.inv(within + up @ in_floats(down, within, up, stochastic=True)[0])

    def theirs():
        return peer(np.asmatrix(down), np.asmatrix(within), np.asmatrix(up), "R")

    assert np.allclose(ours(), theirs(), rtol=1e-9, atol=0)
    return best(ours), "BuTools", best(theirs)


def by_storm(size, exact):
    """Return Storm's time, from the file to the value, and the value."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "tandem.prism")).write_text(export(tandem(size), "E(X + Y)", to="prism").code)
        found = []

        def work():
            program = stormpy.parse_prism_program(path, prism_compatibility=True)
            formulas = stormpy.parse_properties('R{"value"}=? [ S ]', program)
            model = stormpy.build_model[stormpy.Rational if exact else float](program, formulas)
            found.append(stormpy.model_checking(model, formulas[0]).get_value(model.initial_states[0]))

        return best(work, 1), sp.Rational(str(found[0]))


def rows():
    yield "R of a dense 200-phase chain in floating point", *rate_matrix(), 1
    seconds, value = by_storm(16, exact=True)
    assert derive(tandem(16), "E(X + Y)").expr == value
    yield "the exact mean of 256 states", fresh(OURS, "derive(tandem(16), 'E(X + Y)')")[0], "Storm, exact", seconds, 1
    seconds, value = by_storm(256, exact=False)
    found = derive(tandem(256), "E(X + Y)").decimal
    assert len(found) > 14
    assert abs(sp.Rational(found) / value - 1) < 1e-4
    ours, memory = fresh(OURS, "derive(tandem(256), 'E(X + Y)')")
    yield "the mean of 65,536 states to 15 digits", ours, "Storm, to its default 6", seconds, 0.5
    yield "the same, peak memory in GB", memory, "the budget", 1, 1

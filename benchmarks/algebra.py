"""Deriving, beside plain SymPy. Costs are seconds, unless the task says otherwise."""

import subprocess
import sys

from benchmarks.timing import best, fresh, named

OURS = "from symasip import Asip, derive"
PEER = "import sympy; from benchmarks import peers"


def command(*words):
    return best(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), repeats=7)


def rows():
    ours, memory = fresh(OURS, "derive('asip:10', 'G(z_1, ..., z_10)')")
    theirs, _ = fresh(PEER, "sympy.lambdify(*peers.pgf(6), cse=True)")
    yield "derive the 10-site PGF, symbolic rates", ours, named("lambdify(cse=True), 6 sites", theirs), theirs, 2
    yield "the same, peak memory in GB", memory, "the budget", 1, 1

    theirs, _ = fresh(PEER, "peers.variance(6)")
    peer = named("SymPy's fraction field", theirs)
    yield "Var(X_6), symbolic rates", fresh(OURS, "derive('asip:6', 'Var(X_6)')")[0], peer, theirs, 30
    ours, _ = fresh(OURS, "derive('asip:6', 'Var(X_6)').program.as_fraction(10**6).reduced()")
    yield "the same, reduced to one fraction", ours, peer, theirs, 30

    importing = min(fresh("", "import sympy")[0] for _ in range(5))
    ours = min(fresh(OURS, "derive(Asip(1, 1, 200), 'P(X_200 == 5)')")[0] for _ in range(3))
    yield "P(X_200 == 5) exactly, equal rates", ours, "importing SymPy", importing, 1 / 3
    ours = command("-m", "symasip", "derive", "asip:2", "E(X_2)")
    yield (
        "the command `derive asip:2 E(X_2)`",
        ours,
        '`python -c "import sympy"`',
        command("-c", "import sympy"),
        1 / 2.5,
    )

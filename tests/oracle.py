"""The ASIP by brute force in floating point. It shares nothing with the package but the model's definition."""

import itertools

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from sympy import Rational


def moves(state, arrivals, gates, cap, ring=False):
    """Yield (rate, next state). Counts above `cap` are merged into it, which lumps the chain exactly."""
    n = len(state)
    for site, rate in enumerate(arrivals):
        yield rate, (*state[:site], min(state[site] + 1, cap), *state[site + 1 :])
    for site, rate in enumerate(gates):
        after = list(state)
        after[site] = 0
        if site + 1 < n or ring:
            after[(site + 1) % n] = min(after[(site + 1) % n] + state[site], cap)
        yield rate, tuple(after)


class Chain:
    def __init__(self, arrivals, gates, cap, ring=False):
        self.arrivals, self.gates = [float(a) for a in arrivals], [float(g) for g in gates]
        self.states = list(itertools.product(range(cap + 1), repeat=len(gates)))
        index = {state: i for i, state in enumerate(self.states)}
        entries = [
            (rate, index[state], index[target])
            for state in self.states
            for rate, target in moves(state, self.arrivals, self.gates, cap, ring)
        ]
        rates, rows, columns = zip(*entries, strict=True)
        self.total = sum(self.arrivals) + sum(self.gates)
        self.step = sparse.csr_matrix((np.array(rates) / self.total, (rows, columns)), shape=(len(index),) * 2)
        self.generator = self.total * (self.step - sparse.identity(len(index)))
        self.empty = np.eye(1, len(index))[0]
        self.x = np.array(self.states, dtype=float).T

    def after(self, events):
        law, step = self.empty, self.step.T.tocsr()
        for _ in range(events):
            law = step @ law
        return law

    def at(self, time):
        return expm_multiply(self.generator.T.tocsc() * time, self.empty)

    def steady(self):
        return self.after(int(60 * self.total * sum(1 / rate for rate in self.gates)))

    def mean(self, function, law=None):
        return float((self.steady() if law is None else law) @ function(*self.x))


class Lifetime:
    """A phase-type law, from its initial vector and its sub-generator."""

    def __init__(self, start, matrix):
        self.start, self.matrix = np.asarray(start), np.asarray(matrix)

    def moment(self, order):
        value = np.ones(len(self.start))
        for k in range(1, order + 1):
            value = k * np.linalg.solve(-self.matrix, value)
        return self.start @ value

    def tail(self, time):
        return (self.start @ expm(self.matrix * time)).sum()

    def transform(self, s):
        return 1 - s * self.start @ np.linalg.solve(s * np.eye(len(self.start)) - self.matrix, np.ones(len(self.start)))


def duration(name, arrivals, gates):
    """Return the law of a duration from the chain of the occupied sites."""
    n = len(gates)
    full = Chain(arrivals, gates, 1)
    entering = np.zeros(2**n)
    for site, rate in enumerate(full.arrivals):
        entering[2 ** (n - 1 - site)] = rate / sum(full.arrivals)
    occupied = full.x.sum(axis=0)
    blocked = Chain([], gates, 1, ring=name == "CT").generator.toarray()
    if name == "IT":
        exits = np.zeros((2**n, 2**n))
        for i in range(1, 2**n, 2):
            exits[i, i - 1] = full.gates[-1]
        start = full.steady() @ exits
        return Lifetime(start / start.sum(), full.generator.toarray() - exits)
    start, matrix, alive = {
        "T": (entering, blocked, occupied > 0),
        "B": (entering, full.generator.toarray(), occupied > 0),
        "D": (full.steady(), blocked, occupied > 0),
        "CT": (1.0 * (occupied == n), blocked, occupied > 1),
    }[name]
    return Lifetime(start[alive], matrix[np.ix_(alive, alive)])


def value(result, **numbers):
    """Put numbers into a symbolic result, by name."""
    program = result.program
    return float(program.substituted({s: Rational(numbers[s.name]) for s in program.free_symbols}).whole().evalf(30))


def phased(clocks, cap):
    """Return the counts of each state, the generator, and the empty start, for clocks (start, subgenerator).

    The first clock drives the arrivals at site 1, and the others the gates.
    """
    n = len(clocks) - 1
    states = list(itertools.product(range(cap + 1), repeat=n))
    index = {state: i for i, state in enumerate(states)}
    targets = np.array([[index[after] for _, after in moves(state, [1], [1] * n, cap)] for state in states])
    clocks = [(np.array(start, dtype=float), np.array(matrix, dtype=float)) for start, matrix in clocks]
    sizes, stationary, generator = [len(start) for start, _ in clocks], np.ones(1), 0
    for i, (start, matrix) in enumerate(clocks):
        before, after = (sparse.identity(int(np.prod(part))) for part in (sizes[:i], sizes[i + 1 :]))
        quiet, firing = (sparse.kron(sparse.kron(before, m), after) for m in (matrix, np.outer(-matrix.sum(1), start)))
        shift = sparse.csr_matrix((np.ones(len(states)), (range(len(states)), targets[:, i])), shape=(len(states),) * 2)
        generator = generator + sparse.kron(sparse.identity(len(states)), quiet) + sparse.kron(shift, firing)
        time_in_phase = np.linalg.solve(-matrix.T, start)
        stationary = np.kron(stationary, time_in_phase / time_in_phase.sum())
    counts = np.repeat(np.array(states, dtype=float), len(stationary), axis=0).T
    return counts, generator.tocsr(), np.kron(np.eye(1, len(states))[0], stationary)


def law_at(generator, start, time):
    return expm_multiply(generator.T.tocsc() * time, start)

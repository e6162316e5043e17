"""The closed equations with phase-type clocks: each unknown becomes a row vector over phases.

For a function f, v(i) = E[f; the clocks are in the phases i]. A clock acts on v by its matrix of quiet
moves, and by its firing matrix where an exponential clock acts by its rate. A clock that has not
touched f, and is not needed by a function that refers to f, is independent of it and is left out.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import fmpq, fmpq_mat

from symasip.algebra.matrices.linear import CONSTANT, Elimination, Named
from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import TIDY_TERMS, may_be_within, to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Scalar, TooLargeError, is_zero, total
from symasip.dynamics.networks.closure import Closure, is_a_sum
from symasip.dynamics.networks.structure import Clock, Network
from symasip.runtime import limits
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import track

Phase = tuple[int, ...]
Vector = dict[Phase, Scalar]
Convert = Callable[[sp.Expr], Scalar]
_CLOSED_PHASES = 40  # with more, a closed form in symbols is not tried
_DENSE = 12  # phases, from which FLINT's solver is quicker on numbers
_CLOSED_SIZE = 40  # that a closed form may have, for each phase of each vector


@dataclass(frozen=True)
class _Linear:
    """A formula that is linear in the clocks' markers."""

    constant: sp.Expr
    slopes: dict[sp.Symbol, sp.Expr]


class Phased:
    """The system `closed` on a network with clocks. With `s`, for s times the Laplace transforms in time."""

    def __init__(self, network: Network, closed: Closure, s: sp.Symbol | None = None) -> None:
        self.clocks, self.closed, self.s = network.clocks, closed, s
        system = closed.system
        used = {*system.pivots, *(c for terms in system.terms for c, _ in terms)}
        self.entries = {index: self._linear(system.table[index]) for index in used}
        self.tracked = self._tracked()
        self.most = max((math.prod(self.clocks[c].size for c in clocks) for clocks in self.tracked), default=1)
        self.pivots: list[Scalar] = []  # of the last symbolic solution

    def _linear(self, formula: sp.Expr) -> _Linear:
        zeros = {symbol: sp.S.Zero for symbol in formula.free_symbols if symbol in self.clocks}
        constant = formula.xreplace(zeros)
        return _Linear(constant, {m: sp.expand_mul(formula.xreplace(zeros | {m: sp.S.One}) - constant) for m in zeros})

    def _tracked(self) -> list[list[sp.Symbol]]:
        """Return for each unknown the clocks whose phases its vector must hold."""
        system = self.closed.system
        bits = {marker: 1 << i for i, marker in enumerate(self.clocks)}
        own, relevant = [], [0] * (len(system.pivots) + 1)
        for i, (pivot, terms) in enumerate(zip(system.pivots, system.terms, strict=True)):
            own.append(sum({bits[m] for entry in (pivot, *(c for c, _ in terms)) for m in self.entries[entry].slopes}))
            relevant[i] = own[i]
            for _, j in terms:
                relevant[i] |= relevant[j]
        own.append(0)
        for i in reversed(range(len(system.pivots))):
            for _, j in system.terms[i]:
                own[j] |= own[i] & relevant[j]
        markers = list(self.clocks)
        return [[markers[k] for k in range(mask.bit_length()) if mask >> k & 1] for mask in own]

    @property
    def table(self) -> list[sp.Expr]:
        """All the formulas of the system, apart from the markers."""
        clocks = {self.clocks[marker] for tracked in self.tracked for marker in tracked}
        rates = [rate for clock in clocks for matrix in (clock.quiet, clock.firing) for _, _, rate in matrix]
        formulas = [f for entry in self.entries.values() for f in (entry.constant, *entry.slopes.values())]
        if self.s is not None:
            formulas.append(self.s)
        return [*rates, *formulas]

    def combination(self, convert: Convert, weights: Mapping[int, sp.Expr], pivots: bool = False) -> Scalar:
        """Return the sum of weight * mean, in the scalars that `convert` makes."""
        numeric = all(formula.is_Rational for formula in self.table)
        if self.most > (most := limits.PHASES if numeric else limits.SYMBOLIC_PHASES):
            raise LimitError(
                f"this query needs {self.most:,} phases at once, and the limit is {most:,}"
                + ("" if numeric else " unless all rates are rational numbers")
                + ". Ask about earlier sites or about L_k, or use simulate."
            )
        system, stationary = self.closed.system, _Stationary(convert)
        vectors: list[Vector] = [{} for _ in system.pivots] + [{(): ONE}]
        for i in track(range(len(system.pivots)), "solving for vector"):
            tracked, gain = self.tracked[i], dict.fromkeys(self._phases(self.tracked[i]), ZERO)
            terms = [(self.entries[c], j) for c, j in system.terms[i]]
            timed = self.s is not None and not is_a_sum(self.closed.functions[i])
            if timed and not any(order for _, _, order in self.closed.functions[i]):
                terms.append((_Linear(self.s, {}), CONSTANT))
            for entry, j in terms:
                lifted = self._lifted(vectors[j], self.tracked[j], tracked, stationary)
                for source, target, rate in self._action(entry, tracked, convert):
                    gain[target] += lifted[source] * rate
            if is_a_sum(self.closed.functions[i]):
                vectors[i] = gain
            else:
                vectors[i] = self._solved(
                    self.entries[system.pivots[i]], tracked, gain, convert, numeric and not pivots
                )
        return total([convert(weight) * total(list(vectors[i].values())) for i, weight in weights.items()])

    def formula(self, weights: Mapping[int, sp.Expr], parts: Parts, stem: str) -> sp.Expr:
        """Return the sum of weight * mean, in closed form if that is short, else through parts."""
        field = Field.of([*self.table, *weights.values()], TIDY_TERMS)
        if self.most <= _CLOSED_PHASES or all(formula.is_Rational for formula in self.table):
            with suppress(TooLargeError):
                value = self.combination(field, weights)
                if may_be_within(value, _CLOSED_SIZE * self.most * len(self.tracked)):
                    return to_sympy(value)
        return Named.formula(self.combination(lambda formula: Named.of(formula, parts, stem), weights))

    def _phases(self, tracked: Sequence[sp.Symbol]) -> Iterable[Phase]:
        return itertools.product(*(range(self.clocks[marker].size) for marker in tracked))

    def _lifted(
        self, vector: Vector, held: list[sp.Symbol], wanted: list[sp.Symbol], stationary: "_Stationary"
    ) -> Vector:
        """Sum out the clocks that are not wanted, and put in the stationary phases of those that are not held."""
        if held == wanted:
            return vector
        shared = [marker for marker in wanted if marker in held]
        from_held, from_wanted = ([clocks.index(marker) for marker in shared] for clocks in (held, wanted))
        summed: Vector = {}
        for phase, value in vector.items():
            key = tuple(phase[k] for k in from_held)
            summed[key] = summed.get(key, ZERO) + value
        fresh = [(k, stationary[self.clocks[marker]]) for k, marker in enumerate(wanted) if marker not in held]
        return {
            phase: math.prod((law[phase[k]] for k, law in fresh), start=summed[tuple(phase[k] for k in from_wanted)])
            for phase in self._phases(wanted)
        }

    def _action(
        self, entry: _Linear, tracked: list[sp.Symbol], convert: Convert
    ) -> Iterable[tuple[Phase, Phase, Scalar]]:
        """Yield the entries of the matrix that `entry` is, with each marker standing for its firing matrix."""
        if entry.constant != 0:
            constant = convert(entry.constant)
            yield from ((phase, phase, constant) for phase in self._phases(tracked))
        for marker, weight in entry.slopes.items():
            matrix = [(i, j, convert(weight * rate)) for i, j, rate in self.clocks[marker].firing]
            yield from self._on(marker, matrix, tracked)

    def _on(
        self, marker: sp.Symbol, matrix: list[tuple[int, int, Scalar]], tracked: list[sp.Symbol]
    ) -> Iterable[tuple[Phase, Phase, Scalar]]:
        """Yield the entries of the Kronecker product of `matrix` with the other clocks' identities."""
        k = tracked.index(marker)
        choices = [(i,) for i in range(self.clocks[marker].size)]
        for before, after in itertools.product(self._phases(tracked[:k]), self._phases(tracked[k + 1 :])):
            phases = [before + choice + after for choice in choices]
            yield from [(phases[i], phases[j], rate) for i, j, rate in matrix]

    def _solved(self, pivot: _Linear, tracked: list[sp.Symbol], gain: Vector, convert: Convert, dense: bool) -> Vector:
        """Solve v (pivot - the clocks' own generators) = gain."""
        position = {phase: k for k, phase in enumerate(gain)}
        loss = pivot.constant + (self.s or 0)
        entries = [(phase, phase, convert(loss)) for phase in gain]
        onward = []  # the clocks that only move on: where they start anew, the function does too
        for place, marker in enumerate(tracked):
            clock, matrix = self.clocks[marker], dict[tuple[int, int], sp.Expr]()
            for weight, rates in ((-1, clock.quiet), (pivot.slopes.get(marker, 0) - 1, clock.firing)):
                for i, j, rate in rates:
                    matrix[i, j] = matrix.get((i, j), 0) + weight * rate
            if all(i <= j for (i, j), rate in matrix.items() if rate != 0):
                onward.append(place)
            entries += self._on(marker, [(i, j, convert(r)) for (i, j), r in matrix.items() if r != 0], tracked)
        columns: list[dict[int, Scalar]] = [{} for _ in gain]
        for source, target, rate in entries:
            column = columns[position[target]]
            column[position[source]] = column.get(position[source], ZERO) + rate
        if dense and len(gain) >= _DENSE and all(isinstance(value, fmpq) for value in gain.values()):
            blocks: dict[Phase, list[int]] = {}
            for phase, k in position.items():
                blocks.setdefault(tuple(phase[place] for place in onward), []).append(k)
            return dict(zip(gain, _by_blocks(columns, list(gain.values()), blocks.values()), strict=True))
        factors = Elimination([{k: rate for k, rate in column.items() if not is_zero(rate)} for column in columns])
        self.pivots += factors.pivots.values()
        return dict(zip(gain, factors.solve(list(gain.values())), strict=True))


def _by_blocks(rows: list[dict[int, fmpq]], right: list[fmpq], blocks: Iterable[list[int]]) -> list[fmpq]:
    """Solve a system of numbers in which each block of unknowns refers only to itself and to earlier ones."""
    values = list(right)
    for block in blocks:
        own, matrix = {k: n for n, k in enumerate(block)}, fmpq_mat(len(block), len(block))
        for k in block:
            for other, rate in rows[k].items():
                if other in own:
                    matrix[own[k], own[other]] = rate
                else:
                    values[k] -= rate * values[other]
        solution = matrix.solve(fmpq_mat(len(block), 1, [values[k] for k in block]))
        for k, value in zip(block, solution.entries(), strict=True):
            values[k] = value
    return values


class _Stationary(dict[Clock, list[Scalar]]):
    def __init__(self, convert: Convert) -> None:
        self.convert = convert

    def __missing__(self, clock: Clock) -> list[Scalar]:
        return self.setdefault(clock, [self.convert(share) for share in clock.stationary])

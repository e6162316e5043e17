"""The best way to share a total capacity among the sites of a line."""

import functools
import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import rational, sympy_rational
from symasip.families.asip.allocation_proofs import Capacities, by_decomposition, contenders, rising
from symasip.families.asip.decomposition import DECOMPOSITION
from symasip.families.asip.model import Asip
from symasip.families.asip.sampling.capacities import gains
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError
from symasip.runtime.progress import announce
from symasip.solvers.allocation import Allocation, allocator_of
from symasip.solvers.derivation import Derivation, derived

_DOUBTS = {
    "simulation": "it is simulated, and its error holds with 95% confidence",
    "bounds": "it is the middle of two bounds, so its last digits are not known",
}
_MOST_TOTAL = 10_000
_STATES, _ALL_STATES = 100_000, 2_000_000  # of one allocation, and of all that a proof may have to solve
_TRIAL_STEPS, _FINAL_STEPS, _ROUNDS = 10**7, 6 * 10**7, 60
_CEILING_ROOM = 40  # from this capacity on, a line with it at all sites costs more than its bound saves
_BOUNDS_ROOM = 12  # and from this one on, it is not derived to bound a poor estimate
_POOR_ESTIMATE = 20  # an estimate is poor if it is less than so many times its error
_LISTED_PARAMETERS = 12  # in a message
_BITS = 200  # of the balls that are compared


class _Searches:
    """An ASIP whose rates are numbers and whose capacities are to be chosen."""

    def __init__(self, model: Asip, totals: Sequence[Any], digits: int) -> None:
        self.model, self.digits = model.uncapped(), digits
        if free := self.model.parameters:
            names = ", ".join(map(str, free[:_LISTED_PARAMETERS]))
            raise InputError(f"allocate needs numbers: give {names} a value with --set")
        if not self.model.has_one_entry:
            raise NotApplicableError("allocate needs arrivals at the first site alone")
        self.sites = int(self.model.sites)
        for total in totals:
            if isinstance(total, bool) or not isinstance(total, int | np.integer) or total < self.sites:
                raise InputError(
                    f"the total capacity must be a whole number, at least {self.sites} so that each site gets 1, "
                    f"and it is {total!r}"
                )
            if total > _MOST_TOTAL:
                raise LimitError(f"a total of {total:,} is beyond the limit of {_MOST_TOTAL:,}")
        self.rates = [self.model.arrival(1), *map(self.model.gate, range(1, self.sites + 1))]
        self.has_estimates = False
        self.derivation = functools.cache(self._derivation)

    def best(self, total: int, method: str | None, seed: int, time_limit: float) -> Allocation:
        if method == DECOMPOSITION.name:
            return self.decomposed([total])[0]
        if self.is_small(total):
            with suppress(LimitError), limits.time_limit(time_limit / 2, "the proof"):
                return self.proved(total)
        return self.searched(total, np.random.default_rng(seed))

    def beside_true(self, totals: Sequence[int]) -> list[tuple[Allocation, Allocation]]:
        best = self.decomposed(totals)
        true = self.estimated([found.capacities for found in best], np.random.default_rng(0))
        return list(zip(best, true, strict=True))

    def _derivation(self, capacities: Capacities) -> Derivation:
        """Derive the flow out of as many first sites as there are capacities."""
        setting = Setting.of(self.model.first(len(capacities)).with_capacities(capacities), digits=self.digits)
        return derived(setting, setting.read("throughput"))

    def _ball(self, capacities: Capacities) -> arb:
        announce(f"trying {' '.join(map(str, capacities))}")
        result = self.derivation(capacities)
        self.has_estimates |= bool(result.doubts)
        if result.program.result.is_Float:
            return arb(result.decimal) * arb(1, 10.0 ** (1 - result.setting.digits))
        value = balls.evaluate(result.program, {}, _BITS)
        return arb(getattr(value, "real", value))

    def _exponential_rates(self, purpose: str) -> list[sp.Expr]:
        if not self.model.is_classical:
            raise NotApplicableError(f"{purpose} needs exponential clocks")
        return self.rates

    def decomposed(self, totals: Sequence[int]) -> list[Allocation]:
        rates = self._exponential_rates(DECOMPOSITION.name)
        if not all(rate.is_Rational for rate in rates):
            raise NotApplicableError("the search compares exactly, so the rates must be rational numbers")
        best = by_decomposition(list(map(rational, rates)), totals)
        found = ((capacities, sympy_rational(value)) for capacities, value in map(best.__getitem__, totals))
        known = Accuracy.enclosed([f"the {DECOMPOSITION.name} approximation is not the model"])
        return [
            Allocation(
                capacities,
                balls.decimal_string(Program(x), self.digits) or "0",
                True,
                DECOMPOSITION.name,
                0.0,
                x,
                known,
            )
            for capacities, x in found
        ]

    def is_small(self, total: int) -> bool:
        """Tell whether a proof is within reach."""
        if total <= self.sites or self.sites == 1:
            return True
        even = self._even(total)
        if math.prod(room + 1 for room in even) > _STATES:
            return False
        sizes = (math.prod(room + 1 for room in rooms) for rooms in rising(self.sites, total))
        return all(states <= _ALL_STATES for states in itertools.accumulate(sizes))

    def _even(self, total: int) -> Capacities:
        return tuple((total + site) // self.sites for site in range(self.sites))

    def _derived(self, capacities: Capacities, optimal: bool) -> Allocation:
        result = self.derivation(capacities)
        exact = None if result.program.result.is_Float else result.expr
        return Allocation(capacities, result.decimal or "0", optimal, result.method, expr=exact, known=result.known)

    def proved(self, total: int) -> Allocation:
        if total == self.sites or self.sites == 1:
            return self._derived(self._even(total), True)

        def ceiling(room: int) -> arb:
            if self.model.is_classical and room < _CEILING_ROOM:
                with suppress(NotApplicableError):
                    return self._ball((room,) * self.sites)
            return arb("inf")

        tied = [capacities for capacities, _ in contenders(self.sites, total, self._ball, ceiling)]
        if self.has_estimates:  # a comparison of estimates proves nothing
            return self._derived(tied[0], False)
        if all(self.derivation(capacities).expr.is_Rational for capacities in tied):
            return self._derived(max(tied, key=lambda capacities: self.derivation(capacities).expr), True)
        return self._derived(tied[0], len(tied) == 1)

    def searched(self, total: int, random: np.random.Generator) -> Allocation:
        """Move single units while a simulation shows a gain. The even allocation stays unless a fresh run beats it."""
        rates = list(map(float, self._exponential_rates("a search of this size")))
        best = even = self._even(total)
        for _ in range(_ROUNDS):
            announce(f"the best so far is {' '.join(map(str, best))}")
            trials = [best, *_neighbours(best)]
            rises, errors = gains(rates, trials, _TRIAL_STEPS, random)
            if (surest := rises - 3 * errors).max() <= 0:
                break
            best = trials[surest.argmax()]
        if best != even:
            rises, errors = gains(rates, [even, best], _FINAL_STEPS, random)
            best = best if rises[1] > 4 * errors[1] else even
        return self.estimated([best], random)[0]

    def estimated(self, allocations: Sequence[Capacities], random: np.random.Generator) -> list[Allocation]:
        """Return the true throughputs: derived at equal capacities, and else simulated against such an allocation."""
        rates, found = list(map(float, self._exponential_rates("a simulation"))), []
        for capacities in allocations:
            if len(set(capacities)) == 1:
                found.append(self._derived(capacities, False))
                continue
            even = (round(sum(capacities) / self.sites),) * self.sites
            steps = _FINAL_STEPS if len(allocations) == 1 else _TRIAL_STEPS * 3 // len(allocations)
            rises, errors = gains(rates, [even, capacities], steps, random)
            value, error, method = float(self._ball(even)) + rises[1], 1.96 * errors[1], "simulation"
            if error > abs(value) / _POOR_ESTIMATE and capacities[-1] < _BOUNDS_ROOM:
                low, high = (float(self._ball((room,) * self.sites)) for room in (capacities[0], capacities[-1]))
                if high - low < 2 * error:
                    value, error, method = (low + high) / 2, (high - low) / 2 + high * 1e-14, "bounds"
            if not math.isfinite(error):
                raise LimitError("the rates are too far apart to simulate this line. Try --method decomposition.")
            places = min(self.digits, max(1, math.ceil(math.log10(max(abs(value) / error, 1))) + 1))
            text = f"{value:.{places}g}"
            error = float(f"{error + abs(float(text) - value):.2g}")
            known = Accuracy.enclosed([_DOUBTS[method]])
            found.append(Allocation(capacities, text, False, method, error, known=known))
        return found


def _neighbours(capacities: Capacities) -> list[Capacities]:
    """Return the allocations that never fall, and differ by one unit moved."""
    found = set()
    for giver, taker in itertools.product(set(capacities) - {1}, set(capacities)):
        rooms = list(capacities)
        rooms.remove(giver)
        if taker in rooms:
            rooms.remove(taker)
            found.add(tuple(sorted([*rooms, giver - 1, taker + 1])))
    return sorted(found - {capacities})


allocator_of.register(Asip)(_Searches)

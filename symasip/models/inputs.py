"""The processes by which work enters a site: subordinators, as SymPy expressions in their parameters."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import sympy as sp

from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.language.builder import Builder
from symasip.language.parser import parse
from symasip.language.printing import plain
from symasip.language.reading import as_text, parameter_formula
from symasip.language.scope import Scope
from symasip.language.syntax import Node
from symasip.models.clocks import KINDS, as_distribution, clock_of
from symasip.models.distributions import Array, Deterministic, Distribution, Law
from symasip.runtime.errors import InputError, LimitError, suggestion

Input: TypeAlias = sp.Tuple  # the independent processes that feed one site
_MOST_JUMPS = 10**8  # drawn at once


class Process(Law):
    """A process with E[exp(-s * the work of time t)] = exp(-t * exponent(s)). Its first parameter may be 0."""

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        """Return the coefficient of u^order in -exponent(s - u)."""
        raise NotImplementedError

    def increments(self, random: Any, times: Array) -> Array:
        """Draw the work that enters in each of `times`."""
        raise NotImplementedError

    def exponent(self, s: sp.Expr) -> sp.Expr:
        return -self.cumulant(s, 0)

    @property
    def jump_rate(self) -> sp.Expr:
        """The exponent at infinity: how soon the first work enters."""
        return sp.oo

    @property
    def jumps(self) -> Distribution | None:
        """The law of a jump, if the process is compound Poisson."""
        return None

    @property
    def batch(self) -> int | None:
        """The size of every jump, if the process counts particles."""
        size = self.jumps.args[0] if isinstance(self.jumps, Deterministic) else None
        return int(size) if size is not None and size.is_Integer else None

    def check(self) -> None:
        super().check()
        if possible_signs(self.args[0]) == {-1}:
            raise InputError(f"{plain(self)} would take work away: its first parameter must not be negative")
        if self.jumps is not None:
            self.jumps.check()

    def conditions(self) -> Iterator[sp.Basic]:
        if not is_positive(self.args[0]):
            yield sp.Gt(self.args[0], 0)
        if self.jumps is not None:
            yield from self.jumps.conditions()


class CompoundPoisson(Process):
    usage = "CompoundPoisson(rate, distribution)"

    @property
    def jump_rate(self) -> sp.Expr:
        return self.args[0]

    @property
    def jumps(self) -> Distribution:
        return self.args[1]

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        return self.args[0] * (self.jumps.series_term(s, order) - int(order == 0))

    def exponent(self, s: sp.Expr) -> sp.Expr:
        return self.args[0] * (1 - self.jumps.series_term(s, 0))

    def increments(self, random: Any, times: Array) -> Array:
        import numpy as np

        means = float(self.args[0]) * times
        if means.sum() > (10**15 if self.batch else _MOST_JUMPS):
            raise LimitError(f"{plain(self)} makes too many jumps between two openings to simulate. Use derive.")
        counts = random.poisson(means)
        if self.batch:
            return self.batch * counts
        sizes = self.jumps.sample(random, int(counts.sum()))
        return np.bincount(np.repeat(np.arange(len(times)), counts), sizes, len(times))


class Poisson(CompoundPoisson):
    usage = "Poisson(rate)"

    @property
    def jumps(self) -> Distribution:
        return Deterministic(sp.S.One)


class Drift(Process):
    usage = "Drift(c)"

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        return self.args[0] * {0: -s, 1: sp.S.One}.get(order, sp.S.Zero)

    def increments(self, random: Any, times: Array) -> Array:
        return float(self.args[0]) * times


class GammaProcess(Process):
    usage = "GammaProcess(shape, rate)"

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        shape, rate = self.args
        return shape / (order * (rate + s) ** order) if order else -shape * sp.log(1 + s / rate)

    def increments(self, random: Any, times: Array) -> Array:
        work = random.gamma(float(self.args[0]) * times, 1 / float(self.args[1]))
        return work.clip(min=sys.float_info.min)  # a small shape underflows, which would look like an empty site

    def check(self) -> None:
        super().check()
        if is_nonnegative(-self.args[1]):
            raise InputError(f"in {plain(self)}, the rate must be positive")

    def conditions(self) -> Iterator[sp.Basic]:
        return (sp.Gt(parameter, 0) for parameter in self.args if not is_positive(parameter))


_PROCESSES = {kind.__name__: kind for kind in (Poisson, CompoundPoisson, Drift, GammaProcess)}


def read_input(value: object) -> Input:
    """Return the processes of a sum such as `Poisson(a) + Drift(c)`, or of 0."""
    scope = Scope(declares=True)
    builder = Builder(scope)
    whole = parse(as_text(value), replace(scope.vocabulary(), functions=frozenset(KINDS.keys() | _PROCESSES.keys())))

    def processes(node: Node) -> Iterator[Process]:
        if node.kind in ("add", "group"):
            yield from (process for term in node.args for process in processes(term))
        elif node.kind == "apply" and (kind := _PROCESSES.get(node.args[0].text)):
            first, *others = node.args[1:]
            if len(others) != kind.usage.count(","):
                raise node.error(f"write {kind.usage}")
            read = [
                as_distribution(clock_of(builder, item))
                if kind is CompoundPoisson
                else parameter_formula(builder, item)
                for item in others
            ]
            yield kind(parameter_formula(builder, first), *read)
        elif node.kind != "number" or builder.scalar(node) != 0:
            word = next((part.text for part in node.walk() if part.kind == "name"), "")
            hint = "" if word in _PROCESSES else suggestion(word, _PROCESSES)
            usages = ", ".join(kind.usage for kind in _PROCESSES.values())
            raise node.error(f"an input is 0 or a sum of {usages}.{hint}")

    return sp.Tuple(*processes(whole))


def checked(feed: Input) -> Input:
    """Refuse processes that are certainly wrong, and drop those that bring nothing."""
    for process in feed:
        process.check()
    return sp.Tuple(*(process for process in feed if process.args[0] != 0))


def exponent(feed: Input, s: sp.Expr) -> sp.Expr:
    return sp.Add(*(process.exponent(s) for process in feed))

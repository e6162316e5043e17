"""The processes by which work enters a site: subordinators, as SymPy expressions in their parameters."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.algebra.special.functions import Exponent
from symasip.language.builder import Builder
from symasip.language.latex import name_latex
from symasip.language.names import FUNCTIONS
from symasip.language.parsing.parser import parse
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.printing import plain
from symasip.language.reading import as_text, parameter_formula
from symasip.language.scope import Scope
from symasip.models.clocks import KINDS, as_distribution, clock_of
from symasip.models.distributions import Array, Deterministic, Distribution, Law
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, suggestion

Input: TypeAlias = sp.Tuple  # the independent processes that feed one site
_MOST_JUMPS = 10**8  # drawn at once
_MOST_COUNTED = 10**15  # jumps of a fixed size, which are counted and not drawn
_LAST_JUMP = 1e-10  # of the work of an interval


class Process(Law):
    """A process with E[exp(-s * the work of time t)] = exp(-t * exponent(s)). Its first parameter may be 0."""

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        """Return the coefficient of u^order in -exponent(s - u)."""
        raise NotImplementedError

    def increments(self, random: Any, times: Array) -> Array:
        """Draw the work that enters in each of `times`."""
        raise NotImplementedError

    def shots(self, random: Any, times: Array) -> Iterator[tuple[Array, Array]]:
        """Draw the jumps in each of `times`, in batches: the positions of their times, and their sizes."""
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

    def _expected(self, times: Array, most: float) -> Array:
        if (means := float(self.args[0]) * times).sum() > most:
            raise LimitError(f"{plain(self)} makes too many jumps between two openings to simulate. Use derive.")
        return means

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
        term = self.jumps.series_term(s, order)
        return self.args[0] * (term - 1 if order == 0 else term)

    def exponent(self, s: sp.Expr) -> sp.Expr:
        return self.args[0] * (1 - self.jumps.series_term(s, 0))

    def increments(self, random: Any, times: Array) -> Array:
        import numpy as np

        if self.batch:
            return self.batch * random.poisson(self._expected(times, _MOST_COUNTED))
        return np.bincount(*next(self.shots(random, times)), len(times))

    def shots(self, random: Any, times: Array) -> Iterator[tuple[Array, Array]]:
        import numpy as np

        rows = np.repeat(np.arange(len(times)), random.poisson(self._expected(times, _MOST_JUMPS)))
        yield rows, self.jumps.sample(random, len(rows))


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

    def shots(self, random: Any, times: Array) -> Iterator[tuple[Array, Array]]:
        """Break the whole work into its jumps, as in a Dirichlet process, until next to nothing is left."""
        import numpy as np

        shapes, rows = self._expected(times, _MOST_JUMPS), np.arange(len(times))
        left = self.increments(random, times)
        least = _LAST_JUMP * left
        while len(rows):
            kept = left[rows] * random.random(len(rows)) ** (1 / shapes[rows])
            kept[kept <= least[rows]] = 0
            yield rows, left[rows] - kept
            left[rows] = kept
            rows = rows[kept > 0]

    def check(self) -> None:
        super().check()
        if is_nonnegative(-self.args[1]):
            raise InputError(f"in {plain(self)}, the rate must be positive")

    def conditions(self) -> Iterator[sp.Basic]:
        return (sp.Gt(parameter, 0) for parameter in self.args if not is_positive(parameter))


class Subordinator(Process):
    """A process without drift, of which only the name of its exponent is known. Its moments are taken as finite."""

    usage = "Subordinator(eta)"

    @property
    def jump_rate(self) -> sp.Expr:
        raise NotApplicableError(f"an atom depends on the rate of the jumps, which {plain(self)} leaves open")

    def cumulant(self, s: sp.Expr, order: int) -> sp.Expr:
        return -((-1) ** order) * Exponent(self.args[0], [order], [s]) / sp.factorial(order)

    def check(self) -> None:
        return None

    def conditions(self) -> Iterator[sp.Basic]:
        return iter(())

    def _latex(self, printer: object) -> str:
        return rf"\operatorname{{Subordinator}}({name_latex(str(self.args[0]))})"


_PROCESSES = {kind.__name__: kind for kind in (Poisson, CompoundPoisson, Drift, GammaProcess, Subordinator)}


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
            if kind is Subordinator:
                if first.kind != "name" or first.text in FUNCTIONS | {"X", "L", "M", "phi", "psi"}:
                    raise first.error("give the exponent a name of its own, as in Subordinator(eta_1)")
                yield kind(Str(full_name(first)))
                return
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


def joint_exponent(sources: sp.Tuple, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """Return the exponent of processes that feed the sites by weights. One without weights takes all arguments."""
    return sp.Add(
        *(
            process.exponent(sp.Add(*map(sp.Mul, weights, arguments)))
            if weights
            else Exponent(process.args[0], [0] * len(arguments), arguments)
            for process, weights in sources
        )
    )


def drift(feed: Input) -> sp.Expr:
    return sp.Add(*(process.args[0] for process in feed if isinstance(process, Drift)))


def is_diffuse(feed: Input) -> bool:
    """Tell whether the work of a time that has a density has one too."""
    return any(isinstance(process, Drift | GammaProcess) for process in feed)


def fixed_jumps(feed: Input) -> set[sp.Expr]:
    return {process.jumps.args[0] for process in feed if isinstance(process.jumps, Deterministic)}


def unspecified(feeds: sp.Basic) -> dict[str, int]:
    """Return the names of the unspecified exponents, each with its one argument."""
    return {str(process.args[0]): 1 for process in feeds.atoms(Subordinator)}


def blanks(feed: Input) -> str:
    """Return the place in a sentence for the processes of `feed`."""
    return " + ".join(["{}"] * len(feed)) or "nothing"

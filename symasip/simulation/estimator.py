"""From the samples of some experiments to an estimate with its error."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import ESTIMATED
from symasip.language import queries
from symasip.language.latex import latex
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.language.scope import SizeNeededError
from symasip.models.base import Model
from symasip.models.setting import Setting
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError, suggestion
from symasip.runtime.jobs import Workers
from symasip.runtime.threads import exclusive
from symasip.simulation.experiments import Experiment, Variable
from symasip.simulation.growth import growth
from symasip.simulation.jackknife import Jackknife, mean_of
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean, statistic_of
from symasip.simulation.rarities import rarity_of
from symasip.simulation.sampling import Request, Watchful, tallies

METHODS = ("walkers", "events")
MOST_SAMPLES = 10**10
_LISTED_NAMES = 12
_FLAT = 1e-12  # a smaller relative standard error is only rounding
_RANGES = {queries.Probability: (0.0, 1.0), queries.Variance: (0.0, math.inf), queries.Correlation: (-1.0, 1.0)}


@dataclass(frozen=True, repr=False)
class Estimate:
    """A simulated value, with its standard error and a 95% confidence interval."""

    query: sp.Expr
    estimate: float
    stderr: float
    interval: tuple[float, float]
    samples: int
    seed: int
    method: str
    notes: tuple[str, ...] = ()
    digits: int = 15

    @property
    def accuracy(self) -> str:
        return ESTIMATED

    @property
    def doubts(self) -> tuple[str, ...]:
        """What has not been proved. The `notes` add what is particular to this run."""
        return ("it is simulated, and its error is statistical",)

    def to_json(self) -> dict[str, Any]:
        return {
            "query": plain(self.query),
            "estimate": self.estimate,
            "stderr": self.stderr,
            "interval": list(self.interval),
            "samples": self.samples,
            "seed": self.seed,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "method": self.method,
            "notes": list(self.notes),
        }

    def rounded(self, value: float) -> str:
        """Write `value` as far as the second digit of the standard error."""
        if not (value and self.stderr):
            return f"{value:.{min(self.digits, 15)}g}"
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(self.stderr)) + 2
        return f"{value:#.{max(1, min(digits, self.digits, 15))}g}".replace(".e", "e").rstrip(".")

    def __str__(self) -> str:
        estimate, stderr, low, high = map(self.rounded, (self.estimate, self.stderr, *self.interval))
        lines = [
            f"{plain(self.query)} ~ {estimate}, standard error {stderr}",
            f"95% interval [{low}, {high}], from {self.samples:,} samples by {self.method} with seed {self.seed}",
            f"This is an estimate: {'; '.join(self.doubts)}.",
        ]
        return "\n".join([*lines, *(f"Note: {note}." for note in self.notes)])

    __repr__ = __str__

    def _repr_latex_(self) -> str | None:
        if self.notes:
            return None  # the text shows them
        parts = (self.rounded(value).partition("e") for value in (self.estimate, self.stderr))
        estimate, stderr = (rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits for digits, _, power in parts)
        caveat = rf"\text{{an estimate, with standard error }} {stderr}"
        return rf"$\displaystyle {latex(self.query)} \approx {estimate} \quad ({caveat})$"


def estimated(
    setting: Setting,
    query: sp.Expr,
    samples: int,
    seed: int,
    workers: Workers,
    method: str | None = None,
    notes: Sequence[str] = (),
) -> Estimate:
    """Estimate a query that has been read in `setting`."""
    samples, seed = _whole(samples, "the number of samples", 2), _whole(seed, "the seed", 0)
    if samples > MOST_SAMPLES:
        raise LimitError(f"the number of samples is beyond the limit of {MOST_SAMPLES:,}")
    if method not in (None, *METHODS):
        raise InputError(f"the method of a simulation is {' or '.join(METHODS)}.{suggestion(str(method), METHODS)}")
    with exclusive():
        _check_numbers(setting.model, query)
        laboratory = laboratory_of(setting.model, query)
        statistic = statistic_of(setting.model.in_state(query), laboratory.state, laboratory.define)
        means, formula = statistic.means, statistic.formula
        notes = [*notes, *laboratory.doubts(means)]
        if rarity := rarity_of(setting.model, means, samples):
            notes.append(rarity)
        experiments = _experiments(laboratory, means, method)
    found = Jackknife()
    for depth in sorted({mean.depth for mean in means}):
        for stream, (experiment, positions) in enumerate(experiments):
            if wanted := {i: means[i] for i in positions if means[i].depth == depth}:
                _measure(found, wanted, experiment, samples, (seed, stream), workers)

    value, stderr = found.value(formula), found.stderr(formula)
    if not math.isfinite(value + stderr):
        raise UndefinedError(
            f"{plain(query)} has no finite value on these samples: it does not exist, or it divides by a quantity "
            "that is too close to zero for this number of samples"
        )
    flat = stderr <= _FLAT * abs(value)  # the means may vary in step, as E(X) and P(X > 0) do while X stays below 2
    unseen = found.unseen(formula, list(found.values) if flat else found.constant)
    notes = [*notes, *_doubts(found, means, unseen > stderr)]
    if (beyond := found.beyond(formula)) > stderr / 2 and beyond > unseen:
        notes.append("the chain has rare outcomes that these samples miss, and the error allows for them")
    stderr = math.hypot(stderr, unseen / 1.96, beyond)
    low, high = _RANGES.get(type(query), (-math.inf, math.inf))
    value, reach = min(max(value, low), high), _student(found.groups) * stderr
    interval = (max(value - reach, low), min(value + reach, high))
    used = " and ".join(name for name in METHODS if any(e.method == name for e, _ in experiments)) or "arithmetic"
    return Estimate(query, value, stderr, interval, samples, seed, used, tuple(notes), setting.digits)


def _whole(value: Any, what: str, least: int) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def _check_numbers(model: Model, query: sp.Expr) -> None:
    if (sites := model.scope().sites) is not None and not sites.is_Integer:
        raise SizeNeededError(f"this needs a number of sites: give {sites} a value, as in --set {sites}=3")
    free = () if query.has(queries.Calculus) else query.free_symbols  # no value would help with those
    if unset := sorted({*map(str, model.parameters), *map(str, free)}, key=natural_key):
        names = ", ".join(unset[:_LISTED_NAMES])
        if len(unset) > _LISTED_NAMES:
            names += f" and {len(unset) - _LISTED_NAMES} more"
        raise InputError(f"a simulation needs numbers: give {names} a value, as in --set {unset[0]}=1")


def _experiments(
    laboratory: Laboratory, means: Sequence[Mean], method: str | None
) -> list[tuple[Experiment, list[int]]]:
    """Return the experiments needed, each with the positions of the means that it serves."""
    served: dict[str, tuple[set[Variable], list[int]]] = {}
    for position, mean in enumerate(means):
        source, *others = sorted({laboratory.source(variable) for variable in mean.variables})
        if others:
            raise NotApplicableError(f"{source} and {others[0]} have no joint law, so one mean cannot take both")
        variables, positions = served.setdefault(source, (set(), []))
        variables |= mean.variables
        positions.append(position)
    return [(laboratory.experiment(source, v, method), positions) for source, (v, positions) in sorted(served.items())]


def _measure(
    found: Jackknife,
    means: Mapping[int, Mean],
    experiment: Experiment,
    samples: int,
    seed: tuple[int, int],
    workers: Workers,
) -> None:
    """Add `means` to those found. Each is also taken with its nested queries moved, to carry their errors along."""
    requests: list[Request] = []
    steps = {i: [2 * found.stderr(inner) for inner in mean.inner] for i, mean in means.items()}
    for position, mean in means.items():
        at = tuple(map(found.value, mean.inner))
        if not all(map(math.isfinite, (*at, *steps[position]))):
            raise UndefinedError(f"a query inside the mean of {mean.text} has no finite value on these samples")
        if isinstance(experiment, Watchful):
            with exclusive():
                experiment.admit(mean, at)
        requests.append((mean, at))
        for j, step in enumerate(steps[position]):
            requests += [(mean, (*at[:j], at[j] + side, *at[j + 1 :])) for side in (step, -step)]
    results = iter(tallies(experiment, requests, samples, seed, workers))
    for position, mean in means.items():
        tally, at = next(results), tuple(map(found.value, mean.inner))
        found.add(position, mean, tally, seed[1], experiment.memory)
        if isinstance(experiment, Watchful) and (error := experiment.hidden(mean, at, tally, found.spread(position))):
            found.hidden[position] = error
        for inner, step in zip(mean.inner, steps[position], strict=True):
            rise = mean_of(mean, next(results)) - mean_of(mean, next(results))
            if step:
                found.couple(position, inner, rise / (2 * step))


def _doubts(found: Jackknife, means: Sequence[Mean], unvaried: bool) -> list[str]:
    doubts = []
    if unvaried:
        what = means[found.constant[0]].text if found.constant else "the query"
        doubts.append(
            f"{what} never varied in the samples. The error allows for an outcome too rare to be seen "
            "that changes it by 1"
        )
    if found.dominated:
        doubts.append(
            f"a few samples decide the mean of {means[found.dominated[0]].text}, so the interval may be too "
            "narrow. Take more samples; if this note stays, the mean or its variance may be infinite"
        )
    elif steep := [mean for mean in means if growth(mean.function, mean.variables).degree == math.inf]:
        doubts.append(
            f"{steep[0].text} may grow faster than any power. Unless it is bounded, outcomes too rare to be sampled "
            "may decide its mean, or make it infinite"
        )
    return doubts


def _student(groups: float) -> float:
    """Return the number of standard errors that a 95% interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(min(groups - 1, 1e6), 0.975))

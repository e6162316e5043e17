"""Running an experiment in fixed chunks, and keeping only the sums of groups of samples."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symasip.runtime.errors import LimitError, UndefinedError
from symasip.runtime.jobs import Workers
from symasip.simulation.experiments import MOST_EVENTS, Block, Experiment, Floats
from symasip.simulation.formulas import Values, evaluate
from symasip.simulation.means import Mean

_GROUPS = 1024  # of independent draws
_RUNS = 64  # a long run is one chunk and one group
_CHUNK_SAMPLES, _MOST_CHUNKS = 4096, 256
_BLOCK_ROWS = 1 << 14
_BLOCK_NUMBERS = 1 << 22
_LISTED_VARIABLES = 6  # in a refusal

Request = tuple[Mean, tuple[float, ...]]  # a mean, and the values of the queries nested in it


@dataclass(frozen=True)
class Tally:
    """What is kept of the samples for one mean. The groups are independent of each other."""

    sums: Floats
    counts: Floats  # of the samples in which the condition held
    least: float
    greatest: float


class Watchful(Experiment):
    """An experiment that can tell, from the model, what its samples may miss."""

    @abstractmethod
    def admit(self, mean: Mean, inner: tuple[float, ...]) -> None:
        """Refuse a mean that no samples could be trusted with. `inner` has the values of the queries nested in it."""

    @abstractmethod
    def hidden(self, mean: Mean, inner: tuple[float, ...], tally: Tally, spread: float) -> float:
        """Return the error of a mean that its samples do not show. They show the standard error `spread`."""


def tallies(
    experiment: Experiment, requests: Sequence[Request], samples: int, seed: tuple[int, int], workers: Workers
) -> list[Tally]:
    """Return a tally for each request. The draws depend on the experiment, `samples` and `seed` alone."""
    if (steps := samples * experiment.steps) > MOST_EVENTS:
        raise LimitError(
            f"{samples:,} samples would take about {steps:.1e} events, and the limit is {MOST_EVENTS:.0e}. "
            "Take fewer samples, or use derive."
        )
    chunks = min(_RUNS, samples) if experiment.memory else min(_MOST_CHUNKS, math.ceil(samples / _CHUNK_SAMPLES))
    groups = 1 if experiment.memory else min(_GROUPS, samples) // chunks
    tasks = [
        (experiment, requests, (samples + chunk) // chunks, groups, (*seed, chunk), MOST_EVENTS / samples)
        for chunk in range(chunks)
    ]
    return [
        Tally(
            np.concatenate([part.sums for part in parts]),
            np.concatenate([part.counts for part in parts]),
            min(part.least for part in parts),
            max(part.greatest for part in parts),
        )
        for parts in zip(*workers.map(_chunk, tasks, "simulating part"), strict=True)
    ]


def _sizes(samples: int, width: int) -> Iterator[int]:
    rows = min(_BLOCK_ROWS, _BLOCK_NUMBERS // width + 1)
    return (min(rows, samples - done) for done in range(0, samples, rows))


def _chunk(
    experiment: Experiment,
    requests: Sequence[Request],
    samples: int,
    groups: int,
    seed: tuple[int, ...],
    allowance: float,
) -> list[Tally]:
    if (outcome := experiment.possible()) is not None:
        for request in requests:
            _observed(request, outcome, 1)
    random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed[0], spawn_key=seed[1:])))
    sums, counts = np.zeros((2, len(requests), groups))
    least, greatest, done = [math.inf] * len(requests), [-math.inf] * len(requests), 0
    blocks = experiment.blocks(random, _sizes(samples, experiment.width), allowance)
    for size, block in zip(_sizes(samples, experiment.width), blocks, strict=True):
        labels = np.arange(done, done + size) % groups
        done += size
        everyone = np.bincount(labels, minlength=groups)
        for i, request in enumerate(requests):
            values, kept = _observed(request, block, size)
            if len(values):
                sums[i] += np.bincount(labels[kept], values, groups)
                counts[i] += everyone if len(values) == size else np.bincount(labels[kept], minlength=groups)
                least[i], greatest[i] = min(least[i], values.min()), max(greatest[i], values.max())
    return list(map(Tally, sums, counts, least, greatest))


def _observed(request: Request, block: Block, size: int) -> tuple[Floats, Any]:
    """Return the function's values on the samples in which the condition holds, and an index of those."""
    mean, inner = request
    inputs: Mapping[Any, Values] = {**{v: block[v] for v in mean.variables}, **dict(enumerate(inner))}
    kept: Any = slice(None)
    if mean.given != 1:
        holds = np.broadcast_to(evaluate(mean.given, inputs), size)
        if np.isnan(holds).any():
            raise UndefinedError(f"the condition {mean.given_text} compares a quantity that sometimes has no value")
        kept = holds == 1
    values = np.broadcast_to(evaluate(mean.function, inputs), size)[kept]
    if not (finite := np.isfinite(values)).all():
        row = np.arange(size)[kept][finite.argmin()]
        listed = sorted(mean.variables)[:_LISTED_VARIABLES]
        shown = [f"{_name(*v)} = {block[v][row]:g}".replace("inf", "oo") for v in listed]
        raise UndefinedError(
            f"the mean of {mean.text} cannot be estimated: at {', '.join(shown)}, which can occur, it is infinite, "
            "has no real value or overflows. A condition, as in E(I | L > 0), leaves such outcomes out."
        )
    return values, kept


def _name(name: str, site: int, time: float) -> str:
    if site:
        name += f"_{site}"
    if math.isfinite(time):
        name += f"({time:g})"
    return name

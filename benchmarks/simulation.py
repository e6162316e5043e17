"""Simulation of ten sites with all rates 1, against SimPy and against a plain Python event loop."""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from symasip.commands.simulate import simulate
from symasip.families.asip.model import Asip
from symasip.simulation.events import Simulator
from symasip.simulation.instructions import machine_of

SITES = 10
MODEL = Asip(arrivals=1, gates=1, sites=SITES)
STDERR = 0.01


def _fastest(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least processor time that `work` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def _our_events(horizon: float) -> int:
    simulator = Simulator(machine_of(MODEL.rules()), np.random.Generator(np.random.SFC64(1)))
    simulator.run(simulator.zeros(1), horizon)
    return simulator.events


def _simpy_events(horizon: float) -> int:
    """One process for each clock, on a list of counts: the lightest SimPy model of an ASIP."""
    import simpy

    environment, draw = simpy.Environment(), random.Random(1).expovariate
    contents, events = [0] * (SITES + 1), 0

    def arrivals() -> Iterator[Any]:
        nonlocal events
        while True:
            yield environment.timeout(draw(1.0))
            contents[0] += 1
            events += 1

    def gate(site: int) -> Iterator[Any]:
        nonlocal events
        while True:
            yield environment.timeout(draw(1.0))
            contents[site + 1] += contents[site]
            contents[site] = 0
            events += 1

    for process in (arrivals(), *map(gate, range(SITES))):
        environment.process(process)
    environment.run(until=horizon)
    return events


def _python_stderr(batches: int, length: float) -> float:
    """Return the standard error of the time average of L, from batch means of one run."""
    source = random.Random(1)
    wait, pick, rate = source.expovariate, source.random, SITES + 1.0
    contents, load, means = [0] * SITES, 0, []
    for _ in range(batches + 1):
        now = area = 0.0
        while now < length:
            step = wait(rate)
            now += step
            area += load * step
            site = int(pick() * rate)
            if site == SITES:
                contents[0] += 1
                load += 1
                continue
            if site == SITES - 1:
                load -= contents[site]
            else:
                contents[site + 1] += contents[site]
            contents[site] = 0
        means.append(area / now)
    return statistics.stdev(means[1:]) / batches**0.5


def rows() -> Iterator[tuple[str, float, str, float, float]]:
    """Yield the name, our seconds, the peer, its seconds, and the target for its seconds over ours."""
    ours, our_events = _fastest(lambda: _our_events(2e6))
    theirs, their_events = _fastest(lambda: _simpy_events(4e4))
    yield "a million events on 10 sites", 1e6 * ours / our_events, "SimPy", 1e6 * theirs / their_events, 50

    # The time to a given standard error is the time taken, times the square of the ratio of the errors.
    ours, result = _fastest(lambda: simulate(MODEL, "E(L)", samples=200_000))
    theirs, stderr = _fastest(lambda: _python_stderr(200, 1000.0))
    yield (
        f"E(L) on 10 sites to a standard error of {STDERR}",
        ours * (result.stderr / STDERR) ** 2,
        "a Python event loop",
        theirs * (stderr / STDERR) ** 2,
        10,
    )

"""Simulation estimates at some points of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symasip.language.printing import plain
from symasip.language.reading import read_query
from symasip.models.setting import Setting
from symasip.numeric.cells import GAP, Point
from symasip.numeric.curves import Curve, grid, place
from symasip.numeric.grids import Axis
from symasip.runtime import limits
from symasip.runtime.errors import located
from symasip.runtime.jobs import Workers
from symasip.simulation.estimator import Estimate, estimated

_POINTS = 9  # along the first axis


@dataclass(frozen=True)
class Samples:
    curve: Curve
    estimates: dict[int, Estimate]  # by the position in the grid

    @property
    def name(self) -> str:
        return self.curve.column.label or plain(self.curve.query)


def sampled(curve: Curve, axes: Sequence[Axis], samples: int, seed: int, workers: Workers, seconds: float) -> Samples:
    """Estimate a curve at a few evenly spread values of the first axis. A point has its own seed; a gap gets none."""
    points, count = grid(axes), len(axes[0].values)
    columns = len(points) // count
    rows = np.unique(np.linspace(0, count - 1, min(_POINTS, count)).round().astype(int))
    chosen = [int(row) * columns + column for row in rows for column in range(columns)]
    chosen = [i for i in chosen if curve.cells[i] != GAP]
    tasks = [(curve.column.setting, curve.column.query, points[i], samples, seed * len(points) + i) for i in chosen]
    with limits.time_limit(seconds, f"simulating {curve.column.query}", "Take fewer samples, or raise --time-limit."):
        return Samples(curve, dict(zip(chosen, workers.map(_estimate, tasks, "simulating point"), strict=True)))


def _estimate(setting: Setting, query: str, point: Point, samples: int, seed: int) -> Estimate:
    with located(place(point)):
        setting = setting.with_values(point)
        return estimated(setting, read_query(query, setting.scope).formulas[0], samples, seed, Workers())

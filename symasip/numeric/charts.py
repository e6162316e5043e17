"""Several curves over one grid, with their simulation points: the content of a table or a plot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.certified.decimals import fraction_string
from symasip.algebra.rational.fractions import rational
from symasip.language.reading import read_query
from symasip.numeric.cells import relative_error
from symasip.numeric.curves import SWEEP_ADVICE, Column, Curve, curve, grid, place
from symasip.numeric.grids import Axis
from symasip.numeric.samples import Samples, sampled
from symasip.runtime import limits
from symasip.runtime.errors import InputError, located
from symasip.runtime.jobs import Workers

MOST_CURVES = 8  # values of a second axis; with more, a plot is a contour map
_ERROR_DIGITS = 40  # of the values whose difference is an error


@dataclass(frozen=True)
class Request:
    """With `reference`, each column is shown as its relative error against that query on the same model."""

    columns: tuple[Column, ...]
    axes: tuple[Axis, ...]
    samples: int | None = None
    seed: int = 0
    reference: str | None = None
    log: bool = False


@dataclass(frozen=True)
class Chart:
    request: Request
    curves: list[Curve]
    samples: list[Samples]

    @property
    def accuracies(self) -> list[tuple[str, Accuracy]]:
        """The accuracy of each curve and of each simulation, by the heading of its column."""
        found = [(curve.heading, curve.accuracy) for curve in self.curves]
        for sample in self.samples:
            doubts = (doubt for estimate in sample.estimates.values() for doubt in estimate.doubts)
            found.append((f"{sample.name} simulated", Accuracy.enclosed(doubts)))
        return found

    @property
    def accuracy(self) -> Accuracy:
        accuracy = Accuracy()
        for _, own in self.accuracies:
            accuracy &= own
        return accuracy

    def caveats(self) -> list[str]:
        """Return a clause for each column that is an estimate."""
        return [f"{name} is an estimate: {'; '.join(own.doubts)}" for name, own in self.accuracies if own.doubts]

    def table(self) -> list[tuple[str, list[str]]]:
        """Return each column's heading and cells."""
        axes, points = self.request.axes, grid(self.request.axes)
        shown = {value: fraction_string(rational(value), 15) for axis in axes for value in axis.values}
        table = [(axis.name, [shown[point[axis.name]] for point in points]) for axis in axes]
        prefix = "relative error of " if self.request.reference else ""
        table += [(prefix + curve.heading, curve.values) for curve in self.curves]
        for sample in self.samples:
            for word, key in (("simulated", "estimate"), ("stderr", "stderr")):
                cells = {i: found.rounded(getattr(found, key)) for i, found in sample.estimates.items()}
                table.append((f"{sample.name} {word}", [cells.get(i, "") for i in range(len(points))]))
        return table


def chart(request: Request, workers: Workers, seconds: float) -> Chart:
    with limits.time_limit(seconds, "the sweep", SWEEP_ADVICE):
        _check(request)
    axes, columns = request.axes, request.columns
    if request.reference is None:
        curves = simulated = [curve(column, axes, workers, seconds) for column in columns]
    else:
        columns = tuple(replace(c, setting=replace(c.setting, digits=_ERROR_DIGITS)) for c in columns)
        references = {c.setting.key: Column(c.setting, request.reference) for c in columns}
        exact = {key: curve(column, axes, workers, seconds) for key, column in references.items()}
        curves = [_errors(curve(c, axes, workers, seconds), exact[c.setting.key]) for c in columns]
        simulated = list(exact.values())
    if request.samples is None:
        return Chart(request, curves, [])
    once: dict[object, Curve] = {}
    for found in simulated:
        once.setdefault((found.column.setting.key, found.column.query), found)  # whatever the method
    samples = [sampled(found, axes, request.samples, request.seed, workers, seconds) for found in once.values()]
    return Chart(request, curves, samples)


def _errors(approximation: Curve, exact: Curve) -> Curve:
    cells = [relative_error(a, b) for a, b in zip(approximation.cells, exact.cells, strict=True)]
    return replace(approximation, cells=cells, accuracy=approximation.accuracy & exact.accuracy)


def _check(request: Request) -> None:
    """Refuse a name that nothing uses, and ends of a range at which a model does not exist."""
    axes = request.axes
    if not request.columns:
        raise InputError("give a query to sweep")
    if request.samples is not None and len(axes) == 2 and len(axes[1].values) > MOST_CURVES:
        raise InputError(f"with simulation points, the second range may have up to {MOST_CURVES} values")
    for key in dict.fromkeys(column.setting.key for column in request.columns):
        _check_setting([column for column in request.columns if column.setting.key == key], axes)


def _check_setting(columns: list[Column], axes: Sequence[Axis]) -> None:
    setting = columns[0].setting
    for axis in axes:
        if axis.name in setting.values:
            raise InputError(f"{axis.name} has both a value and a range")
    inside = {str(symbol) for value in setting.values.values() for symbol in value.free_symbols}
    for pick in (min, max):
        point = {axis.name: pick(axis.values, key=rational) for axis in axes}
        with located(place(point)):
            there = setting.with_values(point)
            readings = [read_query(column.query, there.scope) for column in columns]
        there.check_used(inside.union(*(r.record.used for r in readings)), [r.formulas[0] for r in readings])
    if any(reading.formulas[0].is_Matrix for reading in readings):
        raise InputError("a sweep needs numbers, and a query is a matrix")

"""Plots fit for a paper, with typeset labels. No TeX and no screen are needed."""

import io
import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from symasip.language.latex import latex
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.numeric.curves import Curve
from symasip.numeric.grids import Axis
from symasip.numeric.samples import Samples

_STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "symasip",
    "text.usetex": False,
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_MOST_CURVES = 8  # values of a second axis; with more, the plot is a contour map


def _label(formula: sp.Basic) -> str:
    text = f"${latex(formula)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return plain(formula)
    return text


def draw(axes: Sequence[Axis], curves: Sequence[Curve], samples: Sequence[Samples], kind: str) -> bytes:
    """Return the plot as a `pdf`, `svg` or `png` file."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        mapped = len(axes) == 2 and len(axes[1].values) > _MOST_CURVES and len(axes[0].values) > 1
        figure = Figure(figsize=(4.8 if not mapped else 4.2 * len(curves), 3.3), layout="constrained")
        if mapped:
            for panel, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
                _contours(figure, panel, axes, curve)
        else:
            _lines(figure.subplots(), axes, curves, samples)
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, dpi=300, metadata=_UNDATED.get(kind))
    return stream.getvalue()


def _title(curve: Curve) -> str:
    return _label(curve.query) + (f", {curve.method}" if curve.method else "")


def _set_axis(panel: Any, which: str, axis: Axis) -> None:
    panel.set(
        **{f"{which}label": _label(sp.Symbol(axis.name)), f"{which}scale": "log" if axis.logarithmic else "linear"}
    )
    if all(value.is_Integer for value in axis.values) and not axis.logarithmic:
        getattr(panel, f"{which}axis").set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _contours(figure: Figure, panel: Any, axes: Sequence[Axis], curve: Curve) -> None:
    x, y = (np.array(axis.values, dtype=float) for axis in axes)
    heights = np.ma.masked_invalid(np.array(curve.values, dtype=float).reshape(len(x), len(y)).T)
    order = np.ix_(np.argsort(y), np.argsort(x))
    figure.colorbar(panel.contourf(np.sort(x), np.sort(y), heights[order], levels=12), ax=panel, label=_title(curve))
    _set_axis(panel, "x", axes[0])
    _set_axis(panel, "y", axes[1])


def _lines(panel: Any, axes: Sequence[Axis], curves: Sequence[Curve], samples: Sequence[Samples]) -> None:
    x = np.array(axes[0].values, dtype=float)
    order = np.argsort(x)
    second = axes[1].values if len(axes) == 2 else (None,)
    one_query = len({curve.query for curve in curves}) == 1
    marker = "." if len(x) == 1 or (len(x) <= 30 and all(value.is_Integer for value in axes[0].values)) else ""
    colours: dict[tuple[sp.Expr, int], str] = {}
    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    for curve, (column, value) in itertools.product(curves, enumerate(second)):
        colour, dashes = next(styles)
        colours.setdefault((curve.query, column), colour)
        words = [_label(curve.query)] * (not one_query) + [curve.method or ""] * (len(curves) > 1)
        if value is not None:
            words.append(_label(equal(sp.Symbol(axes[1].name), value if value.q < 10 else sp.Float(value, 4))))
        y = np.array(curve.values, dtype=float).reshape(len(x), -1)[order, column]
        panel.plot(x[order], y, color=colour, linestyle=dashes, marker=marker, label=", ".join(filter(None, words)))
    for number, (sample, column) in enumerate(itertools.product(samples, range(len(second)))):
        rows = {i // len(second): found for i, found in sample.estimates.items() if i % len(second) == column}
        middle, low, high = np.array([(found.estimate, *found.interval) for found in rows.values()]).T
        label = "" if number else "simulation, 95% interval"
        style = {"fmt": "o", "markersize": 3, "capsize": 2, "linewidth": 0.8, "markerfacecolor": "white"}
        bars = np.maximum([middle - low, high - middle], 0)
        panel.errorbar(x[list(rows)], middle, bars, color=colours[sample.query, column], label=label, **style)
    _set_axis(panel, "x", axes[0])
    if one_query:
        panel.set_ylabel(_label(curves[0].query))
    panel.spines[["top", "right"]].set_visible(False)
    if panel.get_legend_handles_labels()[0]:
        panel.legend()

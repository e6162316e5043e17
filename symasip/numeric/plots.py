"""Plots fit for a paper, with typeset labels. No TeX and no screen are needed."""

import io
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.style
import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from symasip.language.latex import latex
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.numeric.charts import MOST_CURVES, Chart
from symasip.numeric.curves import Curve
from symasip.numeric.grids import Axis
from symasip.runtime.threads import exclusive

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
_GREY = "#555555"  # for simulation points whose curve is not drawn
_MARKED_POINTS = 30  # up to this many whole values of the axis get a dot each
_INSIDE_ENTRIES = 3  # a longer legend would cover the curves, and goes below them

Entry = tuple[Any, str]  # of a legend: what was drawn, and its label
Colours = dict[tuple[int, int], str]  # by the identity of a curve and the position on the second axis


def _label(formula: sp.Basic) -> str:
    text = f"${latex(formula)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return plain(formula)
    return text


def draw(chart: Chart, kind: str) -> bytes:
    """Return the plot as a `pdf`, `svg` or `png` file. The caller's settings of Matplotlib play no part."""
    axes, curves = chart.request.axes, chart.curves
    with exclusive(), matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `lacking` names those letters
        mapped = len(axes) == 2 and len(axes[1].values) > MOST_CURVES and len(axes[0].values) > 1
        figure = Figure(figsize=(4.2 * len(curves) if mapped else 4.8, 3.3), layout="constrained")
        if mapped:
            for panel, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
                _contours(figure, panel, axes, curve)
        else:
            _lines(figure.subplots(), chart)
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, dpi=300, metadata=_UNDATED.get(kind))
    return stream.getvalue()


def lacking(chart: Chart) -> str:
    """Return the letters of the curves' labels that the font does not have."""
    with exclusive(), matplotlib.style.context(["default", _STYLE]):
        font = get_font(findfont(FontProperties()))
    letters = dict.fromkeys("".join(curve.column.label for curve in chart.curves))
    return "".join(letter for letter in letters if not letter.isspace() and not font.get_char_index(ord(letter)))


def _title(curve: Curve, with_query: bool = True) -> str:
    words = [_label(curve.query) if with_query else "", curve.column.method]
    title = curve.column.label.replace("$", r"\$") or ", ".join(filter(None, words))
    return f"{title} (estimate)".strip() if curve.accuracy.doubts else title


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


def _lines(panel: Any, chart: Chart) -> None:
    """Draw the curves over the first axis: one line for each query and each value of the second axis."""
    axes, curves, errors = chart.request.axes, chart.curves, chart.request.reference is not None
    one_query = len({curve.query for curve in curves}) == 1
    is_named = len(curves) > 1 or bool(curves[0].column.label)  # in the legend, and not on the axis alone
    entries, colours = _draw_curves(panel, chart, is_named, with_query=not one_query)
    entries += _draw_samples(panel, chart, colours)
    _set_axis(panel, "x", axes[0])
    panel.set_yscale("log" if errors or chart.request.log else "linear")
    if errors:
        quantity = "relative error"
    elif one_query:
        quantity = _label(curves[0].query)
    else:
        quantity = ""
    panel.set_ylabel(f"{quantity} (estimate)" if curves[0].accuracy.doubts and not is_named else quantity)
    panel.spines[["top", "right"]].set_visible(False)
    # The entries are given, since by itself Matplotlib would skip a label such as _first.
    _legend(panel, [entry for entry in entries if entry[1]], 2 if len(_second_values(chart)) > 1 else 3)


def _second_values(chart: Chart) -> Sequence[sp.Rational | None]:
    axes = chart.request.axes
    return axes[1].values if len(axes) == 2 else (None,)


def _draw_curves(panel: Any, chart: Chart, is_named: bool, with_query: bool) -> tuple[list[Entry], Colours]:
    axes, curves, second = chart.request.axes, chart.curves, _second_values(chart)
    x = np.array(axes[0].values, dtype=float)
    order = np.argsort(x)
    is_dotted = len(x) == 1 or (len(x) <= _MARKED_POINTS and all(value.is_Integer for value in axes[0].values))
    colours: Colours = {}
    entries: list[Entry] = []
    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    for curve, (column, value) in itertools.product(curves, enumerate(second)):
        colour, dashes = next(styles)
        if len(second) > 1 and len(curves) > 1:  # a colour for each value, and a dash for each query
            colour, dashes = _COLOURS[column % len(_COLOURS)], _DASHES[curves.index(curve) % len(_DASHES)]
        colours[id(curve), column] = colour
        words = [_title(curve, with_query)] if is_named else []
        if value is not None:
            words.append(_label(equal(sp.Symbol(axes[1].name), value if value.q == 1 else sp.Float(value, 4))))
        y = np.array(curve.values, dtype=float).reshape(len(x), -1)[order, column]
        if chart.request.reference is not None:
            y[y == 0] = np.nan  # an error of 0 has no place on a logarithmic axis
        (line,) = panel.plot(x[order], y, color=colour, linestyle=dashes, marker="." if is_dotted else "")
        entries.append((line, ", ".join(filter(None, words))))
    return entries, colours


def _draw_samples(panel: Any, chart: Chart, colours: Colours) -> list[Entry]:
    """Draw the simulation points in the colours of their curves. Only the first set of them gets a label."""
    x, columns = np.array(chart.request.axes[0].values, dtype=float), len(_second_values(chart))
    entries: list[Entry] = []
    for number, (sample, column) in enumerate(itertools.product(chart.samples, range(columns))):
        if not (rows := {i: found for i, found in sample.estimates.items() if i % columns == column}):
            continue
        places = x[[i // columns for i in rows]]
        middle, low, high = np.array([(found.estimate, *found.interval) for found in rows.values()]).T
        colour = colours.get((id(sample.curve), column), _GREY)
        dots = {"markersize": 3, "markerfacecolor": "white", "color": colour, "linewidth": 0.8}
        if chart.request.reference is not None:
            exact = np.array([sample.curve.values[i] for i in rows], dtype=float)
            drawn, label = panel.plot(places, np.abs(middle / exact - 1), "o", **dots)[0], "simulation"
        else:
            bars = np.maximum([middle - low, high - middle], 0)
            drawn, label = panel.errorbar(places, middle, bars, fmt="o", capsize=2, **dots), "simulation, 95% interval"
        entries.append((drawn, label if number == 0 else ""))
    return entries


def _legend(panel: Any, entries: Sequence[Entry], columns: int) -> None:
    if not entries:
        return
    handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
    if len(entries) > _INSIDE_ENTRIES:
        legend = panel.figure.legend(handles, blanks, fontsize=9, loc="outside lower center", ncols=columns)
    else:
        legend = panel.legend(handles, blanks, fontsize=9)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)

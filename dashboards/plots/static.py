"""Diagrams on Matplotlib's axes."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullFormatter

from ..text import number_label
from .diagram import Contours, Curve, Diagram, logarithmic_ticks
from .style import DIVERGING

_NOTE: dict[str, Any] = {"ha": "center", "fontsize": 10.5, "color": "0.4"}
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":"}


def draw_diagram(axes: Axes, diagram: Diagram) -> None:
    axes.set(xscale="log" if diagram.logx else "linear", yscale="log" if diagram.logy else "linear")
    axes.set(xlim=diagram.xlim, ylim=diagram.ylim, xlabel=diagram.xlabel, ylabel=diagram.ylabel)
    if diagram.contours:
        _draw_contours(axes, diagram.contours)
    for series in diagram.series:
        low, high = diagram.bounds(series)
        if series.has_error and series.style == "curve":
            axes.fill_between(series.x, low, high, color=series.colour, alpha=0.25, linewidth=0)
        elif series.has_error:
            axes.vlines(series.x, low, high, color=series.colour, linewidth=1.5)
        draw_series(axes, series)
    if diagram.categories:
        axes.set_xticks(range(len(diagram.categories)), diagram.categories)
    else:
        _ticks(axes.xaxis, diagram.xlim, 5 if diagram.contours else 7)
    _ticks(axes.yaxis, diagram.ylim)
    axes.set_title(diagram.title, y=1.0, pad=22)
    axes.annotate(diagram.note, (0.5, 1), (0, 6), "axes fraction", "offset points", **_NOTE)


def _draw_contours(axes: Axes, contours: Contours) -> None:
    arguments = contours.x, contours.y, contours.values.T, contours.levels
    filled = axes.contourf(*arguments, cmap=DIVERGING)
    if contours.has_lines:
        axes.contour(*arguments, colors="0.2", linewidths=0.5)
    bar = axes.figure.colorbar(
        filled, cax=axes.inset_axes((1.03, 0, 0.045, 1)), ticks=MaxNLocator(5)
    )
    bar.set_label(contours.label, fontsize=11)
    bar.ax.tick_params(labelsize=10)
    bar.ax.yaxis.set_major_formatter(lambda value, _: number_label(value, contours.top))


def _ticks(axis: Axis, limits: tuple[float, float], most: int = 7) -> None:
    if axis.get_scale() == "log":
        axis.set_ticks(*zip(*logarithmic_ticks(limits), strict=True))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.get_major_locator().set_params(nbins=most)  # type: ignore[call-arg]
        axis.set_major_formatter(lambda value, _: number_label(value, max(map(abs, limits))))


def draw_series(axes: Axes, series: Curve) -> None:
    style: dict[str, Any] = {"linewidth": 1.8, "color": series.colour, "label": series.label}
    style["linestyle"] = _DASHES[series.dash] if series.style in ("curve", "joined") else "none"
    if series.style == "reference":
        style |= {"marker": "o", "markersize": 11, "markerfacecolor": "none"}
    elif series.style != "curve":
        hollow = {"marker": "s", "markerfacecolor": "white"}
        style |= {"marker": "o"} if series.dash == "solid" else hollow
        style["markersize"] = 6 if series.style == "joined" else 9
    axes.plot(series.x, series.y, **style)

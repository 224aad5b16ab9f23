"""Diagrams as HoloViews plots."""

from collections.abc import Iterator, Sequence
from typing import Any

import holoviews as hv
import numpy as np
from contourpy import contour_generator

from .diagram import Curve, Diagram, logarithmic_ticks
from .elements import PAIR, SMALL, WIDE, Plot, chart, grid, map_size
from .style import DIVERGING


def plot_of(diagrams: Sequence[Diagram]) -> Plot:
    size = WIDE if len(diagrams) == 1 else PAIR if len(diagrams) == 2 else SMALL
    size = map_size(len(diagrams)) if diagrams[0].contours else size
    plots = [_chart(diagram, size) for diagram in diagrams]
    legends = [[each.label for each in diagram.series] for diagram in diagrams]
    for plot, own, following in zip(plots, legends, legends[1:], strict=False):
        if own == following and size is SMALL:
            plot.opts(show_legend=False)
    return grid(plots)


def _chart(diagram: Diagram, size: tuple[int, int]) -> Plot:
    layers = [layer for series in diagram.series for layer in _layers(diagram, series)]
    layers = [*_contour_layers(diagram), *layers]
    options: dict[str, Any] = {name: getattr(diagram, name) for name in ("xlim", "ylim")}
    options |= {"logx": diagram.logx, "logy": diagram.logy, "xlabel": diagram.xlabel}
    for axis in "xy":
        low, high = options[f"{axis}lim"]
        if options[f"log{axis}"]:
            if high < 1000 * low:  # which Bokeh would tick evenly
                options[f"{axis}ticks"] = logarithmic_ticks((low, high))
        elif max(-low, high) < 1e-5:
            options[f"{axis}formatter"] = "%.6g"  # and not 1.200e-7
    if diagram.categories:
        options["xticks"] = list(enumerate(diagram.categories))
    title = "\n".join(filter(None, [diagram.title, diagram.note]))
    return chart(layers, title, size, ylabel=diagram.ylabel, **options)


def _dimensions(diagram: Diagram) -> list[hv.Dimension]:
    across = hv.Dimension("parameter", label=diagram.xlabel or "category")
    return [across, hv.Dimension("value", label=diagram.ylabel)]


def _contour_layers(diagram: Diagram) -> Iterator[Plot]:
    if own := diagram.contours:
        levels, height = own.levels, hv.Dimension("height", label=own.label)
        mesh = hv.QuadMesh((own.x, own.y, own.values.T), _dimensions(diagram), height)
        colours = {"cmap": DIVERGING, "clim": (levels[0], levels[-1]), "clabel": own.label}
        yield mesh.opts(colorbar=True, line_color=None, tools=["hover"], **colours)
        if own.has_lines:
            tracer = contour_generator(own.x, own.y, own.values.T, line_type="Separate")
            lines = [line for level in levels for line in tracer.lines(level)]
            yield hv.Path(lines, _dimensions(diagram)).opts(color="#333333", line_width=0.6)


def _layers(diagram: Diagram, series: Curve) -> Iterator[Plot]:
    across, up = _dimensions(diagram)
    x, colour = series.x, series.colour
    y = np.where(series.y > 0, series.y, np.nan) if diagram.logy else series.y
    low, high = diagram.bounds(series)
    if series.has_error and series.style == "curve":
        band = hv.Area((x, low, high), across, [up, "high"])
        yield band.opts(color=colour, fill_alpha=0.25, line_alpha=0)
    elif series.has_error:
        bars = hv.Segments((x, low, x, high), [across, up, "end", "high"])
        yield bars.opts(color=colour, line_width=1.5)
    if series.style in ("curve", "joined"):
        line = hv.Curve((x, y), across, up, label=series.label)
        yield line.opts(color=colour, line_dash=series.dash, line_width=2.2, tools=["hover"])
    if series.style != "curve":
        marker = {} if series.dash == "solid" else {"marker": "square", "fill_color": "white"}
        points = hv.Scatter((x, y), across, up, label=series.label)
        yield points.opts(color=colour, size=7, tools=["hover"], **marker)

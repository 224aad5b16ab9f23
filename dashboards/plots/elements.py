"""Curves, maps and grids of them, in one style."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import holoviews as hv
import hvplot.xarray  # noqa: F401 (adds the accessor)
import numpy as np
import xarray as xr
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.callbacks import CustomJS
from bokeh.models.formatters import BasicTickFormatter

from ..text import label_of
from .diagram import MOST_MARKED
from .style import DIVERGING, SEQUENTIAL
from .thinning import coarsened, peak

Plot = Any  # HoloViews has no annotations
WIDE = 640, 360  # pixels, of a plot that stands alone
PAIR = 330, 280  # pixels, of each of two side by side
SMALL = 280, 190  # pixels, of one among many
_CURVE_POINTS = 4096  # more than a screen has pixels across
_LEAST_HEIGHT = 280  # pixels, below which the labels leave no room for the plot
_LEFT_BORDER = 84  # room for most ticks, so that frames line up
_LEGEND_ROW = 28  # pixels
_REFLOW = "legend.ncols = Math.max(Math.floor(cb_obj.inner_width / width), 1)"


def _prepared(array: xr.DataArray, name: str) -> xr.DataArray:
    """With clean labels, which hold the units."""
    coordinates = {
        dim: (dim, array[dim].values, {"long_name": label_of(array[dim])}) for dim in array.dims
    }
    return xr.DataArray(array.values, coordinates, array.dims, name, {"long_name": label_of(array)})


def curve(array: xr.DataArray, label: str, colour: str, dash: str = "solid") -> Plot:
    # HoloViews links the axes of dimensions that have the same name and label.
    values = _prepared(coarsened(array, _CURVE_POINTS), "value")
    line = values.hvplot.line(label=label, color=colour, line_dash=dash, line_width=2.2)
    if values.size > MOST_MARKED:
        return line
    marker = {} if dash == "solid" else {"marker": "square", "fill_color": "white"}
    return line * hv.Scatter(line, label=label).opts(color=colour, size=6, **marker)


def image(array: xr.DataArray, pixels: int, top: float | None = None, signed: bool = False) -> Plot:
    """The first dimension runs to the right, and the second upward."""
    values = _prepared(coarsened(array, pixels), "colour")
    values = values.astype(np.float32) if 1e-30 < peak(values) < 1e30 else values  # as in SI
    top = top or peak(values)
    limits, cmap = ((-top, top), DIVERGING) if signed else ((0, top), SEQUENTIAL)
    plot = values.hvplot.image(*values.dims, cmap=cmap, clim=limits, clabel=label_of(values))
    return plot.redim.range(colour=limits)


def _follow_colour_range(plot: Any, _: Any) -> None:
    """Under an overlay, HoloViews would keep the colour limits of the first time."""
    for layer in (plot.subplots or {}).values():
        if isinstance(layer.current_frame, hv.Image):
            low, high = layer.current_frame.vdims[0].range
            layer.handles["color_mapper"].update(low=low, high=high)


def _tidy(plot: Any, _: Any) -> None:
    figure = plot.state
    figure.toolbar.logo = None
    figure.sizing_mode = None if figure.frame_width else "stretch_both"
    if figure.frame_width:  # a page that centres it would widen it beyond its canvas
        figure.styles = {"flex": "none"}
    # Aligning would move a frame within its canvas, and cut off its right edge.
    figure.frame_align = False
    figure.output_backend = "canvas"  # WebGL is missing on many remote desktops
    figure.update(min_border_top=14, min_border_right=16, min_border_left=_LEFT_BORDER)
    figure.title.text_font_size = "11pt"
    for axis in figure.axis:
        axis.update(axis_label_text_font_size="12pt", major_label_text_font_size="10pt")
        axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None)
        if isinstance(axis.formatter, BasicTickFormatter):
            axis.formatter.power_limit_low = -6
    for bar in (panel for panel in figure.right if isinstance(panel, ColorBar)):
        bar.update(title_text_font_style="normal", title_standoff=8, width=14)
    for legend in figure.legend:
        legend.update(label_text_font_size="10pt", border_line_alpha=0, spacing=8, margin=0)
        legend.glyph_width = 34  # long enough to show dashes
        if not figure.frame_width and "change:inner_width" not in figure.js_property_callbacks:
            width = _entry_width(getattr(item.label, "value", "") for item in legend.items)
            reflow = CustomJS(args={"legend": legend, "width": width}, code=_REFLOW)
            figure.js_on_change("inner_width", reflow)


def _entry_width(labels: Iterable[str]) -> int:
    return 60 + 7 * max(map(len, labels), default=0)


def styled(plot: Plot, title: str, size: tuple[int, int], **options: Any) -> Plot:
    return plot.opts(
        title=title.replace("{", "{{").replace("}", "}}"),  # HoloViews formats it
        frame_width=size[0],
        frame_height=size[1],
        width=None,
        height=None,
        hooks=[_tidy, _follow_colour_range],
        active_tools=["pan"],  # the wheel should scroll the page
        **options,
    )


def chart(layers: Sequence[Plot], title: str, size: tuple[int, int], **options: Any) -> Plot:
    """Curves in one frame, with a legend where it hides none of them."""
    overlay = hv.Overlay(list(layers))
    labels = {layer.label for layer in overlay} - {""}
    columns = max(size[0] // _entry_width(labels), 1)
    legend = {"show_legend": bool(labels), "legend_position": "bottom", "legend_cols": columns}
    return styled(overlay, title, size, **legend, **options)


def map_size(count: int) -> tuple[int, int]:
    return (420, 420) if count == 1 else (250, 250) if count == 2 else (220, 220)


def panels_of(plot: Plot) -> list[Plot]:
    return list(plot) if isinstance(plot, hv.Layout) else [plot]


def _legend_height(panel: Plot, width: int) -> int:
    options = panel.opts.get("plot").kwargs
    if not (isinstance(panel, hv.Overlay) and options.get("show_legend")):
        return 0
    labels = {layer.label for layer in panel} - {""}
    return _LEGEND_ROW * math.ceil(len(labels) / max(width // _entry_width(labels), 1))


def filling(plot: Plot) -> Plot:
    """The same plot, stretched to the room that a page gives it, and keeping its zoom."""
    panels = panels_of(plot)
    are_small = len(panels) > 1 and panels[0].opts.get("plot").kwargs["frame_width"] == SMALL[0]
    for panel in panels:
        height = _LEAST_HEIGHT + _legend_height(panel, WIDE[0])
        panel.opts(frame_width=None, frame_height=None, min_height=height)
    plot.traverse(lambda part: part.opts(framewise=False), [hv.Element, hv.Overlay])
    return plot.cols(3 if len(panels) > 4 else 2) if are_small or len(panels) == 3 else plot


def shrinking(panel: Plot) -> tuple[Any, int]:
    """A Bokeh figure that is as wide as its holder, and the width in pixels that suits it."""
    width = panel.opts.get("plot").kwargs["frame_width"]
    figure = hv.render(panel.opts(frame_width=None), "bokeh")
    figure.update(sizing_mode="stretch_width", width=None, height=None)
    return figure, width + _LEFT_BORDER + 50 + 80 * len(figure.right)


def grid(plots: Sequence[Plot], columns: int = 2) -> Plot:
    """A notebook has room for two columns."""
    if len(plots) == 1:
        return plots[0]
    # A layout's own title would be read as HTML.
    layout = hv.Layout(list(plots)).opts(title="", shared_axes=False, toolbar="right")
    return layout.cols(2 if len(plots) == 4 else columns)

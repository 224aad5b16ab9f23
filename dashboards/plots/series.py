"""Plots of numbers over time: observables, and the trace and errors."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..runs import Selection, captions, panel_titles
from .elements import PAIR, SMALL, Plot, chart, curve, grid
from .style import colours
from .swept import least_span, observable_names
from .thinning import some_of

_ERRORS = {"error_estimate": ("estimate", "solid"), "truncation_error": ("truncation", "dashed")}
_DASHES = {True: "solid", False: "dashed"}  # by whether a run has times
_MOST_POPULATIONS, _MOST_LEVELS = 3, 12  # frames, and the curves that can be told apart in one
_LEVEL_POINTS = 32  # of a level line: too many to be marked
_LEAST_SPAN = 1e-3  # of the values' size, so that rounding does not look like a trend
_PADDING = 0.03, 0  # so that the first and last markers are whole


def observables(selections: Sequence[Selection]) -> Plot:
    plots = [_over_time(selections, name, SMALL) for name in observable_names(selections)]
    fullest = max(
        reversed(plots), key=lambda plot: len({layer.label for layer in plot}), default=None
    )
    for plot in (plot for plot in plots if plot is not fullest):
        plot.opts(show_legend=False)
    counted = [each for each in selections if "population" in each.run.result and each.run.is_timed]
    counted = some_of(counted, _MOST_POPULATIONS)
    return grid([*plots, *map(_populations, counted, panel_titles(counted, timed=False))])


def _populations(selection: Selection, title: str) -> Plot:
    held = selection.history("population").isel(level=slice(_MOST_LEVELS))
    layers = [
        curve(held.isel(level=level, drop=True), f"n = {level}", colour)
        for level, colour in enumerate(colours(held.sizes["level"]))
    ]
    return chart(layers, title, SMALL, ylim=(0, None), padding=(_PADDING[0], 0.06))


def _history(selection: Selection, name: str, beside: Selection) -> xr.DataArray:
    """An equilibrium's one value is given the times of the run ``beside`` it."""
    history = selection.history(name)
    if selection.run.is_timed:
        return history
    span = np.linspace(beside.run.times[0], beside.run.times[-1], _LEVEL_POINTS)
    times = "time", span, beside.run.result["time"].attrs
    return xr.DataArray(
        np.full(_LEVEL_POINTS, history.item()), [times], name=name, attrs=history.attrs
    )


def _over_time(selections: Sequence[Selection], name: str, size: tuple[int, int]) -> Plot:
    title, labels = captions(selections, timed=False)
    timed = max(selections, key=lambda each: (each.run.is_timed, each.run.times[-1]))
    series = [
        (_history(selection, name, timed), label, colour, _DASHES[selection.run.is_timed])
        for selection, label, colour in zip(
            selections, labels, colours(len(selections)), strict=True
        )
        if name in selection.run.result
    ]
    values = np.concatenate([history.values for history, *_ in series])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    # A conserved quantity should look flat, and not like its rounding errors magnified.
    least = least_span(selections, name) / 2 or 1e-9 * (abs(high) or 1)
    margin = max(0.06 * (high - low), (_LEAST_SPAN * abs(high) - (high - low)) / 2, least)
    limits = float(low - margin), float(high + margin)
    return chart([curve(*each) for each in series], title, size, ylim=limits, padding=_PADDING)


def accuracy(selections: Sequence[Selection]) -> Plot:
    title, labels = captions(selections, timed=False)
    layers, shown = [], []
    for selection, label, colour in zip(selections, labels, colours(len(selections)), strict=True):
        for name, (kind, dash) in _ERRORS.items():
            if name not in selection.run.result:
                continue
            error = selection.history(name).assign_attrs(long_name="L1 error of the density")
            is_shown = (error > 1e-14) & np.isfinite(error)
            if name == "error_estimate" or is_shown.any():
                legend = f"{label}: {kind}" if label else kind
                layers.append(curve(error.where(is_shown), legend, colour, dash))
                shown += error.values[is_shown.values].tolist()
    # With under three decades, Bokeh would tick the logarithmic axis evenly.
    high = math.ceil(math.log10(2 * max(shown, default=1e-3)))
    low = min(math.floor(math.log10(min(shown, default=1e-14) / 2)), high - 3)
    limits = 10.0**low, 10.0**high
    errors = chart(layers, title, PAIR, logy=True, ylim=limits, show_grid=True)
    errors.opts(padding=_PADDING)
    return grid([_over_time(selections, "trace", PAIR), errors])

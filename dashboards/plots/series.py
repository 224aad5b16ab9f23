"""Plots of numbers over time: observables, and the trace and errors."""

import math
from collections.abc import Sequence

import numpy as np

from ..runs import Selection, captions
from .elements import SMALL, Plot, chart, curve, grid
from .style import colours
from .swept import observable_names

_ERRORS = {"error_estimate": ("estimate", "solid"), "truncation_error": ("truncation", "dashed")}
_ACCURACY_SIZE = 400, 280  # pixels, of each of two plots side by side
_LEAST_SPAN = 1e-3  # of the values' size, so that rounding does not look like a trend
_PADDING = 0.03, 0  # so that the first and last markers are whole


def observables(selections: Sequence[Selection]) -> Plot:
    plots = [_over_time(selections, name, SMALL) for name in observable_names(selections)]
    for plot in plots[:-1]:
        plot.opts(show_legend=False)
    return grid(plots)


def _over_time(selections: Sequence[Selection], name: str, size: tuple[int, int]) -> Plot:
    title, labels = captions(selections, timed=False)
    series = [
        (selection.history(name), label, colour)
        for selection, label, colour in zip(
            selections, labels, colours(len(selections)), strict=True
        )
        if name in selection.run.result
    ]
    values = np.concatenate([history.values for history, _, _ in series])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    # A conserved quantity should look flat, and not like its rounding errors magnified.
    least = 1e-9 * min(abs(high) or 1, 1) if selections[0].run.has_units else 1e-9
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
    errors = chart(layers, title, _ACCURACY_SIZE, logy=True, ylim=limits, show_grid=True)
    errors.opts(padding=_PADDING)
    return grid([_over_time(selections, "trace", _ACCURACY_SIZE), errors])

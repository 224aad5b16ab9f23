"""Plots of the particle's state: densities, ρ(x, x′) and the Wigner function."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from contourpy import contour_generator

from ..runs import Selection, captions, panel_titles, state_captions
from ..text import label_of
from .elements import WIDE, Plot, chart, curve, grid, image, map_size, styled
from .extent import extent
from .potential import shown_potential, visited_range
from .style import POTENTIAL, colours
from .thinning import coarsened, peak, planes

_CONTOUR_POINTS = 80  # along an axis; the potential's contours are only a backdrop
_UNEVEN_ROWS = 200  # of the even grid on which a map shows uneven times


def density(selections: Sequence[Selection]) -> Plot:
    return _distribution(selections, "density")


def momentum_density(selections: Sequence[Selection]) -> Plot:
    return _distribution(selections, "momentum_density")


def _distribution(selections: Sequence[Selection], name: str) -> Plot:
    """Curves for the runs in one dimension, and maps for the others."""
    lines = [selection for selection in selections if len(selection.run.axes) == 1]
    others = [selection for selection in selections if selection not in lines]
    maps = [
        (selection, title, plane)
        for selection, title in zip(others, panel_titles(others), strict=True)
        for plane in planes(selection.read(name))
    ]
    size = map_size(len(maps) + bool(lines))
    plots = [_curves(lines, name, size if maps else WIDE)] if lines else []
    for selection, title, plane in maps:
        plot = image(plane, selection.run.pixels)
        if name == "density" and len(selection.run.axes) == 2:
            plot *= _contours(selection)
        plots.append(styled(plot, title, size, **_limits(others, plane)))
    return grid(plots)


def _limits(selections: Sequence[Selection], array: xr.DataArray) -> dict[str, Any]:
    """The same in each panel that has the array's dimensions, so that they can be compared."""
    alike = [each for each in selections if set(array.dims) <= set(each.run.result.dims)]
    names = zip(("xlim", "ylim"), array.dims, strict=False)
    return {name: extent(alike, dimension) for name, dimension in names if dimension != "time"}


def _curves(selections: Sequence[Selection], name: str, size: tuple[int, int]) -> Plot:
    title, labels = (state_captions if name == "density" else captions)(selections)
    arrays = [selection.read(name) for selection in selections]
    # The axis holds every time, so that it stands still while time plays.
    top = 1.06 * max(map(peak, [*arrays, *(selection.history(name) for selection in selections)]))
    layers = list(map(curve, arrays, labels, colours(len(selections))))
    limits = _limits(selections, arrays[0])
    if name != "density":
        return chart(layers, title, size, ylim=(0, top), **limits)
    layers = [layer.redim.range(value=(0, top)) for layer in layers]
    return chart([*layers, _potential(selections, labels[0])], title, size, multi_y=True, **limits)


def _potential(selections: Sequence[Selection], first_label: str) -> Plot:
    first, label = shown_potential(selections, first_label)
    low, high = visited_range(selections[0])
    shown = coarsened(first, 1024)
    area = hv.Area(
        (shown["x"].values, shown.values.clip(low, 2 * high - low), np.full(shown.size, low)),
        hv.Dimension("x", label=label_of(first["x"])),
        [hv.Dimension("potential", label=label, range=(low, high)), "floor"],
    )
    return area.opts(color=POTENTIAL, fill_alpha=0.18, line_alpha=0)


def _contours(selection: Selection) -> Plot:
    potential = coarsened(selection.read("potential"), _CONTOUR_POINTS)
    finite = potential.values[np.isfinite(potential.values)]
    gap = np.full((1, 2), np.nan)
    lines: list[Any] = [gap]
    if finite.size and np.ptp(finite):
        surface = contour_generator(
            potential["x"].values, potential["y"].values, potential.values.T
        )
        levels = np.unique(np.quantile(finite, np.linspace(0.2, 0.95, 6) ** 2))
        # One path with gaps, since HoloViews takes milliseconds for each path at every step.
        lines += [part for level in levels for line in surface.lines(level) for part in (line, gap)]
    return hv.Path([np.vstack(lines)]).opts(
        color="white", alpha=0.3, line_width=1, apply_ranges=False
    )


def space_time(selections: Sequence[Selection]) -> Plot:
    histories = [
        (
            selection,
            title,
            selection.history("density" if len(selection.run.axes) == 1 else f"marginal_{axis}"),
        )
        for selection, title in zip(selections, panel_titles(selections, timed=False), strict=True)
        for axis in selection.run.axes
    ]
    size = WIDE if len(histories) == 1 else map_size(len(histories))
    plots = []
    for selection, title, history in histories:
        # One scale for each axis, so that a more damped run looks fainter.
        top = max(peak(other) for _, _, other in histories if other.dims == history.dims)
        plot, times = image(_evenly_timed(history), selection.run.pixels, top), selection.run.times
        limits = _limits(selections, history) | {"xlim": (times[0], times[-1])}
        plots.append(styled(plot, title, size, **limits))
    return grid(plots, columns=2 if len(selections[0].run.axes) == 2 else 3)


def _evenly_timed(history: xr.DataArray) -> xr.DataArray:
    """An image has equal columns: each shows the nearest time."""
    times = history["time"]
    if np.allclose(np.diff(times), float(times[1] - times[0]), rtol=1e-4, atol=0):
        return history
    even = np.linspace(float(times[0]), float(times[-1]), max(_UNEVEN_ROWS, times.size))
    nearest = history.sel(time=even, method="nearest")
    return nearest.assign_coords(time=("time", even, times.attrs))


def density_matrix(selections: Sequence[Selection]) -> Plot:
    moduli = [
        abs(f.read("density_matrix")).assign_attrs(long_name="|ρ(x, x′)|") for f in selections
    ]
    return _maps(selections, moduli, signed=False)


def wigner(selections: Sequence[Selection]) -> Plot:
    return _maps(selections, [selection.read("wigner") for selection in selections], signed=True)


def _maps(selections: Sequence[Selection], arrays: Sequence[xr.DataArray], signed: bool) -> Plot:
    """On one scale, so that decoherence shows as fading."""
    top, size = max(map(peak, arrays)), map_size(len(selections))
    panels = zip(selections, arrays, panel_titles(selections), strict=True)
    plots = [(image(array, each.run.pixels, top, signed), title) for each, array, title in panels]
    limits = _limits(selections, arrays[0])
    return grid([styled(plot, title, size, **limits) for plot, title in plots])

"""A picture of a result, drawn at the end of ``inchworm-fga run``.

It counts in the time of every run, so it is laid out by hand and drawn once, without pyplot.
"""

import io
import itertools
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from ..pipeline.tasks.views import ViewName
from .files import write_whole
from .plots import escape, nonlinear, power, responses, surfaces, swept
from .plots.diagram import Curve, Diagram
from .plots.extent import extent
from .plots.potential import shown_potential, visited_range
from .plots.static import draw_diagram, draw_series
from .plots.style import POTENTIAL, SEQUENTIAL, WARNING, colours
from .plots.thinning import coarsened, peak, planes, some_of
from .reference import Reference
from .runs import Run, Selection, panel_titles, points_by_panel, state_captions
from .text import label_of, plain

_Margins = tuple[float, float, float, float]

_SOFTWARE = "inchworm-fga snapshot"
_CAUTION: dict[str, Any] = {"fontsize": 9, "color": WARNING}
_CURVE_POINTS = 4096  # more than the picture has pixels across
_MOST_SUBDIVISIONS = 8  # of a step of the window, which make a curve look smooth
_VISIBLE = 0.05  # of the peak: curves that are closer look like one
_MOST_FRAMES = 4  # that stay legible in one picture
_STYLE: dict[Any, Any] = {
    "font.size": 12,
    "axes.titlesize": 13,
    "legend.frameon": False,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def save_snapshot(
    result: xr.Dataset, path: str | os.PathLike[str], reference: Reference | None = None
) -> str:
    """Draw the result at ``path``, or beside it if another's file is there; say where."""
    try:
        target, picture = _own_name(Path(path)), io.BytesIO()
        with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
            FigureCanvasAgg(draw(Run.of(result), reference)).print_png(
                picture, metadata={"Software": _SOFTWARE}, pil_kwargs={"compress_level": 2}
            )
        write_whole(target, picture.getvalue())
    except Exception as error:  # the run has finished, and no picture is worth failing it for
        reason = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
        return f"No plot: could not write {path} ({plain(reason, 200)}). The store is complete."
    return f"Plot: {target}"


def _own_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    names = itertools.chain([path], others)
    return next(name for name in names if not os.path.lexists(name) or _is_snapshot(name))


def _is_snapshot(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with Image.open(path, formats=["PNG"]) as picture:
            return picture.info.get("Software") == _SOFTWARE
    except (OSError, ValueError, Image.DecompressionBombError):
        return False


def draw(run: Run, reference: Reference | None = None) -> Figure:
    """The ``reference`` goes on the first panel, if that has curves."""
    points = list(run.selections({}))
    if not run.has_density or "surface" in run.result.dims or _shows_power(run):
        first, *others = _diagrams(points, reference)
        if reference and not first.categories:
            first = replace(first, series=[*first.series, _marks(reference)])
        figure = _diagram_figure([first, *others])
        if run.warnings:
            figure.text(0.005, 0.99, "This run has warnings.", va="top", **_CAUTION)
        return figure
    if len(run.axes) == 1:
        if len(points) == 1:
            return _curve_figure([points[0].at_times(6)], reference)
        if not run.is_timed:
            return _curve_figure(points_by_panel(points), reference)
        times = list(zip(*(point.at_times(4) for point in some_of(points, 6)), strict=True))
        if times[2:] and not any(map(_differ, times[:-1])) and _differ(times[-1]):
            # The sweep shows only at the end, which then gets all the room.
            return draw(Run.of(run.result.isel(time=[-1])), reference)
        return _curve_figure(times, reference)
    if len(run.axes) == 2:
        rows = [point.at_times(4 if points[1:] else 6) for point in some_of(points, 3)]
        selections, columns = [selection for row in rows for selection in row], len(rows[0])
        return _map_figure(selections, 3 if columns > 4 else columns if run.is_timed else len(rows))
    return _map_figure(some_of(points, 3) if points[1:] else points[0].at_times(3), columns=3)


def _shows_power(run: Run) -> bool:
    """Along a sweep of steady or periodic states, power says more than the densities do."""
    if not (run.declared.is_stationary and run.sweep and "heat_current" in run.result):
        return False
    return "absorbed_power" in run.result or bool(run.result["heat_current"].fillna(0).any())


def _differ(selections: Sequence[Selection]) -> bool:
    densities = np.array([each.read("density") for each in selections])
    return bool(np.ptp(densities, axis=0).max() > _VISIBLE * densities.max())


def _panels(
    count: int, columns: int, size: tuple[float, float], margins: _Margins, footer: float = 0
) -> tuple[Figure, list[Axes]]:
    """Each of ``size``, within its left, bottom, right and top ``margins``; all in inches."""
    left, bottom, right, top = margins
    cell, rows = (left + size[0] + right, bottom + size[1] + top), math.ceil(count / columns)
    width, height = columns * cell[0], rows * cell[1] + footer
    figure, panels = Figure((width, height), dpi=min(160, 1900 / width)), []
    for row, column in (divmod(position, columns) for position in range(count)):
        corner = (
            (column * cell[0] + left) / width,
            ((rows - 1 - row) * cell[1] + bottom + footer) / height,
        )
        panels.append(figure.add_axes((*corner, size[0] / width, size[1] / height)))
    return figure, panels


def _frames(count: int, margins: _Margins, footer: float = 0) -> tuple[Figure, list[Axes]]:
    size = (7.2, 4.0) if count == 1 else (4.4, 2.7)
    return _panels(count, 2 if count == 4 else count, size, margins, footer)


def _marks(reference: Reference) -> Curve:
    x, y = np.array(reference.x), np.array(reference.y)
    return Curve(x, y, plain(reference.label, 80), "black", style="reference")


def _diagrams(points: Sequence[Selection], reference: Reference | None) -> list[Diagram]:
    """Those of the task's first view. The catalogue is left out, since HoloViews loads slowly."""
    run, panels = points[0].run, points_by_panel(points)
    if _shows_power(run):
        return (power.resonance if run.is_timed else power.heat_currents)(points)[:_MOST_FRAMES]
    if "surface_population" in run.result:
        frames = surfaces.populations(points)
        return frames + (
            surfaces.densities(points[0].at_times(2)[-1:]) if run.axes and not points[1:] else []
        )
    match run.declared.views[0]:
        case ViewName.RATES:
            if escape.is_arrhenius(run) and not reference:
                rates = escape.arrhenius(points)
            else:
                rates = swept.rates(points, next(iter(run.sweep), None) if reference else None)
            instantons = list(filter(escape.has_orbit, points))
            return [*rates, *(escape.orbits(instantons)[: len(rates)] if instantons else ())]
        case ViewName.SPECTRUM:
            return [responses.spectrum(panel)[0] for panel in panels]
        case ViewName.CORRELATION:
            return [each for panel in some_of(panels, 2) for each in responses.correlation(panel)]
        case ViewName.RESPONSE:
            has_spectra = run.result.sizes.get("omega_1", 0) > 1
            return (nonlinear.spectrum_2d if has_spectra else nonlinear.response)(panels[0])
        case ViewName.CURVES:
            return responses.curves(panels[0])[:_MOST_FRAMES]
    numbers = swept.observables(points) if run.sweep else swept.single_numbers(points[0])
    return numbers[:_MOST_FRAMES]


def _diagram_figure(diagrams: Sequence[Diagram]) -> Figure:
    """With one legend below them, where it hides nothing. A frame of other curves has its own."""
    labels = list(dict.fromkeys(each.label for each in diagrams[0].series if each.label))
    inches = 8.5 if len(diagrams) == 1 else 11.5
    fits = sum(0.75 + 0.08 * len(label) for label in labels) < inches
    columns = len(labels) if fits else max(int(inches / (0.75 + 0.08 * max(map(len, labels)))), 1)
    footer = 0.1 + 0.25 * math.ceil(len(labels) / columns) if labels else 0
    if diagrams[0].contours:
        figure, panels = _panels(len(diagrams), len(diagrams), (3.4, 3.4), (1.0, 0.7, 1.35, 0.65))
    else:
        figure, panels = _frames(len(diagrams), (1.25, 0.7, 0.35, 0.65), footer)
    for axes, diagram in zip(panels, diagrams, strict=True):
        draw_diagram(axes, diagram)
    named = {(each.label, each.colour) for each in diagrams[0].series}
    for axes, diagram in zip(panels, diagrams, strict=True):
        if not (own := {(s.label, s.colour) for s in diagram.series if s.label}) <= named:
            named |= own
            axes.legend(fontsize=9, handlelength=1.2, labelspacing=0.2)
    if labels:
        keys = {line.get_label(): line for line in panels[0].lines}
        handles = [keys[label] for label in labels]
        figure.legend(handles, labels, loc="lower center", ncols=columns, fontsize=11)
    return figure


def _curve_figure(groups: Sequence[Sequence[Selection]], reference: Reference | None) -> Figure:
    top = 0.4 if groups[0][0].run.is_timed else 0.6  # a second line gives the error
    figure, panels = _frames(len(groups), (0.8, 0.65, 1.0, top))
    if reference:
        draw_series(panels[0], _marks(reference))
    limits = extent([each for group in groups for each in group], "x")
    for axes, selections in zip(panels, groups, strict=True):
        axes.set_xlim(limits)
        _curves(axes, selections, has_legend=axes is panels[0])
    return figure


def _smooth(array: xr.DataArray) -> xr.DataArray:
    """A cubic spline through the points, or their means if there are more than can be seen."""
    parts = min(_CURVE_POINTS // array.size, _MOST_SUBDIVISIONS)
    if parts < 2 or not np.isfinite(array.values).all():
        return coarsened(array, _CURVE_POINTS)
    x = array["x"]
    fine = np.linspace(x.values[0], x.values[-1], parts * (x.size - 1) + 1)
    values = ndimage.zoom(array.values, fine.size / x.size, order=3, mode="nearest")
    return xr.DataArray(values, [("x", fine, x.attrs)], name=array.name, attrs=array.attrs)


def _curves(axes: Axes, selections: Sequence[Selection], has_legend: bool) -> None:
    title, labels = state_captions(selections)
    densities = [_smooth(selection.read("density")) for selection in selections]
    for density, label, colour in zip(densities, labels, colours(len(selections)), strict=True):
        axes.plot(density["x"].values, density.values, color=colour, label=label, linewidth=1.8)
    top = 1.08 * max(map(peak, densities))
    if has_legend and (keys := axes.get_legend_handles_labels()[1]):
        inches = axes.bbox.width / axes.figure.dpi
        columns = max(int(inches / (0.45 + 0.085 * max(map(len, keys)))), 1)
        top *= 1 + 0.08 * math.ceil(len(keys) / columns)
        axes.legend(
            loc="upper center", ncols=columns, fontsize=11, handlelength=1.2, columnspacing=1
        )
    axes.set(ylim=(0, top), xlabel=label_of(densities[0]["x"]))
    axes.set_ylabel(label_of(densities[0]))
    axes.set_title(title, y=1)  # a given height spares measuring the ticks
    _potential(axes, selections, labels[0])


def _potential(front: Axes, selections: Sequence[Selection], first_label: str) -> None:
    potential, label = shown_potential(selections, first_label)
    low, high = visited_range(selections[0])
    shown, axes = coarsened(potential, _CURVE_POINTS), front.twinx()
    heights = shown.values.clip(low, 2 * high - low)
    axes.fill_between(shown["x"].values, low, heights, color=POTENTIAL, alpha=0.18, linewidth=0)
    axes.set_ylim(low, high)
    axes.set_ylabel(label, color="0.4")
    axes.tick_params(colors="0.4")
    axes.set_title("", y=1)
    axes.set_zorder(front.get_zorder() - 1)
    front.patch.set_visible(False)


def _map_figure(selections: Sequence[Selection], columns: int) -> Figure:
    maps = [
        (title, coarsened(plane, selection.run.pixels))
        for selection, title in zip(selections, panel_titles(selections), strict=True)
        for plane in planes(selection.read("density"))
    ]
    figure, panels = _panels(len(maps), columns, (2.6, 2.6), (0.9, 0.65, 0.95, 0.4))
    for axes, (title, plane) in zip(panels, maps, strict=True):
        across, up = (plane[dim] for dim in plane.dims)
        picture = axes.imshow(
            plane.values.T,
            origin="lower",
            extent=(*_edges(across), *_edges(up)),
            aspect="auto",
            interpolation="bilinear",
            cmap=SEQUENTIAL,
            vmin=0,
            vmax=peak(plane),
        )
        axes.set(xlabel=label_of(across), ylabel=label_of(up))
        axes.set(xlim=extent(selections, across.name), ylim=extent(selections, up.name))
        axes.set_title(plain(title, 40), y=1)
        bar = figure.colorbar(picture, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
        bar.set_label(label_of(plane), fontsize=11)
        bar.ax.tick_params(labelsize=10)
    return figure


def _edges(coordinate: xr.DataArray) -> tuple[float, float]:
    values = coordinate.values
    half = (values[1] - values[0]) / 2
    return values[0] - half, values[-1] + half

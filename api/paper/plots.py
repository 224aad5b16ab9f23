"""The figures, drawn without pyplot so that no window or global state is involved."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dashboards.plots.style import colours
from ..kernels.arrays import ComplexArray, RealArray
from .comparison import WithReference
from .decomposition import STATE, Decomposition, X
from .text import fraction, rounded

STYLE: dict[Any, Any] = {
    "font.size": 12,
    "axes.titlesize": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.usetex": False,
}
_DENSITY, _POSITION = "probability density", "position $x$"
_EXACT: dict[str, Any] = {"color": "0.85", "linewidth": 0}
_DASHES = ("-", "--", ":")


def _panels(
    rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    figure = Figure((columns * size[0], rows * size[1] + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _legend_above(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def _note(axes: Axes, text: str, line: int = 0, colour: str = "0.25") -> None:
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate(text, (0, 1), (6, -12 - 13 * line), fontsize=10, color=colour, **place)


def _distances(comparison: WithReference) -> str:
    raw, normalised = comparison.raw_distance, comparison.normalised_distance
    return f"L1 {rounded(raw)}, normalised {rounded(normalised)}"


def _occupied(density: xr.DataArray) -> tuple[float, float]:
    """The symmetric range of x beyond which nothing could be seen."""
    visible = (density > 2e-3 * density.max()).any([dim for dim in density.dims if dim != "x"])
    limit = 1.05 * float(abs(density["x"][visible]).max())
    return -limit, limit


def overlays(curves: Mapping[str, WithReference], exact_label: str) -> Figure:
    """A panel for each time, with beam runs over the exact density that they share."""
    exact = next(iter(curves.values())).exact["density"]
    times = exact["time"].values
    figure, panels = _panels(math.ceil(len(times) / 2), 2, (5.6, 3.2), sharex=True)
    for axes, time in zip(panels.flat, times, strict=True):
        axes.fill_between(exact["x"], exact.sel(time=time), label=exact_label, **_EXACT)
        for line, (label, comparison) in enumerate(curves.items()):
            now, colour = comparison.at(time=time), colours(len(curves))[line]
            axes.plot(exact["x"], now.raw, _DASHES[line], color=colour, label=label)
            _note(axes, _distances(now), line, colour)
        top = (1.05 + 0.09 * len(curves)) * axes.dataLim.y1
        axes.set(title=f"$t$ = {time:g}", xlim=_occupied(exact), ylim=(0, top))
    for axes in panels[-1]:
        axes.set_xlabel(_POSITION)
    for axes in panels[:, 0]:
        axes.set_ylabel(_DENSITY)
    _legend_above(figure, panels[0, 0])
    return figure


def _by_xi(axes: Axes, density: xr.DataArray) -> None:
    for xi, colour in zip(density["xi"].values, colours(density.sizes["xi"]), strict=True):
        axes.plot(density["x"], density.sel(xi=xi), color=colour, label=f"ξ = {xi:g}")


def _peak_inset(axes: Axes, now: WithReference) -> Axes:
    """The top of the peak, with the same limits in every panel of a row."""
    exact = now.exact["density"].isel(xi=0)
    top = float(exact.max())
    depth = 1.6 * (top - float(now.raw.max("x").min()))
    x = exact["x"].values[exact.values > top - depth]
    corner = 0.02 if x.mean() > 0 else 0.74
    limits: dict[str, Any] = {"xlim": (x[0], x[-1]), "ylim": (top - depth, top + 0.1 * depth)}
    inset = axes.inset_axes((corner, 0.4, 0.25, 0.42), xticks=[], yticks=[], **limits)
    inset.spines[:].set(visible=True, color="0.6")
    return inset


def sweep(comparison: WithReference, times: Sequence[float], magnify: bool = False) -> Figure:
    """A row for each time: the paper's curves, the same normalised, and the exact ones."""
    figure, panels = _panels(len(times), 3, (4.2, 2.7), sharex=True, sharey="row")
    strengths = comparison.exact["xi"].values
    for row, time in zip(panels, times, strict=True):
        now = comparison.at(time=time)
        columns = (
            ("beams, raw (as in the paper)", now.raw, now.raw_distance),
            ("beams, normalised", now.beams["density"], now.normalised_distance),
            ("exact", now.exact["density"], None),
        )
        for axes, (title, density, distances) in zip(row, columns, strict=True):
            _by_xi(axes, density)
            if magnify and time > 0:
                _by_xi(_peak_inset(axes, now), density)
            if distances is not None:
                _note(axes, f"L1 {rounded(distances[-1])} at ξ = {strengths[-1]:g}")
            axes.set_title(f"$t$ = {time:g}: {title}")
        top = 1.17 * max(float(density.max()) for _, density, _ in columns)
        row[0].set(ylabel=_DENSITY, ylim=(0, top))
    for axes in panels[-1]:
        axes.set(xlabel=_POSITION, xlim=_occupied(comparison.exact["density"].sel(time=times)))
    figure.align_ylabels()
    _legend_above(figure, panels[0, 0])
    return figure


def initial_states(rows: Mapping[str, Sequence[Decomposition]]) -> Figure:
    """A row for each placing of the beams, and a column for each ε."""
    columns = len(next(iter(rows.values())))
    figure, panels = _panels(len(rows), columns, (2.6, 2.7), sharex=True, sharey=True)
    for row, (title, decompositions) in zip(panels, rows.items(), strict=True):
        for axes, each in zip(row, decompositions, strict=True):
            axes.plot(X, STATE.real, color="0.78", linewidth=4, label="the state")
            axes.plot(X, each.psi.real, color=colours(1)[0], label="the sum of its beams")
            _note(axes, f"L2 error {rounded(each.error)}")
        row[0].set(ylabel=f"{title}\nRe ψ", xlim=(-0.9, 0.9), ylim=(-1.3, 2))
    for top, bottom, each in zip(panels[0], panels[-1], decompositions, strict=True):
        top.set_title(f"ε = {fraction(each.epsilon)}")
        bottom.set_xlabel(_POSITION)
    _legend_above(figure, panels[0, 0])
    return figure


def correlation(lags: RealArray, values: ComplexArray) -> Figure:
    figure, ((axes,),) = _panels(1, 1, (8, 3.8))
    real, imaginary = colours(2)
    axes.axhline(0, color="0.8", linewidth=0.8)
    axes.plot(lags, np.abs(values), color="black", linewidth=2.2, label="modulus")
    axes.plot(lags, values.real, "--", color=real, label="real part")
    axes.plot(lags, values.imag, "--", color=imaginary, label="imaginary part")
    axes.set(xlabel="time difference τ", ylabel=r"bath correlation $\tilde B(\tau)$")
    axes.set_xlim(lags[0], lags[-1])
    _legend_above(figure, axes)
    return figure

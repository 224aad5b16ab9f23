"""Plots of what a store keeps of the method: beams, their pair matrix, and the baths."""

from collections.abc import Sequence
from functools import partial

import holoviews as hv
import hvplot.pandas  # noqa: F401 (adds the accessor)
import numpy as np
import xarray as xr

from ..runs import Selection, captions, panel_titles
from ..text import in_brackets, plain
from .elements import PAIR, Plot, chart, curve, grid, image, map_size, styled
from .style import colours
from .thinning import peak, spread

MOST_BEAMS = 5000  # marks that a browser redraws smoothly while time plays
_TIMES_FOR_LIMITS = 40  # enough to frame the motion without reading all of it


def _sample(selection: Selection) -> xr.Dataset:
    """Some beams, still on disk, with their relative ``strength`` and their range."""
    used = selection.group("beams").isel(beam=slice(selection.report["beams"]))
    if used.sizes["beam"] > MOST_BEAMS:
        # Leading groups are coarser samples of the whole state, and lie in few chunks.
        ends = np.flatnonzero(np.diff(used["group"][: MOST_BEAMS + 1].values)) + 1
        if ends.size and ends[-1] > MOST_BEAMS // 5:
            used = used.isel(beam=slice(ends[-1]))
        else:
            rows = np.random.default_rng(0).choice(used.sizes["beam"], MOST_BEAMS, replace=False)
            used = used.isel(beam=np.sort(rows))
    strength = (abs(used["amplitude"]) ** 2).sum("component") ** 0.5
    strength /= peak(strength)
    tracer = used[["Q", "P"]].isel(time=spread(used.sizes["time"], _TIMES_FOR_LIMITS)).compute()
    limits = tracer.isel(beam=strength.values > 0.01).quantile([0, 1], ["beam", "time"])
    limits = limits.rename(Q="Q_limits", P="P_limits")
    return used[["Q", "P", "factor"]].assign(limits).assign(strength=strength)


def _phase_planes(selection: Selection) -> list[Plot]:
    sample = selection.remember("beam sample", partial(_sample, selection))
    now = sample.sel(time=selection.time, method="nearest").compute()
    # Runaway beams are stored as zeros. The strongest beams go on top.
    now = now.isel(beam=now["factor"].values != 0).sortby("strength")
    plots, units = [], {}
    for name, dimension in (("Q", "length"), ("P", "momentum")):
        size, unit = selection.run.working_unit(dimension)
        now = now.assign({key: now[key] * size for key in (name, f"{name}_limits")})
        units[name] = in_brackets(xr.DataArray(attrs={"units": unit}))
    for position, axis in enumerate(selection.run.axes):
        along, momentum = now.isel(axis=position), f"p{axis}" if selection.run.axes[1:] else "p"
        table = along[["Q", "P", "strength"]].reset_coords(drop=True).to_dataframe().astype("f4")
        points = table.hvplot.points(
            "Q", "P", c="strength", cmap="viridis", clim=(0, 1), hover=False, size=12,
            xlabel=f"position {axis}{units['Q']}", ylabel=f"momentum {momentum}{units['P']}",
            clabel="relative amplitude",
            xlim=_padded(along["Q_limits"]), ylim=_padded(along["P_limits"]),
        )  # fmt: skip
        plots.append(points.opts(alpha=0.15 + 0.85 * hv.dim("strength") ** 0.5, line_color=None))
    return plots


def _padded(limits: xr.DataArray) -> tuple[float, float]:
    low, high = limits.values.tolist()
    margin = 0.1 * (high - low) or 1.0
    return low - margin, high + margin


def beams(selections: Sequence[Selection]) -> Plot:
    panels = [
        (plot, f"{title}\n{len(plot):,} of {selection.report['beams']:,} beams")
        for selection, title in zip(selections, panel_titles(selections), strict=True)
        for plot in _phase_planes(selection)
    ]
    plots = [styled(plot, title, map_size(len(panels))) for plot, title in panels]
    return grid(plots, columns=2 if len(selections[0].run.axes) == 2 else 3)


def _ordered_pairs(selection: Selection) -> xr.DataArray:
    """Landmarks are stored in the order they were picked, which would look like noise."""
    pairs = selection.group("pairs")
    order = selection.remember("order", lambda: np.argsort(pairs["Q"][0, :, 0].values))
    modulus = np.abs(pairs["pair_matrix"].sel(time=selection.time, method="nearest").values)
    ranks = np.arange(1.0, len(order) + 1)
    if len(order) == 1:  # an image needs two points a side to know its extent
        order, ranks = np.zeros(2, int), np.array([0.75, 1.25])
    coordinates = [
        (side, ranks, {"long_name": f"landmark {letter}, in order of position"})
        for side, letter in (("ket", "k"), ("bra", "l"))
    ]
    return xr.DataArray(
        modulus[np.ix_(order, order)], coordinates, attrs={"long_name": "|ϱ(k, l)|"}
    )


def pair_matrix(selections: Sequence[Selection]) -> Plot:
    plots = []
    for selection, title in zip(selections, panel_titles(selections), strict=True):
        modulus = _ordered_pairs(selection)
        plot = image(modulus, selection.run.pixels, top=max(peak(modulus), 1))
        plots.append(styled(plot, title, map_size(len(selections))))
    return grid(plots)


def bath(selections: Sequence[Selection]) -> Plot:
    title, labels = captions(selections, timed=False)
    baths = []
    for selection, label in zip(selections, labels, strict=True):
        group = selection.group("baths")
        for position, name in enumerate(names := group["bath"].values):
            parts = filter(None, [label, plain(name) if len(names) > 1 else ""])
            baths.append((group.isel(bath=position, drop=True).compute(), ", ".join(parts)))
    spectra, correlations = [], []
    for (curves, label), colour in zip(baths, colours(len(baths)), strict=True):
        spectrum = curves["spectral_density"].assign_attrs(long_name="spectral density J(ω)")
        spectra.append(curve(spectrum, label, colour))
        correlation = curves["correlation"].assign_attrs(long_name="bath correlation B(τ)")
        correlations.append(curve(correlation.real, f"Re {label}".strip(), colour))
        correlations.append(curve(correlation.imag, f"Im {label}".strip(), colour, "dashed"))
    return grid([chart(spectra, title, PAIR), chart(correlations, title, PAIR)])

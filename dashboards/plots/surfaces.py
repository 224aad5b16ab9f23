"""Diagrams of several surfaces and of bare levels: their populations, and the density on each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..runs import Selection, captions, panel_titles
from ..text import label_of
from .diagram import Curve, Diagram
from .extent import extent
from .style import colours
from .thinning import some_of

_MOST_FRAMES, _MOST_CURVES = 4, 12  # that can be told apart


def _noun(selection: Selection) -> str:
    return "surface" if selection.run.axes else "level"


def _own_frame(selection: Selection, title: str) -> Diagram:
    run, noun = selection.run, _noun(selection)
    held = selection.history("surface_population").transpose("surface", ...).values[:_MOST_CURVES]
    errors = selection.history("error_estimate").values
    note = f"estimated error {np.max(errors):.1e}"
    if len(run.times) == 1:
        numbers = np.arange(len(held))
        series = [Curve(numbers * 1.0, held.ravel(), "", colours(1)[0], style="points")]
        frame = Diagram(title, noun, "population", series, categories=list(map(str, numbers)))
    else:
        pairs = enumerate(zip(held, colours(len(held)), strict=True))
        times = np.array(run.times)
        series = [Curve(times, own, f"{noun} {n}", colour, errors) for n, (own, colour) in pairs]
        frame = Diagram(title, label_of(run.result["time"]), "population", series)
    return replace(frame, from_zero=True, note=note)


def populations(selections: Sequence[Selection]) -> list[Diagram]:
    """A frame for each point of a sweep, with a curve for each surface."""
    shown = some_of(selections, _MOST_FRAMES)
    return list(map(_own_frame, shown, panel_titles(shown, timed=False)))


def densities(selections: Sequence[Selection]) -> list[Diagram]:
    """Along x. A frame for each selection, with a curve for each surface."""
    shown, frames = some_of(selections, _MOST_FRAMES), []
    titles = panel_titles(shown) if shown[1:] else [captions(shown)[0]]
    for selection, title in zip(shown, titles, strict=True):
        held = selection.read("surface_density").isel(surface=slice(_MOST_CURVES))
        held = held.sel(x=slice(*extent(shown, "x")))
        label = label_of(held) if "y" not in held.dims else "density along x on each surface"
        held = held.integrate("y") if "y" in held.dims else held
        pairs = enumerate(zip(held.values, colours(held.sizes["surface"]), strict=True))
        series = [Curve(held["x"].values, own, f"surface {n}", c) for n, (own, c) in pairs]
        frames.append(Diagram(title, label_of(held["x"]), label, series, from_zero=True))
    return frames

"""Diagrams of responses over one, two or three times, and of 2D spectra."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..runs import Selection, captions, error_note, panel_titles
from ..text import label_of
from .diagram import Contours, Curve, Diagram, style_for
from .style import POTENTIAL, colours
from .thinning import some_of, spread

_MOST_MAPS = 3  # side by side
_MOST_POINTS = 128  # along a side of a map, each of which the page holds as a rectangle


def _array(selection: Selection, name: str) -> xr.DataArray:
    result = selection.run.result
    own = [str(dim) for dim in result[name].dims if dim not in selection.run.sweep]
    return xr.DataArray(
        selection.values(name), [result[dim] for dim in own], attrs=result[name].attrs
    )


def _varying(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if array.sizes[dim] > 1]


def _planes(selections: Sequence[Selection], name: str) -> Iterator[tuple[str, xr.DataArray]]:
    """With their titles: one run at a few waiting times, or a few runs at the first."""
    shown = some_of(selections, _MOST_MAPS)
    for selection, title in zip(shown, panel_titles(shown, timed=False), strict=True):
        array = _array(selection, name)
        across, *_, up = _varying(array)
        array = array.isel({dim: spread(array.sizes[dim], _MOST_POINTS) for dim in (across, up)})
        third = next((str(dim) for dim in array.dims if dim not in (across, up)), "")
        for index in (
            spread(array.sizes[third], _MOST_MAPS)[: 1 if shown[1:] else None] if third else ()
        ):
            setting = selection.run.setting(third, array[third].values[index].item())
            yield ", ".join(filter(None, [title, setting])), array.isel({third: index})
        if not third:
            yield title, array


def _maps(selections: Sequence[Selection], name: str, has_lines: bool) -> list[Diagram]:
    planes, note, diagrams = list(_planes(selections, name)), error_note(selections), []
    top = max(float(np.abs(np.nan_to_num(plane.values)).max()) for _, plane in planes)
    for title, plane in planes:
        x, y = (plane[dim] for dim in plane.dims)
        label = label_of(plane).replace(" spectrum", "")
        contours = Contours(x.values, y.values, plane.values, label, top, has_lines)
        diagrams.append(Diagram(title, label_of(x), label_of(y), [], note=note, contours=contours))
    return diagrams


def response(selections: Sequence[Selection]) -> list[Diagram]:
    """Maps where two times vary, and else curves."""
    arrays = [_array(each, "response") for each in selections]
    varying = list(map(_varying, arrays))
    if mapped := [each for each, dims in zip(selections, varying, strict=True) if dims[1:]]:
        return _maps(mapped, "response", has_lines=False)
    (title, labels), series = captions(selections, timed=False), []
    for n, (each, array) in enumerate(zip(selections, arrays, strict=True)):
        along = array[(varying[n] or array.dims)[0]]
        error = float(each.values("error_estimate") * each.values("error_scale"))
        curve = Curve(along.values, array.values.ravel(), labels[n], colours(len(arrays))[n], error)
        series.append(replace(curve, style=style_for(along.size)))
    return [Diagram(title, label_of(along), label_of(array), series, note=error_note(selections))]


def spectrum_2d(selections: Sequence[Selection]) -> list[Diagram]:
    """The absorptive one, with its diagonal."""
    diagrams = _maps(selections, "absorptive", has_lines=True)
    diagonals = (np.array(each.xlim) for each in diagrams)
    return [
        replace(each, series=[Curve(ends, ends, "", POTENTIAL, dash="dashed")])
        for each, ends in zip(diagrams, diagonals, strict=True)
    ]

"""From a view's keywords to its plot and its widgets."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import holoviews as hv

from ..pipeline.errors import FieldError, suggest
from ..pipeline.results.selection import as_label
from .catalogue import MOST_SELECTIONS, View
from .plots.elements import Plot
from .plots.footnote import with_warnings
from .plots.thinning import some_of
from .runs import Run
from .text import in_brackets, symbol


def overlaid(run: Run, over: str | None, at: Mapping[str, Any]) -> str | None:
    """The swept dimension to compare: ``over``, or else the first that is free, if any is."""
    free = [name for name in run.sweep if name not in at]
    if over is not None and over not in free:
        cure = suggest(str(over), free) if free else "leave it out"
        raise FieldError("over", f"{over!r} is not swept and free; {cure}")
    return over or next(iter(free), None)


def _stored_value(run: Run, name: str, value: Any, choices: Mapping[str, list[Any]]) -> Any:
    if name not in choices:
        cure = suggest(name, choices) if choices else "leave it out"
        raise FieldError(name, f"is not something that this view can fix; {cure}")
    value = as_label(run.result[name], value)
    for stored in choices[name]:
        are_numbers = isinstance(value, Real) and isinstance(stored, Real)
        if math.isclose(value, stored, rel_tol=1e-6) if are_numbers else str(value) == str(stored):
            return stored
    raise FieldError(name, f"{value!r} is not in the result; choose from {choices[name]!s:.200}")


def _label(run: Run, dimension: str) -> str:
    """Without markup, since Panel's sliders read their labels as HTML."""
    return symbol(dimension) + re.sub("[<>&$]", "_", in_brackets(run.result[dimension]))


def show(view: View, run: Run, at: Mapping[str, Any], over: str | None = None) -> Plot:
    """The plot, with a widget for each dimension that is not fixed, overlaid or on an axis."""
    choices = run.sweep | ({"time": run.times} if view.timed and run.is_timed else {})
    fixed = {name: _stored_value(run, name, value, choices) for name, value in at.items()}
    able = view.drawable(list(run.selections(fixed)))
    choices |= {name: list(dict.fromkeys(f.swept[name] for f in able)) for name in run.sweep}
    free = [name for name in choices if name not in (*fixed, over) and len(choices[name]) > 1]
    if view.most > MOST_SELECTIONS:  # it has room for the whole sweep
        free = []

    def draw(*values: Any) -> Plot:
        chosen = fixed | dict(zip(free, values, strict=True))
        selections = view.drawable(list(run.selections(chosen, chosen.get("time"))))
        plot = with_warnings(view.draw(some_of(selections, view.most)), run.warnings)
        if set(free) - {"time"}:  # the axes that suit one point need not suit the next
            plot.traverse(lambda part: part.opts(framewise=True), [hv.Element, hv.Overlay])
        return plot

    if not free:
        return draw()
    widgets = [
        hv.Dimension(f"widget_{i}", label=_label(run, n), values=choices[n], default=choices[n][-1])
        for i, n in enumerate(free)
    ]
    return hv.DynamicMap(draw, kdims=widgets, cache_size=4)

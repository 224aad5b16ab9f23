"""A run's warnings, written under a plot so that they go wherever it goes."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
from bokeh.models.annotations.labels import Title

from ..text import plain
from .elements import Plot
from .style import WARNING

_MOST_WARNINGS = 3  # more would take the room of the plot
_LETTER_WIDTH = 5.6  # pixels
_NAME = "warnings"


def _write(warnings: Sequence[str], plot: Any, _: Any) -> None:
    figure = plot.state
    if figure.select(name=_NAME):
        return
    notes = [f"Warning: {plain(warning, 600)}" for warning in warnings[:_MOST_WARNINGS]]
    if hidden := len(warnings) - len(notes):
        notes.append(f"{hidden} more are in the result's attribute 'warnings'.")
    text = "\n".join(textwrap.fill(note, int(figure.frame_width / _LETTER_WIDTH)) for note in notes)
    style: dict[str, Any] = {
        "text_font_size": "11px",
        "text_font_style": "normal",
        "text_color": WARNING,
    }
    figure.add_layout(Title(text=text, name=_NAME, **style), "below")


def with_warnings(plot: Plot, warnings: Sequence[str]) -> Plot:
    if warnings:
        last = plot.values()[-1] if isinstance(plot, hv.Layout) else plot
        hooks = last.opts.get("plot").kwargs["hooks"]
        last.opts(hooks=[*hooks, partial(_write, warnings)])
    return plot

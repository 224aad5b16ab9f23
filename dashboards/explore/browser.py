"""Widgets that choose a view, runs, swept values and a time, and the plot that follows them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

from ...pipeline.errors import InputError, StoreError
from .. import tables
from ..catalogue import ARRHENIUS, LONG_CURVES, TABLE, VIEWS, View
from ..description import summary
from ..plots.elements import Plot, filling
from ..plots.escape import thermal_dimension
from ..plots.thinning import some_of
from ..runs import Run, Selection
from ..text import setting, symbol, value_text, warnings_html

_EVERY_VALUE = -1  # a selector's entry that is no position in the sweep
_SIDE_WIDTH = 180  # pixels, for the longest title of a view
_LEAST_HEIGHT = 420  # pixels, so that a small window scrolls and does not crush the plot
_HEADER = {"background": "#f3f6f9", "border-bottom": "1px solid #d5dde5", "padding": "8px 20px"}
_BUTTONS = ("slower", "first", "previous", "pause", "play", "next", "last", "faster")
_BUTTON_NAMES = "button { max-width: none !important; flex-grow: 0 !important; }" + "".join(
    f'button.{name}::after {{ content: " {name.title()}"; }}' for name in _BUTTONS
)
_NOTES = {"max-height": "130px", "overflow-y": "auto"}


def html_pane(text: str = "", **styles: str) -> pn.pane.HTML:
    styles = {"font-size": "13px"} | styles
    return pn.pane.HTML(text, disable_math=True, sizing_mode="stretch_width", styles=styles)


def _heading(run: Run) -> str:
    lines = (f"<b>{title}</b>&nbsp;{escape(text)}" for title, text in summary(run).items())
    spans = "".join(
        f'<span style="display:inline-block;margin-right:2em">{line}</span> ' for line in lines
    )
    return f'<h2 style="margin:4px 0 2px">{escape(run.name)}</h2>{spans}'


def _names(selections: Sequence[Selection]) -> pn.pane.HTML:
    names = ", ".join(dict.fromkeys(each.run.name for each in selections))
    return html_pane(f"<b>{escape(names)}</b>")


def _with_unit(run: Run, name: str) -> list[tuple[Any, str]]:
    """The swept values, if the run has that dimension."""
    unit = run.swept_unit(name) if name in run.sweep else ""
    return [(value, unit) for value in run.sweep.get(name, ())]


class Browser:
    """The widgets over finished runs, and the plot that follows them."""

    def __init__(self, runs: Sequence[Run], before: "Browser | None" = None) -> None:
        """It opens at what was chosen in the browser ``before`` it."""
        self._runs = runs = [run.in_units_of(runs) for run in runs]
        times = {float(f"{t:.12g}") for run in runs if run.is_timed for t in run.times}
        self._times = sorted(times) or [0.0]
        self._sweep: dict[str, list[tuple[Any, str]]] = {}
        for run in runs:
            for name in run.sweep:
                values = _with_unit(run, name)
                self._sweep[name] = list(dict.fromkeys([*self._sweep.get(name, ()), *values]))

        self.view = pn.widgets.RadioButtonGroup(
            options={view.title: view for view in VIEWS if self._offers(view)},
            orientation="vertical",
            width=_SIDE_WIDTH,
        )
        names = [run.name for run in runs]
        self.shown = pn.widgets.CheckBoxGroup(
            options=names, value=names, visible=len(runs) > 1, width=_SIDE_WIDTH
        )
        self.selectors = {name: self._selector(name) for name in self._sweep}
        self.player = pn.widgets.Player(
            end=max(len(self._times) - 1, 1),
            interval=200,
            loop_policy="loop",
            show_loop_controls=False,
            show_value=False,
            visible_buttons=list(_BUTTONS),
            stylesheets=[_BUTTON_NAMES],
            height=60,
            sizing_mode="stretch_width",
        )
        self.plot = pn.Column(sizing_mode="stretch_both", min_height=_LEAST_HEIGHT)
        self.header, self.notes = html_pane(**_HEADER), html_pane(**_NOTES)
        self.header.margin = 0
        self._frames: list[hv.streams.Pipe] = []
        if before:
            self._choose_as(before)

        choices = [self.view, self.shown, *self.selectors.values()]
        for widget in choices:
            widget.param.watch(self._redraw, "value")
        self.player.param.watch(self._step, "value")
        # The header is beside the buttons, since its height changes with the view.
        main = pn.Column(
            self.header, self.notes, self.player, self.plot, sizing_mode="stretch_both"
        )
        self.layout = pn.Row(pn.Column(*choices), main, margin=8, sizing_mode="stretch_both")
        self._redraw()

    def _choose_as(self, other: "Browser") -> None:
        if other.view.value in self.view.options.values():
            self.view.value = other.view.value
        unticked = set(other.shown.options) - set(other.shown.value)
        self.shown.value = [name for name in self.shown.options if name not in unticked]
        self.player.value = int(np.abs(np.subtract(self._times, other._time)).argmin())
        for name in other.selectors.keys() & self.selectors.keys():
            value, values = other._chosen().get(name), self._sweep[name]
            self.selectors[name].value = values.index(value) if value in values else _EVERY_VALUE

    @property
    def _time(self) -> float:
        return self._times[min(self.player.value, len(self._times) - 1)]

    @property
    def _ticked(self) -> list[Run]:
        """Of the runs that the view is for."""
        ticked = (run for run in self._runs if run.name in self.shown.value)
        return [run for run in ticked if self.view.value.takes(run)]

    def _offers(self, view: View) -> bool:
        return any(
            not view.why_not(selection) for run in self._runs for selection in run.selections({})
        )

    def _selector(self, name: str) -> pn.widgets.Select:
        """Each run's first dimension starts with all its values side by side."""
        is_first = any(name == next(iter(run.sweep), None) for run in self._runs)
        start = _EVERY_VALUE if is_first else 0
        return pn.widgets.Select(
            label=symbol(name),
            options=self._options(name, self._runs),
            value=start,
            width=_SIDE_WIDTH,
        )

    def _options(self, name: str, runs: Sequence[Run]) -> dict[str, int]:
        """The positions of the values that these runs have."""
        held = {value for run in runs for value in _with_unit(run, name)}
        options = {"compare all": _EVERY_VALUE}
        for position, (value, unit) in enumerate(self._sweep[name]):
            if (value, unit) in held:
                text = f"{value_text(value)} {unit}".rstrip()
                options[f"{text} ({position + 1})" if text in options else text] = position
        return options

    def _fit_selectors(self, runs: Sequence[Run]) -> None:
        """A value that only runs of another task have would leave nothing to draw."""
        for name, selector in self.selectors.items():
            options = self._options(name, runs)
            selector.visible = len(options) > 1
            if selector.visible:
                positions = list(options.values())
                value = selector.value if selector.value in positions else positions[1]
                if self.view.value is ARRHENIUS and name in map(thermal_dimension, runs):
                    value = _EVERY_VALUE  # it is the horizontal axis
                selector.param.update(options=options, value=value)

    def _chosen(self) -> dict[str, tuple[Any, str]]:
        positions = {name: selector.value for name, selector in self.selectors.items()}
        return {name: self._sweep[name][i] for name, i in positions.items() if i != _EVERY_VALUE}

    def _selections(self, runs: Sequence[Run]) -> list[Selection]:
        time, chosen = self._time, self._chosen()
        values = {name: value for name, (value, _) in chosen.items()}
        able = [
            r for r in runs if all(chosen[n] in _with_unit(r, n) for n in chosen if n in r.sweep)
        ]
        if selections := [selection for run in able for selection in run.selections(values, time)]:
            return self.view.value.drawable(selections)
        wanted = ", ".join(setting(*pair) for pair in values.items())
        tasks = " or ".join(self.view.value.tasks)
        raise InputError(f"No ticked run has {wanted}." if runs else f"Tick a run of {tasks}.")

    def _redraw(self, *_: Any) -> None:
        if not self.plot.loading:  # as it is when drawing moves a selector
            with self.plot.param.update(loading=True), self._saying_what_fails():
                self._draw()

    def _step(self, *_: Any) -> None:
        """The next time is sent to the plots that are there, so that they keep their zoom."""
        view = self.view.value
        with self._saying_what_fails():
            if view.timed and self._frames:
                groups = view.apart(some_of(self._selections(self._ticked), view.most))
                for frames, group in zip(self._frames, groups, strict=True):
                    frames.send(self._plot_of(group))

    @contextmanager
    def _saying_what_fails(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            cure = " Reload the page to see the store as it is now." * isinstance(error, StoreError)
            self.plot.objects, self._frames = [], []
            self.notes.object = f"<p>{escape(str(error).rstrip('.'))}.{cure}</p>"

    def _draw(self) -> None:
        view, runs = self.view.value, self._ticked
        self.header.object = "".join(map(_heading, runs))
        self.player.visible = view.timed and any(len(run.times) > 1 for run in runs)
        self._fit_selectors(runs)
        selections, self._frames = self._selections(runs), []
        shown = some_of(selections, view.most)
        groups = view.apart(shown)
        pane: pn.viewable.Viewable
        if view is TABLE:
            pane = html_pane(view.draw(shown), overflow="auto")
            pane.param.update(stylesheets=[tables.STYLE], sizing_mode="stretch_both")
        elif len(groups) == 1:
            pane = self._pane(shown)
        else:
            columns = (
                pn.Column(_names(group), self._pane(group), sizing_mode="stretch_both")
                for group in groups
            )
            pane = pn.Row(*columns, sizing_mode="stretch_both")
        self.plot.objects = [pane]
        self.notes.object = self._notes(runs, selections, len(groups) > 1)

    def _plot_of(self, group: Sequence[Selection]) -> Plot:
        """Of one of the groups that `View.apart` makes."""
        plot = filling((view := self.view.value).draw(group))
        return plot.cols(1) if view in LONG_CURVES and isinstance(plot, hv.Layout) else plot

    def _pane(self, group: Sequence[Selection]) -> pn.pane.HoloViews:
        plot = self._plot_of(group)
        if self.view.value.timed:
            self._frames.append(hv.streams.Pipe(data=plot))
            plot = hv.DynamicMap(lambda data: data, streams=self._frames[-1:])
        return pn.pane.HoloViews(plot, linked_axes=False, sizing_mode="stretch_both")

    def _notes(self, runs: Sequence[Run], selections: Sequence[Selection], is_apart: bool) -> str:
        drawn = {selection.run for selection in selections}
        notes = [f"{run.name} has nothing to show here." for run in runs if run not in drawn]
        notes += [f"{run.name} is converted from its own units." for run in runs if run.stated]
        notes += ["Runs whose units cannot be converted are drawn apart."] * is_apart
        if len(selections) > self.view.value.most:
            count = len(some_of(selections, self.view.value.most))
            notes.append(
                f"Showing {count} of {len(selections)} points; choose values to see others."
            )
        warnings = [
            f"{run.name}: {warning}" if len(self._runs) > 1 else warning
            for run in runs
            for warning in run.warnings
        ]
        return "".join(f"<p>{escape(note)}</p>" for note in notes) + warnings_html(warnings)

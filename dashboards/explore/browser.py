"""Widgets that choose a view, runs, swept values and a time, and the plot that follows them."""

from collections.abc import Sequence
from html import escape
from typing import Any

import holoviews as hv
import panel as pn

from ...pipeline.errors import InputError
from .. import tables
from ..catalogue import LONG_CURVES, TABLE, VIEWS, View
from ..description import summary
from ..plots.elements import filling
from ..plots.thinning import some_of
from ..runs import Run, Selection
from ..text import setting, symbol, value_text, warnings_html

_EVERY_VALUE = -1  # a selector's entry that is no position in the sweep
_SIDE_WIDTH = 180  # pixels, for the longest title of a view
_LEAST_HEIGHT = 420  # pixels, so that a small window scrolls and does not crush the plot
_HEADER = {"background": "#f3f6f9", "border-bottom": "1px solid #d5dde5", "padding": "8px 20px"}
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

    def __init__(self, runs: Sequence[Run]) -> None:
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
            height=60,
            sizing_mode="stretch_width",
        )
        self.plot = pn.Column(sizing_mode="stretch_both", min_height=_LEAST_HEIGHT)
        self.header, self.notes = html_pane(**_HEADER), html_pane(**_NOTES)
        self.header.margin = 0
        self._clock = hv.streams.Stream.define("Clock", step=0)()

        choices = [self.view, self.shown, *self.selectors.values()]
        for widget in choices:
            widget.param.watch(self._redraw, "value")
        self.player.param.watch(lambda event: self._clock.event(step=event.new), "value")
        main = pn.Column(self.notes, self.player, self.plot, sizing_mode="stretch_both")
        body = pn.Row(pn.Column(*choices), main, margin=12, sizing_mode="stretch_both")
        self.layout = pn.Column(self.header, body, sizing_mode="stretch_both")
        self._redraw()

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
                selector.param.update(options=options, value=value)

    def _chosen(self) -> dict[str, tuple[Any, str]]:
        positions = {name: selector.value for name, selector in self.selectors.items()}
        return {name: self._sweep[name][i] for name, i in positions.items() if i != _EVERY_VALUE}

    def _selections(self, runs: Sequence[Run], step: int) -> list[Selection]:
        time, chosen = self._times[min(step, len(self._times) - 1)], self._chosen()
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
            with self.plot.param.update(loading=True):
                self._draw()

    def _draw(self) -> None:
        view, ticked = self.view.value, [run for run in self._runs if run.name in self.shown.value]
        runs = [run for run in ticked if run.task in view.tasks]
        self.header.object = "".join(map(_heading, runs))
        self.player.visible = view.timed and any(len(run.times) > 1 for run in runs)
        self._fit_selectors(runs)
        # A new stream, or the plots that came before would go on reading at every step.
        self._clock = type(self._clock)(step=self.player.value)
        try:
            selections = self._selections(runs, self.player.value)
        except InputError as error:
            self.plot.objects, self.notes.object = [], f"<p>{escape(str(error))}</p>"
            return

        shown = some_of(selections, view.most)
        groups = view.apart(shown)
        pane: pn.viewable.Viewable
        if view is TABLE:
            pane = html_pane(view.draw(shown), overflow="auto")
            pane.param.update(stylesheets=[tables.STYLE], sizing_mode="stretch_both")
        elif len(groups) == 1:
            pane = self._pane(runs, 0)
        else:
            columns = (
                pn.Column(_names(group), self._pane(runs, index), sizing_mode="stretch_both")
                for index, group in enumerate(groups)
            )
            pane = pn.Row(*columns, sizing_mode="stretch_both")
        self.plot.objects = [pane]
        self.notes.object = self._notes(runs, selections, len(groups) > 1)

    def _pane(self, runs: Sequence[Run], group: int) -> pn.pane.HoloViews:
        """The plot of one of the groups that `View.apart` makes."""
        view = self.view.value

        def draw(step: int) -> Any:
            shown = some_of(self._selections(runs, step), view.most)
            plot = filling(view.draw(view.apart(shown)[group]))
            return plot.cols(1) if view in LONG_CURVES and isinstance(plot, hv.Layout) else plot

        plot = hv.DynamicMap(draw, streams=[self._clock]) if view.timed else draw(0)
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

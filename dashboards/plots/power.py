"""Diagrams of power: what each bath gives, and what a periodic drive does."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ...kernels.arrays import Array
from ..runs import Selection, error_note, panel_titles
from ..text import in_brackets, label_of
from .diagram import Curve, Diagram, style_for
from .style import colours
from .swept import Sweep, sweeps_of
from .thinning import some_of

_MOST_FRAMES = 4  # that can be told apart


def _along(sweep: Sweep, name: str, part: Callable[[Array], float]) -> list[Curve]:
    """Of one number in a variable, with the error that its twin gives."""
    return sweep.curves_of(
        name,
        lambda points: np.array([part(each.values(name)) for each in points]),
        lambda points: np.array([part(each.values(f"{name}_error")) for each in points]),
    )


def _heat_frame(selection: Selection, title: str) -> Diagram:
    run, ylabel = selection.run, _heat_label(selection)
    values, errors = (
        selection.history(n).transpose("bath", ...) for n in ("heat_current", "heat_current_error")
    )
    names = [f"bath {n}" for n in range(len(values))]
    if len(run.times) == 1:
        places = np.arange(len(names)) * 1.0
        points = Curve(
            places, values.values[:, 0], "", colours(1)[0], errors.values[:, 0], style="points"
        )
        return Diagram(title, "", ylabel, [points], categories=names)
    times, each = (
        values["time"].values,
        zip(values.values, names, colours(len(names)), errors.values, strict=True),
    )
    series = [Curve(times, *own, style=style_for(len(times))) for own in each]
    return Diagram(title, label_of(run.result["time"]), ylabel, series)


def _heat_label(selection: Selection) -> str:
    return "heat current from the bath" + in_brackets(selection.run.result["heat_current"])


def heat_currents(selections: Sequence[Selection]) -> list[Diagram]:
    """In time; or those of a steady state along the sweep, with a frame for each bath."""
    steady = [each for each in selections if not each.run.is_timed]
    diagrams = [
        sweep.diagram(
            _heat_label(sweep.selections[0]).replace("the bath", f"bath {bath}"),
            _along(sweep, "heat_current", itemgetter(bath)),
        )
        for sweep in sweeps_of(steady, None, fixed=False)
        for bath in range(min(each.run.result.sizes["bath"] for each in sweep.selections))
    ]
    shown = some_of(selections, _MOST_FRAMES)
    return diagrams or list(map(_heat_frame, shown, panel_titles(shown, timed=False)))


def _harmonics_frame(selection: Selection, title: str) -> Diagram:
    result, power = selection.run.result, selection.values("absorbed_power")
    note = f"absorbed power {power:.4g}{in_brackets(result['absorbed_power'])}"
    if "harmonics" not in result:
        return replace(_heat_frame(selection, title), note=note)
    sizes, errors = (
        np.abs(selection.values("harmonics"))[1:],
        selection.values("harmonics_error")[1:],
    )
    points = Curve(np.arange(len(sizes)) * 1.0, sizes, "", colours(1)[0], errors, style="points")
    orders, ylabel = [str(n + 1) for n in range(len(sizes))], _amplitude_label(selection)
    return Diagram(title, "harmonic", ylabel, [points], logy=True, categories=orders, note=note)


def _amplitude_label(selection: Selection) -> str:
    return "amplitude of ⟨x⟩" + in_brackets(selection.run.result["harmonics"])


def resonance(selections: Sequence[Selection]) -> list[Diagram]:
    """The absorbed power and the first harmonic along the sweep; or all harmonics of a point."""
    diagrams = []
    for sweep in sweeps_of(selections, None, fixed=False):
        first = sweep.selections[0]
        label = "absorbed power" + in_brackets(first.run.result["absorbed_power"])
        frames = {label: _along(sweep, "absorbed_power", float)}
        if "harmonics" in first.run.result:
            frames[_amplitude_label(first)] = _along(sweep, "harmonics", lambda each: abs(each[1]))
        style = {"logy": False, "from_zero": True, "note": error_note(sweep.selections)}
        diagrams += [replace(sweep.diagram(*each), **style) for each in frames.items()]  # type: ignore[arg-type]
    shown = some_of(selections, _MOST_FRAMES)
    return diagrams or list(map(_harmonics_frame, shown, panel_titles(shown, timed=False)))

"""Diagrams of curves: correlation functions, spectra, and those of any other task."""

from collections.abc import Sequence

import numpy as np

from ...kernels.arrays import Array, RealArray
from ..runs import Selection, by_task, captions, error_note
from ..text import in_brackets, label_of, plain
from .diagram import Curve, Dash, Diagram, spans_decades, style_for
from .style import colours
from .thinning import extremes

_CURVE_POINTS = 4096  # more than a screen has pixels across
_LONGEST_NAME = 3  # of an operator in a label
_UNESTIMATED = "no error estimate of its own"
_PARTS: dict[str, Dash] = {"Re": "solid", "Im": "dashed"}


def _axis(selection: Selection) -> tuple[RealArray, str]:
    coordinate = selection.run.result[selection.run.coordinate]
    return coordinate.values, label_of(coordinate)


def _series(x: RealArray, y: Array, label: str, colour: str, error: Array, dash: Dash) -> Curve:
    kept = extremes(y, _CURVE_POINTS)
    error = np.broadcast_to(error, y.shape)[kept]
    style = style_for(len(x))
    return Curve(x[kept], y[kept], label, colour, error, dash, style)


def _curves(
    selections: Sequence[Selection], name: str, parts: Sequence[str], has_error: bool = True
) -> list[Curve]:
    """The real or imaginary ``parts``, named where a selection has two."""
    series, (_, labels) = [], captions(selections, timed=False)
    for each, label, colour in zip(selections, labels, colours(len(selections)), strict=True):
        values, error = each.values(name), np.zeros(1)
        if has_error:
            error = each.values("error_estimate") * each.values("error_scale")
        own = parts if np.iscomplexobj(values) else parts[:1]
        for part in own:
            legend, dash = (
                (f"{part} {label}".strip(), _PARTS[part]) if own[1:] else (label, "solid")
            )
            y = values.real if part == "Re" else values.imag
            series.append(_series(_axis(each)[0], y, legend, colour, error, dash))
    return series


def _operators(selections: Sequence[Selection]) -> list[str]:
    """Such as x and p, where all selections share a short name, and else a and b."""
    names = []
    for key in "ab":
        name, *others = {
            str(each.swept.get(key, each.run.arguments.get(key, "x"))) for each in selections
        }
        is_short = not others and name.isalnum() and len(name) <= _LONGEST_NAME
        names.append(name if is_short else key)
    return names


def correlation(selections: Sequence[Selection]) -> list[Diagram]:
    """One selection's two parts share a frame; those of several have one each."""
    title, xlabel = captions(selections, timed=False)[0], _axis(selections[0])[1]
    a, b = _operators(selections)
    note = error_note(selections, f" of Δ{a} Δ{b}")
    frames = {part: [part] for part in _PARTS} if selections[1:] else {"correlation": [*_PARTS]}
    return [
        Diagram(
            title,
            xlabel,
            f"{name} ⟨{a}(t) {b}(0)⟩" + in_brackets(selections[0].run.result["correlation"]),
            _curves(selections, "correlation", parts),
            note=note,
        )
        for name, parts in frames.items()
    ]


def spectrum(selections: Sequence[Selection]) -> list[Diagram]:
    """S(ω), and χ″(ω), which has no estimate of its own."""
    first, xlabel = selections[0], _axis(selections[0])[1]
    lines = _curves(selections, "spectrum", list(_PARTS))
    # The scale varies only where slow hopping gives a peak that would dwarf the others.
    logy = len(lines) == len(selections) and any(
        spans_decades(each.values("error_scale")) for each in selections
    )
    labels = [label_of(first.run.result[name]) for name in ("spectrum", "absorption")]
    note, title = error_note(selections, " of the peak"), captions(selections, timed=False)[0]
    responses = _curves(selections, "absorption", list(_PARTS), has_error=False)
    return [
        Diagram(title, xlabel, labels[0], lines, logy=logy, from_zero=True, note=note),
        Diagram(title, xlabel, labels[1], responses, from_zero=True, note=_UNESTIMATED),
    ]


def curves(selections: Sequence[Selection]) -> list[Diagram]:
    """A frame for each curve that a task lists, with a band if ``error_scale`` gives it one."""
    diagrams = []
    for alike in by_task(selections):
        run, title = alike[0].run, captions(alike, timed=False)[0]
        for name, label in run.declared.plotted.items():
            if run.coordinate in run.result[name].dims:
                has_error = name == run.declared.compared[0] and "error_scale" in run.result
                series = _curves(alike, name, list(_PARTS), has_error)
                labels = _axis(alike[0])[1], label or label_of(run.result[name])
                diagrams.append(Diagram(title, *labels, series, note=error_note(alike)))
    return diagrams


def errors(selections: Sequence[Selection]) -> list[Diagram]:
    """A frame for each task, since their axes differ."""
    diagrams = []
    for alike in by_task(selections):
        series = _curves(alike, "error_estimate", ["Re"], has_error=False)
        result, title = alike[0].run.result, captions(alike, timed=False)[0]
        ylabel, note = label_of(result["error_estimate"]), ""
        if "error_scale" in result:
            scale = plain(result["error_scale"].attrs.get("long_name"), 80)
            ylabel, note = "estimated relative error", f"relative to the {scale}"
        diagrams.append(Diagram(title, _axis(alike[0])[1], ylabel, series, logy=True, note=note))
    return diagrams

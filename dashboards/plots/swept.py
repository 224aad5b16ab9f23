"""Diagrams of single numbers, such as rates, against a swept parameter."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...kernels.arrays import RealArray
from ..runs import Run, Selection, by_task, captions, error_note
from ..text import in_brackets, label_of, number_label, value_text
from .diagram import Curve, Diagram, is_geometric, spans_decades
from .style import POTENTIAL, colours
from .thinning import some_of

_PREFIXES = ("mean_", "variance_", "energy", "purity", "entropy", "probability_", "expectation_")
_VISIBLE = 1e-3  # of a standard deviation: a smaller change of the mean is not drawn as a trend
_RATES = {"rate": "forward", "reverse_rate": "reverse", "tst_rate": "classical TST"}
_FAR_BELOW = 1e-3  # of the least rate: a classical one below that may leave the frame
_MOST_CURVES = 12  # that can be told apart in one frame
_MOST_MARKED = 60  # points, beyond which their error bars merge into a band
_MOST_OBSERVABLES = 24  # frames, since a user may ask for any number of regions
_Reader = Callable[[Sequence[Selection]], Any]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _numbers(selections: Sequence[Selection], name: str) -> RealArray:
    return np.array([each.values(name) for each in selections], float)


def _errors(selections: Sequence[Selection], name: str) -> RealArray | float:
    if name not in selections[0].run.declared.with_relative_error:
        return 0.0
    return _numbers(selections, "error_estimate") * abs(_numbers(selections, name))


@dataclass(frozen=True)
class Sweep:
    """Selections as curves along the dimension ``over``, which they all have."""

    over: str
    selections: Sequence[Selection]

    @property
    def _categories(self) -> list[Any]:
        values = list(dict.fromkeys(each.swept[self.over] for each in self.selections))
        return [] if all(map(_is_number, values)) else values

    @property
    def curves(self) -> list[list[Selection]]:
        curves: dict[Any, list[Selection]] = {}
        for each in self.selections:
            others = (value for name, value in each.swept.items() if name != self.over)
            curves.setdefault((each.run, *others), []).append(each)
        return some_of(list(curves.values()), _MOST_CURVES)

    def series(self, name: str) -> list[Curve]:
        return self.curves_of(name, partial(_numbers, name=name), partial(_errors, name=name))

    def curves_of(self, name: str, numbers: _Reader, errors: _Reader) -> list[Curve]:
        """Of the runs that have this variable."""
        curves, categories, series = self.curves, self._categories, []
        _, labels = captions([curve[0] for curve in curves], timed=False, without=self.over)
        for curve, label, colour in zip(curves, labels, colours(len(curves)), strict=True):
            if name in curve[0].run.result:
                values = [each.swept[self.over] for each in curve]
                x = np.array(list(map(categories.index, values)) if categories else values, float)
                points = [curve[position] for position in x.argsort()]
                y, error = numbers(points), errors(points)
                style: Any = "curve" if len(x) > _MOST_MARKED else "joined"
                style = "points" if categories else style
                series.append(Curve(np.sort(x), y, label, colour, error, style=style))
        return series

    def diagram(self, ylabel: str, series: Sequence[Curve]) -> Diagram:
        title, _ = captions(self.selections, timed=False, without=self.over)
        categories = list(map(value_text, self._categories))
        logx = not categories and is_geometric(np.concatenate([each.x for each in series]))
        logy = spans_decades(np.concatenate([each.y for each in series if not each.is_backdrop]))
        xlabel = label_of(self.selections[0].run.result[self.over])
        return Diagram(title, xlabel, ylabel, series, logx, logy, categories)


def sweeps_of(selections: Sequence[Selection], over: str | None, fixed: bool) -> Iterator[Sweep]:
    """Each run along ``over``, or else along its first dimension that varies, numbers before text.

    With ``fixed``, a dimension serves even if it has one value here.
    """
    by_dimension: dict[str, list[Selection]] = {}
    for run in dict.fromkeys(each.run for each in selections):
        own = [each for each in selections if each.run is run]
        values = {name: {each.swept[name] for each in own} for name in run.sweep}
        names = [name for name in values if fixed or len(values[name]) > 1]
        names.sort(key=lambda n: (len(values[n]) == 1, any(isinstance(v, str) for v in values[n])))
        if over or names:
            by_dimension.setdefault(over or names[0], []).extend(own)
    return (Sweep(*pair) for pair in by_dimension.items())


def rates(selections: Sequence[Selection], over: str | None = None) -> list[Diagram]:
    """Against a swept parameter. Runs that have none stand side by side."""
    sweeps = list(sweeps_of(selections, over, fixed=False))
    swept = {each.run for sweep in sweeps for each in sweep.selections}
    single = [each for each in selections if each.run not in swept]
    frames = [(_swept_rates(sweep), sweep.selections) for sweep in sweeps]
    frames += [(_single_rates(single), single)] if single else []
    return [_named(*frame) if frames[1:] else frame[0] for frame in frames]


def _named(diagram: Diagram, selections: Sequence[Selection]) -> Diagram:
    """With its run in the title, unless the legend names several."""
    name, *others = {each.run.name for each in selections}
    return diagram if others else replace(diagram, title=f"{name}, {diagram.title}".rstrip(", "))


def _swept_rates(sweep: Sweep) -> Diagram:
    forward, reverse, classical = map(sweep.series, _RATES)
    # In a symmetric well the reverse rate would only hide the forward one.
    # From a metastable well there is none.
    differ = any(
        other.y.any() and (abs(one.y - other.y) > 1e-3 * one.y).any()
        for one, other in zip(forward, reverse, strict=True)
    )
    series = []
    for one, other in zip(forward, reverse, strict=True):
        name = "forward" if differ else "" if one.label else "rate"
        series.append(replace(one, label=", ".join(filter(None, [one.label, name]))))
        if differ:
            label = ", ".join(filter(None, [one.label, "reverse"]))
            series.append(replace(other, label=label, dash="dashed"))
    classical = [each for each in classical if np.isfinite(each.y).any()]
    for each in classical:
        colour = each.colour if classical[1:] else POTENTIAL
        style = "curve" if each.style != "points" and len(each.x) > 1 else "points"
        label = "classical TST" + ", forward" * differ
        series.append(replace(each, label=label, colour=colour, dash="dotted", style=style))  # type: ignore[arg-type]
        if (each.y < _FAR_BELOW * min(one.y.min() for one in forward)).any():
            series[-1] = replace(series[-1], is_backdrop=True)
    diagram = sweep.diagram(_rate_label(sweep.selections), series)
    return replace(diagram, note=error_note(sweep.selections), from_zero=True)


def _rate_label(selections: Sequence[Selection]) -> str:
    points = (point for run in {each.run for each in selections} for point in run.points)
    unit = in_brackets(selections[0].run.result["rate"])
    return "classical " * all(point.get("classical") for point in points) + f"rate k{unit}"


def _single_rates(selections: Sequence[Selection]) -> Diagram:
    title, labels = captions(selections, timed=False)
    series, count = [], len(selections)
    for position, (each, label) in enumerate(zip(selections, labels, strict=True)):
        x = np.arange(len(_RATES)) + 0.5 * (position - (count - 1) / 2) / count
        y = np.array([each.values(name) for name in _RATES], float)
        error = np.hstack([_errors([each], name) for name in _RATES])
        series.append(Curve(x, y, label, colours(count)[position], error, style="points"))
    names = list(_RATES.values())
    if count == 1:
        names = [
            f"{name}\n{number_label(float(f'{value:.3g}'))}"
            for name, value in zip(names, series[0].y, strict=True)
        ]
    logy = spans_decades(np.concatenate([each.y[each.y != 0] for each in series]))
    diagram = Diagram(title, "", _rate_label(selections), series, logy=logy, categories=names)
    return replace(diagram, note=error_note(selections), from_zero=True)


def _against(selections: Sequence[Selection], labels: Mapping[str, str]) -> list[Diagram]:
    """A frame for each variable. One without a label here has its own."""
    diagrams = []
    for sweep in sweeps_of(selections, None, fixed=True):
        results = [run.result for run in dict.fromkeys(each.run for each in sweep.selections)]
        for name, label in labels.items():
            if holder := next((result for result in results if name in result), None):
                diagram = sweep.diagram(label or label_of(holder[name]), sweep.series(name))
                span = least_span(sweep.selections, name)
                logy = diagram.logy and name[:5] != "mean_"
                logy = logy and any((each.y > span).any() for each in diagram.series)
                diagrams.append(replace(diagram, logy=logy, least_span=span))
    return diagrams


def observable_names(selections: Sequence[Selection]) -> list[str]:
    runs = dict.fromkeys(each.run for each in selections)
    held = dict.fromkeys(str(name) for run in runs for name in run.result.data_vars)
    names = [name for prefix in _PREFIXES for name in held if name.startswith(prefix)]
    return [name for name in names if name != "entropy_error"][:_MOST_OBSERVABLES]


def least_span(selections: Sequence[Selection], name: str) -> float:
    """Of an observable's axis. One that symmetry makes zero holds only rounding."""
    variance = name.replace("mean_", "variance_", 1)
    if name.startswith("mean_") and variance in selections[0].run.result:
        return _VISIBLE * math.sqrt(np.nan_to_num(selections[0].values(variance)).max(initial=0))
    is_pure = not selections[0].run.has_units or name.startswith(("entropy", "probability_"))
    return 2e-9 if is_pure and name.startswith(_PREFIXES) else 0.0


def observables(selections: Sequence[Selection]) -> list[Diagram]:
    labels = dict.fromkeys(observable_names(selections), "")
    for alike in by_task(selections):
        labels |= _plotted_numbers(alike[0].run)
    return _against(selections, labels)


def _plotted_numbers(run: Run) -> dict[str, str]:
    """But for those that are zero throughout, as a velocity is without a force."""
    held = (name for name in run.declared.plotted if name in run.result)
    numbers = (name for name in held if run.coordinate not in run.result[name].dims)
    return {name: run.declared.plotted[name] for name in numbers if run.result[name].any()}


def single_numbers(selection: Selection) -> list[Diagram]:
    """A frame for each, where there is no sweep to draw them along."""
    diagrams = []
    for name, label in _plotted_numbers(selection.run).items():
        y, error = _numbers([selection], name), _errors([selection], name)
        point = Curve(np.zeros(1), y, "", colours(1)[0], error, style="points")
        ylabel = label or label_of(selection.run.result[name])
        diagrams.append(Diagram("", "", ylabel, [point], categories=[f"{y[0]:.4g}"]))
    return diagrams


def errors(selections: Sequence[Selection]) -> list[Diagram]:
    """A frame for each task, since their norms differ."""
    return [
        replace(diagram, logy=True)
        for alike in by_task(selections)
        for diagram in _against(alike, {"error_estimate": ""})
    ]

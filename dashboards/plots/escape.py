"""Diagrams of escape over and through a barrier: the Arrhenius plot, and the instanton's orbit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...kernels.arrays import RealArray
from ...pipeline.quantities.conversion import size_as
from ...pipeline.quantities.dimensions import TEMPERATURE
from ...pipeline.results.reading import stated_unit
from ..runs import Run, Selection, captions, error_note
from ..text import in_brackets, unit_label
from .diagram import Curve, Diagram, spans_decades
from .style import POTENTIAL, colours
from .swept import Sweep
from .thinning import some_of

_OF_ORBITS = "orbit", "orbit_potential", "profile", "profile_x"
_MOST_ORBITS = 6  # that can be told apart in one frame


def thermal_dimension(run: Run) -> str:
    """The swept temperature or β, if it has several values that an Arrhenius plot can show."""
    for name in run.sweep:
        values = run.result[name]
        is_thermal = values.attrs["key"].endswith((".temperature", ".beta"))
        if (
            is_thermal
            and values.dtype.kind in "iuf"
            and ((values > 0) & (values < np.inf)).sum() > 1
        ):
            return name
    return ""


def has_orbit(selection: Selection) -> bool:
    is_held = all(name in selection.run.result for name in _OF_ORBITS)
    return is_held and not np.isnan(selection.values("orbit")).all()


def is_arrhenius(run: Run) -> bool:
    """Whether the temperature is the sweep's first dimension, and so belongs on an axis."""
    return thermal_dimension(run) == next(iter(run.sweep), None)


def _inverse_temperatures(curve: Sequence[Selection]) -> RealArray:
    """In 1/K, or without units in inverse energies."""
    swept = curve[0].run.result[name := thermal_dimension(curve[0].run)]
    power = -1 if swept.attrs["key"].endswith(".beta") else 1
    values, kelvin = np.array([each.swept[name] for each in curve], float), 1.0
    if unit := stated_unit(swept):
        values *= size_as(unit, TEMPERATURE**power) or math.nan
        kelvin = size_as("K", TEMPERATURE) or math.nan
    with np.errstate(divide="ignore"):
        return kelvin / values**power


def _logarithms(curve: Sequence[Selection], name: str) -> RealArray:
    """To base 10. A rate below the smallest float is known by its logarithm."""
    run = curve[0].run
    if name == "rate" and "log_rate" in run.result:
        natural = np.array([each.values("log_rate") for each in curve], float)
        return (natural + math.log(run.factors.get("rate", 1))) / math.log(10)
    values = np.array([each.values(name) for each in curve], float)
    return np.log10(np.where(values > 0, values, np.nan))


def _errors(curve: Sequence[Selection]) -> RealArray:
    return np.array([each.values("error_estimate") for each in curve], float)


def _sorted(curve: Sequence[Selection]) -> list[Selection]:
    """From hot to cold. T = 0 has no place on the axis."""
    x = _inverse_temperatures(curve)
    return [curve[position] for position in x.argsort() if np.isfinite(x[position])]


def _crossover(curve: Sequence[Selection], line: Curve, scale: float) -> Iterator[Curve]:
    if "crossover_temperature" in curve[0].run.result:
        found = np.array([each.values("crossover_temperature") for each in curve], float)
        x = scale / found[found > 0][:1]
        if x.size and line.x[0] <= x[0] <= line.x[-1]:
            y = np.interp(x, line.x, line.y)
            yield Curve(x, y, "crossover", line.colour, dash="dashed", style="points")


def arrhenius(selections: Sequence[Selection]) -> list[Diagram]:
    """log k against 1/T. Two curves at the same temperatures also get their ratio."""
    run = selections[0].run
    over = thermal_dimension(run)
    alike = [each for each in selections if thermal_dimension(each.run) == over]
    curves = [own for curve in Sweep(over, alike).curves if (own := _sorted(curve))]
    if not curves:
        return arrhenius(list(run.selections({})))
    title, labels = captions([curve[0] for curve in curves], timed=False, without=over)
    # Chemists plot against 1000/T.
    scale = 1000 if run.has_units and _inverse_temperatures(curves[0])[0] < 0.1 else 1
    xlabel = f"{scale}/T" + " (K⁻¹)" * run.has_units
    lines, others = [], []
    for curve, label, colour in zip(curves, labels, colours(len(curves)), strict=True):
        x, error = scale * _inverse_temperatures(curve), np.log10(1 + _errors(curve))
        lines.append(
            Curve(x, _logarithms(curve, "rate"), label or "rate", colour, error, style="joined")
        )
        classical = _logarithms(curve, "tst_rate")
        others.append(Curve(x, classical, "classical TST", colour, dash="dotted", is_backdrop=True))
        others += _crossover(curve, lines[-1], scale)
    unit = unit_label(run.result["rate"])
    ylabel = f"log₁₀ (k / {unit})" if unit else "log₁₀ k"
    diagrams = [Diagram(title, xlabel, ylabel, [*lines, *others], note=error_note(alike))]
    if len(lines) == 2 and np.array_equal(lines[0].x, lines[1].x):
        ratio = 10 ** (lines[0].y - lines[1].y).clip(-300, 300)
        line = Curve(lines[0].x, ratio, "", POTENTIAL, style="joined")
        note = " over ".join(labels)
        diagrams.append(
            Diagram("", xlabel, "ratio of rates", [line], logy=spans_decades(ratio), note=note)
        )
    return diagrams


def orbits(selections: Sequence[Selection]) -> list[Diagram]:
    """The potential with a chord between each orbit's turning points, and x over one period."""
    # Above the crossover every orbit is the same point, the barrier's top.
    moving = [each for each in selections if np.ptp(each.values("orbit"))]
    shown = moving or list(selections)
    if len(shown) > _MOST_ORBITS and (over := thermal_dimension(shown[0].run)):
        shown = [each for each in shown if each.settings(over) == shown[0].settings(over)]
    shown = some_of(shown, _MOST_ORBITS)
    (title, labels), result = captions(shown, timed=False), shown[0].run.result
    first = shown[0].values("profile")
    is_shared = all(
        np.allclose(each.values("profile"), first, 1e-3, 1e-3 * np.ptp(first)) for each in shown
    )
    profiles, chords, paths = [], [], []
    for each, label, colour in zip(shown, labels, colours(len(shown)), strict=True):
        x, height = each.values("orbit")[:, 0], each.values("orbit_potential")
        turns = [0, len(x) // 2]
        backdrop = Curve(each.values("profile_x"), each.values("profile"), "", POTENTIAL)
        profiles.append(backdrop if is_shared else replace(backdrop, colour=colour, dash="dotted"))
        chords.append(Curve(x[turns], height[turns], label, colour, style="joined"))
        paths.append(Curve(result["bead"].values, x, label, colour))
    position = "position x" + in_brackets(result["orbit"])
    energy = "potential V" + in_brackets(result["profile"])
    return [
        Diagram(title, position, energy, [*profiles, *chords], note="the orbits' turning points"),
        Diagram(title, "imaginary time over the period", position, paths),
    ]

"""Every view: its name, how it is drawn, and what it needs of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..pipeline.errors import InputError
from ..pipeline.request.sweeps import MOST_SWEEP_POINTS
from ..pipeline.tasks import TASKS
from . import tables
from .plots import method as method_plots
from .plots import responses, swept
from .plots import series as series_plots
from .plots import state as state_plots
from .plots.diagram import Diagram
from .plots.elements import Plot
from .plots.interactive import plot_of
from .runs import Selection
from .text import plain

MOST_SELECTIONS = 12  # in one view, if each has a curve or a map
_MOST_ROWS = 200
_STATES = ("dynamics", "equilibrium")
_CURVES = ("correlation", "spectrum")
_NUMBERS = ("equilibrium", "rate")

Lack = Callable[[Selection], str | None]
"""Says what a selection lacks and how to get it, or None if it can be drawn."""


@dataclass(frozen=True)
class View:
    """A kind of plot: its name, how it is drawn, and what it needs of a result."""

    title: str
    draw: Callable[[Sequence[Selection]], Plot]
    """It gives a HoloViews object, or HTML."""
    lack: Lack
    timed: bool = True
    """Whether it shows one time, and not all of them."""
    tasks: tuple[str, ...] = _STATES
    most: int = MOST_SELECTIONS
    """Of the selections in one plot."""
    of_functions: tuple[str, ...] = ()
    """How the names begin of the variables in it whose unit depends on a user's function."""

    def apart(self, selections: Sequence[Selection]) -> list[list[Selection]]:
        """Groups that can share axes, since all that they have in common has the same unit."""
        groups: list[tuple[dict[str, object], list[Selection]]] = []
        for each in selections:
            units = self._units(each)
            for known, members in groups:
                if all(known.get(name, unit) == unit for name, unit in units.items()):
                    known |= units
                    members.append(each)
                    break
            else:
                groups.append((units, [each]))
        return [members for _, members in groups]

    def _units(self, selection: Selection) -> dict[str, object]:
        """Those that converting may leave unlike. Where none is stated, the problem's stand in."""
        run = selection.run
        if self is TABLE or not run.system:
            return {"has units": self is TABLE}
        held = selection.group("baths") if self is BATH else run.result
        names = [str(name) for name in held if str(name).startswith(self.of_functions)]
        units = {name: held[name].attrs.get("units", run.system) for name in names}
        return {"has units": True} | units | {name: run.swept_unit(name) for name in run.sweep}

    def why_not(self, selection: Selection) -> str | None:
        if (task := selection.run.task) not in self.tasks:
            own, shown = "density" if task in _STATES else plain(task), " or ".join(self.tasks)
            return f"result: is of the task {plain(task)}, and not {shown}; look at the view {own}"
        try:
            return self.lack(selection)
        except InputError as error:
            return str(error)

    def drawable(self, selections: Sequence[Selection]) -> list[Selection]:
        """The selections that hold the data, of which there must be one."""
        if able := [selection for selection in selections if not self.why_not(selection)]:
            return able
        raise InputError(self.why_not(selections[0]))


def _variable(*names: str) -> Lack:
    def lack(selection: Selection) -> str | None:
        name = next((name for name in names if name not in selection.run.result), None)
        cure = "pass the whole result, and not a selection of its variables"
        return name and f"result: has no {name}; {cure}"

    return lack


def _output(name: str, one_dimensional: bool = False) -> Lack:
    def lack(selection: Selection) -> str | None:
        if name in selection.run.result:
            return None
        if one_dimensional and len(selection.run.axes) > 1:
            return f"result: {name} exists in one dimension only; look at momentum_density"
        return (
            f"result: has no {name}; solve with output={{'{name}': True}}, or with {name} = true "
            "under [output]"
        )

    return lack


def _group(name: str, cure: str) -> Lack:
    return lambda selection: None if selection.has_group(name) else f"result: has no {name}; {cure}"


def _lacks_density(selection: Selection) -> str | None:
    if set("xyz").intersection(selection.run.result.coords) != set(selection.run.axes):
        return "result: is a cut through space; pass it whole, or plot the cut with .hvplot()"
    return _variable("density", "potential")(selection)


def _lacks_history(selection: Selection) -> str | None:
    if len(selection.run.times) < 2:
        return "result: has one time only; solve with more times for a space-time map"
    return _lacks_density(selection)


def _lacks_sweep(selection: Selection) -> str | None:
    if not selection.run.sweep:
        return "result: has one number for each, and no sweep to draw it along; print the result"
    return _variable("error_estimate")(selection)


def _lacks_numbers(selection: Selection) -> str | None:
    own = ("spectrum", "static") if selection.run.task == "spectrum" else ()
    return _variable("error_estimate", *own)(selection)


def _diagrams(
    title: str,
    make: Callable[[Sequence[Selection]], list[Diagram]],
    lack: Lack,
    tasks: tuple[str, ...],
    most: int = MOST_SELECTIONS,
    of_functions: tuple[str, ...] = (),
) -> View:
    return View(title, lambda some: plot_of(make(some)), lack, False, tasks, most, of_functions)


_OVER_TIME: dict[str, Any] = {"timed": False, "tasks": ("dynamics",)}
_ERROR = "error_estimate", "error_scale"
_EXPECTATIONS = ("expectation_",)
_USE_BEAMS = "only the methods inchworm and dyson have them, so solve with one of those"

DENSITY = View("Density", state_plots.density, _lacks_density)
SPACE_TIME = View("Space-time map", state_plots.space_time, _lacks_history, **_OVER_TIME)
MOMENTUM = View("Momentum density", state_plots.momentum_density, _output("momentum_density"))
DENSITY_MATRIX = View("Density matrix", state_plots.density_matrix, _output("density_matrix", True))
WIGNER = View("Wigner function", state_plots.wigner, _output("wigner", True))
OBSERVABLES = View(
    "Observables",
    series_plots.observables,
    _variable("energy"),
    of_functions=_EXPECTATIONS,
    **_OVER_TIME,
)
ACCURACY = View("Trace and error", series_plots.accuracy, _variable("trace"), **_OVER_TIME)
BEAMS = View("Beams", method_plots.beams, _group("beams", _USE_BEAMS))
PAIR_MATRIX = View("Pair matrix", method_plots.pair_matrix, _group("pairs", _USE_BEAMS))
BATH = View(
    "Bath",
    method_plots.bath,
    _group("baths", "its system is closed, so solve a Problem with bath= to see one"),
    timed=False,
    tasks=tuple(TASKS),
    of_functions=("spectral_density",),
)
CORRELATION = _diagrams(
    "Correlation",
    responses.correlation,
    _variable("correlation", *_ERROR),
    ("correlation",),
    of_functions=("correlation",),
)
SPECTRUM = _diagrams(
    "Spectrum",
    responses.spectrum,
    _variable("spectrum", "absorption", *_ERROR),
    ("spectrum",),
    of_functions=("spectrum",),
)
_lacks_rates = _variable("rate", "reverse_rate", "tst_rate", "error_estimate")
RATE = _diagrams("Rates", swept.rates, _lacks_rates, ("rate",), MOST_SWEEP_POINTS)
SWEPT_OBSERVABLES = _diagrams(
    "Along the sweep", swept.observables, _lacks_sweep, _NUMBERS, MOST_SWEEP_POINTS, _EXPECTATIONS
)
SWEPT_ERRORS = _diagrams(
    "Error along the sweep", swept.errors, _lacks_sweep, _NUMBERS, MOST_SWEEP_POINTS
)
CURVE_ERRORS = _diagrams("Error estimate", responses.errors, _variable("error_estimate"), _CURVES)
TABLE = View(
    "Table", tables.html_tables, _lacks_numbers, False, (*_NUMBERS, "spectrum"), _MOST_ROWS
)

VIEWS = (
    *(DENSITY, SPACE_TIME, MOMENTUM, DENSITY_MATRIX, WIGNER),
    *(CORRELATION, SPECTRUM, RATE, TABLE, OBSERVABLES, SWEPT_OBSERVABLES),
    *(ACCURACY, CURVE_ERRORS, SWEPT_ERRORS, BEAMS, PAIR_MATRIX, BATH),
)
LONG_CURVES = (CORRELATION, SPECTRUM)
ERROR_VIEWS = (ACCURACY, CURVE_ERRORS, SWEPT_ERRORS)


def for_task(views: Sequence[View], task: str) -> View:
    """The one that shows this task, or else the first, which will say why it cannot."""
    return next((view for view in views if task in view.tasks), views[0])

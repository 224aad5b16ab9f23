"""Every view: how it is drawn, and what it needs of a result. Each task lists its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..pipeline.errors import InputError
from ..pipeline.request.sweeps import MOST_SWEEP_POINTS
from ..pipeline.tasks import TASKS
from ..pipeline.tasks.task import task_class
from ..pipeline.tasks.views import ViewName
from . import tables
from .plots import escape, nonlinear, power, responses, surfaces, swept
from .plots import method as method_plots
from .plots import series as series_plots
from .plots import state as state_plots
from .plots.diagram import Diagram
from .plots.elements import Plot
from .plots.interactive import plot_of
from .runs import Run, Selection
from .text import plain

MOST_SELECTIONS = 12  # in one view, if each has a curve or a map
_BARE = "result: is of bare levels, which have no coordinate; look at the view populations"
_MOST_ROWS = 200  # of a table, beyond which nobody reads it
# The public function of each view that may be a task's first. `observables` shows the general ones.
_FUNCTIONS = {
    ViewName.DENSITY: "density",
    ViewName.CORRELATION: "correlation",
    ViewName.SPECTRUM: "spectrum",
    ViewName.RATES: "rate",
    ViewName.RESPONSE: "response",
}

Lack = Callable[[Selection], str | None]
"""Says what a selection lacks and how to get it, or None if it can be drawn."""


@dataclass(frozen=True)
class View:
    """A kind of plot: its name, how it is drawn, and what it needs of a result."""

    name: ViewName
    draw: Callable[[Sequence[Selection]], Plot]
    """It gives a HoloViews object, or HTML."""
    lack: Lack
    timed: bool = True
    """Whether it shows one time, and not all of them."""
    most: int = MOST_SELECTIONS
    """Of the selections in one plot."""
    of_functions: tuple[str, ...] = ()
    """How the names begin of the variables in it whose unit depends on a user's function."""

    @property
    def title(self) -> str:
        return self.name.value

    @property
    def tasks(self) -> list[str]:
        """The kinds that list it among their views."""
        return sorted(kind for kind in TASKS if self.name in task_class(kind).views)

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
        if self.name not in (views := selection.run.declared.views):
            task, shown = plain(selection.run.task), " or ".join(self.tasks)
            own = _FUNCTIONS.get(views[0], "observables") if views else task
            return f"result: is of the task {task}, and not {shown}; look at the view {own}"
        return self._lacks(selection)

    def _lacks(self, selection: Selection) -> str | None:
        try:
            return self.lack(selection)
        except InputError as error:
            return str(error)

    def takes(self, run: Run) -> bool:
        """Whether it is for this run's task. An equilibrium is a level line among observables."""
        return run.task in self.tasks or (self is OBSERVABLES and run.has_density)

    def drawable(self, selections: Sequence[Selection]) -> list[Selection]:
        """The selections that hold the data, of which there must be one."""
        if not all(map(self.why_not, selections)):
            taken = (each for each in selections if self.takes(each.run))
            return [each for each in taken if not self._lacks(each)]
        raise InputError(self.why_not(selections[0]))


def _variable(*names: str) -> Lack:
    def lack(selection: Selection) -> str | None:
        name = next((name for name in names if name not in selection.run.result), None)
        cure = "pass the whole result, and not a selection of its variables"
        return name and f"result: has no {name}; {cure}"

    return lack


def _output(name: str, one_dimensional: bool = False) -> Lack:
    def lack(selection: Selection) -> str | None:
        if "surface" in selection.run.result.dims and not selection.run.axes:
            return _BARE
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


def _of_surfaces(name: str) -> Lack:
    def lack(selection: Selection) -> str | None:
        if "surface" not in selection.run.result.coords:
            return "result: is of one surface; give the problem a matrix as its potential"
        return (
            _BARE
            if name == "surface_density" and not selection.run.axes
            else _variable(name)(selection)
        )

    return lack


def _lacks_density(selection: Selection) -> str | None:
    if "surface" in selection.run.result.dims and not selection.run.axes:
        return _BARE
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
    curve = selection.run.declared.compared[:1] if selection.run.coordinate else ()
    return _variable("error_estimate", *curve)(selection)


def _lacks_curves(selection: Selection) -> str | None:
    return _variable("error_estimate", *selection.run.declared.plotted)(selection)


def _lacks_temperatures(selection: Selection) -> str | None:
    if not escape.thermal_dimension(selection.run):
        return "result: has no sweep of temperatures; solve with sweep={'bath.temperature': […]}"
    return _lacks_rates(selection)


def _lacks_orbit(selection: Selection) -> str | None:
    cure = "only the method instanton gives one, so solve with that"
    return None if escape.has_orbit(selection) else f"result: has no orbit; {cure}"


def _lacks_spectra(selection: Selection) -> str | None:
    if selection.run.result.sizes.get("omega_1", 0) < 2:
        return "result: has no 2D spectrum; give response three times, and frequencies"
    return _variable("absorptive", "error_estimate")(selection)


def _lacks_heat(selection: Selection) -> str | None:
    if "heat_current" not in selection.run.result:
        return "result: has no heat_current; solve with output={'heat_current': True}"
    return _variable("heat_current_error")(selection)


def _diagrams(
    name: ViewName,
    make: Callable[[Sequence[Selection]], list[Diagram]],
    lack: Lack,
    most: int = MOST_SELECTIONS,
    of_functions: tuple[str, ...] = (),
) -> View:
    return View(name, lambda some: plot_of(make(some)), lack, False, most, of_functions)


_ERROR = "error_estimate", "error_scale"
_EXPECTATIONS = ("expectation_",)
_USE_BEAMS = "only the methods inchworm and dyson have them, so solve with one of those"

DENSITY = View(ViewName.DENSITY, state_plots.density, _lacks_density)
SPACE_TIME = View(ViewName.SPACE_TIME, state_plots.space_time, _lacks_history, timed=False)
POPULATIONS = _diagrams(
    ViewName.POPULATIONS, surfaces.populations, _of_surfaces("surface_population")
)
SURFACES = View(
    ViewName.SURFACES,
    lambda some: plot_of(surfaces.densities(some)),
    _of_surfaces("surface_density"),
)
MOMENTUM = View(ViewName.MOMENTUM, state_plots.momentum_density, _output("momentum_density"))
DENSITY_MATRIX = View(
    ViewName.DENSITY_MATRIX, state_plots.density_matrix, _output("density_matrix", True)
)
WIGNER = View(ViewName.WIGNER, state_plots.wigner, _output("wigner", True))
OBSERVABLES = View(
    ViewName.OBSERVABLES,
    series_plots.observables,
    _variable("energy"),
    of_functions=_EXPECTATIONS,
    timed=False,
)
ACCURACY = View(ViewName.TRACE_AND_ERROR, series_plots.accuracy, _variable("trace"), timed=False)
BEAMS = View(ViewName.BEAMS, method_plots.beams, _group("beams", _USE_BEAMS))
PAIR_MATRIX = View(ViewName.PAIR_MATRIX, method_plots.pair_matrix, _group("pairs", _USE_BEAMS))
BATH = View(
    ViewName.BATH,
    method_plots.bath,
    _group("baths", "its system is closed, so solve a Problem with bath= to see one"),
    timed=False,
    of_functions=("spectral_density",),
)
CORRELATION = _diagrams(
    ViewName.CORRELATION,
    responses.correlation,
    _variable("correlation", *_ERROR),
    of_functions=("correlation",),
)
SPECTRUM = _diagrams(
    ViewName.SPECTRUM,
    responses.spectrum,
    _variable("spectrum", "absorption", *_ERROR),
    of_functions=("spectrum",),
)
_lacks_rates = _variable("rate", "reverse_rate", "tst_rate", "error_estimate")
RATE = _diagrams(ViewName.RATES, swept.rates, _lacks_rates, MOST_SWEEP_POINTS)
ARRHENIUS = _diagrams(ViewName.ARRHENIUS, escape.arrhenius, _lacks_temperatures, MOST_SWEEP_POINTS)
ORBIT = _diagrams(ViewName.ORBIT, escape.orbits, _lacks_orbit, MOST_SWEEP_POINTS)
HEAT = _diagrams(ViewName.HEAT, power.heat_currents, _lacks_heat, MOST_SWEEP_POINTS)
_lacks_power = _variable("absorbed_power", "absorbed_power_error")
RESONANCE = _diagrams(ViewName.RESONANCE, power.resonance, _lacks_power, MOST_SWEEP_POINTS)
RESPONSE = _diagrams(
    ViewName.RESPONSE,
    nonlinear.response,
    _variable("response", *_ERROR),
    of_functions=("response",),
)
SPECTRUM_2D = _diagrams(
    ViewName.SPECTRUM_2D, nonlinear.spectrum_2d, _lacks_spectra, of_functions=("absorptive",)
)
SWEPT_OBSERVABLES = _diagrams(
    ViewName.ALONG_SWEEP, swept.observables, _lacks_sweep, MOST_SWEEP_POINTS, _EXPECTATIONS
)
SWEPT_ERRORS = _diagrams(ViewName.ERROR_ALONG_SWEEP, swept.errors, _lacks_sweep, MOST_SWEEP_POINTS)
CURVES = _diagrams(ViewName.CURVES, responses.curves, _lacks_curves)
CURVE_ERRORS = _diagrams(ViewName.CURVE_ERROR, responses.errors, _variable("error_estimate"))
TABLE = View(ViewName.TABLE, tables.html_tables, _lacks_numbers, False, _MOST_ROWS)

VIEWS = (
    *(DENSITY, SPACE_TIME, POPULATIONS, SURFACES, MOMENTUM, DENSITY_MATRIX, WIGNER),
    *(CORRELATION, SPECTRUM, CURVES, RATE, ARRHENIUS, ORBIT),
    *(SPECTRUM_2D, RESPONSE, RESONANCE, HEAT),
    *(TABLE, OBSERVABLES, SWEPT_OBSERVABLES),
    *(ACCURACY, CURVE_ERRORS, SWEPT_ERRORS, BEAMS, PAIR_MATRIX, BATH),
)
LONG_CURVES = (CORRELATION, SPECTRUM, CURVES)
ERROR_VIEWS = (ACCURACY, CURVE_ERRORS, SWEPT_ERRORS)


def for_task(views: Sequence[View], task: str) -> View:
    """The one that shows this task, or else the first, which will say why it cannot."""
    return next((view for view in views if task in view.tasks), views[0])

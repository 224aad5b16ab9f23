"""Every view: its name, how it is drawn, and what it needs of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..pipeline.errors import InputError
from .plots import method as method_plots
from .plots import series as series_plots
from .plots import state as state_plots
from .plots.elements import Plot
from .runs import Selection

MOST_SELECTIONS = 12  # in one view

Lack = Callable[[Selection], str | None]
"""Says what a selection lacks and how to get it, or None if it can be drawn."""


@dataclass(frozen=True)
class View:
    """A kind of plot: its name, how it is drawn, and what it needs of a result."""

    title: str
    draw: Callable[[Sequence[Selection]], Plot]
    lack: Lack
    timed: bool = True
    """Whether it shows one time, and not all of them."""

    def why_not(self, selection: Selection) -> str | None:
        try:
            return self.lack(selection)
        except InputError as error:
            return str(error)

    def drawable(self, selections: Sequence[Selection]) -> list[Selection]:
        """The selections that hold the data, of which there must be one."""
        if able := [selection for selection in selections if not self.why_not(selection)]:
            return able
        raise InputError(self.why_not(selections[0]))


def _variable(name: str) -> Lack:
    def lack(selection: Selection) -> str | None:
        if name in selection.run.result:
            return None
        return f"result: has no {name}; pass the whole result, and not a selection of its variables"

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
    return _variable("density")(selection) or _variable("potential")(selection)


def _lacks_history(selection: Selection) -> str | None:
    if len(selection.run.times) < 2:
        return "result: has one time only; solve with more times for a space-time map"
    return _lacks_density(selection)


_USE_BEAMS = "only the methods inchworm and dyson have them, so solve with one of those"

DENSITY = View("Density", state_plots.density, _lacks_density)
SPACE_TIME = View("Space-time map", state_plots.space_time, _lacks_history, timed=False)
MOMENTUM = View("Momentum density", state_plots.momentum_density, _output("momentum_density"))
DENSITY_MATRIX = View("Density matrix", state_plots.density_matrix, _output("density_matrix", True))
WIGNER = View("Wigner function", state_plots.wigner, _output("wigner", True))
OBSERVABLES = View("Observables", series_plots.observables, _variable("energy"), timed=False)
ACCURACY = View("Trace and error", series_plots.accuracy, _variable("trace"), timed=False)
BEAMS = View("Beams", method_plots.beams, _group("beams", _USE_BEAMS))
PAIR_MATRIX = View("Pair matrix", method_plots.pair_matrix, _group("pairs", _USE_BEAMS))
BATH = View(
    "Bath",
    method_plots.bath,
    _group("baths", "its system is closed, so solve a Problem with bath= to see one"),
    timed=False,
)

VIEWS = (
    *(DENSITY, SPACE_TIME, MOMENTUM, DENSITY_MATRIX, WIGNER),
    *(OBSERVABLES, ACCURACY, BEAMS, PAIR_MATRIX, BATH),
)

"""A made-up task goes from `solve` to the report, by its own declarations alone.

Both tasks here drag a harmonic particle with a constant force F. It moves by F/(mω²) in the end,
and without friction follows (F/mω²)(1 − cos ωt).
"""

import re
import sys
from types import SimpleNamespace
from typing import ClassVar, Literal

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.cli.summary import summary
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw
from inchworm_fga.pipeline import methods, tasks
from inchworm_fga.pipeline.methods.accuracy import ErrorSource
from inchworm_fga.pipeline.methods.solver import Cost, Outcome
from inchworm_fga.pipeline.quantities.dimensions import ENERGY, LENGTH, TIME
from inchworm_fga.pipeline.request.output import Times
from inchworm_fga.pipeline.spec.fields import Real
from inchworm_fga.pipeline.tasks.values import ValuesTask, labelled
from inchworm_fga.pipeline.tasks.values_solver import ValuesSolver
from inchworm_fga.pipeline.tasks.views import ViewName


class Shift(ValuesTask):
    argument_dimensions: ClassVar = {"force": ENERGY / LENGTH}
    compared = with_relative_error = ("shift",)
    distance_name = "relative distance from the exact shift"
    error_norm = "the relative error of the shift"
    views = (ViewName.ALONG_SWEEP, ViewName.TABLE, ViewName.ERROR_ALONG_SWEEP)
    plotted: ClassVar = {"shift": "", "compliance": "shift for a unit force"}

    kind: Literal["shift"] = "shift"
    force: Real

    def variables(self):
        return {
            "shift": labelled("final shift", "length"),
            "compliance": labelled("shift over force", "length²/energy"),
            "error_estimate": labelled("estimated relative error", "1"),
        }

    def distance(self, first, second):
        return abs(first["shift"] / second["shift"] - 1)


class Drag(Shift):
    coordinate_names: ClassVar = {"delays": "delay"}
    argument_dimensions: ClassVar = {"delays": TIME}
    compared = ("path",)
    views = (ViewName.CURVES, ViewName.TABLE, ViewName.CURVE_ERROR, ViewName.BATH)
    plotted: ClassVar = {"path": "", "shift": ""}

    kind: Literal["drag"] = "drag"
    delays: Times

    def coordinates(self):
        return {"delay": (np.array(self.delays), {"long_name": "delay", "units": "time"})}

    def variables(self):
        return super().variables() | {
            "path": labelled("mean position", "length", "delay"),
            "error_estimate": labelled("estimated relative error", "1", "delay"),
        }


class HarmonicSolver(ValuesSolver):
    def cost(self, thorough):
        return Cost(1, 0, 0, 1e-3)

    def rounds(self, workspace):
        yield []
        stiffness = 2 * float(self.model.potential(np.ones(1)))
        return Outcome(stiffness, {}, {"rounding": ErrorSource(1e-6, "")})

    def task_values(self, stiffness):
        task = self.request.task
        values = {"shift": task.force / stiffness, "compliance": 1 / stiffness}
        if isinstance(task, Drag):
            phases = np.sqrt(stiffness / self.model.mass[0]) * np.array(task.delays)
            values["path"] = values["shift"] * (1 - np.cos(phases))
        return values, []


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    """What a new folder, its line in `TASKS` and a method's line in its `solvers` would do."""
    folder = SimpleNamespace(Shift=Shift, Drag=Drag, Solver=HarmonicSolver, __spec__=None)
    for package in (tasks, methods):
        monkeypatch.setitem(sys.modules, f"{package.__name__}.made_up", folder)
    for kind in ("shift", "drag"):
        monkeypatch.setitem(tasks.TASKS, kind, f"made_up:{kind.title()}")
        monkeypatch.setitem(ifga.Exact.solvers, kind, "made_up:Solver")


WELL = ifga.Problem(potential="2*x^2", initial=ifga.Gaussian(centre=0), epsilon=1)


def headings(store):
    return re.findall("<h2>(.*?)</h2>", dashboards.report(store).read_text("utf-8"))[:-2]


def test_numbers_are_swept_stored_listed_and_drawn(tmp_path):
    task, store = {"kind": "shift", "force": 1}, tmp_path / "shift.zarr"
    solved = ifga.solve(WELL, None, "exact", task=task, sweep={"task.force": [1, 2]}, store=store)
    xr.testing.assert_identical(result := ifga.open_result(store), solved)
    assert_allclose(result["shift"].sel(force=[1, 2]), [0.25, 0.5])
    *_, header, _, row, norm = summary(result).splitlines()
    assert re.sub(r"\(.*?\)", "", header).split() == [
        "force",
        "shift",
        "compliance",
        "error_estimate",
    ]
    assert row.split() == ["2", "0.5", "0.25", "1.0e-06"]
    assert norm == "error_estimate is the relative error of the shift."
    assert headings(store) == ["Table", "Along the sweep", "Error along the sweep"]
    shift, compliance = draw(Run.of(store)).axes
    assert_allclose(shift.lines[0].get_xydata(), [[1, 0.25], [2, 0.5]])
    assert compliance.get_ylabel() == "shift for a unit force"
    with pytest.raises(ifga.InputError, match=r"task shift, and not dyn.*the view observables"):
        dashboards.density(store)


def test_a_single_number_is_written_out():
    result = ifga.solve(WELL, None, "exact", task={"kind": "shift", "force": 3})
    assert draw(Run.of(result)).axes[0].get_xticklabels()[0].get_text() == "0.75"


def test_curves_come_from_a_configuration_in_the_users_units(tmp_path):
    (tmp_path / "drag.toml").write_text(
        '[units]\nlength = "m"\ntime = "s"\nenergy = "J"\n'
        '[problem]\npotential = "k*x^2/2"\nmass = "1e-26 kg"\nparameters = { k = "100 J/m^2" }\n'
        'initial = { kind = "gaussian", centre = 0, width = "0.1 angstrom" }\n'
        '[task]\nkind = "drag"\nforce = "1 eV/angstrom"\ndelays = ["0 fs", "10 fs", "30 fs"]\n'
        '[method]\nkind = "exact"\n'
    )
    ifga.solve(**ifga.load(tmp_path / "drag.toml"), store=(store := tmp_path / "drag.zarr"))
    result, shift = ifga.open_result(store), 1.602176634e-9 / 100
    assert_allclose(result.delay, [0, 1e-14, 3e-14])
    assert_allclose(result.path, shift * (1 - np.cos([0, 1, 3])))
    assert_allclose(result.compliance, 0.01)
    assert (result.path.units, result.compliance.units) == ("m", "m**2/J")
    assert "highest at delay" in summary(result)
    assert headings(store) == ["Curves", "Table", "Error estimate"]
    (axes,) = draw(Run.of(store)).axes
    assert_allclose(axes.lines[0].get_ydata(), result.path)
    assert_allclose(
        dashboards.observables(store).traverse(lambda c: c["value"], ["Curve"])[0], result.path
    )
    assert ifga.verify(result.isel(delay=[1]), "exact").reference_path.item() == result.path[1]


def test_two_tasks_cannot_give_one_argument_different_dimensions():
    with pytest.raises(TypeError, match=r"task\.force already has another dimension"):

        class Clash(Shift):
            argument_dimensions: ClassVar = {"force": ENERGY}

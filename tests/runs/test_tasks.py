"""What every task shares with `solve`: stores, resumption, sweeps, plans, export and checks."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from inchworm_fga.pipeline.storage.array_group import ArrayGroup
from inchworm_fga.pipeline.storage.listing import Listing
from inchworm_fga.pipeline.storage.location import Location
from inchworm_fga.pipeline.tasks.task import task_class
from tests.runs.cases import assert_same_store, attribute, interrupt, solve, writes

BATH = ifga.DrudeLorentz(friction=0.3, gamma=1, beta=1)
WELL = ifga.Problem(potential="x^2/2", epsilon=1, bath=BATH)
WELLS = WELL.replace(potential="x^4/16 - x^2")
SPECTRUM = {"kind": "spectrum", "frequencies": [-1, 0, 1]}
CASES = {
    "equilibrium": {"problem": WELL, "task": "equilibrium", "method": "exact"},
    "correlation": {
        "problem": WELL,
        "task": {"kind": "correlation", "times": [0, 1], "b": "p"},
        "method": "exact",
    },
    "spectrum": {"problem": WELL, "task": SPECTRUM, "method": "exact"},
    "rate": {"problem": WELLS, "task": "rate", "method": {"kind": "heom", "tolerance": 0.1}},
}
MAIN = {"equilibrium": "density"} | {kind: kind for kind in ("correlation", "spectrum", "rate")}
DIMENSIONS = {"equilibrium": ("x",), "correlation": ("time",), "spectrum": ("omega",), "rate": ()}
COLUMNS = {
    "equilibrium": ["x", "density"],
    "correlation": ["time", "correlation_real", "correlation_imag"],
    "spectrum": ["omega", "spectrum", "absorption", "static"],
    "rate": ["rate", "reverse_rate"],
}


@pytest.fixture(scope="module", params=CASES)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def store(kind, tmp_path_factory):
    path = tmp_path_factory.mktemp(kind) / "run.zarr"
    solve(CASES[kind], store=path, cluster={"kind": "threads", "workers": 1})
    return path


def test_a_finished_store_is_returned_as_it_is(kind, store):
    result = ifga.open_result(store)
    assert result[MAIN[kind]].dims == DIMENSIONS[kind]
    xr.testing.assert_equal(xr.open_zarr(store), result)
    with writes() as written:
        xr.testing.assert_identical(solve(CASES[kind], store=store), result)
        xr.testing.assert_identical(solve(ifga.load(store), store=store), result)
    assert not written
    location = Location.of(store)
    root, listing = ArrayGroup.open(location, ""), Listing.as_published(location)
    assert all(root._is_vouched_for(name, root.indices[0], listing) for name in root.names)


def test_a_run_can_be_planned_and_followed(kind, store, forecasts_only):
    plan, status = ifga.plan(**CASES[kind]), ifga.status(store)
    swept = ifga.plan(**CASES[kind], sweep={"bath.friction": [0.29, 0.3, 0.31]})
    assert min(plan.tasks, plan.memory, plan.disk) > 0
    assert swept.core_seconds == pytest.approx(3 * plan.core_seconds, rel=0.3)
    assert status.complete
    assert len(status.stages) > 1
    assert all(done == total for done, total in status.stages.values())


def test_an_interrupted_run_ends_with_the_same_bits(kind, store, tmp_path):
    case, again = CASES[kind], tmp_path / "run.zarr"
    before = interrupt(case, again, lambda group, _: group.path == "state")
    assert not ifga.status(again).complete
    with writes() as after:
        solve(case, store=again)
    assert not set(before) & set(after)
    assert_same_store(again, store)


def test_a_lost_chunk_is_noticed_and_mended(kind, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "run.zarr")
    chunks = (copy / "error_estimate").rglob("*")
    next(path for path in chunks if path.is_file() and path.name != "zarr.json").unlink()
    with pytest.raises(ifga.StoreError, match="damaged"):
        ifga.open_result(copy)
    xr.testing.assert_equal(solve(CASES[kind], store=copy), ifga.open_result(store))


def test_a_store_refuses_another_task(store):
    with pytest.raises(ifga.StoreError, match=r"task\.kind"):
        ifga.solve(WELL, [0], "exact", store=store)


def test_export_keeps_every_number(kind, store, tmp_path):
    result = ifga.open_result(store)
    for suffix in ("csv", "nc"):
        ifga.export(store, tmp_path / f"run.{suffix}")
    table, netcdf = pd.read_csv(tmp_path / "run.csv"), xr.load_dataset(tmp_path / "run.nc")
    assert set(COLUMNS[kind]) <= set(table)
    assert ("time" in table) == (kind == "correlation")
    for read in (table, netcdf):
        name = MAIN[kind]
        found = read[name] if name in read else read[f"{name}_real"] + 1j * read[f"{name}_imag"]
        np.testing.assert_allclose(found, result[name], rtol=1e-12)
    assert netcdf.attrs == result.attrs


def test_a_sweep_holds_its_points_and_grows(kind, store, tmp_path):
    path, name = tmp_path / "run.zarr", "variance_x" if kind == "equilibrium" else kind
    solve(CASES[kind], sweep={"bath.beta": [1]}, store=path)
    with writes() as written:
        swept = solve(CASES[kind], sweep={"bath.beta": [1.2, 1]}, store=path)
    assert sum(group.endswith("/state") for group, _, _ in written) == 1
    np.testing.assert_array_equal(swept[name].sel(beta=1), ifga.open_result(store)[name])
    assert abs(swept[name].diff("beta")).max() > 0.02 * abs(swept[name]).max()


@pytest.mark.slow
def test_verify_takes_another_method_where_there_is_one(kind, store, caplog):
    check = ifga.verify(store)
    assert check.reference_method != "exact"
    assert ("own faults" in caplog.text) == (kind == "rate")
    assert 0 < check.distance.max() < (0.1 if kind == "rate" else 2e-3)
    assert check[f"reference_{MAIN[kind]}"].dims == DIMENSIONS[kind]


@pytest.mark.parametrize("task", ["equilibrium", "correlation", "spectrum"])
def test_verify_measures_a_planted_error(task):
    result, name = solve(CASES[task]), MAIN[task]
    planted = result.assign({name: 1.1 * result[name]})
    expected = 0.1 if task == "equilibrium" else 0.1 * abs(result[name]) / result.error_scale
    np.testing.assert_allclose(ifga.verify(planted, "exact").method_error, expected, rtol=1e-4)


def test_the_distance_of_rates_is_that_of_the_worse():
    rates = [xr.Dataset({"rate": k, "reverse_rate": back}) for k, back in ((1.1, 1.6), (1, 2))]
    assert task_class("rate")().distance(*rates) == pytest.approx(0.2)


def test_operators_can_be_swept_and_verified(tmp_path):
    sweep = {"task.a": ["x", "p", "k*x"], "parameters.k": [2]}
    problem = WELL.replace(parameters={"k": 1})
    swept = ifga.spectrum(problem, [0.5, 1], method="exact", sweep=sweep).isel(k=0)
    line = swept.spectrum.sel(a="x")
    np.testing.assert_allclose(swept.spectrum.sel(a="p"), -1j * line.omega * line, atol=1e-12)
    np.testing.assert_allclose(swept.spectrum.sel(a="k*x"), 2 * line)
    assert ifga.verify(swept.sel(omega=1), "exact").distance.max() < 1e-9


def test_a_swept_name_never_hides_a_variable():
    parameters = {"gap": 0, "dividing": 0}
    problem = WELLS.replace(potential="x^4/16 - x^2 + gap*dividing*x", parameters=parameters)
    sweeps = {"parameters.gap": [0], "parameters.dividing": [0]}, {"task.dividing": [0]}
    names = [list(Request.of(problem, None, sweep=s, task="rate").sweep_dimensions) for s in sweeps]
    assert names == [["parameters_gap", "parameters_dividing"], ["dividing"]]


def test_python_functions_must_be_given_again_to_verify():
    def dipole(x):
        return 2 * x

    result = ifga.correlation(WELL, [0, 1], dipole, "x", "exact")
    with pytest.raises(ifga.InputError, match=r"task\.a: was a Python function.*pass task="):
        ifga.verify(result, "exact")
    with pytest.raises(ifga.InputError, match="task: is not the one that was solved"):
        ifga.verify(result, "exact", task={"a": lambda x: 3 * x})
    assert ifga.verify(result, "exact", task={"a": dipole}).distance.max() < 1e-9


def test_a_configuration_names_its_task(tmp_path):
    x = np.linspace(-9, 9, 37)
    np.savetxt(tmp_path / "dipole.csv", np.c_[x, 2 * x], delimiter=",")
    (tmp_path / "line.toml").write_text(
        '[problem]\nepsilon = 1\npotential = "x^2/2"\n'
        '[bath]\nkind = "drude-lorentz"\nfriction = 0.3\ngamma = 1\nbeta = 1\n'
        '[task]\nkind = "spectrum"\nfrequencies = { min = 0, max = 1, points = 3 }\n'
        'a = { file = "dipole.csv" }\n[sweep]\n"task.b" = ["x", "3*x"]\n'
    )
    result = ifga.solve(**ifga.load(tmp_path / "line.toml", ["bath.beta=2"]))
    np.testing.assert_allclose(result.spectrum.sel(omega=0), [0.6, 1.8], rtol=1e-6)  # 2γ/β
    assert attribute(result, "request")["method"]["kind"] == "auto"
    xr.testing.assert_equal(ifga.solve(**ifga.load(result.attrs["configuration"])), result)


def test_an_equilibrium_goes_to_qutip():
    result = ifga.equilibrium(WELL, "exact", output={"density_matrix": True})
    assert ifga.to_qobj(result).purity() == pytest.approx(result.purity.item(), rel=1e-5)

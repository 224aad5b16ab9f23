"""A finished run is taken on to later times in its store, and nothing is lost on the way."""

import itertools
import logging
import shutil
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.location import Location
from tests.released.archives import extracted
from tests.runs.cases import (
    assert_same_store,
    attribute,
    files,
    interrupt,
    published,
    solve,
    writes,
)

BATH = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
WELL = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=1, bath=BATH)
WINDOW = {"x": (-6, 6, 97)}
CLOSED = {"problem": WELL.replace(bath=None), "method": "exact", "output": WINDOW}
SHORT, LONG = CLOSED | {"times": [0, 1]}, CLOSED | {"times": [0, 1, 2]}


def extensions(result):
    return attribute(result, "points")[0].get("extensions", [])


def assert_keeps(longer, shorter):
    xr.testing.assert_equal(longer.sel(time=shorter.time), shorter)


def assert_estimate_holds(result, problem):
    exact = ifga.solve(problem, result.time, "exact", output=WINDOW)
    assert (abs(result.density - exact.density).integrate("x") < result.error_estimate).all()


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """A finished one, and the same after its extension."""
    short, long = (tmp_path_factory.mktemp("later") / "run.zarr" for _ in range(2))
    solve(SHORT, store=short)
    solve(LONG, store=shutil.copytree(short, long))
    return short, long


@pytest.mark.slow
@pytest.mark.parametrize(
    ("representation", "changes"),
    [
        ("eigenbasis", {"potential": "x^2/2 + x*sin(t)/4"}),
        ("phase-space", {"potential": "0"}),
        pytest.param(
            "eigenbasis",
            {"initial": ifga.Equilibrium(potential="x^2/2 - x")},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["driven", "free", "quenched"],
)
def test_the_hierarchy_goes_on_from_its_last_states(tmp_path, representation, changes):
    problem = WELL.replace(**changes)
    method = ifga.HEOM(representation=representation, tolerance=5e-3)
    case = {"problem": problem, "method": method, "output": WINDOW, "store": tmp_path / "run.zarr"}
    first = solve(case, times=[0, 2])
    second = solve(case, times=[0, 2, 2.5])
    third = solve(case, times=[0, 2, 2.5, 2.7, 3])
    assert extensions(third) == ["went on from t = 2", "went on from t = 2.5"]
    assert_keeps(second, first)
    assert_keeps(third, second)
    assert_estimate_holds(third, problem)
    assert len(ifga.rounds(third)) == 1
    assert "restart" in xr.open_datatree(case["store"], engine="zarr").children


@pytest.mark.slow
def test_slow_modes_take_a_stepped_run_on_to_any_time(tmp_path):
    method = ifga.HEOM(representation="eigenbasis", tolerance=0.01)
    case = {"problem": WELL, "method": method, "output": WINDOW, "store": tmp_path / "run.zarr"}
    solve(case, times=[0, 20])
    result = solve(case, times=[0, 20, 1e5])
    assert extensions(result) == ["went on from t = 20"]
    steady = ifga.equilibrium(WELL, "exact", output=WINDOW)
    assert abs(result.density[-1] - steady.density).integrate("x") < result.error_estimate[-1]


@pytest.mark.slow
def test_settings_that_do_not_last_give_way_and_a_kill_loses_nothing(tmp_path, caplog):
    problem, store = WELL.replace(bath=BATH.replace(beta=3)), tmp_path / "run.zarr"
    method = ifga.HEOM(representation="eigenbasis", tolerance=0.01)
    case = {"problem": problem, "method": method, "output": WINDOW}
    first, longer = solve(case, times=[0.02], store=store), case | {"times": [0.02, 3]}
    done = interrupt(longer, store, lambda group, _: "afresh-hierarchy" in group.path)
    xr.testing.assert_identical(ifga.open_result(store), first)
    with writes() as written, caplog.at_level(logging.WARNING):
        result = solve(longer, store=store)
    assert not set(done[:-1]) & set(written)
    assert "solved from the start, since its settings would leave an error" in caplog.text
    assert_keeps(result, first)
    assert_estimate_holds(result, problem)
    assert result.error_estimate.max() < 0.01


def test_the_shorter_result_stays_readable_and_the_progress_shows(stores, tmp_path):
    store = shutil.copytree(stores[0], tmp_path / "run.zarr")
    assert "from t = 0" in ifga.plan(**LONG, store=store).extension
    assert not ifga.plan(**LONG, store=tmp_path).extension
    for times in ([0, 1, 3], LONG["times"]):  # the second takes the place of the first
        interrupt(CLOSED | {"times": times}, store, lambda group, _: group.path == "state")
    assert xr.open_zarr(store).sizes["time"] == solve(SHORT, store=store).sizes["time"] == 2
    status = ifga.status(store)
    assert not status.complete
    assert "extension is unfinished" in str(status)
    assert_keeps(solve(LONG, store=store), ifga.open_result(stores[0]))
    assert_same_store(store, stores[1])
    assert not [name for name in files(store) if "replaced" in name]
    xr.testing.assert_equal(solve(SHORT, store=store), ifga.open_result(stores[0]))
    for times in ([0], [0, 2], [0, 0.5, 1, 2, 3]):
        with pytest.raises(ifga.StoreError, match="give all its times and then the later ones"):
            solve(CLOSED, times=times, store=store)
    with pytest.raises(ifga.StoreError, match=r"problem\.mass"):
        solve(CLOSED, problem=CLOSED["problem"].replace(mass=2), times=[0, 1, 2, 3], store=store)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stride", [pytest.param(37, id="some"), pytest.param(11, id="many", marks=pytest.mark.slow)]
)
def test_a_kill_while_the_runs_change_places_loses_neither(stores, tmp_path, stride):
    class Killed(BaseException):
        pass

    def killed_at(fatal, store):
        """Whether it got so far. Only the changes after the longer run is whole are counted."""
        count, whole = itertools.count(), store / "receipts/replaced/root.json"
        seen = []

        def dying(operation):
            def call(*arguments):
                seen.extend([True] * whole.exists())
                if seen and next(count) >= fatal:
                    raise Killed
                return operation(*arguments)

            return call

        changes = {name: dying(getattr(Location, name)) for name in ("write", "move", "delete")}
        with mock.patch.multiple(Location, **changes):
            try:
                solve(LONG, store=store)
            except Killed:
                return True
        return False

    for turn, fatal in enumerate(itertools.count(0, stride)):
        store = shutil.copytree(stores[0], tmp_path / f"{fatal}.zarr")
        if not killed_at(fatal, store):
            break
        with writes() as written:
            if turn % 2:
                xr.testing.assert_equal(solve(SHORT, store=store), ifga.open_result(stores[0]))
            solve(LONG, store=store)
        assert not written
        assert_same_store(store, stores[1])
    assert turn > 2


def test_a_remote_sweep_with_units_that_gains_a_value_and_spreads_over_larger_grids(caplog):
    packet = ifga.Gaussian(width="0.1 angstrom")
    free = ifga.Problem(potential="0", initial=packet, mass="1 amu", units="molecular")
    output = {"x": (-3, 3, 61), "p": (-2, 2, 9), "wigner": True, "entropy": True}
    case = {"problem": free, "method": "split-step", "output": output, "store": "memory://later"}
    first = solve(case, times=np.linspace(0, 0.3, 4), sweep={"mass": ["1 amu"]})
    times = [0, "0.1 fs", "0.0002 ps", 3 * 0.1, "20 fs"]
    second = solve(case, times=times, sweep={"mass": ["2 amu", "1 amu"]})
    assert "at mass = 2 amu has no earlier values" in caplog.text
    assert_keeps(second.sel(mass=[1]), first)
    spread = 0.1**2 + (0.0063508 * second.time / (0.2 * second.mass)) ** 2  # ħ in amu Å²/fs
    np.testing.assert_allclose(second.variance_x, spread.T, 1e-3)
    with writes() as written:
        solve(case, times=times, sweep={"mass": ["2 amu", "1 amu"]})
    assert not written


@pytest.mark.slow
def test_a_damaged_restart_is_passed_over_and_a_refusal_leaves_the_store_as_it_was(tmp_path):
    method, store = ifga.HEOM(representation="eigenbasis", tolerance=0.01), tmp_path / "run.zarr"
    case = {"problem": WELL.replace(potential="x^2/2 + x*sin(t)/4"), "method": method}
    solve(case, times=[1], store=store)
    before = published(store)
    with pytest.raises(ifga.InputError, match="would take too long"):
        solve(case, times=[1, 1e6], store=store)
    assert published(store) == before
    assert ifga.status(store).complete
    (store / "restart/values/c/0/0").unlink()
    assert "left nothing" in extensions(solve(case, times=[1, 1.5], store=store))[0]


def test_a_released_store_has_no_restart_and_keeps_its_values(tmp_path):
    store = extracted("format-1-tasks.zip", "heom", tmp_path)
    first = ifga.open_result(store).load()
    result = ifga.solve(**ifga.load(store, ["output.times=[0, 1, 1.5]"]), store=store)
    assert "heom left nothing to go on from" in extensions(result)[0]
    xr.testing.assert_allclose(result.sel(time=first.time), first, rtol=0, atol=1e-14)


def test_beams_that_were_the_default_give_way_when_the_run_gets_too_long(tmp_path):
    case = {"problem": WELL, "method": {"tolerance": 0.02}, "store": tmp_path / "run.zarr"}
    assert "method_choice" not in solve(case, times=[0, 0.05]).attrs
    result = solve(case, times=[0, 0.05, 10])
    assert "method_choice" in result.attrs
    assert not extensions(result)
    xr.testing.assert_identical(solve(case, times=[0, 0.05, 10]), result)


@pytest.mark.slow
def test_a_long_driven_run_goes_on_though_its_drive_is_surveyed_anew(tmp_path):
    problem = WELL.replace(potential="x^2/2 + x*sin(t)/4")
    method = ifga.HEOM(representation="eigenbasis", tolerance=0.02)
    case = {"problem": problem, "method": method, "output": WINDOW, "store": tmp_path / "run.zarr"}
    solve(case, times=[100])
    result = solve(case, times=[100, 110])
    assert extensions(result) == ["went on from t = 100"]
    assert_estimate_holds(result, problem)

"""Released stores of each task, of HEOM and Langevin, and with units, open whole and go on."""

import json

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.released.archives import extracted, files, point_files
from tests.released.task_calls import FINISHED, UNFINISHED

pytestmark = pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
ANSWERS = ("density", "correlation", "spectrum", "rate")
# An inner group has other times or frequencies than the root, which xarray's trees do not allow.
NO_TREE = {"si", "spectrum", "wavenumbers"}
FURTHER = {"heom": 0.2, "langevin": 0.2, "spectrum": 0.2, "molecular": "200 K"}


@pytest.fixture
def store(name, tmp_path):
    return extracted("format-1-tasks.zip", name, tmp_path)


def assert_agree(result, stored):
    """Within twice both estimates, in the task's norm. Later releases may only add variables."""
    assert set(stored.variables) <= set(result.variables)
    for key, values in stored.variables.items():
        assert result[key].attrs.get("units") == values.attrs.get("units")
    answer = next(name for name in ANSWERS if name in stored)
    if answer == "density":  # a window that was not given may be chosen otherwise
        density = result.density.interp(x=stored.x, kwargs={"fill_value": 0})
        distance = abs(density - stored.density).integrate("x")
    else:
        distance = abs(result[answer] - stored[answer]) / stored.get("error_scale", stored[answer])
    assert distance.size == stored.error_estimate.size
    assert (distance <= 2 * (result.error_estimate + stored.error_estimate) + 1e-9).all()


@pytest.mark.parametrize("name", FINISHED)
def test_a_store_opens_with_every_group(name, store):
    before, result = files(store), ifga.open_result(store).load()
    assert result.attrs["format_version"] == 1
    assert ifga.status(store).complete
    assert 0 <= result.error_estimate.min() <= result.error_estimate.max() < 0.05
    groups = xr.open_groups(store, engine="zarr")
    xr.testing.assert_equal(result, groups.pop("/"))
    assert any(path.endswith("state") for path in groups)
    for path, group in groups.items():
        for key, values in group.data_vars.items():
            np.testing.assert_array_equal(ifga.open_result(store, path[1:])[key], values)
    if name not in NO_TREE:
        xr.testing.assert_equal(result, xr.open_datatree(store, engine="zarr").to_dataset())
    assert files(store) == before


@pytest.mark.parametrize("name", FINISHED)
def test_the_same_call_and_the_stored_request_return_the_result_and_write_nothing(name, store):
    before, stored = files(store), ifga.open_result(store).load()
    xr.testing.assert_identical(FINISHED[name](store=store), stored)
    again = ifga.solve(**ifga.load(stored.attrs["request"]), store=store)
    xr.testing.assert_identical(again, stored)
    assert files(store) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", FINISHED)
def test_a_fresh_run_agrees_with_the_stored_result(name, store):
    assert_agree(FINISHED[name](), ifga.open_result(store).load())


@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER)
def test_a_sweep_extends_and_leaves_its_old_points_alone(name, store):
    call, stored = FINISHED[name], ifga.open_result(store).load()
    ((key, values),) = call.keywords["sweep"].items()
    folders = [store / point["group"] for point in json.loads(stored.attrs["points"])]
    before = [point_files(folder) for folder in folders]
    longer = call(sweep={key: [*values, FURTHER[name]]}, store=store)
    assert all(before)
    assert [point_files(folder) for folder in folders] == before
    xr.testing.assert_allclose(longer[list(stored)].isel({key.split(".")[-1]: slice(-1)}), stored)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_is_finished(name, store, tmp_path):
    assert not ifga.status(store).complete
    assert any(done for done, _ in ifga.status(store).stages.values())
    result = UNFINISHED[name](store=store)
    assert ifga.status(store).complete
    finished = extracted("format-1-tasks.zip", name.removeprefix("unfinished-"), tmp_path)
    assert_agree(result, ifga.open_result(finished).load())

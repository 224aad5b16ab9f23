"""Stores written by earlier releases still open whole, and runs go on in them."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.released.archives import extracted, files, point_files
from tests.released.calls import FINISHED, FIRST, UNFINISHED, well

SWEEPS = [name for name, call in FINISHED.items() if "sweep" in call]
LOADABLE = [name for name, call in FINISHED.items() if call["problem"].potential is not well]
# `load` fills in these stores' automatic choices, and a store takes that for a different run.
FILLED_IN = ["beams", "no-method"]
# Split-step propagates in single precision where its tolerance allows that.
SINGLE_PRECISION = {"sweep", "unfinished-sweep"}


def slow_but(quick, names):
    return [pytest.param(n, marks=() if n in quick else pytest.mark.slow) for n in names]


@pytest.fixture
def store(name, tmp_path):
    return extracted(f"format-1{'' if name in FIRST else '-more'}.zip", name, tmp_path)


@cache
def fresh(name):
    return ifga.solve(**(FINISHED | UNFINISHED)[name])


def assert_same_to_rounding(name, result, expected):
    """Later releases may add variables, but keep these."""
    rounding = 1e-5 if name in SINGLE_PRECISION else 1e-9
    for key in expected.data_vars:
        xr.testing.assert_allclose(result[key], expected[key], rtol=rounding, atol=rounding)


def groups_of(call):
    method, problem = call.get("method", ifga.Inchworm()), call["problem"]
    extra = {"exact": set(), "split-step": {"samples"}}.get(method.kind, {"beams", "pairs"})
    return {"state"} | extra | ({"baths"} if problem.bath else set())


@pytest.mark.parametrize("name", FINISHED)
def test_a_store_opens_with_every_group(name, store):
    before, result = files(store), ifga.open_result(store).load()
    assert result.attrs["format_version"] == 1
    assert ifga.status(store).complete
    assert abs(result.density.integrate(FINISHED[name]["problem"].axes) - 1).max() < 1e-3
    assert abs(result.trace - 1).max() < 0.01
    tree = xr.open_datatree(store, engine="zarr").load()
    xr.testing.assert_equal(result, tree.to_dataset())
    groups = [node for node in tree.subtree if node.data_vars and node is not tree]
    assert {node.name for node in groups} == groups_of(FINISHED[name])
    for node in groups:
        group = ifga.open_result(store, node.path.lstrip("/"))
        for key, values in node.data_vars.items():
            np.testing.assert_array_equal(group[key], values)
            # Drude-Lorentz has an infinite correlation at τ = 0.
            assert np.isfinite(values).all() or (name, node.name) == ("baths", "baths")
    assert files(store) == before


@pytest.mark.parametrize("name", FIRST)
def test_a_store_can_be_verified(store):
    result = ifga.open_result(store)
    assert abs(result.mean_x - np.cos(result.time) / 2).max() < 0.01
    assert ifga.verify(store).distance.max() < 0.05


@pytest.mark.parametrize("name", FINISHED)
@pytest.mark.filterwarnings("ignore:.*has no record of its code")
def test_the_same_call_returns_the_stored_result_and_writes_nothing(name, store):
    before, stored = files(store), ifga.open_result(store).load()
    xr.testing.assert_identical(ifga.solve(**FINISHED[name], store=store), stored)
    assert files(store) == before


@pytest.mark.parametrize("name", LOADABLE)
def test_the_stored_request_returns_the_stored_result_and_writes_nothing(store):
    before, stored = files(store), ifga.open_result(store).load()
    again = ifga.solve(**ifga.load(stored.attrs["request"]), store=store)
    xr.testing.assert_identical(again, stored)
    assert files(store) == before


@pytest.mark.parametrize("name", FILLED_IN)
def test_a_loaded_call_with_its_choices_filled_in_gives_the_stored_density(name, store):
    again = ifga.solve(**ifga.load(store))
    # Not to rounding: the beams of a loaded call are not quite those that were chosen.
    xr.testing.assert_allclose(again.density, ifga.open_result(store).density, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in LOADABLE if name not in FILLED_IN])
def test_the_loaded_call_returns_the_stored_result_and_writes_nothing(store):
    before, stored = files(store), ifga.open_result(store).load()
    xr.testing.assert_identical(ifga.solve(**ifga.load(store), store=store), stored)
    assert files(store) == before


@pytest.mark.parametrize("name", ["dyson-callable"])
def test_a_callable_is_recognised_by_its_samples_with_a_warning(name, store):
    with pytest.warns(ifga.AccuracyWarning, match="earlier release.*overwrite=True"):
        ifga.solve(**FINISHED[name], store=store)


@pytest.mark.parametrize("name", ["dyson-callable"])
def test_a_callable_needs_its_script(name, store):
    with pytest.raises(ifga.InputError, match="potential"):
        ifga.load(store)
    assert ifga.verify(store, problem=FINISHED[name]["problem"]).distance.max() < 0.05


@pytest.mark.parametrize("name", slow_but({"sweep", "no-method"}, SWEEPS))
def test_a_sweep_extends_and_leaves_its_old_points_alone(name, store):
    call, stored = FINISHED[name], ifga.open_result(store).load()
    ((key, values),) = call["sweep"].items()
    folders = [store / point["group"] for point in json.loads(stored.attrs["points"])]
    before = [point_files(folder) for folder in folders]
    longer = ifga.solve(**call | {"sweep": {key: [*values, values[-1] * 0.75]}}, store=store)
    assert all(before)
    assert [point_files(folder) for folder in folders] == before
    assert len(list((store / "points").glob("*/state"))) == len(values) + 1
    assert abs(longer.trace - 1).max() < 0.01
    old = longer.isel({stored.trace.dims[0]: slice(-1)})
    # A window that was not given is chosen anew, to cover every point.
    names = [k for k in stored.data_vars if "output" in call or "x" not in stored[k].dims]
    assert_same_to_rounding(name, old, stored[names])


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_is_finished_as_a_fresh_run_is(name, store):
    status = ifga.status(store)
    assert not status.complete
    assert any(done for done, _ in status.stages.values())
    with pytest.raises(ifga.StoreError, match="unfinished"):
        ifga.open_result(store)
    solved = [state.parent for state in store.glob("points/*/state")]
    before = [point_files(folder) for folder in solved]
    assert len(solved) == ("sweep" in UNFINISHED[name])
    result = ifga.solve(**UNFINISHED[name], store=store)
    assert ifga.status(store).complete
    assert [point_files(folder) for folder in solved] == before
    assert_same_to_rounding(name, result, fresh(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_is_finished_from_its_own_request(name, store):
    assert_same_to_rounding(name, ifga.solve(**ifga.load(store), store=store), fresh(name))


@pytest.mark.parametrize("name", FINISHED)
def test_a_fresh_run_gives_the_stored_result(name, store):
    assert_same_to_rounding(name, fresh(name), ifga.open_result(store))

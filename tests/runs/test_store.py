"""Whose a store is, what may be replaced in it, and how it reads without this package."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.array_group import ArrayGroup, Layout, Variable
from inchworm_fga.pipeline.storage.location import Location
from inchworm_fga.pipeline.storage.run_store import RunStore
from tests.runs.cases import (
    BATH,
    CASES,
    HARMONIC,
    QUICK,
    assert_same_store,
    files,
    published,
    solve,
    writes,
)

# The solver accepts this, and finds only in its second round that the state grows too wide.
LATE_FAILURE = {"problem": HARMONIC.replace(potential="-8*x^2", bath=None), "times": [0, 12]}


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_every_group_without_a_warning(reference, consolidated):
    store = reference("grid")[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        root = xr.open_zarr(store, consolidated=consolidated).load()
        tree = xr.open_datatree(store, engine="zarr", consolidated=consolidated).load()
    xr.testing.assert_identical(root, ifga.open_result(store))
    with_data = {node.path for node in tree.subtree if node.data_vars}
    assert with_data == {"/", "/baths", "/beams", "/pairs", "/state"}
    assert all(np.isfinite(v).all() for node in tree.subtree for v in node.data_vars.values())


def test_the_root_and_the_groups_make_one_tree_with_every_output(store):
    output = {"wigner": True, "density_matrix": True, "momentum_density": True, "x": (-1, 2, 33)}
    result = solve(CASES["sweep"], store=store, output=output, sweep=None)
    tree = xr.open_datatree(store, engine="zarr")
    xr.testing.assert_equal(tree["wigner"], result["wigner"])
    for name, variable in ifga.open_result(store, "beams").data_vars.items():
        assert tree["beams"][name].dims == variable.dims


def test_no_two_files_differ_only_in_case(reference):
    """Or they would be one file on macOS and Windows."""
    names = files(reference("grid")[0])
    assert len({name.lower() for name in names}) == len(names)


def test_a_different_problem_is_refused_with_the_difference(finished):
    before = files(finished)
    other = HARMONIC.replace(bath=BATH.replace(xi=3))
    with pytest.raises(
        ifga.StoreError, match=r"(?s)bath.xi: 1.6 in the store, 3.0 here.*overwrite"
    ):
        solve(problem=other, store=finished)
    assert files(finished) == before


def test_a_lambda_is_known_by_its_values(store):
    solve(problem=HARMONIC.replace(potential=lambda x: x**2 / 2), store=store)
    with writes() as written:
        solve(problem=HARMONIC.replace(potential=lambda x: 0.5 * x * x), store=store)
    assert written == []
    with pytest.raises(ifga.StoreError, match=r"problem\.potential"):
        solve(problem=HARMONIC.replace(potential=lambda x: x**2), store=store)


def test_overwrite_replaces_our_nodes_and_no_others(reference, store):
    solve(store=store, output={"expectations": {"cube": "x^3"}}, sweep={"bath.xi": [1]})
    (store / "notes").mkdir()
    (store / "notes/today.txt").write_text("mine")
    solve(store=store, overwrite=True)
    assert published(store) == published(reference("quick")[0]) | {"notes/today.txt": b"mine"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [1, 0]}, "increasing"),
        ({"problem": HARMONIC.replace(potential="x^4")}, "not quadratic"),
        ({"cluster": {"scheduler_file": "absent.json", "timeout": 0.01}}, "absent.json"),
        (LATE_FAILURE, "shorten the run"),
        (LATE_FAILURE | {"sweep": {"mass": [1000, 1]}}, r"\(at mass = 1\)"),
    ],
)
def test_bad_input_destroys_nothing_and_leaves_nothing(finished, tmp_path, changes, message):
    before = published(finished)
    with pytest.raises(ifga.InputError, match=message):
        solve(store=finished, overwrite=True, **changes)
    assert published(finished) == before
    with writes() as written:
        solve(store=finished)
    assert written == []
    with pytest.raises(ifga.InputError, match=message):
        solve(store=tmp_path / "new.zarr", **changes)
    assert (tmp_path / "new.zarr").exists() == ("sweep" in changes)


@pytest.mark.parametrize("kind", ["file", "folder", "draft", "zarr2", "zarr3"])
def test_what_is_not_ours_is_refused_and_left_alone(tmp_path, store, kind):
    if kind == "file":
        store.write_text("mine")
    elif kind.startswith("zarr"):
        xr.Dataset({"density": ("x", [1.0])}).to_zarr(
            store, zarr_format=int(kind[-1]), consolidated=False
        )
    else:
        store.mkdir()
        (store / ("thesis.tex" if kind == "folder" else "thesis.partial")).write_text("mine")
    before = files(tmp_path)
    for use in (lambda path: solve(store=path, overwrite=True), ifga.status, ifga.open_result):
        with pytest.raises(ifga.StoreError, match="not an inchworm-fga store"):
            use(store)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "is empty"),
        (3, "expected a path"),
        (Path("s3://a/b"), "two slashes"),
        ("file/run", "check the path"),
    ],
)
def test_a_path_that_cannot_hold_a_store_is_refused(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with pytest.raises(ifga.StoreError, match=message):
        solve(store=name)
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]


def test_an_awkward_path_works(reference, tmp_path):
    store, neighbour = (tmp_path / f'it\'s "ξ" {part} 100%#.zarr' for part in ("[ab]*?", "a1"))
    neighbour.mkdir()
    (neighbour / "density").write_text("mine")
    solve(store=store, times=[0])
    solve(store=str(store), overwrite=True)
    assert_same_store(store, reference("quick")[0])
    assert ifga.status(store).complete
    assert files(neighbour) == {"density": b"mine"}


def test_a_newer_format_is_refused(finished):
    root = json.loads((finished / "zarr.json").read_text())
    root["attributes"] = {"creator": "inchworm-fga", "format_version": 2}
    (finished / "zarr.json").write_text(json.dumps(root))
    for use in (lambda path: solve(store=path, overwrite=True), ifga.status, ifga.open_result):
        with pytest.raises(ifga.StoreError, match=r"newer store format 2.*upgrade"):
            use(finished)


HOLD_THE_LOCK = """
import sys, pathlib
from inchworm_fga.pipeline.storage.lock import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_writer_is_refused_until_the_first_is_killed(finished):
    before, command = files(finished), [sys.executable, "-c", HOLD_THE_LOCK, finished]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"held\n"
        with pytest.raises(ifga.StoreError, match="another run is writing"):
            solve(store=finished, times=[0], overwrite=True)
        assert files(finished) == before
        writer.kill()
    assert solve(store=finished, times=[0], overwrite=True).sizes["time"] == 1


def test_a_run_holds_the_lock(store):
    def try_another(group, written):
        with (
            pytest.raises(ifga.StoreError, match="another run"),
            RunStore(Location.of(store)).locked(),
        ):
            pass

    with writes(try_another) as written:
        ifga.solve(**QUICK, store=store)
    assert written


def _layout(rows, chunk):
    variables = {"value": Variable(("row",), complex)}
    return Layout("test", variables, {"row": rows}, {"row": chunk})


@settings(max_examples=25)
@given(
    values=st.lists(st.complex_numbers() | st.just(-np.nan), min_size=1, max_size=6),
    chunk=st.integers(1, 4),
)
def test_a_chunk_is_finished_exactly_when_written(tmp_path_factory, values, chunk):
    location, values = Location.of(tmp_path_factory.mktemp("table")), np.array(values, complex)
    group = ArrayGroup.declare(location, "test", _layout(len(values), chunk))
    for index in group.indices:
        assert not group.is_finished(index)
        group.write(index, {"value": values[group.region(index)]})
    longer = ArrayGroup.declare(location, "test", _layout(len(values) + 4, chunk))
    assert sum(map(longer.is_finished, longer.indices)) == len(values) // chunk
    assert longer.read("value", (slice(len(values)),)).tobytes() == values.tobytes()


def test_a_task_left_over_from_an_earlier_run_earns_no_receipt(tmp_path):
    location = Location.of(tmp_path)
    earlier = ArrayGroup.declare(location, "test", _layout(1, 1))
    location.delete("receipts")
    group = ArrayGroup.declare(location, "test", _layout(1, 1))
    earlier.write((0,), {"value": [1]})
    assert not group.is_finished((0,))


_SECRET = st.text("abcXYZ019+/=", min_size=8, max_size=20).map("S{}".format)


@given(
    key=_SECRET.filter(lambda text: "/" not in text),
    secret=_SECRET,
    scheme=st.sampled_from(["s3", "sftp"]),
)
def test_credentials_stay_out_of_a_stores_name_and_errors(key, secret, scheme):
    location = Location.of(
        f"{scheme}://{key}:{secret}@bucket/run.zarr", {"inner": {"token": "t0ken"}}
    )
    assert str(location) == f"{scheme}://bucket/run.zarr"
    with pytest.raises(ifga.StoreError) as refusal, location.reachable():
        raise PermissionError(f"refused {key}, {secret} and t0ken")
    assert not any(text in f"{refusal.value} {location!r}" for text in (key, secret, "t0ken"))

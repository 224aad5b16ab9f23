"""Interrupted, killed and damaged runs end as the uninterrupted one does, bit for bit."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import (
    CASES,
    QUICK,
    assert_same_store,
    assert_shows_no_result,
    files,
    interrupt,
    solve,
    writes,
)

slow = pytest.mark.slow


@pytest.mark.parametrize("name", ["grid", "sobol", "split-step", "exact"])
def test_the_cases_refine_over_several_rounds(reference, name):
    assert len({path for path, _, _ in reference(name)[1] if path.startswith("work/state")}) > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_run_interrupted_again_and_again_computes_each_chunk_once(reference, store, name):
    whole, chunks = reference(name)
    written = []
    for count in (1, len(chunks) // 3, len(chunks) // 3):
        written += interrupt(CASES[name], store, lambda _, some, n=count: len(some) >= n)
        assert not ifga.status(store).complete
    with writes() as rest:
        solve(CASES[name], store=store)
    # Without the recipes, which may hold the random tokens of other groups.
    assert sorted(each[::2] for each in written + rest) == sorted(each[::2] for each in chunks)
    assert_same_store(store, whole)


@slow
@pytest.mark.parametrize("name", CASES)
def test_a_run_killed_at_20_points_resumes(reference, tmp_path, name):
    command = [sys.executable, "-m", "tests.runs.killed_runs", name, tmp_path, "20"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.stdout.split() == [str(-signal.SIGKILL)] * 20, done.stderr
    for run in range(20):
        lines = (tmp_path / f"{run}.log").read_text().splitlines()
        kept = {(path, recipe, tuple(index)) for path, recipe, index in map(json.loads, lines)}
        with writes() as written:
            solve(CASES[name], store=tmp_path / f"{run}.zarr")
        assert kept.isdisjoint(written)
        assert_same_store(tmp_path / f"{run}.zarr", reference(name)[0])


@pytest.mark.parametrize("path", ["work", "state", ""])
def test_unfinished_data_never_reads_as_a_result(store, path):
    interrupt(QUICK, store, lambda group, _: group.path.split("/")[0] == path)
    assert_shows_no_result(store)
    with pytest.raises(ifga.StoreError, match="is unfinished"):
        ifga.open_result(store)


def test_an_interrupted_overwrite_continues_when_repeated(finished):
    changed = QUICK | {"times": [0, 0.25], "overwrite": True}
    first = interrupt(changed, finished, lambda group, _: group.path.startswith("work/state"))
    assert_shows_no_result(finished)
    with writes() as second:
        result = solve(changed, store=finished)
    assert set(first).isdisjoint(second)
    xr.testing.assert_identical(result, solve(changed))
    assert not (finished / "replaced").exists()


def test_a_finished_run_starts_and_writes_nothing_and_repeats_its_warnings(store, monkeypatch):
    case = CASES["split-step"] | {"method": {"kind": "split-step", "dt": 0.5}, "store": store}
    with pytest.warns(ifga.AccuracyWarning, match="method.dt is too long"):
        first = ifga.solve(**case)
    for name in ("replace", "mkdir", "unlink"):  # root could write to a read-only folder
        monkeypatch.setattr(os, name, mock.Mock(side_effect=OSError(errno.EROFS, "read-only")))
    monkeypatch.setattr("inchworm_fga.pipeline.run.connect", None)
    with pytest.warns(ifga.AccuracyWarning, match="method.dt is too long"):
        again = ifga.solve(**case, cluster={"workers": 2})
    monkeypatch.undo()
    xr.testing.assert_identical(again, first)


def _flip(data):
    return data[:3] + bytes([data[3] ^ 1]) + data[4:]


def _reshape(data):
    node = json.loads(data)
    return json.dumps(
        node | {"shape": [1] * len(node.get("shape", ())), "node_type": "array"}
    ).encode()


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "altered": lambda file: file.write_bytes(
        (_reshape if file.suffix == ".json" else _flip)(file.read_bytes())
    ),
}


@pytest.mark.parametrize(
    ("file", "how"),
    [
        ("density/c/0/0", "missing"),
        ("density/c/0/0", "altered"),
        ("x/c/0", "truncated"),
        ("density/zarr.json", "altered"),
        ("zarr.json", "truncated"),
        ("zarr.json", "missing"),
        ("state/density/c/0/0", "empty"),
        ("state/source/c/0", "altered"),
        ("state/zarr.json", "truncated"),
        ("baths/zarr.json", "missing"),
        ("baths/correlation/zarr.json", "empty"),
        ("receipts/state/zarr.json", "altered"),
        ("receipts/result/c/0", "truncated"),
    ],
)
def test_damage_to_a_finished_store_is_mended(reference, finished, file, how):
    DAMAGE[how](finished / file)
    solve(store=finished)
    assert_same_store(finished, reference("quick")[0])


@pytest.mark.slow
@pytest.mark.parametrize("how", [pytest.param(h, marks=[slow] * (h != "altered")) for h in DAMAGE])
@pytest.mark.parametrize("name", ["grid", pytest.param("split-step", marks=slow)])
@pytest.mark.parametrize("is_finished", [False, True])
def test_damage_to_the_last_chunk_of_every_array_is_mended(
    reference, store, name, how, is_finished
):
    if is_finished:
        shutil.copytree(reference(name)[0], store)
    else:
        interrupt(CASES[name], store, lambda group, _: group.path == "state")
    last = {file.split("/c/")[0]: file for file in sorted(files(store)) if "/c/" in file}
    for array, file in last.items():
        if not array.startswith("receipts"):
            DAMAGE[how](store / file)
    solve(CASES[name], store=store)
    assert_same_store(store, reference(name)[0])


def test_only_the_damaged_chunk_of_an_unfinished_run_is_recomputed(reference, store):
    before = interrupt(CASES["grid"], store, lambda group, _: group.path == "pairs")
    DAMAGE["truncated"](store / "beams/weight/c/1")
    with writes() as written:
        solve(CASES["grid"], store=store)
    assert [(path, index) for path, _, index in set(written) & set(before)] == [("beams", (1,))]
    assert_same_store(store, reference("grid")[0])


@pytest.mark.parametrize("file", ["density/c/0/0", "time/c/0"])
@pytest.mark.parametrize("how", ["missing", "altered"])
def test_a_damaged_result_is_not_read(finished, file, how):
    DAMAGE[how](finished / file)
    with pytest.raises(ifga.StoreError, match="is damaged"):
        ifga.open_result(finished)


def test_a_large_result_is_checked_for_missing_chunks(finished, monkeypatch):
    monkeypatch.setattr("inchworm_fga.pipeline.results.reading._CHECKED_BYTES", 0)
    assert "trace" in ifga.open_result(finished)
    (finished / "trace/c/0").unlink()
    with pytest.raises(ifga.StoreError, match="is damaged"):
        ifga.open_result(finished)


@pytest.mark.parametrize("room", [0, 9, 40, 90])
def test_a_full_disk_gives_a_clear_error_and_a_resumable_store(reference, store, monkeypatch, room):
    replace, replaced = os.replace, []

    def until_full(source, target):
        if len(replaced) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replaced.append(replace(source, target))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", until_full)
        with pytest.raises(ifga.StoreError, match="the disk is full"):
            solve(store=store)
    solve(store=store)
    assert_same_store(store, reference("quick")[0])

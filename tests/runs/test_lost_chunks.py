"""A lost or stale chunk is never taken for data, and finding that out does not read them all."""

import json
import os
import random
import shutil
from contextlib import contextmanager
from unittest import mock

import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.pipeline import versions
from inchworm_fga.pipeline.storage.chunk_reader import ChunkReader
from tests.runs.cases import CASES, QUICK, assert_same_store, interrupt, solve, writes

SINGLE = [name for name in CASES if name != "sweep"]
READING = "inchworm_fga.pipeline.results.reading"


def slow_but(*quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in SINGLE]


def lose_once(store, path, how=os.unlink):
    """For `writes`: the files of the first chunk of a group go, as soon as it is written."""
    lost = []

    def lose(group, written):
        if group.path == path and not lost:
            lost.extend(f for name in group.names for f in (store / path / name).glob("c/**/*"))
            for file in filter(os.path.isfile, lost):
                how(file)

    return lose


@pytest.mark.parametrize("name", slow_but("heom"))
def test_a_chunk_that_vanishes_during_a_run_is_computed_again(reference, tmp_path, name):
    whole, chunks = reference(name)
    paths = sorted({path for path, _, _ in chunks})
    for run, path in enumerate(random.Random(0).sample([p for p in paths if "work/" in p], 2)):
        store = tmp_path / f"{run}.zarr"
        with writes(lose_once(store, path)):
            solve(CASES[name], store=store, cluster={"kind": "threads", "workers": 1})
        assert_same_store(store, whole)


@pytest.mark.parametrize("path", ["state", "baths", ""])
@pytest.mark.parametrize("how", [os.unlink, lambda file: os.truncate(file, 12)])
def test_so_is_one_of_a_group_that_is_kept(reference, store, path, how, caplog):
    with writes(lose_once(store, path, how)):
        solve(store=store)
    assert "Computing it again" in caplog.text
    assert_same_store(store, reference("quick")[0])


def test_a_disk_that_keeps_losing_chunks_ends_the_run_unfinished(reference, store):
    def lose(group, written):
        if group.stage == "linear-flow":
            shutil.rmtree(store / group.path / "shift")

    with writes(lose), pytest.raises(ifga.StoreError, match=r"shift/c/0.* is missing"):
        solve(store=store)
    assert not ifga.status(store).complete
    solve(store=store)
    assert_same_store(store, reference("quick")[0])


@contextmanager
def chunks_read():
    """The groups of the chunks that are read meanwhile."""
    found, get = [], ChunkReader.get

    def watched(reader, key, *arguments, **options):
        if "/c/" in key:
            found.append(reader._path)
        return get(reader, key, *arguments, **options)

    with mock.patch.object(ChunkReader, "get", watched):
        yield found


def test_a_finished_run_reads_its_result_once_and_nothing_else(reference):
    store = reference("grid")[0]
    with chunks_read() as groups:
        result = solve(CASES["grid"], store=store)
    assert set(groups) == {""}
    assert len(groups) <= len(result.data_vars) + 2 * len(result.coords)


def test_a_large_result_opens_without_reading_its_variables(finished, monkeypatch):
    monkeypatch.setattr(f"{READING}._HELD_BYTES", 0, raising=False)
    with chunks_read() as groups:
        result = ifga.open_result(finished)
    assert len(groups) <= 2 * len(result.coords)


def test_damage_that_keeps_size_and_date_is_caught_when_read_and_mended(reference, finished):
    def rot(file):
        before, data = file.stat(), file.read_bytes()
        file.write_bytes(bytes([data[0] ^ 1]) + data[1:])
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    for file in ("density/c/0/0", "state/density/c/0/0"):
        rot(finished / file)
    with pytest.raises(ifga.StoreError, match="is damaged"):
        ifga.open_result(finished, "state")
    solve(store=finished)
    assert_same_store(finished, reference("quick")[0])


class TestAnOpenResult:
    def sweep(self, store, values):
        return solve(store=store, sweep={"bath.xi": values}, output={"x": (-2, 2, 33)})

    def test_it_keeps_its_numbers_when_its_sweep_is_extended(self, store):
        expected, opened = self.sweep(store, [1, 8]), ifga.open_result(store)
        self.sweep(store, [0, 1, 8])
        xr.testing.assert_identical(opened, expected)

    @pytest.mark.parametrize("group", [None, "state"])
    def test_what_it_has_yet_to_read_is_refused_after_a_change(self, store, monkeypatch, group):
        monkeypatch.setattr(f"{READING}._HELD_BYTES", 0, raising=False)
        solve(store=store)
        opened = ifga.open_result(store, group)
        solve(store=store, times=[0, 0.25], overwrite=True)
        with pytest.raises(ifga.StoreError, match="has changed since it was opened"):
            opened["purity"].load()

    def test_a_chunk_lost_meanwhile_is_not_read_as_nan(self, finished, monkeypatch):
        monkeypatch.setattr(f"{READING}._HELD_BYTES", 0, raising=False)
        opened = ifga.open_result(finished)
        (finished / "purity/c/0").unlink()
        with pytest.raises(ifga.StoreError, match="purity/c/0 is missing"):
            opened["purity"].load()


class TestAnotherBuild:
    @pytest.fixture
    def another_build(self):
        return mock.patch.object(versions, "source_digest", return_value="0" * 64)

    @pytest.mark.parametrize("last", ["state", ""])
    def test_its_unfinished_work_is_not_used(self, reference, store, another_build, last):
        with another_build:
            theirs = interrupt(QUICK, store, lambda group, _: group.path == last)
        with writes() as ours:
            solve(store=store)
        unfinished = {(path, index) for path, _, index in theirs if last or not path}
        assert unfinished <= {(path, index) for path, _, index in ours}
        xr.testing.assert_equal(ifga.open_result(store), ifga.open_result(reference("quick")[0]))

    def test_its_finished_points_are_kept_and_say_so(self, store, another_build, caplog):
        with another_build:
            solve(store=store, sweep={"bath.xi": [1]})
        points = json.loads(solve(store=store, sweep={"bath.xi": [1, 2]}).attrs["points"])
        assert "from another build" in caplog.text
        assert ["source 00000000" in point["build"] for point in points] == [True, False]


@pytest.mark.parametrize(
    "name", [*slow_but("grid", "exact", "heom", "langevin", "split-step"), "sweep"]
)
def test_a_stores_own_configuration_returns_its_result(reference, name):
    store = reference(name)[0]
    with writes() as written:
        again = solve(ifga.load(store), store=store)
    assert written == []
    xr.testing.assert_identical(again, ifga.open_result(store))


def test_it_mends_the_store_too_but_no_other_setting_passes(reference, store):
    solve(store=store, method="auto")
    expected = shutil.copytree(store, store.with_name("copy.zarr"))
    (store / "state/density/c/0/0").unlink()
    solve(ifga.load(store), store=store)
    xr.testing.assert_equal(ifga.open_result(store), ifga.open_result(expected))
    for setting in ("method.tolerance=0.02", "output.x.points=65", "bath.xi=2"):
        with pytest.raises(ifga.StoreError, match="holds a different run"):
            solve(ifga.load(store, [setting]), store=store)

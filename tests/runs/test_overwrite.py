"""Overwriting deletes only what is ours, and only once it has been replaced."""

import itertools
import os
import shutil
from unittest import mock

import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import (
    QUICK,
    assert_same_store,
    assert_shows_no_result,
    files,
    interrupt,
    published,
    solve,
    writes,
)
from tests.runs.test_store import LATE_FAILURE

SECOND = QUICK | {"times": [0, 0.25], "overwrite": True}
THIRD = QUICK | {"times": [0, 0.125], "overwrite": True}
NOISY = {"method": {"kind": "split-step", "samples": 16, "tolerance": 0.05}, "overwrite": True}


def in_the_middle(group, written):
    return group.path.startswith("work/state")


@pytest.mark.slow
def test_a_users_files_survive_under_every_name_that_we_use(reference, finished):
    folders = ("work", "samples", "replaced", "points", "state", "receipts", "density", "wigner")
    mine = {f"{folder}/{name}": b"mine" for folder in folders for name in ("a.txt", "b/c/0")}
    del mine["receipts/b/c/0"]
    for name, content in mine.items():
        (finished / name).parent.mkdir(parents=True, exist_ok=True)
        (finished / name).write_bytes(content)
    for changes in (NOISY, {"sweep": {"bath.xi": [1]}, "output": {"wigner": True}}, {}):
        solve(store=finished, **changes | {"overwrite": True})
        assert mine.items() <= files(finished).items()
    assert published(finished).keys() - mine.keys() == published(reference("quick")[0]).keys()


@pytest.mark.parametrize(
    ("name", "kind"),
    [("samples", "zarr"), ("wigner", "zarr"), ("replaced", "zarr"), ("work", "file")],
)
def test_a_users_own_node_in_the_way_is_refused_and_nothing_is_lost(finished, name, kind):
    if kind == "file":
        (finished / name).write_text("mine")
    else:
        xr.Dataset({"density": ("x", [1.0])}).to_zarr(finished / name, consolidated=False)
    before = published(finished)
    with pytest.raises(ifga.StoreError, match=f"'{name}', which is not ours"):
        solve(store=finished, output={"wigner": True}, **NOISY)
    assert published(finished) == before


@pytest.mark.parametrize("name", ["receipts", "work", "replaced", "state", "state/density/c"])
def test_nothing_is_written_or_deleted_through_a_link(finished, tmp_path, name):
    outside = tmp_path / "outside"
    if (finished / name).exists():
        (finished / name).rename(outside)
    (outside / "thesis").mkdir(parents=True)
    (outside / "thesis/zarr.json").write_text("mine")
    (finished / name).symlink_to(outside)
    before, expected = files(outside), ifga.open_result(finished)
    with pytest.raises(ifga.StoreError, match="is a link"):
        solve(SECOND, store=finished)
    assert files(outside) == before
    xr.testing.assert_identical(ifga.open_result(finished), expected)


@pytest.mark.parametrize("attempts", [[SECOND], [SECOND, THIRD, SECOND]], ids=["once", "thrice"])
def test_after_interrupted_overwrites_the_first_command_gets_its_result(
    reference, finished, attempts
):
    for attempt in attempts:
        interrupt(attempt, finished, in_the_middle)
    assert_shows_no_result(finished)
    with writes() as written:
        solve(store=finished)
    assert written == []
    assert_same_store(finished, reference("quick")[0])


def test_the_overwrite_that_gave_way_still_continues(finished):
    first = interrupt(SECOND, finished, in_the_middle)
    solve(store=finished)
    with writes() as second:
        result = solve(SECOND, store=finished)
    assert set(first).isdisjoint(second)
    xr.testing.assert_identical(result, solve(SECOND))
    assert not any("replaced" in name for name in files(finished))


def test_bad_input_after_an_interrupted_overwrite_loses_neither_run(reference, finished):
    interrupt(SECOND, finished, in_the_middle)
    before = published(finished)
    with pytest.raises(ifga.InputError, match="shorten the run"):
        solve(store=finished, overwrite=True, **LATE_FAILURE)
    assert published(finished) == before
    solve(store=finished)
    assert_same_store(finished, reference("quick")[0])


@pytest.mark.parametrize("stride", [41, pytest.param(5, marks=pytest.mark.slow)])
def test_the_first_result_survives_a_stop_at_any_move(reference, tmp_path, stride):
    """While it is set aside, and while it is brought back."""

    class Stop(BaseException):
        pass

    def stopping(count):
        calls = itertools.count()

        def wrap(real):
            def call(source, target):
                if next(calls) >= count:
                    raise Stop
                real(source, target)

            return call

        return mock.patch.multiple(os, rename=wrap(os.rename), replace=wrap(os.replace))

    for count in range(2, 90, stride):
        store = shutil.copytree(reference("quick")[0], tmp_path / f"{count}.zarr")
        with stopping(count), pytest.raises(Stop):
            solve(SECOND, store=store)
        with writes() as written:
            try:
                with stopping(count * 7 % 90):
                    solve(store=store)
            except Stop:
                solve(store=store)
        assert [path for path, _, _ in written if path] == []
        assert_same_store(store, reference("quick")[0])

"""A store may be someone else's: reading it runs nothing, and leads nowhere outside it."""

import fcntl
import json
import os
import stat
import zlib
from contextlib import suppress

import numcodecs
import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import assert_same_store, solve, writes
from tests.runs.command import command

FORMAT_2 = {
    "zarr_format": 2,
    "shape": [2],
    "chunks": [2],
    "dtype": "<f8",
    "fill_value": 0,
    "order": "C",
    "filters": None,
    "compressor": {"id": "marking"},
}


def edit(file, change):
    node = json.loads(file.read_text())
    change(node)
    if "seal" in node["attributes"]:
        del node["attributes"]["seal"]
        node["attributes"]["seal"] = zlib.crc32(json.dumps(node, sort_keys=True).encode())
    file.write_text(json.dumps(node))


def edit_tables(store, change):
    def both(root):
        for name in ("request", "configuration"):
            tables = json.loads(root["attributes"][name])
            change(tables)
            root["attributes"][name] = json.dumps(tables)

    edit(store / "zarr.json", both)


@pytest.fixture
def marker(tmp_path, monkeypatch):
    """Made by a codec that stands for any that runs code, as pickle does."""

    class Marking(numcodecs.Zlib):
        codec_id = "marking"

        def decode(self, buf, out=None):
            (tmp_path / "marker").touch()
            return super().decode(buf, out)

    monkeypatch.setitem(numcodecs.registry.codec_registry, "marking", Marking)
    return tmp_path / "marker"


@pytest.mark.parametrize("place", ["listing", "receipts"])
def test_a_format_2_node_is_never_decoded(finished, marker, place):
    node = FORMAT_2 | {"attributes": {"_ARRAY_DIMENSIONS": ["time"]}}
    if place == "listing":
        edit(
            finished / "zarr.json",
            lambda n: n["consolidated_metadata"]["metadata"].update(time=node),
        )
    else:
        edit(
            finished / "receipts/result/zarr.json",
            lambda n: n["attributes"]["arrays"].update(time=node),
        )
    (finished / "time/0").write_bytes(zlib.compress(bytes(16)))
    for use in (lambda: ifga.open_result(finished).load(), lambda: solve(store=finished)):
        with suppress(ifga.StoreError):
            use()
        assert not marker.exists()
    assert ifga.open_result(finished).time.values.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "change",
    [
        {"codecs": [{"name": "bytes"}, {"name": "numcodecs.zlib"}, {"name": "crc32c"}]},
        {"codecs": [{"name": "sharding_indexed"}, {"name": "crc32c"}]},
        {"storage_transformers": [{"name": "any"}]},
        {"data_type": "variable_length_bytes"},
        {"zarr_format": 2},
    ],
    ids=str,
)
def test_only_our_own_kind_of_array_is_read(finished, change):
    edit(
        finished / "zarr.json",
        lambda n: n["consolidated_metadata"]["metadata"]["trace"].update(change),
    )
    with pytest.raises(ifga.StoreError, match="'trace' in a format or codec"):
        ifga.open_result(finished)


@pytest.mark.parametrize(
    ("file", "key"),
    [("", "points"), ("", "warnings"), ("state", "report"), ("receipts/state", "coordinates")],
)
def test_metadata_of_the_wrong_form_is_damage_and_is_mended(reference, finished, file, key):
    edit(finished / file / "zarr.json", lambda node: node["attributes"].update({key: "[3]"}))
    assert ifga.status(finished).stages
    solve(store=finished)
    assert_same_store(finished, reference("quick")[0])


def test_a_stored_cluster_is_ignored(finished, caplog):
    cluster = {"kind": "slurm", "cores": 1, "memory": "1 GB", "prologue": ["touch marker"]}
    edit_tables(finished, lambda tables: tables.update(cluster=cluster))
    attributes = [
        each(finished).attrs["configuration"] for each in (ifga.open_result, xr.open_zarr)
    ]
    for source in (finished, *attributes, json.loads(attributes[0])):
        assert "cluster" not in ifga.load(source)
    assert "cluster table, which is ignored" in caplog.text
    job = ("--cluster=slurm", "--cores=1", "--memory=1GB")
    code, script = command("run", finished, "--dry-run", *job)
    assert (code, "#SBATCH" in script, "marker" in script) == (0, True, False)


@pytest.mark.parametrize("where", ["problem", "sweep"])
def test_no_file_is_read_on_a_stores_word(finished, tmp_path, where):
    (table := tmp_path / "private.csv").write_text("\n".join(f"{x},{x * x}" for x in range(-9, 9)))
    named = {"potential": {"file": str(table)}}
    swept = {"problem.potential.file": [str(table)]}
    edit_tables(
        finished, lambda t: t.setdefault(where, {}).update(swept if where == "sweep" else named)
    )
    plain = xr.open_zarr(finished)
    for use, source in [
        (ifga.load, finished),
        (ifga.load, plain.attrs["configuration"]),
        (ifga.verify, finished),
        (ifga.verify, plain),
    ]:
        with pytest.raises(ifga.StoreError, match=r"names a file in 'problem|in 'sweep"):
            use(source)


def test_an_expectation_may_be_called_file(store):
    solve(store=store, output={"expectations": {"file": "x/2"}})
    assert ifga.load(store)["output"].expectations == {"file": "x/2"}


def test_names_in_a_store_do_not_lead_out_of_it(reference, finished, tmp_path):
    (mine := tmp_path / "mine/c").mkdir(parents=True)
    (mine / "0").write_text("mine")

    def lead_out(receipts):
        receipts["attributes"]["arrays"]["../../mine"] = receipts["attributes"]["arrays"]["trace"]

    edit(finished / "receipts/state/zarr.json", lead_out)
    edit(finished / "zarr.json", lambda root: root["attributes"].update(arrays='["../mine", ".."]'))
    solve(store=finished, overwrite=True)
    assert (mine / "0").read_text() == "mine"
    assert_same_store(finished, reference("quick")[0])


def test_a_second_run_is_refused_where_a_folders_lock_holds_on_one_node_only(store, monkeypatch):
    flock = fcntl.flock

    def as_from_another_node(descriptor, operation):
        if not stat.S_ISDIR(os.fstat(descriptor).st_mode):
            flock(descriptor, operation)

    def try_another(group, written):
        if len(written) == 1:
            with pytest.raises(ifga.StoreError, match="another run is writing"):
                solve(store=store)

    monkeypatch.setattr(fcntl, "flock", as_from_another_node)
    with writes(try_another) as written:
        solve(store=store)
    assert written


@pytest.mark.parametrize("scheme", ["file://", "file://localhost", "local://", "file:"])
def test_a_local_url_is_its_path(finished, scheme):
    with writes() as written:
        result = solve(store=f"{scheme}{finished}")
    assert (written, result.encoding["source"]) == ([], str(finished))
    assert ifga.load(f"{scheme}{finished}") == ifga.load(finished)

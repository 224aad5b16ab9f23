"""Stores in a bucket, and the credentials that reach it."""

import logging
import pickle

import fsspec
import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import HARMONIC, QUICK, TOML, interrupt, published, solve, writes
from tests.runs.command import command
from tests.runs.test_lost_chunks import chunks_read

pytestmark = pytest.mark.s3


def contents(s3, name):
    file_system = fsspec.filesystem("s3", skip_instance_cache=True, **s3.storage_options)
    root = f"{s3.bucket}/{name}"
    return {key[len(root) + 1 :]: file_system.cat_file(key) for key in file_system.find(root)}


def visible(s3, name):
    return {key: data for key, data in contents(s3, name).items() if not key.startswith("receipts")}


def test_a_run_resumes_and_is_read_with_storage_options(reference, s3, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")  # so that only the options can open the bucket
    url, options = s3.url("run.zarr"), {"storage_options": s3.storage_options}
    first = interrupt(QUICK, url, lambda group, _: group.path == "state", **options)
    assert not ifga.status(url, **options).complete
    with writes() as second:
        result = solve(store=url, **options)
    assert set(first).isdisjoint(second)
    assert visible(s3, "run.zarr") == published(reference("quick")[0])
    assert ifga.status(url, **options).stages == ifga.status(reference("quick")[0]).stages
    xr.testing.assert_identical(xr.open_zarr(url, **options), result)
    ifga.export(url, tmp_path / "run.nc", **options)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc"), result)
    assert ifga.verify(url, **options)["distance"].max() < 1e-9
    assert ifga.load(url, **options) == ifga.load(reference("quick")[0])
    assert ifga.dashboards.bath(result) is not None  # which reads a group of the store
    assert s3.secret.encode() not in pickle.dumps(result)
    monkeypatch.setattr("inchworm_fga.pipeline.results.reading._OPENED", {})
    assert ifga.dashboards.bath(url, **options) is not None
    assert ifga.dashboards.explorer(url, **options).browser is not None
    assert ifga.dashboards.report(url, tmp_path / "run.html", **options).exists()


def test_a_bucket_is_checked_by_its_listing_and_an_overwrite_is_undone(reference, s3):
    url = s3.url("run.zarr")
    solve(store=url)
    with chunks_read() as groups:
        solve(store=url)
    assert set(groups) == {""}
    fsspec.filesystem("s3").rm_file(f"{url}/state/density/c/0/0")
    solve(store=url)
    assert visible(s3, "run.zarr") == published(reference("quick")[0])
    interrupt(QUICK, url, lambda *_: True, times=[0], overwrite=True)
    with writes() as written:
        solve(store=url)
    assert (written, visible(s3, "run.zarr")) == ([], published(reference("quick")[0]))


def test_overwrite_takes_a_name_literally_and_survives_bad_input(reference, s3):
    name, neighbour = "it's ξ [ab]*@1.zarr", "it's ξ a@1.zarr/density/mine"
    fsspec.filesystem("s3").pipe_file(s3.url(neighbour), b"mine")
    result = solve(store=s3.url(name), times=[0])
    assert result.encoding["source"] == s3.url(name)
    before, unbound = visible(s3, name), HARMONIC.replace(potential="-8*x^2", bath=None)
    with pytest.raises(ifga.InputError, match="shorten the run"):
        solve(problem=unbound, times=[0, 12], store=s3.url(name), overwrite=True)
    assert visible(s3, name) == before
    solve(store=s3.url(name), overwrite=True)
    assert visible(s3, name) == published(reference("quick")[0])
    assert fsspec.filesystem("s3").cat_file(s3.url(neighbour)) == b"mine"
    for foreign in (neighbour, "it's ξ a@1.zarr"):
        with pytest.raises(ifga.StoreError, match="not an inchworm-fga store"):
            solve(store=s3.url(foreign), overwrite=True)


def test_keys_in_the_url_reach_workers_and_nothing_else(s3, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(TOML)
    url = s3.url("run.zarr").replace("://", "://url-key-id:url/secret+key@")
    run = ("run", "run.toml", "--no-plot", "--verbose", "--dashboard=off", "--out")
    with caplog.at_level(logging.INFO):
        outcomes = [
            command(*run, url, "--workers=1"),
            command("status", url),
            command(*run, url, "--set=bath.xi=2"),
            command(*run, url.replace(s3.bucket, "absent-bucket")),
            command("status", url + "-absent"),
        ]
    assert [code for code, _ in outcomes] == [0, 0, 2, 2, 2]
    everything = f"{outcomes} {caplog.text} {contents(s3, 'run.zarr')}"
    assert s3.url("run.zarr") in everything
    assert not any(text in everything for text in ("url-key", "secret+key", s3.key, s3.secret))

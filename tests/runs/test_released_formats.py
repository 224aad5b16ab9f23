"""Stores written by earlier releases still open, whole."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga


@pytest.fixture(params=["beams.zarr", "sweep.zarr"])
def store(request, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "data" / "format-1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path / request.param


def test_format_1_opens_with_every_group(store):
    result = ifga.open_result(store)
    assert ifga.status(store).complete
    assert abs(result.density.integrate("x") - 1).max() < 1e-3
    assert abs(result.mean_x - np.cos(result.time) / 2).max() < 0.01
    tree = xr.open_datatree(store, engine="zarr").load()
    groups = {node.name for node in tree.subtree}
    assert groups > ({"samples"} if "xi" in result.dims else {"beams", "pairs"}) | {
        "state",
        "baths",
    }
    assert all(np.isfinite(v).all() for node in tree.subtree for v in node.data_vars.values())


def test_format_1_can_be_verified(store):
    assert ifga.verify(store).distance.max() < 0.05

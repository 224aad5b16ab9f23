"""Chunks that are written and read without Zarr, against Zarr itself."""

import numpy as np
import pytest
import zarr

from inchworm_fga.pipeline.storage.array_group import ArrayGroup, Layout, Variable
from inchworm_fga.pipeline.storage.location import Location


@pytest.mark.parametrize("dtype", [float, complex, np.float32, np.int64, bool])
def test_a_chunk_has_the_bytes_that_zarr_would_write(tmp_path, dtype):
    values = np.random.default_rng(0).integers(3, size=(7, 4)).astype(dtype)
    layout = Layout(
        "", {"a": Variable(("row", "column"), dtype)}, {"row": 7, "column": 4}, {"row": 3}
    )
    group = ArrayGroup.declare(Location.of(tmp_path / "ours"), "group", layout)
    for index in group.indices:
        group.write(index, {"a": values[group.region(index)]})
    where = zarr.storage.StorePath(zarr.storage.LocalStore(tmp_path / "theirs"))
    zarr.Array(zarr.AsyncArray(group.nodes["a"], where, {"write_empty_chunks": True}))[:] = values
    for chunk in ("c/0/0", "c/1/0", "c/2/0"):
        ours = (tmp_path / "ours/group/a" / chunk).read_bytes()
        assert ours == (tmp_path / "theirs" / chunk).read_bytes()
    for region in [(), (-1,), (4, 2), (slice(3, 5), 1), (slice(6, 99),), (slice(2, 4),)]:
        np.testing.assert_array_equal(group.read("a", region), values[region], strict=True)

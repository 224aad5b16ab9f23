"""The product of small matrices, against NumPy's."""

import numba
import numpy as np

from inchworm_fga.kernels.heom.products import product


def test_every_size_with_whole_and_overlapping_tiles():
    compiled = numba.njit(lambda a, b, out: product(a, b, out))
    for size in range(1, 44):
        left, right, *around = np.random.default_rng(size).normal(size=(5, size, size))
        out = np.array(around)
        compiled(left, right, out[1])
        np.testing.assert_allclose(out, [around[0], left @ right, around[2]], atol=1e-12)

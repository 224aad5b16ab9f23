"""One half of a phase-space grid, as the compiled steps take it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, RealArray
from ..grid.axes import Grid, mesh, shape_of
from .fourier import FourierPlan, fourier_plan
from .vectors import WIDTH, aligned


class Side:
    """The positions or the momenta: their transform, and the sums that the kernels keep.

    That which a slab has only a part of is never transformed, and may have any size.
    """

    def __init__(self, axes: Grid, dtype: Any) -> None:
        self.shape, self.size = shape_of(axes), math.prod(shape_of(axes))
        self.blocks = -(-self.size // WIDTH)
        self.points = np.reshape(np.broadcast_arrays(*mesh(axes)), (len(axes), -1))
        """(d, size)."""
        self.steps = np.array([[axis.step] for axis in axes])
        self.sums = aligned((self.size, 2, WIDTH), dtype)

    @cached_property
    def plan(self) -> FourierPlan:
        return fourier_plan(self.shape, self.sums.dtype)

    @cached_property
    def reach(self) -> RealArray:
        """(d, bins): each frequency over the highest."""
        return 2 * self.plan.harmonics / np.array(self.shape)[:, None]

    @cached_property
    def frequencies(self) -> RealArray:
        """The highest has no sign, and must turn nothing if W is to stay real."""
        return np.pi / self.steps * self.reach * (self.reach > -1)

    @cached_property
    def powers(self) -> Array:
        return aligned((len(self.plan.bins), 2, WIDTH), self.sums.dtype)

    def marginals(self, values: RealArray) -> list[RealArray]:
        """Along each axis, of (…, size) values."""
        if len(self.shape) == 1:
            return [values]
        values = values.reshape(*values.shape[:-1], *self.shape)
        return [values.sum(axis=-1), values.sum(axis=-2)]

    def vectors(self, real: Array, imag: Array | None = None) -> Array:
        """(blocks, …, 2, WIDTH), from the two (…, size) parts of complex numbers."""
        found = aligned((self.blocks, *real.shape[:-1], 2, WIDTH), self.sums.dtype)
        for n, part in enumerate([real] if imag is None else [real, imag]):
            if padding := -self.size % WIDTH:
                part = np.concatenate([part, np.zeros((*part.shape[:-1], padding))], axis=-1)
            rows = part.reshape(-1, self.blocks, WIDTH).swapaxes(0, 1)
            found.reshape(self.blocks, -1, 2, WIDTH)[:, :, n] = rows
        return found

    def exponentials(self, angles: RealArray, sizes: RealArray | float) -> Array:
        """``sizes`` × exp(i ``angles``), as `vectors`."""
        turns = angles / (2 * np.pi)
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(self.sums.dtype)
        sizes = np.asarray(sizes, angles.dtype)
        return self.vectors(sizes * np.cos(angles), sizes * np.sin(angles))

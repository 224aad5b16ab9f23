"""A ring of length L, as one cell of a lattice.

V and every F repeat, so a state on the line evolves into the ring's once its images are added:

    ρ_ring(x, y) = Σ_m ρ(x + mL/2, y + mL)

Here x is the mean of the two positions and has the period L, but their separation y is unbounded.
So the momenta need not be discrete, and where friction leaves no coherence round the ring, only the
term m = 0 counts.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import erf

from ..arrays import Array, RealArray
from ..grid.axes import Axis
from .grid import PhaseGrid

_EDGE = 1 / 8  # of a ring, over which the window falls: at y = L it is then under 1e-8
WINDOW_HARMONICS = 12
"""Of the ring, by which that window widens a state's spectrum, down to the same size."""


def window(axis: Axis, separations: RealArray) -> RealArray:
    """Its images add up to 1, so it makes a ring's ρ that of a cell."""
    turns = separations / axis.length
    return (erf((turns + 0.5) / _EDGE) - erf((turns - 0.5) / _EDGE)) / 2


def longest_separation(grid: PhaseGrid, n: int) -> float:
    return math.pi * grid.epsilon / grid.p[n].step


def for_images(grid: PhaseGrid) -> PhaseGrid:
    """With twice the range of y along each ring on which a state may meet its images."""
    is_met = [
        x.form == Axis.RING and 2 * longest_separation(grid, n) > x.length
        for n, x in enumerate(grid.x)
    ]
    return replace(grid, p=tuple(p.refined(1 + m) for p, m in zip(grid.p, is_met, strict=True)))


def with_images(grid: PhaseGrid, wigner: RealArray) -> RealArray:
    """The ring's W, as far as the separations of a grid `for_images` go."""
    for n, axis in enumerate(grid.x):
        count = longest_separation(grid, n) / axis.length if axis.form == Axis.RING else 0
        total: Array = wigner
        for turns in range(1, math.ceil(count)):
            waves = 2 * np.cos(turns * axis.length / grid.epsilon * grid.momenta[n])
            total = total + waves * np.roll(wigner, turns * axis.size // 2, grid.dimension + n)
        wigner = total
    return wigner

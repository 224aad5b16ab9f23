"""The lowest levels of a `SurfaceHamiltonian` to a given accuracy, on a grid that holds them."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid
from ....kernels.grid.operators import edge_weight
from ...errors import FieldError
from ...physics.states import MOST_COMPONENTS
from ..scan import widened
from .hamiltonian import SurfaceHamiltonian, boltzmann
from .sheets import Sheets

_GROWTH, _TRIES = 1.25, 5  # of both ranges, which about squares a Gaussian's weight at their ends


class SurfaceLevels(NamedTuple):
    grid: Grid
    energies: RealArray
    states: Array
    """(levels, S, *grid), orthonormal as plain vectors."""
    error: float
    """Their amplitude at the ends of the grid."""


def thermal_depth(beta: float, dimension: int, tail: float) -> float:
    """Above the ground state, the energy beyond which lies only a ``tail`` of the population."""
    return (max(dimension - 1, 0) - math.log(tail)) / beta


def confined(hamiltonian: SurfaceHamiltonian, depth: float, levels: int = 1) -> Sheets:
    """The surfaces around the lowest levels, and up to ``depth`` above them."""
    everywhere = Sheets.around(hamiltonian)
    if everywhere.confines(everywhere.floor):
        view = everywhere.zoomed(depth, levels)
        if everywhere.confines(view.energy_below(levels - 0.5) + depth):
            return view
    raise FieldError(
        hamiltonian.potential.field,
        "does not confine this state, since its lowest surface is open or too shallow. Prepare the "
        "state on one that does, as in Thermal(surface=0, …), or lower the temperature",
    )


def lowest_levels(
    hamiltonian: SurfaceHamiltonian, count: int, beta: float, accuracy: float
) -> SurfaceLevels:
    """At least ``count`` where there are so many, and all that matter at the temperature."""
    kinematics = hamiltonian.kinematics
    if not len(kinematics.mass):
        return SurfaceLevels((), *hamiltonian.lowest(()), 0.0)
    depth = thermal_depth(beta, len(kinematics.mass), accuracy / 10)
    sheets = confined(hamiltonian, depth, count)
    top = sheets.energy_below(count) + depth
    if (wanted := math.ceil(sheets.levels_below(top)) + len(hamiltonian)) > 2 * MOST_COMPONENTS:
        raise FieldError("beta", f"mixes over {MOST_COMPONENTS} levels; lower the temperature")
    for step in range(_TRIES):
        ranges = widened(sheets.ranges(top), _GROWTH**step)
        ranges[: len(kinematics.mass)] = kinematics.domain.within(ranges[: len(kinematics.mass)])
        energies, states = hamiltonian.lowest(grid := kinematics.domain.covering(ranges), wanted)
        weights = np.maximum(boltzmann(energies, beta), np.arange(len(energies)) < count)
        error = math.sqrt(edge_weight(grid, (states.T * np.sqrt(weights)).T))
        if error < accuracy:
            break
    return SurfaceLevels(grid, energies, states, error)

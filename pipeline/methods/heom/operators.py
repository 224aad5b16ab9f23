"""A task's operators as real matrices: a function f as itself, and a momentum p = iu as u.

Either way the mean in a state, held as its real plus its imaginary part, is the sum of the
products of their elements.
"""

import math

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Grid, cell_volume, interval_weights, shape_of
from ....kernels.grid.domain import real_mesh
from ...errors import FieldError
from ...model.model import Model
from ...model.sampling import finite, values_on
from ...tasks.growth import CURE
from ...tasks.operators import Operator
from .basis import Eigenbasis

_REFINEMENT = (32, 2)  # for users' functions, which may jump
_LARGEST = 1e75  # of an operator's values: a norm of a correlation holds their fourth power


def _on_grid(basis: Eigenbasis, grid: Grid, values: RealArray) -> RealArray:
    states = basis.on(grid)
    return states * np.broadcast_to(values, shape_of(grid)).ravel() @ states.T * cell_volume(grid)


def matrix_of(operator: Operator, basis: Eigenbasis, model: Model) -> RealArray:
    """(M, M)."""
    if isinstance(operator, int):
        axis, states = basis.grid[operator], basis.states.reshape(-1, *shape_of(basis.grid))
        if axis.form == axis.RING:
            spectra = np.moveaxis(np.fft.fft(states, axis=1 + operator), 1 + operator, -1)
            slopes = np.moveaxis(
                np.fft.ifft(1j * axis.wavenumbers * spectra).real, -1, 1 + operator
            )
            return -model.epsilon * basis.states @ slopes.reshape(len(states), -1).T
        position = np.broadcast_to(real_mesh(basis.grid)[operator], shape_of(basis.grid))
        gaps = (basis.energies[:, None] - basis.energies) / model.epsilon
        return model.mass[operator] * gaps * basis.matrix(position)  # (im/ε)[H, x]
    fine = tuple(axis.refined(_REFINEMENT[model.dimension - 1]) for axis in basis.grid)
    values = values_on(model.on(operator, fine), fine)
    if np.abs(values[np.isfinite(values)]).max(initial=0) > _LARGEST:
        raise FieldError(operator.field, f"is over {_LARGEST:g} where the particle can be; {CURE}")
    return _on_grid(basis, fine, finite(operator, fine, values))


def beyond(dividing: float, basis: Eigenbasis) -> RealArray:
    """(M, M): the projector on x > ``dividing``."""
    fine = tuple(axis.for_density() for axis in basis.grid)
    weights = interval_weights(fine[0], dividing, np.inf) / fine[0].step
    return _on_grid(basis, fine, weights.reshape(-1, *[1] * (len(fine) - 1)))


def moments(matrix: RealArray, state: RealArray) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = float(np.vdot(matrix, state))
    return mean, math.sqrt(abs(np.vdot(matrix @ matrix.T, state) - mean**2))

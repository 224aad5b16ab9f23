"""The particle as the hierarchy sees it: an `Eigenbasis` goes in, and a `LevelSystem` comes out.

A function f becomes the matrix ⟨a|f|b⟩, and a momentum (im/ε)[H, x].
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Grid, cell_volume, interval_weights, mesh, shape_of
from ....kernels.grid.domain import real_mesh
from ....kernels.heom.system import LevelOperator, LevelSystem, SteadyPart
from ...errors import FieldError
from ...model.sampling import finite, in_time, values_on
from ...tasks.growth import CURE
from ...tasks.operators import Operator
from .basis import Eigenbasis, StaticPotential

_REFINEMENT = (32, 2)  # of the grid by dimension, for users' functions, which may jump
_LARGEST = 1e75  # of an operator's values: a norm of a correlation holds their fourth power
_CONSTANT = 1e-7  # relative: the rounding of a slope by finite differences
_MOST_SAMPLES = 4096  # of a drive between two stops; more would cost as much as the steps


def static_system(basis: Eigenbasis, operators: Sequence[LevelOperator] = ()) -> LevelSystem:
    """Without a drive or absorbers. Its guess at an equilibrium is Boltzmann's."""
    model = basis.model
    start = (
        np.diag(basis.populations(model.steady.beta))
        if model.equilibrium
        else basis.initial_state()
    )
    frequencies = basis.energies / model.epsilon
    system = LevelSystem(frequencies, basis.couplings, start, operators, contacts=_contacts(basis))
    return replace(system, lowerings=[bath.lowering / model.epsilon for bath in model.baths])


def sinks(basis: Eigenbasis) -> RealArray:
    """The ``absorbers`` of a `LevelSystem`."""
    parts = basis.model.domain.absorbers(basis.grid, basis.model.mass, basis.model.epsilon)
    return np.array([basis.matrix(part) for part in parts])


def evolving_system(
    basis: Eigenbasis, potential: StaticPotential, operators: Sequence[LevelOperator] = ()
) -> LevelSystem:
    """``potential`` is that of the basis."""
    model, system = basis.model, static_system(basis, operators)
    if model.potential.time_dependent:
        system = replace(system, drive=_GridDrive(basis, potential.times))
    if model.domain.edges:
        system = replace(system, absorbers=sinks(basis))
    if model.equilibrium:
        before = basis.mixed(potential, potential.before())
        levels = basis.states @ before.states.T
        system = replace(system, before=[SteadyPart(static_system(before), levels)])
    return system


class _GridDrive:
    """V(t) less its average over the ``times``, over ε."""

    def __init__(self, basis: Eigenbasis, times: RealArray) -> None:
        self._basis, model = basis, basis.model
        self.stops, self.subdivisions = model.drive.stops, model.drive.subdivisions
        self._values = in_time(
            model.on(model.potential, basis.grid), basis.grid, model.drive.moments
        )
        self._mean = np.mean([self._potential(time) for time in times], axis=0)

    def _potential(self, time: float) -> RealArray:
        return np.nan_to_num(self._values(time), posinf=0, neginf=0) / self._basis.model.epsilon

    def __call__(self, time: float) -> RealArray:
        return self._basis.matrix(self._potential(time) - self._mean)

    def spread(self, start: float, end: float, subdivision: float) -> float:
        wanted = 2 * subdivision * (end - start) / self._basis.model.drive.timescale
        count = math.ceil(np.clip(wanted, 1, _MOST_SAMPLES))
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        return max(float(np.ptp(self._potential(time) - self._mean)) for time in times)


def _contacts(basis: Eigenbasis) -> dict[tuple[int, int], RealArray]:
    model, grid = basis.model, basis.grid
    points = np.reshape(np.broadcast_arrays(*mesh(grid)), (len(grid), -1))
    with np.errstate(all="ignore"):
        couplings = (model.on(bath.coupling, grid) for bath in model.baths)
        slopes = [each.derivatives(points, 0.0, model.length / 50)[1] for each in couplings]
    # The slope of an image turns at a wall, where no state is.
    is_visited = np.abs(basis.states).max(axis=0) > 0
    found = {}
    for i, j in itertools.combinations_with_replacement(range(len(slopes)), 2):
        products = np.nan_to_num(slopes[i] * slopes[j], posinf=0, neginf=0)
        values = model.epsilon / model.mass @ products
        if np.ptp(values[is_visited]) > _CONSTANT * np.abs(values).max():
            found[i, j] = basis.matrix(values)
    return found


def _on_grid(basis: Eigenbasis, grid: Grid, values: RealArray) -> LevelOperator:
    states, values = basis.on(grid), np.broadcast_to(values, shape_of(grid)).ravel()
    return LevelOperator(states * values @ states.T * cell_volume(grid))


def level_operator(operator: Operator, basis: Eigenbasis) -> LevelOperator:
    """Of a function, or of the momentum along an axis."""
    model, shape = basis.model, shape_of(basis.grid)
    if isinstance(operator, int):
        axis, along = basis.grid[operator], 1 + operator
        if axis.form == axis.RING:  # x jumps there, so p = −iε ∂/∂x is taken as it is
            spectra = np.moveaxis(
                np.fft.fft(basis.states.reshape(-1, *shape), axis=along), along, -1
            )
            slopes = np.moveaxis(np.fft.ifft(1j * axis.wavenumbers * spectra).real, -1, along)
            matrix = -model.epsilon * basis.states @ slopes.reshape(len(slopes), -1).T
        else:
            position = np.broadcast_to(real_mesh(basis.grid)[operator], shape)
            matrix = model.mass[operator] * basis.gaps * basis.matrix(position)
        return LevelOperator(matrix, is_complex=True)
    fine = tuple(axis.refined(_REFINEMENT[model.dimension - 1]) for axis in basis.grid)
    values = values_on(model.on(operator, fine), fine)
    if np.abs(values[np.isfinite(values)]).max(initial=0) > _LARGEST:
        raise FieldError(operator.field, f"is over {_LARGEST:g} where the particle can be; {CURE}")
    return _on_grid(basis, fine, finite(operator, fine, values))


def product_side(dividing: float, basis: Eigenbasis) -> LevelOperator:
    """The projector on x > ``dividing``."""
    fine = tuple(axis.for_density() for axis in basis.grid)
    weights = interval_weights(fine[0], dividing, np.inf) / fine[0].step
    return _on_grid(basis, fine, weights.reshape(-1, *[1] * (len(fine) - 1)))

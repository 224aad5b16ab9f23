"""From the description of an initial state to its values on a grid, and their error.

A Gaussian, ψ ∝ exp(−(x − x₀)²/4σ² + ip(x − x₀)/ε), is written down here, and sums and mixtures are
put together. Levels come from `stationary.py`, functions from `discretise.py`, and matrices from
`density_matrix.py`.
"""

import math

import numpy as np

from ...kernels.arrays import ComplexArray
from ...kernels.grid.axes import Axis, Grid, cell_volume
from ...kernels.grid.domain import Domain
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError, within
from ..physics.problem import Problem
from ..physics.states import (
    DensityMatrix,
    Eigenstate,
    Gaussian,
    Mixture,
    StateSpec,
    Superposition,
    Thermal,
)
from ..spec.fields import for_each_axis
from .density_matrix import from_matrix
from .discretise import MOST_POINTS, discretise
from .equilibrium import Equilibration
from .grids import size_of
from .hamiltonian import Hamiltonian
from .scan import enclosing
from .stationary import eigenstate, thermal_state

# Split-step's noise magnifies errors in the far tails, so they are kept small where it is cheap.
_COARSEST = (1e-10, 1e-8, 1.0)
_CLEARANCE = 2  # widths from a wall: nearer, its image would take much of a packet away
_EXTREME = 1e50  # the fourth power of a width, or of its inverse, must not overflow
_RESOLVED = 1000  # the fewest floating-point numbers across a packet, for a grid to lie on


def initial_state(problem: Problem, tolerance: float) -> Wavefunction:
    """The normalised state, with an error well below ``tolerance`` if it is smooth."""
    with within("initial"):
        return single_state(problem.initial, problem, tolerance)


def stand_in(steady: Equilibration, tolerance: float) -> Wavefunction:
    """A minimal packet at the lowest point, which gives a run from equilibrium its scales."""
    width = steady.epsilon / np.sqrt(2 * steady.mass * steady.quantum)
    packet, domain = Gaussian(centre=steady.minimum, width=width), Domain.open(len(width))
    return _gaussian(packet, domain, steady.epsilon, _accuracy(domain, tolerance))


def _accuracy(domain: Domain, tolerance: float) -> float:
    """A thousandth of the tolerance, or less where that is cheap. It is not at a boundary, where a
    potential's image may have a kink."""
    return float(np.clip(tolerance / 1000, 1e-13, 1 if domain else _COARSEST[len(domain.ends) - 1]))


def single_state(state: StateSpec, problem: Problem, tolerance: float) -> Wavefunction:
    dimension, domain = len(problem.axes), problem.domain.closed
    accuracy = _accuracy(domain, tolerance)
    if isinstance(state, Gaussian):
        return _gaussian(state, domain, problem.epsilon, accuracy)
    if isinstance(state, Eigenstate | Thermal):
        potential = problem.potential if state.potential is None else state.potential
        hamiltonian = Hamiltonian(
            problem.function(potential, "potential", allow_time=True),
            for_each_axis(problem.mass, dimension, "mass"),
            problem.epsilon,
            domain,
            problem.breakpoints,
        )
        if isinstance(state, Eigenstate):
            return eigenstate(hamiltonian, state.n, accuracy)
        return thermal_state(hamiltonian, state.inverse_temperature, accuracy, tolerance / 30)
    if isinstance(state, DensityMatrix):
        return from_matrix(state, problem.domain, accuracy, tolerance)
    if isinstance(state, Superposition | Mixture):
        return _combine(state, problem, tolerance)
    function = problem.function(state, "", allow_complex=True, outside="zero")
    return discretise(function, domain, problem.epsilon, accuracy, tolerance / 5)


def _gaussian(state: Gaussian, domain: Domain, epsilon: float, accuracy: float) -> Wavefunction:
    dimension = len(domain.ends)
    centre = for_each_axis(state.centre, dimension, "centre")
    carrier = for_each_axis(state.momentum, dimension, "momentum") / epsilon
    width = for_each_axis(state.width or (math.sqrt(epsilon / 2),), dimension, "width")
    # The amplitude falls to the accuracy at 2σ √(−ln accuracy), in position and in wavenumber.
    half = 2.1 * math.sqrt(-math.log(accuracy)) * np.concatenate([width, 0.5 / width])
    if not (width > 1 / _EXTREME).all() or not (width < _EXTREME).all():
        raise FieldError("width", "is too extreme to compute with; check its value and its unit")
    for index in np.flatnonzero(half < _RESOLVED * np.spacing(np.abs([*centre, *carrier]))):
        raise FieldError(
            "centre" if index < dimension else "momentum",
            "is so large that rounding loses the packet's spread; check its value and its unit",
        )
    gaps = (domain.box - centre[:, None]) * [-1, 1] / width[:, None]
    if (gaps[domain.where("wall")] < _CLEARANCE).any():
        raise FieldError(
            "centre",
            f"is beyond a wall, or within {_CLEARANCE} widths of one; move or narrow the packet, "
            "or write a wave function that vanishes there",
        )
    grid = domain.covering(np.concatenate([centre, carrier])[:, None] + np.outer(half, [-1, 1]))
    values = np.ones((), complex)
    for each in zip(grid, centre, carrier, width, strict=True):
        values = np.multiply.outer(values, _packet(*each))
    return Wavefunction.compress(grid, values[None], accuracy)


def _packet(axis: Axis, centre: float, carrier: float, width: float) -> ComplexArray:
    """With its images: those of a ring add to it, and those in a wall cancel it there."""
    if axis.form == Axis.OPEN:
        periods = np.zeros(1)
    else:
        most = math.ceil(min(12 * width / axis.length, 1e4)) + 1
        periods = round((centre - axis.start) / axis.length) + np.arange(-most, most + 1.0)
    offsets = axis.points - centre + axis.length * periods[:, None]
    values = np.exp(-((offsets / (2 * width)) ** 2) + 1j * carrier * offsets).sum(axis=0)
    return values - np.roll(values[::-1], 1) if axis.is_mirrored else values


def _common_grid(parts: list[Wavefunction], domain: Domain) -> Grid:
    grid = domain.covering(enclosing(*(part.ranges(part.error**2 / 100) for part in parts)))
    if (size := size_of(grid)) > MOST_POINTS[len(grid) - 1]:
        raise FieldError(
            "states", f"lie too far apart, needing {size:.3g} points; solve them apart"
        )
    return grid


def _combine(state: Superposition | Mixture, problem: Problem, tolerance: float) -> Wavefunction:
    parts = []
    for index, part in enumerate(state.states):
        with within(f"states.{index}"):
            parts.append(single_state(part, problem, tolerance))
    grid, error = _common_grid(parts, problem.domain.closed), max(part.error for part in parts)
    if isinstance(state, Mixture):
        weighted = zip(state.weights or [1.0] * len(parts), parts, strict=True)
        components = [math.sqrt(weight) * part.on(grid) for weight, part in weighted if weight]
        return Wavefunction.compress(grid, np.concatenate(components), error)
    origin = np.zeros(len(grid))
    amplitudes = [
        complex(problem.function(text, "amplitudes", allow_complex=True)(origin))
        for text in state.amplitudes or ["1"] * len(parts)
    ]
    total = np.sum([a * part.on(grid) for a, part in zip(amplitudes, parts, strict=True)], axis=0)
    surviving = np.linalg.norm(total) * math.sqrt(cell_volume(grid))
    if not surviving > 1e-6 * np.linalg.norm(amplitudes):
        raise FieldError("amplitudes", "make the states cancel, so the sum cannot be normalised")
    return Wavefunction.compress(grid, total, error * float(np.linalg.norm(amplitudes) / surviving))

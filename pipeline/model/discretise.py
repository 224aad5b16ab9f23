"""A user's wave function on a grid that holds it, found without hints.

A scan on all scales gives the box. Each axis's band is centred on the mean wavenumber, and its
points are doubled until the Fourier series predicts the values between them. How far it misses
them is the state's error.
"""

import math
from dataclasses import replace

import numpy as np

from ...kernels.arrays import Array, ComplexArray, RealArray
from ...kernels.grid.axes import Axis, Grid, marginal, mesh, support
from ...kernels.grid.domain import Domain
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..functions.function import Function
from .grids import grown, trimmed
from .potentials import Derived
from .scan import Scan, widened

MOST_POINTS = (2**14, 2**22, 2**23)
"""Of an initial state, by dimension. In 1D, methods make dense matrices of that order."""
_FIRST_POINTS = (256, 64, 32)  # along each axis, by dimension
_OFF_GRID = 0.382  # of a step: irrational, so that no alias agrees there too
_WORST_ERROR = 0.05  # a jump leaves less on the largest grid, and a pole more
_MOST_FAR = 1e-6  # of the probability, in the outer two thirds of a scan


class _WithImages(Derived):
    """A wave function that repeats round the rings of a grid, and is odd about its walls."""

    def __init__(self, function: Function, grid: Grid) -> None:
        super().__init__(function)
        self._grid = grid

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        pairs = list(zip(self._grid, arrays, strict=True))
        values = self._source([axis.folded(x) for axis, x in pairs])
        for axis, x in pairs:
            if axis.is_mirrored:
                values *= -np.sign(np.sin(2 * np.pi * (x - axis.start) / axis.length).round(9))
        return values


def _find_boxes(scan: Scan, accuracies: tuple[float, ...]) -> list[RealArray]:
    """For each accuracy, the (d, 2) box that holds the function to it."""
    function, size = scan.function, np.abs(scan.values)
    size[~np.isfinite(size)] = 0
    if not size.any():
        raise FieldError(
            function.field,
            "cannot be normalised: it is zero or undefined wherever we looked. Check it, and move "
            "a very narrow packet nearer to the origin, or give it as kind 'gaussian'",
        )
    size /= size.max()
    mass = size**2 * scan.volumes
    boxes = np.empty((len(accuracies), len(scan.axes), 2))
    for position, points in enumerate(scan.axes):
        along = marginal(mass, position) / mass.sum()
        is_far = np.abs(points) > np.abs(points).max() / 3
        is_far &= np.isinf(scan.limits[position])[(points > 0).astype(int)]
        if not function.domain and along[is_far].sum() > _MOST_FAR:
            raise FieldError(
                function.field,
                "cannot be normalised: it does not decay far from the origin. Multiply it by an "
                "envelope, such as exp(-x^2/epsilon), along every axis",
            )
        # A peak too narrow for the scan shows only as a faint spike.
        spikes = points[1:-1][along[1:-1] > 1e-200 + 50 * np.maximum(along[:-2], along[2:])]
        margin = 2 * np.interp(spikes, points, np.gradient(points))
        for box, accuracy in zip(boxes, accuracies, strict=True):
            ends = np.r_[support(points, along, accuracy**2 / 10), spikes - margin, spikes + margin]
            box[position] = ends.min(), ends.max()
    return [widened(box, 1.1) for box in boxes]


def _values(function: Function, grid: Grid) -> ComplexArray:
    values = function(mesh(grid)).astype(complex)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0]
        point = ", ".join(f"{axis.points[i]:.4g}" for axis, i in zip(grid, index, strict=True))
        raise FieldError(
            function.field,
            f"cannot be normalised: it is not finite at (x = {point}). Make it decay, and cut off "
            "where it is undefined with step()",
        )
    return values


def _moved(grid: Grid, position: int, distance: float) -> Grid:
    axis = grid[position]
    return (*grid[:position], replace(axis, start=axis.start + distance), *grid[position + 1 :])


def _with_carriers(function: Function, grid: Grid, values: ComplexArray) -> Grid:
    """Centre each axis's band on the mean wavenumber, which aliasing hides from the FFT."""
    axes = []
    for position, axis in enumerate(grid):
        nudge = 1e-5 * axis.step
        overlap = np.vdot(values, _values(function, _moved(grid, position, nudge)))
        axes.append(
            replace(axis, carrier=float(np.angle(overlap) / nudge) * (not axis.is_mirrored))
        )
    return tuple(axes)


def _off_grid_error(function: Function, grid: Grid, values: ComplexArray, position: int) -> float:
    axis, scale = grid[position], np.abs(values).max() or 1.0
    spectrum = np.fft.fft(np.moveaxis(values / scale, position, -1))
    guessed = np.fft.ifft(spectrum * np.exp(1j * axis.wavenumbers * _OFF_GRID * axis.step))
    true = np.moveaxis(
        _values(function, _moved(grid, position, _OFF_GRID * axis.step)), position, -1
    )
    size = np.linalg.norm(guessed)
    return float(np.linalg.norm(guessed - true / scale) / size) if size else math.inf


def discretise(
    function: Function, domain: Domain, epsilon: float, accuracy: float, rough: float
) -> Wavefunction:
    """To ``accuracy``, or only to ``rough`` if a kink or a slow decay would need a vast grid."""
    dimension = len(domain.ends)
    box, smaller = _find_boxes(Scan.everywhere(function, epsilon, domain.box), (accuracy, rough))
    if (np.diff(box) > 5 * np.diff(smaller)).any():
        box, accuracy = smaller, rough
    size, domain = _FIRST_POINTS[dimension - 1], domain.around(box)
    # The odd start keeps the points off round numbers, where sin(x)/x and the like are undefined.
    box = domain.fitted(box - 1e-3 / math.e * np.diff(box))
    box[:, 0] -= np.diff(box)[:, 0] * [ends.form == Axis.MIRRORED for ends in domain.ends]
    grid = tuple(
        Axis(low, (high - low) / size, size, 0.0, ends.form)
        for (low, high), ends in zip(box, domain.ends, strict=True)
    )
    function = _WithImages(function, grid) if domain else function
    values = _values(function, grid)
    first = _with_carriers(function, grid, values / (np.abs(values).max() or 1.0))

    def grid_after(steps: Array) -> Grid:
        return tuple(axis.refined(2 ** int(n)) for axis, n in zip(first, steps, strict=True))

    def trial(grid: Grid, _: Array) -> tuple[tuple[Grid, ComplexArray], RealArray]:
        values = _values(function, grid)
        errors = [_off_grid_error(function, grid, values, axis) for axis in range(dimension)]
        return (grid, values), np.array(errors)

    last = grown(grid_after, trial, dimension, MOST_POINTS[dimension - 1], accuracy, rough)
    assert last
    (grid, values), errors = last
    if errors.max() > _WORST_ERROR:
        raise FieldError(
            function.field,
            f"cannot be normalised on a grid of {values.size:,} points: it is singular, oscillates "
            "too fast or decays too slowly. Smooth it, or give it an envelope"
            + ". It must vanish at a wall, and join up on a ring"
            * bool(domain),
        )
    error = max(float(np.linalg.norm(errors)), accuracy)
    state = Wavefunction.compress(grid, values[None] / np.abs(values).max(), error)
    return trimmed(state, error, domain)

"""Uniform periodic grids, and exact resampling of the band-limited functions on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ComplexArray, RealArray

_LEAST_SIZES = (0, 16, 32)  # by the form of an axis


def fast_size(least: float) -> int:
    """The smallest multiple of 4, not below ``least``, with no prime factor above 5."""
    size = 4 * max(math.ceil(least / 4), 1)
    while 30**20 * 2**20 % size:
        size += 4
    return size


@dataclass(frozen=True)
class Axis:
    """``size`` points from ``start``, holding wavenumbers within π/step of ``carrier``.

    A moving packet thus needs points for its spread in momentum only, not for its speed. On a
    mirrored axis the upper half is real, and the lower its image. Both count in a norm.
    """

    OPEN, RING, MIRRORED = range(3)

    start: float
    step: float
    size: int
    carrier: float = 0.0
    form: int = OPEN

    @classmethod
    def covering(cls, positions: RealArray, wavenumbers: RealArray, form: int = OPEN) -> "Axis":
        """The smallest axis that holds two (low, high) ranges."""
        if form == cls.MIRRORED:
            positions = np.array([2 * positions[0] - positions[1], positions[1]])
            wavenumbers = np.abs(wavenumbers).max() * np.array([-1, 1])
        length, band = positions[1] - positions[0], wavenumbers[1] - wavenumbers[0]
        size = fast_size(max(length * band / (2 * np.pi) + 1, _LEAST_SIZES[form]))
        carrier = float(sum(wavenumbers) / 2)
        return cls(float(positions[0]), float(length / size), size, carrier, form)

    @property
    def is_mirrored(self) -> bool:
        return self.form == self.MIRRORED

    @property
    def extent(self) -> tuple[float, float]:
        """The range that it stands for."""
        return self.start + self.length / 2 * self.is_mirrored, self.start + self.length

    def folded(self, points: RealArray) -> RealArray:
        """Within the `extent`, and just off any wall, at which a potential may be singular."""
        if self.form == self.OPEN:
            return points
        offsets = (points - self.start) % self.length
        if not self.is_mirrored:
            return self.start + offsets
        half, inset = self.length / 2, 1e-3 * self.step
        return self.start + half + np.abs(offsets - half).clip(inset, half - inset)

    @property
    def length(self) -> float:
        return self.step * self.size

    @property
    def points(self) -> RealArray:
        return self.start + self.step * np.arange(self.size)

    @property
    def harmonics(self) -> Array:
        """(size,): the whole number of periods that each FFT bin stands for."""
        lowest = round(self.carrier * self.length / (2 * np.pi)) - self.size // 2
        return lowest + (np.arange(self.size) - lowest) % self.size

    @property
    def wavenumbers(self) -> RealArray:
        """(size,), in the FFT's order."""
        return 2 * np.pi / self.length * self.harmonics

    def refined(self, factor: int = 2) -> "Axis":
        return replace(self, step=self.step / factor, size=self.size * factor)

    def for_density(self) -> "Axis":
        """The axis that holds products ψ φ* of functions on this one exactly."""
        return replace(self.refined(), carrier=0.0)

    def for_momentum_density(self, epsilon: float) -> "Axis":
        """The same for products of their Fourier transforms, along p = εk."""
        return Axis(epsilon * self.wavenumbers.min(), epsilon * np.pi / self.length, 2 * self.size)


Grid = tuple[Axis, ...]


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.size for axis in grid)


def cell_volume(grid: Grid) -> float:
    return math.prod(axis.step for axis in grid)


def mesh(grid: Grid) -> list[RealArray]:
    """The coordinates, shaped to broadcast against each other."""
    return list(np.meshgrid(*(axis.points for axis in grid), indexing="ij", sparse=True))


def covering(ranges: RealArray) -> Grid:
    """The smallest grid that holds (2d, 2) ranges of the positions, then of the wavenumbers."""
    return tuple(Axis.covering(x, k) for x, k in zip(*np.split(ranges, 2), strict=True))


def box_of(grid: Grid) -> RealArray:
    """(d, 2): the extent of each axis."""
    return np.array([axis.extent for axis in grid])


def with_steps(ranges: RealArray, steps: RealArray | float) -> RealArray:
    """(2d, 2) ranges, with the wavenumbers widened until their grid has at most these steps."""
    positions, band = np.split(ranges, 2)
    missing = np.maximum(np.pi / steps - np.diff(band)[:, 0] / 2, 0)
    return np.concatenate([positions, band + np.outer(missing, [-1, 1])])


def common_shape(grids: Sequence[Grid]) -> list[Grid]:
    """The same boxes, each with as many points along an axis as the largest has."""
    shape = np.max([shape_of(grid) for grid in grids], axis=0).tolist()
    return [
        tuple(
            replace(axis, step=axis.length / n, size=n) for axis, n in zip(grid, shape, strict=True)
        )
        for grid in grids
    ]


def kinetic_energy(grid: Grid, mass: RealArray, epsilon: float) -> RealArray:
    """(*grid): p²/2m, in the FFT's order."""
    waves = np.meshgrid(*(axis.wavenumbers for axis in grid), indexing="ij")
    return np.tensordot(epsilon**2 / (2 * mass), np.square(waves), 1)


def marginal(values: Array, position: int) -> Array:
    """The sum over all array axes but one."""
    return values.sum(axis=tuple(other for other in range(values.ndim) if other != position))


def upsample(values: Array, axis: Axis, along: int, factor: int = 2) -> ComplexArray:
    """``values`` on ``axis.refined(factor)``."""
    spectrum = np.moveaxis(np.fft.fft(values, axis=along), along, -1)
    padded = np.zeros((*spectrum.shape[:-1], factor * axis.size), spectrum.dtype)
    padded[..., axis.harmonics % (factor * axis.size)] = factor * spectrum
    return np.moveaxis(np.fft.ifft(padded, out=padded), -1, along)


def resample(values: Array, axis: Axis, along: int, points: RealArray) -> ComplexArray:
    """``values`` at any ``points``; zero outside the axis, unless that is a ring."""
    spectrum = np.moveaxis(np.fft.fft(values, axis=along, norm="forward"), along, -1)
    offsets = points - axis.start
    slack = np.inf if axis.form == axis.RING else 1e-12 * axis.length
    inside = np.flatnonzero((offsets >= -slack) & (offsets <= axis.length + slack))
    result = np.zeros((*spectrum.shape[:-1], len(points)), complex)
    # A matrix of waves is worth making only for many rows.
    is_large = min(len(inside), axis.size) > (16 if spectrum.size == axis.size else 256)
    if is_large and np.ptp(np.diff(offsets[inside])) < 1e-13 * np.abs(points).max():
        result[..., inside] = _chirp_transform(spectrum, axis, offsets[inside])
    else:
        for block in np.array_split(inside, 1 + len(inside) * axis.size // 2**21):
            waves = np.exp(1j * np.outer(axis.wavenumbers, offsets[block]))
            result[..., block] = np.tensordot(spectrum, waves, 1)
    return np.moveaxis(result, -1, along)


def at_points(
    values: Array, axis: Axis, along: int, points: RealArray, is_wave: bool = False
) -> ComplexArray:
    """The true values of a density or a wave function: an image adds to it, and shows nothing."""
    found = resample(values, axis, along, points)
    if not axis.is_mirrored:
        return found
    factors = (points >= axis.extent[0] - 1e-12 * axis.length) * (np.sqrt(2) if is_wave else 2.0)
    return np.moveaxis(np.moveaxis(found, along, -1) * factors, -1, along)


def transferred(values: Array, axis: Axis, along: int, target: Axis, is_wave: bool) -> ComplexArray:
    """A density or a wave function on another axis, of any form."""
    if not target.is_mirrored:
        return at_points(values, axis, along, target.points, is_wave)
    half = target.size // 2
    points = target.extent[0] + target.step * np.arange(half + 1)
    real = np.moveaxis(at_points(values, axis, along, points, is_wave), along, -1)
    if is_wave:
        real[..., [0, -1]] = 0
    whole = np.concatenate([real[..., :0:-1] * (-1 if is_wave else 1), real[..., :-1]], axis=-1)
    return np.moveaxis(whole / (np.sqrt(2) if is_wave else 2), -1, along)


def _chirp_transform(spectrum: ComplexArray, axis: Axis, offsets: RealArray) -> ComplexArray:
    """A Fourier series at evenly spaced offsets, as a convolution.

    SciPy's czt raises a rounded complex number to powers near n², and so loses digits.
    """
    order, count = np.argsort(axis.harmonics), len(offsets)
    waves, size = axis.wavenumbers[order], fast_size(axis.size + count)
    rate = np.pi / axis.length * (offsets[-1] - offsets[0]) / (count - 1)
    chirp = np.exp(1j * rate * np.arange(size) ** 2.0)
    weighted = (
        spectrum[..., order] * np.exp(1j * (waves - waves[0]) * offsets[0]) * chirp[: axis.size]
    )
    kernel = np.fft.fft(np.r_[chirp[:count], chirp[size - count : 0 : -1]].conj())
    summed = np.fft.ifft(np.fft.fft(weighted, size) * kernel)[..., :count]
    return summed * chirp[:count] * np.exp(1j * waves[0] * offsets)


def interval_weights(axis: Axis, low: float, high: float) -> RealArray:
    """(size,): weights that integrate a band-limited density from ``low`` to ``high``."""
    first, last = np.clip([low, high], *axis.extent) - axis.start
    width, waves = last - first, axis.wavenumbers
    integrals = width * np.sinc(waves * width / (2 * np.pi)) * np.exp(0.5j * waves * (first + last))
    return np.fft.fft(integrals, norm="forward").real * (1 + axis.is_mirrored)


def support(points: RealArray, mass: RealArray, tail: float) -> tuple[float, float]:
    """The range of sorted ``points`` that leaves out at most ``tail`` of the mass on each side."""
    mass = np.abs(mass) / np.abs(mass).sum()
    low = int(np.searchsorted(np.cumsum(mass), tail))
    high = len(mass) - 1 - int(np.searchsorted(np.cumsum(mass[::-1]), tail))
    return float(points[max(low - 1, 0)]), float(points[min(high + 1, len(mass) - 1)])

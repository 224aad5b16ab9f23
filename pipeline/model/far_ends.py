"""The ends of the axes that the particle cannot get to, which solvers then leave out.

Nothing is assumed of such an end. An equilibrium must have no Boltzmann weight near it. A moving
state must be kept from it by the time of flight or by a barrier, at the highest energy that it has
or that the baths and the drive can give it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.domain import Domain
from ...kernels.grid.wavefunction import Wavefunction
from ...kernels.progress import checkpoint
from ..expressions.formula import COORDINATES
from .grids import moved, smallest_grid, trimmed
from .landscape import HUGE
from .model import Model
from .potentials import RelaxedPotential
from .scan import enclosing, widened

_SHARE = 1e-3  # of the tolerance squared: the probability whose amplitude cannot be seen
_LEAST_TAIL = 1e-24  # rounding hides a state's tails below this
_POINTS = (512, 96, 32)  # along each axis, by dimension: coarse, since hundreds of meshes are made
_DRIVE_SLICES = 32  # of the run, over each of which a drive's force is bounded by a constant
_DRIVE_TIMES = 0.6180339887 * np.arange(1, 33) % 1  # irrational, to catch a drive in every phase
_MOST_DOUBLINGS = 100  # of a box, which then spans 30 decades


def unseen_tail(tolerance: float) -> float:
    """The probability that may get to an end that is left out."""
    return max(_SHARE * tolerance**2, _LEAST_TAIL)


def without_far_ends(model: Model) -> Domain:
    """The model's domain, open at the ends that stay far from the particle throughout the run."""
    domain, d, tail = model.domain, model.dimension, unseen_tail(model.tolerance)
    if not domain or (model.equilibrium and model.equilibrium.way_out):
        return domain
    if steady := model.equilibrium:
        if not domain.far_from(steady.box).any():
            return domain
        start = steady.occupied(tail)
        kinetic = (d - math.log(tail)) * steady.temperature
    else:
        start, wavenumbers = np.split(model.initial.ranges(tail), 2)
        kinetic = float(np.abs(model.epsilon * wavenumbers).max(axis=1) ** 2 @ (0.5 / model.mass))
    start = domain.within(start)
    stays = steady and steady.potential is model.potential and not model.potential.time_dependent
    if model.duration and not stays and domain.far_from(start).any():
        with np.errstate(all="ignore"):
            start = _Motion(model, start, tail).bound(kinetic)
    return domain.opened(domain.far_from(start))


def unmirrored(state: Wavefunction, domain: Domain) -> Wavefunction:
    """The state on open axes where the walls or the ring that it was made for are left out."""
    pairs = zip(state.grid, domain.ends, strict=True)
    if all(axis.form in (axis.OPEN, ends.form) for axis, ends in pairs):
        return state
    grid = smallest_grid(state, domain, state.error**2 / 100)
    # An image has the opposite momentum, so the band can be trimmed only once that has gone.
    return trimmed(moved(state, grid), state.error, domain)


def far_end_cautions(stated: Domain, kept: Domain, extents: RealArray) -> Iterator[str]:
    """The check of a finished run, from the (times, d, 2) boxes that held its state."""
    is_met = ((extents - stated.box) * [-1, 1] >= 0).any(axis=0)
    for axis, side in np.argwhere(is_met & kept.where("open") & ~stated.where("open")):
        yield (
            f"boundary: the particle got to {COORDINATES[axis]} = {stated.box[axis, side]:g}, "
            "an end that was left out since its energy seemed too low for that. The result "
            "ignores that end: move it nearer, or end the run sooner."
        )


class _Motion:
    """Bounds on where a state can get to from the (d, 2) box ``start``, but for ``tail`` of it.

    The baths' own energy is positive, so p²/2m plus the relaxed potential is at most the energy at
    the start, plus what the baths' fluctuations and the drive have added.
    """

    def __init__(self, model: Model, start: RealArray, tail: float) -> None:
        self._model, self._start = model, start
        self._relaxed = RelaxedPotential(model.potential, model.baths, model.domain.box)
        # Each period is another attempt to tunnel, or to be lifted by a bath.
        self._exponent = math.log((1 + model.duration * model.frequencies.max()) / tail)

    def bound(self, kinetic: float) -> RealArray:
        """(d, 2), for a state whose kinetic energy starts under ``kinetic``."""
        model, mesh = self._model, self._mesh(self._start)
        energy = kinetic + _highest(model.potential(mesh))
        frequency = model.frequencies.max()
        for bath in model.baths:
            # Zero-point noise heats the particle only at the frequencies at which it responds.
            band = min(bath.spectrum.bandwidth(0.5), frequency + model.friction(bath, frequency))
            heat = 1 / bath.spectrum.beta + model.epsilon * band
            energy += self._exponent * heat + bath.kappa * _highest(bath.coupling(mesh) ** 2)
        if not model.potential.time_dependent:
            return self._box_at(energy, model.duration)[0]
        # A force f does work at the rate f v, so √(E − floor) grows at most at the rate f/√(2m).
        step, measured, push = model.duration / _DRIVE_SLICES, np.zeros_like(self._start), 0.0
        box, floor = self._box_at(energy, step)
        for count in range(1, _DRIVE_SLICES + 1):
            if not model.domain.far_from(box).any():
                break
            if not np.array_equal(enclosing(box, measured), measured):
                push = self._push(measured := model.domain.within(widened(box, 1.5)))
            energy = floor + np.square(np.sqrt(max(energy - floor, 0)) + push * step)
            box, floor = self._box_at(energy, count * step)
        return box

    def _mesh(self, box: RealArray) -> list[RealArray]:
        """The centres of cells, since a potential may be singular on a wall."""
        shares = np.arange(0.5, count := _POINTS[len(box) - 1]) / count
        axes = [low + (high - low) * shares for low, high in box]
        return list(np.meshgrid(*axes, indexing="ij", sparse=True))

    def _push(self, box: RealArray) -> float:
        """The largest f/√(2m) in a box, of the force that the drive adds to that of t = 0."""
        model, mesh, largest = self._model, self._mesh(box), 0.0
        first = model.potential(mesh)
        times = np.r_[model.drive.moments, model.drive.pulses[:64, :2].mean(axis=1)]
        for time in np.r_[times, model.duration * _DRIVE_TIMES]:
            change = model.potential(mesh, time) - first
            squares = sum(
                np.gradient(change, x.ravel(), axis=n) ** 2 / (2 * model.mass[n])
                for n, x in enumerate(mesh)
            )
            largest = max(largest, _highest(np.sqrt(squares)))
        return largest

    def _box_at(self, energy: float, duration: float) -> tuple[RealArray, float]:
        """What a particle of this energy stays in for so long, and the least potential there."""
        domain, box = self._model.domain, self._start
        for _ in range(_MOST_DOUBLINGS):
            checkpoint("finding how far the particle gets")
            mesh = self._mesh(box)
            heights = np.nan_to_num(self._relaxed(mesh), nan=np.inf).clip(-HUGE, HUGE)
            stops = np.array(
                [
                    self._stops(n, x.ravel(), energy - _lowest_along(heights, n), duration)
                    for n, x in enumerate(mesh)
                ]
            )
            grown = domain.within(np.where(np.isnan(stops), widened(box, 2), box))
            if np.array_equal(grown, box):
                break
            box = grown
        return np.where(np.isnan(stops), box, stops), float(heights.min())

    def _stops(self, axis: int, x: RealArray, kinetic: RealArray, duration: float) -> list[float]:
        """On either side of the start, where the time of flight ∫dx/v exceeds the duration, or
        WKB's exponent 2∫|p|dx/ε leaves nothing; NaN if neither does."""
        mass, step = self._model.mass[axis], x[1] - x[0]
        momenta, (low, high) = np.sqrt(2 * mass * np.abs(kinetic)), self._start[axis]
        flights = np.where(kinetic > 0, mass * step / momenta, 0)
        actions = np.where(kinetic < 0, 2 * momenta * step / self._model.epsilon, 0)
        found = []
        for way in (np.flatnonzero(x < low)[::-1], np.flatnonzero(x > high)):
            # A cell counts by the lesser of itself and the next, which discounts a lone spike.
            flight, action = (np.fmin(a[way[:-1]], a[way[1:]]).cumsum() for a in (flights, actions))
            beyond = way[1:][(flight > duration) | (action > self._exponent)]
            found.append(x[beyond[0]] if len(beyond) else math.nan)
        return found


def _highest(values: RealArray) -> float:
    return float(values[np.isfinite(values)].max(initial=-HUGE))


def _lowest_along(heights: RealArray, axis: int) -> RealArray:
    """The least over the other axes, less what a valley between the mesh's points may lie lower."""
    if heights.ndim == 1:
        return heights
    values = np.moveaxis(heights, axis, 0)
    rows, flat = np.arange(len(values)), values.reshape(len(values), -1)
    places = np.array(np.unravel_index(flat.argmin(axis=1), values.shape[1:]))
    beside = [
        values[(rows, *(places + sign * move[:, None]).clip(0, len(values) - 1))]
        for move in np.eye(len(places), dtype=int)
        for sign in (-1, 1)
    ]
    lowest = flat.min(axis=1)
    return np.asarray(lowest - (np.max(beside, axis=0) - lowest) / 2)

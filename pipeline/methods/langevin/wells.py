"""The wells in which a particle settles, each with the oscillator that is most like it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.linalg import eigh
from scipy.optimize import minimize

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.basins import Basins
from ....kernels.langevin.cells import Cells
from ....kernels.langevin.oscillator import DampedOscillator, mode_temperature
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ...model.potentials import RelaxedPotential
from ...model.scan import widened

_POINTS = (4097, 257, 65)
_TAIL, _DEPTH = 25, 1.5  # in units of the temperature: of all that counts, and of the least well
_MOST_WELLS, _MOST_MISSES, _MOST_ZOOMS = 64, 12, 40


@dataclass(frozen=True, eq=False)
class Mesh:
    """The relaxed potential on even axes."""

    axes: Sequence[RealArray]
    heights: RealArray

    @classmethod
    def of(cls, potential: RelaxedPotential, box: RealArray, thinning: int = 1) -> "Mesh":
        box = box.clip(*potential.box.T[..., None])
        axes = [np.linspace(low, high, _POINTS[len(box) - 1] // thinning | 1) for low, high in box]
        values = potential(np.meshgrid(*axes, indexing="ij", sparse=True))
        return cls(axes, np.nan_to_num(values, nan=np.inf, posinf=np.inf))

    def points(self, flat: Array) -> RealArray:
        """(d, n), from flat indices."""
        indices = np.unravel_index(flat, self.heights.shape)
        return np.array([axis[index] for axis, index in zip(self.axes, indices, strict=True)])

    def gradient(self, values: RealArray, flat: Array) -> RealArray:
        """(d, n), of some values on the mesh."""
        with np.errstate(all="ignore"):
            rows = [
                np.gradient(values, axis[1] - axis[0], axis=along).ravel()[flat]
                for along, axis in enumerate(self.axes)
            ]
        return np.nan_to_num(rows, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class ThermalWell:
    """Boltzmann's distribution in one basin, at the ``temperature`` of its softest mode."""

    cells: Cells
    floor: float
    temperature: float
    mean: RealArray
    soft: DampedOscillator
    """It has the distribution's covariance."""
    stiff: DampedOscillator
    """It has its mean curvature."""
    log_volume: float
    """log ∫ exp(−(V − floor)/temperature)."""
    energy: float
    """⟨V⟩."""
    anharmonicity: float
    """The part of the force that is not linear, by root mean squares."""
    bending: float
    """The part of a coupling's slope that is not constant, likewise."""
    softening: float
    """The relative change of a frequency with the energy, over the thermal range."""

    @classmethod
    def of(
        cls, model: Model, mesh: Mesh, inside: Array, beta: float, epsilon: float
    ) -> "ThermalWell":
        """At ``epsilon`` = 0 it is the classical one."""
        flat, d = np.flatnonzero(inside), model.dimension
        points, heights = mesh.points(flat), mesh.heights.ravel()[flat]
        floor, spacing = float(heights.min()), np.array([a[1] - a[0] for a in mesh.axes])

        def at(temperature: float) -> tuple[RealArray, RealArray, DampedOscillator]:
            weights = np.exp((floor - heights) / temperature)
            weights /= weights.sum()
            moves = points - (points @ weights)[:, None]
            covariance = moves * weights @ moves.T + np.diag(1e-9 * spacing**2)
            hessian = temperature * np.linalg.inv(covariance)
            return weights, moves, DampedOscillator(model.mass, hessian, np.empty((0, d)))

        temperature = model.steady.temperature
        for _ in range(12):
            quanta = epsilon * at(temperature)[2].frequencies
            lowest = mode_temperature(quanta, beta)[0] if epsilon else 1 / beta
            temperature, last = min(float(lowest), 2 * model.steady.temperature), temperature
            if math.isclose(temperature, last, rel_tol=1e-6):
                break
        weights, moves, soft = at(temperature)
        forces = mesh.gradient(np.minimum(mesh.heights, heights.max() + 5 * temperature), flat)
        curvature, rest = forces * weights @ forces.T, forces - soft.hessian @ moves
        if model.domain.closed:  # an end holds the particle without a force on the mesh
            ratios, modes = eigh(curvature, temperature * soft.hessian)
            modes = temperature * soft.hessian @ modes
            curvature = modes * np.maximum(ratios, 1) @ modes.T
        shares = np.linalg.eigvals(np.linalg.pinv(curvature) @ (rest * weights @ rest.T))
        slopes, bending = mean_slopes(model, mesh, flat, weights)
        exponents = np.where(inside, (mesh.heights - floor) / temperature, np.inf)
        return cls(
            Cells.of(mesh.axes, exponents),
            floor,
            temperature,
            points @ weights,
            replace(soft, slopes=slopes),
            DampedOscillator(model.mass, curvature / temperature, slopes),
            math.log(spacing.prod() / weights.max()),
            float(heights @ weights),
            min(math.sqrt(np.abs(shares).max()), 1),
            bending,
            2 * float(np.abs(at(temperature / 2)[2].frequencies / soft.frequencies - 1).max()),
        )

    @property
    def frequency_spread(self) -> float:
        """About how much the frequencies of its trajectories differ."""
        return float(self.stiff.frequencies[-1]) * (self.softening + self.anharmonicity**2)

    def log_partition(self, beta: float) -> float:
        """The classical one, carried from its own temperature as an oscillator's would be."""
        half, own = len(self.mean) / 2, 1 / self.temperature
        change = (beta - own) * (self.energy - half / own) + half * math.log(beta / own)
        return self.log_volume - own * self.floor - change


def mean_slopes(
    model: Model, mesh: Mesh, flat: Array, weights: RealArray
) -> tuple[RealArray, float]:
    """(baths, d): the constant ∇F that gives most nearly the mean friction; and the `bending`."""
    slopes, bending, units = [], 0.0, np.sqrt(model.mass)
    for bath in model.baths:
        values = bath.coupling(np.meshgrid(*mesh.axes, indexing="ij", sparse=True))
        slope = mesh.gradient(values, flat) / units[:, None]
        squares, directions = np.linalg.eigh(slope * weights @ slope.T)
        mean = slope @ weights
        size = math.copysign(math.sqrt(squares[-1]), mean @ directions[:, -1])
        slopes.append(size * directions[:, -1] * units)
        if squares[-1]:
            bending = max(bending, math.sqrt(max(1 - mean @ mean / squares.sum(), 0)))
    return np.array(slopes), bending


def wells_of(model: Model, beta: float) -> list[ThermalWell]:
    """All that are low enough to hold any of the state."""
    steady, found, misses = model.steady, list[ThermalWell](), 0
    top = min(steady.floor + _TAIL * steady.temperature, steady.ceiling)

    def is_known(point: RealArray) -> bool:
        return any(np.isfinite(well.cells.heights_at(point[:, None])[0]) for well in found)

    for rough in _minima(model):
        if is_known(rough):
            continue
        seed, height = _lowest_near(model, rough)
        if is_known(seed) or not height < top - steady.temperature:
            if (misses := misses + 1) == _MOST_MISSES:
                break
            continue
        mesh, misses = _around(model, seed, top), 0
        basins = Basins.of(
            np.where(_joined(mesh, seed, top), mesh.heights, np.inf),
            top,
            _DEPTH * steady.temperature,
        )
        if len(found) + len(basins.bottoms) > _MOST_WELLS:
            # A mesh breaks a narrow, slanting valley into many wells.
            valley = ", or a valley too narrow and not along an axis" * (model.dimension > 1)
            raise UnsuitableMethodError(
                steady.potential.field,
                f"has over {_MOST_WELLS} wells{valley}, which Langevin trajectories cannot start "
                "in; smooth it, confine it more closely, or use heom",
            )
        found += [
            ThermalWell.of(model, mesh, basins.labels == each, beta, model.epsilon)
            for each in basins.bottoms
        ]
    return found


def _minima(model: Model) -> Iterator[RealArray]:
    """Lowest first. A coarse scan sees a narrow well too high, so none is passed over for that."""
    steady = model.steady
    yield steady.minimum
    scan = steady.relaxed.scan(model.epsilon)
    values = np.nan_to_num(scan.values, nan=np.inf, posinf=np.inf)
    mesh = Mesh(scan.axes, values)
    flat = np.flatnonzero((values == ndimage.minimum_filter(values, 3)) & (values < steady.ceiling))
    points = mesh.points(flat[np.argsort(values.ravel()[flat], kind="stable")]).T
    if steady.escape > 1e-100:  # what lies beyond the rim is no part of the state
        points = points[((steady.box[:, 0] < points) & (points < steady.box[:, 1])).all(axis=1)]
    yield from points[:4096]


def _lowest_near(model: Model, point: RealArray) -> tuple[RealArray, float]:
    steady, d = model.steady, model.dimension
    widths = model.length * math.sqrt(steady.temperature / steady.quantum)

    def height(move: RealArray) -> float:
        value = (steady.relaxed(point + widths * move) - steady.floor) / steady.temperature
        return float(np.nan_to_num(value, nan=1e100, posinf=1e100))

    options = {"initial_simplex": np.eye(d + 1, d, -1) / 4, "xatol": 0.05, "fatol": 0.01}
    found = minimize(height, np.zeros(d), method="Nelder-Mead", options=options)
    return point + widths * found.x, steady.floor + found.fun * steady.temperature


def _joined(mesh: Mesh, seed: RealArray, top: float) -> Array:
    """Where the particle gets to from the seed without rising above the top."""
    index = tuple(np.abs(axis - x).argmin() for axis, x in zip(mesh.axes, seed, strict=True))
    is_low = mesh.heights <= top
    is_low[index] = True
    labels = ndimage.label(is_low, np.ones((3,) * len(seed)))[0]
    return labels == labels[index]


def _around(model: Model, seed: RealArray, top: float) -> Mesh:
    """A mesh that just holds all that is `_joined` to the seed."""
    steady = model.steady
    box = seed[:, None] + np.outer(model.length, [-4, 4])
    for _ in range(_MOST_ZOOMS):
        box = box.clip(*steady.relaxed.box.T[..., None])
        mesh = Mesh.of(steady.relaxed, box, 2)
        held, last = np.argwhere(_joined(mesh, seed, top)), len(mesh.axes[0]) - 1
        ends = np.c_[held.min(axis=0) - 1, held.max(axis=0) + 1]
        is_cut = ((ends < 0) | (ends > last)) & (box != steady.relaxed.box)
        box = box[:, :1] + np.diff(box) * (ends / last + is_cut * [-0.7, 0.7])
        if not is_cut.any() and np.diff(ends).min() > last / 2:
            return Mesh.of(steady.relaxed, box)
    return Mesh.of(steady.relaxed, widened(steady.box, 1.05))

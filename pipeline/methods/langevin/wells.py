"""A well of the potential goes in, and the damped oscillators that are most like it come out.

With means over Boltzmann's distribution in the well, at the temperature T* of its softest mode,

    H_soft = T* ⟨δx δxᵀ⟩⁻¹        H_stiff = ⟨∇V ∇Vᵀ⟩/T* = ⟨V″⟩

The two agree only if the well is harmonic, so their difference measures how far it is from that.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.cells import Cells
from ....kernels.langevin.oscillator import DampedOscillator, mode_temperature
from ....kernels.progress import checkpoint
from ...errors import UnsuitableMethodError
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.wells import PotentialWell

_DEPTH = 1.5  # in units of T*: a shallower dip mixes with its neighbour within the burn-in
_MOST_WELLS = 64  # each has a mesh that every chunk is sent
_LOW = 10  # in units of T*: ground so low lies well inside any mesh that holds its well
_MOST_MISSED = 0.01  # of the steady state's typical points, that may lie low and in no well
_ITERATIONS = 12  # for T*, which depends on the frequency that it gives


@dataclass(frozen=True, eq=False)
class ThermalWell:
    """Boltzmann's distribution in one well, at the ``temperature`` T* of its softest mode."""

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
    def of(cls, model: Model, well: PotentialWell, epsilon: float) -> "ThermalWell":
        """At ``epsilon`` = 0 it is the classical one."""
        checkpoint("finding the wells")
        land, flat, beta = well.land, np.flatnonzero(well.inside), model.steady.beta
        points, heights = land.points(flat), land.heights.ravel()[flat]
        floor, spacing = float(heights.min()), spacing_of(land)

        def at(temperature: float) -> tuple[RealArray, RealArray, DampedOscillator]:
            weights = np.exp((floor - heights) / temperature)
            weights /= weights.sum()
            moves = points - (points @ weights)[:, None]
            covariance = moves * weights @ moves.T + np.diag(1e-9 * spacing**2)
            hessian, no_baths = temperature * np.linalg.inv(covariance), np.empty((0, len(points)))
            return weights, moves, DampedOscillator(model.mass, hessian, no_baths)

        temperature = model.steady.temperature
        for _ in range(_ITERATIONS):
            quanta = epsilon * at(temperature)[2].frequencies
            lowest = mode_temperature(quanta, beta)[0] if epsilon else 1 / beta
            # The mesh holds no distribution that is much wider than the outline's.
            temperature, last = min(float(lowest), 2 * model.steady.temperature), temperature
            if math.isclose(temperature, last, rel_tol=1e-6):
                break
        weights, moves, soft = at(temperature)
        # The landscape is infinite just outside the well, where its differences need true values.
        finite = np.fmin(land.function(land.mesh), heights.max() + 5 * temperature)
        forces = _gradient(land, finite, flat)
        curvature, rest = forces * weights @ forces.T, forces - soft.hessian @ moves
        if model.domain.closed:  # an end holds the particle without a force on the mesh
            ratios, modes = eigh(curvature, temperature * soft.hessian)
            modes = temperature * soft.hessian @ modes
            curvature = modes * np.maximum(ratios, 1) @ modes.T
        shares = np.linalg.eigvals(np.linalg.pinv(curvature) @ (rest * weights @ rest.T))
        slopes, bending = mean_slopes(model, land, flat, weights)
        exponents = np.where(well.inside, (land.heights - floor) / temperature, np.inf)
        colder = at(temperature / 2)[2]
        return cls(
            cells=Cells.of(land.axes, exponents),
            floor=floor,
            temperature=temperature,
            mean=points @ weights,
            soft=replace(soft, slopes=slopes),
            stiff=DampedOscillator(model.mass, curvature / temperature, slopes),
            log_volume=math.log(spacing.prod() / weights.max()),
            energy=float(heights @ weights),
            anharmonicity=min(math.sqrt(np.abs(shares).max()), 1),
            bending=bending,
            softening=2 * float(np.abs(colder.frequencies / soft.frequencies - 1).max()),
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


def thermal_wells(model: Model) -> list[ThermalWell]:
    """All that are low enough to hold any of the steady state."""
    steady = model.steady
    wells = list(itertools.islice(steady.wells(_DEPTH * steady.temperature), _MOST_WELLS + 1))
    # Meshes break a narrow, slanting valley into many wells, or follow only a part of it.
    low = steady.relaxed(steady.typical_points) < steady.floor + _LOW * steady.temperature
    missed = sum(not any(w.holds(point) for w in wells) for point in steady.typical_points.T[low])
    if len(wells) > _MOST_WELLS or missed > _MOST_MISSED * len(low):
        valley = ", or a valley too narrow and not along an axis" * (model.dimension > 1)
        raise UnsuitableMethodError(
            steady.potential.field,
            f"has over {_MOST_WELLS} wells{valley}, which Langevin trajectories cannot start "
            "in; smooth it, confine it more closely, or use heom",
        )
    return [ThermalWell.of(model, each, model.epsilon) for each in wells]


def mean_slopes(
    model: Model, land: Landscape, flat: Array, weights: RealArray
) -> tuple[RealArray, float]:
    """(baths, d): the constant ∇F that gives most nearly the mean friction; and the `bending`."""
    slopes, bending, units = [], 0.0, np.sqrt(model.mass)
    for bath in model.baths:
        slope = _gradient(land, bath.coupling(land.mesh), flat) / units[:, None]
        squares, directions = np.linalg.eigh(slope * weights @ slope.T)
        mean = slope @ weights
        size = math.copysign(math.sqrt(squares[-1]), mean @ directions[:, -1])
        slopes.append(size * directions[:, -1] * units)
        if squares[-1]:
            bending = max(bending, math.sqrt(max(1 - mean @ mean / squares.sum(), 0)))
    return np.array(slopes), bending


def spacing_of(land: Landscape) -> RealArray:
    """(d,), of an even mesh."""
    return np.array([axis[1] - axis[0] for axis in land.axes])


@np.errstate(all="ignore")
def _gradient(land: Landscape, values: RealArray, flat: Array) -> RealArray:
    """(d, n): that of some values on the mesh, at these of its points."""
    rows = [np.gradient(values, h, axis=a).ravel()[flat] for a, h in enumerate(spacing_of(land))]
    return np.nan_to_num(rows, posinf=0, neginf=0)

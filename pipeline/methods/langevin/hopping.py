"""How far the rate at which trajectories cross barriers is from the quantum one.

Quantum noise gives a well the ⟨x²⟩ of a classical one at a higher temperature T*. A quantum
particle cannot spend its zero-point energy on a barrier of height E, but a trajectory can, and so
it crosses about exp(E/T − E/T*) times as often as under classical noise. The quantum rate is higher
only by Wolynes' factor (Phys. Rev. Lett. 47, 968 (1981)).
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.oscillator import DampedOscillator, Matsubara, mode_temperature
from ....kernels.progress import checkpoint
from ...errors import InputError
from ...model.features import INSET
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.potentials import RelaxedPotential
from ...model.wells import PotentialWell, wells_in
from .noise import thermal_rule
from .survey import TrajectorySurvey, mean_curvatures
from .wells import mean_slopes, spacing_of

_POINTS = (1025, 129, 41)  # along each axis: about two to a thermal width even in 3D
_WIDTHS = 12  # thermal widths to each side, which hold a sinusoidal barrier of 25 T*
_DEPTH = 0.5  # in units of T*: a shallower dip is no well
_ORBITS = 0.25  # of the barrier: the temperature of the orbits that set a well's frequencies
_COUPLED = 0.005  # of the barrier: the energy from which on an axis is coupled to the others
_L1_PER_LOG_RATE = 2 / math.e  # the most that two exponential decays differ by, if they are close
_LARGEST_EXPONENT = 700  # whose exponential is still a float


@dataclass(frozen=True)
class Hopping:
    """Out of one well. The factors are on the classical rate; the defaults mean no barrier."""

    leak: float = 1.0
    """The factor that quantum noise gives."""
    quantum: float = 1.0
    """The true factor; infinite below the crossover to tunnelling."""
    hops: float = 0.0
    """Of one trajectory under quantum noise, in the whole run, roughly."""
    leverage: float = 1.0
    """The square of a hop's length, over the variance within the well."""

    @classmethod
    def of(cls, model: Model, survey: TrajectorySurvey, duration: float) -> "Hopping":
        """The worse of the wells in which a typical trajectory starts and ends."""
        found, rule = [cls()], thermal_rule(model, survey.frequency)
        temperature = float(mode_temperature(np.array(model.epsilon * survey.frequency), rule.beta))
        looks = sorted(survey.looks(), key=lambda look: look[0])
        for _, points in (looks[0], looks[-1]):
            # A Python function may be undefined where no trajectory goes.
            with suppress(InputError), np.errstate(all="ignore"):
                if occupied := _occupied_well(model, points, temperature):
                    found.append(_hopping(model, survey, duration, *occupied))
        return max(found, key=lambda each: each.spread_error(each.leak))

    def density_error(self, factor: float) -> float:
        """In L1, if the rate is wrong by this factor."""
        return min(2 * self.hops * (1 - 1 / factor), _L1_PER_LOG_RATE * math.log(factor), 2)

    def spread_error(self, factor: float) -> float:
        """The share of the variance that is then wrong. A few hops can make most of it."""
        return (1 - 1 / factor) * (1 - 1 / (1 + self.hops * self.leverage))


def _occupied_well(
    model: Model, points: RealArray, temperature: float
) -> tuple[PotentialWell, int] | None:
    """The well that holds the most central of (d, n) points, and its way out, if it has one."""
    checkpoint("finding the wells")
    offsets = (points - np.median(points, axis=1, keepdims=True)) / model.length[:, None]
    centre = points[:, np.linalg.norm(offsets, axis=0).argmin()]
    widths = np.sqrt(temperature / mean_curvatures(model, points, 0.0))
    widths = np.minimum(widths, np.ptp(points, axis=1) + model.length)
    land, open_ends = _landscape_about(model, centre, _WIDTHS * widths)
    # There is none if a drive has led the particle to where V was undefined at t = 0.
    for well in wells_in(land, _DEPTH * temperature):
        if well.labels[land.nearest(centre)] == well.bottom:
            top = well.way_out(open_ends, _DEPTH * temperature)
            return None if top is None else (well, top)
    return None


def _hopping(
    model: Model, survey: TrajectorySurvey, duration: float, well: PotentialWell, top: int
) -> Hopping:
    """Out of a well, over the point ``top`` of its mesh."""
    land, flat, rule = well.land, np.flatnonzero(well.inside), thermal_rule(model, survey.frequency)
    heights = land.heights - land.heights.flat[well.bottom]
    height = heights.flat[top]
    weights = softmax(-heights.flat[flat] / (_ORBITS * height))
    covariance = np.cov(land.points(flat), aweights=weights, ddof=0)
    covariance = covariance + np.diag(spacing_of(land) ** 2 / 12)
    slopes = mean_slopes(model, land, flat, weights)[0]
    orbits = DampedOscillator(model.mass, _ORBITS * height * np.linalg.inv(covariance), slopes)
    ends, variances = land.points(np.array([well.bottom, top])), orbits.variances(rule)[0]
    way = ends[:, 1] - ends[:, 0]
    # Energy leaks from every axis that is coupled to the others, and the stiffest has most.
    kept = _couplings(heights, well.bottom)[:, flat] @ weights > _COUPLED * height
    kept[np.argmax(way**2 / np.diag(covariance))] = True
    heated = np.linalg.eigvals((orbits.hessian @ variances)[np.ix_(kept, kept)]).real.max()  # T*
    leak = math.exp(np.clip(height * (rule.beta - 1 / heated), 0, _LARGEST_EXPONENT))
    # Kramers' rate is below that of transition-state theory, and that of gaining the energy.
    along = _along(orbits, way, float(way @ orbits.hessian @ way))
    damping = max(each.relaxation(survey.memories)[0] for each in (orbits, along))
    attempts = min(along.frequencies[0] / (2 * np.pi), damping * max(height / heated, 1))
    hops = 2 * model.dimension * attempts * duration * math.exp(-height / heated)
    leverage = 4 * way @ np.linalg.solve(variances, way)
    return Hopping(leak, _wolynes(model, rule, orbits, ends), float(hops), float(leverage))


def _couplings(heights: RealArray, bottom: int) -> RealArray:
    """(d, points): how far the energy is from a sum of that along each axis and the rest."""
    place, found = np.unravel_index(bottom, heights.shape), []
    for axis, index in enumerate(place):
        line = tuple(slice(None) if k == axis else slice(i, i + 1) for k, i in enumerate(place))
        found.append(np.ravel(heights - heights[line] - heights.take([index], axis)))
    return np.nan_to_num(np.abs(found), posinf=0)


def _potential_at(model: Model, points: RealArray) -> RealArray:
    """At (d, …) points, which may lie beyond a wall or round a ring; infinite where undefined."""
    relaxed = RelaxedPotential(model.potential, model.baths, model.domain.box)
    return np.nan_to_num(relaxed(model.domain.bounced(points)[0]), nan=np.inf, posinf=np.inf)


def _landscape_about(model: Model, centre: RealArray, halves: RealArray) -> tuple[Landscape, Array]:
    """As far as the (d,) ``halves`` to each side; and (d, 2), which of its ends can be passed."""
    domain, is_ring = model.domain, model.domain.where("periodic")
    halves = np.minimum(halves[:, None], np.where(is_ring, np.diff(domain.box) / 2, np.inf))
    wanted = centre[:, None] + halves * [-1, 1]
    box = np.where(is_ring, wanted, domain.within(wanted, INSET))
    axes = [np.linspace(low, high, _POINTS[model.dimension - 1]) for low, high in box]
    heights = _potential_at(model, np.array(np.meshgrid(*axes, indexing="ij")))
    is_closed = is_ring | domain.where("wall") & (box != wanted)
    return Landscape(model.potential, axes, heights, box), ~is_closed


def _along(well: DampedOscillator, way: RealArray, curvature: float) -> DampedOscillator:
    """Motion along a line, in units of the (d,) vector ``way``."""
    mass, slopes = np.array([well.mass @ way**2]), well.slopes @ way[:, None]
    return DampedOscillator(mass, np.array([[curvature]]), slopes)


def _wolynes(model: Model, rule: Matsubara, well: DampedOscillator, ends: RealArray) -> float:
    """Along the line between (d, 2) ``ends``: the bottom of a well and the top of its barrier."""
    step = (ends[:, 1] - ends[:, 0]) / 4
    values = _potential_at(model, ends[..., None] + np.outer(step, [-1, 0, 1])[:, None])
    curvatures = np.nan_to_num(values @ [1, -2, 1], posinf=0)
    of_well, of_top = (_along(well, step, each).quantum_action(rule) for each in curvatures)
    return float(np.exp(max(0, of_well - of_top)))

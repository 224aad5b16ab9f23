"""The barrier between two wells, and classical transition-state theory for crossing it.

The outline of an equilibrium goes in. The plane that parts reactant from product is put at the top
of the potential's profile along x, unless the user gives it. With the classical density of x,
ρ(x) ∝ ∫ exp(−βV) dy dz, and the reactant's population P = ∫ ρ dx below the plane,

    k_TST = √(T/2πm) ρ(dividing) / P.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from ....kernels.arrays import RealArray
from ...errors import FieldError
from ...model.equilibrium import HIGHEST_BARRIER, TAIL, Equilibration
from ...model.escape import Escape
from ...model.landscape import Landscape, peaks_of

_RIVAL = 0.5  # of the barrier's height, above which a second one makes the choice unclear
_RIPPLE = 1e-3  # of the temperature: a lower bump is no barrier
_PANELS = 4096  # of the midpoint rule for a population: many to each thermal width


@dataclass(frozen=True, eq=False)
class Barrier:
    """The plane x = ``dividing``, with the reactant below it."""

    dividing: float
    height: float
    """The least potential in the plane."""
    box: RealArray
    """(d, 2): it holds both wells and the way between them."""
    populations: tuple[float, float]
    """Classical, of reactant and product; NaN at zero temperature."""
    log_tst_rate: float
    misplaced: float = 0.0
    """The population between the plane and the top, over the smaller well's; 1 without a top."""
    escape: Escape | None = None
    """If the reactant is a metastable well, on whichever side. The box then ends at the top."""

    @property
    def tst_rate(self) -> float:
        return math.exp(self.log_tst_rate)

    @classmethod
    def of(cls, steady: Equilibration, dividing: float | None, is_ring: bool = False) -> "Barrier":
        """On a ring, the particle also crosses where its ends meet."""
        if steady.way_out:
            return cls._of_escape(steady, steady.way_out)
        scan = steady.scan()
        if is_ring:
            _require_top_at_ends(scan.axes[0][1:-1], scan.profile[1:-1])
        rough = _top(scan, steady) if dividing is None else dividing
        height = float(np.interp(rough, scan.axes[0], scan.profile, np.inf, np.inf))
        if not height < min(steady.ceiling, steady.floor + HIGHEST_BARRIER * steady.temperature):
            raise FieldError(
                "task.dividing",
                f"the particle never gets to x = {rough:g}; put it between the wells",
            )
        box = scan.hull(scan.heights <= min(height + TAIL * steady.temperature, steady.ceiling))
        land = Landscape.over(steady.relaxed, box)
        misplaced = 0.0 if dividing is None else _misplaced(land, steady.temperature, dividing)
        if dividing is None:
            dividing = _top(land, steady)
        x, beta = land.axes[0], steady.beta
        height = float(np.interp(dividing, x, land.profile))
        if math.isinf(beta):
            return cls(dividing, height, box, (math.nan, math.nan), math.nan, misplaced)
        logarithm = CubicSpline(x, _log_density(land, 1 / beta))
        sides = [_log_integral(logarithm, *ends) for ends in ((x[0], dividing), (dividing, x[-1]))]
        reactant, product = np.exp(sides - logsumexp(sides)).tolist()
        crossings = logsumexp(logarithm([dividing, x[0]][: 1 + is_ring]))
        flux = float(crossings - sides[0]) + _log_speed(steady)
        return cls(dividing, height, box, (reactant, product), flux, misplaced)

    @classmethod
    def _of_escape(cls, steady: Equilibration, escape: Escape) -> "Barrier":
        """A given ``dividing`` has only picked the barrier, and the plane is put at its top."""
        scan, top = steady.scan(), escape.top
        box = scan.hull(scan.heights <= escape.height + TAIL * steady.temperature)
        flux = math.nan
        if steady.beta < math.inf:
            land = Landscape.over(steady.relaxed, box)
            logarithm = CubicSpline(land.axes[0], _log_density(land, 1 / steady.beta))
            flux = float(logarithm(top)) - _log_integral(logarithm, *box[0]) + _log_speed(steady)
        return cls(float(f"{top:.6g}"), escape.height, box, (1.0, 0.0), flux, escape=escape)


def _log_speed(steady: Equilibration) -> float:
    """Of the mean upward velocity, √(T/2πm)."""
    return -math.log(2 * np.pi * steady.beta * steady.mass[0]) / 2


def _require_top_at_ends(x: RealArray, profile: RealArray) -> None:
    inner = np.interp(x[[0, -1]] + np.array([1, -1]) * np.ptp(x) / 50, x, profile)
    if not (inner < profile[[0, -1]]).all():
        raise FieldError(
            "problem.boundary",
            "the ends of a ring also part reactant from product, so they must lie at the top of a "
            "barrier; shift the period",
        )


def _log_density(land: Landscape, temperature: float) -> RealArray:
    """log ρ(x), but for a constant. It stays finite beyond a wall, for a spline's sake."""
    exponents = np.maximum((land.floor - land.heights) / temperature, -1e6)
    return np.asarray(logsumexp(exponents.reshape(len(exponents), -1), axis=1))


def _misplaced(land: Landscape, temperature: float, dividing: float) -> float:
    """By the top of the free energy that is nearest in population."""
    x, logarithms = land.axes[0], _log_density(land, temperature)
    weights, shares = np.exp(logarithms - logarithms.max()), [1.0]
    for top in x[peaks_of(-logarithms, _RIPPLE)[0]]:
        smaller = min(weights[x < top].sum(), weights[x > top].sum())
        shares.append(weights[(x - top) * (x - dividing) < 0].sum() / max(smaller, 1e-300))
    return float(min(shares))


def _log_integral(logarithm: CubicSpline, low: float, high: float) -> float:
    step = (high - low) / _PANELS
    exponents = logarithm(low + step * np.arange(0.5, _PANELS))
    # Beside a wall the spline overshoots.
    return float(logsumexp(np.minimum(exponents, logarithm.c[-1].max() + 1)) + math.log(step))


def _top(land: Landscape, steady: Equilibration) -> float:
    """Where the one prominent maximum of the profile lies, to a hundredth of the mesh's step."""
    x, profile = land.axes[0], land.profile
    peaks, prominences = land.barriers(_RIPPLE * steady.temperature)
    is_held = profile[peaks] < steady.ceiling
    peaks, prominences = peaks[is_held], prominences[is_held]
    if not len(peaks):
        raise FieldError(
            "task.dividing",
            "is needed, since the potential has no barrier along x; check the potential, or give "
            "the x that divides reactant from product",
        )
    if len(rivals := peaks[prominences > _RIVAL * prominences.max()]) > 1:
        places = ", ".join(f"{place:.3g}" for place in x[rivals[:6]])
        raise FieldError("task.dividing", f"is needed, since there are barriers at x = {places}")
    peak = peaks[prominences.argmax()]
    bend, slope, _ = np.polyfit(x[peak - 1 : peak + 2] - x[peak], profile[peak - 1 : peak + 2], 2)
    step = x[peak + 1] - x[peak]
    shift = np.clip(-slope / (2 * bend), -step, step) if bend < 0 else 0.0
    return round(float(x[peak] + shift), 2 - math.floor(math.log10(step))) + 0.0

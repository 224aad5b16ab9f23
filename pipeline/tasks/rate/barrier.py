"""The barrier between two wells, and classical transition-state theory for crossing it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks
from scipy.special import logsumexp

from ....kernels.arrays import RealArray
from ...errors import FieldError
from ...model.equilibrium import Equilibration
from ...model.landscape import heights_in

_RIVAL = 0.5  # of the barrier's height, above which a second one makes the choice unclear
_TAIL = 25  # in units of the temperature
_HIGHEST = 600  # likewise; beyond it, rates underflow


def _lowest(heights: RealArray) -> RealArray:
    """Along x, the least over the other axes."""
    return heights.reshape(len(heights), -1).min(axis=1)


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
    tst_rate: float
    """√(T/2πm) ρ(dividing)/P, with the classical density ρ of x and the reactant's population P."""
    misplaced: float = 0.0
    """The population between the plane and the top, over the smaller well's; 1 without a top."""

    @classmethod
    def of(
        cls,
        settled: Equilibration,
        mass: RealArray,
        epsilon: float,
        dividing: float | None,
        is_ring: bool = False,
    ) -> "Barrier":
        """On a ring, the particle also crosses where its ends meet."""
        scan = settled.relaxed.scan(epsilon)
        heights = np.nan_to_num(scan.values, nan=np.inf)
        if is_ring:
            _require_top_at_ends(scan.axes[0][1:-1], _lowest(heights)[1:-1])
        rough = _top(scan.axes[0], _lowest(heights), settled) if dividing is None else dividing
        height = float(np.interp(rough, scan.axes[0], _lowest(heights), np.inf, np.inf))
        if not height < min(settled.ceiling, settled.floor + _HIGHEST * settled.temperature):
            raise FieldError(
                "task.dividing",
                f"the particle never gets to x = {rough:g}; put it between the wells",
            )
        top = min(height + _TAIL * settled.temperature, settled.ceiling)
        box = scan.hull(heights <= top)
        (x, *_), heights = heights_in(settled.relaxed, box)
        misplaced = 0.0 if dividing is None else _misplaced(x, heights, settled, dividing)
        if dividing is None:
            dividing = _top(x, _lowest(heights), settled)
        height, beta = float(np.interp(dividing, x, _lowest(heights))), settled.beta
        if math.isinf(beta):
            return cls(dividing, height, box, (math.nan, math.nan), math.nan, misplaced)
        exponents = np.maximum(beta * (settled.floor - heights), -1e6).reshape(len(x), -1)
        logarithm = CubicSpline(x, logsumexp(exponents, axis=1))
        sides = [_log_integral(logarithm, *ends) for ends in ((x[0], dividing), (dividing, x[-1]))]
        reactant, product = np.exp(sides - logsumexp(sides)).tolist()
        crossings = np.exp(logarithm([dividing, x[0]][: 1 + is_ring]) - sides[0])
        flux = float(crossings.sum()) / math.sqrt(2 * np.pi * beta * mass[0])
        return cls(dividing, height, box, (reactant, product), flux, misplaced)


def _require_top_at_ends(x: RealArray, profile: RealArray) -> None:
    inner = np.interp(x[[0, -1]] + np.array([1, -1]) * np.ptp(x) / 50, x, profile)
    if not (inner < profile[[0, -1]]).all():
        raise FieldError(
            "problem.boundary",
            "the ends of a ring also part reactant from product, so they must lie at the top of a "
            "barrier; shift the period",
        )


def _misplaced(x: RealArray, heights: RealArray, settled: Equilibration, dividing: float) -> float:
    """By the top of the free energy that is nearest in population."""
    exponents = np.maximum((settled.floor - heights) / settled.temperature, -1e6)
    logarithms = logsumexp(exponents.reshape(len(x), -1), axis=1)
    weights, shares = np.exp(logarithms - logarithms.max()), [1.0]
    for top in x[find_peaks(-logarithms, prominence=1e-3)[0]]:
        smaller = min(weights[x < top].sum(), weights[x > top].sum())
        shares.append(weights[(x - top) * (x - dividing) < 0].sum() / max(smaller, 1e-300))
    return float(min(shares))


def _log_integral(logarithm: CubicSpline, low: float, high: float) -> float:
    step = (high - low) / 4096
    exponents = logarithm(low + step * np.arange(0.5, 4096))
    # Beside a wall the spline overshoots.
    return float(logsumexp(np.minimum(exponents, logarithm.c[-1].max() + 1)) + math.log(step))


def _top(x: RealArray, profile: RealArray, settled: Equilibration) -> float:
    """Where the one prominent maximum of a profile lies."""
    profile = np.minimum(profile, 1e100)
    peaks, found = find_peaks(profile, prominence=1e-3 * settled.temperature)
    is_held = profile[peaks] < settled.ceiling
    peaks, prominences = peaks[is_held], found["prominences"][is_held]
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

"""A spectral density as Legendre polynomials on adaptive panels.

The function fitted is J(ω)/(πω), the density of the reorganisation energy κ. No panel is wider
than an octave, so that powers of ω and the thermal factor are smooth on each at any temperature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, ComplexArray, IndexArray, RealArray
from ..progress import checkpoint

Density = Callable[[RealArray], RealArray]

ORDER = 16  # polynomials on a panel, which give a power of ω over an octave to 1e-12
# The range fitted, in units of the density's scale; power laws continue it beyond. Any lower,
# and a formula such as exp(ω) − 1 would round to zero.
BOTTOM, TOP = 2.0**-44, 2.0**60
TOLERANCE = 1e-11  # on each panel, as a share of the whole integral
NEGLIGIBLE = 1e-15  # of the whole integral: such a panel is lost in rounding
MAX_SPLITS = 50_000  # enough for a thousand steps; more means noise
SCAN_POINTS = 400_000  # over fourteen decades, which sees a peak that is 1e-4 of its frequency wide

_NODES, _WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = legendre.legvander(_NODES, ORDER - 1) * np.outer(_WEIGHTS, np.arange(ORDER) + 0.5)
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(2 * ORDER)
_FINE_MOMENTS = legendre.legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None]


class NotIntegrableError(ValueError):
    """The density has no integral that can be computed. The message gives the cure."""


@dataclass(frozen=True, eq=False)
class Continuum:
    """J/(πω) on P sorted panels, and zero between them."""

    lower: RealArray  # (P,)
    upper: RealArray  # (P,)
    coefficients: RealArray  # (P, ORDER)
    below: float = 0.0  # the κ under the first panel
    above: float = 0.0  # the κ over the last
    heavy_tail: bool = False  # whether ∫J dω diverges

    @property
    def shares(self) -> RealArray:
        """The κ in each panel, (P,)."""
        return self.coefficients[:, 0] * (self.upper - self.lower)

    def select(self, panels: Array) -> "Continuum":
        """The chosen panels alone."""
        return Continuum(self.lower[panels], self.upper[panels], self.coefficients[panels])

    def at(self, omega: RealArray, panel: IndexArray) -> RealArray:
        """The fit at frequencies ``omega`` (N, M), each row of which lies in a ``panel`` (N,)."""
        lower, upper = self.lower[panel, None], self.upper[panel, None]
        local = (2 * omega - lower - upper) / (upper - lower)
        return legendre.legval(local, self.coefficients[panel].T[..., None], tensor=False)

    def divide(self, counts: RealArray) -> tuple[RealArray, RealArray, IndexArray]:
        """Cut each panel into ``counts`` (P,) equal pieces: their edges, and their panels."""
        whole = np.maximum(np.ceil(counts), 1).astype(int)
        panel = np.repeat(np.arange(whole.size), whole)
        place = np.arange(panel.size) - (np.cumsum(whole) - whole)[panel]
        step = ((self.upper - self.lower) / whole)[panel]
        upper = self.upper[panel] - (whole[panel] - 1 - place) * step
        return self.lower[panel] + place * step, upper, panel

    def rule(
        self, lower: RealArray, upper: RealArray, panel: IndexArray
    ) -> tuple[RealArray, RealArray]:
        """Gauss nodes on N pieces of panels, and the κ of each node, both (N, ORDER)."""
        omega = panel_nodes(lower, upper)
        return omega, self.at(omega, panel) * np.outer((upper - lower) / 2, _WEIGHTS)

    def fourier(self, factor: Density, tau: RealArray) -> ComplexArray:
        """∫ factor(ω) J/(πω) exp(iωτ) dω, however fast the phase turns, (*factors, T)."""
        omega = panel_nodes(self.lower, self.upper)
        centre, radius = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        series = (factor(omega) * self.at(omega, np.arange(centre.size))) @ TO_LEGENDRE
        # ∫ P_n(x) exp(izx) dx over [−1, 1] is 2 iⁿ j_n(z).
        factors = math.prod(series.shape[:-2])
        rows = series.reshape(factors, -1, ORDER).swapaxes(0, 1) * 2 * 1j ** np.arange(ORDER)
        result = np.zeros((factors, tau.size), complex)
        batch = max(1, 20_000 // max(centre.size, 1))
        for start in range(0, tau.size, batch):
            checkpoint()
            times = tau[start : start + batch]
            bessel, phases = _spherical_bessel(np.outer(radius, times)), np.outer(centre, times)
            sums = (rows.real @ bessel + 1j * (rows.imag @ bessel)) * np.exp(1j * phases)[:, None]
            result[..., start : start + batch] = np.tensordot(radius, sums, 1)
        return result.reshape(*series.shape[:-2], tau.size)

    def cauchy(self, factors: Density, z: ComplexArray) -> ComplexArray:
        """∫ factors(ω) J/(πω) dω/(z − ω), however near z is to the panels, (factors, Z)."""
        omega = panel_nodes(self.lower, self.upper)
        centre, radius = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        series = (factors(omega) * self.at(omega, np.arange(centre.size))) @ TO_LEGENDRE
        weighted = series @ _FINE_MOMENTS.T
        result = np.zeros((len(series), z.size), complex)
        for panel in range(centre.size):
            checkpoint()
            local = (z - centre[panel]) / radius[panel]
            near = np.abs(local - 1) + np.abs(local + 1) < 2.5
            result += _over_nodes(weighted[:, panel], np.where(near, 2, local)) * ~near
            if near.any():
                result[:, near] += series[:, panel] @ _legendre_cauchy(local[near])
        return result


def _over_nodes(weights: Array, z: ComplexArray) -> ComplexArray:
    """Σ weight/(z − node), in real arithmetic, which is several times faster."""
    gaps = z.real - _FINE_NODES[:, None]
    inverse = np.square(gaps)
    inverse += z.imag**2
    np.reciprocal(inverse, out=inverse)
    gaps *= inverse
    return weights @ gaps - 1j * z.imag * (weights @ inverse)


def _legendre_cauchy(z: ComplexArray) -> ComplexArray:
    """(ORDER, Z): ∫ P_n(x) dx/(z − x) over [−1, 1], by a recurrence that is stable near it."""
    rows = [np.log(z + 1) - np.log(z - 1)]
    rows.append(z * rows[0] - 2)
    for n in range(1, ORDER - 1):
        rows.append(((2 * n + 1) * z * rows[n] - n * rows[n - 1]) / (n + 1))
    return np.array(rows)


def panel_nodes(lower: RealArray, upper: RealArray) -> RealArray:
    """(P, ORDER): Gauss's nodes, whose values `TO_LEGENDRE` turns into coefficients."""
    return ((upper + lower) / 2)[:, None] + np.outer((upper - lower) / 2, _NODES)


def _spherical_bessel(z: RealArray) -> RealArray:
    """(P, ORDER, T): j_n at (P, T) values. Its upward recurrence is stable where n < |z|."""
    slow = np.abs(z) < ORDER
    inverse, bessel = 1 / np.where(slow, ORDER, z), np.empty((ORDER, *z.shape))
    bessel[0] = np.sin(z) * inverse
    bessel[1] = (bessel[0] - np.cos(z)) * inverse
    for n in range(1, ORDER - 1):
        bessel[n + 1] = (2 * n + 1) * inverse * bessel[n] - bessel[n - 1]
    transforms = np.exp(1j * np.outer(z[slow], _FINE_NODES)) @ _FINE_MOMENTS
    bessel[:, slow] = (transforms / (2 * 1j ** np.arange(ORDER))).real.T
    return bessel.swapaxes(0, 1)


def _fit_panels(density: Density, lower: RealArray, upper: RealArray) -> Continuum:
    return Continuum(lower, upper, density(panel_nodes(lower, upper)) @ TO_LEGENDRE)


def _importance(fit: Continuum, size: RealArray) -> RealArray:
    """What a density of ``size`` (P,) on each panel adds to κ or to ∫J, as a share of it."""
    shares, area = np.abs(fit.shares), size * (fit.upper - fit.lower)
    if not shares.any():
        return np.where(area > 0, np.inf, 0.0)
    with np.errstate(over="ignore"):
        return np.maximum(area / shares.sum(), area * fit.upper / (shares @ fit.upper or 1))


def _refine(density: Density, edges: RealArray) -> Continuum:
    """Bisect panels until each is accurate, or as narrow as floating point allows."""
    limit = edges.size + MAX_SPLITS
    while True:
        checkpoint("integrating the spectral density")
        fit = _fit_panels(density, edges[:-1], edges[1:])
        # A step or a peak's flank can hide between the outermost node and the edge.
        rims = np.stack([fit.lower * (1 + 1e-15), fit.upper * (1 - 1e-15)], axis=1)
        misfit = np.abs(density(rims) - fit.at(rims, np.arange(len(rims)))).max(axis=1)
        error = _importance(fit, np.abs(fit.coefficients[:, -2:]).sum(axis=1) + misfit / ORDER)
        split = (error > TOLERANCE) & (fit.upper - fit.lower > 1e-12 * fit.upper)
        if error[~split].max(initial=0) > 1e-4 or edges.size > limit:
            raise NotIntegrableError(
                f"is too rough or too singular to integrate near omega = "
                f"{fit.lower[error.argmax()]:.6g}; smooth it, or end it with omega_max"
            )
        if not split.any():
            return fit
        edges = np.union1d(edges, (fit.lower + fit.upper)[split] / 2)


def _refine_with_scan(density: Density, edges: RealArray, scan: RealArray) -> Continuum:
    """Refine, then put an edge on whatever a dense ``scan`` sees and the nodes missed."""
    values = density(scan)
    while True:
        fit = _refine(density, edges)
        starts = np.append(np.searchsorted(scan, fit.lower), scan.size)
        error, worst = np.zeros_like(fit.lower), fit.lower.copy()
        for panel in np.flatnonzero(np.diff(starts)):
            inside = slice(starts[panel], starts[panel + 1])
            misfit = np.abs(values[inside] - fit.at(scan[None, inside], np.array([panel]))[0])
            error[panel], worst[panel] = misfit.max(), scan[inside][misfit.argmax()]
        missed = np.setdiff1d(worst[_importance(fit, error) > 100 * TOLERANCE], fit.lower)
        if not missed.size:
            return fit
        edges = np.union1d(np.append(fit.lower, fit.upper[-1]), missed)


def _beyond(density: Density, edge: float, step: float) -> tuple[float, float]:
    """The integral past ``edge`` as a geometric series of octaves, and the series' ratio."""
    lower = edge * min(step, 1) / step ** np.array([1.0, 2.0])
    last, previous = _fit_panels(density, lower, 2 * lower).shares
    if last <= 0:
        return 0.0, 0.0
    if last > (1 - 1e-3) * previous:  # a constant with a trace of slope is no power law
        return math.inf, 1.0
    return last**2 / (previous - last), last / previous


def fit_continuum(
    spectral_density: Density,
    scale: float,
    low: float = 0.0,
    high: float = math.inf,
    *,
    knots: RealArray | None = None,
    scan: bool = False,
) -> Continuum:
    """Fit J on ``low`` < ω < ``high``, to about 1e-10 of κ and of ∫J.

    ``scale`` is any frequency within seven decades of J's features, and ``knots`` are where it is
    known not to be smooth. ``scan`` searches fourteen decades for peaks too narrow for the nodes.
    """

    def density(omega: RealArray) -> RealArray:
        return spectral_density(omega.ravel()).reshape(omega.shape) / (np.pi * omega)

    scale = min(max(scale, low), high)
    bottom = low or scale * BOTTOM
    top = high if math.isfinite(high) else scale * TOP
    below = 0.0 if low else _beyond(density, bottom, 0.5)[0]
    above, decay = (0.0, 0.0) if math.isfinite(high) else _beyond(density, top, 2.0)
    if math.isinf(above):
        raise NotIntegrableError(
            "does not decay at large omega, so the reorganisation energy diverges; "
            "multiply it by a cut-off, or set omega_max"
        )

    powers = np.arange(math.floor(math.log2(bottom / scale)), math.log2(top / scale))
    edges = np.concatenate([[bottom, top], scale * 2.0**powers, [] if knots is None else knots])
    edges = np.unique(edges.clip(bottom, top))
    if scan:
        end = high if math.isfinite(high) else scale * 1e7
        points = np.geomspace(max(bottom, end * 1e-14), end, SCAN_POINTS)[1:-1]
        fit = _refine_with_scan(density, edges, points)
    else:
        fit = _refine(density, edges)

    # A Gaussian peak is not exactly zero at ω = 0, but far from it that does not count.
    if math.isinf(below) and fit.shares[0] > 1e-8 * fit.shares.sum():
        raise NotIntegrableError(
            "does not vanish as omega → 0, so the reorganisation energy and the thermal noise "
            "diverge; make it fall like a positive power of omega, or set omega_min"
        )
    keep = _importance(fit, np.abs(fit.coefficients[:, 0])) > NEGLIGIBLE
    return replace(
        fit.select(keep),
        below=below if keep[0] and math.isfinite(below) else 0.0,
        above=above if keep[-1] else 0.0,
        heavy_tail=bool(keep[-1] and decay > 0.5 - 1e-6),
    )

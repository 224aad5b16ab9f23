"""The spectral density of a QuTiP environment, within the range in which it is known.

Where QuTiP's own function is sound it is kept, and a table keeps its rows from one release to the
next, since either enters the digest of a request.
"""

import copy
import inspect
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....kernels.arrays import ComplexArray, RealArray
from ....kernels.baths.continuum import BOTTOM, SCAN_POINTS, TOP
from ...errors import AccuracyWarning, FieldError
from ...functions.tables import Table
from ...quantities.measures import Measure
from ...spec.base import first_measure

_ROWS = 4000  # the fewest in a table, whose interpolation then adds no error to QuTiP's
_LEAST_PHASE, _MOST_PHASE = 16, 4e4  # a table's last frequency × tMax; the latter bounds its rows
_TAIL = 1e-4  # of the peak of J: below this, a transform of C(t) is mostly its own error
_NEGLIGIBLE = 1e-9  # of the peak of J, which is the accuracy of a bath's integrals
_ENDED = 1e-6  # of the peak of J: a decaying tail under this is far below any usual tolerance
_QUIET = 2e-3  # of κ: a smaller change to J is within the error of QuTiP's transforms
_MOST_NEGATIVE = 0.1  # of κ: a J with a larger negative part is no approximation of a bath
_MOST_IMBALANCE = 0.02  # of κ, about the error of a usable fit by exponentials
_CLASSICAL = 1e-14  # ω/T, below which QuTiP's 1/(exp(ω/T) − 1) may divide by zero
_HALF_ORDER = 16  # of the differences of C(t): they then see a band, and 1e-5 of it an octave down
_TRACE = 1e-8  # of C(0): far under any band that matters, and far over rounding


def within_its_data(environment: Any, bath: Any) -> Any:
    """``bath``, a `SpectralDensity` with QuTiP's function for J, kept to where that holds."""
    if hasattr(environment, "power_spectrum_plus"):
        raise FieldError("", "is a fermionic environment, but a bath must be bosonic")
    # Only these private attributes tell how an environment was built.
    if environment.T is None and any(hasattr(environment, n) for n in ("_ps", "_cf", "exponents")):
        environment = _at_temperature_of(bath, environment)
    spline: Any = getattr(environment, "_sd", None) or getattr(environment, "_ps", None)
    with np.errstate(all="ignore"):
        if hasattr(spline, "x"):
            return bath.replace(J=_from_spline(environment, spline.x, *_range_of(bath)))
        if hasattr(environment, "tMax"):
            return bath.replace(J=_from_correlation(environment))
        if hasattr(environment, "exponents"):
            return _from_exponentials(environment, bath)
        return bath.replace(**_from_function(environment, *_range_of(bath)))


def _at_temperature_of(bath: Any, environment: Any) -> Any:
    """QuTiP finds J from S(ω) or C(t) by detailed balance, which needs a temperature."""
    if isinstance(bath.beta, Measure) or isinstance(bath.temperature, Measure):
        reason = "has a unit, but J depends on it in QuTiP's own units; give the environment its T"
        raise FieldError("temperature", reason)
    environment = copy.copy(environment)
    environment.T = 1 / bath.inverse_temperature
    return environment


def _range_of(bath: Any) -> tuple[float, float]:
    """Its ``omega_min`` and ``omega_max``, as far as they are in QuTiP's units."""
    low, high = bath.omega_min, bath.omega_max or math.inf
    return 0.0 if isinstance(low, Measure) else low, math.inf if isinstance(high, Measure) else high


def _kappa(omega: RealArray, values: RealArray) -> RealArray:
    """Each sample's part of πκ = ∫ J/ω dω, (N,)."""
    return np.gradient(omega) * np.divide(values, omega, np.zeros_like(values), where=omega > 0)


def _negative_share(omega: RealArray, values: RealArray) -> float:
    """The κ of the negative part of J, over that of its positive part."""
    parts = _kappa(omega, values)
    return np.nan_to_num(-parts.clip(max=0).sum() / parts.clip(0).sum())


def _check_negative_part(omega: RealArray, values: RealArray) -> None:
    """Fits, splines and transforms dip below zero where J is small. That part is dropped."""
    if (share := _negative_share(omega, values)) > _QUIET:
        where = f"is negative around omega = {omega[values.argmin()]:.3g}"
        cure = "give the environment that it approximates, or more or better data"
        if share > _MOST_NEGATIVE:
            raise FieldError("J", f"{where}, which no bath's is; {cure}")
        _warn(
            f"{where}. It is taken as zero there, which raises the reorganisation energy by "
            f"{share:.1%}; {cure}"
        )


def _warn(message: str) -> None:
    warnings.warn(f"The QuTiP environment's J {message}.", AccuracyWarning, stacklevel=6)


def _table(omega: RealArray, values: RealArray) -> Table:
    _check_negative_part(omega, values)
    return Table(rows=np.column_stack([omega, values.clip(0)]), columns=[0, 1])


def _from_spline(environment: Any, knots: RealArray, low: float, high: float) -> Any:
    """A table, unless the range from ``low`` to ``high`` needs no extrapolation or clipping."""
    if len(given := knots[knots >= 0]) < 2:
        raise FieldError("J", "needs the environment's values at two or more positive frequencies")
    places = np.linspace(0, len(given) - 1, max(_ROWS // len(given), 1) * (len(given) - 1) + 1)
    omega = np.interp(places, np.arange(len(given)), given)
    if knots[0] <= low and high <= knots[-1] and _is_sound(environment, _samples(low, high)):
        return environment.spectral_density
    values = environment.spectral_density(omega)
    return _table(omega, np.where((low <= omega) & (omega <= high), values, values.clip(0)))


def _samples(low: float, high: float) -> RealArray:
    """Frequencies over the whole range in which J will be integrated."""
    top = high if math.isfinite(high) else max(low, 1) * TOP
    return np.geomspace(low or min(top, 1) * BOTTOM, top, SCAN_POINTS // 10)


def _is_sound(environment: Any, omega: RealArray) -> bool:
    values = environment.spectral_density(omega)
    return bool((np.isfinite(values) & (values >= 0)).all())


def _from_function(environment: Any, low: float, high: float) -> dict[str, Any]:
    """The fields ``J`` and, if the function goes on beyond its ``wMax``, ``omega_max``."""
    function = environment.spectral_density
    fields, end = {"J": function}, getattr(environment, "wMax", None) or math.inf
    if low < end < high and not _vanishes_beyond(function, end, high):
        fields["omega_max"] = high = end
    try:
        values = np.asarray(function(omega := _samples(low, high)), float)
    except Exception:  # the bath calls it point by point, or else reports what it raises
        return fields
    is_finite = np.isfinite(values)
    if not is_finite.any() or (is_finite & (values >= 0)).all():
        return fields
    # A thermal factor may overflow at either end, which is harmless where J has vanished.
    known = np.where(is_finite, values, 0)
    has_ended = omega > omega[np.flatnonzero(abs(known) >= _NEGLIGIBLE * known.max())[-1]]
    has_ended &= is_finite[has_ended].any()
    if (is_finite | has_ended | (omega < _CLASSICAL * (environment.T or 0))).all():
        _check_negative_part(omega, known)
        fields["J"] = partial(nonnegative_part, function)
    return fields


def nonnegative_part(function: Callable[[RealArray], RealArray], omega: RealArray) -> RealArray:
    """The function's values, and zero where they are negative or not finite."""
    values = function(omega)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def _vanishes_beyond(function: Callable[[RealArray], RealArray], end: float, high: float) -> bool:
    try:
        peak, beyond = function(_samples(0, end)).max(), function(_samples(end, high))
    except Exception:  # as an interpolation does, outside its data
        return False
    is_small = ((beyond >= 0) & (beyond <= _ENDED * peak)).all()
    return bool(is_small and beyond[-1] <= _NEGLIGIBLE * beyond[0])


def _from_exponentials(environment: Any, bath: Any) -> Any:
    """For C(t) = Σ c exp(−νt), QuTiP takes J from S(ω > 0) by detailed balance.

    In equilibrium J is also (S(ω) − S(−ω))/2, which depends on Im C alone. A Matsubara or Padé
    series that is cut short keeps that exact, though its S may be far off, or negative.
    """
    c = np.array([term.coefficient for term in environment.exponents], complex)
    nu = np.array([term.exponent for term in environment.exponents], complex)
    omega = _samples(*_range_of(bath))
    if _negative_share(omega, environment.spectral_density(omega)) > _MOST_IMBALANCE:
        _check_negative_part(omega, _odd_part(c, nu, omega))
        _warn(
            "is negative, since its exponentials are too few to describe a bath in equilibrium. "
            "J is taken from the imaginary part of its correlation function instead"
        )
        return bath.replace(J=partial(nonnegative_part, partial(_odd_part, c, nu)))
    bath = bath.replace(**_from_function(environment, *_range_of(bath)))
    if bath.omega_max or first_measure(bath):
        return bath
    try:
        bath.reorganisation_energy()
    except FieldError:  # the terms' tails cancel, and what rounding leaves of them does not decay
        bath = bath.replace(omega_max=abs(nu).max() / _ENDED)
    found, kappa = bath.reorganisation_energy(), -np.sum(c / nu).imag
    if not bath.omega_min and abs(found - kappa) > _MOST_IMBALANCE * abs(kappa):
        _warn(
            f"has the reorganisation energy {found:.3g}, but its correlation function has "
            f"{kappa:.3g}: its exponentials are too few to describe a bath in equilibrium. Give "
            "the environment that they approximate"
        )
    return bath


def _odd_part(c: ComplexArray, nu: ComplexArray, omega: RealArray) -> RealArray:
    """(S(ω) − S(−ω))/2 = −2ω Im Σ c/(ν² + ω²)."""
    return -2 * omega * sum(a / (b**2 + omega**2) for a, b in zip(c, nu, strict=True)).imag


def _from_correlation(environment: Any) -> Table:
    """QuTiP's transform of C(t), up to the end of the last band."""
    if not (longest := environment.tMax):
        raise FieldError("J", "needs the range of the correlation function; give QuTiP its tMax")

    def transform(top: float) -> tuple[RealArray, RealArray]:
        omega = np.linspace(0, top, max(_ROWS, int(top * longest)) + 1)[1:]
        return omega, environment.spectral_density(omega)

    nyquist, most = _nyquist(environment), _MOST_PHASE / longest
    bands, weights = _band_weights(environment, _HALF_ORDER * np.pi / longest, nyquist)
    is_band = weights > _TRACE * abs(environment.correlation_function(np.zeros(1))[0])
    highest = bands[is_band].max(initial=_HALF_ORDER * np.pi / longest)
    omega, values = transform(min(highest * 2**0.5, nyquist, 2 * most))
    remaining = np.cumsum(_kappa(omega, values)[::-1])[::-1]
    end = omega[remaining > _QUIET * remaining[0]].max(initial=0)
    least, top = omega[values > _TAIL * values.max()].max(initial=end), _LEAST_PHASE / longest
    while top < least and 2 * top <= most:
        top *= 2
    while True:
        omega, values = transform(top)
        if values[len(values) // 2 :].max() < _TAIL * values.max() or 2 * top > most:
            break
        top *= 2
    # A band of weight w in C(0) has κ ≈ w/ω.
    beyond = bands[(bands > 2 * most) & (weights / bands > _QUIET * remaining[0] / np.pi)]
    if (last := beyond.max(initial=end)) > top:
        _warn(
            f"goes on to omega = {last:.2g} or so, but for this tMax its table ends at {top:.3g}. "
            "Shorten tMax, or give the spectral density"
        )
    # Beyond the Nyquist frequency of the data, the spline repeats the bands below it.
    is_data = omega <= nyquist
    has_images = values[~is_data].max(initial=0) > values[is_data][-1] + _TAIL * values.max()
    return _table(omega[is_data], values[is_data]) if has_images else _table(omega, values)


def _nyquist(environment: Any) -> float:
    """π over the least step between the times at which C was given; infinite for a function."""
    held = inspect.getclosurevars(environment._cf).nonlocals.values()
    return min((np.pi / np.diff(s.x).min() for s in held if hasattr(s, "x")), default=math.inf)


def _band_weights(environment: Any, low: float, high: float) -> tuple[RealArray, RealArray]:
    """Frequencies Ω from ``low`` to ``high``, and the part of C(0) near each, both (N,).

    The central difference of C of order 2m and step π/Ω, over (−4)^m, is
    ∫ S(ω) sin^2m(πω/2Ω) dω/2π. As S ≥ 0, no band can hide from it, however wide the gap before it.
    """
    bands = low * 2.0 ** np.arange(0, math.log2(_MOST_PHASE), 0.25)
    bands, m = bands[bands <= high], _HALF_ORDER
    stencil = [(-1) ** k * math.comb(2 * m, m + k) * (2 if k else 1) / 4**m for k in range(m + 1)]
    values = environment.correlation_function(np.outer(np.pi / bands, range(m + 1)).ravel())
    return bands, values.real.reshape(-1, m + 1) @ stencil

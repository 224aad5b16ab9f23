"""A bath with a spectral density of the user's own."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ....kernels.arrays import Array, RealArray
from ....kernels.baths.continuum import Density
from ....kernels.baths.force_noise import scatter_of
from ....kernels.baths.spectrum import Spectrum
from ...errors import AccuracyWarning, FieldError, InputError
from ...functions.function import FunctionLike, FunctionSpec, bind
from ...functions.rescaled import RescaledTable
from ...functions.tables import Table
from ...spec.arguments import Amount, Takes, default
from ...spec.base import first_measure
from ...spec.fields import NonNegative, PositiveOrInfinite
from .bath import Bath, Constants

WITHIN_NOISE = 6.0  # standard deviations, of which the estimate is itself rough
_TRACE = 1e-3  # of the largest J: a J(0) under this stands for 0
_ROUNDING = 1e-9  # of the largest J, the accuracy of its integrals: a smaller negative J is 0
_SAME_POINT = 1e-12  # of a table's range: a row so near ω = 0 is at 0
# Where the largest J is sought: the fourteen decades that `fit_continuum` scans, more coarsely.
_PEAK_SEARCH, _HIGHEST_PEAK = np.geomspace(1e-14, 1, 2000), 1e7


class SpectralDensity(Bath):
    """A bath with any spectral density.

    Parameters
    ----------
    J : str, callable or Table
        An expression in omega, a function of it, or its values. A table is interpolated without
        overshoot, falls linearly to J(0) = 0 before its first row, and is zero past its last.
        Values that are negative within the table's noise are taken as 0, with a warning.
        Any rows at negative frequencies must mirror the others, as J(−ω) = −J(ω).
    omega_min, omega_max : float, optional
        J is zero outside this range.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.SpectralDensity(J="pi*omega", omega_max=3, beta=5)
    >>> print(round(bath.reorganisation_energy(), 6))
    3.0
    """

    kind: Literal["spectral-density"] = "spectral-density"
    J: Takes[FunctionLike, FunctionSpec]
    omega_min: Takes[Amount, NonNegative] = default(0.0)
    omega_max: Takes[Amount | None, PositiveOrInfinite | None] = default(None)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if isinstance(self.J, Table):
            _check_table(self.J, self.omega_min)
        if not first_measure(self) and self._top <= self.omega_min:
            raise FieldError("omega_min", f"must be below omega = {self._top:g}, where J ends")
        return self

    @property
    def _top(self) -> float:
        last_row = self.J.array[-1, 0] if isinstance(self.J, Table) else math.inf
        return min(self.omega_max or math.inf, last_row)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        if isinstance(self.J, Table):
            evaluate = _interpolate(_without_noise(_positive_half(self.J.array)), self.omega_min)
        else:
            named = {**constants, "epsilon": epsilon}
            function = bind(self.J, field="J", variables=("omega",), constants=named)

            def evaluate(omega: RealArray, /) -> Array:
                return function([omega])

        @cache
        def peak() -> float:
            omega = _PEAK_SEARCH * (self._top if self._top < math.inf else _HIGHEST_PEAK)
            values = np.real(evaluate(omega.clip(self.omega_min)))
            return float(np.max(values, where=np.isfinite(values), initial=0))

        def density(omega: RealArray) -> RealArray:
            values, inside = np.zeros_like(omega), (omega >= self.omega_min) & (omega <= self._top)
            if inside.any():
                with np.errstate(all="ignore"):
                    values[inside] = _physical(omega[inside], evaluate(omega[inside]), peak)
            return values

        return density

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        limits = {"low": self.omega_min, "high": self._top}
        if isinstance(self.J, Table):
            knots = self.J.array[:, 0]
            return self._continuum(epsilon, constants, self._top, knots=knots, **limits)
        return self._continuum(epsilon, constants, 1.0, scan=True, **limits)


def _physical(omega: RealArray, values: Array, peak: Callable[[], float]) -> RealArray:
    """The real ``values`` of J, unless one is complex, not finite, or negative beyond rounding."""
    values = np.broadcast_to(values, omega.shape)
    least = -_ROUNDING * peak() if (values.real < 0).any() else 0
    bad = np.flatnonzero(~(np.isfinite(values) & (values.real >= least) & (values.imag == 0)))
    if bad.size:
        first = bad[np.abs(np.log(omega[bad] + 1e-300)).argmin()]  # the least extreme
        raise FieldError(
            "J",
            f"is {values[first]:.3g} at omega = {omega[first]:.6g}, but must be finite, real and "
            "not negative; correct it, or keep to where it is valid with omega_min and omega_max",
        )
    return values.real.clip(0)


def _check_table(table: Table, omega_min: float) -> None:
    try:
        table.grid(("omega",), allow_complex=False)
    except InputError as error:
        raise FieldError("J", str(error)) from None
    omega, values = (half := _without_noise(written := _positive_half(table.array))).T
    if len(half) < 2:
        raise FieldError("J", "the table needs two or more rows at omega ≥ 0; add them")
    _physical(omega, values, values.max)
    clipped = written[:, 1][written[:, 1] < -_ROUNDING * values.max()]
    if clipped.size and not isinstance(table, RescaledTable):
        warnings.warn(
            f"J: {clipped.size} of the table's values are negative within its noise, down to "
            f"{clipped.min() / values.max():.1g} of its peak, and are taken as 0.",
            AccuracyWarning,
            stacklevel=6,
        )
    _check_odd(table.array[: -len(half)], half)
    if omega[0] == 0 == omega_min and values[0] > _TRACE * values.max():
        raise FieldError(
            "J",
            f"does not vanish as omega → 0: the table has J(0) = {values[0]:.3g}, so the "
            "reorganisation energy diverges; if it holds J/omega or a power spectrum, convert it, "
            "or else drop that row or set omega_min",
        )


def _positive_half(rows: RealArray) -> RealArray:
    """The rows at ω ≥ 0, (N, 2). In a table that crosses 0, a row may miss it by rounding."""
    if rows[0, 0] >= 0:
        return rows
    is_zero = abs(rows[:, 0]) <= _SAME_POINT * np.ptp(rows[:, 0])
    return np.vstack([rows[is_zero][:1] * [0, 1], rows[(rows[:, 0] > 0) & ~is_zero]])


def _without_noise(rows: RealArray) -> RealArray:
    """With 0 for each negative J that the scatter of its neighbours explains."""
    values = rows[:, 1]
    if not (values < 0).any():
        return rows
    is_noise = (values < 0) & (values > -WITHIN_NOISE * scatter_of(values))
    return np.c_[rows[:, 0], np.where(is_noise, 0, values)]


def _check_odd(negative: RealArray, positive: RealArray) -> None:
    """Refuse rows at ω < 0, (M, 2), that are not the mirror image of the others, (N, 2)."""
    if not len(negative := negative[-negative[:, 0] <= positive[-1, 0]]):
        return
    omega, mirrored = -negative.T
    expected = _interpolate(positive, 0.0)(omega)
    # Between the rows J is uncertain, by up to its steps from row to row nearby.
    knots, values = np.vstack([[0, 0], positive[positive[:, 0] > 0]]).T
    after = np.searchsorted(knots, omega).clip(1)
    steps = np.convolve(abs(np.diff(values)), np.ones(3))[after]
    gaps = np.minimum(omega - knots[after - 1], knots[after] - omega) / np.diff(knots)[after - 1]
    excess = abs(mirrored - expected) - gaps * steps
    if excess[worst := excess.argmax()] > _TRACE * values.max():
        raise FieldError(
            "J",
            f"must be odd, but the table has {-mirrored[worst] + 0:.4g} at omega = "
            f"{-omega[worst]:.6g} and {expected[worst]:.4g} at {omega[worst]:.6g}; if it holds "
            "J/omega or a power spectrum, convert it, or else drop the rows below 0",
        )


def _interpolate(rows: RealArray, omega_min: float) -> Density:
    from scipy.interpolate import PchipInterpolator

    if rows[0, 0] == 0 == omega_min:
        rows = np.vstack([[0, 0], rows[1:]])  # a trace of J at ω = 0 would make κ infinite
    curve, (start, first) = PchipInterpolator(*rows.T), rows[0]
    slope = first / start if start else 0.0
    # Rounding can take the curve just below a row of zero.
    return lambda omega: np.where(omega < start, slope * omega, curve(omega).clip(0))

"""A bath with a spectral density of the user's own."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ....kernels.arrays import Array, RealArray
from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError, InputError
from ...functions.function import FunctionLike, FunctionSpec, bind
from ...functions.tables import Table
from ...spec.arguments import Amount, Takes, default
from ...spec.base import first_measure
from ...spec.fields import NonNegative, PositiveOrInfinite
from .bath import Bath, Constants

_TRACE = 1e-3  # of the largest J: a J(0) under this stands for 0


class SpectralDensity(Bath):
    """A bath with any spectral density.

    Parameters
    ----------
    J : str, callable or Table
        An expression in omega, a function of it, or its values. A table is interpolated without
        overshoot, falls linearly to J(0) = 0 before its first row, and is zero past its last.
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
            raise FieldError("omega_min", f"must be below {self._top:g}, where J ends")
        return self

    @property
    def _top(self) -> float:
        last_row = self.J.array[-1, 0] if isinstance(self.J, Table) else math.inf
        return min(self.omega_max or math.inf, last_row)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        if isinstance(self.J, Table):
            evaluate = _interpolate(self.J.array, self.omega_min)
        else:
            named = {**constants, "epsilon": epsilon}
            function = bind(self.J, field="J", variables=("omega",), constants=named)

            def evaluate(omega: RealArray, /) -> Array:
                return function([omega])

        def density(omega: RealArray) -> RealArray:
            values, inside = np.zeros_like(omega), (omega >= self.omega_min) & (omega <= self._top)
            if inside.any():
                with np.errstate(all="ignore"):
                    values[inside] = _physical(omega[inside], evaluate(omega[inside]))
            return values

        return density

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        limits = {"low": self.omega_min, "high": self._top}
        if isinstance(self.J, Table):
            knots = self.J.array[:, 0]
            return self._continuum(epsilon, constants, self._top, knots=knots, **limits)
        return self._continuum(epsilon, constants, 1.0, scan=True, **limits)


def _physical(omega: RealArray, values: Array) -> RealArray:
    """The real ``values`` of J, unless one is negative, complex or not finite."""
    values = np.broadcast_to(values, omega.shape)
    bad = np.flatnonzero(~(np.isfinite(values) & (values.real >= 0) & (values.imag == 0)))
    if bad.size:
        first = bad[np.abs(np.log(omega[bad] + 1e-300)).argmin()]  # the least extreme
        raise FieldError(
            "J",
            f"is {values[first]:.3g} at omega = {omega[first]:.6g}, but must be finite, real and "
            "not negative; correct it, or keep to where it is valid with omega_min and omega_max",
        )
    return values.real


def _check_table(table: Table, omega_min: float) -> None:
    try:
        (omega,), values = table.grid(("omega",), allow_complex=False)
    except InputError as error:
        raise FieldError("J", str(error)) from None
    if omega[0] < 0:
        raise FieldError("J", f"the table starts at omega = {omega[0]:g}; drop the rows below 0")
    _physical(omega, values)
    if omega[0] == 0 == omega_min and values[0] > _TRACE * values.max():
        raise FieldError(
            "J",
            f"does not vanish as omega → 0: the table has J(0) = {values[0]:.3g}, so the "
            "reorganisation energy diverges; if it holds J/omega or a power spectrum, convert it, "
            "or else drop that row or set omega_min",
        )


def _interpolate(rows: RealArray, omega_min: float) -> Density:
    from scipy.interpolate import PchipInterpolator

    if rows[0, 0] == 0 == omega_min:
        rows = np.vstack([[0, 0], rows[1:]])  # a trace of J at ω = 0 would make κ infinite
    curve, (start, first) = PchipInterpolator(*rows.T), rows[0]
    slope = first / start if start else 0.0
    # Rounding can take the curve just below a row of zero.
    return lambda omega: np.where(omega < start, slope * omega, curve(omega).clip(0))

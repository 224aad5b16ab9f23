"""A harmonic bath from the force that a classical simulation finds on a clamped coordinate."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, TypeAdapter, model_validator

from ....kernels.arrays import RealArray
from ....kernels.baths import force_noise
from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum
from ...errors import AccuracyWarning, FieldError, InputError, within
from ...functions.function import FunctionLike
from ...functions.operators import FUNCTION
from ...functions.tables import Table
from ...quantities.dimensions import ENERGY, FREQUENCY
from ...quantities.measures import is_quantity
from ...spec.arguments import Amount, HasArray, Takes, default
from ...spec.fields import NonNegative, Positive, listed
from .bath import Arguments, Bath, Constants, ProblemLike
from .custom import WITHIN_NOISE

_Curve = Annotated[tuple[NonNegative, ...], BeforeValidator(listed)]
_Samples = FunctionLike | Sequence[float] | None
_STEP: TypeAdapter[Any] = TypeAdapter(Positive)
_UNEVEN = 0.02  # of a step, by which a time that was written with few digits may be off
_FEWEST_LAGS, _MOST_LAGS = 8, 2**13


class Simulated(Bath):
    """The bath of a molecular-dynamics run, J(ω) = βω ∫₀^∞ ⟨δf(t) δf(0)⟩ cos ωt dt.

    f is the force on the clamped coordinate. Its mean belongs to the potential, and is left out.

    Parameters
    ----------
    force, autocorrelation : array_like or Table
        Give one: f at even times, with a row for each of any independent runs; or ⟨δf(t) δf(0)⟩
        from t = 0. A `Table` has the time as its first column.
    dt, unit : optional
        The time between values, and the force's unit; by default the table's, or the problem's.
    segment : int, optional
        The steps in each of Welch's segments. Longer ones resolve more, with more noise.
    power, power_error : sequence of float, optional
        Kept in place of the data: the integral and its error from ω = 0 to π/dt, in unit² dt.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Simulated(autocorrelation=[0.95**n for n in range(600)], dt=0.05, beta=2)
    """

    public_members = ("friction_coefficient", "spectral_density_error")

    kind: Literal["simulated"] = "simulated"
    force: Takes[_Samples, None] = default(None)
    autocorrelation: Takes[_Samples, None] = default(None)
    dt: Takes[Amount, Positive] = default(...)
    unit: str | None = None
    segment: Takes[int | None, None] = default(None)
    power: Takes[Sequence[float] | HasArray, _Curve] = default(...)
    power_error: Takes[Sequence[float] | HasArray, _Curve] = default(...)

    @model_validator(mode="before")
    @classmethod
    def _estimate(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        given = dict(fields)
        data = {name: given.pop(name, None) for name in ("force", "autocorrelation")}
        names, segment = (
            [name for name in data if data[name] is not None],
            given.pop("segment", None),
        )
        if not names and "power" in given:
            if segment is not None:
                raise FieldError("segment", "needs the series again; give force with it")
            return given
        if len(names) != 1:
            raise FieldError("force", "give either it, or its autocorrelation")
        with within(names[0]):
            values, dt, unit = _samples(data[names[0]], is_squared=names[0] != "force")
        if (given.get("dt") is None) == (dt is None):
            cure = (
                "is required with an array; give its step"
                if dt is None
                else "is set by the table's times; leave it out"
            )
            raise FieldError("dt", cure)
        found = _of_series(values, segment) if names[0] == "force" else _of_lags(values)
        given |= {"dt": dt or given["dt"], "unit": given.get("unit") or unit or None}
        return given | {"power": found.power, "power_error": found.error}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beta == math.inf or self.temperature == 0:
            raise FieldError("temperature", "must be that of the simulation, which is above zero")
        if not len(self.power) == len(self.power_error) > 1:
            raise FieldError("power_error", "needs a value for each of two or more of power")
        return self

    def _density(self, epsilon: float, constants: Constants) -> Density:
        from scipy.interpolate import PchipInterpolator  # it is slow to import

        if self.unit:
            raise FieldError("unit", f'is "{self.unit}", but the problem has no units; add them')
        # It is even in ω, and so level at 0.
        power, top = np.r_[self.power[1], self.power], np.pi / self.dt
        curve = PchipInterpolator(
            top * np.arange(-1, len(self.power)) / (len(self.power) - 1), power
        )
        factor = self.inverse_temperature * self.dt
        return lambda omega: factor * omega * np.where(omega <= top, curve(omega).clip(0), 0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        knots = np.linspace(0, np.pi / self.dt, len(self.power))
        return self._continuum(epsilon, constants, knots[-1], knots=knots, low=0.0, high=knots[-1])

    def spectral_density_error(
        self, omega: Arguments, *, problem: ProblemLike | None = None
    ) -> RealArray:
        """The standard error of `spectral_density`."""
        return self.replace(power=self.power_error).spectral_density(omega, problem=problem)

    def friction_coefficient(self, *, problem: ProblemLike | None = None) -> tuple[float, float]:
        """mγ, which is J/ω at ω → 0, and its standard error. A ``problem`` gives the units."""
        bath, setting = self._with_setting(1.0, None, problem)
        assert isinstance(bath, Simulated)
        bath.spectrum(setting.epsilon, setting.constants)  # which refuses units without a problem
        factor = bath.inverse_temperature * bath.dt * setting.factor(ENERGY / FREQUENCY)
        return float(factor * bath.power[0]), float(factor * bath.power_error[0])


def _samples(given: Any, is_squared: bool) -> tuple[RealArray, Any, str]:
    """(runs, steps) values; their step, if they come with times; and the force's unit."""
    is_table = (
        isinstance(given, Table | dict) or hasattr(given, "__fspath__") or hasattr(given, "dims")
    )
    if not is_table:
        unit = f"{given.units:~}" if is_quantity(given) else ""
        try:
            values = np.array(getattr(given, "magnitude", given), float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(
                'expected numbers, or a table, as in Table(file="force.csv")'
            ) from None
        step: Any = None
    else:
        table = FUNCTION.validate_python(given)
        times, values = table.array[:, 0], table.array[:, 1:].T
        step = np.ptp(times) / (len(times) - 1)
        tick, unit = [*table.column_units, "", ""][:2]
        if np.abs(times - times[0] - step * np.arange(len(times))).max() > _UNEVEN * step:
            raise InputError("its times must be evenly spaced; split the table at any gap")
        if is_squared and abs(times[0]) > _UNEVEN * step:
            raise InputError("must begin at the lag 0; drop the rows before that")
        step = _STEP.validate_python(f"{float(step)!r} {tick}".strip())
    if values.ndim != 2 or not np.isfinite(values).all() or not np.ptp(values):
        raise InputError("must be finite numbers that vary: one row, or a row for each run")
    return values, step, f"({unit})^0.5" if unit and is_squared else unit


def _of_series(values: RealArray, segment: Any) -> force_noise.ForceNoise:
    least = force_noise.FEWEST_SEGMENTS * force_noise.SHORTEST_SEGMENT
    if values.shape[1] < least:
        reason = f"has {values.shape[1]} steps in each row, too few for a spectrum"
        raise FieldError("force", f"{reason}; give {least} or more, with a row for each run")
    if segment is not None and not (
        isinstance(segment, int) and 8 <= segment <= values.shape[1] / 2
    ):
        raise FieldError("segment", "must be a number of steps, from 8 to half of the series")
    return force_noise.of_series(values, segment and segment + segment % 2)


def _of_lags(values: RealArray) -> force_noise.ForceNoise:
    if not _FEWEST_LAGS <= values.shape[1] <= _MOST_LAGS:
        reason = f"must have {_FEWEST_LAGS} to {_MOST_LAGS:,} lags; keep those in which it dies out"
        raise FieldError("autocorrelation", reason)
    found = force_noise.of_autocorrelation(values.mean(axis=0))
    if (found.power < -WITHIN_NOISE * found.error - 1e-9 * found.power.max()).any():
        reason = "has a transform that is negative beyond its noise, as none of a force can be"
        raise FieldError("autocorrelation", f"{reason}; check it, or give the force itself")
    if (count := np.sum(found.power < -1e-9 * found.power.max())) > 0:
        message = (
            f"autocorrelation: at {count} frequencies J is negative within its noise, and so 0."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=6)
    return found._replace(power=found.power.clip(0))

"""Harmonic baths, described by their spectral density J(ω) = (π/2) Σ c²/ω δ(ω − ω_j)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, field_serializer, model_validator

from ...kernels.arrays import Array, ComplexArray, RealArray
from ...kernels.continuum import Density, NotIntegrableError, fit_continuum
from ...kernels.spectrum import Spectrum, recurrence_time
from ..errors import InputError
from .functions import FunctionSpec, bind
from .spec import (
    Count,
    FieldError,
    NonNegative,
    Positive,
    PositiveOrInfinite,
    Real,
    Spec,
    from_kind,
)
from .tables import Table

Constants = Mapping[str, float]

MAX_MODES = 1_000_000
FEW_MODES = 5  # so few explicit modes are not meant as a continuum
_THERMAL = ("beta", "temperature")
_COMMON = (*_THERMAL, "coupling", "counter_term")


class Bath(Spec):
    """What every bath has.

    Give either ``beta`` (``inf`` for zero temperature) or ``temperature`` = 1/β, an energy.
    The particle couples through the function ``coupling``, F, and ``counter_term`` adds κF² to
    its potential. ``a + b`` is one environment with the sum of the two spectral densities.
    """

    # A slot, so that the cache is never compared, copied or pickled.
    __slots__ = ("_spectra",)

    beta: PositiveOrInfinite | None = None
    temperature: NonNegative | None = None
    coupling: FunctionSpec = "x"
    counter_term: bool = True

    @model_validator(mode="after")
    def _one_temperature(self) -> Self:
        if self.beta is None and self.temperature is None:
            raise FieldError("beta", "give either beta (inf for zero temperature) or temperature")
        if self.beta is not None and self.temperature is not None:
            raise FieldError("temperature", "give either beta or temperature = 1/beta, not both")
        return self

    @staticmethod
    def from_qutip(environment: Any, **common: Any) -> "SpectralDensity":
        """The J and temperature of a QuTiP bosonic environment.

        ``common`` may hold any field of `SpectralDensity`, and overrides the temperature.
        """
        if not _is_environment(environment):
            raise FieldError("", f"{environment!r:.60} has no spectral_density and T to read")
        thermal = {} if _has_temperature(common) else {"temperature": environment.T}
        return SpectralDensity(J=environment.spectral_density, **(common | thermal))

    @property
    def inverse_temperature(self) -> float:
        """β, however it was given."""
        if self.beta is not None:
            return self.beta
        return 1 / self.temperature if self.temperature else math.inf

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed; beta and temperature replace each other."""
        cleared = dict.fromkeys(_THERMAL) if _has_temperature(changes) else {}
        return super().replace(**(cleared | changes))

    def __add__(self, other: "Bath") -> "BathSum":
        if not isinstance(other, Bath):
            return NotImplemented
        groups = (bath.parts if isinstance(bath, BathSum) else (bath,) for bath in (self, other))
        return BathSum(parts=tuple(part for group in groups for part in group))

    def spectral_density(
        self, omega: ArrayLike, epsilon: float = 1.0, constants: Constants | None = None
    ) -> RealArray:
        """J(ω), in the shape of ``omega``; zero for ω ≤ 0. An expression may name ``constants``."""
        omega = np.asarray(omega, float)
        values, positive = np.zeros_like(omega), omega > 0
        values[positive] = self._density(_checked(epsilon), constants or {})(omega[positive])
        return values[()]

    def correlation(self, tau: ArrayLike, epsilon: float = 1.0) -> ComplexArray:
        """B̃(τ) = 1/(πε) ∫ J [coth(βεω/2) cos ωτ − i sin ωτ] dω, in the shape of ``tau``."""
        tau = np.asarray(tau, float)
        if not np.isfinite(tau).all():
            raise FieldError("tau", "must be finite")
        return self.spectrum(epsilon).correlation(tau.ravel()).reshape(tau.shape)[()]

    def power_spectrum(self, omega: ArrayLike, epsilon: float = 1.0) -> RealArray:
        """S(ω) = ∫ B̃(τ) exp(iωτ) dτ, in the shape of ``omega``."""
        omega = np.asarray(omega, float)
        density = self.spectral_density(np.abs(omega), epsilon)
        with np.errstate(all="ignore"):
            occupation = 1 / np.abs(np.expm1(-self.inverse_temperature * epsilon * omega))
            values = np.where(occupation > 0, 2 / epsilon * density * occupation, 0.0)
        if (omega == 0).any():
            values[omega == 0] = self._static_power(epsilon)
        return values[()]

    def reorganisation_energy(self, epsilon: float = 1.0) -> float:
        """κ = Σ c²/(2ω²) = (1/π) ∫ J/ω dω."""
        return self.spectrum(epsilon).reorganisation

    def spectrum(self, epsilon: float = 1.0, constants: Constants | None = None) -> Spectrum:
        """The plain arrays that solvers use. An expression for J may name ``constants``."""
        constants = constants or {}
        if not hasattr(self, "_spectra"):
            object.__setattr__(self, "_spectra", {})
        cache: dict[Any, Spectrum] = object.__getattribute__(self, "_spectra")
        key = (_checked(epsilon), *sorted(constants.items()))
        if key not in cache:
            try:
                cache[key] = self._spectrum(epsilon, constants)
            except NotIntegrableError as error:
                raise FieldError("J", str(error)) from None
        return cache[key]

    def _density(self, epsilon: float, constants: Constants) -> Density:
        """J, as a function of a 1-D array of positive frequencies."""
        raise NotImplementedError

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        raise NotImplementedError

    def _continuum(
        self, epsilon: float, constants: Constants, scale: float, **options: Any
    ) -> Spectrum:
        fit = fit_continuum(self._density(epsilon, constants), scale, **options)
        return Spectrum(epsilon, self.inverse_temperature, (fit,))

    def _static_power(self, epsilon: float) -> float:
        """S(0), the limit of 2J/(βε²ω)."""
        omega = 1e-9 * self.spectrum(epsilon).bandwidth(0.5) * np.array([1, 2])
        near, far = self.spectral_density(omega, epsilon)
        if math.isinf(self.inverse_temperature) or not near:
            return 0.0
        if math.isclose(2 * near, far, rel_tol=1e-4):
            return 2 * near / (self.inverse_temperature * epsilon**2 * omega[0])
        return math.inf if 2 * near > far else 0.0


class Ohmic(Bath):
    """J = (π/2) ε² ξ ωˢ ω_c^(1−s) × cut-off, up to ``omega_max``.

    With x = ω/ω_c the cut-off is exp(−x), exp(−x²) or a step at x = 1. ``modes`` replaces the
    continuum by that many modes with equal shares of κ, as in the paper; `spectral_density` and
    `power_spectrum` then still describe the continuum.
    """

    kind: Literal["ohmic"] = "ohmic"
    xi: NonNegative
    omega_c: Positive
    s: Annotated[Real, Field(ge=0.01, le=20)] = 1.0
    cutoff: Literal["exponential", "gaussian", "hard"] = "exponential"
    omega_max: PositiveOrInfinite | None = None
    modes: Annotated[Count, Field(le=MAX_MODES)] | None = None

    @model_validator(mode="after")
    def _modes_have_an_end(self) -> Self:
        if self.modes is not None and math.isinf(self._top):
            raise FieldError(
                "omega_max",
                "is needed with modes, as the frequency of the last one; "
                "give it (the paper has 4*omega_c), or leave modes out",
            )
        return self

    @property
    def _top(self) -> float:
        return min(self.omega_max or math.inf, self.omega_c if self.cutoff == "hard" else math.inf)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        def density(omega: RealArray) -> RealArray:
            x = omega / self.omega_c
            decay = {"exponential": x, "gaussian": x * x, "hard": 0}[self.cutoff]
            shape = np.exp(np.where(omega <= self._top, self.s * np.log(x) - decay, -np.inf))
            return np.pi / 2 * epsilon**2 * self.xi * self.omega_c * shape

        return density

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        if self.modes is None:
            return self._continuum(epsilon, constants, self.omega_c, high=self._top)
        quantiles, area = self._quantiles(np.arange(1, self.modes) / self.modes)
        # The last quantile is the top itself, which inverting a share of 1 would round off.
        lines = np.append(self.omega_c * quantiles.clip(1e-100), self._top)
        shares = np.full(self.modes, epsilon**2 * self.xi * self.omega_c * area / 2 / self.modes)
        recurrence = recurrence_time(lines, shares)
        return Spectrum(epsilon, self.inverse_temperature, (), lines, shares, recurrence)

    def _quantiles(self, levels: RealArray) -> tuple[RealArray, float]:
        """Where ∫ x^(s−1) × cut-off dx reaches ``levels`` of its total, and that total."""
        top = self._top / self.omega_c
        if self.cutoff == "hard":
            return top * levels ** (1 / self.s), top**self.s / self.s
        if self.cutoff == "exponential" and self.s == 1:
            return -np.log1p(levels * math.expm1(-top)), -math.expm1(-top)
        from scipy.special import gammainc, gammaincinv

        power = 2 if self.cutoff == "gaussian" else 1
        shape = self.s / power
        kept = gammainc(shape, top**power)
        return gammaincinv(shape, levels * kept) ** (1 / power), kept * math.gamma(shape) / power


class DrudeLorentz(Bath):
    """J = 2κγω/(ω² + γ²), where κ is ``reorganisation``: QuTiP's ``lam``."""

    kind: Literal["drude-lorentz"] = "drude-lorentz"
    reorganisation: NonNegative
    gamma: Positive

    def _density(self, epsilon: float, constants: Constants) -> Density:
        return lambda w: 2 * self.reorganisation * self.gamma * w / (w**2 + self.gamma**2)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        return self._continuum(epsilon, constants, self.gamma)


class Brownian(Bath):
    """A damped oscillator: J = 2κω₀²γω/((ω² − ω₀²)² + γ²ω²).

    κ is ``reorganisation``; QuTiP's ``lam`` is ω₀√(2κ).
    """

    kind: Literal["brownian"] = "brownian"
    reorganisation: NonNegative
    omega_0: Positive
    gamma: Positive

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.gamma < 1e-7 * self.omega_0:
            raise FieldError("gamma", "is under 1e-7 of omega_0; for a sharp line use kind 'modes'")
        return self

    def _density(self, epsilon: float, constants: Constants) -> Density:
        centre, gamma = self.omega_0, self.gamma
        strength = 2 * self.reorganisation * centre**2 * gamma
        return lambda w: strength * w / (((w - centre) * (w + centre)) ** 2 + (gamma * w) ** 2)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        return self._continuum(epsilon, constants, self.omega_0)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


class Modes(Bath):
    """Oscillators of unit mass, with ``frequencies`` ω_j and ``couplings`` c_j.

    J is a sum of δ functions: `spectral_density` is infinite at each ω_j, and zero elsewhere.
    """

    kind: Literal["modes"] = "modes"
    frequencies: Annotated[
        tuple[Positive, ...], Field(min_length=1, max_length=MAX_MODES), BeforeValidator(_listed)
    ]
    couplings: Annotated[tuple[Real, ...], BeforeValidator(_listed)]

    @model_validator(mode="after")
    def _one_coupling_each(self) -> Self:
        if len(self.couplings) != len(self.frequencies):
            raise FieldError(
                "couplings",
                f"has {len(self.couplings)} values for {len(self.frequencies)} frequencies; "
                "give one for each",
            )
        return self

    def _density(self, epsilon: float, constants: Constants) -> Density:
        coupled = np.compress(np.not_equal(self.couplings, 0), self.frequencies)
        return lambda omega: np.where(np.isin(omega, coupled), np.inf, 0.0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        lines = np.array(self.frequencies)
        shares = (np.array(self.couplings) / lines) ** 2 / 2
        recurrence = recurrence_time(lines, shares) if lines.size > FEW_MODES else math.inf
        return Spectrum(epsilon, self.inverse_temperature, (), lines, shares, recurrence)


class SpectralDensity(Bath):
    """Any ``J``, from ``omega_min`` to ``omega_max``: an expression in omega, callable or table.

    A table is interpolated without overshoot, falls linearly to J(0) = 0 before its first row,
    and is zero past its last.
    """

    kind: Literal["spectral-density"] = "spectral-density"
    J: FunctionSpec
    omega_min: NonNegative = 0.0
    omega_max: PositiveOrInfinite | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if isinstance(self.J, Table):
            _check_table(self.J)
        if self._top <= self.omega_min:
            raise FieldError("omega_min", f"must be below {self._top:g}, where J ends")
        return self

    @property
    def _top(self) -> float:
        last_row = self.J.array[-1, 0] if isinstance(self.J, Table) else math.inf
        return min(self.omega_max or math.inf, last_row)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        if isinstance(self.J, Table):
            evaluate = _interpolate(self.J.array)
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


def _check_table(table: Table) -> None:
    try:
        (omega,), values = table.grid(("omega",), allow_complex=False)
    except InputError as error:
        raise FieldError("J", str(error)) from None
    if omega[0] < 0:
        raise FieldError("J", f"the table starts at omega = {omega[0]:g}; drop the rows below 0")
    _physical(omega, values)


def _interpolate(rows: RealArray) -> Density:
    from scipy.interpolate import PchipInterpolator

    curve, (start, first) = PchipInterpolator(*rows.T), rows[0]
    slope = first / start if start else 0.0
    # Rounding can take the curve just below a row of zero.
    return lambda omega: np.where(omega < start, slope * omega, curve(omega).clip(0))


class BathSum(Bath):
    """One environment whose J is the sum of its ``parts``', which share all common fields."""

    kind: Literal["sum"] = "sum"
    parts: Annotated[tuple[Bath, ...], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _share_common_fields(cls, fields: Any) -> Any:
        """Parts take what they leave out from the sum, and the sum from its first part."""
        if not isinstance(fields, dict) or not isinstance(fields.get("parts"), list | tuple):
            return fields
        common = {name: fields[name] for name in _COMMON if fields.get(name) is not None}
        parts = []
        for index, part in enumerate(fields["parts"]):
            try:
                parts.append(as_bath(_inherit(part, common) if isinstance(part, dict) else part))
            except FieldError as error:
                inherited = error.field in common and error.field not in part
                raise (error if inherited else error.within(f"parts.{index}")) from None
            common = _inherit(common, {name: getattr(parts[0], name) for name in _COMMON})
        return fields | common | {"parts": tuple(parts)}

    @model_validator(mode="after")
    def _is_one_environment(self) -> Self:
        for part in self.parts:
            agreement = {
                "temperature": math.isclose(part.inverse_temperature, self.inverse_temperature),
                "coupling": part.coupling == self.coupling,
                "counter_term": part.counter_term == self.counter_term,
            }
            for name, agrees in agreement.items():
                if not agrees:
                    raise FieldError(
                        "parts",
                        f"a sum is one environment, but these differ in {name}; list them as "
                        "independent baths instead: bath=[a, b] in Python, [[bath]] in TOML",
                    )
        return self

    @field_serializer("parts")
    def _dump_parts(self, parts: tuple[Bath, ...], info: Any) -> list[dict[str, Any]]:
        """Common fields are written once, so that editing them there changes every part."""
        options = {"exclude_none": info.exclude_none, "context": info.context}
        return [part.model_dump(mode=info.mode, exclude=set(_COMMON), **options) for part in parts]

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed, common ones in every part."""
        common = {name: changes[name] for name in _COMMON if name in changes}
        parts = tuple(part.replace(**common) for part in self.parts)
        return super().replace(**({"parts": parts} | changes))

    def _density(self, epsilon: float, constants: Constants) -> Density:
        densities = [part._density(epsilon, constants) for part in self.parts]
        return lambda omega: np.sum([density(omega) for density in densities], axis=0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        total = Spectrum(epsilon, self.inverse_temperature)
        for index, part in enumerate(self.parts):
            try:
                total += part.spectrum(epsilon, constants)
            except FieldError as error:
                raise error.within(f"parts.{index}") from None
        return total


BATH_KINDS: dict[str, type[Bath]] = {
    "ohmic": Ohmic,
    "drude-lorentz": DrudeLorentz,
    "brownian": Brownian,
    "modes": Modes,
    "spectral-density": SpectralDensity,
    "sum": BathSum,
}


def as_bath(value: Any) -> Bath:
    """A bath from itself, from a mapping (Ohmic by default), or from a QuTiP environment."""
    if _is_environment(value):
        return Bath.from_qutip(value)
    return from_kind(value, BATH_KINDS, "ohmic")


def _is_environment(value: Any) -> bool:
    return hasattr(value, "T") and callable(getattr(value, "spectral_density", None))


def _has_temperature(fields: Mapping[str, Any]) -> bool:
    return any(fields.get(name) is not None for name in _THERMAL)


def _inherit(fields: dict[str, Any], common: dict[str, Any]) -> dict[str, Any]:
    """``fields``, with those it leaves out taken from ``common``."""
    overridden = _THERMAL if _has_temperature(fields) else ()
    inherited = {k: v for k, v in common.items() if k not in overridden and v is not None}
    return inherited | {k: v for k, v in fields.items() if v is not None or k not in _COMMON}


def _checked(epsilon: float) -> float:
    if not 0 < epsilon < math.inf:
        raise FieldError("epsilon", f"must be positive and finite, but is {epsilon!r}")
    return epsilon

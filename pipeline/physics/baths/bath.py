"""What every bath has, and the table of their kinds.

A kind gives its spectral density J(ω). From that and the temperature come the `Spectrum` that
solvers use, and for users the correlation function, its Fourier transform and the static energy:

    B̃(τ) = 1/(πε) ∫ J [coth(βεω/2) cos ωτ − i sin ωτ] dω,    κ = (1/π) ∫ J/ω dω.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Protocol, Self, runtime_checkable

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike
from pydantic import model_validator

from ....kernels.arrays import ComplexArray, RealArray
from ....kernels.baths.continuum import Density, NotIntegrableError, fit_continuum
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError
from ...functions.identity import identify
from ...functions.operators import OperatorLike, OperatorSpec
from ...quantities.dimensions import ENERGY, FREQUENCY, TIME
from ...spec.arguments import Amount, Fields, Numbers, Takes, default
from ...spec.base import Spec, first_measure, from_kind, parts_of
from ...spec.fields import NonNegative, PositiveOrInfinite
from ..readings import as_html, readings
from .environments import within_its_data
from .setting import NEEDS_A_PROBLEM, Setting

Constants = Mapping[str, float]
Arguments = ArrayLike | Numbers
BATH_KINDS: dict[str, Any] = {}
"""Each subclass of `Bath` enters itself, under its ``kind``."""

MAX_MODES = 1_000_000  # more are as good as a continuum, which is far cheaper
THERMAL = ("beta", "temperature")
COMMON = (*THERMAL, "coupling", "counter_term", "start")
STRENGTHS = ("friction", "xi", "reorganisation")
_SHUNTS = ("resistance", "admittance")
_STRONGEST = 1e120  # the fit squares its integrals, and takes what overflows for no bath at all


class Environment(Protocol):
    """A bosonic environment of QuTiP."""

    T: Any

    def spectral_density(self, omega: Any, /) -> Any: ...


@runtime_checkable
class ProblemLike(Protocol):
    """A `Problem`, as far as a bath needs one. Problems hold baths, and so import this module."""

    @property
    def epsilon(self) -> Any: ...

    def with_setting(self, bath: Bath) -> tuple[Bath, Setting]: ...


class Bath(Spec):
    """The base of all baths: harmonic oscillators in equilibrium, with a spectral density J(ω).

    Make one as `Ohmic`, `DrudeLorentz`, `Brownian`, `Modes`, `SpectralDensity` or `Shunt`.
    ``a + b`` is one environment with the sum of the two spectral densities.

    Parameters
    ----------
    beta, temperature : float
        Give one: β, which is ``math.inf`` at zero temperature, or the energy 1/β.
    coupling : str, callable, Table or matrix
        F, through which the particle couples: a function, or a Hermitian matrix of them.
    counter_term : bool
        Whether κF² is added, to cancel the bath's static pull; on bare levels, only if you ask.
    start : {"factorised", "relaxed"}
        Whether the bath starts as if the particle were absent, or displaced around it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> isinstance(ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5), ifga.Bath)
    True
    """

    # A slot, so that the cache is never compared, copied or pickled.
    __slots__ = ("_spectra",)
    public_members: ClassVar[tuple[str, ...]] = (
        *("spectral_density", "correlation", "power_spectrum", "reorganisation_energy"),
        *("inverse_temperature", "from_qutip"),
    )

    beta: Takes[Amount | None, PositiveOrInfinite | None] = default(None)
    temperature: Takes[Amount | None, NonNegative | None] = default(None)
    coupling: Takes[OperatorLike, OperatorSpec] = default("x")
    counter_term: bool = True
    start: Literal["factorised", "relaxed"] = "factorised"

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "kind" in cls.model_fields:
            BATH_KINDS.setdefault(cls.model_fields["kind"].default, cls)

    @model_validator(mode="after")
    def _one_temperature(self) -> Self:
        if self.beta is None and self.temperature is None:
            raise FieldError("beta", "give either beta (inf for zero temperature) or temperature")
        if self.beta is not None and self.temperature is not None:
            raise FieldError("temperature", "give either beta or temperature = 1/beta, not both")
        return self

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if names := [name for name in STRENGTHS if name in type(self).model_fields]:
            given = [name for name in names if getattr(self, name) is not None]
            if not given:
                raise FieldError(names[-1], "is required; give it a value, or give friction")
            if given[1:]:
                raise FieldError("friction", f"give either it or {names[-1]}, not both")
        return self

    def for_mass(self, mass: float) -> Self:
        """The bath as it acts on a particle of this mass: ``friction`` means J → mass × γω."""
        friction = getattr(self, "friction", None)
        return self.replace(friction=friction * mass) if friction and mass != 1 else self

    @staticmethod
    def from_qutip(environment: Environment, **common: object) -> Bath:
        """The J and temperature of a QuTiP bosonic environment.

        ``common`` may hold any field of `SpectralDensity`, and overrides the temperature.
        """
        if not _is_environment(environment):
            raise FieldError("", f"{environment!r:.60} has no spectral_density and T to read")
        thermal = {} if has_temperature(common) else {"temperature": environment.T}
        bath = BATH_KINDS["spectral-density"](J=environment.spectral_density, **(common | thermal))
        return within_its_data(environment, bath)

    @property
    def inverse_temperature(self) -> float:
        """β, however it was given."""
        if self.beta is not None:
            return self.beta
        return 1 / self.temperature if self.temperature else math.inf

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed; two names for one thing replace each other."""
        rivals = (name for key in changes if changes[key] is not None for name in rivals_of(key))
        cleared = {name: None for name in rivals if name in type(self).model_fields}
        return super().replace(**(cleared | changes))

    def __add__(self, other: Bath) -> Bath:
        if not isinstance(other, Bath):
            return NotImplemented
        parts = (part for bath in (self, other) for part in getattr(bath, "parts", [bath]))
        return BATH_KINDS["sum"](parts=tuple(parts))

    def spectral_density(
        self,
        omega: Arguments,
        epsilon: float = 1.0,
        constants: Constants | None = None,
        *,
        problem: ProblemLike | None = None,
    ) -> RealArray:
        """J(ω), in the shape of ``omega``; zero for ω ≤ 0. An expression may name ``constants``.

        A ``problem`` gives ε, the constants, the mass, and the units of arguments and values.
        """
        bath, setting = self._with_setting(epsilon, constants, problem)
        values = _density_at(bath, setting, setting.taken(omega, "omega", FREQUENCY))
        return (values * setting.factor(ENERGY))[()]

    def correlation(
        self, tau: Arguments, epsilon: float = 1.0, *, problem: ProblemLike | None = None
    ) -> ComplexArray:
        """B̃(τ) = 1/(πε) ∫ J [coth(βεω/2) cos ωτ − i sin ωτ] dω, in the shape of ``tau``."""
        bath, setting = self._with_setting(epsilon, None, problem)
        if not np.isfinite(lags := setting.taken(tau, "tau", TIME)).all():
            raise FieldError("tau", "must be finite")
        # As pairs of reals, since a complex product would make NaN of an infinite B̃(0).
        spectrum = bath.spectrum(setting.epsilon, setting.constants)
        parts = spectrum.correlation(lags.ravel()).view(float) * setting.factor(TIME**-2)
        return parts.view(complex).reshape(lags.shape)[()]

    def power_spectrum(
        self, omega: Arguments, epsilon: float = 1.0, *, problem: ProblemLike | None = None
    ) -> RealArray:
        """S(ω) = ∫ B̃(τ) exp(iωτ) dτ, in the shape of ``omega``."""
        bath, setting = self._with_setting(epsilon, None, problem)
        omega, epsilon = setting.taken(omega, "omega", FREQUENCY), setting.epsilon
        density = _density_at(bath, setting, np.abs(omega))
        with np.errstate(all="ignore"):
            occupation = 1 / np.abs(np.expm1(-bath.inverse_temperature * epsilon * omega))
            values = np.where(occupation > 0, 2 / epsilon * density * occupation, 0.0)
        if (omega == 0).any():
            values[omega == 0] = _static_power(bath, setting)
        return (values * setting.factor(TIME**-1))[()]

    def reorganisation_energy(
        self, epsilon: float = 1.0, *, problem: ProblemLike | None = None
    ) -> float:
        """κ = Σ c²/(2ω²) = (1/π) ∫ J/ω dω."""
        bath, setting = self._with_setting(epsilon, None, problem)
        return bath.spectrum(setting.epsilon, setting.constants).reorganisation * setting.factor(
            ENERGY
        )

    def spectrum(self, epsilon: float = 1.0, constants: Constants | None = None) -> Spectrum:
        """The plain arrays that solvers use. An expression for J may name ``constants``."""
        constants = constants or {}
        if not hasattr(self, "_spectra"):
            self._require_bare()
            object.__setattr__(self, "_spectra", {})
        cache: dict[Any, Spectrum] = object.__getattribute__(self, "_spectra")
        # A Python function may give other values than it did, if what it reads has changed.
        functions = (part for field, part in parts_of(self) if field[-1:] == "J" and callable(part))
        named = {**constants, "epsilon": epsilon}
        key = (*sorted(named.items()), *(str(identify(f, named, 0.0)) for f in functions))
        if key not in cache:
            try:
                cache[key] = self._spectrum(epsilon, constants)
            except NotIntegrableError as error:
                raise FieldError("J", str(error)) from None
        return cache[key]

    def _with_setting(
        self, epsilon: Any, constants: Constants | None, problem: ProblemLike | None
    ) -> tuple[Bath, Setting]:
        """This bath in working units, and what to evaluate it with."""
        setting = Setting.alone(epsilon, constants)
        if problem is None:
            return self, setting
        if not isinstance(problem, ProblemLike):
            raise FieldError("problem", f"expected a Problem, not {problem!r:.60}")
        if constants or setting.epsilon not in (1, problem.epsilon):
            raise FieldError("problem", "has its own epsilon and constants; leave those out")
        return problem.with_setting(self)

    def _require_bare(self) -> None:
        if found := first_measure(self):
            raise FieldError(found[0], f'"{found[1]}" {NEEDS_A_PROBLEM}')

    def _repr_html_(self) -> Markup:
        return super()._repr_html_() + as_html(readings(self, (), {}))

    def _density(self, epsilon: float, constants: Constants) -> Density:
        """J, as a function of a 1-D array of positive frequencies."""
        raise NotImplementedError

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        raise NotImplementedError

    def _continuum(
        self, epsilon: float, constants: Constants, scale: float, **options: Any
    ) -> Spectrum:
        for name in (name for name in STRENGTHS if (getattr(self, name, 0) or 0) > _STRONGEST):
            raise FieldError(name, "is too large to integrate; check its value and its unit")
        with np.errstate(all="ignore"):
            fit = fit_continuum(self._density(epsilon, constants), scale, **options)
        return Spectrum(epsilon, self.inverse_temperature, (fit,))


def _density_at(bath: Bath, setting: Setting, omega: RealArray) -> RealArray:
    bath._require_bare()
    omega = np.asarray(omega)
    values, positive = np.zeros_like(omega), omega > 0
    values[positive] = bath._density(setting.epsilon, setting.constants)(omega[positive])
    return values


def _static_power(bath: Bath, setting: Setting) -> float:
    """S(0), the limit of 2J/(βε²ω)."""
    omega = (
        1e-9 * bath.spectrum(setting.epsilon, setting.constants).bandwidth(0.5) * np.array([1, 2])
    )
    (near, far), beta = _density_at(bath, setting, omega), bath.inverse_temperature
    if math.isinf(beta) or not near:
        return 0.0
    if math.isclose(2 * near, far, rel_tol=1e-4):
        return 2 * near / (beta * setting.epsilon**2 * omega[0])
    return math.inf if 2 * near > far else 0.0


BathLike = Bath | Environment | Fields


def as_bath(value: Any) -> Bath:
    """A bath from itself, from a mapping (Ohmic by default), or from a QuTiP environment."""
    if _is_environment(value):
        return Bath.from_qutip(value)
    return from_kind(value, BATH_KINDS, "ohmic")


def rivals_of(key: str) -> tuple[str, ...]:
    """The keys that say what ``key`` says, in another way."""
    return next((keys for keys in (THERMAL, STRENGTHS, _SHUNTS) if key in keys), ())


def _is_environment(value: Any) -> bool:
    return hasattr(value, "T") and callable(getattr(value, "spectral_density", None))


def has_temperature(fields: Mapping[str, Any]) -> bool:
    return any(fields.get(name) is not None for name in THERMAL)

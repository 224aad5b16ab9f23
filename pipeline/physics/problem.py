"""The physics: a particle, its initial state and its baths."""

import keyword
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, SerializeAsAny, model_validator

from ..errors import FieldError, within
from ..expressions.formula import COORDINATES
from ..functions.function import Function, FunctionLike, FunctionSpec, bind, dimension_of
from ..functions.tables import Table
from ..spec.arguments import Numbers, Takes, default
from ..spec.base import Spec
from ..spec.fields import UNNAMED, Named, PerAxis, Positive, Real, for_each_axis
from .baths.bath import Bath, BathLike, as_bath
from .states import State, StateSpec, state_dimension

HOW_TO_SCALE = (
    "looks like a value in SI units. Use atomic units (epsilon = 1, mass in electron masses, "
    "lengths in bohr, energies in hartree, times in 2.419e-17 s), or pick a mass M, a length L and "
    "an energy E, and set epsilon = ħ/(L√(ME)), with times in units of L√(M/E)"
)
_RESERVED = {*COORDINATES, "t", "i", "e", "pi", "epsilon", "omega", "w", "inf"}


def _as_baths(value: Any) -> Bath | tuple[Bath, ...] | None:
    if not isinstance(value, list | tuple):
        return None if value is None else as_bath(value)
    baths = []
    for index, item in enumerate(value):
        with within(str(index)):
            baths.append(as_bath(item))
    return baths[0] if len(baths) == 1 else tuple(baths) or None


def _not_in_si(value: float) -> float:
    if not 1e-15 < value < 1e15:
        raise ValueError(f"{value:g} {HOW_TO_SCALE}")
    return value


def _free_names(parameters: dict[str, float]) -> dict[str, float]:
    for name in parameters:
        if name in _RESERVED or keyword.iskeyword(name):
            raise FieldError(name, "already has a meaning in expressions; choose another name")
    return parameters


def _real_dimension(function: FunctionSpec) -> int:
    """A real function's table has no imaginary column, so its width tells the dimension."""
    is_table = isinstance(function, Table)
    return min(function.array.shape[1] - 1, 3) if is_table else dimension_of(function)


_Scaled = Annotated[Positive, AfterValidator(_not_in_si)]
_Baths = Annotated[SerializeAsAny[Any], PlainValidator(_as_baths)]
_Parameters = Annotated[Named[Real], AfterValidator(_free_names)]


class Problem(Spec):
    """iε ∂ψ/∂t = Hψ, with H = −ε²∇²/2m + V, plus baths that start in thermal equilibrium.

    Parameters
    ----------
    potential : str, callable or Table
        V: an expression in x (y, z), t, epsilon and pi, a function of them, or its values.
    initial : str, callable, Table or state
        The wave function in the same forms, or a `Gaussian`, `Eigenstate`, `Thermal`,
        `Superposition` or `Mixture`. It is normalised for you.
    epsilon : float
        Planck's constant in the problem's units.
    mass : float or sequence of float
        One mass, or one for each axis.
    bath : Bath or sequence of Bath, optional
        A bath, or independent baths. Without one, the system is closed.
    parameters : dict of str to float
        Named numbers that the expressions may use, and that a sweep may vary.
    dimension : {1, 2, 3}, optional
        By default, the highest coordinate that the problem mentions.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> problem = ifga.Problem(
    ...     potential="(x^2 + k*y^2)/2",
    ...     initial=ifga.Gaussian(centre=[1, 0]),
    ...     epsilon=0.1,
    ...     bath=ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5),
    ...     parameters={"k": 4},
    ... )
    >>> problem.axes
    ('x', 'y')
    """

    public_members = ("axes", "constants", "named_baths")

    potential: Takes[FunctionLike, FunctionSpec]
    initial: Takes[State | FunctionLike, StateSpec]
    epsilon: _Scaled
    mass: Takes[Numbers, PerAxis[_Scaled]] = default((1.0,))
    bath: Takes[BathLike | Sequence[BathLike] | None, _Baths] = default(None)
    parameters: Takes[Mapping[str, float], _Parameters] = UNNAMED
    dimension: Annotated[int, Field(ge=1, le=3)] | None = None

    @model_validator(mode="after")
    def _check_functions(self) -> Self:
        for_each_axis(self.mass, len(self.axes), "mass")
        self.function(self.potential, "potential", allow_time=True)
        if not isinstance(self.initial, State):
            self.function(self.initial, "initial", allow_complex=True, outside="zero")
        for field, bath in self.named_baths.items():
            self.function(bath.coupling, f"{field}.coupling")
            self.felt_bath(field)
            for name in ("beta", "omega_c", "gamma", "omega_0"):
                if 1e11 < (getattr(bath, name, None) or 0) / (1e7 if name == "beta" else 1) < 1e99:
                    raise FieldError(f"{field}.{name}", f"{getattr(bath, name):g} {HOW_TO_SCALE}")
        return self

    @property
    def named_baths(self) -> dict[str, Bath]:
        """The baths, by the names that messages and sweeps use for them."""
        if isinstance(self.bath, tuple):
            return {f"bath.{index}": bath for index, bath in enumerate(self.bath)}
        return {} if self.bath is None else {"bath": self.bath}

    def felt_bath(self, field: str) -> Bath:
        """One of `named_baths`, with its ``friction`` scaled by the mass that it acts on."""
        bath, masses = self.named_baths[field], set(self.mass)
        if len(masses) > 1:
            coupling = self.function(bath.coupling, f"{field}.coupling")
            points = np.random.default_rng(0).normal(size=(len(self.mass), 64))
            slopes = np.nan_to_num(coupling.derivatives(points, 0.0, 1e-3)[1])
            masses = {mass for mass, slope in zip(self.mass, slopes, strict=True) if slope.any()}
        felt = [bath.for_mass(mass) for mass in masses] or [bath]
        if any(other != felt[0] for other in felt):
            raise FieldError(
                f"{field}.friction",
                "is ambiguous, since the coupling moves axes of different masses; give xi or "
                "reorganisation instead, or a bath for each axis",
            )
        return felt[0]

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        functions = [self.potential, *(bath.coupling for bath in self.named_baths.values())]
        implied = max(
            len(self.mass), state_dimension(self.initial), *map(_real_dimension, functions)
        )
        return tuple(COORDINATES[: self.dimension or implied])

    @property
    def constants(self) -> dict[str, float]:
        """What expressions may name besides their variables."""
        return {**self.parameters, "epsilon": self.epsilon}

    def function(self, spec: FunctionSpec, field: str, **options: Any) -> Function:
        """A function of this problem's coordinates."""
        return bind(spec, field=field, variables=self.axes, constants=self.constants, **options)

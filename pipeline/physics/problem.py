"""A particle, its initial state and its baths, as the user states them.

    H = p²/2m + V(x, t) + Σ baths [H_bath + F(x) Σ c_j z_j + κ F(x)²]

A `Problem` checks its fields and finds its axes. ``pipeline/model`` makes it numerical.
"""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import InitVar
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from markupsafe import Markup
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    WrapValidator,
    model_validator,
)

from ...kernels.grid.domain import Domain
from ..errors import AccuracyWarning, FieldError, InputError, within
from ..expressions.formula import COORDINATES, names_in
from ..expressions.syntax import canonical_name
from ..functions.callables import signature_of, with_constants
from ..functions.function import Function, FunctionLike, FunctionSpec, bind, dimension_of
from ..functions.matrix_function import MatrixFunction, bind_matrix
from ..functions.momenta import Momenta, known_momenta, momenta_in
from ..functions.operators import OperatorLike, OperatorSpec, functions_in, is_matrix
from ..functions.tables import Table
from ..quantities.dimensions import ACTION
from ..spec.arguments import Amount, Numbers, Takes, default
from ..spec.base import Spec, first_measure, parts_of
from ..spec.fields import (
    UNNAMED,
    Named,
    PerAxis,
    Positive,
    Real,
    for_each_axis,
    listed,
    with_any_unit,
)
from .baths.bath import Bath, BathLike, as_bath
from .baths.setting import Setting
from .boundaries import Boundaries, BoundaryLike, domain_of, each_of
from .converter import Converter, parameter_value, plain_fields
from .notes import noting_units
from .readings import as_html, readings
from .scales import Scales, scales_for
from .states import State, StateSpec, state_dimension
from .surfaces import NO_COORDINATE, check_surfaces, without_counter_terms
from .units import Units, UnitsLike, as_units

HOW_TO_SCALE = 'looks like a value in SI units. If it is, say so with units="SI", or under [units]'
_RESERVED = {*COORDINATES, "t", "i", "e", "pi", "epsilon", "inf"}


def _as_baths(value: Any) -> Bath | tuple[Bath, ...] | None:
    if not isinstance(value, list | tuple):
        return None if value is None else as_bath(value)
    baths = []
    for index, item in enumerate(value):
        with within(str(index)):
            baths.append(as_bath(item))
    return baths[0] if len(baths) == 1 else tuple(baths) or None


def require_no_units(description: Spec) -> None:
    if found := first_measure(description):
        raise FieldError(
            found[0],
            f'"{found[1]}" has a unit, but the problem does not say what its own are; add [units] '
            'with a length, a time and an energy, or in Python as in Problem(units="atomic")',
        )


def _free_names(parameters: dict[str, float]) -> dict[str, float]:
    spellings: dict[str, str] = {}
    for name in parameters:
        if (plain := canonical_name(name)) in _RESERVED:
            raise FieldError(name, "already has a meaning in expressions; choose another name")
        if spellings.setdefault(plain, name) != name:
            raise FieldError(name, f"is another spelling of {spellings[plain]}; keep one")
    return parameters


def _of_variables(breakpoints: dict[str, Any]) -> dict[str, Any]:
    for name in breakpoints.keys() - {*COORDINATES, "t"}:
        raise FieldError(name, "is not a variable; use x, y, z or t")
    return breakpoints


def _real_dimension(function: FunctionSpec, constants: Mapping[str, float]) -> int:
    """A real function's table has no imaginary column, so its width tells the dimension."""
    is_table = isinstance(function, Table)
    return min(function.array.shape[1] - 1, 3) if is_table else dimension_of(function, constants)


def _number_or_formula(value: Any, as_number: Any) -> Any:
    try:
        return as_number(value)
    except ValueError:
        with suppress(InputError):
            if isinstance(value, str) and names_in(value) - {"pi", "inf", "e", "i"}:
                return value
        raise


InitialLike = State | OperatorLike | Sequence[State | FunctionLike]
PositiveOrFormula = Annotated[Positive, WrapValidator(_number_or_formula)]
"""A number, or an expression of the parameters."""
_Units = Annotated[Units | None, BeforeValidator(as_units)]
_Baths = Annotated[SerializeAsAny[Any], PlainValidator(_as_baths)]
_Boundaries = SerializeAsAny[Boundaries]
_Parameters = Annotated[Named[Real], AfterValidator(_free_names)]
_Places = Annotated[tuple[Real, ...], Field(max_length=10_000), BeforeValidator(listed)]
_Breakpoints = Annotated[Named[_Places], AfterValidator(_of_variables)]


class Problem(Spec):
    """iε ∂ψ/∂t = Hψ, with H = −ε²∇²/2m + V, plus baths that start in thermal equilibrium.

    Parameters
    ----------
    potential : str, callable, Table or matrix
        V: an expression in x (y, z), t, epsilon and pi, a function of them, or its values. For
        several surfaces, a Hermitian matrix of those.
    initial : str, callable, Table or state, optional
        The wave function in the same forms, or a `Gaussian`, `Eigenstate`, `Thermal`,
        `Superposition` or `Mixture`. It is normalised for you. By default, it is `Equilibrium`.
        A result's ``density_matrix`` at one time serves too. The baths then start afresh, with no
        memory of that run or correlation with the particle, and t starts again at 0.
    epsilon : float
        Planck's constant in the problem's units. It may also be given as ``hbar``.
        With ``units`` it is known, and may be left out.
    mass : float or sequence of float
        One mass, or one for each axis. For an angle it is a moment of inertia or a capacitance.
        With ``units`` it may be an expression of the parameters, such as ``"hbar^2/(8*E_C)"``.
    bath : Bath or sequence of Bath, optional
        A bath, or independent baths. Without one, the system is closed.
    parameters : dict of str to float
        Named numbers for a sweep to vary. Expressions and functions take them by name.
    dimension : {0, 1, 2, 3}, optional
        By default, the highest coordinate that the problem mentions. With 0 there are bare levels,
        and the potential is their whole Hamiltonian.
    breakpoints : dict of str to sequence of float
        For x, y, z or t, the places where a Python function has a narrow peak, a pulse or an edge,
        which a scan might pass over. Expressions show their own.
    boundary : Wall, Periodic, Absorbing or a sequence of them, optional
        Where the axes end. By default, they go on for ever.
    units : Units, str or dict, optional
        Those of bare numbers, functions and results, or a preset such as ``"atomic"``. Any number
        may then carry its own unit, as text or as a Pint quantity.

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

    public_members = ("axes", "constants", "named_baths", "surfaces")

    potential: Takes[OperatorLike, OperatorSpec]
    initial: Takes[InitialLike | None, StateSpec | None] = default(None)
    epsilon: Takes[Amount, Positive] = default(...)  # required, unless there are units
    mass: Takes[Numbers, PerAxis[PositiveOrFormula]] = default((1.0,))
    bath: Takes[BathLike | Sequence[BathLike] | None, _Baths] = default(None)
    parameters: Takes[Mapping[str, Amount], _Parameters] = UNNAMED
    dimension: Annotated[int, Field(ge=0, le=3)] | None = None
    breakpoints: Takes[Mapping[str, Numbers], _Breakpoints] = UNNAMED
    boundary: Takes[BoundaryLike | Sequence[BoundaryLike] | None, _Boundaries] = default(None)
    units: Takes[UnitsLike | None, _Units] = default(None)
    if TYPE_CHECKING:
        hbar: InitVar[Amount] = default(...)

    @model_validator(mode="before")
    @classmethod
    def _find_epsilon(cls, fields: Any) -> Any:
        fields = cls._hbar_is_epsilon(fields)
        if not isinstance(fields, dict) or fields.get("units") is None:
            return fields
        with within("units"):
            units: Any = as_units(fields["units"])
        hbar, given = units.system.hbar, fields.get("epsilon")
        with within("epsilon"):
            number = hbar if given is None else units.system.number(with_any_unit(given), ACTION)
        if not isinstance(number, int | float) or not math.isclose(number, hbar, rel_tol=1e-3):
            known = f"{hbar:.6g} {units.system.text(ACTION)}"
            raise FieldError("epsilon", f"is {given}, but is ħ = {known} here; leave it out")
        return fields | {"units": units, "epsilon": hbar}

    @model_validator(mode="before")
    @classmethod
    def _bare_levels_have_no_counter_term(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or fields.get("dimension") != 0:
            return fields
        with within("bath"):
            return fields | {"bath": without_counter_terms(_as_baths(fields.get("bath")))}

    @staticmethod
    def _hbar_is_epsilon(fields: Any) -> Any:
        if not isinstance(fields, dict) or "hbar" not in fields:
            return fields
        if "epsilon" in fields:
            raise FieldError("hbar", "is another name for epsilon; give one of them")
        return {"epsilon" if name == "hbar" else name: value for name, value in fields.items()}

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed, as in ``problem.replace(mass=2)``."""
        stale = {"epsilon": None} if self.units else {}
        return super().replace(**stale | self._hbar_is_epsilon(changes))

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if not self.units:
            require_no_units(self)
            masses = {f"mass.{index}": mass for index, mass in enumerate(self.mass)}
            for field, value in ({"epsilon": self.epsilon} | masses).items():
                if isinstance(value, str):
                    reason = "is no number; only a problem with units takes an expression here"
                    raise FieldError("mass", f"{value!r:.60} {reason}")
                if not 1e-15 < value < 1e15:
                    raise FieldError(field, f"{value:g} {HOW_TO_SCALE}")
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for field, part in parts_of(self):
            if field.endswith((".J", ".admittance")):
                # There these names are the frequency, so a parameter would take their place.
                named = {canonical_name(key): key for key in self.parameters}
                for name in (
                    {"omega", "w"} & set(named) & names_in(part) if isinstance(part, str) else ()
                ):
                    reason = f"is the frequency in {field}; choose another name"
                    raise FieldError(f"parameters.{named[name]}", reason)
            elif callable(part) and not (self.dimension or self.units):
                self._question_coordinates(field, part)
        return self

    def _question_coordinates(self, field: str, function: Any) -> None:
        """Coordinates go by position, which the names of the arguments may contradict."""
        names = signature_of(with_constants(function, self.constants)).names
        for name, axis in zip(names, self.axes, strict=False):
            is_other_axis = name in self.axes and name != axis
            if is_other_axis or ("x" in names and not re.match("[xyzXYZ_]", name)):
                warnings.warn(
                    f"{field}: the argument {name} is taken as the coordinate {axis}. If it is a "
                    "constant, give it in parameters. Coordinates go by position; to confirm "
                    f"that, set dimension={len(self.axes)}.",
                    AccuracyWarning,
                    stacklevel=5,
                )
                return

    @model_validator(mode="after")
    def _check_functions(self) -> Self:
        check_surfaces(self)
        for_each_axis(self.mass, len(self.axes) or 1, "mass")
        if self.units:
            self.in_working_units(self.converter_to(self.scales))
            return self
        with within("boundary"):
            domain_of(self.boundary, self.axes)
        self.matrix(self.potential, "potential", allow_time=True)
        if not isinstance(self.initial, State | None):
            self.function(self.initial, "initial", allow_complex=True, outside="zero")
        for field, bath in self.named_baths.items():
            self.matrix(bath.coupling, f"{field}.coupling")
            self.scaled_bath(field)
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

    def scaled_bath(self, field: str) -> Bath:
        """One of `named_baths`, with its ``friction`` scaled by the mass that it acts on."""
        bath, masses = self.named_baths[field], set(self.mass)
        if len(masses) > 1:
            coupling = self.matrix(bath.coupling, f"{field}.coupling")
            points = np.random.default_rng(0).normal(size=(len(self.mass), 64))
            masses = {self.mass[axis] for axis, _ in coupling.momenta}
            for axis, moved in enumerate(points + np.eye(len(points))[..., None]):
                if np.nan_to_num(coupling(moved) - coupling(points)).any():
                    masses.add(self.mass[axis])
        scaled = [bath.for_mass(mass) for mass in masses] or [bath]
        if any(other != scaled[0] for other in scaled):
            raise FieldError(
                f"{field}.friction",
                "is ambiguous, since the coupling moves axes of different masses; give xi or "
                "reorganisation instead, or a bath for each axis",
            )
        return scaled[0]

    def with_setting(self, bath: Bath) -> tuple[Bath, Setting]:
        """Any bath as it would act here, in working units, and what to evaluate it with."""
        problem = self.replace(bath=bath)
        if not problem.units:
            return problem.scaled_bath("bath"), Setting(problem.epsilon, problem.constants)
        converter = problem.converter_to(problem.scales)
        working, size = problem.in_working_units(converter), converter.size_of(bath.coupling)
        return working.scaled_bath("bath"), Setting(
            working.epsilon, working.constants, converter, size
        )

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        if self.dimension is not None:
            return tuple(COORDINATES[: self.dimension])
        operators = [self.potential, *(bath.coupling for bath in self.named_baths.values())]
        functions = [function for each in operators for function in functions_in(each)]
        constants = self.constants
        implied = max(
            len(self.mass),
            0 if self.initial is None else state_dimension(self.initial, constants),
            *(_real_dimension(function, constants) for function in functions),
            *(1 + COORDINATES.index(axis) for b in each_of(self.boundary) for axis in b.ranges),
        )
        return tuple(COORDINATES[:implied])

    @property
    def surfaces(self) -> int:
        """How many there are, or how many bare levels."""
        return len(self.potential) if is_matrix(self.potential) else 1

    @property
    def domain(self) -> Domain:
        return domain_of(self.boundary, self.axes)

    @property
    def constants(self) -> dict[str, float]:
        """What expressions may name besides their variables, as numbers in the problem's units."""
        numbers = dict(self.parameters)
        for name, value in numbers.items() if self.units else ():
            with within(f"parameters.{name}"):
                numbers[name] = parameter_value(value, self.units.system)[0]  # type: ignore[union-attr]
        return numbers | {"epsilon": self.epsilon}

    def converter_to(self, scales: Scales) -> Converter:
        assert self.units
        return Converter(self.units.system, self.parameters, self.constants, self.axes, scales)

    @property
    def scales(self) -> Scales:
        """The working units that suit a problem with units."""
        return scales_for(self, self.converter_to(Scales()))

    def in_working_units(self, converter: Converter) -> "Problem":
        """The same without units, for solvers."""
        fields = plain_fields(self, converter)
        with noting_units(converter):
            return WorkingProblem(**fields)

    def _repr_html_(self) -> Markup:
        return super()._repr_html_() + as_html(readings(self, self.axes, self.constants))

    def function(self, spec: FunctionSpec, field: str, **options: Any) -> Function:
        """A function of this problem's coordinates."""
        options["rings"] = () if self.units else self.domain.rings
        return bind(spec, field=field, variables=self.axes, constants=self.constants, **options)

    def matrix(self, spec: OperatorSpec, field: str, **options: Any) -> MatrixFunction:
        """An operator on its surfaces. A function stands for itself times the identity."""
        if self.dimension == 0 and not is_matrix(spec):
            raise FieldError(field, NO_COORDINATE)
        entry = partial(self.function, **options)
        return bind_matrix(spec, field, self.surfaces, len(self.axes), self.momenta, entry)

    @property
    def has_parts(self) -> bool:
        """Whether some bath is not harmonic."""
        return any(getattr(b, "statistics", "") == "exact" for b in self.named_baths.values())

    @property
    def momenta(self) -> Momenta:
        return known_momenta(self.axes, self.parameters)

    @property
    def needs_matrices(self) -> bool:
        """Whether H is more than p²/2m + V(x), with couplings F(x)."""
        operators = self.potential, *(bath.coupling for bath in self.named_baths.values())
        is_shifted = any(getattr(each, "offset_charge", 0) for each in each_of(self.boundary))
        return self.surfaces > 1 or is_shifted or bool(momenta_in(operators, self.momenta))


class WorkingProblem(Problem):
    """What is left of a problem with units. The number 1 has no meaning of its own in it."""

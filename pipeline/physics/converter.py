"""From descriptions with units to the same without, which is all that solvers see.

A number is converted to the user's units and divided by its working unit (`Scales`). A function f
becomes x ↦ f(Lx)/F, with L the working length and F the working unit of its values.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import FieldError, InputError, within
from ..expressions.formula import COORDINATES, Formula, meaning_of, names_in
from ..expressions.syntax import canonical_name
from ..functions.callables import with_constants
from ..functions.function import Function, FunctionSpec, bind
from ..functions.momenta import known_momenta
from ..functions.operators import Matrix, functions_in, is_matrix
from ..functions.rescaled import RescaledCallable, RescaledTable, rescaled_text
from ..functions.tables import Table
from ..quantities.analysis import Term, analysed
from ..quantities.conversion import System, size_as
from ..quantities.dimensions import (
    ACTION,
    ADMITTANCE,
    BETA,
    ENERGY,
    FREQUENCY,
    LENGTH,
    MASS,
    MOMENTUM,
    NUMBER,
    RESISTANCE,
    TEMPERATURE,
    TIME,
    Dimension,
)
from ..quantities.measures import Measure, unit_in
from ..spec.base import Spec
from .baths import AnharmonicModes, Bath, DrudeLorentz, Modes, Shunt, Simulated, SpectralDensity
from .baths.bath import COMMON
from .baths.parts import BathOfParts
from .baths.shunt import NEEDS_A_CIRCUIT, Loss, tabulated_loss
from .boundaries import Periodic, Wall
from .column_units import ColumnUnits, Role, column_units
from .field_dimensions import coupling_power, dimension_at, require_meant
from .notes import noting_units
from .radians import check_callable, check_expression, require_radians
from .scales import Scales, decade
from .states import Amplitudes, Gaussian

MOMENTA = ("p", "px", "py", "pz")
_STATES = ("initial", "states")
_OF_TASKS = ("a", "b", "operator")
_FUNCTIONS = (*_STATES, "potential", "coupling", "J", *_OF_TASKS, "expectations", "amplitudes")
_OPERATORS = ("potential", "coupling", *_OF_TASKS, "expectations", "matrix")
_SAMPLES = np.linspace(-30, 30, 240)  # in working units


def parameter_value(value: float, system: System) -> tuple[float, Dimension | None]:
    """In the user's units, by its own dimension."""
    if not isinstance(value, Measure):
        return value, None
    size, dimension = system.own_size(value.unit)
    return float(value) * float(f"{size / system.size(dimension):.14g}"), dimension


@dataclass(frozen=True)
class Converter:
    """Makes plain numbers and functions in working units of those of one problem."""

    system: System
    parameters: Mapping[str, float]
    """As they were given."""
    constants: Mapping[str, float]
    """In the user's units, which functions see."""
    axes: tuple[str, ...]
    scales: Scales = Scales()  # noqa: RUF009 (it is immutable)
    coupling: FunctionSpec = "x"
    """Of the bath that is being converted."""
    callables: dict[int, Any] = field(default_factory=dict)
    """What each Python function has become, by its id."""
    tables: dict[int, ColumnUnits] = field(default_factory=dict)
    """The units that were taken for each `Table` and each file of `Modes`, by its id."""

    def plain(self, value: Any, path: str) -> Any:
        """Any part of a description, which lies at the dotted key ``path``."""
        words = [word for word in path.split(".") if not word.isdecimal()]
        role = "expectations" if words[-2:-1] == ["expectations"] else words[-1]
        if role in _OPERATORS and is_matrix(value):
            return self._matrix(value, role)
        if isinstance(value, Amplitudes):
            return self._amplitudes(value, path)
        if isinstance(value, tuple):
            parts = self.each(dict(enumerate(value)), path, is_named=len(value) > 1)
            return tuple(parts.values())
        if isinstance(value, Mapping):
            return self.each(value, path)
        if isinstance(value, Spec) and not isinstance(value, Table):
            return self._description(value, path)
        if role in _FUNCTIONS and "regions" not in words and value is not None:
            return self.function(value, role)
        if role in ("mass", "period") and isinstance(value, str):
            return self.constant(value, dimension_at(path)) / self.scales.of(dimension_at(path))
        return self._number(value, path) if isinstance(value, float) else value

    def _matrix(self, matrix: Matrix, role: str) -> Matrix:
        """All its entries have one working unit."""
        size = self.scales.of(ENERGY) if role == "potential" else self.size_of(matrix)
        needed = ENERGY if role == "potential" else self.dimension_of(matrix)
        rows: list[list[Any]] = [[] for _ in matrix]
        for i, j in np.ndindex(len(matrix), len(matrix)):
            with within(f"{i}.{j}"):
                if isinstance(entry := matrix[i][j], Measure):
                    if not needed:
                        raise InputError(f'is "{entry}", unlike other entries; give all one unit')
                    entry = self.system.number(entry, needed)
                is_number = isinstance(entry, float | complex)
                rows[i].append(entry / size if is_number else self.function(entry, role, size))
        return tuple(map(tuple, rows))

    def _amplitudes(self, state: Amplitudes, path: str) -> Amplitudes:
        functions = {
            n: each for n, each in enumerate(state.states) if not isinstance(each, float | complex)
        }
        for surface in (n for n, each in enumerate(state.states) if isinstance(each, Measure)):
            raise FieldError(str(surface), "is an amplitude, and takes no unit; give a bare number")
        converted = dict(enumerate(state.states)) | self.each(functions, path)
        return Amplitudes(states=tuple(converted.values()))

    def constant(self, given: float | str, dimension: Dimension) -> float:
        """In the user's units, from a number or from an expression of the parameters."""
        if not isinstance(given, str):
            return self.system.number(given, dimension)
        formula, found = Formula(given, (), self.constants), self._analysed(given).dimension
        if found != dimension and not (
            self.system.is_angular and found == dimension.without_length
        ):
            said = f"is {found}" if found else "has no dimension that its parameters show"
            needed = self.system.named(dimension)
            raise InputError(f"{given!r:.60} {said}, but {needed} is needed; check their units")
        return formula.positive_value()

    def each(self, values: Mapping[Any, Any], path: str, is_named: bool = True) -> dict[Any, Any]:
        converted = {}
        for key, value in values.items():
            with within(str(key) * is_named):
                converted[key] = self.plain(value, f"{path}.{key}")
        return converted

    def _description(self, spec: Spec, path: str) -> Spec:
        if isinstance(spec, Gaussian) and spec.width is None:
            reason = 'is required with units, since √(ε/2) is no length; give it, as "0.1 angstrom"'
            raise FieldError("width", reason)
        names = spec.model_fields_set | (type(spec).model_fields.keys() & {"coupling", *_OF_TASKS})
        fields = {name: value for name, value in spec if name in names}
        inside = replace(self, coupling=spec.coupling) if isinstance(spec, Bath) else self
        if isinstance(spec, Shunt):
            return inside._shunt(spec, path)
        if isinstance(spec, Simulated):
            return inside._simulated(spec, path)
        own = inside._of_parts(spec, fields) if isinstance(spec, BathOfParts) else {}
        if isinstance(spec, Periodic | Wall) and self.system.is_angular:
            for axis, (low, high) in spec.ranges.items():
                with within(axis):
                    require_radians(low)
                    require_radians(high)
        if isinstance(spec, Modes) and fields.pop("file", None):
            with within("file"):
                fields |= inside._modes_as_headed(spec)
        converted = inside.each({n: v for n, v in fields.items() if n not in own}, path) | own
        if {"a", "b"} <= names and fields["a"] == fields["b"]:
            converted["b"] = converted["a"]
        with noting_units(self):
            return type(spec)(**converted)

    @property
    def _force(self) -> tuple[Dimension, float]:
        """The dimension of what multiplies F in an energy, and its working unit."""
        dimension = ENERGY / (self.dimension_of(self.coupling) or NUMBER)
        return dimension, self.scales.of(ENERGY) / self.size_of(self.coupling)

    def _of_parts(self, bath: BathOfParts, fields: dict[str, Any]) -> dict[str, Any]:
        """Those of its fields whose names mean something else in a harmonic bath."""

        def numbers(value: Any, dimension: Dimension, size: float) -> Any:
            if isinstance(value, tuple):
                return tuple(numbers(each, dimension, size) for each in value)
            return (
                self.system.number(value, dimension) if isinstance(value, Measure) else value
            ) / size

        force, size = self._force
        needed = {"hamiltonians": (ENERGY, self.scales.of(ENERGY)), "operators": (force, size)}
        needed["couplings"], found = (force, size), {}
        if isinstance(bath, AnharmonicModes):
            needed["couplings"] = force / LENGTH, size / self.scales.of(LENGTH)
            if "mass" not in fields:
                raise FieldError("mass", 'is required with units; give it, as in "1 amu"')
            with within("potentials"):
                found["potentials"] = tuple(self.function(f, "potential") for f in bath.potentials)
        for name in (name for name in needed if fields.get(name) is not None):
            with within(name):
                found[name] = numbers(fields[name], *needed[name])
        return found

    def _simulated(self, bath: Simulated, path: str) -> Simulated:
        (force, size), names = self._force, (*COMMON, "dt")
        with within("unit"):
            factor = self.system.number(Measure(1, bath.unit), force) if bath.unit else 1.0
        curves = {
            n: np.array(getattr(bath, n)) * (factor / size) ** 2 for n in ("power", "power_error")
        }
        return Simulated(**self.each({name: getattr(bath, name) for name in names}, path), **curves)

    def _shunt(self, shunt: Shunt, path: str) -> Bath:
        """The bath with J = φ₀² ω Re Y."""
        if not self.system.is_angular:
            raise FieldError("kind", NEEDS_A_CIRCUIT)
        common = self.each({name: getattr(shunt, name) for name in (*COMMON, "omega_c")}, path)
        cutoff, step = common.pop("omega_c"), self.scales.of(FREQUENCY)
        size = self.size_at("J", "J") / step  # the working unit of φ₀²Y
        with noting_units(self):
            if shunt.resistance is not None:
                with within("resistance"):
                    require_meant("resistance", shunt.resistance, self.system)
                    slope = 1 / self.system.number(shunt.resistance, RESISTANCE) / size
                return DrudeLorentz(reorganisation=slope * cutoff / 2, gamma=cutoff, **common)
            with within("admittance"):
                return SpectralDensity(J=self._loss(shunt.admittance, cutoff, step, size), **common)

    def _loss(self, admittance: FunctionSpec, cutoff: Any, step: float, size: float) -> Any:
        """J in working units. ``step`` and ``size`` are those of ω and φ₀²Y, in the user's."""
        if isinstance(admittance, Table):
            cure = 'give the table a unit for each column, as in units = ["GHz", "mS"]'
            use = Role(self.system, 1, FREQUENCY, lambda _: ADMITTANCE, cure=cure)
            taken = column_units(admittance.origin, admittance.units, use)
            self.tables[id(admittance)] = taken._replace(stored=taken.units)
            if not all(taken.units):
                raise InputError(f"the table's column {taken.units.index('')} has no unit; {cure}")
            return tabulated_loss(admittance.array * taken.factors / [step, size], cutoff)
        if isinstance(admittance, str):
            self._analysed(admittance, "admittance")
        siemens = self.system.number(Measure(1, "siemens"), ADMITTANCE) / size
        per_second = step * self.system.size(FREQUENCY)
        loss = Loss(admittance, self.parameters, cutoff, per_second, siemens)
        if callable(admittance):
            self.callables[id(admittance)] = loss
        return loss

    def _own_dimension(self, unit: str) -> Dimension | None:
        with suppress(InputError):  # such as a dipole in debye, which is left as it is
            return self.system.own_size(unit)[1] if unit else None
        return None

    def _number(self, value: float, path: str) -> float:
        name = next(word for word in reversed(path.split(".")) if not word.isdecimal())
        name = "regions" if ".regions." in path else name
        require_meant(name, value, self.system)
        if coupling_power(name) and name != "friction":
            needed = self._strength(unit_in(value), name)
        else:
            needed = dimension_at(path)
        if needed == NUMBER and isinstance(value, Measure):
            raise InputError(f'takes no unit, but is "{value}"; give a bare number')
        if abs(value) == 1e308:  # a region's open end
            return value
        return self.system.number(value, needed) / self.size_at(path, name)

    def size_at(self, path: str, name: str) -> float:
        """The working unit of a field, in the user's."""
        size = self.scales.of(dimension_at(path))
        if power := coupling_power(name):
            size *= (self.size_of(self.coupling) / self.scales.of(LENGTH)) ** power
        return size

    def _strength(self, unit: str, name: str) -> Dimension:
        """The dimension of a bath's strength. An unknown coupling may be any power of length."""
        known = self.dimension_of(self.coupling)
        needed = [dimension_at(name, each) for each in ([known] if known else [LENGTH, NUMBER])]
        for each in needed:
            if not unit or self.system.size_as(unit, each):
                return each
        if known == LENGTH and size_as(unit, dimension_at(name, NUMBER)):
            raise InputError(
                f"is in {unit}, but with a coupling that is a length it needs {needed[0]}, such as "
                f"{self.system.text(needed[0])}; write that, or give friction, or make the "
                'coupling a pure number, as in "x/d" with the parameter d = "1 angstrom"'
            )
        return needed[0]

    def thermal_energy(self, bath: Bath) -> float:
        if bath.beta:
            return 1 / self.system.number(bath.beta, BETA)
        return self.system.number(bath.temperature or 0.0, TEMPERATURE)

    def _analysed(self, text: str, role: str = "") -> Term:
        names = dict.fromkeys(COORDINATES, Term.of(LENGTH)) | {"t": Term.of(TIME)}
        names |= dict.fromkeys(known_momenta(self.axes, self.parameters), Term.of(MOMENTUM))
        names |= {"epsilon": Term.of(ACTION)} | (
            {"omega": Term.of(FREQUENCY)} if role in ("J", "admittance") else {}
        )
        for name, value in self.parameters.items():
            dimension = parameter_value(value, self.system)[1]
            names[canonical_name(name)] = Term.of(dimension, True) if dimension else Term()
        terms = {name: names[key] for name in names_in(text) if (key := meaning_of(name, names))}
        if self.system.is_angular:
            check_expression(text, self.parameters)
        return analysed(text, terms, {"potential": ENERGY, "admittance": ADMITTANCE}.get(role))

    def is_momentum(self, spec: FunctionSpec) -> bool:
        return isinstance(spec, str) and spec.strip() in set(MOMENTA) - self.parameters.keys()

    def dimension_of(self, spec: FunctionSpec) -> Dimension | None:
        """Of the values of a coupling, an operator or an expectation, where that shows."""
        if is_matrix(spec):
            entries = (entry for row in spec for entry in row if entry != 0)
            first, *others = {self._dimension_of_entry(entry) for entry in entries} or {NUMBER}
            return None if others else first
        if isinstance(spec, str):
            return MOMENTUM if self.is_momentum(spec) else self._analysed(spec).dimension
        with suppress(InputError):  # converting meets it again, and names its field
            if isinstance(spec, Table):
                return self._own_dimension(self._column_units(spec, "a").units[-1])
        return None

    def _dimension_of_entry(self, entry: Any) -> Dimension | None:
        if isinstance(entry, Measure):
            return self._own_dimension(entry.unit)
        return NUMBER if isinstance(entry, float | complex) else self.dimension_of(entry)

    def size_of(self, spec: FunctionSpec) -> float:
        """The working unit of such a function's values."""
        if dimension := self.dimension_of(spec):
            return self.scales.of(dimension)
        if is_matrix(spec):
            return max(map(self.size_of, functions_in(spec)), default=1.0)
        with suppress(InputError), np.errstate(all="ignore"):
            function = self._bind(self._rescaled(spec, "a", 1.0), "a")
            values = function([_SAMPLES * slant for slant in (1, 0.7, 0.4)[: len(self.axes)]])
            near = np.argsort(abs(_SAMPLES))
            changes = abs(np.diff(values))[near[near < len(near) - 1]]
            # Near the origin, since an exponential may be vast far from it.
            if len(changes := changes[np.isfinite(changes) & (changes > 0)][:24]):
                return 10.0 ** (self.scales.length and decade(4 * np.median(changes), 1e-3, 1e3))
        return 1.0

    def function(self, spec: FunctionSpec, role: str, size: float = 0.0) -> FunctionSpec:
        """``size`` is the working unit of its values, if it shares that with others."""
        if isinstance(spec, str):
            self._analysed(spec, role)
            if role in _OF_TASKS and self.is_momentum(spec) and not size:
                return spec
        if role in ("potential", "J"):
            size = self.size_at(role, role) if role == "J" else self.scales.of(ENERGY)
        elif not size:
            size = 1.0 if role in (*_STATES, "amplitudes") else self.size_of(spec)
        converted = self._rescaled(spec, role, size)
        if callable(spec):
            self.callables[id(spec)] = converted
            if self.system.is_angular and role in ("potential", "coupling"):
                with np.errstate(all="ignore"):
                    check_callable(self._bind(converted, role), len(self.axes))
        elif isinstance(spec, Table):
            self.tables[id(spec)] = self._column_units(spec, role)
        return converted

    def bound(self, spec: FunctionSpec, role: str) -> Function:
        return self._bind(self.function(spec, role), role)

    def _bind(self, converted: FunctionSpec, role: str) -> Function:
        options: dict[str, Any] = {"allow_time": True, "allow_complex": role in _STATES}
        return bind(converted, field="", variables=self.axes, constants=self.constants, **options)

    def _rescaled(self, spec: FunctionSpec, role: str, size: float) -> FunctionSpec:
        step, tick = self.scales.of(FREQUENCY if role == "J" else LENGTH), self.scales.of(TIME)
        if isinstance(spec, Table):
            count, factors = (
                1 if role == "J" else len(self.axes),
                self._column_units(spec, role).factors,
            )
            sizes = (one / (step if index < count else size) for index, one in enumerate(factors))
            return RescaledTable(spec, tuple(sizes))
        if not isinstance(spec, str):
            return RescaledCallable(with_constants(spec, self.constants), step, tick, size)
        if not any(self.scales):
            return spec
        steps = {"omega": step} if role == "J" else dict.fromkeys(self.axes, step) | {"t": tick}
        if role != "J":
            steps |= dict.fromkeys(
                known_momenta(self.axes, self.parameters), self.scales.of(MOMENTUM)
            )
        return rescaled_text(spec, steps, self.constants, size)

    def _column_units(self, table: Table, role: str) -> ColumnUnits:
        if role == "J":
            use = Role(self.system, 1, FREQUENCY, lambda unit: self._strength(unit, "J"))
        elif role == "potential":
            use = Role(self.system, len(self.axes), LENGTH, lambda _: ENERGY, is_potential=True)
        else:  # a state is normalised anyway
            value = (lambda _: None) if role in _STATES else self._own_dimension
            use = Role(self.system, len(self.axes), LENGTH, value)
        return column_units(table.origin, table.units, use)

    def _modes_as_headed(self, modes: Modes) -> dict[str, tuple[float, ...]]:
        origin: Any = modes.file
        cure = 'give each column its unit there, as in "omega (cm^-1), c (eV^0.5/angstrom/fs)"'
        use = Role(self.system, 1, FREQUENCY, lambda u: self._strength(u, "couplings"), cure=cure)
        taken = self.tables[id(modes)] = column_units(origin, None, use)
        return modes.model_copy(update={"file": origin.with_units(taken.units)}).as_headed()


def plain_fields(problem: Any, converter: Converter) -> dict[str, Any]:
    """Those of the problem without units."""
    system = converter.system
    is_atomic = math.isclose(system.size(MASS), system.size_as("electron_mass", MASS) or 0)
    if problem.axes and "mass" not in problem.model_fields_set and not is_atomic:
        example = system.named(MASS).example
        raise FieldError("mass", f'is required in these units; give it, as in "{example}"')
    kept = {"units", "epsilon", "parameters", *([] if problem.axes else ["mass"])}
    fields = converter.each({n: v for n, v in problem if n not in kept}, "problem")
    parameters = {name: converter.constants[name] for name in problem.parameters}
    epsilon = system.hbar / converter.scales.of(ACTION)
    return fields | {"epsilon": epsilon, "parameters": parameters}

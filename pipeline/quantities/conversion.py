"""The size of a unit, with the equivalences that spectroscopists take for granted.

Where the coordinate is an angle x, it is also the phase of a flux φ₀x, with φ₀ = ħ/2e. Powers of φ₀
then make every electrical quantity a mechanical one: φ₀²C is a mass, φ₀I a force, φ₀Q a momentum,
and V/φ₀ a velocity. Any formula that is right in SI stays right.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .dimensions import ACTION, ENERGY, FREQUENCY, LENGTH, MASS, RATE, TIME, Dimension
from .measures import Measure, has_hertz
from .registry import ATOMIC, factors_of, power_of, registry, text_of, unit_of

_FOR_CIRCUITS = '; a circuit needs an angle as its coordinate, as with the preset "circuit"'


def as_mechanical(unit: Any, wavenumbers: bool = True) -> Any:
    """With the constants that make an energy of K, of cm⁻¹, and of a quantity per mole."""
    units, powers, factors = registry(), unit.dimensionality, factors_of(unit)
    if factors.keys() & {"degree_Celsius", "degree_Fahrenheit"}:
        raise InputError(f"{text_of(unit)} does not start at zero, so it is no energy; use K")
    unit = unit * units.Unit("avogadro_constant") ** powers["[substance]"]
    unit = unit * units.Unit("boltzmann_constant") ** powers["[temperature]"]
    # Beside a mass, c or an angle, as in dyn/cm, c/cm or rad/cm, a centimetre is a length.
    count = factors.get("reciprocal_centimeter", 0) + (factors.get("centimeter") == -1)
    is_length = unit.dimensionality["[mass]"] or "speed_of_light" in factors
    is_length = is_length or power_of(unit, "angle") > 0
    if wavenumbers and count and not is_length:
        unit = unit * units.Unit("planck_constant*speed_of_light") ** count
    return unit


def in_si(unit: Any) -> tuple[float, Dimension | None]:
    """Its size, and its dimension if that is made of length, time and energy."""
    powers = {name: power for name, power in unit.dimensionality.items() if power}
    mass, length, time = (powers.pop(f"[{name}]", 0) for name in ("mass", "length", "time"))
    size = float(registry().Quantity(1.0, unit).to_base_units().magnitude)
    return size, None if powers else Dimension(length - 2 * mass, time + 2 * mass, mass)


@functools.cache
def hbar() -> float:
    return in_si(unit_of("hbar"))[0]


def _cycles(unit: Any) -> float:
    """The power of the factors that count cycles per time, as Hz and turn/s do."""
    turns = factors_of(unit).get("turn", 0) if unit.dimensionality["[time]"] else 0
    return power_of(unit, "frequency") + turns


def _require_plain_two_pi(text: str) -> None:
    """Refuse a product such as amu·THz², ħ·THz or h·rad/s, which may hide or double a 2π."""
    factors = factors_of(unit := unit_of(text))
    planck, angle = factors.get("planck_constant", 0), power_of(unit, "angle")
    if power_of(unit, "frequency") not in (0, planck) or (planck and planck == angle):
        raise InputError(
            f"{text} may or may not hold a 2π; write an angular frequency in rad/ps, and an energy "
            "as h*THz or hbar*rad/ps"
        )


@functools.lru_cache(maxsize=1024)
def own_size(text: str) -> tuple[float, Dimension]:
    """Of a unit whose use is unknown. Whatever could hide a factor of 2π is refused."""
    if text == ATOMIC:
        raise InputError("a.u. does not say of what; name the unit, such as bohr or hartree")
    size, dimension = in_si(as_mechanical(unit := unit_of(text)))
    if dimension is None:
        raise InputError(
            f"{text} is not made of length, time and energy; multiply charges and fields out, as "
            'in "0.1 eV/angstrom"' + _FOR_CIRCUITS * bool(electrical_size(text))
        )
    if _cycles(unit) and not dimension.energy:
        raise InputError(
            f"{text} could mean three things here; for 1 THz write "
            '"2*pi rad/ps" if it is angular, "1 1/ps" if it counts cycles, or "1 h*THz" for the '
            "energy"
        )
    _require_plain_two_pi(text)
    return size, dimension


def as_energy(unit: Any) -> Any:
    """The energy that a unit stands for, if any: hν, ħω, or hc times a wavenumber."""
    dimension = in_si(unit := as_mechanical(unit, wavenumbers=False))[1]
    angle = power_of(unit, "angle")
    if dimension == LENGTH**-1 and not angle:
        return unit * unit_of("h*c")
    if dimension == RATE and (has_hertz(unit), angle) in ((True, 0), (False, 1)):
        return unit * unit_of("hbar" if angle else "h")
    return unit if dimension == ENERGY else None


def size_as(text: str, needed: Dimension) -> float | None:
    """The size in SI of a unit that is given for ``needed``; None if it is of another kind."""
    return _size_as(text, needed, needed is RATE)


@functools.lru_cache(maxsize=1024)
def _size_as(text: str, needed: Dimension, is_rate: bool) -> float | None:
    if text == ATOMIC:
        return System.of("bohr", "a_u_time", "hartree").size(needed)
    unit = unit_of(text)
    if is_rate and _cycles(unit) and in_si(unit)[1] != ENERGY:
        raise InputError(
            f"a rate in {text} may or may not hold a 2π; write it per time, as in "
            '"10 1/ps", or as a width in cm^-1 or meV'
        )
    for wavenumbers in () if has_hertz(unit) and needed == FREQUENCY else (False, True):
        size, dimension = in_si(as_mechanical(unit, wavenumbers))
        if dimension == needed:
            if needed != TIME:  # 1/THz is a picosecond
                _require_plain_two_pi(text)
            return size
    power = -1 if needed == ENERGY**-1 else 1
    if needed in (ENERGY**power, FREQUENCY) and (energy := as_energy(unit**power)) is not None:
        if in_si(unit**power)[1] == ENERGY:
            _require_plain_two_pi(text)
        return in_si(energy)[0] ** power / (hbar() if needed == FREQUENCY else 1)
    return None


@functools.lru_cache(maxsize=1024)
def electrical_size(text: str) -> tuple[float, Dimension] | None:
    """Of a unit of circuits, by powers of φ₀; None for any other unit."""
    if text == ATOMIC or not (power := unit_of(text).dimensionality["[current]"]):
        return None
    size, dimension = in_si(as_mechanical(unit_of(text) * unit_of("Phi_0") ** power))
    if dimension is None or dimension.length:
        return None
    _require_plain_two_pi(text)
    return size / (2 * math.pi) ** power, dimension / LENGTH**power


def _per_angle(text: str) -> tuple[float, str, float]:
    """The size of the angles that divide a unit, the rest of it, and their power."""
    unit = None if text == ATOMIC else unit_of(text)
    if unit is None or (power := power_of(unit, "angle")) >= 0:
        return 1.0, text, 0
    units = registry()
    angles = {n: p for n, p in factors_of(unit).items() if power_of(units.Unit(n), "angle")}
    angle = units.Unit(units.UnitsContainer(angles))
    return in_si(angle)[0], text_of(unit / angle) if unit != angle else "dimensionless", power


def _own_size_for_angle(text: str) -> tuple[float, Dimension]:
    """As `own_size`, but that circuits and rotors state their energies in Hz."""
    if found := electrical_size(text):
        return found
    angles, rest, power = _per_angle(text)
    if rest != ATOMIC and has_hertz(unit_of(rest)) and (energy := as_energy(unit_of(rest))):
        rest = text_of(energy)
    size, dimension = own_size(rest)
    if dimension.length:
        raise InputError(
            f"{text} is {dimension}, which has no meaning where the coordinate is an angle; "
            'multiply lengths out, as in "3.2 amu*angstrom^2"'
            + ". A alone is the ångström: write a current in uA or ampere"
            * (text == "Å")
        )
    return size * angles, dimension * LENGTH**power


@dataclass(frozen=True)
class System:
    """Units of length or angle, time and energy, with their sizes in SI."""

    names: tuple[str, ...]
    sizes: tuple[float, ...]

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def of(length: str, time: str, energy: str) -> "System":
        units = unit_of(length), unit_of(time), as_energy(unit_of(energy))
        names = tuple(text_of(unit_of(name)) for name in (length, time, energy))
        return System(names, tuple(in_si(unit)[0] for unit in units))

    def size(self, dimension: Dimension) -> float:
        return math.prod(s**power for s, power in zip(self.sizes, dimension.powers, strict=True))

    @property
    def is_angular(self) -> bool:
        return self.names[0] == "rad"

    def named(self, dimension: Dimension) -> Dimension:
        """Under the name that it has in these units."""
        return dimension.for_angle if self.is_angular else dimension

    def own_size(self, text: str) -> tuple[float, Dimension]:
        """The size in SI and the dimension of a parameter's unit."""
        size, dimension = (_own_size_for_angle if self.is_angular else own_size)(text)
        return size, self.named(dimension)

    def size_as(self, text: str, needed: Dimension) -> float | None:
        """The size in SI of a unit that is given for ``needed``; None if it is of another kind."""
        if not self.is_angular:
            return size_as(text, needed)
        if found := electrical_size(text):
            return found[0] if found[1] == needed else None
        angles, rest, power = _per_angle(text)
        if power not in (0, needed.length) or (text == ATOMIC and needed == LENGTH):
            return None
        size = size_as(rest, needed.without_length)
        return size and size * angles

    @property
    def hbar(self) -> float:
        return float(f"{hbar() / self.size(ACTION):.12g}")  # so that it is 1 in atomic units

    def number(self, value: float, needed: Dimension) -> float:
        """A bare number is in these units already."""
        if not isinstance(value, Measure):
            return value
        if (size := self.size_as(value.unit, needed)) is None:
            raise self._unfit(value, self.named(needed))
        return float(value) * float(f"{size / self.size(needed):.14g}")

    def _unfit(self, value: Measure, needed: Dimension) -> InputError:
        given, cure = "in no unit of it", ""
        if electrical := electrical_size(value.unit):
            given, cure = str(electrical[1].for_angle), _FOR_CIRCUITS * (not self.is_angular)
        elif value.unit != ATOMIC:
            unit = unit_of(value.unit)
            given = str(in_si(as_mechanical(unit, wavenumbers=False))[1] or unit.dimensionality)
        if self.is_angular and needed == MASS:
            cure = ', or by a parameter: "hbar^2/(2*B)" for a rotor, "hbar^2/(8*E_C)" for a circuit'
        example = needed.example or f"1 {self.text(needed)}"
        return InputError(
            f'"{value}" is {given}, but {needed} is needed; write it as in "{example}"{cure}'
        )

    def text(self, dimension: Dimension) -> str:
        """The derived unit, for Pint to read."""
        if dimension is FREQUENCY:
            return f"rad/{self.names[1]}"
        length, time, energy = map(unit_of, self.names)
        energy = energy if dimension == ENERGY else as_energy(energy)
        return text_of(energy**dimension.energy * length**dimension.length * time**dimension.time)

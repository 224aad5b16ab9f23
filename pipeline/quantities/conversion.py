"""The size of a unit, with the equivalences that spectroscopists take for granted."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .dimensions import ACTION, ENERGY, FREQUENCY, LENGTH, RATE, TIME, Dimension
from .measures import Measure, has_hertz
from .registry import ATOMIC, factors_of, power_of, registry, text_of, unit_of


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
            'in "0.1 eV/angstrom"'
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


@dataclass(frozen=True)
class System:
    """Units of length, time and energy, with their sizes in SI."""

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
    def hbar(self) -> float:
        return float(f"{hbar() / self.size(ACTION):.12g}")  # so that it is 1 in atomic units

    def number(self, value: float, needed: Dimension) -> float:
        """A bare number is in these units already."""
        if not isinstance(value, Measure):
            return value
        if (size := size_as(value.unit, needed)) is None:
            given = in_si(as_mechanical(unit := unit_of(value.unit), wavenumbers=False))[1]
            example = needed.example or f"1 {self.text(needed)}"
            raise InputError(
                f'"{value}" is {given or unit.dimensionality}, but {needed} is needed; write it '
                f'as in "{example}"'
            )
        return float(value) * float(f"{size / self.size(needed):.14g}")

    def text(self, dimension: Dimension) -> str:
        """The derived unit, for Pint to read."""
        if dimension is FREQUENCY:
            return f"rad/{self.names[1]}"
        length, time, energy = map(unit_of, self.names)
        energy = energy if dimension == ENERGY else as_energy(energy)
        return text_of(energy**dimension.energy * length**dimension.length * time**dimension.time)

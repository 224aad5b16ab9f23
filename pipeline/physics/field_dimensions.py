"""The dimension of each field, and refusals of bare numbers that were meant in another unit."""

import math

from ..errors import InputError
from ..quantities.conversion import System, size_as
from ..quantities.dimensions import (
    BETA,
    ENERGY,
    FREQUENCY,
    LENGTH,
    MASS,
    MOMENTUM,
    NUMBER,
    RATE,
    RESISTANCE,
    TEMPERATURE,
    TIME,
    Dimension,
)
from ..quantities.measures import Measure
from ..quantities.registry import ATOMIC
from .radians import require_radians

_BY_NAME = {
    **dict.fromkeys(("x", "y", "z", "centre", "width", "regions"), LENGTH),
    **dict.fromkeys(("box", "q", "spacing"), LENGTH),
    **dict.fromkeys(("t", "times", "dt", "burn_in", "duration"), TIME),
    **dict.fromkeys(("gamma", "omega_c", "omega_0", "omega_min", "omega_max"), FREQUENCY),
    **dict.fromkeys(("p", "momentum"), MOMENTUM),
    "frequencies": FREQUENCY,
    "friction": RATE,
    "mass": MASS,
    "resistance": RESISTANCE,
    "temperature": TEMPERATURE,
    "beta": BETA,
    "beams.width": MASS / TIME,
}
_STRENGTHS = {  # for a coupling that is a pure number, and the power of the coupling in each
    "reorganisation": (ENERGY, -2),
    "J": (ENERGY, -2),
    "xi": (ENERGY**-1 / TIME, -2),
    "couplings": (ENERGY**0.5 / TIME, -1),
}
_USUAL_MASSES = ("electron_mass", "amu", "g", "kg")


def declare_dimension(key: str, dimension: Dimension) -> None:
    """For a field that is defined elsewhere, by the last two words of its dotted key."""
    if _BY_NAME.setdefault(key, dimension) != dimension:
        raise TypeError(f"{key} already has another dimension; give the new field another name")


def dimension_at(path: str, coupling: Dimension = LENGTH) -> Dimension:
    """Of the numbers at a dotted key. A bath's strength depends on that of its ``coupling``."""
    words = [word for word in path.split(".") if not word.isdecimal()]
    if "regions" in words:
        return LENGTH
    if words[-1] in ("min", "max"):
        words.pop()
    if words[-1] in _STRENGTHS:
        own, power = _STRENGTHS[words[-1]]
        return own * coupling**power
    return _BY_NAME.get(".".join(words[-2:])) or _BY_NAME.get(words[-1], NUMBER)


def coupling_power(name: str) -> int:
    """The power of the coupling's size in a field. Friction is J over mass × frequency."""
    return -2 if name == "friction" else _STRENGTHS.get(name, (NUMBER, 0))[1]


def _is(system: System, unit: str, dimension: Dimension) -> bool:
    return math.isclose(system.size(dimension), size_as(unit, dimension) or 0, rel_tol=1e-6)


def is_atomic(system: System) -> bool:
    return all(_is(system, ATOMIC, each) for each in (LENGTH, TIME, ENERGY))


def _require_meant_for_angle(name: str, value: float, system: System) -> None:
    needed = dimension_at(name)
    if name in ("mass", "momentum", "resistance"):
        named = needed.for_angle
        raise InputError(f'is {named}, and needs its unit; write it as in "{named.example}"')
    if needed is FREQUENCY and "Hz" in (energy := system.text(ENERGY)):
        unit = system.text(FREQUENCY)
        raise InputError(
            f"a bare {value:g} would be in {unit}, while energies are in {energy}; give it a "
            f'unit, as in "{value:g} {energy}" or "{value:g} {unit}"'
        )
    if name in ("centre", "width", "dividing"):
        require_radians(value)


def require_meant(name: str, value: float, system: System) -> None:
    """Refuse a bare number that was surely written with another unit in mind."""
    if isinstance(value, Measure) or not 0 < abs(value) < math.inf:
        return
    energy = system.text(ENERGY)
    if system.is_angular:
        _require_meant_for_angle(name, value, system)
    if name == "mass" and not any(_is(system, unit, MASS) for unit in _USUAL_MASSES):
        amu = value * system.size(MASS) / (size_as("amu", MASS) or 1)
        raise InputError(
            f"a bare {value:g} would be in {system.text(MASS)}, which makes it {amu:.4g} amu; give "
            f'it a unit, as in "{value:g} amu"'
        )
    if name == "temperature" and not _is(system, "K", ENERGY):
        raise InputError(
            f"a bare {value:g} would be the energy kT in {energy}; give it a unit, as in "
            f'"{value:g} K" or "{value:g} {energy}"'
        )
    if name == "beta" and not is_atomic(system):
        raise InputError(
            f"a bare {value:g} would be per {energy}; give a temperature instead, as in "
            f'"300 K", or write "{value:g} {system.text(BETA)}"'
        )
    if name == "xi" and not is_atomic(system):
        raise InputError(
            f"is no pure number, but in {system.text(dimension_at(name))} for a coupling that is a "
            'length; give friction instead, as in "10 1/ps", or write that unit'
        )

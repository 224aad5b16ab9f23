"""The units that are accepted, and their spellings. docs/units.md has the same list.

Pint alone would take au for the astronomical unit, rads for a dose and eVs for the plural of eV.
So each name is looked up here, and Pint sees only its own full names.
"""

import functools
import itertools
from typing import NamedTuple

from ..errors import InputError


class Entry(NamedTuple):
    """One unit. All but its name are lists, separated by spaces."""

    name: str
    """Pint's. It is accepted too, as one of the ``words``."""
    symbols: str = ""
    """Their case matters. They must include the one that `registry.text_of` writes."""
    prefixes: str = ""
    words: str = ""
    """In any case, and in the plural too."""
    prefixed: str = ""
    """Symbols that need a prefix, and their case: A is the ångström, and MS a millisecond."""


UNITS = {
    "length": (
        Entry("meter", "m", "a f p n μ m c d k", "metre"),
        Entry("angstrom", "Å A", "m", "å ang angstroem ångström ångstrom angström"),
        Entry("bohr", "a0 a_0", "", "a0 bohr_radius atomic_unit_of_length a_u_length"),
        Entry("micron", "μ"),
        Entry("fermi", "fm"),
    ),
    "time": (
        Entry("second", "s", "y z a f p n μ m k", "sec"),
        Entry("atomic_unit_of_time", "", "", "a_u_time"),
        Entry("minute", "min"),
        Entry("hour", "hr"),
    ),
    "energy": (
        Entry("electron_volt", "eV Ev", "f p n μ m k M G T", "electronvolt"),
        Entry(
            "hartree", "Ha Eh E_h eH hA", "μ m", "hartree_energy atomic_unit_of_energy a_u_energy"
        ),
        Entry("rydberg", "Ry", "m", "ryd"),
        Entry("joule", "J", "y z a f p n μ m k M"),
        Entry("calorie", "cal", "k", "thermochemical_calorie"),
        Entry("erg"),
        Entry("reciprocal_centimeter", "cm_1", "", "kayser wavenumber rcm"),
    ),
    "temperature": (
        Entry("kelvin", "K °K degK", "p n μ m"),
        Entry("degree_Celsius", "°C degC degreeC", "", "celsius"),
        Entry("degree_Fahrenheit", "°F degF degreeF", "", "fahrenheit"),
        Entry("atomic_unit_of_temperature", "", "", "a_u_temp"),
    ),
    "frequency": (Entry("hertz", "Hz", "m k M G T P"),),
    "angle": (
        Entry("radian", "", "μ m k M G T", "rad"),
        Entry("degree", "°", "", "deg"),
        Entry("turn", "", "", "cycle revolution"),
    ),
    "mass": (
        Entry("unified_atomic_mass_unit", "u", "", "amu"),
        Entry("dalton", "Da", "k M"),
        Entry("atomic_mass_constant", "m_u"),
        Entry("electron_mass", "m_e Me mE", "", "me atomic_unit_of_mass a_u_mass"),
        Entry("proton_mass", "m_p"),
        Entry("neutron_mass", "m_n"),
        Entry("gram", "g", "y z a f p n μ m k"),
    ),
    "amount": (
        Entry("mole", "", "k", "mol"),
        Entry("particle", "", "", "molecule"),
        Entry("dimensionless"),
    ),
    "mechanical": (
        Entry("newton", "N", "z a f p n μ m k"),
        Entry("dyne", "dyn", "μ m"),
        Entry("atomic_unit_of_force", "", "", "a_u_force"),
        Entry("pascal", "Pa", "m k M G"),
        Entry("bar", "", "m k"),
        Entry("standard_atmosphere", "atm", "", "atmosphere"),
        Entry("poise", "P", "m c"),
        Entry("watt", "W", "f p n μ m k M G T"),
    ),
    "electromagnetic": (
        Entry("elementary_charge", "e"),
        Entry("coulomb", "C", "a f p n μ m"),
        Entry("volt", "V", "n μ m k M G"),
        Entry("debye", "D"),
        Entry("atomic_unit_of_electric_field", "", "", "a_u_electric_field"),
        Entry("tesla", "T", "n μ m"),
        Entry("bohr_magneton", "μ_B mu_B"),
        Entry("nuclear_magneton", "μ_N mu_N"),
        Entry("farad", "F", "a f p n μ"),
        Entry("henry", "H", "p n μ"),
        Entry("ampere", "", "f p n μ m", prefixed="A"),
        Entry("ohm", "Ω Ohm Ohms", "μ m k M G"),
        Entry("siemens", "", "p n μ m", prefixed="S"),
        Entry("weber", "Wb", "a f p n μ"),
        Entry("magnetic_flux_quantum", "Φ_0 Phi_0"),
    ),
    "constant": (
        Entry("planck_constant", "h"),
        Entry("dirac_constant", "ħ", "", "hbar atomic_unit_of_action a_u_action"),
        Entry("speed_of_light", "c"),
        Entry("boltzmann_constant", "k_B kB"),
        Entry("avogadro_constant", "N_A"),
        Entry("molar_gas_constant", "R"),
        Entry("vacuum_permittivity", "ε_0 epsilon_0 eps_0 eps0"),
        Entry("coulomb_constant", "k_C"),
        Entry("standard_gravity", "g_0"),
    ),
}
_PREFIXES = {
    "y": "yocto",
    "z": "zepto",
    "a": "atto",
    "f": "femto",
    "p": "pico",
    "n": "nano",
    "μ": "micro",
    "m": "milli",
    "c": "centi",
    "d": "deci",
    "k": "kilo",
    "M": "mega",
    "G": "giga",
    "T": "tera",
    "P": "peta",
}
_ATOMIC_CURE = "name the atomic unit, as in hartree/bohr^2, a_u_time or m_e"
_THERMAL_CURE = "give the energy itself, as in K or kJ/mol"
CURES = {
    **dict.fromkeys(("au", "AU", "Au"), _ATOMIC_CURE),
    **dict.fromkeys(("kT", "KT", "kBT", "kbT", "KBT", "k_BT", "RT"), _THERMAL_CURE),
    **dict.fromkeys(("rpm", "rps", "cps"), "write Hz for cycles, or rad/s"),
    **dict.fromkeys(("MK", "Mk"), "write mK for a millikelvin"),
    **dict.fromkeys(("phi_0", "φ_0"), "write Phi_0, which is h/2e and not ħ/2e"),
}
"""For names that are refused, though this field uses them."""


class Known(NamedTuple):
    name: str
    """Pint's, with its prefix."""
    kind: str
    """A key of `UNITS`."""


@functools.cache
def _spellings() -> tuple[dict[str, Known], dict[str, set[Known]]]:
    """The unit of each spelling, and the units that it may stand for once its case is lost."""
    exact: dict[str, Known] = {}
    for kind, entries in UNITS.items():
        for name, symbols, prefixes, others, _ in entries:
            words = [word + s for word in (name, *others.split()) for s in ("", "s")]
            for spelling in (*symbols.split(), *words):
                exact[spelling] = Known(name, kind)
                for short in prefixes.split() if spelling != "A" else ():  # mA is a current
                    for prefix in (short, _PREFIXES[short], short.replace("μ", "u")):
                        exact.setdefault(prefix + spelling, Known(_PREFIXES[short] + name, kind))
    folded: dict[str, set[Known]] = {}
    for spelling, known in exact.items():
        folded.setdefault(spelling.lower(), set()).add(known)
    for kind, entries in UNITS.items():
        for entry in entries:
            for short, symbol in itertools.product(entry.prefixes.split(), entry.prefixed.split()):
                for prefix in (short, short.replace("μ", "u")):
                    exact[prefix + symbol] = Known(_PREFIXES[short] + entry.name, kind)
    return exact, folded


def _readings(name: str, in_capitals: bool) -> set[Known]:
    exact, folded = _spellings()
    if name in exact:
        return {exact[name]}
    if len(name) == 1:  # k, G or U could be anything
        is_caseless = name == "å" or (in_capitals and name in "MS")
    else:  # Nm, mHZ and KeV have their capitals on purpose, but no symbol is as long as a word
        is_caseless = name.isupper() or name.islower() or name.lower() == "kj"
        is_caseless = is_caseless or (name.istitle() and len(name) > 2) or len(name) > 3
    return folded.get(name.lower(), set()) if is_caseless and name not in CURES else set()


def look_up(name: str, in_capitals: bool = False) -> Known | None:
    """The unit of that name, if it is listed. ``in_capitals`` says that all the text around is."""
    readings = _readings(name, in_capitals)
    return next(iter(readings)) if len(readings) == 1 else None


def pint_name(name: str, in_capitals: bool) -> str:
    """As `look_up`, but refusing a name that is not listed."""
    if known := look_up(name, in_capitals):
        return known.name
    if readings := sorted(each.name for each in _readings(name, in_capitals)):
        raise InputError(f"{name} may be {' or '.join(readings)}; write it in its proper case")
    usual = "write it as in eV, cm^-1, kcal/mol or amu*angstrom/ps, from the manual's list of units"
    raise InputError(f"{name!r:.60} is not a known unit; {CURES.get(name, usual)}")

"""From a unit as people write it to Pint's. Only names and small powers reach Pint's parser."""

import functools
import re
import unicodedata
from typing import Any

from ..errors import InputError

ATOMIC = "a.u."
"""The atomic unit of whatever is needed. Pint would take it for the astronomical unit."""

_LONGEST, _HIGHEST_POWER = 200, 24
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⋅", "0123456789+-.")
_SIGNS = str.maketrans("−–·⋅×", "--***")
_NAME = r"(?:°|[^\W\d])\w*"
_POWER = r"\^(-?\d{1,2}(?:\.\d{1,6})?)"
_FACTOR = rf"\(*(?:1/)?\(*{_NAME}(?:{_POWER})?(?:\)(?:{_POWER})?)*"
_GRAMMAR = re.compile(rf"{_FACTOR}(?:[*/]{_FACTOR})*")
_SPELLINGS = {
    "angstrom": "a|ang|angs|angstroms?|angstroem|ångström|å",
    "bohr": "bohrs?|a0",
    "hartree": "hartrees?|ha|eh",
    "electron_mass": "me",
    "kayser": "wavenumbers?|rcm",
    "dirac_constant": "hbar|ħ",
    "eV": "ev",
    "amu": "amu",
    "kcal": "kcal",
    "kJ": "kj",
    "kelvin": "kelvin",
}
# To Pint these are a year, an hour, a kilobyte and Boltzmann's constant.
_LETTERS = {"a": "a", "h": "planck_constant", "kB": "boltzmann_constant", "k": "unknown"}


@functools.cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _spelt(match: re.Match[str]) -> str:
    name = match[0]
    usual = (key for key, forms in _SPELLINGS.items() if re.fullmatch(forms, name.lower()))
    return _LETTERS.get(name) or next(usual, name)


def tidied(text: str) -> str | None:
    """As products, quotients and powers of names; None if the text is not of that form."""
    if len(text) > _LONGEST:
        return None
    if re.fullmatch(r"(?i)a\.? ?u\.?|atomic( units?)?", text := text.strip()):
        return ATOMIC
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_RAISED), text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("**", "^")
    text = re.sub(r"\s*([*/^])\s*", r"\1", text)
    text = re.sub(r"\^[({]([-+]?[\d.]+)[)}]", r"^\1", text).replace("^+", "^")
    text = re.sub(r"\s+", "*", re.sub(r"(?<=[^\W\d])(?=-\d)", "^", text))
    text = "1" + text if text.startswith("/") else text
    return text if _GRAMMAR.fullmatch(text) else None


def names_of(unit: str) -> list[str]:
    return re.findall(_NAME, unit)


@functools.lru_cache(maxsize=1024)
def unit_of(text: str) -> Any:
    """Pint's unit."""
    unknown = InputError(
        f"{text!r:.60} is not a known unit; write it as in eV, cm^-1, kcal/mol or amu*angstrom/ps"
    )
    if (plain := tidied(text)) is None or plain == ATOMIC or plain.count(")^") > 2:
        raise unknown
    try:
        unit = registry().parse_units(re.sub(_NAME, _spelt, plain))
    except Exception:  # Pint's parser raises errors of many types
        raise unknown from None
    if any(abs(power) > _HIGHEST_POWER for power in factors_of(unit).values()):
        raise InputError(f"{text!r:.60} has a power over the limit of {_HIGHEST_POWER}")
    return unit


def factors_of(unit: Any) -> dict[str, float]:
    """The power of each unit in a product, by Pint's name for it."""
    return {name: power for name, power in registry().Quantity(1, unit).unit_items() if power}


def text_of(unit: Any) -> str:
    """Short text that any registry of Pint reads. xarray takes no symbol for a time span."""
    unit = registry().Unit(registry().UnitsContainer(factors_of(unit)))
    words = {"a_0": "bohr", "E_h": "hartree", "u": "amu", "k": "k_B", "h": "hour", "cm_1": "1/cm"}
    text = re.sub(_NAME, lambda name: words.get(name[0], name[0]), f"{unit:~C}")
    return unicodedata.normalize("NFC", text) or "1"

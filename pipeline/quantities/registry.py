"""From a unit as people write it to Pint's. Only names and small powers reach Pint's parser."""

import functools
import re
import threading
import unicodedata
from typing import Any

from ..errors import InputError
from .vocabulary import look_up, pint_name

ATOMIC = "a.u."
"""The atomic unit of whatever is needed. Pint would take it for the astronomical unit."""

_LONGEST, _HIGHEST_POWER = 200, 24  # beyond any real unit, and they keep Pint's work small
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⋅", "0123456789+-.")
_SIGNS = str.maketrans("−–·⋅×", "--***")
NAME = r"(?:°|[^\W\d])\w*"
_POWER = r"\^(-?\d{1,2}(?:\.\d{1,6})?)"
_FACTOR = rf"\(*(?:1/)?\(*{NAME}(?:{_POWER})?(?:\)(?:{_POWER})?)*"
_GRAMMAR = re.compile(rf"{_FACTOR}(?:[*/]{_FACTOR})*")
_PERIODS = {  # the reciprocal of each multiple of the hertz
    "millihertz": "kilosecond",
    "hertz": "second",
    "kilohertz": "millisecond",
    "megahertz": "microsecond",
    "gigahertz": "nanosecond",
    "terahertz": "picosecond",
    "petahertz": "femtosecond",
}
_BUILDING = threading.Lock()


def registry() -> Any:
    """The one registry. Units of two cannot be combined, so only one thread may build it."""
    with _BUILDING:
        return _registry()


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def with_plain_powers(text: str) -> str:
    """With cm^-1 for cm⁻¹, which Unicode's own folding would make cm−1."""
    return re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_RAISED), text)


def tidied(text: str) -> str | None:
    """As products, quotients and powers of names; None if the text is not of that form."""
    if len(text) > _LONGEST:
        return None
    if re.fullmatch(r"(?i)a\.? ?u\.?|atomic( units?)?", text := text.strip()):
        return ATOMIC
    text = (
        unicodedata.normalize("NFKC", with_plain_powers(text)).translate(_SIGNS).replace("**", "^")
    )
    text = re.sub(r"\s*([*/^])\s*", r"\1", text)
    text = re.sub(r"\^[({]([-+]?[\d.]+)[)}]", r"^\1", text).replace("^+", "^")
    text = re.sub(r"\s+", "*", re.sub(r"(?<=[^\W\d])(?=-\d)", "^", text))
    text = "1" + text if text.startswith("/") else text
    return text if _GRAMMAR.fullmatch(text) else None


def names_of(unit: str) -> list[str]:
    return re.findall(NAME, unit)


@functools.lru_cache(maxsize=1024)
def unit_of(text: str) -> Any:
    """Pint's unit."""
    unknown = InputError(
        f"{text!r:.60} is not a known unit; write it as in eV, cm^-1, kcal/mol or amu*angstrom/ps"
    )
    if (plain := tidied(text)) is None or plain == ATOMIC or plain.count(")^") > 2:
        raise unknown
    spelt = re.sub(NAME, lambda name: pint_name(name[0], plain.isupper()), plain)
    try:
        unit = registry().parse_units(spelt)
    except Exception:  # Pint's parser raises errors of many types
        raise unknown from None
    if any(abs(power) > _HIGHEST_POWER for power in factors_of(unit).values()):
        raise InputError(f"{text!r:.60} has a power over the limit of {_HIGHEST_POWER}")
    return _without_angular_hertz(unit)


def _without_angular_hertz(unit: Any) -> Any:
    """rad·THz as rad/ps: the angle says what is counted, so the hertz brings no 2π."""
    for name, power in factors_of(unit).items():
        if name in _PERIODS and power == power_of(unit, "angle"):
            factors = factors_of(unit / (registry().Unit(name) * unit_of(_PERIODS[name])) ** power)
            return registry().Unit(registry().UnitsContainer(factors))
    return unit


def power_of(unit: Any, kind: str) -> float:
    """The total power of the factors that the vocabulary lists under ``kind``."""
    known = ((look_up(name), power) for name, power in factors_of(unit).items())
    return sum(power for each, power in known if each and each.kind == kind)


def factors_of(unit: Any) -> dict[str, float]:
    """The power of each unit in a product, by Pint's name for it."""
    return {name: power for name, power in registry().Quantity(1, unit).unit_items() if power}


def text_of(unit: Any) -> str:
    """Short text that any registry of Pint reads. xarray takes no symbol for a time span."""
    unit = registry().Unit(registry().UnitsContainer(factors_of(unit)))
    words = {"a_0": "bohr", "E_h": "hartree", "u": "amu", "k": "k_B", "h": "hour", "cm_1": "1/cm"}
    words |= {"A": "ampere", "S": "siemens"}
    text = re.sub(NAME, lambda name: words.get(name[0], name[0]), f"{unit:~C}")
    return unicodedata.normalize("NFC", text) or "1"

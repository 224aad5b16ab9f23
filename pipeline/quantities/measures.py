"""A number with the unit that its user gave it, kept until a problem's units are known."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn, Self

import numpy as np

from ..errors import InputError
from ..expressions.formula import evaluate_constant
from ..expressions.syntax import FUNCTIONS
from .registry import ATOMIC, factors_of, names_of, registry, text_of, tidied, unit_of

_LONGEST = 300  # characters; longer text is no number with a unit, and is slow to match
_LEADING = re.compile(r"\s*[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+−]?\d+)?")
_OF_EXPRESSIONS = {*"xyztei", "pi", "π", "epsilon", "ε", "inf", "omega", *FUNCTIONS}
_ANGLES = {"degree", "radian"}
NO_UNIT = re.compile(r"dimensionless|1?(/?(length|time|energy|momentum|action)[²³]?)*")
"""The ``units`` of a pure number, and of a result without units, which name only a dimension."""


class Measure(float):
    """Its value as a float is the magnitude. Arithmetic would lose the unit, and is refused."""

    __slots__ = ("unit",)
    unit: str

    def __new__(cls, magnitude: float, unit: str) -> Self:
        self = super().__new__(cls, magnitude)
        self.unit = unit
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Measure, (float(self), self.unit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((float(self), self.unit))

    def __str__(self) -> str:
        return f"{repr(float(self) + 0.0).removesuffix('.0')} {self.unit}"

    def __repr__(self) -> str:
        return repr(str(self))

    def __format__(self, form: str) -> str:
        return f"{float(self):{form}} {self.unit}" if form else str(self)

    def _refuse(self, *others: Any) -> NoReturn:
        raise InputError(
            f"{self} has a unit; a problem's constants are plain numbers in its own units"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __neg__ = _refuse


def is_quantity(value: Any) -> bool:
    """Of Pint, from any registry."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "unit_items")


def unit_text(unit: Any) -> str:
    """Of a unit or a quantity from any registry, which is read again by its names."""
    pairs = (unit if is_quantity(unit) else 1 * unit).unit_items()
    return "*".join(f"{name}^{power:g}".removesuffix("^1") for name, power in pairs)


def measure(magnitude: float, unit: str) -> float:
    """A `Measure`, or a plain number for an angle. Degrees Celsius become kelvin."""
    if not unit or tidied(unit) == ATOMIC:
        return Measure(magnitude, ATOMIC) if unit else magnitude
    known = unit_of(unit)
    if (names := factors_of(known).keys()) & {"degree_Celsius", "degree_Fahrenheit"}:
        return Measure(round(registry().Quantity(magnitude, known).m_as("K"), 10), "K")
    if names <= _ANGLES:
        return registry().Quantity(magnitude, known).m_as("")
    return Measure(magnitude, text_of(known))


def _held(value: Any) -> Any:
    """The array within a DataArray, which may be a quantity of Pint; else the value itself."""
    return getattr(value, "data", value) if hasattr(value, "dims") else value


def unit_carried(value: Any) -> str:
    """That of a quantity of Pint, or in the attribute ``units`` of a DataArray; else empty."""
    if is_quantity(held := _held(value)):
        return unit_text(held)
    unit = getattr(value, "attrs", {}).get("units") or ""
    unit = unit_text(unit) if hasattr(unit, "dimensionality") else str(unit).strip()
    return "" if NO_UNIT.fullmatch(unit) else unit


def has_unit(value: Any) -> bool:
    """Whether `from_quantity` must read it, since NumPy would drop its unit."""
    return is_quantity(_held(value)) or bool(unit_carried(value))


def from_quantity(quantity: Any) -> Any:
    """A `Measure`, or nested lists of them, from a quantity of Pint or a DataArray."""
    unit, held = unit_carried(quantity), _held(quantity)
    magnitudes = np.asarray(held.magnitude if is_quantity(held) else held)
    if magnitudes.dtype.kind not in "iuf":
        raise InputError(f"expected real numbers, not {held!s:.60}")
    # Pint is slow, so it reads the unit once, unless it has to convert each number.
    zero = measure(0.0, unit)
    is_kept = isinstance(zero, Measure) and not float(zero)
    convert, unit = (Measure, unit_in(zero)) if is_kept else (measure, unit)
    each = np.frompyfunc(lambda magnitude: convert(float(magnitude), unit), 1, 1)(magnitudes)
    return each.tolist() if isinstance(each, np.ndarray) else each


def read_number(text: str) -> float:
    """A constant expression, which a unit may follow: "1/64", "300 K" or "10/ps"."""
    try:
        return evaluate_constant(text)
    except InputError:
        if (found := _with_unit(text)) is None:
            raise
    return measure(*found)


def _with_unit(text: str) -> tuple[float, str] | None:
    if len(text) > _LONGEST:
        return None
    cuts = [gap.start() for gap in re.finditer(r"\s+", text)]
    for cut in sorted(cuts + [number.end() for number in [_LEADING.match(text)] if number]):
        unit = tidied(text[cut:])
        if unit and not set(names_of(unit)) & _OF_EXPRESSIONS:
            try:
                return evaluate_constant(text[:cut]), text[cut:].strip()
            except InputError:
                continue
    return None


def unit_in(value: Any) -> str:
    return value.unit if isinstance(value, Measure) else ""


def are_comparable(values: Iterable[float]) -> bool:
    """Whether their order shows in their magnitudes. Else it is checked once they are converted."""
    return len({unit_in(value) for value in values if 0 < abs(value) < math.inf}) < 2


def in_one_unit(values: Sequence[float]) -> tuple[list[float], str]:
    """The magnitudes in the last unit among them, and that unit."""
    unit = next(filter(None, map(unit_in, reversed(values))), "")

    def magnitude(value: float) -> float:
        if unit_in(value) == unit or not 0 < abs(value) < math.inf:
            return float(value)
        if unit_in(value) and ATOMIC not in (unit, unit_in(value)):
            given, wanted = unit_of(unit_in(value)), unit_of(unit)
            # Pint takes 1 Hz for 1 rad/s.
            if given.is_compatible_with(wanted) and has_hertz(given) == has_hertz(wanted):
                return float(f"{registry().Quantity(float(value), given).m_as(wanted):.15g}")
        raise InputError(f"mixes {value} with values in {unit}; give them all one unit")

    return list(map(magnitude, values)), unit


def has_hertz(unit: Any) -> bool:
    return any(name.endswith("hertz") for name in factors_of(unit))


def all_with(magnitudes: Iterable[float], unit: str) -> list[float]:
    return [Measure(each, unit) if unit else each for each in magnitudes]

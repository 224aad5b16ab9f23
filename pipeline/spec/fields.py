"""The number types of descriptions' fields."""

import math
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator

from ..errors import FieldError, InputError
from ..expressions.formula import evaluate_constant
from ..expressions.syntax import canonical_name
from ..quantities.measures import Measure, are_comparable, from_quantity, has_unit, read_number


def _unpacked(value: Any) -> Any:
    """An array or a quantity as nested lists or a number, each with its unit. Else the value."""
    if isinstance(value, int | float | str | np.generic):
        return value
    if has_unit(value):
        return from_quantity(value)
    if not hasattr(value, "__array__"):
        return value
    if (array := np.asarray(value)).dtype.kind in "mM":  # which would become bare nanoseconds
        raise InputError(f"expected numbers, not {array.dtype}; divide them by a unit of time")
    return array.tolist()


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if isinstance(value, str):
        return evaluate_constant(value)
    return value.item() if isinstance(value, np.generic) else value


def with_any_unit(value: Any) -> Any:
    """Text, a quantity of Pint or a DataArray as a number: a `Measure` if it has a unit."""
    if getattr(value, "shape", None) == (1,):
        return with_any_unit(_unpacked(value)[0])
    value = _unpacked(value)
    return read_number(value) if isinstance(value, str) else _number(value)


def _count(value: Any) -> Any:
    if isinstance(value := _unpacked(value), Measure):
        raise InputError(f'takes no unit, but is "{value}"; give a bare number')
    return _number(value)


def _measured(value: Any, check: Any) -> float:
    if isinstance(value := with_any_unit(value), Measure):
        return Measure(check(float(value)), value.unit)
    return check(value)


def as_json(value: float) -> Any:
    """JSON has neither units nor infinity, so they are written as text that reads back."""
    return str(value) if isinstance(value, Measure) or value in (math.inf, -math.inf) else value


_FROM_TEXT = BeforeValidator(_count)
_MEASURED, _AS_JSON = WrapValidator(_measured), PlainSerializer(as_json, when_used="json")

Real = Annotated[float, Field(allow_inf_nan=False), _MEASURED, _AS_JSON]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _MEASURED, _AS_JSON]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _MEASURED, _AS_JSON]
PositiveOrInfinite = Annotated[float, Field(gt=0), _MEASURED, _AS_JSON]
RealOrInfinite = Annotated[float, Field(ge=-math.inf), _MEASURED, _AS_JSON]
Count = Annotated[int, Field(gt=0), _FROM_TEXT]
Index = Annotated[int, Field(ge=0), _FROM_TEXT]


def listed(value: Any) -> Any:
    """Arrays and ranges as lists, and a lone value as a list of one. Numbers keep their units."""
    if isinstance(value, range) and value[10**7 :]:
        raise InputError(f"{value} has too many values")
    if isinstance(value, list | tuple | range):
        return [_unpacked(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else _unpacked(value)
    return value if isinstance(value, list) else [value]


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if are_comparable(interval) and not interval[0] < interval[1]:
        raise ValueError(f"must be [low, high] with low < high, but is {list(interval)}")
    return interval


def _intervals(value: Any) -> Any:
    value = listed(value)
    return value if value and isinstance(value[0], list | tuple) else [value]


_Item = TypeVar("_Item")
PerAxis = Annotated[tuple[_Item, ...], Field(min_length=1, max_length=3), BeforeValidator(listed)]
"""One value for all axes, or one for each."""
Interval = Annotated[tuple[Real, Real], AfterValidator(_ordered)]
Intervals = Annotated[
    tuple[Interval, ...], Field(min_length=1, max_length=3), BeforeValidator(_intervals)
]
"""One [low, high] for all axes, or one for each."""


class _FrozenDict(dict[str, Any]):
    """A mapping that can be hashed, and not changed."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("descriptions are immutable; make a changed copy with replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)


def _named(values: dict[str, Any]) -> dict[str, Any]:
    for name in values:
        plain = canonical_name(name[:65])
        if not (plain.isidentifier() and plain.isascii() and len(name) <= 64):
            raise ValueError(f"{name!r:.60} is not a name; use letters, digits and underscores")
    return _FrozenDict(values)


Named = Annotated[dict[str, _Item], AfterValidator(_named), Field(max_length=1000)]
"""Values under names that users choose."""
UNNAMED: Any = _FrozenDict()
"""The default of a `Named` field."""


def for_each_axis(values: tuple[Any, ...], dimension: int, field: str) -> np.ndarray:
    """(dimension, ...) from a `PerAxis` or `Intervals` field."""
    if len(values) not in (1, dimension):
        raise FieldError(
            field, f"has {len(values)} entries for {dimension} axes; give one, or one for each"
        )
    return np.array(values * (dimension // len(values)))

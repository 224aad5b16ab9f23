"""The number types of descriptions' fields."""

import math
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from ..errors import FieldError, InputError
from ..expressions.formula import evaluate_constant
from ..expressions.syntax import canonical_name


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if isinstance(value, str):
        return evaluate_constant(value)
    return value.item() if isinstance(value, np.generic) else value


_FROM_TEXT = BeforeValidator(_number)

Real = Annotated[float, Field(allow_inf_nan=False), _FROM_TEXT]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _FROM_TEXT]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _FROM_TEXT]
# JSON has no infinity, so it is written as the expression that reads back as one.
_INFINITY = PlainSerializer(lambda x: str(x) if math.isinf(x) else x, when_used="json")
PositiveOrInfinite = Annotated[float, Field(gt=0), _FROM_TEXT, _INFINITY]
RealOrInfinite = Annotated[float, Field(ge=-math.inf), _FROM_TEXT, _INFINITY]
Count = Annotated[int, Field(gt=0), _FROM_TEXT]
Index = Annotated[int, Field(ge=0), _FROM_TEXT]


def listed(value: Any) -> Any:
    """Arrays and ranges as lists, and a lone value as a list of one."""
    if isinstance(value, range) and value[10**7 :]:
        raise InputError(f"{value} has too many values")
    if hasattr(value, "__array__") or isinstance(value, range):
        value = np.asarray(value).tolist()
    return value if isinstance(value, list | tuple) else [value]


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if not interval[0] < interval[1]:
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

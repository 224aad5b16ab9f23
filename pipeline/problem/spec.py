"""The base of every immutable description, and the number types of their fields."""

import difflib
import html
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from ..errors import InputError


def suggest(word: object, valid: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest valid one, or else all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(names)}"


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if isinstance(value, str):
        from .expressions import evaluate_constant

        return evaluate_constant(value)
    return value.item() if isinstance(value, np.generic) else value


_FROM_TEXT = BeforeValidator(_number)

Real = Annotated[float, Field(allow_inf_nan=False), _FROM_TEXT]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _FROM_TEXT]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _FROM_TEXT]
# JSON has no infinity, so it is written as the expression that reads back as one.
PositiveOrInfinite = Annotated[
    float,
    Field(gt=0),
    _FROM_TEXT,
    PlainSerializer(lambda value: "inf" if math.isinf(value) else value, when_used="json"),
]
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
    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("descriptions are immutable; make a changed copy with replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)


def _named(values: dict[str, Any]) -> dict[str, Any]:
    for name in values:
        if not (name.isidentifier() and name.isascii() and len(name) <= 64):
            raise ValueError(f"{name!r:.60} is not a name; use letters, digits and underscores")
    return _FrozenDict(values)


Named = Annotated[
    dict[str, _Item], AfterValidator(_named), Field(default_factory=_FrozenDict, max_length=1000)
]
"""Values under names that users choose; empty by default."""


def for_each_axis(values: tuple[Any, ...], dimension: int, field: str) -> np.ndarray:
    """(dimension, ...) from a `PerAxis` or `Intervals` field."""
    if len(values) not in (1, dimension):
        raise FieldError(
            field, f"has {len(values)} entries for {dimension} axes; give one, or one for each"
        )
    return np.array(values * (dimension // len(values)))


class FieldError(InputError):
    """An input error that knows its field, so that enclosing objects can extend the path."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field, self.reason = field, reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason

    def within(self, parent: str) -> "FieldError":
        return FieldError(".".join(part for part in (parent, self.field) if part), self.reason)


@contextmanager
def within(parent: str) -> Iterator[None]:
    """Name ``parent`` in the input errors raised inside."""
    try:
        yield
    except InputError as error:
        located = error if isinstance(error, FieldError) else FieldError("", str(error))
        raise located.within(parent) from None


def _explain(error: ValidationError) -> FieldError:
    first = error.errors()[0]
    path = ".".join(str(part) for part in first["loc"])
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, ValidationError):
        cause = _explain(cause)
    if isinstance(cause, FieldError):
        return cause.within(path)
    if cause is not None:
        return FieldError(path, str(cause))
    if first["type"] == "missing":
        return FieldError(path, "is required; give it a value")
    demand = first["msg"].replace("Input should", "must")
    return FieldError(path, f"{demand}, but is {first['input']!r:.60}")


class Spec(BaseModel):
    """An immutable description. ``model_dump(mode="json")`` is its form in TOML and stores."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _explain(error) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, fields: Any) -> Any:
        for key in fields if isinstance(fields, dict) else ():
            if key not in cls.model_fields:
                raise FieldError(str(key), f"unknown key; {suggest(key, cls.model_fields)}")
        return fields

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        fields = type(self).model_fields
        return [
            (name, value)
            for name, value in super().__repr_args__()
            if name not in (None, "kind") and value not in (fields[str(name)].default, {})
        ]

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        rows = ((name, getattr(self, name)) for name in type(self).model_fields if name != "kind")
        return html_table(type(self).__name__, ((k, v) for k, v in rows if v not in (None, (), {})))


def html_table(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """A two-column table for notebooks, with all text escaped."""

    def cell(value: Any) -> str:
        if isinstance(value, Spec):
            return value._repr_html_()
        if isinstance(value, tuple) and all(isinstance(item, Spec) for item in value):
            return "".join(map(cell, value))
        return f"<code>{html.escape(str(value))}</code>"

    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{cell(value)}</td></tr>"
        for name, value in rows
    )
    return f"<table><caption {left}><b>{html.escape(title)}</b></caption>{body}</table>"


def from_kind(value: Any, kinds: dict[str, Any], default: str) -> Any:
    """Build the class that a mapping's ``kind`` names; pass its instances through."""
    if isinstance(value, tuple(kinds.values())):
        return value
    if not isinstance(value, dict):
        raise FieldError(
            "", f"expected a table with a kind ({', '.join(kinds)}), not {value!r:.60}"
        )
    kind = value.get("kind", default)
    if not isinstance(kind, str) or kind not in kinds:
        raise FieldError("kind", f"unknown kind {kind!r}; {suggest(kind, kinds)}")
    return kinds[kind](**value)

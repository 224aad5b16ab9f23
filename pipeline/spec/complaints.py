"""Pydantic's validation errors, as input errors in the words of a configuration."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..errors import FieldError

# By the first word of Pydantic's name for the error.
_NEEDED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list",
    "list": "a list",
    "dict": "a table of names and values",
    "model": "a table of keys and values",
}
# Pydantic extends the path by the branch of a union that it tried, and marks a mapping's keys.
_NOT_A_FIELD = re.compile(r"bool|int|str|float|constrained-\w+|.*\[.*\]")


def _demand(error: Mapping[str, Any]) -> str:
    kind, limits = error["type"], error.get("ctx", {})
    if kind in ("too_short", "too_long"):
        bound, count = ("least", "min_length") if kind == "too_short" else ("most", "max_length")
        return f"must have at {bound} {limits[count]} value{'s' * (limits[count] != 1)}"
    if kind == "int_parsing_size":
        return "must be a smaller number"
    needed = _NEEDED.get(kind.split("_")[0])
    return f"must be {needed}" if needed else error["msg"].replace("Input should", "must")


def explained(error: ValidationError) -> FieldError:
    """The first of its complaints, under the dotted key of the field."""
    first = error.errors()[0]
    path = ".".join(str(part) for part in first["loc"] if not _NOT_A_FIELD.fullmatch(str(part)))
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, ValidationError):
        cause = explained(cause)
    if isinstance(cause, FieldError):
        return cause.within(path)
    if cause is not None:
        return FieldError(path, str(cause))
    if first["type"] == "missing":
        return FieldError(path, "is required; give it a value")
    return FieldError(path, f"{_demand(first)}, but is {first['input']!r:.60}")

"""Operators on several surfaces or on bare levels: Hermitian matrices of numbers and functions.

A description holds a `Matrix`, whose entries are numbers or anything that a `FunctionSpec` takes.
`matrix_function.py` binds it.
"""

import cmath
import numbers
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, Protocol

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter

from ..errors import FieldError, InputError, within
from ..quantities.measures import Measure
from ..spec.fields import as_json, listed, with_any_unit
from .function import FunctionLike, FunctionSpec

MOST_SURFACES = 512  # each entry is described, digested and stored as text

FUNCTION: TypeAdapter[Any] = TypeAdapter(FunctionSpec)
Matrix = tuple[tuple[Any, ...], ...]


class QuantumObject(Protocol):
    """A Qobj of QuTiP."""

    def full(self) -> Any: ...


MatrixLike = Sequence[Sequence[FunctionLike]] | QuantumObject
OperatorLike = FunctionLike | MatrixLike


def is_matrix(spec: Any) -> bool:
    """Of a validated `OperatorSpec`."""
    return isinstance(spec, tuple)


def as_lists(value: Any) -> list[Any] | None:
    """A sequence, an array, a sparse or symbolic matrix or a Qobj as lists. Else None."""
    for name in ("full", "toarray"):
        if callable(getattr(value, name, None)):
            return getattr(value, name)().tolist()
    if getattr(value, "is_Matrix", False):
        return value.tolist()
    is_array = getattr(value, "ndim", 0) > 0 and not hasattr(value, "broadcast_like")
    return listed(value) if is_array or isinstance(value, list | tuple) else None


def as_entry(value: Any) -> Any:
    """A float, with any unit; a complex number; or a function."""
    if isinstance(value, Measure):
        return value
    if isinstance(value, str) or hasattr(value, "dimensionality"):
        with suppress(ValueError):
            if isinstance(number := with_any_unit(value), Measure):
                return number
    if isinstance(value, str) and value.endswith("j)"):  # as a complex number is stored
        with suppress(ValueError):
            value = complex(value)
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        if not cmath.isfinite(value):
            raise InputError(f"expected a finite number, not {value}")
        return complex(value) if value.imag else float(value.real) + 0.0
    return FUNCTION.validate_python(value)


def as_matrix(rows: list[Any]) -> Matrix:
    if not 0 < len(rows) <= MOST_SURFACES:
        raise InputError(f"has {len(rows):,} rows; a matrix may have from 1 to {MOST_SURFACES}")
    found = []
    for i, row in enumerate(map(as_lists, rows)):
        if row is None or len(row) != len(rows):
            has = "is no list" if row is None else f"has the length {len(row)}"
            cure = f"give each of the {len(rows)} rows {len(rows)} entries"
            raise FieldError(str(i), f"{has}, but a matrix is square; {cure}")
        entries = []
        for j, entry in enumerate(row):
            with within(f"{i}.{j}"):
                entries.append(as_entry(entry))
        found.append(tuple(entries))
    return tuple(found)


def _as_operator(value: Any) -> Any:
    if (rows := as_lists(value)) is None:
        return FUNCTION.validate_python(value)
    matrix = as_matrix(rows)
    return matrix if len(matrix) > 1 else FUNCTION.validate_python(matrix[0][0])


def dumped(spec: Any, info: SerializationInfo) -> Any:
    """A function, a number, or tuples of them, as JSON."""
    if isinstance(spec, tuple):
        return [dumped(part, info) for part in spec]
    if isinstance(spec, complex):
        return f"({spec.real!r}{spec.imag:+}j)"
    if isinstance(spec, float):
        return as_json(spec)
    return FUNCTION.dump_python(spec, mode="json", context=info.context)


OperatorSpec = Annotated[
    Any, PlainValidator(_as_operator), PlainSerializer(dumped, when_used="json")
]
"""A `FunctionSpec`, which stands for itself times the identity, or a `Matrix`."""


def functions_in(spec: OperatorSpec) -> Iterator[FunctionSpec]:
    """A function itself, or a matrix's entries that are no numbers."""
    entries = (entry for row in spec for entry in row) if is_matrix(spec) else (spec,)
    return (entry for entry in entries if not isinstance(entry, float | complex))

"""Operators on several surfaces or on bare levels: Hermitian matrices of numbers and functions.

A description holds a `Matrix`, whose entries are numbers or anything that a `FunctionSpec` takes.
`bind_matrix` makes of it a `MatrixFunction`, with values of the shape (S, S, *points).
"""

import cmath
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter

from ...kernels.arrays import Array
from ..errors import FieldError, InputError, within
from ..quantities.measures import Measure
from ..spec.fields import as_json, listed, with_any_unit
from .function import Function, FunctionLike, FunctionSpec

MOST_SURFACES = 512  # each entry is described, digested and stored as text
_ASYMMETRY = 1e-9  # of the largest entry: the rounding of a matrix that was computed
_SAMPLES = np.array([0.0, 0.013, -0.29, 0.71, -1.37, 2.9, -6.1, 23.0])  # of each variable
_SLANTS = (1.0, -0.7, 0.4)  # by axis, so that no two coordinates are equal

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
            return getattr(value, name)().tolist()  # type: ignore[no-any-return]
    if getattr(value, "is_Matrix", False):
        return value.tolist()  # type: ignore[no-any-return]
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


@dataclass(frozen=True, eq=False)
class MatrixFunction:
    """A Hermitian (S, S) matrix that depends on the coordinates and the time."""

    field: str
    constant: Array
    """(S, S): the entries that are numbers, and 0 for the others."""
    functions: Mapping[tuple[int, int], Function]
    """The other entries, by row and column, on and above the diagonal."""
    axes: int
    """How many coordinates it takes."""

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def time_dependent(self) -> bool:
        return any(function.time_dependent for function in self.functions.values())

    @property
    def smooth(self) -> bool:
        return all(function.smooth for function in self.functions.values())

    @cached_property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self([_SAMPLES] * self.axes))

    def __call__(self, coordinates: Sequence[ArrayLike] | Array, time: float = 0.0) -> Array:
        """(S, S, *points), complex only if some entry is. Bare levels have no coordinates."""
        found = {place: function(coordinates, time) for place, function in self.functions.items()}
        shape = np.broadcast_shapes(*map(np.shape, coordinates))
        kind = np.result_type(self.constant, *(each.dtype for each in found.values()))
        values = np.multiply.outer(self.constant, np.ones(shape, kind))
        for (row, column), each in found.items():
            values[column, row], values[row, column] = each.conj(), each
        return values


def bind_matrix(
    spec: OperatorSpec, field: str, size: int, axes: int, bind: Callable[..., Function]
) -> MatrixFunction:
    """Of ``size`` surfaces. ``bind(spec, field, allow_complex=…)`` makes an entry's function."""
    if not is_matrix(spec):
        function = bind(spec, field)
        diagonal = {(i, i): function for i in range(size)}
        return MatrixFunction(field, np.zeros((size, size)), diagonal, axes)
    if len(spec) != size:
        raise FieldError(
            field,
            f"is {len(spec)} × {len(spec)}, but the potential is {size} × {size}; give a row and "
            "a column for each of its own",
        )
    constant, functions = np.zeros((size, size), complex), {}
    for i, row in enumerate(spec):
        for j, entry in enumerate(row):
            if isinstance(entry, float | complex):
                constant[i, j] = entry
            else:
                functions[i, j] = bind(entry, f"{field}.{i}.{j}", allow_complex=i != j)
    _require_hermitian(field, constant, functions, axes)
    above = np.triu(constant, 1)
    constant = above + above.conj().T + np.diag(constant.diagonal().real)
    upper = {(i, j): function for (i, j), function in functions.items() if i <= j}
    return MatrixFunction(field, constant if constant.imag.any() else constant.real, upper, axes)


def _require_hermitian(
    field: str, constant: Array, functions: Mapping[tuple[int, int], Function], axes: int
) -> None:
    """At a few places and times, each entry must be the conjugate of its mirror image."""
    is_driven = any(function.time_dependent for function in functions.values())
    points = [_SAMPLES * slant for slant in _SLANTS[:axes]]
    for time in np.abs(_SAMPLES) if is_driven else (0.0,):
        values = np.multiply.outer(constant, np.ones(len(_SAMPLES) if functions else 1))
        for place, function in functions.items():
            values[place] = np.nan_to_num(function(points, time), posinf=0, neginf=0)
        mirrored = values.swapaxes(0, 1).conj()
        is_off = np.abs(values - mirrored) > _ASYMMETRY * np.abs(values).max(axis=(0, 1))
        for i, j in np.argwhere(np.tril(is_off.any(axis=2)))[:1]:
            cure = "it real" if i == j else f"it the complex conjugate of {field}.{j}.{i}"
            raise FieldError(f"{field}.{i}.{j}", f"leaves the matrix not Hermitian; make {cure}")

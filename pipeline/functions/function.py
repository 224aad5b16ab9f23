"""One interface to the functions that users give: expressions, Python callables and tables."""

import functools
import math
import numbers
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, combinations_with_replacement, zip_longest
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from ..errors import FieldError, InputError
from ..expressions.formula import COORDINATES, Formula, names_in
from ..expressions.syntax import canonical_name, parse
from ..spec.arguments import Fields, HasArray
from ..spec.base import parts_of
from .callables import ArrayCaller, constants_taken, name_of, signature_of, with_constants
from .identity import identify
from .interpolation import rows_of, spline_of, uncertainty_of
from .periodic import Rings
from .rescaled import RescaledTable
from .roles import check_state
from .rounding import close_pairs
from .tables import Table, from_data_array

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
_Source = str | Table | Callable[..., Any]
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xvg", ".npy", ".xlsx", ".gz", ".bz2", ".xz")


class Symbolic(Protocol):
    """An expression of SymPy."""

    def as_expr(self) -> object: ...


def _validate(spec: Any) -> _Source:
    is_sympy = hasattr(spec, "free_symbols") and hasattr(spec, "as_expr")
    if is_sympy and (spec.is_Symbol or not callable(spec)):
        from ..expressions.printing import as_text  # SymPy is slow to import

        return as_text(spec)
    if hasattr(spec, "dims") and hasattr(spec, "broadcast_like") and hasattr(spec, "dtype"):
        return from_data_array(spec)
    if isinstance(spec, str):
        if spec.lower().endswith(_TABLE_SUFFIXES):
            raise InputError(
                f'to read a table, write {{ file = "{spec}" }} or Table(file="{spec}")'
            )
        parse(spec)
        return spec
    if isinstance(spec, numbers.Complex) and not isinstance(spec, bool):
        if str(spec).strip("-") in ("nan", "inf"):
            raise InputError(f"expected a finite number, not {spec}")
        return str(spec)
    if isinstance(spec, os.PathLike):
        return Table(file=spec)
    if isinstance(spec, dict):
        if "callable" in spec:
            raise InputError(
                f"this was the Python function {spec['callable']!r:.60}, and Python functions are "
                "not stored; pass the original problem"
            )
        return Table(**{str(key): value for key, value in spec.items()})
    if isinstance(spec, Table) or callable(spec):
        return spec
    raise InputError(
        f"expected an expression, a finite number, a function or a Table, not {spec!r:.60}"
    )


def _dump(spec: _Source, info: SerializationInfo) -> Any:
    """The context may give the problem's ``constants``, and the ``duration`` of a run.

    With units it has the ``callables`` as solvers see them, which are sampled where they matter.
    """
    context = info.context or {}
    if isinstance(spec, Table):
        is_headed = "callables" in context and any(spec.column_units)
        return spec.model_dump(mode="json") | ({"units": [*spec.column_units]} if is_headed else {})
    if isinstance(spec, str):
        return spec
    spec = context.get("callables", {}).get(id(spec), spec)
    return identify(spec, context.get("constants", {}), context.get("duration"))


FunctionLike = (
    str
    | complex
    | Callable[..., ArrayLike]
    | Table
    | os.PathLike[str]
    | Fields
    | Symbolic
    | HasArray
)
# Any, because what a field accepts (numbers, paths, mappings) is wider than what it then holds.
FunctionSpec = Annotated[Any, PlainValidator(_validate), PlainSerializer(_dump, when_used="json")]


def dimension_of(spec: FunctionSpec, constants: Mapping[str, float] | None = None) -> int:
    """The highest coordinate used (x is 1, z is 3); 0 if there is none or it cannot be told."""
    spec = _validate(spec)
    if isinstance(spec, str):
        names = names_in(spec)
        return max((axis for axis, name in enumerate(COORDINATES, 1) if name in names), default=0)
    if isinstance(spec, Table):
        return int(spec.array.shape[1] == 2)
    # More than three are for `bind` to refuse, since it knows the field.
    signature = signature_of(with_constants(spec, constants or {}))
    return min(signature.coordinates or 0, len(COORDINATES))


def constants_used(description: Any, constants: Mapping[str, float]) -> set[str]:
    """The keys of ``constants`` that some function within a description refers to."""
    used: set[str] = set()
    for field, part in parts_of(description):
        if isinstance(part, str) and not field.endswith("kind"):
            with suppress(InputError):  # not all text is an expression
                used.update(key for key in constants if canonical_name(key) in names_in(part))
        elif callable(part):
            used.update(constants_taken(part, constants).values())
    return used


class Function(ABC):
    """A function of coordinates and time. It is immutable, thread-safe and cheap to pickle."""

    field: str
    time_dependent = False
    takes_arrays = True  # or else it is called point by point, which is slow
    symbolic = False  # given as an expression
    formula: Formula | None = None  # that expression
    smooth = True  # as far as is known: only an expression shows its kinks and jumps
    domain: tuple[tuple[float, float], ...] | None = None  # where a table holds, along each axis

    def __call__(
        self, coordinates: Sequence[ArrayLike] | np.ndarray, time: float = 0.0
    ) -> np.ndarray:
        """A new float64 or complex128 array, of the coordinates' broadcast shape."""
        arrays = [np.asarray(coordinate, float) for coordinate in coordinates]
        with np.errstate(all="ignore"):
            return self._evaluate(arrays, np.broadcast_shapes(*(a.shape for a in arrays)), time)

    def derivatives(self, points: np.ndarray, time: float, step: ArrayLike) -> Derivatives:
        """New arrays of a real function's value (K,), gradient (d, K) and Hessian (d, d, K).

        ``points`` is (d, K). ``step`` (d,) is the spacing of finite differences, which only
        callables need.
        """
        count, size = points.shape
        value, gradient = np.empty(size), np.empty((count, size))
        hessian = np.empty((count, count, size))
        parts = iter(self._differentiate(np.asarray(points, float), time, step))
        value[:] = next(parts)
        for axis in range(count):
            gradient[axis] = next(parts)
        for row, column in combinations_with_replacement(range(count), 2):
            hessian[row, column] = next(parts)
            if row != column:
                hessian[column, row] = hessian[row, column]
        return value, gradient, hessian

    def degree(self) -> int | None:
        """The total degree in the coordinates, as written, if this is a polynomial expression."""
        return None

    def uncertainty(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """How far off the values may be, as between the rows of a table."""
        return np.zeros(np.broadcast_shapes(*map(np.shape, coordinates)))

    @abstractmethod
    def _evaluate(
        self, arrays: list[np.ndarray], shape: tuple[int, ...], time: float
    ) -> np.ndarray:
        """The values, as a new array of the given shape."""

    @abstractmethod
    def _differentiate(self, points: np.ndarray, time: float, step: ArrayLike) -> list[Any]:
        """The value, the gradient, and the Hessian's upper triangle row by row."""


def _as_points(arrays: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    points = np.empty((len(arrays), *shape))
    for axis, array in enumerate(arrays):
        points[axis] = array
    return points.reshape(len(arrays), math.prod(shape))


class _Expression(Function):
    """A function given as text, with exact derivatives."""

    symbolic = True
    formula: Formula

    def __init__(
        self,
        field: str,
        text: str,
        variables: tuple[str, ...],
        constants: tuple[tuple[str, float], ...],
    ) -> None:
        self.field, self._definition = field, (text, variables, constants)
        self.formula = _formula(text, variables, constants)
        self.time_dependent, self.smooth = self.formula.time_dependent, self.formula.smooth
        self.uses_complex = self.formula.uses_complex

    def __reduce__(self) -> tuple[Any, ...]:
        return _Expression, (self.field, *self._definition)

    def degree(self) -> int | None:
        return self.formula.degree

    def _evaluate(
        self, arrays: list[np.ndarray], shape: tuple[int, ...], time: float
    ) -> np.ndarray:
        (values,) = self.formula.value(*arrays, float(time))
        return np.full(shape, values)

    def _differentiate(self, points: np.ndarray, time: float, step: ArrayLike) -> list[Any]:
        return self.formula.derivatives(*points, float(time))


@functools.lru_cache(maxsize=256)
def _formula(
    text: str, variables: tuple[str, ...], constants: tuple[tuple[str, float], ...]
) -> Formula:
    """Cached, so that a worker compiles each expression once, however many tasks carry it."""
    return Formula(text, variables, dict(constants))


class _Callable(Function):
    """A Python function, with derivatives by finite differences."""

    def __init__(self, field: str, caller: ArrayCaller, allow_complex: bool) -> None:
        self.field, self._caller, self._allow_complex = field, caller, allow_complex
        self.time_dependent, self.takes_arrays = caller.time is not None, caller.takes_arrays
        self._checked(caller.trial_values)

    def _checked(self, values: np.ndarray) -> np.ndarray:
        if self._allow_complex or not np.iscomplexobj(values):
            return values
        if (np.abs(values.imag) > 1e-12 * np.abs(values.real)).any():
            raise FieldError(self.field, "must be real, but the function returns complex values")
        return values.real.copy()

    def _at(self, points: np.ndarray, time: float) -> np.ndarray:
        try:
            return self._checked(self._caller(points[: self._caller.count], time))
        except InputError as error:
            raise _in_field(self.field, error) from error.__cause__

    def _evaluate(
        self, arrays: list[np.ndarray], shape: tuple[int, ...], time: float
    ) -> np.ndarray:
        return self._at(_as_points(arrays, shape), time).reshape(shape)

    def _differentiate(self, points: np.ndarray, time: float, step: ArrayLike) -> list[Any]:
        """Fourth-order central differences along each axis, and diagonals for mixed terms."""
        count, used = len(points), self._caller.count
        steps = np.broadcast_to(np.asarray(step, float), count)
        moves = np.diag(steps)
        centre = self._at(points, time)

        def differences(move: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            far_back, back, ahead, far_ahead = (
                self._at(points + multiple * move[:, None], time) - centre
                for multiple in (-2, -1, 1, 2)
            )
            first = (8 * (ahead - back) - (far_ahead - far_back)) / 12
            return first, (16 * (ahead + back) - (far_ahead + far_back)) / 12

        gradient: list[Any] = [0.0] * count
        hessian: dict[Any, Any] = dict.fromkeys(combinations_with_replacement(range(count), 2), 0.0)
        with np.errstate(all="ignore"):
            for axis in range(used):
                first, second = differences(moves[axis])
                gradient[axis], hessian[axis, axis] = first / steps[axis], second / steps[axis] ** 2
            for row, column in combinations(range(used), 2):
                rising = differences(moves[row] + moves[column])[1]
                falling = differences(moves[row] - moves[column])[1]
                hessian[row, column] = (rising - falling) / (4 * steps[row] * steps[column])
        return [centre, *gradient, *hessian.values()]


class _Interpolant(Function):
    """A function given as a table, by splines, which repeats along the rings it goes round."""

    def __init__(
        self,
        field: str,
        table: Table,
        variables: tuple[str, ...],
        allow_complex: bool,
        extend: bool,
        rings: Rings,
    ) -> None:
        self.field, self._extend = field, extend
        self._definition = table, variables, allow_complex, rings, extend
        (axes, _), self._periods, _ = rows_of(*self._definition)
        self.smooth = not any(close_pairs(axis).any() for axis in axes)
        self._middles = [float(axis[0] + axis[-1]) / 2 for axis in axes]
        ranges = [(float(x[0]), float(x[-1])) for x in table.grid(variables, allow_complex)[0]]
        each = zip_longest(self._periods, rings, ranges)
        self.domain = tuple(ring if ring and period else own for period, ring, own in each)

    def _wrapped(self, coordinates: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        """Moved by whole periods to within half of one from the middle of the table."""
        each = zip(coordinates, self._middles, self._periods, strict=True)
        return [x - p * np.round((x - middle) / p) if p else x for x, middle, p in each]

    def uncertainty(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        return uncertainty_of(*self._definition)(tuple(self._wrapped(coordinates)))

    def _evaluate(
        self, arrays: list[np.ndarray], shape: tuple[int, ...], time: float
    ) -> np.ndarray:
        spline, points = spline_of(*self._definition), _as_points(self._wrapped(arrays), shape)
        return spline(points, [0] * len(arrays), self._extend).reshape(shape)

    def _differentiate(self, points: np.ndarray, time: float, step: ArrayLike) -> list[Any]:
        spline, axes = spline_of(*self._definition), range(len(points))
        with np.errstate(all="ignore"):
            points = np.array(self._wrapped(points)) if any(self._periods) else points
            return [
                spline(points, [along.count(axis) for axis in axes], self._extend)
                for order in range(3)
                for along in combinations_with_replacement(axes, order)
            ]


class _RescaledInterpolant(Function):
    """A table whose columns are multiplied by factors."""

    def __init__(self, written: _Interpolant, factors: tuple[float, ...]) -> None:
        self.field, self.smooth, self._written = written.field, written.smooth, written
        ranges = written.domain or ()
        self._steps, self._size = np.array(factors[: len(ranges)]), factors[-1]
        self.domain = tuple((a * s, b * s) for (a, b), s in zip(ranges, factors, strict=False))

    def _as_written(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [each / step for each, step in zip(coordinates, self._steps, strict=True)]

    def uncertainty(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        return self._size * self._written.uncertainty(self._as_written(coordinates))

    def _evaluate(
        self, arrays: list[np.ndarray], shape: tuple[int, ...], time: float
    ) -> np.ndarray:
        return np.asarray(self._size * self._written(self._as_written(arrays)))

    def _differentiate(self, points: np.ndarray, time: float, step: ArrayLike) -> list[Any]:
        parts = self._written._differentiate(points / self._steps[:, None], time, step)
        steps = (s for n in range(3) for s in combinations_with_replacement(self._steps, n))
        return [part * (self._size / math.prod(s)) for part, s in zip(parts, steps, strict=True)]


def bind(
    spec: FunctionSpec,
    *,
    field: str,
    variables: Sequence[str],
    constants: Mapping[str, float],
    allow_time: bool = False,
    allow_complex: bool = False,
    outside: Literal["extend", "zero"] = "extend",
    rings: Rings = (),
) -> Function:
    """The function that ``spec`` describes, or a FieldError that names ``field``.

    ``constants`` are the named numbers that an expression or callable may use. ``outside`` is what
    a table does beyond its range: continue with its last value and slope, or vanish. Along the
    ``rings`` that it goes round, it repeats instead.
    """
    try:
        source = _validate(spec)
        if isinstance(source, Table) and allow_complex and not source.origin.is_chosen:
            check_state(source.origin.headings, len(variables))
        named = tuple(sorted((name, float(value)) for name, value in constants.items()))
        build = _bind if _is_hashable(source) else _bind.__wrapped__
        options = allow_time, allow_complex, outside == "extend", rings if any(rings) else ()
        return build(source, field, tuple(variables), named, *options)
    except InputError as error:
        raise _in_field(field, error) from error.__cause__


def _in_field(field: str, error: InputError) -> FieldError:
    if isinstance(error, FieldError):
        return error if error.field == field else error.within(field)
    return FieldError(field, str(error))


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


@functools.lru_cache(maxsize=128)
def _bind(
    source: _Source,
    field: str,
    variables: tuple[str, ...],
    constants: tuple[tuple[str, float], ...],
    allow_time: bool,
    allow_complex: bool,
    extend: bool,
    rings: Rings,
) -> Function:
    if isinstance(source, RescaledTable):
        pairs = zip(rings, source.factors, strict=False)
        rings = tuple(ring and (ring[0] / factor, ring[1] / factor) for ring, factor in pairs)
        written = _Interpolant(field, source.written, variables, allow_complex, extend, rings)
        return _RescaledInterpolant(written, source.factors)
    if isinstance(source, Table):
        return _Interpolant(field, source, variables, allow_complex, extend, rings)
    listed = ", ".join(variables)
    timeless = f"cannot depend on the time t; write it in {listed} only"
    if isinstance(source, str):
        if not allow_time and "t" in names_in(source):
            raise InputError(timeless)
        expression = _Expression(field, source, variables, constants)
        if expression.uses_complex and not allow_complex:
            raise InputError("must be real, but is complex; remove i and roots of negative numbers")
        return expression
    source = with_constants(source, dict(constants))
    count, time, time_is_optional, _ = signature_of(source)
    if time is not None and not (allow_time or time_is_optional):
        raise InputError(timeless)
    count = len(variables) if count is None else count
    if count > len(variables):
        raise InputError(
            f"{name_of(source)} takes {count} arguments, but is given only {listed}; name the "
            "others in the problem's parameters, or give them default values"
        )
    return _Callable(field, ArrayCaller(source, count, time if allow_time else None), allow_complex)

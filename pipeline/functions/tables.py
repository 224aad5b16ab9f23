"""A function given by its values on a grid."""

import hashlib
import math
import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Never

import numpy as np
from pydantic import PlainSerializer

from ..errors import FieldError, InputError, suggest
from ..io.delimited import parse_columns
from ..io.text import read_text
from ..spec.arguments import HasArray
from ..spec.base import Spec

MAX_ROWS = 2_000_000


class Rows:
    """An array of numbers that is immutable and hashable, and pickles as plain bytes."""

    def __init__(self, array: np.ndarray) -> None:
        self._shape, self._bytes = array.shape, array.astype("<f8").tobytes()
        self._digest = hashlib.sha256(self._bytes).digest()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.frombuffer(self._bytes, "<f8").reshape(self._shape), dtype, copy=copy)

    def __len__(self) -> int:
        return self._shape[0]

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and (self._digest, len(self)) == (other._digest, len(other))

    def __repr__(self) -> str:
        return "<{} rows of {} columns>".format(*self._shape)


class Table(Spec):
    """A function given by its values, which are interpolated.

    The columns are the coordinates, the value, and for a wave function optionally its imaginary
    part. In two or three dimensions there is a row for each point of a rectangular grid. Rows may
    come in any order.

    Parameters
    ----------
    file : str or path, optional
        A text file of columns. It is read at once, and only its numbers are kept.
    rows : array_like, optional
        The numbers themselves, in place of a file.
    decimal : {".", ","}, optional
        The file's decimal mark, where the file leaves it ambiguous.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ifga.Table(rows=[[1, 0.5], [0, 0]]).array.tolist()
    [[0.0, 0.0], [1.0, 0.5]]
    """

    public_members = ("array",)

    rows: Annotated[Rows, PlainSerializer(lambda rows: np.asarray(rows).tolist())]

    def __init__(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        rows: Sequence[Sequence[float] | HasArray] | HasArray | None = None,
        decimal: Literal[".", ","] | None = None,
        **unknown: Never,
    ) -> None:
        for key in unknown:
            raise FieldError(key, f"unknown key; {suggest(key, ('file', 'rows', 'decimal'))}")
        if (file is None) == (rows is None):
            raise FieldError("", "a table needs either file or rows, and not both")
        if decimal not in (None, ".", ","):
            raise FieldError("decimal", f'must be "." or ",", but is {decimal!r:.60}')
        try:
            numbers = _from_array(rows) if file is None else _from_file(file, decimal)
        except InputError as error:
            raise FieldError("rows" if file is None else "file", str(error)) from None
        super().__init__(rows=Rows(numbers))

    @property
    def array(self) -> np.ndarray:
        """The sorted rows, read-only: (rows, columns)."""
        return np.asarray(self.rows)

    def grid(
        self, variables: Sequence[str], allow_complex: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The axes, and the values on them: (len(axes[0]), ...)."""
        rows, count = self.array, len(variables)
        parts = rows.shape[1] - count
        hint = "" if "omega" in variables else ", or set the problem's dimension to the table's"
        if parts not in ((1, 2) if allow_complex else (1,)):
            imaginary = ", and optionally its imaginary part" if allow_complex else ""
            raise InputError(
                f"the table has {rows.shape[1]} columns, but needs {', '.join(variables)} and the "
                f"value{imaginary}; give just those{hint}"
            )
        points = rows[:, :count]
        repeats = np.flatnonzero((points[1:] == points[:-1]).all(axis=1))
        if repeats.size:
            point = _describe(variables, points[repeats[0]])
            raise InputError(f"the table has different values at {point}; keep one{hint}")
        axes = [np.unique(column) for column in points.T]
        shape = [len(axis) for axis in axes]
        if min(shape) < 2:
            name = variables[shape.index(1)]
            raise InputError(f"the table has only one value of {name}; give at least two")
        if math.prod(shape) != len(rows):
            raise InputError(
                f"the table's {len(rows)} rows do not fill a grid of {' × '.join(map(str, shape))} "
                f"points; add {_describe(variables, _first_missing(axes, points))} and the others"
            )
        values = rows[:, count] if parts == 1 else rows[:, count] + 1j * rows[:, -1]
        return axes, values.reshape(shape)


def _describe(variables: Sequence[str], point: np.ndarray) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(variables, point, strict=True))


def _first_missing(axes: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    indices = np.unravel_index(np.arange(len(points) + 1), [len(axis) for axis in axes])
    expected = np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
    return expected[np.append((expected[:-1] != points).any(axis=1), True).argmax()]


def _from_file(file: Any, decimal: str | None) -> np.ndarray:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"expected a path, not {file!r:.60}; give numbers as rows")
    text = read_text(file)
    try:
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"it is over the limit of {MAX_ROWS:,} rows; thin it out")
        numbers, lines = parse_columns(text, decimal)
        return _checked_and_sorted(numbers, "line", lines)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _from_array(rows: Any) -> np.ndarray:
    try:
        numbers = np.asarray(rows)
        if numbers.ndim != 2:
            raise ValueError
        if np.iscomplexobj(numbers) and not numbers[:, :-1].imag.any():
            imaginary = [numbers[:, -1].imag] if numbers.imag.any() else []
            numbers = np.column_stack([numbers.real, *imaginary])
        numbers = numbers.astype(
            float, casting="unsafe" if numbers.dtype == object else "same_kind"
        )
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "expected equally long rows of numbers, such as np.column_stack([x, values])"
        ) from None
    return _checked_and_sorted(numbers, "row", range(1, len(numbers) + 1))


def _checked_and_sorted(numbers: np.ndarray, unit: str, labels: Sequence[int]) -> np.ndarray:
    count, width = numbers.shape
    if not 2 <= width <= 5:
        raise InputError(
            f"a table has 2 to 5 columns, not {width}; give each point a row of its own, with its "
            "coordinates and then the value"
        )
    if count > MAX_ROWS:
        raise InputError(f"it is over the limit of {MAX_ROWS:,} rows; thin it out")
    for row in np.flatnonzero(~np.isfinite(numbers).all(axis=1)).tolist():
        raise InputError(f"{unit} {labels[row]} has a value that is not finite; mend or drop it")
    order = np.lexsort(numbers.T[::-1])
    numbers = numbers[order] + 0.0  # −0 becomes 0
    changes = numbers[1:] != numbers[:-1]
    # Wider tables wait for `grid`, which knows how many of their columns are coordinates.
    for index in np.flatnonzero(changes[:, -1] & ~changes[:, 0]) if width == 2 else ():
        first, second = sorted(labels[row] for row in order[index : index + 2])
        raise InputError(
            f"{unit}s {first} and {second} give different values at {numbers[index, 0]}; keep one"
        )
    if not changes.any():
        raise InputError("a table needs at least two different rows; add more")
    return numbers[np.append(True, changes.any(axis=1))]

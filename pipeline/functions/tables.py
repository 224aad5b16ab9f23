"""A function given by its values on a grid."""

import hashlib
import math
import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Never

import numpy as np
from markupsafe import Markup
from pydantic import PlainSerializer

from ..display import html_table
from ..errors import FieldError, InputError, suggest, within
from ..io.columns import MAX_ROWS, TOO_LONG, Columns
from ..io.formats import array_columns
from ..io.headings import Heading, Selection, TextLine
from ..quantities.measures import has_unit, is_quantity, unit_carried
from ..spec.arguments import HasArray, Takes, default
from ..spec.base import Spec
from .origin import Origin, check_options, read_file
from .roles import check_first_row, coordinates_first

_LARGEST = 1e50  # fifth powers must not overflow
_SAME_POINT = 1e-12  # of an axis's range


class Rows:
    """An immutable array that pickles as plain bytes. Its ``origin`` is never compared."""

    def __init__(self, array: np.ndarray, origin: Origin) -> None:
        self.origin = origin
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
    come in any order, and so may columns whose names show what they are.

    Parameters
    ----------
    file : str or path, optional
        Columns of text, .npy or .xlsx, compressed or not. It is read at once.
    rows : array_like, optional
        The numbers themselves, in place of a file.
    columns : sequence of int or str, optional
        The columns to use, in that order: by name, or by number from 0.
    decimal : {".", ","}, optional
        The file's decimal mark, where the file leaves it ambiguous.
    units : sequence of str, optional
        For a problem with `Units`, the unit of each column that is used, the coordinates first.
        By default they are those that the header names. An empty one is the problem's own.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ifga.Table(rows=[[1, 0.5], [0, 0]]).array.tolist()
    [[0.0, 0.0], [1.0, 0.5]]
    """

    public_members = ("array",)

    rows: Annotated[Rows, PlainSerializer(lambda rows: np.asarray(rows).tolist())]
    units: Takes[Sequence[str] | None, tuple[str, ...] | None] = default(None)

    def __init__(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        rows: Sequence[Sequence[float] | HasArray] | HasArray | None = None,
        columns: Sequence[int | str] | None = None,
        decimal: Literal[".", ","] | None = None,
        units: Sequence[str] | None = None,
        **unknown: Never,
    ) -> None:
        for key in unknown:
            known = "file", "rows", "columns", "decimal", "units"
            raise FieldError(key, f"unknown key; {suggest(key, known)}")
        if (file is None) == (rows is None):
            raise FieldError("", "a table needs either file or rows, and not both")
        if any(map(has_unit, rows[:5] if isinstance(rows, list | tuple) else [rows])):
            raise FieldError("rows", 'must be bare numbers; give their units as units=["nm", "eV"]')
        columns = check_options(columns, decimal)
        if not isinstance(rows, Rows) or columns:
            with within("rows" if file is None else "file"):
                rows = _read(file, rows, columns, decimal)
        super().__init__(rows=rows, units=units)
        if self.units is not None and len(self.units) != (width := self.array.shape[1]):
            raise FieldError("units", f'give one for each of the {width} columns, or "" for none')

    @property
    def column_units(self) -> tuple[str, ...]:
        """As given, or else in the columns' headings. Those named elsewhere need the role."""
        return self.units or self.origin.units

    @property
    def origin(self) -> Origin:
        return self.rows.origin

    def _repr_html_(self) -> Markup:
        return html_table(self.origin.summary(self.array), "Table")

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
                f"value{imaginary}; choose them with columns{hint}"
            )
        if (largest := np.abs(rows).max()) > _LARGEST:
            raise InputError(
                f"the table holds {largest:.3g}, too large to interpolate; write a wall as a "
                "number well above the particle's energy, and use moderate units"
            )
        if count > 1 and math.prod(len(np.unique(c)) for c in rows.T[:count]) > len(rows):
            rows = _on_common_axes(rows, count)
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
        if min(map(np.ptp, axes)) < 1 / _LARGEST:
            raise InputError(
                "the table's range is too narrow; use units that keep numbers moderate"
            )
        if math.prod(shape) != len(rows):
            raise InputError(
                f"the table's {len(rows)} rows do not fill a grid of {' × '.join(map(str, shape))} "
                f"points; add {_describe(variables, _first_missing(axes, points))} and the others, "
                "or if it has several values for each point, choose one with columns"
            )
        values = rows[:, count] if parts == 1 else rows[:, count] + 1j * rows[:, -1]
        return axes, values.reshape(shape)


def _describe(variables: Sequence[str], point: np.ndarray) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(variables, point, strict=True))


def _first_missing(axes: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    indices = np.unravel_index(np.arange(len(points) + 1), [len(axis) for axis in axes])
    expected = np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
    return expected[np.append((expected[:-1] != points).any(axis=1), True).argmax()]


def _on_common_axes(rows: np.ndarray, count: int) -> np.ndarray:
    """Sorted rows, in which coordinates such as 0.3 and 0.1 + 0.2 are made equal."""
    snapped = rows.copy()
    for column in snapped.T[:count]:
        values, places = np.unique(column, return_inverse=True)
        is_new = np.diff(values, prepend=-np.inf) > _SAME_POINT * np.ptp(values)
        column[:] = values[is_new][np.cumsum(is_new) - 1][places]
    return snapped[np.lexsort(snapped.T[::-1])]


def from_data_array(array: Any) -> Table:
    """The table of an xarray DataArray, whose dimensions are the coordinates."""
    dims = sorted(array.dims) if set(array.dims) <= set("xyz") else list(array.dims)
    if not 1 <= len(dims) <= 3 or {"t", "time"} & set(dims):
        raise InputError(
            f"the DataArray has the dimensions {array.dims}, but a table has one to three, and no "
            "time; select from it, as with .isel(time=0)"
        )
    if set(dims) <= set("xyz") and dims != list("xyz"[: len(dims)]):
        raise InputError(f"the DataArray has the dimensions {array.dims}; broadcast it along x, y")
    for dim in set(dims) - set(array.coords):
        raise InputError(f"the DataArray has no coordinate for {dim!r}; add it with assign_coords")
    if array.size > MAX_ROWS:
        raise InputError(TOO_LONG)
    parts = [*(array[dim] for dim in dims), array]
    units = [unit_carried(part) for part in parts]
    if is_quantity(array.data):
        parts[-1] = array.copy(data=array.data.magnitude)
    columns = [part.broadcast_like(parts[-1]).transpose(*dims).values.ravel() for part in parts]
    if any(column.dtype.kind not in "biufc" for column in columns):
        raise InputError("the DataArray and its coordinates must hold numbers")
    table = array_columns(np.column_stack(columns), None)
    names = [Heading(str(p.name or ""), str(unit)) for p, unit in zip(parts, units, strict=True)]
    table = table._replace(headings=(*names, Heading("imaginary"))[: table.width])
    cells = tuple(name.name for name in names)
    table = table._replace(texts=(TextLine(0, "\t".join(cells), cells),))
    return Table(rows=Rows(_checked_and_sorted(table), Origin.of("", table, is_chosen=True)))


def _read(file: Any, rows: Any, selection: Selection | None, decimal: str | None) -> Rows:
    table = array_columns(rows, selection) if file is None else read_file(file, selection, decimal)
    try:
        _check_numbers(table)
        if selection is None and not table.is_ordered:
            with np.errstate(all="ignore"):
                if table.counted_in == "line":
                    check_first_row(table)
                table = coordinates_first(table)
        return Rows(_checked_and_sorted(table), Origin.of(file or "", table, bool(selection)))
    except InputError as error:
        raise InputError(f"{file}: {error}" if file else str(error)) from None


def _check_numbers(table: Columns) -> None:
    if not 2 <= table.width <= 5:
        cure = "choose them with columns" if table.width > 5 else "give each point a row of its own"
        raise InputError(
            f"a table has 2 to 5 columns, the coordinates and then the value, not {table.width}; "
            + cure
        )
    if len(table.numbers) > MAX_ROWS:
        raise InputError(TOO_LONG)
    if len(table.numbers) < 2:
        raise InputError("a table needs at least two different rows; add more")
    for row in np.flatnonzero(~np.isfinite(table.numbers).all(axis=1)).tolist():
        raise InputError(
            f"{table.counted_in} {table.lines[row]} has a value that is not finite; mend or drop it"
        )


def _checked_and_sorted(table: Columns) -> np.ndarray:
    _check_numbers(table)
    numbers, unit, labels, width = table.numbers, table.counted_in, table.lines, table.width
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

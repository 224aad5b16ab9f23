"""Where a table's numbers came from and how they were read, for users to check."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import FieldError, InputError
from ..io.columns import Columns
from ..io.formats import read_columns
from ..io.headings import Heading, Selection
from .mentions import HeaderUnits, header_units


@dataclass(frozen=True, repr=False)
class Origin:
    """No store keeps this, so a result may depend on it only through the numbers and units."""

    file: str
    headings: tuple[Heading, ...]
    """The name and the unit of each column that is used; empty if the source has none."""
    places: tuple[int, ...]
    """Where each of those columns stands in the source."""
    notes: tuple[str, ...]
    is_chosen: bool
    """Whether the user said which columns to take."""
    header: HeaderUnits
    """The units that the source names, other than in the ``headings``."""

    @classmethod
    def of(cls, file: str | os.PathLike[str], table: Columns, is_chosen: bool) -> "Origin":
        places = (*table.places, *range(len(table.places), table.width))
        header = header_units(table.texts, table.headings, places)
        return cls(os.fspath(file), table.headings, places, table.notes, is_chosen, header)

    @property
    def units(self) -> tuple[str, ...]:
        """That of each column's heading, or empty text."""
        return tuple(heading.unit for heading in self.headings) or ("",) * len(self.places)

    def with_units(self, units: Sequence[str]) -> "Origin":
        """As if the columns' headings had these units, and the source named no others."""
        names = [heading.name for heading in self.headings] or [""] * len(units)
        return replace(self, headings=tuple(map(Heading, names, units)), header=HeaderUnits())

    def summary(self, numbers: np.ndarray, roles: Sequence[str] = ()) -> list[tuple[str, str]]:
        """Labelled lines on the (rows, columns) that were read, and the part that each plays."""
        lines = [("read", f"{len(numbers):,} rows" + f" of {self.file!r}" * bool(self.file))]
        roles = roles or ["coordinate", *["then"] * (numbers.shape[1] - 2), "value"]
        for index, (role, column) in enumerate(zip(roles, numbers.T, strict=True)):
            name = f" {str(self.headings[index])!r}" if self.headings else ""
            extent = f"from {column.min():.6g} to {column.max():.6g}"
            lines.append((role, f"column {self.places[index]}{name}, {extent}"))
        return lines + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return repr(self.file)


def check_options(columns: Any, decimal: Any) -> Selection | None:
    """The ``columns`` as a tuple, if they and ``decimal`` are valid."""
    if not (decimal is None or (isinstance(decimal, str) and decimal in (".", ","))):
        raise FieldError("decimal", f'must be "." or ",", but is {decimal!r:.60}')
    if columns is None:
        return None
    is_list = isinstance(columns, list | tuple | range | np.ndarray) and np.iterable(columns)
    if not (is_list and 2 <= len(columns) <= 5) or not all(
        isinstance(column, str | Integral) and not isinstance(column, bool) for column in columns
    ):
        raise FieldError(
            "columns",
            'must list the coordinates and then the value, as in ["x", "V"] or, counting from 0, '
            f"[0, 2], but is {columns!r:.60}",
        )
    return tuple(column if isinstance(column, str) else int(column) for column in columns)


def read_file(file: Any, selection: Selection | None, decimal: str | None) -> Columns:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"expected a path, not {file!r:.60}; give numbers as rows")
    return read_columns(file, decimal, selection)

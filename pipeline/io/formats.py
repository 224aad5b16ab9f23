"""Columns of numbers from each kind of file, and from arrays."""

import csv
import io
import os
import warnings
import zipfile
from typing import Any

import numpy as np

from ..errors import InputError
from .columns import MAX_ROWS, TOO_LONG, Columns
from .delimited import parse_columns
from .headings import Heading, Selection, TextLine, places_of
from .text import MAX_FILE_BYTES, decode, read_bytes

_MOST_CELLS = 5_000_000  # a small zipped spreadsheet may expand to any size


def read_columns(
    file: str | os.PathLike[str], decimal: str | None, selection: Selection | None
) -> Columns:
    """From text, a .npy array or an .xlsx workbook, compressed or not. Errors name the file."""
    data = read_bytes(file)
    is_array, is_workbook = data.startswith(b"\x93NUMPY"), data.startswith(b"PK\x03\x04")
    text = "" if is_array or is_workbook else decode(data, file)
    try:
        if is_array:
            return array_columns(_load_array(data), selection)
        if is_workbook:
            return parse_columns(_sheet_as_text(data, decimal or "."), decimal, selection)
        return parse_columns(text, decimal, selection)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


@np.errstate(all="ignore")
def array_columns(rows: Any, selection: Selection | None) -> Columns:
    """From an array or a DataFrame. A complex last column becomes two."""
    try:
        numbers = np.asarray(rows)
        names = numbers.dtype.names or tuple(getattr(rows, "columns", ()))
        if numbers.dtype.names:
            numbers = np.column_stack([numbers[name] for name in names])
        if numbers.ndim != 2:
            raise ValueError
        headings = tuple(Heading.of(name) for name in names if isinstance(name, str))
        headings *= len(headings) == numbers.shape[1]
        table = Columns(numbers, range(1, len(numbers) + 1), headings, counted_in="row").upright()
        if headings:
            table = table._replace(texts=(TextLine(0, "\t".join(names), names),))
        if len(table.numbers) > MAX_ROWS:
            raise InputError(TOO_LONG)
        if selection is not None:
            table = table.select(places_of(selection, table.headings, table.width))
        numbers = table.numbers
        if np.iscomplexobj(numbers) and not numbers[:, :-1].imag.any():
            if numbers.imag.any():
                parts = Heading("real"), Heading("imaginary")
                table = table._replace(headings=(*table.headings[:-1], *parts) * bool(headings))
                numbers = np.column_stack([numbers, numbers[:, -1].imag])
            numbers = numbers.real
        casting: Any = "unsafe" if numbers.dtype == object else "same_kind"
        return table._replace(numbers=numbers.astype(float, casting=casting))
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "expected equally long rows of numbers, such as np.column_stack([x, values])"
        ) from None


def _load_array(data: bytes) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # a damaged header raises nearly anything
        raise InputError("it is damaged, or holds objects; save an array of numbers") from None


def _sheet_as_text(data: bytes, decimal: str) -> str:
    """The one sheet of a workbook that has numbers, as CSV. Its name follows as a comment."""
    try:
        sheets = _sheets(data)
    except InputError:
        raise
    except Exception:  # likewise for a damaged archive
        raise InputError(
            "it is a zip archive, but no workbook that we can read; save it as .xlsx, .csv or .npy"
        ) from None
    filled = [
        name
        for name, rows in sheets.items()
        if sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1
    ]
    if len(filled) > 1:
        raise InputError(
            f"the sheets {', '.join(filled):.100} all hold numbers; save the one you want alone"
        )
    text = io.StringIO()
    for row in sheets[filled[0]] if filled else next(iter(sheets.values()), []):
        cells = (" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row)
        cells = (str(c).replace(".", decimal) if isinstance(c, float) else c for c in cells)
        csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue() + "".join(f"# sheet: {' '.join(name.split())}\n" for name in filled)


def _sheets(data: bytes) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"it unpacks to over {MAX_FILE_BYTES >> 20} MiB; save it as .npy")
    sheets: dict[str, list[tuple[Any, ...]]] = {}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book, cells = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True), 0
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > _MOST_CELLS:
                    raise InputError(f"it has over {_MOST_CELLS:,} cells; save it as .npy")
                rows.append(row)
    return sheets

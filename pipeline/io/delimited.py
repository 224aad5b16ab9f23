"""Columns of numbers from text, as people and spreadsheets save them. It never guesses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError

_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
# A spreadsheet's #N/A or #DIV/0! is a damaged value, not a comment.
_COMMENT = re.compile(r'^"?(?:%|//)|(?:^"?|(?<=[\s,;]))(?:!|#(?!N/A|NAME\?|[A-Z/0]+!))')
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_NUMBER_LIKE = re.compile(r"[-+(]*(?:[.,]?\d(?!-?d$)|(?:nan|inf|infinity)$)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_FIRST_COORDINATE = re.compile(r"(?:x|omega|ω)\s*(?:[(\[/].*)?", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


class _Row(NamedTuple):
    """One line of a file, split into cells."""

    line: int
    text: str
    cells: list[str]


def parse_columns(text: str, decimal: str | None) -> tuple[np.ndarray, list[int]]:
    """The numbers (rows, columns), and the line on which each row stands."""
    lines = list(_content_lines(text))
    separator = _separator(lines)
    rows = [_Row(number, line, _split(line, separator)) for number, line in lines]
    start = next((index for index, row in enumerate(rows) if _is_data(row)), len(rows))
    headings, rows = rows[:start], rows[start:]
    _check_headings(headings)
    if not rows:
        raise InputError("it has no rows of numbers; write a coordinate and a value on each line")
    rows = _without_margin(rows)
    _check_cells(rows)
    decimal = decimal or _decimal_mark(rows, separator)
    numbers = np.array([[_to_float(cell, decimal, row) for cell in row.cells] for row in rows])
    if headings and _has_row_labels(headings[-1], numbers):
        numbers = numbers[:, 1:]
    if headings:
        _check_column_order(headings[-1], numbers.shape[1])
    _check_numbered_heading(rows[0], numbers)
    return numbers, [row.line for row in rows]


def _content_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        line = _COMMENT.split(line.strip(" "), maxsplit=1)[0]
        if line.strip(',;|" \t\f'):
            yield number, line


def _separator(lines: list[tuple[int, str]]) -> str:
    """The declared separator, or the one that most rows of numbers use; " " is any white space."""
    if lines and (declared := _DECLARED_SEPARATOR.fullmatch(lines[0][1])):
        return " " if declared[1].isspace() else declared[1]

    def vote(line: str) -> str:
        bare_gap = re.search(r"[^,\s]\s+[^,\s]", line)
        return next((mark for mark in ";|" if mark in line), " " if bare_gap else ",")

    sample = (line for _, line in lines[:: 1 + len(lines) // 1000])
    votes = Counter(vote(line) for line in sample if _NUMBER_LIKE.match(line.lstrip("\"',;| \t")))
    return max(votes, key=votes.__getitem__, default=",")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Between tabs, "1 234" may be one number: keep it whole, to be refused.
        grouped = "\t" in line and re.search(r"(?<![\d.,])\d{1,3} \d{3}(?!\d)", line)
        cells = line.strip().split("\t" if grouped else None)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip("\"' \t\f") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(row: _Row) -> bool:
    return any(row.cells) and all(_NUMBER.fullmatch(cell) for cell in row.cells if cell)


def _check_headings(headings: list[_Row]) -> None:
    """Refuse to skip, as if it were a title, what may be a damaged first row."""
    for row in headings:
        words = re.findall(r"""[^\s,;|"']+""", row.text)
        numeric = [bool(_NUMBER_LIKE.match(word)) for word in words]
        # A line such as "Temperature, 300" is safe to skip when the columns' names follow it.
        half_numeric = any(numeric) and 2 * sum(numeric) >= len(words)
        suspect = half_numeric and (numeric[0] or row is headings[-1])
        if suspect or (words and _NUMBER.fullmatch(words[0])):
            cell = next((cell for cell in row.cells if not _NUMBER.fullmatch(cell)), "")
            raise InputError(
                f"line {row.line}: {row.text!r:.60} looks like data, but {cell!r:.40} is not a "
                "finite number; keep only columns of numbers, or start the line with # to skip it"
            )


def _check_column_order(heading: _Row, width: int) -> None:
    """Refuse columns whose names show that the coordinate is not the first."""
    names = [cell for cell in heading.cells if cell]
    is_coordinate = [bool(_FIRST_COORDINATE.fullmatch(name)) for name in names]
    if len(names) == width and any(is_coordinate) and not is_coordinate[0]:
        raise InputError(
            f"line {heading.line}: the columns are {heading.text!r:.60}, but are read by position; "
            "put the coordinates first (x, y, z or omega), then the value"
        )


def _without_margin(rows: list[_Row]) -> list[_Row]:
    """Drop the empty columns to the left of a table that does not start in column A."""
    while all(row.cells and not row.cells[0] for row in rows):
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    return rows


def _check_cells(rows: list[_Row]) -> None:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        for cell in row.cells:
            if not _NUMBER.fullmatch(cell):
                fault = f"{cell!r:.40} is not a finite number" if cell else "a cell is empty"
                cure = "save the file as UTF-8" if "\ufffd" in cell else "mend it"
                raise InputError(
                    f"line {row.line}: {fault}; {cure}, or start the line with # to skip it"
                )
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line}: {row.text!r:.60} has {len(row.cells)} columns, but other rows "
                f"have {width}; mend it (decimal commas need semicolons between the columns), or "
                "start it with # to skip it"
            )


def _decimal_mark(rows: list[_Row], separator: str) -> str:
    def cells_with(mark: str) -> Iterator[tuple[int, str]]:
        return ((row.line, cell) for row in rows for cell in row.cells if mark in cell)

    comma, point = next(cells_with(","), None), next(cells_with("."), None)
    cure = 'set decimal = "," or decimal = "." to say which is the decimal mark'
    if comma and point:
        raise InputError(
            f"line {comma[0]} has {comma[1]!r:.30} and line {point[0]} has {point[1]!r:.30}, so "
            f"commas and points are mixed; use one, or if the other groups thousands, {cure}"
        )
    # Semicolons come from the countries where a point groups thousands.
    mark, first = (",", comma) if comma else (".", point if separator == ";" else None)
    if first and all(_GROUPED[mark].fullmatch(cell) for _, cell in cells_with(mark)):
        raise InputError(
            f"line {first[0]}: the '{mark}' in {first[1]!r:.30} may mark decimals or thousands; "
            + cure
        )
    return mark


def _to_float(cell: str, decimal: str, row: _Row) -> float:
    whole, mark, fraction = cell.lower().replace("d", "e").partition(decimal)
    grouping = _OTHER_MARK[decimal]
    if grouping in whole and _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    if grouping in whole or "." in fraction or "," in fraction:
        raise InputError(
            f"line {row.line}: {cell!r:.40} is not a number with '{decimal}' as its decimal mark; "
            "mend it, or change the option decimal"
        )
    return float(f"{whole}.{fraction}" if mark else whole)


def _has_row_labels(heading: _Row, numbers: np.ndarray) -> bool:
    """Whether the first column is the unnamed row count that pandas and R write."""
    count, width = numbers.shape
    if width < 3 or len(heading.cells) != width or heading.cells[0]:
        return False
    return any(np.array_equal(numbers[:, 0], np.arange(count) + first) for first in (0, 1))


def _check_numbered_heading(first: _Row, numbers: np.ndarray) -> None:
    """Refuse the "0,1" with which pandas heads unnamed columns, if it is out of order as data."""
    if first.cells != [str(column) for column in range(len(first.cells))] or len(numbers) < 4:
        return
    steps = np.sign(np.diff(numbers[:, 0]))
    if steps[0] == -steps[1] != 0 and (steps[1:] == steps[1]).all():
        raise InputError(
            f"line {first.line}: {first.text!r} may be data or the columns' numbers; move it to "
            "its place in the order, or start it with # to skip it"
        )

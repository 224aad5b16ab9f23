"""A line of text as cells, and a cell as a number."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
# Fortran drops the E before an exponent of three digits, and Mathematica writes 1.5`16.*^-3.
_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)|\*\^", re.ASCII)
NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:`[\d.]*)?(?:(?:[eEdD]|\*\^)[-+]?\d+)?"
    r"|\d?\.\d+[-+]\d{3})",
    re.ASCII,
)
NUMBER_LIKE = re.compile(r"[-+(]*(?:[.,]?\d(?!-?d$)|(?:nan|inf|infinity)$)", re.IGNORECASE)
# Numbers between commas, and then words, whose spaces and semicolons separate nothing.
_BEFORE_REMARK = re.compile(r'(?: *"?[-+.\d][-+.\deEdD]*"?,){2,6} *"?[^\W\d]')
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


class Row(NamedTuple):
    """One line of a file, split into cells."""

    line: int
    text: str
    cells: list[str]


def separator_of(lines: list[tuple[int, str]]) -> str:
    """The declared separator, or the one that most rows of numbers use; " " is any white space."""
    if lines and (declared := _DECLARED_SEPARATOR.fullmatch(lines[0][1])):
        return " " if declared[1].isspace() else declared[1]

    def vote(line: str) -> str:
        if _BEFORE_REMARK.match(line):
            return ","
        bare_gap = re.search(r"[^,\s]\s+[^,\s]", line)
        return next((mark for mark in ";|" if mark in line), " " if bare_gap else ",")

    sample = (line for _, line in lines[:: 1 + len(lines) // 1000])
    votes = Counter(vote(line) for line in sample if NUMBER_LIKE.match(line.lstrip("\"',;| \t")))
    return max(votes, key=votes.__getitem__, default=",")


def split_cells(line: str, separator: str) -> list[str]:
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


def decimal_mark(rows: list[Row], separator: str) -> str:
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


def to_float(cell: str, decimal: str, row: Row) -> float:
    plain = cell.lower().replace("d", "e")
    plain = plain if "e" in plain else _EXPONENT.sub("e", plain, count=1)
    whole, mark, fraction = re.sub(r"`[\d.]*", "", plain).partition(decimal)
    grouping = _OTHER_MARK[decimal]
    if grouping in whole and _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    if grouping in whole or "." in fraction or "," in fraction:
        raise InputError(
            f"line {row.line}: {cell!r:.40} is not a number with '{decimal}' as its decimal mark; "
            "mend it, or change the option decimal"
        )
    return float(f"{whole}.{fraction}" if mark else whole)

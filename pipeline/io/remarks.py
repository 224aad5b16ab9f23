"""Words after the numbers of a row, such as "minimum" or "not converged"."""

import re
from collections import Counter
from itertools import dropwhile, takewhile

from .cells import NUMBER, NUMBER_LIKE, Row

NO_REMARK = "-"
# What is left of a number that has fallen apart, as in "1.5 e-3", "1.5 x 10^3" or "1.5 + 2i".
_BROKEN_NUMBER = re.compile(r"[eEdDx×*+±-] ?[-+]?\d|#|\ufffd\d")
_ORDINAL = re.compile(r"\d+(st|nd|rd|th)\b")


def _count_numbers(row: Row) -> int:
    """How many cells, from the left, are numbers or empty."""
    return len(list(takewhile(lambda cell: not cell or NUMBER.fullmatch(cell), row.cells)))


def _is_remark(text: str) -> bool:
    return bool(_ORDINAL.match(text)) or not (NUMBER_LIKE.match(text) or _BROKEN_NUMBER.match(text))


def with_remarks_joined(
    rows: list[Row], separator: str, is_chosen: bool
) -> tuple[list[Row], int | None]:
    """The rows with one last cell for the remark, and its place; None if there are no remarks.

    A column that has a number in any row is no remark, but a column with damaged values.
    """
    counted = ((row, _count_numbers(row)) for row in rows)
    data = [(row, count) for row, count in counted if sum(map(bool, row.cells[:count])) > 1]
    if not any(count < len(row.cells) for row, count in data):
        return rows, None
    place = Counter(count for _, count in data).most_common(1)[0][0]
    data = list(dropwhile(lambda each: each[1] != place, data))  # such as a count of the rows
    tails = [row.cells[place:] for row, _ in data]
    # Words in the first row alone may be those of a title that starts with numbers.
    if not any(tails[1:]) or any(count != place for _, count in data):
        return rows, None
    if not all(_is_remark(" ".join(tail)) for tail in tails if tail):
        return rows, None
    if any(all(map(NUMBER.fullmatch, column)) for column in zip(*tails, strict=False)):
        return rows, None  # the words stand between columns of numbers
    lengths = set(map(len, tails))
    if (separator != " " and max(lengths) > 1) or (is_chosen and len(lengths) == 1):
        return rows, None  # they are columns of their own, to choose among
    joined = {
        row.line: row._replace(cells=[*row.cells[:place], " ".join(tail) or NO_REMARK])
        for (row, _), tail in zip(data, tails, strict=True)
    }
    return [joined.get(row.line, row) for row in rows], place

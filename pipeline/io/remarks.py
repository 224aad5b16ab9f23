"""Words after the numbers of a row, such as "minimum" or "not converged"."""

import re
from collections import Counter
from itertools import dropwhile, takewhile

from .cells import NUMBER, NUMBER_LIKE, Row

# What is left of a number that has fallen apart, as in "1.5 e-3", "1.5 x 10^3" or "1.5 + 2i".
_BROKEN_NUMBER = re.compile(r"[eEdDx×*+±-] ?[-+]?\d|#|\ufffd\d")


def _count_numbers(row: Row) -> int:
    """How many cells there are up to the last number that no word comes before."""
    cells = takewhile(lambda cell: not cell or NUMBER.fullmatch(cell), row.cells)
    return max((count for count, cell in enumerate(cells, 1) if cell), default=0)


def _are_remarks(tails: list[list[str]]) -> bool:
    """Of the cells that follow the numbers in each row."""
    # Words in the first row alone may be those of a title that starts with numbers.
    if not any(tails[1:]):
        return False
    if any(all(map(NUMBER.fullmatch, column)) for column in zip(*tails, strict=False)):
        return False  # the words stand between columns of numbers
    texts = [" ".join(tail).strip() for tail in tails]
    counting = [text for text in texts if NUMBER_LIKE.match(text)]
    # "2nd well" is a remark, but "1.O" is a damaged value, and "3 eV" in most rows is a column.
    is_column = 2 * len(counting) > len(texts) or not all(" " in text for text in counting)
    return not is_column and not any(map(_BROKEN_NUMBER.match, texts))


def with_remarks_aligned(
    rows: list[Row], separator: str, is_chosen: bool
) -> tuple[list[Row], list[int]]:
    """The rows with equally many last cells for remarks, and the places of those cells, if any.

    A column that has a number in any row holds no remarks, but damaged values.
    """
    counted = ((row, _count_numbers(row)) for row in rows)
    data = [(row, count) for row, count in counted if sum(map(bool, row.cells[:count])) > 1]
    if not any(count < len(row.cells) for row, count in data):
        return rows, []
    place = Counter(count for _, count in data).most_common(1)[0][0]
    data = list(dropwhile(lambda each: each[1] != place, data))  # such as a count of the rows
    tails = [row.cells[place:] for row, _ in data]
    if any(count != place for _, count in data) or not _are_remarks(tails):
        return rows, []
    if is_chosen and len(set(map(len, tails))) == 1:
        return rows, []  # they are whole columns, to choose among
    tails = [[" ".join(tail)] for tail in tails] if separator == " " else tails
    count = max(map(len, tails))
    aligned = {
        row.line: row._replace(cells=[*row.cells[:place], *tail, *[""] * (count - len(tail))])
        for (row, _), tail in zip(data, tails, strict=True)
    }
    return [aligned.get(row.line, row) for row in rows], list(range(place, place + count))

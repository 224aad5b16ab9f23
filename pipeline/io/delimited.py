"""Columns of numbers from text, as people and spreadsheets save them. It never guesses."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..errors import InputError
from .cells import NUMBER, NUMBER_LIKE, Row, decimal_mark, separator_of, split_cells, to_float
from .columns import MAX_ROWS, TOO_LONG, Columns, is_monotonic
from .headings import NAME_LINES, Heading, Selection, TextLine, cells_of, find_headings, places_of
from .plumed import plumed_headings, plumed_places
from .remarks import with_remarks_aligned

_EDGE_LINES = 1000  # of a long file, those at each end that are read one by one
_MOST_TEXTS = 2000  # different lines of words that are searched for units

_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
# A spreadsheet's #N/A or #DIV/0! is a damaged value, not a comment.
_COMMENT = re.compile(r'^"?(?:%|//|@|\(\*)|(?:^"?|(?<=[\s,;]))(?:!|#(?!N/A|NAME\?|[A-Z/0]+!))')
_NO_FIRST_NAME = re.compile(r'("")?[,;\t]')  # as pandas heads the rows' numbers
_RULE = re.compile(r"[-=_~+:|,;`\s]*|\*+")


def parse_columns(text: str, decimal: str | None, selection: Selection | None = None) -> Columns:
    """The chosen columns, or all that hold numbers."""
    if text.count("\n") > MAX_ROWS and _has_too_many_rows(text):
        raise InputError(TOO_LONG)
    lines = text.split("\n")
    parsed = _parse_in_bulk(lines, decimal, selection)
    table, above = parsed or _parse(enumerate(lines, start=1), decimal, selection)
    return _without_counts(table, above).upright()


def _has_too_many_rows(text: str) -> bool:
    if text.count("\n") > 2 * MAX_ROWS:
        return True
    return len(re.findall(r'(?m)^[ \t"]*[-+.\d]', text)) > MAX_ROWS + _EDGE_LINES


def _parse_in_bulk(
    lines: list[str], decimal: str | None, selection: Selection | None
) -> tuple[Columns, list[Row]] | None:
    """A long file whose middle is plain numbers, which NumPy reads thirty times faster."""
    middle = lines[_EDGE_LINES:-_EDGE_LINES]
    if len(middle) < _EDGE_LINES or decimal == "," or not middle[0].strip():
        return None
    numbered = [*enumerate(lines[:_EDGE_LINES], 1)]
    numbered += enumerate(lines[-_EDGE_LINES:], len(lines) - _EDGE_LINES + 1)
    try:
        bulk = np.loadtxt(middle, delimiter="," if "," in middle[0] else None, comments=None)
        ends, above = _parse(numbered, decimal, selection)
    except ValueError:
        return None
    split = int(np.searchsorted(ends.lines, _EDGE_LINES, side="right"))
    if not split or len(bulk) != len(middle) or bulk.ndim != 2 or not np.isfinite(bulk).all():
        return None
    last = lines[ends.lines[split - 1] - 1]
    if len(last.split("," if "," in middle[0] else None)) != bulk.shape[1]:
        return None
    numbers = np.insert(ends.numbers, split, bulk[:, ends.places or slice(None)], axis=0)
    places = np.insert(ends.lines, split, _EDGE_LINES + 1 + np.arange(len(bulk)))
    return ends._replace(numbers=numbers, lines=places), above


def _parse(
    numbered: Iterable[tuple[int, str]], decimal: str | None, selection: Selection | None
) -> tuple[Columns, list[Row]]:
    """The table, and any shorter or longer rows of numbers just above it."""
    plain = {number: line.translate(_PLAIN) for number, line in numbered}
    lines = list(_content_lines(plain))
    separator = separator_of(lines)
    rows = [Row(number, line, split_cells(line, separator)) for number, line in lines]
    labels = _label_columns(rows, selection is not None)
    has_flags = bool(labels) and selection is None
    remarks: list[int] = []
    if not has_flags:
        rows, remarks = with_remarks_aligned(rows, separator, selection is not None)
    labels = remarks or labels
    start = next((i for i, row in enumerate(rows) if _is_data(row, labels)), len(rows))
    titles, rows = rows[:start], _without_footer(rows[start:])
    _check_titles(titles)
    if not rows:
        raise InputError("it has no rows of numbers; write a coordinate and a value on each line")
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    above: list[Row] = []
    while len(above) < 3 and len(rows[0].cells) != width and _is_data(rows[0], ()):
        above.append(rows.pop(0))
    while len(rows) > 1 and _is_names(rows[0]) and above:
        titles.append(rows.pop(0))
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    rows, width = [row._replace(cells=row.cells[margin:]) for row in rows], width - margin
    if has_flags:
        _check_flags(rows)
    worded = _worded_lines(plain, rows, len(remarks))
    before = [line.text for line in worded if line.number < rows[0].line]
    fields = plumed_headings(before, width)
    # The header names the columns from first to end: it may leave out remarks and rows' numbers.
    first, end = 0, width - (has_flags or len(remarks))
    if remarks and _names_remarks(before, end, width, margin):
        end = width
    headings = fields or find_headings(before, end)
    places = [place for place in range(width) if place + margin not in labels]
    if fields and selection is None:
        places = plumed_places(before, fields)
    elif selection is None and not has_flags:
        fewer = find_headings(before, end - 1)
        if _has_row_labels(rows, headings[: len(places)], fewer, len(places)):
            places, first, headings = places[1:], int(not headings), headings or fewer
    headings = headings and (*[Heading()] * first, *headings, *[Heading()] * (width - end))
    if selection is not None:
        places = places_of(selection, headings, width)
    for index in range(len(before))[-NAME_LINES:]:
        if cells := cells_of(before[index], end - first):
            padded = (*[""] * first, *cells, *[""] * (width - end))
            worded[index] = worded[index]._replace(cells=padded)
    _check_cells(rows, places, width, may_be_short=selection is not None and separator != " ")
    if len(places) < width or selection is not None:
        rows = [row._replace(cells=[row.cells[place] for place in places]) for row in rows]
    decimal = decimal or decimal_mark(rows, separator)
    numbers = np.array([[to_float(cell, decimal, row) for cell in row.cells] for row in rows])
    _check_numbered_heading(rows[0], numbers)
    named = tuple(headings[place] for place in places if headings)
    chosen = () if selection is None and len(places) == width else tuple(places)
    table = Columns(numbers, [row.line for row in rows], named, chosen)
    if remarks and selection is None:
        table = table.noting("the remarks after the numbers were left out")
    texts = {(line.text, line.cells): line for line in reversed(worded)}
    kept = tuple(sorted(texts.values())[:_MOST_TEXTS])
    return table._replace(texts=kept, is_ordered=bool(fields)), above


def _worded_lines(lines: dict[int, str], rows: list[Row], remarks: int) -> list[TextLine]:
    """Each line that has words; of a row of numbers, only its ``remarks`` and its comment."""
    texts = dict(lines)
    for row in rows:
        remark = " ".join(row.cells[len(row.cells) - remarks :])
        texts[row.line] = remark + lines[row.line].strip(" ").partition(row.text)[2]
    return [TextLine(*line) for line in texts.items() if any(map(str.isalpha, line[1]))]


def _names_remarks(lines: list[str], count: int, width: int, margin: int) -> bool:
    """Whether a header names all ``width`` columns, rather than only the ``count`` of numbers."""
    if lines and _NO_FIRST_NAME.match(lines[-1]) and not margin:
        return True
    all_named, fewer = find_headings(lines, width), find_headings(lines, count)
    usual = [sum(bool(h.meaning) for h in headings[:count]) for headings in (all_named, fewer)]
    return bool(all_named) and usual[0] >= usual[1]


def _content_lines(lines: dict[int, str]) -> Iterator[tuple[int, str]]:
    for number, line in lines.items():
        line = _COMMENT.split(line.strip(" "), maxsplit=1)[0]
        if line.startswith("{"):
            line = line.lstrip("{ ").rstrip("}, ")
        if not _RULE.fullmatch(line.replace('"', "").strip("}")):
            yield number, line


def _is_data(row: Row, labels: Sequence[int]) -> bool:
    cells = [cell for place, cell in enumerate(row.cells) if cell and place not in labels]
    return bool(cells) and all(map(NUMBER.fullmatch, cells))


def _is_names(row: Row) -> bool:
    return not any(NUMBER_LIKE.match(cell) for cell in row.cells)


def _label_columns(rows: list[Row], is_chosen: bool) -> list[int]:
    """Columns not to be read: gnuplot's flags, or any with text if the user chooses others."""
    sample = [row.cells for row in rows[:: 1 + len(rows) // 1000]]
    sample = [cells for cells in sample if sum(bool(NUMBER.fullmatch(c)) for c in cells) > 1]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    columns = list(zip(*(cells for cells in sample if len(cells) == width), strict=True))
    if is_chosen:
        return [i for i, cells in enumerate(columns) if not all(map(NUMBER.fullmatch, cells))]
    return [width - 1] if columns and set(columns[-1]) <= set("iou") else []


def _check_flags(rows: list[Row]) -> None:
    for row in rows:
        if row.cells[-1:] == ["u"]:
            raise InputError(f"line {row.line}: gnuplot marks this point as undefined; drop it")


def _without_footer(rows: list[Row]) -> list[Row]:
    """Drop a closing word, or xmgrace's "&". Within the table that mark starts another."""
    end = len(rows)
    while end and re.fullmatch(r"&|e|\W*(end|eof)\b\D*", rows[end - 1].text.strip(), re.IGNORECASE):
        end -= 1
    for row in rows[:end]:
        if row.text.strip() == "&":
            raise InputError(f"line {row.line}: a second data set starts here; keep only one")
    return rows[:end]


def _without_counts(table: Columns, above: list[Row]) -> Columns:
    """Skip a first line that counts the rows. Other numbers above the table are refused."""
    count = len(table.numbers)
    for row in above:
        whole = [int(cell) for cell in row.cells[:5] if cell.isdecimal() and len(cell) < 10]
        if count not in (*whole, math.prod(whole)):
            raise InputError(
                f"line {row.line}: {row.text!r:.60} has {len(row.cells)} columns, unlike the "
                f"{count} rows below it, and is not their count; mend it, or start it with # to "
                "skip it"
            )
        table = table.noting(f"line {row.line} was skipped, as the count of the rows")
    first, rest = table.numbers[0], table.numbers[1:]
    if count > 6 and count - 1 in first and is_monotonic(rest[:, 0]):
        lead, step = rest[0, 0] / 2 - first[0] / 2, rest[1, 0] / 2 - rest[0, 0] / 2
        if np.sign(lead) != np.sign(step) and first[0] != rest[0, 0] and first[0] % 1 == 0:
            table = table.noting(f"line {table.lines[0]} was skipped, as the count of the rows")
            return table._replace(numbers=rest, lines=table.lines[1:])
    return table


def _check_titles(titles: list[Row]) -> None:
    """Refuse to skip, as if it were a title, what may be a damaged first row."""
    for row in titles:
        words = re.findall(r"""[^\s,;|"']+""", row.text)
        numeric = [bool(NUMBER_LIKE.match(word)) for word in words]
        # A line such as "Temperature, 300" is safe to skip when the columns' names follow it.
        half_numeric = any(numeric) and 2 * sum(numeric) >= len(words)
        suspect = half_numeric and (numeric[0] or row is titles[-1])
        if suspect or (words and NUMBER.fullmatch(words[0])):
            cell = next((cell for cell in row.cells if not NUMBER.fullmatch(cell)), "")
            raise InputError(
                f"line {row.line}: {row.text!r:.60} looks like data, but {cell!r:.40} is not a "
                "finite number; choose columns of numbers with columns, or start the line with "
                "# to skip it"
            )


def _check_cells(rows: list[Row], places: list[int], width: int, may_be_short: bool) -> None:
    for row in rows:
        for cell in (row.cells[place] for place in places if place < len(row.cells)):
            if not NUMBER.fullmatch(cell):
                fault = f"{cell!r:.40} is not a finite number" if cell else "a cell is empty"
                cure = "save the file as UTF-8" if "\ufffd" in cell else "mend it"
                other = ", choose other columns," if width > 2 else ","
                raise InputError(
                    f"line {row.line}: {fault}; {cure}{other} or start the line with # to skip it"
                )
        if len(row.cells) != width and not (may_be_short and max(places) < len(row.cells) < width):
            raise InputError(
                f"line {row.line}: {row.text!r:.60} has {len(row.cells)} columns, but other rows "
                f"have {width}; mend it (decimal commas need semicolons between the columns), or "
                "start it with # to skip it"
            )


def _has_row_labels(
    rows: list[Row], names: Sequence[Heading], fewer: Sequence[Heading], count: int
) -> bool:
    """Whether the first of ``count`` columns only counts the rows, as pandas and R write it."""
    if count < 3 or (names and names[0].meaning):
        return False
    others = names[1:] or fewer
    is_unnamed = bool(fewer) and not names
    if len(others) < 2 or not (is_unnamed or any(h.meaning in ("x", "frequency") for h in others)):
        return False
    return all(
        row.cells[:1] == [str(i)]
        for i, row in enumerate(rows[:100], int(rows[0].cells[:1] == ["1"]))
    )


def _check_numbered_heading(first: Row, numbers: np.ndarray) -> None:
    """Refuse the "0,1" with which pandas heads unnamed columns, if it is out of order as data."""
    if first.cells != [str(column) for column in range(len(first.cells))] or len(numbers) < 4:
        return
    steps = np.sign(np.diff(numbers[:, 0] / 2))
    if steps[0] == -steps[1] != 0 and (steps[1:] == steps[1]).all():
        raise InputError(
            f"line {first.line}: {first.text!r} may be data or the columns' numbers; move it to "
            "its place in the order, or start it with # to skip it"
        )

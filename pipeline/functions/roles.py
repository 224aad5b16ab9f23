"""Which of a table's columns are its coordinates. Where names and numbers leave doubt, we ask."""

import numpy as np

from ..errors import InputError
from ..io.columns import Columns, is_monotonic
from ..io.headings import Heading

_AXES = ("x", "y", "z")
_VALUES = ("energy", "J", "coupling", "real", "imaginary", "state", "density")
_SAY_WHICH = "say which is the coordinate, with columns = [0, 1] or columns = [1, 0]"


def coordinates_first(table: Columns) -> Columns:
    """The columns in the order coordinates, value, imaginary part."""
    meanings = [heading.meaning for heading in table.headings] or [""] * table.width
    if "J" in meanings:  # spectroscopists call the frequency an energy
        meanings = ["frequency" if meaning == "energy" else meaning for meaning in meanings]
    if table.width == 2:
        order = [1, 0] if _is_swapped(table, *meanings) else [0, 1]
    elif "x" in meanings:
        rank = {"x": 0, "y": 1, "z": 2, "imaginary": 4}
        order = sorted(range(table.width), key=lambda place: rank.get(meanings[place], 3))
        if order != sorted(order) and ("" in meanings or meanings.count("x") > 1):
            raise InputError(
                f"its columns are {_listed(table.headings)}; choose the coordinates and then the "
                f"value, as in columns = [{order[0]}, {order[-1]}], counting from 0"
            )
    else:
        return table
    if order == sorted(order):
        return table
    return table.select(order).noting("the columns were reordered by their names")


def _is_swapped(table: Columns, first: str, second: str) -> bool:
    coordinates = ("x", "frequency")
    if first in coordinates and second not in coordinates:
        return False
    rises = [is_monotonic(column) for column in table.numbers.T]
    votes = (first in (*_VALUES, "y")) + (second in coordinates and first not in coordinates)
    if not votes:
        if rises == [False, True] and _zigzags(table.numbers):
            raise InputError(
                "its second column is in order, and is no smooth function of the first, so the "
                f"two may be swapped; {_SAY_WHICH}"
            )
        return False
    if votes == 2 and rises != [True, False]:
        return True
    if votes == 1 and rises[0] != rises[1]:
        return rises[1]
    if first == "energy" and not second and _is_even(table.numbers[:, 0]):
        return False  # a title, such as "Potential table"
    raise InputError(f"its columns are {_listed(table.headings)}; {_SAY_WHICH}")


def _is_even(values: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(values), values[1:2] - values[0], rtol=0.01, atol=0))


def _zigzags(numbers: np.ndarray) -> bool:
    """Whether the second column, sorted by the first, keeps jumping across much of its range."""
    values = numbers[np.argsort(numbers[:, 0], kind="stable"), 1]
    steps = np.diff(values)
    turns = np.count_nonzero(np.sign(steps[1:]) != np.sign(steps[:-1]))
    travel = np.abs(steps).sum() / np.ptp(values)
    return bool(len(values) > 7 and turns > 3 and travel > len(values) ** 0.5 / 2)


def check_first_row(table: Columns) -> None:
    """Refuse a first row that fits neither the order nor the values of all the others."""
    (place, value), rest = table.numbers[0, [0, -1]], table.numbers[1:, [0, -1]]
    if table.width != 2 or len(rest) < 6 or not is_monotonic(rest[:, 0]) or place in rest[:, 0]:
        return
    places, values = rest[np.argsort(rest[:, 0])].T
    is_near = abs(place - rest[0, 0]) < 10 * np.diff(places).max()
    if is_monotonic(table.numbers[:, 0]) and (is_near or value != round(value)):
        return
    index = int(np.searchsorted(places, place))
    around = values[max(index - 3, 0) : index + 3] if 0 < index < len(places) else values
    if abs(value - around.mean()) > 3 * np.ptp(around) + np.ptp(values) / 20:
        raise InputError(
            f"line {table.lines[0]}: {place:g}, {value:g} fits neither the order nor the values of "
            "the other rows, so it may be a header; start it with # to skip it, or if it is data, "
            "give columns = [0, 1]"
        )


def check_state(headings: tuple[Heading, ...], axes: int) -> None:
    """Refuse as a wave function columns whose names say that they are something else."""
    meanings = [heading.meaning for heading in headings]
    parts = meanings[axes:]
    if parts == ["density"]:
        raise InputError(
            f"the table's column {headings[-1]} looks like a density, but a state is a wave "
            f"function; give its square root, or if it is one, columns = {list(range(axes + 1))}"
        )
    if len(parts) == 2 and "imaginary" not in parts and (meanings[0] in _AXES or all(parts)):
        raise InputError(
            f"the table's columns are {_listed(headings)}, and the last would be taken as the "
            f"imaginary part; choose a real state with columns = {list(range(axes + 1))}, or "
            f"confirm with columns = {list(range(axes + 2))}"
        )


def _listed(headings: tuple[Heading, ...]) -> str:
    return ", ".join(repr(str(heading)) for heading in headings)

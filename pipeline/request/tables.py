"""The tables within a request: their angles in radians, and their units as a store keeps them."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..functions.mentions import HeaderUnits, Weight, is_listed
from ..functions.rescaled import RescaledTable
from ..functions.tables import Rows, Table
from ..physics.baths import Modes
from ..physics.boundaries import each_of
from ..physics.column_units import ColumnUnits
from ..physics.problem import Problem
from ..physics.readings import IN_RADIANS
from ..quantities.vocabulary import look_up
from ..spec.base import Spec

# A ring in radians has a period of 2π or 4π at most, and a rotor's in degrees is at least 30.
_LONGEST_PERIOD_IN_RADIANS = 20.0


def _with_each(value: Any, change: Callable[[Any], Any], rebuild: Callable[..., Spec]) -> Any:
    """With ``change`` applied to each `Table` and `Modes`. All that it leaves alone is shared."""
    value = change(value) if isinstance(value, Table | Modes) else value
    if isinstance(value, Table) or not isinstance(value, Spec | tuple | dict):
        return value
    if isinstance(value, tuple) and value and isinstance(value[0], int | float):
        return value
    parts = dict(enumerate(value) if isinstance(value, tuple) else value)
    changed = {
        key: new
        for key, part in parts.items()
        if (new := _with_each(part, change, rebuild)) is not part
    }
    if not changed:
        return value
    if isinstance(value, Spec):
        return rebuild(value, changed)
    return tuple((parts | changed).values()) if isinstance(value, tuple) else parts | changed


def with_stored_units(value: Any, taken: Mapping[int, ColumnUnits]) -> Any:
    """A copy to be dumped. No store keeps a header, so each column must carry its own unit."""

    def change(part: Table | Modes) -> Spec:
        if id(part) not in taken:
            return part
        units = taken[id(part)].stored
        if isinstance(part, Modes):
            origin: Any = part.file
            return part.model_copy(update={"file": origin.with_units(units)})
        rows = copy(part.rows)
        rows.origin = part.origin.with_units(units)
        return part.model_copy(update={"rows": rows})

    return _with_each(value, change, lambda spec, changed: spec.model_copy(update=changed))


def in_radians(value: Any, problem: Problem) -> Any:
    """For a problem without units, with the tables' coordinates in degrees made radians.

    Such a problem may itself be in degrees. So a header's degrees are converted only along a ring
    whose period shows that it is not; those given in ``units``, on an open axis too.
    """
    boundaries = each_of(problem.boundary)
    ranges = {axis: (b.kind, ends) for b in boundaries for axis, ends in b.ranges.items()}

    def is_in_radians(axis: str, table: Table) -> bool:
        kind, (low, high) = ranges.get(axis, ("", (0, 0)))
        if kind == "periodic":
            return high - low < _LONGEST_PERIOD_IN_RADIANS
        return bool(table.units) and not kind

    def change(table: Table | Modes) -> Spec:
        if isinstance(table, Modes | RescaledTable):  # the latter has been converted
            return table
        axes = zip(range(table.array.shape[1] - 1), problem.axes, strict=False)
        columns = [c for c, axis in axes if _is_in_degrees(table, c) and is_in_radians(axis, table)]
        return _converted(table, columns) if columns else table

    return _with_each(value, change, lambda spec, changed: spec.replace(**changed))


def _is_degree(unit: str) -> bool:
    return look_up(unit) == look_up("degree")


def _is_in_degrees(table: Table, column: int) -> bool:
    if table.units or is_listed(table.column_units[column]):
        return _is_degree(table.column_units[column])
    return any(
        _is_degree(mention.unit) and column in (mention.columns or [column])
        for mention in table.origin.header.mentions
        if mention.weight != Weight.PASSING
    )


def _converted(table: Table, columns: list[int]) -> Table:
    numbers, origin = table.array.copy(), table.origin
    numbers[:, columns] = np.radians(numbers[:, columns])
    units = ["rad" if c in columns else unit for c, unit in enumerate(table.column_units)]
    others = (
        () if table.units else tuple(m for m in origin.header.mentions if not _is_degree(m.unit))
    )
    notes = (*origin.notes, IN_RADIANS)
    return Table(
        rows=Rows(
            numbers, replace(origin.with_units(units), header=HeaderUnits(others), notes=notes)
        )
    )

"""How each table and file of a description was read, so that a user can check it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from ..display import html_table
from ..errors import InputError
from ..functions.interpolation import notes_on
from ..functions.mentions import Weight, is_listed, kind_of
from ..functions.origin import Origin
from ..functions.tables import Table
from ..quantities.vocabulary import look_up
from ..spec.base import Spec, parts_of
from .column_units import ColumnUnits

IN_RADIANS = "its degrees were converted to radians"

Readings = dict[str, list[tuple[str, str]]]
"""Labelled lines, by the field that holds the table."""


def readings(description: Spec, axes: Sequence[str], constants: Mapping[str, float]) -> Readings:
    return dict(_readings(description, axes, constants))


def _readings(
    description: Spec, axes: Sequence[str], constants: Mapping[str, float]
) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    for field, part in parts_of(description):
        inside = f"{field}." * bool(field)
        if isinstance(table := getattr(part, "J", None), Table):
            lines = table.origin.summary(table.array, ("omega", "J"))
            if table.array[0, 0] == 0 < table.array[0, 1] and not part.omega_min:
                lines.append(("note", f"J(0) = {table.array[0, 1]:g} is taken as 0"))
            yield f"{inside}J", [*lines, *_reorganisation(part, constants)]
        elif isinstance(table := getattr(part, "admittance", None), Table):
            yield f"{inside}admittance", table.origin.summary(table.array, ("omega", "Re Y"))
        elif getattr(part, "kind", "") == "modes" and part.file:
            rows = np.column_stack([part.frequencies, part.couplings])
            lines = part.file.summary(rows, ("frequency", "coupling"))
            yield f"{inside}file", [*lines, *_reorganisation(part, constants)]
        elif isinstance(part, Table) and axes and not field.endswith(("J", "admittance")):
            values = part.array.shape[1] - len(axes)
            roles = ["real part", "imaginary part"] if values == 2 else ["value"]
            with suppress(InputError):  # whatever uses the table will say so
                notes = notes_on(part, tuple(axes), values == 2)
                lines = part.origin.summary(part.array, [*axes, *roles])
                yield field, [*lines, *(("note", note) for note in notes)]


def _reorganisation(bath: Any, constants: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    with suppress(InputError):  # as with units, which only the problem can convert
        spectrum = bath.spectrum(constants.get("epsilon", 1.0), constants)
        yield "κ", f"{spectrum.reorganisation:.4g}, the reorganisation energy"


class UnitNotes(NamedTuple):
    """On the units of one table."""

    taken: list[str]
    warnings: list[str]


def unit_notes(
    description: Spec, taken: Mapping[int, ColumnUnits] | None
) -> Iterator[tuple[str, UnitNotes]]:
    """By the field that holds the table. ``taken`` is None for a problem without units."""
    for field, part in parts_of(description):
        is_modes = getattr(part, "kind", "") == "modes" and part.file
        if not (is_modes or isinstance(part, Table)):
            continue
        field = f"{field}.file" if is_modes else field
        if taken is None:
            origin = part.file if is_modes else part.origin
            yield field, _without_units(origin, None if is_modes else part.units)
        elif units := taken.get(id(part)):
            lines = [f"column {index} in {text}" for index, text in enumerate(units.sources)]
            yield field, UnitNotes(lines, list(units.unused))


def _without_units(origin: Origin, given: Sequence[str] | None) -> UnitNotes:
    mentioned = [m.unit for m in origin.header.mentions if m.weight != Weight.PASSING and not given]
    named = dict.fromkeys(filter(is_listed, (*(given or origin.units), *mentioned)))
    named = {unit: None for unit in named if look_up(unit) != look_up("rad")}
    warning = (
        f"the table names {', '.join(named):.100}, but the problem has no units, so its numbers "
        "are taken as they are. To have them converted, add [units]"
    )
    if any(kind_of(unit) == "angle" for unit in named):
        warning += ', or for an angle alone give the table units = ["deg", ""]'
    return UnitNotes([IN_RADIANS] * (IN_RADIANS in origin.notes), [f"{warning}."] * bool(named))


def as_text(found: Readings) -> str:
    return "".join(
        f"\nHow {field} was read" + "".join(f"\n  {label:<17}{line}" for label, line in lines)
        for field, lines in found.items()
    )


def as_html(found: Readings) -> Markup:
    return Markup().join(html_table(lines, f"How {name} was read") for name, lines in found.items())

"""How each table and file of a description was read, so that a user can check it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from markupsafe import Markup

from ..display import html_table
from ..errors import InputError
from ..functions.interpolation import notes_on
from ..functions.tables import Table
from ..spec.base import Spec, parts_of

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
        elif getattr(part, "kind", "") == "modes" and part.file:
            rows = np.column_stack([part.frequencies, part.couplings])
            lines = part.file.summary(rows, ("frequency", "coupling"))
            yield f"{inside}file", [*lines, *_reorganisation(part, constants)]
        elif isinstance(part, Table) and axes and not field.endswith("J"):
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


def as_text(found: Readings) -> str:
    return "".join(
        f"\nHow {field} was read" + "".join(f"\n  {label:<17}{line}" for label, line in lines)
        for field, lines in found.items()
    )


def as_html(found: Readings) -> Markup:
    return Markup().join(html_table(lines, f"How {name} was read") for name, lines in found.items())

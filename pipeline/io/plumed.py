"""The header of PLUMED's files: ``#! FIELDS`` names the columns, and ``#! SET`` gives the grid."""

import re
from collections.abc import Sequence

from ..errors import InputError
from .headings import Heading

_FIELDS = re.compile(r"\s*#!\s*FIELDS\s+(.*)")
_AXIS = re.compile(r"\s*#!\s*SET\s+min_(\S+)")


def is_plumed(line: str) -> bool:
    return bool(_FIELDS.match(line))


def plumed_headings(lines: Sequence[str], width: int) -> tuple[Heading, ...]:
    """The names of ``width`` columns; empty unless the lines have PLUMED's for so many."""
    named = (found[1].split() for line in lines if (found := _FIELDS.match(line)))
    return next((tuple(map(Heading, names)) for names in named if len(names) == width), ())


def plumed_places(lines: Sequence[str], headings: Sequence[Heading]) -> list[int]:
    """The columns of the coordinates and the value, which leaves out the derivatives."""
    names = [heading.name for heading in headings]
    if names[0] == "time":
        raise InputError(
            "its first field is time, so it is a trajectory; give a grid, such as sum_hills writes"
        )
    # A derivative is der_x, or with the value's name f, df_x.
    prefixes = ("der", *(f"d{name}" for name in names))
    derivatives = {f"{prefix}_{name}" for prefix in prefixes for name in names}
    places = [place for place, name in enumerate(names) if name not in derivatives]
    axes = [found[1] for line in lines if (found := _AXIS.match(line)) and found[1] in names]
    values = [names[place] for place in places if names[place] not in axes]
    if axes and len(values) > 1:
        raise InputError(
            f"it has the values {', '.join(values):.100} at each point; choose one, as in columns "
            f"= {[*dict.fromkeys(axes), values[0]]!r:.100}"
        )
    return places

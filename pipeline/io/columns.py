"""A table's numbers, with a record of how they were read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .headings import Heading, TextLine

MAX_ROWS = 2_000_000  # far more than a spline needs, and bounds the memory that a file can claim
TOO_LONG = f"it is over the limit of {MAX_ROWS:,} rows; thin it out"


class Columns(NamedTuple):
    """A table's numbers, in the order of its source, and what was learnt in reading them."""

    numbers: np.ndarray  # (rows, columns)
    lines: Sequence[int] | np.ndarray  # where each row stands
    headings: tuple[Heading, ...] = ()  # one for each column, or none
    places: tuple[int, ...] = ()  # where each column stands, unless they are as in the source
    notes: tuple[str, ...] = ()
    counted_in: str = "line"
    texts: tuple[TextLine, ...] = ()  # all that may state a unit
    is_ordered: bool = False  # whether the format itself puts the coordinates first

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    def select(self, places: Sequence[int]) -> "Columns":
        return self._replace(
            numbers=self.numbers[:, places],
            headings=tuple(self.headings[place] for place in places if self.headings),
            places=tuple((self.places or range(self.width))[place] for place in places),
        )

    def noting(self, note: str) -> "Columns":
        return self._replace(notes=(*self.notes, note))

    def upright(self) -> "Columns":
        """Transposed if it can only have been saved as ``(x, values)``."""
        if not (2 <= len(self.numbers) <= 3 and self.width >= 12) or self.headings or self.places:
            return self
        if not is_monotonic(self.numbers[0].real):
            return self
        note = f"its {len(self.numbers)} rows were read as columns"
        turned = Columns(self.numbers.T, range(1, self.width + 1), counted_in="value")
        return turned._replace(texts=self.texts).noting(note)


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())

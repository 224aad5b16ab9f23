"""How far a particle on several surfaces gets: the box, and each family's `Sheets` within it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Grid, with_steps
from ...errors import UnsuitableMethodError
from ...functions.matrix_function import MatrixFunction
from ..features import longest_steps
from ..scan import clipped, enclosing, widened
from .hamiltonian import Family
from .model import SurfaceModel
from .sheets import Sheets

_VAST = 1e7  # points, of a grid that is not even worth describing
_ROOM = 1.3  # of a box, for the tails of a packet and for a basis that grows

Energies = Mapping[Family, float]


def classical_tops(
    model: SurfaceModel, tail: float, operators: Sequence[MatrixFunction] = ()
) -> dict[Family, float]:
    """For each family that takes part, about the highest energy with which the particle enters."""
    energies = np.where(model.reached(operators), model.start_energies(tail), -np.inf)
    tops = {family: float(energies[list(family)].max()) for family in model.families}
    return {family: top for family, top in tops.items() if top > -np.inf}


@dataclass(frozen=True, eq=False)
class Reach:
    """Of all but a ``tail`` of the start, with energies up to the ``tops``."""

    model: SurfaceModel
    tops: Energies
    tail: float
    widening: float = 1.0

    @cached_property
    def _start(self) -> RealArray:
        return self.model.start_ranges(self.tail)

    def _box_of(self, family: Family) -> RealArray:
        model, top, start = self.model, self.tops[family], self._start[: self.model.dimension]
        scan = Sheets.around(model.static.block(family), start)
        flight = enclosing(scan.flight(start, top, model.duration), widened(start, 2))
        if not scan.confines(top):
            return flight
        higher = top + 2 * scan.spare_energy
        well = scan.hull(higher) if scan.confines(higher) else widened(scan.hull(top), 2)
        return clipped(well, flight) if model.duration else well

    @cached_property
    def box(self) -> RealArray:
        domain, boxes = self.model.domain, map(self._box_of, self.tops)
        box = enclosing(self._start[: self.model.dimension], *boxes)
        box = domain.within(widened(box, _ROOM * self.widening))
        return np.where(domain.where("periodic"), domain.box, box)

    @cached_property
    def sheets(self) -> dict[Family, Sheets]:
        return {each: Sheets.over(self.model.static.block(each), self.box) for each in self.tops}

    def ranges(self, energies: Energies) -> RealArray:
        """(2d, 2), of position and wavenumber, for the start and for levels up to those."""
        model, d = self.model, self.model.dimension
        found = enclosing(self._start, *(self.sheets[f].ranges(e) for f, e in energies.items()))
        found[:d] = np.where(model.domain.where("periodic"), model.domain.box, found[:d])
        found[:d] = model.domain.within(found[:d])
        found[d:] = np.outer(np.abs(found[d:]).max(axis=1), [-1, 1])
        return with_steps(
            found, longest_steps(model.features(found[:d]), d, model.tolerance / 2) / 2
        )

    def is_filled(self, energies: Energies) -> bool:
        """Whether levels up to those energies meet the end of the box."""
        return not all(self.sheets[f].confines(energy) for f, energy in energies.items())

    def grid(self, ranges: RealArray) -> Grid:
        if not (points := np.prod(np.diff(ranges) / np.sqrt(2 * np.pi))) < _VAST:
            raise UnsuitableMethodError(
                "method.kind",
                f"the particle may go so far or so fast that a grid would need {points:.0e} "
                "points; end sooner, or put it between walls",
            )
        return self.model.domain.covering(ranges)

"""The pair matrix ϱ_kl at any times, whichever series sums it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from .inchworm import inchworm
from .influence import SampledBaths, closed_form
from .overlaps import part_overlaps

_STENCIL = 4  # nodes of a cubic


@dataclass(frozen=True)
class DiagramSeries:
    """Which diagrams are summed. An order of None is all of them."""

    kind: Literal["inchworm", "dyson"]
    order: int | None

    @property
    def is_stepped(self) -> bool:
        """Whether it takes the inchworm equation rather than a closed form."""
        return self.kind == "inchworm" and self.order is not None

    def operations(self, steps: int) -> float:
        """Roughly, the complex multiply-adds of one ordered pair."""
        if not self.is_stepped:
            return steps + 100.0
        nodes = steps + 2
        return {1: nodes**3, 3: 2.0 * nodes**4, 5: 4.0 * nodes**5}[self.order or 1]


def steps_to_reach(time: float, dt: float) -> int:
    """How many steps cover ``time``, and leave room to interpolate."""
    return max(math.ceil(time / dt - 1e-9), _STENCIL - 1)


def time_stencil(times: RealArray, dt: float) -> tuple[IndexArray, RealArray]:
    """The nodes that ``times`` need, and (times, nodes) weights of cubic interpolation.

    Keeping the grid uniform makes the answer at one time independent of the others asked for.
    """
    weights = np.zeros((len(times), steps_to_reach(times[-1], dt) + 1))
    for row, time in zip(weights, times, strict=True):
        stencil = steps_to_reach(time, dt) - np.arange(_STENCIL)
        position = round(time / dt, 9)
        for node in stencil:
            others = stencil[stencil != node]
            row[node] = np.prod((position - others) / (node - others))
    nodes = np.flatnonzero(weights.any(axis=0))
    return nodes, weights[:, nodes]


def pair_tile(
    kets: RealArray, bras: RealArray, baths: SampledBaths, times: RealArray, series: DiagramSeries
) -> ComplexArray:
    """(times, kets, bras) from (beams, baths, nodes) paths. Mirrored tiles are conjugates."""
    nodes, weights = time_stencil(times, baths.dt)
    if series.is_stepped and series.order:
        tile = inchworm(kets, bras, baths, nodes, series.order)
        mirrored = tile if kets is bras else inchworm(bras, kets, baths, nodes, series.order)
        # Solving one triangle and mirroring it would leave a kink that spoils interpolation.
        tile = (tile + mirrored.conj().transpose(0, 2, 1)) / 2
    else:
        tile = closed_form(kets, bras, baths, nodes, series.order)
    for bath, parts in baths.parts.items():
        tile *= part_overlaps(
            kets[:, bath], None if kets is bras else bras[:, bath], parts, baths.dt, nodes
        )
    for matrix, node in zip(tile, nodes, strict=True):
        matrix *= np.outer(baths.static_phase(kets, node), baths.static_phase(bras, node).conj())
    return np.tensordot(weights, tile, 1)

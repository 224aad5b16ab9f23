"""Runs trajectories with one step and one set of fits, and again in the ways that check those.

A `Draw` goes in, and its points at each time come out. A check repeats a run with one setting made
coarser and the very same noise, so that their difference has little sampling error of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from math import ceil

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.ensemble import LangevinEquation, Trajectories
from ....kernels.langevin.program import ForceProgram
from ...model.model import Model
from .baths import CheckedFit
from .boltzmann import Boltzmann
from .launching import Draw, Source, follow, launch

COARSER = 4
"""The step of the runs that check the step and the fits, over that of the run itself."""
_HALVES = np.uint64(2**62), np.uint64(2**63)  # added to the keys, for the noise of the burn-in


class Variant(Enum):
    """The run itself and its checks, which all have the same noise, by what they measure."""

    PLAIN = "samples"
    COARSE = "time step"
    REFITTED = "bath fit"
    """Under the coarse step and the other fits."""
    HASTY = "burn-in"
    """Without the first half of the burn-in."""
    HARDER = "kick"
    """With twice the kick that a response is measured by."""

    @property
    def merged(self) -> int:
        """The steps of the run itself that one of this variant spans."""
        return COARSER if self in (Variant.COARSE, Variant.REFITTED) else 1


def schedule(model: Model, times: RealArray, dt: float) -> tuple[RealArray, Array]:
    """The ends of stretches, among them the times and a drive's edges, and the steps of each."""
    ends, counts = model.drive.divide(times, COARSER * dt)
    return ends, COARSER * counts


@dataclass(frozen=True)
class Tracer:
    """All that a chunk needs to run any trajectory."""

    model: Model
    forces: ForceProgram
    source: Source
    fits: tuple[CheckedFit, ...]
    times: RealArray
    dt: float
    seed: int
    burn_in: float = 0.0
    earlier_forces: ForceProgram | None = None
    """Those during the burn-in."""

    @property
    def checks(self) -> dict[Variant, Variant]:
        """Each that applies, and the run that it is compared with."""
        found = {Variant.COARSE: Variant.PLAIN}
        found |= {Variant.REFITTED: Variant.COARSE} if self.fits else {}
        return found | ({Variant.HASTY: Variant.PLAIN} if self.burn_in else {})

    def draw(self, streams: list[int], first: int, last: int) -> Draw:
        return Draw.of(self.source, self.model.dimension, self.seed, streams, first, last)

    def start(self, draw: Draw, variant: Variant = Variant.PLAIN) -> Trajectories:
        """The trajectories at t = 0."""
        memories, alongside = [fit.memory for fit in self.fits], None
        if variant is Variant.REFITTED:
            memories, alongside = [fit.other for fit in self.fits], memories
        drawn = launch(self.model, self.forces, draw, memories, alongside)
        if not isinstance(self.source, Boltzmann):
            return drawn
        state = self.source.correlated(drawn.points, drawn.baths, memories)
        if self.burn_in and self.earlier_forces:
            domain = self.model.domain.closed
            equation = LangevinEquation(
                self.model.mass, self.earlier_forces, tuple(memories), domain
            )
            steps = COARSER * ceil(self.burn_in / (2 * COARSER * self.dt)) // variant.merged
            # In two halves, so that a run without the first has the same noise in the second.
            for offset in _HALVES[variant is Variant.HASTY :]:
                half = Trajectories(equation, *state, draw.keys + offset)
                half.advance(self.burn_in / 2, steps, variant.merged)
                state = half.points, half.baths
        return Trajectories(drawn.equation, *state, draw.keys)

    def follow(
        self, ensemble: Trajectories, variant: Variant, times: RealArray | None = None
    ) -> Iterator[RealArray]:
        """(2d, n) points at each time."""
        times = self.times if times is None else times
        ends, counts = schedule(self.model, times, self.dt)
        return follow(ensemble, times, ends, counts // variant.merged, variant.merged)

    def trace(self, draw: Draw, variant: Variant = Variant.PLAIN) -> Iterator[RealArray]:
        return self.follow(self.start(draw, variant), variant)

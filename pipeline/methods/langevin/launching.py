"""Trajectories by their place in a stream, so that any task can start any of them.

A seed, a stream and a range go in. Scrambled Sobol points become points of phase space through a
`Source`. Each bath's variables w start from their own steady state, less g F(x₀) unless the bath is
relaxed: that is the slip term −2ε Γ(t) F(x₀) of the equation of motion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.phase_space import sobol_points
from ....kernels.langevin.ensemble import LangevinEquation, Trajectories
from ....kernels.langevin.memory import BathMemory, stationary_factor
from ....kernels.langevin.normals import LANES, starting_normals
from ....kernels.langevin.program import ForceProgram
from ...model.model import Model

_SCRAMBLING = 2**18
"""Trajectories that share a scrambling of Sobol's points. No draw may run over its end."""


class Source(Protocol):
    """A distribution in phase space, such as a Wigner function."""

    @property
    def error(self) -> float: ...

    @property
    def candidates(self) -> int: ...

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """(2d, n) points and (n,) weights, from (n × candidates, 2d) uniform numbers."""


@dataclass(frozen=True)
class Draw:
    """Starting points (2d, n), their weights (n,), and a key to the noise of each block."""

    points: RealArray
    weights: RealArray
    keys: Array

    @classmethod
    def of(
        cls,
        source: Source,
        dimension: int,
        seed: int,
        streams: Sequence[int],
        first: int,
        last: int,
    ) -> "Draw":
        """The same range of each stream, one after another. Its ends are multiples of `LANES`."""
        parts = []
        for stream in streams:
            scrambling, start = divmod(first, _SCRAMBLING)
            ends = source.candidates * start, source.candidates * (start + last - first)
            uniform = sobol_points(2 * dimension, *ends, (seed, stream, scrambling))
            key = np.random.SeedSequence((seed, stream)).generate_state(1, np.uint64)
            keys = key + np.arange(first // LANES, last // LANES, dtype=np.uint64)
            rng = np.random.default_rng((seed, stream, first, 1))
            parts.append((*source.draw(uniform, rng), keys))
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def head(self, count: int) -> "Draw":
        return Draw(self.points[:, :count], self.weights[:count], self.keys[: count // LANES])


def launch(
    model: Model,
    forces: ForceProgram,
    draw: Draw,
    memories: Sequence[BathMemory],
    alongside: Sequence[BathMemory] | None = None,
) -> Trajectories:
    """Trajectories at t = 0. Their noise has the same past as under the memories ``alongside``."""
    baths, count = [np.empty((0, len(draw.weights)))], len(memories)
    positions = model.domain.bounced(draw.points[: model.dimension])[0]
    for index, (bath, memory) in enumerate(zip(model.baths, memories, strict=False)):
        root = stationary_factor([alongside[index], memory] if alongside else [memory])
        variables = root[-len(memory) :] @ starting_normals(draw.keys, len(root), index, count)
        if not (bath.is_relaxed or model.equilibrium):
            variables -= np.outer(memory.friction, bath.coupling(positions))
        baths.append(variables)
    equation = LangevinEquation(model.mass, forces, tuple(memories), model.domain)
    return Trajectories(equation, draw.points, np.concatenate(baths), draw.keys)


def follow(
    ensemble: Trajectories, times: RealArray, ends: RealArray, counts: Array, merged: int = 1
) -> Iterator[RealArray]:
    """The (2d, n) points at each of ``times``, which are among the ends of stretches of steps."""
    for end, steps, is_output in zip(ends, counts, np.isin(ends, times), strict=True):
        if steps:
            ensemble.advance(float(end), int(steps), merged)
        if is_output:
            yield ensemble.seen

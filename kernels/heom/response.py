"""A response to third order, from one pass forwards in time and one pass backwards.

    R(t₁, t₂, t₃) = tr μ G(t₃) K G(t₂) K G(t₁) K ρ        K = i[μ, ·]

The states G(t₁) K ρ are the rows of one matrix, and the operators G(t₃)ᵀ μ those of another, so all
N₁N₃ values are one product. A Fourier transform over t₁ or t₃ is only more rows. Few modes make up
the states, so few combinations of them need to be taken through the waiting times t₂.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import RealArray
from ..progress import checkpoint
from .stepper import HierarchyStepper
from .superoperators import unpacked
from .system import LevelOperator

Step = Callable[[RealArray, float], None]
_GREGORY = np.array(
    [3 / 8, 7 / 6, 23 / 24]
)  # the trapezoidal rule's first weights, to fourth order
_TAPERED = 0.25  # of a transform's span, over which its window falls to zero
_BLOCK_BYTES = 2**24  # of states that are transformed at once
_ROUNDING = 1e-14  # of the largest eigenvalue of the states' overlaps


@dataclass(frozen=True, eq=False)
class Delay:
    """The values of one time, each reached in steps of at most ``dt`` over the ``refinement``."""

    times: RealArray
    dt: float
    refinement: float
    frequencies: RealArray
    """Of the transform over 0 to the last time, if the times are evenly spaced; or none."""

    def states(self, step: Step, start: RealArray) -> Iterator[tuple[RealArray, bool]]:
        """The state at t = 0 and after each step, and whether that is at one of the times."""
        state = start.copy()
        yield state, not self.times[0]
        for length, count in zip(*self._steps, strict=True):
            for left in reversed(range(count)):
                checkpoint("stepping the response")
                step(state, length)
                yield state, not left

    @property
    def _steps(self) -> tuple[list[float], list[int]]:
        """The length and the number of those that lead to each time."""
        gaps = np.array([float(f"{gap:.11g}") for gap in np.diff(self.times, prepend=0)])
        counts = np.ceil(np.ceil(gaps / self.dt) * self.refinement).astype(int)
        return (gaps / np.maximum(counts, 1)).tolist(), counts.tolist()

    def _waves(self, first: int, count: int, total: int) -> RealArray:
        """(2 × frequencies, count): the weights of those steps in the means with cos and sin."""
        steps = np.arange(first, first + count)
        ends = np.clip((1 - steps / total) / _TAPERED, 0, 1)
        weights = np.sin(np.pi / 2 * ends) ** 2 * np.r_[_GREGORY, 1][steps.clip(max=3)] / total
        phases = np.outer(self.frequencies, self.times[-1] * steps / total)
        return np.r_[np.cos(phases), np.sin(phases)] * weights

    def rows(self, step: Step, start: RealArray) -> RealArray:
        """The flat state at each time; then its mean with each cos ωt, and with each sin ωt."""
        rows, block, total = list[RealArray](), list[RealArray](), sum(self._steps[1])
        means = np.zeros((2 * len(self.frequencies), start.size))
        for index, (state, is_wanted) in enumerate(self.states(step, start)):
            rows += [state.flatten()] if is_wanted else []
            block += [state.flatten()] if means.size else []
            if block and (index == total or len(block) * start.nbytes > _BLOCK_BYTES):
                means += self._waves(index + 1 - len(block), len(block), total) @ np.array(block)
                block.clear()
        return np.r_[rows, means]


class Pathways:
    """Of an ``operator`` μ, from the steady ``matrices`` of a stepper's hierarchy."""

    def __init__(
        self, stepper: HierarchyStepper, matrices: RealArray, operator: LevelOperator
    ) -> None:
        self._generator, self._operator, self._steady = stepper.generator, operator, matrices
        self._forward, self._backward = stepper.plain_steps(), stepper.plain_steps(is_adjoint=True)

    def kicked(self, flat: RealArray) -> RealArray:
        """K times a state."""
        return -2 * self._generator.products(flat.reshape(self._steady.shape), self._operator)[1]

    def earlier(self, delay: Delay | None) -> RealArray:
        """The rows G(t₁) K ρ; or for a linear response, ρ."""
        if delay is None:
            return self._steady.reshape(1, -1)
        return delay.rows(self._forward, self.kicked(self._steady))

    def later(self, delay: Delay) -> RealArray:
        """The rows G(t)ᵀ μ. Its mean adds nothing to a response but rounding, and is left out."""
        start, own = np.zeros_like(self._steady), self._generator.rotated(self._operator.matrix)
        start[0] = own - np.vdot(own, self._steady[0]) * np.eye(len(own))
        return delay.rows(self._backward, start)

    def at_once(self, earlier: RealArray, later: RealArray) -> RealArray:
        """(earlier, later): to first or second order."""
        return np.array([self.kicked(row).ravel() for row in earlier]) @ later.T

    def modes(self, earlier: RealArray) -> tuple[RealArray, RealArray]:
        """(earlier, n) orthonormal columns, and n states that those mix, the strongest first."""
        sizes, columns = np.linalg.eigh(earlier @ earlier.T)
        columns = columns[:, sizes >= _ROUNDING * sizes[-1]][:, ::-1]
        return columns, columns.T @ earlier

    def waited(self, state: RealArray, delay: Delay, later: RealArray) -> RealArray:
        """(waiting times, later): what one of the earlier states gives at third order."""
        seen = delay.states(self._forward, self.kicked(state))
        return (
            np.array([self.kicked(now).ravel() for now, is_wanted in seen if is_wanted]) @ later.T
        )

    def natural_size(self, order: int) -> float:
        """σ_μ |Kρ|ⁿ in the trace norm: that of a response in which nothing cancels."""
        own = self.kicked(self._steady)[0]
        kick = np.abs(np.linalg.eigvalsh(unpacked(own))).sum()
        deviation = self._operator.moments(self._generator.rotated_back(self._steady[0]))[1]
        return math.prod([deviation, *[kick] * order])

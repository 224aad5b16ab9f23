"""The hierarchy without a drive at any later time, for a cost that does not depend on that time.

A stride of a few steps is one linear map, which a `KrylovModel` continues. The particle's matrix is
recorded at each step of every stride that the model takes, and so is known at each step for ever.
Between steps it is interpolated in the interaction picture, where only the baths change it.
"""

import math

import numpy as np

from ..arrays import IndexArray, RealArray
from ..slow_modes import KrylovModel
from .stepper import HierarchyState, HierarchyStepper
from .superoperators import transposed

_NODES = np.arange(6)  # steps in each polynomial, whose error is of higher order than theirs
LARGEST_NORM = 1.5  # √(tr ρ²) of a true state is at most 1
_GROWTH_SAMPLES, _BETWEEN_LOOKS = 128, 32  # times at which to look for growth, and strides
_BLOCK = 256  # times that are evaluated at once


class ContinuedHierarchy:
    """From a ``state`` on, in strides of ``steps`` of ``dt``. Times count from there."""

    def __init__(
        self, stepper: HierarchyStepper, state: HierarchyState, dt: float, steps: int
    ) -> None:
        self._stepper, self.dt, self._steps, self.stride = stepper, dt, steps, dt * steps
        self.gaps = stepper.generator.gaps
        self._step, self._records = stepper.linear_step(state, dt), list[RealArray]()
        self._shape, start = state.matrices.shape, np.r_[state.absorbed, state.matrices.ravel()]
        self._parts, size = len(state.absorbed), self._shape[1]
        trace = np.r_[np.eye(size).ravel(), np.zeros(len(start) - size**2)]
        is_state = not self._parts and abs(trace @ start) > 0.5  # a disturbance has no trace
        self.model = KrylovModel(self._advance, start, trace if is_state else None)

    @property
    def records(self) -> RealArray:
        """(m + 1, steps, M, M): the particle's matrix within a stride, from each of the vectors."""
        return np.array(self._records)[..., self._parts :].reshape(
            -1, self._steps, *self.gaps.shape
        )

    def _split(self, flat: RealArray) -> tuple[RealArray, RealArray]:
        return flat[self._parts :].reshape(self._shape), flat[: self._parts]

    def _advance(self, flat: RealArray) -> RealArray:
        self._records.append(rows := np.empty((self._steps, self._parts + self._shape[1] ** 2)))
        for row in rows:
            row[:] = flat[: len(row)]
            self._step(*self._split(flat))
        return flat

    def strides(self, time: float) -> int:
        """That the values at a time depend on."""
        return math.ceil(time / self.stride + len(_NODES) / self._steps)

    def converge(self, tolerance: float, strides: int, most: int) -> float:
        """As `KrylovModel.converge`, but NaN as soon as the hierarchy itself is seen to grow."""
        samples, model = np.geomspace(1, strides, _GROWTH_SAMPLES).astype(np.int64), self.model
        while True:
            error = model.converge(tolerance, strides, min(most, 2 * model.size + _BETWEEN_LOOKS))
            known = samples[model.error(samples) < LARGEST_NORM / 10]
            matrices = self._at_steps(np.r_[0, known] * self._steps)[:, self._parts :]
            if not (len(known) and np.linalg.norm(matrices, axis=1).max() < LARGEST_NORM):
                return math.nan
            if error <= tolerance or not model.can_grow(most):
                return error

    def _at_steps(self, steps: IndexArray) -> RealArray:
        strides, within = np.divmod(steps, self._steps)
        known, places = np.unique(strides, return_inverse=True)
        weights, records = self.model.weights(known)[places], np.array(self._records)
        found = np.empty((len(steps), records.shape[2]))
        for step in np.unique(within):
            found[within == step] = weights[within == step] @ records[:, step]
        return found

    def _interpolated(self, times: RealArray) -> tuple[RealArray, RealArray]:
        first = np.maximum(times // self.dt - 2, 0).astype(np.int64)
        values = self._at_steps((first[:, None] + _NODES).ravel())
        values = values.reshape(len(times), len(_NODES), -1)
        offsets, others = (times / self.dt - first)[:, None] - _NODES, _NODES[:, None] != _NODES
        factors = offsets[:, None] / (_NODES[:, None] - _NODES + ~others)
        weights = np.where(others, factors, 1).prod(axis=2)
        phases = np.multiply.outer(offsets * self.dt, self.gaps)
        matrices = values[..., self._parts :].reshape(phases.shape)
        turned = np.cos(phases) * matrices - np.sin(phases) * transposed(matrices)
        absorbed = np.einsum("tn,tnp->tp", weights, values[..., : self._parts])
        return np.einsum("tn,tnab->tab", weights, turned), absorbed

    def __call__(self, times: RealArray) -> tuple[RealArray, RealArray]:
        """The particle's (times, M, M) matrices, rotated, and what has been absorbed."""
        blocks = np.array_split(times, 1 + len(times) // _BLOCK)
        matrices, absorbed = zip(*map(self._interpolated, blocks), strict=True)
        return np.concatenate(matrices), np.concatenate(absorbed)

    def move(self, state: HierarchyState, time: float) -> None:
        """Set the whole ``state`` to that at a time."""
        strides, rest = divmod(time, self.stride)
        state.matrices[:], state.absorbed[:] = self._split(self.model.states(strides))
        state.mean_field[:] = 0
        if steps := math.ceil(rest / self.dt - 1e-9):
            self._stepper.advance(state, (0, rest), steps)

    def lifetime(self, end: float) -> float:
        """∫ |ρ(t) − ρ(end)|² dt, which the slowest mode that shows dominates."""
        times = np.geomspace(self.dt, end, math.ceil(4 * math.log(2 + end / self.dt)))
        matrices = self(times)[0]
        return float(np.square(matrices - matrices[-1]).sum(axis=(1, 2)) @ np.gradient(times))

"""A state of the hierarchy on a stepper's grid, with all that a `Follower` does to it."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from .states import transferred_state
from .stepper import PhaseStepper
from .vectors import aligned


class Drag(NamedTuple):
    """What the baths do in one drift."""

    speeds: RealArray
    """(d, p): the velocities on which the linear ones act."""
    kept: RealArray
    """(2, p): the factors of W and of the upper tiers."""
    rows: Sequence[IndexArray] = ()
    """Along each axis of p, the momentum as which the curved ones drag each."""
    means: RealArray = np.empty(0)
    """(B,): the changes of their F that the shift takes over."""


class Hierarchy(Protocol):
    """Kicks and drifts add to the ``sums`` and ``powers`` of the stepper's sides."""

    stepper: PhaseStepper

    @property
    def values(self) -> Array:
        """(*p, labels, *x)."""

    @property
    def wigner(self) -> Array:
        """(*p, *x)."""

    def copy(self) -> Self: ...

    def on(self, stepper: PhaseStepper) -> Self:
        """The same state, on another's grid."""

    def kick(self, length: float, time: float, bend: float, impulses: RealArray) -> None: ...

    def drift(self, length: float, drag: Drag) -> None: ...

    def summed_changes(self, length: float) -> RealArray:
        """(B,): of each curved F in a flight, summed with W."""

    def momentum_sums(self, weights: RealArray) -> Array:
        """(n, labels, x), for (n, p) weights."""


class TiledHierarchy:
    """One that lies in this process's memory."""

    def __init__(self, stepper: PhaseStepper, values: Array) -> None:
        self.stepper, self._tiles = stepper, stepper.tiled(values)

    @property
    def values(self) -> Array:
        return self.stepper.untiled(self._tiles)

    @property
    def wigner(self) -> Array:
        return self.stepper.untiled(self._tiles[:, :, :1]).reshape(self.stepper.grid.shape)

    def copy(self) -> Self:
        other = copy(self)
        other._tiles = aligned(self._tiles.shape, self._tiles.dtype)
        other._tiles[:] = self._tiles
        return other

    def on(self, stepper: PhaseStepper) -> Self:
        return type(self)(stepper, transferred_state(self.values, self.stepper.grid, stepper.grid))

    def kick(self, length: float, time: float, bend: float, impulses: RealArray) -> None:
        self.stepper.kick(self._tiles, length, time, bend, impulses)

    def drift(self, length: float, drag: Drag) -> None:
        stepper, held = self.stepper, None
        if drag.rows:
            rows = np.ravel_multi_index(np.ix_(*drag.rows), stepper.p.shape, "clip")
            held = rows.ravel(), drag.means
        stepper.drift(self._tiles, length, stepper.drag(length, drag.speeds, drag.kept), held)

    def summed_changes(self, length: float) -> RealArray:
        assert self.stepper.curved
        return self.stepper.curved.summed_changes(self._tiles, length)

    def momentum_sums(self, weights: RealArray) -> Array:
        values = self.values.reshape(self.stepper.p.size, -1, self.stepper.x.size)
        return np.tensordot(weights.astype(values.dtype), values, 1)

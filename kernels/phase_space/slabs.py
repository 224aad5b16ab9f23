"""A hierarchy that is too large for one process, as S × S pieces that lie wherever tasks run.

The first axis of p and the first of x are each cut into S ranges. A kick is local in x, and so acts
on each *column*: the pieces of one range of x. A drift is local in p, and acts on each *row*. One
task joins the pieces of its slab, steps them on that part of the grid, and cuts them up again.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import attrgetter, itemgetter, methodcaller
from typing import Any, Protocol, Self

import numpy as np

from ..arrays import Array, RealArray
from .grid import PhaseGrid
from .hierarchy import Drag, TiledHierarchy
from .states import transferred_state
from .stepper import PhaseStepper, Steppers


class Tasks(Protocol):
    """Calls that may run elsewhere."""

    def submit(self, function: Callable[..., Any], *handles: Any) -> Any:
        """A handle on its value. It is called with the values of the ``handles``."""

    def gather(self, handles: Sequence[Any]) -> list[Any]: ...


@dataclass(frozen=True)
class Slab:
    """The ``number``-th of ``count`` columns or rows of a grid."""

    whole: PhaseGrid
    is_column: bool
    number: int
    count: int

    def _ranges(self, size: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.arange(self.count + 1) * size // self.count)]

    @property
    def _size(self) -> int:
        """Of the axis that it cuts."""
        return (self.whole.x if self.is_column else self.whole.p)[0].size

    @property
    def part(self) -> slice:
        """Of that axis."""
        return self._ranges(self._size)[self.number]

    @property
    def grid(self) -> PhaseGrid:
        name, part = "x" if self.is_column else "p", self.part
        first, *others = getattr(self.whole, name)
        first = replace(first, start=first.points[part.start], size=part.stop - part.start)
        changes: dict[str, Any] = {name: (first, *others)}
        return replace(self.whole, **changes)

    def of(self, values: Array) -> Array:
        """Its share of (…, points) values, for all the points of the side that it cuts."""
        others = values.shape[-1] // self._size
        return values[..., self.part.start * others : self.part.stop * others]

    @property
    def _along(self) -> int:
        """The array axis along which its pieces lie."""
        return 0 if self.is_column else self.whole.dimension + 1

    def joined(self, pieces: Sequence[Array]) -> Array:
        return np.concatenate(pieces, self._along)

    def cut(self, values: Array) -> list[Array]:
        before = (slice(None),) * self._along
        return [values[*before, each].copy() for each in self._ranges(values.shape[self._along])]


def _kicked(arguments: tuple[Any, ...], _: Slab, state: TiledHierarchy) -> tuple[Array, Array]:
    state.kick(*arguments)
    return state.stepper.p.sums, state.stepper.p.powers


def _drifted(length: float, drag: Drag, slab: Slab, state: TiledHierarchy) -> tuple[Array, Array]:
    rows = [drag.rows[0][slab.part] - slab.part.start, *drag.rows[1:]] if drag.rows else ()
    state.drift(length, Drag(slab.of(drag.speeds), slab.of(drag.kept), rows, drag.means))
    return state.stepper.x.sums, state.stepper.x.powers


def _stepped(call: Callable[..., Any], slab: Slab, steppers: Steppers, *pieces: Array) -> list[Any]:
    """The new pieces, and then what the ``call`` has returned."""
    state = TiledHierarchy(steppers(slab.grid), slab.joined(pieces))
    found = call(slab, state)
    return [*slab.cut(state.values), found]


def _measured(call: Callable[..., Any], slab: Slab, steppers: Steppers, *pieces: Array) -> Any:
    return call(TiledHierarchy(steppers(slab.grid), slab.joined(pieces)))


def _moved(target: PhaseGrid, slab: Slab, _: Steppers, *pieces: Array) -> list[Array]:
    other = replace(slab, whole=target)
    return other.cut(transferred_state(slab.joined(pieces), slab.grid, other.grid))


def _started(
    wigner: Array, couplings: Array, relaxed: Sequence[int], slab: Slab, steppers: Steppers
) -> list[Array]:
    stepper = steppers(slab.grid)
    each = list(couplings.reshape(-1, *stepper.x.shape))
    return slab.cut(stepper.start(wigner.reshape(slab.grid.shape), each, relaxed))


class SlabHierarchy:
    """A `Hierarchy` in ``count`` slabs. ``steppers`` is a handle on the maker of their steppers.

    It begins as `PhaseStepper.start` has it. Its own stepper only collects the sums.
    """

    def __init__(
        self,
        stepper: PhaseStepper,
        start: tuple[RealArray, Sequence[RealArray], Sequence[int]],
        count: int,
        tasks: Tasks,
        steppers: Any,
    ) -> None:
        self.stepper, self._count, self._tasks, self._steppers = stepper, count, tasks, steppers
        wigner, couplings, relaxed = start
        flat = wigner.reshape(stepper.p.size, -1).astype(stepper.dtype)
        values = np.reshape(couplings, (-1, stepper.x.size))
        calls = (
            partial(_started, slab.of(flat), slab.of(values), relaxed, slab)
            for slab in self._slabs(stepper.grid, True)
        )
        self._keep([tasks.submit(call, steppers) for call in calls], True)

    def _slabs(self, grid: PhaseGrid, is_column: bool) -> list[Slab]:
        return [Slab(grid, is_column, n, self._count) for n in range(self._count)]

    def _map(self, call: Callable[..., Any], grid: PhaseGrid, is_column: bool) -> list[Any]:
        lines = zip(*self._rows, strict=True) if is_column else self._rows
        pairs = zip(self._slabs(grid, is_column), lines, strict=True)
        return [self._tasks.submit(partial(call, s), self._steppers, *line) for s, line in pairs]

    def _keep(self, slabs: list[Any], is_column: bool) -> None:
        """Each piece is a value of its own, so that only it goes to the task that needs it."""
        lines = [[self._tasks.submit(itemgetter(n), s) for n in range(self._count)] for s in slabs]
        self._rows: list[Any] = list(zip(*lines, strict=True)) if is_column else lines

    def _step(self, call: Callable[..., Any], is_column: bool) -> None:
        slabs = self._map(partial(_stepped, call), self.stepper.grid, is_column)
        self._keep(slabs, is_column)
        summaries = [self._tasks.submit(itemgetter(-1), each) for each in slabs]
        del slabs  # or their workers would hold every piece twice
        side = self.stepper.p if is_column else self.stepper.x
        for sums, powers in self._tasks.gather(summaries):
            side.sums += sums
            side.powers += powers

    def _measure(self, call: Callable[[TiledHierarchy], Any], is_column: bool) -> list[Any]:
        return self._tasks.gather(self._map(partial(_measured, call), self.stepper.grid, is_column))

    @property
    def values(self) -> Array:
        return np.concatenate(self._measure(attrgetter("values"), False))

    @property
    def wigner(self) -> Array:
        return np.concatenate(self._measure(attrgetter("wigner"), False))

    def copy(self) -> Self:
        """No piece is ever changed in place."""
        return copy(self)

    def on(self, stepper: PhaseStepper) -> Self:
        other, source, target = copy(self), self.stepper.grid, stepper.grid
        other.stepper, between = stepper, replace(source, x=target.x)
        other._keep(other._map(partial(_moved, between), source, False), False)
        other._keep(other._map(partial(_moved, target), between, True), True)
        return other

    def kick(self, length: float, time: float, bend: float, impulses: RealArray) -> None:
        self._step(partial(_kicked, (length, time, bend, impulses)), True)

    def drift(self, length: float, drag: Drag) -> None:
        self._step(partial(_drifted, length, drag), False)

    def summed_changes(self, length: float) -> RealArray:
        return np.sum(self._measure(methodcaller("summed_changes", length), False), axis=0)

    def momentum_sums(self, weights: RealArray) -> Array:
        return np.concatenate(self._measure(methodcaller("momentum_sums", weights), True), axis=-1)

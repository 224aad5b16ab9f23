"""Trajectories with their bath variables, advanced a block at a time.

A step is half a drift, half a kick, each bath, half a kick and half a drift: second order, with
one force. Each bath's friction is implicit, so neither a fast nor a strong one limits the step.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from ..grid.domain import Domain
from ..jit import bare_kernel, inlined
from ..progress import checkpoint
from .memory import BathMemory
from .normals import LANES, put_normals
from .program import ABSENT, ForceProgram, evaluate

# Rows of working space. From the last on, each bath has one for its variables' next impulse.
_NORMAL, _IMPULSE, _CHANGE, _MOBILITY, _STORED = range(5)
_KINDS = ("open", "wall", "periodic", "absorbing")
_PERIODIC, _ABSORBING = 2, 3
_SUPPLIED_BLOCKS = 64  # at once, so that Python's arrays stay in the cache
_STEPS_IN_A_CALL = 2**14  # over all its blocks: 0.01 to 0.2 s, during which Ctrl-C must wait


@dataclass(frozen=True, eq=False)
class LangevinEquation:
    """m ẍ = −∇V + Σ ∇F × (the force of that bath's `BathMemory`)."""

    mass: RealArray
    forces: ForceProgram
    baths: tuple[BathMemory, ...]
    domain: Domain = Domain()  # noqa: RUF009 (it is immutable)


class Trajectories:
    """Trajectories from (2d, n) points (x, p), with the (ΣK, n) variables of all baths.

    Each `LANES` of them have one of the ``keys``, which alone decides their noise.
    """

    def __init__(
        self,
        equation: LangevinEquation,
        points: RealArray,
        baths: RealArray,
        keys: Array,
        time: float = 0,
    ) -> None:
        self.equation, self.time, self.keys = equation, time, keys
        self._count, self._drawn = points.shape[1], 0
        if domain := equation.domain:
            points = np.concatenate(domain.bounced(*np.split(points, 2)))
        rows = [[*ends[:2], *map(_KINDS.index, ends[2:])] for ends in domain.ends if domain]
        self._ends, self._exits = np.reshape(rows, (-1, 4)) + 0.0, np.zeros((len(keys), LANES), int)
        self._turns = np.zeros((len(rows), len(keys), LANES))
        padded = np.pad(np.r_[points, baths], ((0, 0), (0, -self._count % LANES)), "edge")
        self._state = padded.reshape(len(padded), len(keys), LANES)
        self._bounds = np.cumsum([0, *(len(bath) + 1 for bath in equation.baths)])
        self._dt, self._factors = math.nan, np.empty((0, 5))
        self._kept: dict[tuple[ForceProgram, int], tuple[Any, ...]] = {}

    @property
    def points(self) -> RealArray:
        """(2d, n): a view, which the next step changes."""
        return self._rows[: 2 * len(self.equation.mass)]

    @property
    def seen(self) -> RealArray:
        """The points. One that has left is infinite towards its edge, and else NaN."""
        if not (edges := self.equation.domain.edges):
            return self.points
        exits = self._exits.ravel()[: self._count]
        points = np.where(exits, np.nan, self.points)
        for edge in edges:
            has_left = exits == 1 + 2 * edge.axis + edge.side
            points[edge.axis, has_left] = edge.outward * np.inf
        return points

    @property
    def unwrapped(self) -> RealArray:
        """(d, n): the positions, with the way that they have gone round any ring."""
        positions = self.points[: len(self.equation.mass)]
        return positions + self._turns.reshape(len(positions), -1)[:, : self._count]

    @property
    def baths(self) -> RealArray:
        """(ΣK, n), likewise."""
        return self._rows[2 * len(self.equation.mass) :]

    @property
    def _rows(self) -> RealArray:
        return self._state.reshape(len(self._state), -1)[:, : self._count]

    def advance(self, end: float, steps: int, merged: int = 1) -> None:
        """Take equal steps to a later time, each with the noise of ``merged`` shorter ones."""
        dt, forces = (end - self.time) / steps, self.equation.forces
        if not math.isclose(dt, self._dt, rel_tol=1e-9):
            each = [bath.step(dt) for bath in self.equation.baths]
            self._dt, self._factors = dt, np.concatenate([np.empty((0, 5)), *each])
            self._kept.clear()
        before, exits, turns = (
            each.copy() if forces.fallback else each
            for each in (self._state, self._exits, self._turns)
        )
        self._run(forces, dt, steps, merged)
        is_lost = forces.fallback and np.isnan(self._state[0]) & (self._exits == 0)
        if forces.fallback and (is_lost > np.isnan(before[0])).any():
            self._state[:], self._exits[:], self._turns[:] = before, exits, turns
            self._run(forces.fallback, dt, steps, merged)
        self.time, self._drawn = end, self._drawn + steps * merged

    def _arguments(self, forces: ForceProgram, merged: int) -> tuple[Any, ...]:
        """The kernel's, up to the step. They are kept, since a spectrum takes few steps a call."""
        if (forces, merged) not in self._kept:
            mobility, baths = 1 / self.equation.mass, len(self.equation.baths)
            sizes = len(forces.constants), len(mobility), len(self.baths), _STORED + baths
            block = np.split(_aligned(sum(sizes)), np.cumsum(sizes[:-1]))
            block[0][:] = forces.constants[:, None]
            program = forces.instructions, forces.tables, forces.gradients
            baths_part = self._factors * [1, 1, 1, merged**-0.5, 1], self._bounds
            found = self._state, *block, self.keys, mobility, *program, *baths_part
            found += self._ends, self._exits, self._turns
            self._kept[forces, merged] = found
        return self._kept[forces, merged]

    def _run(self, forces: ForceProgram, dt: float, steps: int, merged: int) -> None:
        shared = *self._arguments(forces, merged), dt, merged
        if forces.supply is None:
            blocks = max(_STEPS_IN_A_CALL // steps, 1)
            for first in range(0, len(self.keys), blocks):
                nothing = np.empty((0, min(blocks, len(self.keys) - first), LANES))
                for step in range(0, steps, _STEPS_IN_A_CALL):
                    checkpoint()
                    start = float(self.time + step * dt), self._drawn + step * merged
                    _advance(*shared, *start, min(_STEPS_IN_A_CALL, steps - step), first, nothing)
            return
        d, mobility = len(self.equation.mass), 1 / self.equation.mass
        for first in range(0, len(self.keys), _SUPPLIED_BLOCKS):
            some = self._state[: 2 * d, first : first + _SUPPLIED_BLOCKS]
            positions, momenta = np.split(some, 2)
            for step in range(steps):
                checkpoint()
                time = self.time + step * dt
                with np.errstate(all="ignore"):
                    middle = positions + dt / 2 * mobility[:, None, None] * momenta
                    middle = self.equation.domain.bounced(middle)[0] if self._ends.size else middle
                    rows = forces.supply(middle.reshape(len(middle), -1), time + dt / 2)
                rows = rows.reshape(forces.supplied, -1, LANES)
                _advance(*shared, time, self._drawn + step * merged, 1, first, rows)


def _aligned(count: int) -> RealArray:
    """(count, LANES) zeros on cache lines, since a vector that spans two is slow."""
    memory = np.zeros(count * LANES + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + count * LANES].reshape(count, LANES)


@inlined
def _add(target: RealArray, row: int, factor: float, source: RealArray, other: int) -> None:
    for i in range(LANES):
        target[row, i] += factor * source[other, i]


@inlined
def _exchange(
    momenta: RealArray,
    rows: RealArray,
    work: RealArray,
    gradients: IndexArray,
    mobility: RealArray,
    bath: int,
    noise: float,
    drag: float,
    dt: float,
) -> None:
    """A bath's impulse, and ΔF at the mean of the momenta before and after it."""
    count = only = 0
    for axis in range(len(momenta)):
        if gradients[1 + bath, axis] != ABSENT:
            count, only = count + 1, axis
    stored = _STORED + bath
    if count == 1:  # the usual case, in one pass
        slope, travel = gradients[1 + bath, only], dt * mobility[only]
        for i in range(LANES):
            f, p = rows[slope, i], momenta[only, i]
            impulse = work[stored, i] + noise * work[_NORMAL, i] + drag * travel * f * p
            push = f * impulse / (1 - drag * travel / 2 * f * f)
            momenta[only, i], work[_CHANGE, i] = p + push, travel * f * (p + push / 2)
        return
    for i in range(LANES):
        work[_CHANGE, i] = work[_MOBILITY, i] = 0.0
    for axis in range(len(momenta)):
        slope, travel = gradients[1 + bath, axis], dt * mobility[axis]
        if slope != ABSENT:
            for i in range(LANES):
                work[_CHANGE, i] += travel * rows[slope, i] * momenta[axis, i]
                work[_MOBILITY, i] += travel / 2 * rows[slope, i] * rows[slope, i]
    for i in range(LANES):
        impulse = work[stored, i] + noise * work[_NORMAL, i] + drag * work[_CHANGE, i]
        work[_IMPULSE, i] = impulse / (1 - drag * work[_MOBILITY, i])
        work[_CHANGE, i] += work[_MOBILITY, i] * work[_IMPULSE, i]
    for axis in range(len(momenta)):
        slope = gradients[1 + bath, axis]
        if slope != ABSENT:
            for i in range(LANES):
                momenta[axis, i] += rows[slope, i] * work[_IMPULSE, i]


@inlined
def _relax(
    variables: RealArray, work: RealArray, factors: RealArray, bath: int, first: int, last: int
) -> None:
    """Step the variables of a bath, whose rows of ``factors`` run from first to last."""
    term, stored = first, _STORED + bath
    while term < last:
        row, so_far = term - bath, 1.0 * (term > first)
        share, kept, turned = factors[term, 0], factors[term, 1], factors[term, 2]
        noise, drag = factors[term, 3], factors[term, 4]
        if turned == 0:
            for i in range(LANES):
                u = kept * variables[row, i] + noise * work[_NORMAL, i] + drag * work[_CHANGE, i]
                variables[row, i], work[stored, i] = u, so_far * work[stored, i] + share * u
        else:
            term += 1
            share_v, noise_v, drag_v = factors[term, 0], factors[term, 3], factors[term, 4]
            for i in range(LANES):
                old_u, old_v = variables[row, i], variables[row + 1, i]
                normal, change = work[_NORMAL, i], work[_CHANGE, i]
                u = kept * old_u + turned * old_v + noise * normal + drag * change
                v = kept * old_v - turned * old_u + noise_v * normal + drag_v * change
                variables[row, i], variables[row + 1, i] = u, v
                work[stored, i] = so_far * work[stored, i] + share * u + share_v * v
        term += 1


@inlined
def _confine(
    rows: RealArray,
    momenta: RealArray,
    ends: RealArray,
    exits: IndexArray,
    turns: RealArray,
    block: int,
) -> None:
    """``ends`` is (d, 4): both places, and both kinds. Whoever leaves is NaN from then on."""
    for axis in range(len(ends)):
        low, high = ends[axis, 0], ends[axis, 1]
        outside = 0
        for i in range(LANES):
            outside += (rows[axis, i] < low) | (rows[axis, i] > high)
        for i in range(LANES if outside else 0):
            x = rows[axis, i]
            if x < low or x > high:
                side = int(x > high)
                if ends[axis, 2 + side] == _ABSORBING:
                    exits[block, i] = exits[block, i] or 1 + 2 * axis + side
                    x = np.nan
                elif ends[axis, 2 + side] == _PERIODIC:
                    x = low + (x - low) % (high - low)
                    turns[axis, block, i] += rows[axis, i] - x
                else:
                    x, momenta[axis, i] = 2 * ends[axis, side] - x, -momenta[axis, i]
                    x = min(max(x, low), high)
                rows[axis, i] = x


@inlined
def _swap(state: RealArray, first: int, block: int, rows: RealArray, count: int) -> None:
    for row in range(count):
        for i in range(LANES):
            state[first + row, block, i], rows[row, i] = rows[row, i], state[first + row, block, i]


@bare_kernel
def _advance(
    state: RealArray,
    rows: RealArray,
    momenta: RealArray,
    variables: RealArray,
    work: RealArray,
    keys: Array,
    mobility: RealArray,
    instructions: IndexArray,
    tables: RealArray,
    gradients: IndexArray,
    factors: RealArray,
    bounds: IndexArray,
    ends: RealArray,
    exits: IndexArray,
    turns: RealArray,
    dt: float,
    merged: int,
    time: float,
    drawn: int,
    steps: int,
    first_block: int,
    supplied: RealArray,
) -> None:
    """Steps of (2d + ΣK, blocks, LANES), for as many blocks as ``supplied`` has."""
    d, baths = len(mobility), len(bounds) - 1
    is_driven = False
    for index in range(len(instructions)):
        is_driven |= instructions[index, 1] == d or instructions[index, 2] == d
    for axis in range(d):
        is_driven |= gradients[0, axis] == d
    for block in range(first_block, first_block + supplied.shape[1]):
        left = LANES
        for i in range(LANES if len(ends) else 0):
            left -= exits[block, i] > 0
        if not left:
            continue
        for row in range(len(supplied)):
            for i in range(LANES):
                rows[d + 1 + row, i] = supplied[row, block - first_block, i]
        _swap(state, 0, block, rows, d)
        _swap(state, d, block, momenta, d)
        _swap(state, 2 * d, block, variables, len(variables))
        for bath in range(baths):
            for i in range(LANES):
                work[_STORED + bath, i] = 0.0
            for term in range(bounds[bath], bounds[bath + 1] - 1):
                _add(work, _STORED + bath, factors[term, 0], variables, term - bath)
        for axis in range(d):
            _add(rows, axis, dt / 2 * mobility[axis], momenta, axis)
        for step in range(steps):
            _confine(rows, momenta, ends, exits, turns, block)
            if is_driven:
                for i in range(LANES):
                    rows[d, i] = time + (step + 0.5) * dt
            evaluate(instructions, rows, tables)
            for axis in range(d):
                _add(momenta, axis, -dt / 2, rows, gradients[0, axis])
            place = drawn + step * merged
            for turn in range(baths):
                # Turning the order round at each step keeps two baths on one axis second order.
                bath = baths - 1 - turn if (drawn // merged + step) % 2 else turn
                for part in range(merged):
                    put_normals(work, _NORMAL, keys[block], (place + part) * baths + bath, part > 0)
                first, last = bounds[bath], bounds[bath + 1] - 1
                noise, drag = factors[last, 3], factors[last, 4]
                _exchange(momenta, rows, work, gradients, mobility, bath, noise, drag, dt)
                _relax(variables, work, factors, bath, first, last)
            # All kicks come before any drift, since a gradient's row can be a position's.
            for axis in range(d):
                _add(momenta, axis, -dt / 2, rows, gradients[0, axis])
            for axis in range(d):
                _add(
                    rows, axis, (dt if step + 1 < steps else dt / 2) * mobility[axis], momenta, axis
                )
        _confine(rows, momenta, ends, exits, turns, block)
        _swap(state, 0, block, rows, d)
        _swap(state, d, block, momenta, d)
        _swap(state, 2 * d, block, variables, len(variables))

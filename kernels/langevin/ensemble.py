"""Trajectories with their bath variables, advanced a block at a time.

A step is half a drift, half a kick, each bath, half a kick and half a drift: second order, with
one force. Each bath's friction is implicit, so neither a fast nor a strong one limits the step.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from ..jit import inlined, kernel
from .memory import Memory
from .normals import LANES, add_normals
from .program import ABSENT, Program, evaluate

_NORMAL, _IMPULSE, _CHANGE, _MOBILITY = range(4)
_SUPPLIED_BLOCKS = 64  # at once, so that Python's arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Equation:
    """m ẍ = −∇V + Σ ∇F × (the force of that bath's `Memory`)."""

    mass: RealArray
    forces: Program
    baths: tuple[Memory, ...]


class Ensemble:
    """Trajectories from (2d, n) points (x, p), with the (ΣK, n) variables of all baths.

    Each `LANES` of them have one of the ``keys``, which alone decides their noise.
    """

    def __init__(
        self, equation: Equation, points: RealArray, baths: RealArray, keys: Array, time: float = 0
    ) -> None:
        self.equation, self.time, self._keys = equation, time, keys
        self._count, self._drawn = points.shape[1], 0
        padded = np.pad(np.r_[points, baths], ((0, 0), (0, -self._count % LANES)), "edge")
        self._state = padded.reshape(len(padded), len(keys), LANES)
        self._bounds = np.cumsum([0, *(len(bath) + 1 for bath in equation.baths)])
        self._dt, self._factors = math.nan, np.empty((0, 5))

    @property
    def points(self) -> RealArray:
        """(2d, n): a view, which the next step changes."""
        return self._rows[: 2 * len(self.equation.mass)]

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
        before = self._state.copy() if forces.fallback else self._state
        self._run(forces, dt, steps, merged)
        if forces.fallback and (np.isnan(self._state[0]) > np.isnan(before[0])).any():
            self._state[:] = before
            self._run(forces.fallback, dt, steps, merged)
        self.time, self._drawn = end, self._drawn + steps * merged

    def _run(self, forces: Program, dt: float, steps: int, merged: int) -> None:
        mobility, factors = 1 / self.equation.mass, self._factors * [1, 1, 1, merged**-0.5, 1]
        program = forces.instructions, forces.constants, forces.tables, forces.gradients
        shared = self._state, self._keys, mobility, *program, factors, self._bounds, dt, merged
        if forces.supply is None:
            nothing = np.empty((0, len(self._keys), LANES))
            _advance(*shared, float(self.time), self._drawn, steps, 0, nothing)
            return
        for first in range(0, len(self._keys), _SUPPLIED_BLOCKS):
            some = self._state[: 2 * len(mobility), first : first + _SUPPLIED_BLOCKS]
            positions, momenta = np.split(some, 2)
            for step in range(steps):
                time = self.time + step * dt
                with np.errstate(all="ignore"):
                    middle = positions + dt / 2 * mobility[:, None, None] * momenta
                    rows = forces.supply(middle.reshape(len(middle), -1), time + dt / 2)
                rows = rows.reshape(forces.supplied, -1, LANES)
                _advance(*shared, time, self._drawn + step * merged, 1, first, rows)


@inlined
def _add(target: RealArray, row: int, factor: float, source: RealArray, other: int) -> None:
    for i in range(LANES):
        target[row, i] += factor * source[other, i]


@inlined
def _kick(momenta: RealArray, rows: RealArray, gradients: IndexArray, duration: float) -> None:
    for axis in range(len(momenta)):
        if gradients[0, axis] != ABSENT:
            _add(momenta, axis, -duration, rows, gradients[0, axis])


@inlined
def _meet_bath(
    momenta: RealArray,
    variables: RealArray,
    rows: RealArray,
    work: RealArray,
    gradients: IndexArray,
    mobility: RealArray,
    factors: RealArray,
    bath: int,
    first: int,
    last: int,
    dt: float,
) -> None:
    """Exchange momentum with a bath, whose rows of ``factors`` run from first to last."""
    noise, drag = factors[last, 3], factors[last, 4]
    for i in range(LANES):
        work[_IMPULSE, i] = noise * work[_NORMAL, i]
        work[_CHANGE, i] = work[_MOBILITY, i] = 0.0
    for term in range(first, last):
        _add(work, _IMPULSE, factors[term, 0], variables, term - bath)
    for axis in range(len(momenta)):
        slope, reach = gradients[1 + bath, axis], dt * mobility[axis]
        if slope != ABSENT:
            for i in range(LANES):
                work[_CHANGE, i] += reach * rows[slope, i] * momenta[axis, i]
                work[_MOBILITY, i] += reach / 2 * rows[slope, i] * rows[slope, i]
    # ΔF is taken at the mean of the momenta before and after the impulse.
    for i in range(LANES):
        impulse = (work[_IMPULSE, i] + drag * work[_CHANGE, i]) / (1 - drag * work[_MOBILITY, i])
        work[_IMPULSE, i] = impulse
        work[_CHANGE, i] += work[_MOBILITY, i] * impulse
    for axis in range(len(momenta)):
        slope = gradients[1 + bath, axis]
        if slope != ABSENT:
            for i in range(LANES):
                momenta[axis, i] += rows[slope, i] * work[_IMPULSE, i]
    term = first
    while term < last:
        row, kept, turned = term - bath, factors[term, 1], factors[term, 2]
        noise, drag = factors[term, 3], factors[term, 4]
        if turned == 0:
            for i in range(LANES):
                pushed = noise * work[_NORMAL, i] + drag * work[_CHANGE, i]
                variables[row, i] = kept * variables[row, i] + pushed
        else:
            term += 1
            next_noise, next_drag = factors[term, 3], factors[term, 4]
            for i in range(LANES):
                u, v = variables[row, i], variables[row + 1, i]
                normal, change = work[_NORMAL, i], work[_CHANGE, i]
                variables[row, i] = kept * u + turned * v + noise * normal + drag * change
                v = kept * v - turned * u
                variables[row + 1, i] = v + next_noise * normal + next_drag * change
        term += 1


@inlined
def _swap(state: RealArray, first: int, block: int, rows: RealArray, count: int) -> None:
    for row in range(count):
        for i in range(LANES):
            state[first + row, block, i], rows[row, i] = rows[row, i], state[first + row, block, i]


@kernel
def _advance(
    state: RealArray,
    keys: Array,
    mobility: RealArray,
    instructions: IndexArray,
    constants: RealArray,
    tables: RealArray,
    gradients: IndexArray,
    factors: RealArray,
    bounds: IndexArray,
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
    rows, work = np.empty((len(constants), LANES)), np.empty((4, LANES))
    momenta, variables = np.empty((d, LANES)), np.empty((len(state) - 2 * d, LANES))
    for row in range(len(constants)):
        for i in range(LANES):
            rows[row, i] = constants[row]
    for block in range(first_block, first_block + supplied.shape[1]):
        for row in range(len(supplied)):
            for i in range(LANES):
                rows[d + 1 + row, i] = supplied[row, block - first_block, i]
        _swap(state, 0, block, rows, d)
        _swap(state, d, block, momenta, d)
        _swap(state, 2 * d, block, variables, len(variables))
        for step in range(steps + 1):
            drift = dt if 0 < step < steps else dt / 2
            for axis in range(d):
                _add(rows, axis, drift * mobility[axis], momenta, axis)
            if step == steps:
                break
            for i in range(LANES):
                rows[d, i] = time + (step + 0.5) * dt
            evaluate(instructions, rows, tables)
            _kick(momenta, rows, gradients, dt / 2)
            place = drawn + step * merged
            for turn in range(baths):
                # Turning the order round at each step keeps two baths on one axis second order.
                bath = baths - 1 - turn if place // merged % 2 else turn
                for i in range(LANES):
                    work[_NORMAL, i] = 0.0
                for part in range(merged):
                    add_normals(work, _NORMAL, keys[block], (place + part) * baths + bath)
                first, last = bounds[bath], bounds[bath + 1] - 1
                _meet_bath(
                    momenta,
                    variables,
                    rows,
                    work,
                    gradients,
                    mobility,
                    factors,
                    bath,
                    first,
                    last,
                    dt,
                )
            _kick(momenta, rows, gradients, dt / 2)
        _swap(state, 0, block, rows, d)
        _swap(state, d, block, momenta, d)
        _swap(state, 2 * d, block, variables, len(variables))

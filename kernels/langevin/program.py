"""Forces as a list of operations on rows of a block, so that nothing is compiled for a problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import IndexArray, RealArray
from ..jit import bare_kernel, inlined
from .normals import LANES

# An operation's code is its place here.
OPERATIONS = (
    *("*", "+", "-", "/", "gate", "sqrt", "exp", "sin", "cos"),
    *("min", "max", "abs", "sign", "heaviside", "log", "pow", "tanh", "sech", "sinh", "cosh"),
)
_FIRST_SCALAR = OPERATIONS.index("min")
_LOOK_UP = len(OPERATIONS)
_CELLS = 8192  # of a table, whose cubics then fit the cache
ABSENT = -1


@dataclass(frozen=True, eq=False)
class ForceProgram:
    """Rows are the d positions, the time, those that are ``supplied``, and then any others."""

    instructions: IndexArray
    """(count, 5): the operation, its two rows, its target, and whether all lanes are alike."""
    constants: RealArray
    """(rows,): what each row holds at first."""
    gradients: IndexArray
    """(1 + baths, d): the rows of ∇V and of each ∇F; `ABSENT` where one of the latter is zero."""
    supplied: int = 0
    supply: Callable[[RealArray, float], RealArray] | None = None
    """Those rows, (supplied, n), at (d, n) positions and a time: what only Python can evaluate."""
    supply_nanoseconds: float = 0.0
    tables: RealArray = field(default_factory=lambda: np.empty((0, 0, 4)))
    """(tables, 1 + cells, 4): the first x and the cells in a unit of it, and then each's cubic."""
    fallback: "ForceProgram | None" = None
    """For trajectories that leave the tables, beyond which forces are NaN."""

    @property
    def nanoseconds(self) -> float:
        """A typical time for one trajectory."""
        codes, is_uniform = self.instructions[:, 0], self.instructions[:, 4]
        is_scalar = (codes >= _FIRST_SCALAR) & (is_uniform == 0)
        kinds = [codes == _LOOK_UP, is_scalar, codes >= OPERATIONS.index("sqrt")]
        return float(np.select(kinds, [1.5, 8, 0.8], 0.12).sum() + self.supply_nanoseconds)

    def tabulated(self, low: float, high: float, accuracy: float) -> "ForceProgram":
        """With tables in place of a static supply in 1D, if they are so accurate in this range.

        They extend as far again on both sides.
        """
        assert self.supply
        start, step = 2 * low - high, 3 * (high - low) / _CELLS
        with np.errstate(all="ignore"):
            values = self.supply(start + step * np.arange(-1, _CELLS + 2)[None], 0.0)
            windows = np.lib.stride_tricks.sliding_window_view(values, 4, axis=1)
            cubics = windows @ np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True)).T
            cells = np.arange(_CELLS // 3, 2 * _CELLS // 3)
            truth = self.supply(start + step * (cells[None] + 0.382), 0.0)
            errors = np.abs(cubics[:, cells] @ 0.382 ** np.arange(4) - truth).mean(axis=1)
        if not (errors <= accuracy * np.median(np.abs(truth), axis=1) + 1e-300).all():
            return self
        heads = np.tile([start, 1 / step, 0, 0], (self.supplied, 1, 1))
        looks = [[_LOOK_UP, 0, table, 2 + table, 0] for table in range(self.supplied)]
        return replace(
            ForceProgram(np.r_[looks, self.instructions], self.constants, self.gradients),
            tables=np.concatenate([heads, cubics], axis=1),
            fallback=self,
        )


@inlined
def _exp(x: float) -> float:
    """To 1e-13, by a series that vectorises."""
    twos = np.rint(min(max(x, -708.0), 709.0) * (1 / np.log(2)))
    r = (min(max(x, -708.0), 709.0) - twos * np.log(2)) / 4
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320)))
    root = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    return (root * root) ** 2 * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@inlined
def _sine_of_turns(turns: float) -> float:
    """sin(2π × turns), to 1e-13, from a third of the nearest angle with that sine."""
    turns -= np.rint(turns)
    r = (2 * np.pi / 3) * max(min(turns, 0.5 - turns), -0.5 - turns)
    q = r * r
    tail = 1 / 5040 - q * (1 / 362880 - q * (1 / 39916800))
    third = r - r * q * (1 / 6 - q * (1 / 120 - q * tail))
    return third * (3 - 4 * third * third)


@bare_kernel
def _scalar(code: int, a: float, b: float) -> float:
    name = code - _FIRST_SCALAR
    if name < 5:
        return (min(a, b), max(a, b), abs(a), np.sign(a), (1 + np.sign(a)) / 2)[name]
    if name < 7:
        return np.log(a) if name == 5 else a**b
    if name < 9:
        return math.tanh(a) if name == 7 else 1 / math.cosh(a)
    return math.sinh(a) if name == 9 else math.cosh(a)


@bare_kernel
def evaluate(instructions: IndexArray, rows: RealArray, tables: RealArray) -> None:
    """Run a program on (rows, LANES)."""
    for index in range(len(instructions)):
        code, a, b = instructions[index, 0], instructions[index, 1], instructions[index, 2]
        out, is_uniform = instructions[index, 3], instructions[index, 4]
        if code == 0:
            for i in range(LANES):
                rows[out, i] = rows[a, i] * rows[b, i]
        elif code == 1:
            for i in range(LANES):
                rows[out, i] = rows[a, i] + rows[b, i]
        elif code == 2:
            for i in range(LANES):
                rows[out, i] = rows[a, i] - rows[b, i]
        elif code == 3:
            for i in range(LANES):
                rows[out, i] = rows[a, i] / rows[b, i]
        elif code == 4:
            for i in range(LANES):
                rows[out, i] = 0.0 if rows[a, i] == 0 else rows[a, i] * rows[b, i]
        elif code == 5:
            for i in range(LANES):
                rows[out, i] = np.sqrt(rows[a, i])
        elif code == 6:
            for i in range(LANES):
                rows[out, i] = _exp(rows[a, i])
        elif code < _FIRST_SCALAR:
            lead = 0.25 * (code - 7)
            for i in range(LANES):
                rows[out, i] = _sine_of_turns(rows[a, i] * (0.5 / np.pi) + lead)
        elif code == _LOOK_UP:
            start, scale, cells = tables[b, 0, 0], tables[b, 0, 1], tables.shape[1] - 1
            for i in range(LANES):
                place, value = (rows[a, i] - start) * scale, np.nan
                if 0 <= place < cells:
                    cell, t = int(place) + 1, place - int(place)
                    value = tables[b, cell, 2] + t * tables[b, cell, 3]
                    value = tables[b, cell, 0] + t * (tables[b, cell, 1] + t * value)
                rows[out, i] = value
        else:
            for i in range(LANES):
                is_known = is_uniform and i > 0
                rows[out, i] = rows[out, 0] if is_known else _scalar(code, rows[a, i], rows[b, i])

"""The hierarchy's velocity form on a Wigner grid, by splitting.

For each bath, with F = a·x, let P = cᵀb + b†ᵀr and U = b†ᵀg; and let D = −b†ᵀAb. The generator has
two parts, and in each the term on the grid commutes with the matrix on the labels:

    kick and noise, in (x, y):   −(i/ε)[V(x + y/2) − V(x − y/2)]   +   D − i (a·y) P
    drift and drag, in (k, p):   −i k·p/m                          +   2 (a·p/m) U

Both are exponentiated exactly, so nothing is stiff. A cut hierarchy grows at large y and p. So a
layer in y damps all tiers, which is decoherence of what has none left, and a layer in p damps the
upper tiers. Neither changes the trace.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, RealArray
from ..grid.axes import Grid, mesh, shape_of
from ..heom.labels import BathLadder
from . import stepping
from .fourier import fourier_plan
from .grid import PhaseGrid, ramp
from .labels import LabelOperators
from .system import PhaseSystem
from .vectors import WIDTH, aligned

_DIFFERENCE = 1e-4  # of a cell, for the force in a corrected kick
_DARKEST = 40.0  # e-folds; a smaller factor would make denormal numbers, which are slow


class Side:
    """The positions or the momenta: their transform, and the sums that the kernels keep."""

    def __init__(self, axes: Grid, dtype: Any) -> None:
        self.shape, self.size = shape_of(axes), math.prod(shape_of(axes))
        self.blocks, self.plan = -(-self.size // WIDTH), fourier_plan(self.shape, dtype)
        self.points = np.reshape(np.broadcast_arrays(*mesh(axes)), (len(axes), -1))
        """(d, size)."""
        self.reach = 2 * self.plan.harmonics / np.array(self.shape)[:, None]
        """(d, bins): each frequency over the highest."""
        steps = np.array([[axis.step] for axis in axes])
        # The highest has no sign, and must turn nothing if W is to stay real.
        self.frequencies = np.pi / steps * self.reach * (self.reach > -1)
        self.sums = aligned((self.size, 2, WIDTH), dtype)
        self.powers = aligned((len(self.plan.bins), 2, WIDTH), dtype)

    def marginals(self, values: RealArray) -> list[RealArray]:
        """Along each axis, of (…, size) values."""
        if len(self.shape) == 1:
            return [values]
        values = values.reshape(*values.shape[:-1], *self.shape)
        return [values.sum(axis=-1), values.sum(axis=-2)]

    def vectors(self, real: Array, imag: Array | None = None) -> Array:
        """(blocks, …, 2, WIDTH), from the two (…, size) parts of complex numbers."""
        found = aligned((self.blocks, *real.shape[:-1], 2, WIDTH), self.sums.dtype)
        for n, part in enumerate([real] if imag is None else [real, imag]):
            if padding := -self.size % WIDTH:
                part = np.concatenate([part, np.zeros((*part.shape[:-1], padding))], axis=-1)
            rows = part.reshape(-1, self.blocks, WIDTH).swapaxes(0, 1)
            found.reshape(self.blocks, -1, 2, WIDTH)[:, :, n] = rows
        return found

    def exponentials(self, angles: RealArray, sizes: RealArray | float) -> Array:
        """``sizes`` × exp(i ``angles``), as `vectors`."""
        turns = angles / (2 * np.pi)
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(self.sums.dtype)
        sizes = np.asarray(sizes, angles.dtype)
        return self.vectors(sizes * np.cos(angles), sizes * np.sin(angles))


class _Kick(NamedTuple):
    factors: Array
    amplitudes: Array


class PhaseStepper:
    """Kicks and drifts of a state, which is a real array of the ``shape`` (*p, labels, *x)."""

    def __init__(
        self,
        grid: PhaseGrid,
        system: PhaseSystem,
        ladder: BathLadder | LabelOperators,
        dtype: Any = np.float64,
    ) -> None:
        self.operators = LabelOperators(ladder, dtype) if isinstance(ladder, BathLadder) else ladder
        self.grid, self.system, self.dtype = grid, system, dtype
        self.ladder: BathLadder = self.operators.ladder
        self.x, self.p, labels = Side(grid.x, dtype), Side(grid.p, dtype), len(self.ladder.labels)
        self.shape = (*self.p.shape, labels, *self.x.shape)
        self.separations = -grid.epsilon * self.p.frequencies
        """(d, bins)."""
        self.speeds = self.p.points / system.mass[:, None]
        self.drags = 2 * self.ladder.friction[:, None] * system.directions[self.ladder.owners]
        """(K, d): how fast a velocity displaces each term."""
        self.frame = np.broadcast_to(system.frame, grid.dimension)
        self._force = np.broadcast_to(system.force, grid.dimension)
        if self.frame.any():
            shifts = np.linalg.solve(self.ladder.decay, self.drags @ self.frame)
            self._force = (
                self._force - grid.epsilon * self.ladder.readout @ shifts @ system.directions
            )
        longest = WIDTH * max(self.x.blocks, self.p.blocks) + 1
        self._buffers = [
            aligned((n, WIDTH), dtype) for n in ((labels + 1) * longest, 4 * labels + 4)
        ]
        self._no_turns = np.ones(len(self.p.plan.bins), complex)
        self._forces: dict[float, list[RealArray]] = {}
        self._kicks: dict[tuple[float, ...], _Kick] = {}
        self._drifts: dict[float, Array] = {}

    def own(self, state: Array) -> Array:
        """(*p, *x): a view of the particle's own W."""
        return np.moveaxis(state, self.grid.dimension, 0)[0]

    def start(self, wigner: RealArray, couplings: Sequence[RealArray | float] = ()) -> RealArray:
        """exp(2 Σ F U) W. Each bath's F is on (*x) if it starts factorised, and 0 if relaxed."""
        ladder, values = self.ladder, np.zeros((len(self.system.directions), *self.x.shape))
        for bath, coupling in enumerate(couplings):
            values[bath] = coupling
        factors = np.ones((len(ladder.labels), self.x.size))
        for term, levels in enumerate(ladder.labels.levels.T):
            shift = 2 * ladder.friction[term] / ladder.scales[term] * values[ladder.owners[term]]
            ratios = shift.ravel() / np.sqrt(np.arange(1, levels.max() + 1))[:, None]
            factors[levels > 0] *= np.cumprod(ratios, axis=0)[levels[levels > 0] - 1]
        flat = wigner.reshape(self.p.size, 1, -1).astype(self.dtype)
        return (flat * factors.astype(self.dtype)).reshape(self.shape)

    # The parts of a step work in place, on tiles

    def tiled(self, state: Array) -> Array:
        x, p = self.x, self.p
        state = state.reshape(p.size, -1, x.size)
        if x.size % WIDTH or p.size % WIDTH:
            state = np.pad(state, [(0, -p.size % WIDTH), (0, 0), (0, -x.size % WIDTH)])
        tiles = aligned((p.blocks, x.blocks, state.shape[1], WIDTH, WIDTH), self.dtype)
        tiles[:] = state.reshape(p.blocks, WIDTH, -1, x.blocks, WIDTH).transpose(0, 3, 2, 1, 4)
        return tiles

    def copied(self, tiles: Array) -> Array:
        copy = aligned(tiles.shape, tiles.dtype)
        copy[:] = tiles
        return copy

    def untiled(self, tiles: Array) -> Array:
        """The state; or from only the first label's tiles, a state with that one label."""
        x, p = self.x, self.p
        state = tiles.transpose(0, 3, 2, 1, 4).reshape(WIDTH * p.blocks, -1, WIDTH * x.blocks)
        return state[: p.size, :, : x.size].reshape(*p.shape, -1, *x.shape)

    def kick(
        self, tiles: Array, length: float, time: float, bend: float = 0.0, turns: Any = None
    ) -> None:
        """By V − ``bend`` × |∇V|²/m. Each separation is also multiplied by its ``turns``."""
        key = length, time * self.system.is_driven, bend
        if key not in self._kicks:
            self._kicks = dict([*self._kicks.items()][-3:]) | {key: self._kick(*key)}
        (factors, amplitudes), p = self._kicks[key], self.p
        turns = self._no_turns if turns is None else turns
        labels = self.operators.shears, self.operators.flow(length).decay
        scratch = *self._buffers, p.sums, p.powers
        stepping.kick(tiles, p.size, p.plan, factors, turns, amplitudes, *labels, *scratch)

    def drag(self, length: float, speeds: RealArray, kept: RealArray) -> Array:
        """For `drift`, from (d, p) velocities, and the (2, p) factors of W and the upper tiers."""
        shifts = length / self.ladder.scales[:, None] * self.drags @ speeds
        return self.p.vectors(np.concatenate([shifts, kept]))

    def drift(self, tiles: Array, length: float, drags: Array) -> None:
        x = self.x
        if length not in self._drifts:
            angles = -length * x.frequencies.T @ self.speeds
            sizes = (x.reach > -1).all(axis=0)[:, None] / x.size  # the highest k would never move
            self._drifts = {length: self.p.exponentials(angles, sizes)}
        factors, scratch = self._drifts[length], (*self._buffers, x.sums, x.powers)
        stepping.drift(tiles, x.size, x.plan, factors, drags, self.operators.shears, *scratch)

    def _differences(self, time: float, is_bent: bool) -> list[RealArray]:
        """(y, x): V(x + y/2) − V(x − y/2), and if ``is_bent`` the same of |∇V|²/m."""
        if len(self._forces.get(time, ())) < 1 + is_bent:
            system = self.system
            halves = np.multiply.outer(self.separations, [0.5, -0.5]).swapaxes(1, 2)
            points = halves[..., None] + self.x.points[:, None, None]
            with np.errstate(all="ignore"):
                found = [values := system.potential(list(points), time)]
                for n, axis in enumerate(self.grid.x if is_bent else ()):
                    moved = [*points[:n], points[n] + _DIFFERENCE * axis.step, *points[n + 1 :]]
                    slope = (system.potential(moved, time) - values) / (_DIFFERENCE * axis.step)
                    found[1:] = [sum(found[1:]) + slope**2 / system.mass[n]]
                shape = points.shape[1:]
                pairs = (np.broadcast_to(each, shape) for each in found)
                self._forces = {time: [ahead - behind for ahead, behind in pairs]}
        return self._forces[time]

    def _kick(self, length: float, time: float, bend: float) -> _Kick:
        system, ladder, flow = self.system, self.ladder, self.operators.flow(length)
        work, *bent = self._differences(time, bool(bend))
        force = self._force @ self.separations
        changes = system.directions @ self.separations
        with np.errstate(all="ignore"):
            work = force[:, None] - (work - bend * bent[0] if bend else work)
        decay = length * system.layer_rate * ramp(self.p.reach).sum(axis=0)
        decay += (flow.dephasing + length * system.white_noise) @ changes**2
        sizes = np.exp(-decay.clip(-_DARKEST, _DARKEST))[:, None] / (2 * self.p.size)
        if system.sink is not None:
            sink = np.broadcast_to(system.sink, self.x.shape).ravel()
            sizes = sizes * np.exp(-np.minimum(length * sink, _DARKEST / 2))
        if not (is_finite := np.isfinite(work)).all():  # no coherence reaches to such a place
            work, sizes = np.where(is_finite, work, 0), sizes * is_finite
        lowering = ladder.readout.sum(axis=0) @ flow.memory * ladder.scales
        raising = flow.memory @ ladder.noise / ladder.scales
        weights = -changes[ladder.owners].T[:, None] * [lowering, raising]
        amplitudes = aligned((*weights.shape, 2, WIDTH), self.dtype)
        amplitudes[..., 1, :] = weights[..., None]
        return _Kick(self.x.exponentials(length / self.grid.epsilon * work, sizes), amplitudes)


def rounded(length: float) -> float:
    """So that steps which differ by rounding share their tables."""
    return float(f"{length:.12g}")

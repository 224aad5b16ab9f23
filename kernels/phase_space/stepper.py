"""The hierarchy's velocity form on a Wigner grid, by splitting.

For each bath, with F = a·x, let P = cᵀb + b†ᵀr and U = b†ᵀg; and let D = −b†ᵀAb. The generator has
two parts, and in each the term on the grid commutes with the matrix on the labels:

    kick and noise, in (x, y):   −(i/ε)[V(x + y/2) − V(x − y/2)]   +   D − i (a·y) P
    drift and drag, in (k, p):   −i k·p/m                          +   2 (a·p/m) U

Both are exponentiated exactly, so nothing is stiff. A cut hierarchy grows at large y and p. So a
layer in y damps all tiers, which is decoherence of what has none left, and a layer in p damps the
upper tiers. Neither changes the trace. `curved.py` has the terms of a nonlinear F.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..arrays import Array, IndexArray, RealArray
from ..heom.labels import BathLadder
from . import stepping
from .curved import CurvedBaths
from .grid import PhaseGrid, ramp
from .labels import BathFlow, LabelOperators
from .side import Side
from .system import PhaseSystem
from .vectors import WIDTH, aligned

_DIFFERENCE = 1e-4  # of a cell, for the force in a corrected kick
_DARKEST = 40.0  # e-folds; a smaller factor would make denormal numbers, which are slow


class _Kick(NamedTuple):
    factors: Array
    amplitudes: Array
    polar: tuple[RealArray, RealArray] | None
    """With curved baths, the factors' (y, x) angles and sizes."""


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
        self.padded_size = labels * self.x.blocks * self.p.blocks * WIDTH**2
        longest = WIDTH * max(self.x.blocks, self.p.blocks) + 1
        self._buffers = [
            aligned((n, WIDTH), dtype) for n in ((labels + 1) * longest, 4 * labels + 4)
        ]
        self.curved = CurvedBaths(system, self.ladder, self.x, self.p) if system.curved else None
        self._forces: dict[float, list[RealArray]] = {}
        self._kicks: dict[tuple[float, ...], _Kick] = {}
        self._drifts: dict[float, Array] = {}

    @property
    def separations(self) -> RealArray:
        """(d, bins)."""
        return -self.grid.epsilon * self.p.frequencies

    @property
    def slopes(self) -> RealArray:
        """(B, d, x): each bath's ∇F. The last axis is 1 if all are linear."""
        return self.system.directions[..., None] + (self.curved.slopes if self.curved else 0)

    @cached_property
    def _across(self) -> tuple[RealArray, RealArray]:
        """(B, y, x or 1): F(x + y/2) − F(x − y/2), and the δ of `curved.py`."""
        linear = (self.system.directions @ self.separations)[..., None]
        changes, bows = self.curved.across(self.separations) if self.curved else (0, 0 * linear)
        return linear + changes, bows

    def own(self, state: Array) -> Array:
        """(*p, *x): a view of the particle's own W."""
        return np.moveaxis(state, self.grid.dimension, 0)[0]

    def start(
        self,
        wigner: RealArray,
        couplings: Sequence[RealArray | float] = (),
        relaxed: Sequence[int] = (),
    ) -> RealArray:
        """exp(2 Σ F U) W, with each bath's F on (*x) if it starts factorised, and else 0.

        The curved ones among the ``relaxed`` baths have −δ in place of 2F.
        """
        values = np.zeros((len(self.system.directions), 1, self.x.size))
        for bath, coupling in enumerate(couplings):
            values[bath] = 2 * np.broadcast_to(coupling, self.x.shape).ravel()
        if not (bowed := [bath for bath in relaxed if bath in self.system.curved]):
            return self._displaced(wigner.reshape(self.p.size, -1), values).reshape(self.shape)
        # δ is even in y, so the real transform's bins need no particular sign.
        momenta, grid = range(self.grid.dimension), self.grid
        spectrum = fft.rfftn(wigner.astype(self.dtype), axes=momenta)
        separations = np.reshape(np.broadcast_arrays(*grid.separations), (grid.dimension, -1))
        assert self.curved
        bows = np.nan_to_num(self.curved.across(separations)[1])
        values = values - bows * np.isin(range(len(bows)), bowed)[:, None, None]
        state = self._displaced(spectrum.reshape(-1, self.x.size), values)
        state = state.reshape(*spectrum.shape[: grid.dimension], -1, *self.x.shape)
        return fft.irfftn(state, self.p.shape, momenta)

    def _displaced(self, own: Array, values: RealArray) -> Array:
        """(n, labels, x): exp(Σ value × U) times an (n, x) function, for (B, n or 1, x) values."""
        ladder = self.ladder
        factors = np.ones((len(ladder.labels), *values.shape[1:]), self.dtype)
        for term, levels in enumerate(ladder.labels.levels.T):
            shift = ladder.friction[term] / ladder.scales[term] * values[ladder.owners[term]]
            ratios = shift / np.sqrt(np.arange(1, levels.max() + 1))[:, None, None]
            factors[levels > 0] *= np.cumprod(ratios, axis=0)[levels[levels > 0] - 1]
        own = own if np.iscomplexobj(own) else own.astype(self.dtype)
        return own[:, None] * factors.swapaxes(0, 1)

    # The parts of a step work in place, on tiles

    def tiled(self, state: Array) -> Array:
        x, p = self.x, self.p
        state = state.reshape(p.size, -1, x.size)
        if x.size % WIDTH or p.size % WIDTH:
            state = np.pad(state, [(0, -p.size % WIDTH), (0, 0), (0, -x.size % WIDTH)])
        tiles = aligned((p.blocks, x.blocks, state.shape[1], WIDTH, WIDTH), self.dtype)
        tiles[:] = state.reshape(p.blocks, WIDTH, -1, x.blocks, WIDTH).transpose(0, 3, 2, 1, 4)
        return tiles

    def untiled(self, tiles: Array) -> Array:
        """The state; or from only the first label's tiles, a state with that one label."""
        x, p = self.x, self.p
        state = tiles.transpose(0, 3, 2, 1, 4).reshape(WIDTH * p.blocks, -1, WIDTH * x.blocks)
        return state[: p.size, :, : x.size].reshape(*p.shape, -1, *x.shape)

    def kick(
        self, tiles: Array, length: float, time: float, bend: float = 0.0, impulses: Any = None
    ) -> None:
        """By V − ``bend`` × |∇V|²/m, and by εF times each bath's (B,) ``impulses``."""
        key = length, time * self.system.is_driven, bend
        if key not in self._kicks:
            self._kicks = dict([*self._kicks.items()][-3:]) | {key: self._kick(*key)}
        (factors, amplitudes, polar), p = self._kicks[key], self.p
        turns = np.ones(len(p.plan.bins), complex)
        if impulses is not None and polar:
            angles = polar[0] - np.nan_to_num(np.tensordot(impulses, self._across[0], 1))
            factors = self.x.exponentials(angles, polar[1])
        elif impulses is not None:
            turns = np.exp(-1j * (impulses @ self._across[0][..., 0]))
        labels = self.operators.shears, self.operators.flow(length).decay
        scratch = *self._buffers, p.sums, p.powers
        stepping.kick(tiles, p.size, p.plan, factors, turns, amplitudes, *labels, *scratch)

    def drag(self, length: float, speeds: RealArray, kept: RealArray) -> Array:
        """For `drift`, from (d, p) velocities, and the (2, p) factors of W and the upper tiers."""
        shifts = length / self.ladder.scales[:, None] * self.drags @ speeds
        return self.p.vectors(np.concatenate([shifts, kept]))

    def drift(
        self,
        tiles: Array,
        length: float,
        drags: Array,
        held: tuple[IndexArray, RealArray] | None = None,
    ) -> None:
        """``held`` are the rows and the means of `CurvedBaths.drag`."""
        x = self.x
        if self.curved:
            held = held or (np.arange(self.p.size), np.zeros(len(self.system.directions)))
            self.curved.drag(tiles, length, self.operators.shears, *held)
        if length not in self._drifts:
            angles = -length * x.frequencies.T @ self.speeds
            # The highest k would never move.
            sizes = np.all(x.reach > -1, 0, keepdims=True).T / x.size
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
        with np.errstate(all="ignore"):
            work = force[:, None] - (work - bend * bent[0] if bend else work)
            angles, (changes, bows) = length / self.grid.epsilon * work, self._across
            if self.curved:
                lag = ladder.readout @ flow.memory @ ladder.friction
                angles = angles - np.tensordot(lag, changes * bows, 1)
        decay = length * system.layer_rate * ramp(self.p.reach).sum(axis=0)[:, None]
        decay = decay + np.tensordot(flow.dephasing + length * system.white_noise, changes**2, 1)
        sizes = np.exp(-decay.clip(-_DARKEST, _DARKEST)) / (2 * self.p.size)
        if system.sink is not None:
            sink = np.broadcast_to(system.sink, self.x.shape).ravel()
            sizes = sizes * np.exp(-np.minimum(length * sink, _DARKEST / 2))
        if not (is_finite := np.isfinite(angles)).all():  # no coherence reaches to such a place
            angles, sizes = np.where(is_finite, angles, 0), np.where(is_finite, sizes, 0)
        amplitudes = self._amplitudes(flow, decay < _DARKEST)
        polar = (angles, sizes) if self.curved else None
        return _Kick(self.x.exponentials(angles, sizes), amplitudes, polar)

    def _amplitudes(self, flow: BathFlow, is_left: Array) -> Array:
        """For `stepping.kick`. A steep F would overflow where no coherence ``is_left``."""
        ladder = self.ladder
        changes, bows = (each[ladder.owners].swapaxes(0, 1)[:, None] for each in self._across)
        lowering = ladder.readout.sum(axis=0) @ flow.memory * ladder.scales
        raising = flow.memory @ ladder.noise / ladder.scales
        imag = -changes * np.array([lowering, raising])[..., None]
        if not self.curved:
            amplitudes = aligned((1, *imag.shape[:-1], 2, WIDTH), self.dtype)
            amplitudes[..., 1, :] = imag
            return amplitudes
        relaxing = (flow.kept @ ladder.friction - ladder.friction) / ladder.scales
        real = bows * np.outer([0, 1], relaxing)[..., None]
        return self.x.vectors(*(np.where(is_left[:, None, None], each, 0) for each in (real, imag)))


Steppers = Callable[[PhaseGrid], PhaseStepper]


def rounded(length: float) -> float:
    """So that steps which differ by rounding share their tables."""
    return float(f"{length:.12g}")

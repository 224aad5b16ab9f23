"""Pairs of wave functions under noise, on one grid with one sequence of time steps.

Standard normals go in, and `NoiseSource` makes of them the kicks u ± v of each step. Each step is

    ψ ← exp(−iT dt/2ε) exp(−i (V dt/ε + kick × F)) exp(−iT dt/2ε) ψ

and the kets and bras at the output times come out.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import ComplexArray, IndexArray, RealArray
from ....kernels.grid.axes import Grid, cell_volume, kinetic_energy, shape_of
from ....kernels.split_step.noise import (
    Noise,
    factorise,
    shared_out,
    standard_normals,
    step_integrals,
)
from ....kernels.split_step.splitting import Absorption, Envelope, ExactDrift, FreeDrift, Splitting
from ...model.drive import Drive
from ...model.model import Model
from ...model.potentials import CoupledBath
from ...model.sampling import finite, in_time, sampled

_SMALL_GRID = 256  # points, up to which a matrix product is as quick as two FFTs
_CACHED_VALUES = 2**15  # complex numbers that stay in a core's cache
_BAND = 16 * np.pi  # radians in a step; the integral of a faster mode over it is 1/25 or less
_SINGLE_PRECISION = 1e-7  # the rounding of a float32


@dataclass(frozen=True)
class Schedule:
    """Time steps that end on every output time. The noise is constant over ``held`` of them."""

    edges: RealArray
    stops: IndexArray
    held: int

    @classmethod
    def of(cls, times: RealArray, dt: float, noise_steps: int, drive: Drive) -> "Schedule":
        """Steps of at most ``dt`` that follow the drive, and at most ``noise_steps`` kicks."""
        # Steps within pulses still shrink with dt, but more slowly once they resolve them well.
        relief = math.sqrt(max(drive.timescale / (8 * dt), 1))
        ends, counts = drive.divide(times, dt, relief)
        starts = np.r_[0, ends[:-1]]
        pieces = [np.linspace(*piece)[1:] for piece in zip(starts, ends, counts + 1, strict=True)]
        held = 2 ** math.ceil(math.log2(max(counts.sum() / noise_steps, 1)))
        return cls(np.concatenate([[0], *pieces]), np.cumsum(counts)[np.isin(ends, times)], held)

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @property
    def noise_edges(self) -> RealArray:
        return np.r_[self.edges[: -1 : self.held], self.edges[-1]]

    def halved(self) -> "Schedule":
        edges = np.interp(np.arange(2 * self.steps + 1) / 2, np.arange(self.steps + 1), self.edges)
        return Schedule(edges, 2 * self.stops, self.held)


@dataclass(frozen=True)
class NoiseSource:
    """The noise of all baths between some times; None if there is none."""

    edges: RealArray
    levels: RealArray
    """(baths,): the typical value from which each F is measured."""
    noise: Noise | None

    @classmethod
    def of(cls, model: Model, schedule: Schedule) -> "NoiseSource":
        edges = schedule.noise_edges
        if not (model.baths and schedule.steps):
            return cls(edges, np.empty(0), None)
        values = np.array([bath.coupling(model.typical_points) for bath in model.baths])
        sizes = values.mean(axis=1), values.std(axis=1), float(model.frequencies.max())
        return cls.between(edges, model.baths, *sizes)

    @classmethod
    def between(
        cls,
        edges: RealArray,
        baths: Sequence[CoupledBath],
        levels: RealArray,
        spreads: RealArray,
        frequency: float,
    ) -> "NoiseSource":
        """For couplings of these means and deviations, which change at about that frequency."""
        band = _BAND / np.diff(edges).max()
        etas = [step_integrals(b.modes(edges[-1], band), edges, b.counter_term) for b in baths]
        # The particle responds little to noise that is faster than its own motion.
        lags = (edges[1:, None] - edges[1:]) * frequency
        spreads = np.maximum(spreads, 1e-3 * spreads.max() + 1e-100)
        return cls(edges, levels, factorise(etas, levels, spreads, 1 / (1 + lags**2)))

    def normals(self, first: int, last: int, seed: tuple[int, ...]) -> RealArray:
        """(last − first, directions): a range of one replica's sequence."""
        return standard_normals(len(self.noise.u) if self.noise else 0, first, last, seed)

    def kicks(self, normals: RealArray, schedule: Schedule) -> ComplexArray:
        """(sides, samples, baths, steps). Without noise, the ket is its own bra."""
        if not self.noise:
            return np.empty((1, 1, 0, schedule.steps), complex)
        held = shared_out(self.noise.draw(normals), self.edges, schedule.noise_edges)
        return shared_out(held, schedule.noise_edges, schedule.edges)


def can_drift_exactly(model: Model, grid: Grid) -> bool:
    """Without a bath there is one wave function, and plain Strang splitting is cheap."""
    is_small = len(grid) == 1 and grid[0].size <= _SMALL_GRID
    return is_small and bool(model.baths) and not model.potential.time_dependent


@dataclass(frozen=True)
class WaveEnsemble:
    """Solves the stochastic Liouville equation for samples of the noise."""

    model: Model
    grid: Grid
    schedule: Schedule
    source: NoiseSource
    drifts_exactly: bool
    tolerance: float = 0.0
    trusted: Grid | None = None
    """A smaller box. F is kept to the values that it takes there, which caps the noise's tilt."""

    @cached_property
    def _splitting(self) -> Splitting:
        model, couplings = self.model, []
        for bath, level in zip(model.baths, self.source.levels, strict=False):
            values = sampled(model.on(bath.coupling, self.grid), self.grid) - level
            if self.trusted:
                inner = sampled(model.on(bath.coupling, self.trusted), self.trusted) - level
                values = values.clip(inner.min(), inner.max())
            # An F that ignores an axis needs no exponentials along it.
            used = [slice(None if np.ptp(values, axis=i).any() else 1) for i in range(values.ndim)]
            couplings.append(np.ascontiguousarray(values[tuple(used)]))
        kinetic = kinetic_energy(self.grid, model.mass, model.epsilon) / model.epsilon
        heights = in_time(model.on(model.potential, self.grid), self.grid, model.drive.moments)

        def potential(time: float) -> RealArray:
            return finite(model.potential, self.grid, heights(time)) / model.epsilon

        if self.drifts_exactly:
            drift = ExactDrift(kinetic, potential(0.0))
            return Splitting(drift, None, False, couplings, self.schedule.edges)
        is_driven = model.potential.time_dependent
        return Splitting(FreeDrift(kinetic), potential, is_driven, couplings, self.schedule.edges)

    @cached_property
    def _initial(self) -> ComplexArray:
        """In single precision, which is twice as fast, where its rounding cannot matter."""
        values = self.model.initial.on(self.grid)
        if not self.source.noise:
            return values
        # The noise's imaginary part tilts a wave function, and lifts the rounding in its tails.
        extents = np.array([np.ptp(coupling) for coupling in self._splitting.couplings])
        tilt = min(float(2 * self.source.noise.tilts @ extents), 50.0)
        rounding = _SINGLE_PRECISION * max(self.schedule.steps, 10 * math.exp(tilt))
        return values.astype(np.complex64) if rounding < self.tolerance else values

    @property
    def samples_at_once(self) -> int:
        """An even number whose wave functions stay in the processor's cache."""
        values = 2 * self.model.initial.components * math.prod(shape_of(self.grid))
        return 2 ** max(round(math.log2(_CACHED_VALUES / values)), 1)

    def evolve(
        self, normals: RealArray, envelope: Envelope | None = None
    ) -> Iterator[tuple[ComplexArray, ComplexArray, RealArray | None]]:
        """At each output time, kets and bras, both (samples × components, *grid); and what each
        sample has lost to any absorber."""
        kicks = self.source.kicks(normals, self.schedule)
        flat = kicks.reshape(math.prod(kicks.shape[:2]), *kicks.shape[2:])
        model, stops, absorption = self.model, self.schedule.stops, None
        if model.domain.edges:
            absorbers = model.domain.absorbers(self.grid, model.mass, model.epsilon)
            absorption = Absorption(absorbers, *kicks.shape[:2])
        with np.errstate(all="ignore"):
            for waves in self._splitting.evolve(self._initial, flat, stops, envelope, absorption):
                sides = waves.reshape(len(kicks), -1, *waves.shape[2:])
                taken = absorption.taken * cell_volume(self.grid) if absorption else None
                yield sides[0], sides[-1], taken

"""The hierarchy's velocity form on a Wigner grid, by Strang splitting.

For each bath, with F = a·x, let P = cᵀb + b†ᵀr and U = b†ᵀg; and let D = −b†ᵀAb. The generator has
two parts, and in each the term on the grid commutes with the matrix on the labels:

    kick and noise, in (x, y):   −(i/ε)[V(x + y/2) − V(x − y/2)]   +   D − i (a·y) P
    drift and drag, in (k, p):   −i k·p/m                          +   2 (a·p/m) U

Both are exponentiated exactly, so nothing is stiff, and the error is of order dt². A cut hierarchy
grows at large y and p. So a layer in y damps all tiers, which is decoherence of what has none
left, and a layer in p damps the upper tiers. Neither changes the trace.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import expm

from ..arrays import Array, ComplexArray, RealArray
from ..grid.axes import shape_of
from ..heom.labels import BathLadder
from ..progress import checkpoint
from .grid import PhaseGrid
from .system import PhaseSystem


class _Factors(NamedTuple):
    """The exponentials for one length of step."""

    noise: ComplexArray
    half_noise: ComplexArray
    drag: RealArray
    drift: ComplexArray


class PhaseStepper:
    """Steps of a state, which is a real array of the ``shape`` (*p, labels, *x)."""

    def __init__(self, grid: PhaseGrid, system: PhaseSystem, ladder: BathLadder) -> None:
        self.grid, self.system, self.ladder = grid, system, ladder
        d, size, baths = grid.dimension, len(ladder.labels), range(len(system.directions))
        self.shape = (*shape_of(grid.p), size, *shape_of(grid.x))
        self.decay = -np.diag(ladder.decay_rates) - ladder.mixing().toarray()
        """D, (labels, labels)."""
        noises = [(ladder.lowering(b) + ladder.raising(b, ladder.noise)).toarray() for b in baths]
        self.noises = np.reshape(noises, (-1, size, size))
        """Each bath's P."""
        drags = [ladder.raising(b, ladder.friction).toarray() for b in baths]
        self.drags = np.reshape(drags, (-1, size, size))
        """Each bath's U."""
        self._momenta, self._positions = tuple(range(d)), tuple(range(d + 1, 2 * d + 1))
        self._factors: dict[str, _Factors] = {}
        self._static = None if system.is_driven else self._kick_rates(0.0)

    def own(self, state: Array) -> Array:
        """(*p, *x): a view of the particle's own W."""
        return np.moveaxis(state, self.grid.dimension, 0)[0]

    def start(self, wigner: RealArray, couplings: Sequence[RealArray | float] = ()) -> RealArray:
        """exp(2 Σ F U) W. Each bath's F is on (*x) if it starts factorised, and 0 if relaxed."""
        state = np.zeros(self.shape)
        self.own(state)[...] = wigner
        for coupling, drag in zip(couplings, self.drags, strict=False):
            term = state
            for power in range(1, self.ladder.labels.tiers[-1] + 1):
                term = 2 / power * coupling * self._on_labels(drag, term)
                state = state + term
        return state

    def step(self, state: RealArray, duration: float, time: float = 0.0) -> RealArray:
        """The state one step later."""
        return self.advance(state, (time, time + duration), 1)

    def advance(self, state: RealArray, span: tuple[float, float], steps: int) -> RealArray:
        """The state after equal steps, each a drift between two half kicks. It is linear."""
        step = (span[1] - span[0]) / steps
        factors, phases = self._factors_for(step), np.ones(1, complex)
        for count in range(steps + 1):
            checkpoint()
            is_end = count in (0, steps)
            if count < 2 or is_end or self._static is None:
                time = span[0] + count * step
                rates = self._kick_rates(time) if self._static is None else self._static
                phases = np.exp(rates * (step / (1 + is_end)))
            spectrum = fft.rfftn(state, axes=self._momenta) * phases
            spectrum = self._on_labels(factors.half_noise if is_end else factors.noise, spectrum)
            state = fft.irfftn(spectrum, shape_of(self.grid.p), self._momenta)
            if count < steps:
                spectrum = fft.rfftn(self._on_labels(factors.drag, state), axes=self._positions)
                state = fft.irfftn(spectrum * factors.drift, shape_of(self.grid.x), self._positions)
        return state

    def _on_labels(self, matrices: Array, state: Array) -> Array:
        flat = state.reshape(*state.shape[: self.grid.dimension + 1], -1)
        return (matrices @ flat).reshape(state.shape)

    def _kick_rates(self, time: float) -> ComplexArray:
        """(*y, 1, *x)."""
        grid, system = self.grid, self.system
        pairs = list(zip(grid.positions, grid.separations, strict=True))
        ahead, behind = (system.potential([x + s * y for x, y in pairs], time) for s in (0.5, -0.5))
        forces = np.broadcast_to(system.force, grid.dimension)
        work = sum(force * y for force, y in zip(forces, grid.separations, strict=True))
        rates = (
            1j / grid.epsilon * (work + behind - ahead) - system.layer_rate * grid.separation_layer
        )
        return np.expand_dims(rates - (0 if system.sink is None else system.sink), grid.dimension)

    def _contracted(self, coordinates: Sequence[RealArray], matrices: RealArray) -> RealArray:
        """(*p, labels, labels): Σ (a · coordinates) × each bath's matrix."""
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        points = points.reshape(*points.shape[: self.grid.dimension], -1)
        return np.tensordot(points @ self.system.directions.T, matrices, 1)

    def _factors_for(self, step: float) -> _Factors:
        if (key := f"{step:.11g}") not in self._factors:
            grid, system = self.grid, self.system
            speeds = [p / mass for p, mass in zip(grid.momenta, system.mass, strict=True)]
            layer = grid.momentum_layer.reshape(*shape_of(grid.p), 1, 1)
            layer = system.layer_rate * layer * np.diag(self.ladder.labels.tiers > 0)
            noise = self.decay - 1j * self._contracted(grid.separations, self.noises)
            half = expm(step / 2 * noise)
            drag = expm(step * (2 * self._contracted(speeds, self.drags) - layer))
            turns = sum(k * speed for k, speed in zip(grid.wavenumbers, speeds, strict=True))
            drift = np.expand_dims(np.exp(-1j * step * turns), grid.dimension)
            found = _Factors(half @ half, half, drag, drift)
            self._factors = dict([*self._factors.items()][-2:]) | {key: found}
        return self._factors[key]

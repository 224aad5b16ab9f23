"""Drift and diffusion, from how far trajectories get once they have forgotten their start.

With X(t) the distance travelled, and t₁ a quarter of the run's time t₂,

    v = Δ⟨X⟩/Δt        D = Δ var X / 2Δt

Under a weak force the drift is lost in the diffusion, and the mobility is Einstein's βD instead.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ....kernels.arrays import RealArray
from ...model.landscape import Landscape
from ...request.request import Request
from ...tasks.transport.solver import TransportSolver, TransportValues
from .averages import (
    MARGIN,
    STREAMS,
    Average,
    AverageSolver,
    by_stream,
    changes_of,
    significant,
    standard_error,
    tallies,
)
from .launching import Draw
from .noise import zero_point_ratios
from .settings import TrajectorySettings, rounded
from .solver import Reading
from .tracer import Variant

_MARKS = np.array([1 / 8, 1 / 4, 1 / 2, 1])  # of the run; the answer is from the second on
_FOLDS = 1.5  # beyond ln(1/tolerance), of the relaxation before the second mark
_MOST_HOPS = 30  # times the relaxation's time, up to which a first run waits for one hop
_DOMINANT = 1.0  # an error from which on quantum effects carry most of the transport
_VARIANCE = 3.0  # of one trajectory's D, relative, if it hops often


@dataclass(frozen=True, eq=False)
class _Cell:
    """A `Source`: Boltzmann's distribution without the force, on the mesh of one cell."""

    land: Landscape
    beta: float
    mass: RealArray
    error, candidates = 0.0, 1

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        below, d = self.land.boltzmann(1 / self.beta).cumsum(), len(self.mass)
        positions = self.land.points(np.searchsorted(below, below[-1] * uniform[:, 0]))
        momenta = np.sqrt(self.mass / self.beta) * ndtri(uniform[:, d:].clip(1e-16, 1 - 1e-16))
        return np.r_[positions, momenta.T], np.ones(len(uniform))


@dataclass(frozen=True)
class _Distances(Average):
    """After the tallies, X at each time and then X²."""

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        ensemble = self.tracer.start(draw, variant)
        start = ensemble.unwrapped[0]
        gone = np.array(
            [ensemble.unwrapped[0] - start for _ in self.tracer.follow(ensemble, variant)]
        )
        moments = by_stream(np.r_[gone, gone**2], draw.weights)
        return np.c_[tallies(ensemble.points, draw.weights), moments]


class LangevinTransport(TransportSolver, AverageSolver):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        board, model = self.washboard, self.model
        weak, strong = board.friction / 2, board.frequency**2 / board.friction
        memory = min(bath.spectrum.bandwidth(0.5) for bath in model.baths) / 2
        self._relaxation = min(weak, strong / board.hindrance if strong else math.inf, memory)
        self._hop = math.exp(min(board.beta * board.barrier, 100)) / self._relaxation
        settled = (_FOLDS - math.log(self.tolerance)) / _MARKS[1] / self._relaxation
        duration = rounded(max(settled, min(self._hop, _MOST_HOPS * settled)))
        cell = _Cell(board.land, board.beta, model.mass)
        self.prepare(self.method.duration or duration, cell, replace(model, force=board.force))

    @cached_property
    def guess(self) -> TrajectorySettings:
        return replace(self.preparation.guess, duration=self.preparation.duration)

    @property
    def typical_count(self) -> float:
        rarity = self._hop / self.preparation.duration
        return (_VARIANCE + rarity) * (MARGIN / self.tolerance) ** 2 / STREAMS

    @cached_property
    def method_error(self) -> float:
        """Zero-point energy heats a trajectory to T*, with which it hops exp(ΔV/T − ΔV/T*) times
        as often. A quantum particle gains about twice the quantum share of ⟨p²⟩ instead."""
        board = self.washboard
        if not board.corrugation:
            return 0.0
        of_x, of_p = 1 - 1 / zero_point_ratios(self.model, self.preparation.survey).max(axis=1)
        leak = board.beta * board.corrugation * (not self.preparation.is_classical)
        return math.expm1(min(leak * of_x + 2 * board.hindrance * of_p, 100))

    @property
    def omission(self) -> str:
        return self._quantum_effects if self.method_error > _DOMINANT else ""

    @property
    def _quantum_effects(self) -> str:
        cause = "have no zero-point motion" if self.preparation.is_classical else "leak energy"
        return (
            f"Langevin trajectories do not tunnel and {cause}, so their transport may be off by a "
            f"factor of {1 + self.method_error:.3g}"
        )

    def times_of(self, settings: TrajectorySettings) -> RealArray:
        return settings.duration * _MARKS

    def entries(self, settings: TrajectorySettings) -> int:
        return 2 + 2 * len(_MARKS)

    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        run = self.preparation.run_seconds(self.times_of(settings), settings)
        return self.preparation.start_seconds(settings) + run

    def averaged(self, settings: TrajectorySettings) -> _Distances:
        tracer = self.preparation.tracer(self.times_of(settings), settings)
        return _Distances(tracer, self.entries(settings))

    @property
    def _nonlinearity(self) -> float:
        """A high estimate of |mobility/βD − 1|: with the force's work w over a hop, w/2T, or its
        square if the wells are symmetric."""
        board = self.washboard
        flight = 1 / (board.friction * math.sqrt(board.beta * self.model.mass[0]))
        work = board.bias * max(flight / board.period, 1) / 2
        return board.hindrance * work * (min(work / 2, 1) if board.is_even else 1)

    def read_means(self, measurement: _Distances, means: RealArray) -> Reading:
        board, times = self.washboard, measurement.tracer.times
        first, second = np.split(means[..., 2:], 2, axis=-1)
        grown = np.stack([first / (board.force or math.nan), (second - first**2) / 2], axis=-2)

        def slopes(start: int, end: int) -> RealArray:
            return (grown[..., end] - grown[..., start]) / (times[end] - times[start])

        noise = MARGIN * standard_error(slopes(1, -1)[:, 0]) / np.abs(slopes(1, -1)[0, 0])
        bias = 0.0
        if not noise[0] < math.hypot(noise[1], self._nonlinearity):
            grown[..., 0, :], bias = board.beta * grown[..., 1, :], self._nonlinearity
        found = slopes(1, -1)
        sizes = np.abs(found[0, 0])
        changes = {n: c.max() for n, c in changes_of(found / sizes, measurement.checks).items()}
        errors = self.preparation.checked_errors(measurement.tracer, changes, 1.0)
        noise = MARGIN * standard_error(found[:, 0]) / sizes
        errors["samples"] = np.hypot(noise.max(), bias)
        drift = max(
            significant((slopes(*each) - found)[:, 0] / sizes).max() for each in ((0, 1), (1, 2))
        )
        errors["duration"] = np.hypot(drift, math.exp(-self._relaxation * times[1]))
        return Reading(TransportValues(*found[0, 0]), errors)

    def warnings(self, found: Reading, method_error: float) -> list[str]:
        cure = " Use heom for the quantum result." * (self.model.dimension == 1)
        message = f"{self._quantum_effects}, beyond error_estimate.{cure}"
        return [message] if method_error > self.tolerance else []

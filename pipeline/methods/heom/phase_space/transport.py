"""Drift and diffusion in phase space: the grid on one cell, the run, and the solver."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.phase_space.grid import LAYER, PhaseGrid
from .....kernels.phase_space.transport import Cell
from ....errors import UnsuitableMethodError, within
from ....execution.jobs import Rounds
from ....functions.function import Function
from ....model.potentials import Repeated
from ....model.washboard import Washboard
from ....tasks.transport.solver import TransportSolver, TransportValues
from ...accuracy import ErrorSource
from ..scheme import HierarchyTrial
from ..settings import HierarchySettings
from ..solver import UNFITTED
from .particle import PhaseCouplings
from .steady_outline import LONG_LIFE, ROUNDING_FOLDS, WIDER, SteadyOutline
from .steady_planner import PhaseSteadyPlanner
from .steady_runs import SteadyRun
from .steady_tasks import PhaseSteadySolver

_SPARE_FOLDS = 3.0  # beyond ln(1/tolerance): the fastest particles carry most of the diffusion
_FAINT = 0.03  # of the tolerance: a harmonic of βV that the first grid need not hold
_PASSING = 3.0  # radians of the lattice that the fastest particle passes, for each of ω
_SENSITIVITIES = 0.2, 2.0  # to the fit: of a free particle, which feels only ω = 0, and in a well
_HIGHEST_COLD = 6  # barrier over T, up to which the depth converges below the crossover
_INSTEAD = "use the method langevin, or auto"


class CellOutline(SteadyOutline):
    """Its momenta run from those of a particle that is locked in a well, to one that runs."""

    def __init__(self, washboard: Washboard, tolerance: float) -> None:
        self.washboard, self.model = washboard, washboard.model
        self.steady, self._own_folds = self.model.steady, _SPARE_FOLDS - math.log(tolerance)
        self.climb = washboard.beta * washboard.barrier
        self.folds = self._own_folds + self.climb
        self._require_suited()
        is_seen = washboard.beta * washboard.amplitudes > _FAINT * tolerance
        self._harmonics = int(np.flatnonzero(np.r_[True, is_seen])[-1])
        self._wavenumber, self._oscillation = washboard.wavenumber, np.array([washboard.frequency])
        self.frame = float(np.mean(self._drifts))

    def _require_suited(self) -> None:
        board = self.washboard
        rate = 2 * np.pi / (board.beta * self.model.epsilon)  # the first Matsubara frequency
        is_cold = rate**2 + rate * self.friction(np.array([rate]))[0, 0].real < board.frequency**2
        if self.folds > ROUNDING_FOLDS or (is_cold and self.climb > _HIGHEST_COLD):
            fault = "heom does not converge on tunnelling" if is_cold else "rounding hides the hops"
            raise UnsuitableMethodError(
                "problem.potential",
                f"has a barrier of {self.climb:.0f} kT, at which {fault}; find the rate k over one "
                "barrier with rate, from which D = k L² if each hop ends in the next well",
            )

    @property
    def _drifts(self) -> RealArray:
        """The least and the greatest mean velocity that the particle may settle to."""
        board = self.washboard
        is_sliding = abs(board.force) > board.critical_force
        share = math.sqrt(1 - (board.critical_force / board.force) ** 2) if is_sliding else 0
        return board.free_velocity * np.array([share, 1])

    @cached_property
    def spreads(self) -> RealArray:
        return self._spreads_at(self._oscillation)

    @cached_property
    def soft(self) -> RealArray:
        """A free particle has only the rate at which its velocity relaxes."""
        rates = np.geomspace(1e-3, 1, 61) * self.washboard.friction
        damping = rates[rates <= self.friction(rates)[0].real].max(initial=rates[0])
        return np.maximum(self._oscillation, damping * (1 - self.washboard.hindrance))

    @cached_property
    def frequencies(self) -> RealArray:
        fastest = abs(self.frame) + self.speeds(0)
        return np.maximum(self.soft, self._wavenumber * fastest / _PASSING)

    @property
    def life(self) -> float:
        """A hop leads to the same well of the ring. Only other states in it can be slow."""
        has_others = self.washboard.wells > 1 or self.washboard.may_run
        return LONG_LIFE * math.exp(self.climb * has_others) / self.relaxation

    def _momenta(self, widenings: int) -> RealArray:
        """The range, whose ends are where the `frame` puts the layers."""
        (mass,), (spread,), board = self.model.mass, self.spreads, self.washboard
        thermal = math.sqrt(2 * self._own_folds) * spread * WIDER ** (widenings / 2)
        # Bragg reflection turns a wave round at half the lattice's momentum.
        thermal = math.hypot(thermal, self.model.epsilon * self._wavenumber)
        slow, fast = mass * np.abs(self._drifts) + [-thermal, thermal]
        ends = np.array([slow, math.sqrt(fast**2 + 2 * mass * board.corrugation)])
        ends[0] = min(slow, -math.sqrt(slow**2 + 2 * mass * board.barrier)) if slow < 0 else slow
        return np.sort(ends * math.copysign(1, board.force))

    def speeds(self, widenings: int) -> RealArray:
        return np.abs(self._momenta(widenings) / self.model.mass - self.frame).max(keepdims=True)

    def grid(self, refinements: int, widenings: int) -> PhaseGrid:
        momenta, board = self._momenta(widenings), self.washboard
        momenta = momenta.mean() + (momenta - momenta.mean()) / (1 - LAYER)
        band = math.sqrt(2 * self.folds) / np.pi
        width = np.sqrt(self.steady.temperature / self.model.mass)
        across = band * board.period * self._oscillation / width + 2 * self._harmonics
        sizes = np.r_[across, band * np.ptp(momenta) / ((1 - LAYER) * self.spreads)]
        return self._over(np.array([self.model.domain.box[0], momenta]), sizes, refinements)

    def heights(self, grid: PhaseGrid) -> RealArray:
        return self.potential(0)(grid.positions) - self.steady.floor

    def potential(self, widenings: int) -> Function:
        return Repeated(self.model.potential, self.model.domain)


@dataclass(frozen=True)
class TransportCoefficients:
    """The mobility and the diffusion coefficient."""

    strides: ClassVar[int] = 45
    lowest_frequency: ClassVar[float] = 0.0

    force: float
    least_velocity: float
    """If the force is weak, about that of the hops in one direction; else 0."""
    sensitivity: float

    def size(self, states: int) -> int:
        return 2

    def on_grid(self, run: SteadyRun) -> tuple[Array, float]:
        at_rest = Cell(run.stepper(), run.strides)
        cell = at_rest.with_force(self.force)
        if self.least_velocity:
            rest = at_rest.steady(run.guess(), self.least_velocity)
            steady, mobility = cell.pushed(at_rest, rest)
        else:
            steady = cell.steady(run.guess())
            mobility = cell.velocity(steady) / self.force
        values = np.array([mobility, cell.diffusion(steady)])
        return values, math.hypot(*cell.errors) if values.min() > 0 else math.inf

    def distance(self, first: Array, second: Array) -> RealArray:
        """(1,): relative, for the worse of the two."""
        return np.abs(first / second - 1).max(keepdims=True)


class PhaseTransport(TransportSolver, PhaseSteadySolver):
    def _planner(self) -> PhaseSteadyPlanner:
        if self.method.representation == "eigenbasis":
            reason = "must be phase-space for transport, or be left out"
            raise UnsuitableMethodError("method.representation", reason)
        with within("method"):
            self.method.replace(representation="phase-space")  # which refuses the other's options
        if self.model.dimension > 1:
            reason = f"heom finds transport in one dimension only; {_INSTEAD}"
            raise UnsuitableMethodError("method.kind", reason)
        for coupling in PhaseCouplings(self.model).curved.values():
            reason = f"is not linear, as heom needs for transport; {_INSTEAD}"
            raise UnsuitableMethodError(coupling.field, reason)
        board, outline = self.washboard, CellOutline(self.washboard, self.tolerance)
        thermal = math.sqrt(1 / (board.beta * self.model.mass[0]))
        unit = min(1 / (board.beta * board.period), self.model.mass[0] * board.friction * thermal)
        # Below this force the mobility is constant, far within the tolerance.
        force = math.copysign(max(abs(board.force), unit * self.tolerance / 100), board.force)
        hops = unit / (self.model.mass[0] * board.friction) * math.exp(-outline.climb)
        sensitivity = float(np.interp(board.hindrance, [0, 1], _SENSITIVITIES))
        quantity = TransportCoefficients(force, hops * (abs(force) < unit), sensitivity)
        return PhaseSteadyPlanner(outline, self.method, quantity, self.tolerance)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[TransportValues]:
        return TransportValues(*(yield from graph.combined(best.answer)).real)

    def _unseen_errors(self, graph: Any, settings: HierarchySettings) -> dict[str, ErrorSource]:
        """A free particle shows the fit's friction and noise at zero frequency, undiluted."""
        errors, outline = super()._unseen_errors(graph, settings), self.planner.outline
        each = [fit.transforms(0).sum(axis=1).real for fit in self.planner.fits(settings.fit + 1)]
        noise, drag = outline.couplings.directions[:, 0] ** 2 @ np.array(each)
        board, epsilon = self.washboard, self.model.epsilon
        friction = 2 * epsilon * drag / (self.model.mass[0] * board.friction)
        heat = board.beta * epsilon * noise / (2 * drag)
        misfit = max(abs(friction - 1), abs(heat / friction - 1), errors["bath fit"].worst)
        return errors | {"bath fit": ErrorSource(misfit, UNFITTED)}

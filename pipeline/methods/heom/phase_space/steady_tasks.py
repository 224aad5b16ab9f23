"""The solvers of correlation functions, spectra and rates in phase space."""

import math
from typing import Any

import numpy as np

from .....kernels.arrays import Array
from ....execution.jobs import Chunk, Rounds
from ....tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ....tasks.rate.solver import RateSolver, RateValues
from ....tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ...accuracy import ErrorSource
from ...solver import Cost
from ...workspace import Workspace
from ..graph import RunGraph, ValuesGraph, _checksum
from ..scheme import HierarchyTrial
from ..settings import FIELDS, HierarchySettings
from ..solver import HierarchySolver
from .escape import EscapeOutline
from .steady_outline import SteadyOutline, unsuited
from .steady_planner import PhaseSteadyPlanner
from .steady_runs import (
    CrossingRates,
    PhaseCorrelationCurve,
    PhaseQuantity,
    PhaseSpectrumCurves,
    SteadyRun,
)

_UNSEEN_MISFIT = 0.3  # the error for each unit of misfit
_UNFITTED = "the bath has more structure than exponentials can follow: smooth it"
_UNSOLVED = "some mode is too slow to be found: lower the barrier, or strengthen the friction"
_USUAL_ROUNDS = 2.5  # in units of the first
_SET_UP_SECONDS, _SET_UP_BYTES = 0.3, 2**26
_LONGEST_PHASE = 0.2  # ω dt; twice as much can make the splitting unstable


class SteadyGraph(ValuesGraph):
    """Each run is one chunk."""

    def __init__(self, planner: PhaseSteadyPlanner, workspace: Workspace) -> None:
        super().__init__(planner, workspace, planner.quantity)
        self._declared: dict[HierarchySettings, Chunk] = {}

    def __len__(self) -> int:
        return len(self._declared)

    def _chunks(self, settings: HierarchySettings) -> list[Chunk]:
        if settings not in self._declared:
            run: Any = self.planner.run(settings)
            cut = run.truncation
            fitted = [f"{x:.5g}" for f in cut.fits for x in (*f.poles, *f.noise, *f.friction)]
            recipe = _checksum(run.grid.shape, fitted, cut.depths, run.strides.steps)
            group = self._workspace.scratch(f"phase-space-{settings.name}", run.layout(recipe))
            self._declared[settings] = Chunk(group, (0,), SteadyRun.chunk, (run,))
        return [self._declared[settings]]

    def read(self, settings: HierarchySettings, name: str) -> Array:
        return self._chunks(settings)[0].group.read(name)[0]

    def chosen(self, settings: HierarchySettings) -> dict[str, Any]:
        run: Any = self.planner.run(settings)
        return {
            "representation": "phase-space",
            "points": list(run.grid.shape),
            "exponentials": max(map(len, run.truncation.fits)),
            "depth": settings.depth,
            "weak_depth": settings.weak_depth,
            "dt": run.strides.dt,
        }


class PhaseSteadySolver(HierarchySolver):
    planner: PhaseSteadyPlanner

    def _planned(
        self, quantity: PhaseQuantity, phase: float, outline: SteadyOutline | None = None
    ) -> PhaseSteadyPlanner:
        outline = outline or SteadyOutline(self.model, self.tolerance)
        outline.require_suited()
        phase = min(phase, _LONGEST_PHASE)
        return PhaseSteadyPlanner(outline, self.method, quantity, self.tolerance, phase)

    def _require_suited(self) -> None:
        model = self.model
        if not self._starts_at_rest or model.potential.time_dependent:
            raise unsuited("the particle does not start from one, or is driven")
        if model.domain or any(bath.coupling.degree() != 1 for bath in model.baths):
            raise unsuited("that needs open axes and linear couplings")

    def _graph(self, workspace: Workspace) -> RunGraph:
        return SteadyGraph(self.planner, workspace)

    def cost(self, thorough: bool) -> Cost:
        planner, first = self.planner, self._first(self.method.time_limit)
        finer = [planner.finer(first, s) for s in FIELDS if planner.can_refine(first, s)]
        runs = [planner.run(each) for each in (first, *finer)]
        seconds = _SET_UP_SECONDS + _USUAL_ROUNDS * sum(run.seconds for run in runs)
        memory = _SET_UP_BYTES + max(run.memory for run in runs)
        return Cost(len(runs) + 3, memory, sum(run.layout("").nbytes for run in runs), seconds)

    def _unseen_errors(self, graph: Any, settings: HierarchySettings) -> dict[str, ErrorSource]:
        misfit = _UNSEEN_MISFIT * self.planner.influence * self.planner.misfit(settings.fit + 1)
        return {
            "slow modes": ErrorSource(float(graph.read(settings, "solve_error")), _UNSOLVED),
            "bath fit": ErrorSource(misfit, _UNFITTED),
        }

    def _ringing_phase(self, outline: SteadyOutline, duration: float = math.inf) -> float:
        """The splitting raises a frequency by (ω dt)²/24, for as long as it rings."""
        radians = outline.frequencies.max() * min(duration, 0.4 / outline.relaxation)
        return math.sqrt(12 * self.tolerance / (radians + 3))


class PhaseCorrelation(PhaseSteadySolver, CorrelationSolver):
    def _planner(self) -> PhaseSteadyPlanner:
        self._require_suited()
        outline = SteadyOutline(self.model, self.tolerance)
        curve = PhaseCorrelationCurve(self.model, self.a, self.b, self.times)
        return self._planned(curve, self._ringing_phase(outline, self.times.max()), outline)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[CorrelationValues]:
        values = yield from graph.combined(best.answer)
        return CorrelationValues(values[:-2], float(values[-1].real))


class PhaseSpectrum(PhaseSteadySolver, SpectrumSolver):
    def _planner(self) -> PhaseSteadyPlanner:
        self._require_suited()
        outline = SteadyOutline(self.model, self.tolerance)
        self._curves = PhaseSpectrumCurves(self.model, self.a, self.b, self.frequencies)
        return self._planned(self._curves, self._ringing_phase(outline) / 1.4, outline)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[SpectrumValues]:
        values = yield from graph.combined(best.answer)
        spectrum, absorption = values[:-2].reshape(2, -1)
        return SpectrumValues(spectrum, absorption, values[-2].real, self._curves.scale(values))


class PhaseRate(PhaseSteadySolver, RateSolver):
    instead, finds_escape = "use the method auto", True

    def _planner(self) -> PhaseSteadyPlanner:
        self._require_suited()
        model, barrier, phase = self.model, self.barrier, 1.5 * math.sqrt(self.tolerance)
        if model.dimension > 1:
            raise unsuited("a rate in two dimensions needs too large a grid")
        if escape := barrier.escape:
            outline: SteadyOutline = EscapeOutline(model, self.tolerance, escape)
            rates = CrossingRates(escape.top, (-escape.outward,))
        else:
            outline = SteadyOutline(model, self.tolerance, barrier.height)
            rates = CrossingRates(barrier.dividing, (-1, 1), outline.is_even(barrier.dividing))
        # A third well would add a slow decay, whose plateau could pass for the rate.
        if len(outline.peaks) > len(rates.sides) - 1:
            raise unsuited("there are more wells than reactant and product")
        return self._planned(rates, phase, outline)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[RateValues]:
        *rates, _ = np.exp((yield from graph.combined(best.answer)).real).tolist()
        gap = math.exp(graph.read(best.settings, "values")[-1].real) / (total := sum(rates))
        if self.barrier.escape:
            return RateValues.of_escape(total, gap)
        return RateValues(rates[0], rates[1], rates[1] / total, rates[0] / total, gap)

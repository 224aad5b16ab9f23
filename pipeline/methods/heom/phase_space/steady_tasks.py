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
from ..graph import RunGraph, ValuesGraph, checksum
from ..scheme import HierarchyTrial
from ..settings import FIELDS, HierarchySettings
from ..solver import SET_UP_BYTES, SET_UP_SECONDS, UNFITTED, UNSEEN_MISFIT, HierarchySolver
from ..stationary import values_layout
from .escape import EscapeOutline
from .steady_outline import SteadyOutline, unsuited
from .steady_planner import PhaseSteadyPlanner
from .steady_runs import (
    CrossingRates,
    PhaseCorrelationCurve,
    PhaseSpectrumCurves,
    SteadyRun,
)

_UNSOLVED = "some mode is too slow to be found: lower the barrier, or strengthen the friction"
_USUAL_ROUNDS = 2.5  # in units of the first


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
            recipe = checksum(run.grid.shape, fitted, cut.depths, run.strides.steps)
            size = self.quantity.size(0)
            layout = values_layout(size, recipe)
            group = self._workspace.scratch(f"phase-space-{settings.name}", layout)
            self._declared[settings] = Chunk(group, (0,), SteadyRun.chunk, (run, size))
        return [self._declared[settings]]

    def read(self, settings: HierarchySettings, name: str) -> Array:
        return self._chunks(settings)[0].group.read(name)[0]

    def chosen(self, settings: HierarchySettings) -> dict[str, Any]:
        run: Any = self.planner.run(settings)
        return {
            "representation": "phase-space",
            "exponentials": max(map(len, run.truncation.fits)),
            "depth": settings.depth,
            "weak_depth": settings.weak_depth,
            "dt": run.strides.dt,
        }


class PhaseSteadySolver(HierarchySolver):
    planner: PhaseSteadyPlanner

    def _outline(self, top: float | None = None) -> SteadyOutline:
        if not self._starts_at_rest or self.model.potential.time_dependent:
            raise unsuited("the particle does not start from one, or is driven")
        if escape := self.model.steady.way_out:
            return EscapeOutline(self.model, self.tolerance, escape)
        (outline := SteadyOutline(self.model, self.tolerance, top)).require_dephased()
        return outline

    def _graph(self, workspace: Workspace) -> RunGraph:
        return SteadyGraph(self.planner, workspace)

    def cost(self, thorough: bool) -> Cost:
        if not thorough:
            return Cost(8, SET_UP_BYTES, 0, SET_UP_SECONDS + 5 * self.planner.least_seconds)
        planner, first = self.planner, self._first(self.method.time_limit)
        finer = [planner.finer(first, s) for s in FIELDS if planner.can_refine(first, s)]
        runs = [planner.run(each) for each in (first, *finer)]
        seconds = SET_UP_SECONDS + _USUAL_ROUNDS * sum(run.seconds for run in runs)
        memory = SET_UP_BYTES + max(run.memory for run in runs)
        return Cost(len(runs) + 3, memory, 0, seconds)

    def _unseen_errors(self, graph: Any, settings: HierarchySettings) -> dict[str, ErrorSource]:
        misfit = UNSEEN_MISFIT * self.planner.influence * self.planner.misfit(settings.fit + 1)
        return {
            "slow modes": ErrorSource(float(graph.read(settings, "solve_error")), _UNSOLVED),
            "bath fit": ErrorSource(misfit, UNFITTED),
        }


class PhaseCorrelation(PhaseSteadySolver, CorrelationSolver):
    def _planner(self) -> PhaseSteadyPlanner:
        curve = PhaseCorrelationCurve(self.model, self.a, self.b, self.times)
        return PhaseSteadyPlanner(self._outline(), self.method, curve, self.tolerance)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[CorrelationValues]:
        values = yield from graph.combined(best.answer)
        return CorrelationValues(values[:-2], float(values[-1].real))


class PhaseSpectrum(PhaseSteadySolver, SpectrumSolver):
    def _planner(self) -> PhaseSteadyPlanner:
        curves = self._curves = PhaseSpectrumCurves(self.model, self.a, self.b, self.frequencies)
        return PhaseSteadyPlanner(self._outline(), self.method, curves, self.tolerance)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[SpectrumValues]:
        values = yield from graph.combined(best.answer)
        spectrum, absorption = values[:-2].reshape(2, -1)
        return SpectrumValues(spectrum, absorption, values[-2].real, self._curves.scale(values))


class PhaseRate(PhaseSteadySolver, RateSolver):
    instead, finds_escape = "use the method auto", True

    def _planner(self) -> PhaseSteadyPlanner:
        if self.model.dimension > 1:
            raise unsuited("a rate in two dimensions needs too large a grid")
        outline, dividing = self._outline(self.barrier.height), self.barrier.dividing
        if escape := self.barrier.escape:
            rates = CrossingRates(dividing, (-escape.outward,))
        else:
            rates = CrossingRates(dividing, (-1, 1), outline.is_even(dividing))
        # A third well would add a slow decay, whose plateau could pass for the rate.
        if len(outline.peaks) > len(rates.sides) - 1:
            raise unsuited("there are more wells than reactant and product")
        return PhaseSteadyPlanner(outline, self.method, rates, self.tolerance)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[RateValues]:
        *rates, _ = np.exp((yield from graph.combined(best.answer)).real).tolist()
        gap = math.exp(graph.read(best.settings, "values")[-1].real) / (total := sum(rates))
        if self.barrier.escape:
            return RateValues.of_escape(total, gap)
        return RateValues(rates[0], rates[1], rates[1] / total, rates[0] / total, gap)

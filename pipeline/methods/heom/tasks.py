"""The hierarchy's solver for each task."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....kernels.grid.axes import shape_of
from ...execution.jobs import Rounds
from ...storage.array_group import ArrayGroup
from ...tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import moment_bytes
from ...tasks.rate.solver import RateSolver, RateValues
from ...tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ..solver import Cost
from ..workspace import Workspace
from .crossing import Crossing, rates_of
from .graph import DensityGraph, DisturbedGraph, Graph, ValuesGraph
from .options import HEOM
from .refinement import Estimate
from .response import CorrelationCurve, SpectrumCurves
from .settings import Planner
from .settled import RatePlanner, StationaryPlanner
from .solver import HierarchySolver
from .stationary import ReducedMatrix


class HierarchyDynamics(HierarchySolver, DynamicsSolver):
    def _planner(self) -> Planner:
        if self._starts_at_rest and not self.times.any():
            method = self.request.method_as(HEOM)
            return StationaryPlanner(self.model, method, ReducedMatrix(), self.tolerance)
        return self._propagating(self.times)

    def _graph(self, workspace: Workspace) -> Graph:
        return DensityGraph(self.planner, workspace)

    def cost(self, thorough: bool) -> Cost:
        cost = super().cost(thorough)
        if not thorough:
            return cost
        moments = moment_bytes(shape_of(self.planner.grid(self._first())), self.optional)
        disk = cost.disk + 3 * len(self.times) * moments
        return replace(cost, memory=cost.memory + 30 * moments, disk=disk)

    def _answer(self, graph: Any, best: Estimate) -> Rounds[ArrayGroup]:
        return graph.accumulate(best.weights, self.optional)


class HierarchyCorrelation(HierarchySolver, CorrelationSolver):
    """From the poles in equilibrium, and else by propagating the state that b has disturbed."""

    def _planner(self) -> Planner:
        model = self.model
        self._curve = CorrelationCurve(model, self.a, self.b, self.times)
        if self._starts_at_rest and not model.potential.time_dependent:
            return StationaryPlanner(
                model, self.request.method_as(HEOM), self._curve, self.tolerance
            )
        return self._propagating(np.union1d(0.0, self.times))

    def _graph(self, workspace: Workspace) -> Graph:
        kind = ValuesGraph if isinstance(self.planner, StationaryPlanner) else DisturbedGraph
        return kind(self.planner, workspace, self._curve)

    def cost(self, thorough: bool) -> Cost:
        cost, runs = super().cost(thorough), 1 if isinstance(self.planner, StationaryPlanner) else 3
        return replace(cost, tasks=runs * cost.tasks, core_seconds=runs * cost.core_seconds)

    def _answer(self, graph: Any, best: Estimate) -> Rounds[CorrelationValues]:
        values = yield from graph.combined(best.weights)
        return CorrelationValues(values[:-2], float(values[-1].real))


class HierarchySpectrum(HierarchySolver, SpectrumSolver):
    def _planner(self) -> Planner:
        self._curves = SpectrumCurves(self.model, self.a, self.b, self.frequencies)
        return StationaryPlanner(
            self.model, self.request.method_as(HEOM), self._curves, self.tolerance
        )

    def _graph(self, workspace: Workspace) -> Graph:
        return ValuesGraph(self.planner, workspace, self._curves)

    def _answer(self, graph: Any, best: Estimate) -> Rounds[SpectrumValues]:
        values = yield from graph.combined(best.weights)
        spectrum, absorption = values[:-2].reshape(2, -1)
        return SpectrumValues(spectrum, absorption, values[-2].real, self._curves.scale(values))


class HierarchyRate(HierarchySolver, RateSolver):
    instead = "use the method langevin for the classical rate"

    def _planner(self) -> Planner:
        self._crossing, method = Crossing(self.barrier.dividing), self.request.method_as(HEOM)
        return RatePlanner(self.model, method, self._crossing, self.tolerance, self.barrier)

    def _graph(self, workspace: Workspace) -> Graph:
        return ValuesGraph(self.planner, workspace, self._crossing)

    def _answer(self, graph: Any, best: Estimate) -> Rounds[RateValues]:
        values = yield from graph.combined(best.weights)
        with_gap = yield from graph.other(best.base, replace(self._crossing, has_gap=True))
        return rates_of(np.r_[values[:2], with_gap[2]])


dynamics = partial(DenseOutput.of, HierarchyDynamics)

"""The hierarchy's solver for each task: its planner, its graph, and the values that it returns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....kernels.grid.axes import shape_of
from ...execution.jobs import Rounds
from ...model.model import Model
from ...storage.array_group import ArrayGroup
from ...tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.state import moment_bytes
from ...tasks.growth import grows_exponentially
from ...tasks.operators import Operator
from ...tasks.rate.solver import RateSolver, RateValues
from ...tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ..solver import Cost
from ..workspace import Workspace
from .escape import EscapeMode, EscapePlanner
from .graph import DensityGraph, DisturbedGraph, RunGraph, ValuesGraph
from .planner import PropagationPlanner
from .propagation import DISTURBANCE
from .rate import RelaxationMode, rates_of
from .response import CorrelationCurve, SpectrumCurves
from .restartable import RestartableDynamics
from .scheme import HierarchyTrial
from .solver import HierarchySolver
from .stationary import ReducedMatrix
from .steady_planners import RatePlanner, SteadyStatePlanner

_SHORT_RUN = 20  # radians, over which the steps cost less than the steady state does


def _steep(operator: Operator, model: Model) -> Operator | None:
    is_steep = not isinstance(operator, int) and grows_exponentially(operator, model)
    return operator if is_steep else None


class HierarchyDynamics(RestartableDynamics):
    representation = "eigenbasis"
    finds_populations = finds_entropy = True

    def _planner(self) -> PropagationPlanner:
        if self._starts_at_rest and not self.times.any():
            matrix = ReducedMatrix(len(self.model.baths) * self.needs_heat)
            return SteadyStatePlanner(self.model, self.method, matrix, self.tolerance)
        return self._propagating(self.times)

    def _graph(self, workspace: Workspace) -> RunGraph:
        return DensityGraph(self.planner, workspace, self.optional)

    def cost(self, thorough: bool) -> Cost:
        cost = super().cost(thorough)
        if not thorough:
            return cost
        grid = self.planner.run(self._first(self.method.time_limit)).basis.grid
        moments = moment_bytes(shape_of(grid), self.optional)
        disk = cost.disk + 3 * len(self.times) * moments
        return replace(cost, memory=cost.memory + 30 * moments, disk=disk)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[ArrayGroup]:
        return graph.accumulate(best.answer, self.optional)


class HierarchyCorrelation(HierarchySolver, CorrelationSolver):
    """From the poles in equilibrium, and else by propagating the state that b has disturbed."""

    def _planner(self) -> PropagationPlanner:
        model = self.model
        self._curve = CorrelationCurve(model, self.a, self.b, self.times)
        # A steep operator disturbs every pole, and hundreds of solves would not find them all.
        steep = _steep(self.b, model)
        is_stepped = steep is not None and self.times[-1] * model.frequencies.max() < _SHORT_RUN
        if self._starts_at_rest and not (model.potential.time_dependent or is_stepped):
            planner: Any = SteadyStatePlanner(model, self.method, self._curve, self.tolerance)
        else:
            self.runs_each = DisturbedGraph.runs_each
            planner = self._propagating(np.union1d(0.0, self.times))
            planner.magnification = 1 / DISTURBANCE
        planner.steep = steep
        return planner

    def _graph(self, workspace: Workspace) -> RunGraph:
        kind = ValuesGraph if isinstance(self.planner, SteadyStatePlanner) else DisturbedGraph
        return kind(self.planner, workspace, self._curve)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[CorrelationValues]:
        values = yield from graph.combined(best.answer)
        return CorrelationValues(values[:-2], float(values[-1].real))


class HierarchySpectrum(HierarchySolver, SpectrumSolver):
    def _planner(self) -> PropagationPlanner:
        self._curves = SpectrumCurves(self.model, self.a, self.b, self.frequencies)
        planner = SteadyStatePlanner(self.model, self.method, self._curves, self.tolerance)
        planner.steep = _steep(self.b, self.model)
        return planner

    def _graph(self, workspace: Workspace) -> RunGraph:
        return ValuesGraph(self.planner, workspace, self._curves)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[SpectrumValues]:
        values = yield from graph.combined(best.answer)
        spectrum, absorption = values[:-2].reshape(2, -1)
        return SpectrumValues(spectrum, absorption, values[-2].real, self._curves.scale(values))


class HierarchyRate(HierarchySolver, RateSolver):
    instead, finds_escape = "use the method instanton, or auto", True

    def _planner(self) -> PropagationPlanner:
        # The gap takes one more run at the end, for which a time limit would leave no room.
        arguments = self.barrier.dividing, self.method.time_limit < np.inf
        escape = self.barrier.escape
        self._mode = EscapeMode(*arguments, escape) if escape else RelaxationMode(*arguments)
        kind = EscapePlanner if escape else RatePlanner
        return kind(self.model, self.method, self._mode, self.tolerance, self.barrier)

    def _graph(self, workspace: Workspace) -> RunGraph:
        return ValuesGraph(self.planner, workspace, self._mode)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[RateValues]:
        values = yield from graph.combined(best.answer)
        with_gap = yield from graph.other(best.settings, replace(self._mode, has_gap=True))
        found = rates_of(np.r_[values[:2], with_gap[2]])
        if self.barrier.escape:
            return RateValues.of_escape(found.forward + found.reverse, found.gap)
        return found


dynamics = partial(DenseOutput.of, HierarchyDynamics)

"""The hierarchy's solver for each task on several surfaces."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ....errors import FieldError, UnsuitableMethodError
from ....execution.jobs import Rounds
from ....model.surfaces.equilibrium import detailed_balance
from ....request.request import Request
from ....storage.array_group import ArrayGroup
from ....tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ....tasks.dynamics.surface_solver import SurfaceDynamicsSolver
from ....tasks.rate.solver import RateValues, gap_warnings
from ....tasks.rate.task import Rate
from ....tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ....tasks.values_solver import TaskValues, ValuesSolver
from ...accuracy import ErrorSource
from ...solver import Cost
from ...workspace import Workspace
from ..graph import DisturbedGraph, RunGraph, ValuesGraph
from ..options import HEOM
from ..planner import PropagationPlanner
from ..propagation import DISTURBANCE
from ..rate import rates_of
from ..scheme import HierarchyTrial
from ..settings import HierarchySettings
from ..solver import SET_UP_BYTES, HierarchySolver
from .line_shape import LineShape, MatrixCorrelation
from .planner import SurfacePlanner
from .states import SurfaceGraph
from .steady_planners import LinearPlanner, TransferPlanner
from .transfer import TransferMode

_LEAST_SECONDS = 2e-6  # over states³, of the pilot and a round of the shallowest hierarchies
_RARE = 0.01  # a population below which detailed balance gives the uphill rate
_SHARED = (
    "the surfaces that nothing couples share the population by an estimate: name one, as in "
    "initial=Equilibrium(surface=0)"
)


class SurfaceHierarchy(HierarchySolver):
    instead = "use fewer surfaces or coordinates"

    def __init__(self, request: Request) -> None:
        if request.method_as(HEOM).representation == "phase-space":
            reason = "is phase-space, which holds one surface and no momenta; leave it out"
            raise UnsuitableMethodError("method.representation", reason)
        self.surfaces = request.surface_model
        super().__init__(request)

    def cost(self, thorough: bool) -> Cost:
        if thorough:
            return super().cost(thorough)
        states, is_stepped = self.planner.least_states, bool(self.planner.baths)
        seconds = _LEAST_SECONDS * states**3 * (1 if is_stepped else 0.01)
        return Cost(
            8, SET_UP_BYTES + 128 * states**2, 8 * len(self.planner.times) * states**2, seconds
        )

    def _unseen_errors(
        self, graph: RunGraph, settings: HierarchySettings
    ) -> dict[str, ErrorSource]:
        errors = super()._unseen_errors(graph, settings)
        if (steady := self.surfaces.equilibrium) and steady.error:
            errors["populations"] = ErrorSource(steady.error, _SHARED)
        return errors if self.surfaces.axes else {n: e for n, e in errors.items() if n != "basis"}


class SurfaceDynamics(SurfaceHierarchy, SurfaceDynamicsSolver):
    finds_entropy = finds_heat = True

    def _planner(self) -> PropagationPlanner:
        return SurfacePlanner(self.surfaces, self.method, self.times)

    def _graph(self, workspace: Workspace) -> RunGraph:
        return SurfaceGraph(self.planner, workspace, self.measure)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[ArrayGroup]:
        return graph.accumulate(best.answer, self.measure)


class SurfaceCorrelation(SurfaceHierarchy, CorrelationSolver):
    runs_each = DisturbedGraph.runs_each

    def _planner(self) -> PropagationPlanner:
        times = np.union1d(0.0, self.times)
        planner = SurfacePlanner(self.surfaces, self.method, times, self.matrices[1:])
        planner.magnification = 1 / DISTURBANCE
        return planner

    def _graph(self, workspace: Workspace) -> RunGraph:
        a, b = cast(Any, self.matrices)
        curve = MatrixCorrelation(self.model, a, b, self.times)
        return DisturbedGraph(self.planner, workspace, curve)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[CorrelationValues]:
        values = yield from graph.combined(best.answer)
        return CorrelationValues(values[:-2], float(values[-1].real))


class SurfaceSpectrum(SurfaceHierarchy, SpectrumSolver):
    def _planner(self) -> PropagationPlanner:
        self._line = LineShape(*self.matrices, self.frequencies, self.surfaces.epsilon)
        return LinearPlanner(self.surfaces, self.method, self._line)

    def _graph(self, workspace: Workspace) -> RunGraph:
        return ValuesGraph(self.planner, workspace, self._line)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[SpectrumValues]:
        values = yield from graph.combined(best.answer)
        spectrum, absorption = values[:-3].reshape(2, -1)
        return SpectrumValues(spectrum, absorption, values[-3].real, self._line.scale(values))


class SurfaceRate(SurfaceHierarchy, ValuesSolver[RateValues]):
    def _planner(self) -> PropagationPlanner:
        task, families = self.request.task_as(Rate), self.surfaces.families
        if len(families) > 1:
            raise FieldError(
                "problem.potential",
                f"does not couple surface {families[1][0]} to surface 0, nor does a bath, so there "
                "is no rate between them; couple it, or leave it out",
            )
        reactant = tuple(sorted(set(task.reactant or (0,))))
        # The gap takes one more run at the end, for which a time limit would leave no room.
        self._mode = TransferMode(task.dividing, self.method.time_limit < np.inf, reactant)
        if (steady := self.surfaces.equilibrium) and steady.is_thermal and task.dividing is None:
            balance = detailed_balance(steady, self.surfaces.baths, reactant, self.tolerance)
            if abs(balance[0]) > -math.log(_RARE):
                log_ratio, self._doubt = float(np.clip(balance[0], -700, 700)), balance[1]
                self._mode = replace(self._mode, log_ratio=log_ratio)
        return TransferPlanner(self.surfaces, self.method, self._mode)

    def _graph(self, workspace: Workspace) -> RunGraph:
        return ValuesGraph(self.planner, workspace, self._mode)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[RateValues]:
        values = yield from graph.combined(best.answer)
        with_gap = yield from graph.other(best.settings, replace(self._mode, has_gap=True))
        return rates_of(np.r_[values[:2], with_gap[2]])

    def task_values(self, found: RateValues) -> TaskValues:
        values = found.variables | {"log_rate": np.log(found.forward), "tst_rate": math.nan}
        if self._mode.dividing is not None:
            values["dividing"] = self._mode.dividing
        check = "the transfer is slow beside the relaxation on either side"
        return values, [*gap_warnings(found.gap, check), *self._uphill_warnings(found)]

    def _uphill_warnings(self, found: RateValues) -> Iterator[str]:
        planner: Any = self.planner
        name = "rate" if found.forward < found.reverse else "reverse_rate"
        if (log_ratio := self._mode.log_ratio) is not None:
            # The coupling pushes the sides apart, by their gap times what it mixes.
            mixed = max(planner.least_share - min(found.reactant, found.product), 0)
            if (doubt := math.hypot(self._doubt, 2 * mixed * log_ratio)) > self.tolerance:
                yield (
                    f"The uphill {name} follows from the other by detailed balance, and its "
                    f"logarithm may be off by {doubt:.1g}, which error_estimate leaves out."
                )
        elif self._mode.dividing is None and min(found.reactant, found.product) < _RARE / 2:
            yield (
                f"The uphill {name} may be far too high, since the upper side's population counts "
                "what the coupling mixes into it. Follow the populations with solve."
            )

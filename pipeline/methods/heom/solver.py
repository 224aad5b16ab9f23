"""What all the hierarchy's solvers share: what they refuse, what they cost, and their one loop."""

import math
from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from ....kernels.grid.axes import shape_of
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...request.request import Request
from ..accuracy import ErrorSource
from ..driver import refine
from ..solver import Cost, Outcome, Solver
from ..workspace import Workspace
from . import series
from .graph import RunGraph
from .options import HEOM
from .planner import STEP_PHASE, PropagationPlanner
from .scheme import GROWS, HierarchyScheme, HierarchyTrial
from .settings import FIELDS, HierarchySettings
from .steady_planners import SteadyStartPlanner

_USELESS = 0.2  # an estimate above which the changes no longer show how far off the answer is
UNSEEN_MISFIT = 0.3  # the error for each unit of misfit, where the baths set the state
UNFITTED = "the bath has more structure than exponentials can follow: smooth it"
_ALIASED = "the grid is too coarse for the ground state: smooth the potential"
_ROUNDED = "rounding adds up over so long a run: end sooner"
_UNSOLVED = "some mode is too slow for the steady state to be found: lower the barrier"

_LEAST_STEP_SECONDS = 2e-8  # over states³: a round of the shallowest hierarchies
_USUAL_ROUNDS = 2  # in units of the first: a second round is common, with fewer but larger runs
_STEADY_STEPS = 100  # that cost as much as the cheapest steady state
_DIAGONALISING_SECONDS = 3e-10  # over points³
SET_UP_SECONDS, SET_UP_BYTES = 0.3, 2**26  # for the pilot, the fits and the store


class HierarchySolver(Solver):
    """A task gives it a planner, a graph, and the way from the best trial to its values."""

    instead = "use the method langevin, or auto"
    """The last resort of its advice."""
    runs_each = 1
    """See `RunGraph`."""
    needs_heat = refines_series = False
    """As for a `DynamicsSolver`."""

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError(
                "method.kind", f"heom ends at two dimensions; {self.instead}"
            )
        super().__init__(request)
        self.method = method = request.method_as(HEOM)
        self.planner = self._planner_with_series()
        if (least := self.planner.least_states) > (method.states or 0) + method.max_states:
            raise UnsuitableMethodError(
                "method.max_states",
                f"the particle visits over {least:,} levels, and heom may keep "
                f"{method.max_states:,}; raise that, or {self.instead}",
            )

    @abstractmethod
    def _planner(self) -> PropagationPlanner: ...

    def _planner_with_series(self) -> PropagationPlanner:
        planner = self._planner()
        planner.has_heat, planner.refines_series = self.needs_heat, self.refines_series
        return planner

    @abstractmethod
    def _graph(self, workspace: Workspace) -> RunGraph: ...

    @abstractmethod
    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[Any]:
        """The ``state`` of the `Outcome`."""

    @property
    def _starts_at_rest(self) -> bool:
        """In the equilibrium of the problem's own potential, and not of another."""
        return bool(self.model.equilibrium) and self.model.steady.potential is self.model.potential

    def _propagating(self, times: Any) -> PropagationPlanner:
        kind = SteadyStartPlanner if self.model.equilibrium else PropagationPlanner
        return kind(self.model, self.method, times, self.tolerance)

    def cost(self, thorough: bool) -> Cost:
        planner, states = self.planner, self.planner.least_states
        if not thorough:
            slow = planner.slow_modes(frequency := self.model.frequencies.max(), states, 1)
            steps = (slow.span if slow else planner.duration) * frequency / STEP_PHASE
            steps *= bool(planner.baths)
            steps += _STEADY_STEPS * bool(self.model.equilibrium)
            seconds = self.runs_each * steps * _LEAST_STEP_SECONDS * states**3
            disk = 8 * len(planner.times) * states**2
            return Cost(8, SET_UP_BYTES + 128 * states**2, disk, seconds)
        first = self._first(self.method.time_limit)
        finer = [planner.finer(first, s) for s in FIELDS if planner.can_refine(first, s)]
        runs = [planner.run(each) for each in (first, *finer)] * self.runs_each
        points = {math.prod(shape_of(run.basis.grid)) for run in runs}
        seconds = SET_UP_SECONDS + _USUAL_ROUNDS * sum(run.seconds for run in runs)
        seconds += sum(_DIAGONALISING_SECONDS * count**3 for count in points)
        memory = SET_UP_BYTES + max(run.memory for run in runs)
        disk = sum(run.layout("").nbytes for run in runs)
        return Cost(sum(run.segments + 1 for run in runs) + 3, memory, disk, seconds)

    def _first(self, time_limit: float) -> HierarchySettings:
        """The first guess, if the budgets allow a round of it or, in a limited time, of less."""
        planner = self.planner
        settings = planner.first()
        while obstacle := next(
            filter(None, (planner.obstacle(planner.finer(settings, s)) for s in FIELDS)), ""
        ):
            settings, finer = planner.coarser(settings), settings
            if time_limit == math.inf or settings == finer:
                raise UnsuitableMethodError(
                    "method.kind", f"heom would take too long, since {obstacle}, or {self.instead}"
                )
        return settings

    def _scheme(self, graph: RunGraph, workspace: Workspace) -> HierarchyScheme:
        first = self._first(workspace.clock.limit)
        return HierarchyScheme(graph, first, partial(self._unseen_errors, graph))

    def _best(self, graph: RunGraph, workspace: Workspace) -> Rounds[HierarchyTrial]:
        self._refined: Any = self._scheme(graph, workspace)
        return refine(self._refined, workspace)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        graph, limit = self._graph(workspace), workspace.clock.limit
        best = yield from self._best(graph, workspace)
        # A user who fixes a setting or the time has asked for a rough answer.
        is_asked_for = limit < math.inf or any(map(self.planner.is_fixed, FIELDS))
        if best.error == math.inf or (best.error > _USELESS and not is_asked_for):
            worst = max(best.errors.values(), key=lambda source: source.worst)
            reason = GROWS if best.error == math.inf else worst.advice
            reason = self.planner.poor_prospects or reason
            cure = "Raise the temperature" if self.model.equilibrium else "Shorten the run"
            raise UnsuitableMethodError(
                "method.kind",
                f"heom does not converge here, since {reason}. {cure} or weaken the bath, or "
                f"{self.instead}",
            )
        state = yield from self._answer(graph, best)
        matrices = self.planner.run(best.settings).truncation.labels
        names = {"box": "absorber"} if self.model.domain.edges else {}
        errors = {names.get(name, name): source for name, source in best.errors.items()}
        facts, found = {"matrices": matrices, "propagations": len(graph)}, {}
        if self.needs_heat:
            weights = self.planner.extrapolated(best.answer)
            found = series.combined(graph.series, weights, self._refined.comparisons(best.settings))
        return Outcome(state, best.chosen, errors, facts, series=found)

    def _unseen_errors(
        self, graph: RunGraph, settings: HierarchySettings
    ) -> dict[str, ErrorSource]:
        """Those of the start and of the grid, and what even the better fit misses."""
        stored, planner = graph.stored(settings), self.planner
        if self.model.equilibrium:
            error = float(stored.group.read("solve_error", (0,)))
            errors = {"linear solves": ErrorSource(error, _UNSOLVED)}
        else:
            errors = {"initial state": self.initial_error}
        if slow := getattr(stored.run, "slow", None):
            error = stored.run.slow_value(stored.group, "slow_error") * planner.magnification
            is_late = planner.times[-np.size(self.evolved) :] > slow.start
            errors["slow modes"] = ErrorSource(error * is_late, _ROUNDED)
        errors["basis"] = ErrorSource(stored.basis.aliasing, _ALIASED)
        if planner.baths:
            misfit = UNSEEN_MISFIT * planner.influence * planner.misfit(settings.fit + 1)
            errors["bath fit"] = ErrorSource(misfit * self.evolved, UNFITTED)
        return errors

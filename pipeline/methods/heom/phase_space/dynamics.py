"""The solver for a state in time, in phase space."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....execution.jobs import Rounds
from ....storage.array_group import ArrayGroup
from ...accuracy import ErrorSource
from ...solver import Cost, Outcome
from ...workspace import Workspace
from ..restartable import RestartableDynamics
from ..scheme import HierarchyTrial
from ..settings import FIELDS, HierarchySettings
from ..solver import UNFITTED, UNSEEN_MISFIT
from .graph import PhaseGraph
from .particle import require_no_walls
from .planner import PhasePlanner
from .settling import SettlingPlanner, phase_planner
from .steady_planner import MODEL_SHARE

SET_UP_SECONDS, SET_UP_BYTES = 0.4, 2**26  # for the forecast, the fits and the store
_LEAST_SECONDS = (4e-3, 2.0)  # by dimension, for each radian: a round on the smallest grids
_LOST = "probability is lost where the potential is not finite: define it there"
_AWKWARD = 50  # times slower: a kink fills the grid, and a function of single numbers is slow
_WITH_HEAT = 4  # times slower: a net current is small, and shows the splitting's error the more
_USUAL_ROUNDS = 4.0  # times the forecast of the first, whose paths see neither tails nor fringes


class PhaseDynamics(RestartableDynamics):
    representation = "phase-space"
    planner: PhasePlanner

    def _planner(self) -> PhasePlanner:
        require_no_walls(self.model)
        return phase_planner(self.model, self.method, self.times, self.tolerance, self.optional)

    def _graph(self, workspace: Workspace) -> PhaseGraph:
        return PhaseGraph(self.planner, workspace, self.wanted)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[ArrayGroup]:
        return graph.accumulate(best.answer, self.optional)

    def cost(self, thorough: bool) -> Cost:
        planner, model = self.planner, self.model
        if not thorough:
            radians = planner.duration * model.frequencies.max()
            return Cost(
                8, SET_UP_BYTES, 0, SET_UP_SECONDS + _LEAST_SECONDS[model.dimension - 1] * radians
            )
        first = self._first(self.method.time_limit)
        finer = [planner.finer(first, s) for s in FIELDS if planner.can_refine(first, s)]
        runs = [planner.run(each) for each in (first, *finer)]
        seconds = SET_UP_SECONDS + _USUAL_ROUNDS * sum(run.seconds for run in runs)
        is_smooth = (
            all(f.smooth for f in model.functions) and model.initial.error < self.tolerance / 100
        )
        seconds *= 1 if is_smooth and all(f.takes_arrays for f in model.functions) else _AWKWARD
        seconds *= _WITH_HEAT if self.refines_series else 1
        memory = SET_UP_BYTES + max(run.memory for run in runs)
        return Cost(len(runs) + 3, memory, sum(run.disk for run in runs), seconds)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        outcome = yield from super().rounds(workspace)
        errors = {"grid" if name == "basis" else name: e for name, e in outcome.errors.items()}
        return replace(outcome, errors=errors)

    def _unseen_errors(self, graph: Any, settings: HierarchySettings) -> dict[str, ErrorSource]:
        """Those of the start, and what even the better fit misses."""
        planner, errors = self.planner, {"initial state": self.initial_error}
        if isinstance(planner, SettlingPlanner):  # a run fails where a model misses this bound
            errors["slow modes"] = ErrorSource(MODEL_SHARE * self.tolerance * self.evolved, "")
        if not (record := graph.records[settings]).has_grown:
            lost = np.abs([1 - each.trace for each in record.snapshots()])
            errors["basis"] = ErrorSource(lost, _LOST)
        if planner.baths:
            misfit = UNSEEN_MISFIT * planner.influence * planner.misfit(settings.fit + 1)
            errors["bath fit"] = ErrorSource(misfit * self.evolved, UNFITTED)
        return errors

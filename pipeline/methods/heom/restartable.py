"""The base of the hierarchy's solvers for dynamics, which keep a restart and can go on from one."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...tasks.dynamics.solver import DynamicsSolver
from ..driver import refine
from ..solver import Outcome
from ..workspace import Workspace
from .graph import RunGraph
from .restart import Restart, RestartedScheme
from .scheme import HierarchyTrial
from .solver import HierarchySolver


class RestartableDynamics(HierarchySolver, DynamicsSolver):
    """Its planner can `take_on` runs, and its graph's ``stored`` runs give their ``last_state``."""

    representation: ClassVar[str]
    refines_entropy = True
    _restart: Restart | None = None

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        if workspace.restart:
            self._restart = restart = Restart.read(workspace.restart)
            # The runs are planned again as they were, so that their states mean the same.
            first, (duration, tolerance) = copy(self), restart.planned
            first.model = replace(self.model, duration=duration)
            first.times, first.tolerance = np.array([duration]), tolerance
            self.planner = first._planner()
            self.planner.take_on(self.times, restart.origins(workspace.restart))
            for obstacle in filter(None, map(self.planner.obstacle, restart.runs)):
                raise UnsuitableMethodError("method", obstacle)
        return super().rounds(workspace)

    def _best(self, graph: RunGraph, workspace: Workspace) -> Rounds[HierarchyTrial]:
        scheme: Any
        if restart := self._restart:
            unseen = partial(self._unseen_errors, graph)
            scheme = RestartedScheme(restart, graph, unseen, self.tolerance)
        else:
            scheme = self._scheme(graph, workspace)
        best = yield from refine(scheme, workspace)
        if (end := float(self.times[-1])) and best.error < np.inf and not workspace.is_temporary:
            planned = restart.planned if restart else (end, self.tolerance)
            made = best.settings, best.answer, scheme.comparisons(best.settings)
            kept = Restart(self.representation, planned, end, *made, best.errors, best.error)
            yield kept.chunks(workspace, graph)
        return best

"""The base of the hierarchy's solvers for dynamics, which keep a restart and can go on from one."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.solver import DynamicsSolver
from ..driver import refine
from ..solver import Outcome
from ..workspace import Workspace
from .graph import RunGraph
from .planner import PropagationPlanner
from .restart import Restart, RestartedScheme
from .scheme import HierarchyTrial
from .solver import HierarchySolver

_SIMILAR = 0.5  # by which one drive's frequency may differ, as surveyed over two durations
_QUICK = 5.0  # seconds of steps, below which slow modes from t = 0 are not worth a forecast


class RestartableDynamics(HierarchySolver, DynamicsSolver):
    """Its planner can `take_on` runs, and its graph's ``stored`` runs give their ``last_state``."""

    representation: ClassVar[str]
    refines_entropy = finds_heat = True
    _restart: Restart | None = None
    _to_keep: Callable[[Workspace], list[Chunk]] | None

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        if workspace.restart:
            self._restart = Restart.read(workspace.restart)
            self.planner = self._taken_on(self._restart, workspace.restart)
        self._to_keep = None
        outcome = yield from super().rounds(workspace)
        return replace(outcome, to_keep=self._to_keep)

    def _taken_on(self, restart: Restart, group: ArrayGroup) -> PropagationPlanner:
        """The runs are planned again as they were, so that their states mean the same."""
        first, (duration, tolerance, frequency) = copy(self), restart.planned
        first.model = replace(self.model, duration=duration)
        first.times, first.tolerance = np.array([duration]), tolerance
        planner = first._planner_with_series()
        if abs(planner.frequency / frequency - 1) < _SIMILAR:
            planner.frequency = frequency
        planner.take_on(self.times, restart.origins(group))
        for obstacle in filter(None, map(planner.obstacle, restart.runs)):
            raise UnsuitableMethodError("method", obstacle)
        seconds = sum(planner.run(each).seconds for each in restart.runs)
        is_slower = False
        with suppress(UnsuitableMethodError):  # in which case going on is the only way
            is_slower = seconds > _QUICK and seconds > 2 * self.cost(thorough=True).core_seconds
        if is_slower:
            raise UnsuitableMethodError("method", "that is quicker")
        return planner

    def _best(self, graph: RunGraph, workspace: Workspace) -> Rounds[HierarchyTrial]:
        scheme: Any
        if restart := self._restart:
            unseen = partial(self._unseen_errors, graph)
            scheme = RestartedScheme(restart, graph, unseen, self.tolerance)
        else:
            scheme = self._scheme(graph, workspace)
        self._refined = scheme
        best = yield from refine(scheme, workspace)
        is_kept = not (workspace.is_temporary or self.request.task.is_stationary)
        if (end := float(self.times[-1])) and best.error < np.inf and is_kept:
            planned = restart.planned if restart else (end, self.tolerance, self.planner.frequency)
            made = best.settings, best.answer, scheme.comparisons(best.settings)
            kept = Restart(self.representation, planned, end, *made, best.errors, best.error)
            self._to_keep = partial(kept.chunks, graph=graph)
        return best

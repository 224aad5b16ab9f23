"""The choice between the eigenbasis and phase space, for every task.

The one that is forecast to be cheaper goes first. If it fails or misses the tolerance, the other is
tried as well.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pkgutil import resolve_name

from ....kernels.arrays import RealArray
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...request.request import Request
from ...tasks.dynamics.dense_output import DenseOutput
from ..attempts import Attempts, Rival
from ..solver import Cost, Outcome, Solver, logger
from ..workspace import Workspace
from .options import HEOM

_IN_PHASE_SPACE = {
    "dynamics": "dynamics:PhaseDynamics",
    "equilibrium": "dynamics:PhaseDynamics",
    "correlation": "steady_tasks:PhaseCorrelation",
    "spectrum": "steady_tasks:PhaseSpectrum",
    "rate": "steady_tasks:PhaseRate",
}
_USUAL_EXCESS = {"eigenbasis": 30, "phase-space": 1}  # of a thorough forecast over the quick one
_BRIEF = 2.0  # seconds; of a shorter solve, the other representation would save little


def _in_eigenbasis(name: str, request: Request) -> Solver:
    return resolve_name(f"{__package__}.tasks:{name}")(request)


def _in_phase_space(request: Request) -> Solver:
    task = request.task.kind
    kind = resolve_name(f"{__package__}.phase_space.{_IN_PHASE_SPACE[task]}")
    return DenseOutput.of(kind, request) if task == "dynamics" else kind(request)


def _represented(name: str, request: Request) -> Solver:
    """``name`` is that of the task's solver in the eigenbasis."""
    makers: dict[str, Callable[[Request], Solver]] = {
        "eigenbasis": partial(_in_eigenbasis, name),
        "phase-space": _in_phase_space,
    }
    solvers, refusals = {}, []
    for representation in request.method_as(HEOM).representations(bool(request.model.baths)):
        try:
            solvers[representation] = makers[representation](request)
        except UnsuitableMethodError as error:
            refusals.append(error)
    if not solvers:
        raise refusals[0]
    return EitherRepresentation(request, solvers) if len(solvers) > 1 else solvers.popitem()[1]


class EitherRepresentation(Solver):
    """Hands the task to one of two ``solvers``, by name."""

    def __init__(self, request: Request, solvers: dict[str, Solver]) -> None:
        super().__init__(request)
        self._solvers, self._costs = solvers, dict[str, Cost | UnsuitableMethodError]()
        self._used = next(iter(solvers.values()))

    @property
    def evolved(self) -> RealArray | float:
        return self._used.evolved

    @cached_property
    def _quick_costs(self) -> dict[str, Cost]:
        return {name: solver.cost(thorough=False) for name, solver in self._solvers.items()}

    def _seconds(self, name: str) -> float:
        if name not in self._costs:
            try:
                self._costs[name] = self._solvers[name].cost(thorough=True)
            except UnsuitableMethodError as error:
                self._costs[name] = error
        return getattr(self._costs[name], "core_seconds", math.inf)

    def _in_order(self) -> list[str]:
        """A thorough forecast takes time, and is made only if it may save more."""
        least = {name: cost.core_seconds for name, cost in self._quick_costs.items()}
        first, second = sorted(least, key=lambda name: least[name] * _USUAL_EXCESS[name])
        seconds = self._seconds(first)
        is_beaten = seconds > max(least[second], _BRIEF) and self._seconds(second) < seconds
        return [second, first] if is_beaten else [first, second]

    def cost(self, thorough: bool) -> Cost:
        if not thorough:
            return min(self._quick_costs.values(), key=lambda cost: cost.core_seconds)
        if isinstance(cost := self._costs[self._in_order()[0]], Cost):
            return cost
        raise cost

    def _rivals(self, attempts: Attempts, workspace: Workspace) -> Iterator[Rival]:
        budget = self.request.method_as(HEOM).max_seconds
        for name in self._in_order():
            if attempts.outcomes and workspace.is_outdone(attempts.least_error):
                return
            if not attempts.outcomes or self._seconds(name) <= budget:
                logger.info("Trying the representation %s", name)
                yield name, self._solvers[name].rounds

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        attempts = Attempts()
        name = yield from attempts.best_of(
            self._rivals(attempts, workspace), workspace, self.tolerance
        )
        if name is None:
            raise next(iter(attempts.failures.values()))
        self._used, best = self._solvers[name], attempts.outcomes[name]
        return replace(best, solver=best.solver or self._used)

    def conclude(self, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        self._used.tolerance = self.tolerance
        return self._used.conclude(outcome, workspace)


dynamics = partial(_represented, "dynamics")
equilibrium = partial(_represented, "HierarchyDynamics")
correlation = partial(_represented, "HierarchyCorrelation")
spectrum = partial(_represented, "HierarchySpectrum")
rate = partial(_represented, "HierarchyRate")

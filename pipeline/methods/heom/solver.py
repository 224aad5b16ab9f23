"""What all the hierarchy's solvers refuse and cost, and how they refine their answer."""

import math
from abc import abstractmethod
from typing import Any

from ....kernels.grid.axes import shape_of
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...request.request import Request
from ..accuracy import ErrorSource
from ..solver import Cost, Outcome, Solver
from ..workspace import Workspace
from .graph import Graph
from .options import HEOM
from .refinement import Estimate, Refinement
from .settings import SOURCES, Planner, Settings
from .settled import EquilibriumPlanner, StationaryPlanner

_USELESS = 0.2
_UNFITTED = "the bath has more structure than exponentials can follow: smooth it"
_ALIASED = "the grid is too coarse for the ground state: smooth the potential"
_UNSOLVED = "some mode is too slow for the steady state to be found: lower the barrier"


class HierarchySolver(Solver):
    """Runs the hierarchy, and refines it until the task's values settle."""

    instead = "use the method langevin, or auto"
    """The last resort of its advice."""

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError(
                "method.kind", f"heom ends at two dimensions; {self.instead}"
            )
        super().__init__(request)
        method, self.planner = request.method_as(HEOM), self._planner()
        if (least := self.planner.least_states) > (method.states or 0) + method.max_states:
            raise UnsuitableMethodError(
                "method.max_states",
                f"the particle visits over {least:,} levels, and heom may keep "
                f"{method.max_states:,}; raise that, or {self.instead}",
            )

    @abstractmethod
    def _planner(self) -> Planner: ...

    @abstractmethod
    def _graph(self, workspace: Workspace) -> Graph: ...

    @abstractmethod
    def _answer(self, graph: Any, best: Estimate) -> Rounds[Any]:
        """The ``state`` of the `Outcome`."""

    @property
    def _starts_at_rest(self) -> bool:
        """In the equilibrium of the problem's own potential, and not of another."""
        return bool(self.model.equilibrium) and self.model.steady.potential is self.model.potential

    def _propagating(self, times: Any) -> Planner:
        kind = EquilibriumPlanner if self.model.equilibrium else Planner
        return kind(self.model, self.request.method_as(HEOM), times, self.tolerance)

    def cost(self, thorough: bool) -> Cost:
        planner, states = self.planner, self.planner.least_states
        if not thorough:
            steps = planner.times[-1] * self.model.frequencies.max() / 0.35 * bool(planner.baths)
            steps += 100 * bool(self.model.equilibrium)
            disk = 8 * len(planner.times) * states**2
            return Cost(8, 2**26 + 128 * states**2, disk, steps * 2e-8 * states**3)
        first = self._first()
        settings = dict.fromkeys([first, *(planner.finer(first, source) for source in SOURCES)])
        runs = list(map(planner.run, settings))
        memory = 2**26 + max(run.memory for run in runs)
        disk = sum(run.layout("").nbytes for run in runs)
        diagonalising = sum(3e-10 * math.prod(shape_of(run.grid)) ** 3 for run in runs[:3])
        # A second round is usual, and its runs are larger.
        total = 0.3 + 2 * sum(run.seconds for run in runs) + diagonalising
        return Cost(sum(run.segments + 1 for run in runs) + 3, memory, disk, total)

    def _first(self) -> Settings:
        first = self.planner.first()
        for source in SOURCES:
            if obstacle := self.planner.obstacle(self.planner.finer(first, source)):
                raise UnsuitableMethodError(
                    "method.kind", f"heom would take too long, since {obstacle}, or {self.instead}"
                )
        return first

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        graph = self._graph(workspace)

        def report(estimate: Estimate) -> None:
            self.log(estimate.errors, **self._resolution(graph, estimate.base))

        def known(base: Settings) -> dict[str, ErrorSource]:
            return self._known_errors(graph, base)

        refinement = Refinement(self.planner, graph.compare, known, report)
        best = yield from refinement.rounds(self._first())
        if best is None or (best.worst > _USELESS and not any(map(refinement.is_fixed, SOURCES))):
            cure = "Raise the temperature" if self.model.equilibrium else "Shorten the run"
            raise UnsuitableMethodError(
                "method.kind",
                f"heom does not converge here, since {refinement.limit}. {cure} or weaken the "
                f"bath, or {self.instead}",
            )
        state = yield from self._answer(graph, best)
        facts = {"matrices": self.planner.run(best.base).labels, "propagations": len(graph)}
        names = {"box": "absorber"} if self.model.domain.edges else {}
        errors = {names.get(name, name): source for name, source in best.errors.items()}
        return Outcome(state, self._resolution(graph, best.base), errors, facts)

    def _known_errors(self, graph: Graph, base: Settings) -> dict[str, ErrorSource]:
        """What the better fit still misses, and the initial state's grid or the linear solves."""
        if self.model.equilibrium:
            errors = {"linear solves": ErrorSource(graph.doubt(base), _UNSOLVED)}
        else:
            errors = {"initial state": self.initial_error}
        errors["basis"] = ErrorSource(graph.aliasing(base), _ALIASED)
        if self.planner.baths:
            unseen = 0.3 * self.planner.influence * self.planner.misfit(base.fit + 1)
            errors["bath fit"] = ErrorSource(unseen * self.evolved, _UNFITTED)
        return errors

    def _resolution(self, graph: Graph, settings: Settings) -> dict[str, Any]:
        chosen: dict[str, Any] = {"states": settings.states}
        if fits := self.planner.fits(settings.fit):
            chosen |= {"exponentials": max(map(len, fits)), "depth": settings.depth}
            chosen |= {"weak_depth": settings.weak_depth, "form": settings.form}
        if isinstance(self.planner, StationaryPlanner):
            return chosen
        return chosen | {"dt": graph.step(settings)}

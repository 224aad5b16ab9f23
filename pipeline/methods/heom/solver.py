"""The hierarchy's solvers: what they refuse, what they cost, and the answer that they hand on."""

import math
from typing import Any

from ....kernels.grid.axes import shape_of
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import moment_bytes
from ..solver import Cost, ErrorSource, Outcome, Rounds, Workspace
from .graph import Graph
from .refinement import Estimate, Refinement
from .settings import SOURCES, Planner, Settings, seconds

_USELESS = 0.2
_UNFITTED = "the bath has more structure than exponentials can follow: smooth it"
_INSTEAD = "use the method langevin, or auto"


class HierarchySolver(DynamicsSolver):
    """Propagates the hierarchy, and refines it until the density settles."""

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError("method.kind", f"heom ends at two dimensions; {_INSTEAD}")
        super().__init__(request)
        method = request.method
        self.planner = Planner(self.model, method, self.times, self.tolerance)
        if (least := self.planner.least_states) > (method.states or 0) + method.max_states:
            raise UnsuitableMethodError(
                "method.max_states",
                f"the particle visits over {least:,} levels, and heom may keep "
                f"{method.max_states:,}; raise that, or {_INSTEAD}",
            )

    def cost(self, thorough: bool) -> Cost:
        planner, states = self.planner, self.planner.least_states
        if not thorough:
            steps = self.times[-1] * self.model.frequencies.max() / 0.35 * bool(planner.baths)
            disk = 8 * len(self.times) * states**2
            return Cost(8, 2**26 + 128 * states**2, disk, steps * 2e-8 * states**3)
        first = self._first()
        settings = dict.fromkeys([first, *(planner.finer(first, source) for source in SOURCES)])
        runs = list(map(planner.propagation, settings))
        moments = moment_bytes(shape_of(runs[0].grid), self.optional)
        memory = 2**26 + 56 * max(run.labels * run.states**2 for run in runs) + 30 * moments
        disk = sum(run.layout("").nbytes for run in runs) + 3 * len(self.times) * moments
        diagonalising = sum(3e-10 * math.prod(shape_of(run.grid)) ** 3 for run in runs[:3])
        # A second round is usual, and its runs are larger.
        total = 0.3 + 2 * sum(map(seconds, runs)) + diagonalising
        return Cost(sum(run.segments + 1 for run in runs) + 3, memory, disk, total)

    def _first(self) -> Settings:
        first = self.planner.first()
        for source in SOURCES:
            if obstacle := self.planner.obstacle(self.planner.finer(first, source)):
                raise UnsuitableMethodError(
                    "method.kind", f"heom would take too long, since {obstacle}, or {_INSTEAD}"
                )
        return first

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        graph = Graph(self.planner, workspace)

        def report(estimate: Estimate) -> None:
            self.log(estimate.errors, **self._resolution(graph, estimate.base))

        refinement = Refinement(self.planner, graph.compare, self._known_errors, report)
        best = yield from refinement.rounds(self._first())
        if best is None or (best.worst > _USELESS and not any(map(refinement.is_fixed, SOURCES))):
            raise UnsuitableMethodError(
                "method.kind",
                f"heom does not converge here, since {refinement.limit}. Shorten the run or "
                f"weaken the bath, or {_INSTEAD}",
            )
        state = yield from graph.accumulate(best.weights, self.optional)
        facts = {"matrices": self.planner.propagation(best.base).labels, "propagations": len(graph)}
        return Outcome(state, self._resolution(graph, best.base), best.errors, facts)

    def _known_errors(self, base: Settings) -> dict[str, ErrorSource]:
        """What the better fit still misses, and what the initial state's grid does."""
        errors = {"initial state": self.initial_error}
        if self.planner.baths:
            unseen = 0.3 * self.planner.influence * self.planner.misfit(base.fit + 1)
            errors["bath fit"] = ErrorSource(unseen * self.exposure, _UNFITTED)
        return errors

    def _resolution(self, graph: Graph, settings: Settings) -> dict[str, Any]:
        chosen: dict[str, Any] = {"states": settings.states}
        if fits := self.planner.fits(settings.fit):
            chosen |= {"exponentials": max(map(len, fits)), "depth": settings.depth}
            chosen |= {"weak_depth": settings.weak_depth, "form": settings.form}
        return chosen | {"dt": graph.step(settings)}

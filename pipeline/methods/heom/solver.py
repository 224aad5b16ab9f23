"""Rounds of propagations side by side, each finer in one setting, until none changes the state."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.grid.axes import shape_of
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import moment_bytes
from ..solver import Cost, ErrorSource, Outcome, Rounds, Workspace, total_error
from .graph import Comparison, Graph
from .settings import FORMS, SHORTER_STEP, SOURCES, Planner, Settings, deeper, seconds

_OPTIONS = {"basis": "states", "bath fit": "exponentials", "depth": "depth"}
_OPTIONS |= {"weak depth": "weak_depth", "time step": "dt"}
_MOST_ROUNDS, _MOST_CHANGES_OF_FORM = 40, 5
_STALE = 0.03  # L1 that the state may move before the other sources are measured again
_USELESS = 0.2
_SAFETY = 1.6
_UNFITTED = "the bath has more structure than exponentials can follow: smooth it"
_INSTEAD = "use the method langevin, or auto"


@dataclass(frozen=True)
class _Estimate:
    """A state and its errors, as one round leaves them."""

    base: Settings
    corrections: list[Comparison]
    errors: dict[str, ErrorSource]

    @property
    def worst(self) -> float:
        return float(total_error(self.errors).max())


class HierarchySolver(DynamicsSolver):
    """Refines every setting of the hierarchy, and changes its form where it grows."""

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError("method.kind", f"heom ends at two dimensions; {_INSTEAD}")
        super().__init__(request)
        self.method = request.method
        self.planner = Planner(self.model, self.method, self.times, self.tolerance)
        if (least := self.planner.least_states) > (
            self.method.states or 0
        ) + self.method.max_states:
            raise UnsuitableMethodError(
                "method.max_states",
                f"the particle visits over {least:,} levels, and heom may keep "
                f"{self.method.max_states:,}; raise that, or {_INSTEAD}",
            )

    def cost(self, thorough: bool) -> Cost:
        planner, states = self.planner, self.planner.least_states
        if not thorough:
            steps = self.times[-1] * self.model.frequencies.max() / 0.35 * bool(planner.baths)
            return Cost(
                8,
                2**26 + 128 * states**2,
                8 * len(self.times) * states**2,
                steps * 2e-9 * states**3,
            )
        first = self._first()
        runs = [
            planner.propagation(s) for s in {first, *(planner.finer(first, x) for x in SOURCES)}
        ]
        values = [run.labels * run.states**2 for run in runs]
        moments = moment_bytes(shape_of(runs[0].grid), self.optional)
        disk = sum(run.layout("").nbytes for run in runs) + 3 * len(self.times) * moments
        diagonalising = sum(3e-10 * math.prod(shape_of(run.grid)) ** 3 for run in runs[:3])
        # A second round is usual, and its runs are larger.
        total = 0.3 + 2 * sum(map(seconds, runs)) + diagonalising
        return Cost(
            sum(run.segments + 1 for run in runs) + 3,
            2**26 + 56 * max(values) + 30 * moments,
            disk,
            total,
        )

    def _first(self) -> Settings:
        first = self.planner.first()
        for source in SOURCES:
            if obstacle := self.planner.obstacle(self.planner.finer(first, source)):
                raise UnsuitableMethodError(
                    "method.kind", f"heom would take too long, since {obstacle}, or {_INSTEAD}"
                )
        return first

    def _is_fixed(self, source: str) -> bool:
        return getattr(self.method, _OPTIONS.get(source, ""), None) is not None

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        planner, base = self.planner, self._first()
        graph, estimates, limit, changes = Graph(planner, workspace), [], "", 0
        history: dict[str, list[Comparison]] = {source: [] for source in SOURCES}
        stale = set(SOURCES)
        for _ in range(_MOST_ROUNDS):
            finer = {source: planner.finer(base, source) for source in SOURCES if source in stale}
            sources = [source for source, settings in finer.items() if settings != base]
            found = yield from graph.compare([(base, finer[source]) for source in sources])
            if grown := next((each.grown for each in found if each.grown), None):
                changes, limit = changes + 1, "the hierarchy grows without bound when refined"
                cured = (
                    None
                    if changes > _MOST_CHANGES_OF_FORM
                    else (yield from self._cure(graph, grown))
                )
                if cured is None:
                    break
                base, stale = (
                    replace(base, form=cured.form, depth=cured.depth, weak_depth=cured.weak_depth),
                    set(SOURCES),
                )
                history = {source: [] for source in SOURCES}
                continue
            for source in finer.keys() - sources:
                history[source] = []
            for source, each in zip(sources, found, strict=True):
                history[source].append(each)
            estimates.append(estimate := self._estimate(base, history))
            self.log(estimate.errors, **self._resolution(graph, base))
            if estimate.worst <= self.tolerance:
                break
            refined, stale, limit = self._refined(base, estimate.errors, history)
            if refined == base:
                break
            base = refined
        best = min(estimates, key=lambda estimate: estimate.worst, default=None)
        if best is None or (best.worst > _USELESS and not any(map(self._is_fixed, SOURCES))):
            raise UnsuitableMethodError(
                "method.kind",
                f"heom does not converge here, since {limit or 'refining does not settle it'}. "
                f"Shorten the run or weaken the bath, or {_INSTEAD}",
            )
        state = yield from graph.accumulate(best.base, best.corrections, self.optional)
        errors = {
            source: error if error.advice else replace(error, advice=limit or "it does not settle")
            for source, error in best.errors.items()
        }
        facts = {"matrices": planner.propagation(best.base).labels, "propagations": len(graph)}
        return Outcome(state, self._resolution(graph, best.base), errors, facts)

    def _cure(self, graph: Graph, grown: Settings) -> Rounds[Settings | None]:
        """The form, and if need be the greater depth, at which ``grown`` settles best."""
        forms = [self.method.form] if self.method.form else FORMS
        for attempt in range(1 if self.method.depth else 3):
            tried = [replace(grown, form=form) for form in forms if attempt or form != grown.form]
            pairs = [(each, self.planner.finer(each, "depth")) for each in tried]
            if any(self.planner.obstacle(fine) for _, fine in pairs):
                break
            # Damping biases the answer until the depth is raised, so it is the last resort.
            for some in filter(
                None,
                (
                    [p for p in pairs if p[0].form.endswith("damped") == last]
                    for last in (False, True)
                ),
            ):
                best = min((yield from graph.compare(some)), key=lambda each: each.worst)
                if best.worst < 1:
                    return best.coarse
            depth = deeper(grown.depth)
            grown = replace(
                grown,
                depth=depth,
                weak_depth=self.method.weak_depth or min(grown.weak_depth + 1, depth),
            )
        return None

    def _estimate(self, base: Settings, history: dict[str, list[Comparison]]) -> _Estimate:
        errors, corrections = {}, []
        for source, comparisons in history.items():
            if not comparisons:
                continue
            last, ratio = comparisons[-1], self._rate_of_convergence(source, comparisons)
            # The result includes this refinement's change, so only those after it are missing.
            advice, factor = "", _SAFETY * ratio / (1 - ratio)
            if self._is_fixed(source):
                advice, factor = (
                    f"method.{_OPTIONS[source]} is too coarse: refine it, or leave it out",
                    1 / (1 - ratio),
                )
            else:
                corrections.append(last)
            errors[source] = ErrorSource(factor * last.distances, advice)
        if self.planner.baths:
            # What the better fit still misses, which no comparison shows.
            unseen = 0.3 * self.planner.influence * self.planner.misfit(base.fit + 1)
            known = errors.get("bath fit", ErrorSource(0.0, _UNFITTED))
            values = np.maximum(known.values, unseen * self.exposure)
            errors["bath fit"] = replace(known, values=values)
        return _Estimate(base, corrections, errors | {"initial state": self.initial_error})

    def _rate_of_convergence(self, source: str, comparisons: list[Comparison]) -> float:
        """By which a refinement multiplies the error: as last seen, or else as is typical."""
        is_rough = self.model.initial.error > self.tolerance / 100 or not all(
            f.smooth for f in self.model.functions
        )
        typical = {"basis": 0.7 if is_rough else 0.3, "time step": SHORTER_STEP**-4}.get(
            source, 0.35
        )
        *earlier, last = comparisons
        if source == "bath fit":
            coarse, fine = (self.planner.misfit(each.fit) for each in (last.coarse, last.fine))
            typical = float(np.clip(fine / coarse, 0.2, 0.75))
        if earlier and earlier[-1].worst and _moved(earlier[-1], last):
            return float(np.clip(last.worst / earlier[-1].worst, typical, 0.75))
        return typical

    def _refined(
        self, base: Settings, errors: dict[str, ErrorSource], history: dict[str, list[Comparison]]
    ) -> tuple[Settings, set[str], str]:
        """The next settings, the sources to measure there, and any budget that held one back."""
        worst = {source: errors[source].worst for source in SOURCES if history[source]}
        # Little is gained by refining a source that another one dwarfs, and it may be its echo.
        least = max(
            self.tolerance / math.sqrt(len(worst) + 1), max(e.worst for e in errors.values()) / 4
        )
        refined: set[str] = set()
        limit = ""
        for source in sorted(worst, key=lambda source: -worst[source]):
            if worst[source] >= least and not self._is_fixed(source):
                finer = self.planner.finer(base, source)
                obstacles = (
                    self.planner.obstacle(self.planner.finer(finer, each))
                    for each in {source, *refined}
                )
                if obstacle := next(filter(None, obstacles), ""):
                    limit = limit or obstacle
                elif finer != base:
                    base = finer
                    refined.add(source)
        moved = sum(worst[source] for source in refined)
        stale = refined | {
            source
            for source in worst
            if worst[source] > self.tolerance / 2 and not self._is_fixed(source)
        }
        stale |= {source for source in SOURCES if moved > _STALE or not history[source]}
        return (
            base,
            {
                s
                for s in stale
                if s in refined or not self.planner.obstacle(self.planner.finer(base, s))
            },
            limit,
        )

    def _resolution(self, graph: Graph, settings: Settings) -> dict[str, Any]:
        chosen: dict[str, Any] = {"states": settings.states}
        if fits := self.planner.fits(settings.fit):
            chosen |= {"exponentials": max(map(len, fits)), "depth": settings.depth}
            chosen |= {"weak_depth": settings.weak_depth, "form": settings.form}
        return chosen | {"dt": graph.step(settings)}


def _moved(earlier: Comparison, later: Comparison) -> bool:
    """Whether the later one starts from the setting that the earlier one went to."""
    changed = [
        key for key, value in vars(earlier.fine).items() if value != getattr(earlier.coarse, key)
    ]
    return getattr(later.coarse, changed[-1]) == getattr(earlier.fine, changed[-1])

"""How the hierarchy is refined, for every task: from a first guess to a weighted sum of runs.

A round runs its settings, and beside them settings that are one step finer in each source of error.
`changes` makes the answer and its estimate of those. Later rounds measure only the sources that
were refined, and those whose old change has become too large to trust.

A hierarchy that is cut may also grow without bound, or cease to converge. No finer setting cures
that, so the other forms of the hierarchy are tried instead.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...execution.jobs import Rounds
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from .changes import MeasuredChange, corrected
from .graph import RunGraph, Weights
from .restart import Comparison
from .settings import FIELDS, HierarchySettings

HierarchyTrial = Trial[HierarchySettings, Weights]
Unseen = Callable[[HierarchySettings], dict[str, ErrorSource]]
GROWS = "the hierarchy grows when it is refined"
_CUTS = ("depth", "basis")  # the forms differ only by these two truncations
_FAR = 0.03  # once the answer has moved so far, changes that were measured before say little
_STALLED = 0.8  # of the change before, above which a refinement has gained nothing
_MOST_SEARCHES = 5  # for a better form; each costs about a round
_DEEPER_TRIES = 3  # depths at which to seek a form that does not grow
_RUN_OVERHEAD = 0.05  # seconds to declare, store and compare a run


class HierarchyScheme(Scheme[HierarchySettings, Weights]):
    """``unseen`` gives the errors of a finished run that no comparison shows."""

    def __init__(self, graph: RunGraph, first: HierarchySettings, unseen: Unseen) -> None:
        self._graph, self._planner, self._unseen = graph, graph.planner, unseen
        self.tolerance, self._last = graph.planner.tolerance, first
        self._changes: dict[str, MeasuredChange] = {}
        """By source, the last that was measured in the present form."""
        self._rounds = self._searches = 0
        self._is_stalled = False
        self._compared: dict[HierarchySettings, list[Comparison]] = {}

    def first(self) -> HierarchySettings:
        return self._last

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        return self._planner.coarser(settings)

    # One round

    def run(self, settings: HierarchySettings) -> Rounds[HierarchyTrial]:
        refined, is_same_box = self._refined(settings), settings.widenings == self._last.widenings
        before = self._cut_change(refined) if is_same_box else 0.0
        for change in self._changes.values():
            change.moved += sum(self._changes[source].size for source in refined)
        self._last, self._rounds = settings, self._rounds + 1
        yield from self._measure(settings, {*refined, *(FIELDS.keys() - self._changes.keys())})
        yield from self._measure(settings, self._outdated(settings))

        if not self._changes:  # as for closed bare levels, where nothing is approximated
            yield from self._graph.distances([(settings, settings)])
        least = self._planner.trusted_change if self._rounds == 1 else _STALLED * before or math.inf
        self._is_stalled = self._cut_change(refined or _CUTS) > max(least, 2 * self.tolerance)
        self._is_stalled &= not self._is_rough(settings)
        errors = {source: change.error(settings) for source, change in self._changes.items()}
        self._compared[settings] = [each.comparison(settings) for each in self._changes.values()]
        for source, unseen in self._unseen(settings).items():
            seen = errors.get(source, unseen)
            errors[source] = replace(seen, values=np.maximum(seen.values, unseen.values))
        answer = corrected(settings, self._free_changes)
        return Trial(settings, answer, errors, self._graph.chosen(settings))

    def comparisons(self, settings: HierarchySettings) -> list[Comparison]:
        """Those that gave the estimate of a round."""
        return self._compared[settings]

    @property
    def _free_changes(self) -> list[MeasuredChange]:
        """Those of the settings that the user has not fixed."""
        return [each for each in self._changes.values() if not self._planner.is_fixed(each.source)]

    def _refined(self, settings: HierarchySettings) -> list[str]:
        """The sources in which these settings are finer than the last round's."""
        last = self._last
        if settings.widenings > last.widenings:  # which brings more states by itself
            last = replace(last, states=self._planner.finer(last, "box").states)
        return [each for each in self._changes if settings.level(each) > last.level(each)]

    def _measure(self, settings: HierarchySettings, sources: Collection[str]) -> Rounds[None]:
        planner, finer = self._planner, {}
        for source in [each for each in FIELDS if each in sources]:
            if planner.can_refine(settings, source):
                finer[source] = planner.finer(settings, source)
            else:
                self._changes.pop(source, None)
        if finer:
            found = yield from self._graph.distances([(settings, each) for each in finer.values()])
            for (source, fine), distances in zip(finer.items(), found, strict=True):
                old = self._changes.get(source)
                self._changes[source] = MeasuredChange(
                    planner, source, settings, fine, distances, old
                )

    def _outdated(self, settings: HierarchySettings) -> list[str]:
        """The sources whose old change matters, or dates from a very different answer.

        They wait while the depth alone is refined.
        """
        if self._grown:
            return []
        depth = self._changes["depth"] if self._is_depth_first() else None
        if depth and depth.coarse == settings and depth.error(settings).worst > self.tolerance:
            return []
        return [
            source
            for source, change in self._changes.items()
            if change.coarse != settings
            if change.error(settings).worst > self.tolerance / 2 or change.moved > _FAR
            if not self._planner.obstacle(self._planner.finer(settings, source))
        ]

    # The next round

    def _can_step(self, source: str) -> bool:
        planner = self._planner
        return not (planner.is_fixed(source) or self.obstacle(planner.finer(self._last, source)))

    def _is_depth_first(self) -> bool:
        """Too shallow a hierarchy shows in the other changes too, and may grow with more states.

        So the others wait while the depth's error is the largest. That of a single number may be
        small by chance, and so comes first whenever it matters.
        """
        if "depth" not in self._changes or not self._can_step("depth"):
            return False
        errors = {source: each.error(self._last).worst for source, each in self._changes.items()}
        largest = 0.0 if self._planner.is_scalar else max(errors.values())
        return errors["depth"] >= max(self.tolerance / 2, largest)

    def _is_hopeless(self, trial: HierarchyTrial) -> bool:
        if trial.error > 1 and self._planner.poor_prospects and not self._is_rough(trial.settings):
            return True
        return self._searches >= _MOST_SEARCHES and bool(self._is_stalled or self._grown)

    def knobs(self, trial: HierarchyTrial) -> list[Knob[HierarchySettings]]:
        knobs, is_depth_first = [], self._is_depth_first()
        for change in [] if self._is_hopeless(trial) else self._free_changes:
            step = partial(self._planner.finer, source=change.source)
            waits = is_depth_first and change.source != "depth"
            knobs.append(Knob(change.source, step, change.ratio, rank=waits))
        return knobs

    def _runs(
        self, settings: HierarchySettings, more: Sequence[str] = ()
    ) -> list[HierarchySettings]:
        """Those that a round must make, and those of some ``more`` sources.

        Fits that no round has needed yet are taken to be as the last, since finding them is slow.
        """
        sources = sorted({*self._refined(settings), *more}) if self._changes else FIELDS
        finer = (self._planner.finer(settings, source) for source in sources)
        runs = settings, *(each for each in finer if each != settings)
        return [replace(each, fit=min(each.fit, self._last.fit + 1)) for each in runs]

    def obstacle(self, settings: HierarchySettings) -> str:
        return next(filter(None, map(self._planner.obstacle, self._runs(settings))), "")

    def seconds(self, settings: HierarchySettings) -> float:
        large = [source for source, each in self._changes.items() if each.size > self.tolerance / 2]
        runs = map(self._planner.run, self._runs(settings, large))
        return sum(self._graph.runs_each * run.seconds + _RUN_OVERHEAD for run in runs)

    # Growth and stalls

    @property
    def _grown(self) -> list[str]:
        return [source for source, change in self._changes.items() if change.size == math.inf]

    def _is_rough(self, settings: HierarchySettings) -> bool:
        """Whether they are too coarse for a failure to be held against the form."""
        return any(self._planner.is_below_guess(settings, source) for source in _CUTS)

    def _cut_change(self, sources: Sequence[str]) -> float:
        """The changes with the depth and the basis, as far as they are among the sources."""
        cuts = set(_CUTS).intersection(sources)
        return math.hypot(*(each.size for each in self._free_changes if each.source in cuts))

    def instead(self, trial: HierarchyTrial) -> Rounds[HierarchySettings | None]:
        """After a growth or a stall, settings whose depth and basis change the answer far less."""
        planner, grown = self._planner, self._grown
        if grown and self._is_rough(trial.settings):
            self._changes, self._last = {}, planner.first()
            return self._last
        if not (planner.baths and (grown or self._is_stalled)) or self._is_hopeless(trial):
            return None
        self._searches += 1
        to_beat = 1.0 if grown else min(self._cut_change(_CUTS) / 2, 1.0)
        sources = list(dict.fromkeys([*_CUTS, *grown[:1]]))
        for others in self._alternatives(trial.settings):
            pairs = [(each, planner.finer(each, source)) for each in others for source in sources]
            if not pairs or any(planner.obstacle(fine) for _, fine in pairs):
                continue
            found = yield from self._graph.distances(pairs)
            sizes = np.nan_to_num(found, nan=np.inf, posinf=np.inf).max(axis=1)
            changes = np.linalg.norm(sizes.reshape(len(others), -1), axis=1)
            if changes.min() < to_beat:
                self._changes, self._last = {}, others[changes.argmin()]
                return self._last
        return None

    def _alternatives(self, settings: HierarchySettings) -> Iterator[list[HierarchySettings]]:
        """Other forms; after a growth first a shorter step, and at last greater depths."""
        planner, tried, has_grown = self._planner, settings, bool(self._grown)
        shorter = planner.finer(settings, "time step")
        if has_grown and shorter.shortenings == 1 and not planner.is_fixed("time step"):
            yield [shorter]
        # Damping biases the answer, so it comes second, and not for a guess that is merely coarse.
        may_damp = has_grown or self._rounds > 1 or planner.trusted_change > 0
        for _ in range(_DEEPER_TRIES if has_grown and not planner.is_fixed("depth") else 1):
            for is_damped in (False, True)[: 1 + may_damp]:
                forms = [form for form in planner.forms if ("damped" in form) == is_damped]
                yield [each for form in forms if (each := planner.in_form(tried, form)) != settings]
            tried = planner.finer(tried, "depth")
            if not planner.is_fixed("weak depth"):
                tried = planner.finer(tried, "weak depth")

    def best(self, trials: Sequence[HierarchyTrial]) -> HierarchyTrial:
        """The least estimate: a hierarchy may converge at first, and then begin to grow."""
        best = min(trials, key=lambda trial: trial.error)
        if self._grown or self._is_hopeless(trials[-1]):
            for source, error in best.errors.items():
                best.errors[source] = replace(error, advice=error.advice or GROWS)
        return best

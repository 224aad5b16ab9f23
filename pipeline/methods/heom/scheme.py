"""How the hierarchy is refined, for every task: a planner's first guess goes in, and out comes a
weighted sum of runs with its error estimate.

No setting has an error formula, so each is measured. With A(s) the answer of the settings s, and
s_j those settings one step finer in the source j, the answer is

    A(s) + Σ_j [A(s_j) − A(s)]

If every step multiplies a source's error by q, the steps not taken leave q/(1 − q) times the change
|A(s_j) − A(s)|. A change that was measured in an earlier round is used again while it is small.

A hierarchy that is cut may also grow without bound, or cease to converge. No finer setting cures
that, so the other forms of the hierarchy are tried instead.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....kernels.arrays import RealArray
from ...execution.jobs import Rounds
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from .graph import RunGraph, Weights
from .planner import SLOWEST_CONVERGENCE
from .settings import FIELDS, OPTIONS, HierarchySettings

HierarchyTrial = Trial[HierarchySettings, Weights]
GROWS = "the hierarchy grows when it is refined"
_CUTS = ("depth", "basis")  # the forms differ only by these two truncations
_SAFETY = 1.6  # on the sum of the steps not taken, whose ratio q is only roughly known
_FASTEST_CONVERGENCE = 0.3  # a smaller q from two changes may be luck, and is not relied on
_CHANCE = 0.25  # of the change before: a single number that changes less has crossed its limit
_FAR = 0.03  # once the answer has moved so far, changes that were measured before say little
_DWARFED = 0.25  # of the largest error: a smaller one may be a side effect of that
_STALLED = 0.8  # of the change before, above which a refinement has gained nothing
_MOST_SEARCHES = 5  # for a better form; each costs about a round
_DEEPER_TRIES = 3  # depths at which to seek a form that does not grow
_RUN_OVERHEAD = 0.05  # seconds to declare, store and compare a run


@dataclass(frozen=True, eq=False)
class _Change:
    """The distances, in the task's norm, between the answers of two settings."""

    coarse: HierarchySettings
    fine: HierarchySettings
    distances: RealArray
    """NaN where either grew without bound."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(self.distances, nan=np.inf).max())


class HierarchyScheme(Scheme[HierarchySettings, Weights]):
    """``unseen`` gives the errors of a finished run that no comparison shows."""

    def __init__(
        self,
        graph: RunGraph,
        first: HierarchySettings,
        unseen: Callable[[HierarchySettings], dict[str, ErrorSource]],
    ) -> None:
        self._graph, self._planner, self._unseen = graph, graph.planner, unseen
        self.tolerance = graph.planner.tolerance
        self._guess, self._last = graph.planner.first(), first
        self._changes: dict[str, list[_Change]] = {}
        """By source, those measured in the present form."""
        self._moved: dict[str, float] = {}
        """By source, how far the answer has moved since its last change was measured."""
        self._rounds = self._searches = 0
        self._is_stalled = self._is_coarsened = self._has_grown = False

    def first(self) -> HierarchySettings:
        return self._last

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        return self._planner.coarser(settings)

    def best(self, trials: Sequence[HierarchyTrial]) -> HierarchyTrial:
        """The least estimate: a hierarchy may converge at first, and then begin to grow."""
        best = min(trials, key=lambda trial: trial.error)
        if self._has_grown or self._searches >= _MOST_SEARCHES:
            best.errors.update(
                {k: replace(e, advice=e.advice or GROWS) for k, e in best.errors.items()}
            )
        return best

    def run(self, settings: HierarchySettings) -> Rounds[HierarchyTrial]:
        refined, self._rounds = self._refined(settings), self._rounds + 1
        before = self._cut_change(refined) if settings.widenings == self._last.widenings else 0
        step = sum(self._changes[source][-1].worst for source in refined)
        self._moved = {source: moved + step for source, moved in self._moved.items()}
        self._is_coarsened |= self._rounds == 1 and settings != self._guess
        self._last = settings
        yield from self._measure(settings, [*refined, *(FIELDS.keys() - self._changes.keys())])
        yield from self._measure(settings, self._outdated(settings))

        if self._rounds == 1:
            self._is_stalled = self._cut_change(_CUTS) > self._planner.trusted_change
        else:
            self._is_stalled = 0 < _STALLED * before < self._cut_change(refined)
        self._is_stalled &= self._cut_change(refined or _CUTS) > 2 * self.tolerance
        weights = Counter({settings: 1})
        for source, (*_, last) in self._changes.items():
            if not self._planner.is_fixed(source):
                weights.update({last.fine: 1, last.coarse: -1})
        answer = {each: weight for each, weight in weights.items() if weight}
        return Trial(settings, answer, self._errors(settings), self._graph.chosen(settings))

    def _refined(self, settings: HierarchySettings) -> list[str]:
        """The sources that have been refined since the last round."""
        last = self._last
        if settings.widenings > last.widenings:  # which brings more states by itself
            last = replace(last, states=self._planner.finer(last, "box").states)
        return [each for each in self._changes if settings.level(each) > last.level(each)]

    def _measure(self, settings: HierarchySettings, sources: list[str]) -> Rounds[None]:
        finer = {}
        for source in [each for each in FIELDS if each in sources]:
            if self._planner.can_refine(settings, source):
                finer[source] = self._planner.finer(settings, source)
            else:
                self._changes.pop(source, None)
        if not finer:
            return
        found = yield from self._graph.distances([(settings, each) for each in finer.values()])
        for (source, fine), distances in zip(finer.items(), found, strict=True):
            self._changes.setdefault(source, []).append(_Change(settings, fine, distances))
            self._moved[source] = 0.0

    def _outdated(self, settings: HierarchySettings) -> list[str]:
        """The sources whose old change is worth measuring again.

        That waits while a new change is much larger, since the settings will move on anyway.
        """
        errors = {source: self._error(source, settings).worst for source in self._changes}
        old = [source for source in errors if self._changes[source][-1].coarse != settings]
        new = [source for source in errors if source not in old]
        coming = max((errors[s] for s in new if self._can_step(settings, s)), default=0)
        if math.inf in errors.values():
            return []
        least = math.inf if self._is_depth_first(settings) and coming > self.tolerance else 0
        return [
            source
            for source in old
            if errors[source] > max(self.tolerance / 2, _DWARFED * coming, least)
            or self._moved[source] > _FAR > coming
            if not self._obstacle(self._planner.finer(settings, source))
        ]

    def _can_step(self, settings: HierarchySettings, source: str) -> bool:
        planner = self._planner
        return not (planner.is_fixed(source) or self.obstacle(planner.finer(settings, source)))

    def _errors(self, settings: HierarchySettings) -> dict[str, ErrorSource]:
        errors = {each: self._error(each, settings) for each in FIELDS if each in self._changes}
        for source, unseen in self._unseen(settings).items():
            seen = errors.get(source, unseen)
            errors[source] = replace(seen, values=np.maximum(seen.values, unseen.values))
        return errors

    def _error(self, source: str, settings: HierarchySettings) -> ErrorSource:
        (*earlier, last), ratio = self._changes[source], self._ratio(source)
        if self._planner.is_fixed(source):  # the answer then leaves the measured change out too
            advice = f"method.{OPTIONS[source]} is too coarse: refine it, or leave it out"
            return ErrorSource(last.distances / (1 - ratio), advice)
        factor, distances = _SAFETY * ratio / (1 - ratio), last.distances
        if last.coarse != settings:  # at the present settings, that change might vanish
            factor = max(factor, 1.0)
        if self._planner.is_scalar and earlier and self._follows(source):
            distances = np.fmax(distances, _CHANCE * earlier[-1].distances)
        return ErrorSource(factor * distances, "")

    def _follows(self, source: str) -> bool:
        """Whether the last two changes are those of two steps in a row."""
        *earlier, last = self._changes[source]
        return bool(earlier) and last.coarse.level(source) == earlier[-1].fine.level(source)

    def _ratio(self, source: str) -> float:
        """q: that of the last two changes, or else what is typical."""
        *earlier, last = self._changes[source]
        typical = self._planner.typical_convergence(last.coarse, source)
        if typical > SLOWEST_CONVERGENCE:
            return typical
        if self._follows(source) and earlier[-1].worst and last.worst < math.inf:
            least = min(typical, _FASTEST_CONVERGENCE)
            return float(np.clip(last.worst / earlier[-1].worst, least, SLOWEST_CONVERGENCE))
        # Below the first guess, where only a time limit leads, convergence may not have set in.
        is_coarse = last.coarse.level(source) < self._guess.level(source)
        return SLOWEST_CONVERGENCE if is_coarse and self._is_coarsened else typical

    def _is_depth_first(self, settings: HierarchySettings) -> bool:
        """Too shallow a hierarchy shows in the other changes too, and may grow with more states.

        So the others wait while the depth's error is the largest. That of a single number may be
        small by chance, and so comes first whenever it matters.
        """
        if "depth" not in self._changes or not self._can_step(settings, "depth"):
            return False
        rivals = () if self._planner.is_scalar else self._changes
        largest = max((self._error(source, settings).worst for source in rivals), default=0)
        return self._error("depth", settings).worst >= max(self.tolerance / 2, largest)

    def _is_lost(self, trial: HierarchyTrial) -> bool:
        """Whether a round without one right digit bears out what the planner feared."""
        return trial.error > 1 and bool(self._planner.poor_prospects)

    def knobs(self, trial: HierarchyTrial) -> list[Knob[HierarchySettings]]:
        if self._is_lost(trial) or (self._is_stalled and self._searches >= _MOST_SEARCHES):
            return []
        planner, is_depth_first = self._planner, self._is_depth_first(trial.settings)
        return [
            Knob(
                source,
                partial(planner.finer, source=source),
                self._ratio(source),
                rank=is_depth_first and source != "depth",
            )
            for source in self._changes
            if not planner.is_fixed(source)
        ]

    def _forecast_runs(
        self, settings: HierarchySettings, sources: Iterable[str]
    ) -> Iterator[HierarchySettings]:
        yield settings
        for source in sources:
            if (finer := self._planner.finer(settings, source)) != settings:
                yield finer

    def _with_known_fit(self, settings: HierarchySettings) -> HierarchySettings:
        """A forecast must not wait for a fit that no round has needed yet."""
        return replace(settings, fit=min(settings.fit, self._last.fit + 1))

    def _obstacle(self, settings: HierarchySettings) -> str:
        return self._planner.obstacle(self._with_known_fit(settings))

    def obstacle(self, settings: HierarchySettings) -> str:
        runs = self._forecast_runs(settings, self._refined(settings) if self._changes else FIELDS)
        return next(filter(None, map(self._obstacle, runs)), "")

    def seconds(self, settings: HierarchySettings) -> float:
        """Of its own run, and one for each source that will have to be measured."""
        large = [s for s, found in self._changes.items() if found[-1].worst > self.tolerance / 2]
        sources = {*self._refined(settings), *large} if self._changes else FIELDS
        runs = map(self._with_known_fit, self._forecast_runs(settings, sorted(sources)))
        return sum(
            self._graph.runs_each * self._planner.run(s).seconds + _RUN_OVERHEAD for s in runs
        )

    def _cut_change(self, sources: Sequence[str]) -> float:
        """The last changes with the depth and the basis, as far as they are among the sources."""
        free = [s for s in _CUTS if s in sources and not self._planner.is_fixed(s)]
        return math.hypot(*(self._changes[s][-1].worst for s in free if s in self._changes))

    def instead(self, trial: HierarchyTrial) -> Rounds[HierarchySettings | None]:
        """After a growth or a stall, settings whose depth and basis change the answer far less."""
        planner = self._planner
        grown = [source for source, found in self._changes.items() if found[-1].worst == math.inf]
        self._has_grown = bool(grown)
        if not (planner.baths and (grown or self._is_stalled)) or self._searches >= _MOST_SEARCHES:
            return None
        if self._is_lost(trial):
            return None
        # Damping biases the answer, so a first round that may simply be too coarse is spared it.
        may_damp = bool(grown or self._rounds > 1 or planner.trusted_change)
        self._searches += 1
        to_beat = 1.0 if grown else min(self._cut_change(_CUTS) / 2, 1.0)
        sources = list(dict.fromkeys([*_CUTS, *grown[:1]]))
        for others in self._alternatives(trial.settings, bool(grown), may_damp):
            pairs = [(each, planner.finer(each, source)) for each in others for source in sources]
            if not pairs or any(planner.obstacle(fine) for _, fine in pairs):
                continue
            found = yield from self._graph.distances(pairs)
            worst = np.nan_to_num(found, nan=np.inf, posinf=np.inf).max(axis=1)
            changes = np.linalg.norm(worst.reshape(len(others), -1), axis=1)
            if changes.min() < to_beat:
                self._changes, self._last = {}, others[changes.argmin()]
                return self._last
        return None

    def _alternatives(
        self, settings: HierarchySettings, has_grown: bool, may_damp: bool
    ) -> Iterator[list[HierarchySettings]]:
        """Other forms; after a growth first a shorter step, and at last greater depths."""
        planner, tried = self._planner, settings
        shorter = planner.finer(settings, "time step")
        if has_grown and shorter.shortenings == 1 and not planner.is_fixed("time step"):
            yield [shorter]
        for _ in range(_DEEPER_TRIES if has_grown and not planner.is_fixed("depth") else 1):
            for is_damped in (False, True)[: 1 + may_damp]:
                forms = [form for form in planner.forms if ("damped" in form) == is_damped]
                yield [each for form in forms if (each := planner.in_form(tried, form)) != settings]
            tried = planner.finer(tried, "depth")
            if not planner.is_fixed("weak depth"):
                tried = planner.finer(tried, "weak depth")

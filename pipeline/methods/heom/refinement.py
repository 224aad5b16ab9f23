"""Rounds of propagations side by side, each finer in one setting, until none changes the answer."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import RealArray
from ...execution.jobs import Rounds
from ..accuracy import ErrorSource, total_error
from .settings import SHORTER_STEP, SOURCES, Planner, Settings, deeper

_OPTIONS = {"basis": "states", "bath fit": "exponentials", "depth": "depth"}
_OPTIONS |= {"weak depth": "weak_depth", "time step": "dt"}
_CUTS = ("depth", "basis")  # where the forms differ
_MOST_ROUNDS, _MOST_PROBES = 40, 5
_STALE = 0.03  # that the answer may move before the other sources are measured again
_STALLED = 0.8  # of the last round's change
_AIM = 0.85  # of the tolerance
_SAFETY = 1.6
_CHANCE = 0.25  # of the change before, below which that of a single number is not believed


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two settings, and the distances of their answers in the task's norm."""

    coarse: Settings
    fine: Settings
    distances: RealArray
    """NaN where either grew without bound."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(self.distances, nan=np.inf).max())

    def follows(self, earlier: "Comparison") -> bool:
        """Whether it starts from the setting that the earlier one went to."""
        before, after = vars(earlier.coarse), vars(earlier.fine)
        *_, changed = (key for key in after if after[key] != before[key])
        return getattr(self.coarse, changed) == after[changed]


@dataclass(frozen=True)
class Estimate:
    """The answer of ``base`` plus the change that each correction made, and its errors."""

    base: Settings
    corrections: list[Comparison]
    errors: dict[str, ErrorSource]

    @property
    def worst(self) -> float:
        return float(total_error(self.errors).max())

    @property
    def weights(self) -> dict[Settings, int]:
        weights = Counter({self.base: 1})
        for each in self.corrections:
            weights.update({each.fine: 1, each.coarse: -1})
        return {settings: weight for settings, weight in weights.items() if weight}


Compare = Callable[[Sequence[tuple[Settings, Settings]]], Rounds[list[Comparison]]]


class Refinement:
    """Refines every setting, and changes the form where the hierarchy grows or stalls.

    ``known`` gives the errors that no comparison shows, and ``report`` hears of each estimate.
    """

    def __init__(
        self,
        planner: Planner,
        compare: Compare,
        known: Callable[[Settings], dict[str, ErrorSource]],
        report: Callable[[Estimate], None],
    ) -> None:
        self._planner, self._compare, self._known, self._report = planner, compare, known, report
        self._history: dict[str, list[Comparison]] = {source: [] for source in SOURCES}
        self.limit = "refining does not settle it"
        """What ended the refinement, if the tolerance did not."""

    def is_fixed(self, source: str) -> bool:
        return getattr(self._planner.method, _OPTIONS.get(source, ""), None) is not None

    def rounds(self, base: Settings) -> Rounds[Estimate | None]:
        """The best estimate, or None if every propagation grew."""
        planner, estimates, probes = self._planner, [], 0
        stale, last_change = set(SOURCES), planner.trusted_change
        for _ in range(_MOST_ROUNDS):
            is_bounded = yield from self._measure(base, stale)
            if is_bounded:
                estimates.append(estimate := self._estimate(base))
                self._report(estimate)
                if estimate.worst <= planner.tolerance:
                    break
            change = self._change() if is_bounded else math.inf
            is_stalled = change > max(_STALLED * last_change, 2 * planner.tolerance)
            if is_stalled and planner.baths and (probes := probes + 1) <= _MOST_PROBES:
                better = yield from self._better_form(base, change, may_damp=bool(last_change))
                if better:
                    base, stale, last_change = better, set(SOURCES), math.inf
                    self._history = {source: [] for source in SOURCES}
                    continue
            if not is_bounded or probes > _MOST_PROBES:
                self.limit = "the hierarchy grows when it is refined"
                break
            refined, stale = self._refined(base, estimate.errors)
            if refined == base and all(self._history[source] for source in stale):
                break
            is_cut = (refined.depth, refined.states) != (base.depth, base.states)
            is_cut &= refined.widenings == base.widenings
            base, last_change = refined, change if is_cut else math.inf
        best = min(estimates, key=lambda estimate: estimate.worst, default=None)
        if best is None:
            return None
        advised = {k: replace(e, advice=e.advice or self.limit) for k, e in best.errors.items()}
        return replace(best, errors=advised)

    def _measure(self, base: Settings, sources: set[str]) -> Rounds[bool]:
        """Compare with the next finer of each source, and tell whether all stayed bounded."""
        finer = {each: self._planner.finer(base, each) for each in SOURCES if each in sources}
        for source in [source for source in finer if finer[source] == base]:
            self._history[source] = []
            del finer[source]
        found = yield from self._compare([(base, settings) for settings in finer.values()])
        for source, each in zip(finer, found, strict=True):
            self._history[source].append(each)
        return all(math.isfinite(each.worst) for each in found)

    def _change(self) -> float:
        """That the last refinements of the depth and the basis made."""
        free = (self._history[source] for source in _CUTS if not self.is_fixed(source))
        return math.hypot(*(comparisons[-1].worst for comparisons in free if comparisons))

    def _better_form(
        self, base: Settings, change: float, may_damp: bool
    ) -> Rounds[Settings | None]:
        """Settings that settle clearly better than the ``change`` that ``base`` still shows."""
        planner = self._planner
        grown = [s for s, found in self._history.items() if found and math.isinf(found[-1].worst)]
        sources = list(dict.fromkeys([*_CUTS, *grown[:1]]))
        for others in self._alternatives(base, bool(grown), may_damp):
            pairs = [(each, planner.finer(each, source)) for each in others for source in sources]
            if not pairs or any(planner.obstacle(fine) for _, fine in pairs):
                continue
            found = yield from self._compare(pairs)
            worst = np.reshape([each.worst for each in found], (len(others), -1))
            changes = np.linalg.norm(worst, axis=1)
            if changes.min() < min(change / 2, 1):
                return others[changes.argmin()]
        return None

    def _alternatives(
        self, base: Settings, has_grown: bool, may_damp: bool
    ) -> Iterator[list[Settings]]:
        """Other forms; after a growth also a shorter step, and at last a greater depth."""
        planner, tried = self._planner, base
        shorter = planner.finer(base, "time step")
        if has_grown and shorter.shortenings == 1 and not self.is_fixed("time step"):
            yield [shorter]
        for _ in range(3 if has_grown and not self.is_fixed("depth") else 1):
            # Damping biases the answer until the depth is raised, so it comes second.
            for is_damped in (False, True)[: 1 + (has_grown or may_damp)]:
                forms = [form for form in planner.forms if ("damped" in form) == is_damped]
                yield [each for form in forms if (each := planner.in_form(tried, form)) != base]
            depth = deeper(tried.depth)
            weak = planner.method.weak_depth or min(tried.weak_depth + 1, depth)
            tried = replace(tried, depth=depth, weak_depth=weak)

    def _estimate(self, base: Settings) -> Estimate:
        errors, corrections = {}, []
        for source, comparisons in self._history.items():
            if not comparisons:
                continue
            last, ratio = comparisons[-1], self._rate_of_convergence(source, comparisons)
            if self.is_fixed(source):
                advice = f"method.{_OPTIONS[source]} is too coarse: refine it, or leave it out"
                errors[source] = ErrorSource(last.distances / (1 - ratio), advice)
            else:
                # The answer includes this refinement's change, so only those after it are missing.
                factor = _SAFETY * ratio / (1 - ratio)
                if last.coarse != base:  # the change may have been another source's echo
                    factor = max(factor, 1.0)
                distances = last.distances
                if self._planner.is_scalar and len(comparisons) > 1:
                    distances = np.fmax(distances, _CHANCE * comparisons[-2].distances)
                errors[source] = ErrorSource(factor * distances, "")
                corrections.append(last)
        for source, known in self._known(base).items():
            seen = errors.get(source, known)
            errors[source] = replace(seen, values=np.maximum(seen.values, known.values))
        return Estimate(base, corrections, errors)

    def _rate_of_convergence(self, source: str, comparisons: list[Comparison]) -> float:
        """By which a refinement multiplies the error: as last seen, or else as is typical."""
        planner, (*earlier, last) = self._planner, comparisons
        if source == "basis" and planner.is_rough:
            return 0.8  # the error falls only as a power of the states, and unevenly
        typical = {
            "basis": 0.35,
            "time step": SHORTER_STEP ** (-2 if planner.model.domain.edges else -4),
        }
        ratio = typical.get(source, 0.4)
        if source == "bath fit":
            coarse, fine = (planner.misfit(each.fit) for each in (last.coarse, last.fine))
            ratio = float(np.clip(fine / coarse, 0.25, 0.75))
        if earlier and earlier[-1].worst and last.follows(earlier[-1]):
            return float(np.clip(last.worst / earlier[-1].worst, min(ratio, 0.3), 0.75))
        return ratio

    def _refined(self, base: Settings, errors: dict[str, ErrorSource]) -> tuple[Settings, set[str]]:
        """The next settings, and the sources to measure there."""
        planner, tolerance = self._planner, self._planner.tolerance
        worst = {source: errors[source].worst for source in SOURCES if self._history[source]}
        left = {source: error.worst for source, error in errors.items()}
        free = [s for s in sorted(worst, key=lambda s: -worst[s]) if not self.is_fixed(s)]
        refined: list[str] = []
        # At too small a depth, a rate's change with the basis is an echo, and more states grow.
        is_shallow = planner.is_scalar and "depth" in free and worst["depth"] > tolerance / 2
        if is_shallow and not planner.obstacle(
            planner.finer(planner.finer(base, "depth"), "depth")
        ):
            return planner.finer(base, "depth"), {"depth"}
        echoes = {
            s for s in free if planner.is_scalar and self._history[s][-1].coarse.depth < base.depth
        }
        if echoes := {source for source in echoes if worst[source] > tolerance / 3}:
            self._history |= {source: [] for source in echoes}
            return base, echoes
        # Little is gained by refining a source that another one dwarfs, and it may be its echo.
        for source in [source for source in free if worst[source] >= max(left.values()) / 4]:
            # A wider box also cuts the basis elsewhere, so the two are refined together.
            is_tied = source == "basis" and "box" in refined
            if refined and not is_tied and math.hypot(*left.values()) < _AIM * tolerance:
                continue
            finer = planner.finer(base, source)
            obstacles = (planner.obstacle(planner.finer(finer, s)) for s in (source, *refined))
            if obstacle := next(filter(None, obstacles), ""):
                self.limit = obstacle
            elif finer != base:
                base = finer
                refined.append(source)
                left[source] /= 4
        has_moved = sum(worst[source] for source in refined) > _STALE
        doubted = {source for source in free if worst[source] > tolerance / 2}
        doubted |= {source for source in SOURCES if has_moved or source not in worst}
        affordable = (s for s in doubted if not planner.obstacle(planner.finer(base, s)))
        return base, {*refined, *affordable} if refined else set()

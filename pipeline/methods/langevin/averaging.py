"""Rounds of trajectories for the tasks whose answers are averages: all but the density's."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.normals import LANES
from ...execution.jobs import Chunk, Rounds, tree_sum
from ..accuracy import ErrorSource
from ..solver import Cost, Outcome, Solver
from ..workspace import Workspace
from .options import Langevin
from .preparation import SHARES, Preparation, Resolution, rounded
from .replicas import (
    GROUPS,
    IN_A_GROUP,
    MARGIN,
    STREAMS,
    Measurement,
    jackknifed,
    joined,
    sums_chunk,
)

_MOST_RESTARTS = 12
_REHEARSAL_SECONDS = 3.0
_SHARE = 0.3  # of the tolerance, for each error that is a task's own
_LONGER = 1.7


@dataclass(frozen=True)
class Averaging(Resolution):
    """All that a restart changes. Each task uses those that it needs."""

    duration: float = 0.0
    kick: float = 0.0
    interval: float = 0.0
    """Between the samples of a trajectory."""


@dataclass(frozen=True)
class Reading:
    """What a task makes of the sums so far."""

    state: Any
    errors: dict[str, RealArray]
    """In the task's norm. That of the ``samples`` is the only one that more of them reduce."""
    method_error: float = 0.0
    """As far as the sums show it."""
    facts: dict[str, Any] = field(default_factory=dict)


def _sums(
    workspace: Workspace,
    measurement: Measurement,
    ranges: list[tuple[int, int]],
    attempt: int,
    recipe: str,
) -> Rounds[RealArray]:
    """(streams, runs, entries), over these ranges of every stream."""
    work = [(group, *bounds) for bounds in ranges for group in range(GROUPS)]
    layout = measurement.layout("trajectory-chunks", len(work), IN_A_GROUP, recipe)
    parts = workspace.scratch(f"trajectories-{attempt}", layout)
    chunks = [Chunk(parts, (i,), sums_chunk, (measurement, *each)) for i, each in enumerate(work)]
    sums = [tree_sum("observables", chunks[group::GROUPS], ["sums"]) for group in range(GROUPS)]
    layout = measurement.layout("observables", 1, STREAMS, recipe)
    totals = workspace.scratch(f"totals-{attempt}-{ranges[-1][1]}", layout)
    yield [*chunks, Chunk(totals, (0,), joined, tuple(sums))]
    return totals.read("sums")[0]


class AveragingSolver(Solver):
    """Adds trajectories, and starts afresh if any setting proves too coarse."""

    preparation: Preparation
    typical_variance = 1.0
    """Of one trajectory, in the task's norm."""

    @property
    def method(self) -> Langevin:
        return self.request.method_as(Langevin)

    @property
    @abstractmethod
    def guess(self) -> Averaging:
        """The first settings but for the fits."""

    @abstractmethod
    def measurement(self, settings: Averaging) -> Measurement: ...

    @abstractmethod
    def seconds(self, settings: Averaging) -> float:
        """The core-time of a trajectory."""

    @abstractmethod
    def read(self, measurement: Any, means: RealArray) -> Reading:
        """From the `jackknifed` means."""

    @abstractmethod
    def warnings(self, method_error: float) -> list[str]: ...

    def advice(self) -> dict[str, str]:
        """For the errors that `Preparation.advice` lacks."""
        longer = "raise method.duration" if self.method.duration else "raise method.max_seconds"
        return {
            "duration": f"the trajectories end before the motion has died away: {longer}",
            "kick": "the response to a kick is far from linear: smooth a and b, or use heom",
        }

    def cost(self, thorough: bool) -> Cost:
        settings, needed = self.guess, self.typical_variance * (MARGIN / self.tolerance) ** 2
        settings, needed = self._rehearsal if thorough else (settings, needed / STREAMS)
        seconds = self.seconds(settings)
        count = self.preparation.allowed(seconds)
        if not self.method.samples:
            count = min(count, LANES * math.ceil(max(1.1 * needed / LANES, 1)))
        each = 8 * IN_A_GROUP * 6 * self.entries(settings)
        chunks = GROUPS * (len(self.preparation.parts(0, count, seconds, each, GROUPS)) + 2)
        error = min(self.tolerance * math.sqrt(needed / count), 2) if needed > count else 0.0
        total = 0.7 + 0.01 * chunks + STREAMS * (count + 4 * LANES) * seconds
        memory, disk = 2**28 + 12 * GROUPS * each, (chunks + 3 * GROUPS) * each
        return Cost(chunks + 4, memory, disk, total, samples=STREAMS * count, error=error)

    @abstractmethod
    def entries(self, settings: Averaging) -> int:
        """About those of the `measurement`, without the fits that it needs."""

    @cached_property
    def _rehearsal(self) -> tuple[Averaging, float]:
        """The settings and the count that small first rounds point to."""
        settings, spent = self.preparation.fitted(self.guess), 0.0
        needed = self.typical_variance * (MARGIN / self.tolerance) ** 2 / STREAMS
        for _ in range(_MOST_RESTARTS):
            spent += 0.1 + 2 * STREAMS * LANES * self.seconds(settings)
            if spent > _REHEARSAL_SECONDS:
                break
            measurement = self.measurement(settings)
            groups = (sums_chunk(measurement, group, 0, LANES) for group in range(GROUPS))
            errors = self._read(measurement, joined(*groups)["sums"]).errors
            better = self._refined(settings, measurement, errors, LANES)
            # After a restart the other errors are smaller, and leave the tolerance to sampling.
            needed = self._needed({"samples": errors["samples"]} if better else errors, LANES)
            if better is None:
                break
            settings = better
        return settings, needed

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        preparation, settings = self.preparation, self.preparation.fitted(self.guess)
        spent = 0.0
        for attempt in range(_MOST_RESTARTS + 1):
            measurement, seconds = self.measurement(settings), self.seconds(settings)
            most, each = (
                preparation.allowed(seconds),
                measurement.layout("", 1, IN_A_GROUP, "").nbytes,
            )
            done, count, ranges = 0, min(measurement.always_checked, most), []
            while count > done:
                ranges += preparation.parts(done, count, seconds, each, GROUPS)
                spent += STREAMS * (count - done) * seconds
                sums = yield from _sums(workspace, measurement, ranges, attempt, repr(settings))
                found, done = self._read(measurement, sums), count
                advice = preparation.advice(count, most) | self.advice()
                errors = {name: ErrorSource(e, advice[name]) for name, e in found.errors.items()}
                self.log(errors, **self._chosen(settings, count))
                is_open = attempt < _MOST_RESTARTS and spent < self.method.max_seconds
                if better := is_open and self._refined(settings, measurement, found.errors, count):
                    break
                count = preparation.grown(count, self._needed(found.errors, count), most)
            if not better:
                break
            settings = better
        own = max(self.method_error, found.method_error)
        facts = {"method_error": own} | found.facts
        return Outcome(found.state, self._chosen(settings, done), errors, facts, self.warnings(own))

    def _chosen(self, settings: Averaging, count: int) -> dict[str, Any]:
        duration = {"duration": settings.duration} if settings.duration else {}
        return self.preparation.chosen(settings, count) | duration

    @np.errstate(all="ignore")
    def _read(self, measurement: Measurement, sums: RealArray) -> Reading:
        means = jackknifed(sums)
        found = self.read(measurement, means)
        errors = found.errors | {"runaways": 2 * means[0, 0, 1] + 0 * found.errors["samples"]}
        return replace(
            found, errors={n: np.minimum(np.nan_to_num(e, nan=2), 2) for n, e in errors.items()}
        )

    def _needed(self, errors: dict[str, RealArray], count: int) -> float:
        squares = sum(np.square(values) for name, values in errors.items() if name != "samples")
        return (
            count * float(np.max(errors["samples"] / self.preparation.room(np.sqrt(squares)))) ** 2
        )

    def _refined(
        self,
        settings: Averaging,
        measurement: Measurement,
        errors: dict[str, RealArray],
        count: int,
    ) -> Averaging | None:
        """Better settings, if any error but the sampling's is over its share and can be cut."""
        preparation, seconds = self.preparation, self.seconds(settings)
        # There is no use in going far below the noise that the budget will leave.
        noise = errors["samples"] * math.sqrt(count / preparation.allowed(seconds))
        aim = np.maximum(self.tolerance, noise)
        excess = dict.fromkeys([*SHARES, "duration", "kick", "aliasing"], 0.0) | {
            name: float(np.max(values / aim)) / SHARES.get(name, _SHARE)
            for name, values in errors.items()
        }
        better = preparation.finer(settings, excess, measurement.tracer.times, seconds)
        changes = {
            "duration": {"duration": self.method.duration or rounded(_LONGER * settings.duration)},
            "kick": {"kick": max(settings.kick / 2, self.guess.kick / 8)},
            "aliasing": {"interval": settings.interval / 2},
        }
        for name, change in changes.items():
            if excess[name] > 1 and self.is_affordable(changed := replace(better, **change)):  # type: ignore[arg-type]
                better = changed
        return None if better == settings else better

    def is_affordable(self, settings: Averaging) -> bool:
        return 4 * STREAMS * LANES * self.seconds(settings) <= self.method.max_seconds

"""The tasks whose answers are averages over trajectories: correlations, spectra and rates.

A task's entries are summed for each of 32 streams and each run: all trajectories, those that are
checked, and each check. Any function f of their means gets its error by the jackknife,

    error² = (n − 1) × the variance of f over the n means that each leave one stream out.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.normals import LANES
from ....kernels.progress import counted
from ...execution.jobs import Rounds
from ...storage.array_group import Layout, Variable
from ..controller import Knob
from ..workspace import Workspace
from .launching import Draw
from .sampling import CHECKED_SHARE, FAR, Measurement, Sampler, Sums
from .settings import TrajectorySettings, rounded
from .solver import Reading, TrajectoryKnob, TrajectorySolver, TrajectoryTrial
from .tracer import Variant

GROUPS, IN_A_GROUP = 4, 8  # 32 streams know their own scatter to an eighth
STREAMS = GROUPS * IN_A_GROUP
"""A chunk runs a group of them side by side."""
MARGIN = 2.5
"""Standard errors in the estimate of the sampling error, which chance passes 1 time in 50."""
LONGEST_RUN = 3000
"""Radians of the motion, for a first guess at a duration where there is hardly any damping."""
_FALSE_ALARM = 0.005  # the chance that noise passes for a change, at any time or frequency
_BATCH = 2048  # trajectories of each stream, whose arrays stay in the cache
_LONGER = 1.7  # times the duration, in a step of its knob
_MOST_RUNS = 2 + len(Variant) - 1  # all, those that are checked, and every check


@dataclass(frozen=True)
class Average(Measurement):
    """Of some ``entries``. The first two are the weight, and that of the runaways: `tallies`."""

    entries: int

    @abstractmethod
    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        """(`IN_A_GROUP`, entries)."""

    @property
    def batch(self) -> int:
        """Of each stream, held in memory at once: a power of two."""
        return _BATCH

    @property
    def checks(self) -> dict[Variant, Variant]:
        return self.tracer.checks

    def chunk(self, group: int, first: int, last: int) -> Sums:
        streams = list(range(group * IN_A_GROUP, (group + 1) * IN_A_GROUP))
        sums = np.zeros((IN_A_GROUP, 2 + len(self.checks), self.entries))
        # The first of every period of a stream are checked, wherever its chunks may end.
        checked = max(self.batch // CHECKED_SHARE, LANES)
        period, places = CHECKED_SHARE * checked, np.arange(first + LANES, last, LANES)
        cuts = places[(places % self.batch == 0) | (places % period == checked)]
        for start, end in counted(list(pairwise([first, *cuts.tolist(), last])), "trajectories"):
            draw = self.tracer.draw(streams, start, end)
            with np.errstate(all="ignore"):
                sums[:, 0] += (plain := self.sums(draw, Variant.PLAIN))
                if start % period < checked:
                    others = (self.sums(draw, variant) for variant in self.checks)
                    sums[:, 1:] += np.stack([plain, *others], axis=1)
        return {"sums": sums}

    def layout(self, chunks: int, recipe: str) -> Layout:
        sizes = {"chunk": chunks, "stream": IN_A_GROUP} | self._sizes
        variables = {"sums": Variable(tuple(sizes))}
        return Layout("trajectory-chunks", variables, sizes, {"chunk": 1}, recipe=recipe)

    def summary(self, rows: slice, *groups: Sums) -> Sums:
        return {"sums": np.concatenate([group["sums"] for group in groups])}

    def summary_layout(self, recipe: str) -> Layout:
        sizes = {"stream": STREAMS} | self._sizes
        variables = {"sums": Variable(tuple(sizes))}
        return Layout("observables", variables, sizes, {"stream": STREAMS}, recipe=recipe)

    @property
    def _sizes(self) -> dict[str, int]:
        return {"run": 2 + len(self.checks), "entry": self.entries}


class AverageSolver(TrajectorySolver):
    """Beside the knobs of every task it has a longer duration and a gentler kick."""

    groups, streams, first_count = GROUPS, STREAMS, _BATCH // CHECKED_SHARE

    @abstractmethod
    def entries(self, settings: TrajectorySettings) -> int: ...

    @abstractmethod
    def averaged(self, settings: TrajectorySettings) -> Average: ...

    @abstractmethod
    def read_means(self, measurement: Any, means: RealArray) -> Reading:
        """From (1 + `STREAMS`, runs, entries) means: of all streams, and without each in turn."""

    @property
    def typical_count(self) -> float:
        """If one trajectory has a variance of 1, in the task's norm."""
        return (MARGIN / self.tolerance) ** 2 / STREAMS

    def chunk_bytes(self, settings: TrajectorySettings) -> int:
        return 8 * IN_A_GROUP * _MOST_RUNS * self.entries(settings)

    def measurement(
        self, settings: TrajectorySettings, workspace: Workspace | None
    ) -> Rounds[Average]:
        yield from ()
        return self.averaged(settings)

    def read(self, settings: TrajectorySettings, sampler: Sampler, summary: Sums) -> Reading:
        total = summary["sums"].sum(axis=0)
        every = np.concatenate([total[None], total - summary["sums"]])
        means = every / every[..., :1]
        found = self.read_means(sampler.measurement, means)
        runaways = np.full_like(found.errors["samples"], 2 * means[0, 0, 1])
        return replace(found, errors=found.errors | {"runaways": runaways})

    def restarting_knobs(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        def longer(settings: TrajectorySettings) -> TrajectorySettings:
            duration = self.method.duration or rounded(_LONGER * settings.duration)
            return replace(settings, duration=duration)

        def gentler(settings: TrajectorySettings) -> TrajectorySettings:
            # Much gentler kicks only let chaos amplify the noise.
            return replace(settings, kick=max(settings.kick / 2, self.guess.kick / 8))

        own = Knob("duration", longer, gain=1 / 4), Knob("kick", gentler, gain=1 / 4)
        return [*super().restarting_knobs(trial), *own]

    def advice(self) -> dict[str, str]:
        longer = "raise method.duration" if self.method.duration else "raise method.max_seconds"
        return {
            "duration": f"the trajectories end before the motion has died away: {longer}",
            "kick": "the response to a kick is far from linear: smooth a and b, or use heom",
        }


def by_stream(values: Array, weights: RealArray) -> RealArray:
    """(`IN_A_GROUP`, …): weighted sums of (…, n) values, to which runaways add nothing."""
    products = values * weights
    if not abs(products.sum()) < FAR:
        products = np.where(np.abs(products) < FAR, products, 0)
    return np.moveaxis(products.reshape(*values.shape[:-1], IN_A_GROUP, -1).sum(axis=-1), -1, 0)


def tallies(points: RealArray, weights: RealArray) -> RealArray:
    """(`IN_A_GROUP`, 2): the first two entries, from the (2d, n) points at the end."""
    is_lost = ~(np.abs(points) < FAR).all(axis=0)
    return by_stream(np.array([np.ones(len(weights)), is_lost * np.sign(weights)]), weights)


def standard_error(values: Array) -> RealArray:
    """Of anything that was found from each of the jackknifed means."""
    return np.sqrt((STREAMS - 1) * values[1:].var(axis=0))


def significant(change: Array) -> RealArray:
    """The size of a jackknifed change, less in quadrature what chance may explain of it."""
    noise = stdtrit(STREAMS - 1, _FALSE_ALARM / 2 / change[0].size) * standard_error(change)
    return np.sqrt(np.maximum(np.abs(change[0]) ** 2 - noise**2, 0))


def changes_of(values: Array, checks: dict[Variant, Variant]) -> dict[str, RealArray]:
    """By the error that it measures, what each check does to (1 + `STREAMS`, runs, …) values."""
    runs = dict(zip((Variant.PLAIN, *checks), values.swapaxes(0, 1)[1:], strict=True))
    found = {variant.value: np.zeros(values.shape[2:]) for variant in Variant}
    return found | {
        check.value: significant(runs[check] - runs[base]) for check, base in checks.items()
    }

"""Averages over trajectories: chunks of their sums, and errors from independent streams."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.normals import LANES
from ...storage.array_group import Layout, Variable
from .launching import Draw
from .tracer import Tracer, Variant

GROUPS, IN_A_GROUP = 4, 8
STREAMS = GROUPS * IN_A_GROUP
"""A chunk runs a group of them side by side."""
MARGIN = 2.5
"""Standard errors in the estimate of the sampling error."""
_FALSE_ALARM = 0.005  # the chance that noise passes for a change, at any time or frequency
_CHECKED_SHARE = 8
_FAR = 1e100


@dataclass(frozen=True)
class Measurement(ABC):
    """What is summed over trajectories. The first two entries are their weight, and that lost."""

    tracer: Tracer

    @property
    @abstractmethod
    def entries(self) -> int: ...

    @abstractmethod
    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        """(`IN_A_GROUP`, entries)."""

    @property
    def batch(self) -> int:
        """Of each stream, held in memory at once: a power of two."""
        return 2048

    @property
    def checks(self) -> dict[Variant, Variant]:
        return self.tracer.checks

    @property
    def always_checked(self) -> int:
        """The first trajectories of each stream, of which all are checked."""
        return max(self.batch // _CHECKED_SHARE, LANES)

    def layout(self, stage: str, chunks: int, streams: int, recipe: str) -> Layout:
        """Runs are all trajectories, those that are checked, and then each check."""
        runs = 2 + len(self.checks)
        sizes = {"chunk": chunks, "stream": streams, "run": runs, "entry": self.entries}
        return Layout(stage, {"sums": Variable(tuple(sizes))}, sizes, {"chunk": 1}, recipe=recipe)


def sums_chunk(measurement: Measurement, group: int, first: int, last: int) -> dict[str, Array]:
    """Over a range of each stream of a group."""
    streams = list(range(group * IN_A_GROUP, (group + 1) * IN_A_GROUP))
    sums = np.zeros((IN_A_GROUP, 2 + len(measurement.checks), measurement.entries))
    checked, places = measurement.always_checked, np.arange(first + LANES, last, LANES)
    period = _CHECKED_SHARE * checked
    cuts = places[(places % measurement.batch == 0) | (places % period == checked)]
    for start, end in pairwise([first, *cuts.tolist(), last]):
        draw = measurement.tracer.draw(streams, start, end)
        with np.errstate(all="ignore"):
            sums[:, 0] += (plain := measurement.sums(draw, Variant.PLAIN))
            if start % period < checked:
                others = (measurement.sums(draw, variant) for variant in measurement.checks)
                sums[:, 1:] += np.stack([plain, *others], axis=1)
    return {"sums": sums}


def joined(*groups: dict[str, Array]) -> dict[str, Array]:
    return {"sums": np.concatenate([group["sums"] for group in groups])}


def by_stream(values: Array, weights: RealArray) -> RealArray:
    """(`IN_A_GROUP`, …): weighted sums of (…, n) values, to which runaways add nothing."""
    products = values * weights
    if not abs(products.sum()) < _FAR:
        products = np.where(np.abs(products) < _FAR, products, 0)
    return np.moveaxis(products.reshape(*values.shape[:-1], IN_A_GROUP, -1).sum(axis=-1), -1, 0)


def tallies(points: RealArray, weights: RealArray) -> RealArray:
    """(`IN_A_GROUP`, 2): the first two entries, from the (2d, n) points at the end."""
    is_lost = ~(np.abs(points) < _FAR).all(axis=0)
    return by_stream(np.array([np.ones(len(weights)), is_lost * np.sign(weights)]), weights)


def jackknifed(sums: RealArray) -> RealArray:
    """(1 + `STREAMS`, runs, entries): the means over all streams, and without each in turn."""
    total = sums.sum(axis=0)
    every = np.concatenate([total[None], total - sums])
    return every / every[..., :1]


def standard_error(values: Array) -> RealArray:
    """Of anything that was found from each of the `jackknifed` means."""
    return np.sqrt((STREAMS - 1) * values[1:].var(axis=0))


def significant(change: Array) -> RealArray:
    """The size of what chance does not explain of it, likewise."""
    noise = stdtrit(STREAMS - 1, _FALSE_ALARM / 2 / change[0].size) * standard_error(change)
    return np.sqrt(np.maximum(np.abs(change[0]) ** 2 - noise**2, 0))


def changes_of(values: Array, checks: dict[Variant, Variant]) -> dict[str, RealArray]:
    """By the error that it measures, what each check does to (1 + `STREAMS`, runs, …) values."""
    runs = dict(zip((Variant.PLAIN, *checks), values.swapaxes(0, 1)[1:], strict=True))
    found = {variant.value: np.zeros(values.shape[2:]) for variant in Variant}
    return found | {
        check.value: significant(runs[check] - runs[base]) for check, base in checks.items()
    }

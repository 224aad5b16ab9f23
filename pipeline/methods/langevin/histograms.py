"""Trajectories go in, and their histograms and moments at each output time come out.

A small pilot finds the box of phase space that the points fill at each time. A chunk then adds up
Σ weight × δ(x − x(t)) in the `Bins` of those boxes, and how each check changes its marginals.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Axis
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import OptionalMoments
from ....kernels.langevin.density import histogram
from ....kernels.langevin.normals import LANES
from ....kernels.langevin.purity import moments_of, shape_factors
from ....kernels.progress import checkpoint
from ...storage.array_group import Layout, Variable
from ...tasks.dynamics.state import times_in_a_block
from .sampling import CHECKED_SHARE, FAR, Sums
from .tracer import Tracer, Variant

REPLICAS = 8  # whose scatter at each of many bins gives the sampling error
STREAMS = 2 * REPLICAS
"""Each replica is two streams, since the purity needs two independent sets of points."""
ALL_CHECKED = 2048
"""The first trajectories of each stream, all of which are run again for the checks."""
_BATCH = 2**15  # of each stream, held in memory at once
_MARGIN = 1.4  # of a box, over the pilot's range
_WORKING_BYTES = 40  # that the analysis of all replicas takes, for each byte of one


def pilot(tracer: Tracer, count: int) -> Sums:
    """The (times, 2d, 2) boxes that hold the points, but for any that run away."""
    boxes: list[RealArray] = []
    counts = []
    for points in tracer.trace(tracer.draw([STREAMS], 0, count)):
        points = points[:, (np.abs(points) < FAR).all(axis=0)]
        counts.append(points.shape[1])
        if points.shape[1] < 16:
            boxes.append(boxes[-1] if boxes else np.tile([-1.0, 1.0], (len(points), 1)))
            continue
        least, low, high, most = np.quantile(points, [0, 0.005, 0.995, 1], axis=1)
        # A few stragglers must not stretch the box until its bins are too coarse for the rest.
        low, high = np.maximum(least, 3 * low - 2 * high), np.minimum(most, 3 * high - 2 * low)
        boxes.append(np.c_[low + high] / 2 + np.outer(high - low, [-_MARGIN, _MARGIN]) / 2)
    found, d = np.array(boxes), tracer.model.dimension
    if tracer.model.domain.edges:  # the few that are left no longer show where others may be
        hull = np.c_[found[..., 0].min(axis=0), found[..., 1].max(axis=0)]
        found[np.array(counts) < count / 4, :d] = hull[:d]
    return {"boxes": found}


def pilot_layout(tracer: Tracer) -> Layout:
    axes = 2 * tracer.model.dimension
    sizes = {"pilot": 1, "time": len(tracer.times), "phase_axis": axes, "end": 2}
    return Layout("pilot", {"boxes": Variable(tuple(sizes))}, sizes, {"pilot": 1})


@dataclass(frozen=True)
class Bins:
    """Where the points are counted."""

    boxes: RealArray
    """(times, 2d, 2)."""
    sizes: tuple[int, ...]
    """(2d,)."""
    plane: int
    """Along each side of the histogram of x and p together."""
    optional: OptionalMoments
    with_purity: bool

    @cached_property
    def domain(self) -> Domain:
        """A density ends as abruptly at an absorbing edge as at a wall, so both are mirrors."""
        return self.optional.domain.walled(0.0)

    @cached_property
    def mirrored(self) -> list[int]:
        return [axis for axis, ends in enumerate(self.domain.ends) if ends.form == Axis.MIRRORED]

    @cached_property
    def spans(self) -> RealArray:
        """The `boxes`, with the image of each axis that is mirrored."""
        spans = self.boxes.copy()
        spans[:, self.mirrored, 0] -= np.diff(spans[:, self.mirrored])[..., 0]
        return spans

    @cached_property
    def histograms(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        """The axes of phase space that each covers, and its shape."""
        d = len(self.sizes) // 2
        found = {"positions": (slice(d), self.sizes[:d])}
        if self.optional.momentum_density:
            found["momenta"] = slice(d, None), self.sizes[d:]
        if self.optional.matrix:
            found["plane"] = slice(2), (self.plane, self.plane)
        return found

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the sums over trajectories, at one time."""
        axes = len(self.sizes)
        return {name: shape for name, (_, shape) in self.histograms.items()} | {
            "changes": (3, axes, max(*self.sizes[: axes // 2], 128)),  # of marginals, by check
            "moments": (1 + axes, 1 + axes),
            "beyond": (axes, 2),  # Σ |w| past each end of the box
            "weights": (4,),  # Σ w, Σ |w|, Σ w of those that are checked, and Σ w²
            "purity": (3,),  # a count, and both shape factors times it
            "absorbed": (len(self.optional.domain.edges),),
        }

    @cached_property
    def _variables(self) -> dict[str, list[str]]:
        """Sums share two arrays, since each array costs every chunk a file."""
        counts = [*self.histograms, "changes"]
        return {"counts": counts, "totals": [name for name in self.shapes if name not in counts]}

    def layout(self, chunks: int, recipe: str) -> Layout:
        sizes, variables = {"chunk": chunks, "time": len(self.boxes)}, {}
        for (name, parts), dtype in zip(self._variables.items(), (np.float32, float), strict=True):
            variables[name] = Variable(("chunk", "time", f"{name}_entry"), dtype)
            sizes[f"{name}_entry"] = sum(math.prod(self.shapes[part]) for part in parts)
        return Layout("trajectory-chunks", variables, sizes, {"chunk": 1}, recipe=recipe)

    def times_in_a_block(self, more_bytes: int = 0) -> int:
        """That one task can analyse, if it needs ``more_bytes`` for each beside the sums."""
        each = _WORKING_BYTES * self.layout(1, "").nbytes / len(self.boxes) + more_bytes
        return times_in_a_block(len(self.boxes), each)

    def parts(self, packed: Sums) -> Sums:
        """Views (rows, *shape) of each sum, in (rows, entries) variables of the `layout`."""
        found = {}
        for name, parts in self._variables.items():
            ends = np.cumsum([math.prod(self.shapes[part]) for part in parts])
            for part, values in zip(parts, np.split(packed[name], ends[:-1], axis=1), strict=True):
                found[part] = values.reshape(len(values), *self.shapes[part])
        return found

    def marginals(self, time: int, points: RealArray, weights: RealArray) -> RealArray:
        """(2d, bins): the histogram along each axis of phase space."""
        pairs = zip(points, self.boxes[time], strict=True)
        shape = self.shapes["changes"][2:]
        return np.array([histogram(z[None], weights, box[None], shape) for z, box in pairs])

    def add(self, sums: Sums, time: int, points: RealArray, weights: RealArray) -> None:
        """Count (2d, n) points into the `parts` of a chunk's sums."""
        box = self.boxes[time]
        for name, (axes, shape) in self.histograms.items():
            counts = histogram(points[axes], weights, self.spans[time, axes], shape)
            for axis in self.mirrored if name != "momenta" else ():
                counts = (counts + np.roll(np.flip(counts, axis), 1, axis)) / 2
            sums[name][time] += counts
        for index, edge in enumerate(self.optional.domain.edges):
            sums["absorbed"][time, index] += weights[edge.distance(points) == np.inf].sum()
        least, most = points.min(axis=1), points.max(axis=1)
        if not (most - least < FAR).all():
            is_kept = (np.abs(points) < FAR).all(axis=0)
            points, weights = points[:, is_kept], weights[is_kept]
        for axis in np.flatnonzero(~((box[:, 0] <= least) & (most < box[:, 1]))).tolist():
            sides = points[axis] < box[axis, 0], points[axis] > box[axis, 1]
            sums["beyond"][time, axis] += [np.abs(weights[side]).sum() for side in sides]
        sums["moments"][time] += moments_of(points, weights)


def _left(tracer: Tracer, points: RealArray, weights: RealArray) -> tuple[RealArray, RealArray]:
    """With no weight on those that have been absorbed."""
    if not tracer.model.domain.edges:
        return points, weights
    is_left = np.isfinite(points).all(axis=0)
    return np.where(is_left, points, 0), weights * is_left


def trajectory_chunk(tracer: Tracer, bins: Bins, replica: int, first: int, last: int) -> Sums:
    """Sums over a range of both streams of a replica, as `Bins.layout` lays them out."""
    layout = bins.layout(1, "")
    packed = {name: np.zeros(layout.shape(each)[1:]) for name, each in layout.variables.items()}
    sums, variants = bins.parts(packed), (Variant.PLAIN, *tracer.checks)
    cuts = [first, *range(first - first % _BATCH + _BATCH, last, _BATCH), last]
    for start, end in pairwise(cuts):
        draw, count = tracer.draw([2 * replica, 2 * replica + 1], start, end), end - start
        share = 1 if end <= ALL_CHECKED else CHECKED_SHARE
        checked = LANES * math.ceil(2 * count / share / LANES)
        weights, few = draw.weights, draw.weights[:checked]
        sums["weights"] += [weights.sum(), np.abs(weights).sum(), few.sum(), weights @ weights]
        # The purity is dear, and the first trajectories give it as well as it can be had.
        with_purity = bins.with_purity and start < (_BATCH if tracer.model.dimension == 1 else 1)
        checks = (tracer.trace(draw.head(checked), variant) for variant in tracer.checks)
        runs = zip(tracer.trace(draw), *checks, strict=True)
        with np.errstate(all="ignore"):
            for time, (points, *others) in enumerate(runs):
                done = start - first + count * (time + 1) / len(tracer.times)
                checkpoint("trajectories", done / (last - first))
                bins.add(sums, time, points, weights)
                marginals = {
                    variant: bins.marginals(time, each[:, :checked], few)
                    for variant, each in zip(variants, (points, *others), strict=True)
                }
                for row, (check, base) in enumerate(tracer.checks.items()):
                    sums["changes"][time, row] += marginals[check] - marginals[base]
                if with_purity:
                    factors = shape_factors(*_left(tracer, points, weights), tracer.model.epsilon)
                    sums["purity"][time] += count * np.r_[1, factors]
    return packed

"""C = R + iI at the lags −M … M, in equilibrium, as sums over trajectories.

The symmetric part R is a mean along each trajectory, which runs for three times the longest lag:

    R(τ) = mean over t of a(t + τ) b(t)

The commutator I is the response of a to one kick by b at t = 0 (`kicks.py`). Negative lags come
from the response of b to a, since C_ab(−τ) is the conjugate of C_ba(τ).
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.langevin.lags import lagged_products
from ....kernels.langevin.normals import LANES
from .averages import IN_A_GROUP, by_stream, tallies
from .kicks import PairMeasurement, value_of
from .launching import Draw
from .tracer import Variant

RECORD = 3
"""The length of a trajectory, over the longest lag."""
_RECORDED = 2**23  # values that a chunk holds, if the fewest trajectories allow
_LOST = 1e12  # spreads from the mean: its square is still a single-precision number


@dataclass(frozen=True)
class LaggedProducts(PairMeasurement):
    """After the `LEAD`, R and then I at each lag. The tracer's times are the lags from 0 on."""

    centres: RealArray
    """(2,): about the means of a and b. All sums are of a and b less these."""
    scales: RealArray
    """(2,): about their spreads, in units of which single precision can record them."""

    @property
    def batch(self) -> int:
        room = _RECORDED / (IN_A_GROUP * RECORD * len(self.tracer.times))
        return int(np.clip(2 ** int(math.log2(room)), LANES, 1024))

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        weights, lags = draw.weights, len(self.tracer.times) - 1
        records, responses, ends = self._recorded(draw, variant)
        is_lost = ~(np.abs(records).max(axis=(0, 1)) < _LOST)
        records[..., is_lost] = 0
        # (streams, R and I, lags). Index −1 is b, which is a if there is only one operator.
        forward, backward = responses[0], responses[-1] * [[1], [-1]]
        curves = np.concatenate([backward[..., :0:-1], forward], axis=-1)
        curves[..., lags] = (forward[..., 0] + backward[..., 0]) / 2
        streams = zip(np.split(records, IN_A_GROUP, -1), np.split(weights, IN_A_GROUP), strict=True)
        for curve, (own, own_weights) in zip(curves, streams, strict=True):
            values = [np.ascontiguousarray(each.T) for each in own]
            products = lagged_products(values[0], values[-1], own_weights, lags)
            curve[0] += self.scales.prod() * products
        means = records.mean(axis=1, dtype=float)[[0, -1]]
        squares = np.einsum("stn,stn->sn", records, records)[[0, -1]] / records.shape[1]
        moments = np.r_[means * self.scales[:, None], squares * self.scales[:, None] ** 2]
        lead = tallies(np.where(is_lost, np.nan, ends), weights), by_stream(moments, weights)
        return np.hstack([*lead, curves.reshape(IN_A_GROUP, -1)])

    def _recorded(self, draw: Draw, variant: Variant) -> tuple[Array, RealArray, RealArray]:
        """For a, and for b if it is another: its (times, n) values, and the (streams, 2, lags)
        sums of its `Kicked.corrections` after a kick by the other. Also the last (2d, n) points."""
        tracer, lags = self.tracer, len(self.tracer.times) - 1
        operators = [self.a] if self.a is self.b else [self.a, self.b]
        start, times = tracer.start(draw, variant), tracer.times[1] * np.arange(RECORD * lags + 1)
        kicked = [self.kicked(start, other, variant) for other in reversed(operators)]
        runs = [tracer.follow(each.copies, variant) for each in kicked]
        records = np.empty((len(operators), len(times), len(draw.weights)), np.float32)
        responses = np.empty((len(operators), IN_A_GROUP, 2, lags + 1))
        for lag, points in enumerate(tracer.follow(start, variant, times)):
            for which, operator in enumerate(operators):
                value = value_of(operator, points)
                records[which, lag] = (value - self.centres[which]) / self.scales[which]
                if lag <= lags:
                    next(runs[which])
                    terms = kicked[which].corrections(operator, value)
                    responses[which, ..., lag] = by_stream(terms, draw.weights)
        return records, responses, start.points

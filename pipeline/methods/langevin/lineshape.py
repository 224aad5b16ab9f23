"""Jackknifed curves at the lags −M … M go in, and their Fourier transforms come out, with errors.

    f̃(ω) = ∫ f(τ) exp(iωτ) dτ

There is no window, so no line is broadened: the lags must go on until the curve has died away.
Hopping between wells may be too slow for that. What it leaves is continued as A exp(−k|τ|).
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.langevin.lags import exponential_tail, late_means, transform
from .averages import MARGIN, changes_of, significant, standard_error
from .tracer import Variant

_CUTS = 0.65, 0.72, 0.8  # of the longest lag: three, lest one fall on a node of the curve
_DECAYS = 0.5, 20  # over a quarter of the lags: outside these the end is noise, and no exponential


@dataclass(frozen=True)
class LagTransform:
    """Each array is (1 + `STREAMS`, …, frequencies), and linear in the curve."""

    values: ComplexArray
    """For each run."""
    cuts: ComplexArray
    """How the first run's changes if the lags end sooner, for each of `_CUTS`."""
    thinning: ComplexArray
    """How it changes if every other lag is left out."""

    @classmethod
    def of(
        cls, curve: RealArray, times: RealArray, omega: RealArray, rate: float = 0.0
    ) -> "LagTransform":
        """With a ``rate``, what is left at the last lags goes on to decay so fast."""

        def over(values: RealArray, lags: slice) -> ComplexArray:
            found, kept = transform(values[..., lags], times[lags], omega), times[lags]
            if not rate:
                return found
            # The last quarter's mean is the curve an eighth before its end.
            size = late_means(values[..., lags])[..., 1:] * math.exp(-rate * kept[-1] / 8)
            return found + size * exponential_tail(rate, kept, omega)

        values, ends = over(curve, slice(None)), (round((1 - c) * len(times) / 2) for c in _CUTS)
        cuts = np.stack([over(curve[:, 0], slice(end, -end)) for end in ends], axis=1)
        thinned = over(curve[:, 0], slice(None, None, 2))
        return cls(values, cuts - values[:, :1], thinned - values[:, 0])

    def __mul__(self, factors: Array) -> "LagTransform":
        return LagTransform(*(factors * each for each in vars(self).values()))

    def __add__(self, other: "LagTransform") -> "LagTransform":
        return LagTransform(*map(np.add, vars(self).values(), vars(other).values()))

    @property
    def mean(self) -> ComplexArray:
        """(frequencies,): from all trajectories."""
        return self.values[0, 0]

    def changes(self, checks: dict[Variant, Variant]) -> dict[str, RealArray]:
        """(frequencies,), by source: what each check changes, and three errors as they are."""
        return changes_of(self.values, checks) | {
            "samples": MARGIN * standard_error(self.values[:, 0]),
            "duration": significant(self.cuts).max(axis=0),
            "aliasing": significant(self.thinning) / 2,
        }

    def own_error(self, checks: dict[Variant, Variant]) -> RealArray:
        """The errors that differ between a fluctuation and a response, together."""
        changes, names = self.changes(checks), ("samples", "duration", "aliasing", "kick")
        return np.linalg.norm([changes[name] for name in names], axis=0)


@dataclass(frozen=True)
class SlowTail:
    """What is left of R at the last lags, as A exp(−k|τ|)."""

    rate: float
    """k; 0 if nothing is left."""
    size: RealArray
    """(frequencies,): a bound on its transform beyond the last lag, 2Ak/(k² + ω²)."""
    error: RealArray
    """(frequencies,): what the uncertainty of k does to that transform."""

    @classmethod
    def of(cls, real: RealArray, times: RealArray, omega: RealArray) -> "SlowTail":
        """From (1 + `STREAMS`, lags) R, by its means over the third and the last quarter."""
        late, quarter = late_means(real), times[-1] / 4
        ratios, last = late[:, 0] / late[:, 1], late[0, 1]
        is_smooth = abs(real[0, -len(times) // 8 :] - last).mean() < abs(last)
        is_decay = ((_DECAYS[0] < ratios) & (ratios < _DECAYS[1])).all()
        if not (significant(late[:, 1]) and is_smooth and is_decay):
            return cls(0.0, 0 * omega, 0 * omega)
        rates, least = np.log(ratios) / quarter, 1e-9 / quarter
        rate, spread = max(rates[0], least), MARGIN * standard_error(rates)
        tried = np.array([rate, rate + spread, max(rate - spread, least)])
        at_end = abs(last) * np.exp(-tried * quarter / 2)
        tails = at_end[:, None] * exponential_tail(tried, times, omega)
        size = 2 * at_end[0] * (rate + spread) / (rate**2 + omega**2)
        return cls(rate, size, np.abs(tails[1:] - tails[0]).max(axis=0))

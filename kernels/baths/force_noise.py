"""The noise of a force, P(ω) = ∫₀^∞ ⟨δf(t) δf(0)⟩ cos ωt dt, with its standard error.

A series is estimated by Welch's method, which cannot go negative. Its segments are doubled until
that changes nothing beyond the noise, and the last change counts as an error too.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import RealArray

FEWEST_SEGMENTS, SHORTEST_SEGMENT = 8, 32
_LONGEST_SEGMENT = 2**13  # which keeps the table, and so the store's description, small
_OVERLAP = 1.056  # on the variance, of Hann windows that overlap by half
_SIGNIFICANT = 2.5  # standard errors, beyond which a change is bias
_STRONG = 0.1  # of the peak, above which a bias counts
_NEIGHBOURS = 9  # frequencies, over which a scatter is averaged


class ForceNoise(NamedTuple):
    """Frequencies are in radians for each step of the series."""

    omega: RealArray
    power: RealArray
    error: RealArray


def _welch(series: RealArray, length: int) -> ForceNoise:
    """Of (replicas, steps) values about their mean."""
    window = np.sin(np.pi * np.arange(length) / length) ** 2
    segments = np.lib.stride_tricks.sliding_window_view(series, length, axis=1)[:, :: length // 2]
    power = np.mean(np.abs(np.fft.rfft(segments * window)) ** 2, axis=(0, 1)) / (
        2 * window @ window
    )
    error = power * np.sqrt(_OVERLAP / (segments.size / length))
    error[[0, -1]] *= np.sqrt(2)  # these transforms are real
    return ForceNoise(np.linspace(0, np.pi, len(power)), power, error)


def of_series(series: RealArray, length: int | None = None) -> ForceNoise:
    """From (replicas, steps) forces, in segments of an even ``length``, by default the best."""
    series = series - series.mean()
    most = min(series.size // FEWEST_SEGMENTS, series.shape[1] // 2, _LONGEST_SEGMENT)
    size = length or SHORTEST_SEGMENT
    shorter = _welch(series, size // 4 * 2)
    while True:
        found = _welch(series, size)
        change = np.abs(found.power - np.interp(found.omega, shorter.omega, shorter.power))
        is_unbiased = (change < _SIGNIFICANT * found.error)[
            found.power > _STRONG * found.power.max()
        ]
        if length or 2 * size > most or is_unbiased.all():
            # The bias falls fourfold with each doubling only once the segments are long.
            return found._replace(error=np.hypot(found.error, change / 2))
        shorter, size = found, 2 * size


def of_autocorrelation(values: RealArray) -> ForceNoise:
    """From ⟨δf(t) δf(0)⟩ at even lags from 0. The error is what the later lags add, where the
    function should have died out and only its noise is left."""
    lags = np.linspace(0, 1, len(values))

    def transform(end: float) -> RealArray:
        taper = np.sin(np.pi * np.clip(1 - lags / end, 0, 0.5)) ** 2
        return np.fft.hfft(values * taper)[: len(values)] / 2

    power = transform(1.0)
    from scipy.ndimage import uniform_filter1d  # it is slow to import

    scatter = np.sqrt(2 * uniform_filter1d((power - transform(0.5)) ** 2, 2 * _NEIGHBOURS).clip(0))
    scatter[0] *= np.sqrt(2)  # its neighbours on either side are the same
    return ForceNoise(np.pi * lags, power, scatter)


def scatter_of(values: RealArray) -> RealArray:
    """About the standard deviation of each of a curve's values, from its fourth differences.

    A median ignores a kink or a single wrong row, which are no noise.
    """
    if len(values) < 4 * _NEIGHBOURS:
        return np.zeros(len(values))
    differences = np.pad(np.abs(np.diff(values, 4)), 2, mode="reflect") / np.sqrt(70)
    from scipy.ndimage import median_filter  # it is slow to import

    return np.asarray(median_filter(differences, 4 * _NEIGHBOURS - 1) / 0.6745)

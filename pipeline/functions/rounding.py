"""Undoing what printing did to a table: rounded digits, and rows that nearly coincide.

A spline through rounded values has curvature of the size rounding/spacing², which a solver would
follow. The rounding is inferred from the numbers alone, since a store keeps nothing else.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_DEGREE = 5  # of the smoothing spline, whose curvature is then smooth as well
_FEWEST_ROWS = 24  # with fewer, rounding cannot be told from structure
_MOST_DIGITS = 11  # with more, the last digit cannot be told from a double's own rounding
_FINEST = 1e-9  # of the coarsest last digit, which keeps the fit well conditioned
_ALLOWED = 0.75  # units of the last digit: a half for the rounding, and the rest for the fit
_HARMONICS = (2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72)  # a curve that needs more has a kink

Grid = tuple[list[np.ndarray], np.ndarray]


@np.errstate(all="ignore")
def last_digit(values: np.ndarray) -> np.ndarray:
    """What the last printed digit of each value is worth; 0 if they were not rounded."""
    sizes = np.abs(values)
    if not sizes.any():
        return sizes
    leading = 10 ** np.floor(np.log10(sizes.clip(1e-280)))
    sample = slice(None, None, 1 + sizes.size // 5000)
    step = np.zeros_like(sizes)
    for unit in (np.full_like(sizes, leading.max()), leading):  # as by %f, and as by %e
        scaled = (sizes / unit).ravel()[sample]
        for digits in range(_MOST_DIGITS):
            multiples = scaled * 10.0**digits
            if (np.abs(multiples - multiples.round()) <= 1e-14 * multiples).all():
                step = np.maximum(step, unit / 10.0**digits)
                break
    if (sizes.astype(np.float32) == sizes).all() and not step.any():
        return np.spacing(sizes.astype(np.float32)).astype(float)
    return step


def merged(axes: Sequence[np.ndarray], values: np.ndarray) -> Grid:
    """Without rows that nearly repeat the one before. Those that mark a jump are kept."""
    kept = []
    for index, axis in enumerate(axes):
        rows = np.moveaxis(values, index, 0)
        if (is_close := close_pairs(axis)).any():
            changes = np.abs(np.diff(rows, axis=0)).reshape(len(axis) - 1, -1).max(axis=1)
            rounding = last_digit(rows.real).reshape(len(axis), -1).max(axis=1)[1:]
            rounding = np.minimum(1.01 * rounding, np.ptp(np.abs(rows)) / 100)
            is_close &= changes <= _beside(changes) / 50 + rounding + 1e-9 * np.abs(rows).max()
        keep = np.append(True, ~is_close)
        kept.append(axis[keep])
        values = np.moveaxis(rows[keep], 0, index)
    return kept, values


def close_pairs(axis: np.ndarray) -> np.ndarray:
    """(n − 1,): the intervals that are far shorter than those on both sides."""
    gaps = np.diff(axis)
    return gaps < _beside(gaps) / 500


def _beside(sizes: np.ndarray) -> np.ndarray:
    """The largest of the three before each, or of the three after if that is smaller."""
    largest = np.fmax.reduce(sliding_window_view(np.pad(sizes, 3, constant_values=np.nan), 3), 1)
    return np.nan_to_num(np.fmin(largest[:-4], largest[4:]))


@np.errstate(all="ignore")
def smoothed(
    axes: Sequence[np.ndarray], values: np.ndarray, periods: Sequence[float] = ()
) -> np.ndarray:
    """Values on a smooth curve that rounds to the given ones, where rounding shows as noise.

    ``periods`` are those of the axes, with 0 for one that has none.
    """
    if np.iscomplexobj(values):
        return smoothed(axes, values.real, periods) + 1j * smoothed(axes, values.imag, periods)
    if min(map(len, axes)) < 2 or len(np.unique(values)) < _FEWEST_ROWS:
        return values
    step = last_digit(values)
    for index, axis in enumerate(axes):
        # Coordinates with many digits between rows were rounded; those with few were chosen.
        shift, gaps = last_digit(axis), np.diff(axis)
        if np.ptp(gaps) > 1e-6 * gaps.min() and np.median(shift[1:] / gaps) < 0.21:
            slopes = np.abs(np.moveaxis(np.gradient(values, axis, axis=index), index, -1))
            step = step + np.moveaxis(slopes * shift, -1, index)
    if not step.any():
        return values
    step = step.clip(_FINEST * step.max())
    for index, axis in enumerate(axes):
        rows, steps = (np.moveaxis(array, index, 0) for array in (values, step))
        flat, steps = rows.reshape(len(axis), -1), steps.reshape(len(axis), -1)
        if len(axis) >= _FEWEST_ROWS and _is_noisy(axis, flat, steps):
            period = periods[index] if periods else 0.0
            fitted = _fourier_fit(axis, flat, steps, period) if period else _fit(axis, flat, steps)
            values = np.moveaxis(fitted.reshape(rows.shape), 0, index)
    return values


def _is_noisy(axis: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> bool:
    """Whether sixth differences are as rounding leaves them: an exact |x| has zeros instead."""
    every = slice(None, None, 1 + rows.size // 50_000)
    x, y = (sliding_window_view(array, 7, axis=0)[every] for array in (axis, rows))
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    weights = 1 / (x[:, :, None] - x[:, None] + np.eye(7)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    counts = (np.ptp(y, axis=2) > 0) & (steps[3:-3][every] > _FINEST * steps.max())
    sizes = (np.abs(np.einsum("nk,nck->nc", weights, y)) / steps[3:-3][every])[counts]
    noisy = np.count_nonzero((sizes > 1e-3) & (sizes < 1))
    return bool(noisy >= _FEWEST_ROWS / 2 and noisy > np.count_nonzero(sizes <= 1e-3) / 2)


def _fit(axis: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A least-squares spline, whose pieces are halved until it is within rounding of each row."""
    from scipy.interpolate import make_lsq_spline

    breaks, weights = np.array([0, len(axis) - 1]), steps.max() / steps.max(axis=1)
    while True:
        knots = np.pad(axis[breaks], _DEGREE, mode="edge")
        fitted = make_lsq_spline(axis, rows, knots, _DEGREE, weights)(axis)
        misses = ~(np.abs(fitted - rows) <= _ALLOWED * steps)
        is_split = np.logical_or.reduceat(misses.any(axis=1), breaks[:-1])
        shortest = np.full(len(is_split), 3)
        shortest[[0, -1]] = 7  # the ends hold the spline's five spare coefficients
        is_split &= np.diff(breaks) > shortest
        if not is_split.any():
            return _as_symmetric(axis, rows, np.where(misses, rows, fitted))
        breaks = np.union1d(breaks, (breaks[:-1] + breaks[1:])[is_split] // 2)


def _fourier_fit(
    axis: np.ndarray, rows: np.ndarray, steps: np.ndarray, period: float
) -> np.ndarray:
    """The shortest Fourier series that is within rounding of each row; or else as `_fit`.

    It joins up round the ring, and keeps equivalent wells equally deep.
    """
    weights = steps.max() / steps.max(axis=1, keepdims=True)
    for count in (each for each in _HARMONICS if 4 * each <= len(axis)):
        angles = np.outer(2 * np.pi * axis / period, np.arange(count + 1))
        waves = np.c_[np.cos(angles), np.sin(angles[:, 1:])]
        fitted = waves @ np.linalg.lstsq(weights * waves, weights * rows)[0]
        if (np.abs(fitted - rows) <= _ALLOWED * steps).all():
            return fitted
    return _fit(axis, rows, steps)


def _as_symmetric(axis: np.ndarray, rows: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """With the parity of the rows, since the least tilt localises the levels of a double well."""
    if np.allclose(np.diff(axis), np.diff(axis)[::-1], rtol=1e-6, atol=0):
        for sign in (1, -1):
            if np.array_equal(rows, sign * rows[::-1]):
                return (fitted + sign * fitted[::-1]) / 2
    return fitted

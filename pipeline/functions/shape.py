"""Quintic splines that add no wells, barriers or ripples to their rows.

The spline through all rows is kept wherever it has their shape. Near a kink, a jump, a steep wall
or a long gap it rings. There the first two derivatives at each row come from its smoothest
neighbours, as in WENO schemes, and are reduced until the pieces' Bézier points, and so the pieces,
stay within bounds. The result has a continuous curvature.

Throughout, ``x`` is (n,), and ``y`` and its derivatives are (n, columns).
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .rounding import close_pairs

# Places across each gap between rows, at which the spline is examined.
_PROBES = (0.1, 0.3, 0.5, 0.7, 0.9)
_DECAY = 0.45  # of ringing, from one row to the next
_LONG = 3  # a gap is this many times the interval beside it

Slopes = tuple[np.ndarray, np.ndarray]


def fit_spline(x: np.ndarray, y: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The knots, coefficients and degree. Overshoots under ``slack`` are let be."""
    from scipy.interpolate import make_interp_spline

    degree = 5 if len(x) > 5 else min(3, len(x) - 1)
    try:
        spline = None if close_pairs(x).any() else make_interp_spline(x, y, k=degree)
    except ValueError:  # the spacing ranges over too many decades
        spline = None
    if spline is None or not np.isfinite(spline.c).all():
        slopes, curvatures = _local_slopes(x, y, np.arange(len(x)))
        is_local = np.full(y.shape, True)
    else:
        ringing = _ringing(x, y, spline, slack)
        if not ringing.any():
            return spline.t, spline.c, degree
        slopes, curvatures, is_local = _without_ringing(x, y, spline, ringing, slack)
    x, y, slopes, curvatures, is_local = _bridged(x, y, slopes, curvatures, is_local)
    share = np.where(is_local, _safe_share(x, y, slopes, curvatures), 1)
    slopes, curvatures = share * slopes, share * curvatures
    # With triple knots, the coefficients are blossoms of the Taylor polynomial at each row.
    gaps = np.diff(x, prepend=x[0], append=x[-1])[:, None]
    back, ahead = -gaps[:-1], gaps[1:]
    blossoms = [
        y + (u + v) * slopes / 5 + u * v * curvatures / 20
        for u, v in ((back, back), (back, ahead), (ahead, ahead))
    ]
    knots = np.pad(np.repeat(x, 3), 3, mode="edge")
    return knots, np.stack(blossoms, axis=1).reshape(3 * len(x), -1), 5


def _secants(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.diff(x)[:, None]
    return gaps, np.diff(y, axis=0) / gaps


def _bounds(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n − 1, columns): each piece lies between its rows, unless they show an extremum in it."""
    gaps, secants = _secants(x, y)
    around = np.concatenate([secants[:1], secants, secants[-1:]])
    if len(x) > 2:  # beyond the ends, the slope goes on changing as it did
        around[0] += (secants[0] - secants[1]) * gaps[0] / (gaps[0] + gaps[1])
        around[-1] += (secants[-1] - secants[-2]) * gaps[-1] / (gaps[-1] + gaps[-2])
        around[[0, -1]] *= gaps[[0, -1]] < _LONG * gaps[[1, -2]]
        # A curve that levels off would do so too, but not after slowing down by less each row.
        if len(x) > 3:
            for end, inward in ((0, 1), (-1, -1)):
                near, middle, far = (secants[end + k * inward] for k in range(3))
                levels = (near * middle > 0) & (np.abs(middle - near) < 0.8 * np.abs(far - middle))
                around[end] = np.where(levels, near, around[end])
    before, after = around[:-2], around[2:]
    room = np.minimum(np.abs(before), np.abs(after)) * gaps / 2
    low = np.minimum(y[:-1], y[1:]) - room * ((before < 0) & (after > 0))
    return low, np.maximum(y[:-1], y[1:]) + room * ((before > 0) & (after < 0))


def _ringing(x: np.ndarray, y: np.ndarray, spline: Any, slack: float) -> np.ndarray:
    """(n − 1, columns): by how much each piece overshoots, or outbends the rows around it."""
    (low, high), (gaps, secants) = _bounds(x, y), _secants(x, y)
    bends = np.pad(np.abs(np.diff(secants, axis=0)), ((1, 1), (0, 0)))
    # A convex piece lies under its chord, and above the secants on either side.
    sag = np.maximum(bends[:-1], bends[1:]) * gaps / 2
    excess = np.zeros_like(low)
    for t in _PROBES:
        values, chord = spline(x[:-1] + t * gaps[:, 0]), y[:-1] + t * gaps * secants
        excess = np.max([excess, low - values, values - high, np.abs(values - chord) - sag], axis=0)
    is_ringing = ~(excess <= slack + 1e-3 * (high - low))
    if len(x) > 6:  # where the spline is nearly one polynomial, its shape is the function's
        jumps = np.abs(np.diff(spline(x[:-1] + gaps[:, 0] / 2, 5), axis=0))
        nearby = sliding_window_view(np.pad(jumps, ((3, 3), (0, 0))), 6, axis=0).max(axis=-1)
        is_ringing &= ~(nearby * gaps**5 < 10 * excess)
    return np.where(is_ringing, np.nan_to_num(excess, nan=np.inf), 0)


def _without_ringing(
    x: np.ndarray, y: np.ndarray, spline: Any, ringing: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spline's derivatives, or local ones where ringing can explain their difference."""
    padded = np.pad(ringing, ((1, 1), (0, 0)))
    envelope = np.maximum(padded[:-1], padded[1:])
    is_local = envelope > 0
    for shift in (1, 2, 4, 8, 16):
        envelope[shift:] = np.maximum(envelope[shift:], _DECAY**shift * envelope[:-shift])
        envelope[:-shift] = np.maximum(envelope[:-shift], _DECAY**shift * envelope[shift:])
    rows = np.flatnonzero((envelope > slack / 100).any(axis=1))
    slopes, curvatures = spline(x, 1), spline(x, 2)
    local = _local_slopes(x, y, rows)
    gap = np.gradient(x)[rows, None]
    change = (
        gap * np.abs(local[0] - slopes[rows]) + gap**2 * np.abs(local[1] - curvatures[rows]) / 3
    )
    is_local[rows] |= ~(change > 100 * envelope[rows])
    for derivative, replacement in zip((slopes, curvatures), local, strict=True):
        derivative[rows] = np.where(is_local[rows], replacement, derivative[rows])
    return slopes, curvatures, is_local


def _local_slopes(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> Slopes:
    """At ``rows``: a mean over polynomials through 3 to 6 adjacent rows, favouring smooth ones."""
    is_jump = close_pairs(x)
    part = np.append(0, np.cumsum(is_jump))  # no polynomial reaches across a jump
    unit = np.gradient(x)[rows, None]
    # Between two jumps there may be only a straight line.
    secants = np.pad(np.where(is_jump[:, None], 0, _secants(x, y)[1]), ((1, 1), (0, 0)))
    lines = secants[rows] + secants[rows + 1]
    total, slopes, curvatures = (np.zeros((len(rows), y.shape[1])) for _ in range(3))
    scale = np.ptp(y) or 1.0
    for size in range(3, min(len(x), 6) + 1):
        for first in range(1 - size, 1):
            inside = np.flatnonzero((rows + first >= 0) & (rows + first + size <= len(x)))
            inside = inside[part[rows[inside] + first] == part[rows[inside] + first + size - 1]]
            stencil = rows[inside] + np.arange(first, first + size)[:, None]
            offsets = (x[stencil] - x[rows[inside]])[..., None] / unit[inside]
            differences = (y[stencil] - y[rows[inside]]) / scale
            # Newton's form, with the value, slope and curvature of each basis polynomial.
            basis = np.ones_like(offsets[0]), np.zeros_like(offsets[0]), np.zeros_like(offsets[0])
            slope = curvature = np.zeros_like(differences[0])
            for order in range(1, size):
                offset = offsets[order - 1]
                basis = (
                    -offset * basis[0],
                    basis[0] - offset * basis[1],
                    2 * basis[1] - offset * basis[2],
                )
                differences = np.diff(differences, axis=0) / (offsets[order:] - offsets[:-order])
                slope = slope + differences[0] * basis[1]
                curvature = curvature + differences[0] * basis[2]
                if order == size - 2:
                    lever = np.sort(np.abs(offsets), axis=0)[1:order].prod(axis=0)
                    roughness = np.abs(differences).max(axis=0) * lever
            weight = 1 / (roughness + 1e-13) ** 4
            total[inside] += weight
            slopes[inside] += weight * slope
            curvatures[inside] += weight * curvature
    factor = scale / np.where(total, total, 1) / unit
    return np.where(total, factor * slopes, lines), factor * curvatures / unit


def _bridged(
    x: np.ndarray, y: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray, is_local: np.ndarray
) -> tuple[np.ndarray, ...]:
    """With further rows in long gaps, so that a gap does not flatten the slopes at its ends.

    They lie on Gregory and Delbourgo's monotonic rational curve, at doubling distances.
    """
    gaps, secants = _secants(x, y)
    beside = np.pad(np.where(close_pairs(x), np.inf, gaps[:, 0]), 1, constant_values=np.inf)
    distances = np.stack([beside[:-2], beside[2:]]) / gaps[:, 0]
    distances[:, ~(is_local[:-1] & is_local[1:]).any(axis=1)] = np.inf
    side, gap = np.nonzero(distances < 1 / _LONG)
    shares = distances[side, gap, None].clip(1e-6) * 2.0 ** np.arange(20)
    which, doubling = np.nonzero(shares < 0.4)
    if not which.size:
        return x, y, slopes, curvatures, is_local
    gap, t = gap[which], np.abs(side[which] - shares[which, doubling])[:, None]
    start, end, mean, both = slopes[gap], slopes[gap + 1], secants[gap], t * (1 - t)
    low, high = (bound[gap] for bound in _bounds(x, y))
    is_monotonic = (low == np.minimum(y[gap], y[gap + 1])) & (
        high == np.maximum(y[gap], y[gap + 1])
    )
    start, end = (np.where(is_monotonic & (s * mean < 0), 0, s) for s in (start, end))
    tension = np.where(is_monotonic, np.abs(start + end) / (np.abs(mean) + 1e-300) - 2, 0)
    cubic = mean * t * t + start * both - (start + end - 2 * mean) * both * t * ~is_monotonic
    values = (y[gap] + gaps[gap] * cubic / (1 + tension * both)).clip(low, high)
    x, order = np.unique(np.append(x, x[gap] + (t * gaps[gap])[:, 0]), return_index=True)
    is_new = order >= len(y)
    y, slopes, curvatures = (np.concatenate([a, values])[order] for a in (y, slopes, curvatures))
    slopes[is_new], curvatures[is_new] = _local_slopes(x, y, np.flatnonzero(is_new))
    return x, y, slopes, curvatures, np.vstack([is_local, np.full(values.shape, True)])[order]


def _safe_share(x: np.ndarray, y: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """(n, columns): how much of each row's derivatives keeps the pieces beside it in bounds."""
    (low, high), gaps = _bounds(x, y), np.diff(x)[:, None]
    ends = (slice(None, -1), gaps), (slice(1, None), -gaps)
    moves = [
        (h * slopes[end] / 5, 2 * h * slopes[end] / 5 + h * h * bends[end] / 20) for end, h in ends
    ]
    # A monotonic piece's Bézier points must also be in order, so its two ends share the range.
    meeting = ((y[:-1] + moves[0][1] + y[1:] + moves[1][1]) / 2).clip(low, high)
    is_monotonic = high - low == np.abs(np.diff(y, axis=0))
    share, is_free = np.ones_like(y), close_pairs(x)[:, None]
    for (end, _), pair in zip(ends, moves, strict=True):
        floor = np.where(is_monotonic, np.minimum(y[end], meeting), low)
        ceiling = np.where(is_monotonic, np.maximum(y[end], meeting), high)
        for move in pair:
            room = np.where(move > 0, ceiling, floor) - y[end]
            allowed = np.divide(
                room,
                move,
                out=np.ones_like(move),
                where=(np.abs(move) > 1e-14 * np.abs(y[end])) & ~is_free,
            )
            share[end] = np.minimum(share[end], allowed)
    return share

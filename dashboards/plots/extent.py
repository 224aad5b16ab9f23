"""The part of a window that the state occupies, to which plots are zoomed at first."""

from collections.abc import Sequence

import numpy as np

from ..runs import Selection

_VISIBLE = 2e-3  # of the peak at that time
_MARGIN = 0.04  # of the occupied range, so that the tails are seen to end


def extent(selections: Sequence[Selection], dimension: object) -> tuple[float, float]:
    """Limits for a position or momentum that hold the state at every time, and so stand still."""
    lows, highs = zip(*(_extent(each, str(dimension)) for each in selections), strict=True)
    return min(lows), max(highs)


def _extent(selection: Selection, dimension: str) -> tuple[float, float]:
    result, axis = selection.run.result, dimension.removesuffix("_prime")
    points = result[dimension].values
    low, high = float(points[0]), float(points[-1])
    # Only distributions along one axis are quick to read at every time.
    for name in ("density", "momentum_density", f"marginal_{axis}"):
        if name in result and set(result[name].dims) - {"time"} == {*selection.run.sweep, axis}:
            values = np.nan_to_num(selection.history(name).values, posinf=0)
            seen = points[(values > _VISIBLE * values.max(axis=1, keepdims=True)).any(axis=0)]
            if seen.size:
                margin = _MARGIN * (seen[-1] - seen[0]) + points[1] - points[0]
                return max(low, float(seen[0] - margin)), min(high, float(seen[-1] + margin))
    return low, high

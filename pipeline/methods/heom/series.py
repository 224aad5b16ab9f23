"""What runs record beside the particle's state, such as heat currents: its sum and its errors.

Each is combined from the same runs as the state, and has an error from the same comparisons.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....kernels.arrays import Array, RealArray
from .restart import Comparison
from .settings import HierarchySettings

Series = dict[str, Array]
"""As `Outcome.series`."""

# Of the power that goes each way in equilibrium, about γεω: a smaller one is not refined further.
_LEAST = {"heat_current": 0.03, "absorbed_power": 1e-6}
_STILL = 1e-3  # of the state's size, likewise for an amplitude


def distance(first: Series, second: Series, exchange: float, size: float) -> RealArray | float:
    """(times,): the worst of their changes, each relative to its largest value. The system has
    about that ``size`` along x."""
    found: RealArray | float = 0.0
    for name, values in second.items():
        if name in _LEAST:
            scale = max(np.abs(values).max(), _LEAST[name] * exchange)
            change = np.abs(first[name] - values).reshape(len(values), -1)
            found = np.maximum(found, change.max(axis=1) / scale)
    if "harmonics" in second:
        old, new = first["harmonics"][0, 1:], second["harmonics"][0, 1:]
        found = np.maximum(found, np.abs(old - new).max() / max(np.abs(new).max(), _STILL * size))
    return found


def combined(
    series_of: Callable[[HierarchySettings], Series],
    weights: Mapping[HierarchySettings, float],
    comparisons: Sequence[Comparison],
) -> Series:
    """Σ weight × each, and its error under a name that ends in ``_error``."""
    compared = (each for c in comparisons for each in (c.coarse, c.fine))
    known, found = {each: series_of(each) for each in {*weights, *compared}}, Series()
    for name in known[next(iter(weights))]:
        found[name] = np.sum([w * known[each][name] for each, w in weights.items()], axis=0)
        changes = [c.factor * (known[c.coarse][name] - known[c.fine][name]) for c in comparisons]
        found[f"{name}_error"] = np.linalg.norm([0 * found[name], *changes], axis=0)
    return found

"""Variables that do not follow from the particle's state, and so pass from a solver as they are.

A point's ``state`` keeps each of them at every time. The result gives those of a whole period once.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ...storage.array_group import Variable


class SeriesKind(NamedTuple):
    """Each has a twin that ends in ``_error``."""

    long_name: str
    units: str
    dims: tuple[str, ...] = ()
    dtype: Any = float
    is_timed: bool = True


_KINDS = {
    "heat_current": SeriesKind(
        "power that each bath gives to the system", "energy/time", ("bath",)
    ),
    "absorbed_power": SeriesKind("mean power that the drive gives", "energy/time", is_timed=False),
    "harmonics": SeriesKind("harmonics of ⟨x⟩", "length", ("harmonic",), complex, False),
}
SERIES = _KINDS | {
    f"{name}_error": kind._replace(long_name=f"estimated error of {name}", dtype=float)
    for name, kind in _KINDS.items()
}


def for_all_baths(
    series: Mapping[str, Array], coupled: Sequence[str], named: Sequence[str]
) -> dict[str, Array]:
    """A bath without strength, which solvers never see, gives no heat."""
    places = np.equal.outer(np.array(coupled, object), np.array(named, object)).astype(float)
    return {n: v @ places if "bath" in SERIES[n].dims else v for n, v in series.items()}


def stored_series(series: Mapping[str, Array]) -> tuple[dict[str, Variable], dict[str, int]]:
    """Their variables in a ``state``, and the sizes of their dimensions."""
    variables = {
        name: Variable(("time", *SERIES[name].dims), SERIES[name].dtype) for name in series
    }
    pairs = (zip(v.dims, series[name].shape, strict=True) for name, v in variables.items())
    return variables, {dim: size for each in pairs for dim, size in each}

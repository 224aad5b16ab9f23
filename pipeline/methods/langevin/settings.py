"""The settings of one round of trajectories, for every task."""

import zlib
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class TrajectorySettings:
    """A larger ``count`` adds trajectories. Any other change starts them afresh."""

    dt: float
    terms: tuple[int, ...]
    """The exponentials in the fit of each bath."""
    burn_in: float = 0.0
    count: float = 0.0
    """The trajectories of each independent stream. A round takes whole blocks of `LANES`."""
    duration: float = 0.0
    """A spectrum's longest lag, the time that a rate allows for recrossing, or a drift's."""
    kick: float = 0.0
    """By which a response is measured, over the spread of the state."""
    interval: float = 0.0
    """Between the values that a spectrum records of a trajectory."""
    widened: tuple[int, ...] = ()
    """Flat indices into a density's (times, 2d, 2) boxes, once for each widening of that end."""
    refined: tuple[int, ...] = ()
    """Axes of phase space, once for each refinement of their bins."""

    @property
    def name(self) -> str:
        """The same for all rounds that can share trajectories."""
        return f"{zlib.crc32(repr(replace(self, count=0.0)).encode()):08x}"


def rounded(value: float) -> float:
    """To two digits, so that a setting is easy to quote and does not turn on rounding errors."""
    return float(f"{value:.2g}")

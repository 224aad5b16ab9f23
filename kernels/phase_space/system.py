"""The particle, as the hierarchy in phase space needs it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, RealArray

Coupling = Callable[[Sequence[RealArray]], RealArray]


@dataclass(frozen=True, eq=False)
class PhaseSystem:
    """A particle in d dimensions, coupled to each of B baths through a function F."""

    mass: RealArray
    """(d,)."""
    potential: Callable[[Sequence[RealArray], float], RealArray]
    """V, without counter-terms, at coordinates that broadcast and a time. They reach beyond the
    grid by half its largest separation."""
    directions: RealArray
    """(B, d): each bath's ∇F, or 0 if it is ``curved``."""
    layer_rate: float
    """The rate of decay at the outer end of the absorbing layers."""
    is_driven: bool = False
    force: RealArray | float = 0.0
    """(d,): a constant force, which on a ring no potential can give."""
    frame: RealArray | float = 0.0
    """(d,): the velocity of the frame in which the baths drag. What they exert beside that is a
    constant force, so a fast drift needs no depth."""
    sink: RealArray | None = None
    """(*x): the rate at which the particle is taken away."""
    white_noise: RealArray | float = 0.0
    """(B,): the integral over τ > 0 of any part of Re B̃ that has no memory."""
    sink_parts: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(parts, points): the places of the sink whose takings are counted apart."""
    is_smooth: bool = True
    """Whether V has a gradient."""
    curved: Mapping[int, Coupling] = field(default_factory=dict)
    """Each F that is not linear, by its bath's number."""

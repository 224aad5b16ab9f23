"""The particle as the hierarchy in phase space sees it: a `Model` goes in, a `PhaseSystem` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.arrays import RealArray
from .....kernels.exact.modes import LinearBath
from .....kernels.grid.axes import mesh
from .....kernels.grid.domain import edge_shares
from .....kernels.phase_space.follower import Follower
from .....kernels.phase_space.grid import PhaseGrid
from .....kernels.phase_space.system import PhaseSystem
from ....errors import UnsuitableMethodError
from ....model.model import Model
from ...exact.linearity import has_degree, linear_baths

LAYER_RATE = 20  # times the particle's frequency, at the outer end of the absorbing layers
_CURE = 'leave method.representation out, or set it to "eigenbasis"'
_SINK_FOLDS = 14  # by e, of the fastest probability that crosses an absorber


def require_linear(model: Model) -> None:
    """Refuse what makes the drift or the drag depend on x."""
    if model.domain.has("wall", "periodic"):
        raise UnsuitableMethodError("boundary", f"phase space has no walls or rings; {_CURE}")
    require_linear_couplings(model, _CURE)


def require_linear_couplings(model: Model, cure: str) -> None:
    for bath in model.baths:
        with np.errstate(all="ignore"):
            if not has_degree(bath.coupling, 1, model, 0.0):
                reason = f"is not linear, as phase space needs; {cure}"
                raise UnsuitableMethodError(bath.coupling.field, reason)


@dataclass(frozen=True, eq=False)
class PhaseParticle:
    """With linear couplings, and (d, 2) ``margins`` beyond any absorbing edges."""

    model: Model
    frequency: float
    margins: RealArray | float = 0.0

    @cached_property
    def _baths(self) -> list[LinearBath]:
        return linear_baths(self.model)

    @property
    def directions(self) -> RealArray:
        """(B, d)."""
        return np.reshape([bath.slope for bath in self._baths], (-1, self.model.dimension))

    def potential(self, points: Sequence[RealArray], time: float) -> RealArray:
        """That which the particle feels once the baths have relaxed."""
        model = self.model
        if model.domain.edges:
            points = model.domain.levelled(points, np.asarray(self.margins))
        values = model.potential(points, time)
        for bath in (each for each in model.baths if not each.counter_term):
            values -= bath.spectrum.reorganisation * bath.coupling(points) ** 2
        return values

    def heat_currents(self, follower: Follower) -> RealArray:
        """(B,). Without a counter-term, the force 2κF∇F is the bath's, and not the potential's."""
        found, grid, model = follower.heat_currents(), follower.stepper.grid, self.model
        for n, bath in (each for each in enumerate(model.baths) if each[1].lowering):
            rate = sum(map(np.multiply, self.directions[n] / model.mass, grid.momenta))
            power = 2 * bath.lowering * bath.coupling(grid.positions) * rate
            found[n] += grid.cell * np.vdot(power, follower.wigner)
        return found

    def system(self, grid: PhaseGrid, white_noise: RealArray | float = 0.0) -> PhaseSystem:
        model, parts = self.model, np.empty((0, 0))
        sink: Any = None
        if edges := model.domain.edges:
            margins = np.asarray(self.margins)
            depths = model.domain.depths(np.broadcast_arrays(*mesh(grid.x)), margins)
            parts, sink = edge_shares(depths).reshape(len(edges) + 1, -1), 0.0
            for (axis, side, _), depth in zip(edges, depths, strict=True):
                speed = np.abs(grid.p[axis].extent).max() / model.mass[axis]
                sink = sink + 3 * _SINK_FOLDS * speed / margins[axis, side] * depth**2
        return PhaseSystem(
            model.mass,
            self.potential,
            self.directions,
            LAYER_RATE * self.frequency,
            model.potential.time_dependent,
            sink=sink,
            white_noise=white_noise,
            sink_parts=parts,
            is_smooth=model.potential.smooth,
        )

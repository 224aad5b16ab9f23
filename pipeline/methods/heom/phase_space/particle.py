"""The particle as the hierarchy in phase space sees it: a `Model` goes in, a `PhaseSystem` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .....kernels.arrays import RealArray
from .....kernels.grid.axes import mesh
from .....kernels.grid.domain import edge_shares
from .....kernels.phase_space.follower import Follower
from .....kernels.phase_space.grid import PhaseGrid
from .....kernels.phase_space.labels import LabelOperators
from .....kernels.phase_space.stepper import PhaseStepper
from .....kernels.phase_space.system import PhaseSystem
from ....errors import UnsuitableMethodError
from ....functions.function import Function
from ....model.model import Model
from ....model.potentials import DIFFERENCE_STEP
from ...exact.linearity import expansion_of, has_degree

LAYER_RATE = 20  # times the particle's frequency, at the outer end of the absorbing layers
_CURE = 'leave method.representation out, or set it to "eigenbasis"'
_SINK_FOLDS = 14  # by e, of the fastest probability that crosses an absorber


def require_no_walls(model: Model) -> None:
    if model.domain.has("wall"):
        raise UnsuitableMethodError("boundary", f"phase space has no walls; {_CURE}")


class PhaseCouplings:
    """The baths' F, of which some may be linear and the others curved."""

    def __init__(self, model: Model) -> None:
        with np.errstate(all="ignore"):
            is_linear = [has_degree(bath.coupling, 1, model, 0.0) for bath in model.baths]
        self.curved = {n: b.coupling for n, b in enumerate(model.baths) if not is_linear[n]}
        self.directions = np.zeros((len(model.baths), model.dimension))
        """(B, d): ∇F of the linear ones."""
        for n in np.flatnonzero(is_linear):
            self.directions[n] = expansion_of(model.baths[n].coupling, model, 0.0)[1]
        self._step = DIFFERENCE_STEP * model.length
        self.typical = np.sqrt(np.mean(self.slopes(model.typical_points) ** 2, axis=2))
        """(B, d): the root mean square of every ∇F, where the particle starts."""

    def slopes(self, points: RealArray) -> RealArray:
        """(B, d, n): every ∇F, at (d, n) points."""
        found = np.repeat(self.directions[..., None], points.shape[1], axis=2)
        with np.errstate(all="ignore"):
            for n, coupling in self.curved.items():
                found[n] = coupling.derivatives(points, 0.0, self._step)[1]
        return np.nan_to_num(found, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class PhaseParticle:
    """With (d, 2) ``margins`` beyond any absorbing edges."""

    model: Model
    couplings: PhaseCouplings
    frequency: float
    margins: RealArray | float = 0.0

    def _continued(
        self, function: Function, points: Sequence[RealArray], time: float = 0.0
    ) -> RealArray:
        """Round the rings, and levelled off in the margins."""
        domain = self.model.domain
        if domain.edges:
            points = domain.levelled(points, np.asarray(self.margins))
        return function(domain.wrapped(points), time)

    def coupling(self, bath: int, points: Sequence[RealArray]) -> RealArray:
        """A linear one stays so in the margins."""
        function = self.model.baths[bath].coupling
        return (
            self._continued(function, points) if bath in self.couplings.curved else function(points)
        )

    def potential(self, points: Sequence[RealArray], time: float) -> RealArray:
        """That which the particle feels once the baths have relaxed."""
        values = self._continued(self.model.potential, points, time)
        for bath in (each for each in self.model.baths if not each.counter_term):
            values -= bath.spectrum.reorganisation * self._continued(bath.coupling, points) ** 2
        return values

    def heat_currents(self, follower: Follower) -> RealArray:
        """(B,). Without a counter-term, the force 2κF∇F is the bath's, and not the potential's."""
        found, stepper = follower.heat_currents(), follower.stepper
        for n, bath in (each for each in enumerate(self.model.baths) if each[1].lowering):
            rate = stepper.speeds.T @ stepper.slopes[n]
            power = 2 * bath.lowering * self.coupling(n, list(stepper.x.points)) * rate
            found[n] += stepper.grid.cell * np.vdot(power, follower.wigner)
        return found

    def stepper(
        self, labels: LabelOperators, white_noise: RealArray, grid: PhaseGrid
    ) -> PhaseStepper:
        return PhaseStepper(grid, self._system(grid, white_noise), labels, labels.dtype)

    def _system(self, grid: PhaseGrid, white_noise: RealArray) -> PhaseSystem:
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
            self.couplings.directions,
            LAYER_RATE * self.frequency,
            model.potential.time_dependent,
            sink=sink,
            white_noise=white_noise,
            sink_parts=parts,
            is_smooth=model.potential.smooth,
            curved={n: partial(self.coupling, n) for n in self.couplings.curved},
        )

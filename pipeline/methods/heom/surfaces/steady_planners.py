"""The planners of the tasks that start from the steady state of several surfaces."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.arrays import RealArray
from ....model.surfaces.levels import confined, thermal_depth
from ....model.surfaces.model import SurfaceModel
from ..options import HEOM
from ..planner import SHORTER_STEP, STEP_PHASE
from ..settings import HierarchySettings
from ..stationary import StationaryRun
from ..steady_planners import MOST_CONTRAST
from ..truncation import HierarchyRun
from .planner import SurfacePlanner
from .runs import LinearRun, SteppedQuantity
from .transfer import TransferMode, lowest_on_each_side

_SIDE_TO_SIDE = 3  # times the depth of a run in time: a crossing lies in the tails of the noise


class LinearPlanner(SurfacePlanner):
    """For a ``quantity`` that is stepped from the steady state, within the model's duration."""

    def __init__(self, model: SurfaceModel, method: HEOM, quantity: SteppedQuantity) -> None:
        self.quantity, self._lowest = quantity, quantity.lowest_frequency
        super().__init__(model, method, np.array([model.duration]), quantity.applied)

    @property
    def _has_steps(self) -> bool:
        return True

    def _run(self, settings: HierarchySettings) -> HierarchyRun:
        fastest = max(np.abs(fit.poles).max() for fit in self.fits(settings.fit))
        rates = self.frequency / STEP_PHASE, fastest / 5, 3 / self.model.drive.timescale
        dt = min(1 / max(rates), self.quantity.longest_step, self._driven_step)
        span = self.quantity.span(self.frequency, self.decay)
        return LinearRun(
            self._basis(settings),
            self._truncation(settings),
            np.array([span]),
            self.method.dt or float(f"{dt:.2g}"),
            SHORTER_STEP**settings.shortenings,
            self._steady_search(settings.fit),
            tolerance=self.tolerance,
            quantity=self.quantity,
            frequency=self.frequency,
        )


class TransferPlanner(SurfacePlanner):
    """A rate is set where the surfaces cross, which the steady state hardly visits."""

    is_scalar, trusted_change, _contrast = True, 1.6, MOST_CONTRAST

    def __init__(self, model: SurfaceModel, method: HEOM, mode: TransferMode) -> None:
        self.quantity = mode
        if model.axes:
            self._crossing = _crossing(model, mode)
        super().__init__(model, method, np.zeros(1))

    @cached_property
    def _sides(self) -> RealArray:
        """(baths, 2): the mean of each F on either side."""
        basis = self._pilot.basis
        lowest = lowest_on_each_side(self.quantity.operators(basis)[0], basis.energies)
        return np.array([[np.vdot(v, each @ v).real for v in lowest] for each in basis.couplings])

    @property
    def least_share(self) -> float:
        """Of either side in Boltzmann's state, with what the other mixes into it."""
        basis = self._pilot.basis
        share = np.vdot(self.quantity.operators(basis)[0].matrix, basis.initial_state())
        return float(max(min(share, 1 - share), 0))

    @cached_property
    def _offsets(self) -> tuple[float, ...]:
        return tuple(self._sides.mean(axis=1).tolist())

    @cached_property
    def _deviations(self) -> RealArray:
        return np.maximum(super()._deviations, np.abs(np.diff(self._sides)[:, 0]) / 2)

    @property
    def forms(self) -> list[str]:
        """Damping the last tier upsets detailed balance, and a rate with it many times over."""
        return [form for form in super().forms if self.method.form or "damped" not in form]

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        found = super().in_form(settings, form)
        if self.method.depth or self._has_many_baths or form != "position":
            return found
        return replace(found, depth=max(found.depth, round(_SIDE_TO_SIDE * 3 * self._displacement)))

    def _run(self, settings: HierarchySettings) -> HierarchyRun:
        search: Any = self._steady_search(settings.fit)
        basis: Any = self._basis(settings)
        return StationaryRun(basis, self._truncation(settings), search, self.quantity)


def _crossing(model: SurfaceModel, mode: TransferMode) -> float:
    """The least energy at which the two sides meet. Far above that of either, they tunnel."""
    assert model.equilibrium
    depth = thermal_depth(model.equilibrium.beta, model.dimension, model.tolerance)
    sheets = confined(model.static, depth)
    if mode.dividing is not None:
        plane = [np.array([mode.dividing]), *sheets.axes[1:]]
        return replace(sheets, axes=plane).floor
    others = tuple(sorted(set(range(model.surfaces)) - set(mode.reactant)))
    sides = [replace(sheets, hamiltonian=model.static.block(f)) for f in (mode.reactant, others)]
    upper = max(side.energy_below(1) for side in sides)
    meeting = np.maximum(*(side.heights[0] for side in sides)).min()
    return float(np.clip(meeting, upper, upper + 2 * depth))

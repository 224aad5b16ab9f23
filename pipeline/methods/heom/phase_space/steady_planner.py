"""From settings to a run that finds a steady state in phase space, for `HierarchyScheme`.

Here ``states`` counts how often the grid has been refined, in x and p at once, and ``widenings``
how often both ranges have been widened. Each change is measured, and so is the layers' bias.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.heom.resolvent import KRYLOV_BYTES
from .....kernels.phase_space.stationary import Strides
from .....kernels.phase_space.system import PhaseSystem
from ....errors import UnsuitableMethodError
from ....model.potentials import Repeated
from ..options import HEOM
from ..planner import SHORTER_STEP, PropagationPlanner
from ..settings import HierarchySettings
from ..steady_planners import MOST_CONTRAST, SteadyStartPlanner
from ..truncation import Truncation
from .particle import LAYER_RATE
from .steady_outline import SteadyOutline
from .steady_runs import PhaseQuantity, SteadyRun, step_seconds

_BROADENING = 0.1  # of the slowest frequency that matters, at a tolerance of 1e-3
_STEP_PHASE = 0.33  # (ω + γ) dt at first, for a tolerance of 1e-3
_LONGEST_PHASE = 0.5  # much more can make the splitting unstable
_STRIDE = 2.0, 0.25  # at least so many radians, and such a part of the relaxation's time
_MOST_STRIDES = 16, 160  # of one model; memory sets it between these
MODEL_SHARE = 0.05
"""Of the tolerance, for a Krylov model."""
_STABLE_SHIFT = 12  # the square of the baths' shift at the layer, that a few tiers still bear
_FEWEST_LABELS = 4


class PhaseSteadyPlanner(SteadyStartPlanner):
    """The baths are fitted with detailed balance."""

    trusted_change = math.inf

    def __init__(
        self,
        outline: SteadyOutline,
        method: HEOM,
        quantity: PhaseQuantity,
        tolerance: float,
    ) -> None:
        if method.slabs > 1:
            reason = "is for a run in time from a given state, and not a steady one; leave it out"
            raise UnsuitableMethodError("method.slabs", reason)
        self.outline, self.quantity = outline, quantity
        self._lowest = quantity.lowest_frequency
        self._contrast = float(np.clip(np.exp(outline.climb), self._contrast, MOST_CONTRAST))
        super().__init__(outline.model, method, np.zeros(1), tolerance)

    def _confinement(self) -> Any:
        return None

    @cached_property
    def least_states(self) -> int:
        return 0

    @cached_property
    def frequency(self) -> float:
        return float(f"{self.outline.frequencies.max():.2g}")

    @cached_property
    def influence(self) -> float:
        return self.quantity.sensitivity

    @cached_property
    def _broadening(self) -> float:
        soft = min(self.frequency, *self.outline.soft)
        scales = [soft, soft**2 / self.friction, *(b.spectrum.bandwidth(0.5) for b in self.baths)]
        share = _BROADENING * min(math.sqrt(self.tolerance / 1e-3), 1.5)
        return float(f"{share * min(scales):.2g}")

    @property
    def forms(self) -> list[str]:
        return ["velocity"]

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        """What is tried after a growth. There is no other form, but the upper tiers have finer
        structure than W, and under a slow bath they grow where the grid misses it."""
        return replace(settings, states=settings.states + 2)

    def first(self) -> HierarchySettings:
        """A speed v shifts the baths by about α = 2gv/(√r |A + iω|), and the cut hierarchy grows
        unless its depth keeps up with α² where the layer in p begins."""
        outline, squares = self.outline, 0.0
        speeds = outline.speeds(1)
        for fit, direction in zip(self.fits(0), outline.couplings.typical, strict=True):
            noise, friction = fit.transforms(self.frequency).sum(axis=1).real
            memory = np.abs(fit.friction).sum() / friction
            squares += (2 * friction * direction @ speeds) ** 2 / (noise * memory)
        digits = math.log(self.tolerance) / math.log(1e-3)
        slow = outline.friction(np.array([self._broadening])).real.max()
        pull = math.sqrt(max(self.friction, slow) / self.frequency)
        depth = 2 * digits + 2 * pull + outline.climb / 4
        depth = self.method.depth or math.ceil(depth + max(squares - _STABLE_SHIFT, 0) / 2)
        weak = self.method.weak_depth or 2
        return HierarchySettings(0, depth, min(weak, depth), "velocity")

    def finer(self, settings: HierarchySettings, source: str) -> HierarchySettings:
        if source == "basis":
            return replace(settings, states=settings.states + 1)
        if source == "box":
            return replace(settings, widenings=settings.widenings + 1)
        if source == "time step":
            return replace(settings, shortenings=settings.shortenings + 1)
        return PropagationPlanner.finer(self, settings, source)

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        """None: a shallower hierarchy would grow."""
        return settings

    def typical_convergence(self, settings: HierarchySettings, source: str) -> float:
        if source == "time step":
            return SHORTER_STEP**-2
        return super().typical_convergence(settings, source)

    @cached_property
    def _dt(self) -> float:
        phase = min(_STEP_PHASE * (self.tolerance / 1e-3) ** 0.4, _LONGEST_PHASE)
        return self.method.dt or float(f"{phase / (self.frequency + self.friction):.2g}")

    @cached_property
    def _stride(self) -> float:
        return max(_STRIDE[0] / self.frequency, _STRIDE[1] / self.outline.relaxation)

    @property
    def least_seconds(self) -> float:
        """Of one run, by a low estimate that takes no fit."""
        steps = self.quantity.strides * self._stride / self._dt
        return steps * step_seconds(_FEWEST_LABELS * self.outline.grid(0, 0).size)

    def _run(self, settings: HierarchySettings) -> Any:
        return self.steady_run(settings, self._truncation(settings))

    def steady_run(self, settings: HierarchySettings, cut: Truncation) -> SteadyRun:
        outline, frequency, steady = self.outline, self.frequency, self.model.steady
        grid = outline.grid(settings.states, settings.widenings)
        system = PhaseSystem(
            self.model.mass,
            outline.potential(settings.widenings),
            outline.couplings.directions,
            LAYER_RATE * frequency,
            frame=outline.frame,
            sink=outline.sink(grid, settings.widenings),
            is_smooth=steady.potential.smooth,
            curved={n: Repeated(f, self.model.domain) for n, f in outline.couplings.curved.items()},
        )
        dt = self._dt / SHORTER_STEP**settings.shortenings
        most = int(np.clip(KRYLOV_BYTES / (8 * grid.size * cut.labels), *_MOST_STRIDES))
        steps = math.ceil(self._stride * max(_MOST_STRIDES[1] / 4 / most, 1) / dt)
        strides = Strides(dt, steps, most, outline.life, MODEL_SHARE * self.tolerance)
        heights = np.nan_to_num(outline.heights(grid), nan=np.inf)
        thermal = heights / steady.temperature, outline.spreads
        return SteadyRun(grid, system, cut, strides, *thermal, self.quantity)

    def obstacle(self, settings: HierarchySettings) -> str:
        run: Any = self.run(settings)
        if run.seconds > 2 * self.method.max_seconds:
            budget = f"method.max_seconds = {self.method.max_seconds:g}"
            return f"{budget} allows no run of {run.seconds:,.0f} s: raise it"
        return run.obstacle

"""From a problem and a tolerance to the first settings in phase space, and from any to a run.

The settings are those of the eigenbasis, but ``states`` counts how often the tails that a grid may
leave out have been cut down, and ``widenings`` how often an absorber's margin has been widened.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.arrays import RealArray
from .....kernels.baths.exponentials import KernelFitter
from .....kernels.baths.white_noise import WhiteNoiseFitter
from .....kernels.grid.moments import OptionalMoments
from .....kernels.grid.phase_space import kronecker_points
from .....kernels.phase_space.extents import GridRule, union
from ....model.absorbers import first_margins
from ....model.features import Feature, longest_steps
from ....model.model import Model
from ....model.potentials import DIFFERENCE_STEP
from ..graph import Weights
from ..options import HEOM
from ..planner import SHORTER_STEP, PropagationPlanner
from ..restart import RunOrigin
from ..settings import HierarchySettings
from ..truncation import Truncation
from .forecast import PhaseForecast, forecast_of
from .particle import PhaseCouplings, PhaseParticle
from .propagation import SECONDS_PER_VALUE, PhasePropagation
from .slab_runs import SlabPropagation

_TAIL, _AMPLITUDE = 0.02, 0.7  # of a grid's error: what it leaves out of a range and of a band
_LOOSER = (1, 2.5)  # that error over the tolerance, by dimension: in two a finer grid costs more
_COHERENT = 0.04  # likewise where ρ(x, x′) is wanted, whose small eigenvalues set an entropy
_ROUGHEST = 0.03  # error of a grid, beyond which its tails no longer show where the state ends
_SMALLER_TAIL = 5.0
_GRID_CONVERGENCE = 0.47  # of its error in that step: sizes are rounded, and so gain unevenly
_WIDER_MARGIN = 1.6
_STEP_PHASE = 0.33  # ω dt at first, for a tolerance of 1e-3
_PASSING, _RECOIL = 4.0, 0.05  # radians of a feature passed for each of ω; its recoil that counts
_TURNING, _SAMPLES = 3.0, 64  # likewise of a smooth function's period; and points to find that
_FASTEST_POLE = 100  # times ω; any is stepped exactly, but beyond this white noise does as well
_SINGLE_ERROR = 2e-6  # of a step in single precision, should all its roundings add up
_SINGLE_TAIL = 1e-6  # the least probability that stands out from that rounding
_FIRST_LABELS = 100  # beyond which a guess that is too deep wastes more than another round costs
_PATIENCE, _OVERRUN = 10.0, 15  # seconds, and times its forecast, after which a run has run away
_MOST_LABELS = 6000  # whose vectors for one y still about fit the cache
_SLACK = 2  # by which a forecast may be too long: only a run beyond that is ruled out


class PhasePlanner(PropagationPlanner):
    known_forms = ("velocity",)
    trusted_change = math.inf
    least_states = 0

    def __init__(
        self,
        model: Model,
        method: HEOM,
        times: RealArray,
        tolerance: float,
        optional: OptionalMoments,
    ) -> None:
        super().__init__(model, method, times, tolerance)
        self._optional, self._measured_points = optional, dict[int, float]()
        self.couplings = PhaseCouplings(model)
        self._cuts: dict[HierarchySettings, Truncation] = {}

    def _confinement(self) -> Any:
        """None, since the grid follows the particle."""

    # The particle

    @cached_property
    def _margins(self) -> RealArray:
        """(d, 2): a sink in phase space reflects nothing, but must be some steps wide."""
        model, domain = self.model, self.model.domain
        if not domain.edges:
            return np.zeros((model.dimension, 2))
        box = np.where(domain.where("absorbing"), domain.box, 0)
        distances = np.abs(box - model.typical_points.mean(axis=1, keepdims=True))
        return np.clip(first_margins(model), distances / 2, None) * domain.where("absorbing")

    @cached_property
    def forecast(self) -> PhaseForecast:
        return forecast_of(self.model, self.couplings, self.duration, self._margins)

    @cached_property
    def frequency(self) -> float:
        model = self.model
        crossing = (model.speeds[:, None] / self._margins.clip(1e-300))[self._margins > 0]
        rates = [self.friction, 2 / (self.duration or math.inf), *(2 * crossing)]
        return float(f"{max(self.forecast.frequency, model.frequencies.max(), *rates):.2g}")

    @cached_property
    def features(self) -> list[Feature]:
        """Those of the box that the particle is forecast to visit, and as far again."""
        box = union(self.forecast.extents)[: self.model.dimension, :2]
        return self.model.features(box + np.diff(box) * [-0.5, 0.5])

    @property
    def _bands(self) -> RealArray:
        """(d,): the wavenumbers of those features."""
        return np.pi / longest_steps(self.features, self.model.dimension, self.tolerance / 2)

    @property
    def _passing_rate(self) -> float:
        """With longer steps, the kicks of a feature would scatter the particle in resonance."""
        speeds = self.model.speeds + _RECOIL * self.model.epsilon * self._bands / self.model.mass
        return max(float((speeds * self._bands).max() / _PASSING), self._turning_rate)

    @cached_property
    def _turning_rate(self) -> float:
        """How fast the fastest particle sees the slope change, of a curved F or of V on a ring."""
        model, d = self.model, self.model.dimension
        functions = [
            *self.couplings.curved.values(),
            *[model.potential] * model.domain.has("periodic"),
        ]
        extents = union(self.forecast.extents)
        box = model.domain.fitted(extents[:d, :2])
        points = (box[:, 0] + np.diff(box)[:, 0] * kronecker_points(d, _SAMPLES)).T
        speeds, rates = np.abs(extents[d:, :2]).max(axis=1) / model.mass, [0.0]
        for function in functions:
            with np.errstate(all="ignore"):
                found = function.derivatives(points, 0.0, DIFFERENCE_STEP * model.length)
                _, slopes, bends = (np.nan_to_num(each, posinf=0, neginf=0) for each in found)
                rates.append(np.linalg.norm(speeds @ bends) / (np.linalg.norm(slopes) + 1e-300))
        return float(np.nanmax(rates)) / _TURNING

    @property
    def _first_share(self) -> float:
        """The error at which the first grid aims."""
        factor = _COHERENT if self._optional.matrix else _LOOSER[self.model.dimension - 1]
        return min(factor * self.tolerance, _ROUGHEST)

    def _rule(self, settings: HierarchySettings) -> GridRule:
        model, share = self.model, self._first_share / _SMALLER_TAIL**settings.states
        limits = np.full((2 * model.dimension, 2), np.inf) * [-1, 1]
        margins = self._margins * _WIDER_MARGIN**settings.widenings
        limits[: model.dimension] = model.domain.with_margins(limits[: model.dimension], margins)
        bands = np.r_[self._bands, np.zeros(model.dimension)]
        rings = [n for n, ring in enumerate(model.domain.rings) if ring]
        limits[rings] = model.domain.box[rings]
        return GridRule(
            _TAIL * share, _AMPLITUDE * share, limits, bands, tuple(rings), self.method.slabs
        )

    def _points(self, settings: HierarchySettings) -> float:
        """The mean size of its grid: as the nearest run had it, or else as forecast."""
        if not self._measured_points:
            rule, (extents, weights, *_) = self._rule(self._guess), self.forecast
            parts = np.array_split(np.arange(len(extents)), min(len(extents), 6))
            sizes = [rule.grid(union(extents[each]), self.model.epsilon).size for each in parts]
            self._measured_points[0] = float(
                sum(weights[e].sum() * s for e, s in zip(parts, sizes, strict=True))
            )
        level = min(self._measured_points, key=lambda each: abs(each - settings.states))
        return self._measured_points[level] * 1.4 ** (
            self.model.dimension * (settings.states - level)
        )

    def note(self, settings: HierarchySettings, work: float) -> None:
        """What a finished run took corrects the forecasts."""
        run = self.run(settings)
        if run.steps:
            self._measured_points[settings.states] = work / (2 * run.steps * run.truncation.labels)
            self._runs.clear()

    # The baths

    def _fitters(self, level: int) -> list[KernelFitter]:
        return self._white_fitters

    @cached_property
    def _white_fitters(self) -> list[KernelFitter]:
        sizes = self.duration, self.frequency, _FASTEST_POLE
        return [WhiteNoiseFitter(bath.spectrum, *sizes) for bath in self.baths]

    @cached_property
    def influence(self) -> float:
        rate, points = self.friction, self.model.typical_points
        for fitter, bath in zip(self._white_fitters, self.baths, strict=True):
            rate += 2 * bath.coupling(points).var() * fitter.noise_level
        return min(rate * self.duration, 1.0)

    # The settings

    def first(self) -> HierarchySettings:
        digits = math.log(self.tolerance) / math.log(1e-3)
        pull = math.sqrt(self.friction / self.frequency)
        guess = np.clip(2.5 * digits + 3 * pull + min(2 * self.forecast.spread * pull**2, 4), 2, 10)
        weak = self.method.weak_depth or 3 - self.model.dimension
        for depth in [self.method.depth] if self.method.depth else range(round(guess), 1, -1):
            first = HierarchySettings(0, depth, min(weak, depth), self.forms[0])
            if depth <= 3 or self._truncation(first).labels <= _FIRST_LABELS:
                break
        return first

    def finer(self, settings: HierarchySettings, source: str) -> HierarchySettings:
        if source == "basis":
            return replace(settings, states=settings.states + 1)
        if source == "box":
            return replace(settings, widenings=settings.widenings + bool(self.model.domain.edges))
        return super().finer(settings, source)

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        depth = self.method.depth or max(2 * settings.depth // 3, 2)
        weak = min(self.method.weak_depth or 1, depth)
        level = -int(self._first_share * _SMALLER_TAIL < _ROUGHEST)
        return replace(settings, states=level, depth=depth, weak_depth=weak)

    def typical_convergence(self, settings: HierarchySettings, source: str) -> float:
        if source == "time step":
            return SHORTER_STEP**-2
        typical = super().typical_convergence(settings, source)
        return max(typical, _GRID_CONVERGENCE) if source == "basis" else typical

    def extrapolated(self, weights: Weights) -> dict[HierarchySettings, float]:
        """An answer without the dt² term that its two time steps show. Its estimate stays."""
        found: dict[HierarchySettings, float] = dict(weights)
        fine = max(weights, key=lambda each: each.shortenings)
        coarse = replace(fine, shortenings=fine.shortenings - 1)
        if fine.shortenings and not self.is_fixed("time step"):
            share = 1 / ((self.run(fine).steps / self.run(coarse).steps) ** 2 - 1)
            found[fine], found[coarse] = found[fine] + share, found.get(coarse, 0) - share
        return found

    # The runs

    @property
    def _has_steps(self) -> bool:
        return bool(self.duration)

    def _run(self, settings: HierarchySettings) -> Any:
        phase = _STEP_PHASE * min(self.tolerance / 1e-3, 10) ** 0.3
        dt = phase / max(self.frequency, 1 / self.model.drive.timescale, self._passing_rate)
        dt, refinement = self.method.dt or float(f"{dt:.2g}"), SHORTER_STEP**settings.shortenings
        rule, steps = self._rule(settings), self.duration / dt * refinement
        rounding = _SINGLE_ERROR * max(10 * math.sqrt(steps), steps / 10)
        is_single = rounding < self.tolerance and rule.tail > _SINGLE_TAIL
        margins = self._margins * _WIDER_MARGIN**settings.widenings
        cut, seconds = self._truncation(settings), _SLACK * self.method.max_seconds
        if not self.method.representation:  # the eigenbasis may do better
            expected = 2 * (steps + len(self.times)) * self._points(settings) * cut.labels
            seconds = min(seconds, _PATIENCE + _OVERRUN * expected * SECONDS_PER_VALUE)
        run = PhasePropagation(
            PhaseParticle(self.model, self.couplings, self.frequency, margins),
            cut,
            rule,
            self.times,
            dt,
            refinement,
            self._optional,
            np.float32 if is_single else np.float64,
            self._points(settings),
            seconds / SECONDS_PER_VALUE,
            self._origins.get(settings),
            len(self.baths) * self.has_heat,
        )
        return (
            SlabPropagation(**vars(run), slabs=slabs) if (slabs := self.method.slabs) > 1 else run
        )

    def _truncation(self, settings: HierarchySettings) -> Truncation:
        if (key := replace(settings, states=0, widenings=0, shortenings=0)) not in self._cuts:
            self._cuts[key] = super()._truncation(key)
        return self._cuts[key]

    def take_on(self, times: RealArray, origins: Mapping[HierarchySettings, RunOrigin]) -> None:
        """The longer run may meet other features, and need larger grids."""
        super().take_on(times, origins)
        for name in ("forecast", "features", "_turning_rate", "_white_fitters"):
            vars(self).pop(name, None)
        self._measured_points.clear()
        for level, fits in enumerate(self._fits):
            pairs = zip(self._fitters(level), fits, strict=True)
            self._fits[level] = tuple(f.judged(replace(fit, misfit=0.0)) for f, fit in pairs)

    def run(self, settings: HierarchySettings) -> Any:
        return super().run(settings)

    def obstacle(self, settings: HierarchySettings) -> str:
        run, budget = self.run(settings), self.method.max_seconds
        labels = run.truncation.labels
        if labels * run.points > run.most_values / 2 or labels > _MOST_LABELS:
            size = f"{labels:,} Wigner functions on {run.points:,.0f} points"
            more = ", or on a cluster raise method.slabs" if labels <= _MOST_LABELS else ""
            return f"{size} are too large: raise the tolerance{more}"
        if run.seconds > _SLACK * budget:
            return (
                f"method.max_seconds = {budget:g} allows no run of {run.seconds:,.0f} s: raise it"
            )
        return ""

"""The first settings of the hierarchy, from the matrices of a pilot basis alone.

A bath whose F is a function of position exerts the friction γ, as on one surface. Any other F parts
the levels by some ΔF, and dephases them at the rate r = ΔF² B̂(r), with B̂ the Laplace transform of
the noise. Such a bath needs the position form, and a tier for each unit by which it is displaced.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.sparse.csgraph import connected_components

from .....kernels.arrays import RealArray
from .....kernels.baths.balanced import BalancedFitter
from .....kernels.baths.exponentials import KernelFitter
from .....kernels.heom.system import LevelOperator
from ....errors import FieldError
from ....functions.matrix_function import MatrixFunction
from ....model.surfaces.hamiltonian import boltzmann
from ....model.surfaces.levels import thermal_depth
from ....model.surfaces.model import SurfaceModel
from ..long_times import SlowModeSearch
from ..options import HEOM
from ..planner import PilotBasis, PropagationPlanner
from ..settings import HierarchySettings
from ..steady_planners import BROADENING, SLOW_BATH, require_continua, softening_of
from ..steady_state import SteadySearch
from ..truncation import HierarchyRun, Truncation
from .basis import SurfaceDrive
from .confinement import BareLevels, SurfaceConfinement
from .runs import MANY_BATHS, SurfacePropagation

_OFF_AXIS = 0.3  # of a frequency: a bath is averaged over this width, to smooth its lines
_DISPLACED = 0.15  # of the most displaced term, from which on a term needs the full depth
_UNCOUPLED = 1e-9  # of the largest element of F: less is the rounding of a symmetry's zero
_RUNGE_KUTTA = 2000  # a step of the phase φ is off by φ⁵/120, but only at a drive's peak


class SurfacePlanner(PropagationPlanner):
    """For runs in time. ``applied`` are the operators that act on the state, in turn."""

    model: Any
    baths: Any
    confinement: Any
    propagation = SurfacePropagation
    _lowest = math.inf
    _crossing = -math.inf

    def __init__(
        self,
        model: SurfaceModel,
        method: HEOM,
        times: RealArray,
        applied: Sequence[MatrixFunction] = (),
    ) -> None:
        self.duration, tolerance = float(times[-1]), model.tolerance
        if not (self.duration or model.equilibrium):
            model = replace(model, baths=())  # they have no time to act
        if model.equilibrium:
            require_continua(model.baths)
        self.model, self.method, self.times, self.tolerance = model, method, times, tolerance
        self.baths, self._applied = model.baths, applied
        self._fits, self._runs, self._origins = [], {}, {}
        self._beta = min((bath.spectrum.beta for bath in self.baths), default=math.inf)
        heat = thermal_depth(self._beta, model.dimension, tolerance)
        self.confinement = (
            SurfaceConfinement(model, applied, heat, self._crossing)
            if model.axes
            else BareLevels(model)
        )

    # The levels

    @cached_property
    def least_states(self) -> int:
        return int(self.confinement.least_states)

    @cached_property
    def _pilot(self) -> PilotBasis:
        held, model = self.confinement, self.model
        spare = (3 + 2 * bool(self.baths)) * model.dimension**2 * len(model.families[:2])
        states = min(held.needed_states + spare, self.method.max_states)
        basis = held.recipe(states := (model.axes and self.method.states) or states, 0).solve()
        weights = [np.diag(basis.initial_state())]
        for operator in self._applied:
            weights.append(np.abs(basis.matrix(operator)) ** 2 @ weights[-1])
        if self.baths and not model.equilibrium:
            weights.append(boltzmann(basis.energies, self._beta))
        populations = np.mean([each / (each.sum() or 1) for each in weights], axis=0)
        return PilotBasis(states, basis, populations)

    def _start(self, basis: Any) -> RealArray:
        return basis.initial_state()

    @cached_property
    def _deviations(self) -> RealArray:
        """For each bath, half of the ΔF that it tells apart."""
        if not self.model.axes:
            return np.array(self.confinement.recipe(0, 0).coupling_ranges) / 2
        _, basis, populations = self._pilot
        each = (LevelOperator.of(coupling) for coupling in basis.couplings)
        return np.array([operator.moments(np.diag(populations))[1] for operator in each])

    @cached_property
    def _modes(self) -> list[Any]:
        spectra = (bath.spectrum for bath in self.baths)
        return [s.resolved_modes(1e-3 * s.bandwidth(0.5), _OFF_AXIS, np.inf) for s in spectra]

    @cached_property
    def _dephasing_rates(self) -> RealArray:
        """r of each bath, or 0 if it exerts a friction."""
        found = np.zeros(len(self.baths))
        for index, (bath, modes) in enumerate(zip(self.baths, self._modes, strict=True)):
            if not bath.coupling.scalar:
                rates = bath.spectrum.bandwidth(0.5) * np.geomspace(1e-4, 1e4, 97)[:, None]
                noise = 1 / (rates**2 + modes.frequencies**2) @ modes.noise
                found[index] = rates[4 * self._deviations[index] ** 2 * noise > 1].max(initial=0)
        return found

    @cached_property
    def _motion(self) -> float:
        """How fast the couplings change without the baths: ω² = ⟨F̈²⟩/⟨Ḟ²⟩."""
        _, basis, populations = self._pilot
        found = [1 / (self.duration or math.inf)]
        for coupling in basis.couplings or [np.ones_like(basis.gaps)]:
            weights = populations[:, None] * np.abs(basis.gaps * coupling) ** 2
            if (
                weights.sum()
                > (_UNCOUPLED * np.abs(basis.gaps).max() * np.abs(coupling).max()) ** 2
            ):
                found.append(math.sqrt(np.sum(weights * basis.gaps**2) / weights.sum()))
        return max(found) or max((bath.spectrum.bandwidth(0.5) for bath in self.baths), default=1)

    @cached_property
    def friction(self) -> float:  # type: ignore[override]
        """The rate at which the baths act: γ by the sum rule, or that of the golden rule and r."""
        (_, basis, populations), z = self._pilot, self._motion * (_OFF_AXIS + 1j)
        rates = self._dephasing_rates / 2
        for index, (bath, modes) in enumerate(zip(self.baths, self._modes, strict=True)):
            lines = z / (z**2 + modes.frequencies**2)
            if bath.coupling.scalar:
                mobility = populations @ (np.abs(basis.couplings[index]) ** 2 * -basis.gaps).sum(1)
                rates[index] += 4 * abs(mobility * (lines @ (modes.response / modes.frequencies)))
            else:
                rates[index] += 2 * self._deviations[index] ** 2 * abs(lines @ modes.noise)
        return float(np.sort(rates)[-2:].sum())  # a coherence feels two baths of many

    @cached_property
    def frequency(self) -> float:
        found = max(self._motion, self.friction / 2, self._dephasing_rates.max(initial=0))
        return float(f"{np.clip(2 / self.model.drive.timescale, found, 3 * found):.2g}")

    @property
    def _damping_ratio(self) -> float:  # type: ignore[override]
        return self.friction / self.frequency

    @cached_property
    def _displacement(self) -> float:
        """The square of the distance by which a bath follows the system, over its noise."""
        found = [0.0]
        for bath, deviation in zip(self.baths, self._deviations, strict=True):
            spectrum, band = bath.spectrum, bath.spectrum.bandwidth(0.5)
            share = 1.0 if self.model.equilibrium else -math.expm1(-band * self.duration)
            noise = max(1 / spectrum.beta, self.model.epsilon * band / 2)
            found.append(2 * spectrum.reorganisation * (share * deviation) ** 2 / noise)
        return max(found)

    # The baths

    @cached_property
    def _broadening(self) -> float:
        """Well below the frequencies at which the levels and the baths have structure."""
        epsilon, lowest = self.model.epsilon, np.ptp(self._pilot.basis.energies[:2])
        scales = [self.frequency, self.frequency**2 / self.friction]
        scales.append(max(lowest / epsilon, 3 / self._beta / epsilon, 0.1 * self.frequency))
        scales += [bath.spectrum.bandwidth(0.5) for bath in self.baths]
        broadening = BROADENING * min(scales) * min(math.sqrt(self.tolerance / 1e-3), 1.5)
        return float(f"{min(broadening, 1.5 / (self.duration or 1e-300)):.2g}")

    def _fitter(self, spectrum: Any, level: int) -> KernelFitter:
        if not self.model.equilibrium:
            return super()._fitter(spectrum, level)
        sizes = 1.5 / self._broadening * 1.4**level, self.frequency, self._fastest_pole(level)
        return BalancedFitter(spectrum, *sizes, self._contrast, self._lowest)

    @cached_property
    def influence(self) -> float:
        if self.model.equilibrium:
            return 1.0
        pairs = zip(self._first_fitters, self._deviations, strict=True)
        rate = self.friction + sum(2 * each**2 * fitter.noise_level for fitter, each in pairs)
        return min(rate * self.duration, 1.0)

    def _is_weak(self, settings: HierarchySettings) -> list[np.ndarray]:
        """Where a bath follows the system far, the depth goes to the terms that move most."""
        if self._displacement < 1 or not settings.form.startswith("position"):
            return super()._is_weak(settings)
        found = []
        for fit in self.fits(settings.fit):
            # Fast terms may have large weights that cancel, but then follow without a lag.
            # So has the sine of a pair that hardly oscillates, which is small itself.
            poles = fit.poles[fit.sections]
            shifts = np.abs(fit.friction * np.where(fit.readout, 1, poles.imag / poles) / poles)
            found.append(~np.isin(fit.sections, fit.sections[shifts > _DISPLACED * shifts.max()]))
        return found

    def _dephasing(self) -> float:
        z, found = self.frequency * (1 + 1j) / 2, [0.0]
        for fit, deviation in zip(self.fits(0), self._deviations, strict=True):
            found.append(deviation**2 * abs(np.sum(fit.transforms(z)[0] / (fit.poles + abs(z)))))
        return math.sqrt(np.sort(found)[-2:].sum())

    def _steady_search(self, level: int) -> SteadySearch | None:
        if not self.model.equilibrium:
            return None
        softening = softening_of(self.fits(level), self.frequency, self._damping_ratio)
        sizes = self.frequency, self._damping_ratio, softening, self.tolerance
        return SteadySearch(self._offsets, *sizes, may_be_slow=True)

    @cached_property
    def _offsets(self) -> tuple[float, ...]:
        """The mean of each F, between the start and what the operators make of it."""
        _, basis, populations = self._pilot
        return tuple(float(populations @ np.diag(each).real) for each in basis.couplings)

    def _require_relaxation(self) -> None:
        pilot = self._pilot
        for system, *_ in self.confinement.recipe(pilot.states, 0).system(pilot.basis).before:
            links = sum(np.abs(f) > _UNCOUPLED * np.abs(f).max() for f in system.couplings)
            sets = connected_components(links, directed=False)[1]
            if sets[: len(sets) // 2 + 1 if self.model.axes else None].any():
                raise FieldError(
                    f"{self.baths[0].field}.coupling",
                    "leaves a symmetry unbroken, so that some states never relax and there is no "
                    "single steady state; add a bath that breaks it, or give an initial state",
                )

    # The settings

    @cached_property
    def known_forms(self) -> tuple[str, ...]:  # type: ignore[override]
        """The velocity form needs each F to commute with [F, Ḟ], and operators linear in p."""
        functions, operators = [bath.coupling.scalar for bath in self.baths], self._applied
        if not all(functions) or any(n > 1 for each in operators for _, n in each.momenta):
            return ("position",)
        is_real = not np.iscomplexobj(self._pilot.basis.states)
        if self.model.potential.momenta or not (is_real or all(f.degree() == 1 for f in functions)):
            return ("position",)
        is_slow = all(b.spectrum.bandwidth(0.5) < SLOW_BATH * self.frequency for b in self.baths)
        return ("position", "velocity") if is_slow else ("velocity", "position")

    @property
    def forms(self) -> list[str]:
        if self.method.form and not self.method.form.startswith(self.known_forms):
            known = " or ".join(self.known_forms)
            raise FieldError(
                "method.form", f"can only be {known} for these operators; leave it out"
            )
        return super().forms

    def first(self) -> HierarchySettings:
        if self.model.equilibrium:
            self._require_relaxation()
        return self.in_form(replace(super().first(), form=""), self.forms[0])

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        depth = settings.depth
        if form.startswith("position") and not (self.method.depth or self._is_one_tier_enough):
            depth = max(depth, round(2 + 3 * self._displacement))
        weak = self.method.weak_depth or 2 + self._has_many_baths  # which then counts all tiers
        depth += self._has_many_baths and depth > 1 and not (self.method.depth or settings.form)
        return replace(settings, form=form, depth=depth, weak_depth=min(weak, depth))

    @property
    def _has_many_baths(self) -> bool:
        return len(self.baths) >= MANY_BATHS

    def finer(self, settings: HierarchySettings, source: str) -> HierarchySettings:
        held, sizes = self.confinement, (settings.states, settings.widenings)
        if source in ("basis", "box") and not self.model.axes:
            return settings
        if source == "box":
            if not held.meets_box(*sizes):
                return settings
            states = held.states_in_wider_box(*sizes)
            return replace(settings, states=states, widenings=settings.widenings + 1)
        if source == "depth" and self._has_many_baths:  # one tier more already doubles the labels
            return replace(settings, depth=settings.depth + 1)
        return super().finer(settings, source)

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        found = super().coarser(settings)
        return found if self.model.axes else replace(found, states=settings.states)

    # The runs

    def _truncation(self, settings: HierarchySettings) -> Truncation:
        return replace(super()._truncation(settings), is_pruned=self._has_many_baths)

    @cached_property
    def _driven_step(self) -> float:
        """Longer steps would damp the coherences that a drive turns, in two runs alike."""
        if not (self.model.potential.time_dependent and self.duration) or self.model.axes:
            return math.inf
        spread = SurfaceDrive(cast(Any, self._pilot.basis)).spread(0, self.duration, 1) + 1e-300
        phase = (_RUNGE_KUTTA * self.tolerance / (spread * self.duration)) ** 0.25
        return float(f"{phase / spread:.2g}")

    def _run(self, settings: HierarchySettings) -> HierarchyRun:
        run: Any = super()._run(settings)
        return replace(run, dt=self.method.dt or min(run.dt, self._driven_step))

    @property
    def decay(self) -> float:
        """The rate at which all but the slowest modes die."""
        bands = [bath.spectrum.bandwidth(0.5) for bath in self.baths if not bath.coupling.scalar]
        return min([self.friction, *bands])

    def slow_modes(self, frequency: float, states: int, labels: int) -> SlowModeSearch | None:
        if super().slow_modes(frequency, states, labels) is None:
            return None
        # With many baths a model's vectors cost as much as its steps, and need double precision.
        scales = frequency, self.decay, self.duration / (1 + 2 * self._has_many_baths)
        return SlowModeSearch.of(scales, states, labels * states**2, self._run_tolerance)

"""The settings of a propagation: a first guess, the next finer of each, and what they cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.baths.exponentials import Exponentials, KernelFitter
from ....kernels.grid.axes import Grid, shape_of
from ....kernels.grid.domain import real_mesh
from ...errors import FieldError
from ...model.model import Model
from .basis import MOST_POINTS, Confinement, Eigenbasis
from .excursion import Damping
from .options import HEOM, MOST_EXPONENTIALS, MOST_STATES
from .propagation import Propagation
from .steady import Relaxation
from .truncation import Run

SOURCES = ("basis", "box", "bath fit", "depth", "weak depth", "time step")
SHORTER_STEP = 1.6
_BETTER_FIT = 3
_POSITION_SHARE = 0.35  # of the mixed form
_WEAK = 0.12  # of the strongest term
_SEGMENT_SECONDS, _MOST_SEGMENTS, _CHECKPOINT_BYTES = 5.0, 64, 2**31
_MOST_VALUES = 2**26  # in all matrices of a propagation, which holds them four times


@dataclass(frozen=True)
class Settings:
    """``widenings`` of the box, ``fit`` and ``shortenings`` of the step count refinements."""

    states: int
    depth: int
    weak_depth: int
    form: str
    widenings: int = 0
    fit: int = 0
    shortenings: int = 0

    @property
    def name(self) -> str:
        return "-".join(map(str, vars(self).values()))


def deeper(depth: int) -> int:
    return depth + (1 if depth < 3 else max(2, depth // 4))


class Planner:
    """Turns `Settings` into propagations, for one problem and tolerance."""

    is_scalar = False
    """Whether the answer is one number, in which two runs may agree by chance."""
    trusted_change = 0.0
    """About how far a first round may move the answer, and no other form be tried."""
    known_forms: tuple[str, ...] = ("velocity", "position")

    def __init__(self, model: Model, method: HEOM, times: RealArray, tolerance: float) -> None:
        self.model, self.method, self.times, self.tolerance = model, method, times, tolerance
        self._duration = duration = float(times[-1])
        self.baths = model.baths if duration or model.equilibrium else ()
        frequency = float(model.frequencies.max())
        self.friction = sum(model.friction(bath, frequency) for bath in self.baths)
        temperature = max((1 / bath.spectrum.beta for bath in self.baths), default=0.0)
        self._temperature = temperature * min(2 * self.friction * duration, 1)
        self._heat = self._temperature * (model.dimension - 1 + math.log(1 / tolerance))
        self._damping = Damping(self.friction, max(temperature, model.epsilon * frequency / 4))
        self.confinement = self._confinement()
        self._grids: dict[tuple[int, int], Grid] = {}
        self._fits: list[tuple[Exponentials, ...]] = []

    @property
    def _tail(self) -> float:
        """What is cut off a coherent state interferes with the rest, so its amplitude counts."""
        return max(self.tolerance, self.model.initial.error) ** 2

    def _confinement(self) -> Confinement:
        return Confinement(self.model, self._duration, self._tail, self._heat, self._damping)

    def _density(self, basis: Eigenbasis) -> RealArray:
        return basis.density(self.model)

    def _relaxation(self, fits: tuple[Exponentials, ...]) -> Relaxation | None:
        return None

    @cached_property
    def least_states(self) -> int:
        """A low estimate that takes no diagonalisation."""
        held = self.confinement
        floor = held.at(0)[1].floor
        return max(held.states_below(max(held.mean_energy, floor + self._heat / 2)), 2)

    @cached_property
    def is_rough(self) -> bool:
        """Whether a kink makes the basis converge slowly."""
        is_smooth = all(function.smooth for function in self.model.functions)
        return self.model.initial.error > self.tolerance / 100 or not is_smooth

    @property
    def forms(self) -> list[str]:
        """Those that may be tried. A coupling with a kink or a jump has no proper Ḟ."""
        if chosen := self.method.form:
            if not chosen.startswith(self.known_forms):
                raise FieldError(
                    "method.form",
                    "can be mixed only in a steady state with linear couplings; leave it out",
                )
            return [chosen]
        is_smooth = all(bath.coupling.smooth for bath in self.baths)
        plain = self.known_forms if is_smooth else ("position",)
        return [*plain, *(f"{form}-damped" for form in plain)]

    def grid(self, settings: Settings) -> Grid:
        key = settings.states, settings.widenings
        if key not in self._grids:
            self._grids[key] = self.confinement.grid(*key)
        return self._grids[key]

    @property
    def _kick(self) -> float:
        """About the part of κF² that a factorised start gives to the particle."""
        points = self.model.typical_points
        stored = sum(
            bath.kappa * np.mean(bath.coupling(points) ** 2)
            for bath in self.baths
            if not bath.is_relaxed
        )
        return float(stored * min(self.friction / self.model.frequencies.max(), 1) / 2)

    @cached_property
    def _pilot(self) -> tuple[int, Eigenbasis, RealArray]:
        """The states to start with, a basis that has as many, and typical populations of it."""
        held, most = self.confinement, self.method.max_states
        count = self.method.states or min(held.states_below(held.energy) + 8, most)
        while True:
            basis = Eigenbasis.of(self.model, held.at(0)[0], held.grid(count, 0), count)
            initial = np.diag(self._density(basis))
            missed = np.cumsum(initial[::-1])[::-1] + max(1 - initial.sum() - self._tail / 2, 0)
            if self.method.states or missed[-1] < self._tail or count >= most:
                break
            count = min(math.ceil(1.5 * count), most)
        excitations = basis.energies - basis.energies[0]
        thermal = (
            np.exp(-excitations / self._temperature) if self._temperature else excitations == 0
        )
        filled = int(np.sum(missed > self._tail * (1 if held.has_box else 10)))
        top = basis.energies[max(filled - 1, 0)]
        kicked = filled + held.states_below(top + self._kick) - held.states_below(top)
        floor = held.absorbed_energy if self.model.domain.edges else basis.energies[0]
        needed = max(kicked, held.states_below(floor + self._heat))
        spare = round(
            (2 + 8 * min(self.friction / self.model.frequencies.max(), 1)) * self.model.dimension**2
        )
        states = self.method.states or min(needed + spare, most)
        return states, basis, (initial + thermal / thermal.sum()) / 2

    @cached_property
    def frequency(self) -> float:
        """How fast the couplings change, from ⟨F̈²⟩/⟨Ḟ²⟩, and from the friction and the drive."""
        _, basis, populations = self._pilot
        gaps = (basis.energies[:, None] - basis.energies) / self.model.epsilon
        found = [self.friction / 2, 1 / (self._duration or math.inf)]
        diagonal = np.sum(np.broadcast_arrays(*real_mesh(basis.grid)), axis=0)
        for coupling in basis.couplings(self.model) or [basis.matrix(diagonal)]:
            weights = populations[:, None] * (gaps * coupling) ** 2
            found.append(math.sqrt(np.sum(weights * gaps**2) / (weights.sum() + 1e-300)))
        return float(f"{np.clip(2 / self.model.drive.timescale, max(found), 3 * max(found)):.2g}")

    def _reach(self, level: int) -> float:
        return 25 * max(3e-4 / self.tolerance, 1) ** 0.4 * 1.6**level

    def _fitters(self, level: int = 0) -> list[KernelFitter]:
        reach = self._reach(level)
        return [KernelFitter(b.spectrum, self._duration, self.frequency, reach) for b in self.baths]

    @cached_property
    def influence(self) -> float:
        """Up to 1: about how much the baths change the state."""
        _, basis, populations = self._pilot
        total = self.friction * self._duration
        for fitter, coupling in zip(self._fitters(), basis.couplings(self.model), strict=False):
            variance = (
                populations @ np.diag(coupling @ coupling) - (populations @ np.diag(coupling)) ** 2
            )
            total += 2 * float(variance) * fitter.noise_level * self._duration
        return min(float(total), 1.0)

    def fits(self, level: int) -> tuple[Exponentials, ...]:
        """Each level is a few times better than the last, for as long as that can be had."""
        while len(self._fits) <= level:
            fitters = self._fitters(len(self._fits))
            if self._fits:
                fits = list(map(_better, fitters, self._fits[-1]))
            elif count := self.method.exponentials:
                fits = [fitter.fit(count) for fitter in fitters]
            else:
                misfit = min(2 * self.tolerance / max(self.influence, 1e-9), 0.1)
                fits = [fitter.smallest(misfit, MOST_EXPONENTIALS // 2) for fitter in fitters]
            self._fits.append(tuple(fits))
        return self._fits[level]

    def misfit(self, level: int) -> float:
        return max(fit.misfit for fit in self.fits(level))

    @cached_property
    def _dephasing(self) -> float:
        """The phase by which the noise parts the initial state within the bath's memory."""
        basis, frequency, total = self._pilot[1], self.frequency, 0.0
        density = self._density(basis)
        for fit, coupling in zip(self.fits(0), basis.couplings(self.model), strict=False):
            variance = np.vdot(coupling @ coupling, density) - np.vdot(coupling, density) ** 2
            noise = fit.transforms(frequency * (1 + 1j) / 2)[0] / (fit.poles + frequency)
            total += abs(variance * noise.sum())
        return math.sqrt(total)

    def first(self) -> Settings:
        method, strength = self.method, math.sqrt(self.friction / self.frequency)
        digits = math.log(self.tolerance) / math.log(1e-3)
        depth = method.depth or round(
            np.clip(2.3 * digits + 2.8 * strength, 2, 6) + min(2 * max(self._dephasing - 0.5, 0), 4)
        )
        weak = min(method.weak_depth or 2, depth)
        return Settings(self._pilot[0], depth, weak, self.forms[0])

    def in_form(self, settings: Settings, form: str) -> Settings:
        return replace(settings, form=form)

    def _depths(self, settings: Settings) -> tuple[tuple[int, ...], ...]:
        fits, frequency, depths = self.fits(settings.fit), self.frequency, []
        for fit in fits:
            noise, friction = np.abs(fit.transforms(frequency * (1 + 1j) / 2))
            strengths = (noise + frequency * friction) / np.abs(fit.poles + frequency)
            is_weak = (strengths < _WEAK * strengths.max())[fit.sections]
            depths.append(tuple(np.where(is_weak, settings.weak_depth, settings.depth).tolist()))
        return tuple(depths)

    def finer(self, settings: Settings, source: str) -> Settings:
        """One refinement of a source of error; the same settings if it has none."""
        if source == "basis":
            more = math.ceil(settings.states * (1.25, 1.45)[self.model.dimension - 1]) + 2
            return replace(settings, states=min(more, 2 * MOST_STATES))
        if source == "box" and self.confinement.has_box:
            states = self.confinement.states_in_wider_box(settings.states, settings.widenings)
            return replace(settings, states=states, widenings=settings.widenings + 1)
        if source == "bath fit" and self.fits(settings.fit + 1) != self.fits(settings.fit):
            return replace(settings, fit=settings.fit + 1)
        if source == "depth" and self.baths:
            return replace(settings, depth=deeper(settings.depth))
        if source == "weak depth":
            finer = replace(settings, weak_depth=min(settings.weak_depth + 1, settings.depth))
            return finer if self._depths(finer) != self._depths(settings) else settings
        if source == "time step" and self._has_steps:
            return replace(settings, shortenings=settings.shortenings + 1)
        return settings

    @property
    def _has_steps(self) -> bool:
        return bool(self._duration and (self.baths or self.model.potential.time_dependent))

    def _truncation(self, settings: Settings) -> dict[str, Any]:
        return {
            "model": self.model,
            "potential": self.confinement.at(settings.widenings)[0],
            "grid": self.grid(settings),
            "states": settings.states,
            "fits": self.fits(settings.fit),
            "depths": self._depths(settings),
            "is_velocity_form": not settings.form.startswith("position"),
            "position_share": _POSITION_SHARE * settings.form.startswith("mixed"),
            "damping": 4 * settings.depth * self.frequency * settings.form.endswith("damped"),
            "segments": 1,
        }

    def run(self, settings: Settings) -> Run:
        fits, frequency = self.fits(settings.fit), self.frequency
        fastest = max((np.abs(fit.poles).max() for fit in fits), default=0.0)
        dt = self._duration or 1.0
        if self._has_steps:
            dt = 1 / max(frequency / 0.35, fastest / 5, 3 / self.model.drive.timescale, 4 / dt)
        run = Propagation(
            **self._truncation(settings),
            times=self.times,
            dt=self.method.dt or float(f"{dt:.2g}"),
            refinement=SHORTER_STEP**settings.shortenings,
            relaxation=self._relaxation(fits),
        )
        most = min(_MOST_SEGMENTS, _CHECKPOINT_BYTES / (8 * run.labels * run.states**2))
        return replace(
            run, segments=int(max(min(run.stepping_seconds / _SEGMENT_SECONDS, most), 1))
        )

    def obstacle(self, settings: Settings) -> str:
        """Which budget the settings exceed, and the cure; empty if none."""
        method = self.method
        if settings.states > 1.5 * max(method.max_states, method.states or 0) + 2:
            return f"method.max_states = {method.max_states} allows no more states: raise it"
        run = self.run(settings)
        points = math.prod(shape_of(run.grid))
        if run.labels * run.states**2 > _MOST_VALUES or points > MOST_POINTS[len(run.grid) - 1]:
            size = f"{run.labels:,} matrices of {run.states} states on {points:,} points"
            return f"{size} are too large: raise the tolerance"
        if run.seconds > method.max_seconds:
            budget = f"method.max_seconds = {method.max_seconds:g}"
            return f"{budget} allows no run of {run.seconds:,.0f} s: raise it"
        return ""


def _better(fitter: KernelFitter, fit: Exponentials) -> Exponentials:
    if fit.misfit < 1e-10 or len(fit) >= MOST_EXPONENTIALS:
        return fit
    most = min(len(fit) + 3, MOST_EXPONENTIALS)
    found = fitter.smallest(fit.misfit / _BETTER_FIT, most, len(fit))
    return found if found.misfit < 0.8 * fit.misfit else fit

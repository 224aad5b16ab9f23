"""From a problem and a tolerance to the first settings, and from any settings to a run.

The first guess comes from the particle without its baths, in a pilot basis:

- states: those that the start fills, and that the baths' kick and heat add to them;
- the particle's frequency ω² = ⟨F̈²⟩/⟨Ḟ²⟩, around which the baths are fitted;
- depth: more for a tight tolerance, for strong friction √(γ/ω), and for fast dephasing.

The scheme measures the error of each setting, so the numbers in these guesses only save rounds.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.baths.balanced import BalancedFitter
from ....kernels.baths.exponentials import Exponentials, KernelFitter
from ....kernels.baths.spectrum import Spectrum
from ....kernels.grid.axes import shape_of
from ....kernels.grid.domain import real_mesh
from ....kernels.heom.system import LevelOperator
from ...errors import FieldError
from ...model.model import Model
from .basis import MOST_POINTS, BasisRecipe, Eigenbasis
from .confinement import Confinement, MovingConfinement
from .excursion import MarkovianBath
from .long_times import SlowModeSearch
from .options import HEOM, MOST_EXPONENTIALS, MOST_STATES
from .propagation import Propagation
from .restart import RunOrigin
from .settings import OPTIONS, HierarchySettings
from .steady_state import SteadySearch
from .truncation import HierarchyRun, Truncation

# One step of each setting changes the answer clearly, and about doubles the cost.
_MORE_STATES = (1.25, 1.45)  # by dimension
SHORTER_STEP = 1.6
_BETTER_FIT = 3  # in misfit, with up to as many more terms
SLOWEST_CONVERGENCE = 0.75  # of an error in one step, short of a stall

STEP_PHASE = 0.35  # ω dt at first, where Runge-Kutta's error is below that of the other settings
_POSITION_SHARES = {"velocity": 0.0, "mixed": 0.35, "position": 1.0}  # see `HierarchyGenerator`
_LAST_TIER_DAMPING = 4  # times depth × ω, which is above any rate at which that tier is fed
_WEAK = 0.12  # of the strongest term: a second tier of a weaker one acts at about 1%
_LONG_RUN = 200  # radians, over which a fit that does not keep detailed balance may heat
_TURNING_PHASE = 0.7  # of a complex pole in one step, in such a run under very weak friction
_FORECAST_SLACK = 2  # by which a forecast may be too long: only a run beyond that is ruled out
_MOST_VALUES = 2**26  # in all matrices of a run, which holds them four times: 2 GB


class PilotBasis(NamedTuple):
    """The ``states`` to start with, a basis of about as many, and typical populations of it."""

    states: int
    basis: Eigenbasis
    populations: RealArray


class PropagationPlanner:
    """For runs in time from a given state of the particle. Other planners build on it."""

    is_scalar = False
    """Whether the answer is one number, in which two runs may agree by chance."""
    trusted_change = 0.0
    """How far depth and basis may move the first answer before other forms are tried."""
    known_forms: tuple[str, ...] = ("velocity", "position")
    uneven: Mapping[str, float] = MappingProxyType({})
    """By source, a convergence to assume however fast two changes make it look."""
    magnification = 1.0
    """Of a run's own errors, where the answer is a small difference of runs."""
    has_heat = refines_series = False
    """Whether its runs record the heat currents, and whether those count in a distance."""
    propagation: type[Propagation] = Propagation
    _contrast = 3.0
    """As for `BalancedFitter`."""

    def __init__(self, model: Model, method: HEOM, times: RealArray, tolerance: float) -> None:
        self.duration = float(times[-1])
        if not (self.duration or model.equilibrium):
            model = replace(model, baths=())  # they have no time to act
        self.model, self.method, self.times, self.tolerance = model, method, times, tolerance
        self.baths, frequency = model.baths, float(model.frequencies.max())
        self.friction = sum(model.friction(bath, frequency) for bath in self.baths)
        self._damping_ratio = self.friction / frequency
        hottest = max((1 / bath.spectrum.beta for bath in self.baths), default=0.0)
        self._temperature = hottest * min(2 * self.friction * self.duration, 1)
        self._heat = self._temperature * (model.dimension - 1 + math.log(1 / tolerance))
        """The energy above which the baths leave less population than the tolerance."""
        self._markovian = MarkovianBath(self.friction, max(hottest, model.epsilon * frequency / 4))
        self.confinement = self._confinement()
        self._fits: list[tuple[Exponentials, ...]] = []
        self._runs: dict[HierarchySettings, HierarchyRun] = {}
        self._origins: Mapping[HierarchySettings, RunOrigin] = {}

    def is_fixed(self, source: str) -> bool:
        return getattr(self.method, OPTIONS[source], None) is not None

    @property
    def poor_prospects(self) -> str:
        """Why no other settings will do better if the first round fails; empty if they may."""
        return ""

    # The particle

    @property
    def _tail(self) -> float:
        """The probability that the basis may miss. It interferes, so its amplitude counts."""
        return max(self.tolerance, self.model.initial.error) ** 2

    def _confinement(self) -> Confinement:
        return self._moving

    @cached_property
    def _moving(self) -> MovingConfinement:
        return MovingConfinement(self.model, self.duration, self._tail, self._heat, self._markovian)

    def _start(self, basis: Eigenbasis) -> RealArray:
        """(M, M): about the state at t = 0."""
        return basis.initial_state()

    @cached_property
    def least_states(self) -> int:
        """A low estimate that takes no diagonalisation."""
        held = self._moving
        return max(held.states_below(max(held.mean_energy, held.floor + self._heat / 2)), 2)

    @cached_property
    def _pilot(self) -> PilotBasis:
        held, most, tail = self._moving, self.method.max_states, self._tail
        count = self.method.states or min(held.states_below(held.energy) + 8, most)
        while True:  # until the basis holds the start
            basis = held.recipe(count, 0).solve()
            initial = np.diag(self._start(basis))
            missed = np.cumsum(initial[::-1])[::-1] + max(1 - initial.sum() - tail / 2, 0)
            if self.method.states or missed[-1] < tail or count >= most:
                break
            count = min(math.ceil(1.5 * count), most)
        filled = int(np.sum(missed > tail * (1 if held.has_box else 10)))
        # A factorised start gives the particle a part of the κF² that the baths store.
        points, damped = self.model.typical_points, min(self._damping_ratio, 1)
        stored = sum(
            b.kappa * np.mean(b.coupling(points) ** 2) for b in self.baths if not b.is_relaxed
        )
        top = basis.energies[max(filled - 1, 0)]
        kicked = filled + held.states_below(top + stored * damped / 2) - held.states_below(top)
        floor = held.absorbed_energy if self.model.domain.edges else basis.energies[0]
        needed = max(kicked, held.states_below(floor + self._heat))
        spare = round((2 + 8 * damped) * self.model.dimension**2)  # which the baths mix in
        thermal = basis.populations(1 / self._temperature if self._temperature else math.inf)
        states = self.method.states or min(needed + spare, most)
        return PilotBasis(states, basis, (initial + thermal) / 2)

    @cached_property
    def frequency(self) -> float:
        """How fast the couplings change, to two digits. A drive may raise it up to threefold."""
        _, basis, populations = self._pilot
        found = [self.friction / 2, 1 / (self.duration or math.inf)]
        diagonal = np.sum(np.broadcast_arrays(*real_mesh(basis.grid)), axis=0)
        for coupling in basis.couplings or [basis.matrix(diagonal)]:
            weights = populations[:, None] * (basis.gaps * coupling) ** 2
            found.append(math.sqrt(np.sum(weights * basis.gaps**2) / (weights.sum() + 1e-300)))
        return float(f"{np.clip(2 / self.model.drive.timescale, max(found), 3 * max(found)):.2g}")

    # The baths

    def _fastest_pole(self, level: int) -> float:
        """Over ω. A tight tolerance sees more of the fast Matsubara terms."""
        return 25 * max(3e-4 / self.tolerance, 1) ** 0.4 * SHORTER_STEP**level

    def _fitter(self, spectrum: Spectrum, level: int) -> KernelFitter:
        sizes = self.duration, self.frequency, self._fastest_pole(level)
        if self.duration * self.frequency > _LONG_RUN and not spectrum.lines.size:
            return BalancedFitter(spectrum, *sizes, self._contrast)
        return KernelFitter(spectrum, *sizes)

    def _fitters(self, level: int) -> list[KernelFitter]:
        """Equal baths share one, and so are fitted once."""
        spectra = [bath.spectrum for bath in self.baths]
        fitters = {each: self._fitter(each, level) for each in dict.fromkeys(spectra)}
        return [fitters[each] for each in spectra]

    @cached_property
    def _first_fitters(self) -> list[KernelFitter]:
        return self._fitters(0)

    @cached_property
    def influence(self) -> float:
        """How much the baths change the state, up to 1: γt, plus the dephasing 2 var(F) S t."""
        _, basis, populations = self._pilot
        rate = self.friction
        for fitter, coupling in zip(self._first_fitters, basis.couplings, strict=True):
            deviation = LevelOperator(coupling).moments(np.diag(populations))[1]
            rate += 2 * deviation**2 * fitter.noise_level
        return min(rate * self.duration, 1.0)

    def fits(self, level: int) -> tuple[Exponentials, ...]:
        """One for each bath. Each level is better than the last, for as long as that can be had."""
        while len(self._fits) <= level:
            fitters = self._fitters(len(self._fits)) if self._fits else self._first_fitters
            if self._fits:
                fits = list(map(_better_fit, fitters, self._fits[-1]))
            elif count := self.method.exponentials:
                fits = [fitter.fit(count) for fitter in fitters]
            else:
                misfit = min(2 * self.tolerance / max(self.influence, 1e-9), 0.1)
                fits = [fitter.smallest(misfit, MOST_EXPONENTIALS // 2) for fitter in fitters]
            self._fits.append(tuple(fits))
        return self._fits[level]

    def misfit(self, level: int) -> float:
        return max(fit.misfit for fit in self.fits(level))

    def _is_weak(self, settings: HierarchySettings) -> list[np.ndarray]:
        """For each term of each fit, by the rate at which it feeds the next tier over its decay."""
        found, frequency = [], self.frequency
        for fit in self.fits(settings.fit):
            noise, friction = np.abs(fit.transforms(frequency * (1 + 1j) / 2))
            strengths = (noise + frequency * friction) / np.abs(fit.poles + frequency)
            found.append((strengths < _WEAK * strengths.max())[fit.sections])
        return found

    def _dephasing(self) -> float:
        """The phase by which the noise parts the initial state within the baths' memory."""
        basis, frequency, total = self._pilot.basis, self.frequency, 0.0
        for fit, coupling in zip(self.fits(0), basis.couplings, strict=True):
            noise = fit.transforms(frequency * (1 + 1j) / 2)[0] / (fit.poles + frequency)
            total += LevelOperator(coupling).moments(self._start(basis))[1] ** 2 * abs(noise.sum())
        return math.sqrt(total)

    # The settings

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

    @property
    def _is_one_tier_enough(self) -> bool:
        """The second changes the baths' effect by about the square of the `_dephasing`, or γ/ω."""
        return self._damping_ratio + self._dephasing() ** 2 < self.tolerance

    def first(self) -> HierarchySettings:
        digits = math.log(self.tolerance) / math.log(1e-3)
        damped = np.clip(2.3 * digits + 2.8 * math.sqrt(self.friction / self.frequency), 2, 6)
        depth = self.method.depth or round(damped + np.clip(2 * self._dephasing() - 1, 0, 4))
        if not self.method.depth and self._is_one_tier_enough:
            depth = 1
        weak = min(self.method.weak_depth or 2, depth)
        return HierarchySettings(self._pilot.states, depth, weak, self.forms[0])

    @cached_property
    def _guess(self) -> HierarchySettings:
        return self.first()

    def is_below_guess(self, settings: HierarchySettings, source: str) -> bool:
        """Whether a time limit has made them `coarser` than the first guess."""
        guess = self._guess
        return settings.form == guess.form and settings.level(source) < guess.level(source)

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        return replace(settings, form=form)

    def finer(self, settings: HierarchySettings, source: str) -> HierarchySettings:
        """One step finer in a source of error; the same settings if the problem has none such."""
        if source == "basis":
            more = math.ceil(settings.states * _MORE_STATES[self.model.dimension - 1]) + 2
            return replace(settings, states=min(more, 2 * MOST_STATES))
        if source == "box" and self.confinement.has_box:
            states = self.confinement.states_in_wider_box(settings.states, settings.widenings)
            return replace(settings, states=states, widenings=settings.widenings + 1)
        if source == "bath fit" and self.baths:
            return replace(settings, fit=settings.fit + 1)
        if source == "depth" and self.baths:
            # Odd and even tiers converge apart, so beyond the first few they come in pairs.
            more = 1 if settings.depth < 3 else max(2, settings.depth // 4)
            return replace(settings, depth=settings.depth + more)
        if source == "weak depth":
            return replace(settings, weak_depth=min(settings.weak_depth + 1, settings.depth))
        if source == "time step" and self._has_steps:
            return replace(settings, shortenings=settings.shortenings + 1)
        return settings

    def can_refine(self, settings: HierarchySettings, source: str) -> bool:
        """Whether the `finer` settings give another run. To know that, the baths may be fitted."""
        if source == "bath fit":
            return self.fits(settings.fit + 1) != self.fits(settings.fit)
        if source == "weak depth" and not any(map(np.any, self._is_weak(settings))):
            return False
        return self.finer(settings, source) != settings

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        """About a step back in all that is not fixed, but with the levels that the state needs."""
        method, fewest = self.method, min(self.least_states + 2, settings.states)
        states = max(int(settings.states / _MORE_STATES[self.model.dimension - 1]), fewest)
        depth = method.depth or max(2 * settings.depth // 3, 2)
        weak = min(method.weak_depth or 1, depth)
        return replace(settings, states=method.states or states, depth=depth, weak_depth=weak)

    def typical_convergence(self, settings: HierarchySettings, source: str) -> float:
        """By which a step from these settings multiplies an error, where nothing has shown that."""
        is_smooth = all(function.smooth for function in self.model.functions)
        if source == "basis" and (self.model.initial.error > self.tolerance / 100 or not is_smooth):
            return 0.8  # the error of a kink falls as a power of the states, and unevenly
        if self.is_below_guess(settings, source):
            return SLOWEST_CONVERGENCE  # convergence may not have set in
        if source == "time step":  # an absorber is split off, to second order
            return SHORTER_STEP ** (-2 if self.model.domain.edges else -4)
        if source == "bath fit":
            ratio = self.misfit(settings.fit + 1) / self.misfit(settings.fit)
            return float(np.clip(ratio, 0.25, SLOWEST_CONVERGENCE))
        return 0.35 if source == "basis" else 0.4

    def extrapolated(
        self, weights: Mapping[HierarchySettings, int]
    ) -> Mapping[HierarchySettings, float]:
        """The weights of the runs in the answer, from those that the scheme gives."""
        return weights

    # The runs

    @property
    def _has_steps(self) -> bool:
        return bool(self.duration and (self.baths or self.model.potential.time_dependent))

    def _truncation(self, settings: HierarchySettings) -> Truncation:
        is_weak = [weak for each in self._is_weak(settings) for weak in each]
        depths = tuple(settings.weak_depth if weak else settings.depth for weak in is_weak)
        form, _, damped = settings.form.partition("-")
        damping = _LAST_TIER_DAMPING * settings.depth * self.frequency if damped else 0.0
        is_relaxed = tuple(bath.is_relaxed for bath in self.baths)
        return Truncation(
            self.fits(settings.fit), is_relaxed, depths, _POSITION_SHARES[form], damping
        )

    def _steady_search(self, level: int) -> SteadySearch | None:
        return None

    def _basis(self, settings: HierarchySettings) -> BasisRecipe:
        return self.confinement.recipe(settings.states, settings.widenings)

    def run(self, settings: HierarchySettings) -> HierarchyRun:
        if settings not in self._runs:  # forecasts ask for the same ones many times
            self._runs[settings] = self._run(settings)
        return self._runs[settings]

    def _run(self, settings: HierarchySettings) -> HierarchyRun:
        dt = self.duration or 1.0
        if self._has_steps:
            # A pole's decay is integrated exactly, so a step may be five of its lifetimes.
            fastest = max((np.abs(fit.poles).max() for fit in self.fits(settings.fit)), default=0)
            drive = 3 / self.model.drive.timescale
            dt = 1 / max(self.frequency / STEP_PHASE, fastest / 5, drive, 4 / self.duration)
            if (
                self.baths
                and self._is_one_tier_enough
                and self.duration * self.frequency > _LONG_RUN
            ):
                # A pole's turning is stepped, and its error would pass for that of the depth.
                turning = max(fit.poles.imag.max() for fit in self.fits(settings.fit))
                dt = 1 / max(1 / dt, turning / _TURNING_PHASE)
        cut, origin = self._truncation(settings), self._origins.get(settings)
        if (slow := self.slow_modes(self.frequency, settings.states, cut.labels)) and origin:
            slow = replace(slow, start=max(slow.start, origin.time))
            slow = slow if slow.span < self.duration else None
        return self.propagation(
            self._basis(settings),
            cut,
            self.times,
            self.method.dt or float(f"{dt:.2g}"),
            SHORTER_STEP**settings.shortenings,
            self._steady_search(settings.fit),
            slow=slow,
            origin=origin,
            tolerance=self._run_tolerance,
            has_heat=self.has_heat and bool(self.baths),
        )

    @property
    def _run_tolerance(self) -> float:
        return self.tolerance / self.magnification

    def slow_modes(self, frequency: float, states: int, labels: int) -> SlowModeSearch | None:
        """Where they can take over from the steps, and that is cheaper."""
        rings = any(bath.spectrum.lines.size for bath in self.baths)
        if rings or not self.friction or self.model.potential.time_dependent:
            return None
        scales = frequency, self.friction, self.duration
        return SlowModeSearch.of(scales, states, labels * states**2, self._run_tolerance)

    def take_on(self, times: RealArray, origins: Mapping[HierarchySettings, RunOrigin]) -> None:
        """Let these runs go on from their origins, to later times than they were planned for."""
        for settings in origins:  # which fixes the frequency and the fits as they were
            self.run(settings)
            self.fits(settings.fit + 1)
        self.influence = min(self.influence * times[-1] / self.duration, 1.0)
        self.times, self.duration, self._origins, self._runs = times, float(times[-1]), origins, {}
        for level, fits in enumerate(self._fits):  # a longer run resolves more of the baths
            self._fits[level] = tuple(map(KernelFitter.judged, self._fitters(level), fits))

    def obstacle(self, settings: HierarchySettings) -> str:
        """Which budget their run exceeds, and the cure; empty if none."""
        method = self.method
        # The run that measures the error of the largest basis has up to half as many more.
        if settings.states > 1.5 * max(method.max_states, method.states or 0) + 2:
            return f"method.max_states = {method.max_states} allows no more states: raise it"
        run = self.run(settings)
        labels, points = run.truncation.labels, math.prod(shape_of(run.basis.grid))
        if run.values > _MOST_VALUES or points > MOST_POINTS[self.model.dimension - 1]:
            size = f"{labels:,} matrices of {settings.states} states on {points:,} points"
            return f"{size} are too large: raise the tolerance"
        if run.seconds > _FORECAST_SLACK * method.max_seconds:
            budget = f"method.max_seconds = {method.max_seconds:g}"
            return f"{budget} allows no run of {run.seconds:,.0f} s: raise it"
        return ""


def _better_fit(fitter: KernelFitter, fit: Exponentials) -> Exponentials:
    """The same one if it is exact but for rounding, or if more terms gain less than a fifth."""
    if fit.misfit < 1e-10 or len(fit) >= MOST_EXPONENTIALS:
        return fit
    most = min(len(fit) + _BETTER_FIT, MOST_EXPONENTIALS)
    found = fitter.smallest(fit.misfit / _BETTER_FIT, most, len(fit))
    return found if found.misfit < 0.8 * fit.misfit else fit

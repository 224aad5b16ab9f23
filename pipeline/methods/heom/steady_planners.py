"""The planners of runs that start from the steady state, or stay in it.

They differ from `PropagationPlanner` in three ways. The baths' fits keep detailed balance, and
resolve frequencies down to a broadening η instead of 1/duration. The states follow from the
temperature. And the form is chosen to suit the baths, since a poor one takes long to fail:

    position    the baths are far slower than the particle
    mixed       strong friction in the cold, in a single well
    velocity    otherwise
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....kernels.arrays import RealArray
from ....kernels.baths.balanced import BalancedFitter
from ....kernels.baths.exponentials import Exponentials, KernelFitter
from ...errors import FieldError, UnsuitableMethodError
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.potentials import CoupledBath
from ...tasks.operators import Operator
from ...tasks.rate.barrier import Barrier
from .basis import Eigenbasis
from .confinement import Confinement, WellConfinement
from .options import HEOM
from .planner import PilotBasis, PropagationPlanner
from .settings import HierarchySettings
from .stationary import StationaryRun, SteadyQuantity
from .steady_state import SteadySearch
from .system import level_operator, product_side
from .truncation import HierarchyRun

BROADENING = 0.1  # of the slowest frequency that matters, at a tolerance of 1e-3; its error is η²
SLOW_BATH = 0.3  # of the particle's frequency, below which the position form needs less depth
_DISPLACED = 0.15  # of the most displaced term, from which on a term needs the full depth
MOST_CONTRAST = 3000.0  # of damping to excitation, in one step up: more would spoil the fit
LEAST_RATE = 1e-7  # over ω: in a double well, truncation moves the slowest pole by about 1e-6
_MAGNIFICATION = 10.0  # of an error in the state's width, by a steep operator: 12 for exp(3x)
_UNCOUPLED = 1e-7  # of the largest element of F: less is the rounding of a symmetry's zero


def require_continua(baths: Sequence[CoupledBath]) -> None:
    for bath in (each for each in baths if each.spectrum.lines.size):
        raise UnsuitableMethodError(
            bath.field,
            "has discrete modes, with which heom finds no steady state; leave modes out, or give "
            "the lines a width",
        )


def softening_of(fits: Sequence[Exponentials], frequency: float, strength: float) -> float:
    """In the cold, terms of negative noise cancel others, and the preconditioner softens."""
    noises = (fit.transforms(frequency)[0].real for fit in fits)
    cancelling = max(-noise[noise < 0].sum() / np.abs(noise).max() for noise in noises)
    return float(0.8 * frequency * min(strength * (1 + strength), 3) * min(cancelling, 1))


class SteadyStartPlanner(PropagationPlanner):
    """For a propagation that starts from the steady state."""

    _lowest = math.inf
    """As for `BalancedFitter`."""
    steep: Operator | None = None
    """An operator of the task that grows exponentially, and so magnifies the faintest levels."""

    def __init__(self, model: Model, method: HEOM, times: RealArray, tolerance: float) -> None:
        require_continua(model.baths)
        super().__init__(model, method, times, tolerance)

    @property
    def _tail(self) -> float:
        return self.tolerance**1.5  # the tail of a mixture interferes less than a packet's

    def _start(self, basis: Eigenbasis) -> RealArray:
        """Without the baths."""
        recipe = self.confinement.recipe(len(basis.energies), 0)
        own = replace(recipe, potential=recipe.potential.before()).solve()
        overlaps = basis.states @ own.states.T
        return overlaps * own.populations(self.model.steady.beta) @ overlaps.T

    @cached_property
    def _broadening(self) -> float:
        """Well below the frequencies at which the particle and the baths have structure."""
        model, frequency = self.model, self.frequency
        lowest = np.diff(self._pilot.basis.energies[:2])[0]
        scales = [frequency, frequency**2 / self.friction]
        scales.append(max(lowest, 3 / model.steady.beta, 1e-4 * model.steady.quantum))
        scales[-1] /= model.epsilon
        scales += [bath.spectrum.bandwidth(0.5) for bath in self.baths]
        broadening = BROADENING * min(scales) * min(math.sqrt(self.tolerance / 1e-3), 1.5)
        return float(f"{min(broadening, 1.5 / (self.duration or 1e-300)):.2g}")

    def _fitters(self, level: int) -> list[KernelFitter]:
        sizes = (
            1.5 / self._broadening * 1.4**level,
            self.frequency,
            self._fastest_pole(level),
            self._contrast,
        )
        return [BalancedFitter(bath.spectrum, *sizes, self._lowest) for bath in self.baths]

    @cached_property
    def influence(self) -> float:
        """However weak the baths are, they alone set the populations."""
        return 1.0 if self.steep is None else _MAGNIFICATION

    @cached_property
    def _offsets(self) -> tuple[float, ...]:
        """The mean of each bath's F."""
        start = self._start(self._pilot.basis)
        return tuple(float(np.vdot(each, start)) for each in self._pilot.basis.couplings)

    @cached_property
    def _may_be_slow(self) -> bool:
        """Only a single well with linear couplings surely relaxes at the rate of the friction."""
        model = self.model
        if model.dimension > 1 or any(bath.coupling.degree() != 1 for bath in self.baths):
            return True
        return Landscape.over(model.steady.relaxed, model.steady.box).minima(np.inf).shape[1] > 1

    def _steady_search(self, level: int) -> SteadySearch:
        frequency, strength = self.frequency, self.friction / self.frequency
        softening = softening_of(self.fits(level), frequency, strength)
        is_delicate = self._may_be_slow or self.steep is not None
        return SteadySearch(
            self._offsets, frequency, strength, softening, self.tolerance, is_delicate
        )

    def first(self) -> HierarchySettings:
        self._require_relaxation()
        first = super().first()
        if self.steep is None:
            return first
        return replace(first, states=self._steep_states, depth=self.method.depth or first.depth + 2)

    @cached_property
    def _steep_states(self) -> int:
        """That hold the state b ρ b."""
        assert self.steep is not None
        states = self._pilot.states
        while not self.method.states and states < self.method.max_states:
            basis = self.confinement.recipe(states, 0).solve()
            matrix = level_operator(self.steep, basis).matrix
            weights = np.diag(matrix @ self._start(basis) @ matrix)
            if weights[-2:].sum() < self.tolerance * weights.sum():
                break
            states += 1 + states // 8
        return states

    def _require_relaxation(self) -> None:
        basis = self._pilot.basis
        links = sum(
            np.abs(each) > _UNCOUPLED * np.abs(each - np.diag(np.diag(each))).max()
            for each in basis.couplings
        )
        families = connected_components(links, directed=False)[1]
        if families[: len(families) // 2 + 1].any():
            raise FieldError(
                f"{self.baths[0].field}.coupling",
                "leaves a symmetry unbroken or an axis undamped, so that some states never relax "
                "and there is no single steady state; add a bath that is linear in each axis"
                + ", or on a ring one each through cos and sin"
                * self.model.domain.has("periodic"),
            )


class SteadyStatePlanner(SteadyStartPlanner):
    """For a ``quantity`` of the steady state itself."""

    trusted_change = 0.2  # its form is chosen to suit the bath, and a poor one is slow to fail

    def __init__(
        self, model: Model, method: HEOM, quantity: SteadyQuantity, tolerance: float
    ) -> None:
        self.quantity, self._lowest = quantity, quantity.lowest_frequency
        # With a curved coupling the mixed form converges too slowly for its changes to show it.
        if all(bath.coupling.degree() in (0, 1) for bath in model.baths):
            self.known_forms = (*self.known_forms, "mixed")
        super().__init__(model, method, np.zeros(1), tolerance)

    def _confinement(self) -> Confinement:
        return WellConfinement(self.model, self._top, self.tolerance)

    @property
    def _top(self) -> float:
        """The energy up to which the levels matter."""
        steady, d = self.model.steady, self.model.dimension
        heat = (d - 1 + math.log(1 / self.tolerance)) / steady.beta
        return min(steady.floor + d * steady.quantum + heat, steady.ceiling)

    @cached_property
    def least_states(self) -> int:
        return max(self.confinement.states_below((self._top + self.model.steady.floor) / 2), 2)

    @cached_property
    def _pilot(self) -> PilotBasis:
        held, strength = self.confinement, self._damping_ratio
        spare = round((3 + self.quantity.spare_states * min(strength, 2)) * self.model.dimension**2)
        count = min(held.states_below(self._top) + spare, self.method.max_states)
        basis = held.recipe(count, 0).solve()
        return PilotBasis(
            self.method.states or count, basis, basis.populations(self.model.steady.beta)
        )

    def _start(self, basis: Eigenbasis) -> RealArray:
        return np.diag(basis.populations(self.model.steady.beta))

    @cached_property
    def _squares(self) -> list[float]:
        """For each bath, the square of a typical F less its offset."""
        _, basis, populations = self._pilot
        pairs = zip(basis.couplings, self._offsets, strict=True)
        return [float(populations @ np.diag(each @ each)) - offset**2 for each, offset in pairs]

    @cached_property
    def _displacement(self) -> float:
        """The square of the distance by which the baths follow the particle, over their noise.

        The position form expands that shift in Hermite functions, and needs a tier for each unit.
        """
        steady, pairs = self.model.steady, zip(self.baths, self._squares, strict=True)
        total = 0.0
        for bath, square in pairs:
            zero_point = self.model.epsilon * bath.spectrum.bandwidth(0.5) / 2
            total += 2 * bath.spectrum.reorganisation * square / max(1 / steady.beta, zero_point)
        return total

    @cached_property
    def _bandwidth(self) -> float:
        """Of the fastest bath, over the particle's frequency."""
        return max(bath.spectrum.bandwidth(0.5) for bath in self.baths) / self.frequency

    @cached_property
    def influence(self) -> float:
        return self.quantity.sensitivity * (1.0 if self.steep is None else _MAGNIFICATION)

    @cached_property
    def _is_cold_and_strong(self) -> bool:
        return self._steady_search(0).softening > self.frequency / 3

    @property
    def forms(self) -> list[str]:
        """Without those that would fail slowly: the mixed one between two wells, and the position
        form where a fast bath follows the particle far."""
        is_poor = {"mixed": self._may_be_slow or not self._is_cold_and_strong}
        is_poor["position"] = self._displacement > 2 and self._bandwidth > 2 * SLOW_BATH
        every = super().forms
        return [form for form in every if not is_poor.get(form.split("-")[0])] or every

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        """Each form starts from a depth of its own."""
        if form.split("-")[0] == settings.form.split("-")[0]:
            return replace(settings, form=form)
        depth = super().first().depth
        if self._is_cold_and_strong and not self.method.depth:
            depth = min(depth, self.quantity.cold_depth)
        if form.startswith("position") and not self.method.depth:
            depth = max(depth, round(3 + 2.4 * self._displacement))
        weak = self.method.weak_depth or 2 + (self._displacement > 2)
        return replace(settings, form=form, depth=depth, weak_depth=min(weak, depth))

    def first(self) -> HierarchySettings:
        first, wanted = super().first(), "velocity"
        if self._bandwidth < SLOW_BATH:
            wanted = "position"
        elif self._is_cold_and_strong:
            wanted = self.quantity.cold_form
        return self.in_form(replace(first, form=""), wanted if wanted in self.forms else first.form)

    def _is_weak(self, settings: HierarchySettings) -> list[np.ndarray]:
        """Where slow baths follow the particle far, the depth goes to the terms that move most."""
        is_displaced = self._displacement >= 1 and self._bandwidth < SLOW_BATH
        if not (is_displaced and settings.form.startswith("position")):
            return super()._is_weak(settings)
        fits = self.fits(settings.fit)
        shifts = [
            np.abs(fit.friction) * each for fit, each in zip(fits, self._squares, strict=True)
        ]
        least = _DISPLACED * max(map(max, shifts))
        return [
            ~np.isin(f.sections, f.sections[s > least]) for f, s in zip(fits, shifts, strict=True)
        ]

    def _run(self, settings: HierarchySettings) -> HierarchyRun:
        search = self._steady_search(settings.fit)
        return StationaryRun(
            self._basis(settings), self._truncation(settings), search, self.quantity
        )


class RatePlanner(SteadyStatePlanner):
    """A rate is set at the barrier, which the steady state hardly visits."""

    is_scalar, trusted_change = True, 1.6  # a rate's first guess may be off by a factor of 5

    def __init__(
        self,
        model: Model,
        method: HEOM,
        quantity: SteadyQuantity,
        tolerance: float,
        barrier: Barrier,
    ) -> None:
        self._barrier, steady = barrier, model.steady
        climb = steady.beta * max(barrier.height - steady.floor, 1e-300)
        self._contrast = math.exp(np.clip(climb, 1, math.log(MOST_CONTRAST)))
        super().__init__(model, method, quantity, tolerance)

    @property
    def forms(self) -> list[str]:
        """Damping the last tier upsets detailed balance, and a rate with it many times over."""
        return [form for form in super().forms if self.method.form or "damped" not in form]

    def in_form(self, settings: HierarchySettings, form: str) -> HierarchySettings:
        found = super().in_form(settings, form)
        is_new = form != settings.form and form == "velocity" and not self.method.depth
        return replace(found, depth=found.depth + 2 * is_new)

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        """One step back in depth. Any less of that or of the rest would leave no rate at all."""
        depth = max(super().coarser(self._guess).depth, settings.weak_depth)
        return replace(settings, depth=depth)

    @property
    def _top(self) -> float:
        steady = self.model.steady
        return min(super()._top + max(self._barrier.height - steady.floor, 0), steady.ceiling)

    @cached_property
    def _localised(self) -> RealArray:
        """(2, M): the lowest state on either side."""
        basis = self._pilot.basis
        sides, states = np.linalg.eigh(product_side(self._barrier.dividing, basis).matrix)
        halves = states[:, sides <= np.median(sides[[0, -1]])], states[:, sides >= sides[-1] / 2]
        return np.array([h @ np.linalg.eigh(h.T * basis.energies @ h)[1][:, 0] for h in halves])

    @cached_property
    def _wells(self) -> RealArray:
        """(baths, 2): the mean of F in those."""
        couplings = self._pilot.basis.couplings
        return np.array([[v @ each @ v for v in self._localised] for each in couplings])

    @cached_property
    def _offsets(self) -> tuple[float, ...]:
        return tuple(self._wells.mean(axis=1).tolist())

    @cached_property
    def _squares(self) -> list[float]:
        return (np.diff(self._wells)[:, 0] ** 2 / 4).tolist()

    @cached_property
    def poor_prospects(self) -> str:
        """By a high estimate of the rate: ω exp(−βV) over the barrier, and 2Δ²/γ through it."""
        (left, right), steady = self._localised, self.model.steady
        coupling = left * self._pilot.basis.energies @ right / self.model.epsilon
        activated = math.exp(-steady.beta * max(self._barrier.height - steady.floor, 1e-300))
        rate = activated + 2 * coupling**2 / (self.friction * self.frequency)
        if rate < LEAST_RATE:
            return f"the rate, under {rate:.0e} of the particle's frequency, is lost in its errors"
        return ""

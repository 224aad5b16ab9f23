"""The settings of the runs that start from equilibrium, or stay in it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from ....kernels.arrays import RealArray
from ....kernels.baths.balanced import BalancedFitter
from ....kernels.baths.exponentials import Exponentials, KernelFitter
from ...errors import FieldError, UnsuitableMethodError
from ...model.landscape import Landscape
from ...model.model import Model
from ...tasks.rate.barrier import Barrier
from .basis import Confinement, Eigenbasis, WellConfinement
from .operators import beyond
from .options import HEOM
from .settings import Planner, Settings
from .stationary import Quantity, StationaryRun
from .steady import Relaxation
from .truncation import Run

_BLUR = 0.1  # of the slowest frequency that matters, at a tolerance of 1e-3
_SLOW_BATH = 0.3  # of the particle's frequency
_DISPLACED = 0.15  # of the most displaced term
_MOST_CONTRAST = 3000.0
_UNCOUPLED = 1e-7


class EquilibriumPlanner(Planner):
    """For a propagation that starts from the steady state."""

    _contrast = 3.0
    _lowest = math.inf
    """Both as for `BalancedFitter`."""

    def __init__(self, model: Model, method: HEOM, times: RealArray, tolerance: float) -> None:
        for bath in model.baths:
            if bath.spectrum.lines.size:
                raise UnsuitableMethodError(
                    bath.field,
                    "has discrete modes, with which heom finds no steady state; leave modes out, "
                    "or give the lines a width",
                )
        super().__init__(model, method, times, tolerance)

    @property
    def _tail(self) -> float:
        return self.tolerance**1.5  # the tail of a mixture interferes less than a packet's

    def _density(self, basis: Eigenbasis) -> RealArray:
        """Without the baths."""
        before = self.confinement.at(0)[0].before()
        own = Eigenbasis.of(self.model, before, basis.grid, len(basis.energies))
        overlaps = basis.states @ own.states.T
        return overlaps * own.populations(self.model.steady.beta) @ overlaps.T

    @cached_property
    def _blur(self) -> float:
        """Well below the frequencies at which the particle and the baths have structure."""
        model, frequency = self.model, self.frequency
        lowest = np.diff(self._pilot[1].energies[:2])[0]
        scales = [frequency, frequency**2 / self.friction]
        scales.append(max(lowest, 3 / model.steady.beta, 1e-4 * model.steady.quantum))
        scales[-1] /= model.epsilon
        scales += [bath.spectrum.bandwidth(0.5) for bath in self.baths]
        blur = _BLUR * min(scales) * min(math.sqrt(self.tolerance / 1e-3), 1.5)
        return float(f"{min(blur, 1.5 / (self._duration or 1e-300)):.2g}")

    def _fitters(self, level: int = 0) -> list[KernelFitter]:
        sizes = 1.5 / self._blur * 1.4**level, self.frequency, self._reach(level), self._contrast
        return [BalancedFitter(bath.spectrum, *sizes, self._lowest) for bath in self.baths]

    @cached_property
    def influence(self) -> float:
        return 1.0  # however weak the baths are, they alone set the populations

    @cached_property
    def _levels(self) -> tuple[float, ...]:
        basis = self._pilot[1]
        return basis.means(self.model, self._density(basis))

    @cached_property
    def _may_be_slow(self) -> bool:
        model = self.model
        if model.dimension > 1 or any(bath.coupling.degree() != 1 for bath in self.baths):
            return True
        heights = Landscape.over(model.steady.relaxed, model.steady.box).heights
        return bool(ndimage.label(heights == ndimage.minimum_filter(heights, 3))[1] > 1)

    def _relaxation(self, fits: tuple[Exponentials, ...]) -> Relaxation:
        frequency, strength, cancelling = self.frequency, self.friction / self.frequency, 0.0
        for fit in fits:
            noise = (fit.transforms(frequency)[0]).real
            cancelling = max(cancelling, -noise[noise < 0].sum() / np.abs(noise).max())
        softening = 0.8 * frequency * min(strength * (1 + strength), 3) * min(cancelling, 1)
        return Relaxation(
            self._levels, frequency, strength, softening, self.tolerance, self._may_be_slow
        )

    def first(self) -> Settings:
        self._require_relaxation()
        return super().first()

    def _require_relaxation(self) -> None:
        basis = self._pilot[1]
        links = sum(
            np.abs(each) > _UNCOUPLED * np.abs(each - np.diag(np.diag(each))).max()
            for each in basis.couplings(self.model)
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


class StationaryPlanner(EquilibriumPlanner):
    """For a ``quantity`` of the steady state itself."""

    trusted_change = 0.25  # its form is chosen to suit the bath, and a poor one is slow to fail

    def __init__(self, model: Model, method: HEOM, quantity: Quantity, tolerance: float) -> None:
        self.quantity, self._lowest = quantity, quantity.lowest
        # With a curved coupling the mixed form settles too slowly for its changes to show it.
        if all(bath.coupling.degree() in (0, 1) for bath in model.baths):
            self.known_forms = (*self.known_forms, "mixed")
        super().__init__(model, method, np.zeros(1), tolerance)

    def _confinement(self) -> Confinement:
        return WellConfinement(self.model, self._top, self.tolerance)

    @property
    def _top(self) -> float:
        """The energy up to which the levels matter."""
        settled, d = self.model.steady, self.model.dimension
        heat = (d - 1 + math.log(1 / self.tolerance)) / settled.beta
        return min(settled.floor + d * settled.quantum + heat, settled.ceiling)

    @cached_property
    def least_states(self) -> int:
        return max(self.confinement.states_below((self._top + self.model.steady.floor) / 2), 2)

    @cached_property
    def _pilot(self) -> tuple[int, Eigenbasis, RealArray]:
        held, strength = self.confinement, self.friction / self.model.frequencies.max()
        spare = round((3 + self.quantity.spare_states * min(strength, 2)) * self.model.dimension**2)
        count = min(held.states_below(self._top) + spare, self.method.max_states)
        basis = Eigenbasis.of(self.model, held.at(0)[0], held.grid(count, 0), count)
        return self.method.states or count, basis, basis.populations(self.model.steady.beta)

    def _density(self, basis: Eigenbasis) -> RealArray:
        return np.diag(basis.populations(self.model.steady.beta))

    @cached_property
    def _excursions(self) -> list[float]:
        """For each bath, the square of a typical F less its level."""
        _, basis, populations = self._pilot
        pairs = zip(basis.couplings(self.model), self._levels, strict=True)
        return [float(populations @ np.diag(each @ each)) - level**2 for each, level in pairs]

    @cached_property
    def _displacement(self) -> float:
        """The square of the distance by which the baths follow the particle, over their noise.

        The position form expands that shift in Hermite functions, and needs a tier for each unit.
        """
        settled, pairs = self.model.steady, zip(self.baths, self._excursions, strict=True)
        total = 0.0
        for bath, square in pairs:
            zero_point = self.model.epsilon * bath.spectrum.bandwidth(0.5) / 2
            total += 2 * bath.spectrum.reorganisation * square / max(1 / settled.beta, zero_point)
        return total

    @cached_property
    def _pace(self) -> float:
        """Of the fastest bath, over the particle's."""
        return max(bath.spectrum.bandwidth(0.5) for bath in self.baths) / self.frequency

    @property
    def _lags(self) -> bool:
        """Whether the baths are far slower than the particle, which suits the position form."""
        return self._pace < _SLOW_BATH

    @cached_property
    def influence(self) -> float:
        return self.quantity.sensitivity

    @cached_property
    def _is_cold_and_strong(self) -> bool:
        return self._relaxation(self.fits(0)).softening > self.frequency / 3

    @property
    def forms(self) -> list[str]:
        """Without those that would fail slowly: the mixed one between two wells, and the position
        form where a fast bath follows the particle far."""
        is_poor = {"mixed": self._may_be_slow or not self._is_cold_and_strong}
        is_poor["position"] = self._displacement > 2 and self._pace > 2 * _SLOW_BATH
        every = super().forms
        return [form for form in every if not is_poor.get(form.split("-")[0])] or every

    def in_form(self, settings: Settings, form: str) -> Settings:
        if form.split("-")[0] == settings.form.split("-")[0]:
            return replace(settings, form=form)
        depth = super().first().depth
        if self._is_cold_and_strong and not self.method.depth:
            depth = min(depth, self.quantity.first_depth)
        if form.startswith("position") and not self.method.depth:
            depth = max(depth, round(3 + 2.4 * self._displacement))
        weak = self.method.weak_depth or 2 + (self._displacement > 2)
        return replace(settings, form=form, depth=depth, weak_depth=min(weak, depth))

    def first(self) -> Settings:
        first, wanted = super().first(), "velocity"
        if self._lags:
            wanted = "position"
        elif self._is_cold_and_strong:
            wanted = self.quantity.cold_form
        return self.in_form(replace(first, form=""), wanted if wanted in self.forms else first.form)

    def _depths(self, settings: Settings) -> tuple[tuple[int, ...], ...]:
        if not settings.form.startswith("position") or self._displacement < 1 or not self._lags:
            return super()._depths(settings)
        fits, depths = self.fits(settings.fit), []
        shifts = [np.abs(f.friction) * e for f, e in zip(fits, self._excursions, strict=True)]
        for fit, shift in zip(fits, shifts, strict=True):
            is_displaced = shift > _DISPLACED * max(map(max, shifts))
            is_deep = np.isin(fit.sections, fit.sections[is_displaced])
            depths.append(tuple(np.where(is_deep, settings.depth, settings.weak_depth).tolist()))
        return tuple(depths)

    def run(self, settings: Settings) -> Run:
        cut, relaxation = self._truncation(settings), self._relaxation(self.fits(settings.fit))
        return StationaryRun(**cut, relaxation=relaxation, quantity=self.quantity)


class RatePlanner(StationaryPlanner):
    """A rate is set at the barrier, which the steady state hardly reaches."""

    is_scalar, trusted_change = True, 2.0

    def __init__(
        self, model: Model, method: HEOM, quantity: Quantity, tolerance: float, barrier: Barrier
    ) -> None:
        self._barrier, settled = barrier, model.steady
        climb = settled.beta * max(barrier.height - settled.floor, 1e-300)
        self._contrast = math.exp(np.clip(climb, 1, math.log(_MOST_CONTRAST)))
        super().__init__(model, method, quantity, tolerance)

    @property
    def forms(self) -> list[str]:
        """Damping the last tier upsets detailed balance, and a rate with it many times over."""
        return [form for form in super().forms if self.method.form or "damped" not in form]

    def in_form(self, settings: Settings, form: str) -> Settings:
        found = super().in_form(settings, form)
        is_new = form != settings.form and form == "velocity" and not self.method.depth
        return replace(found, depth=found.depth + 2 * is_new)

    @property
    def _top(self) -> float:
        settled = self.model.steady
        return min(super()._top + max(self._barrier.height - settled.floor, 0), settled.ceiling)

    @cached_property
    def _wells(self) -> RealArray:
        """(baths, 2): the mean of F in the lowest state on either side."""
        basis = self._pilot[1]
        sides, states = np.linalg.eigh(beyond(self._barrier.dividing, basis))
        lowest = []
        for held in (
            states[:, sides <= np.median(sides[[0, -1]])],
            states[:, sides >= sides[-1] / 2],
        ):
            lowest.append(held @ np.linalg.eigh(held.T * basis.energies @ held)[1][:, 0])
        return np.array([[v @ each @ v for v in lowest] for each in basis.couplings(self.model)])

    @cached_property
    def _levels(self) -> tuple[float, ...]:
        return tuple(self._wells.mean(axis=1).tolist())

    @cached_property
    def _excursions(self) -> list[float]:
        return (np.diff(self._wells)[:, 0] ** 2 / 4).tolist()

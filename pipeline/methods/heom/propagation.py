"""The hierarchy stage: one propagation, in segments of time that each end in a checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.baths.exponentials import Exponentials
from ....kernels.grid.axes import Grid
from ....kernels.heom.hierarchy import Hierarchy, HierarchyBath, HierarchyState
from ....kernels.heom.labels import count_labels
from ...model.model import Model
from ...model.sampling import in_time
from ...storage.array_group import ArrayGroup, Layout, Variable
from .basis import Eigenbasis, StaticPotential

STABLE_PHASE = 2.4  # step × stiffness; Runge-Kutta's limit is 2.83
_DRIVEN_PHASE = 2.0
_SMALL_LAG = 0.02
_LAG_STOPS = np.array([0.12, 0.25, 0.5, 1])  # of its time; the step grows at each
_STEPS_BETWEEN_CHECKS = 100
_LARGEST_NORM = 1.5  # √(tr ρ²) of a true state is at most 1


@dataclass(frozen=True, eq=False)
class Propagation:
    """All that fixes one run of the hierarchy."""

    model: Model
    times: RealArray
    potential: StaticPotential
    grid: Grid
    states: int
    fits: tuple[Exponentials, ...]
    depths: tuple[tuple[int, ...], ...]
    """For each term of each fit."""
    is_velocity_form: bool
    damping: float
    dt: float
    refinement: float
    """By which the steps that ``dt`` and stability allow are multiplied."""
    segments: int = 1

    @cached_property
    def labels(self) -> int:
        return count_labels([depth for depths in self.depths for depth in depths])

    @property
    def edges(self) -> RealArray:
        return np.linspace(0, self.times[-1], self.segments + 1)

    def times_of(self, segment: int) -> RealArray:
        return self.times[np.searchsorted(self.edges[1:], self.times) == segment]

    def layout(self, recipe: str) -> Layout:
        kept = self.labels * self.states**2 + 2 * sum(map(len, self.fits))
        sizes = {"segment": self.segments, "row": self.states, "column": self.states}
        sizes["time"] = max(len(self.times_of(segment)) for segment in range(self.segments))
        sizes["value"] = 1 + kept * (self.segments > 1)
        variables = {
            "reduced": Variable(("segment", "time", "row", "column")),
            "checkpoint": Variable(("segment", "value")),
        }
        return Layout("hierarchy", variables, sizes, {"segment": 1}, recipe=recipe)

    def reduced(self, group: ArrayGroup, times: slice) -> RealArray:
        """(times, M, M): the particle's stored matrices; NaN from where they began to grow."""
        segments, rows = np.searchsorted(self.edges[1:], self.times), np.arange(len(self.times))
        places = (rows - np.searchsorted(segments, segments))[times]
        return np.concatenate(
            [
                group.read("reduced", (int(segment),))[places[segments[times] == segment]]
                for segment in np.unique(segments[times])
            ]
        )

    def lag_time(self) -> float:
        """When the baths have all but caught up with a factorised start."""
        times = np.linspace(0, self.times[-1], 201)[1:]
        left = np.zeros(len(times))
        for fit in self.fits:
            sizes = np.abs(fit.friction)
            decayed = np.exp(-np.outer(times, fit.poles.real[fit.sections])) @ sizes
            left = np.maximum(left, decayed / sizes.sum())
        return float(times[left < _SMALL_LAG].min(initial=np.inf))


class _Drive:
    """V(t) less its average, over ε."""

    def __init__(self, run: Propagation, basis: Eigenbasis, hierarchy: Hierarchy) -> None:
        self._model, self._basis, self._hierarchy = run.model, basis, hierarchy
        self._heights = in_time(run.model.potential, basis.grid, run.model.drive.moments)
        self._mean = np.mean([self._potential(time) for time in run.potential.times], axis=0)

    def _potential(self, time: float) -> RealArray:
        values = self._heights(time)
        return np.nan_to_num(values, posinf=0, neginf=0) / self._model.epsilon

    def __call__(self, time: float) -> RealArray:
        return self._hierarchy.rotated(self._basis.matrix(self._potential(time) - self._mean))

    def strength(self, start: float, end: float, pace: float) -> float:
        """The largest spread of its values between two times."""
        count = math.ceil(np.clip(2 * pace * (end - start) / self._model.drive.timescale, 1, 4096))
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        return max(float(np.ptp(self._potential(time) - self._mean)) for time in times)


def propagate(
    run: Propagation, bases: ArrayGroup, group: ArrayGroup, segment: int
) -> dict[str, Array]:
    before = group.read("checkpoint", (segment - 1,)) if segment else None
    return advance(run, Eigenbasis.stored_in(bases, run.grid), segment, before)


def advance(
    run: Propagation, basis: Eigenbasis, segment: int = 0, before: RealArray | None = None
) -> dict[str, Array]:
    """One segment, from the checkpoint ``before`` it, which holds the step and then the state.

    All is NaN after a growth.
    """
    layout, model = run.layout(""), run.model
    found = {name: np.full(layout.shape(v)[1:], np.nan) for name, v in layout.variables.items()}
    if before is not None and not np.isfinite(before).all():
        return found
    density = basis.density(model)
    baths = [
        HierarchyBath(fit, coupling, float(np.vdot(coupling, density)), bath.is_relaxed, depths)
        for fit, coupling, bath, depths in zip(
            run.fits, basis.couplings(model), model.baths, run.depths, strict=False
        )
    ]
    rates, contacts = basis.energies / model.epsilon, basis.contacts(model) if baths else {}
    hierarchy = Hierarchy(rates, baths, run.is_velocity_form, run.damping, contacts)
    if before is not None:
        dt, flat = before[0], np.split(before[1:], [run.labels * run.states**2])
        state = HierarchyState(
            hierarchy.rotated(flat[0].reshape(-1, *density.shape)), *np.split(flat[1], 2)
        )
    else:
        dt = min(run.dt, STABLE_PHASE / max(hierarchy.stiffness(), 1e-300))
        state = hierarchy.start(hierarchy.rotated(density))
    drive = _Drive(run, basis, hierarchy) if model.potential.time_dependent else None

    (first, last), times = run.edges[segment : segment + 2], run.times_of(segment)
    lag_time, spreads = run.lag_time(), _largest_squares(baths)
    fading = min(lag_time, run.times[-1]) * _LAG_STOPS if run.is_velocity_form and baths else []
    stops = np.unique(np.r_[first, last, times, fading, model.drive.stops].clip(first, last))
    for start, end, pace in zip([first, *stops], stops, model.drive.paces(stops), strict=False):
        if end > start:
            # What is left of the counter-term, Γ(t)F², is stepped explicitly.
            rate = max(1 / dt, pace / run.dt) + spreads @ np.abs(state.lag) / STABLE_PHASE
            rate += drive.strength(start, end, pace) / _DRIVEN_PHASE if drive else 0
            steps = math.ceil(math.ceil((end - start) * rate * (1 - 1e-9)) * run.refinement)
            if not _stays_bounded(hierarchy, state, start, end, steps, drive):
                return found
        if end >= lag_time:
            hierarchy.end_lag(state)
        found["reduced"][np.flatnonzero(times == end)] = hierarchy.rotated_back(state.matrices[0])
    found["checkpoint"][0] = dt
    if run.segments > 1:
        flat = [hierarchy.rotated_back(state.matrices).ravel(), state.mean_field, state.lag]
        found["checkpoint"][1:] = np.concatenate(flat)
    return found


def _largest_squares(baths: list[HierarchyBath]) -> RealArray:
    """(K,): the largest F² of each term's bath."""
    each = [np.square(np.linalg.eigvalsh(bath.coupling) - bath.level).max() for bath in baths]
    return np.repeat(np.array(each, float), [len(bath.kernels) for bath in baths])


def _stays_bounded(
    hierarchy: Hierarchy,
    state: HierarchyState,
    start: float,
    end: float,
    steps: int,
    drive: Callable[[float], RealArray] | None,
) -> bool:
    """Advance, and stop early if the particle's matrix grows beyond any true state."""
    with np.errstate(all="ignore"):
        for done in range(0, steps, _STEPS_BETWEEN_CHECKS):
            count = min(_STEPS_BETWEEN_CHECKS, steps - done)
            interval = (
                start + (end - start) * done / steps,
                start + (end - start) * (done + count) / steps,
            )
            hierarchy.advance(state, interval, count, drive)
            if not np.linalg.norm(state.matrices[0]) < _LARGEST_NORM:
                return False
    return True

"""The hierarchy stage: one propagation, in segments of time that each end in a checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import mesh, shape_of
from ....kernels.heom.absorption import Absorber
from ....kernels.heom.hierarchy import Hierarchy, HierarchyBath, HierarchyState
from ...model.sampling import in_time
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.operators import Operator
from .basis import Eigenbasis
from .operators import matrix_of, moments
from .steady import Relaxation, SteadyState
from .truncation import Run

STABLE_PHASE = 2.4  # step × stiffness; Runge-Kutta's limit is 2.83
_DRIVEN_PHASE, _ABSORBING_PHASE = 2.0, 3.0
_SMALL_LAG = 0.02
_LAG_STOPS = np.array([0.12, 0.25, 0.5, 1])  # of its time; the step grows at each
_STEPS_BETWEEN_CHECKS = 100
_LARGEST_NORM = 1.5  # √(tr ρ²) of a true state is at most 1
DISTURBANCE = 0.01  # small, so that the mean field and the step stay those of the state itself
_FLOPS, _SECONDS_PER_VALUE, _SECONDS_PER_STEP = 4e10, 1e-9, 4e-5


class Disturbance(NamedTuple):
    """Adds to the initial state a little of {b − ⟨b⟩, ρ}/2 (``part`` 0), or of −i[b, ρ]/2."""

    operator: Operator
    part: int


@dataclass(frozen=True, eq=False)
class Propagation(Run):
    """All that fixes one run of the hierarchy in time."""

    times: RealArray
    dt: float
    refinement: float
    """By which the steps that ``dt`` and stability allow are multiplied."""
    relaxation: Relaxation | None = None
    """For a start from the steady state."""
    disturbance: Disturbance | None = None

    @property
    def stepping_seconds(self) -> float:
        model, size, stiffness = self.model, self.states, 0.0
        for bath, fit, depths in zip(model.baths, self.fits, self.depths, strict=False):
            spread = np.ptp(
                np.nan_to_num(
                    model.on(bath.coupling, self.grid)(mesh(self.grid)), posinf=0, neginf=0
                )
            )
            stiffness += 0.9 * spread * math.sqrt(np.abs(fit.noise * fit.readout) @ depths)
        steps = self.times[-1] * max(1 / self.dt, stiffness / STABLE_PHASE) + len(self.times)
        is_driven = model.potential.time_dependent
        products = len(self.fits) * (4 if self.is_velocity_form else 2) + 2 * is_driven
        values = size**2 * (3 + sum(map(len, self.fits))) + 300
        each = 4 * self.labels * (products * 2 * size**3 / _FLOPS + values * _SECONDS_PER_VALUE / 2)
        if is_driven:
            each += 4 * size**2 * math.prod(shape_of(self.grid)) / _FLOPS + 5 * _SECONDS_PER_STEP
        each += bool(model.domain.edges) * (4 * self.labels * size**3 / _FLOPS + _SECONDS_PER_STEP)
        if model.domain.edges and not (self.fits or is_driven):
            each += 150 * size**3 / _FLOPS * (1 + 20 * self._intervals / steps)
        return float(steps * self.refinement * (each + _SECONDS_PER_STEP))

    @property
    def _intervals(self) -> int:
        """How many different ones lie between the times."""
        return len({f"{gap:.11g}" for gap in np.diff(self.times, prepend=0)})

    @property
    def _parts(self) -> int:
        """Of what is absorbed."""
        return len(self.model.domain.edges) + bool(self.model.domain.edges)

    @property
    def seconds(self) -> float:
        return self.stepping_seconds + (self.relaxation.seconds(self, 0) if self.relaxation else 0)

    @property
    def memory(self) -> float:
        return super().memory + (self.relaxation.memory(self) if self.relaxation else 0)

    @property
    def edges(self) -> RealArray:
        return np.linspace(0, self.times[-1], self.segments + 1)

    def times_of(self, segment: int) -> RealArray:
        return self.times[np.searchsorted(self.edges[1:], self.times) == segment]

    def layout(self, recipe: str) -> Layout:
        kept = self.labels * self.states**2 + 2 * sum(map(len, self.fits)) + self._parts
        sizes = {"segment": self.segments, "row": self.states, "column": self.states}
        sizes["time"] = max(len(self.times_of(segment)) for segment in range(self.segments))
        sizes["value"] = 1 + kept * (self.segments > 1)
        variables = {
            "reduced": Variable(("segment", "time", "row", "column")),
            "checkpoint": Variable(("segment", "value")),
            "doubt": Variable(("segment",)),
        }
        if self._parts:
            variables["absorbed"], sizes["part"] = (
                Variable(("segment", "time", "part")),
                self._parts,
            )
        return Layout("hierarchy", variables, sizes, {"segment": 1}, recipe=recipe)

    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]:
        before = group.read("checkpoint", (segment - 1,)) if segment else None
        return advance(self, Eigenbasis.stored_in(bases, self.grid), segment, before)

    def reduced(self, group: ArrayGroup, times: slice) -> RealArray:
        """(times, M, M): the particle's stored matrices; NaN from where they began to grow."""
        return self.stored(group, "reduced", times)

    def stored(self, group: ArrayGroup, name: str, times: slice) -> RealArray:
        segments, rows = np.searchsorted(self.edges[1:], self.times), np.arange(len(self.times))
        places = (rows - np.searchsorted(segments, segments))[times]
        return np.concatenate(
            [
                group.read(name, (int(segment),))[places[segments[times] == segment]]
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
        potential = run.model.on(run.model.potential, basis.grid)
        self._heights = in_time(potential, basis.grid, run.model.drive.moments)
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


def _start(
    run: Propagation, basis: Eigenbasis, hierarchy: Hierarchy
) -> tuple[HierarchyState, float]:
    """The state at t = 0, and the doubt of the steady state if it is one."""
    if run.relaxation:
        settled = basis.mixed(run.model, run.potential, run.potential.before())
        steady, terms = SteadyState(run, run.relaxation, settled), sum(map(len, run.fits))
        steady.probe()
        overlaps = basis.states @ settled.states.T
        matrices = overlaps @ steady.hierarchy.rotated_back(steady.matrices) @ overlaps.T
        state = HierarchyState(hierarchy.rotated(matrices), np.zeros(terms), np.zeros(terms))
        doubt = steady.doubt
    else:
        state, doubt = hierarchy.start(hierarchy.rotated(basis.density(run.model))), 0.0
    if run.disturbance:
        operator, part = run.disturbance
        matrix = hierarchy.rotated(matrix_of(operator, basis, run.model))
        parts = hierarchy.products(state.matrices, matrix, isinstance(operator, int), state.lag)
        state.matrices[:] += DISTURBANCE / moments(matrix, state.matrices[0])[1] * parts[part]
    return state, doubt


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
    levels = run.relaxation.levels if run.relaxation else basis.means(model, basis.density(model))
    baths = run.baths(basis, levels)
    hierarchy = run.hierarchy(basis, baths)
    absorbed = np.zeros(layout.sizes.get("part", 0))
    if before is not None:
        dt, flat = (
            before[0],
            np.split(before[1:], [run.labels * run.states**2, len(before) - 1 - len(absorbed)]),
        )
        absorbed[:] = flat[2]
        state = HierarchyState(
            hierarchy.rotated(flat[0].reshape(-1, run.states, run.states)), *np.split(flat[1], 2)
        )
    else:
        dt = min(run.dt, STABLE_PHASE / max(hierarchy.stiffness(), 1e-300))
        try:
            state, found["doubt"][...] = _start(run, basis, hierarchy)
        except np.linalg.LinAlgError:
            return found
    drive = _Drive(run, basis, hierarchy) if model.potential.time_dependent else None
    absorb, is_free = None, not (baths or drive)
    if model.domain.edges:
        parts = hierarchy.rotated(basis.absorbers(model))
        absorber = Absorber(parts, basis.energies / model.epsilon if is_free else None)
        absorb = partial(absorber, state.matrices, absorbed)
        if before is None and not is_free:  # or a fast wave would step over the absorber
            dt = min(dt, _ABSORBING_PHASE * model.epsilon / np.ptp(basis.energies))

    (first, last), times = run.edges[segment : segment + 2], run.times_of(segment)
    lag_time, spreads = run.lag_time(), _largest_squares(baths)
    may_lag = run.is_velocity_form and baths and not run.relaxation
    fading = min(lag_time, run.times[-1]) * _LAG_STOPS if may_lag else []
    stops = np.unique(np.r_[first, last, times, fading, model.drive.stops].clip(first, last))
    for start, end, pace in zip(
        [first, *stops], stops, model.drive.subdivisions(stops), strict=False
    ):
        if end > start and absorb and is_free:
            absorb(end - start)
        elif end > start:
            # What is left of the counter-term, Γ(t)F², is stepped explicitly.
            rate = max(1 / dt, pace / run.dt) + spreads @ np.abs(state.lag) / STABLE_PHASE
            rate += drive.strength(start, end, pace) / _DRIVEN_PHASE if drive else 0
            steps = math.ceil(math.ceil((end - start) * rate * (1 - 1e-9)) * run.refinement)
            if not _stays_bounded(hierarchy, state, start, end, steps, drive, absorb):
                return found
        if end >= lag_time:
            hierarchy.end_lag(state)
        found["reduced"][np.flatnonzero(times == end)] = hierarchy.rotated_back(state.matrices[0])
        if absorb:
            found["absorbed"][np.flatnonzero(times == end)] = absorbed
    found["checkpoint"][0] = dt
    if run.segments > 1:
        flat = [hierarchy.rotated_back(state.matrices).ravel(), state.mean_field, state.lag]
        found["checkpoint"][1:] = np.concatenate([*flat, absorbed])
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
    absorb: Callable[[float], None] | None,
) -> bool:
    """Advance, and stop early if the particle's matrix grows beyond any true state."""
    with np.errstate(all="ignore"):
        for done in range(0, steps, _STEPS_BETWEEN_CHECKS):
            count = min(_STEPS_BETWEEN_CHECKS, steps - done)
            interval = (
                start + (end - start) * done / steps,
                start + (end - start) * (done + count) / steps,
            )
            hierarchy.advance(state, interval, count, drive, absorb)
            if not np.linalg.norm(state.matrices[0]) < _LARGEST_NORM:
                return False
    return True

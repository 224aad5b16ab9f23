"""One run of the hierarchy in time: from a `LevelSystem` to its ρ at the output times.

The run is cut into segments that each end in a stored checkpoint. The step is the shorter of ``dt``
and what keeps Runge-Kutta stable, which is a phase over the generator's stiffness.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import shape_of
from ....kernels.heom.long_times import LARGEST_NORM
from ....kernels.heom.stepper import HierarchyState, HierarchyStepper
from ....kernels.heom.superoperators import transformed
from ....kernels.heom.system import LevelDrive, LevelSystem
from ....kernels.progress import checkpoint
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.operators import Operator
from .basis import Eigenbasis
from .long_times import SlowModeSearch
from .restart import MOST_KEPT, RunOrigin
from .steady_state import SteadySearch, SteadyState
from .system import evolving_system, level_operator
from .truncation import COPY_BYTES, HierarchyRun

_STABLE_PHASE = 2.4  # step × stiffness; Runge-Kutta's limit is 2.83
_DRIVEN_PHASE = 2.0  # step × the drive's spread, likewise, with room for what its samples miss
_ABSORBING_PHASE = 3.0  # step × the levels' span, or a fast wave would step over the absorber
_SMALL_LAG = 0.02  # of the baths' response, when the rest of it is added at one stroke
_LAG_STOPS = np.array([0.12, 0.25, 0.5, 1])  # of that time; the step grows at each
_STEPS_BETWEEN_CHECKS = 100  # for growth; each check also sets the step's weights up anew
DISTURBANCE = 0.01  # small, so that the mean field and the step stay those of the state itself
_FEW_STATES, _BRIEF = 40, 2.0  # states, seconds: single precision gains less than compiling takes
_SINGLE_ROUNDING = 6e-8  # in each step, and at worst always in the same direction
_SEGMENT_SECONDS = 5.0  # that a killed run loses, unless the checkpoints would be too many or large
_MOST_SEGMENTS, _CHECKPOINT_BYTES = 64, 2**31

# Rates of one core, which benchmarks/friction.py fits again.
_FLOPS = 4e10
_SECONDS_PER_VALUE, _SECONDS_PER_LABEL = 3e-9, 3e-7  # in one of the four stages of a step
_SECONDS_PER_CALL = 2e-5  # Python's part of a step
_FLOW_PRODUCTS = 75  # of matrices, in the exponentials of an absorber's flow


class Disturbance(NamedTuple):
    """Adds to the initial state a little of {b − ⟨b⟩, ρ}/2 (``part`` 0), or of −i[b, ρ]/2."""

    operator: Operator
    part: int


@dataclass(frozen=True, eq=False)
class Propagation(HierarchyRun):
    """Its values are NaN from where the hierarchy grew without bound."""

    times: RealArray
    dt: float
    refinement: float
    """By which the steps that ``dt`` and stability allow are multiplied."""
    search: SteadySearch | None = None
    """For a start from the steady state."""
    disturbance: Disturbance | None = None
    slow: SlowModeSearch | None = None
    """If the slow modes take over from the steps."""
    origin: RunOrigin | None = None
    """If it goes on from a finished run."""
    tolerance: float = 0.0
    """Of its matrices, of which rounding may take a tenth."""
    has_heat: bool = False
    """Whether it records each bath's heat current."""

    @property
    def begins(self) -> float:
        return self.origin.time if self.origin else 0.0

    @property
    def _stepped(self) -> float:
        """The time at which the steps end."""
        return self.slow.start if self.slow else float(self.times[-1])

    @property
    def _step_rate(self) -> float:
        """Steps in unit time, before any refinement."""
        cut = self.truncation
        # A label is exchanged with its neighbours at the rate ΔF √(Σ n_k |c_k r_k|).
        stiffness, depths = 0.0, iter(cut.depths)
        for extent, fit in zip(self.basis.coupling_ranges, cut.fits, strict=True):
            exchange = sum(abs(weight) * next(depths) for weight in fit.noise * fit.readout)
            stiffness += 0.9 * extent * math.sqrt(exchange)
        return max(1 / self.dt, stiffness / _STABLE_PHASE)

    @cached_property
    def _steps(self) -> float:
        """As forecast."""
        steps = ((self.slow.span if self.slow else self.times[-1]) - self.begins) * self._step_rate
        return float(self.refinement * (steps + np.sum(self.times <= self._stepped)))

    @property
    def _is_small(self) -> bool:
        return self.basis.states <= _FEW_STATES or self._arithmetic_seconds < _BRIEF

    @property
    def _precision(self) -> type:
        """Single, where the products dominate and the rounding of all steps cannot show."""
        is_faster = not (self._is_small or self.slow)
        is_safe = self._steps * _SINGLE_ROUNDING < self.tolerance / 10
        return np.float32 if is_faster and is_safe else np.float64

    @cached_property
    def _arithmetic_seconds(self) -> float:
        """Of all steps, in double precision."""
        model, grid, size = self.basis.model, self.basis.grid, self.basis.states
        cut, steps = self.truncation, self._steps
        is_driven, absorbs = model.potential.time_dependent, bool(model.domain.edges)
        products = (
            len(cut.fits) * (2 if cut.position_share == 1 else 4) + 2 * is_driven + absorbs / 2
        )
        flops = 4 * cut.labels * products * 2 * size**3  # in the four stages of a step
        flops += is_driven * 4 * size**2 * math.prod(shape_of(grid))
        if absorbs and not (cut.fits or is_driven):  # a flow for each interval, in place of steps
            intervals = len({f"{gap:.11g}" for gap in np.diff(self.times, prepend=0)})
            flops += _FLOW_PRODUCTS * 2 * size**3 * (1 + 20 * intervals / steps)
        stages = 4 * cut.labels * (size**2 * _SECONDS_PER_VALUE + _SECONDS_PER_LABEL)
        return float(steps * (flops / _FLOPS + max(len(cut.fits), 1) * stages))

    @cached_property
    def _stepping_seconds(self) -> float:
        model = self.basis.model
        calls = self._steps * (1 + 5 * model.potential.time_dependent + bool(model.domain.edges))
        share = np.dtype(self._precision).itemsize / 8
        return share * self._arithmetic_seconds + calls * _SECONDS_PER_CALL

    @property
    def _start_cost(self) -> tuple[float, float]:
        return self.search.cost(self.truncation, self.basis.states, 0, 1) if self.search else (0, 0)

    @property
    def seconds(self) -> float:
        return self._stepping_seconds + self._start_cost[0]

    @property
    def memory(self) -> float:
        modes = self.slow.memory(self.values) if self.slow else 0
        return COPY_BYTES * self.values + max(self._start_cost[1], modes)

    @property
    def segments(self) -> int:
        most = min(_MOST_SEGMENTS, _CHECKPOINT_BYTES / (8 * self.values))
        share = (self._stepped - self.begins) / (self.slow.span - self.begins) if self.slow else 1
        return int(max(min(share * self._stepping_seconds / _SEGMENT_SECONDS, most), 1))

    @cached_property
    def _ends(self) -> RealArray:
        return np.linspace(self.begins, self._stepped, self.segments + 1)

    @cached_property
    def _segment_of_time(self) -> np.ndarray:
        return np.searchsorted(self._ends[1:-1], self.times)

    def layout(self, recipe: str) -> Layout:
        """A checkpoint holds the step, and then the state if a segment or a restart may follow."""
        size, edges = self.basis.states, len(self.basis.model.domain.edges)
        sizes = {"segment": self.segments, "row": size, "column": size}
        sizes["time"] = int(np.bincount(self._segment_of_time).max())
        variables = {
            "reduced": Variable(("segment", "time", "row", "column")),
            "checkpoint": Variable(("segment", "value")),
            "solve_error": Variable(("segment",)),
        }
        if self.slow:
            variables["slow_error"] = variables["lifetime"] = Variable(("segment",))
        if self.has_heat:
            variables["heat"] = Variable(("segment", "time", "bath"))
            sizes["bath"] = len(self.truncation.fits)
        if edges:
            variables["absorbed"], sizes["part"] = Variable(("segment", "time", "part")), edges + 1
        sizes["value"] = self.checkpoint_size if self.segments > 1 or self.values < MOST_KEPT else 1
        return Layout("hierarchy", variables, sizes, {"segment": 1}, recipe=recipe)

    @property
    def checkpoint_size(self) -> int:
        edges = len(self.basis.model.domain.edges)
        return 1 + self.values + 2 * len(self.truncation.depths) + edges + bool(edges)

    def identity(self, basis: Eigenbasis) -> RealArray:
        """Numbers that show what its state refers to: the levels, with their signs, and the cut."""
        cut, probe = self.truncation, np.cos(np.arange(basis.states.shape[1]) ** 2.0)
        fits = (np.r_[fit.poles.real, fit.poles.imag, fit.noise, fit.friction] for fit in cut.fits)
        return np.concatenate([basis.states @ probe, basis.energies, *fits, cut.depths])

    def stored(self, group: ArrayGroup, name: str, times: slice) -> RealArray:
        """(times, …): a variable, gathered from the segments."""
        segments = self._segment_of_time
        places = (np.arange(len(segments)) - np.searchsorted(segments, segments))[times]
        return np.concatenate(
            [
                group.read(name, (int(segment),))[places[segments[times] == segment]]
                for segment in np.unique(segments[times])
            ]
        )

    def series(self, group: ArrayGroup) -> dict[str, Array]:
        """As `Outcome.series`."""
        if not self.has_heat:
            return {}
        return {"heat_current": self.basis.model.epsilon * self.stored(group, "heat", slice(None))}

    def slow_value(self, group: ArrayGroup, name: str) -> float:
        """The ``slow_error`` or the ``lifetime``; 0 if it is stepped to the end."""
        return float(group.read(name, (self.segments - 1,))) if self.slow else 0.0

    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]:
        before = group.read("checkpoint", (segment - 1,)) if segment else None
        basis = self.basis.read(bases)
        if self.origin and not segment:
            before = self.origin.checkpoint(self.identity(basis))
            if before is None or len(before) != self.checkpoint_size:
                before = np.full(1, np.nan)
        return self.advance(self._system(basis), segment, before)

    @property
    def _operators(self) -> list[Any]:
        """Those that its system is to have."""
        return [self.disturbance.operator] if self.disturbance else []

    def _system(self, basis: Any) -> LevelSystem:
        operators = [level_operator(each, basis) for each in self._operators]
        return evolving_system(basis, self.basis.potential, operators)

    def _stepper(self, system: LevelSystem) -> HierarchyStepper:
        offsets = self.search.offsets if self.search else system.mean_couplings(system.start)
        generator = self.truncation.generator(system, offsets, self._sites(system))
        return HierarchyStepper(generator, self._precision)

    def _sites(self, system: LevelSystem) -> Array | None:
        """See `HierarchyGenerator`."""
        return None

    def _stable_step(self, stepper: HierarchyStepper) -> float:
        dt = min(self.dt, _STABLE_PHASE / max(stepper.stiffness(), 1e-300))
        if (system := stepper.generator.system).absorbers is not None and not stepper.is_exact:
            dt = min(dt, _ABSORBING_PHASE / float(np.ptp(system.frequencies)))
        return dt

    def advance(
        self, system: LevelSystem, segment: int = 0, before: RealArray | None = None
    ) -> dict[str, Array]:
        """One segment, from the checkpoint ``before`` it."""
        layout = self.layout("")
        found: dict[str, Array] = {
            name: np.full(layout.shape(v)[1:], np.nan, v.dtype)
            for name, v in layout.variables.items()
        }
        if before is not None and not np.isfinite(before).all():
            return found
        stepper = self._stepper(system)
        generator = stepper.generator
        if before is not None:
            found["solve_error"][...] = 0
            dt, sizes = before[0], np.cumsum([self.values, *[len(self.truncation.depths)] * 2])
            matrices, *rest = np.split(before[1:].copy(), sizes)
            state = HierarchyState(generator.rotated(matrices.reshape(generator.shape)), *rest)
        else:
            dt = self._stable_step(stepper)
            try:
                state, found["solve_error"][...] = self._start(stepper, dt, found)
            except np.linalg.LinAlgError:
                return found

        (first, last), drive = self._ends[segment : segment + 2], system.drive
        times, lag_time = self.times[self._segment_of_time == segment], self._lag_time()
        may_lag = generator.is_velocity_form and self.truncation.fits and not self.search
        fading = min(lag_time, self._stepped) * _LAG_STOPS if may_lag else []
        stops = np.r_[first, last, times, fading, drive.stops if drive else []]
        stops = np.unique(stops.clip(first, last))
        subdivisions = drive.subdivisions(stops) if drive else np.ones(len(stops))
        # What is left of the counter-term, Γ(t)F², is stepped explicitly.
        squares = np.square(np.linalg.eigvalsh(generator.couplings)).max(axis=1)
        lag_rates = squares[generator.ladder.owners] / _STABLE_PHASE
        for start, end, subdivision in zip([first, *stops], stops, subdivisions, strict=False):
            if end > start:
                rate = max(1 / dt, subdivision / self.dt) + lag_rates @ np.abs(state.lag)
                steps = self._steps_in((start, end), rate, drive, subdivision)
                steps = 1 if stepper.is_exact else steps
                if not _stays_bounded(stepper, state, (start, end), steps, (first, last)):
                    return found
            if end >= lag_time:
                stepper.end_lag(state)
            for row in np.flatnonzero(times == end):
                found["reduced"][row] = generator.rotated_back(state.matrices[0])
                if system.absorbers is not None:
                    found["absorbed"][row] = state.absorbed
                if self.has_heat:
                    found["heat"][row] = stepper.heat_currents(state, end)
        if self.slow and segment == self.segments - 1:
            rows = np.flatnonzero(times > last)

            def record(row: int) -> None:
                found["heat"][rows[row]] = stepper.heat_currents(state, 0.0)

            with np.errstate(all="ignore"):
                arguments = dt / self.refinement, times[rows] - last
                later = self.slow.advance(
                    stepper, state, *arguments, record if self.has_heat else None
                )
            matrices, absorbed, found["slow_error"][...], found["lifetime"][...] = later
            found["reduced"][rows] = generator.rotated_back(matrices)
            if system.absorbers is not None:
                found["absorbed"][rows] = absorbed
        found["checkpoint"][0] = dt
        if len(found["checkpoint"]) > 1:
            flat = generator.rotated_back(state.matrices).ravel()
            found["checkpoint"][1:] = np.r_[flat, state.mean_field, state.lag, state.absorbed]
        return found

    def _steps_in(
        self,
        interval: tuple[float, float],
        rate: float,
        drive: LevelDrive | None,
        subdivision: float,
    ) -> int:
        """``rate`` is that of the steps without the drive."""
        rate += drive.spread(*interval, subdivision) / _DRIVEN_PHASE if drive else 0
        return math.ceil(
            math.ceil((interval[1] - interval[0]) * rate * (1 - 1e-9)) * self.refinement
        )

    def _start(
        self, stepper: HierarchyStepper, dt: float, found: dict[str, Array]
    ) -> tuple[HierarchyState, float]:
        """The state at t = 0, and its error if it is a steady state. A start that is stepped takes
        steps of ``dt``, and may add to what is ``found``."""
        generator, system = stepper.generator, stepper.generator.system
        if self.search and system.before:
            matrices, error = np.zeros(generator.shape), 0.0
            for before, levels, weight in system.before:
                steady = SteadyState(before, self.truncation, self.search)
                steady.probe()
                own = steady.generator.rotated_back(steady.matrices)
                matrices += weight * transformed(levels, own)
                error += weight * steady.error
            state = stepper.state_of(generator.rotated(matrices))
        else:
            state, error = stepper.start(self.truncation.is_relaxed), 0.0
        if self.disturbance:
            (operator,), part = system.operators, self.disturbance.part
            deviation = operator.moments(generator.rotated_back(state.matrices[0]))[1]
            added = generator.products(state.matrices, operator, state.lag)[part]
            state.matrices[:] += DISTURBANCE / deviation * added
        return state, error

    def _lag_time(self) -> float:
        """When the baths have all but caught up with a factorised start."""
        times = np.linspace(0, self._stepped, 201)[1:]
        left = np.zeros(len(times))
        for fit in self.truncation.fits:
            sizes = np.abs(fit.friction)
            decayed = np.exp(-np.outer(times, fit.poles.real[fit.sections])) @ sizes
            left = np.maximum(left, decayed / sizes.sum())
        return float(times[left < _SMALL_LAG].min(initial=np.inf))


def _stays_bounded(
    stepper: HierarchyStepper,
    state: HierarchyState,
    interval: tuple[float, float],
    steps: int,
    segment: tuple[float, float],
) -> bool:
    """Advance, and stop early if the particle's matrix grows beyond any true state."""
    (start, end), (first, last) = interval, segment

    def report(time: float) -> None:
        checkpoint("stepping the hierarchy", (time - first) / (last - first))

    with np.errstate(all="ignore"):
        for done in range(0, steps, _STEPS_BETWEEN_CHECKS):
            count = min(_STEPS_BETWEEN_CHECKS, steps - done)
            begin, finish = (start + (end - start) * n / steps for n in (done, done + count))
            stepper.advance(state, (begin, finish), count, report)
            if not np.linalg.norm(state.matrices[0]) < LARGEST_NORM:
                return False
    return True

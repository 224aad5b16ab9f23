"""Batches of noise samples, added until the tolerance is met."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....kernels.arrays import Array
from ....kernels.grid.axes import Grid, box_of, shape_of
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import OptionalMoments, measure, trace_of_product
from ...errors import UnsuitableMethodError, within
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
from ...request.request import Request
from ...storage.array_group import Layout, Variable
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import (
    STAGE,
    jackknife_error,
    moment_bytes,
    moment_sizes,
    moment_variables,
    pack_grid,
    require_room,
    stacked,
    state_layout,
    times_in_a_block,
)
from ..accuracy import ErrorSource, total_error
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .boxes import unit_sum
from .calibration import ERRORS, Calibration, Discretisation, calibration_layout
from .ensemble import Ensemble, NoiseSource, can_drift_exactly
from .forecast import Forecast
from .options import SplitStep

REPLICA_PAIRS = 4
"""Replicas run in pairs, since the purity needs two independent estimates of ρ."""
_SECONDS_PER_VALUE = 2e-8  # of one point of one wave function, for one step
_BATCH_SECONDS = 0.5
_ROUND_BYTES = 2**29
_FIRST_SAMPLES = (128, 16)  # of each replica
_MARGIN = 1.25  # over the expected error, which every second run would exceed
_USELESS = 0.5  # an error that leaves nothing of the result
_TOO_NOISY = "the noise's variance is too large to converge"
_QUIETER = "end sooner, or use the method heom, langevin or auto (or exact, if V is quadratic)"
_HOPELESS = 4e6  # samples


def _ensemble(calibration: Calibration, choice: Discretisation) -> Ensemble:
    schedule = calibration.schedule(choice)
    source = NoiseSource.of(calibration.model, schedule)
    is_exact = can_drift_exactly(calibration.model, choice.grid)
    return Ensemble(
        calibration.model, choice.grid, schedule, source, is_exact, calibration.tolerance
    )


def _batch(
    ensemble: Ensemble, optional: OptionalMoments, seed: int, pair: int, first: int, last: int
) -> dict[str, Array]:
    """Sums over a range of samples of both replicas of a pair; each variable is (times, 2, ...)."""
    grid, epsilon, half = ensemble.grid, ensemble.model.epsilon, ensemble.samples_at_once // 2
    normals = np.stack([ensemble.source.normals(first, last, (seed, 2 * pair + i)) for i in (0, 1)])
    total: dict[str, Array] = {}
    for start in range(0, last - first, half):
        some, rows = normals[:, start : start + half], []
        for kets, bras, taken in ensemble.evolve(np.concatenate(some)):
            count = 2 if ensemble.source.noise else 1  # without noise, the two are the same
            replicas = list(zip(np.split(kets, count), np.split(bras, count), strict=True))
            moments = [measure(grid, *replica, epsilon, optional) for replica in replicas]
            purity = trace_of_product(grid, replicas[0], replicas[-1], optional.domain)
            purity /= some.shape[1]
            for each, part in zip(
                moments, () if taken is None else np.split(taken, count), strict=False
            ):
                each["absorbed"] = part.sum(axis=0)
            rows.append(stacked([moments[0], moments[-1]]) | {"purity": np.full(2, purity)})
        total = {name: total.get(name, 0) + value for name, value in stacked(rows).items()}
    return total


def _average(
    grid: Grid, domain: Domain, samples: int, times: slice, *pairs: dict[str, Array]
) -> dict[str, Array]:
    replicas = {
        name: np.concatenate([pair[name][times] for pair in pairs], axis=1) / samples
        for name in pairs[0]
    }
    state = {name: values.mean(axis=1) for name, values in replicas.items()}
    checks, fine = [], tuple(axis.for_density() for axis in grid)
    for time, densities in enumerate(replicas["density"]):
        if domain.edges:
            both = zip(densities, replicas["absorbed"][time], strict=True)
            densities = np.array([domain.shares(fine, *each) for each in both])
        whole = densities.sum(axis=0)
        # The trace is 1 exactly, so a drift reveals rare samples that the spread has missed.
        drift = abs(whole.sum() / len(densities) / unit_sum(grid) - 1)
        checks.append(np.maximum(_MARGIN * jackknife_error(whole, whole - densities), drift / 2))
    packed = np.array([pack_grid(grid, domain)] * len(checks))
    return state | {"checks": np.array(checks), "grid": packed}


@dataclass(frozen=True)
class _Sizes:
    """The time and room that samples take on a grid."""

    grid: Grid
    sample_seconds: float
    batch_bytes: int


class SplitStepSolver(DynamicsSolver):
    """Calibrates once, then adds samples until their error meets the tolerance."""

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError(
                "method.kind", "split-step ends at two dimensions; use inchworm, langevin or exact"
            )
        super().__init__(request)
        self.method = request.method_as(SplitStep)
        self.calibration = Calibration(self.model, self.method, self.times, self.tolerance)
        with within("method"):
            self.calibration.check_input()
        self._sizes(self.calibration.first_grid, self.calibration.first_dt)
        self._is_noisy = bool(self.model.baths and self.times[-1])
        self._forecast = Forecast.of(self.model)
        if self._forecast.is_hopeless:
            raise self._too_noisy()
        self.calibration.require_reach(self._forecast)

    def _too_noisy(self) -> UnsuitableMethodError:
        where = f"at friction × time = {self.model.damping:.2g}"
        return UnsuitableMethodError(
            "method.kind", f"for split-step {where}, {_TOO_NOISY}; {_QUIETER}"
        )

    def _sizes(self, grid: Grid, dt: float) -> _Sizes:
        shape = shape_of(grid)
        require_room(shape, self.optional, "output", "leave out density_matrix and wigner")
        values = 2 * self.model.initial.components * math.prod(shape)
        seconds = _SECONDS_PER_VALUE * values * (self.times[-1] / dt + 10 * len(self.times))
        return _Sizes(grid, seconds, 2 * len(self.times) * moment_bytes(shape, self.optional))

    def _first_samples(self) -> int:
        """Of each replica."""
        if not self._is_noisy:
            return 1
        if self.method.samples:
            return math.ceil(self.method.samples / (2 * REPLICA_PAIRS))
        allowed = 2 ** int(math.log2(self.method.max_samples / (2 * REPLICA_PAIRS)))
        return min(_FIRST_SAMPLES[self.model.dimension - 1], allowed)

    def _batch_ranges(self, sizes: _Sizes, first: int, last: int) -> list[tuple[int, int]]:
        wanted = 2 * (last - first) * sizes.sample_seconds / _BATCH_SECONDS
        most = min(_ROUND_BYTES / (REPLICA_PAIRS * sizes.batch_bytes), last - first, 256)
        parts = 2 ** int(math.log2(max(min(wanted, most), 1)))
        ends = [first + (last - first) * part // parts for part in range(parts + 1)]
        return list(itertools.pairwise(ends))

    def cost(self, thorough: bool) -> Cost:
        grid, dt = self.calibration.first_grid, self.calibration.first_dt
        sizes = self._sizes(self.calibration.explore() if thorough else grid, dt)
        each, pairs = self._first_samples(), REPLICA_PAIRS if self._is_noisy else 1
        left = 0.0
        if self._is_noisy:
            wanted = self._forecast.samples(self.tolerance) * (1 if thorough else 0.5)
            samples = self.method.samples or min(wanted, self.method.max_samples)
            each = max(each, math.ceil(samples / (2 * pairs)))
            left = min(self._forecast.error(2 * pairs * each), 2.0) * (samples < wanted)
        batches = pairs * len(self._batch_ranges(sizes, 0, each))
        waves = 16 * 400 * self.model.initial.components * math.prod(shape_of(sizes.grid))
        memory = 2**26 + 8 * sizes.batch_bytes + waves / self.model.dimension**2
        seconds = (2 * pairs * each + (200 if self._is_noisy else 10)) * sizes.sample_seconds
        disk = (batches + 2) * sizes.batch_bytes
        samples = 2 * pairs * each * self._is_noisy
        return Cost(batches + 4, memory, disk, seconds, samples=samples, error=left)

    def _batch_layout(self, grid: Grid, batches: int, recipe: str) -> Layout:
        lead = ("batch", "time", "replica")
        variables = moment_variables(len(grid), self.optional, lead) | {"purity": Variable(lead)}
        sizes = {"batch": batches, "time": len(self.times), "replica": 2}
        sizes |= moment_sizes(shape_of(grid), len(self.model.domain.edges))
        return Layout("noise-batches", variables, sizes, {"batch": 1}, recipe=recipe)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        layout = calibration_layout(self.model.domain, len(self.times))
        chosen = workspace.scratch("calibration", layout)
        yield [Chunk(chosen, (0,), Calibration.run, (self.calibration,))]
        choice = Discretisation.stored_in(chosen)
        grid, sizes = choice.grid, self._sizes(choice.grid, choice.dt)
        self.calibration.require_sight(grid)
        errors = self._fixed_errors(grid, dict(zip(ERRORS, chosen.read("errors")[0], strict=True)))
        recipe = f"{choice} {len(self.times)}"
        pairs = range(REPLICA_PAIRS if self._is_noisy else 1)
        block = times_in_a_block(len(self.times), moment_bytes(shape_of(grid), self.optional))
        layout = state_layout(shape_of(grid), len(self.times), block, self.optional, 1, recipe)
        ranges: list[tuple[int, int]] = []
        done, wanted = 0, self._first_samples()
        while wanted > done:
            ranges += self._batch_ranges(sizes, done, wanted)
            work = [(pair, *bounds) for bounds in ranges for pair in pairs]
            group = workspace.kept("samples", self._batch_layout(grid, len(work), recipe))
            ensemble = Step("noise", _ensemble, (self.calibration, choice))
            shared = ensemble, self.optional, self.method.seed
            batches = [Chunk(group, (i,), _batch, (*shared, *each)) for i, each in enumerate(work)]
            sums = [tree_sum(STAGE, batches[c :: len(pairs)], group.names) for c in pairs]
            state, done = workspace.scratch(f"state-{wanted}", layout), wanted
            yield batches + [
                Chunk(
                    state,
                    index,
                    _average,
                    (grid, self.model.domain, done, *state.region(index), *sums),
                )
                for index in state.indices
            ]
            samples = 2 * REPLICA_PAIRS * done if self._is_noisy else 0
            if self._is_noisy:
                errors["samples"], wanted = self._sampling_error(
                    state.read("checks")[:, 0], errors, done
                )
            self.log(errors, points=shape_of(grid), dt=f"{choice.dt:.3g}", samples=samples)
        box = box_of(grid).tolist()
        resolution = {"dt": choice.dt, "box": box, "points": list(shape_of(grid))}
        return Outcome(state, resolution | ({"samples": samples} if samples else {}), errors)

    def _fixed_errors(self, grid: Grid, found: dict[str, Array]) -> dict[str, ErrorSource]:
        method, budget = self.method, "method.max_points allows no larger grid: raise it"
        edge = "probability reaches the edge of the box, and wraps around; "
        advice = {
            "time step": "method.dt is too long: shorten it, or leave it out"
            if method.dt
            else "method.max_steps allows no shorter step: raise it, or smooth the potential",
            "noise step": "the run is too long for the noise to follow the bath: shorten it",
            "box": edge + ("widen method.box, or leave it out" if method.box else budget),
            "grid": "method.points is too small: raise it, or leave it out"
            if method.points
            else budget,
            "absorber": "the absorber reflects slow waves; "
            + ("widen method.box, or leave it out" if method.box else budget),
        }
        errors = {name: ErrorSource(found[name], advice[name]) for name in ERRORS}
        if all(np.isnan(values).all() for values in found.values()):
            if self._is_noisy:
                raise self._too_noisy()
            errors = {name: ErrorSource(2.0 * (name == "grid"), advice[name]) for name in ERRORS}
        if not self.model.domain.edges:
            del errors["absorber"]
        chosen: dict[str, object] = {"box": method.box or method.points, "grid": method.points}
        chosen["time step"] = method.dt or method.max_steps
        worst = max(chosen, key=lambda name: errors[name].worst)
        if errors[worst].worst > _USELESS and not any(chosen.values()):
            if self._is_noisy and self._forecast.error(method.max_samples) > self.tolerance:
                raise self._too_noisy()
            reason = f"split-step does not converge, since {advice[worst]}; or use the method auto"
            raise UnsuitableMethodError("method.kind", reason)
        if feature := self.calibration.unseen(grid):
            missed = min(feature.strength, 2.0) * self.evolved
            errors["narrow feature"] = ErrorSource(missed, f"{feature}, and {advice['grid']}")
        return errors | {"initial state": self.initial_error}

    def _sampling_error(
        self, found: Array, errors: dict[str, ErrorSource], done: int
    ) -> tuple[ErrorSource, int]:
        """The sampling error, and how many samples each replica should have next."""
        fixed = total_error({name: source for name, source in errors.items() if name != "samples"})
        left = np.sqrt(np.maximum(self.tolerance**2 - fixed**2, 0))
        # Where the rest is already over the tolerance, there is no use in going far below it.
        allowed = np.maximum(left, np.nan_to_num(fixed, nan=self.tolerance) / 2)
        excess = float(np.nan_to_num(found / allowed, nan=np.inf).clip(1e-9, 1e9).max())
        needed, budget = 2 * REPLICA_PAIRS * done * excess**2, self.method.max_samples
        advice = f"method.max_samples = {budget:,} allows no more samples: raise it"
        if self.method.samples:
            advice = "method.samples is too small: raise it, or leave it out"
        if not found.max() < (2 if self.method.samples else _USELESS):
            raise self._too_noisy()
        is_hopeless = needed > max(_HOPELESS, 30 * budget) and found.max() > 0.02
        if is_hopeless and not self.method.samples:
            advice = f"{_TOO_NOISY}, needing {needed:.0e} samples or more: {_QUIETER}"
        wanted, gives_up = done, is_hopeless and done >= 512
        if excess > 1 and not (self.method.samples or gives_up):
            wanted = done * (2 if excess < 1.9 else 4)
            while 2 * REPLICA_PAIRS * wanted > budget and wanted > done:
                wanted //= 2
        return ErrorSource(found, advice), wanted


dynamics = partial(DenseOutput.of, SplitStepSolver)

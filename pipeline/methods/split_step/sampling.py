"""Batches of noise samples, added until their error meets the tolerance.

Eight replicas each sum the moments of |ψ₁⟩⟨ψ₂| over their own scrambled sequence of samples. Their
mean is the state that comes out, and the jackknife over them is its error.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ....kernels.arrays import Array
from ....kernels.grid.axes import Grid, shape_of
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import OptionalMoments, measure, trace_of_product
from ....kernels.progress import counted
from ....kernels.split_step.boxes import unit_sum
from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.state import (
    STAGE,
    jackknife_error,
    moment_bytes,
    moment_sizes,
    moment_variables,
    pack_grid,
    stacked,
    state_layout,
    times_in_a_block,
)
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from ..workspace import Workspace
from .ensemble import WaveEnsemble
from .forecast import FITTED
from .preparation import Discretisation, SplitSetup

REPLICAS = 8
"""They run in pairs, since the purity needs two independent estimates of ρ."""
USELESS = 0.5  # an error that leaves nothing of the result
_FIRST_SAMPLES = (128, 16)  # of each replica, by dimension: a few times the calibration's cost
_FEWEST_SAMPLES = 4  # of each replica, under a short time limit
_BATCH_SECONDS = 0.5  # long against a task's overhead, and short enough to share among workers
_ROUND_BYTES = 2**29  # of the batches that a round adds to the store
_MOST_BATCHES = 256  # of each pair in a round
_MARGIN = 1.25  # over the expected error, which every second run would exceed
# An error over 0.02 that would take these samples, and 30 times the budget, is not worth pursuing.
_HOPELESS_ERROR, _HOPELESS_SAMPLES = 0.02, 4e6
_CONVINCING_SAMPLES = 512  # of each replica, since one rare sample may have made it look so
_TOO_NOISY = "the noise's variance is too large to converge"
_QUIETER = "end sooner, or use the method heom, langevin or auto (or exact, if V is quadratic)"


def too_noisy(setup: SplitSetup) -> UnsuitableMethodError:
    where = f"at friction × time = {setup.model.damping:.2g}"
    return UnsuitableMethodError("method.kind", f"for split-step {where}, {_TOO_NOISY}; {_QUIETER}")


def _batch(
    ensemble: WaveEnsemble, optional: OptionalMoments, seed: int, pair: int, first: int, last: int
) -> dict[str, Array]:
    """Sums over a range of samples of both replicas of a pair; each variable is (times, 2, ...)."""
    grid, epsilon, half = ensemble.grid, ensemble.model.epsilon, ensemble.samples_at_once // 2
    normals = np.stack([ensemble.source.normals(first, last, (seed, 2 * pair + i)) for i in (0, 1)])
    count = 2 if ensemble.source.noise else 1  # without noise, the two are the same
    total: dict[str, Array] = {}
    for start in counted(range(0, last - first, half), "sampling"):
        some, rows = normals[:, start : start + half], []
        for kets, bras, taken in ensemble.evolve(np.concatenate(some)):
            replicas = list(zip(np.split(kets, count), np.split(bras, count), strict=True))
            moments = [measure(grid, *replica, epsilon, optional) for replica in replicas]
            purity = trace_of_product(grid, replicas[0], replicas[-1], optional.domain)
            if taken is not None:
                for each, part in zip(moments, np.split(taken, count), strict=True):
                    each["absorbed"] = part.sum(axis=0)
            purities = np.full(2, purity / some.shape[1])
            rows.append(stacked([moments[0], moments[-1]]) | {"purity": purities})
        total = {name: total.get(name, 0) + value for name, value in stacked(rows).items()}
    return total


def _average(
    grid: Grid, domain: Domain, samples: int, times: slice, *pairs: dict[str, Array]
) -> dict[str, Array]:
    """The state at some times and its sampling error, from the summed batches of each pair."""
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
    if "population" in replicas:
        scatter = replicas["population"].std(axis=1, ddof=1) / math.sqrt(2 * len(pairs))
        checks = np.maximum(checks, 2 * _MARGIN * scatter.max(axis=1)).tolist()  # the worst level's
    packed = np.array([pack_grid(grid, domain)] * len(checks))
    return state | {"checks": np.array(checks), "grid": packed}


@dataclass(frozen=True)
class Batching:
    """How the samples of one discretisation are counted, and cut into tasks."""

    setup: SplitSetup
    choice: Discretisation
    optional: OptionalMoments

    @property
    def pairs(self) -> int:
        return REPLICAS // 2 if self.setup.is_noisy else 1

    @property
    def most(self) -> int:
        """Samples of each replica: the user's own number, or the budget's power of two."""
        method = self.setup.method
        if not self.setup.is_noisy:
            return 1
        allowed = 2 ** int(math.log2(method.max_samples / REPLICAS))
        return math.ceil(method.samples / REPLICAS) if method.samples else allowed

    @property
    def first(self) -> int:
        usual = _FIRST_SAMPLES[self.setup.model.dimension - 1]
        return self.most if self.setup.method.samples else min(usual, self.most)

    @property
    def time_bytes(self) -> int:
        return moment_bytes(shape_of(self.choice.grid), self.optional)

    @property
    def batch_bytes(self) -> int:
        return 2 * len(self.setup.times) * self.time_bytes

    def seconds(self, each: int) -> float:
        return self.setup.seconds(self.choice, REPLICAS * each if self.setup.is_noisy else 1)

    def ranges(self, first: int, last: int) -> list[tuple[int, int]]:
        """A power of two of them, so that each is an even part of a Sobol sequence."""
        wanted = self.seconds(last - first) / self.pairs / _BATCH_SECONDS
        most = min(_ROUND_BYTES / (self.pairs * self.batch_bytes), last - first, _MOST_BATCHES)
        parts = 2 ** int(math.log2(max(min(wanted, most), 1)))
        return list(
            itertools.pairwise(first + (last - first) * n // parts for n in range(parts + 1))
        )

    def layout(self, batches: int, recipe: str) -> Layout:
        grid, lead = self.choice.grid, ("batch", "time", "replica")
        variables = moment_variables(len(grid), self.optional, lead) | {"purity": Variable(lead)}
        sizes = {"batch": batches, "time": len(self.setup.times), "replica": 2}
        sizes |= moment_sizes(shape_of(grid), len(self.optional.domain.edges), self.optional.levels)
        return Layout("noise-batches", variables, sizes, {"batch": 1}, recipe=recipe)


@dataclass
class NoiseSampling(Scheme[int, ArrayGroup]):
    """Its setting is the samples of each replica. The ``fixed`` errors are the calibration's."""

    batching: Batching
    workspace: Workspace
    fixed: dict[str, ErrorSource]
    tolerance: float
    _ends: list[int] = field(default_factory=list)

    def first(self) -> int:
        return self.batching.first

    def coarser(self, settings: int) -> int:
        return settings // 2 if settings >= 2 * _FEWEST_SAMPLES else settings

    def run(self, settings: int) -> Rounds[Trial[int, ArrayGroup]]:
        batching, setup, choice = self.batching, self.batching.setup, self.batching.choice
        times, pairs = len(setup.times), batching.pairs
        # What a batch holds must depend only on the first round, which is in the recipe: a run
        # that is resumed under a time limit may take other rounds from there.
        self._ends = self._ends or [0, settings]
        while self._ends[-1] < settings:
            self._ends.append(self._doubled(self._ends[-1]))
        ranges = [
            part for ends in itertools.pairwise(self._ends) for part in batching.ranges(*ends)
        ]
        work = [(pair, *bounds) for bounds in ranges for pair in range(pairs)]
        recipe = f"{choice} {times} {self._ends[1]}"
        group = self.workspace.kept("samples", batching.layout(len(work), recipe))
        ensemble = Step("noise", SplitSetup.ensemble, (setup, choice, None, self.tolerance))
        shared = ensemble, batching.optional, setup.method.seed
        batches = [Chunk(group, (i,), _batch, (*shared, *each)) for i, each in enumerate(work)]
        sums = [tree_sum(STAGE, batches[pair::pairs], group.names) for pair in range(pairs)]
        block = times_in_a_block(times, batching.time_bytes)
        layout = state_layout(shape_of(choice.grid), times, block, batching.optional, 1, recipe)
        state = self.workspace.scratch(f"state-{settings}", layout)
        on = choice.grid, setup.model.domain, settings
        yield batches + [
            Chunk(state, i, _average, (*on, *state.region(i), *sums)) for i in state.indices
        ]
        if not setup.is_noisy:
            return Trial(settings, state, self.fixed, choice.options)
        errors = self.fixed | {"samples": self._error(state.read("checks")[:, 0], settings)}
        return Trial(settings, state, errors, choice.options | {"samples": REPLICAS * settings})

    def _needed(self, error: float, each: int) -> float:
        """Samples that would bring this error down to the rest, if they are hopeless; else 0."""
        method = self.batching.setup.method
        aim = max(self.tolerance, *(source.worst / 2 for source in self.fixed.values()))
        needed = REPLICAS * each * (error / aim) ** 2
        is_hopeless = needed > max(_HOPELESS_SAMPLES, 30 * method.max_samples)
        return needed * (is_hopeless and error > _HOPELESS_ERROR and not method.samples)

    def _error(self, found: Array, each: int) -> ErrorSource:
        method = self.batching.setup.method
        is_excused = method.samples or each < self.batching.first
        if not found.max() < (2 if is_excused else USELESS):
            raise too_noisy(self.batching.setup)
        advice = f"method.max_samples = {method.max_samples:,} allows no more samples: raise it"
        if method.samples:
            advice = "method.samples is too small: raise it, or leave it out"
        if needed := self._needed(found.max(), each):
            advice = f"{_TOO_NOISY}, needing {needed:.0e} samples or more: {_QUIETER}"
        return ErrorSource(found, advice)

    def knobs(self, trial: Trial[int, ArrayGroup]) -> list[Knob[int]]:
        error = trial.errors.get("samples")
        if not error or (
            trial.settings >= _CONVINCING_SAMPLES and self._needed(error.worst, trial.settings)
        ):
            return []
        # Even points may gain up to twofold, so a near miss is measured again after one doubling.
        steps = 1 + (error.worst > 2 * self.tolerance)
        return [Knob("samples", self._doubled, 2**-FITTED.rate, steps, keeps_work=True)]

    def _doubled(self, each: int) -> int:
        return min(2 * each, self.batching.most)

    def owed(self, trial: Trial[int, ArrayGroup]) -> int | None:
        is_short = self.batching.setup.method.samples and trial.settings < self.batching.most
        return self._doubled(trial.settings) if is_short else None

    def seconds(self, settings: int) -> float:
        return self.batching.seconds(settings)

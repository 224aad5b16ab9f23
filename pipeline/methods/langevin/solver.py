"""Rounds of trajectories, more or finer each time, until the tolerance is met.

pilot ──→ trajectory chunks ──→ density accumulation
"""

import math
import zlib
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import fast_size
from ....kernels.langevin.normals import LANES
from ....kernels.langevin.purity import gaussian_purity, moments_of, resolved_factor, shape_factors
from ....kernels.langevin.wigner import TabulatedWigner, purity_of
from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import (
    STAGE,
    moment_bytes,
    require_room,
    state_layout,
    times_in_a_block,
)
from ..accuracy import ErrorSource
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .accumulation import FINDINGS, StateMaker, assess, findings_layout
from .chunks import BATCH, REPLICAS, STREAMS, Bins, pilot, pilot_layout, trajectory_chunk
from .options import Langevin
from .own_error import DENSITY
from .settings import FALL, FIRST_COUNT, Findings, Planner, Settings
from .tracer import Tracer

_MOST_RESTARTS = 10
_NOISY = np.isin(FINDINGS, ("samples", "smoothing"))
_REHEARSAL_SECONDS = 1.5
_TYPICAL_ERRORS = (1.8, 3.0, 4.5)  # of a Gaussian, times the root of the number of trajectories
_TOO_WIDE = "leave out momentum_density, density_matrix and wigner, whose grids must resolve ε"


class LangevinSolver(DynamicsSolver):
    """Adds trajectories, and starts afresh if the step, a fit or the bins prove too coarse."""

    has_absorber, has_moving_grids = False, True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.method = request.method_as(Langevin)
        if self.optional.matrix and self.model.domain.has("periodic"):
            reason = "langevin has no density_matrix on a ring; use heom or split-step"
            raise UnsuitableMethodError("output", reason)
        self.planner = Planner(self.model, self.method, self.times, self.tolerance, self.optional)
        self.planner.require_affordable(
            self.planner.guess, self.planner.seconds(self.planner.guess)
        )

    @property
    def method_error(self) -> float:
        return self.planner.method_error

    def cost(self, thorough: bool) -> Cost:
        planner, d, times = self.planner, self.model.dimension, len(self.times)
        settings, bins, needed = self._rehearsal if thorough else self._guess()
        count = planner.most(settings)
        if not self.method.samples:
            count = min(count, LANES * math.ceil(max(needed, FIRST_COUNT) / LANES))
        chunks = REPLICAS * (len(planner.ranges(settings, bins, 0, count)) + 2)
        each, held = bins.layout(1, "").nbytes, 16 * BATCH * (8 * d + 4 * sum(settings.terms))
        accumulation = 3e-8 * each * (chunks / 4 + 3 * REPLICAS) + times * (0.01 + 3e-4 * chunks)
        seconds = 0.7 + accumulation + STREAMS * (count + FIRST_COUNT) * planner.seconds(settings)
        memory, disk = 2**26 + held + 2 * (REPLICAS + 2) * each, (chunks + 4) * each
        error = min(self.tolerance * (needed / count) ** FALL, 2) if needed > count else 0.0
        return Cost(chunks + 8, memory, disk, seconds, samples=STREAMS * count, error=error)

    def _guess(self) -> tuple[Settings, Bins, float]:
        """The settings and the count that a state as plain as a Gaussian would need."""
        planner, d = self.planner, self.model.dimension
        box = self.model.initial.ranges(1e-6) * np.repeat([1, self.model.epsilon], d)[:, None]
        bins = planner.bins(planner.guess, np.tile(box, (len(self.times), 1, 1)))
        needed = (_TYPICAL_ERRORS[d - 1] * (1 + planner.negativity) / self.tolerance) ** 2 / STREAMS
        return planner.guess, bins, needed if self.model.baths else needed**0.75

    @cached_property
    def _rehearsal(self) -> tuple[Settings, Bins, float]:
        """The settings and the count that a small first round points to."""
        planner, settings = self.planner, self.planner.first
        spent = 0.0
        for _ in range(_MOST_RESTARTS):
            seconds = STREAMS * LANES * planner.seconds(settings)
            count = LANES * int(np.clip(_REHEARSAL_SECONDS / 5 / seconds, 2, 16))
            spent += seconds * (count / LANES + 2) + 0.01 * len(self.times)
            tracer = planner.tracer(settings)
            bins = replace(planner.bins(settings, pilot(tracer)["boxes"]), with_purity=False)
            sums = [trajectory_chunk(tracer, bins, each, 0, count) for each in range(REPLICAS)]
            found = Findings(count, **assess(bins, slice(0, len(self.times)), *sums))
            needed, better = planner.needed(settings, found), planner.refined(settings, bins, found)
            if better:  # the other errors will shrink, and leave the tolerance to sampling
                needed = planner.needed(settings, replace(found, findings=found.findings * _NOISY))
            settings = better or settings
            if better is None or spent > _REHEARSAL_SECONDS:
                break
        self._shape(bins, found.band)
        return settings, bins, needed

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        planner, settings, count = self.planner, self.planner.first, FIRST_COUNT
        for attempt in range(_MOST_RESTARTS + 1):
            tracer, name = planner.tracer(settings), settings.name
            boxes = workspace.scratch(f"pilot-{name}", pilot_layout(tracer))
            yield [Chunk(boxes, (0,), pilot, (tracer,))]
            bins = planner.bins(settings, boxes.read("boxes")[0])
            self._shape(bins, np.zeros((1, len(bins.sizes))))
            recipe = f"{name} {bins.sizes} {zlib.crc32(bins.boxes.tobytes()):08x}"
            done, count, ranges = 0, min(count, planner.most(settings)), []
            while count > done:
                ranges += planner.ranges(settings, bins, done, count)
                group = workspace.scratch(
                    f"trajectories-{attempt}", bins.layout(REPLICAS * len(ranges), recipe)
                )
                work = [(replica, *bounds) for bounds in ranges for replica in range(REPLICAS)]
                chunks = [
                    Chunk(group, (i,), trajectory_chunk, (tracer, bins, *w))
                    for i, w in enumerate(work)
                ]
                sums = [tree_sum(STAGE, chunks[r::REPLICAS], group.names) for r in range(REPLICAS)]
                layout = findings_layout(bins, self._block(bins), recipe)
                judged = workspace.scratch(f"findings-{attempt}-{count}", layout)
                yield chunks + [
                    Chunk(judged, i, assess, (bins, *judged.region(i), *sums))
                    for i in judged.indices
                ]
                found, done = Findings(count, *map(judged.read, judged.names)), count
                errors = self._errors(settings, found)
                self.log(errors, **planner.chosen(settings, count))
                if better := attempt < _MOST_RESTARTS and planner.refined(settings, bins, found):
                    break
                count = planner.next_count(settings, found)
            if not better:
                break
            settings = better
        state = yield from self._state(workspace, tracer, bins, found, sums, f"{recipe} {done}")
        resolution, facts = planner.chosen(settings, done), {"method_error": self.method_error}
        return Outcome(state, resolution, errors, facts, self._warnings(bins, found))

    def _block(self, bins: Bins, more_bytes: int = 0) -> int:
        each = 40 * bins.layout(1, "").nbytes / len(self.times) + more_bytes
        return times_in_a_block(len(self.times), each)

    def _shape(self, bins: Bins, band: RealArray) -> tuple[int, ...]:
        """Of the state's grids, which hold its momenta too only if those are asked for."""
        d = self.model.dimension
        least = np.maximum(
            np.minimum((2.5, 1.8, 1.5)[d - 1] * band.max(axis=0), np.array(bins.sizes) / 2), 16
        )[:d]
        if self.optional.momentum_density or self.optional.matrix:
            least = np.maximum(least, self.planner.quantum_sizes(bins.spans) + 2)
            require_room(least.astype(int).tolist(), self.optional, "output", _TOO_WIDE)
        return tuple(map(fast_size, least))

    def _state(
        self,
        workspace: Workspace,
        tracer: Tracer,
        bins: Bins,
        found: Findings,
        sums: list[Step],
        recipe: str,
    ) -> Rounds[ArrayGroup]:
        shape, initial = self._shape(bins, found.band), purity_of(self.model.initial)
        # Without a bath the flow keeps volumes, and so the purity.
        later = None if tracer.fits else initial
        is_cut = bool(self.model.domain.edges) and not tracer.fits
        if is_cut or (tracer.fits and not self._can_measure_purity(tracer, initial)):
            later = math.nan
        first = None if self.times[0] or self.model.equilibrium else initial
        maker = StateMaker(bins, shape, self.model.epsilon, later, first)
        block = self._block(bins, moment_bytes(shape, self.optional))
        state = workspace.scratch(
            "state", state_layout(shape, len(self.times), block, self.optional, 1, recipe)
        )
        yield [
            Chunk(state, i, StateMaker.__call__, (maker, *state.region(i), *sums))
            for i in state.indices
        ]
        return state

    def _can_measure_purity(self, tracer: Tracer, initial: float) -> bool:
        """Whether samples give that of the initial state, whose fringes they may not resolve."""
        if not isinstance(tracer.wigner, TabulatedWigner):
            return True
        epsilon, found = self.model.epsilon, []
        for replica in range(REPLICAS):
            draw = tracer.draw([2 * replica, 2 * replica + 1], 0, FIRST_COUNT)
            gaussian = gaussian_purity(moments_of(draw.points, draw.weights), epsilon)
            found.append(gaussian * shape_factors(draw.points, draw.weights, epsilon))
        return (
            abs(resolved_factor(np.mean(found, axis=0), self.model.dimension) / initial - 1) < 0.08
        )

    def _errors(self, settings: Settings, found: Findings) -> dict[str, ErrorSource]:
        advice = self.planner.advice(found.count, self.planner.most(settings)) | {
            "smoothing": "the density has finer structure than these trajectories show",
            "box": "some trajectories go far beyond the rest: shorten the run",
        }
        errors = self.planner.errors(settings, found)
        initial = math.hypot(self.model.initial.error, self.planner.wigner.error)
        return {name: ErrorSource(errors[name], advice[name]) for name in errors} | {
            "initial state": replace(self.initial_error, values=initial)
        }

    def _warnings(self, bins: Bins, found: Findings) -> list[str]:
        messages, d = self.planner.warnings(self.method_error, DENSITY), self.model.dimension
        is_signed = self.planner.negativity > self.tolerance
        if is_signed and (self.planner.quantum_sizes(bins.boxes) > bins.sizes[:d]).any():
            messages.append(
                "The initial state's fringes may be finer than the bins of the density, which "
                "would then show their mean; error_estimate leaves that out."
            )
        if (noise := found.moment_noise.max()) > max(3 * self.tolerance, 0.02):
            messages.append(
                f"Variances and the energy are uncertain by {noise:.0%}, since a few trajectories "
                "far out weigh on them. Smooth the initial state, or raise method.samples."
            )
        return messages


dynamics = partial(DenseOutput.of, LangevinSolver)

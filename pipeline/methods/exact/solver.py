"""The closed solution for quadratic potentials with linear couplings."""

import math
from typing import Any

import numpy as np

from ....kernels.arrays import Array
from ....kernels.exact.quadratic import EvolvedState
from ....kernels.grid.axes import Grid, common_shape, covering, shape_of
from ....kernels.grid.moments import OptionalMoments
from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk
from ...model.model import Model
from ...request.request import Request
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import (
    distance,
    moment_bytes,
    pack_grid,
    require_room,
    stacked,
    state_layout,
    times_in_a_block,
)
from ..solver import Cost, ErrorSource, Outcome, Rounds, Workspace
from .flow import Flow, obstacle

_MOST_WORK = 3e9  # points of the density, times those of the initial state
_INTEGRATION_ERROR = 1e-8
_INSTANT = 0.3  # seconds
_MOST_LEVELS = 12


def _evolved(model: Model, flow: ArrayGroup, region: slice) -> list[EvolvedState]:
    parts = (flow.read(name, (region,)) for name in ("matrix", "shift", "covariance"))
    return [EvolvedState(model.initial, model.epsilon, *row) for row in zip(*parts, strict=True)]


def _measure(
    model: Model,
    flows: list[ArrayGroup],
    region: slice,
    grids: list[Grid],
    optional: OptionalMoments,
) -> dict[str, Array]:
    """The state by the last flow, checked against the first."""
    rows, d = [], model.dimension
    rough, best = (_evolved(model, flows[index], region) for index in (0, -1))
    for other, state, grid in zip(rough, best, grids, strict=True):
        fine = tuple(axis.for_density() for axis in grid)
        row: dict[str, Any] = {"density": state.distribution(fine, 0), "grid": pack_grid(grid)}
        row["purity"], row["wavenumber_moments"] = state.purity(), state.wavenumber_moments()
        row["checks"] = [distance(row["density"], other.distribution(fine, 0)) if flows[1:] else 0]
        if optional.momentum_density:
            momenta = tuple(axis.for_momentum_density(model.epsilon) for axis in grid)
            row["momentum_density"] = state.distribution(momenta, d)
        if optional.matrix:
            row["matrix"] = state.density_matrix(grid[0])
        rows.append(row)
    return stacked(rows)


class ExactSolver(DynamicsSolver):
    """Only a continuous bath and a drive are approximate: both are refined until they settle."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if error := obstacle(self.model, self.times[-1]):
            raise error
        ways = [
            Flow(self.model, self.times, self.tolerance, by_modes) for by_modes in (True, False)
        ]
        ways = [way for way in ways if way.finer.seconds < math.inf]
        self._ways = sorted(ways, key=lambda way: max(way.finer.seconds, _INSTANT))
        if not self._ways:
            culprit = "drive" if self.model.potential.time_dependent else "bath's modes"
            raise UnsuitableMethodError(
                "times", f"the {culprit} cannot be followed to t = {self.times[-1]:g}; end sooner"
            )

    def cost(self, thorough: bool) -> Cost:
        shape, first = shape_of(self.model.initial.grid), self._ways[0]
        if thorough and first.seconds < 10 * _INSTANT:
            rows = zip(*first.rows(slice(None)).values(), strict=True)
            states = [EvolvedState(self.model.initial, self.model.epsilon, *row) for row in rows]
            shape = shape_of(self._grids(states)[0])
        size, times = moment_bytes(shape, self.optional), len(self.times)
        seconds = 0.2 + first.seconds + first.finer.seconds + 1e-6 * size * times
        return Cost(2 + 3 * min(times, 8), 30 * size + 2**26, 3 * size * times, seconds)

    def _grids(self, states: list[EvolvedState]) -> list[Grid]:
        ranges = np.array([state.ranges() for state in states])
        cure = "shorten the run, or check that the potential and the bath confine the particle"
        lengths = np.nan_to_num(np.diff(ranges)[..., 0], nan=np.inf).clip(max=1e9)
        sizes = np.prod(np.split(lengths, 2, axis=1), axis=0).max(axis=0) / (2 * np.pi)
        require_room([math.ceil(size) for size in sizes], self.optional, "times", cure)
        if np.prod(2 * sizes) * sum(shape_of(self.model.initial.grid)) > _MOST_WORK:
            raise UnsuitableMethodError(
                "method.kind",
                "'exact' would take too long on a state so rough or so widely spread; raise the "
                "tolerance, shorten the run, smooth the initial state, or use split-step",
            )
        return common_shape([covering(each) for each in ranges])

    def _flow_chunks(self, workspace: Workspace, flow: Flow) -> list[Chunk]:
        square = Variable(("time", "row", "column"))
        variables = {"matrix": square, "shift": Variable(("time", "row")), "covariance": square}
        size, times = 2 * self.model.dimension, len(self.times)
        sizes = {"time": times, "row": size, "column": size}
        # By modes under a drive, each time needs an integration of its own.
        is_apart = flow.by_modes and self.model.potential.time_dependent
        block = math.ceil(times / 64) if is_apart else times
        group = workspace.scratch(
            flow.name, Layout("linear-flow", variables, sizes, {"time": block})
        )
        return [Chunk(group, i, Flow.rows, (flow, *group.region(i))) for i in group.indices]

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        outcomes = []
        for way in self._ways:
            outcomes.append((yield from self._refine(workspace, way)))
            if outcomes[-1].errors["bath modes"].worst <= max(self.tolerance, _INTEGRATION_ERROR):
                break
        return min(outcomes, key=lambda outcome: outcome.errors["bath modes"].worst)

    def _refine(self, workspace: Workspace, rough: Flow) -> Rounds[Outcome]:
        while True:
            fine = rough.finer
            compared = [fine] if fine.is_whole else [rough, fine]
            flows = [self._flow_chunks(workspace, each) for each in compared]
            yield [chunk for chunks in flows for chunk in chunks]
            groups = [chunks[0].group for chunks in flows]
            grids = self._grids(_evolved(self.model, groups[-1], slice(None)))
            shape, times = shape_of(grids[0]), len(self.times)
            block = times_in_a_block(times, moment_bytes(shape, self.optional), least_blocks=8)
            layout = state_layout(shape, times, block, self.optional, 1, str(shape))
            state = workspace.scratch(f"state-{fine.name}", layout)
            regions = {index: state.region(index)[0] for index in state.indices}
            yield [
                Chunk(state, index, _measure, (self.model, groups, at, grids[at], self.optional))
                for index, at in regions.items()
            ]
            advice = "the bath or the drive is too fast or too rough to follow so long: end sooner"
            errors = {
                "bath modes": ErrorSource(state.read("checks")[:, 0], advice),
                "initial state": self.initial_error,
                "integration": ErrorSource(_INTEGRATION_ERROR, "rounding: raise method.tolerance"),
            }
            self.log(errors, flow=fine.name)
            is_last = fine.finer.seconds == math.inf or fine.level == _MOST_LEVELS
            if is_last or errors["bath modes"].worst <= max(
                0.9 * self.tolerance, _INTEGRATION_ERROR / 10
            ):
                return Outcome(state, {}, errors)
            rough = fine

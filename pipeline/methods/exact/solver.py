"""The closed solution for quadratic potentials with linear couplings.

With z = (x, p), the flow gives z(t) = M z(0) + shift + noise. The Wigner function at t is the
initial one carried by M and the shift, and convolved with a Gaussian of the noise's covariance.
Its densities are written at each output time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....kernels.arrays import Array
from ....kernels.exact.quadratic import (
    EvolvedState,
    GaussianState,
    PhaseSpaceState,
    distance_from_gaussian,
    moments_of,
)
from ....kernels.grid.axes import Grid, common_shape, covering, shape_of
from ....kernels.grid.moments import Moments, OptionalMoments, spectral_distance, spectral_moments
from ....kernels.grid.populations import gaussian_entropy
from ...errors import FieldError, UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds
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
from ...tasks.dynamics.task import DensityTask
from ..accuracy import ErrorSource
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .flow import INSTANT, Flow
from .refinement import INTEGRATION_ERROR, ROUNDING, TOO_LONG, TOO_SHARP, refined
from .steady import LinearSteadyState, SteadyFlow

_FEW_TIMES = 8  # for which overlap integrals are quick in one dimension
_MOST_WORK = 3e9  # points of the density times those of the initial state: minutes for each time


def _states(
    model: Model, rows: dict[str, Array], optional: OptionalMoments, is_gaussian: bool
) -> list[PhaseSpaceState]:
    if model.equilibrium:
        needs_momenta = optional.momentum_density or optional.matrix or bool(optional.levels)
        pairs = zip(rows["mean"], rows["covariance"], strict=True)
        return [GaussianState(model.epsilon, *pair, needs_momenta) for pair in pairs]
    flows = zip(*(rows[name] for name in ("matrix", "shift", "covariance")), strict=True)
    if not is_gaussian:
        return [EvolvedState(model.initial, model.epsilon, *flow) for flow in flows]
    start = moments_of(model.initial, model.epsilon)
    return [
        GaussianState(model.epsilon, m @ start.mean + shift, m @ start.covariance @ m.T + noise)
        for m, shift, noise in flows
    ]


def _is_gaussian(model: Model) -> bool:
    """Such a state stays one, and needs no overlap integrals."""
    error = model.initial.error
    return error < 1e-6 and distance_from_gaussian(model.initial) < max(error, 1e-9)


def _read(flow: ArrayGroup, region: slice) -> dict[str, Array]:
    return {name: flow.read(name, (region,)) for name in flow.names}


def _spectral(state: PhaseSpaceState, grid: Grid, optional: OptionalMoments) -> Moments:
    """A Gaussian's entropy needs no ρ(x, x′), and so is had at any temperature and dimension."""
    found = {}
    if optional.entropy and isinstance(state, GaussianState):
        found["entropy"] = gaussian_entropy(state.covariance, state.epsilon)
        optional = replace(optional, entropy=False)
    if optional.levels or optional.entropy:
        found |= spectral_moments(grid, state.density_matrix(grid[0]), optional)
    return found


def _measure(
    model: Model,
    flows: list[ArrayGroup],
    region: slice,
    grids: list[Grid],
    optional: OptionalMoments,
    is_gaussian: bool,
) -> dict[str, Array]:
    """The state by the last flow, checked against the first."""
    rows, d = [], model.dimension
    rough, best = (_states(model, _read(flows[i], region), optional, is_gaussian) for i in (0, -1))
    for other, state, grid in zip(rough, best, grids, strict=True):
        fine = tuple(axis.for_density() for axis in grid)
        row: dict[str, Any] = {"density": state.distribution(fine, 0), "grid": pack_grid(grid)}
        row["purity"], row["wavenumber_moments"] = state.purity(), state.wavenumber_moments()
        row |= _spectral(state, grid, optional) | {"checks": [0.0]}
        if flows[1:]:
            change = spectral_distance(row, _spectral(other, grid, optional))
            row["checks"] = [
                np.maximum(distance(row["density"], other.distribution(fine, 0)), change)
            ]
        if optional.momentum_density:
            momenta = tuple(axis.for_momentum_density(model.epsilon) for axis in grid)
            row["momentum_density"] = state.distribution(momenta, d)
        if optional.matrix:
            row["matrix"] = state.density_matrix(grid[0])
        rows.append(row)
    return stacked(rows)


class ExactSolver(DynamicsSolver):
    """Only a continuous bath and a drive are approximate: both are refined to the tolerance."""

    refines_entropy = True

    def __init__(self, request: Request) -> None:
        model = request.model
        is_quick = model.dimension == 1 and not request.output.entropy
        is_quick &= len(request.task_as(DensityTask).output_times) <= _FEW_TIMES
        self._is_gaussian = bool(model.equilibrium) or (not is_quick and _is_gaussian(model))
        self.finds_populations = model.dimension == 1
        self.finds_entropy = model.dimension == 1 or self._is_gaussian
        self.finds_heat = bool(model.equilibrium) and not model.duration
        super().__init__(request)
        kind = SteadyFlow if self.model.equilibrium else Flow
        self._ways: Sequence[Flow] = kind.ways(
            self.model, self.times, self.tolerance, request.task.kind
        )

    def cost(self, thorough: bool) -> Cost:
        shape, first = shape_of(self.model.initial.grid), self._ways[0]
        if thorough and first.seconds < 10 * INSTANT:
            shape = shape_of(self._grids(first.rows(slice(None)))[0])
        size, times = moment_bytes(shape, self.optional), len(self.times)
        each = 5e-8 + 1e-3 / size if self._is_gaussian else 1e-6 + 1e-2 / size
        seconds = 0.2 + first.seconds + first.finer.seconds + each * size * times
        return Cost(2 + 3 * min(times, 8), 30 * size + 2**26, 3 * size * times, seconds)

    def _grids(self, rows: dict[str, Array]) -> list[Grid]:
        states = _states(self.model, rows, self.optional, self._is_gaussian)
        ranges = np.array([state.ranges() for state in states])
        field = "times"
        cure = "shorten the run, or check that the potential and the bath confine the particle"
        if self.model.equilibrium and (self.optional.momentum_density or self.optional.matrix):
            field, cure = "output", "leave out momentum_density, density_matrix and wigner"
        lengths = np.nan_to_num(np.diff(ranges)[..., 0], nan=np.inf).clip(max=1e9)
        sizes = np.prod(np.split(lengths, 2, axis=1), axis=0).max(axis=0) / (2 * np.pi)
        has_matrix = self.optional.levels or (self.optional.entropy and not self._is_gaussian)
        held = replace(self.optional, matrix=True) if has_matrix else self.optional
        require_room([math.ceil(size) for size in sizes], held, field, cure)
        positions = ranges[:, : self.model.dimension]
        rounding = np.spacing(np.abs(positions)).max(axis=2)
        if (rounding > max(self.tolerance, INTEGRATION_ERROR) * np.diff(positions)[..., 0]).any():
            raise FieldError(
                "times", "the particle gets so far that its width is lost in rounding; end sooner"
            )
        work = np.prod(2 * sizes) * sum(shape_of(self.model.initial.grid))
        if work > _MOST_WORK and not self._is_gaussian:
            raise UnsuitableMethodError(
                "method.kind",
                "'exact' would take too long on a state so rough or so widely spread; raise the "
                "tolerance, shorten the run, smooth the initial state, or use split-step",
            )
        return common_shape([covering(each) for each in ranges])

    def _flow_chunks(self, workspace: Workspace, flow: Flow) -> list[Chunk]:
        square, vector = Variable(("time", "row", "column")), Variable(("time", "row"))
        variables = {"matrix": square, "shift": vector, "covariance": square}
        if self.model.equilibrium:
            variables = {"mean": vector, "covariance": square, "error": Variable(("time",))}
        size, times = 2 * self.model.dimension, len(self.times)
        sizes = {"time": times, "row": size, "column": size}
        # By modes under a drive, each time needs an integration of its own.
        is_apart = flow.by_modes and self.model.potential.time_dependent
        block = math.ceil(times / 64) if is_apart else times
        group = workspace.scratch(
            flow.name, Layout("linear-flow", variables, sizes, {"time": block})
        )
        return [Chunk(group, i, type(flow).rows, (flow, *group.region(i))) for i in group.indices]

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        return refined(self._ways, partial(self._attempt, workspace), workspace)

    def _attempt(self, workspace: Workspace, compared: list[Flow]) -> Rounds[Outcome]:
        flows = [self._flow_chunks(workspace, each) for each in compared]
        yield [chunk for chunks in flows for chunk in chunks]
        groups = [chunks[0].group for chunks in flows]
        grids = self._grids(rows := _read(groups[-1], slice(None)))
        shape, times = shape_of(grids[0]), len(self.times)
        block = times_in_a_block(times, moment_bytes(shape, self.optional), least_blocks=8)
        layout = state_layout(shape, times, block, self.optional, 1, str(shape))
        state = workspace.scratch(f"state-{compared[-1].name}", layout)
        regions = {index: state.region(index)[0] for index in state.indices}
        wanted = self.optional, self._is_gaussian
        yield [
            Chunk(state, index, _measure, (self.model, groups, at, grids[at], *wanted))
            for index, at in regions.items()
        ]
        errors = {"bath modes": ErrorSource(state.read("checks")[:, 0], TOO_LONG)}
        if self.model.equilibrium:
            errors["equilibrium"] = ErrorSource(rows["error"], TOO_SHARP)
        else:
            errors["initial state"] = self.initial_error
        errors["integration"] = ROUNDING
        series = {}
        if self.needs_heat:
            currents, error = LinearSteadyState.of(self.model).oscillator.heat_currents()
            series = {
                "heat_current": currents[None],
                "heat_current_error": error + 0 * currents[None],
            }
        return Outcome(state, {}, errors, series=series)

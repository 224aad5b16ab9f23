"""Many output times from few: a method solves at some of them, and the state is interpolated.

All of a state but its purity and its entropy is linear in ρ, and all of it is smooth in time. The
error is measured by predicting each solved time from its neighbours.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import Array, IndexArray, RealArray
from ....kernels.grid.axes import Grid, transferred
from ...execution.jobs import Chunk, Rounds
from ...methods.accuracy import ErrorSource
from ...methods.controller import Knob
from ...methods.driver import Scheme, Trial, refine
from ...methods.solver import Cost, Outcome
from ...methods.workspace import Workspace
from ...request.request import Request
from ...storage.array_group import ArrayGroup, Layout, Variable
from .solver import DynamicsSolver
from .state import STAGE, grid_shape, moment_bytes, state_layout, times_in_a_block, unpack_grid
from .task import DensityTask

_STENCIL = 6  # times in each polynomial, whose error falls as the sixth power of their spacing
_FEWEST, _PER_RADIAN = 64, 8  # solved times at first, and for each radian of the fastest motion
_SAVING = 3  # times fewer, below which every time is solved
_SHARE = 0.3  # of the tolerance, which takes only 5% from that of the method
_GAIN = 4  # of interpolating, over a prediction that does not magnify noise
_SPECTRAL = ("population", "entropy")


def _nodes(times: int, count: float) -> IndexArray:
    """Closer at the ends. Being uneven, they cannot keep step with an oscillation."""
    if count == times:
        return np.arange(times)
    even = np.linspace(0, 1, math.ceil(count))
    places = (times - 1) * (0.6 * even + 0.2 * (1 - np.cos(np.pi * even)))
    return np.unique(np.rint(places).astype(int))


def _lagrange(nodes: RealArray, times: RealArray) -> RealArray:
    """(times, nodes)."""
    gaps, is_own = nodes[:, None] - nodes, np.eye(len(nodes), dtype=bool)
    return np.where(is_own, 1, (times[:, None, None] - nodes) / (gaps + is_own)).prod(axis=2)


class _Solved:
    """The state at some of the ``times``, as far as it has been read."""

    def __init__(self, state: ArrayGroup, times: RealArray, rows: slice) -> None:
        self._times, self._first = times, max(rows.start - _STENCIL, 0)
        rows = slice(self._first, min(rows.stop + _STENCIL, len(times)))
        self._stored = {name: state.read(name, (rows,)) for name in state.names}
        shape = grid_shape(state)
        self._grid: Callable[[int], Grid] = cache(
            lambda row: tuple(a.for_density() for a in unpack_grid(self.at(row)["grid"], shape))
        )

    def at(self, row: int) -> dict[str, Array]:
        return {name: values[row - self._first] for name, values in self._stored.items()}

    def _density(self, row: int, target: int) -> Array:
        values, pairs = (
            self.at(row)["density"],
            zip(self._grid(row), self._grid(target), strict=True),
        )
        for along, (axis, other) in enumerate(pairs):
            values = (
                values if axis == other else transferred(values, axis, along, other, False).real
            )
        return values

    def interpolated(self, rows: IndexArray, times: RealArray, target: int) -> dict[str, Array]:
        """From those ``rows``, on the grid of the row ``target``."""
        weights, own = _lagrange(self._times[rows], times), self.at(target)
        found = {name: values[rows - self._first] for name, values in self._stored.items()}
        found["density"] = np.array([self._density(row, target) for row in rows.tolist()])
        # A NaN, as of a purity that is not known, spreads only to where it has weight.
        known = {name: np.tensordot(weights, np.nan_to_num(v), 1) for name, v in found.items()}
        for name, values in found.items():
            known[name][np.tensordot(np.abs(weights) > 1e-12, np.isnan(values), 1)] = np.nan
        return known | {"grid": np.repeat(own["grid"][None], len(times), axis=0)}


def _around(row: int, count: int, size: int) -> IndexArray:
    return np.clip(row - (size - 1) // 2, 0, count - size) + np.arange(size)


def _misses(state: ArrayGroup, times: RealArray, rows: slice) -> dict[str, Array]:
    """The error near each solved time, from how well its neighbours predict it."""
    solved, found = _Solved(state, times, rows), []
    for row in range(rows.start, rows.stop):
        others = np.setdiff1d(_around(row, len(times), _STENCIL + 1), row)
        true, predicted = solved.at(row), solved.interpolated(others, times[[row]], row)
        names = true.keys() & {"density", "momentum_density", "matrix"}
        sizes = [np.abs(true[n]).sum() for n in names]
        left = 1 - true["absorbed"][:-1].sum() if "absorbed" in true else 1
        with np.errstate(all="ignore"):
            misses = [
                np.abs(predicted[n][0] - true[n]).sum() / s
                for n, s in zip(names, sizes, strict=True)
            ]
            misses += [np.abs(predicted[n][0] - true[n]).max() for n in true.keys() & _SPECTRAL]
            change = np.abs(predicted["wavenumber_moments"][0] - true["wavenumber_moments"])
            misses.append(np.max(change[1] / true["wavenumber_moments"][1]))
        gain = _GAIN * math.hypot(1, *_lagrange(times[others], times[[row]])[0])
        found.append(left * np.nan_to_num(misses).max() / gain)
    return {"miss": np.array(found)}


def _fill(state: ArrayGroup, solved_times: RealArray, times: RealArray) -> dict[str, Array]:
    before = np.searchsorted(solved_times, times, side="right") - 1
    solved, parts = _Solved(state, solved_times, slice(before[0], before[-1] + 1)), []
    for row in np.unique(before).tolist():
        rows = _around(row, len(solved_times), _STENCIL)
        parts.append(solved.interpolated(rows, times[before == row], row))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class _Sparse(NamedTuple):
    """A method's outcome at some of the times."""

    outcome: Outcome
    workspace: Workspace
    nodes: IndexArray


class DenseOutput(DynamicsSolver, Scheme[int, _Sparse]):
    """Stands in for a ``kind`` of solver whose cost grows with the number of output times.

    Its one knob is how many times are solved, and each round is a whole solve by that method.
    """

    def __init__(self, kind: Any, request: Request, count: float) -> None:
        self.finds_populations, self.finds_entropy = kind.finds_populations, kind.finds_entropy
        self.refines_entropy = kind.refines_entropy
        super().__init__(request)
        self._kind, self._count = kind, math.ceil(count)
        self._first = self._solver(_nodes(len(self.times), count))
        self._parts: list[Workspace] = []
        self.has_absorber = self._first.has_absorber

    @classmethod
    def of(cls, kind: Any, request: Request) -> DynamicsSolver:
        """The solver itself, unless the times are much closer than the motion needs."""
        times, output = request.task_as(DensityTask).output_times, request.output
        is_optional = output.momentum_density or output.wigner or output.density_matrix
        is_optional = is_optional or bool(output.populations) or output.entropy
        is_needed = (is_optional and kind.has_moving_grids) or (
            request.has_heat and kind.finds_heat
        )
        if len(times) < _SAVING * _FEWEST or is_needed:
            return kind(request)
        model = request.model
        rate = max(model.frequencies.max(), 1 / model.drive.timescale)
        count = max(_FEWEST, _PER_RADIAN * rate * (times[-1] - times[0]))
        is_worthwhile = _SAVING * count <= len(times) and not len(model.drive.stops)
        return cls(kind, request, count) if is_worthwhile else kind(request)

    def _solver(self, nodes: IndexArray) -> DynamicsSolver:
        tolerance = self.tolerance * math.sqrt(1 - _SHARE**2)
        request = self.request.replace(
            task=self.request.task.replace(times=self.times[nodes]),
            method=self.request.method.replace(tolerance=max(float(f"{tolerance:.2g}"), 1e-12)),
        )
        vars(request)["model"] = self.model
        return self._kind(request)

    @property
    def method_error(self) -> float:
        return self._first.method_error

    def cost(self, thorough: bool) -> Cost:
        cost = self._first.cost(thorough)
        each = 4e-4 * 20 ** (self.model.dimension - 1)
        return replace(cost, core_seconds=cost.core_seconds + each * len(self.times))

    def first(self) -> int:
        return self._count

    def run(self, settings: int) -> Rounds[Trial[int, _Sparse]]:
        nodes = _nodes(len(self.times), settings)
        solver = self._first if settings == self._count else self._solver(nodes)
        self._parts.append(part := self._workspace.part(f"{len(nodes)}-times"))
        outcome = yield from solver.rounds(part)
        errors = dict(outcome.errors)
        if len(nodes) < len(self.times):
            misses = yield from self._measured(part, outcome.state, solver.times)
            errors["interpolation"] = ErrorSource(misses, "ask for fewer times")
        return Trial(settings, _Sparse(outcome, part, nodes), errors, {"solved_times": len(nodes)})

    def knobs(self, trial: Trial[int, _Sparse]) -> list[Knob[int]]:
        def doubled(count: int) -> int:
            """Interpolating from over half of the times would save too little."""
            return 2 * count if 4 * count < len(self.times) else len(self.times)

        return [Knob("interpolation", doubled, 2.0**-_STENCIL, most_steps=3)]

    def seconds(self, settings: int) -> float:
        return self._first_seconds * settings / self._count

    def best(self, trials: Sequence[Trial[int, _Sparse]]) -> Trial[int, _Sparse]:
        """A time limit may have left the last round less refined than one before it."""
        is_limited = self._workspace.clock.limit < math.inf
        return min(trials, key=lambda trial: trial.error) if is_limited else trials[-1]

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        self._workspace, self._first_seconds = workspace, self._first.cost(False).core_seconds
        best = yield from refine(self, workspace)
        outcome, part, nodes = best.answer
        outcome = replace(outcome, errors=best.errors)
        if len(nodes) < len(self.times):
            outcome = yield from self._filled(part, outcome, nodes)
        workspace.adopt(part, self._parts)
        return outcome

    def _block(self, state: ArrayGroup, times: int) -> int:
        return times_in_a_block(times, moment_bytes(grid_shape(state), self.optional))

    def _measured(
        self, workspace: Workspace, state: ArrayGroup, times: RealArray
    ) -> Rounds[RealArray]:
        sizes, block = {"time": len(times)}, {"time": self._block(state, len(times))}
        layout = Layout(STAGE, {"miss": Variable(("time",))}, sizes, block, recipe=str(state.token))
        group = workspace.scratch("interpolation", layout)
        yield [Chunk(group, i, _misses, (state, times, *group.region(i))) for i in group.indices]
        return group.read("miss")

    def _filled(self, workspace: Workspace, outcome: Outcome, nodes: IndexArray) -> Rounds[Outcome]:
        source, solved, times = outcome.state, self.times[nodes], self.times
        recipe, block = str(source.token), self._block(source, len(times))
        layout = state_layout(grid_shape(source), len(times), block, self.optional, 1, recipe)
        state = workspace.scratch("interpolated", layout)
        yield [
            Chunk(state, i, _fill, (source, solved, times[state.region(i)])) for i in state.indices
        ]
        sides = [np.searchsorted(solved, times, "right") - 1, np.searchsorted(solved, times)]

        def spread(values: RealArray | float) -> RealArray:
            return np.broadcast_to(values, len(solved))[sides].max(axis=0)

        errors = {name: replace(e, values=spread(e.values)) for name, e in outcome.errors.items()}
        between = errors["interpolation"].values * (sides[0] != sides[1])
        errors["interpolation"] = replace(errors["interpolation"], values=between)
        return replace(outcome, state=state, errors=errors)

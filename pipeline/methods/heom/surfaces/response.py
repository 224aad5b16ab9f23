"""Responses to third order and 2D spectra, on one surface or several.

Where the waiting times take long, a run is made in parts that go to different workers. Each takes
some of the modes of `Pathways` through all waiting times, so no step is taken twice there.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .....kernels.arrays import Array, ComplexArray, RealArray
from .....kernels.heom.response import Delay, Pathways
from .....kernels.heom.stepper import HierarchyState, HierarchyStepper
from ....execution.jobs import Chunk, Rounds
from ....functions.matrix_function import MatrixFunction
from ....storage.array_group import ArrayGroup
from ....tasks.response.solver import ResponseSolver, ResponseValues
from ...workspace import Workspace
from ..graph import RunGraph, ValuesGraph, checksum
from ..planner import PropagationPlanner
from ..scheme import HierarchyTrial
from ..settings import HierarchySettings
from ..stationary import values_layout
from .runs import LinearRun, SteppedQuantity
from .steady_planners import LinearPlanner
from .tasks import SurfaceHierarchy

_FAINT = 1e-2  # of a response in which nothing cancels: a smaller one is not refined further
_TRANSFORM_PHASE = 0.6  # of the fastest wave in one step, at which a transform is good to 1e-4
_BRIGHT = 1e-2  # of the operator's largest element: a weaker line is too faint to alias
_DROPPED = 0.03  # of the tolerance, for the modes that are not taken through the waiting times
_MODES = 12  # that typically are
_PART_SECONDS, _MOST_PARTS = 0.5, 8


@dataclass(frozen=True, eq=False)
class ResponseFunction(SteppedQuantity):
    """Its values are R, both spectra, and the least scale. Those of all ``parts`` add up."""

    operator: MatrixFunction
    delays: list[RealArray]
    frequencies: RealArray
    epsilon: float
    part: int = 0
    parts: int = 1

    lowest_frequency = 0.0

    @property
    def operators(self) -> tuple[MatrixFunction, ...]:  # type: ignore[override]
        return (self.operator,)

    @property
    def applied(self) -> tuple[MatrixFunction, ...]:  # type: ignore[override]
        """A level that takes more steps to reach has no way back."""
        return self.operators * (1 + (len(self.delays) > 1))

    @property
    def longest_step(self) -> float:  # type: ignore[override]
        return _TRANSFORM_PHASE / np.abs(self.frequencies).max(initial=1e-300)

    @property
    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        shape, count = tuple(map(len, self.delays)), len(self.frequencies)
        return shape, (2, count, shape[len(shape) // 2], count)

    def size(self) -> int:
        return sum(map(math.prod, self._shapes)) + 1

    @property
    def spans(self) -> tuple[float, float]:
        """The time that every part steps through, and that which they share."""
        waiting = self.delays[1][-1] if len(self.delays) == 3 else 0.0
        return sum(times[-1] for times in self.delays) - waiting, _MODES * waiting

    def span(self, frequency: float, decay: float) -> float:
        return max(sum(self.spans), 1 / frequency)

    def of(
        self, run: LinearRun, stepper: HierarchyStepper, state: HierarchyState, dt: float
    ) -> tuple[Array, float]:
        (operator,), order = stepper.generator.system.operators, len(self.delays)
        paths, dt = Pathways(stepper, state.matrices, operator), dt * run.refinement
        sizes = np.abs(stepper.generator.rotated_operator(operator.hermitian))
        np.fill_diagonal(sizes, 0)
        fastest = np.abs(stepper.generator.gaps[sizes > _BRIGHT * sizes.max()]).max(initial=1e-300)
        # A line beyond the frequencies that are wanted must not alias into them.
        shorter = min(dt, np.pi / fastest) if self.frequencies.size else dt
        first, last = (
            Delay(t, shorter, run.refinement, self.frequencies)
            for t in (self.delays[0], self.delays[-1])
        )
        earlier, later = paths.earlier(first if order > 1 else None), paths.later(last)
        least, error = _FAINT * paths.natural_size(order), 0.0
        if order < 3:
            found = paths.at_once(earlier, later)[:, None]
        else:
            waiting = Delay(self.delays[1], dt, run.refinement, np.empty(0))
            found, error = self._waited(paths, earlier, waiting, later, least, run.tolerance)
        values = np.r_[self._sorted(found), least / self.parts] / self.epsilon**order
        return values, error

    def _waited(
        self,
        paths: Pathways,
        earlier: RealArray,
        waiting: Delay,
        later: RealArray,
        least: float,
        tolerance: float,
    ) -> tuple[RealArray, float]:
        """This part of the (earlier, waiting times, later) products, and what all parts leave out.

        That is judged by what the weakest modes give without waiting, and by their own size.
        """
        columns, modes = paths.modes(earlier)
        at_once = paths.at_once(np.array([paths.kicked(mode) for mode in modes]), later)
        whole, norms, error = columns @ at_once, np.linalg.norm(modes, axis=1), 0.0
        if not waiting.times[-1]:
            return whole[:, None], error
        count, times = len(modes), (len(self.delays[0]), len(self.delays[2]))
        scales = np.full(whole.shape, np.inf)
        scales[: times[0], : times[1]] = max(np.abs(whole[: times[0], : times[1]]).max(), least)
        scales[times[0] :, times[1] :] = np.abs(whole[times[0] :, times[1] :]).max(initial=1e-300)
        while count > 1 and norms[count - 1] < _DROPPED * tolerance * norms[0]:
            missed = np.max(np.abs(columns[:, count - 1 :] @ at_once[count - 1 :]) / scales)
            if missed > _DROPPED * tolerance:
                break
            count, error = count - 1, 2 * missed
        found = np.zeros((len(earlier), len(waiting.times), len(later)))
        for mode in range(self.part, count, self.parts):
            found += np.multiply.outer(columns[:, mode], paths.waited(modes[mode], waiting, later))
        return found, error

    def _sorted(self, found: RealArray) -> ComplexArray:
        """R and the spectra, from the products of the rows."""
        if not (count := len(self.frequencies)):
            return found.ravel() + 0j
        cosines, sines = np.split(found[-2 * count :, :, -2 * count :], 2, axis=2)
        cosines, sines = np.split(
            (cosines + 1j * sines) * self.delays[0][-1] * self.delays[2][-1], 2
        )
        response = found[: -2 * count, :, : -2 * count]
        return np.concatenate([response, cosines - 1j * sines, cosines + 1j * sines], axis=None)

    def unpacked(self, values: Array) -> ResponseValues:
        shape, of_spectra = self._shapes
        response, spectra, least = np.split(values, [math.prod(shape), -1])
        scale = max(np.abs(response).max(), least.real.item())
        return ResponseValues(response.real.reshape(shape), spectra.reshape(of_spectra), scale)

    def distance(self, first: Array, second: Array) -> RealArray:
        """(1,). A spectrum's scale is its peak, or a faint part of the most that R could give."""
        old, new = self.unpacked(first), self.unpacked(second)
        changes = [np.abs(old.response - new.response).max() / new.scale]
        if new.spectra.size:
            least = _FAINT * second[-1].real * self.delays[0][-1] * self.delays[2][-1]
            changes.append(
                np.abs(old.spectra - new.spectra).max() / max(np.abs(new.spectra).max(), least)
            )
        return np.max(changes, keepdims=True)


def _added(groups: list[ArrayGroup]) -> dict[str, Array]:
    values = np.sum([each.read("values")[0] for each in groups], axis=0)
    return {"values": values, "solve_error": np.zeros(())}


class ResponseGraph(ValuesGraph):
    """The first part of each run is the one that it has ``stored``."""

    def _chunks(self, settings: HierarchySettings) -> list[Chunk]:
        whole = self.quantity
        runs = [
            self._run(
                settings,
                f"-{part}-of-{whole.parts}" * bool(part),
                quantity=replace(whole, part=part),
            )
            for part in range(whole.parts)
        ]
        chunks, groups = [c for _, each in runs for c in each], [stored.group for stored, _ in runs]
        if whole.parts == 1:
            return chunks
        layout = values_layout(whole.size(), checksum([g.token for g in groups]), "comparison")
        group = self._workspace.scratch(f"response-{settings.name}", layout)
        return [*chunks, Chunk(group, (0,), _added, (groups,), [each[-1] for _, each in runs])]


class SurfaceResponse(ResponseSolver, SurfaceHierarchy):
    def _planner(self) -> PropagationPlanner:
        arguments = self.operator, self.delays, self.frequencies, self.surfaces.epsilon
        self._function = ResponseFunction(*arguments)
        return LinearPlanner(self.surfaces, self.method, self._function)

    def _graph(self, workspace: Workspace) -> RunGraph:
        common, shared = self._function.spans
        seconds = self.planner.run(self.planner.first()).seconds * shared / (common + shared or 1)
        worthwhile = min(seconds / _PART_SECONDS, shared / (common or 1e-300), _MOST_PARTS)
        function = replace(self._function, parts=max(int(worthwhile), 1))
        return ResponseGraph(self.planner, workspace, function)

    def _answer(self, graph: Any, best: HierarchyTrial) -> Rounds[ResponseValues]:
        return self._function.unpacked((yield from graph.combined(best.answer)))

"""A model goes in, and ∇V and each ∇F come out as a `ForceProgram` for the compiled kernel.

An expression is differentiated exactly, and its graph becomes the kernel's instructions. A table or
a Python function is differenced in Python, which supplies its rows at every step.
"""

from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.program import ABSENT, OPERATIONS, ForceProgram
from ...expressions.calculus import ExpressionGraph
from ...functions.function import Function
from ...model.model import Model

_DIFFERENCE = 2e-3  # of a packet's width: its square, the relative error, is a few in 10⁶


@dataclass(frozen=True)
class _Differences:
    """For each function its gradient, by central differences, and then its value if wanted."""

    functions: list[tuple[Function, bool]]
    steps: RealArray
    is_frozen: bool
    box: RealArray
    """(d, 2): beyond a wall, a function may be undefined."""

    def __call__(self, points: RealArray, time: float) -> RealArray:
        rows, is_lost = [], ~np.isfinite(points)
        points, time = np.where(is_lost, 0, points), 0.0 if self.is_frozen else time
        points = points.clip(*(self.box + np.outer(self.steps, [1.01, -1.01])).T[..., None])
        for function, with_value in self.functions:
            for step, move in zip(self.steps, np.diag(self.steps)[..., None], strict=True):
                rows.append(
                    (function(points + move, time) - function(points - move, time)) / step / 2
                )
            if with_value:
                rows.append(function(points, time))
        return np.array(rows)


class _Writer:
    """Writes instructions, and gives each value a row: after the positions, time and supply."""

    def __init__(self, dimension: int, supplied: int) -> None:
        self.constants = [0.0] * (dimension + 1 + supplied)
        self.instructions: list[list[int]] = []
        self._varying = set(range(len(self.constants))) - {dimension}

    def constant(self, value: float) -> int:
        self.constants.append(value)
        return len(self.constants) - 1

    def apply(self, operation: str, *operands: int) -> int:
        row, is_uniform = self.constant(0.0), self._varying.isdisjoint(operands)
        self._varying.update(() if is_uniform else (row,))
        code = OPERATIONS.index(operation)
        self.instructions.append([code, operands[0], operands[-1], row, is_uniform])
        return row

    def copy(self, graph: ExpressionGraph, outputs: list[int], is_frozen: bool) -> list[int]:
        """The rows of some nodes of a graph, once all that they need is written."""
        rows = {node: row for row, node in enumerate(graph.inputs)}
        if is_frozen:
            rows[graph.inputs[-1]] = self.constant(0.0)
        for node in graph.needed(outputs):
            operation, operands, value = graph.nodes[node]
            if operands:
                rows[node] = self.apply(operation, *(rows[each] for each in operands))
            elif node not in rows:
                rows[node] = self.constant(value)
        return [ABSENT if node == graph.zero else rows[node] for node in outputs]


def _differentiated(
    function: Function, with_value: bool
) -> tuple[ExpressionGraph, list[int]] | None:
    """The nodes of the gradient and the value, if the kernel knows all their operations."""
    if function.formula is None:
        return None
    graph, value = function.formula.graph()
    outputs = [graph.derivative(value, axis) for axis in graph.inputs[:-1]] + [value] * with_value
    used = {graph.nodes[node].operation for node in graph.needed(outputs)}
    return (graph, outputs) if used <= {*OPERATIONS, "input", "constant"} else None


def _nanoseconds(function: Function, dimension: int) -> float:
    """A typical time for one value: of a table, a function of arrays, or one of numbers."""
    if function.domain:
        return (40, 250, 1500)[dimension - 1]
    return 5 * dimension if function.takes_arrays else 1000


def force_program(model: Model, is_frozen: bool = False) -> ForceProgram:
    """The forces at each time, or if it ``is_frozen`` those of t = 0.

    The friction kernel holds the counter-term κF², so a bath without one takes it from V.
    """
    d, steps = model.dimension, _DIFFERENCE * model.length
    wanted = [(model.potential, False), *((b.coupling, not b.counter_term) for b in model.baths)]
    graphs = [_differentiated(*each) for each in wanted]
    others = [each for each, graph in zip(wanted, graphs, strict=True) if graph is None]
    supplied = sum(d + with_value for _, with_value in others)
    writer, free = _Writer(d, supplied), iter(range(d + 1, d + 1 + supplied))
    rows = [
        writer.copy(*graph, is_frozen) if graph else [next(free) for _ in range(d + with_value)]
        for (_, with_value), graph in zip(wanted, graphs, strict=True)
    ]
    rows[0] = [writer.constant(0.0) if row == ABSENT else row for row in rows[0]]
    if model.force:
        rows[0][0] = writer.apply("-", rows[0][0], writer.constant(model.force))
    # Without a counter-term, ∇V gains −2λ F ∇F.
    for bath, of_bath in zip(model.baths, rows[1:], strict=True):
        for axis in range(0 if bath.counter_term else d):
            if of_bath[axis] != ABSENT:
                pull = writer.apply(
                    "*", writer.constant(-2 * bath.spectrum.reorganisation), of_bath[d]
                )
                pull = writer.apply("*", pull, of_bath[axis])
                rows[0][axis] = writer.apply("+", rows[0][axis], pull)
    return ForceProgram(
        np.array(writer.instructions, np.int64).reshape(-1, 5),
        np.array(writer.constants, float),
        np.array([each[:d] for each in rows], np.int64),
        supplied,
        _Differences(others, steps, is_frozen, model.domain.closed.box) if others else None,
        sum((2 * d + with_value) * _nanoseconds(each, d) for each, with_value in others),
    )

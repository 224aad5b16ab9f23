"""Where a formula may change abruptly, however narrow the change.

A step, a peak or a pole arises where the argument of some function crosses zero or turns round.
That argument is smoother than the result, so a coarse scan finds the place.
"""

from collections.abc import Callable

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.features import ladders
from .calculus import ExpressionGraph, Program
from .formula import Formula

MOST_LANDMARKS = 20_000  # bounds the work for the likes of sin(1/x), which has no last one
_SAMPLES = (2**12, 2**15, 2**18, 2**20)  # ever finer scans, for as long as they find many more
_GENTLE = ("+", "-", "*", "gate", "sin", "cos", "constant", "input")
# 13 rounds of 16 sections narrow a bracket by 2^52, to rounding.
_SECTIONS, _ROUNDS = np.linspace(0, 1, 17), 13


def _arguments(graph: ExpressionGraph, output: int, variable: int) -> list[int]:
    """The nodes that depend on a variable and feed an abrupt function, innermost first."""
    found = []
    for index in graph.needed([output]):
        operation, operands, _ = graph.nodes[index]
        if operation in ("min", "max"):
            found.append(graph.apply("-", *operands))
        elif operation == "tan":
            found.append(graph.apply("cos", *operands))
        elif operation not in _GENTLE:
            found += operands[operation == "/" :]
    return [node for node in dict.fromkeys(found) if variable in graph.needed([node])]


def _least(cost: Callable[[RealArray], RealArray], low: RealArray, high: RealArray) -> RealArray:
    """Where ``cost`` of (n, m) points is least within each of n brackets."""
    for _ in range(_ROUNDS if len(low) else 0):
        points, gap = low[:, None] + np.outer(high - low, _SECTIONS), (high - low) * _SECTIONS[1]
        best = points[np.arange(len(low)), np.nan_to_num(cost(points), nan=np.inf).argmin(axis=1)]
        low, high = np.maximum(best - gap, low), np.minimum(best + gap, high)
    return (low + high) / 2


def _zeros_and_turns(argument: Callable[[RealArray], RealArray], points: RealArray) -> RealArray:
    values = argument(points)
    changes = np.diff(values)
    moving = np.flatnonzero(np.abs(changes) > 1e-13 * np.abs(values[1:]))
    turns = np.flatnonzero(np.diff(changes[moving] > 0))[: MOST_LANDMARKS + 1]
    before, after = moving[turns], moving[turns + 1] + 1
    signs = -np.sign(changes[before])[:, None]
    extremes = _least(lambda x: signs * argument(x), points[before], points[after])
    # A turn may reach across zero and back between two points.
    points = np.union1d(points, extremes)
    zeros = np.flatnonzero(np.diff(argument(points) > 0))[: MOST_LANDMARKS + 1]
    return np.r_[extremes, _least(lambda x: np.abs(argument(x)), points[zeros], points[zeros + 1])]


def landmarks(formula: Formula, axis: int, low: float, high: float, lines: RealArray) -> RealArray:
    """Sorted places along one input, with the others fixed by each row of ``lines``.

    The inputs are the coordinates, then the time. Over `MOST_LANDMARKS` means that there are more.
    """
    graph, output = formula.graph()
    found, samples = np.empty(0), iter(_SAMPLES)
    even = np.linspace(low, high, next(samples))
    for node in _arguments(graph, output, graph.inputs[axis]):
        program, needed = Program(graph, [node]), graph.needed([node])
        matters = [each in needed and i != axis for i, each in enumerate(graph.inputs)]
        for line in np.unique(lines * matters, axis=0):

            def argument(x: RealArray, line: RealArray = line, f: Program = program) -> RealArray:
                return f(*line[:axis], x, *line[axis + 1 :])[0].real

            while True:
                points = np.union1d(even, ladders(found, low, high, even[1] - even[0]))
                with np.errstate(all="ignore"):
                    new = _zeros_and_turns(argument, points)
                # Aliasing can pass a fast oscillation off as a slow one, but not on every scan.
                if len(new) < 4 or (len(even) > _SAMPLES[0] and 32 * len(new) < len(even)):
                    break
                if not (count := next(samples, 0)):
                    break
                even = np.linspace(low, high, count)
            found = np.union1d(found, new)
            found = found[np.diff(found, prepend=-np.inf) > 1e-11 * (high - low)]
            if len(found) > MOST_LANDMARKS:
                return found[: MOST_LANDMARKS + 1]
    return found

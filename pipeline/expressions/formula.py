"""What the names in an expression mean: constants, and formulas of coordinates and time."""

import functools
import math
from collections.abc import Container, Mapping
from itertools import combinations_with_replacement

import numpy as np

from ..errors import InputError, suggest
from .calculus import ExpressionGraph, Program
from .syntax import FUNCTIONS, canonical_name, parse

COORDINATES = ("x", "y", "z")
_BUILT_IN = {"pi": math.pi, "e": math.e, "i": 1j}
_INFINITY = {"inf": math.inf, "infinity": math.inf}
# Other spellings, which yield to a parameter of the same name.
_SYNONYMS = {"w": "omega", "eps": "epsilon", "I": "i", "Pi": "pi", "PI": "pi"}
_SYNONYMS |= dict.fromkeys(("hbar", "ħ"), "epsilon")
_SYNONYMS |= dict.fromkeys(("Inf", "INF", "Infinity"), "inf")


def evaluate_constant(text: str) -> float:
    """The real number that text such as "1/64", "2*pi" or "inf" stands for."""
    graph = ExpressionGraph(inputs=0)
    value = graph.value(_build(graph, text, _constants(graph, _BUILT_IN | _INFINITY)))
    if isinstance(value, complex):
        raise InputError(f"{text!r:.60} is complex; give a real number")
    return float(value)


def names_in(text: str) -> set[str]:
    """The variables and constants that an expression mentions."""
    return {step.text for step in parse(text) if step.kind == "name"}


class Formula:
    """An expression whose names are resolved. Its programs take the variables, then the time."""

    def __init__(
        self, text: str, variables: tuple[str, ...], constants: Mapping[str, float]
    ) -> None:
        self._definition = text, variables, constants
        graph, output = self.graph()
        *coordinates, time = graph.inputs
        degree = graph.degrees(output, coordinates)[output]
        self.degree = None if math.isinf(degree) else int(degree)
        self.smooth = graph.is_smooth(output, coordinates)
        self.time_dependent = time in graph.needed([output])
        self.uses_complex = graph.uses_complex(output)
        self.value = Program(graph, [output])

    def positive_value(self) -> float:
        """Of one without variables, as a mass or a period may be."""
        (value,) = self.value(0.0)
        if self.time_dependent or self.uses_complex or not 0 < value < math.inf:
            raise InputError(f"{self._definition[0]!r:.60} must be a positive constant")
        return float(value)

    @functools.cached_property
    def derivatives(self) -> Program:
        """Gives the value, the gradient, and the Hessian's upper triangle row by row."""
        # A graph of its own, because differentiating extends it and threads may race to here.
        graph, output = self.graph()
        axes = graph.inputs[:-1]
        gradient = {axis: graph.derivative(output, axis) for axis in axes}
        pairs = combinations_with_replacement(axes, 2)
        hessian = [graph.derivative(gradient[row], column) for row, column in pairs]
        return Program(graph, [output, *gradient.values(), *hessian])

    def graph(self) -> tuple[ExpressionGraph, int]:
        """A new graph, and the node of the value."""
        text, variables, constants = self._definition
        graph = ExpressionGraph(inputs=len(variables) + 1)
        names = dict(zip((*variables, "t"), graph.inputs, strict=True))
        names |= {
            name: node
            for name, node in _constants(graph, {**_BUILT_IN, **constants}).items()
            if name not in names
        }
        return graph, _build(graph, text, names)


def _constants(graph: ExpressionGraph, values: Mapping[str, complex]) -> dict[str, int]:
    return {canonical_name(name): graph.constant(value) for name, value in values.items()}


def _build(graph: ExpressionGraph, text: str, names: dict[str, int]) -> int:
    stack: list[int] = []
    for kind, word, count in parse(text):
        if kind == "operation":
            stack[-count:] = [graph.apply(word, *stack[-count:])]
        elif kind == "name":
            stack.append(_look_up(word, names))
        elif np.isfinite(number := complex(word)):
            stack.append(graph.constant(number))
        else:
            raise InputError(f"{word:.30} is too large; numbers reach only 1e308")
    return stack[0]


def meaning_of(name: str, known: Container[str]) -> str:
    """Which of the ``known`` names this one spells; empty if none."""
    return next((each for each in (name, _SYNONYMS.get(name, "")) if each in known), "")


def _look_up(name: str, names: dict[str, int]) -> int:
    if spelling := meaning_of(name, names):
        return names[spelling]
    if name in FUNCTIONS:
        raise InputError(f"{name} is a function; write {name}(...)")
    for cut in range(1, min(len(name), 200)):
        if name[:cut] in names and name[cut:] in names:
            raise InputError(f"unknown name '{name}'; did you mean '{name[:cut]}*{name[cut:]}'?")
    raise InputError(f"unknown name '{name:.60}'; {suggest(name, names)}")

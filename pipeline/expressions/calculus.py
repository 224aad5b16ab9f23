"""Formulas as a graph of shared operations, with exact derivatives and NumPy evaluation.

SymPy differentiates one elementary function at a time, and the chain rule joins the pieces. It
never sees a whole formula, so derivatives grow only linearly and nothing is rearranged: SymPy
would turn exp(100*x - 1000.0) into 5e-435*exp(100*x), which is NaN in floating point.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError

MAX_EXPONENT = 10_000  # a larger one is a slip, and overflows for all but |x| ≈ 1

_KINKED = ("abs", "sign", "min", "max", "heaviside")
_REAL_ONLY = ("sign", "min", "max", "heaviside", "atan2")
_KERNELS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "sech": lambda u: 1 / np.cosh(u),
    "heaviside": lambda u: np.heaviside(u, 0.5),
    # A product that is zero wherever its step is, so that step(x)*sqrt(x) is defined for x < 0.
    "gate": lambda step, other: np.where(step == 0, 0.0, step * other),
}


def _kernel(operation: str) -> Callable[..., Any]:
    if operation in ("erf", "erfc"):
        import scipy.special

        return getattr(scipy.special, operation)
    return _KERNELS.get(operation) or getattr(np, operation)


@functools.cache
def _partial_derivative(function: str, count: int, index: int) -> Any:
    """SymPy's derivative of function(u0, ...) by one of its ``count`` arguments."""
    import sympy

    arguments = sympy.symbols(f"u:{count}", real=True)
    if function == "log10":
        return sympy.log(arguments[0], 10).diff(arguments[0])
    name = function.capitalize() if function in ("abs", "min", "max", "heaviside") else function
    return getattr(sympy, name)(*arguments).diff(arguments[index])


class Node(NamedTuple):
    """One operation of a formula, and the nodes that it acts on."""

    operation: str  # or "constant", or "input"
    operands: tuple[int, ...] = ()
    value: Any = None  # a constant's number, or an input's position


class ExpressionGraph:
    """Nodes, known by their index and each after its operands. Equal nodes are one node."""

    def __init__(self, inputs: int) -> None:
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}
        self._complex: set[int] = set()
        self._gated: set[int] = set()
        self._powers: dict[int, tuple[int, int]] = {}
        self.inputs = [self._add(Node("input", value=position)) for position in range(inputs)]
        self.zero, self.one = self.constant(0), self.constant(1)

    def constant(self, value: complex) -> int:
        number = complex(value) if value.imag else float(value.real) + 0.0
        return self._add(Node("constant", value=number))

    def value(self, node: int) -> Any:
        """The number that a node is, or None if it varies."""
        return self.nodes[node].value if self.nodes[node].operation == "constant" else None

    def apply(self, operation: str, *operands: int) -> int:
        """The node of an operation, with constants folded and trivial arithmetic left out."""
        if operation in _REAL_ONLY and self._complex.intersection(operands):
            raise InputError(f"{operation} needs real arguments; move the i outside it")
        if len(operands) > 2:
            return functools.reduce(functools.partial(self.apply, operation), operands)
        values = [self.value(operand) for operand in operands]
        if None not in values:
            return self.constant(_fold(operation, values))
        if operation in ("+", "-") and operands[1] == self.zero:
            return operands[0]
        if operation in ("+", "-") and operands[0] == self.zero:
            return self._multiply(self.constant(1 if operation == "+" else -1), operands[1])
        special = {"*": self._multiply, "/": self._divide, "pow": self._power}.get(operation)
        return special(*operands) if special else self._add(Node(operation, operands))

    def _add(self, node: Node) -> int:
        if node not in self._indices:
            index = self._indices[node] = len(self.nodes)
            self.nodes.append(node)
            inherits = node.operation != "abs" and self._complex.intersection(node.operands)
            if inherits or isinstance(node.value, complex):
                self._complex.add(index)
            if node.operation in ("heaviside", "gate") or (
                node.operation in ("+", "-") and self._gated.issuperset(node.operands)
            ):
                self._gated.add(index)
        return self._indices[node]

    def _multiply(self, left: int, right: int) -> int:
        if self.value(right) is not None:
            left, right = right, left
        if left in (self.zero, self.one):
            return right if left == self.one else self.zero
        if left in self._gated or right in self._gated:
            return self._add(Node("gate", (left, right) if left in self._gated else (right, left)))
        factor, inner = self.value(left), self.nodes[right]
        if factor and inner.operation == "*" and (other := self.value(inner.operands[0])):
            merged = factor * other
            if merged and np.isfinite(merged):
                return self._multiply(self.constant(merged), inner.operands[1])
        return self._add(Node("*", (left, right)))

    def _divide(self, left: int, right: int) -> int:
        if self.value(right) is not None or left in self._gated:
            return self._multiply(left, self.apply("/", self.one, right))
        return self.zero if left == self.zero else self._add(Node("/", (left, right)))

    def _power(self, base: int, exponent: int) -> int:
        number, power = self.value(base), self.value(exponent)
        if number is not None:
            return self.apply("exp", self.apply("*", self.apply("log", base), exponent))
        if power is not None and max(abs(power.real), abs(power.imag)) > MAX_EXPONENT:
            raise InputError(f"the exponent {power:g} is over the limit of {MAX_EXPONENT:,}")
        if isinstance(power, float) and power.is_integer():
            return self._integer_power(base, int(power))
        return (
            self.apply("sqrt", base) if power == 0.5 else self._add(Node("pow", (base, exponent)))
        )

    def _integer_power(self, base: int, power: int) -> int:
        """By multiplications, which are tens of times faster than pow()."""
        if power in (0, 1):
            return base if power else self.one
        if power < 0:
            node = self._divide(self.one, self._integer_power(base, -power))
        elif power % 2:
            node = self._multiply(self._integer_power(base, power - 1), base)
        else:
            root = self._integer_power(base, power // 2)
            node = self._multiply(root, root)
        self._powers.setdefault(node, (base, power))
        return node

    def needed(self, outputs: Sequence[int]) -> list[int]:
        """The nodes that the outputs depend on, in order of evaluation."""
        found = set(outputs)
        for index in range(max(outputs), -1, -1):
            if index in found:
                found.update(self.nodes[index].operands)
        return sorted(found)

    def uses_complex(self, output: int) -> bool:
        return not self._complex.isdisjoint(self.needed([output]))

    def degrees(self, output: int, variables: Sequence[int]) -> dict[int, float]:
        """Each needed node's degree in the variables; infinite if it is no polynomial."""
        degrees: dict[int, float] = {}
        for index in self.needed([output]):
            operation, operands, _ = self.nodes[index]
            parts = [degrees[operand] for operand in operands]
            if not any(parts):
                degrees[index] = float(index in variables)
            elif operation in ("+", "-"):
                degrees[index] = max(parts)
            elif operation in ("*", "gate") or (operation == "/" and not parts[1]):
                degrees[index] = sum(parts)
            else:
                degrees[index] = math.inf
        return degrees

    def is_smooth(self, output: int, variables: Sequence[int]) -> bool:
        degrees = self.degrees(output, variables).items()
        return not any(degree and self.nodes[node].operation in _KINKED for node, degree in degrees)

    def derivative(self, output: int, variable: int) -> int:
        slopes = {variable: self.one}
        for index in self.needed([output]):
            operands = self.nodes[index].operands
            if any(slopes.get(operand, self.zero) != self.zero for operand in operands):
                slopes[index] = self._chain_rule(index, slopes)
        return slopes.get(output, self.zero)

    def _chain_rule(self, index: int, known: dict[int, int]) -> int:
        operation, operands, _ = self.nodes[index]
        slopes = [known.get(operand, self.zero) for operand in operands]
        if index in self._powers and self._powers[index][0] in known:
            base, power = self._powers[index]
            outer = self.apply("*", self.constant(power), self._integer_power(base, power - 1))
            return self.apply("*", outer, known[base])
        if operation in ("+", "-"):
            return self.apply(operation, *slopes)
        if operation == "/":
            change = self.apply("-", slopes[0], self.apply("*", index, slopes[1]))
            return self.apply("/", change, operands[1])
        total = self.zero
        for position, slope in enumerate(slopes):
            if slope != self.zero:
                total = self.apply(
                    "+", total, self.apply("*", self._partial(index, position), slope)
                )
        return total

    def _partial(self, index: int, position: int) -> int:
        operation, operands, _ = self.nodes[index]
        if operation in ("*", "gate"):
            return operands[1 - position]
        if operation != "pow":
            rule = _partial_derivative(operation, len(operands), position)
            return self._from_sympy(rule, operands)
        base, exponent = operands
        if position:
            return self.apply("*", index, self.apply("log", base))
        # Not SymPy's n*x^n/x, which is NaN at zero.
        return self.apply(
            "*", exponent, self.apply("pow", base, self.apply("-", exponent, self.one))
        )

    def _from_sympy(self, rule: Any, arguments: tuple[int, ...]) -> int:
        name = type(rule).__name__.lower()
        if rule.is_number:
            return self.constant(float(rule))
        if rule.is_Symbol:
            return arguments[int(rule.name[1:])]
        if name == "diracdelta":
            return self.zero
        parts = rule.args[:1] if name == "heaviside" else rule.args
        operation = {"add": "+", "mul": "*"}.get(name, name)
        return self.apply(operation, *(self._from_sympy(part, arguments) for part in parts))


def _fold(operation: str, values: list[Any]) -> complex:
    with np.errstate(all="ignore"):
        result = _kernel(operation)(*values)
        if np.isnan(result) and operation not in _REAL_ONLY:
            result = _kernel(operation)(*map(complex, values))
    if np.isnan(result) or (np.isinf(result) and np.isfinite(values).all()):
        shown = [f"{value:g}" for value in values]
        symbol = "^" if operation == "pow" else operation
        culprit = symbol.join(shown) if len(shown) == 2 else f"{operation}({shown[0]})"
        raise InputError(f"{culprit} is too large or undefined; check the numbers in it")
    return complex(result)


class Program:
    """Evaluates some nodes of a graph. It keeps no state between calls, so threads can share it."""

    def __init__(self, graph: ExpressionGraph, outputs: Sequence[int]) -> None:
        needed = sorted({*graph.inputs, *graph.needed(outputs)})
        slots = {node: slot for slot, node in enumerate(needed)}
        self._initial = [graph.value(node) for node in needed]
        self._outputs = [slots[node] for node in outputs]
        self._steps = []
        alive = set(self._outputs)
        for node in reversed(needed):
            operation, operands, _ = graph.nodes[node]
            if operands:
                sources = [slots[operand] for operand in operands]
                # Dropping each array after its last use keeps long formulas in the cache.
                spent = tuple(set(sources) - alive)
                alive.update(sources)
                second = sources[1] if len(sources) == 2 else None
                self._steps.append((_kernel(operation), sources[0], second, slots[node], spent))
        self._steps.reverse()

    def __call__(self, *inputs: Any) -> list[Any]:
        """The outputs: scalars or arrays, which may be the inputs themselves."""
        slots = self._initial.copy()
        slots[: len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for kernel, first, second, target, spent in self._steps:
                if second is None:
                    slots[target] = kernel(slots[first])
                else:
                    slots[target] = kernel(slots[first], slots[second])
                for slot in spent:
                    slots[slot] = None
        return [slots[slot] for slot in self._outputs]

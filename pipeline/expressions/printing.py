"""A user's SymPy expression as our own text, which a store can keep."""

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from ..errors import InputError
from .syntax import canonical_name, parse

_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "csch": "sinh"}


class _Printer(StrPrinter):
    """SymPy's own text, but for what we spell or mean differently."""

    def _print_Symbol(self, symbol: Any) -> str:
        name = "".join(letter for letter in symbol.name if letter not in "\\{}")
        if canonical_name(name) in ("e", "i", "pi") or not canonical_name(name).isidentifier():
            raise InputError(f"the symbol {symbol.name!r:.40} cannot name a parameter; rename it")
        return name

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: Any) -> str:
        return "e"

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "i"

    def _print_Function(self, call: Any) -> str:
        if (name := type(call).__name__) in _RECIPROCALS:
            return f"(1/{_RECIPROCALS[name]}({self._print(call.args[0])}))"
        return super()._print_Function(call)

    def _print_Heaviside(self, step: Any) -> str:
        return f"step({self._print(step.args[0])})"

    def _print_Piecewise(self, pieces: Any) -> str:
        text = "0"
        for value, condition in reversed(pieces.args):
            if condition is sympy.true:
                text = self._print(value)
            else:
                holds, fails = self._indicator(condition, True), self._indicator(condition, False)
                text = f"{holds}*({self._print(value)}) + {fails}*({text})"
        return f"({text})"

    def _indicator(self, condition: Any, truth: bool) -> str:
        """1 where the condition has that truth value. As a step, it hides what is undefined."""
        if hasattr(condition, "gts"):
            margin = condition.gts - condition.lts
            return f"step({self._print(margin if truth else -margin)})"
        if not isinstance(condition, sympy.And | sympy.Or):
            raise InputError(f"write the condition {condition!s:.60} with <, >, & and |")
        parts = [self._indicator(part, truth) for part in condition.args]
        if isinstance(condition, sympy.And) == truth:
            return f"({'*'.join(parts)})"
        return f"step({' + '.join(parts)} - 0.25)"


def as_text(expression: Any) -> str:
    text = _Printer().doprint(expression.as_expr().doit())
    try:
        parse(text)
    except InputError as error:
        raise InputError(f"{error}; or make it a Python function with sympy.lambdify") from None
    return text

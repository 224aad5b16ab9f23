"""A user's function of their own units, as a function of the solvers' working units."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.formula import meaning_of
from ..expressions.syntax import canonical_name, substituted
from ..quantities.measures import is_quantity
from .callables import name_of, parameters_of, signature_of
from .tables import Table


def rescaled_text(
    text: str, steps: Mapping[str, float], constants: Mapping[str, float], size: float
) -> str:
    """f(step × each variable)/size. Parameters keep their values, but ε is written out."""
    known = {*map(canonical_name, constants), *steps}
    changed = {name: f"({step!r}*{name})" for name, step in steps.items() if step != 1}
    changed["epsilon"] = f"({constants['epsilon']!r})"
    text = substituted(text, lambda name: changed.get(meaning_of(name, known), name))
    return text if size == 1 else f"({text})/{size!r}"


class RescaledCallable:
    """f(step × coordinates, tick × time)/size, with the signature of f."""

    def __init__(self, function: Callable[..., Any], step: float, tick: float, size: float) -> None:
        self.function, self.factors, self.__name__ = function, (step, tick, size), name_of(function)
        count, self.time, *_ = signature_of(function)
        parameters = None if isinstance(function, np.ufunc) else parameters_of(function)
        if parameters is None:
            kind = inspect.Parameter.POSITIONAL_ONLY
            parameters = [inspect.Parameter(name, kind) for name in "xyz"[:count]]
        self.__signature__ = inspect.Signature(parameters)

    def __call__(self, *given: Any, **named: Any) -> Any:
        step, tick, size = self.factors
        values = self.function(
            *(value * (tick if place == self.time else step) for place, value in enumerate(given)),
            **{name: value * tick for name, value in named.items()},
        )
        if is_quantity(values):
            raise InputError(
                "it returns a Pint quantity; return plain numbers in the problem's units, and "
                "take constants that have units from its parameters"
            )
        return np.asarray(values) / size


class RescaledTable(Table):
    """It is interpolated as it was written, since the digits of its rows show their rounding."""

    factors: tuple[float, ...]
    """By which each column is multiplied."""

    def __init__(self, table: Table, factors: tuple[float, ...]) -> None:
        super(Table, self).__init__(rows=table.rows, factors=factors)

    @property
    def written(self) -> Table:
        return Table(rows=self.rows)

    @property
    def array(self) -> np.ndarray:
        return np.asarray(self.rows) * self.factors

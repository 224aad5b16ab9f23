"""What a bath's own methods evaluate it with: the user's ε and constants, or a problem's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import RealArray
from ...errors import FieldError, InputError, within
from ...quantities.dimensions import Dimension
from ...quantities.measures import Measure, from_quantity, has_unit
from ...spec.fields import with_any_unit
from ..scales import WorkingUnits

NEEDS_A_PROBLEM = (
    "has a unit, which only a problem with units can convert; pass one, as in "
    "bath.spectral_density(omega, problem=problem)"
)


class Setting(NamedTuple):
    """ε and the constants in working units, and the way from and to the user's units."""

    epsilon: float
    constants: Mapping[str, float]
    units: WorkingUnits | None = None
    coupling_size: float = 1.0
    """The working unit of the coupling F, in the user's."""

    @classmethod
    def alone(cls, epsilon: Any, constants: Mapping[str, Any] | None) -> Setting:
        """From a user's arguments, which can have no units without a problem."""
        given = {"epsilon": epsilon} | {f"constants.{n}": v for n, v in (constants or {}).items()}
        epsilon, *values = (_bare(value, name) for name, value in given.items())
        if not 0 < epsilon < math.inf:
            raise FieldError("epsilon", f"must be positive and finite, but is {epsilon!r}")
        return cls(epsilon, dict(zip(constants or {}, values, strict=True)))

    def taken(self, values: Any, name: str, dimension: Dimension) -> RealArray:
        """An argument of any shape, in working units."""
        with within(name):
            return np.asarray(self._numbers(values, dimension), float) / self._size(dimension)

    def _numbers(self, values: Any, dimension: Dimension) -> Any:
        if isinstance(values, str):
            values = with_any_unit(values)
        elif has_unit(values):
            values = from_quantity(values)
        if isinstance(values, list | tuple):
            return [self._numbers(each, dimension) for each in values]
        if not isinstance(values, Measure):
            return values
        if not self.units:
            raise InputError(f'"{values}" {NEEDS_A_PROBLEM}')
        return self.units.system.number(values, dimension)

    def _size(self, dimension: Dimension) -> float:
        return self.units.scales.of(dimension) if self.units else 1.0

    def factor(self, dimension: Dimension) -> float:
        """From working units to the user's, for a value that has this dimension over F²."""
        return self._size(dimension) / self.coupling_size**2


def _bare(value: Any, name: str) -> Any:
    with within(name):
        if isinstance(value := with_any_unit(value), Measure):
            raise InputError(f'"{value}" {NEEDS_A_PROBLEM}')
    return value

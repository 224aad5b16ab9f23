"""A bath as its own methods evaluate it: alone, or in the units of a problem."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError, InputError, within
from ...quantities.dimensions import Dimension
from ...quantities.measures import Measure, from_quantity, has_unit
from ...spec.fields import with_any_unit

if TYPE_CHECKING:
    from ..converter import Converter
    from ..problem import Problem
    from .bath import Bath

NEEDS_A_PROBLEM = (
    "has a unit, which only a problem with units can convert; pass one, as in "
    "bath.spectral_density(omega, problem=problem)"
)


class Setting(NamedTuple):
    """A bath without units, with ε and the constants, and the way from and to the user's units."""

    bath: Bath
    epsilon: float
    constants: Mapping[str, float]
    converter: Converter | None = None
    coupling_size: float = 1.0
    """The working unit of the coupling F, in the user's."""

    @classmethod
    def of(
        cls, bath: Bath, epsilon: Any, constants: Mapping[str, Any] | None, problem: Problem | None
    ) -> Setting:
        given = {"epsilon": epsilon} | {f"constants.{n}": v for n, v in (constants or {}).items()}
        epsilon, *values = (_bare(value, name) for name, value in given.items())
        if problem is None:
            if not 0 < epsilon < math.inf:
                raise FieldError("epsilon", f"must be positive and finite, but is {epsilon!r}")
            return cls(bath, epsilon, dict(zip(constants or {}, values, strict=True)))
        if not hasattr(problem, "felt_bath"):
            raise FieldError("problem", f"expected a Problem, not {problem!r:.60}")
        if constants or epsilon not in (1, problem.epsilon):
            raise FieldError("problem", "has its own epsilon and constants; leave those out")
        problem = problem.replace(bath=bath)
        if not problem.units:
            return cls(problem.felt_bath("bath"), problem.epsilon, problem.constants)
        converter = problem.converter_to(problem.scales)
        working, size = problem.in_working_units(converter), converter.size_of(bath.coupling)
        return cls(working.felt_bath("bath"), working.epsilon, working.constants, converter, size)

    @property
    def spectrum(self) -> Spectrum:
        return self.bath.spectrum(self.epsilon, self.constants)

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
        if not self.converter:
            raise InputError(f'"{values}" {NEEDS_A_PROBLEM}')
        return self.converter.system.number(values, dimension)

    def _size(self, dimension: Dimension) -> float:
        return self.converter.scales.of(dimension) if self.converter else 1.0

    def factor(self, dimension: Dimension) -> float:
        """From working units to the user's, for a value that has this dimension over F²."""
        return self._size(dimension) / self.coupling_size**2


def _bare(value: Any, name: str) -> Any:
    with within(name):
        if isinstance(value := with_any_unit(value), Measure):
            raise InputError(f'"{value}" {NEEDS_A_PROBLEM}')
    return value

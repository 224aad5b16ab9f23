"""A Hermitian (S, S) operator on several surfaces, bound to a problem's coordinates and time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Array
from ..errors import FieldError
from ..spec.fields import UNNAMED
from .function import Function
from .momenta import Momenta, Power, at_momentum, coefficient, momenta_in
from .operators import OperatorSpec, is_matrix

_ROUNDING = 1e-9  # of the largest entry, in a matrix that was computed
_SAMPLES = np.array([0.0, 0.013, -0.29, 0.71, -1.37, 2.9, -6.1, 23.0])  # of each variable
_SLANTS = (1.0, -0.7, 0.4)  # by axis, so that no two coordinates are equal
_TRIAL_MOMENTA = (2.3, -1.7, 0.6)  # by axis, at which no other function passes for a quadratic

Binder = Callable[..., Function]
"""``bind(spec, field, allow_complex=…)`` makes an entry's function."""


@dataclass(frozen=True, eq=False)
class MatrixFunction:
    """Its values are the part without momenta."""

    field: str
    constant: Array
    """(S, S): the entries that are numbers, and 0 for the others."""
    functions: Mapping[tuple[int, int], Function]
    """The other entries, by row and column, on and above the diagonal."""
    momenta: Mapping[Power, "MatrixFunction"] = UNNAMED
    """The factor of each power of a momentum."""

    def __len__(self) -> int:
        return len(self.constant)

    def __call__(self, coordinates: Sequence[ArrayLike] | Array, time: float = 0.0) -> Array:
        """(S, S, *points). Bare levels have no coordinates."""
        shape = np.broadcast_shapes(*map(np.shape, coordinates))
        return self.filled(shape, lambda function: function(coordinates, time))

    def filled(self, shape: tuple[int, ...], sample: Callable[[Function], Array]) -> Array:
        """(S, S, *shape), complex only if some entry is. Each function is sampled once."""
        found = {function: sample(function) for function in set(self.functions.values())}
        kind = np.result_type(self.constant, *(each.dtype for each in found.values()))
        values = np.multiply.outer(self.constant, np.ones(shape, kind))
        for (row, column), function in self.functions.items():
            values[row, column] += found[function]
            values[column, row] = values[row, column].conj()
        return values

    @property
    def entries(self) -> Iterator[Function]:
        """All that are no numbers."""
        for part in (self, *self.momenta.values()):
            yield from dict.fromkeys(part.functions.values())

    @cached_property
    def time_dependent(self) -> bool:
        return any(function.time_dependent for function in self.entries)

    @property
    def smooth(self) -> bool:
        return all(function.smooth for function in self.entries)

    @property
    def links(self) -> Array:
        """(S, S): which entries are not zero."""
        found = self.constant != 0
        for row, column in self.functions:
            found[row, column] = found[column, row] = True
        return np.any([found, *(part.links for part in self.momenta.values())], axis=0)

    @property
    def scalar(self) -> Function | None:
        """The function of position, if it is that times the identity."""
        diagonal = {self.functions.get((i, i)) for i in range(len(self))}
        is_plain = len(self.functions) == len(self) and not (self.momenta or self.constant.any())
        return diagonal.pop() if is_plain and len(diagonal) == 1 else None

    def block(self, surfaces: Sequence[int]) -> "MatrixFunction":
        """On some of the surfaces, in rising order."""
        place = {surface: index for index, surface in enumerate(surfaces)}
        inside = ((i, j, f) for (i, j), f in self.functions.items() if i in place and j in place)
        return MatrixFunction(
            self.field,
            self.constant[np.ix_(surfaces, surfaces)],
            {(place[i], place[j]): function for i, j, function in inside},
            {power: part.block(surfaces) for power, part in self.momenta.items()},
        )

    def without(self, is_dropped: Callable[[int, int, Function], bool]) -> "MatrixFunction":
        """Less some of its functions, which are judged with their row and column."""
        kept = {place: f for place, f in self.functions.items() if not is_dropped(*place, f)}
        momenta = {power: part.without(is_dropped) for power, part in self.momenta.items()}
        return replace(self, functions=kept, momenta=momenta)


def bind_matrix(
    spec: OperatorSpec, field: str, size: int, axes: int, momenta: Momenta, bind: Binder
) -> MatrixFunction:
    """On ``size`` surfaces, with so many ``axes``."""

    def bound(part: OperatorSpec) -> MatrixFunction:
        return _without_momenta(part, field, size, axes, bind)

    found = bound(at_momentum(spec, momenta, {}))
    if not (used := momenta_in(spec, momenta)):
        return found
    parts = {(a, n): bound(coefficient(spec, momenta, (a, n))) for a in used for n in (1, 2)}
    trial = bound(at_momentum(spec, momenta, dict(enumerate(_TRIAL_MOMENTA))))
    return replace(found, momenta=_quadratic(found, parts, trial, _points(axes)))


def _points(axes: int) -> list[Array]:
    return [_SAMPLES * slant for slant in _SLANTS[:axes]]


def _quadratic(
    rest: MatrixFunction,
    parts: Mapping[Power, MatrixFunction],
    trial: MatrixFunction,
    points: Sequence[Array],
) -> dict[Power, MatrixFunction]:
    """The ``parts`` that are not zero, if they add up to the ``trial`` as they should."""
    kept, times = {}, np.abs(_SAMPLES[: 4 if trial.time_dependent else 1])

    def values(matrix: MatrixFunction) -> Array:
        return np.nan_to_num([matrix(points, time) for time in times], posinf=0, neginf=0)

    left = values(trial) - values(rest)
    noise, is_fair = _ROUNDING * (np.abs(values(trial)) + np.abs(values(rest))), True
    for (axis, power), part in parts.items():
        left = left - _TRIAL_MOMENTA[axis] ** power * (own := values(part))
        is_fair &= power == 1 or (np.abs(own - own[..., :1]) <= noise + noise[..., :1]).all()
        if (np.abs(own) > noise).any():
            kept[axis, power] = part
    if not (is_fair and (np.abs(left) <= noise).all()):
        raise FieldError(
            rest.field,
            "may hold a momentum only as g(x)*p, or as p^2 times a constant; write it in that form",
        )
    return kept


def _without_momenta(
    spec: OperatorSpec, field: str, size: int, axes: int, bind: Binder
) -> MatrixFunction:
    if not is_matrix(spec):
        entry = _entry(spec, field, axes, bind, False)
        if isinstance(entry, Function):
            diagonal = {(i, i): entry for i in range(size)}
            return MatrixFunction(field, np.zeros((size, size)), diagonal)
        return MatrixFunction(field, entry.real * np.eye(size), {})
    if len(spec) != size:
        has = f"the potential is {size} × {size}" if size > 1 else "the potential is no matrix"
        cure = "give a row and a column for each of its own" if size > 1 else "give one function"
        raise FieldError(field, f"is {len(spec)} × {len(spec)}, but {has}; {cure}")
    constant, functions, known = np.zeros((size, size), complex), {}, dict[Any, Function]()
    for i, row in enumerate(spec):
        for j, given in enumerate(row):
            entry = _entry(given, f"{field}.{i}.{j}", axes, bind, i != j)
            if not isinstance(entry, Function):
                constant[i, j] = entry
            else:  # equal entries share one function, which shows a multiple of the identity
                key = given if isinstance(given, str) else id(given)
                functions[i, j] = known.setdefault((key, i == j), entry)
    _require_hermitian(field, constant, functions, axes)
    above = np.triu(constant, 1)
    constant = above + above.conj().T + np.diag(constant.diagonal().real)
    upper = {(i, j): function for (i, j), function in functions.items() if i <= j}
    return MatrixFunction(field, constant if constant.imag.any() else constant.real, upper)


def _entry(spec: Any, field: str, axes: int, bind: Binder, is_complex: bool) -> Function | complex:
    """A number, if it depends on nothing."""
    if isinstance(spec, float | complex):
        return spec
    function = bind(spec, field, allow_complex=is_complex)
    if function.time_dependent or (axes and function.degree() != 0):
        return function
    if not np.isfinite(value := complex(function([0.0] * axes))):
        raise FieldError(field, "is not finite; check it, and the parameters that it names")
    return value


def _require_hermitian(
    field: str, constant: Array, functions: Mapping[tuple[int, int], Function], axes: int
) -> None:
    """At a few places and times, each entry must be the conjugate of its mirror image."""
    is_driven = any(function.time_dependent for function in functions.values())
    for time in np.abs(_SAMPLES) if is_driven else (0.0,):
        values = np.multiply.outer(constant, np.ones(len(_SAMPLES) if functions else 1))
        for place, function in functions.items():
            values[place] = np.nan_to_num(function(_points(axes), time), posinf=0, neginf=0)
        mirrored = values.swapaxes(0, 1).conj()
        sizes = np.maximum(np.abs(values), np.abs(mirrored))
        is_off = np.abs(values - mirrored) > _ROUNDING * (sizes + 1e-3 * np.abs(constant).max())
        for i, j in np.argwhere(np.tril(is_off.any(axis=2)))[:1]:
            cure = "it real" if i == j else f"it the complex conjugate of {field}.{j}.{i}"
            raise FieldError(f"{field}.{i}.{j}", f"leaves the matrix not Hermitian; make {cure}")

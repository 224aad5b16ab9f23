"""Working units: powers of ten of the user's own, in which a problem's numbers are moderate."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import InputError
from ..functions.operators import functions_in, is_matrix
from ..quantities.conversion import System
from ..quantities.dimensions import LENGTH, MASS, Dimension
from ..spec.base import parts_of
from .boundaries import each_of
from .states import Gaussian, State

_DECADES = np.arange(-18, 1, 0.25)  # of a metre
_SPREAD = np.linspace(-3, 3, 24)  # where a function is sampled, in units of each trial length
_ANGSTROM = 1e-10  # in metres: the size taken where the problem shows none
_FAR_ENDS = 1e5  # sizes of the state. Stores hold their scales, so nearer ends must still set them.


class Scales(NamedTuple):
    """The powers of ten of the working units, in the user's."""

    length: int = 0
    time: int = 0
    energy: int = 0

    def of(self, dimension: Dimension) -> float:
        return 10.0 ** sum(own * power for own, power in zip(self, dimension.powers, strict=True))


class WorkingUnits(Protocol):
    """The user's units, and the working units in terms of them. A `Converter` has both."""

    @property
    def system(self) -> System: ...

    @property
    def scales(self) -> Scales: ...


def decade(size: float, low: float, high: float) -> int:
    """The power of ten that brings a size near 1, unless it lies between the limits."""
    return 0 if low <= size <= high else round(math.log10(size))


def scales_for(problem: Any, stated: Any) -> Scales:
    """``stated`` is the problem's `Converter` that leaves numbers in the user's units."""
    hbar = stated.system.hbar
    if not problem.axes:
        time = decade(hbar / _level_spread(problem, stated), 1e-2, 1e4)
        return Scales(0, time, decade(hbar / 10.0**time, 1e-2, 1e2))
    try:
        mass = max(stated.constant(each, MASS) for each in problem.mass)
        size = next(each for each in _sizes(problem, stated, mass) if 0 < each < math.inf)
    except InputError:  # converting meets it again, and names its field
        return Scales()
    time = decade(mass * size**2 / hbar, 1e-2, 1e4)
    length = 0 if stated.system.is_angular else decade(size, 0.02, 50)
    return Scales(length, time, decade(hbar / 10.0**time, 1e-2, 1e2))


def _level_spread(problem: Any, stated: Any) -> float:
    """Of bare levels at t = 0, or the baths' temperature, or else ħ over a unit of time."""
    sizes = [0.0]
    with suppress(InputError), np.errstate(all="ignore"):  # converting meets it again
        for row in (
            stated.plain(problem.potential, "potential") if is_matrix(problem.potential) else ()
        ):
            numbers = (
                problem.function(f, "", allow_time=True, allow_complex=True)([]) for f in row
            )
            sizes += [float(abs(each)) for each in numbers if np.isfinite(each)]
        sizes += map(stated.thermal_energy, problem.named_baths.values())
    return max(sizes) or float(stated.system.hbar)


def _sizes(problem: Any, stated: Any, mass: float) -> Iterator[float]:
    """Guesses of the particle's size, the best first. A factor of ten does no harm."""
    system, axes = stated.system, len(problem.axes)
    for _, part in parts_of(problem.initial):
        if isinstance(part, Gaussian) and part.width:
            yield system.number(part.width[0], LENGTH)
    lengths = 10**_DECADES / system.size(LENGTH)
    points = [np.outer(lengths, _SPREAD) * slant for slant in (1, 0.7, 0.4)[:axes]]
    potentials = filter(None, (getattr(problem.initial, "potential", None), problem.potential))
    for spec in (function for each in potentials for function in functions_in(each)):
        with suppress(InputError), np.errstate(all="ignore"):
            potential = stated.bound(spec, "potential")
            if potential.domain:
                yield np.ptp(potential.domain[0]) / 10
            values = np.sort(potential(points), axis=1)
            # Where the potential's variation matches the kinetic energy of confinement.
            action = (values[:, len(_SPREAD) // 3] - values[:, 0]) * mass * lengths**2
            is_large = ~(action < system.hbar**2)
            yield from lengths[1:][is_large[1:] != is_large[:-1]]
    states = list(_state_sizes(problem, stated, lengths, points))
    widest = _FAR_ENDS * next(filter(None, states), math.inf)
    for ends in (ends for each in each_of(problem.boundary) for ends in each.ranges.values()):
        size = abs(system.number(ends[1], LENGTH) - system.number(ends[0], LENGTH)) / 10
        yield size if size < widest else 0
    yield from states
    for bath in problem.named_baths.values():
        thermal = stated.thermal_energy(bath)
        yield system.hbar / math.sqrt(mass * thermal) if thermal else 0
    yield 1.0 if system.is_angular else _ANGSTROM / system.size(LENGTH)


def _state_sizes(
    problem: Any, stated: Any, lengths: np.ndarray, points: list[np.ndarray]
) -> Iterator[float]:
    """Of the initial state's functions, from ``points`` at each of the ``lengths``; or 0."""
    for _, part in parts_of(getattr(problem.initial, "states", problem.initial)):
        with suppress(InputError), np.errstate(all="ignore"):
            if not isinstance(part, State | tuple | float | complex | None):
                state = stated.bound(part, "initial")
                yield np.ptp(state.domain[0]) / 10 if state.domain else 0
                weights = np.nan_to_num(abs(state(points)) ** 2).sum(axis=1) * lengths
                yield lengths[weights.argmax()] * (0 < weights.argmax() < len(lengths) - 1)

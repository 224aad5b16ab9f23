"""The baths as the particle meets them, and the potentials that they make of V.

A bath couples through F(x), and its modes shift by an amount that follows F. With the
reorganisation energy λ = ∫ J(ω)/πω dω,

    V + Σ κF²          acts at once, where κ = λ with the counter-term and 0 without it;
    V + Σ (κ − λ) F²   acts once the baths have relaxed, and so sets the equilibrium.
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Array, RealArray
from ...kernels.baths.parts import Parts
from ...kernels.baths.spectrum import BathModes, Spectrum
from ...kernels.grid.domain import Domain
from ..errors import FieldError
from ..functions.function import Derivatives, Function
from .landscape import Landscape

DIFFERENCE_STEP = 0.02
"""Of a packet's width: the spacing of a callable's differences, whose error is its fourth power."""


@dataclass(frozen=True)
class CoupledBath:
    """A bath's spectrum, with the function F through which it couples to the particle."""

    field: str
    coupling: Function
    spectrum: Spectrum
    counter_term: bool
    is_relaxed: bool
    """Whether it starts displaced around the particle, and not around F = 0."""
    parts: Parts | None = None
    """If it is not harmonic. The spectrum is then that of the harmonic bath that is nearest."""
    pull: float = 0.0
    """The mean of its side of the coupling, which the model's potential holds times F."""

    @cached_property
    def kappa(self) -> float:
        """The factor of F² in the potential."""
        return self.spectrum.reorganisation if self.counter_term else 0.0

    @property
    def lowering(self) -> float:
        """By how many times F² it lowers the potential, once it has relaxed."""
        return self.spectrum.reorganisation - self.kappa

    def modes(self, duration: float, band: float) -> BathModes:
        try:
            return self.spectrum.modes(duration, band)
        except ValueError as error:
            raise FieldError(self.field, str(error)) from None

    def recurrence_caution(self, duration: float, recurrence: float) -> str:
        return (
            f"{self.field}: the run, to t = {duration:g}, outlasts the recurrence time "
            f"t = {recurrence:.3g} of its discrete modes, which then return "
            "what they took. To describe a continuum, use more modes or leave modes out."
        )


def derivatives_with(
    potential: Function,
    squares: Iterable[tuple[float, Function]],
    points: RealArray,
    time: float,
    step: ArrayLike,
) -> Derivatives:
    """The value, gradient and Hessian of V + Σ cF² at (d, K) points, for pairs (c, F)."""
    value, gradient, hessian = potential.derivatives(points, time, step)
    for factor, function in squares:
        coupling, slope, curvature = function.derivatives(points, time, step)
        pull = 2 * factor * coupling
        value += 0.5 * pull * coupling
        gradient += pull * slope
        hessian += pull * curvature + 2 * factor * slope[:, None] * slope
    return value, gradient, hessian


class Derived(Function):
    """A function that is made from another, and keeps its name and what is known of its shape."""

    def __init__(self, source: Function) -> None:
        self._source, self.field, self.domain = source, source.field, source.domain
        self.smooth, self.symbolic = source.smooth, source.symbolic

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        raise NotImplementedError("only its values are used")


class Repeated(Derived):
    """A function of one turn of a domain's rings, continued into all the others."""

    def __init__(self, source: Function, domain: Domain) -> None:
        super().__init__(source)
        self._range, self.time_dependent = domain, source.time_dependent

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        return self._source(self._range.wrapped(arrays), time)


class Combination(Function):
    """Σ weight × function."""

    def __init__(self, field: str, terms: Sequence[tuple[complex, Function]]) -> None:
        self.field, self._terms, functions = field, terms, [function for _, function in terms]
        self.time_dependent = any(each.time_dependent for each in functions)
        self.smooth = all(each.smooth for each in functions)
        self.domain = next(filter(None, (each.domain for each in functions)), None)

    def degree(self) -> int | None:
        degrees: list[Any] = [function.degree() for _, function in self._terms]
        return None if None in degrees else max(degrees)

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        return np.asarray(sum(weight * each(arrays, time) for weight, each in self._terms))

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        found = (each._differentiate(points, time, step) for _, each in self._terms)
        weights = [weight for weight, _ in self._terms]
        return [sum(map(operator.mul, weights, parts)) for parts in zip(*found, strict=True)]


class RelaxedPotential(Derived):
    """V + Σ (κ − λ) F² at t = 0, and infinite outside a (d, 2) ``box``.

    V and F are called only within ``known``, by default the box, and are level beyond it.
    """

    def __init__(
        self,
        potential: Function,
        baths: Sequence[CoupledBath],
        box: RealArray,
        known: RealArray | None = None,
    ) -> None:
        super().__init__(potential)
        self.box, self._known = box, box if known is None else known
        bare = (bath for bath in baths if not bath.counter_term)
        self._squares = [(-bath.spectrum.reorganisation, bath.coupling) for bath in bare]

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        inside = [x.clip(*ends) for x, ends in zip(arrays, self._known, strict=True)]
        values = np.asarray(
            self._source(inside) + sum(c * f(inside) ** 2 for c, f in self._squares)
        )
        for x, (low, high) in zip(arrays, self.box, strict=True):
            np.copyto(values, np.inf, where=(x < low) | (x > high))
        return values

    def derivatives(self, points: RealArray, time: float, step: ArrayLike) -> Derivatives:
        """Near a wall, as at the nearest point whose differences, of two steps, stay inside."""
        inner = self._known + np.reshape(step, (-1, 1)) * [2, -2]
        points = points.clip(inner[:, :1], inner[:, 1:])
        return derivatives_with(self._source, self._squares, points, 0.0, step)

    def scan(self, epsilon: float) -> Landscape:
        return Landscape.everywhere(self, epsilon, self.box)

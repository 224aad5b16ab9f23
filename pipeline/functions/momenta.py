"""Expressions that hold a momentum, parted by its powers:

    f(x) + [g(x) p + p g(x)]/2 + c p²

Products are read in this symmetric order however they are written, so x*p + p*x is 2*x*p.
"""

from collections.abc import Mapping
from typing import Any

from ..expressions.formula import names_in
from ..expressions.syntax import substituted

Momenta = Mapping[str, int]
"""By name, the axis."""
Power = tuple[int, int]
"""An axis, and the power of its momentum."""


def momentum_names(axes: tuple[str, ...]) -> tuple[str, ...]:
    return ("p",) if len(axes) == 1 else tuple(f"p{axis}" for axis in axes)


def known_momenta(axes: tuple[str, ...], parameters: Mapping[str, Any]) -> Momenta:
    """A parameter of the same name comes first."""
    names = {name: axis for axis, name in enumerate(momentum_names(axes))}
    names |= {"px": 0} if axes else {}
    return {name: axis for name, axis in names.items() if name not in parameters}


def momenta_in(spec: Any, momenta: Momenta) -> set[int]:
    """The axes whose momenta an expression, or a matrix of them, mentions."""
    if isinstance(spec, tuple):
        return {axis for part in spec for axis in momenta_in(part, momenta)}
    names = names_in(spec) if isinstance(spec, str) else ()
    return {axis for name, axis in momenta.items() if name in names}


def at_momentum(spec: Any, momenta: Momenta, values: Mapping[int, float]) -> Any:
    """With numbers in place of the momenta: these ``values`` by axis, and else 0."""
    if isinstance(spec, tuple):
        return tuple(at_momentum(part, momenta, values) for part in spec)
    if not momenta_in(spec, momenta):
        return spec
    numbers = {name: f"({values.get(axis, 0)})" for name, axis in momenta.items()}
    return substituted(spec, lambda name: numbers.get(name, name))


def coefficient(spec: Any, momenta: Momenta, power: Power) -> Any:
    """That of one power, if the expression is at most quadratic."""
    if isinstance(spec, tuple):
        return tuple(coefficient(part, momenta, power) for part in spec)
    if power[0] not in momenta_in(spec, momenta):
        return 0.0
    ahead, behind, rest = (at_momentum(spec, momenta, {power[0]: p}) for p in (1, -1, 0))
    return (
        f"(({ahead}) - ({behind}))/2" if power[1] == 1 else f"({ahead} + ({behind}))/2 - ({rest})"
    )

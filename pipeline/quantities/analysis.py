"""The dimension of an expression, as far as those of its names show it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from ..errors import InputError
from ..expressions.syntax import parse
from .dimensions import NUMBER, Dimension

_ALIKE = ("+", "-", "min", "max", "abs")
_OF_ANYTHING = ("sign", "heaviside", "atan2")
_CURE = (
    'parameters in cm^-1 and K are energies, so an angular frequency is "omega/hbar"; and a '
    "number that stands for a mass or an energy needs its unit, as a parameter"
)


class Term(NamedTuple):
    """A part of an expression. A bare number may stand for any unit, so lengths and times can be
    out of balance in a sound expression. A slip of ħ shows in the power of energy."""

    dimension: Dimension | None = None
    """With bare numbers as pure ones; None if that makes no sense."""
    energy: float | None = None
    """The power of energy, if it is known."""
    is_firm: bool = False
    """Whether that power comes from a parameter's unit."""
    value: float | None = None

    @classmethod
    def of(cls, dimension: Dimension, is_stated: bool = False) -> "Term":
        return cls(dimension, dimension.energy, is_stated and bool(dimension.energy))


def _product(left: Term, right: Term, power: int) -> Term:
    value = energy = None
    if left.value is not None and right.value:
        value = left.value * (right.value if power > 0 else 1 / right.value)
    if left.energy is not None and right.energy is not None:
        energy = left.energy + power * right.energy
    dimension = left.dimension and right.dimension and left.dimension * right.dimension**power
    return Term(dimension, energy, energy is not None and (left.is_firm or right.is_firm), value)


def _sum(terms: list[Term]) -> Term:
    firm = {round(term.energy or 0, 6) for term in terms if term.is_firm}
    if len(firm) > 1:
        raise InputError(f"adds terms with different powers of energy; {_CURE}")
    dimensions = {term.dimension for term in terms if term.value != 0}
    energies: set[float | None] = {*firm} or {term.energy for term in terms}
    return Term(
        dimensions.pop() if len(dimensions) == 1 else None,
        next(iter(energies)) if len(energies) == 1 else None,
        bool(firm),
    )


def _applied(operation: str, terms: list[Term]) -> Term:
    first, last = terms[0], terms[-1]
    if operation in ("*", "/"):
        return _product(first, last, 1 if operation == "*" else -1)
    if operation in _ALIKE:
        return _sum(terms)
    if operation in _OF_ANYTHING:
        return Term.of(NUMBER)
    if power := {"sqrt": 0.5, "pow": last.value}.get(operation):
        energy = None if first.energy is None else first.energy * power
        return Term(first.dimension and first.dimension**power, energy, first.is_firm)
    if last.is_firm and abs(last.energy or 0) > 1e-6:
        raise InputError(f"takes {operation} of something in energy^{last.energy:g}; {_CURE}")
    is_pure = all(term.dimension == NUMBER for term in terms)
    is_known = operation != "pow" or first.energy == 0
    return Term(NUMBER if is_pure else None, 0 if is_known else None)


def analysed(text: str, names: Mapping[str, Term], needed: Dimension | None = None) -> Term:
    """Refuse an expression whose energies are out of balance, or are not the ``needed`` one's."""
    stack: list[Term] = []
    for kind, word, count in parse(text):
        if kind == "operation":
            stack[-count:] = [_applied(word, stack[-count:])]
        elif kind == "name":
            stack.append(names.get(word, Term.of(NUMBER)))
        else:
            stack.append(Term.of(NUMBER))
            with suppress(ValueError):  # it is imaginary
                stack[-1] = stack[-1]._replace(value=float(word))
    (whole,) = stack
    if needed and whole.is_firm and abs((whole.energy or 0) - needed.energy) > 1e-6:
        raise InputError(
            f"goes as energy^{whole.energy:g} by its parameters' units, but {needed} is needed; "
            + _CURE
        )
    return whole

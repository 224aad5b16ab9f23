"""Solvers' messages in the user's units.

Solvers see bare numbers in working units. A message quotes one as ``name = number``, by a name in
`_QUOTED`, and on its way out that number is converted and given its unit: "x = 1.5" may become
"x = 1.5e-11 m".
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import FieldError
from ..quantities.dimensions import ACTION, ENERGY, FREQUENCY, LENGTH, MOMENTUM, TIME
from .scales import WorkingUnits

_QUOTED = {
    **dict.fromkeys(("x", "y", "z", "q", "Δx"), LENGTH),
    **dict.fromkeys(("t", "dt", "burn_in", "duration"), TIME),
    **dict.fromkeys(("ΔV", "kT"), ENERGY),
    "p": MOMENTUM,
    "omega": FREQUENCY,
    "epsilon": ACTION,
}
_NUMBER = r"-?\d++(?:\.\d+)?+(?:e[-+]?\d+)?+"
_QUOTATION = re.compile(rf"(?<![\w'\"])({'|'.join(_QUOTED)}) = ({_NUMBER}(?:, {_NUMBER})*+)")


def noted(message: str, units: WorkingUnits | None) -> str:
    """A solver's message, with each number that it quotes in the user's units."""
    if not units:
        return message

    def converted(match: re.Match[str]) -> str:
        dimension = _QUOTED[match[1]]
        unit, size = units.system.text(dimension), units.scales.of(dimension)
        if re.match(rf" {re.escape(unit)}(?!\w)", message[match.end() :]):
            return match[0]  # a message may pass here more than once
        numbers = (f"{float(number) * size:.6g}" for number in match[2].split(", "))
        return f"{match[1]} = {', '.join(numbers)} {unit}"

    return _QUOTATION.sub(converted, message)


@contextmanager
def noting_units(units: WorkingUnits | None) -> Iterator[None]:
    """Apply `noted` to the input errors that are raised inside, and to what is logged."""

    def note(record: logging.LogRecord) -> bool:
        record.msg, record.args = noted(record.getMessage(), units), ()
        return True

    if not units:
        yield
        return
    logger = logging.getLogger("inchworm_fga")
    logger.addFilter(note)
    try:
        yield
    except FieldError as error:
        raise type(error)(error.field, noted(error.reason, units)) from error.__cause__
    finally:
        logger.removeFilter(note)

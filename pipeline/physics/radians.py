"""Refusals of degrees where an angle must be in radians. Each slip would give a wrong number."""

import math
import re
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..functions.function import Function
from ..quantities.measures import Measure

_ROUND_DEGREES = {*range(10, 361, 10), *range(15, 361, 15)}
# As in x*pi/180, pi*x/180 and x/180*pi.
_TO_RADIANS = re.compile(r"(pi|π)[\w\s*()+-]{0,40}/\s*180\b|/\s*180\W{1,5}(np\.)?(pi|π)|0\.01745")
_OFFSET = re.compile(r"\b[xyz]\s*[-+]\s*(\w+)\s*\)")  # as in cos(3*x - 60) and (x - x0)^2
_CONVERTS = (
    "converts from degrees, but x is in radians already; write cos(x), and give any other angle "
    'as a parameter, such as x0 = "60 deg"'
)


def _is_round(angle: float) -> bool:
    """Whether it is a round number of degrees, which no angle in radians is likely to be."""
    return not isinstance(angle, Measure) and abs(angle) in _ROUND_DEGREES


def require_radians(angle: float) -> None:
    if _is_round(angle):
        raise InputError(
            f'{angle:g} is in radians, but looks like degrees; write "{angle:g} deg", or if '
            f'radians are meant, "{math.degrees(angle):.6g} deg"'
        )


def check_expression(text: str, parameters: Mapping[str, float]) -> None:
    if _TO_RADIANS.search(text):
        raise InputError(_CONVERTS)
    for word in _OFFSET.findall(text):
        if _is_round(angle := float(word) if word.isdecimal() else parameters.get(word, 0)):
            raise InputError(
                f"{word} is taken in radians, but looks like degrees; give it as a parameter with "
                f'its unit, as in x0 = "{angle:g} deg"'
            )


def check_callable(function: Function, axes: int) -> None:
    """Refuse a function that repeats after 360, and hardly changes within 2π."""
    points = np.outer((1, 0.7, 0.4)[:axes], np.linspace(-180, 180, 47))
    values, near = function(points), function(np.radians(points))
    size = np.ptp(values)
    if np.ptp(near) < size / 4 and np.allclose(function(points + 360), values, 0, 1e-9 * size):
        raise InputError(_CONVERTS)

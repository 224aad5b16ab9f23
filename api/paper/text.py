"""Numbers as the figures and the page write them."""

from collections.abc import Iterable
from fractions import Fraction
from typing import SupportsFloat

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def rounded(value: SupportsFloat) -> str:
    """Two significant digits, as suits an error."""
    number = float(value)
    if number == 0:
        return "0"
    if abs(number) >= 1e-3:
        return f"{number:#.2g}"
    mantissa, exponent = f"{number:.1e}".split("e")
    return f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def fraction(value: float) -> str:
    return str(Fraction(value).limit_denominator(1024))


def interval(low: float, high: float) -> str:
    return f"[{low:.3g}, {high:.3g}]".replace("-", "−")


def listing(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)

"""The error estimate: one share for each approximation, combined as √(Σ share²)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...kernels.arrays import RealArray


@dataclass(frozen=True)
class ErrorSource:
    """One approximation's share of the error."""

    values: RealArray | float
    """In the task's norm: one number, or one for each time or frequency."""
    advice: str
    """The setting that limits it, and what to do."""

    @property
    def worst(self) -> float:
        return largest(self.values)


def largest(errors: RealArray | float) -> float:
    """A NaN means that the round failed, and counts as infinite."""
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())


def in_quadrature(shares: Iterable[RealArray | float]) -> RealArray:
    """Sources of error are independent, so their squares add."""
    return np.sqrt(sum((np.square(share) for share in shares), np.zeros(1)))


def total_error(errors: Mapping[str, ErrorSource]) -> RealArray:
    return in_quadrature(source.values for source in errors.values())


def missed_tolerance(errors: Mapping[str, ErrorSource], tolerance: float) -> list[str]:
    """A warning with what limits the accuracy, unless the tolerance is met."""
    if (estimate := total_error(errors).max()) <= tolerance:
        return []
    ranked = sorted(errors.items(), key=lambda item: -item[1].worst)
    # Name only the sources that matter beside both the tolerance and the largest.
    least = max(tolerance / 3, ranked[0][1].worst / 20)
    shares: dict[str, list[str]] = {}
    for name, source in (each for each in ranked if each[1].worst >= least):
        shares.setdefault(source.advice, []).append(f"{name}: {source.worst:.2g}")
    limits = [f"{advice} ({', '.join(each)})" for advice, each in shares.items()]
    return [
        f"The estimated error, {estimate:.2g}, is above the tolerance, "
        f"{tolerance:g}: {'; '.join(limits or [ranked[0][1].advice])}."
    ]

"""Refusing walls and rings that are far too close for the rest of a problem.

A range of length L gives the particle the frequency π²ε/2mL². If L has the wrong unit, that is
orders of magnitude above those of the baths and of the run, and any method would work for ever.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..expressions.formula import COORDINATES
from ..physics.problem import Problem
from ..physics.states import Gaussian
from ..spec.base import parts_of
from ..spec.fields import for_each_axis
from .potentials import CoupledBath

_FASTEST = 1e5  # of the baths' frequencies: no fit of a bath spans more
_MOST_STEPPED_PHASE = 1e6  # radians, each of which takes several steps of every method
_MOST_PHASE = 1e14  # radians: rounding leaves two digits of such a phase
_WIDEST = {"wall": 10, "periodic": 1e6}  # packet, over the range. A ring wraps a wide one round it.
_ONE_LEVEL = 1e-6  # the probability outside one standing wave, under which no phase shows


def _ranges(problem: Problem) -> Iterator[tuple[int, float, float]]:
    """Each axis that is closed at both ends, its length L, and the frequency π²ε/2mL²."""
    mass = for_each_axis(problem.mass, len(problem.axes), "mass")
    for axis, (low, high, *_) in enumerate(problem.domain.closed.ends):
        if np.isfinite(length := np.float64(high - low)):
            with np.errstate(all="ignore"):
                frequency = (np.pi / length) ** 2 * problem.epsilon / (2 * mass[axis])
            yield axis, float(length), float(frequency)


def _too_narrow(axis: int, length: float, reason: str) -> FieldError:
    return FieldError(
        "boundary",
        f"its ends in {COORDINATES[axis]} are only Δx = {length:.3g} apart, {reason}. Check their "
        "unit, or move them apart",
    )


def _too_fast(axis: int, length: float, phase: float) -> FieldError:
    reason = f"so that the particle oscillates {phase / (2 * np.pi):.0e} times in the run"
    return _too_narrow(axis, length, f"{reason}, too often to follow")


def require_room(
    problem: Problem,
    baths: Sequence[CoupledBath],
    duration: float,
    is_driven: bool,
    is_steady: bool,
) -> None:
    """Before any state is made. ``is_steady`` says that the run needs an equilibrium."""
    parts = () if is_steady else (part for _, part in parts_of(problem.initial))
    packets = [
        part.width or (np.sqrt(problem.epsilon / 2),)
        for part in parts
        if isinstance(part, Gaussian)
    ]
    for axis, length, frequency in _ranges(problem):
        width = max((each[min(axis, len(each) - 1)] for each in packets), default=0.0)
        if width > _WIDEST[problem.domain.ends[axis].low_kind] * length:
            raise _too_narrow(axis, length, f"and the initial packet is Δx = {width:.3g} wide")
        if is_steady and baths:
            spectra = [bath.spectrum for bath in baths]
            fastest = max(max(s.bandwidth(0.5), 1 / (s.beta * problem.epsilon)) for s in spectra)
            if frequency > _FASTEST * fastest:
                reason = f"so that the particle is {frequency / fastest:.0e} times faster"
                raise _too_narrow(axis, length, f"{reason} than the bath, and never settles")
        if (baths or is_driven) and frequency * duration > _MOST_STEPPED_PHASE:
            raise _too_fast(axis, length, frequency * duration)


def require_phases(problem: Problem, initial: Wavefunction, duration: float) -> None:
    """A closed system takes no steps, but rounding spoils the phases between its levels."""
    for axis, length, frequency in _ranges(problem):
        if (phase := frequency * duration) > _MOST_PHASE:
            wavenumbers, mass = initial.marginals[len(problem.axes) + axis]
            sizes = np.abs(wavenumbers)
            if mass[~np.isclose(sizes, sizes[mass.argmax()])].sum() > _ONE_LEVEL:
                raise _too_fast(axis, length, phase)

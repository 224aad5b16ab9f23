"""Refusing, before any work, what only a mistyped unit would give: any method would work for ever.

A friction and a temperature are measured against the particle without its baths. A range of length
L between walls, or round a ring, gives the particle the frequency π²ε/2mL², which is set against
the baths and the run. The limits lie orders of magnitude beyond those of any experiment.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..expressions.formula import COORDINATES
from ..physics.baths.bath import STRENGTHS
from ..physics.problem import Problem
from ..physics.states import Gaussian
from ..spec.base import parts_of
from ..spec.fields import for_each_axis
from .equilibrium import MOST_HEAT
from .model import Model
from .potentials import DIFFERENCE_STEP, CoupledBath

_MOST_FRICTION = 1e7  # γ/ω: such a particle needs as many periods to relax, each of many steps
_FASTEST = 1e5  # of the baths' frequencies: no fit of a bath spans more
_MOST_STEPPED_PHASE = 1e6  # radians, each of which takes several steps of every method
_MOST_CONTINUED_PHASE = 1e10  # without a drive, slow modes take over; their rounding then shows
_MOST_PHASE = 1e14  # radians: rounding leaves two digits of such a phase
_WIDEST = {"wall": 10, "periodic": 1e6}  # packet, over the range. A ring wraps a wide one round it.
_ONE_LEVEL = 1e-6  # the probability outside one standing wave, under which no phase shows
_CURE = "check its value and its unit"


def _own_frequency(model: Model) -> float:
    """The fastest of oscillating in V alone, of spreading, of crossing a box, and of the run."""
    step = DIFFERENCE_STEP * model.length
    rates = [model.frequencies_from(partial(model.potential.derivatives, step=step))]
    if model.equilibrium:
        rates.append(model.speeds / np.diff(model.equilibrium.box)[:, 0])
    return max(float(np.max(rates)), 1 / (model.duration or math.inf))


def _field(problem: Problem, bath: str, names: tuple[str, ...]) -> str:
    """The dotted key of the first of these fields that the bath was given."""
    given = (name for name in names if getattr(problem.named_baths[bath], name, None) is not None)
    return next((f"{bath}.{name}" for name in given), bath)


def require_plausible(problem: Problem, model: Model) -> None:
    """Each bath's friction must be under `_MOST_FRICTION`, and its heating under `MOST_HEAT`."""
    if not (model.baths and (model.duration or model.equilibrium)):
        return
    frequency = _own_frequency(model)
    quantum = model.equilibrium.quantum if model.equilibrium else model.epsilon * frequency
    for bath in model.baths:
        friction = model.friction(bath, frequency)
        if friction > _MOST_FRICTION * frequency:
            cure = _CURE + ", and the size of the coupling" * (bath.coupling.degree() != 1)
            raise FieldError(
                _field(problem, bath.field, (*STRENGTHS, "couplings", "J")),
                f"makes the friction {friction / frequency:.0e} times the particle's own "
                f"frequency, too strong for any motion to be followed; {cure}",
            )
        # A very hot bath that is as weakly coupled is a fair model of pure decoherence.
        share = 1.0 if model.equilibrium else min(2 * friction * model.duration, 1.0)
        # A tiny ε is a fair classical limit, so kT must be large as a bare number too.
        if share > MOST_HEAT * max(quantum, 1.0) * bath.spectrum.beta:
            raise FieldError(
                _field(problem, bath.field, ("temperature", "beta")),
                f"heats the particle to kT = {share / bath.spectrum.beta:.1g}, far above any "
                f"energy of the problem; {_CURE}",
            )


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
        most = _MOST_STEPPED_PHASE if is_driven else _MOST_CONTINUED_PHASE
        if (baths or is_driven) and frequency * duration > most:
            raise _too_fast(axis, length, frequency * duration)


def require_phases(problem: Problem, initial: Wavefunction, duration: float) -> None:
    """A closed system takes no steps, but rounding spoils the phases between its levels."""
    for axis, length, frequency in _ranges(problem):
        if (phase := frequency * duration) > _MOST_PHASE:
            wavenumbers, mass = initial.marginals[len(problem.axes) + axis]
            sizes = np.abs(wavenumbers)
            if mass[~np.isclose(sizes, sizes[mass.argmax()])].sum() > _ONE_LEVEL:
                raise _too_fast(axis, length, phase)

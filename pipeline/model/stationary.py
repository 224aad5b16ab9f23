"""Eigenstates and thermal states of the isolated particle, as initial states.

A `Hamiltonian` goes in, and ψₙ or ρ = Σ exp(−βEₙ) |ψₙ⟩⟨ψₙ| / Z comes out. Degenerate levels are
told apart by symmetry, or refused. A metastable well has no bound state, so the potential beyond
its barrier is raised to a plateau, and the amplitude that lies on the plateau counts as error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kernels.grid.domain import real_mesh
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..physics.states import MOST_COMPONENTS
from .doublets import by_parity, standing_waves
from .grids import trimmed
from .hamiltonian import WORST_AMPLITUDE, Hamiltonian
from .landscape import HUGE
from .wells import MetastableWell
from .weyl import WeylCount

_DEGENERATE = 1e-10  # of the energies' scale: closer levels mix by rounding
_CLOSE = 1e-6  # likewise: closer levels may mix by the errors of a grid
_PLATEAUS = (1, 1 / 4, 1 / 16)  # of the way from a state's energy up to the barrier's top


def eigenstate(hamiltonian: Hamiltonian, level: int, accuracy: float) -> Wavefunction:
    """Counted from 0."""

    def highest(weyl: WeylCount) -> float:
        return weyl.energy_below(level + 1)

    def find(own: Hamiltonian) -> Wavefunction:
        return _level(own, highest(own.weyl), level, accuracy)

    return _bound_or_metastable(hamiltonian, find, highest, accuracy)


def thermal_state(
    hamiltonian: Hamiltonian, beta: float, accuracy: float, tail: float
) -> Wavefunction:
    """Levels that hold all but ``tail`` of the probability."""

    def highest(weyl: WeylCount) -> float:
        return weyl.energy_below(2) + (len(hamiltonian.mass) - math.log(tail)) / beta

    def find(own: Hamiltonian) -> Wavefunction:
        return _mixture(own, highest(own.weyl), min(beta, HUGE), accuracy, tail)

    return _bound_or_metastable(hamiltonian, find, highest, max(accuracy, tail))


def _bound_or_metastable(
    hamiltonian: Hamiltonian,
    find: Callable[[Hamiltonian], Wavefunction],
    highest: Callable[[WeylCount], float],
    accuracy: float,
) -> Wavefunction:
    """``find`` gives the state, and ``highest`` about the highest energy in it.

    A lower plateau starts further out, and so has less of the state on it, but binds it less.
    """

    def checked(own: Hamiltonian) -> Wavefunction:
        own.require_ground_state()
        return find(own)

    try:
        return checked(hamiltonian)
    except FieldError:
        if not (well := MetastableWell.of(hamiltonian.weyl.land)):
            raise
    energy = highest(replace(hamiltonian, plateau=(well, well.rim)).weyl)
    found: list[Wavefunction] = []
    for share in _PLATEAUS:
        level = min(energy + share * (well.rim - energy), well.rim)
        try:
            state = checked(replace(hamiltonian, plateau=(well, level)))
        except FieldError:
            if not found:
                raise
            break
        points = real_mesh(state.grid)
        masses = np.sum(np.abs(state.on(state.grid)) ** 2, axis=0)
        outside = masses[well.is_downhill(points, hamiltonian.potential(points), level)].sum()
        leak = math.sqrt(outside / masses.sum())
        found.append(replace(state, error=max(state.error, leak)))
        if leak <= max(accuracy, state.error):
            break
    best = min(found, key=lambda state: state.error)
    if best.error > max(WORST_AMPLITUDE, 3 * accuracy):
        raise FieldError(
            "potential",
            f"the potential does not confine this state, which has an amplitude of "
            f"{best.error:.1g} beyond the barrier. Give the state a confining potential of "
            "its own, such as that without the field, or choose a lower level or temperature",
        )
    return best


def _level(hamiltonian: Hamiltonian, energy: float, level: int, accuracy: float) -> Wavefunction:
    for count in (level + 2, level + 3):  # enough to see whether it is one of a pair
        grid, energies, states, error = hamiltonian.solve(energy, np.eye(count)[level], accuracy)
        gaps = np.abs(energies - energies[level]) / (energies[-1] - hamiltonian.weyl.floor)
        if (close := np.flatnonzero(gaps < _CLOSE))[-1] < count - 1:
            break
    doublet = None
    if len(close) == 2 and close[-1] < count - 1:
        splitting = float(np.ptp(energies[close]))
        doublet = by_parity(hamiltonian.potential, grid, states[close], splitting)
    same, is_ring = np.flatnonzero(gaps < _DEGENERATE), hamiltonian.domain.has("periodic")
    if doublet:
        # On a line, parities alternate from the ground state up.
        is_line = len(grid) == 1 and not is_ring
        states[level] = doublet[level % 2 if is_line else level - close[0]]
    elif is_ring and len(grid) == 1 and len(same) == 2:
        states[same] = standing_waves(states[same])
    elif len(same) > 1:
        raise FieldError(
            "n",
            f"level {level} is degenerate to rounding, so it names no single state. Give the "
            "state a potential that splits the levels, or write its wave function",
        )
    state = Wavefunction.compress(grid, states[level][None] + 0j, error)
    return trimmed(state, error, hamiltonian.domain)


def _mixture(
    hamiltonian: Hamiltonian, top: float, beta: float, accuracy: float, tail: float
) -> Wavefunction:
    """Of the levels up to the energy ``top``."""
    weyl = hamiltonian.weyl
    if (levels := weyl.levels_below(top)) > 1.5 * MOST_COMPONENTS:  # the highest will be dropped
        raise FieldError(
            "beta",
            f"this state mixes over {MOST_COMPONENTS} levels, or is not confined. Lower the "
            "temperature, or give the state a confining potential of its own",
        )
    ladder = np.linspace(weyl.energy_below(1), top, count := math.ceil(levels) + 2)
    guess = np.exp(-beta * (ladder - ladder[0]))
    grid, energies, states, error = hamiltonian.solve(top, guess / guess.sum(), accuracy)
    excitation = energies - energies[0]
    excitation[excitation < _DEGENERATE * (energies[-1] - weyl.floor)] = 0
    weights = np.exp(-beta * excitation)
    beyond = np.cumsum(weights[::-1])[::-1] / weights.sum()
    kept = beyond > tail
    components = (states[kept].T * np.sqrt(weights[kept])).T + 0j
    lost = 2 * float(beyond[min(kept.sum(), count - 1)])
    state = Wavefunction.compress(grid, components, error + lost)
    return trimmed(state, error, hamiltonian.domain)

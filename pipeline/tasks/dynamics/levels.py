"""The lowest levels of H = p²/2m + V(x, t = 0), whose populations an `Output` asks for.

They are the states that `Eigenstate` names. Degenerate levels that no symmetry tells apart share
their population equally. A metastable well is closed off at the height of its barrier.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import cell_volume
from ....kernels.grid.domain import real_mesh
from ....kernels.grid.populations import EnergyLevels
from ...errors import FieldError
from ...model.doublets import by_parity, standing_waves
from ...model.hamiltonian import Eigenpairs, Hamiltonian
from ...model.wells import MetastableWell
from ...request.request import Request

logger = logging.getLogger("inchworm_fga")

_FIELD = "output.populations"
_ACCURACY = 1e-3  # of the tolerance, for the states' amplitudes
_CLOSE = 1e-6  # of the energies' span: closer levels may mix by the errors of a grid
_SPARE_WEIGHT = 1e-3  # in the grid's error, of the states that only show what is degenerate
_MOST_OUTSIDE = 0.01  # of a level's probability, beyond a barrier or an absorbing edge


def energy_levels(request: Request, count: int) -> EnergyLevels:
    """Found once for a model, which the methods that `Auto` tries all share."""
    known = vars(request.model).setdefault("_energy_levels", {})
    if count not in known:
        known[count] = _find(request, count)
    return known[count]


def _find(request: Request, count: int) -> EnergyLevels:
    model, domain = request.model, request.problem.domain
    potential = request.problem.function(request.problem.potential, "potential", allow_time=True)
    whole = Hamiltonian(potential, model.mass, model.epsilon, domain.closed, model.breakpoints)
    hamiltonian, found = _solved(whole, count, _ACCURACY * model.tolerance)
    points, is_outside = real_mesh(found.grid), np.zeros(found.states.shape[1:], bool)
    if hamiltonian.plateau:
        well, height = hamiltonian.plateau
        is_outside |= well.is_downhill(points, potential(points), height)
    for edge in domain.edges:
        is_outside |= edge.distance(points) > 0
    outside = np.sum(found.states[:count, is_outside] ** 2, axis=1) * cell_volume(found.grid)
    if outside.max() > _MOST_OUTSIDE:
        level = int(np.argmax(outside > _MOST_OUTSIDE))
        raise FieldError(
            _FIELD,
            f"level {level} has {outside[level]:.0%} of its probability beyond the barrier or an "
            "absorbing edge; ask for fewer levels, or move the edge further out",
        )
    states, shares = _told_apart(hamiltonian, found, count)
    if len(shared := np.flatnonzero(shares.max(axis=1) < 1)):
        logger.warning(
            "%s: level %d is the first of several that are degenerate. Each of those shows their "
            "mean population.",
            _FIELD,
            shared[0],
        )
    used = shares.any(axis=0)
    error = 2 * (found.error * math.sqrt(count) + outside.max())  # the first is a mean over them
    return EnergyLevels(found.grid, states[used], shares[:, used], found.energies[:count], error)


def _solved(
    hamiltonian: Hamiltonian, count: int, accuracy: float
) -> tuple[Hamiltonian, Eigenpairs]:
    """With as many more states as may be degenerate with the last, which most are in a trap."""
    d = len(hamiltonian.mass)
    spare = 1 if d == 1 else 2 + math.ceil(math.sqrt(2 * count))
    weights = np.r_[np.ones(count), np.full(spare, _SPARE_WEIGHT * (d > 1))]

    def solve(own: Hamiltonian) -> tuple[Hamiltonian, Eigenpairs]:
        own.require_ground_state()
        found = own.solve(own.weyl.energy_below(count), weights, accuracy)
        if not own.weyl.land.confines(found.energies[count - 1]):  # only the grid holds it
            raise FieldError("potential", "does not confine")
        return own, found

    try:
        try:
            return solve(hamiltonian)
        except FieldError:
            if not (well := MetastableWell.of(hamiltonian.weyl.land)):
                raise
            return solve(replace(hamiltonian, plateau=(well, well.rim)))
    except FieldError as error:
        reason = f"the levels of H cannot be found, since {error.reason}"
        if "does not confine" in error.reason:
            reason = (
                f"the potential at t = 0 does not bind {count} level{'s' * (count > 1)}, or they "
                "need too large a grid; ask for fewer, or put the particle between walls"
            )
        raise FieldError(_FIELD, reason) from None


def _told_apart(
    hamiltonian: Hamiltonian, found: Eigenpairs, count: int
) -> tuple[RealArray, RealArray]:
    """The states, with each doublet as its even and its odd one, and their ``shares``."""
    grid, energies, states, _ = found
    is_apart = np.diff(energies) > _CLOSE * (energies[-1] - hamiltonian.weyl.floor)
    shares, is_ring = np.eye(len(energies)), hamiltonian.domain.has("periodic")
    for same in np.split(np.arange(len(energies)), 1 + np.flatnonzero(is_apart)):
        splitting = float(np.ptp(energies[same]))
        if len(same) == 2 and (
            doublet := by_parity(hamiltonian.potential, grid, states[same], splitting)
        ):
            # On a line, parities alternate from the ground state up.
            is_odd_first = len(grid) == 1 and not is_ring and same[0] % 2
            states[same] = doublet[::-1] if is_odd_first else doublet
        elif len(same) == 2 and len(grid) == 1 and is_ring:
            states[same] = standing_waves(states[same])
        else:
            shares[np.ix_(same, same)] = 1 / len(same)
    return states, shares[:count]

"""The same physics by QuTiP's hierarchical equations of motion, as an independent check."""

import numpy as np
import qutip
from qutip.core.environment import system_terminator
from qutip.solver.heom import HEOMSolver


def eigenbasis(problem, x, count):
    """Energies (count,) and states (points, count) with the counter-term, on a sinc grid."""
    step, gaps = x[1] - x[0], np.subtract.outer(*2 * [np.arange(len(x))])
    second = np.where(gaps, 2 * (-1.0) ** gaps / np.maximum(gaps**2, 1), np.pi**2 / 3) / step**2
    kappa = problem.bath.reorganisation_energy(problem.epsilon)
    coupling = problem.function(problem.bath.coupling, "coupling")([x])
    potential = problem.function(problem.potential, "potential")([x]) + kappa * coupling**2
    energies, states = np.linalg.eigh(problem.epsilon**2 / 2 * second + np.diag(potential))
    return energies[:count], states[:, :count]


def heom_density(
    problem, times, x, environment, levels, depth, force=None, terminator=0, **options
):
    """(times, points), for a bath whose correlation ``environment`` gives.

    ``force`` is a function of time, and ``terminator`` the strength of the white noise left over.
    """
    energies, states = eigenbasis(problem, x, levels)

    def operator(values):
        return qutip.Qobj(states.T @ (values[:, None] * states)).to("csr").tidyup(1e-5)

    coupling = operator(problem.function(problem.bath.coupling, "coupling")([x]))
    generator = qutip.qdiags(energies / problem.epsilon, 0, dtype="csr")
    if force:
        generator = qutip.QobjEvo([generator, [operator(-x / problem.epsilon), force]])
    if terminator:
        generator = qutip.liouvillian(generator) + system_terminator(coupling, terminator)
    initial = problem.function(problem.initial, "initial", allow_complex=True)([x])
    start = qutip.ket2dm(qutip.Qobj(states.T @ initial).unit())
    options = {"progress_bar": False, "nsteps": 10**6} | options
    solver = HEOMSolver(generator, (environment, coupling), depth, options=options)
    matrices = [state.full() for state in solver.run(start, [0, *times]).states[1:]]
    return np.einsum("xa,tab,xb->tx", states, matrices, states).real / (x[1] - x[0])

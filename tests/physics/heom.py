"""The same physics by QuTiP's hierarchical equations of motion, as an independent check."""

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver


def eigenbasis(problem, x, count):
    """Energies (count,) and states (points, count) with the counter-term, on a sinc grid."""
    step, gaps = x[1] - x[0], np.subtract.outer(*2 * [np.arange(len(x))])
    second = np.where(gaps, 2 * (-1.0) ** gaps / np.maximum(gaps**2, 1), np.pi**2 / 3) / step**2
    kappa = problem.bath.reorganisation_energy(problem.epsilon)
    potential = problem.function(problem.potential, "potential")([x]) + kappa * x**2
    energies, states = np.linalg.eigh(problem.epsilon**2 / 2 * second + np.diag(potential))
    return energies[:count], states[:, :count]


def heom_density(problem, times, x, environment, levels, depth, **options):
    """(times, points), for a bath coupled through x whose correlation ``environment`` gives."""
    energies, states = eigenbasis(problem, x, levels)
    position = qutip.Qobj(states.T @ (x[:, None] * states)).to("csr").tidyup(1e-5)
    hamiltonian = qutip.qdiags(energies / problem.epsilon, 0, dtype="csr")
    initial = problem.function(problem.initial, "initial", allow_complex=True)([x])
    start = qutip.ket2dm(qutip.Qobj(states.T @ initial).unit())
    options = {"progress_bar": False, "nsteps": 10**6} | options
    solver = HEOMSolver(hamiltonian, (environment, position), depth, options=options)
    matrices = [state.full() for state in solver.run(start, [0, *times]).states[1:]]
    return np.einsum("xa,tab,xb->tx", states, matrices, states).real / (x[1] - x[0])

"""Problems on bare levels, and the same by QuTiP's hierarchy."""

import numpy as np

import inchworm_fga as ifga

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
WAVENUMBER = 2 * np.pi * 2.99792458e-5  # radians in a femtosecond
KELVIN = 0.6950348 * WAVENUMBER

# The Fenna-Matthews-Olson complex in cm⁻¹: Adolphs and Renger, Biophys. J. 91, 2778 (2006).
_SITES = [200, 320, 0, 110, 270, 420, 230]
_ABOVE = [-87.7, 5.5, -5.9, 6.7, -13.7, -9.9, 30.8, 8.2, 0.7, 11.8, 4.3, -53.5, -2.2, -9.6, 6.0]
_ABOVE += [-70.7, -17.0, -63.3, 81.1, -1.3, 39.7]


def excitons(kelvin, sites=7):
    """Each site has the bath of Ishizaki and Fleming, PNAS 106, 17255 (2009). Times are in fs."""
    matrix = np.zeros((7, 7))
    matrix[np.triu_indices(7, 1)] = _ABOVE
    matrix = (matrix + matrix.T + np.diag(_SITES))[:sites, :sites] * WAVENUMBER
    common = {"reorganisation": 35 * WAVENUMBER, "gamma": 106.1 * WAVENUMBER}
    baths = [
        ifga.DrudeLorentz(**common, temperature=kelvin * KELVIN, coupling=np.diag(site))
        for site in np.eye(sites)
    ]
    start = np.eye(sites)[0]
    return ifga.Problem(potential=matrix, dimension=0, initial=start, epsilon=1, bath=baths)


def by_qutip(problem, times, terms, depth, tolerance=1e-8):
    """(times, S, S), for Drude baths without a counter-term, by Padé terms and the terminator."""
    import qutip
    from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver

    generator, baths = qutip.liouvillian(qutip.Qobj(np.array(problem.potential))), []
    for bath in problem.named_baths.values():
        sizes = bath.reorganisation, bath.gamma, 1 / bath.inverse_temperature
        baths.append(DrudeLorentzPadeBath(qutip.Qobj(np.array(bath.coupling)), *sizes, Nk=terms))
        generator += baths[-1].terminator()[1]
    options = {"progress_bar": False, "nsteps": 10**6, "rtol": tolerance, "atol": tolerance / 100}
    start = qutip.Qobj(np.array(problem.initial.states)[:, None]).unit().proj()
    run = HEOMSolver(generator, baths, depth, options=options).run(start, times)
    return np.array([state.full() for state in run.states])


def trace_distance(first, second):
    return np.abs(np.linalg.eigvalsh(np.asarray(first) - np.asarray(second))).sum(axis=-1).max()

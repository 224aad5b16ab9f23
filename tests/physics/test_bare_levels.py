"""Bare levels against closed forms, QuTiP, and a published rate."""

import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.linalg import expm

import inchworm_fga as ifga
from tests.physics.levels import WAVENUMBER, X, Y, Z, by_qutip, excitons, trace_distance
from tests.physics.vibronic import electron_transfer

pytestmark = pytest.mark.filterwarnings("error::inchworm_fga.AccuracyWarning")


def levels(potential, initial=None, bath=None):
    return ifga.Problem(potential=potential, dimension=0, initial=initial, epsilon=1, bath=bath)


def drude(coupling, strength=0.1, beta=1.0):
    return ifga.DrudeLorentz(reorganisation=strength, gamma=1, beta=beta, coupling=coupling)


def random_hermitian(random, size):
    matrix = random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 4


@pytest.mark.parametrize(
    ("method", "xi", "tolerance"), [("heom", 0.2, 1e-3), ("split-step", 0.04, 5e-3)]
)
def test_pure_dephasing(method, xi, tolerance):
    bath, times = ifga.Ohmic(xi=xi, omega_c=2, beta=5, coupling=Z), np.linspace(0, 6, 4)

    def exponent(w, t):
        return 4 / np.pi * bath.spectral_density(w) / np.tanh(2.5 * w) * (1 - np.cos(w * t)) / w**2

    exact = [np.exp(-quad(exponent, 0, 60, (t,), limit=500)[0]) / 2 for t in times]
    result = ifga.solve(
        levels(0 * Z, [1, 1], bath), times, {"kind": method, "tolerance": tolerance}
    )
    assert 2 * abs(result.coherence[:, 0, 1] - exact).max() < 1.5 * tolerance


@pytest.mark.parametrize("method", ["auto", pytest.param("heom", marks=pytest.mark.slow)])
def test_landau_and_zener(method):
    problem = levels([["(t - 30)/2", 0.4], [0.4, "-(t - 30)/2"]], ifga.Eigenstate())
    result = ifga.solve(problem, [0, 60], method)
    assert result.adiabatic_population[-1, 1] == pytest.approx(np.exp(-0.32 * np.pi), abs=1e-3)


@pytest.mark.parametrize("method", ["heom", "split-step"])
def test_a_circular_drive_is_static_in_the_rotating_frame(method):
    problem = levels([[1, "0.3*exp(-2*i*t)"], ["0.3*exp(2*i*t)", -1]], [1, 0])
    result = ifga.solve(problem, [0, 2, 4], method, output={"expectations": {"z": Z}})
    np.testing.assert_allclose(result.expectation_z, np.cos(0.6 * result.time), atol=1e-3)


@pytest.mark.parametrize(("seed", "size", "baths"), [(0, 2, 1), (1, 3, 2), (2, 5, 1)])
def test_random_complex_matrices_against_qutip(seed, size, baths):
    random, times = np.random.default_rng(seed), [0, 1, 3]
    own = [drude(random_hermitian(random, size), 0.05, 0.5) for _ in range(baths)]
    start = random.normal(size=size) + 1j * random.normal(size=size)
    problem = levels(random_hermitian(random, size), start, own)
    result = ifga.solve(problem, times)
    assert trace_distance(result.coherence, by_qutip(problem, times, 2, 4)) < 1e-3


@pytest.mark.slow
def test_sites_with_a_bath_each_against_qutip():
    problem, times = excitons(300, sites=3), [0, 100, 300]
    result = ifga.solve(problem, times)
    assert trace_distance(result.coherence, by_qutip(problem, times, 1, 7)) < 1e-3


def test_commuting_couplings_in_any_basis():
    plain, times = excitons(300, sites=3), [0, 150]
    turn = expm(1j * random_hermitian(np.random.default_rng(3), 3))

    def turned(matrix):
        return turn @ np.array(matrix) @ turn.conj().T

    baths = [bath.replace(coupling=turned(bath.coupling)) for bath in plain.bath]
    other = ifga.solve(levels(turned(plain.potential), turn[:, 0], baths), times).coherence
    assert trace_distance(other, turned(ifga.solve(plain, times).coherence)) < 1e-3


def test_noise_agrees_with_the_hierarchy_for_a_complex_coupling():
    problem = levels(Z + X / 2, [1, 1j], ifga.Ohmic(xi=0.05, omega_c=2, beta=2, coupling=Y))
    noisy = ifga.solve(problem, [0, 1, 3], ifga.SplitStep(tolerance=1e-2))
    assert trace_distance(noisy.coherence, ifga.solve(problem, [0, 1, 3], "heom").coherence) < 0.015


def test_a_weak_bath_brings_about_boltzmanns_state():
    output = {"populations": 2, "entropy": True}
    result = ifga.equilibrium(levels(Z + Y, None, drude(X, 1e-4)), output=output)
    exact = np.exp([2**0.5, -(2**0.5)]) / (2 * np.cosh(2**0.5))
    np.testing.assert_allclose(result.population, exact, atol=1e-3)
    assert result.entropy == pytest.approx(-exact @ np.log(exact), abs=result.entropy_error.item())


def test_uncoupled_levels_share_the_population_by_their_relaxed_energies():
    result = ifga.equilibrium(levels(np.diag([0, 1]), None, drude(np.diag([0, 1]), 0.4)))
    assert result.surface_population[1] == pytest.approx(1 / (1 + np.exp(0.6)), abs=1e-6)
    assert result.stationary_state == "thermal equilibrium"


def test_a_spectrum_is_the_transform_of_its_correlation_and_keeps_detailed_balance():
    problem, times = levels(Z / 2 + X, None, drude(Z, 0.3)), np.linspace(0, 60, 301)
    omega, tolerance = np.linspace(-4, 4, 17), ifga.HEOM(tolerance=3e-3)
    line = ifga.spectrum(problem, omega, Z, Z, tolerance)
    curve = (
        ifga.correlation(problem, times, Z, Z, tolerance).correlation.values - line.static.item()
    )
    summed = 2 * np.trapezoid(curve * np.exp(1j * np.outer(omega, times)), times).real
    assert (abs(line.spectrum - summed) / line.error_scale).max() < 5e-3
    np.testing.assert_allclose(
        line.spectrum[:8], (np.exp(-omega) * line.spectrum)[:8:-1], atol=3e-3
    )


@pytest.mark.slow
def test_the_published_rate_in_units_where_the_fit_has_a_nearly_double_pole():
    result = ifga.rate(ifga.load("marcus")["problem"], method=ifga.HEOM(tolerance=0.02))
    assert result.rate == pytest.approx(1.60e-6 * 41.341, rel=0.03)  # atomic times in a fs


@pytest.mark.slow
def test_the_published_electron_transfer_rate():
    result = ifga.rate(electron_transfer(), reactant=0)
    assert result.rate == pytest.approx(1.60e-6, rel=0.03)
    # The donor's population is nearly all what the coupling mixes in, which is no way back.
    balance = np.exp(-1052.58 * 0.4 / 27.211386)
    assert result.reverse_rate / result.rate == pytest.approx(balance, rel=1e-3)


@pytest.mark.slow
def test_units_qutips_objects_and_later_times(tmp_path):
    common = {"reorganisation": "35 cm^-1", "gamma": "106.1 cm^-1", "temperature": "300 K"}
    problem = ifga.Problem(
        potential=[["0.0247968 eV", -87.7], [-87.7, "E"]],
        parameters={"E": "320 cm^-1"},
        dimension=0,
        initial=qutip.basis(2, 0).proj(),
        units=ifga.Units(energy="cm^-1", time="fs", length="angstrom"),
        bath=[ifga.DrudeLorentz(**common, coupling=qutip.projection(2, n, n)) for n in range(2)],
    )
    ifga.solve(problem, [0, 100], store=tmp_path / "run.zarr")
    result = ifga.solve(problem, [0, 100, 200], store=tmp_path / "run.zarr")
    plain = ifga.solve(excitons(300, sites=2), [0, 100, 200])
    assert trace_distance(result.coherence, plain.coherence) < 1e-3
    np.testing.assert_allclose(result.energy, plain.energy / WAVENUMBER, atol=0.2)
    assert trace_distance(ifga.to_qobj(result, time=100).full(), plain.coherence[1]) < 1e-3
    assert ifga.verify(result).distance.max() < 1e-3

"""The populations of H's levels and the entropy, against closed forms and QuTiP."""

import warnings

import numpy as np
import pytest
import qutip
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import entr, mathieu_a, mathieu_b
from scipy.stats import poisson

import inchworm_fga as ifga
from inchworm_fga.kernels.grid.axes import Axis
from inchworm_fga.kernels.grid.populations import EnergyLevels, entropy_of

BOTH = ifga.Output(populations=4, entropy=True)
LEVELS = np.arange(4)
BATH = ifga.DrudeLorentz(friction=0.1, gamma=2, beta=1)
COHERENT = ifga.Problem(
    potential="x^2/2", initial=ifga.Gaussian(centre=1.5, momentum=0.5), epsilon=1
)


def oscillator_entropy(quanta):
    return entr(quanta) - entr(quanta + 1)


def assert_within_errors(result, populations, entropy):
    assert (abs(result.population - populations) <= result.population_error + 1e-8).all()
    assert (abs(result.entropy - entropy) <= result.entropy_error + 1e-8).all()


@pytest.mark.parametrize("method", ["exact", "heom", "split-step", "inchworm"])
def test_a_coherent_state_has_poissons_populations_and_no_entropy(method):
    result = ifga.solve(COHERENT, [0, 1], method, output=BOTH)
    assert_within_errors(result, poisson.pmf(LEVELS, 1.25), 0)
    assert result.population.dims == ("time", "level")
    assert result.population_error.max() < 1e-3
    np.testing.assert_allclose(result.level_energy, LEVELS + 0.5, 1e-9)


@pytest.mark.parametrize("method", ["exact", "heom"])
def test_a_thermal_state_has_boltzmanns(method):
    problem = COHERENT.replace(initial=ifga.Thermal(beta=1))
    result = ifga.solve(problem, [0, 1], method, output=BOTH)
    expected = (1 - np.exp(-1)) * np.exp(-LEVELS)
    np.testing.assert_allclose(result.population - expected, 0, atol=1e-4)
    np.testing.assert_allclose(result.entropy, oscillator_entropy(1 / np.expm1(1)), atol=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        ifga.HEOM(representation="eigenbasis"),
        ifga.SplitStep(tolerance=0.03),
        ifga.Inchworm(tolerance=0.01),
        ifga.Langevin(tolerance=0.01),
        pytest.param(ifga.HEOM(representation="phase-space"), marks=pytest.mark.slow),
    ],
    ids=lambda method: getattr(method, "representation", method.kind),
)
def test_each_methods_errors_hold_under_friction(method):
    problem = COHERENT.replace(bath=BATH)
    exact = ifga.solve(problem, [1.5], "exact", output=BOTH)
    np.testing.assert_allclose(exact.entropy, oscillator_entropy(0.5 / exact.purity - 0.5))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ifga.solve(problem, [1.5], method, output=BOTH)
    assert_within_errors(result, exact.population, exact.entropy)
    is_warned = any("entropy may be off" in str(each.message) for each in caught)
    assert is_warned == (result.entropy_error.item() > 2 * (method.tolerance or 1e-3))


def test_a_driven_anharmonic_well_agrees_with_qutip_in_the_levels_at_the_start():
    a = qutip.destroy(40)
    x, p = (a + a.dag()) / np.sqrt(2), (a - a.dag()) / np.sqrt(2) / 1j
    static = p**2 / 2 + x**2 / 2 + x**4 / 10
    energies, states = (static + 0.2 * x).eigenstates()
    projectors = [state.proj() for state in states[:4]]
    hamiltonian = [static, [0.2 * x, lambda t: np.cos(1.2 * t)]]
    expected = qutip.sesolve(
        hamiltonian, states[0], [0, 3, 6], e_ops=projectors, options={"nsteps": 1e5}
    ).expect
    problem = ifga.Problem(
        potential="x^2/2 + x^4/10 + 0.2*x*cos(1.2*t)", initial=ifga.Eigenstate(n=0), epsilon=1
    )
    result = ifga.solve(problem, [0, 3, 6], output=BOTH)
    assert_within_errors(result, np.transpose(expected), 0)
    np.testing.assert_allclose(result.level_energy, energies[:4], 1e-7)
    assert result.population[-1, 1] > 0.05


def test_an_equilibrium_at_weak_friction_in_a_sweep_with_units(tmp_path):
    bath = ifga.DrudeLorentz(friction="0.001 1/ps", gamma="100 1/ps", temperature="300 K")
    bond = ifga.Problem(potential="x^2/2", mass="1 amu", units="molecular", bath=bath)
    sweep = {"bath.temperature": ["300 K", "600 K"]}
    result = ifga.equilibrium(bond, output=BOTH, sweep=sweep, store=tmp_path / "run.zarr")
    assert result.level_energy.dims == result.population.dims == ("temperature", "level")
    assert result.level_energy.units == "eV"
    gap = result.level_energy.diff("level")[:, 0]
    np.testing.assert_allclose(gap, 0.064654, 1e-4)  # ħ √(1 eV / Å² amu)
    ratios = np.exp(-gap / (8.617333e-5 * result.temperature)).values
    expected = (1 - ratios[:, None]) * ratios[:, None] ** LEVELS
    np.testing.assert_allclose(result.population, expected, atol=1e-4)
    np.testing.assert_allclose(result.entropy, oscillator_entropy(1 / (1 / ratios - 1)), atol=3e-4)
    ifga.export(result, tmp_path / "run.csv", ["population", "level_energy", "entropy"])
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 9


def test_a_box_and_a_pendulum():
    box = ifga.Problem(potential="0", initial="x*(1 - x)", epsilon=1, boundary=ifga.Wall(x=[0, 1]))
    result = ifga.solve(box, [0], "split-step", output={"populations": 3})
    np.testing.assert_allclose(
        result.population[0], 960 / np.pi**6 / np.r_[1, np.inf, 729], 0, 1e-4
    )
    ring = ifga.Problem(
        potential="-2*cos(x)",
        initial=ifga.Eigenstate(n=2),
        epsilon=1,
        boundary=ifga.Periodic(x=["-pi", "pi"]),
    )
    result = ifga.solve(ring, [1], "heom", output=BOTH)
    mathieu = [mathieu_a(0, 8), mathieu_b(2, 8), mathieu_a(2, 8), mathieu_b(4, 8)]
    np.testing.assert_allclose(result.level_energy, np.divide(mathieu, 8), atol=1e-6)
    assert_within_errors(result, np.eye(4)[2], 0)


@pytest.mark.parametrize(
    "where",
    [
        {"potential": "0", "boundary": ifga.Periodic(x=[0, 6]), "epsilon": 1},
        {"potential": "(x^2 - 1)^2", "epsilon": 0.04},
    ],
    ids=["free ring", "deep double well"],
)
def test_a_degenerate_pair_is_told_apart_as_eigenstate_does(where):
    problem = ifga.Problem(initial=ifga.Eigenstate(n=1), **where)
    result = ifga.solve(problem, [0], "split-step", output={"populations": 2})
    np.testing.assert_allclose(result.population[0], [0, 1], atol=1e-6)


def test_degenerate_levels_of_a_plane_share_their_population(caplog):
    trap = ifga.Problem(potential="(x^2 + y^2)/2", initial=ifga.Gaussian(centre=[1, 0]), epsilon=1)
    result = ifga.solve(trap, [0.5], "split-step", output={"populations": 4})
    shells = np.array([0, 1, 1, 2])
    expected = poisson.pmf(shells, 0.5) / (shells + 1)
    np.testing.assert_allclose(result.population[0], expected, atol=1e-3)
    assert "level 1 is the first of several that are degenerate" in caplog.text
    mixed = ifga.solve(trap.replace(bath=BATH), [1], "exact", output={"entropy": True})
    alone = ifga.solve(COHERENT.replace(bath=BATH), [1], "exact", output={"entropy": True})
    np.testing.assert_allclose(mixed.entropy, alone.entropy, atol=1e-4)  # y has no bath
    with pytest.raises(ifga.InputError, match=r"output\.entropy.*use heom"):
        ifga.solve(trap, [0], "split-step", output={"entropy": True})
    with pytest.raises(ifga.InputError, match="end at two dimensions"):
        ifga.solve(
            COHERENT.replace(potential="x^2 + y^2 + z^2", initial=ifga.Gaussian()), [0], output=BOTH
        )


@pytest.mark.slow
def test_with_an_absorbing_edge_the_entropy_is_that_of_what_is_left():
    parts = [ifga.Eigenstate(n=0), ifga.Gaussian(centre=2, momentum=5)]
    problem = ifga.Problem(
        potential="-3/cosh(x)^2",
        initial=ifga.Mixture(states=parts),
        epsilon=1,
        boundary=ifga.Absorbing(x=[-7, 7]),
    )
    output = {"populations": 2, "entropy": True}
    result = ifga.solve(problem, [0, 2.5], ifga.SplitStep(tolerance=0.01), output=output)
    np.testing.assert_allclose(result.level_energy, [-2, -0.5], atol=1e-4)  # Pöschl and Teller
    np.testing.assert_allclose(result.population[1], [0.5, 0], atol=1e-3)
    bound = 0.5 / result.survival
    np.testing.assert_allclose(result.entropy, entr(bound) + entr(1 - bound), atol=2e-4)


def test_a_metastable_well_has_levels_up_to_its_barrier():
    well = COHERENT.replace(potential="x^2/2 - x^3/20", initial=ifga.Eigenstate(n=1))
    result = ifga.solve(well, [0], "split-step", output={"populations": 3})
    np.testing.assert_allclose(result.population[0], [0, 1, 0], atol=1e-4)
    shifts = (30 * LEVELS**2 + 30 * LEVELS + 11) / 8 / 20**2  # to second order
    np.testing.assert_allclose(result.level_energy, (LEVELS + 0.5 - shifts)[:3], atol=0.01)
    with pytest.raises(ifga.InputError, match=r"output\.populations"):
        ifga.solve(well, [0], output={"populations": 9})
    with pytest.raises(ifga.InputError, match="does not bind 1 level,"):
        ifga.solve(COHERENT.replace(potential="0"), [0], output={"populations": 1})


@pytest.mark.slow
def test_a_morse_well_has_only_its_bound_levels():
    bond = COHERENT.replace(potential="10*(1 - exp(-x/2))^2", initial=ifga.Eigenstate(n=0))
    harmonic = np.sqrt(5) * (np.arange(9) + 0.5)
    result = ifga.solve(bond, [0], "split-step", output={"populations": 9})
    np.testing.assert_allclose(result.level_energy, harmonic - harmonic**2 / 40, atol=1e-7)
    with pytest.raises(ifga.InputError, match="does not bind 10 levels"):
        ifga.solve(bond, [0], output={"populations": 10})


def test_a_level_that_reaches_beyond_an_absorbing_edge_is_warned_of_or_refused():
    well = COHERENT.replace(initial=ifga.Eigenstate(n=0), boundary=ifga.Absorbing(x=[-3, 3]))
    with pytest.warns(ifga.AccuracyWarning, match="A level reaches beyond"):
        ifga.solve(well, [0], "split-step", output={"populations": 3, "entropy": True})
    with pytest.raises(ifga.InputError, match="level 3 has 3% of its probability"):
        ifga.solve(well, [0], "split-step", output={"populations": 4})


@pytest.mark.slow
def test_interpolated_times_have_them_too():
    problem, times = COHERENT.replace(bath=BATH), np.linspace(0, 2, 201)
    result = ifga.solve(problem, times, ifga.HEOM(representation="eigenbasis"), output=BOTH)
    assert "solved_times" in ifga.rounds(result)
    exact = ifga.solve(problem, times[1::33], "exact", output=BOTH)
    assert_within_errors(*xr.align(result, exact.population, exact.entropy))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(-12, 12))
def test_a_packet_on_a_grid_of_its_own_meets_a_level_without_aliasing(centre, momentum):
    own = Axis.covering(np.array([-8, 8]), np.array([-8, 8]))
    ground = np.exp(-(own.points**2) / 2) / np.pi**0.25
    levels = EnergyLevels((own,), ground[None], np.eye(1), np.zeros(1), 0.0)
    axis = Axis.covering(centre + np.array([-7, 7]), momentum + np.array([-7, 7]))
    packet = np.exp(-((axis.points - centre) ** 2) / 2 + 1j * momentum * axis.points) / np.pi**0.25
    found = levels.of_pairs((axis,), packet[None], packet[None])
    assert found.item() == pytest.approx(np.exp(-(centre**2 + momentum**2) / 2), abs=1e-8)


def test_noise_hardly_biases_the_entropy_and_shows_in_its_error():
    noise = np.random.default_rng(1).normal(size=(60, 60)) * 1e-4
    eigenvalues = np.linalg.eigvalsh(np.diag(np.r_[0.5, 0.5, np.zeros(58)]) + noise + noise.T)
    entropy, error = entropy_of(eigenvalues)
    clipped = entr(eigenvalues.clip(0) / eigenvalues.clip(0).sum()).sum()
    assert abs(entropy - np.log(2)) < error / 5 < (clipped - np.log(2)) / 3

"""Baths that are not harmonic, against brute force, closed forms and their harmonic limits."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.parts import Parts
from inchworm_fga.kernels.beams.overlaps import part_overlaps
from tests.physics.levels import X, Z
from tests.physics.spins import among, brute_force, distance, many_spins, spin_matrices, three_spins

pytestmark = pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
GRID, TIMES = np.linspace(-2.2, 2.2, 111), [0, 1.5, 3]
OUTPUT = {"x": GRID}


@pytest.mark.parametrize("seed", range(3))
def test_overlaps_along_constant_paths_are_those_of_the_exponentials(seed):
    random, fields = np.random.default_rng(seed), np.array([-1.0, 0.2, 0.7])
    matrices = [
        random.normal(size=(2, n, n)) + 1j * random.normal(size=(2, n, n)) for n in (2, 3, 2)
    ]
    h, s = zip(*((m + m.conj().swapaxes(1, 2)) / 4 for m in matrices), strict=True)
    expected = np.ones((3, 3), complex)
    for own, force in zip(h, s, strict=True):
        levels, states = np.linalg.eigh(own)
        root = states * np.exp(-levels / 2) / np.exp(-levels).sum() ** 0.5
        force = force - np.trace(root.conj().T @ force @ root) * np.eye(len(own))
        energies, vectors = np.linalg.eigh(own + np.multiply.outer(fields, force))
        moved = vectors * np.exp(-1j * energies)[:, None] @ vectors.conj().swapaxes(1, 2) @ root
        expected *= np.einsum("kab,lab->kl", moved, moved.conj())
    paths, parts = np.tile(fields, (201, 1)).T, Parts.of(h, s, 1.0, 1.0)
    np.testing.assert_allclose(
        part_overlaps(paths, None, parts, 0.005, np.array([200]))[0], expected, atol=1e-4
    )
    np.testing.assert_allclose(
        part_overlaps(paths[:1], paths, parts, 0.005, np.array([200]))[0], expected[:1], atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", pytest.param("heom", marks=pytest.mark.slow)])
def test_a_few_spins_are_solved_exactly(method):
    spins = three_spins(1 / 16, angle=[0.4, np.pi / 2, 2], coupling="sin(x)").replace(beta=20)
    result = ifga.solve(among(spins, 1 / 16), TIMES, method, output=OUTPUT)
    assert (
        distance(result, brute_force(spin_matrices(spins, 1 / 16), 1 / 16, GRID, TIMES, np.sin, 20))
        < 1e-3
    )
    assert "surface" not in result.dims


def test_beams_improve_as_epsilon_falls_and_beat_their_gaussian_stand_in():
    errors = []
    for epsilon in (1 / 24, 1 / 48):
        spins = three_spins(epsilon, angle=1.2)
        exact = brute_force(spin_matrices(spins, epsilon), epsilon, GRID, TIMES)
        sweep = {"bath.statistics": ["exact", "gaussian"]}
        both = ifga.solve(among(spins, epsilon), TIMES, "inchworm", output=OUTPUT, sweep=sweep)
        errors.append(distance(both.isel(statistics=0), exact))
        assert errors[-1] < distance(both.isel(statistics=1), exact)
        assert errors[-1] < 2 * both.error_estimate[0].max() < 30 * errors[-1]
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.slow
def test_all_pairs_agree_with_landmarks_and_a_store_keeps_the_papers_groups(tmp_path):
    problem = among([three_spins(1 / 32), ifga.Ohmic(xi=0.5, omega_c=2, beta=5)], 1 / 32)
    method = ifga.Inchworm(order=1, dt=0.1, beams={"spacing": 0.125})
    few = ifga.solve(problem, [1.5], method, output=OUTPUT, store=tmp_path / "run.zarr")
    every = ifga.solve(problem, [1.5], method.replace(pairs="all"), output=OUTPUT)
    assert distance(few, every.density) < 1e-3
    assert {"beams", "pairs", "baths"} <= {each.name for each in (tmp_path / "run.zarr").iterdir()}
    exact = ifga.solve(problem, [1.5], ifga.SplitStep(tolerance=0.02), output=OUTPUT)
    assert distance(few, exact.density) < 0.05


def test_a_thousand_weak_spins_are_a_harmonic_bath():
    spins = ifga.solve(among(many_spins(1000), 1 / 64), TIMES, "inchworm", output=OUTPUT)
    ohmic = ifga.Ohmic(xi=1.6, omega_c=2.5, omega_max=10, beta=5)
    assert distance(spins, ifga.solve(among(ohmic, 1 / 64), TIMES, output=OUTPUT).density) < 1e-3
    assert (
        distance(spins, ifga.solve(among(ohmic, 1 / 64), TIMES, "exact", output=OUTPUT).density)
        < 5e-3
    )


def test_a_cut_harmonic_mode_meets_the_closed_form():
    common = {"couplings": [0.1], "beta": 30, "counter_term": True}
    cut = ifga.AnharmonicModes(potentials=["2*(x - 0)^2"], levels=7, **common)
    mode = among(ifga.Modes(frequencies=[2], **common), 1 / 32)
    for method, reference in (("inchworm", "inchworm"), ("split-step", "exact")):
        expected = ifga.solve(mode, TIMES, reference, output=OUTPUT).density
        assert (
            distance(ifga.solve(among(cut, 1 / 32), TIMES, method, output=OUTPUT), expected) < 1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("potential", ["x^2/2", lambda x: x**2 / 2])
def test_spins_along_their_field_are_a_mixture_of_forces(potential):
    """Their mean force moves the beams, and is the stand-in's too."""
    spins, up = (
        ifga.Spins(frequencies=[20], couplings=[0.01], angle=0, beta=5),
        1 / (1 + np.exp(100 / 64)),
    )
    problem = among(spins, 1 / 64, potential).replace(initial=ifga.Gaussian())
    mean = -(2 * up - 1) * 0.01 * (1 - np.cos(TIMES))
    for changed, method in (
        (problem, "inchworm"),
        (problem.replace(bath=spins.replace(statistics="gaussian")), "inchworm"),
        (problem, "auto"),
    ):
        np.testing.assert_allclose(ifga.solve(changed, TIMES, method).mean_x, mean, atol=3e-4)


@pytest.mark.slow
def test_beams_in_two_dimensions():
    problem = ifga.Problem(
        potential="(x^2 + y^2)/2",
        initial=ifga.Gaussian(centre=[0.5, 0]),
        epsilon=1 / 32,
        bath=three_spins(1 / 32, coupling="x"),
    )
    plane = ifga.solve(problem, [2], ifga.Inchworm(tolerance=0.02))
    line = ifga.solve(problem.replace(potential="x^2/2", initial=ifga.Gaussian(centre=0.5)), [2])
    assert plane.purity.item() == pytest.approx(line.purity.item(), abs=0.02)
    assert plane.mean_x.item() == pytest.approx(line.mean_x.item(), abs=0.01)


def test_the_stand_in_has_the_spins_correlation():
    spins, tau = (
        ifga.Spins(frequencies=[1, 2], couplings=[0.1, 0.2], angle=1, beta=3),
        np.arange(3.0),
    )
    omega, squares, tilt = (
        np.array([[1], [2]]),
        np.array([0.01, 0.04]),
        np.tanh(0.75 * np.array([[1], [2]])),
    )
    moving = np.sin(1) ** 2 * (np.cos(omega * tau) - 1j * tilt * np.sin(omega * tau))
    expected = squares @ (moving + np.cos(1) ** 2 * (1 - tilt**2)) / 0.25
    np.testing.assert_allclose(spins.harmonic(0.5).correlation(tau, 0.5), expected, atol=1e-7)


def test_units():
    """Every way to say one spin, in electronvolts, and again in the atomic units of the result."""
    common = {"temperature": "300 K", "coupling": "x"}
    spins = ifga.Spins(frequencies=["40 meV"], couplings=["0.1 eV/angstrom"], **common)
    gap, force = [["20 meV", 0], [0, "-20 meV"]], [[0, "1 eV/nm"], ["1 eV/nm", 0]]
    start = ifga.Gaussian(centre="0.2 angstrom", width="0.1 angstrom")
    fields = {
        "potential": "k*x^2/2",
        "parameters": {"k": "1 eV/angstrom^2"},
        "mass": "10 amu",
        "initial": start,
    }
    problems = [
        ifga.Problem(**fields, bath=spins, units="molecular"),
        ifga.Problem(
            **fields,
            bath=ifga.Subsystems(hamiltonians=[gap], operators=[force], **common),
            units="SI",
        ),
    ]
    hbar = 0.6582119569  # eV fs
    bare = ifga.Spins(frequencies=[0.04 / hbar], couplings=[0.1], temperature=0.025852)
    start = ifga.Gaussian(centre=0.2, width=0.1)
    plain = ifga.Problem(potential="x^2/2", mass=1036.427, epsilon=hbar, bath=bare, initial=start)
    expected = ifga.solve(plain, [50]).purity.item()
    assert expected < 0.95
    for problem in problems:
        assert ifga.solve(problem, ["50 fs"]).purity.item() == pytest.approx(expected, abs=1e-3)
        twin = problem.replace(bath=problem.bath.harmonic(problem=problem))
        kappa = [each.bath.reorganisation_energy(problem=each) for each in (problem, twin)]
        assert kappa[0] == pytest.approx(kappa[1])
    modes = ifga.AnharmonicModes(
        potentials=["k*x^2/2"], couplings="0.1 eV/angstrom^2", mass="1 amu", levels=6, **common
    )
    assert modes.reorganisation_energy(problem=problems[0]) == pytest.approx(0.005, rel=1e-3)


SPIN = {"frequencies": [1], "couplings": [0.01], "beta": 5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ifga.Spins(frequencies=[1, 2], beta=1), "couplings: is required"),
        (lambda: ifga.Spins(**SPIN, count=3), "count: does not go with frequencies"),
        (lambda: ifga.Spins(**SPIN, angle=[1, 2]), "angle: has 2 values for 1"),
        (lambda: ifga.Spins(J="omega", count=3, beta=1), "omega_max: is required"),
        (lambda: ifga.Spins(**SPIN) + ifga.Modes(**SPIN), "list the others beside it"),
        (
            lambda: ifga.Subsystems(hamiltonians=Z, operators=X, beta=1),
            "hamiltonians.0: must be a matrix",
        ),
        (
            lambda: ifga.Subsystems(hamiltonians=[Z], operators=[np.triu(X)], beta=1),
            "operators.0.1.0: .*Hermitian",
        ),
        (
            lambda: ifga.Subsystems(hamiltonians=[Z], operators=[np.eye(3)], beta=1),
            "operators.0: has 3",
        ),
        (
            lambda: ifga.Subsystems(hamiltonians=[Z], operators=[X, X], beta=1),
            "operators: give one",
        ),
        (
            lambda: ifga.Subsystems(hamiltonians=[[["x", 0], [0, 0]]], operators=[X], beta=1),
            "only numbers",
        ),
        (
            lambda: ifga.AnharmonicModes(
                potentials=["x"], couplings=1, levels=3, beta=1
            ).harmonic(),
            "does not bind",
        ),
        (
            lambda: ifga.AnharmonicModes(
                potentials=["x^2"], couplings=1, levels=3, beta=1
            ).harmonic(),
            "levels: leaves",
        ),
        (
            lambda: ifga.solve(among(ifga.Spins(**SPIN), 0.1), [1], "langevin"),
            "harmonic baths.*use inchworm",
        ),
        (
            lambda: ifga.solve(among(ifga.Spins(**SPIN), 0.1), [1], "exact"),
            "harmonic baths.*use inchworm",
        ),
        (
            lambda: ifga.solve(among(many_spins(20), 0.1), [1], "heom"),
            r"2\^20 states.*use inchworm",
        ),
        (
            lambda: ifga.solve(among(ifga.Spins(**SPIN, start="relaxed"), 0.1), [1]),
            "starts uncorrelated",
        ),
        (lambda: ifga.equilibrium(among(ifga.Spins(**SPIN), 0.1)), "only solve"),
        (lambda: ifga.solve(among(ifga.Spins(**SPIN, coupling="p"), 0.1), [1]), "no momenta"),
        (
            lambda: ifga.solve(
                among(ifga.Spins(**SPIN | {"frequencies": [1e4]}), 0.1), [1], "inchworm"
            ),
            "fastest part",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

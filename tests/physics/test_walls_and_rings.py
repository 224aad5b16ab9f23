"""Walls and rings against closed forms, and the methods against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ai_zeros, i0, mathieu_a, mathieu_b

import inchworm_fga as ifga
from tests.physics.settled import drude, quietly
from tests.physics.systems import cautions, l1, report, solve, solve_like

slow = pytest.mark.slow
on_grids = pytest.mark.parametrize("method", ["split-step", "heom"])
RING = ifga.Periodic(x=(-np.pi, np.pi))


def bounded(potential, initial, boundary, **fields):
    fields = {"epsilon": 1} | fields
    return ifga.Problem(potential=potential, initial=initial, boundary=boundary, **fields)


def around(friction, beta, **fields):
    """Baths that damp motion on the ring alike everywhere."""
    return [drude(friction, beta, coupling=f"{name}(x)", **fields) for name in ("cos", "sin")]


def by_images(x, time, centre, momentum, width, length):
    """A free packet between walls at 0 and ``length``."""

    def free(y):
        spread = width**2 + 0.5j * time
        wave = np.exp(-((y - centre - momentum * time) ** 2) / (4 * spread) + 1j * momentum * y)
        return wave / np.sqrt(spread)

    wave = sum(free(x + 2 * n * length) - free(-x + 2 * n * length) for n in range(-20, 21))
    return abs(wave) ** 2 / np.trapezoid(abs(wave) ** 2, x)


@on_grids
def test_a_packet_in_a_box_bounces_and_revives(method):
    box = bounded(0, ifga.Gaussian(centre=5, momentum=3, width=0.5), ifga.Wall(x=(0, 10)))
    output = {"regions": {"right": [5, "inf"]}, "momentum_density": True, "density_matrix": True}
    result = solve(box, [0, 1.7, 6, 200 / np.pi], method, output=output)
    x = result.x.values
    expected = [by_images(x, time, 5, 3, 0.5, 10) for time in result.time.values[:3]]
    assert (x[0], x[-1], cautions(result)) == (0, 10, "")
    assert l1(result.density[:3], np.array(expected)).max() < 5e-4
    np.testing.assert_allclose(result.energy, 5, rtol=1e-5)
    np.testing.assert_allclose(result.mean_p[[0, 3]], [3, -3], atol=1e-3)
    np.testing.assert_allclose(result.mean_x[:3], np.trapezoid(x * expected, x), atol=1e-3)
    assert result.probability_right[0] == pytest.approx(0.5, abs=1e-4)
    momenta = (result.p * result.momentum_density).integrate("p")
    np.testing.assert_allclose(momenta, result.mean_p, atol=2e-2)
    diagonal = result.density_matrix.values.diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(diagonal, result.density, atol=1e-9)


@settings(max_examples=6)
@given(st.integers(0, 9), st.floats(-50, 50), st.floats(0.1, 30), st.floats(0.01, 2))
def test_the_levels_of_any_box(level, low, length, epsilon):
    walls = ifga.Wall(x=(low, low + length))
    result = solve(bounded(0, ifga.Eigenstate(n=level), walls, epsilon=epsilon), [0], "heom")
    wave = np.pi * (level + 1)
    assert result.energy.item() == pytest.approx((epsilon * wave / length) ** 2 / 2, rel=1e-9)
    assert result.variance_x.item() == pytest.approx(length**2 * (1 / 12 - 0.5 / wave**2), rel=1e-4)


@on_grids
@pytest.mark.parametrize("side", [1, -1])
def test_a_ball_on_a_floor_has_airys_levels(method, side):
    floor = ifga.Wall(x=sorted([0, side * np.inf]))
    result = solve(bounded(f"{side}*x", ifga.Eigenstate(n=1), floor, mass=0.5), [0, 2], method)
    energy = -ai_zeros(2)[0][1]
    np.testing.assert_allclose(result.energy, energy, rtol=1e-5)
    np.testing.assert_allclose(result.mean_x, side * 2 / 3 * energy, rtol=3e-4)


@slow
def test_a_potential_may_be_singular_at_its_wall():
    radial = bounded("1/x^2 - 1/x", ifga.Eigenstate(), ifga.Wall(x=(0, "inf")))
    result = solve(radial, [0], "split-step")
    assert (result.energy.item(), result.mean_x.item()) == pytest.approx((-1 / 8, 5), rel=1e-3)


def test_a_wave_function_and_its_wigner_function_between_walls():
    box = bounded(0, "x*(1 - x)", ifga.Wall(x=(0, 1)))
    result = solve(box, [0], "heom", output={"wigner": True, "x": (-0.5, 1.5, 201)})
    assert result.energy.item() == pytest.approx(5, rel=1e-3)
    expected = 30 * (result.x * (1 - result.x)).clip(min=0) ** 2
    assert l1(result.density, expected) < 1e-3
    assert l1(result.wigner.integrate("p"), expected) < 2e-2


@on_grids
@pytest.mark.parametrize("level", [0, 1, 4])
def test_a_transmon_has_mathieus_levels(method, level):
    transmon = bounded("-20*cos(x)", ifga.Eigenstate(n=level), RING, mass=0.5)
    expected = (mathieu_b(level + 1, 40) if level % 2 else mathieu_a(level, 40)) / 4
    np.testing.assert_allclose(solve(transmon, [0, 1], method).energy, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("initial", "energy", "momentum", "at_middle"),
    [
        (1, 0, 0, 1),
        ("exp(3*i*x)", 4.5, 3, 1),
        (ifga.Eigenstate(n=3), 2, 0, 2),
        (ifga.Eigenstate(n=4), 2, 0, 0),
        (ifga.Thermal(beta=0.5), 1, 0, 1),
        (ifga.Superposition(states=["1", "exp(2*i*x)"]), 1, 1, 2),
    ],
)
def test_the_states_of_a_free_rotor(initial, energy, momentum, at_middle):
    result = solve(bounded(0, initial, RING), [0], "split-step").squeeze()
    found = result.energy, result.mean_p, 2 * np.pi * result.density.interp(x=0)
    np.testing.assert_allclose(found, [energy, momentum, at_middle], atol=5e-4)


@on_grids
def test_a_packet_goes_round_a_ring(method):
    rotor = bounded(0, ifga.Gaussian(centre=3, momentum=2.3, width=0.4), RING)
    result = solve(rotor, [0, 1], method, output={"x": (-2 * np.pi, 2 * np.pi, 201)})
    n = np.arange(-20, 21)
    amplitudes = np.exp(-((0.4 * (n - 2.3)) ** 2) - 3j * n - 0.5j * n**2)
    wave = np.exp(1j * np.outer(result.x, n)) @ amplitudes / np.linalg.norm(amplitudes)
    np.testing.assert_allclose(result.density[1], abs(wave) ** 2 / (2 * np.pi), atol=2e-4)


@pytest.mark.parametrize("method", ["split-step", pytest.param("heom", marks=slow)])
def test_each_axis_has_its_own_boundary(method):
    ends = [ifga.Periodic(x=(0, 2 * np.pi)), {"kind": "wall", "y": [0, "pi"]}]
    strip = bounded(0, "exp(2*i*x)*(sin(y) + sin(2*y))", ends)
    result = solve(strip, [0, 0.8], method)
    swing = np.pi / 2 - 16 / (9 * np.pi) * np.cos(1.5 * result.time)
    np.testing.assert_allclose(result.mean_y, swing, atol=1e-3)
    np.testing.assert_allclose([result.energy, result.mean_px], [[3.25] * 2, [2] * 2], atol=1e-4)
    np.testing.assert_allclose(result.marginal_y.integrate("y"), 1, atol=1e-3)


WEAK = {"friction": 0.03, "beta": 1}
WITH_BATHS = {
    "wall": bounded("x/2", "sin(x)^3", ifga.Wall(x=(0, np.pi)), bath=drude(**WEAK)),
    "ring": bounded("-cos(x)*(1 + sin(t)/2)", ifga.Gaussian(centre=2), RING, bath=around(**WEAK)),
}


@slow
@pytest.mark.parametrize("name", WITH_BATHS)
def test_noise_and_the_hierarchy_agree(name):
    problem = WITH_BATHS[name]
    first = solve(problem, [1, 3], "heom")
    second = solve_like(first, problem, ifga.SplitStep(tolerance=2e-3))
    closed = solve_like(first, problem.replace(bath=None), "heom")
    assert (
        l1(first.density, second.density).max() < 3e-3 < l1(first.density, closed.density)[1] / 10
    )


def test_a_weakly_damped_box_has_the_levels_gibbs_state_and_their_lines():
    box = bounded(0, None, ifga.Wall(x=(0, np.pi)), bath=drude(0.002, 0.7))
    n = np.arange(1, 20)
    weights = np.exp(-0.35 * n**2) / np.exp(-0.35 * n**2).sum()
    state = ifga.equilibrium(box)
    expected = 2 / np.pi * np.sin(np.outer(state.x, n)) ** 2 @ weights
    assert l1(state.density, expected) < 1e-3
    omega = np.linspace(1.3, 1.7, 2001)
    area = ifga.spectrum(box, omega, method=ifga.HEOM(tolerance=1e-2)).spectrum.integrate("omega")
    assert area / (2 * np.pi) == pytest.approx(weights[0] * (16 / (9 * np.pi)) ** 2, rel=2e-2)


@pytest.mark.slow
def test_the_momentum_of_a_rotor_decays_by_friction():
    rotor = bounded(0, None, RING, bath=around(0.02, 0.5, gamma=20), epsilon=1)
    found = ifga.correlation(rotor, [0, 20], "p", "p", ifga.HEOM(tolerance=1e-2)).correlation.real
    np.testing.assert_allclose(found, 2 * np.exp([0, -0.4]), rtol=0.05)


@slow
def test_a_hindered_rotor_crosses_both_barriers():
    rotor = bounded("2.5*cos(2*x)", None, RING, bath=around(0.3, 1), epsilon=0.7)
    result, method = ifga.rate(rotor), ifga.HEOM(tolerance=0.02)
    flux = 2 * np.exp(-2.5) / np.sqrt(2 * np.pi) / (np.pi * i0(2.5))
    assert result.tst_rate.item() == pytest.approx(flux, rel=1e-3)
    side = ifga.correlation(rotor, [30, 60], "sin(x)", "sin(x)", method).correlation.real.values
    assert 2 * result.rate.item() == pytest.approx(np.log(side[0] / side[1]) / 30, rel=0.02)


CLASSICAL = {
    "walls": ("x", ifga.Wall(x=(0, 2)), drude(1, 1)),
    "ring": ("cos(x)", RING, around(1, 1)),
    "callable": (lambda x: np.sqrt(x) ** 2, ifga.Wall(x=(0, 2)), drude(1, 1)),
}


@pytest.mark.parametrize("name", CLASSICAL)
@pytest.mark.parametrize("initial", [None, ifga.Gaussian(centre=1, width=0.02)], ids=["at", "to"])
def test_trajectories_come_to_boltzmanns_density(name, initial):
    potential, boundary, bath = CLASSICAL[name]
    problem = bounded(potential, initial, boundary, bath=bath, epsilon=1e-4)
    result = solve(problem, [25 if initial else 0], ifga.Langevin(tolerance=2e-2))
    weights = np.exp(-result.potential)
    assert l1(result.density, weights / weights.integrate("x")) < 1.2 * result.error_estimate


@pytest.mark.parametrize("name", WITH_BATHS)
def test_langevin_owns_up_to_what_it_misses_there(name):
    problem = WITH_BATHS[name]
    result = solve(problem, [0, 3], ifga.Langevin(tolerance=3e-2))
    distance = l1(result.density, solve_like(result, problem, "heom").density)
    assert distance[0] < 3e-2 < distance[1] < report(result)["method_error"]


def test_trajectories_start_from_a_state_that_fills_a_ring():
    rotor = bounded(0, "(2 + cos(x))*exp(50*i*x)", RING, epsilon=0.01)
    result = solve(rotor, [0, 2], ifga.Langevin(tolerance=1e-2))
    expected = (2 + np.cos(result.x - 0.5 * result.time)) ** 2 / (9 * np.pi)
    assert l1(result.density, expected).max() < 1e-2


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bath": drude(1, 1)}, r"bath.coupling: is not periodic.*cos\(x\).*use transport"),
        ({"bath": drude(1, 1, coupling="x^2")}, "bath.coupling: is not periodic"),
        (
            {"potential": "cos(x) - x/9"},
            "potential: differs at the two ends.*give transport the tilt",
        ),
        ({"initial": ifga.Gaussian(centre=9), "boundary": {"kind": "wall", "x": [0, 5]}}, "wall"),
        ({"boundary": {"x": [0, 1]}}, "boundary.kind: is required"),
        ({"boundary": {"kind": "wall"}}, "boundary.x: is required"),
        ({"boundary": {"kind": "wall", "x": 3}}, r"boundary.x: must be \[low, high\]; write inf"),
        ({"boundary": {"kind": "wall", "x": [2, 1]}}, "low < high"),
        ({"boundary": {"kind": "wall", "x": ["-inf", "inf"]}}, "no finite end"),
        ({"boundary": {"kind": "periodic", "x": [0, "inf"]}}, "two finite ends"),
        ({"boundary": [RING, ifga.Wall(x=(0, "inf"))]}, "two boundaries at its lower end"),
        ({"boundary": [ifga.Wall(x=(1, "inf")), ifga.Absorbing(x=("-inf", 0))]}, "swap them"),
        ({"boundary": ifga.Wall(y=(0, 1)), "dimension": 1}, "boundary.y: is not among"),
    ],
)
def test_what_does_not_fit_its_boundary_is_refused(fields, message):
    with pytest.raises(ifga.InputError, match=message):
        solve(bounded("cos(x)", 1, RING).replace(**fields), [0, 1], "auto")


def test_what_cannot_honour_a_boundary_names_what_can():
    rotor = bounded("cos(2*x)", 1, RING, bath=around(0.1, 1))
    for method in ("exact", "inchworm"):
        with pytest.raises(ifga.InputError, match=r"boundary: .*split-step, heom, langevin"):
            solve(rotor, [0, 1], method)
    with pytest.raises(ifga.InputError, match=r"output.wigner: does not exist on a ring"):
        solve(rotor, [0], output={"wigner": True})
    with pytest.raises(ifga.InputError, match="use heom or split-step"):
        solve(rotor, [0], "langevin", output={"density_matrix": True})
    with pytest.raises(ifga.InputError, match="a ring has two; use heom"):
        ifga.rate(rotor, method="langevin")
    with pytest.raises(ifga.InputError, match="shift the period"):
        ifga.rate(rotor.replace(potential="sin(2*x)"))
    with pytest.raises(ifga.InputError, match="falls to −∞ at a wall"):
        ifga.equilibrium(bounded("x^2 - 1/x", None, ifga.Wall(x=(0, 9)), bath=drude(1, 1)))
    assert "method_choice" in quietly(ifga.solve, rotor.replace(bath=None), [0, 1]).attrs

"""Drift and diffusion, against closed forms and an independent Fokker-Planck solution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import i0

import inchworm_fga as ifga
from tests.physics.washboard import drude_washboard, ring, stratonovich


def coefficients(result):
    return np.array([result.velocity.item(), result.diffusion.item()])


@pytest.mark.parametrize("epsilon", [1, 0.01])
def test_a_free_particle_needs_no_boundary_and_moves_alike_at_any_epsilon(epsilon):
    free = ring(epsilon).replace(potential="0", boundary=None, mass=2)
    result = ifga.transport(free, -3, ifga.HEOM(tolerance=1e-3))
    assert_allclose(coefficients(result), [-3 / (2 * 0.5), 1 / (2 * 2 * 0.5)], 1e-3)
    assert result.mobility == pytest.approx(1, 1e-3)


@pytest.mark.slow
@settings(max_examples=6)
@given(force=st.floats(0.02, 0.8), friction=st.floats(0.5, 2), beta=st.floats(1, 3))
def test_the_classical_limit_is_within_the_estimate(force, friction, beta):
    result = ifga.transport(ring(0.002, friction, beta), force, "heom")
    errors = coefficients(result) / drude_washboard(force, friction, 4, beta) - 1
    assert np.abs(errors).max() <= result.error_estimate <= 1e-2


def test_quantum_fluctuations_speed_up_the_washboard():
    """The value is that of a separate program on a grid that was set by hand."""
    assert ifga.transport(ring(1), 0.4).velocity == pytest.approx(0.1916, 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("potential", ["-cos(x)", "-cos(x) + 0.4*sin(2*x)"])
def test_mobility_and_diffusion_obey_einstein_and_meet_a_weak_force(potential):
    problem = ring(0.3).replace(potential=potential)
    at_rest, pushed = (ifga.transport(problem, force, "heom") for force in (0, 1e-3))
    assert at_rest.velocity == 0
    assert at_rest.mobility == pytest.approx(2 * at_rest.diffusion.item(), 5e-3)
    assert pushed.velocity == pytest.approx(1e-3 * at_rest.mobility.item(), 5e-3)
    assert at_rest.mobility < 0.2  # a tenth of a free particle's


@pytest.mark.slow
def test_a_ratchet_is_the_mirror_image_of_its_mirror_image():
    one, other = (ring(0.05).replace(potential=f"-cos(x) {sign} 0.4*sin(2*x)") for sign in "+-")
    ahead, back = ifga.transport(one, sweep={"task.force": [0.3, -0.3]}).velocity.values
    assert ifga.transport(other, -0.3).velocity == pytest.approx(-ahead, 1e-2)
    assert abs(ahead / back) > 1.2


@pytest.mark.slow
def test_strong_friction_gives_the_overdamped_closed_forms():
    problem = ring(0.002, 30, 1).replace(bath=ifga.DrudeLorentz(friction=30, gamma=60, beta=1))
    at_rest, pushed = (ifga.transport(problem, f, "heom") for f in (0, 0.5))
    assert at_rest.diffusion == pytest.approx(1 / (30 * i0(1) ** 2), 1e-3)
    assert_allclose(coefficients(pushed), stratonovich(0.5, 30, 1), 1e-3)


@pytest.mark.parametrize("force", [0, 0.4])
def test_trajectories_meet_the_classical_values(force):
    result = ifga.transport(ring(0.002), force, ifga.Langevin(tolerance=0.04))
    velocity, diffusion = drude_washboard(force or 1e-6, 0.5, 4, 2)
    found = [result.mobility.item(), result.diffusion.item()]
    assert_allclose(found, [velocity / (force or 1e-6), diffusion], result.error_estimate.item())


@pytest.mark.slow
def test_trajectories_cross_a_surface_and_a_cell_that_is_not_a_formula():
    baths = [ring(1).bath.replace(coupling=axis) for axis in "xy"]
    surface = ifga.Problem(
        potential=lambda x, y: -np.cos(np.where(abs(x) < 3.2, x, np.nan)) - 0.5 * np.cos(y),
        epsilon=0.002,
        bath=baths,
        boundary=ifga.Periodic(x=("-pi", "pi"), y=("-pi", "pi")),
    )
    result = ifga.transport(surface, 0.4, ifga.Auto(tolerance=0.1))
    assert_allclose(coefficients(result), drude_washboard(0.4, 0.5, 4, 2), 0.1)


def test_trajectories_warn_of_quantum_effects():
    with pytest.warns(ifga.AccuracyWarning, match="do not tunnel"):
        result = ifga.transport(ring(1), 0.4, ifga.Langevin(tolerance=0.05, noise="classical"))
    assert result.velocity == pytest.approx(0.1524, 0.05)


def test_a_shunted_junction_far_above_its_critical_current_obeys_ohms_law(tmp_path):
    junction = ifga.Problem(
        potential="-I_c*cos(x)",
        parameters={"I_c": "0.1 uA"},
        mass="1 pF",
        bath=ifga.Shunt(resistance="50 ohm", omega_c="30 GHz", temperature="1 K"),
        boundary=ifga.Periodic(x=(0, "2*pi")),
        units="circuit",
    )
    result = ifga.transport(junction, "0.6 uA", store=tmp_path / "run.zarr")
    assert result.velocity.units in ("rad/ns", "1/ns")
    assert result.velocity * 1e9 * 3.29106e-16 == pytest.approx(50 * 0.6e-6, 1e-2)  # ħ/2e
    assert ifga.open_result(tmp_path / "run.zarr").identical(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": None}, "boundary: must give one period"),
        ({"potential": "-cos(x) - 0.4*x"}, "give transport the tilt"),
        ({"potential": "-cos(x - t)"}, "depends on time"),
        ({"potential": "-20*cos(x)"}, "rounding hides the hops"),
        ({"bath": None}, "bath: is required"),
        ({"bath": ifga.Ohmic(xi=1, omega_c=2, beta=1, s=0.5)}, "no finite friction"),
        ({"bath": ifga.Ohmic(xi=1, omega_c=2, beta=1, s=3)}, "no finite friction"),
        ({"bath": ring(1).bath.replace(beta=np.inf)}, "one temperature, above zero"),
        ({"bath": ring(1).bath.replace(coupling="x^2")}, "differs from cell to cell"),
        ({"bath": ring(1).bath.replace(counter_term=False)}, "counter_term: must be true"),
    ],
)
def test_what_has_no_steady_drift_is_refused(changes, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.transport(ring(0.05).replace(**changes), 0.4, "heom")

"""The semiclassical rate, against closed forms, published values and the exact methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions
from tests.physics.tunnelling import (
    CUBIC,
    DW1_EXACT,
    DW1_INSTANTON,
    barrier_at,
    cold_dw1,
    crossover_temperature,
    cubic_by_fourier_modes,
    cubic_exponent_and_prefactor,
)

WELLS, RING = "x^4/32 - x^2/2", ifga.Periodic(x=(0, 2 * np.pi))


def instanton(problem, *arguments, **options):
    return quietly(ifga.rate, problem, *arguments, method="instanton", **options)


def theory(problem):
    """Without a store, which takes longer than the rate."""
    return Request.of(problem, None, "instanton", None, None, "rate").point(()).solver.theory


def log_rate(problem):
    return theory(problem).rates(1, 16).logarithms[0]


def wolynes(beta, friction, cutoff, well_friction=None):
    """ln k for the cubic, by the plain product."""
    nu = 2 * np.pi * np.arange(1, 10**5) / beta
    kernel = nu * cutoff / (cutoff + nu)
    in_well = friction if well_friction is None else well_friction
    product = np.log((nu**2 + in_well * kernel + 1) / (nu**2 + friction * kernel - 1)).sum()
    return np.log(crossover_temperature(friction, cutoff)) + product - 2 * beta


@pytest.mark.parametrize("damping", [0, 0.5, 5])
def test_the_cubic_table(damping):
    exponent, prefactor = cubic_exponent_and_prefactor(damping)
    expected = cubic_by_fourier_modes(damping) if damping else (36 / 5, 12 * np.sqrt(6 * np.pi))
    assert exponent == pytest.approx(expected[0], rel=2e-3)
    assert prefactor == pytest.approx(expected[1], rel=2e-2)


def test_strong_friction_at_zero_temperature_has_its_closed_form():
    """Caldeira and Leggett's exponent, and Larkin and Ovchinnikov's prefactor."""
    damping = 20
    result = instanton(settled(CUBIC, 1, drude(2 * damping, np.inf, 1e7)))
    exponent = 2 * 6 * np.pi * damping * (1 + 1 / (4 * damping**2))
    prefactor = 16 * np.pi * 6**0.5 * damping**3.5 * (1 + 2 * np.log(damping) / damping**2)
    expected = np.log(2**0.5 * prefactor / (2 * np.pi)) - exponent
    assert result.log_rate.item() == pytest.approx(expected, abs=0.02)
    assert result.action.item() == pytest.approx(exponent, rel=1e-4)


def test_a_rate_below_the_smallest_float_has_its_logarithm():
    result = instanton(settled(CUBIC, 0.002, None))
    expected = np.log(12 * np.sqrt(6 * np.pi * 1000) / (2 * np.pi)) - 7200
    assert (result.rate.item(), result.log_rate.item()) == (0, pytest.approx(expected, abs=2e-3))


def test_without_friction_the_orbit_is_the_bounce():
    result = instanton(settled(CUBIC, 1, None, initial=ifga.Thermal(temperature=0.02)))
    bounce = 1.5 * 12**0.5 / np.cosh((result.bead - 0.5) * 50 / 2) ** 2
    assert abs(result.orbit.sel(axis="x") - bounce).max() < 1e-4
    assert result.crossover_temperature.item() == pytest.approx(1 / (2 * np.pi))
    x = result.profile_x
    assert abs(result.profile - x**2 / 2 + x**3 / 108**0.5).max() < 1e-6
    assert result.orbit_potential.max().item() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("friction", [0.1, 2])
def test_dw1_at_50_kelvin(friction):
    problem, unit = cold_dw1(friction)
    result = instanton(problem)
    assert result.rate.item() / unit == pytest.approx(DW1_INSTANTON[friction], rel=0.05)
    assert result.reverse_rate.item() == pytest.approx(result.rate.item(), rel=1e-3)
    if friction in DW1_EXACT:
        assert DW1_EXACT[friction] / (result.rate / unit) - 1 < result.error_estimate


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(1, 5), st.floats(2, 20), st.floats(2, 4))
def test_far_above_the_crossover_it_is_wolynes_rate(friction, cutoff, beta):
    """With ε = 1/10 and a bath ten times colder, only Boltzmann's factor changes."""
    found = log_rate(settled(CUBIC, 0.1, drude(friction, 10 * beta, cutoff)))
    assert found == pytest.approx(wolynes(beta, friction, cutoff) - 18 * beta, abs=0.01)


def test_a_nonlinear_coupling_has_its_own_friction_in_the_well_and_on_the_barrier():
    bath = drude(1, 20, 5, coupling="x + x^2/(2*sqrt(12))")  # F′ is 1, and then 2
    expected = wolynes(2, 4, 5, well_friction=1) - 36
    assert log_rate(settled(CUBIC, 0.1, bath)) == pytest.approx(expected, abs=0.01)


def test_weak_friction_gives_kramers_energy_diffusion():
    friction, beta = 1e-5, 10
    loop = quad(lambda x: 2 * np.sqrt(4 - x**2 + 2 * x**3 / 108**0.5), -(3**0.5), 12**0.5)[0]
    loss = beta * friction * loop
    expected = np.log(loss * (1 - 0.82 * loss**0.5) / (2 * np.pi)) - 2 * beta
    found = log_rate(settled(CUBIC, 1e-3, drude(friction, beta, 1e3)))
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("potential", "friction"), [(CUBIC, 0.5), (WELLS, 0.01)])
def test_the_rate_has_no_kink(potential, friction):
    found = theory(settled(potential, 1, drude(friction, 6)))
    periods = found.family.first_period * np.linspace(0.9, 1.1, 41)
    bends = np.diff([found._at(period, 1).logarithms[0] for period in periods], 2)
    # A kink would stand out in one of these.
    assert np.abs(np.diff(bends)).max() < 0.3 * np.abs(bends).mean()


@pytest.mark.parametrize("beta", [2, 20])
def test_a_harmonic_second_coordinate_is_a_brownian_bath(beta):
    brownian = ifga.Brownian(reorganisation=1 / 8, omega_0=2, gamma=0.5, beta=beta)
    plane = settled(f"{CUBIC} + 2*(y - x/4)^2", 1, drude(0.5, beta, 1e5, coupling="y"))
    assert log_rate(plane) == pytest.approx(log_rate(settled(CUBIC, 1, brownian)), abs=2e-3)


def test_separable_axes_leave_the_rate_alone():
    baths = [drude(0.1, 12), drude(1, 12, coupling="z")]
    space = settled(f"{CUBIC} + y^2 + z^2 + z^4/10", 1, baths, mass=[1, 2, 3])
    assert log_rate(space) == pytest.approx(log_rate(settled(CUBIC, 1, baths[0])), abs=1e-3)


def test_a_nonlinear_coupling_tunnels_alike_in_another_coordinate():
    """Overdamped, the mass does not count in the action, so x = sinh u only relabels the paths."""
    linear = settled(CUBIC, 1, drude(200, 5e3, 1e6))
    curved = CUBIC.replace("x", "(3*sinh(x/3))")
    other = settled(curved, 1, drude(200, 5e3, 1e6, coupling="3*sinh(x/3)"))
    assert instanton(other).action.item() == pytest.approx(instanton(linear).action.item(), 1e-4)


@pytest.mark.parametrize("beta", [12, 20, np.inf])
def test_the_estimate_covers_the_resonances(beta):
    problem = settled(CUBIC, 0.5, None, initial=ifga.Thermal(beta=beta))
    result, exact = instanton(problem), quietly(ifga.rate, problem, method="exact")
    assert abs(result.rate / exact.rate - 1) < result.error_estimate < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("warmth", "height"), [(1.5, 7), (1, 10), (0.45, 14)])
def test_the_estimate_covers_the_hierarchy(warmth, height):
    problem = barrier_at("wells", 0.1, 2, warmth, height)
    result, exact = instanton(problem), ifga.rate(problem, method=ifga.HEOM(tolerance=0.04))
    assert abs(result.log_rate - exact.log_rate) < np.log1p(result.error_estimate)


def test_unequal_wells_keep_the_balance_of_their_levels():
    x = np.linspace(-7, 7, 141)
    steps = np.subtract.outer(*2 * [np.arange(len(x))])
    kinetic = np.where(steps, (-1.0) ** steps / np.maximum(steps**2, 1), np.pi**2 / 6) / 0.1**2
    energies, states = np.linalg.eigh(0.4**2 * kinetic + np.diag(x**4 / 32 - x**2 / 2 + x / 50))
    populations = states**2 @ np.exp(-25 * (energies - energies[0]))
    result = instanton(settled(f"{WELLS} + x/50", 0.4, drude(0.02, 25)))
    expected = populations[x > 0].sum() / populations[x < 0].sum()
    assert (result.rate / result.reverse_rate).item() == pytest.approx(expected, rel=0.02)
    assert result.product_population.item() == pytest.approx(expected / (1 + expected), rel=0.02)


@pytest.mark.slow
def test_at_zero_temperature_nothing_goes_uphill():
    down, up = (instanton(settled(f"{WELLS} {s} x/4", 0.5, drude(1, np.inf))) for s in "-+")
    assert up.reverse_rate.item() == pytest.approx(down.rate.item(), rel=1e-3)
    assert (up.rate.item(), down.reverse_rate.item(), up.log_rate.item()) == (0, 0, -np.inf)


@pytest.mark.slow
def test_equal_wells_in_the_cold_follow_the_two_level_models_power_of_the_temperature():
    variance = quad(lambda nu: 1 / (nu**2 + nu / (2 + nu) + 2), 0, np.inf)[0] / np.pi
    alpha = 0.5 * 4 * (8 - 3 * variance) / (2 * np.pi)  # γd²/2πε, for the mean places in the wells
    warm, cold = instanton(
        settled(WELLS, 1, drude(0.5, 1)), sweep={"bath.beta": [400, 800]}
    ).log_rate
    assert float(warm - cold) / np.log(2) == pytest.approx(2 * alpha - 1, rel=0.02)
    assert "two-level" in cautions(instanton(settled(WELLS, 1, drude(0.003, 100))))


def test_a_low_barrier_is_said_to_be_so():
    low = settled(CUBIC, 8, drude(0.5, 2))
    assert "too low" in cautions(instanton(low))
    assert "too low" in cautions(quietly(ifga.rate, low, method=ifga.Instanton(tolerance=0.99)))
    assert not cautions(instanton(low.replace(epsilon=0.2, bath=drude(0.5, 200))))


def test_an_orbit_beyond_a_table_is_doubted():
    x = np.linspace(-3, 4.5, 60)
    table = ifga.Table(rows=np.c_[x, x**2 / 2 - x**3 / 108**0.5])
    assert "leaves the table" in cautions(instanton(settled(table, 1, drude(0.1, 20))))
    assert "Extend the table" in cautions(
        quietly(ifga.rate, settled(table, 1, None), None, "exact")
    )


@pytest.mark.parametrize("beta", [5, 8, 12])
def test_an_abrupt_crossover_under_a_flat_top_is_covered(beta):
    flat = "3*exp(-(x/2.5)^4 - x^2/20) + 0.02*(x + 4)^2*exp(-x - 4) - 0.2*x"
    problem = settled(flat, 1, None, initial=ifga.Thermal(beta=beta))
    result, exact = instanton(problem), quietly(ifga.rate, problem, method="exact")
    assert abs(result.log_rate - exact.log_rate) < min(np.log1p(result.error_estimate), 0.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"potential": WELLS, "bath": drude(0.5, np.inf)}, "T = 0.*two-level"),
        ({"bath": [drude(1, 1), drude(1, 2)]}, "one temperature"),
        (
            {"potential": "9*cos(2*x)", "boundary": RING, "bath": drude(1, 1, coupling="cos(x)")},
            "a ring has two",
        ),
        ({"bath": None, "initial": ifga.Eigenstate(n=1)}, "excited levels; use exact"),
        ({"potential": "(abs(x) - 3)^2"}, "no rounded saddle"),
        ({"boundary": ifga.Wall(x=(-1, 5.25)), "bath": drude(2, 100)}, "into a wall"),
    ],
)
def test_what_it_cannot_solve_is_refused(fields, message):
    with pytest.raises(ifga.InputError, match=message):
        instanton(settled(CUBIC, 1, drude(0.5, 20)).replace(**fields))

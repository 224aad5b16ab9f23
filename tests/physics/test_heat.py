"""Heat currents, against Landauer's formula, the golden rule and the energy's own change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from tests.physics.driven import TWO_BATHS, X, landauer

BETWEEN = ifga.Problem(potential="x^2/2", epsilon=1, bath=TWO_BATHS)
HEAT = {"heat_current": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "accuracy"),
    [
        ("auto", 1e-7),
        (ifga.HEOM(representation="eigenbasis"), 1e-3),
        pytest.param(ifga.HEOM(representation="phase-space"), 1e-3, marks=pytest.mark.slow),
    ],
)
def test_an_oscillator_carries_landauers_current(method, accuracy):
    result = ifga.equilibrium(BETWEEN, method)
    assert result.heat_current.dims == ("bath",)
    errors = np.abs(result.heat_current - landauer(TWO_BATHS) * np.array([1, -1]))
    assert errors.max() < accuracy * landauer(TWO_BATHS)
    assert (errors < 2 * result.heat_current_error + 1e-9).all()


def test_currents_through_a_stiff_well_sum_to_zero_and_pass_over_a_bath_without_strength():
    idle = TWO_BATHS[0].replace(friction=0)
    problem = BETWEEN.replace(potential="x^2/2 + 0.1*x^4", bath=[idle, *TWO_BATHS])
    none, hot, cold = ifga.equilibrium(problem, ifga.Auto(tolerance=1e-2)).heat_current.values
    assert none == 0
    assert 0 < hot < landauer(TWO_BATHS)
    assert cold == pytest.approx(-hot, 1e-4)


@pytest.mark.slow
def test_baths_at_one_temperature_exchange_nothing_and_one_bath_has_no_such_variable():
    swept = ifga.equilibrium(BETWEEN, sweep={"bath.1.beta": [0.5, 1, 3]}).heat_current.sel(bath=0)
    assert_allclose(np.sign(swept), [-1, 0, 1])
    assert "heat_current" not in ifga.equilibrium(BETWEEN.replace(bath=TWO_BATHS[0]))


def test_a_weakly_coupled_spin_carries_the_golden_rules_current():
    baths = [ifga.DrudeLorentz(reorganisation=1e-4, gamma=2, beta=b, coupling=X) for b in (1, 3)]
    spin = ifga.Problem(potential=[[0.5, 0], [0, -0.5]], dimension=0, epsilon=1, bath=baths)
    hot, cold = 1 / np.expm1([1, 3])
    rate = 2 * 2e-4 * 2 / (2**2 + 1)  # 2J(1)
    expected = rate * (hot - cold) / (2 + 2 * hot + 2 * cold)
    assert_allclose(ifga.equilibrium(spin).heat_current, [expected, -expected], 2e-3)


@pytest.mark.slow
def test_along_a_run_the_currents_are_the_energys_rate_of_change_in_every_form():
    baths = [TWO_BATHS[0].replace(friction=0.1, counter_term=False), TWO_BATHS[1]]
    problem = BETWEEN.replace(
        potential="x^2/2 + 0.05*x^4", initial=ifga.Gaussian(centre=1), bath=baths
    )
    method = ifga.HEOM(tolerance=1e-2, form="velocity")
    first = ifga.solve(problem, [0.98, 1, 1.02], method, output=HEAT)
    change = first.energy.differentiate("time")[1].item()
    assert change < -0.3
    assert first.heat_current[1].sum() == pytest.approx(change, 2e-3)
    for options in ({"form": "position"}, {"representation": "phase-space"}):
        other = ifga.solve(problem, [1], ifga.HEOM(tolerance=1e-2, **options), output=HEAT)
        assert_allclose(other.heat_current[0], first.heat_current[1], atol=-1e-2 * change)


@pytest.mark.slow
def test_late_times_and_a_longer_run_reach_the_steady_current(tmp_path):
    problem, method = BETWEEN.replace(initial=ifga.Gaussian(centre=1)), ifga.HEOM(tolerance=5e-3)
    first = ifga.solve(problem, [1], method, output=HEAT, store=tmp_path / "run.zarr").load()
    longer = ifga.solve(problem, [1, 2, 1e4], method, output=HEAT, store=tmp_path / "run.zarr")
    assert_allclose(longer.heat_current[0], first.heat_current[0], 0)
    assert_allclose(longer.heat_current[-1], landauer(TWO_BATHS) * np.array([1, -1]), 2e-2)


def test_asking_for_it_rules_out_the_methods_that_lack_it():
    problem = BETWEEN.replace(initial=ifga.Gaussian(centre=1), bath=TWO_BATHS[0])
    with pytest.raises(ifga.InputError, match=r"output\.heat_current: needs the method heom"):
        ifga.solve(problem, [1], "exact", output=HEAT)
    with pytest.raises(ifga.InputError, match="needs a bath"):
        ifga.solve(problem.replace(bath=None), [1], "heom", output=HEAT)
    result = ifga.solve(problem, [1], ifga.Auto(tolerance=1e-2), output=HEAT)
    assert result.method_choice.startswith("heom")
    assert result.heat_current.shape == (1, 1)

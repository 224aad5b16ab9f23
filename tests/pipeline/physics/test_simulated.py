"""Baths from the force of a simulation, here an Ornstein-Uhlenbeck process: a Drude bath's."""

import holoviews as hv
import numpy as np
import pytest
from scipy.signal import lfilter

import inchworm_fga as ifga
from inchworm_fga.dashboards.bath_views import density_diagram

DT, FRICTION, CUT_OFF, BETA = 0.05, 0.5, 2.0, 2.0
DRUDE = ifga.DrudeLorentz(friction=FRICTION, gamma=CUT_OFF, beta=BETA)


def force(seed, shape=100_000):
    kept = np.exp(-CUT_OFF * DT)
    size = np.sqrt((1 - kept**2) * FRICTION * CUT_OFF / BETA)
    return 3 + lfilter([size], [1, -kept], np.random.default_rng(seed).normal(size=shape))


def lags(series, count=300):
    series = series - series.mean()
    return np.array([series[n:] @ series[: len(series) - n] for n in range(count)]) / len(series)


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
@pytest.mark.parametrize("given", ["force", "autocorrelation"])
def test_the_friction_comes_back_within_an_error_that_is_fair(given):
    data = (force(seed) if given == "force" else lags(force(seed)) for seed in range(20))
    found = [
        ifga.Simulated(**{given: each}, dt=DT, beta=BETA).friction_coefficient() for each in data
    ]
    values, errors = np.transpose(found)
    assert 0.4 < np.sqrt(np.mean(((values - FRICTION) / errors) ** 2)) < 1.5
    assert errors.mean() < 0.2 * FRICTION


@pytest.mark.slow
def test_its_spectral_density_and_a_run_are_those_of_the_drude_bath():
    bath, omega = (
        ifga.Simulated(force=force(0, (4, 100_000)), dt=DT, beta=BETA),
        np.linspace(0.2, 8, 40),
    )
    misses = (
        bath.spectral_density(omega) - DRUDE.spectral_density(omega)
    ) / bath.spectral_density_error(omega)
    assert np.abs(misses).max() < 3.5
    well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=1, bath=bath)
    expected = ifga.solve(well.replace(bath=DRUDE), [2, 5], "exact").mean_x
    np.testing.assert_allclose(ifga.solve(well, [2, 5], "exact").mean_x, expected, atol=0.03)


def test_a_table_with_units_its_store_and_its_picture(tmp_path):
    series = force(1, 20_000)
    rows = np.c_[DT * np.arange(len(series)), 10 * series]
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header="t (ps),force (eV/nm)", comments="")
    bath = ifga.Simulated(force=ifga.Table(file=tmp_path / "f.csv"), temperature="0.5 eV")
    start = ifga.Gaussian(width="0.2 angstrom")
    well = ifga.Problem(
        potential="x^2", mass="100 amu", bath=bath, units="molecular", initial=start
    )
    plain = ifga.Simulated(force=series, dt=DT, beta=BETA).friction_coefficient()
    np.testing.assert_allclose(
        bath.friction_coefficient(problem=well), np.multiply(plain, 1000), rtol=1e-6
    )
    ifga.solve(well, [10], "exact", store=tmp_path / "run.zarr")
    assert ifga.verify(tmp_path / "run.zarr").distance.max() < 1e-6
    diagram = density_diagram(bath, well)
    assert diagram.series[0].has_error
    assert "eV" in diagram.ylabel
    assert hv.render(ifga.dashboards.spectral_density(DRUDE))
    with pytest.raises(ValueError, match="unit"):
        bath.replace(dt=1, temperature=1).friction_coefficient()


def test_a_j_that_noise_has_made_negative_is_clipped_with_a_warning():
    omega = np.linspace(0.05, 20, 400)
    values = omega * np.exp(-omega) + 0.002 * np.random.default_rng(0).normal(size=400)
    with pytest.warns(ifga.AccuracyWarning, match="negative within its noise"):
        bath = ifga.SpectralDensity(J=ifga.Table(rows=np.c_[omega, values]), beta=1)
    assert bath.reorganisation_energy() == pytest.approx(1 / np.pi, rel=0.02)
    values[200] = -0.05
    with pytest.raises(ValueError, match=r"J: is -0\.05"):
        ifga.SpectralDensity(J=ifga.Table(rows=np.c_[omega, values]), beta=1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dt": 1}, "force: give either"),
        ({"force": np.arange(500.0)}, "dt: is required"),
        ({"force": np.ones(500), "dt": 1}, "force: must be finite numbers that vary"),
        ({"force": "noise", "dt": 1}, "force: expected numbers"),
        ({"force": np.arange(50.0), "dt": 1}, "force: has 50 steps"),
        ({"force": np.arange(500.0), "dt": 1, "segment": 400}, "segment: must be"),
        ({"force": np.arange(500.0), "dt": 1, "beta": np.inf}, "temperature: must be"),
        ({"force": ifga.Table(rows=np.c_[np.arange(500.0) ** 2, np.arange(500.0)])}, "evenly"),
        ({"autocorrelation": ifga.Table(rows=np.c_[np.arange(1, 50), np.arange(49)])}, "lag 0"),
        ({"autocorrelation": -np.exp(-np.arange(99) / 5), "dt": 1}, "negative beyond its noise"),
        ({"autocorrelation": [1, 0.5], "dt": 1}, "must have 8"),
    ],
)
def test_bad_input(fields, message):
    with pytest.raises(ValueError, match=message):
        ifga.Simulated(**{"beta": 1} | fields)

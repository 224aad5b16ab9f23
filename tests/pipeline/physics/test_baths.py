"""Baths against the paper's formulas, closed forms and QuTiP."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import qutip
from scipy.integrate import quad

from inchworm_fga.pipeline.errors import InputError
from inchworm_fga.pipeline.functions.tables import Table
from inchworm_fga.pipeline.physics.baths import (
    Bath,
    Brownian,
    DrudeLorentz,
    Modes,
    Ohmic,
    SpectralDensity,
    as_bath,
)

PAPER = Ohmic(xi=1.6, omega_c=2.5, omega_max=10, modes=400, beta=5)
OHMIC = Ohmic(xi=1.6, omega_c=2.5, beta=5)
DRUDE = DrudeLorentz(reorganisation=0.3, gamma=2, temperature=0.2)
ROWS = [[1, 2], [2, 3], [3, 0], [4, 0], [5, 1]]
TAU = np.linspace(0, 5, 21)


def assert_close(actual, expected, tolerance=1e-9):
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def assert_modes_reproduce(bath, band):
    modes = bath.spectrum().modes(TAU[-1], band)
    assert_close(modes.correlation(TAU), bath.correlation(TAU), 2e-9)
    return modes


def test_the_papers_discretisation():
    epsilon, kept = 1 / 64, 1 - math.exp(-4)
    omega = -2.5 * np.log(1 - np.arange(1, 401) / 400 * kept)
    c = epsilon * omega * math.sqrt(1.6 * 2.5 / 400 * kept)
    modes = PAPER.spectrum(epsilon).modes(3, 1)
    np.testing.assert_allclose(modes.frequencies, omega, rtol=1e-12)
    np.testing.assert_allclose(modes.response, c**2 / (2 * epsilon * omega), rtol=1e-12)
    np.testing.assert_allclose(modes.noise, modes.response / np.tanh(5 * epsilon * omega / 2))
    assert PAPER.reorganisation_energy(epsilon) == pytest.approx((c**2 / omega**2).sum() / 2)
    explicit = Modes(frequencies=omega, couplings=c, beta=5)
    assert_close(explicit.correlation(TAU, epsilon), PAPER.correlation(TAU, epsilon))


@pytest.mark.parametrize("cutoff", ["exponential", "gaussian", "hard"])
@pytest.mark.parametrize("s", [0.5, 1, 2])
def test_many_modes_approach_the_continuum(cutoff, s):
    discrete = PAPER.replace(s=s, cutoff=cutoff, modes=20_000)
    continuum = discrete.replace(modes=None)
    assert discrete.reorganisation_energy() == pytest.approx(continuum.reorganisation_energy())
    assert_close(discrete.correlation(TAU), continuum.correlation(TAU), 2e-3)


def test_recurrence_time():
    assert 10 < PAPER.spectrum(1 / 64).recurrence_time < 40
    assert PAPER.replace(modes=20).spectrum().recurrence_time < 5
    assert OHMIC.spectrum().recurrence_time == math.inf
    few = Modes(frequencies=[1, 50], couplings=[1, 1], beta=5)
    assert few.spectrum().recurrence_time == math.inf
    assert (few + PAPER).spectrum().recurrence_time == PAPER.spectrum().recurrence_time


@pytest.mark.parametrize(
    ("bath", "environment"),
    [
        (
            Ohmic(xi=0.4, omega_c=2, s=1, temperature=0.7),
            qutip.OhmicEnvironment(T=0.7, alpha=np.pi / 2 * 0.4, wc=2, s=1),
        ),
        (
            Ohmic(xi=0.4, omega_c=2, s=3, temperature=0),
            qutip.OhmicEnvironment(T=0, alpha=np.pi / 2 * 0.4, wc=2, s=3),
        ),
        (DRUDE, qutip.DrudeLorentzEnvironment(T=0.2, lam=0.3, gamma=2, Nk=200)),
        (
            Brownian(reorganisation=0.5, omega_0=3, gamma=0.8, temperature=1),
            qutip.UnderDampedEnvironment(T=1, lam=3, gamma=0.8, w0=3),
        ),
    ],
)
def test_conventions_are_qutips(bath, environment):
    omega, tau = np.arange(-8, 17) / 2, TAU[1:]
    if isinstance(bath, Brownian):  # QuTiP's default for this one is a coarse FFT
        expected = environment.approximate("matsubara", Nk=100).correlation_function(tau)
    else:
        expected = environment.correlation_function(tau)
    for ours in (bath, as_bath(environment)):
        assert_close(ours.spectral_density(omega), environment.spectral_density(omega))
        assert_close(ours.power_spectrum(omega), environment.power_spectrum(omega), 1e-7)
        assert_close(ours.correlation(tau), expected)


def test_an_environment_without_a_temperature_takes_one():
    environment = qutip.BosonicEnvironment.from_spectral_density(lambda w: w * np.exp(-w))
    with pytest.raises(InputError, match="temperature"):
        as_bath(environment)
    bath = Bath.from_qutip(environment, beta=2, coupling="x^2")
    assert (bath.beta, bath.coupling) == (2, "x^2")
    assert bath.reorganisation_energy() == pytest.approx(1 / np.pi)


def test_the_power_spectrum_transforms_to_the_correlation():
    total = quad(lambda w: OHMIC.power_spectrum(w, 0.1), -100, 100, points=[0])[0]
    assert total / (2 * np.pi) == pytest.approx(OHMIC.correlation(0, 0.1).real)
    assert OHMIC.power_spectrum(0, 0.1) == pytest.approx(np.pi * 1.6 / 5)
    assert OHMIC.replace(s=0.5).power_spectrum(0) == math.inf
    assert OHMIC.replace(s=2).power_spectrum(0) == 0


def test_a_tiny_temperature_is_beside_zero():
    cold, frozen = OHMIC.replace(temperature=1e-7), OHMIC.replace(temperature=0)
    assert_close(cold.correlation(TAU), frozen.correlation(TAU))
    assert_modes_reproduce(cold, 100)


@pytest.mark.parametrize(
    "fields",
    [
        {"J": "sqrt(omega - 1)/omega * exp(-omega/5)", "omega_min": 1},
        {"J": lambda w: np.sqrt(np.maximum(w - 1, 0)) / w * np.exp(-w / 5)},
    ],
)
def test_a_gap(fields):
    bath = SpectralDensity(beta=2, **fields)

    def noise(u):  # ω = 1 + u² removes the square root
        w = 1 + u * u
        return 2 * u * u / w * np.exp(-w / 5) / np.tanh(w) * np.cos(w) / np.pi

    assert bath.correlation(1).real == pytest.approx(quad(noise, 0, 13, limit=500)[0], abs=1e-9)
    assert assert_modes_reproduce(bath, 200).frequencies[0] > 1


@pytest.mark.parametrize("width", [0.01, 0.001])
@pytest.mark.parametrize("background", [0, 1])
def test_narrow_peaks_are_found(width, background):
    peaks = " + ".join(f"exp(-((omega - {centre})/{width})^2)" for centre in (1, 50))
    bath = SpectralDensity(J=f"omega*({peaks} + {background}*exp(-omega/10))", temperature=0)
    expected = background * 100 / (1 + 10j * TAU) ** 2
    for centre in (1, 50):
        envelope = math.sqrt(math.pi) * width * np.exp(-((width * TAU) ** 2) / 4)
        expected += envelope * (centre - 0.5j * width**2 * TAU) * np.exp(-1j * centre * TAU)
    assert_close(bath.correlation(TAU), expected / np.pi)
    modes = assert_modes_reproduce(bath, 400)
    assert background or modes.frequencies.size < 20


@pytest.mark.parametrize(
    ("J", "kappa"),
    [
        ("omega^2/(exp(omega) - 1)", np.pi / 6),
        ("omega*exp(-(omega - 1)^2/0.01) + 1e-20*exp(-omega)", 0.1 / math.sqrt(np.pi)),
    ],
)
def test_harmless_flaws_at_zero_frequency_are_accepted(J, kappa):
    assert SpectralDensity(J=J, beta=1).reorganisation_energy() == pytest.approx(kappa, rel=1e-9)


def test_a_long_table():
    omega = np.linspace(0, 3, 2001)
    bath = SpectralDensity(J=Table(rows=np.c_[omega, np.pi / 2 * omega]), beta=5)
    expected = Ohmic(xi=1, omega_c=3, cutoff="hard", beta=5).correlation(TAU)
    assert_close(assert_modes_reproduce(bath, 3).correlation(TAU), expected)


def test_narrow_brownian_peaks():
    low, high = (Brownian(reorganisation=1, omega_0=w, gamma=1e-4, beta=1) for w in (1, 50))
    ringing = np.sqrt(np.array([1, 50]) ** 2 - 1e-8 / 4)
    expected = -np.exp(-1e-4 * TAU / 2) * (np.sin(np.outer(TAU, ringing)) @ ([1, 2500] / ringing))
    assert (low + high).reorganisation_energy() == pytest.approx(2, rel=1e-9)
    assert_close((low + high).correlation(TAU).imag, expected)
    assert_close((low + high).spectrum().modes(5, 200).correlation(TAU).imag, expected, 1e-7)


def test_an_expression_in_atomic_units_with_constants():
    bath = SpectralDensity(J="pi/2 * epsilon^2 * omega * exp(-omega/cut)", beta=1e3)
    tau = 1e3 * TAU
    expected = Ohmic(xi=1, omega_c=1e-3, beta=1e3).correlation(tau, 0.5)
    assert_close(bath.spectrum(0.5, {"cut": 1e-3}).correlation(tau), expected)


def test_a_table_keeps_its_shape():
    bath = SpectralDensity(J=Table(rows=ROWS), beta=1)
    np.testing.assert_allclose(bath.spectral_density([-1, 0.25, 2, 3.5, 5.01]), [0, 0.5, 3, 0, 0])
    kappa = quad(lambda w: bath.spectral_density(w) / w / np.pi, 0, 5, points=[1, 2, 3, 4])[0]
    assert bath.reorganisation_energy() == pytest.approx(kappa, rel=1e-9)
    assert_modes_reproduce(bath, 5)


@pytest.mark.parametrize(
    "bath",
    [
        OHMIC.replace(xi=0),
        PAPER.replace(xi=0),
        DRUDE.replace(reorganisation=0),
        SpectralDensity(J="0", beta=1),
    ],
)
def test_zero_coupling(bath):
    assert bath.reorganisation_energy() == bath.correlation(0) == bath.power_spectrum(0) == 0
    assert bath.spectrum().modes(1, 10).frequencies.size == 0
    assert bath.spectrum().recurrence_time == math.inf


def test_sums_add_and_share_their_common_fields():
    total = OHMIC + DRUDE + PAPER
    assert len(total.parts) == 3
    assert_close(total.correlation(TAU[1:]), sum(p.correlation(TAU[1:]) for p in total.parts))
    assert total.spectral_density(1) == pytest.approx(
        sum(p.spectral_density(1) for p in total.parts)
    )
    assert {part.inverse_temperature for part in total.replace(temperature=1).parts} == {1}
    edited = as_bath(total.model_dump(mode="json") | {"beta": 2, "coupling": "x^2"})
    assert {(part.beta, part.coupling) for part in edited.parts} == {(2, "x^2")}


@pytest.mark.parametrize("change", [{"beta": 1}, {"coupling": "x^2"}, {"counter_term": False}])
def test_different_environments_do_not_add(change):
    with pytest.raises(InputError, match="independent baths"):
        OHMIC + OHMIC.replace(**change)


@pytest.mark.parametrize(
    "bath",
    [
        PAPER,
        DRUDE,
        OHMIC.replace(beta=math.inf, omega_max=math.inf),
        Modes(frequencies=[1, 2], couplings=[0.1, "-1/5"], temperature=0),
        SpectralDensity(J="omega", omega_max=3, beta=1),
        SpectralDensity(J=Table(rows=ROWS), beta=1),
        OHMIC + Brownian(reorganisation=1, omega_0=1, gamma=1, beta=5),
    ],
)
def test_json_round_trip(bath):
    assert bath.spectrum() is bath.spectrum()
    assert as_bath(json.loads(json.dumps(bath.model_dump(mode="json"), allow_nan=False))) == bath


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"xi": 1, "omega_c": 1, "beta": None}, "either beta"),
        ({"xi": 1, "omega_c": 1, "temperature": 1}, "not both"),
        ({"xi": -1, "omega_c": 1}, "xi: must"),
        ({"xi": 1, "omega_c": 1, "s": 0}, "s: must"),
        ({"xi": 1, "omega_c": 1, "modes": 10}, "omega_max: is needed"),
        ({"xi": 1, "omega_c": 1, "modes": 10**9, "omega_max": 4}, "modes: must"),
        ({"kind": "drude_lorentz"}, "did you mean 'drude-lorentz'"),
        ({"kind": "modes", "frequencies": [1, 2], "couplings": [1]}, "one for each"),
        ({"kind": "sum", "parts": [{"xi": 1}]}, "parts.0.omega_c: is required"),
        ({"kind": "sum", "parts": [{"xi": 1, "omega_c": 1}], "beta": -1}, "^beta: must"),
        ({"kind": "sum", "parts": [3]}, "parts.0: expected a table"),
        ({"J": "omega*(2 - omega)*exp(-omega)"}, r"J: is -.* at omega = \d.*omega_max"),
        ({"J": "sqrt(omega - 1)*exp(-omega)"}, "J: .*at omega = .*omega_min"),
        ({"J": "omega"}, "J: does not decay"),
        ({"J": "exp(-omega)"}, "J: does not vanish"),
        ({"J": "omega", "omega_min": 2, "omega_max": 1}, "omega_min: must be below omega = 1"),
        ({"J": Table(rows=[[1, 1], [2, -1], [3, 0], [4, 0]])}, "is -1 at omega = 2"),
    ],
)
def test_bad_input_is_explained(fields, message):
    kind = "spectral-density" if "J" in fields else "ohmic"
    with pytest.raises(InputError, match=message):
        as_bath({"kind": kind, "beta": 1} | fields).spectrum()


@pytest.mark.slow
def test_the_ohmic_route_needs_neither_scipy_nor_sympy():
    script = """
import sys
from inchworm_fga.pipeline.physics.baths import Ohmic
for modes in (None, 400):
    Ohmic(xi=1, omega_c=2.5, omega_max=10, modes=modes, beta=5).spectrum(1 / 64).modes(3, 10)
assert not {"scipy", "sympy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)

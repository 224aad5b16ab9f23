"""QuTiP's environments and tables of J, against closed forms."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

import inchworm_fga as ifga

ENVIRONMENT = qutip.BosonicEnvironment
OHMIC = qutip.OhmicEnvironment(T=0.5, alpha=np.pi, wc=2, s=1)  # κ = 2
RINGING = qutip.UnderDampedEnvironment(T=0.5, lam=2, gamma=0.4, w0=2)  # κ = 1/2
TIMES = np.linspace(0, 40, 4001)

pytestmark = pytest.mark.filterwarnings(
    "error::inchworm_fga.AccuracyWarning", "ignore::RuntimeWarning:qutip"
)


def kappa(environment, **common):
    return ifga.Bath.from_qutip(environment, **common).reorganisation_energy()


def correlation_of(*bands):
    """At T = 0, of J = √π κ ω exp(−(ω − centre)²/width²)/width for each (κ, centre, width)."""
    return lambda t: sum(
        k * (c - 0.5j * w**2 * t) * np.exp(-((w * t) ** 2) / 4 - 1j * c * t) for k, c, w in bands
    )


@pytest.mark.parametrize(
    ("bands", "is_sampled"),
    [
        ([(1, 2, 0.3), (0.2, 20, 0.5)], True),
        ([(1, 2, 0.3), (0.2, 20, 0.5)], False),
        ([(1, 2, 0.3), (0.1, 11, 0.5), (0.01, 300, 1)], False),
        ([(1, 50, 0.5)], False),
    ],
)
def test_every_band_of_a_correlation_function_is_kept(bands, is_sampled):
    function = correlation_of(*bands)
    given = {"C": function(TIMES), "tlist": TIMES} if is_sampled else {"C": function, "tMax": 40}
    bath = ifga.Bath.from_qutip(ENVIRONMENT.from_correlation_function(**given, T=0))
    assert bath.reorganisation_energy() == pytest.approx(sum(k for k, _, _ in bands), rel=1e-4)
    assert_allclose(bath.correlation([0, 0.7]), function(np.array([0, 0.7])), 1e-3)


def test_a_band_that_no_table_can_reach_is_warned_of():
    function = correlation_of((1, 2, 0.3), (1, 3000, 1))
    with pytest.warns(ifga.AccuracyWarning, match="Shorten tMax"):
        kappa(ENVIRONMENT.from_correlation_function(function, tMax=40, T=0))


def test_omega_max_cuts_a_correlation_functions_bands():
    function = correlation_of((1, 2, 0.3), (0.2, 20, 0.5))
    environment = ENVIRONMENT.from_correlation_function(function, tMax=40)
    assert kappa(environment, omega_max=10, temperature=0) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("kind", ["spectral_density", "power_spectrum"])
@pytest.mark.parametrize("omega_max", [3, 6, 50, np.inf, None])
def test_arrays_are_not_extrapolated(kind, omega_max):
    omega = np.linspace(0, 6, 121)
    environment = getattr(ENVIRONMENT, f"from_{kind}")(getattr(OHMIC, kind)(omega), omega, T=0.5)
    expected = 2 * (1 - np.exp(-min(omega_max or 6, 6) / 2))
    assert kappa(environment, omega_max=omega_max) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("function", [lambda w: np.pi * w, interp1d([0, 5], [0, 5 * np.pi])])
@pytest.mark.parametrize(("common", "end"), [({}, 5), ({"omega_max": 9}, 5), ({"omega_max": 2}, 2)])
def test_a_function_ends_at_its_wmax(function, common, end):
    environment = ENVIRONMENT.from_spectral_density(function, wMax=5, T=1)
    assert kappa(environment, **common) == pytest.approx(end)


def overflowing(w):
    return 2 * np.pi * w * np.exp(-abs(w) / 2) * np.exp(2 * w) / (np.exp(2 * w) - 1)


def test_power_spectra():
    omega, hot = np.linspace(-40, 40, 1601), qutip.DrudeLorentzEnvironment(1e4, lam=2, gamma=100)
    noisy = OHMIC.power_spectrum(omega) + 1e-5 * np.sin(77 * omega)
    for environment, common, tolerance in [
        (ENVIRONMENT.from_power_spectrum(overflowing, T=0.5), {}, 1e-8),
        (ENVIRONMENT.from_power_spectrum(hot.power_spectrum, T=1e4), {}, 1e-8),
        (ENVIRONMENT.from_power_spectrum(OHMIC.power_spectrum), {"beta": 2}, 1e-8),
        (ENVIRONMENT.from_power_spectrum(noisy, omega, T=0.5), {}, 1e-4),
    ]:
        assert kappa(environment, **common) == pytest.approx(2, rel=tolerance)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("matsubara", {"Nk": 2}),
        ("matsubara", {"Nk": 20}),
        ("espira-I", {"tlist": TIMES[::15], "Nr": 4}),
        ("aaa", {"wlist": np.linspace(-20, 20, 400), "Nmax": 6}),
    ],
)
def test_an_approximation_has_qutips_density(method, options):
    found, omega = RINGING.approximate(method, **options), np.linspace(0.1, 5, 50)
    environment = found if method == "matsubara" else found[0]
    bath = ifga.Bath.from_qutip(environment)
    assert_allclose(bath.spectral_density(omega), environment.spectral_density(omega))
    assert bath.reorganisation_energy() == pytest.approx(0.5, rel=5e-3)


def test_a_short_series_is_warned_of():
    warm, cold = (qutip.DrudeLorentzEnvironment(T=T, lam=0.1, gamma=2) for T in (0.5, 0.1))
    with pytest.warns(ifga.AccuracyWarning, match="0.0774, but its correlation function has 0.1"):
        kappa(warm.approximate("matsubara", Nk=2))
    with pytest.warns(ifga.AccuracyWarning, match="imaginary part"):
        bath = ifga.Bath.from_qutip(cold.approximate("matsubara", Nk=3))
    assert_allclose(bath.spectral_density([0.1, 2, 30]), cold.spectral_density([0.1, 2, 30]))


def test_a_negative_part_is_dropped_with_a_warning_or_refused():
    def dipping(depth):
        omega = np.linspace(0, 4, 401)
        values = omega * np.sin(np.pi * omega / 2) * np.where(omega > 2, depth, 1)
        return ENVIRONMENT.from_spectral_density(values, omega, T=1)

    with pytest.warns(ifga.AccuracyWarning, match="by 5.0%"):
        assert kappa(dipping(0.05)) == pytest.approx(4 / np.pi**2, rel=1e-4)
    with pytest.raises(ifga.InputError, match=r"J: is negative around omega = 3\.1"):
        kappa(dipping(0.5))


@pytest.mark.parametrize(
    ("environment", "common", "message"),
    [
        (qutip.LorentzianEnvironment(T=1, mu=0, gamma=1, W=1), {}, "fermionic"),
        (ENVIRONMENT.from_correlation_function(np.cos, T=1), {}, "give QuTiP its tMax"),
        (ENVIRONMENT.from_power_spectrum(np.exp), {"temperature": "300 K"}, "environment its T"),
        (ENVIRONMENT.from_spectral_density([1, 1, 0], [-2, -1, 0], T=1), {}, "two or more"),
    ],
)
def test_what_is_no_bath_is_refused(environment, common, message):
    with pytest.raises(ifga.InputError, match=message):
        kappa(environment, **common)


def test_a_density_may_be_negative_by_rounding():
    omega = np.linspace(0, 80, 801)
    rows = np.c_[omega, np.pi * omega * np.exp(-omega) - 1e-16]
    for density in ("pi*omega*exp(-omega) - 1e-30/(1 + omega)", ifga.Table(rows=rows)):
        bath = ifga.SpectralDensity(J=density, beta=1)
        assert bath.reorganisation_energy() == pytest.approx(1, rel=1e-3)
        assert bath.spectral_density(79.5) == 0


def tabulated(omega, values):
    return ifga.SpectralDensity(J=ifga.Table(rows=np.c_[omega, values]), beta=1)


@pytest.mark.parametrize(
    "omega",
    [
        np.linspace(-6, 6, 241),
        np.linspace(-6, 6, 240),
        np.arange(-6, 6, 0.05),
        np.arange(-1.013, 6, 0.05),
        np.fft.fftfreq(256, 1 / 12),
        np.random.default_rng(0).uniform(-9, 6, 600),
    ],
)
def test_an_odd_table_is_its_positive_half(omega):
    bath = tabulated(omega, 2 * np.sqrt(np.pi) * omega * np.exp(-(omega**2)))
    assert bath.reorganisation_energy() == pytest.approx(1, rel=1e-3)
    assert bath.correlation(1).imag == pytest.approx(-np.exp(-1 / 4) / 2, rel=1e-3)
    assert bath.spectral_density(-1) == 0


@pytest.mark.parametrize("omega", [np.linspace(-6, 6, 240), np.arange(-5.02, 6, 0.05)])
@pytest.mark.parametrize("negative", [-1, 0, 0.9])
def test_a_table_that_is_not_odd_is_refused(omega, negative):
    values = omega * np.exp(-(omega**2)) * np.where(omega < 0, negative, 1)
    with pytest.raises(ifga.InputError, match=r"J: must be odd, but the table has .* at omega = -"):
        tabulated(omega, values)


def test_a_table_needs_positive_frequencies():
    with pytest.raises(ifga.InputError, match="J: the table needs two or more rows at omega ≥ 0"):
        tabulated([-2, -1, 0], [-1, -2, 0])

"""The bound on the inchworm equation's terms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import qmc

from inchworm_fga.pipeline.errors import AccuracyWarning, InputError
from inchworm_fga.pipeline.methods.beams.truncation import truncation_bound
from inchworm_fga.pipeline.physics.baths import DrudeLorentz, Modes, Ohmic, SpectralDensity
from tests.plain import linked_pairings

PAPER = Ohmic(xi=1.6, omega_c=2.5, omega_max=10, modes=400, beta=5)


@pytest.mark.parametrize(("order", "printed", "digits"), [(1, 0.236671, 6), (3, 0.03628, 5)])
def test_the_papers_numbers(order, printed, digits):
    assert round(truncation_bound(PAPER, 1 / 64, 5, order, 0.5), digits) == printed


@pytest.mark.parametrize(("order", "diagrams"), [(1, 1), (3, 1), (5, 4)])
def test_a_correlation_of_constant_size_gives_the_volume_of_a_simplex(order, diagrams):
    cold_mode = Modes(frequencies=[2], couplings=[3], beta=math.inf)
    size = 3**2 / (2 * 0.5 * 2)  # c²/2εω
    volume = (2 * 1.5) ** order / math.factorial(order)
    expected = diagrams * volume * (size * (0.7 * 1.1) ** 2) ** ((order + 1) // 2)
    bound = truncation_bound(cold_mode, 0.5, 1.5, order, 0.7, propagator_max=1.1)
    assert bound == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [3, 5])
def test_against_sampling_the_diagrams(order):
    bath, time = Modes(frequencies=[0.5, 2.2], couplings=[0.6, 2], beta=2), 1.5
    inner = np.sort(time * (2 * qmc.Sobol(order, rng=0).random_base2(16) - 1)).T
    times = np.abs([*inner, np.full(inner.shape[1], time)])
    integrand = sum(
        math.prod(np.abs(bath.correlation(times[u] - times[v])) for u, v in diagram)
        for diagram in linked_pairings(order + 1)
    )
    expected = integrand.mean() * (2 * time) ** order / math.factorial(order)
    assert truncation_bound(bath, 1, time, order, 1) == pytest.approx(expected, rel=1e-3)


def test_a_correlation_that_diverges_at_zero():
    bath = DrudeLorentz(reorganisation=0.1, gamma=2, beta=1)
    # τ = u⁴ smooths the logarithm away.
    side, _ = quad(lambda u: 4 * u**3 * abs(bath.correlation(u**4)), 0, 1, epsabs=1e-6)
    assert truncation_bound(bath, 1, 1, 1, 1) == pytest.approx(2 * side, rel=1e-5)


def test_constants_reach_the_spectral_density():
    named = SpectralDensity(J="a*omega*exp(-omega)", beta=1)
    bound = truncation_bound(named, 1, 2, 1, 1, constants={"a": np.pi / 2})
    assert bound == pytest.approx(truncation_bound(Ohmic(xi=1, omega_c=1, beta=1), 1, 2, 1, 1))


@pytest.mark.parametrize(("xi", "time", "coupling"), [(0, 1, 1), (1, 0, 1), (1, 1, 0)])
def test_nothing_to_bound(xi, time, coupling):
    assert truncation_bound(PAPER.replace(xi=xi), 1, time, 3, coupling) == 0


def test_an_unresolved_correlation_warns():
    with pytest.warns(AccuracyWarning, match="shorter time"):
        truncation_bound(Ohmic(xi=1, omega_c=500, beta=1), 1, 100, 3, 1)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("bath", None),
        ("bath", [PAPER, PAPER]),
        ("bath", SpectralDensity(J="-omega*exp(-omega)", beta=1)),
        ("epsilon", 0),
        ("time", -1),
        ("time", math.inf),
        ("order", 2),
        ("order", 7),
        ("order", "all"),
        ("order", True),
        ("order", np.array([1, 3])),
        ("coupling_max", math.nan),
        ("propagator_max", -1),
        ("constants", {"a": None}),
    ],
)
def test_bad_input_names_its_field(field, value):
    good = {"bath": PAPER, "epsilon": 1, "time": 1, "order": 1, "coupling_max": 1}
    with pytest.raises(InputError, match=f"^{field}"):
        truncation_bound(**good | {field: value})

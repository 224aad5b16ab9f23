"""Responses and 2D spectra, against cumulants, a sum over states and runs with real pulses."""

import itertools
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.heom.surfaces import response as solver
from tests.physics.driven import MORSE, X, by_pulses
from tests.physics.heom import eigenbasis
from tests.physics.levels import excitons
from tests.physics.systems import report

GAP, REORGANISATION = 20, 0.3
DYE = ifga.Problem(
    potential=[[0, 0], [0, GAP]],
    dimension=0,
    epsilon=1,
    bath=ifga.DrudeLorentz(
        reorganisation=REORGANISATION, gamma=1, beta=1, coupling=np.diag([0, 1])
    ),
)


def line_shape(t):
    """g(t) of the dye's bath, summed over Matsubara's frequencies."""
    rates = np.r_[1, 2 * np.pi * np.arange(1, 400)]
    weights = np.r_[1 / np.tan(0.5) - 1j, 4 * rates[1:] / (rates[1:] ** 2 - 1)] * REORGANISATION
    return (np.expm1(-np.multiply.outer(t, rates)) + np.multiply.outer(t, rates)) @ (
        weights / rates**2
    )


def by_cumulants(t1, t2, t3):
    """R of the dye (Mukamel, Principles of Nonlinear Optical Spectroscopy, 1995, chapter 8)."""
    a, b, c, ab, bc, abc = map(
        line_shape, np.broadcast_arrays(t1, t2, t3, t1 + t2, t2 + t3, t1 + t2 + t3)
    )
    same, opposite = np.exp(-1j * GAP * (t1 + t3)), np.exp(1j * GAP * (t1 - t3))
    paths = same * np.exp(-a - b.conj() - c.conj() + ab + bc.conj() - abc)
    paths += opposite * np.exp(-a.conj() + b - c.conj() - ab.conj() - bc + abc.conj())
    paths += opposite * np.exp(-a.conj() + b.conj() - c - ab.conj() - bc.conj() + abc.conj())
    paths += same * np.exp(-a - b - c + ab + bc - abc)
    return 2 * paths.imag


@pytest.mark.slow
def test_a_dye_responds_as_its_cumulants_say_and_so_do_its_spectra():
    times, waiting, omega = np.linspace(0, 9, 13), np.array([0, 0.7]), np.linspace(18, 22, 5)
    result = ifga.response(DYE, [times, waiting, times], X, frequencies=omega)
    assert result.response.dims == ("t1", "t2", "t3")
    expected = by_cumulants(*np.ix_(times, waiting, times))
    assert_allclose(result.response, expected, atol=1e-3 * result.error_scale.item())
    fine = np.linspace(0, 9, 301)
    whole = np.array([by_cumulants(t, 0.7, fine) for t in fine])
    window = (
        np.sin(np.pi / 2 * np.clip(4 - 4 * fine / 9, 0, 1)) ** 2 * np.r_[1, np.resize([4, 2], 300)]
    )
    waves = np.exp(1j * np.outer(omega, fine)) * window * 0.01
    for name, first in (("rephasing", waves.conj()), ("non_rephasing", waves)):
        assert_allclose(
            result[name].sel(t2=0.7),
            first @ whole @ waves.T,
            atol=3e-3 * abs(result[name]).max().item(),
        )
    assert result.absorptive.sel(omega_1=20, omega_3=20).min() > 10


@pytest.mark.slow
def test_a_harmonic_well_responds_at_first_order_only():
    well, times = MORSE.replace(potential="x^2/2"), [0, 1, 5, 30]
    linear = -2 * ifga.correlation(well, times).correlation.imag
    assert_allclose(ifga.response(well, [times]).response, linear, atol=1e-3)
    for order in (2, 3):
        assert abs(ifga.response(well, [[1, 2]] * order).response).max() < 1e-5


@pytest.mark.parametrize("order", [2, 3])
def test_a_nearly_closed_bond_responds_as_a_sum_over_its_states_says(order):
    bond, x = MORSE.replace(bath=MORSE.bath.replace(friction=1e-5)), np.linspace(-6, 14, 120)
    energies, states = eigenbasis(bond, x, 12)
    dipole, gaps = states.T * (x + x**2 / 4) @ states, energies[:, None] - energies
    times, expected = [[0.5, 2], [0, 1], [1, 3]][:order], []
    for delays in itertools.product(*times):
        state = np.diag(np.exp(-5 * energies)) / np.exp(-5 * energies).sum()
        for delay in delays:
            state = 1j * (dipole @ state - state @ dipole) * np.exp(-1j * gaps * delay)
        expected.append(np.trace(dipole @ state).real)
    result = ifga.response(bond, times, "x + x^2/4")
    assert_allclose(result.response.values.ravel(), expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.slow
def test_it_is_the_odd_part_of_runs_with_three_real_pulses():
    well = MORSE.replace(
        potential="x^2/2 + 0.05*x^4", bath=MORSE.bath.replace(friction=0.1, beta=2)
    )
    last = np.array([0.7, 1.5, 3])
    found = ifga.response(well, [1.2, 0.9, last]).response.values.ravel()
    assert_allclose(by_pulses(well, [1.2, 0.9], last), found, atol=1e-2 * np.abs(found).max())


@pytest.mark.slow
def test_a_morse_bond_shows_two_peaks_apart_by_its_anharmonicity(caplog):
    times = np.linspace(0, 300, 16)
    result = ifga.response(MORSE, [times, 0, times], frequencies=np.linspace(0.9, 1, 51))
    assert "have broader lines" in caplog.text
    cut = result.absorptive.sel(t2=0).sel(omega_1=0.962, method="nearest")
    assert cut.idxmax() - cut.idxmin() == pytest.approx(0.04, abs=3e-3)


def test_the_parts_of_the_waiting_times_add_up_to_the_whole():
    times, method = [[0.2, 0.5], [0, 1, 3], [0.1, 0.4]], ifga.HEOM(tolerance=1e-2)
    whole = ifga.response(DYE, times, X, method)
    with mock.patch.object(solver, "_PART_SECONDS", 1e-9):
        parted = ifga.response(DYE, times, X, method)
    assert report(parted)["propagations"] > 3 * report(whole)["propagations"]
    assert_allclose(parted.response, whole.response, 1e-9)


@pytest.mark.parametrize("operator", ["p", "x*p"])
def test_the_pass_backwards_serves_momenta_and_curved_couplings(operator):
    well = MORSE.replace(
        potential="x^2/2", bath=MORSE.bath.replace(friction=0.05, coupling="x + x^2/9")
    )
    method, times = ifga.HEOM(tolerance=1e-2), [0.5, 2]
    linear = -2 * ifga.correlation(well, times, operator, operator, method).correlation.imag
    assert_allclose(ifga.response(well, [times], operator, method).response, linear, atol=1e-2)


@pytest.mark.slow
def test_the_pass_backwards_serves_sites():
    sites, method = excitons(300, 3).replace(initial=None), ifga.HEOM(tolerance=1e-2)
    hop = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    linear = -2 * ifga.correlation(sites, [20, 60], hop, hop, method).correlation.imag
    assert_allclose(ifga.response(sites, [[20, 60]], hop, method).response, linear, atol=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0, 1, 2, 3]}, "one entry for each order"),
        ({"times": {"min": 0, "max": 1, "points": 3}}, "one entry for each order"),
        ({"times": [[1, 0]]}, "t1.*increasing"),
        ({"times": [[0, 1]], "frequencies": [1]}, "needs three times"),
        ({"times": [[0, 1, 3], 0, [0, 1]], "frequencies": [1]}, "t1: must be evenly spaced"),
        ({"times": [range(300)] * 3}, "ask for fewer"),
        ({"times": [1], "operator": "2"}, "operator: is a constant"),
        ({"times": [1], "method": "langevin"}, "use heom"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.response(MORSE, **arguments)

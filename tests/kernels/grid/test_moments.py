"""Moments of Gaussian states, and eigenstates, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import eval_hermite
from scipy.stats import norm

from inchworm_fga.kernels.grid.axes import Axis, cell_volume, mesh
from inchworm_fga.kernels.grid.eigenstates import lowest_states
from inchworm_fga.kernels.grid.moments import (
    OptionalMoments,
    measure,
    resample_matrix,
    trace_of_product,
    wigner,
)

SEEDED = settings(derandomize=True, deadline=None, max_examples=15)
EPSILON, SPREAD = 0.1, math.sqrt(0.5)


def packet(x, q, k):
    return np.exp(-((x - q) ** 2) / 2 + 1j * k * x) / np.pi**0.25


def axis_around(q, k):
    return Axis.covering(q + np.array([-9, 10]), k + np.array([-10, 9]))


@SEEDED
@given(d=st.integers(1, 2), q=st.floats(-20, 20), k=st.floats(-100, 100))
def test_densities_and_moments_of_a_gaussian(d, q, k):
    q, k = np.array([q, 1.0])[:d], np.array([k, -4.0])[:d]
    grid = tuple(map(axis_around, q, k))
    kets = math.prod(map(packet, mesh(grid), q, k))[None]
    moments = measure(grid, kets, kets, EPSILON, OptionalMoments(momentum_density=True))
    x = mesh([axis.for_density() for axis in grid])
    p = mesh([axis.for_momentum_density(EPSILON) for axis in grid])
    density = math.prod(norm.pdf(x[i], q[i], SPREAD) for i in range(d))
    momenta = math.prod(norm.pdf(p[i], EPSILON * k[i], EPSILON * SPREAD) for i in range(d))
    assert_allclose(moments["density"], density, atol=1e-10)
    assert_allclose(moments["momentum_density"], momenta, atol=1e-10)
    assert_allclose(moments["wavenumber_moments"], [k, k**2 + 0.5], atol=1e-10)


@SEEDED
@given(q=st.floats(-20, 20), k=st.floats(-100, 100))
def test_wigner_function_and_matrix_of_a_gaussian(q, k):
    axis, offsets = axis_around(q, k), np.linspace(-25, 25, 83)
    kets = packet(axis.points, q, k)[None]
    matrix = measure((axis,), kets, kets, EPSILON, OptionalMoments(matrix=True))["matrix"]
    values = wigner(matrix, axis, EPSILON, q + offsets, EPSILON * (k + offsets))
    expected = np.exp(-(offsets[:, None] ** 2) - offsets**2) / (np.pi * EPSILON)
    assert_allclose(values, expected, atol=1e-9)
    psi = packet(q + offsets, q, k)
    assert_allclose(resample_matrix(matrix, axis, q + offsets), np.outer(psi, psi.conj()), 0, 1e-10)


def test_unequal_kets_and_bras_give_the_fringes_of_a_cat():
    axis, x, k = axis_around(0, 0), np.linspace(-3, 3, 13)[:, None], np.linspace(-3, 3, 17)
    kets, bras = 1j * packet(axis.points, 2, 0)[None], packet(axis.points, -2, 0)[None]
    moments = measure((axis,), kets, bras, EPSILON, OptionalMoments(matrix=True))
    values = wigner(moments["matrix"], axis, EPSILON, x[:, 0], EPSILON * k)
    assert_allclose(values, np.exp(-(x**2) - k**2) * np.sin(4 * k) / (np.pi * EPSILON), atol=1e-9)
    assert_allclose(moments["density"], 0, atol=1e-10)


@pytest.mark.parametrize("terms", [3, 40])
def test_trace_of_a_product_in_either_order_of_contraction(terms):
    grid, rng = (Axis(0, 0.5, 4), Axis(0, 0.3, 4)), np.random.default_rng(0)
    first, second = (rng.normal(size=(2, n, 4, 4, 2)) @ [1, 1j] for n in (terms, terms + 1))
    expected = np.einsum("jab,jcd,kcd,kab", first[0], first[1].conj(), second[0], second[1].conj())
    assert trace_of_product(grid, first, second) == pytest.approx(0.15**2 * expected.real)


def test_eigenstates_of_an_oscillator_are_hermite_functions():
    axis, mass, omega = Axis(-2.5, 5 / 96, 96), 2.0, 0.8
    potential = mass * omega**2 * axis.points**2 / 2
    energies, states = lowest_states((axis,), potential, np.array([mass]), EPSILON, 5)
    assert_allclose(energies, EPSILON * omega * (np.arange(5) + 0.5), rtol=1e-10)
    length = math.sqrt(EPSILON / (mass * omega))
    u = axis.points / length
    for n, state in enumerate(states):
        scale = math.sqrt(2**n * math.factorial(n) * math.sqrt(math.pi) * length)
        assert_allclose(state, eval_hermite(n, u) * np.exp(-(u**2) / 2) / scale, atol=1e-9)


@pytest.mark.parametrize("size", [28, 40], ids=["dense", "iterative"])
@pytest.mark.parametrize("masses", [(1.0, 1.0), (1.0, 1.3)], ids=["degenerate", "split"])
def test_levels_in_two_dimensions(size, masses):
    grid, mass = (Axis(-6, 12 / size, size),) * 2, np.array(masses)
    x, y = mesh(grid)
    energies, states = lowest_states(grid, (x**2 + y**2) / 2, mass, 1.0, 6)
    levels = np.sort([(np.array(n) + 0.5) @ mass**-0.5 for n in np.ndindex(4, 4)])
    assert_allclose(energies, levels[:6], atol=1e-8)
    assert_allclose(cell_volume(grid) * np.einsum("mxy,nxy", states, states), np.eye(6), atol=1e-10)

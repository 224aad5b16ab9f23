"""Beams against the harmonic closed form and a general ODE solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from inchworm_fga.kernels.beams.trajectories import integrate, interpolate

ONE = np.ones(1)


def quadratic(stiffness):
    def derivatives(x, time):
        gradient = stiffness @ x
        hessian = np.repeat(stiffness[..., None], x.shape[1], axis=-1)
        return np.sum(x * gradient, axis=0) / 2, gradient, hessian

    return derivatives


def driven_well(x, time):
    force = np.sin(2 * time)
    return (x**4 - x**2 + force * x)[0], 4 * x**3 - 2 * x + force, (12 * x**2 - 2)[None]


@pytest.mark.parametrize(
    ("move", "count", "step"),
    [(integrate, 14, 0.03), (interpolate, 14, 0.01), (interpolate, 5000, 0.01)],
)
def test_the_amplitude_keeps_its_branch_over_many_periods(move, count, step):
    mass, omega, epsilon = 2.0, 1.5, 0.1
    q, p = np.array([0.7, -0.2, 0]), np.array([0.3, 1.1, 0])
    stops = np.linspace(0, 5 * 2 * np.pi / omega, count)
    well = quadratic(np.array([[mass * omega**2]]))
    states = move(well, q[:, None], p[:, None], mass * ONE, mass * omega * ONE, stops, step)
    for t, beams_now in zip(stops, states, strict=True):
        cos, sin = np.cos(omega * t), np.sin(omega * t)
        position, momentum = q * cos + p * sin / (mass * omega), p * cos - mass * omega * q * sin
        action = (position * momentum - q * p) / 2
        assert_allclose(
            [beams_now.position[0], beams_now.momentum[0]], [position, momentum], atol=1e-8
        )
        expected = np.exp(1j * action / epsilon - 0.5j * omega * t)
        assert_allclose(beams_now.factor(epsilon), expected, atol=1e-7)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_coupled_oscillators_of_unequal_masses_and_widths(d):
    stiffness = np.array([[2, 0.6, -0.4], [0.6, 1, 0.3], [-0.4, 0.3, 3]])[:d, :d]
    mass, width = np.array([1, 0.5, 2])[:d], np.array([0.6, 2, 1.3])[:d]
    generator = np.block([[0 * stiffness, np.diag(1 / mass)], [-stiffness, 0 * stiffness]])
    times = np.linspace(0, 15, 301)
    flows = expm(times[:, None, None] * generator)
    # In units where the Gaussians are round, Z = A + D + i(C − B).
    units = np.concatenate([width**0.5, width**-0.5])
    m = units[:, None] * flows / units
    det = np.linalg.det((m[:, :d, :d] + m[:, d:, d:] + 1j * (m[:, d:, :d] - m[:, :d, d:])) / 2)
    roots = np.sqrt(np.abs(det)) * np.exp(0.5j * np.unwrap(np.angle(det)))

    start = np.random.default_rng(d).normal(size=(2 * d, 4))
    states = integrate(
        quadratic(stiffness), start[:d].T, start[d:].T, mass, width, times[::50], 0.04
    )
    for flow, root, beams_now in zip(flows[::50], roots[::50], states, strict=True):
        end = flow @ start
        action = np.sum(end[:d] * end[d:] - start[:d] * start[d:], axis=0) / 2
        assert_allclose(np.concatenate([beams_now.position, beams_now.momentum]), end, atol=1e-7)
        assert_allclose(beams_now.factor(1.0), root * np.exp(1j * action), atol=1e-6)


def test_fourth_order_in_a_driven_anharmonic_well():
    def rates(time, y):
        potential, gradient, hessian = (v.item() for v in driven_well(y[:1, None], time))
        return [*y[3:6], -gradient, *(-hessian * y[1:3]), y[3] ** 2 / 2 - potential]

    start = [0.9, 1, 0, 0.5, 0, 1, 0]
    exact = solve_ivp(rates, (0, 2), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = []
    for step in (0.05, 0.025):
        q, p = np.array([[0.9]]), np.array([[0.5]])
        (beams_now,) = integrate(driven_well, q, p, ONE, ONE, np.array([2.0]), step)
        errors.append(np.abs(np.append(beams_now.state, beams_now.action) - exact).max())
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)
    assert errors[1] < 1e-7

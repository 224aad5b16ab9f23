"""The compiled step, against NumPy's transforms and dense exponentials of the label matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.grid.axes import Axis
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.phase_space.fourier import fourier_plan
from inchworm_fga.kernels.phase_space.grid import PhaseGrid
from inchworm_fga.kernels.phase_space.states import (
    from_waves,
    natural_grid,
    to_matrix,
    transferred_state,
)
from inchworm_fga.kernels.phase_space.stepper import PhaseStepper
from inchworm_fga.kernels.phase_space.system import PhaseSystem

FIT = Exponentials(
    np.array([1.3, 2 + 1.5j]), np.array([0.2, 0.1, 0.03]), np.array([0.1, 0.02, -0.01]), 0.0
)


def potential(points, time):
    return sum(x**2 / 2 + 0.1 * np.sin(x) for x in points)


def label_matrices(ladder):
    """D, P and U."""
    decay = -np.diag(ladder.decay_rates) - ladder.mixing().toarray()
    noise = (ladder.lowering(0) + ladder.raising(0, ladder.noise)).toarray()
    return decay, noise, ladder.raising(0, ladder.friction).toarray()


def dense_rate(grid, system, ladder, state):
    """The generator times a (labels, *p, *x) state, without its layers."""
    d, (slope,), (decay, noise, drag) = grid.dimension, system.directions, label_matrices(ladder)
    momenta, positions = range(1, d + 1), range(d + 1, 2 * d + 1)
    pairs = list(zip(grid.positions, grid.separations, strict=True))
    ahead, behind = (potential([x + half * y for x, y in pairs], 0) for half in (0.5, -0.5))
    work = ahead - behind - system.force * sum(grid.separations)
    across, rho = sum(map(np.multiply, slope, grid.separations)), np.fft.rfftn(state, axes=momenta)
    kicked = -1j * work / grid.epsilon * rho - 1j * across * np.tensordot(noise, rho, 1)
    speeds = list(map(np.divide, grid.momenta, system.mass))
    turns = sum(map(np.multiply, speeds, grid.wavenumbers))
    return (
        np.fft.irfftn(kicked, axes=momenta)
        + np.fft.irfftn(-1j * turns * np.fft.rfftn(state, axes=positions), axes=positions)
        + np.tensordot(decay, state, 1)
        + 2 * sum(map(np.multiply, slope, speeds)) * np.tensordot(drag, state, 1)
    )


def stepped(stepper, state, length):
    tiles, kept = stepper.tiled(state), np.ones((2, stepper.p.size))
    stepper.kick(tiles, length, 0.0)
    stepper.drift(tiles, length, stepper.drag(length, stepper.speeds, kept))
    return stepper.untiled(tiles)


@settings(max_examples=8)
@given(
    st.sampled_from([(24, 30), (40, 32), (36, 50), (18, 20, 24, 18)]),
    st.sampled_from([(1, 1, 1), (3, 1, 1), (2, 2, 2)]),
    st.integers(0, 99),
)
def test_a_short_step_is_the_generator(sizes, depths, seed):
    d, random, ladder = len(sizes) // 2, np.random.default_rng(seed), BathLadder([FIT], depths)
    grid = PhaseGrid.over(np.tile([-5.5, 5.5], (2 * d, 1)), sizes, 0.7)
    mass, slopes = random.uniform(1, 2, d), random.normal(size=(1, d))
    system = PhaseSystem(mass, potential, slopes, 0.0, force=0.3)
    packet = np.exp(-sum((z - 0.2) ** 2 for z in grid.positions + grid.momenta) / 2)
    state = np.multiply.outer(random.normal(size=len(ladder.labels)), packet)
    stepper, own = PhaseStepper(grid, system, ladder), np.moveaxis(state, 0, d)
    found = np.moveaxis(stepped(stepper, own, 1e-4) - stepped(stepper, own, -1e-4), d, 0) / 2e-4
    np.testing.assert_allclose(found, dense_rate(grid, system, ladder, state), atol=1e-4)


def test_a_long_kick_is_the_exponential_of_a_deep_hierarchy():
    grid, ladder = (
        PhaseGrid.over(np.tile([-5.0, 5], (2, 1)), (16, 16), 0.5),
        BathLadder([FIT], [2] * 3),
    )
    stepper = PhaseStepper(
        grid, PhaseSystem(np.ones(1), lambda *_: 0.0, np.ones((1, 1)), 0.0), ladder
    )
    state = np.random.default_rng(0).normal(size=stepper.shape)
    stepper.kick(tiles := stepper.tiled(state), 0.6, 0.0)
    deep, count = BathLadder([FIT], [8] * 3), len(ladder.labels)
    assert (deep.labels.levels[:count] == ladder.labels.levels).all()
    decay, noise, _ = label_matrices(deep)
    flow = expm(0.6 * (decay - 1j * grid.separations[0][3, 0] * noise))[:count, :count]
    found, start = (np.fft.rfft(each, axis=0)[3] for each in (stepper.untiled(tiles), state))
    np.testing.assert_allclose(found, flow @ start, atol=1e-7)


@settings(max_examples=10)
@given(st.floats(-1, 1), st.floats(-2, 2), st.floats(0.1, 2))
def test_a_cat_comes_back_from_its_wigner_function_on_another_grid(centre, wavenumber, epsilon):
    axis = Axis(-9, 18 / 64, 64, wavenumber)
    natural = natural_grid((axis,), epsilon)
    x = natural.x[0].points
    wave = (np.exp(-((x - centre) ** 2)) + 1j * np.exp(-((x - 2) ** 2))) * np.exp(
        1j * wavenumber * x
    )
    other = PhaseGrid.over(np.array([[-7, 8], [-11 * epsilon, 12 * epsilon]]), (100, 90), epsilon)
    wigner = transferred_state(from_waves(natural, wave[None]), natural, other)
    expected = np.outer(wave[::2], wave[::2].conj())
    np.testing.assert_allclose(to_matrix(other, wigner, axis), expected, atol=1e-6)


def test_sizes_with_large_prime_factors_are_refused():
    with pytest.raises(ValueError, match="prime factor"):
        fourier_plan((28,), float)

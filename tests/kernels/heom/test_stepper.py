"""Steps in time, for systems that come from no grid: against the textbook, and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.generator import HierarchyGenerator
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.heom.stepper import HierarchyStepper
from inchworm_fga.kernels.heom.system import LevelSystem
from tests.kernels.heom.textbook import FIT, packed, textbook_generator

SIZE, DEPTH, DURATION = 12, 6, 2.0
SIGMA_X, SIGMA_Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def stepped(system, fits, position_share, steps, offset=0.0, depth=DEPTH):
    """The system's own matrix at `DURATION`, and what has been absorbed."""
    ladder = BathLadder(fits, [depth] * sum(map(len, fits)))
    generator = HierarchyGenerator(system, ladder, position_share, [offset] * len(fits))
    stepper = HierarchyStepper(generator)
    state = stepper.start([False] * len(fits))
    stepper.advance(state, (0, DURATION), steps)
    return generator.rotated_back(state.matrices[0]), state.absorbed


@pytest.mark.parametrize("position_share", [0, 1])
def test_both_forms_converge_to_the_textbook_at_fourth_order(position_share):
    """An oscillator coupled through sin x, which changes its levels by little."""
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, 60) / 8), -1))
    coupling, contact = (
        ((vectors * values) @ vectors.T)[:SIZE, :SIZE]
        for values in (np.sin(nodes), np.cos(nodes) ** 2 / 4)
    )
    wave, levels = np.r_[1, 0.7j, 0.4, np.zeros(SIZE - 3)], np.arange(SIZE, dtype=float)
    density = np.outer(wave, wave.conj()) / np.vdot(wave, wave)
    start = np.kron(np.arange(DEPTH + 1) == 0, density.ravel())
    final = expm_multiply(textbook_generator(levels, coupling, DEPTH) * DURATION, start)
    expected = packed(final[: SIZE**2].reshape(SIZE, SIZE))
    system = LevelSystem(levels, [coupling], packed(density), contacts={(0, 0): contact})
    coarse, fine = (
        np.abs(stepped(system, [FIT], position_share, steps, 0.2)[0] - expected).max()
        for steps in (10, 20)
    )
    assert fine < 1e-6
    assert 12 < coarse / fine < 20


@pytest.mark.parametrize("position_share", [0, 1])
def test_two_bare_levels_dephase_by_the_double_integral_of_the_noise(position_share):
    fit = Exponentials(np.array([1.3, 2 + 1.5j]), np.array([0.2, 0.1, 0.03]), np.full(3, 0.05), 0)
    system = LevelSystem(np.array([0, 0.9]), [SIGMA_Z], np.full((2, 2), 0.5))
    noise = quad(lambda t: (DURATION - t) * fit.kernel(fit.noise, np.array(t)), 0, DURATION)[0]
    coherence = np.exp(0.9j * DURATION - 4 * noise) / 2
    expected = packed(np.array([[0.5, coherence], [coherence.conjugate(), 0.5]]))
    found = stepped(system, [fit], position_share, 100, depth=8)[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_drive_turns_two_levels_by_its_area():
    system = LevelSystem(np.zeros(2), [], np.diag([1.0, 0]), drive=lambda t: np.sin(t) * SIGMA_X)
    excited = stepped(system, [], 0, 100)[0][1, 1]
    assert excited == pytest.approx(np.sin(1 - np.cos(DURATION)) ** 2, abs=1e-7)


def test_what_an_absorber_takes_is_what_the_state_loses():
    loss, levels = 0.2 * (np.eye(2) + SIGMA_X), np.array([0, 1.0])
    system = LevelSystem(levels, [], np.diag([1.0, 0]), absorbers=np.array([loss, 0 * loss]))
    found, absorbed = stepped(system, [], 0, 1)
    wave = expm(-(1j * np.diag(levels) + loss) * DURATION)[:, 0]
    np.testing.assert_allclose(found, packed(np.outer(wave, wave.conj())), atol=1e-9)
    assert absorbed[0] + found.trace() == pytest.approx(1)

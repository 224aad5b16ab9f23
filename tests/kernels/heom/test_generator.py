"""The real, factored generator of bare levels, against the textbook's complex one."""

import numpy as np
import pytest
from scipy.linalg import expm, null_space

from inchworm_fga.kernels.heom.generator import HierarchyGenerator
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.heom.system import LevelOperator, LevelSystem
from tests.kernels.heom.textbook import FIT, packed, textbook_generator

COUPLING = np.array([[0.5, 0.3, 0], [0.3, 0, 0.4], [0, 0.4, -0.6]])
WAVE = np.array([0.6, 0.64j, 0.48])
DENSITY = np.outer(WAVE, WAVE.conj())
SYSTEM = LevelSystem(np.array([0, 0.8, 1.3]), [COUPLING], packed(DENSITY))


def generator_of(position_share, depth=6, system=SYSTEM):
    return HierarchyGenerator(system, BathLadder([FIT], [depth]), position_share, [0.0])


def dense(generator):
    units = np.eye(np.prod(generator.shape)).reshape(-1, *generator.shape)
    return np.transpose([generator(unit).ravel() for unit in units])


def test_the_position_form_is_the_textbooks_at_any_depth():
    generator = generator_of(1, depth=2)
    start = np.zeros(generator.shape)
    start[0] = generator.rotated(SYSTEM.start)
    found = (expm(2 * dense(generator)) @ start.ravel()).reshape(generator.shape)[0]
    textbook = expm(2 * textbook_generator(SYSTEM.frequencies, COUPLING, 2))
    expected = packed((textbook[:9, :9] @ DENSITY.ravel()).reshape(3, 3))
    np.testing.assert_allclose(generator.rotated_back(found), expected, atol=1e-12)


def steady_state_error(position_share, coupling):
    velocity = np.subtract.outer(*[SYSTEM.frequencies] * 2) * coupling
    contacts = {(0, 0): coupling @ velocity - velocity @ coupling}
    system = LevelSystem(SYSTEM.frequencies, [coupling], SYSTEM.start, contacts=contacts)
    generator = generator_of(position_share, 6, system)
    found = generator.rotated_back(null_space(dense(generator))[:9].reshape(3, 3))
    expected = null_space(textbook_generator(SYSTEM.frequencies, coupling, 6))[:9].reshape(3, 3)
    return np.abs(found / found.trace() - packed(expected / expected.trace())).max()


def test_for_bare_levels_only_the_position_form_is_exact():
    """The velocity form leaves out [F, [F, Ḟ]], which acts at fourth order in F."""
    assert steady_state_error(1, COUPLING) < 1e-12
    assert 12 < steady_state_error(0, COUPLING / 2) / steady_state_error(0, COUPLING / 4) < 20


@pytest.mark.parametrize("is_complex", [False, True])
def test_products_with_an_operator_are_those_of_complex_matrices(is_complex):
    generator, upper = generator_of(1, depth=1), np.triu(np.arange(9.0).reshape(3, 3), 1)
    operator = LevelOperator(upper - upper.T if is_complex else upper + upper.T, is_complex)
    full = operator.matrix * (1j if is_complex else 1)
    mean = np.trace(full @ DENSITY).real
    deviation = np.sqrt(np.trace(full @ full @ DENSITY).real - mean**2)
    assert operator.moments(SYSTEM.start) == pytest.approx((mean, deviation))
    even, odd = generator.products(generator.rotated(np.array([SYSTEM.start] * 2)), operator)
    found = generator.rotated_back(np.array([even[0], odd[0]]))
    left, right = full @ DENSITY, DENSITY @ full
    expected = [packed((left + right) / 2 - mean * DENSITY), packed((left - right) / 2j)]
    np.testing.assert_allclose(found, expected, atol=1e-12)

"""The preconditioned solves and their reduction, against the generator as a dense matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom import blocks
from inchworm_fga.kernels.heom.elimination import Elimination
from inchworm_fga.kernels.heom.generator import HierarchyGenerator
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.heom.reduction import Reduction
from inchworm_fga.kernels.heom.resolvent import Resolvent
from inchworm_fga.kernels.heom.system import LevelSystem

SIZE = 5
SOURCE = np.eye(SIZE) / SIZE
X = np.diag(np.sqrt(np.arange(1, SIZE) / 2), 1)
X = X + X.T
ONE = Exponentials(np.array([1.3 + 0j]), np.array([0.2]), np.array([0.1]), 0.0)
THREE = Exponentials(
    np.array([1.3, 2 + 1.5j]), np.array([0.2, 0.1, 0.03]), np.array([0.1, 0.02, -0.01]), 0.0
)


def generator_of(fit, is_velocity_form, depth=3):
    system, ladder = (
        LevelSystem(np.arange(SIZE) ** 1.1, [X], SOURCE),
        BathLadder([fit], [depth] * len(fit)),
    )
    return HierarchyGenerator(system, ladder, 1 - is_velocity_form, [0.1])


def anything(generator, seed):
    matrices = np.random.default_rng(seed).normal(size=generator.shape)
    matrices[0] -= np.trace(matrices[0]) * SOURCE
    return matrices


@settings(max_examples=10)
@given(st.booleans(), st.sampled_from([0.0, 0.7]), st.integers(0, 99))
def test_the_elimination_of_one_term_is_exact(is_velocity_form, shift, seed):
    generator = generator_of(ONE, is_velocity_form)
    given = anything(generator, seed)
    found = Elimination(generator, shift, SOURCE)(given)
    np.testing.assert_allclose(shift * found - generator(found), given, atol=1e-10)


@pytest.mark.parametrize("elements", [SIZE**2, 3 * SIZE], ids=["whole", "near the diagonal"])
@pytest.mark.parametrize("is_velocity_form", [False, True])
def test_a_solve_meets_its_accuracy(is_velocity_form, elements, monkeypatch):
    monkeypatch.setattr(blocks, "_ELEMENTS", (elements, elements))
    generator = generator_of(THREE, is_velocity_form)
    given = anything(generator, 0)
    found = Resolvent(generator, 0.0, SOURCE, 0.1).solve(given, 1e-12)
    np.testing.assert_allclose(-generator(found), given, atol=1e-9)


def test_the_reduction_follows_the_exponential_of_the_generator():
    generator = generator_of(THREE, True, 2)
    start = np.zeros(generator.shape)
    start[0] = X
    units = np.eye(start.size).reshape(-1, *start.shape)
    dense = np.transpose([generator(unit).ravel() for unit in units])
    reduction, resolvent = Reduction([start], 30), Resolvent(generator, 1.0, SOURCE, 0.0)
    while not reduction.has_ended:
        reduction.extend(resolvent, 1e-12)
    times = np.array([0, 1, 8.0])
    expected = [start.ravel() @ expm(dense * time) @ start.ravel() for time in times]
    np.testing.assert_allclose(reduction.modes([X]).decay(times)[0, 0], expected, atol=1e-4)

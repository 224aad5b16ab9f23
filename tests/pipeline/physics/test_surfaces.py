"""What a problem with matrices refuses, and how it is stored."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.levels import X, Y, Z

BATH = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
TWO = {"potential": [["x^2/2", 0.3], [0.3, "x^2"]], "initial": ["exp(-x^2)", 0], "epsilon": 1}
BARE = {"potential": Z + X, "initial": [1, 0], "epsilon": 1, "dimension": 0}
RING = ifga.Periodic(x=(0, 1))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (TWO | {"potential": [["x^2", 0], [0]]}, r"potential.1: has the length 1"),
        (TWO | {"potential": [["x^2", 1], [2, "x^2"]]}, r"potential.1.0: .* not Hermitian"),
        (TWO | {"potential": [["x^2", "x"], ["x*t", 0]]}, r"potential.1.0: .* not Hermitian"),
        (TWO | {"potential": [["x^2", "i*x"], ["i*x", 0]]}, r"potential.1.0: .* conjugate"),
        (TWO | {"potential": [["x^2", "p"], ["-p", 0]]}, r"potential.1.0: .* not Hermitian"),
        (TWO | {"potential": [["x^2", 0], [0, "q"]]}, r"potential.1.1: "),
        (TWO | {"potential": [["x^2 + p^3", 0], [0, 0]]}, r"potential: may hold a momentum only"),
        (TWO | {"potential": [["x*p^2", 0], [0, 0]]}, r"potential: may hold a momentum only"),
        (TWO | {"initial": ["exp(-x^2)", 0, 0]}, r"initial: has 3 amplitudes"),
        (TWO | {"initial": "exp(-x^2)"}, r"initial: is one wave function"),
        (TWO | {"initial": [0, 0]}, r"initial: is zero on every surface"),
        (TWO | {"initial": [0, "x"]}, r"initial.1: cannot be normalised"),
        (TWO | {"initial": [ifga.Gaussian(), "exp(-x^2)"]}, r"initial: mixes states"),
        (TWO | {"initial": ifga.Thermal(beta=1, surface=2)}, r"initial.surface: must be below 2"),
        (TWO | {"bath": BATH.replace(coupling=np.eye(3))}, r"bath.coupling: is 3 × 3"),
        (TWO | {"boundary": ifga.Absorbing(x=(-9, 9))}, r"boundary: cannot absorb"),
        (TWO | {"boundary": RING, "initial": [1, 0]}, r"potential.0.0: is not periodic"),
        (TWO | {"dimension": 3}, r"dimension: is 3"),
        (TWO | {"potential": [["x", 1], [1, 0]], "initial": ifga.Eigenstate()}, "does not confine"),
        (BARE | {"dimension": None}, r"dimension: is required"),
        (BARE | {"potential": [[1j, 0], [0, 0]]}, r"potential.0.0: .* make it real"),
        (BARE | {"potential": [[1, 0], [0, "1 eV"]]}, r"potential.1.*units"),
        (BARE | {"bath": BATH}, r"bath.coupling: must be a matrix"),
        (BARE | {"initial": Z}, r"initial: has the eigenvalue -1"),
        (BARE | {"initial": [ifga.Gaussian(), 0]}, r"initial.0: is a state of a coordinate"),
        (BARE | {"initial": ifga.Eigenstate(n=2)}, r"initial.n: must be below 2"),
        (BARE | {"potential": 0 * Z, "initial": ifga.Eigenstate()}, r"initial.n: .* degenerate"),
        (BARE | {"initial": None, "bath": BATH.replace(coupling=Z + X)}, "symmetry unbroken"),
    ],
)
def test_bad_input_names_its_entry(fields, message):
    with pytest.raises(ValueError, match=message):
        ifga.solve(ifga.Problem(**fields), [0, 1], "heom")


@pytest.mark.parametrize("method", ["inchworm", "langevin", "exact"])
def test_methods_for_one_surface_name_those_that_work(method):
    with pytest.raises(ValueError, match=r"follows one surface.*use split-step, heom, auto"):
        ifga.solve(ifga.Problem(**TWO), [0, 1], method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: ifga.rate(p, reactant=2), "reactant: must be some of the 2"),
        (lambda p: ifga.rate(p, dividing=0, reactant=0), "dividing: cannot part"),
        (lambda p: ifga.rate(p.replace(bath=None)), "bath: is required"),
        (lambda p: ifga.rate(p.replace(potential=[["x^2", 0], [0, "x^2"]])), "does not couple"),
        (lambda p: ifga.rate(p.replace(potential="x^2", initial=None), reactant=0), "no matrix"),
        (lambda p: ifga.correlation(p, [0], np.eye(2), X), "task.a: is a constant"),
        (lambda p: ifga.solve(p, [1], ifga.HEOM(representation="phase-space")), "one surface"),
        (lambda p: ifga.solve(p, [1], ifga.HEOM(form="mixed")), "method.form"),
        (
            lambda p: ifga.solve(p.replace(bath=BATH.replace(coupling="p")), [1], "split-step"),
            "use heom",
        ),
        (lambda p: ifga.solve(p, [1], "split-step", output={"entropy": True}), "use heom"),
    ],
)
def test_what_a_task_cannot_do(call, message):
    with pytest.raises(ValueError, match=message):
        call(ifga.Problem(**TWO, bath=BATH))


def test_bare_levels_have_a_counter_term_only_if_asked():
    bath = BATH.replace(coupling=Z)
    assert not ifga.Problem(**BARE, bath=bath).bath.counter_term
    assert ifga.Problem(**BARE, bath=bath.replace(counter_term=True)).bath.counter_term


def test_a_store_gives_back_complex_matrices(tmp_path):
    problem = ifga.Problem(**BARE | {"potential": Z + Y, "initial": [1, 0.5j]})
    result = ifga.solve(problem, [0, 1], store=tmp_path / "run.zarr")
    assert ifga.verify(tmp_path / "run.zarr").distance.max() < 1e-3
    assert result.coherence[0, 0, 1] == pytest.approx(-0.4j)


def test_a_sweep_finds_its_parameter_behind_a_number():
    problem = ifga.Problem(**BARE | {"potential": [[0, "v"], ["v", 0]], "parameters": {"v": 1}})
    result = ifga.solve(problem, [1], sweep={"parameters.v": [0, 0.5]})
    np.testing.assert_allclose(result.surface_population[:, 0, 1], np.sin([0, 0.5]) ** 2, atol=1e-6)


def test_a_parameter_named_p_is_no_momentum():
    problem = ifga.Problem(potential="p*x^2", parameters={"p": 1}, initial="exp(-x^2)", epsilon=1)
    assert not Request.of(problem, [1]).needs_matrices

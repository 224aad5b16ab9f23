"""Motion and operators that outgrow floating point get the right value, or a clear refusal."""

import numpy as np
import pytest

import inchworm_fga as ifga

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BATH = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
PACKET = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=1)
BARRIER = PACKET.replace(potential="-x^2/2")
QUARTIC = ifga.Problem(potential="x^2/2 + 0.05*x^4", epsilon=1, bath=BATH)


@pytest.mark.parametrize("task", [ifga.solve, ifga.correlation])
@pytest.mark.parametrize(
    ("problem", "end"),
    [
        (BARRIER, 400),
        (BARRIER, 800),
        (BARRIER.replace(bath=BATH), 2000),
        (BARRIER.replace(potential="-x^2/2 + x*cos(t)"), 800),
        (BARRIER.replace(initial=ifga.Equilibrium(potential="x^2/2"), bath=BATH), 2000),
    ],
)
def test_runaway_motion_is_refused(task, problem, end):
    with pytest.raises(ifga.InputError, match=r"times: the motion grows without bound.*end sooner"):
        task(problem, [0, end], method="exact")


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")  # relative to the spread at 0
def test_vast_but_finite_motion_is_right():
    found = ifga.correlation(BARRIER, [300], method="exact").correlation.item()
    assert found == pytest.approx(1.5 * np.cosh(300) - 0.5j * np.sinh(300), rel=1e-6)


@pytest.mark.parametrize(
    ("drive", "end", "message"),
    [
        ("x*exp(t)", 800, "potential: is undefined or overflows by t = 23"),
        ("x*sqrt(1 - t)", 2, "potential: is undefined or overflows by t = 1"),
        ("x*exp(t)", 50, "times: .* lost in rounding"),
        pytest.param("x/(t - 1)", 2, "times: .* the drive stays finite", marks=pytest.mark.slow),
    ],
)
def test_a_drive_without_bound_is_refused(drive, end, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.solve(PACKET.replace(potential=f"x^2/2 + {drive}"), [0, end], "exact")


def test_no_basis_holds_runaway_motion():
    with pytest.raises(ifga.InputError, match="states"):
        ifga.solve(BARRIER, [0, 800], "heom")


@pytest.mark.parametrize(
    ("potential", "a"), [("10*(1 - exp(-0.4*x))^2", "exp(x^4)"), ("x^2/2", "1e200*x")]
)
def test_an_operator_that_overflows_where_the_particle_is(potential, a):
    method = ifga.HEOM(representation="eigenbasis")
    with pytest.raises(ifga.InputError, match=r"task\.a: .* grows more slowly"):
        ifga.spectrum(QUARTIC.replace(potential=potential), [1], a, method=method)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_in_phase_space_a_spectrum_scales_with_its_operator(size):
    well = QUARTIC.replace(potential="x^2/2")
    method = ifga.HEOM(representation="phase-space", tolerance=1e-2)
    found = ifga.spectrum(well, [1], f"{size}*x", method=method).spectrum.item()
    expected = ifga.spectrum(well, [1], method="exact").spectrum.item()
    assert found / size == pytest.approx(expected, rel=1e-2)


def test_an_operator_that_overflows_later_is_refused():
    with pytest.raises(ifga.InputError, match=r"task\.a: .* at t = 9; end sooner"):
        ifga.correlation(BARRIER, [0, 9], a="exp(x)", method="exact")


@pytest.mark.parametrize("task", [ifga.spectrum, ifga.correlation])
@pytest.mark.parametrize("method", ["auto", "exact", "heom", "langevin"])
@pytest.mark.parametrize("name", "ab")
def test_an_operator_without_a_variance_is_refused(task, method, name):
    problem = QUARTIC.replace(potential="x^2/2") if method == "exact" else QUARTIC
    with pytest.raises(ifga.InputError, match=rf"task\.{name}: grows faster .* grows more slowly"):
        task(problem, [0.5, 1], method=method, **{name: "exp(x^4)"})


def test_a_steep_operator_that_has_a_variance_is_right():
    found = ifga.correlation(PACKET, [0], "exp(6*x)", "exp(6*x)", "exact").correlation.item()
    assert found == pytest.approx(np.exp(12 + 12**2 / 4), rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "split-step", "inchworm", "heom", "langevin"])
def test_an_expectation_without_a_mean_is_refused(method):
    with pytest.raises(ifga.InputError, match=r"output\.expectations\.f: grows faster"):
        ifga.solve(PACKET, [0, 1], method, output={"expectations": {"f": "exp(x^4)"}})


def test_a_mean_from_the_far_tails_is_warned_of():
    functions = {"steep": "exp(8*x)", "mild": "exp(x)", "far": "1 + tanh(5*(x - 9))"}
    with pytest.warns(ifga.AccuracyWarning) as caught:
        result = ifga.solve(PACKET, [0, 1], "exact", output={"expectations": functions})
    assert [str(each.message).split(":")[0] for each in caught] == ["output.expectations.steep"]
    np.testing.assert_allclose(result.expectation_mild, np.exp(np.cos([0, 1]) + 1 / 4), rtol=1e-5)

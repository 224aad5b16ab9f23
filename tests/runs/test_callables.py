"""Python functions get the problem's parameters by name, and a store notices when they change."""

import functools
import json
import math
import subprocess
import sys

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.functions.identity import identify
from inchworm_fga.pipeline.request.request import Request
from inchworm_fga.pipeline.spec.keys import differences, possible_changes

pytestmark = pytest.mark.filterwarnings("error::inchworm_fga.AccuracyWarning")


def problem(potential, **fields):
    fields = {"initial": ifga.Gaussian(centre=1), "epsilon": 1} | fields
    return ifga.Problem(potential=potential, **fields)


@pytest.mark.parametrize(
    "potential",
    [
        lambda x, k: k * x * x / 2,
        lambda x, k=1: k * x * x / 2,
        lambda k, x, /: k * math.pow(x, 2) / 2,
        lambda x, k, t, *, epsilon: k * epsilon * x * x / 2,
        np.vectorize(lambda x, k: k * x * x / 2),
        functools.partial(lambda x, k, half: k * x * x * half, half=0.5),
    ],
)
def test_a_parameter_is_passed_by_name(potential):
    well = problem(potential, parameters={"k": 4})
    assert well.axes == ("x",)
    assert well.function(potential, "potential", allow_time=True)([3.0], 0.5) == 18


def test_a_sweep_reaches_a_default_argument():
    well = problem(lambda x, k=1: k * x * x / 2, parameters={"k": 4})
    result = ifga.solve(well, [1], "exact", sweep={"parameters.k": [1, 4]})
    np.testing.assert_allclose(result.mean_x[:, 0], np.cos([1, 2]), atol=1e-5)


def test_states_couplings_densities_and_expectations_take_parameters_too():
    def described(state, coupling, density, mean):
        bath = ifga.SpectralDensity(J=density, coupling=coupling, beta=1)
        initial = ifga.Mixture(states=[state])
        well = problem("x^2/2", initial=initial, bath=bath, parameters={"a": 0.5})
        return ifga.solve(well, [1], "exact", output={"expectations": {"f": mean}}).expectation_f

    named = described(
        lambda x, a: np.exp(-((x - a) ** 2)),
        lambda x, a: a * x,
        lambda omega, a: a * omega * np.exp(-omega),
        lambda x, a: x / a,
    )
    written = described("exp(-(x - 0.5)^2)", "x/2", "omega/2*exp(-omega)", "2*x")
    np.testing.assert_allclose(named, written, atol=1e-5)


def test_what_only_looks_like_a_parameter_is_left_alone():
    own = problem(lambda r, epsilon=3: epsilon * r, parameters={"r": 7})
    assert own.function(own.potential, "potential")([2.0]) == 6
    assert problem(lambda a, b: a * b).axes == ("x", "y")


@pytest.mark.parametrize("potential", [lambda x, k: k * x * x, lambda y, x: x * x + 2 * y * y])
def test_an_argument_that_is_no_such_coordinate_draws_a_warning(potential):
    with pytest.warns(ifga.AccuracyWarning, match="is taken as the coordinate"):
        problem(potential)
    assert problem(potential, dimension=2).axes == ("x", "y")


@pytest.mark.parametrize(
    "potential", ["x^2", lambda x: x * x, functools.partial(lambda x, k: x, k=1)]
)
def test_a_sweep_over_a_parameter_that_nothing_uses_is_refused(potential):
    well, sweep = problem(potential, parameters={"k": 1}), {"parameters.k": [1, 2]}
    with pytest.raises(ifga.InputError, match=r"sweep\.parameters\.k: nothing uses k"):
        ifga.plan(well, [1], sweep=sweep)
    Request.of(well, [1], sweep=sweep, output={"expectations": {"f": "k*x"}})
    Request.of(well, [1], sweep=sweep | {"potential": ["k*x^2", "x^4"]})


def pulse(height, start=4.0, end=5.0):
    return lambda x, t: x * x / 2 - height * x * (start < t < end)


def in_a_table(height, start, end):
    settings = {"pulse": [height, start, end]}
    return lambda x, t: pulse(*settings["pulse"])(x, t)


def described(potential):
    return Request.of(problem(potential), [100]).description


@pytest.mark.slow
def test_a_changed_pulse_does_not_get_the_old_answer(tmp_path):
    def mean(height, **options):
        well = problem(pulse(height), initial=ifga.Gaussian())
        return float(ifga.solve(well, [6], "exact", store=tmp_path / "s", **options).mean_x[0])

    assert mean(0.1) == mean(0.1) == pytest.approx(0.1 * (np.cos(1) - np.cos(2)), abs=1e-4)
    with pytest.raises(ifga.StoreError, match=r"(?s)potential: .*Python function.*overwrite"):
        mean(1)
    assert mean(1, overwrite=True) == pytest.approx(np.cos(1) - np.cos(2), abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (pulse(0.1, 61.3, 61.30001), pulse(0.2, 61.3, 61.30001)),
        (in_a_table(0.1, 4, 5), in_a_table(1, 4, 5)),
        (lambda x: 3 * (abs(x - 70) < 1e-6), lambda x: 4 * (abs(x - 70) < 1e-6)),
    ],
)
def test_other_values_or_numbers_are_a_difference(old, new):
    (line,) = differences(described(old), described(new))
    assert line.startswith("problem.potential: ")


def test_other_code_or_data_and_a_store_without_their_record_are_a_doubt():
    old, new = (described(in_a_table(height, 61.3, 61.30001)) for height in (1, 2))
    assert not list(differences(old, new))
    assert "code or data has changed" in next(possible_changes(old, new))
    released = json.loads(json.dumps(old))
    released["problem"]["potential"] = identify(in_a_table(1, 61.3, 61.30001), {}, None)
    assert not list(differences(released, new))
    assert "earlier release" in next(possible_changes(released, new))


def test_a_store_that_took_a_parameter_for_a_coordinate_is_refused():
    wanted = Request.of(problem(lambda x, k: k * x * x, parameters={"k": 4}), [1]).description
    released = json.loads(json.dumps(wanted))
    released["problem"]["potential"] = identify(lambda x, k: k * x * x, {}, None)
    assert list(differences(released, wanted))


@pytest.mark.slow
def test_what_a_function_keeps_for_itself_is_no_change():
    calls, log, cache = 0.0, [], {}

    def counting(x):
        nonlocal calls
        calls += 1
        log.append(1)
        return cache.setdefault(float(x), x * x)

    first = described(counting)
    counting(0.123)
    assert described(counting) == first


def test_a_variable_that_shares_its_name_with_an_attribute_is_no_change():
    def made(real):
        return eval("lambda x: x.real**2", {"real": real})

    assert described(made(1.5)) == described(made(2.5))


SCRIPT = """
import logging, numpy as np, scipy.interpolate, scipy.special
from inchworm_fga.pipeline.functions.identity import identify
class Well:
    def __init__(self):
        self.curve = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])
    def __call__(self, x, t):
        logging.getLogger("well").debug("called")
        return self.curve(x) * scipy.special.erf(t) * ("a" in {"a", "b", "c"}) + np.sin(x)
print(identify(Well(), {}, 1.0))
"""


@pytest.mark.slow
def test_hashes_are_the_same_in_every_process():
    first, second = (
        subprocess.run([sys.executable, "-c", text], capture_output=True, check=True).stdout
        for text in (SCRIPT, "# edited\n" + SCRIPT.replace("print(", "unused = 1\nprint("))
    )
    assert first == second
    assert b"code" in first


def test_a_bath_follows_what_its_function_reads():
    strength = [1.0]
    bath = ifga.SpectralDensity(J=lambda w: strength[0] * np.pi * w, omega_max=1, beta=1)
    assert bath.reorganisation_energy() == pytest.approx(1)
    strength[0] = 2.0
    assert bath.reorganisation_energy() == pytest.approx(2)

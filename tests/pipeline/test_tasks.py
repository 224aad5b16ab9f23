"""What the tasks refuse or warn of, and how they find a well and its barrier."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from inchworm_fga.pipeline.tasks.rate.barrier import Barrier

BATH = ifga.DrudeLorentz(friction=0.3, gamma=1, beta=1)
WELL = ifga.Problem(potential="x^2/2", epsilon=1, bath=BATH)
WELLS = "x^4/16 - x^2"
TASKS = {
    "equilibrium": {},
    "correlation": {"times": [0, 1]},
    "spectrum": {"frequencies": [0, 1]},
    "rate": {},
}


def run(kind, fields=None, **arguments):
    return getattr(ifga, kind)(WELL.replace(**fields or {}), **TASKS[kind] | arguments)


def model_of(**fields):
    return Request.of(WELL.replace(**fields), None, "auto", task="equilibrium").model


def barrier_of(dividing=None, **fields):
    model = model_of(**fields)
    return Barrier.of(model.steady, dividing)


@pytest.mark.parametrize("kind", TASKS)
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bath": None}, "(bath|initial): is required.*(DrudeLorentz|add a bath)"),
        ({"bath": BATH.replace(friction=0)}, "bath: is missing or has no strength"),
        ({"potential": "-x - x^3/20"}, "potential: leaves the particle unbound"),
        ({"potential": "x^2/2 - x*cos(t)"}, "potential: depends on time"),
    ],
)
def test_a_problem_without_an_equilibrium_is_refused(kind, fields, message, tmp_path):
    with pytest.raises(ifga.InputError, match=message):
        run(kind, fields, store=tmp_path / "run.zarr")
    assert not (tmp_path / "run.zarr").exists()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"potential": "0"}, "unbound"),
        ({"potential": "-20*cos(x)"}, "unbound"),
        ({"potential": "(x - 2.3*y)^2"}, "unbound"),
        ({"potential": "(y - x^2)^2 + z^2"}, "unbound"),
        ({"potential": "-2*exp(-x^2)"}, "depth ΔV = 2, too shallow"),
        ({"bath": BATH.replace(friction=3, counter_term=False)}, "counter_term = true"),
    ],
)
def test_every_way_out_of_a_well_is_found(fields, message):
    with pytest.raises(ifga.InputError, match=message):
        model_of(**fields)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("equilibrium", {"method": "inchworm"}, "inchworm cannot find the equilibrium; use .*heom"),
        ("spectrum", {"method": "split-step"}, "cannot find the spectrum; use .*exact"),
        ("rate", {"method": "exact"}, "exact cannot find the rate; use heom"),
        ("rate", {}, "task.dividing: is needed, since the potential has no barrier"),
        ("rate", {"dividing": 80}, "task.dividing: the particle never gets to x = 80"),
        ("rate", {"dividing": np.nan}, "task.dividing: "),
        ("rate", {"dividing": "left"}, "task.dividing: "),
        ("rate", {"dividing": [0, 1]}, "task.dividing: "),
        ("correlation", {"a": "x*p^3"}, "task.a: may hold a momentum only as"),
        ("correlation", {"b": "py"}, "task.b: unknown name 'py'"),
        ("correlation", {"a": "x*t"}, "task.a: "),
        ("correlation", {"b": "y"}, "task.b: "),
        ("correlation", {"a": "exp(i*x)"}, "task.a: "),
        ("correlation", {"b": 2}, "task.b: is the constant 2"),
        ("correlation", {"a": None}, "task.a: expected an expression"),
        ("correlation", {"times": [-1, 0]}, "task.times"),
        ("spectrum", {"frequencies": []}, "task.frequencies: is empty"),
        ("spectrum", {"frequencies": [1, 0]}, "task.frequencies: has 0 after 1"),
        ("spectrum", {"frequencies": [0, np.inf]}, "task.frequencies"),
        ("spectrum", {"frequencies": {"min": 0, "max": 1}}, "task.frequencies.points: is required"),
        ("spectrum", {"sweep": {"task.frequencies.0": [-1, -2]}}, "cannot be swept"),
        ("equilibrium", {"sweep": {"task.kind": ["rate"]}}, "cannot be swept"),
        ("rate", {"sweep": {"task.a": ["x"]}}, "sweep.task.a: unknown key"),
    ],
)
def test_a_bad_argument_is_named(kind, arguments, message):
    with pytest.raises(ifga.InputError, match=message):
        run(kind, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0], "task": "rate"}, "times: belongs to the task"),
        ({"task": "rates"}, "did you mean 'rate'"),
        ({"task": "rate", "output": {"wigner": True}}, "output: describes a density"),
        ({"times": [0, 1], "sweep": {"task.times": [1, 2]}}, "cannot be swept"),
        ({"times": [0, 1], "method": "split-step"}, "factorised start; for equilibrium use heom"),
    ],
)
def test_solve_refuses_what_does_not_go_together(arguments, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.solve(WELL, **arguments)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"task": {"a": "x"}}, "task.kind: is required"),
        ({"task": {"kind": "correlation"}}, "task.times: is required"),
        ({"task": {"kind": "correlation"}, "output": {"times": [0]}}, r"put it under \[task\]"),
        ({"task": {"kind": "spectrum", "frequency": [1]}}, "did you mean 'frequencies'"),
    ],
)
def test_a_bad_task_table_is_refused(tables, message):
    problem = {"potential": "x^2", "epsilon": 1, "initial": "exp(-x^2)"}
    with pytest.raises(ifga.InputError, match=message):
        ifga.load({"problem": problem} | tables)


def test_a_momentum_cannot_be_a_parameter_nor_an_equilibrium_a_part():
    with pytest.raises(ifga.InputError, match="is a momentum and a parameter"):
        run("correlation", {"parameters": {"p": 1}}, a="p")
    with pytest.raises(ifga.InputError, match="cannot hold Equilibrium"):
        ifga.Mixture(states=[ifga.Gaussian(), ifga.Equilibrium()])


def table(x, function):
    return ifga.Table(rows=np.c_[x, function(x)])


@pytest.mark.parametrize(
    ("fields", "arguments", "message"),
    [
        ({}, {"a": table(np.linspace(-2, 2, 9), lambda x: 2 * x)}, "task.a: .* beyond the table"),
        (
            {"initial": ifga.Gaussian(centre=2)},
            {"b": table(np.linspace(-3, 3, 9), lambda x: 2 * x)},
            "task.b: .* beyond the table",
        ),
        (
            {"potential": table(np.linspace(-4, 4, 33), lambda x: x**2 / 2)},
            {},
            "can leave its well",
        ),
        ({"potential": "x^2/2 - x*step(t)", "initial": ifga.Equilibrium()}, {}, "jumps at t = 0"),
    ],
)
def test_doubts_about_the_input_are_warned_of(fields, arguments, message):
    with pytest.warns(ifga.AccuracyWarning, match=message):
        run("correlation", fields, method="exact", **arguments)


def test_a_spectrum_says_what_it_ignores_and_what_it_cannot_draw(caplog):
    fields = {"initial": ifga.Gaussian(centre=1), "bath": BATH.replace(friction=1e-3)}
    run("spectrum", fields, frequencies=np.linspace(0, 2, 21))
    assert "problem.initial plays no part" in caplog.text
    assert "near omega = 1 is narrower than the steps" in caplog.text


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.lists(st.floats(-30, 30), min_size=1, max_size=3),
    st.floats(0.1, 10),
    st.sampled_from([1, 1e-2, 1e-4]),
    st.sampled_from([np.inf, 2]),
)
def test_a_well_is_measured_wherever_it_lies(centre, frequency, epsilon, beta):
    squares = " + ".join(f"({x} - {c})^2" for x, c in zip("xyz", centre, strict=False))
    potential, bath = f"{frequency**2 / 2}*({squares})", BATH.replace(beta=beta)
    model = model_of(potential=potential, epsilon=epsilon, bath=bath)
    assert model.equilibrium_frequency == pytest.approx(frequency, rel=0.05)
    spread = np.sqrt(epsilon / (2 * frequency) / np.tanh(beta * epsilon * frequency / 2))
    reach = (model.steady.box - np.c_[centre]) * [-1, 1] / spread
    assert 6 < reach.min() <= reach.max() < 14


@settings(max_examples=12)
@given(st.floats(-0.5, 0.5), st.floats(-5, 5), st.floats(0.5, 4), st.floats(0.5, 4), st.booleans())
def test_transition_state_theory_is_the_flux_at_the_top(tilt, shift, beta, mass, has_y):
    def weight(x):
        return np.exp(-beta * (x**4 / 16 - x**2 + tilt * x))

    x = f"(x - {shift})"
    potential = f"{x}^4/16 - {x}^2 + {tilt}*{x}" + f" + 2*(y - {x}/2)^2" * has_y
    barrier = barrier_of(potential=potential, mass=mass, bath=BATH.replace(beta=beta))
    top = np.sort(np.roots([1 / 4, 0, -2, tilt]).real)[1]
    left, right = quad(weight, -8, top)[0], quad(weight, top, 8)[0]
    assert barrier.dividing == pytest.approx(top + shift, abs=0.03 if has_y else 1e-4)
    assert barrier.populations[0] == pytest.approx(left / (left + right), rel=1e-3)
    flux = weight(top) / left / np.sqrt(2 * np.pi * beta * mass)
    assert barrier.tst_rate == pytest.approx(flux, rel=2e-3)


def test_the_barrier_must_be_clear_and_the_plane_near_its_top():
    with pytest.raises(ifga.InputError, match=r"barriers at x = -1\.\d+, 1\.\d+"):
        barrier_of(potential="x^2*(x^2 - 4)^2")
    assert barrier_of(0.1, potential=WELLS).misplaced < 0.01
    assert barrier_of(3.5, potential=WELLS).misplaced > 0.5
    assert barrier_of(0).misplaced == 1
    assert np.isnan(barrier_of(potential=WELLS, bath=BATH.replace(beta=np.inf)).tst_rate)


@pytest.mark.slow
def test_a_rate_across_the_side_of_a_well_is_doubted():
    method = ifga.HEOM(tolerance=0.1)
    with pytest.warns(ifga.AccuracyWarning) as caught:
        result = run("rate", {"potential": WELLS}, method=method, sweep={"task.dividing": [0, 2.2]})
    doubts = [str(each.message) for each in caught if "top of a barrier" in str(each.message)]
    assert [doubt.split(":")[0] for doubt in doubts] == ["At dividing = 2.2"]
    assert result.dividing.values.tolist() == [0, 2.2]

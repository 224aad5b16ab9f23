"""Problems and measures that the physics tests and the benchmarks share."""

import json
import warnings
from pathlib import Path

import numpy as np

import inchworm_fga as ifga

EPSILON = 1 / 64
WINDOW = {"x": (-2, 2, 257)}
PAPER_GRID = {"p": [-2, 2], "q": [-2, 2], "spacing": 1 / 32}
FRICTION_WELL = ifga.Problem(
    potential="0.2*x - x^2/2 + 0.1*x^4",
    initial="exp(-(x + 1)^2/2)",
    epsilon=1,
    bath=ifga.DrudeLorentz(reorganisation=0.5, gamma=2, beta=2),
)
FRICTION_WINDOW = {"x": (-5, 5, 257)}


def damped_oscillator(friction, kind, beta, **fields):
    """A displaced ground state at ε = 1, and times up to γt = 10 or t = 100."""
    shape = {"gamma": 2} if kind is ifga.DrudeLorentz else {"omega_c": 2.5}
    bath = kind(friction=friction, beta=beta, **shape, **fields)
    problem = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=1, bath=bath)
    return problem, np.linspace(0, min(10 / friction, 100), 11)


def example(name):
    return ifga.load(name)["problem"]


def ohmic(xi=3.2, **fields):
    return ifga.Ohmic(**({"xi": xi, "omega_c": 2.5, "beta": 5} | fields))


def oscillator(**fields):
    usual = {"potential": "x^2/2", "initial": ifga.Gaussian(centre=0.5), "epsilon": EPSILON}
    return ifga.Problem(**(usual | fields))


def coupled_well(dimension, xi=1.6):
    """Coupled oscillators with a bath on each axis."""
    potential = "(x^2 + 1.5*y^2)/2 + 0.3*x*y" + " + z^2 + 0.2*y*z" * (dimension == 3)
    return ifga.Problem(
        potential=potential,
        initial=ifga.Gaussian(
            centre=[0.5, -0.3, 0.2][:dimension], momentum=[0, 0.25, 0][:dimension]
        ),
        epsilon=EPSILON,
        bath=[ohmic(xi, coupling=axis) for axis in "xyz"[:dimension]],
    )


def solve(*arguments, **options):
    """Without raising warnings; `cautions` reads them from the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifga.AccuracyWarning)
        return ifga.solve(*arguments, **options)


def solve_like(other, problem, method, **output):
    """At the times and on the window of another result."""
    window = {axis: other[axis].values for axis in problem.axes}
    return solve(problem, other.time.values, method, output=window | output)


def cautions(result):
    return " ".join(json.loads(result.attrs["warnings"]))


def report(result):
    return json.loads(result.attrs["points"])[0]


def l1(first, second):
    """(times,): the distance of two labelled densities, or of one from plain values."""
    difference = abs(first - second)
    return difference.integrate([dim for dim in difference.dims if dim != "time"]).values


def reference(name):
    """The times and the (times, 257) densities of a file in tests/data."""
    path = Path(__file__).parents[1] / "data" / f"{name}.csv"
    header = path.read_text().splitlines()[0].split(",")
    times = [float(column.removeprefix("t=")) for column in header[1:]]
    return times, np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].T

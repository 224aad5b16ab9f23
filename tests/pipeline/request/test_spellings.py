"""Other ways to say the same: SymPy, Greek letters, hbar, ranges and QuTiP's arrays."""

import numpy as np
import pytest
import qutip
import sympy

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.runs.cases import HARMONIC, TOML

x, k = sympy.symbols(r"x \lambda")


@pytest.mark.parametrize(
    "expression",
    [
        x,
        k * x**2 / 2 + sympy.Rational(1, 3) + 0.1234567890123456 * sympy.E * sympy.exp(-x),
        sympy.Abs(x) ** 1.5 + sympy.Max(x, 1) * sympy.Heaviside(x) - 1 / sympy.cot(x) ** 2,
        sympy.Piecewise((sympy.sqrt(x), x > 0), (1, (x < -1) & (x > -2)), (k, True)),
        sympy.Piecewise((1, (x < -1) | (x >= 1)), (sympy.sqrt(1 - x**2), True)),
        sympy.Derivative(sympy.hermite(3, x) * sympy.erf(x), x),
    ],
    ids=range(6),
)
def test_a_sympy_expression_has_sympys_values(expression):
    problem = HARMONIC.replace(potential=expression, parameters={"λ": 3})
    points = np.linspace(-2.55, 2.45, 21)
    expected = [float(expression.doit().subs({x: point, k: 3})) for point in points]
    values = problem.function(problem.potential, "potential")([points])
    np.testing.assert_allclose(values, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("expression", "message"), [(sympy.besselj(0, x), "lambdify"), (sympy.Symbol("e"), "rename")]
)
def test_sympy_that_we_would_misread_is_refused(expression, message):
    with pytest.raises(ifga.InputError, match=f"potential: .*{message}"):
        HARMONIC.replace(potential=expression)


def test_a_sympy_function_is_a_callable():
    r = sympy.Symbol("r")
    assert HARMONIC.function(sympy.Lambda(r, r**2), "f")([3.0]) == 9


def test_greek_parameters_in_a_file_a_sweep_and_a_store(tmp_path):
    text = TOML.replace('"x^2/2"', '"ω₀^2*x^2/2"\nparameters = { ω₀ = 1, λ = 2 }')
    text = text.replace("xi = 1.6", "xi = 0") + '[sweep]\n"parameters.ω₀" = [1, 2]'
    (tmp_path / "run.toml").write_text(text, "utf-8")
    result = ifga.solve(**ifga.load(tmp_path / "run.toml"), store=tmp_path / "s")
    means = result.mean_x.sel(ω0=2)
    assert means[1] == pytest.approx(float(means[0]) * np.cos(1), abs=1e-5)
    assert ifga.solve(**ifga.load(tmp_path / "s"), store=tmp_path / "s").equals(result)
    greek = HARMONIC.replace(potential=lambda x, ω: ω * x, parameters={"omega": 3})
    assert greek.function(greek.potential, "potential")([2.0]) == 6


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"parameters": {"λ": 1, "lambda": 2}}, "another spelling"),
        ({"parameters": {"ε": 1}}, "already has a meaning"),
        ({"parameters": {"ω": 1}, "bath": ifga.SpectralDensity(J="ω", beta=1)}, "the frequency"),
        ({"hbar": 1, "epsilon": 1}, "give one of them"),
    ],
)
def test_a_name_has_one_meaning(fields, message):
    with pytest.raises(ifga.InputError, match=message):
        HARMONIC.replace(**fields)


def test_hbar_is_epsilon(tmp_path):
    assert HARMONIC.replace(hbar=2) == HARMONIC.replace(epsilon=2)
    assert HARMONIC.function("hbar + ħ + ℏ", "f")([0.0]) == 3 * HARMONIC.epsilon
    (file := tmp_path / "run.toml").write_text(TOML.replace("epsilon =", "hbar ="))
    assert ifga.load(file)["problem"] == HARMONIC
    assert ifga.load(file, "problem.epsilon=2")["problem"].epsilon == 2
    for key in ("hbar", "epsilon"):
        swept = Request.of(**ifga.load(file, f"sweep.{key}=[1, 2]"))
        assert (swept.point((1,)).problem.epsilon, [*swept.sweep_dimensions]) == (2, [key])


def test_a_range_in_a_sweep(tmp_path):
    ranges = '"bath.xi" = { min = 0, max = "1/2", points = 6 }\nmass = {min=1, max=3, points=3}'
    (tmp_path / "run.toml").write_text(f"{TOML}[sweep]\n{ranges}")
    request = Request.of(**ifga.load(tmp_path / "run.toml"))
    assert request.sweep == {"bath.xi": (0, 0.1, 0.2, 0.3, 0.4, 0.5), "mass": (1, 2, 3)}
    with pytest.raises(ifga.InputError, match=r"sweep\.mass\.points: say how many"):
        Request.of(HARMONIC, [1], sweep={"mass": {"min": 1, "max": 2}})


def test_a_large_sweep_is_planned_from_a_few_points(monkeypatch):
    made, point = set(), Request.point
    monkeypatch.setattr(Request, "point", lambda self, i: made.add(i) or point(self, i))
    axis = {"min": 1, "max": 2, "points": 100}
    large = ifga.plan(HARMONIC, [1], "exact", sweep={"bath.xi": axis, "bath.beta": axis})
    assert len(made) < 20
    assert (large.points, large.tasks) == (10_000, 10_000 * ifga.plan(HARMONIC, [1], "exact").tasks)


def test_a_bad_point_deep_in_a_large_sweep_is_refused_before_the_store_is_made(tmp_path):
    masses = [*range(1, 102), -1, *range(102, 400)]
    with pytest.raises(ifga.InputError, match="mass"):
        ifga.solve(HARMONIC, [1], "exact", sweep={"mass": masses}, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("kind", "points"),
    [
        ("spectral_density", np.linspace(0, 40, 200)),
        ("spectral_density", np.linspace(0.01, 40, 200)),
        ("power_spectrum", np.linspace(-40, 40, 801)),
        ("correlation_function", np.linspace(0, 30, 1001)),
    ],
)
def test_a_qutip_environment_built_from_arrays(kind, points):
    values = getattr(qutip.OhmicEnvironment(T=0.5, alpha=1, wc=2.5, s=1), kind)(points)
    environment = getattr(qutip.BosonicEnvironment, f"from_{kind}")(values, points, T=0.5)
    bath = HARMONIC.replace(bath=environment).bath
    assert bath.reorganisation_energy() == pytest.approx(2.5 / np.pi, rel=3e-4)


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
@pytest.mark.parametrize(("time", "has_recurred"), [(3, False), (40, True)])
def test_the_recurrence_warning_comes_when_the_modes_leave_the_continuum(time, has_recurred):
    bath = ifga.Ohmic(xi=0.1, omega_c=2.5, omega_max=10, beta=5, s=0.25)
    continuum, modes = (
        ifga.solve(
            HARMONIC.replace(epsilon=1, bath=each),
            [time],
            ifga.Exact(tolerance=1e-3),
            output={"x": (-6, 6, 61)},
        )
        for each in (bath, bath.replace(modes=100))
    )
    assert (abs(continuum.density - modes.density).integrate("x") > 0.01) == has_recurred
    assert ("recurrence" in modes.attrs["warnings"]) == has_recurred

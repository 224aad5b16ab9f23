"""Numbers that come with a unit, in a DataArray or a quantity of Pint, wherever numbers go in."""

import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import constants as si

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.test_units import AMU, BATH, HBAR, SPRING, WAVENUMBER

PACKET = ifga.Gaussian(centre="0.1 Å", width="0.1 Å")
BOND = ifga.Problem(**SPRING, initial=PACKET, units="molecular")
WELL = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=1)
OTHER = pint.UnitRegistry()


def labelled(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


def quantified(values, unit):
    return xr.DataArray(OTHER.Quantity(np.array(values), unit))


def indexed(values, unit):
    """A coordinate, as pint-xarray leaves it."""
    if not np.ndim(values):
        return labelled(values, OTHER.Unit(unit))
    return xr.Dataset(coords={"n": ("n", values, {"units": unit})}).pint.quantify()["n"]


def one_by_one(values, unit):
    return list(labelled(values, unit)) if np.ndim(values) else labelled(values, unit)


def as_text(values, unit):
    return [f"{value} {unit}" for value in values] if np.ndim(values) else f"{values} {unit}"


def everywhere(given):
    """Two requests that have a unit in each kind of field."""
    modes = ifga.Modes(
        frequencies=given([900, 1100], "1/cm"),
        couplings=given([5, 6], "eV**0.5/nm/fs"),
        temperature=given(300, "K"),
    )
    problem = BOND.replace(
        initial=ifga.Gaussian(centre=given([10], "pm"), width=given(10, "pm")),
        mass=given(2, "amu"),
        parameters={"m": given(2, "amu"), "w": given(0.1, "eV")},
        breakpoints={"x": given([1, 2], "pm")},
        boundary=ifga.Wall(x=given([-1, 1], "nm")),
        bath=modes,
    )
    method = ifga.SplitStep(dt=given(1e-4, "ps"), box=given([-0.5, 0.5], "nm"))
    output = {"x": (given(-50, "pm"), given(50, "pm"), 5), "regions": {"a": given([0, 1], "nm")}}
    sweep = {
        "bath.temperature": given([10, 20], "meV"),
        "mass": {"min": given(1, "amu"), "max": given(2, "amu"), "points": 2},
    }
    lines = {"kind": "spectrum", "frequencies": given([20, 30], "THz")}
    return [
        Request.of(problem, given([0, 0.01], "ps"), method, output, sweep).description,
        Request.of(BOND.replace(bath=BATH), None, "exact", task=lines).description,
    ]


@pytest.mark.parametrize("given", [labelled, quantified, indexed, one_by_one, OTHER.Quantity])
def test_every_way_to_give_a_unit_says_what_text_says(given):
    assert everywhere(given) == everywhere(as_text)


def test_one_results_coordinates_serve_another_task():
    first = ifga.solve(BOND, [0, 5, 10], "exact")
    second = ifga.solve(BOND.replace(units="SI"), first.time, "exact", output={"x": first.x})
    assert_allclose(second.mean_x, 1e-11 * np.cos(1000 * WAVENUMBER * first.time), 1e-6)
    assert_allclose(second.x, 1e-10 * first.x, atol=1e-24)
    damped = BOND.replace(bath=BATH, initial=None)
    lines = ifga.spectrum(damped, ["990 cm^-1", "1010 cm^-1"], method="exact")
    assert_allclose(ifga.spectrum(damped, lines.omega, method="exact").spectrum, lines.spectrum)
    with pytest.raises(ifga.InputError, match='times: "0 fs" has a unit'):
        ifga.solve(WELL, first.time)
    with pytest.raises(ifga.InputError, match="is a time, but an angular frequency is needed"):
        ifga.spectrum(damped, first.time)


def test_the_coordinates_of_a_result_without_units_are_bare():
    first = ifga.solve(WELL, [0, 1], "exact")
    start = ifga.Gaussian(centre=first.mean_x[0], momentum=first.mean_p[0])
    sweep = {"mass": list(first.purity[:1].round())}
    second = ifga.solve(
        WELL.replace(initial=start), first.time, "exact", output={"x": first.x}, sweep=sweep
    )
    assert_allclose(second.density[0], first.density, atol=1e-9)
    assert ifga.Eigenstate(n=xr.DataArray(2)).n == 2


def test_a_store_of_bare_numbers_serves_a_call_that_labels_them_with_its_own_units(tmp_path):
    def solve(given, unit):
        problem = BOND.replace(initial=PACKET.replace(centre=given(0.1, "Å")))
        return ifga.solve(problem, given([0, 5], unit), "exact", store=tmp_path / "run.zarr")

    stored = solve(lambda values, _: values, "")
    xr.testing.assert_identical(solve(labelled, "fs"), stored)
    with pytest.raises(ifga.StoreError, match="different run"):
        solve(labelled, "ps")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ifga.Eigenstate(n=labelled(2, "eV")), "n: takes no unit"),
        (lambda: ifga.Gaussian(centre=labelled([1], "blorp")), "centre: .*blorp"),
        (lambda: ifga.solve(BOND, np.array([0, 5], "m8[ns]")), "times: expected numbers"),
        (lambda: BATH.spectral_density(1), "has a unit.*problem=problem"),
        (lambda: BATH.correlation(1, 2, problem=BOND), "problem: has its own epsilon"),
        (lambda: BATH.correlation(1, problem="SI"), "problem: expected a Problem"),
        (lambda: BATH.correlation("1 eV", problem=BOND), "tau: .* a time is needed"),
    ],
)
def test_refusals_name_the_field(make, message):
    with pytest.raises(ifga.InputError, match=message):
        make()


def test_a_timeout_is_converted_to_seconds():
    assert ifga.Cluster(address="localhost:1", timeout=labelled(500, "ms")).timeout == 0.5


@pytest.mark.parametrize("given", [labelled, quantified, one_by_one, as_text, OTHER.Quantity])
@pytest.mark.parametrize("name", ["spectral_density", "power_spectrum", "correlation"])
def test_a_bath_without_a_problem_drops_no_unit(name, given):
    method = getattr(ifga.Ohmic(xi=1, omega_c=2, beta=1), name)
    with pytest.raises(ifga.InputError, match=r"^(omega|tau): .* has a unit"):
        method(given([1, 2], "1/ps"))
    with pytest.raises(ifga.InputError, match=r"^epsilon: .* has a unit"):
        method(1, given(1, "eV*fs"))
    assert_allclose(method(labelled([1, 2], "1/time")), method([1, 2]))


@pytest.mark.parametrize(
    ("units", "length", "time", "energy"),
    [("molecular", 1, 1, 1), ("SI", 1e-10, 1e-15, si.e)],
)
def test_a_baths_functions_are_in_the_units_of_a_problem(units, length, time, energy):
    problem, lines = BOND.replace(units=units), np.array([[100.0, 400.0]])
    omega, gamma, kt = lines * WAVENUMBER, 200 * WAVENUMBER, si.k * 300 / si.e
    density = AMU * 0.01 * omega * gamma**2 / (omega**2 + gamma**2)  # eV/Å²
    kappa, stiffness = AMU * 0.01 * gamma / 2, energy / length**2
    for given in (labelled(lines, "cm^-1"), omega / time):
        assert_allclose(BATH.spectral_density(given, problem=problem), density * stiffness)
    assert_allclose(BATH.reorganisation_energy(problem=problem), kappa * stiffness)
    power = [
        2 * AMU * 0.01 * kt / HBAR**2,
        *(2 / HBAR * density / -np.expm1(-HBAR * omega / kt))[0],
    ]
    found = BATH.power_spectrum([0, "100 cm^-1", "400 cm^-1"], problem=problem)
    assert_allclose(found * length**2 * time, power, 1e-6)
    start, later = BATH.correlation(OTHER.Quantity([0, 0.02], "ps"), problem=problem)
    assert start.real == np.inf
    assert_allclose(later.imag * (length * time) ** 2, -kappa * gamma / HBAR * np.exp(-20 * gamma))


def test_a_problem_without_units_gives_its_mass_and_parameters():
    problem = WELL.replace(mass=3, parameters={"k": 2})
    bath = ifga.Ohmic(friction=0.5, omega_c=1, beta=1) + ifga.SpectralDensity(
        J="k*omega*exp(-omega)", beta=1
    )
    assert bath.reorganisation_energy(problem=problem) == pytest.approx((3 * 0.5 + 2) / np.pi)


@pytest.mark.filterwarnings("ignore:matplotlib not found")
def test_to_qobj_chooses_by_values_with_units():
    sweep = {"initial.centre": ["10 pm", "20 pm"], "parameters.w": ["1000 cm^-1", "500 cm^-1"]}
    output = {"density_matrix": True, "x": (-1.5, 1.5, 97)}
    result = ifga.solve(BOND, [0, 5, 20], "exact", output=output, sweep=sweep)
    at = {"centre": "0.2 Å", "w": OTHER.Quantity(1000 * WAVENUMBER * HBAR, "eV")}
    for time, in_fs in [("0.02 ps", 20), (labelled(2e-14, "s"), 20), (result.time[1], 5), (5, 5)]:
        mean = ifga.to_qobj(result, time, **at).diag() @ result.x.values
        assert mean == pytest.approx(0.2 * np.cos(1000 * WAVENUMBER * in_fs), abs=1e-4)
    for time, message in [("5 eV", "cannot be converted"), ("6 fs", "20.0. fs"), ([5], "one of")]:
        with pytest.raises(ifga.InputError, match=f"^time: .*{message}"):
            ifga.to_qobj(result, time, **at)


@pytest.mark.slow
def test_a_view_chooses_by_a_value_with_a_unit():
    result = ifga.solve(BOND, [0, 5, 10], "exact")
    curve = ifga.dashboards.density(result, time="0.005 ps").Curve.I
    mean = np.average(curve.dimension_values(0), weights=curve.dimension_values(1))
    assert mean == pytest.approx(0.1 * np.cos(5000 * WAVENUMBER), abs=1e-3)

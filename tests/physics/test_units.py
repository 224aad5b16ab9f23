"""Problems with units, against hand conversions and closed forms."""

import subprocess
import sys

import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import constants as si

import inchworm_fga as ifga

HBAR = si.hbar / si.e / 1e-15  # eV fs
AMU = si.atomic_mass * 1e10 / si.e  # eV fs²/Å²
WAVENUMBER = 2 * np.pi * si.c * 1e-13  # rad/fs
BATH = ifga.DrudeLorentz(friction="10 1/ps", gamma="200 cm⁻¹", temperature="300 K")
PACKET = ifga.Gaussian(centre="1.05 Å", width="0.07 Å")
MORSE = {"potential": "D*(1 - exp(-a*(x - r)))^2", "mass": "1 amu", "initial": PACKET}
MORSE["parameters"] = {"D": "110 kcal/mol", "a": "2 1/Å", "r": "1 Å"}
SPRING = {"potential": "m*(w/hbar)^2*x^2/2", "mass": "1 amu"}
SPRING["parameters"] = {"m": "1 amu", "w": "1000 cm^-1"}


def values(array, unit):
    return array.pint.quantify().pint.to(unit).data.magnitude


@pytest.fixture(scope="module")
def by_hand():
    """In Å, with ħ = 1 and energies in eV."""
    kt, depth = si.k * 300 / si.e, 110 * 4184 / si.N_A / si.e
    bath = ifga.DrudeLorentz(friction=0.01 * HBAR, gamma=200 * WAVENUMBER * HBAR, temperature=kt)
    packet, potential = ifga.Gaussian(centre=1.05, width=0.07), f"{depth}*(1 - exp(2 - 2*x))^2"
    bond = ifga.Problem(
        potential=potential, initial=packet, epsilon=1, mass=AMU / HBAR**2, bath=bath
    )
    return ifga.solve(bond, [0, 10 / HBAR], "heom")


@pytest.mark.parametrize("units", ["molecular", "atomic", "SI"])
def test_a_morse_bond_has_one_answer(units, by_hand):
    result = ifga.solve(ifga.Problem(**MORSE, bath=BATH, units=units), [0, "10 fs"], "heom")
    assert_allclose(values(result.mean_x, "Å"), by_hand.mean_x, 1e-5)
    assert_allclose(values(result.energy, "eV"), by_hand.energy, 1e-3)
    assert_allclose(values(result.mean_p, "eV*fs/Å"), by_hand.mean_p * HBAR, atol=1e-3)
    assert_allclose(result.density.integrate("x"), 1, 1e-3)


@pytest.mark.slow
def test_a_swept_spectrum_keeps_its_units_through_a_store(tmp_path):
    store, lines = tmp_path / "run.zarr", np.array([900, 1000, 1100])
    spring, other = ifga.Problem(**SPRING, bath=BATH, units="SI"), pint.UnitRegistry()
    sweep = {"bath.temperature": {"min": "300 K", "max": "600 K", "points": 2}}
    result = ifga.spectrum(spring, lines / other.cm, method="exact", sweep=sweep, store=store)
    omega, own, gamma = lines * WAVENUMBER, 1000 * WAVENUMBER, 200 * WAVENUMBER
    response = 1 / AMU / (own**2 - omega**2 - 0.01j * omega * gamma / (gamma - 1j * omega))
    assert_allclose(values(result.absorption.sel(temperature=600), "Å**2/eV"), response.imag, 1e-4)
    assert (result.omega.units, result.temperature.units) == ("1/cm", "K")
    assert_allclose(ifga.solve(**ifga.load(store)).spectrum, result.spectrum, 1e-9)
    assert ifga.verify(store, "exact").distance.max() < 1e-9
    ifga.export(result, tmp_path / "run.csv", ["spectrum"])
    assert (tmp_path / "run.csv").read_text().startswith("temperature (K),omega (1/cm),spectrum (")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "callable"])
def test_functions_are_in_the_users_units(form, tmp_path):
    x, store = np.linspace(-2, 2, 81), tmp_path / "run.zarr"
    rows = np.c_[x, AMU * (1000 * WAVENUMBER * x) ** 2 / 2]
    np.savetxt(tmp_path / "v.csv", rows, delimiter=",", header="r (Angstrom),V (eV)")
    forms = {
        "table": tmp_path / "v.csv",
        "callable": lambda x, m, w, hbar: m * (w / hbar * x) ** 2 / 2,
    }
    spring = ifga.Problem(
        **SPRING | {"potential": forms[form]}, initial=ifga.Eigenstate(), units="SI"
    )
    result = ifga.solve(spring, [0, "1 fs"], ifga.SplitStep(dt="0.02 fs"), store=store)
    assert_allclose(result.energy, 500 * si.h * si.c * 100, 1e-3)
    assert_allclose(xr.open_zarr(store).time, [0, 1e-15])
    if form == "table":
        assert_allclose(ifga.solve(**ifga.load(store)).energy, result.energy, 1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1, 5000), st.sampled_from(["molecular", "atomic", "SI"]))
def test_a_frequency_may_be_spelt_in_many_ways(line, units):
    omega = line * WAVENUMBER
    spellings = [f"{line} cm-1", f"{omega * 500 / np.pi} THz", f"{omega * HBAR} eV", f"{omega}/fs"]
    for text in spellings:
        spring = ifga.Problem(**SPRING, bath=BATH.replace(gamma=text), units=units)
        plain = spring.in_working_units(spring.converter_to(spring.scales))
        assert plain.bath.gamma / plain.bath.friction == pytest.approx(omega / 0.01, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": "1 fs"}, 'mass: "1 fs" is a time, but a mass is needed'),
        ({"mass": 1}, 'mass: a bare 1 .* "1 amu"'),
        ({"epsilon": 1}, "epsilon: is 1, but is ħ"),
        ({"units": None, "epsilon": 1}, r"has a unit.*\[units\]"),
        ({"units": {"preset": "SI", "time": "eV"}}, "units.time: eV is no unit of time"),
        ({"bath": BATH.replace(temperature=300)}, 'bath.temperature: a bare 300 .*"300 K"'),
        ({"bath": BATH.replace(beta=40)}, "bath.beta: a bare 40"),
        ({"bath": BATH.replace(friction="1 THz")}, "bath.friction: .*2π"),
        ({"bath": BATH.replace(reorganisation="35 cm^-1")}, "coupling that is a length"),
        ({"initial": ifga.Gaussian()}, "initial.width: is required"),
        ({"potential": "m*w^2*x^2/2"}, r"potential: goes as energy\^3"),
        ({"potential": "w*x*sin(w*t)"}, "potential: takes sin of"),
        ({"parameters": {"m": "1 amu", "w": "30 THz"}}, "parameters.w: THz could mean"),
        ({"mass": "1 amu^9^9^9"}, "mass"),
        ({"mass": "1 blorp"}, "not a known unit"),
    ],
)
def test_refusals_name_the_field_and_the_cure(changes, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.Problem(**SPRING | {"units": "molecular", "bath": BATH} | changes)


@pytest.mark.slow
def test_the_plan_gives_the_pure_numbers():
    found = ifga.plan(**ifga.load("kramers", ['sweep.bath.friction=["500 cm^-1"]']))
    omega, kt = 1000 * np.sqrt(2 / 0.998048), si.k * 300 / (si.h * si.c * 100)
    assert_allclose(
        [low for low, _ in found.ratios.values()], [omega / kt, 500 / omega, 2250 / kt], 1e-3
    )
    assert "1000 1/cm is an energy" in repr(found)


@pytest.mark.slow
def test_pint_loads_only_with_units():
    program = (
        "import sys, inchworm_fga as ifga\n"
        "ifga.plan(**ifga.load('closed'), sweep={'potential': ['x^2', '2*x^2']})\n"
        "assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def spread(bath, units="SI", method="exact", **options):
    spring = ifga.Problem(**SPRING, initial=PACKET.replace(centre=0), bath=bath, units=units)
    return ifga.solve(spring, [0, "5 fs"], method, **options)


def test_headers_of_baths_files_are_used_and_stored(tmp_path):
    lines, store = np.arange(0, 6000, 25.0), tmp_path / "run.zarr"
    density = AMU * 0.1 * lines * WAVENUMBER * np.exp(-lines / 500)
    header = "omega (cm-1),J (eV/angstrom^2)"
    np.savetxt(tmp_path / "j.csv", np.c_[lines, density], delimiter=",", header=header)
    (tmp_path / "modes.csv").write_text("omega (cm-1),c (eV^0.5/angstrom/fs)\n900,0.5\n")
    warm = {"temperature": "26.85 degC"}
    ohmic = ifga.Ohmic(friction=0.1, omega_c=500 * WAVENUMBER, temperature="300 K")
    mode = ifga.Modes(frequencies=[900 * WAVENUMBER], couplings=[0.5], **warm)
    for read, typed in (
        (ifga.SpectralDensity(J=tmp_path / "j.csv", **warm), ohmic),
        (ifga.Modes(file=tmp_path / "modes.csv", **warm), mode),
    ):
        spread(read, store=store, overwrite=True)
        again = ifga.solve(**ifga.load(store))
        assert_allclose(values(again.energy, "eV"), spread(typed, "molecular").energy, 1e-3)


def test_a_coupling_may_be_a_pure_number():
    kappa = AMU * 0.01 * 200 * WAVENUMBER / 2
    bath = BATH.replace(reorganisation=f"{kappa} eV", coupling=lambda x: x / 1e-10)
    assert_allclose(spread(bath).variance_p, spread(BATH).variance_p, 1e-5)


@pytest.mark.slow
def test_beams_and_their_views_take_units(tmp_path):
    result = spread(None, method="inchworm", store=tmp_path / "run.zarr")
    assert_allclose(result.variance_x, spread(None).variance_x, 3e-3)
    beams = ifga.dashboards.beams(result, time=5e-15)
    assert 1e-11 < beams.range("Q")[1] < 1e-9


@pytest.mark.slow
def test_a_tiny_dipole_only_scales_the_spectrum():
    spring, lines = ifga.Problem(**SPRING, bath=BATH, units="SI"), ["990 cm^-1", "1010 cm^-1"]
    small = ifga.spectrum(spring, lines, *[lambda x: si.e * x] * 2, ifga.HEOM(tolerance=1e-2))
    assert_allclose(small.spectrum, si.e**2 * ifga.spectrum(spring, lines).spectrum, 2e-2)


def test_a_sweep_in_atomic_units_is_labelled_so():
    result = spread(None, "molecular", sweep={"initial.centre": ["0.1 a.u."]})
    assert_allclose(result.mean_x.sel(time=0), 0.0529177, 1e-4)
    assert result.centre.units == "bohr"

"""Junctions and rotors, typed as their papers give them, against closed forms in SI."""

import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import constants as si
from scipy.special import mathieu_a

import inchworm_fga as ifga

PHI_0 = si.hbar / (2 * si.e)
I_C, C, R = 9.489e-6, 6.35e-12, 190.0
SYSTEMS = [
    "circuit",
    {"length": "rad", "preset": "SI"},
    {"length": "rad", "time": "ps", "energy": "K"},
]
SHUNT = ifga.Shunt(resistance="190 ohm", omega_c="200 GHz", temperature="19 mK")
JUNCTION = {"potential": "I_c*x^2/2", "mass": "6.35 pF", "bath": SHUNT, "units": "circuit"}
JUNCTION["parameters"] = {"I_c": "9.489 uA", "R": "0.19 kΩ", "L": "0.4 nH", "f": "5 GHz"}
RING = ifga.Periodic(x=("-180 deg", "180 deg"))


def values(array, unit):
    return array.pint.quantify().pint.to(unit).data.magnitude


def absorption(omega, admittance):
    """Im χ of the phase in 1/J, from Kirchhoff's law with the time dependence exp(iωt)."""
    return -(1 / (PHI_0**2 * (I_C / PHI_0 - C * omega**2 + 1j * omega * admittance))).imag


@pytest.mark.parametrize("units", SYSTEMS)
def test_a_junction_rings_at_its_plasma_frequency_with_the_width_of_its_shunt(units):
    plasma = np.sqrt(I_C / (PHI_0 * C))
    omega = plasma + np.array([-0.5, 0, 0.5]) / (R * C)
    lines = [f"{each / (2e9 * np.pi)} GHz" for each in omega]
    result = ifga.spectrum(ifga.Problem(**JUNCTION | {"units": units}), lines, method="exact")
    found = values(result.absorption, "rad**2/J")
    assert_allclose(found, absorption(omega, 1 / (R + 1j * omega * R / (400e9 * np.pi))), 1e-4)
    assert_allclose(found / found[1], [0.5, 1, 0.5], 0.07)


@pytest.mark.parametrize("form", ["expression", "callable", "table"])
def test_an_admittance_has_one_meaning(form, tmp_path):
    def admittance(omega, R, L):
        return 1 / (R + 1j * omega * L)

    hertz, file, store = np.geomspace(0.1, 1e5, 300), tmp_path / "y.csv", tmp_path / "run.zarr"
    rows = np.c_[hertz, admittance(2e9 * np.pi * hertz, R, 0.4e-9).real]
    np.savetxt(file, rows, delimiter=",", header="f (GHz),Re Y (S)")
    given = {"expression": "1/(R + i*omega*L)", "callable": admittance, "table": file}[form]
    bath = ifga.Shunt(admittance=given, temperature="19 mK")
    junction = ifga.Problem(**JUNCTION | {"bath": bath, "units": SYSTEMS[form == "table"]})
    result = ifga.spectrum(junction, ["10.7 GHz"], method="exact", store=store)
    omega = 21.4e9 * np.pi
    expected = absorption(omega, admittance(omega, R, 0.4e-9))
    assert_allclose(values(result.absorption, "rad**2/J"), expected, 1e-3)
    if form != "callable":
        assert_allclose(ifga.solve(**ifga.load(store)).absorption, result.absorption, 1e-9)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(1, 1e5), st.sampled_from(SYSTEMS))
def test_a_resistance_damps_at_one_over_rc(ohms, units):
    spellings = [f"{ohms} Ω", f"{ohms} \u2126", f"{ohms / 1e3} kOhm", f"{ohms / 1e6} Mohm"]
    for resistance in (*spellings, f"{ohms * 1e3} mOhm", ohms * pint.Unit("ohm")):
        bath = SHUNT.replace(resistance=resistance)
        junction = ifga.Problem(**JUNCTION | {"bath": bath, "units": units})
        joules = junction.units.system.sizes[2] * bath.spectral_density("1 1/us", problem=junction)
        assert joules / (PHI_0**2 * C * 1e6) == pytest.approx(1 / (ohms * C), rel=1e-8)


@pytest.mark.parametrize(
    ("text", "joules"),
    [
        *[(f"9.489 {unit}", PHI_0 * I_C) for unit in ("uA", "\u00b5A", "\u03bcA", "microampere")],
        ("9489 nA", PHI_0 * I_C),
        ("20 GHz", si.h * 20e9),
        ("1 GHz/deg^2", si.h * 1e9 * (180 / np.pi) ** 2),
        ("1 Phi_0^2/nH", (2 * np.pi * PHI_0) ** 2 / 1e-9),
        ("1 elementary_charge^2/fF", si.e**2 / 1e-15),
        ("1 uA*uV*ns", 1e-21),
    ],
)
def test_a_parameter_becomes_an_energy(text, joules):
    junction = ifga.Problem(**JUNCTION | {"parameters": {"I_c": text}})
    assert junction.constants["I_c"] * si.h * 1e9 == pytest.approx(joules, rel=1e-9)


def test_a_voltage_turns_the_phase_at_josephsons_frequency():
    charge = ifga.Gaussian(width=1, momentum=f"{C * 1e-6} C")  # one microvolt
    free = ifga.Problem(potential=0, mass="6.35 pF", initial=charge, units="circuit")
    result = ifga.solve(free, [0, "1 ns"], "exact")
    assert_allclose(values(result.mean_x, "turn"), [0, 0.4835978], atol=1e-6)
    assert_allclose(values(result.mean_p, "hbar"), C * 1e-6 / (2 * si.e), 1e-6)


@pytest.mark.parametrize("units", SYSTEMS[:2])
def test_a_transmon_has_mathieus_levels(units):
    transmon = ifga.Problem(
        potential="-E_J*cos(x)",
        mass="hbar^2/(8*E_C)",
        parameters={"E_J": "5 GHz", "E_C": "250 MHz"},
        initial=ifga.Eigenstate(),
        boundary=RING,
        units=units,
    )
    result = ifga.solve(
        transmon, [0], "split-step", sweep={"parameters.E_C": ["0.25 GHz", "1 GHz"]}
    )
    gigahertz = result.energy.values.ravel() * transmon.units.system.sizes[2] / (si.h * 1e9)
    assert_allclose(gigahertz, [each * mathieu_a(0, 2.5 / each) for each in (0.25, 1)], 1e-4)


@pytest.mark.parametrize("mass", ["3.2 amu*Å^2", "5.31373e-47 kg*m^2/rad^2", "hbar^2/(2*B)"])
def test_a_methyl_group_has_mathieus_levels(mass):
    constant = si.hbar / (4 * np.pi * si.c * 100 * 3.2 * si.atomic_mass * 1e-20)  # B in cm⁻¹
    rotor = ifga.Problem(
        potential="V3/2*(1 - cos(3*(x - x0)))",
        mass=mass,
        parameters={"V3": "400 cm^-1", "x0": "20°", "B": f"{constant * si.c / 1e7} GHz"},
        initial=ifga.Eigenstate(),
        boundary=ifga.Periodic(x=("-40 deg", "80 deg")),
        units={"length": "rad", "time": "ps", "energy": "cm^-1"},
    )
    result = ifga.solve(rotor, [0], "split-step")
    assert_allclose(result.energy, 200 + 9 / 4 * constant * mathieu_a(0, 400 / 9 / constant), 1e-4)
    assert_allclose(values(result.mean_x, "deg"), 20, 1e-3)


def test_a_python_function_takes_radians():
    junction = ifga.Problem(**JUNCTION | {"potential": lambda x, I_c: I_c * x**2 / 2})
    expected = ifga.equilibrium(ifga.Problem(**JUNCTION), "exact").variance_x
    assert_allclose(ifga.equilibrium(junction, "exact").variance_x, expected, 1e-4)


def shunt(**fields):
    return {"bath": {"kind": "shunt", "temperature": "19 mK", **fields}}


def table(*rows, **options):
    return shunt(admittance=ifga.Table(rows=rows, **options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units": {"preset": "circuit", "length": "deg"}}, r"units.length: .*cos\(x\)"),
        ({"potential": "I_c*cos(x*pi/180)"}, "potential: converts from degrees"),
        ({"potential": "I_c*cos(x)*cos(2*pi*f*t)"}, "potential: takes cos of"),
        ({"potential": "hbar/(2*e)*I_c*cos(x)"}, r"potential: goes as energy\^2"),
        ({"potential": lambda x: np.cos(3 * np.radians(x))}, "potential: converts from degrees"),
        ({"potential": "I_c*cos(3*x - 60)"}, 'potential: .*"60 deg"'),
        ({"potential": "(x - a)^2", "parameters": {"a": 45}}, 'potential: a is .*"45 deg"'),
        ({"boundary": ifga.Wall(x=(-60, "inf"))}, 'boundary.x: .*"-60 deg"'),
        (shunt(admittance="-1/(R + i*omega*L)"), "bath.admittance: has Re Y < 0"),
        ({"boundary": ifga.Periodic(x=(0, 360))}, 'boundary.x: .*"360 deg"'),
        ({"initial": ifga.Gaussian(centre=-60, width=0.1)}, 'initial.centre: .*"-60 deg"'),
        ({"initial": ifga.Gaussian(centre="1 Å", width=0.1)}, "is a length, but an angle"),
        ({"initial": ifga.Gaussian(width=0.1, momentum=2)}, 'momentum: .*"2 hbar"'),
        ({"mass": "1 amu"}, "mass: .* is a mass, but a moment of inertia or a capacitance"),
        ({"mass": "250 MHz"}, r"mass: .*hbar\^2/\(8\*E_C\)"),
        ({"mass": "1 nH"}, "mass: .* is an inductance"),
        ({"mass": 6.35}, "mass: .*needs its unit"),
        ({"mass": "1/(8*f)"}, "mass: .* is an inverse energy"),
        ({"mass": "-hbar^2/f"}, "mass: .*positive constant"),
        ({"mass": "i*hbar^2/f"}, "mass: .*positive constant"),
        ({"units": "SI", "parameters": {}, "potential": "x^2"}, 'mass: .*"circuit"'),
        ({"units": "SI"}, 'parameters.I_c: .*"circuit"'),
        ({"units": "SI", "parameters": {"I_c": 1}, "mass": "1 amu"}, "bath.kind: a shunt needs"),
        ({"parameters": {"I_c": "9.489e-6 A"}}, "parameters.I_c: .*A alone is the ångström"),
        ({"parameters": {"I_c": "1 phi_0*uA"}}, "h/2e"),
        ({"parameters": {"I_c": "1 MOHM"}}, "may be megaohm or milliohm"),
        (shunt(resistance="1 ohm", omega_c="1 THz", temperature="19 MK"), "write mK"),
        (shunt(resistance="1 ohm", omega_c="1 THz", temperature="1 uA"), "a torque or a current"),
        (shunt(resistance="1 ohm", omega_c=200), 'bath.omega_c: .*"200 GHz" or "200 rad/ns"'),
        (shunt(resistance=190, omega_c="1 THz"), 'bath.resistance: .*"50 ohm"'),
        (shunt(resistance="1 mS", omega_c="1 THz"), "bath.resistance: .* is an admittance"),
        (shunt(resistance="1 ohm"), "bath.omega_c: is required"),
        (shunt(), "bath.resistance: give either"),
        (shunt(admittance="1/R"), "bath.admittance: does not die away"),
        (shunt(admittance="R + i*omega*L"), "bath.admittance: .*an admittance is needed"),
        (shunt(admittance="1/R + 1/(i*omega*L)"), "bath.admittance: has an inductance"),
        (shunt(admittance="1/R + i*omega*1e-12"), "bath.admittance: has a capacitance"),
        (shunt(admittance=lambda omega, f: 1 / (1 + omega / f)), "bath.admittance: f = .*2π"),
        (table([1, 2], [2, 1]), "bath.admittance: .*column 0 has no unit"),
        (table([1, 2], [2, 1], units=["GHz", "ohm"]), "bath.admittance: .*is a resistance"),
        (table([1, 2], [2, -1]), "bath.admittance: .*not Im Y"),
        (table([1, 2, 0], [2, 1, 0]), "bath.admittance: .*3 columns"),
    ],
)
def test_slips_are_refused(changes, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.Problem(**JUNCTION | changes)


def test_what_needs_units_is_refused_without_them():
    with pytest.raises(ifga.InputError, match=r"mass: .*only a problem with units"):
        ifga.Problem(potential="x^2", mass="2*m", parameters={"m": 1}, epsilon=1)
    with pytest.raises(ifga.InputError, match="a shunt needs"):
        ifga.Shunt(resistance=1, omega_c=1, beta=1).reorganisation_energy()

"""A unit that a table's header names is used, or the table is refused."""

import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import constants as si
from scipy.special import mathieu_a

import inchworm_fga as ifga
from inchworm_fga.pipeline.plan import log_units
from inchworm_fga.pipeline.request.request import Request

X = np.arange(1, 18) / 4
# In Å and eV.
BOHR, HARTREE = si.value("Bohr radius") * 1e10, si.value("Hartree energy in eV")
KJ = 1e3 / si.N_A / si.e
KCAL, WAVENUMBER, KELVIN, DEGREE = 4.184 * KJ, si.h * si.c * 100 / si.e, si.k / si.e, np.pi / 180
PER_CM = 2 * np.pi * si.c * 1e-13  # rad/fs
GROMACS = r"""# This file was created Mon Jan  5 03:15:00 2026
#                      :-) GROMACS - gmx wham, 2023.1 (-:
# Executable:   /opt/nm/bin/gmx
# Working dir:  /home/ha/runs/eV
# Command line:
#   gmx wham -it tpr-files.dat -o pmf_kJ.xvg -unit kCal -temp 300
# Good ROcking Metal Altar for Chronical Sinners
@    title "Umbrella potential"
@    xaxis  label "\xx\f{} (nm)"
@    yaxis  label "E (kcal mol\S-1\N)"
@TYPE xy"""


@pytest.fixture
def saved(tmp_path):
    def save(header, *columns, form=None):
        columns = columns or (X, X * X)
        form = form or " ".join(["{}"] * len(columns))
        rows = "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))
        (tmp_path / "v.dat").write_text(f"{header}\n{rows}", "utf-8")
        return tmp_path / "v.dat"

    return save


def problem(**fields):
    return ifga.Problem(**{"potential": "x^2", "mass": "1 amu", "units": "molecular"} | fields)


def request(**fields):
    packet = ifga.Gaussian(centre=2, width=0.1)
    return Request.of(problem(**{"initial": packet} | fields), [0, 1], "split-step")


def plain(**fields):
    """The problem in Å, fs and eV."""
    given = problem(**fields)
    return given.in_working_units(given.converter_to(type(given.scales)()))


STATED = {
    '@ xaxis label "z (nm)"\n@ yaxis label "E (kJ/mol)"': (10, KJ),
    GROMACS: (10, KCAL),
    '@ xaxis label "r (\\cE\\C)"\n@ s0 legend "V [cm\\S-1\\N]"': (1, WAVENUMBER),
    "# Potential of mean force (in units of kcal/mol)": (1, KCAL),
    "Torsion of butane (in units of kcal/mol)\nx V": (1, KCAL),
    "r_angstrom,energy_kcal_mol": (1, KCAL),
    "R_bohr E_rel_kJ_per_mol": (BOHR, KJ),
    "dist_nm,pmf_kJmol": (10, KJ),
    "r_A,V_cm_1": (1, WAVENUMBER),
    "rBohr,energyHartree": (BOHR, HARTREE),
    "r_au,E_au": (BOHR, HARTREE),
    "# Scan of Total Energy\n# X-Axis:  Scan Coordinate\n# Y-Axis:  Total Energy (Hartree)\n"
    "#     X      Y": (1, HARTREE),
    "# X-Axis: Bond (pm)\n# Y-Axis: Total Energy (Hartree)": (0.01, HARTREE),
    "# units: bohr, hartree": (BOHR, HARTREE),
    "# r V\n# units: bohr, hartree": (BOHR, HARTREE),
    "# Units = hartree and bohr\n# a\n# b\n# c\n# d\n# r V": (BOHR, HARTREE),
    "# length unit: nm\n# energy unit: K": (10, KELVIN),
    "# units: nm, ps, kJ/mol": (10, KJ),
    "# bohr hartree": (BOHR, HARTREE),
    "# r bohr E hartree": (BOHR, HARTREE),
    "# All in atomic units": (BOHR, HARTREE),
    "# H2 curve (a.u.)": (BOHR, HARTREE),
    "# energies in a.u., distances in Angstroms": (1, HARTREE),
    "# He2 at 4 K: distance in A, energy in K": (1, KELVIN),
    "# The potential is in Hartree; r is in Bohr.": (BOHR, HARTREE),
    "# Energy in mHartree": (1, HARTREE / 1000),
    "# units: m, J": (1e10, 1 / si.e),
    "# all energies in J/mol": (1, KJ / 1000),
    "# Energy, meV": (1, 1e-3),
    "# column 1: r [pm]\n# column 2: E [Ry]": (0.01, HARTREE / 2),
    "# Hartree-Fock energies in kJ mol⁻¹ relative to the minimum": (1, KJ),
    "# energy in wavenumbers": (1, WAVENUMBER),
    "# $r$ ($\\AA$) against $E$ ($\\mathrm{kcal\\,mol^{-1}}$)": (1, KCAL),
    "R (BOHR),ENERGY (KCAL/MOL)": (BOHR, KCAL),
    "# R IN NM, ENERGY IN CM-1": (10, WAVENUMBER),
    "x (nm),E (in eV)": (10, 1),
    "# in SI units": (1e10, 1 / si.e),
    "angle (°),E (kcal/mol)": (DEGREE, KCAL),
    "phi_deg,E_kJ_mol": (DEGREE, KJ),
    "# dihedral in DEGREES": (DEGREE, 1),
    "# converted from hartree\nr (nm),E (meV)": (10, 1e-3),
}
TITLES = [
    "# a potential in a box, with its min at 300 K",
    "# K point 3 of the scan, in K space",
    "# Hartree-Fock scan of H on Au(111), Niels Bohr Institute",
    "# Hartree potential of a Rydberg state, one degree of freedom",
    "# QM/MM scan (PM3), run at 3:15 pm by J. Ha et al.",
    "# Morse potential, computed in vacuum",
    "# Figure 2 (A): state C, T = 300 K, 10 ns",
    "# Temperature (K): 300\n# time in ps\n# mass in amu",
    "# fit by a polynomial of degree 4, in the CM frame",
    "# Debye bath, Kelvin probe, Fermi level, cycle 2 of 5",
    "# a unit cell of Ar, per unit mass",
    "# x E_J",
    "# cutoff 500 eV, step 0.05 Angstrom",
]


@pytest.mark.parametrize("header", [*STATED, *TITLES])
def test_a_potential_has_the_units_of_its_header(saved, header):
    rows = plain(potential=saved(header)).potential.array
    assert_allclose(rows, np.c_[X, X * X] * STATED.get(header, 1), 1e-7)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("# converted from hartree", "line 1 names 'hartree', but does not say plainly"),
        ("# E in eV\n# energies in kcal/mol", "line 2 names 'kcal/mol', but column 1 is in 'eV'"),
        ("# in kcal/mol\nr,E (eV)", "line 1 names 'kcal/mol', but column 1 is in 'eV'"),
        ("# the energies are in a.u.", "line 1 names 'a.u.', .* column 0"),
        ("# title\n# free energy in kT", "line 2 names 'kT'"),
        ("# in units of D", "line 1 names 'D'"),
        ("# units: nm, hatree", "line 1 names 'hatree'"),
        ('@ yaxis label "E (hatree)"', "line 1 names 'hatree'"),
        ("# units: real", "line 1 names 'real'"),
        ("# all energies in MEV", "megaelectron_volt or milli"),
        ("# all energies in eV/atom", "line 1 names 'eV/atom'"),
        ("# all energies in kcal", "per mol"),
        ("# all energies in units of 1000 cm-1", "line 1 names '1000 cm"),
        ('@ yaxis label "E (10\\S-3\\N eV)"', "line 1 names '10"),
        ('@ xaxis label "Time (ps)"', "line 1 names 'ps', which is no unit of column 0"),
        ("# all distances in \ufffd", "line 1"),
        ("x (furlong),V", "'furlong' is not a known unit"),
        ("x,V (°C)", "does not start at zero"),
    ],
)
def test_a_header_that_leaves_a_unit_open_is_refused(saved, header, message):
    with pytest.raises(ifga.InputError, match=f"potential: .*{message}.*units = "):
        problem(potential=saved(header))
    table = ifga.Table(saved(header), units=["nm", ""])
    assert_allclose(plain(potential=table).potential.array, np.c_[10 * X, X * X])


def test_the_units_of_other_columns_are_left_alone(saved):
    file = saved("r_bohr,E_hartree,E_kcal_mol,E", X, X, X * X, -X, form="{},{},{},{}")
    for column, values in enumerate([X * HARTREE, X * X * KCAL, -X], 1):
        rows = plain(potential={"file": file, "columns": [0, column]}).potential.array
        assert_allclose(rows, np.c_[X * BOHR, values], 1e-7)


def test_workbooks_frames_arrays_and_remarks_state_units_too(saved, tmp_path):
    book = openpyxl.Workbook()
    for row in [["Scan, with distances in bohr"], [], ["r", "E"], *np.c_[X, X * X].tolist()]:
        book.active.append(row)
    book.active.title = "Energy (Hartree)"
    book.save(tmp_path / "v.xlsx")
    frame = pd.DataFrame({"r_OH_bohr": X, "E_scf_hartree": X * X})
    array = xr.DataArray(X * X, {"r_bohr": X}, name="energy_hartree")
    for source in (tmp_path / "v.xlsx", {"rows": frame}, array, saved("# bohr", form="{} {} Eh")):
        rows = plain(potential=source).potential.array
        assert_allclose(rows, np.c_[X * BOHR, X * X * HARTREE], 1e-7)


@pytest.mark.parametrize(
    "header",
    [
        "# units: cm-1, meV/angstrom^2",
        "# units: omega [cm-1], J [meV/angstrom^2], as fitted",
        "# frequency in cm^-1\n# spectral density in meV/Å²",
        '@ xaxis label "w (cm\\S-1\\N)"\n@ yaxis label "J (meV \\cE\\C\\S-2\\N)"',
        "# J(omega) in meV/A^2 against omega in wavenumbers",
    ],
)
def test_a_spectral_density_has_the_units_of_its_header(saved, header):
    bath = ifga.SpectralDensity(J=saved(header), temperature="300 K")
    assert_allclose(plain(bath=bath).bath.J.array, np.c_[X * PER_CM, X * X * 1e-3], 1e-7)


@pytest.mark.parametrize("header", ["# measured in meV", "# the spectral density, in cm-1"])
def test_an_energy_may_be_either_column_of_a_spectral_density(saved, header):
    with pytest.raises(ifga.InputError, match=r"bath\.J: .*line 1"):
        problem(bath=ifga.SpectralDensity(J=saved(header), temperature="300 K"))


def test_states_and_modes_have_the_units_of_their_headers(saved):
    state = plain(initial=saved("# ground state in arbitrary units, against x in bohr")).initial
    assert_allclose(state.array, np.c_[X * BOHR, X * X], 1e-7)
    assert_allclose(plain(initial=saved("# energies in kcal/mol")).initial.array, np.c_[X, X * X])
    with pytest.raises(ifga.InputError, match=r"initial: .*line 1"):  # atomic, or arbitrary?
        problem(initial=saved("# the wave function (a.u.)"))
    bath = ifga.Modes(file=saved("# normal modes, with frequencies in cm-1"), temperature="300 K")
    assert_allclose(plain(bath=bath).bath.frequencies, X * PER_CM, 1e-7)
    stored = request(bath=bath).description["bath"]
    assert_allclose(plain(bath=stored).bath.frequencies, X * PER_CM, 1e-7)


def test_the_zero_point_energy_of_a_profile_survives_a_store(saved, tmp_path):
    z, stiffness = np.linspace(-0.1, 0.1, 41), 4e4  # nm, and kJ/mol/nm²
    file = saved('@ xaxis label "z (nm)"\n@ yaxis label "E (kJ/mol)"', z, stiffness * z * z / 2)
    well = problem(potential=file, initial=ifga.Eigenstate())
    omega = np.sqrt(stiffness * 1e21 / si.N_A / si.atomic_mass)
    energy = ifga.solve(well, [0], "exact", store=tmp_path / "run.zarr").energy
    assert_allclose(energy, si.hbar * omega / 2 / si.e, 1e-4)
    assert ifga.load(tmp_path / "run.zarr")["problem"].potential.units == ("nm", "kJ/mol")


def test_units_that_change_no_number_change_no_digest(saved):
    bare = request(potential=saved("")).digest
    assert request(potential=saved("# units: angstrom, eV")).digest == bare
    assert request(potential=saved("# units: bohr, eV")).digest != bare


def test_the_plan_and_the_log_say_which_units_were_taken(saved, caplog):
    x = np.linspace(-4, 4, 33)
    file = saved("# step 0.25 bohr\n# energies in kcal/mol", x, x * x)
    asked = request(potential=file)
    with caplog.at_level(logging.INFO, "inchworm_fga"):
        log_units(asked)
    for text in (caplog.text, repr(ifga.plan(asked.problem, [0, 1], "exact"))):
        assert "column 0 in Å, the problem's own" in text
        assert "column 1 in kcal/mol, by line 2" in text
        assert "line 1 names 'bohr', but column 0 is taken in Å" in text


def test_a_problem_without_units_takes_the_numbers_and_says_so(saved, caplog):
    bare = ifga.Problem(potential=saved("# units: bohr, hartree"), epsilon=1, initial="exp(-x^2)")
    log_units(asked := Request.of(bare, [0, 1], "split-step"))
    assert_allclose(asked.problem.potential.array, np.c_[X, X * X])
    assert "names bohr, hartree, but the problem has no units" in caplog.text


@pytest.mark.parametrize("header", ["angle (deg),V", "phi_degrees,V", "# torsion in degrees"])
def test_degrees_become_radians_unless_the_ring_is_in_degrees(saved, header):
    angles = np.arange(0, 361, 10)
    file = saved(header, angles, 5 - 5 * np.cos(2 * DEGREE * angles))
    for period, size in ((2 * np.pi, DEGREE), (360, 1)):
        ring = ifga.Periodic(x=(0, period))
        rotor = ifga.Problem(potential=file, initial=1, epsilon=1, boundary=ring)
        asked = Request.of(rotor, [0], "split-step", {"expectations": {"v": file}})
        for table in (asked.problem.potential, asked.output.expectations["v"]):
            assert_allclose(table.array[:, 0], angles * size)
        assert asked.replace().digest == asked.digest


@pytest.mark.parametrize("units", [None, "atomic"])
def test_a_torsion_in_degrees_has_the_energy_of_mathieus_equation(saved, units):
    angles = np.arange(0, 361, 5)
    file = saved("angle (deg),V", angles, 5 - 5 * np.cos(2 * DEGREE * angles))
    fields = {"epsilon": 1, "boundary": ifga.Periodic(x=(0, "2*pi")), "units": units}
    rotor = ifga.Problem(potential=file, initial=ifga.Eigenstate(), **fields)
    energy = ifga.solve(rotor, [0], "split-step").energy
    assert_allclose(energy, 5 + mathieu_a(0, 5) / 2, 1e-4)

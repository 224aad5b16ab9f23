"""Files in the forms that programs write, and columns in the order that people choose."""

import bz2
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.pipeline.io import delimited
from inchworm_fga.pipeline.io.text import MAX_FILE_BYTES

X = np.arange(-8, 9) / 4
WELL = ifga.Table(rows=np.c_[X, X * X])
OMEGA = np.linspace(0.1, 20, 200)
J = OMEGA * np.exp(-OMEGA / 2.5)
KAPPA = 2.5 / np.pi * (1 - np.exp(-8))


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns or (X, X * X), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="v.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def problem(**fields):
    return ifga.Problem(**{"potential": "x^2", "initial": ifga.Gaussian(), "epsilon": 1} | fields)


FORMS = {
    "xmgrace": '@    title "V"\n@ s0 line type 1\n@target G0.S0\n@type xy\n'
    + lines("{} {}")
    + "&\n",
    "gnuplot": "\n# Curve 0 of 1, 17 points\n# x y type\n" + lines("{}  {}  i") + "\n",
    "count": "17\n" + lines("{} {}"),
    "count and names": "17\nV x\n" + lines("{1} {0}"),
    "count and more": "17 300 1\n" + lines("{} {}"),
    "count as wide as a row": "17 2\n" + lines("{} {}"),
    "rules": "x   V\n--- ---\n" + lines("{} {}") + "----\n",
    "markdown": "| V | x |\n|---|:-:|\n" + lines("| {1} | {0} |"),
    "end": lines("{} {}") + "END\n",
    "mathematica": lines("{}*^0\t{}`16.*^0"),
    "mathematica's list": "{" + lines("{{{}, {}}},")[:-2] + "}",
    "swapped": "# V x\n" + lines("{1} {0}"),
    "swapped chemistry": "E,R\n" + lines("{1},{0}"),
    "swapped with units": "Energy (eV),Position (nm)\n" + lines("{1},{0}"),
    "swapped and spaced": "# Potential energy [eV]   Bond length [A]\n" + lines("{1} {0}"),
    "one name": "V,s\n" + lines("{1},{0}"),
    "a title": "# potential table\n" + lines("{} {}"),
    "numbered": "n,x,V\n" + lines("{},{},{}", range(1, 18), X, X * X),
    "R": '"x" "V"\n' + lines('"{}" {} {}', range(1, 18), X, X * X),
    "gzip": gzip.compress(lines("{} {}").encode()),
    "bzip2": bz2.compress(lines("{} {}").encode()),
    "xz": lzma.compress(lines("{} {}").encode("utf-16")),
    "two rows": " ".join(map(str, X)) + "\n" + " ".join(map(str, X * X)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(saved, form):
    assert ifga.Table(saved(FORMS[form])) == WELL


def test_exponents_of_fortran_and_mathematica(saved):
    table = ifga.Table(saved("0 1.23-105\n1 -.5+101\n2 1.5*^-3\n3 2*^2\n"))
    assert table.array[:, 1].tolist() == [1.23e-105, -0.5e101, 1.5e-3, 200]


def test_arrays_and_workbooks(tmp_path):
    frame = pd.DataFrame({"V (eV)": X * X, "x": X})
    for array in (WELL.array, WELL.array.T, frame.to_records(index=False)):
        np.save(tmp_path / "v.npy", array)
        assert ifga.Table(tmp_path / "v.npy") == WELL
    frame.to_excel(tmp_path / "v.xlsx", startrow=2, startcol=1)
    assert ifga.Table(tmp_path / "v.xlsx") == ifga.Table(rows=frame) == WELL
    book = openpyxl.load_workbook(tmp_path / "v.xlsx")
    book.copy_worksheet(book.active)
    book.save(tmp_path / "v.xlsx")
    with pytest.raises(ifga.InputError, match="sheets Sheet1, Sheet1 Copy"):
        ifga.Table(tmp_path / "v.xlsx")
    np.save(tmp_path / "v.npy", np.array([[0, print], [1, 2]], object))
    with pytest.raises(ifga.InputError, match="holds objects"):
        ifga.Table(tmp_path / "v.npy")


def test_a_compressed_file_is_unpacked_only_up_to_the_limit(saved):
    with pytest.raises(ifga.InputError, match="64 MiB"):
        ifga.Table(saved(gzip.compress(b"0" * (MAX_FILE_BYTES + 1), 1)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("{} {}") + "&\n" + lines("{} {}"), "line 18: a second data set"),
        (lines("{} {} i") + "3 0 u\n", "line 18: gnuplot marks"),
        ("20\n" + lines("{} {}"), "line 1: .* not their count"),
        ("0.3 300\n" + lines("{} {}"), "line 1: 0.3, 300 fits neither"),
        ("-100 300\n" + lines("{} {}"), "line 1: -100, 300 fits neither"),
        (lines("{1} {0}"), "may be swapped"),
        ("V,x\n" + lines("{},{}"), "say which is the coordinate"),
        (lines("{0} {1} {1} {1} {1} {1}"), "choose them with columns"),
        (gzip.compress(b"0 1\n1 2\n")[:-9], "damaged"),
        (b"PK\x03\x04abc", "no workbook"),
    ],
    ids=range(10),
)
def test_a_doubt_is_named(saved, content, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.Table(saved(content))


@pytest.mark.parametrize("columns", [["r", "E1"], [1, 3], ["r (nm)", -2]])
def test_columns_are_chosen_past_text_and_gaps(saved, columns):
    content = "id,r (nm),E0,E1,status\n" + lines("a,{},nan,{},ok")[:-3]
    assert ifga.Table(saved(content), columns=columns) == WELL


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([2, 1], "count from 0"),
        (["x", "Vv"], "named 'Vv'"),
        ([0, "x"], "twice"),
        ("x", "must list"),
    ],
)
def test_bad_columns(saved, columns, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.Table(saved("x V\n" + lines("{} {}")), columns=columns)


@pytest.mark.parametrize(
    "header",
    [
        "x (nm),V (eV)",
        "# x [nm]  V(x) [eV]",
        "x/nm,V/eV",
        "x_nm,V_eV",
        "x,V\nnm,eV",
        "x in nm;V in eV",
        "x \uff08nm\uff09,V\uff08eV\uff09",
        "x\u3010nm\u3011\uff0cV\uff3beV\uff3d",
    ],
)
def test_units_in_a_header_are_kept(saved, header):
    table = ifga.Table(saved(f"{header}\n" + lines("{},{}")))
    assert (table, table.replace().origin.headings) == (WELL, (("x", "nm"), ("V", "eV")))


@pytest.mark.parametrize(
    "content",
    [
        lines("{} {}", OMEGA, J),
        "200 300\n" + lines("{} {}", OMEGA, J),
        "# J omega\n" + lines("{} {}", J, OMEGA),
        "J (eV), Energy (eV)\n" + lines("{}, {}", J, OMEGA),
        "0 1e-6\n" + lines("{} {}", OMEGA, J),
        lines("{} {}", OMEGA, J) + "0 1e-6\n",
    ],
    ids=range(6),
)
def test_a_spectral_density_has_its_reorganisation_energy(saved, content):
    bath = ifga.SpectralDensity(J=saved(content), beta=1)
    assert bath.reorganisation_energy() == pytest.approx(KAPPA, abs=1e-3)


@pytest.mark.parametrize("density", ["(1e-7 + omega)*exp(-omega)", {"rows": [[0, 0.1], [1, 1]]}])
def test_a_density_that_does_not_vanish_is_not_extrapolated(density):
    with pytest.raises(ifga.InputError, match="does not vanish"):
        ifga.SpectralDensity(J=density, beta=1).reorganisation_energy()


def test_two_states_are_not_taken_for_one_complex_state(saved):
    even, odd = np.exp(-X * X), X * np.exp(-X * X)
    file = saved("x,psi0,psi1\n" + lines("{},{},{}", X, even, odd))
    complex_state = ifga.Table(rows=np.c_[X, even, odd])
    problem(initial=complex_state)  # equal numbers, once accepted, must not excuse the file
    with pytest.raises(ifga.InputError, match=r"initial: .*'psi1'.*columns = \[0, 1\]"):
        problem(initial=file)
    assert problem(initial={"file": file, "columns": [0, 1, 2]}).initial == complex_state
    swapped = saved("x,Im(psi),Re(psi)\n" + lines("{},{},{}", X, odd, even))
    assert problem(initial=swapped).initial == complex_state
    with pytest.raises(ifga.InputError, match="looks like a density"):
        problem(initial=saved("x,|psi|^2\n" + lines("{},{}", X, even)))


def test_a_surface_by_named_columns_and_as_a_data_array(saved):
    x, y = (axis.ravel() for axis in np.meshgrid(X, X[:5]))
    surface = ifga.Table(rows=np.c_[x, y, x + 2 * y])
    assert ifga.Table(saved("V y x\n" + lines("{} {} {}", x + 2 * y, y, x))) == surface
    array = 2 * xr.DataArray(X[:5], {"y": X[:5]}) + xr.DataArray(X, {"x": X})
    assert problem(potential=array).potential == surface
    with pytest.raises(ifga.InputError, match="no coordinate for 'x'"):
        problem(potential=array.drop_vars("x"))


def test_modes_from_a_file(saved):
    file = saved("# c omega\n0.5 2\n-1 1\n0.5 2\n")
    bath = ifga.Modes(file=file, beta=1)
    listed = ifga.Modes(frequencies=[2, 1, 2], couplings=[0.5, -1, 0.5], beta=1)
    for same in (bath, bath.replace(beta=1), listed.replace(file=file)):
        assert same.model_dump(mode="json") == listed.model_dump(mode="json")
    assert "0.5625" in bath._repr_html_()
    assert bath.replace(couplings=[1, 1, 1]).file is None
    with pytest.raises(ifga.InputError, match=r"file: .*column 'S'"):
        ifga.Modes(file=saved("omega S\n1 0.1\n"), beta=1)
    with pytest.raises(ifga.InputError, match="line 2 needs a positive frequency"):
        ifga.Modes(file=saved("1 0.1\n0 0.1\n"), beta=1)


def test_the_plan_and_the_display_show_how_files_were_read(saved):
    density = saved("200 300\n" + lines("{} {}", OMEGA, J), "<b>J.dat")
    well = saved("V (eV),x (nm)\n" + lines("{1},{0}"))
    described = problem(potential=well, bath=ifga.SpectralDensity(J=density, beta=1))
    plan = ifga.plan(described, [0, 1], "exact")
    for text in (repr(plan), plan._repr_html_(), described._repr_html_()):
        for fact in ("17 rows", "column 1", "x (nm)", "from -2 to 2", "200 rows", "0.794", "count"):
            assert fact in text
    assert "<b>J" not in plan._repr_html_() + described._repr_html_()
    assert "from 0 to 4" in described.potential._repr_html_()


@pytest.mark.parametrize("form", ["{} {}", "{},{}", "{};{}", "{} {} i"])
def test_a_long_file_is_read_as_a_short_one_is(saved, form):
    x = np.arange(3500) / 8
    content = "3500\n# V x\n" + lines(form, np.sin(x), x)
    assert ifga.Table(saved(content)) == ifga.Table(rows=np.c_[x, np.sin(x)])
    with pytest.raises(ifga.InputError, match="line 1603"):
        ifga.Table(saved(content.replace(str(np.sin(200.0)), "nan")))


def test_too_many_rows_are_refused_before_any_is_parsed(saved, monkeypatch):
    monkeypatch.setattr(delimited, "_parse", None)
    with pytest.raises(ifga.InputError, match="2,000,000 rows"):
        ifga.Table(saved("0 1\n" * 2_100_000))

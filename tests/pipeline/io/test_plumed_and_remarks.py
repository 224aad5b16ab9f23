"""PLUMED's grids, and words after the numbers of a row."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.pipeline.functions.test_reading import WELL, X, lines


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "fes.dat").write_text(content)
        return tmp_path / "fes.dat"

    return save


def grid_of(name):
    settings = {"min": "-2", "max": "2", "nbins": " 17", "periodic": "false"}
    return "".join(f"#! SET {key}_{name} {value}\n" for key, value in settings.items())


@pytest.mark.parametrize("fields", ["d1 file.free der_d1", "psi bias dbias_psi"])
def test_a_profile_is_read_without_its_derivative(saved, fields):
    head = f"#! FIELDS {fields}\n" + grid_of(fields.split()[0])
    file = saved(head + lines("  {}  {}  {}", X, X * X, 2 * X))
    assert ifga.Table(file) == ifga.Table(file, columns=fields.split()[:2]) == WELL
    assert ifga.Problem(potential=file, epsilon=1).axes == ("x",)


def test_a_surface_keeps_the_order_of_its_fields(saved):
    head = "#! FIELDS phi theta file.free der_phi der_theta\n" + grid_of("phi") + grid_of("theta")
    x = np.arange(200.0)  # enough rows to be read in bulk
    blocks = [lines("{} {} {} 1 2", x, y + 0 * x, x + 2 * y) for y in X]
    rows = [[a, b, a + 2 * b] for a in x for b in X]
    for gap in ("\n", ""):
        assert ifga.Table(saved(head + gap.join(blocks))) == ifga.Table(rows=rows)


def test_the_plan_warns_of_plumeds_own_units(saved):
    file = saved("#! FIELDS d f der_d\n" + grid_of("d") + lines("{} {} {}", X, X * X, 2 * X))
    packet = ifga.Gaussian(width=0.1)
    well = ifga.Problem(potential=file, initial=packet, mass="1 amu", units="molecular")
    assert "PLUMED's default is kJ/mol" in repr(ifga.plan(well, [0], "exact"))


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("#! FIELDS time d1 d2\n", "trajectory"),
        ("#! FIELDS d f error\n" + grid_of("d"), r"columns = \['d', 'f'\]"),
    ],
)
def test_other_files_of_plumed_are_refused(saved, head, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.Table(saved(head + lines("{} {} {}", X, X * X, X)))


SOME = ["", "", "first well; see the text", *[""] * 5, "min", "2nd well", *[""] * 6, "<- end"]
REMARKS = {
    "each": "x,V,status\n" + lines("{},{},ok"),
    "some": "x,V,remark\n" + lines("{},{},{}", X, X * X, SOME),
    "two columns": "V,x,remark,status\n" + lines("{},{},{},ok", X * X, X, SOME),
    "phrases": lines("{},{},has converged; twice"),
    "quoted": lines('{};{};"slow, but done"'),
    "spaces": "# x V\n" + lines("{} {} {}", X, X * X, SOME),
    "tabs": "V\tx\tnote\n" + lines("{}\t{}\t{}", X * X, X, SOME),
    "pandas": ",x,V,note\n" + lines("{},{},{},{}", range(17), X, X * X, SOME),
    "counted": "17\n" + lines("{} {} after 12 steps", X, X * X).replace("12", "ten", 1),
}


@pytest.mark.parametrize("form", REMARKS)
def test_remarks_are_left_out(saved, form):
    table = ifga.Table(saved(REMARKS[form]))
    assert table == WELL
    assert "remarks" in table._repr_html_()


@pytest.mark.parametrize("form", ["some", "spaces"])
def test_columns_are_chosen_beside_remarks(saved, form):
    assert ifga.Table(saved(REMARKS[form]), columns=["x", "V"]) == WELL


@pytest.mark.parametrize(
    "content",
    [
        lines("{} {} 1") + "3 9 failed\n",
        lines("{} {} failed") + "3 9 1\n",
        lines("{} {} e-3"),
        lines("{} {} + 2i"),
        lines("{} {} nan"),
        lines("{},{},3 eV"),
        lines("{} {} label 7"),
        "17 300 points and kelvin\n" + lines("{} {}"),
    ],
    ids=range(8),
)
def test_a_damaged_number_is_no_remark(saved, content):
    with pytest.raises(ifga.InputError, match=r"line \d+"):
        ifga.Table(saved(content))

import pickle
import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inchworm_fga.pipeline.errors import FieldError
from inchworm_fga.pipeline.functions.function import bind
from inchworm_fga.pipeline.functions.tables import Table

ROWS = [[-1, 0.001], [0, 2.5], [1.5, -3]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "v.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Table(file=path, **options)

    return read


def bound(rows, variables="x", **options):
    return bind(Table(rows=rows), field="f", variables=variables, constants={}, **options)


@pytest.mark.parametrize(
    "content",
    [
        "x,V\n-1,0.001\n0,2.5\n1.5,-3",
        "\ufeffx;V\r\n-1;0,001\r\n0;2,5\r\n1,5;-3\r\n;\r\n",
        "x\tV\r-1\t0,001\r0\t2,5\r1,5\t-3\r".encode("utf-16"),
        '"x","V"\n"-1","0,001"\n"0","2,5"\n"1,5","-3"\n',
        "sep=;\n-1;0.001;\n0;2.5;\n1.5;-3;\n",
        "1D potential at T = 300\n\n  1.5D0  −3.\n\n  0  +2.5 ! top\n# note\n -1  1.0D-3\n",
        "Temperature, 300\nx, V\n-1, 1e-3\n0, 2.5\n0, 2.5\n1.5, -3\n",
        "-1 0,001\n-0 2,5\n1,5\u00a0-3\n",
        ",x,V\n0,-1,0.001\n1,0,2.5\n2,1.5,-3\n",
        ",,\n,x,V\n,-1,.001\n,0,2.5\n,1.5,-3\n",
        "x (Å),V\n-1,0.001\n0,2.5\n1.5,-3\n".encode("cp1252"),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content).model_dump_json() == Table(rows=ROWS).model_dump_json()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0;1,234\n1;2,345\n", "line 1: the ',' in '1,234' may mark decimals or thousands"),
        ("0;1\n1;2.345\n", "line 2: the '.' in '2.345' may mark"),
        ("0;1,5\n1;2.5\n", "commas and points are mixed"),
        ("0,1\n1,oops\n2,3\n", "line 2: 'oops'"),
        ("x,V\n0,1.O\n1,2\n2,3\n", "line 2: '0,1.O'"),
        ("O.5 1\n1 2\n2 3\n", "line 1"),
        ("0,NaN\n1,2\n2,3\n", "line 1"),
        ("0,#N/A\n1,2\n2,3\n", "line 1"),
        ("0,1\n#DIV/0!,2\n2,3\n", "line 2"),
        ("0,1\n1,\n2,3\n", "line 2: '1,' has 1 columns"),
        ("0,1\n,2\n2,3\n", "line 2: a cell is empty"),
        ("0,1\n1,2,5\n2,3\n", "line 2"),
        ("0,1\n1,1.2.3\n", "line 2"),
        ("0,1\n1,1e999\n", "line 2"),
        ("0\t1 234\n1\t2 345\n", "line 1"),
        (b"0,1\n1,\x962\n", "UTF-8"),
        ("0,1\n1,2\n0,3\n", "lines 1 and 3 give different values at 0.0"),
        ("0,1\n-1.5,2\n-0.5,3\n0.5,3\n", "columns' numbers"),
        ("x,V\n", "no rows"),
        ("0,1,checked\n1,2,3\n", "'checked' is not a finite number"),
        ("0.5 did not converge\n1 2\n2 3\n", "line 1"),
        ("0,1\n", "two different rows"),
        ("1\n2\n", "2 to 5 columns"),
    ],
)
def test_damaged_and_ambiguous_files(read, content, message):
    with pytest.raises(FieldError, match=r"v\.csv: .*" + re.escape(message)):
        read(content)


def test_decimal_option_settles_ambiguity(read):
    assert read("0;1,234\n1;2\n", decimal=",").array[0, 1] == 1.234
    assert read("0;1,234\n1;2\n", decimal=".").array[0, 1] == 1234
    assert read("0;1.234,5\n1;2\n", decimal=",").array[0, 1] == 1234.5
    with pytest.raises(FieldError, match="line 1"):
        read("0;1,5\n1;2\n", decimal=".")


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.dictionaries(FINITE, FINITE, min_size=2, max_size=6),
    st.sampled_from([".,", ".;", ". ", ".\t", ",;", ", ", ",\t"]),
)
def test_any_numbers_read_back_exactly(read, values, marks):
    lines = (f"{x:.17e}{marks[1]}{v:.17e}".replace(".", marks[0]) for x, v in values.items())
    assert read("\n".join(lines)).array.tolist() == sorted(map(list, values.items()))


def test_tables_are_immutable_values():
    table = Table(rows=ROWS)
    assert {table, Table(rows=ROWS[::-1]), pickle.loads(pickle.dumps(table))} == {table}
    assert table == Table(**table.model_dump(mode="json")) == table.replace()
    assert table != Table(rows=ROWS[1:])
    assert repr(table) == "Table(rows=<3 rows of 2 columns>)"
    assert not table.array.flags.writeable


@pytest.mark.parametrize(
    "fields",
    [
        *[{}, {"file": 3}, {"rows": [1, 2]}, {"rows": [[0, 1], [1]]}],
        *[{"rows": [[0, "a"], [1, 2]]}, {"rows": [[0, None], [1, 2]]}],
        {"rows": ROWS, "decimal": ";"},
    ],
)
def test_bad_arguments(fields):
    with pytest.raises(FieldError):
        Table(**fields)


@pytest.mark.parametrize("variables", ["x", "xy", "xyz"])
def test_splines_reproduce_a_quintic_and_its_derivatives(variables):
    random, count = np.random.default_rng(0), len(variables)
    text = f"x^5 + x*{variables[-1]}^2 + ({'+'.join(variables)})^3"
    exact = bind(text, field="f", variables=variables, constants={})
    grid = np.array(list(product(*(np.linspace(-1, 1 + i, 7 + i) for i in range(count)))))
    table = bound(random.permutation(np.column_stack([grid, exact(grid.T)])), variables)
    points = random.uniform(-1, 1, (count, 20))
    for ours, theirs in zip(*(f.derivatives(points, 0, 1) for f in (table, exact)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_beyond_the_range(count):
    rows = [[x, x * x] for x in np.linspace(-1, 1, count)]
    points = np.array([[-3, 0.5, 2]])
    extended = np.vstack([part.ravel() for part in bound(rows).derivatives(points, 0, 1)])
    np.testing.assert_allclose(extended, [[5, 0.25, 3], [-2, 1, 2], [0, 2, 0]], atol=1e-12)
    np.testing.assert_allclose(bound(rows, outside="zero")(points), [0, 0.25, 0])


def test_extension_is_exact_for_a_bilinear_function():
    table = bound([[x, y, x * y] for x in (0, 1) for y in (0, 1)], "xy")
    value, gradient, hessian = table.derivatives(np.array([[3.0], [-2.0]]), 0, 1)
    np.testing.assert_allclose([*value, *gradient.flat, *hessian.flat], [-6, -2, 3, 0, 1, 1, 0])


@pytest.mark.parametrize("rows", [[[0, 1, 0], [1, 0, 1]], [[0, 1], [1, 1j]]])
def test_imaginary_part(rows):
    assert bound(rows, allow_complex=True)([0.5]) == 0.5 + 0.5j
    with pytest.raises(FieldError, match=r"3 columns.*dimension"):
        bound(rows)


def test_grids_must_be_full_and_single_valued():
    rows = [[0, 0, 1], [0, 1, 2], [1, 1, 3]]
    with pytest.raises(FieldError, match=r"add x = 1\.0, y = 0\.0"):
        bound(rows, "xy")
    with pytest.raises(FieldError, match=r"different values at x = 0\.0.*dimension"):
        bound(rows, allow_complex=True)

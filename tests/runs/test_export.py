"""Results as netCDF, CSV, QuTiP objects and configurations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import CASES, files, solve


@pytest.fixture(scope="module")
def result():
    output = {"density_matrix": True, "x": (-1, 2, 49)}
    return solve(times=[0, 0.1 * 3], output=output, sweep={"potential": ["x^2", "-x + x^2"]})


def test_netcdf_holds_everything(result, tmp_path):
    ifga.export(result, tmp_path / "run.nc")
    saved = xr.load_dataset(tmp_path / "run.nc")
    parts = ["density_matrix_real", "density_matrix_imag"]
    np.testing.assert_array_equal(saved[parts[0]] + 1j * saved[parts[1]], result["density_matrix"])
    xr.testing.assert_identical(saved.drop_vars(parts), result.drop_vars("density_matrix"))


def test_plain_xarray_saves_a_result(reference, tmp_path):
    result = ifga.open_result(reference("sweep")[0])
    result.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), result)


def test_csv_has_a_row_for_each_point(result, tmp_path):
    ifga.export(result, tmp_path / "run.csv")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert list(rows)[:5] == ["potential_", "time", "x", "density", "trace"]
    assert list(rows["potential_"].unique()) == ["x^2", "'-x + x^2"]
    written = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1, usecols=3)
    np.testing.assert_array_equal(written, result["density"].values.ravel())


def test_a_selection_can_be_exported(result, tmp_path):
    ifga.export(result[["purity"]].isel(potential_=0, time=1), tmp_path / "one.csv")
    assert pd.read_csv(tmp_path / "one.csv")["purity"].tolist() == pytest.approx(
        [float(result["purity"][0, 1])]
    )


@pytest.mark.parametrize(
    ("name", "variables", "message"),
    [
        ("mine.nc", None, "exists"),
        ("run.txt", None, "must end in"),
        ("run.csv", ["densty"], "did you mean 'density'"),
        ("absent/run.nc", None, "cannot write"),
    ],
)
def test_a_bad_export_changes_nothing(result, tmp_path, name, variables, message):
    (tmp_path / "mine.nc").write_text("mine")
    with pytest.raises(ifga.InputError, match=message):
        ifga.export(result, tmp_path / name, variables)
    assert files(tmp_path) == {"mine.nc": b"mine"}


@pytest.mark.filterwarnings("ignore:matplotlib not found")
def test_to_qobj_has_the_results_purity_and_mean(result):
    rho, point = ifga.to_qobj(result, 0.3, potential_="-x + x^2"), result.isel(potential_=1, time=1)
    assert rho.isherm
    assert rho.purity() == pytest.approx(float(point["purity"]), abs=1e-5)
    assert rho.diag() @ result["x"].values == pytest.approx(float(point["mean_x"]), abs=1e-5)
    assert ifga.to_qobj(point) == ifga.to_qobj(point, 0.3) == rho


def test_to_qobj_says_what_it_lacks(result):
    for dataset, keywords, message in [
        (result, {}, "potential_: is swept"),
        (result, {"time": 0.2}, "0.2 is not in the result"),
        (result, {"potential": "x^2"}, "did you mean 'potential_'"),
        (result.drop_vars("density_matrix"), {}, "'density_matrix': True"),
        (result.isel(potential_=0, x=slice(24), x_prime=slice(24)), {}, "hold a probability"),
    ]:
        with pytest.raises(ifga.InputError, match=message):
            ifga.to_qobj(dataset, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_stored_configuration_gives_the_result_again(reference, name):
    result = ifga.open_result(reference(name)[0])
    again = solve(ifga.load(result.attrs["configuration"]))
    xr.testing.assert_equal(again.coords.to_dataset(), result.coords.to_dataset())
    distance = abs(again["density"] - result["density"]).integrate("x")
    assert (distance <= 2 * result["error_estimate"]).all()

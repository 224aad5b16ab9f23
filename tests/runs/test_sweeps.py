"""Each point of a sweep is its single run, under the right label, and is computed once."""

import pytest
import xarray as xr

import inchworm_fga as ifga
from tests.runs.cases import BATH, CASES, HARMONIC, QUICK, TOML, attribute, interrupt, solve, writes

WINDOW = {"x": (-1, 2, 49)}


def assert_is_single_run(point, single):
    for name, variable in single.data_vars.items():
        assert point[name].values.tobytes() == variable.values.tobytes(), name


@pytest.mark.parametrize(
    ("key", "values", "changed"),
    [
        ("bath.xi", [3.2, 0], lambda value: {"bath": BATH.replace(xi=value)}),
        ("bath.beta", [2, float("inf")], lambda value: {"bath": BATH.replace(beta=value)}),
        ("epsilon", [1 / 8, 1 / 32], lambda value: {"epsilon": value}),
        ("problem.potential", ["x^2", "x^2 - x"], lambda value: {"potential": value}),
        ("bath.counter_term", [True, False], lambda v: {"bath": BATH.replace(counter_term=v)}),
    ],
)
def test_a_point_equals_its_single_run(key, values, changed):
    result, name = solve(sweep={key: values}, output=WINDOW), key.split(".")[-1]
    name = name if name in result.dims else key.replace(".", "_")
    assert result[name].values.tolist() == values
    single = solve(problem=HARMONIC.replace(**changed(values[1])), output=WINDOW)
    assert_is_single_run(result.sel({name: values[1]}), single)
    assert not result["density"][0].equals(result["density"][1])


def test_orders_and_all_share_a_dimension(reference):
    result, case = ifga.open_result(reference("sweep")[0]), CASES["sweep"]
    for order in (1, "all"):
        method, output = case["method"] | {"order": order}, {"x": result["x"].values}
        single = solve(case, method=method, output=output, sweep=None)
        assert_is_single_run(result.sel(order=str(order)), single)


def test_several_keys_and_parameters():
    problem = HARMONIC.replace(potential="k*x^2/2", parameters={"k": 1})
    result = solve(
        problem=problem, output=WINDOW, sweep={"parameters.k": [1, 2], "bath.xi": [0, 1]}
    )
    assert result["density"].dims == ("k", "xi", "time", "x")
    single = problem.replace(parameters={"k": 2}, bath=BATH.replace(xi=0))
    assert_is_single_run(result.sel(k=2, xi=0), solve(problem=single, output=WINDOW))


def test_values_can_be_added_reordered_and_removed(tmp_path, store):
    def run(values):
        text = TOML.replace("xi = 1.6\n", "") + f'x = [-1, 2, 49]\n[sweep]\n"bath.xi" = {values}\n'
        (tmp_path / "sweep.toml").write_text(text)
        with writes() as written:
            result = solve(ifga.load(tmp_path / "sweep.toml"), store=store)
        assert result["xi"].values.tolist() == values
        computed = {path[: path.index("/", 7) + 1] for path, _, _ in written if path}
        return result, [p["label"] for p in attribute(result, "points") if p["group"] in computed]

    first, _ = run([1, 2])
    longer, computed = run([0.5, 1, 2])
    assert computed == ["xi = 0.5"]
    xr.testing.assert_equal(longer.sel(xi=[1, 2]), first)
    for values in ([2, 0.5, 1], [2, 0.5]):
        result, computed = run(values)
        assert computed == []
        xr.testing.assert_equal(result, longer.sel(xi=values))
    assert len(xr.open_datatree(store, engine="zarr")["points"].children) == 2


def test_a_growing_sweep_hides_its_old_result_and_can_shrink_back(store):
    first = solve(store=store, sweep={"bath.xi": [1]})
    progress = ifga.status(store)
    interrupt(QUICK, store, lambda *_: True, sweep={"bath.xi": [1, 2]})
    assert not xr.open_zarr(store, consolidated=False).variables
    xr.testing.assert_identical(solve(store=store, sweep={"bath.xi": [1]}), first)
    assert ifga.status(store) == progress


def test_a_sweep_over_other_keys_is_a_different_run(finished):
    with pytest.raises(ifga.StoreError, match="sweep: over nothing in the store"):
        solve(store=finished, sweep={"bath.xi": [1.6]})


def test_warnings_name_their_point():
    case = CASES["split-step"] | {"method": {"kind": "split-step", "samples": 64}}
    with pytest.warns(ifga.AccuracyWarning) as caught:
        ifga.solve(**case, sweep={"method.dt": [0.5]})
    assert str(caught[0].message).startswith("At dt = 0.5: ")

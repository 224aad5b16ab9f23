import numpy as np
import pytest
from PIL import Image

import inchworm_fga as ifga
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw, save_snapshot


def test_curves_are_the_densities(line):
    axes, behind = draw(Run.of(line)).axes
    assert behind.get_ylabel() == "potential V"
    assert [curve.get_label() for curve in axes.lines] == ["t = 0", "t = 0.75", "t = 1.5"]
    density = ifga.open_result(line).density
    heights = [np.interp(density.x, *curve.get_data()) for curve in axes.lines]
    np.testing.assert_allclose(heights, density, atol=1e-12)


def test_a_peak_in_a_wide_coarse_window_is_smooth_and_fills_the_picture():
    state = ifga.Gaussian(centre=1.07, width=0.25)
    well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1 / 8)
    axes, _ = draw(Run.of(ifga.solve(well, [0], "exact", output={"x": (-8, 8, 129)}))).axes
    x = np.linspace(0, 2, 999)
    gaussian = np.exp(-8 * (x - 1.07) ** 2) * np.sqrt(8 / np.pi)
    assert abs(np.interp(x, *axes.lines[0].get_data()) - gaussian).max() < 3e-3  # chords: 5e-2
    low, high = axes.get_xlim()
    assert -0.2 < low < 0.2 < 2 < high < 2.3


def test_a_sweep_is_overlaid_at_each_time(swept):
    panels = draw(Run.of(swept)).axes[:2]
    assert [(axes.get_title(), len(axes.lines)) for axes in panels] == [("t = 0", 4), ("t = 1", 4)]


def test_maps_have_x_across(plane, volume):
    shown = draw(Run.of(plane)).axes[-1].images[0].get_array()
    np.testing.assert_allclose(shown.T, ifga.open_result(plane).density[-1])
    assert [axes.get_ylabel()[-1] for axes in draw(Run.of(volume)).axes] == [*"yzzyzz"]


def test_only_our_own_pictures_are_replaced(closed, tmp_path):
    result, path = ifga.open_result(closed), tmp_path / "run.png"
    Image.new("RGB", (3, 3)).save(path)
    (tmp_path / "run-2.png").write_text("notes")
    for _ in range(2):
        assert save_snapshot(result, path) == f"Plot: {tmp_path / 'run-3.png'}"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["run-2.png", "run-3.png", "run.png"]
    with Image.open(path) as theirs, Image.open(tmp_path / "run-3.png") as ours:
        assert theirs.width == 3 < 1000 < ours.width


@pytest.mark.parametrize("store", ["closed", "plane", "hostile"])
def test_nan_and_odd_text_still_give_a_picture(store, tmp_path, request):
    result = ifga.open_result(request.getfixturevalue(store)).load()
    result.density.values[...] = result.potential.values[...] = np.nan
    assert save_snapshot(result, tmp_path / "run.png").startswith("Plot: ")


def test_an_unwritable_place_does_not_fail_the_run(closed, tmp_path):
    line = save_snapshot(ifga.open_result(closed), tmp_path / "absent" / "run.png")
    assert line.startswith("No plot: could not write")

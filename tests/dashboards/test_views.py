import subprocess
import sys

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.dashboards import catalogue
from inchworm_fga.dashboards.plots import method as method_plots
from inchworm_fga.dashboards.plots.thinning import coarsened, spread
from inchworm_fga.dashboards.runs import Run
from tests.dashboards.samples import figures, layers, packet


def heights(curve):
    return curve.dimension_values(1)


def pixels(image):
    """Indexed by the horizontal axis first, like the result's arrays."""
    return image.dimension_values(2, flat=False).T


def test_plain_hvplot_is_labelled(line):
    import hvplot.xarray  # noqa: F401

    density = ifga.open_result(line).density
    (figure,) = figures(density.hvplot())
    assert (figure.xaxis.axis_label, figure.yaxis.axis_label) == (
        "position x (length)",
        "time t (time)",
    )
    (figure,) = figures(density.isel(time=0).hvplot())
    assert figure.xaxis.axis_label == "position x (length)"
    assert figure.yaxis.axis_label == "probability density (1/length)"


def test_density_has_the_potential_on_a_second_axis(line):
    result, plot = ifga.open_result(line).sel(time=0.75), dashboards.density(line, time=0.75)
    assert_allclose(heights(*layers(plot, hv.Curve)), result.density)
    near = abs(result.x.values) < 1
    assert_allclose(heights(*layers(plot, hv.Area))[near], result.potential[near])
    (figure,) = figures(plot)
    assert figure.title.text == "t = 0.75"
    assert [axis.axis_label for axis in figure.yaxis] == ["probability density", "potential V"]


def test_a_driven_potential_follows_the_time():
    problem = ifga.Problem(potential="x^2/2 - x*t/4", initial="exp(-4*x^2)", epsilon=1 / 8)
    result = ifga.solve(problem, [0, 2], "exact", output={"x": (-1, 1, 41)})
    plot = dashboards.density(result)
    areas = [layers(plot[time], hv.Area)[0] for time in (0, 2)]
    assert [area["x"][heights(area).argmin()] for area in areas] == pytest.approx([0, 0.5])
    assert areas[0].vdims[0].range == areas[1].vdims[0].range


def test_warnings_stand_under_the_plot(line, closed):
    (figure,) = figures(dashboards.density(line))
    assert "Warning: The trace is" in figure.select_one({"name": "warnings"}).text
    assert not figures(dashboards.density(closed))[0].select(name="warnings")


def test_what_is_left_free_gets_a_widget(swept):
    plot = dashboards.density(swept, order="all")
    assert [(each.label, each.values) for each in plot.kdims] == [("ξ", [0, 12.8]), ("t", [0, 1])]
    expected = ifga.open_result(swept).density.sel(xi=12.8, order="all", time=1)
    assert_allclose(heights(*layers(plot[12.8, 1], hv.Curve)), expected)


def test_sweep_overlays_one_dimension(swept):
    curves = layers(dashboards.sweep(swept, order=1, time=1), hv.Curve)
    assert [curve.label for curve in curves] == ["ξ = 0", "ξ = 12.8"]
    expected = ifga.open_result(swept).density.sel(order="1", time=1)
    assert_allclose([heights(curve) for curve in curves], expected)
    orders = layers(dashboards.sweep(swept, "order", xi=0, time=1), hv.Curve)
    assert [curve.label for curve in orders] == ["order = 1", "order = all"]


def test_space_time_places_uneven_times_where_they_belong(closed):
    (image,), density = (
        layers(dashboards.space_time(closed), hv.Image),
        ifga.open_result(closed).density,
    )
    times = image.dimension_values(0, expanded=False)
    for shown, nearest in ((0.05, 0), (1.0, 0.2), (1.2, 2)):
        column = pixels(image)[np.abs(times - shown).argmin()]
        assert_allclose(column, density.sel(time=nearest), atol=1e-6)


def test_a_sweeps_space_time_maps_share_their_colours():
    result = ifga.solve(packet(1), [0, 1], "exact", sweep={"epsilon": [1 / 32, 1 / 8]})
    view = catalogue.SPACE_TIME.draw(list(Run.of(result).selections({})))
    tops = [figure.renderers[0].glyph.color_mapper.high for figure in figures(view)]
    assert tops == pytest.approx([float(result.density.max())] * 2)
    assert result.density[1].max() < 0.6 * tops[0]


def test_plots_start_on_what_the_state_occupies_at_any_time():
    small = "exp(-16*(x-3)^2) + 0.1*exp(-16*(x+1)^2)"  # a hundredth of the probability
    well = ifga.Problem(potential="x^2/2", initial=small, epsilon=1 / 32)
    result = ifga.solve(well, [0, 1.5], "exact", output={"x": (-9, 9, 721)})
    (figure,) = figures(dashboards.density(result, time=1.5))
    assert -1.6 < figure.x_range.start < -1.2 < 3.4 < figure.x_range.end < 3.8


def test_a_plane_is_a_map_with_x_across(plane):
    result, plot = ifga.open_result(plane), dashboards.density(plane, time=1.2)
    assert_allclose(pixels(*layers(plot, hv.Image)), result.density[-1], atol=1e-6)
    x, y = layers(plot, hv.Path)[0].array().T
    levels = (x**2 / 2 + y**2)[np.isfinite(x)]
    assert len(levels) > 100
    assert np.count_nonzero(np.diff(np.sort(levels)) > 0.02) == 5  # six contours of the potential
    maps = figures(dashboards.space_time(plane))
    assert [figure.yaxis.axis_label for figure in maps] == ["position x", "position y"]


def test_a_maps_colours_follow_the_time(plane):
    plot = hv.renderer("bokeh").get_plot(dashboards.density(plane))
    for time in (0, 1.2):
        plot.update((time,))
        highest = float(ifga.open_result(plane).density.sel(time=time).max())
        assert plot.state.renderers[0].glyph.color_mapper.high == pytest.approx(highest)


def test_a_volume_is_three_projections(volume):
    images = layers(dashboards.density(volume, time=0), hv.Image)
    assert ["".join(d.name for d in image.kdims) for image in images] == ["xy", "xz", "yz"]
    marginal = ifga.open_result(volume).marginal_x[0]
    assert_allclose(pixels(images[1]).sum(axis=1) * 4 / 16, marginal, atol=1e-2)


def test_momentum_density(line, plane):
    (curve,) = layers(dashboards.momentum_density(line, time=1.5), hv.Curve)
    assert_allclose(heights(curve), ifga.open_result(line).momentum_density[-1])
    (figure,) = figures(dashboards.momentum_density(plane))
    assert figure.yaxis.axis_label == "momentum py"


def test_density_matrix_shows_the_modulus(line):
    (image,) = layers(dashboards.density_matrix(line, time=0.75), hv.Image)
    assert_allclose(pixels(image), abs(ifga.open_result(line).density_matrix[1]), atol=1e-6)


def test_wigner_colours_are_symmetric_about_zero(line):
    plot, wigner = dashboards.wigner(line, time=0), ifga.open_result(line).wigner[0]
    assert_allclose(pixels(*layers(plot, hv.Image)), wigner, atol=1e-5)
    mapper = figures(plot)[0].renderers[0].glyph.color_mapper
    assert -mapper.low == mapper.high == pytest.approx(float(abs(wigner).max()))


@pytest.mark.parametrize("most", [5000, 300, 20])
def test_beams_are_a_bounded_sample_of_those_used(line, most, monkeypatch):
    monkeypatch.setattr(method_plots, "MOST_BEAMS", most)
    stored = ifga.open_result(line, "beams").isel(time=1, axis=0)
    (points,) = layers(dashboards.beams(line, time=0.75), hv.Points)
    assert most / 5 <= len(points) <= most or len(points) < stored.sizes["beam"] <= most
    assert np.isin(points["Q"], stored.Q.values.astype("f4")).all()
    assert points["Q"].min() < -0.4 < 0.4 < points["Q"].max()  # both packets


def test_pair_matrix_of_each_point(swept):
    uncoupled, coupled = (
        pixels(*layers(dashboards.pair_matrix(swept, xi=xi, order="all", time=1), hv.Image))
        for xi in (0, 12.8)
    )
    assert_allclose(uncoupled, 1, atol=1e-6)
    assert_allclose(np.diag(coupled), 1, atol=1e-6)
    assert coupled.min() < 0.9


def test_a_selection_finds_its_own_bath(swept):
    selection = ifga.open_result(swept).sel(xi=12.8, order="1")
    spectrum, real, imaginary = layers(dashboards.bath(selection), hv.Curve)
    omega = spectrum.dimension_values(0)
    expected = np.pi / 2 / 8**2 * 12.8 * omega * np.exp(-omega / 2.5)
    assert_allclose(heights(spectrum), expected)
    assert (real.label, imaginary.label) == ("Re", "Im")
    assert heights(real)[0] > 0 > heights(imaginary)[1]


def test_observables_include_regions(line):
    curves = {c.vdims[0].label: c for c in layers(dashboards.observables(line), hv.Curve)}
    assert len(curves) == 7
    expected = ifga.open_result(line).probability_right
    assert_allclose(heights(curves["probability in the region right"]), expected)


def test_accuracy_shows_trace_and_errors(line):
    result, plot = ifga.open_result(line), dashboards.accuracy(line)
    trace, estimate, truncation = map(heights, layers(plot, hv.Curve))
    assert_allclose(trace, result.trace)
    assert_allclose(
        [estimate[-1], truncation[-1]], [result.error_estimate[-1], result.truncation_error[-1]]
    )
    assert type(figures(plot)[1].y_scale).__name__ == "LogScale"
    keys = [item.renderers[-1].glyph.marker for item in figures(plot)[1].legend[0].items]
    assert keys == ["circle", "square"]


@pytest.mark.parametrize(
    ("view", "store", "keywords", "cure"),
    [
        ("wigner", "closed", {}, "output={'wigner': True}"),
        ("density_matrix", "closed", {}, "density_matrix = true"),
        ("momentum_density", "closed", {}, "momentum_density = true"),
        ("wigner", "plane", {}, "one dimension only"),
        ("beams", "closed", {}, "inchworm and dyson"),
        ("pair_matrix", "closed", {}, "inchworm and dyson"),
        ("bath", "closed", {}, "bath="),
        ("sweep", "closed", {}, "sweep="),
        ("sweep", "swept", {"over": "ordre"}, "order"),
        ("density", "closed", {"time": 7}, "choose from [0.0, 0.2, 2.0]"),
        ("density", "swept", {"xii": 0}, "xi"),
        ("bath", "line", {"time": 0}, "leave it out"),
    ],
)
def test_refusals_name_the_cure(view, store, keywords, cure, request):
    with pytest.raises(ifga.InputError) as caught:
        getattr(dashboards, view)(request.getfixturevalue(store), **keywords)
    assert cure in str(caught.value)


def test_results_that_lack_something_are_refused(closed, unfinished):
    without_store = ifga.solve(packet(1), [1], "exact")
    result = ifga.open_result(closed)
    for view, given, cure in [
        (dashboards.bath, without_store, "store="),
        (dashboards.space_time, without_store, "more times"),
        (dashboards.density, result.density, "what solve returned"),
        (dashboards.density, result.isel(x=3), "pass it whole"),
        (dashboards.density, result[["trace"]], "whole result"),
        (dashboards.density, unfinished[0], "unfinished"),
    ]:
        with pytest.raises(ifga.InputError, match=cure):
            view(given)


def test_hostile_text_never_reaches_a_formatter(hostile):
    (figure,) = figures(dashboards.density(hostile, xi=0, time=0))
    assert figure.title.text == "ξ = 0, order = $ $x$ $ {label.nothing} {, t = 0"


def test_thinning():
    assert spread(31, 6) == [0, 6, 12, 18, 24, 30]
    assert spread(3, 6) == [0, 1, 2]
    fringes = xr.DataArray(np.tile([0.0, 2.0], 50), {"x": np.arange(100)})
    assert coarsened(fringes, 50).values.tolist() == [1] * 50


@pytest.mark.slow
def test_the_snapshot_loads_no_interactive_library():
    code = "import sys, inchworm_fga.dashboards.snapshot; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    modules = set(loaded.stdout.split())
    assert "matplotlib.figure" in modules
    assert not modules & {"hvplot", "holoviews", "panel", "bokeh", "matplotlib.pyplot"}

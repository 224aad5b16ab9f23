"""The views, pictures and pages of equilibria, correlations, spectra and rates."""

import json
import re

import holoviews as hv
import numpy as np
import pytest
from bokeh.models import Plot
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.dashboards import catalogue
from inchworm_fga.dashboards.plots import diagram, responses, swept
from inchworm_fga.dashboards.plots.thinning import extremes
from inchworm_fga.dashboards.reference import Reference
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw, save_snapshot
from inchworm_fga.dashboards.text import error_text, number_label
from tests.dashboards.samples import DAMPED, HOSTILE, figures, layers


def curves(plot):
    return {curve.label: curve.array().T for curve in layers(plot, hv.Curve)}


def points(result):
    return list(Run.of(result).selections({}))


def test_an_equilibrium_has_its_error_and_no_time(settled):
    result, plot = ifga.open_result(settled), dashboards.sweep(settled)
    assert_allclose(curves(plot)["β = inf"][1], result.density[-1])
    assert re.fullmatch(r"estimated error ≤ [\d.]+% in L1", figures(plot)[0].title.text)
    assert figures(dashboards.wigner(settled, beta=1))[0].title.text == "β = 1"
    axes, _ = draw(Run.of(settled), Reference(label="theirs", x=[0, 1], y=[0.3, 0.2])).axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["theirs", "β = 1", "β = inf"]


def test_observables_stand_along_the_sweep_and_infinity_has_a_place(settled):
    plot = dashboards.observables(settled)
    shown = {each.vdims[0].label: each["value"] for each in layers(plot, hv.Scatter)}
    assert_allclose(shown["variance of x"], ifga.open_result(settled).variance_x)
    assert list(figures(plot)[0].xaxis.major_label_overrides.values()) == ["1", "inf"]


def test_a_correlation_shows_both_parts_within_their_error(correlated):
    result = ifga.open_result(correlated).load()
    result.error_estimate.values[...] = 0.1
    plot, one = dashboards.correlation(result, friction=0.5), result.sel(friction=0.5)
    assert_allclose(curves(plot)["Re"], [one.time, one.correlation.real])
    assert_allclose(curves(plot)["Im"], [one.time, one.correlation.imag])
    band = layers(plot, hv.Area)[0]
    assert_allclose(band["high"] - one.correlation.real, 0.1 * one.error_scale.item())
    assert figures(plot)[0].title.text == "friction = 0.5\nestimated error ≤ 10% of Δx Δp"
    labels = [figure.yaxis.axis_label for figure in figures(dashboards.correlation(result))]
    assert labels == ["Re ⟨x(t) p(0)⟩", "Im ⟨x(t) p(0)⟩"]
    assert len(draw(Run.of(result)).axes[0].collections) == 2  # the bands


def test_spectra_overlay_one_dimension_and_give_the_other_a_widget(lines):
    result, plot = ifga.open_result(lines), dashboards.spectrum(lines, "beta")
    assert [each.label for each in plot.kdims] == ["friction"]
    spectrum, absorption = (curves(panel)["β = 2"][1] for panel in plot[0.5])
    assert_allclose(spectrum, result.spectrum.sel(friction=0.5, beta=2))
    assert_allclose(absorption, result.absorption.sel(friction=0.5, beta=2))
    panels = draw(Run.of(lines)).axes
    assert [(axes.get_title(), len(axes.lines)) for axes in panels] == [("β = 1", 2), ("β = 2", 2)]
    errors = dashboards.accuracy(lines, friction=0.5, beta=2)
    assert_allclose(curves(errors)[""][1], result.error_estimate.sel(friction=0.5, beta=2))


def test_a_peak_that_dwarfs_the_others_makes_the_axis_logarithmic(lines):
    result = ifga.open_result(lines).load()
    assert not responses.spectrum(points(result))[0].logy
    result.error_scale.values[..., 0] *= 1000
    assert responses.spectrum(points(result))[0].logy


def test_rates_against_friction(rates):
    result, plot = ifga.open_result(rates).sortby("friction"), dashboards.rate(rates)
    shown = curves(plot)
    assert_allclose(shown["forward"], [result.friction, result.rate])
    assert_allclose(shown["reverse"][1], result.reverse_rate)
    assert_allclose(shown["classical TST, forward"][1], result.tst_rate)
    bars = layers(plot, hv.Segments)[0]
    assert_allclose(bars["high"] / result.rate - 1, result.error_estimate)
    assert type(figures(plot)[0].x_scale).__name__ == "LogScale"
    transmission = layers(dashboards.observables(rates), hv.Curve)[0]
    assert_allclose(transmission["value"], result.transmission)
    assert_allclose(curves(dashboards.accuracy(rates))[""][1], result.error_estimate)


def test_a_symmetric_well_has_one_rate_and_zero_temperature_no_tst(rates):
    result = ifga.open_result(rates).load()
    result.reverse_rate.values[...], result.tst_rate.values[...] = result.rate, np.nan
    assert list(curves(dashboards.rate(result))) == ["rate"]


def test_a_single_rate_is_written_out(rates):
    one = ifga.open_result(rates).sel(friction=0.3)
    (axes,) = draw(Run.of(one)).axes
    expected = [one.rate, one.reverse_rate, one.tst_rate]
    assert_allclose(axes.lines[0].get_ydata(), expected)
    assert axes.get_xticklabels()[1].get_text() == f"reverse\n{one.reverse_rate.item():.3g}"


@pytest.mark.slow
def test_a_classical_rate_says_so_and_that_its_estimate_is_partial():
    wells = DAMPED.replace(potential="x^4/16 - x^2")
    with pytest.warns(ifga.AccuracyWarning, match="classical"):
        figure = draw(Run.of(ifga.rate(wells, method=ifga.Langevin(tolerance=0.01))))
    (axes,) = figure.axes
    assert axes.get_ylabel() == "classical rate k"
    assert axes.texts[0].get_text().endswith("plus the method's own")
    assert figure.texts[0].get_text() == "This run has warnings."


def test_reference_points_are_credited_and_inside_the_picture(rates):
    figure = draw(Run.of(rates), Reference(label="Somebody, 2023", x=[1e-3, 2], y=[1e-6, 0.1]))
    (axes,) = figure.axes
    assert figure.legends[0].texts[-1].get_text() == "Somebody, 2023"
    assert axes.lines[-1].get_xydata().tolist() == [[1e-3, 1e-6], [2, 0.1]]
    assert axes.get_xlim()[0] < 1e-3 < 2 < axes.get_xlim()[1]
    assert axes.get_ylim()[0] < 1e-6 < 0.1 < axes.get_ylim()[1]
    assert "10⁻⁴" in [label.get_text() for label in axes.get_yticklabels()]


def test_runs_share_a_frame_if_they_share_an_axis(rates):
    first, second = Run.of(rates), Run.of(rates)
    third = Run.of(first.result.sel(friction=0.3))
    second.name, third.name = "other", "single"
    both, single = swept.rates([s for run in (first, second, third) for s in run.selections({})])
    assert {"rates, forward", "other, reverse"} < {each.label for each in both.series}
    assert single.title == "single, friction = 0.3"


def test_stores_of_different_tasks_in_one_explorer(closed, settled, lines, rates):
    browser = dashboards.explorer(closed, lines, settled, rates).browser
    root = browser.layout.get_root()
    assert {"Density", "Spectrum", "Rates", "Table"} < browser.view.options.keys()
    assert "Correlation" not in browser.view.options
    assert re.findall("<h2.*?>(.*?)</h2>", browser.header.object) == ["closed", "settled"]
    assert (browser.player.visible, browser.selectors["friction"].visible) == (True, False)
    assert root.select_one({"type": Plot}).title.text == "t = 0"

    browser.selectors["beta"].value = browser.selectors["beta"].options["inf"]
    browser.view.value = catalogue.SPECTRUM  # which has no such temperature
    assert "spectrum, frequencies = 41 from 0 to 2" in browser.header.object
    assert list(browser.selectors["beta"].options) == ["compare all", "1", "2"]
    assert all(plot.title.text.startswith("β = 1") for plot in root.select({"type": Plot}))
    assert not browser.player.visible

    browser.view.value = catalogue.TABLE
    assert f"{ifga.open_result(rates).rate[0].item():.4e}" in browser.plot[0].object
    browser.shown.value = ["closed"]
    assert "Tick a run of equilibrium or rate or response or spectrum" in browser.notes.object


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "sections"),
    [
        ("settled", "Density, Wigner function, Table, Along the sweep, Error along the sweep"),
        ("correlated", "Correlation, Error estimate"),
        ("lines", "Spectrum, Table, Error estimate"),
        ("rates", "Rates, Table, Along the sweep, Error along the sweep"),
    ],
)
def test_a_report_has_its_tasks_views(store, sections, request):
    page = dashboards.report(request.getfixturevalue(store)).read_text("utf-8")
    headings = ", ".join(re.findall("<h2>(.*?)</h2>", page))
    assert headings == f"{sections}, Bath, Configuration, Versions"
    assert ">thermal equilibrium<" in page


def test_hostile_text_and_nan_still_give_a_page_and_a_picture(rates, tmp_path):
    result = ifga.open_result(rates).load().drop_encoding()
    names = ("friction", [HOSTILE, "$$x$$ {", "$x^$"], result.friction.attrs)
    result = result.assign_coords(friction=names)
    result.attrs["stationary_state"], result.attrs["warnings"] = HOSTILE, json.dumps([])
    result.rate.values[0], result.error_estimate.values[1] = np.nan, np.inf
    page = dashboards.report(result, tmp_path / "a.html").read_text("utf-8")
    assert "<img src=x" not in page
    assert "estimated error unknown" in page
    assert save_snapshot(result, tmp_path / "a.png").startswith("Plot: ")


@pytest.mark.parametrize(
    ("view", "store", "keywords", "cure"),
    [
        ("density", "rates", {}, "look at the view rate"),
        ("rate", "closed", {}, "look at the view density"),
        ("space_time", "settled", {}, "task equilibrium"),
        ("observables", "lines", {}, "look at the view spectrum"),
        ("density", "settled", {"time": 0}, "is not something that this view can fix"),
        ("spectrum", "lines", {"over": "frction"}, "friction"),
        ("rate", "rates", {"over": "friction", "friction": 0.3}, "leave it out"),
    ],
)
def test_refusals_name_the_cure(view, store, keywords, cure, request):
    with pytest.raises(ifga.InputError, match=cure):
        getattr(dashboards, view)(request.getfixturevalue(store), **keywords)


def test_a_single_equilibrium_has_nothing_to_draw_its_numbers_along():
    with pytest.raises(ifga.InputError, match="no sweep"):
        dashboards.observables(ifga.equilibrium(DAMPED))


def test_only_a_geometric_sweep_gets_a_logarithmic_axis():
    assert diagram.is_geometric(np.array([0.02, 0.1, 0.2, 0.5, 1, 1.5, 2.5]))
    for values in (np.linspace(0.01, 1, 100), np.array([0, 0.1, 1, 10]), np.array([1.0, 2, 4])):
        assert not diagram.is_geometric(values)


@pytest.mark.slow
@given(st.integers(0, 9999), st.integers(0, 2**32))
def test_thinning_keeps_the_narrowest_line(place, seed):
    values = np.random.default_rng(seed).random(10_000)
    values[place] = 5
    kept = extremes(values, 100)
    assert len(kept) <= 100
    assert {0, place, 9999} <= set(kept.tolist())


@given(st.floats(1e-12, 100))
def test_an_error_is_never_understated(error):
    assert 100 * error <= (1 + 1e-9) * float(error_text(error)[2:-1]) <= max(111 * error, 1.1e-3)


@given(
    st.lists(st.just(0.0) | st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30), min_size=1),
    st.booleans(),
)
def test_the_frame_holds_every_value_that_it_can_show(values, logy):
    y = np.array([*values, np.nan])
    series = diagram.Curve(np.arange(len(y)), y, "", "black", error=np.inf)
    frame = diagram.Diagram("", "", "", [series], logy=logy)
    (low, high), shown = frame.ylim, [value for value in values if value > 0 or not logy]
    assert np.isfinite([low, high, *frame.bounds(series)[0][:-1]]).all()
    assert low < high
    assert all(low <= value <= high for value in shown)
    assert not logy or len(diagram.logarithmic_ticks((low, high))) >= 2


def test_numbers_on_axes():
    labels = [number_label(value) for value in (0, 0.02, -1.2e-7, 1e-7, 3e8)]
    assert labels == ["0", "0.02", "−1.2×10⁻⁷", "10⁻⁷", "3×10⁸"]

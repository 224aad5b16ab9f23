"""The Arrhenius plot, the instanton's orbit, and axes that must not show rounding."""

import re

import holoviews as hv
import numpy as np
import pytest
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.dashboards.plots import escape, swept
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw
from tests.dashboards.samples import BATH, figures, layers, packet


def points(result):
    return list(Run.of(result).selections({}))


@pytest.fixture(scope="module")
def isotopes(solved):
    example = ifga.load("arrhenius", ['sweep.bath.temperature=["150 K", "400 K"]'])
    return ifga.open_result(solved("isotopes", **example)).load()


def test_an_arrhenius_plot_has_the_crossover_and_the_isotope_effect(isotopes):
    rates, ratio = escape.arrhenius(points(isotopes))
    hydrogen, _, _, crossover, *_ = rates.series
    assert (rates.xlabel, rates.ylabel) == ("1000/T (K⁻¹)", "log₁₀ (k / ps⁻¹)")
    assert "own" not in rates.note  # the instanton's estimate holds it
    assert_allclose(hydrogen.x, [2.5, 1000 / 150])
    assert_allclose(10**hydrogen.y, isotopes.rate[::-1, 0])
    assert_allclose(1000 / crossover.x, isotopes.crossover_temperature[0, 0])
    assert_allclose(ratio.series[0].y, (isotopes.rate[:, 0] / isotopes.rate[:, 1])[::-1])
    assert rates.ylim[0] > np.log10(isotopes.tst_rate.min())  # which would flatten the rates
    assert len(figures(dashboards.arrhenius(isotopes, m="1.008 amu"))) == 1


def test_a_rate_below_the_smallest_float_is_drawn(isotopes):
    tiny = isotopes.assign(rate=0 * isotopes.rate, log_rate=isotopes.log_rate - 1000 * np.log(10))
    low, high = escape.arrhenius(points(tiny))[0].ylim
    assert -1012 < low < high < -1002


def test_beta_is_converted_to_the_same_axis(isotopes):
    attributes = {"key": "bath.beta", "units": "1/eV"}
    beta = ("temperature", 11604.518 / isotopes.temperature.values, attributes)
    line = escape.arrhenius(points(isotopes.assign_coords(temperature=beta)))[0].series[0]
    assert_allclose(line.x, [2.5, 1000 / 150], 1e-6)


def test_an_orbit_turns_on_the_potential(isotopes):
    on_potential, _ = dashboards.orbit(isotopes, m="1.008 amu", temperature=150)
    x, heights = layers(on_potential, hv.Scatter)[0].array().T
    assert x[0] < 0.6 < x[1]
    assert_allclose(heights, 10 * (3 * (x / 0.6) ** 2 - 2 * (x / 0.6) ** 3), atol=0.02)


@pytest.mark.slow
def test_the_report_and_the_picture_have_both(isotopes, tmp_path):
    page = dashboards.report(isotopes, tmp_path / "a.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:3] == ["Rates", "Arrhenius plot", "Orbit"]
    assert "error_estimate is the relative error" in page
    labels = [axes.get_ylabel() for axes in draw(Run.of(isotopes)).axes]
    assert labels[1:] == ["ratio of rates", "potential V (kcal/mol)", "position x (Å)"]


def test_the_explorer_keeps_every_temperature_on_the_axis(isotopes):
    browser = dashboards.explorer(isotopes).browser
    browser.selectors["temperature"].value = 0
    browser.view.value = browser.view.options["Arrhenius plot"]
    assert len(layers(browser.plot[0].object, hv.Curve)[0]) == 2


def test_other_rates_have_neither(rates):
    with pytest.raises(ifga.InputError, match="no sweep of temperatures"):
        dashboards.arrhenius(rates)
    with pytest.raises(ifga.InputError, match="only the method instanton"):
        dashboards.orbit(rates)


def test_rounding_about_zero_is_no_trend(settled):
    result = ifga.open_result(settled).load()
    result.mean_x.values[...] = [1e-14, -2e-14]
    low, high = swept.observables(points(result))[0].ylim
    assert low < -1e-4 < 1e-4 < high


def test_populations_and_the_entropy_are_among_the_observables():
    output = {"populations": 3, "entropy": True}
    result = ifga.solve(packet(1, bath=BATH), [0, 1], "exact", output=output)
    *_, entropy, populations = dashboards.observables(result)
    assert_allclose(layers(entropy, hv.Curve)[0]["value"], result.entropy)
    assert_allclose([each["value"] for each in layers(populations, hv.Curve)], result.population.T)


def test_a_sweep_that_shows_only_at_the_end_is_drawn_there():
    pair = packet(1, bath=BATH).replace(initial="exp(-8*(x - 1)^2) + exp(-8*(x + 1)^2)")
    result = ifga.solve(pair, [0, 0.1, np.pi / 2], "exact", sweep={"bath.xi": [0, 3]})
    assert [axes.get_title() for axes in draw(Run.of(result)).axes] == ["t = 1.5708", ""]

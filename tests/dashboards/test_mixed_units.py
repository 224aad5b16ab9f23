"""One oscillator, solved in several units, must give one curve in the explorer."""

import numpy as np
import pytest
from bokeh.models import GlyphRenderer, Line, Plot

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.dashboards import catalogue

WAVENUMBERS = np.linspace(600, 1400, 9)
THZ = 0.0299792458  # in one cm⁻¹
OTHER = {"length": "nm", "time": "ps", "energy": "cm^-1"}


def bond(units, **changes):
    return ifga.Problem(
        potential="m*(w/hbar)^2*x^2/2",
        parameters={"m": "1 amu", "w": "1000 cm^-1"},
        mass="1 amu",
        bath=ifga.DrudeLorentz(friction="20 1/ps", gamma="500 cm^-1", temperature="300 K"),
        units=units,
        **changes,
    )


def with_unit(values, unit):
    return [f"{value} {unit}" for value in values]


def frames(browser):
    """For each plot, its axes' labels and the (x, y) of its curves."""
    found = []
    for plot in sorted(
        browser.layout.get_root().select({"type": Plot}), key=lambda p: int(p.id[1:])
    ):
        lines = [
            r for r in plot.renderers if isinstance(r, GlyphRenderer) and isinstance(r.glyph, Line)
        ]
        curves = [[r.data_source.data[r.glyph.x], r.data_source.data[r.glyph.y]] for r in lines]
        found.append((plot.xaxis[0].axis_label, plot.yaxis[0].axis_label, curves))
    return found


def assert_twins(curves):
    """The second half of the curves lies on the first."""
    assert curves
    for one, other in zip(curves, curves[len(curves) // 2 :], strict=False):
        for mine, theirs in zip(one, other, strict=True):
            np.testing.assert_allclose(
                theirs, mine, atol=1e-4 * np.abs(mine[np.isfinite(mine)]).max()
            )


@pytest.fixture(scope="module")
def infrared():
    return ifga.spectrum(bond("molecular"), with_unit(WAVENUMBERS, "cm^-1"), method="exact")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "frequencies"),
    [
        (OTHER, with_unit(WAVENUMBERS * THZ, "THz")),
        (OTHER, WAVENUMBERS * THZ * 2 * np.pi),
        ("molecular", with_unit(WAVENUMBERS * 0.1239841984, "meV")),
        ("SI", WAVENUMBERS * THZ * 2e12 * np.pi),
    ],
)
def test_spectra_coincide(infrared, units, frequencies):
    other = ifga.spectrum(bond(units), frequencies, method="exact")
    for pair in ((infrared, other), (other, infrared)):
        browser = dashboards.explorer(*pair).browser
        plots = frames(browser)
        assert [len(curves) for *_, curves in plots] == [2, 2]
        np.testing.assert_allclose(plots[0][2][0], [pair[0].omega, pair[0].spectrum])
        for *_, curves in plots:
            assert_twins(curves)
    assert "result (2) is converted" in browser.notes.object


def test_tables_are_converted(infrared):
    other = ifga.spectrum(bond(OTHER), with_unit(WAVENUMBERS * THZ, "THz"), method="exact")
    browser = dashboards.explorer(infrared, other).browser
    browser.view.value = catalogue.TABLE
    table = browser.plot.objects[0].object
    assert table.count("highest at omega (cm⁻¹)") == 2
    assert table.count(f"{infrared.spectrum.max().item():.5g}") == 2


@pytest.mark.slow
def test_states_times_sweeps_and_baths_coincide(tmp_path):
    start = ifga.Gaussian(centre="0.2 angstrom", width="0.1 angstrom")
    output = {"x": ("-1 angstrom", "1 angstrom", 33), "expectations": {"square": "x^2"}}
    stores = tmp_path / "fs.zarr", tmp_path / "ps.zarr"
    frictions = ["10 1/ps", "30 1/ps"], ["0.01 1/fs", "0.03 1/fs"]
    for units, store, values in zip(("molecular", OTHER), stores, frictions, strict=True):
        times, sweep = with_unit([0, 7, 14], "fs"), {"bath.friction": values}
        ifga.solve(
            bond(units, initial=start), times, "exact", output=output, sweep=sweep, store=store
        )
    browser = dashboards.explorer(*stores).browser
    assert browser.player.end == 2
    assert list(browser.selectors["friction"].options) == ["compare all", "10 ps⁻¹", "30 ps⁻¹"]
    browser.player.value = browser.selectors["friction"].value = 1
    ((_, _, curves),) = frames(browser)
    np.testing.assert_allclose(curves[1][1], ifga.open_result(stores[0]).density[1, 1], atol=1e-5)
    for view in (catalogue.DENSITY, catalogue.OBSERVABLES, catalogue.BATH):
        browser.view.value = view
        assert "drawn apart" not in browser.notes.object
        for *_, curves in frames(browser):
            assert_twins(curves)


def test_what_cannot_be_converted_is_drawn_apart(infrared):
    asked = with_unit(WAVENUMBERS, "cm^-1")
    bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    bare = ifga.spectrum(ifga.Problem(potential="x^2/2", epsilon=1, bath=bath), [0.5, 1])
    momentum = ifga.spectrum(bond("molecular"), asked, "p", "p", "exact")
    unknown = [
        ifga.spectrum(bond(u), asked, lambda x: x, method="exact") for u in ("molecular", OTHER)
    ]
    for pair in ((bare, infrared), (infrared, momentum), unknown):
        browser = dashboards.explorer(*pair).browser
        plots = frames(browser)
        assert [len(curves) for *_, curves in plots][1::2] in ([1, 1], [2, 2])
        np.testing.assert_allclose(plots[2][2][0][1], pair[1].spectrum.real)
        assert "drawn apart" in browser.notes.object

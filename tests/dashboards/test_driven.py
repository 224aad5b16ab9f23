"""The views, pictures and pages of transport, heat currents, periodic states and responses."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.cli.summary import summary
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw
from tests.dashboards.samples import figures, layers
from tests.physics.driven import TWO_BATHS, X, forced
from tests.physics.washboard import ring

ROUGH = ifga.HEOM(tolerance=0.05)


def heights(plot):
    return [each["value"] for each in layers(plot, hv.Scatter)]


def test_transport_is_drawn_along_its_sweep_without_a_velocity_that_is_zero(tmp_path):
    curve = ifga.transport(ring(0.01), method=ROUGH, sweep={"task.force": [0, 0.5]})
    assert_allclose(
        heights(dashboards.observables(curve)),
        curve[["velocity", "mobility", "diffusion"]].to_dataarray(),
    )
    labels = [axes.get_ylabel() for axes in draw(Run.of(curve.isel(force=[0]))).axes]
    assert labels == ["mobility", "diffusion coefficient"]
    assert "Along the sweep" in dashboards.report(curve, tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_heat_currents_have_a_frame_and_a_column_for_each_bath():
    problem = ifga.Problem(potential="x^2/2", epsilon=1, bath=TWO_BATHS)
    result = ifga.equilibrium(problem, sweep={"bath.1.beta": [2, 3]})
    assert_allclose(heights(dashboards.heat_current(result)), result.heat_current.T)
    assert_allclose(heights(dashboards.heat_current(result, beta=3))[0], result.heat_current[1])
    assert draw(Run.of(result)).axes[1].get_ylabel() == "heat current from bath 1"
    assert f"{result.heat_current[1, 1].item():.5g}" in summary(result)
    with pytest.raises(ifga.InputError, match="has no heat_current"):
        dashboards.heat_current(ifga.equilibrium(problem.replace(bath=TWO_BATHS[0])))


@pytest.mark.slow
def test_a_resonance_shows_the_power_and_the_amplitude(tmp_path):
    problem = forced(0.02, 1, 0).replace(potential="x^2/2 - 0.02*x*cos(w*t)", parameters={"w": 1})
    result = ifga.periodic_state(problem, "2*pi/w", [0, 1], ROUGH, sweep={"parameters.w": [1, 2]})
    amplitudes = abs(result.harmonics.sel(harmonic=1))
    assert_allclose(heights(dashboards.resonance(result)), [result.absorbed_power, amplitudes])
    assert_allclose(heights(dashboards.resonance(result, w=2))[0], abs(result.harmonics[1, 1:]))
    assert draw(Run.of(result)).axes[0].get_ylabel() == "absorbed power"
    page = dashboards.report(result, tmp_path / "page.html").read_text()
    assert all(f"<h2>{name}</h2>" in page for name in ("Density", "Resonance", "Heat currents"))


def test_a_2d_spectrum_is_a_contour_plot_in_the_units_that_were_asked_for(tmp_path):
    bath = ifga.DrudeLorentz(
        reorganisation="50 cm^-1", gamma="100 cm^-1", temperature="300 K", coupling=np.diag([0, 1])
    )
    dye = ifga.Problem(potential=[[0, 0], [0, "0.2 eV"]], dimension=0, bath=bath, units="molecular")
    times, window = (
        {"min": 0, "max": "0.3 ps", "points": 5},
        {"min": "1200 cm^-1", "max": "2000 cm^-1", "points": 9},
    )
    store = tmp_path / "run.zarr"
    result = ifga.response(dye, [times, [0, 50], times], X, ROUGH, frequencies=window, store=store)
    assert_allclose(result.t1, np.linspace(0, 300, 5))
    assert result.absorptive.sel(t2=0).max("omega_3").idxmax() == 1600
    assert (
        xr.open_datatree(store, engine="zarr", consolidated=False).omega_3.units
        == result.omega_1.units
    )
    plot = dashboards.spectrum_2d(store)
    assert_allclose(
        layers(plot, hv.QuadMesh)[1].dimension_values(2, flat=False).T, result.absorptive[:, 1]
    )
    assert figures(plot)[0].yaxis.axis_label == "wavenumber ω₃ (cm⁻¹)"
    assert [axes.get_title() for axes in draw(Run.of(store)).axes] == ["t2 = 0 fs", "t2 = 50 fs"]
    assert len(layers(dashboards.response(store), hv.QuadMesh)) == 2
    cut = result.isel(t1=[1], t2=[0])
    assert_allclose(heights(dashboards.response(cut))[0], cut.response.values.ravel())
    assert "highest at t3 (fs)" in summary(result)
    assert "<h2>2D spectrum</h2>" in dashboards.report(store).read_text()
    assert ifga.verify(result).distance < 0.05

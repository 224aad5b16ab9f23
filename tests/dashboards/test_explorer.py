import asyncio
import re
import shutil
import socket

import nbclient
import nbformat
import numpy as np
import pytest
from bokeh.models import GlyphRenderer, Line, Plot
from zarr.storage import LocalStore

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.dashboards import catalogue
from inchworm_fga.dashboards.explore.app import Explorer
from inchworm_fga.dashboards.explore.server import allowed_origins, serve
from tests.dashboards.samples import packet


def drawn(root):
    """The heights of the curves on a rendered page."""
    renderers = sorted(root.select({"type": GlyphRenderer}), key=lambda renderer: renderer.id)
    return [r.data_source.data["value"] for r in renderers if isinstance(r.glyph, Line)]


def test_player_and_selectors_choose_the_curves(swept):
    browser, density = dashboards.explorer(swept).browser, ifga.open_result(swept).density
    root = browser.layout.get_root()
    browser.player.value = 1
    np.testing.assert_allclose(drawn(root), density.sel(order="1", time=1))
    browser.selectors["xi"].value = browser.selectors["order"].value = 1
    np.testing.assert_allclose(drawn(root), [density.sel(xi=12.8, order="all", time=1)])


def test_comparison_shows_what_each_run_has(line, closed):
    browser = dashboards.explorer(line, ifga.open_result(closed), closed).browser
    root = browser.layout.get_root()
    assert browser.shown.options == ["line", "closed", "closed (3)"]
    assert len(drawn(root)) == 3
    assert "line: The trace is" in browser.notes.object
    browser.view.value = catalogue.MOMENTUM
    assert len(drawn(root)) == 1
    assert "closed has nothing to show" in browser.notes.object
    browser.shown.value = ["closed"]
    assert not drawn(root)
    assert "momentum_density = true" in browser.notes.object


def test_each_run_is_named_with_its_problem_method_and_time(line, closed):
    browser = dashboards.explorer(line, closed).browser
    root = browser.layout.get_root()
    browser.player.value = 2
    assert root.select_one({"type": Plot}).title.text == "t = 0.75 in line, 0.2 in closed"
    first, second = re.sub("<.*?>|&nbsp;", " ", browser.header.object).split("closed")
    assert re.search(
        "Potential +x\\^2/2 .*Bath +ohmic, β = 5, ξ = 12.8.*inchworm, order = 1", first
    )
    assert re.search("ε = 0.125 .*Bath +none .*Method +exact", second)


def test_only_views_with_data_are_offered(closed):
    offered = list(dashboards.explorer(closed).browser.view.options)
    assert offered == ["Density", "Space-time map", "Observables", "Trace and error"]


def test_only_what_is_shown_is_read(solved, monkeypatch):
    output = {"x": (-2, 2, 1200), "y": (-2, 2, 1200)}  # too large to be checked on opening
    store = solved("wide", packet(2), [0, 1, 2], "exact", output=output)
    keys, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *a, **k: keys.append(key) or get(self, key, *a, **k)
    )
    browser = dashboards.explorer(store).browser
    browser.layout.get_root()
    browser.player.value = 2
    assert [key for key in keys if key.startswith("density/")] == [
        "density/c/0/0/0",
        "density/c/2/0/0",
    ]


def test_an_unfinished_store_turns_into_views(unfinished):
    store, finish = unfinished

    async def in_a_notebook():
        app = dashboards.explorer(store)
        progress = app.__panel__()[0]
        assert "running is unfinished" in progress.object
        assert "pair-tiles" in progress.object
        finish()
        while app.browser is None:
            await asyncio.sleep(0.05)
        assert not progress.visible

    asyncio.run(asyncio.wait_for(in_a_notebook(), 60))


def test_a_run_that_finishes_leaves_the_choices_as_they_were(swept, unfinished):
    store, finish = unfinished
    app = dashboards.explorer(swept, store)
    app.browser.view.value, app.browser.player.value = catalogue.ACCURACY, 1
    app.browser.selectors["xi"].value = 1
    finish()
    app.refresh()
    browser = app.browser
    assert browser.shown.value == ["swept", "running"]
    assert (browser.view.value, browser.selectors["xi"].value) == (catalogue.ACCURACY, 1)
    assert browser.player.value == 2  # of the times 0, 0.75, 1 and 1.5


def test_a_store_that_is_overwritten_or_moved_is_said_to_be(closed, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "inchworm_fga.pipeline.results.reading._HELD_BYTES", 0
    )  # as if it were large
    store = shutil.copytree(closed, tmp_path / "run.zarr")
    browser = dashboards.explorer(store).browser
    root = browser.layout.get_root()
    ifga.solve(packet(1), [0, 1], "exact", store=store, overwrite=True)
    browser.player.value = 1
    assert re.search("has changed.*Reload", browser.notes.object)
    assert not drawn(root)
    app = Explorer(tmp_path / "absent.zarr", closed)
    assert app.browser.shown.options == ["closed"]
    assert "there is no store at" in str(app.errors[0])
    with pytest.raises(ifga.InputError, match="no store at"):
        dashboards.explorer(tmp_path / "absent.zarr")


def test_an_equilibrium_is_a_level_line_among_the_observables(closed, settled):
    browser = dashboards.explorer(closed, settled).browser
    root = browser.layout.get_root()
    browser.view.value = catalogue.OBSERVABLES
    level = ifga.open_result(settled).variance_x[0].item()
    assert any(np.allclose(heights, level) for heights in drawn(root))


def test_bad_input_is_refused_before_serving(closed, tmp_path):
    with pytest.raises(ifga.InputError, match="at least one"):
        dashboards.explorer()
    with pytest.raises(ifga.InputError, match="no store at"):
        serve([str(tmp_path / "absent.zarr")], browser=False)
    with pytest.raises(ifga.InputError, match="is empty"):
        serve([str(closed)], "", browser=False)
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        pytest.raises(ifga.InputError, match="in use"),
    ):
        serve([str(closed)], port=busy.getsockname()[1], browser=False)


def test_origins_match_the_address():
    assert allowed_origins("127.0.0.1", 81) == ["127.0.0.1:81", "localhost:81"]
    assert allowed_origins("node7", 81) == ["node7:81"]
    assert f"{socket.gethostname()}:81" in allowed_origins("0.0.0.0", 81)


@pytest.mark.slow
def test_views_and_the_explorer_display_in_a_notebook(line, unfinished):
    cells = [
        f"from inchworm_fga import dashboards\ndashboards.explorer({str(line)!r})",
        f"dashboards.explorer({str(unfinished[0])!r})",
        f"dashboards.wigner({str(line)!r})",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, kernel_name="python3")
    for cell, text in zip(notebook.cells, ["Pair matrix", "is unfinished", "Wigner"], strict=True):
        assert text in cell.outputs[-1]["data"]["text/html"]

"""The real commands, seen through Chromium."""

import re
import shutil
import signal
import sys
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection
from urllib.parse import urlsplit

import holoviews as hv
import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga import dashboards
from tests.dashboards.samples import DAMPED, HOSTILE
from tests.physics.driven import MORSE, forced
from tests.physics.washboard import ring
from tests.services.processes import LOOPBACK, daemon, free_ports, listening_hosts

pytestmark = pytest.mark.browser

COMMAND = [sys.executable, "-m", "inchworm_fga"]
FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--disable-gpu"),
]
STAGES = {
    *("beam-chunks", "landmarks", "pair-tiles", "projection", "density-accumulation"),
    "observables",
}
MODELS = "[...(window.Bokeh?.documents[0]?.all_models ?? [])]"
TITLES = f"{MODELS}.filter(model => model.type == 'Title')"
FIGURES = "[...Bokeh.index.query(view => view.model.type == 'Figure')]"
IS_DRAWN = "window.Bokeh?.documents[0]?.is_idle"


class Visit:
    """A page that keeps its errors, and blocks and keeps any request for another place."""

    def __init__(self, chromium, url):
        self.page = chromium.new_page(viewport={"width": 1300, "height": 900})
        self.page.set_default_timeout(90_000)
        self.errors, self.outside = [], []
        self.home = re.match(r"http://[^/]+/|.*", url)[0]
        self.page.on("console", self._log)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.route("**/*", self._route)
        self.page.goto(url)

    def _log(self, message):
        if message.type == "error":
            self.errors.append(message.text)

    def _route(self, route):
        if route.request.url.startswith(self.home):
            route.continue_()
        else:
            self.outside.append(route.request.url)
            route.abort()

    def column(self, name):
        sources = f"{MODELS}.filter(model => model.data?.['{name}'])"
        return self.page.evaluate(f"{sources}.flatMap(source => [...source.data['{name}']])")

    def wait_for_title(self, text):
        self.page.wait_for_function(f"text => {TITLES}.some(t => t.text.includes(text))", arg=text)

    def choose(self, view):
        identities = f"{TITLES}.map(title => title.id).join()"
        before = self.page.evaluate(identities)
        self.page.get_by_role("button", name=view, exact=True).click()
        self.page.wait_for_function(f"old => ![old, ''].includes({identities})", arg=before)

    def hover_over_a_curve(self):
        """Until the tooltip, which is HTML, shows the hostile label."""
        box = self.page.locator(".bk-Canvas").first.bounding_box()
        for across in range(80, int(box["width"]), 4):
            self.page.mouse.move(box["x"] + across, box["y"] + box["height"] / 2)
            self.page.wait_for_timeout(30)
            if self.page.locator(".bk-tooltip-row-label").count():
                return " ".join(self.page.locator(".bk-tooltip-row-label").all_inner_texts())
        return ""

    def assert_clean(self):
        assert self.page.evaluate("window.hacked") is None
        assert not self.page.locator("img[src=x]").count()
        assert (self.errors, self.outside) == ([], [])


@pytest.fixture
def visit():
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    assert executable, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        yield lambda url: Visit(chromium, url)
        chromium.close()


@contextmanager
def started(folder, *arguments):
    """The command's process, and the first address that it prints."""
    with daemon([*COMMAND, *arguments], folder / "command.log") as command:

        def address():
            return re.search(r"http://\S+", command.log.read_text())

        command.wait_until(address, "an address", timeout=120)
        yield command, address()[0]


def test_explorer_follows_the_time_slider(line, visit, tmp_path):
    density = ifga.open_result(line).density
    with started(tmp_path, "explore", line, "--no-browser") as (command, url):
        assert listening_hosts(command.process.pid) == {LOOPBACK}
        seen = visit(url)
        seen.wait_for_title("t = 0")
        np.testing.assert_allclose(seen.column("value"), density[0])
        seen.page.locator("input[type=range]").fill("2")
        seen.wait_for_title("t = 1.5")
        np.testing.assert_allclose(seen.column("value"), density[2])
        views = seen.page.locator(".bk-btn-group button").all_inner_texts()
        assert len(views) == 10
        for view in views[1:]:
            seen.choose(view)
        assert seen.page.get_by_text("The trace is").is_visible()
        seen.assert_clean()
        command.process.send_signal(signal.SIGINT)
        assert command.process.wait(60) == 0
        assert len(command.log.read_text().splitlines()) == 1  # the address, and no complaint


def test_explorer_fills_the_window_and_shows_that_it_is_busy(swept, visit, tmp_path):
    with started(tmp_path, "explore", swept, "--no-browser") as (_, url):
        seen = visit(url)
        seen.wait_for_title("t = 0")
        seen.page.wait_for_function(IS_DRAWN)
        box = seen.page.locator(".bk-Canvas").first.bounding_box()
        assert 1200 < box["x"] + box["width"] <= 1300
        assert 850 < box["y"] + box["height"] <= 900
        seen.page.get_by_role("button", name="Observables").click()
        seen.page.locator(".pn-loading").wait_for()
        seen.page.locator(".pn-loading").wait_for(state="detached")
        assert seen.page.evaluate("document.documentElement.scrollWidth") == 1300
        seen.assert_clean()


def test_explorer_keeps_its_zoom_and_says_what_is_lost(line, visit, tmp_path):
    store = shutil.copytree(line, tmp_path / "moved.zarr")
    with started(tmp_path, "explore", store, line, "--no-browser") as (command, url):
        seen = visit(url)
        seen.wait_for_title("t = 0")
        seen.page.evaluate(f"{FIGURES}[0].model.x_range.setv({{start: 0, end: 0.25}})")
        seen.page.get_by_role("button", name="Next").click()
        seen.wait_for_title("t = 0.75")
        assert seen.page.evaluate(f"{FIGURES}[0].model.x_range.end") == 0.25
        store.rename(tmp_path / "elsewhere.zarr")
        seen.page.reload()
        seen.page.get_by_text("there is no store at").wait_for()
        seen.wait_for_title("t = 0")
        command.process.send_signal(signal.SIGINT)
        seen.page.get_by_text("The connection is lost").wait_for()


def test_a_long_legend_leaves_its_plot_room(lines, visit, tmp_path):
    with started(tmp_path, "explore", lines, "--no-browser") as (_, url):
        seen = visit(url)
        seen.page.set_viewport_size({"width": 1366, "height": 650})
        seen.wait_for_title("β = 1")
        seen.page.get_by_label("β").select_option(label="compare all")
        seen.page.get_by_text("friction = 0.5, β = 2").first.wait_for()
        seen.page.wait_for_function(f"{FIGURES}.every(view => view.frame.bbox.height > 150)")


def test_a_report_fits_a_narrow_window(rates, visit, tmp_path):
    seen = visit(dashboards.report(rates, tmp_path / "page.html").as_uri())
    seen.page.wait_for_function(IS_DRAWN)
    seen.page.set_viewport_size({"width": 420, "height": 800})
    seen.page.wait_for_function("document.documentElement.scrollWidth == 420")


def test_only_our_own_page_may_open_the_websocket(closed, tmp_path):
    with started(tmp_path, "explore", closed, "--no-browser") as (_, url):
        port, statuses = urlsplit(url).port, []
        for origin in (f"http://localhost:{port}", f"http://localhost:{port - 1}"):
            headers = {"Origin": origin, "Connection": "Upgrade", "Upgrade": "websocket"}
            headers |= {"Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "A" * 22 + "=="}
            with closing(HTTPConnection(LOOPBACK, port)) as connection:
                connection.request("GET", "/ws", headers=headers)
                statuses.append(connection.getresponse().status)
    assert statuses == [HTTPStatus.SWITCHING_PROTOCOLS, HTTPStatus.FORBIDDEN]


def test_explorer_shows_progress_until_the_run_ends(unfinished, visit, tmp_path):
    store, finish = unfinished
    with started(tmp_path, "explore", store, "--no-browser") as (_, url):
        seen = visit(url)
        seen.page.get_by_text("density-accumulation").wait_for()
        finish()
        seen.wait_for_title("t = 0")
        seen.page.get_by_text("is unfinished").wait_for(state="hidden")
        seen.assert_clean()


def test_hostile_text_stays_text_in_the_explorer(hostile, visit, tmp_path):
    with started(tmp_path, "explore", hostile, hostile, "--no-browser") as (_, url):
        seen = visit(url)
        seen.page.get_by_text(HOSTILE).first.wait_for()
        seen.page.wait_for_function(IS_DRAWN)
        assert "<img" in seen.hover_over_a_curve()
        seen.choose("Space-time map")
        seen.wait_for_title("<img src=x")
        seen.assert_clean()


def test_report_works_offline(line, visit, tmp_path):
    with daemon([*COMMAND, "report", line, "--out", "page.html"], tmp_path / "log") as command:
        assert command.process.wait(120) == 0
    seen = visit((tmp_path / "page.html").as_uri())
    seen.page.wait_for_function(IS_DRAWN)
    assert seen.page.locator(".bk-Canvas").count() > 20
    spare = seen.page.evaluate(f"{FIGURES}.map(v => v.el.clientWidth - v.frame.bbox.right)")
    assert len(spare) > 20
    assert min(spare) >= 10  # room for the last marker and tick
    assert np.isin(ifga.open_result(line).density, seen.column("value")).all()
    seen.assert_clean()


def test_a_saved_plot_keeps_its_last_points(rates, visit, tmp_path):
    hv.save(dashboards.rate(rates), tmp_path / "plot.html", resources="inline")
    page = visit((tmp_path / "plot.html").as_uri()).page
    page.wait_for_function(IS_DRAWN)
    (spare,) = page.evaluate(
        f"{FIGURES}.map(v => v.canvas_view.el.clientWidth - v.frame.bbox.right)"
    )
    assert spare >= 10


@pytest.mark.parametrize("view", ["observables", "bath", "accuracy"])
def test_a_view_of_several_panels_fits_a_notebook(view, line, visit, tmp_path):
    hv.save(getattr(dashboards, view)(line), tmp_path / "plot.html", resources="inline")
    page = visit((tmp_path / "plot.html").as_uri()).page
    page.wait_for_function(IS_DRAWN)
    boxes = page.evaluate(f"{FIGURES}.map(view => view.el.getBoundingClientRect())")
    assert len(boxes) > 1
    assert max(box["right"] for box in boxes) - min(box["left"] for box in boxes) < 900


@pytest.mark.s3
def test_explorer_opens_a_store_at_a_url(s3, visit, tmp_path):
    sweep = {"bath.friction": [0.2, 0.5]}
    found = ifga.spectrum(DAMPED, np.linspace(0, 2, 21), sweep=sweep, store=s3.url("run.zarr"))
    with started(tmp_path, "explore", s3.url("run.zarr"), "--no-browser") as (_, url):
        seen = visit(url)
        seen.wait_for_title("of the peak")
        assert np.isin(found.spectrum[0], seen.column("value")).all()
        seen.choose("Bath")
        assert s3.secret not in seen.page.content()
        seen.assert_clean()


def test_explorer_moves_between_tasks(settled, lines, rates, visit, tmp_path):
    with started(tmp_path, "explore", settled, lines, rates, "--no-browser") as (_, url):
        seen = visit(url)
        seen.wait_for_title("in L1")
        seen.choose("Spectrum")
        seen.wait_for_title("of the peak")
        seen.choose("Rates")
        assert np.isin(ifga.open_result(rates).rate, seen.column("value")).all()
        seen.page.get_by_role("button", name="Table").click()
        seen.page.get_by_text("reverse_rate").wait_for()
        seen.assert_clean()


def test_hostile_text_stays_text_in_the_report(hostile, visit, tmp_path):
    seen = visit(dashboards.report(hostile, tmp_path / "page.html").as_uri())
    seen.page.wait_for_function(IS_DRAWN)
    assert seen.page.title() == hostile.stem
    assert seen.page.get_by_text(HOSTILE).count() == 5  # a warning; a key and a value, twice
    assert "<img" in seen.hover_over_a_curve()
    seen.assert_clean()


def test_dask_dashboard_names_our_stages(visit, tmp_path):
    (port,) = free_ports(1)
    # The scheduler ends with the run, so the last stage must last long enough to be seen.
    settings = [
        "method.tolerance=0.02",
        "output.wigner=true",
        "output.times={min=0,max=3,points=60}",
    ]
    arguments = ["run", "two-peak", "--cluster", "local", "--workers", "1", "--dashboard", port]
    arguments += [word for setting in settings for word in ("--set", setting)]
    with started(tmp_path, *arguments) as (command, url):
        assert url == f"http://{LOOPBACK}:{port}/status"
        seen, names = visit(url), set()
        while not names >= STAGES and command.process.poll() is None:
            names |= set(seen.column("name"))
            seen.page.wait_for_timeout(100)
    assert names >= STAGES


def test_explorer_draws_transport_drives_and_responses(visit, tmp_path):
    stores, rough = [tmp_path / f"{name}.zarr" for name in "abc"], ifga.Auto(tolerance=0.05)
    ifga.transport(ring(0.05), sweep={"task.force": [0.2, 0.4]}, store=stores[0])
    driven = forced(0.1, 1, 0).replace(potential="x^2/2 - 0.03*x*cos(w*t)", parameters={"w": 1})
    sweep = {"parameters.w": [0.9, 1, 1.1]}
    ifga.periodic_state(driven, "2*pi/w", [0, 1], rough, sweep=sweep, store=stores[1])
    times, omega = np.linspace(0, 200, 16), np.linspace(0.86, 1.02, 40)
    ifga.response(MORSE, [times, 0, times], "x", rough, frequencies=omega, store=stores[2])
    with started(tmp_path, "explore", *stores, "--no-browser") as (_, url):
        seen = visit(url)
        seen.page.wait_for_function(IS_DRAWN)
        for view in ("2D spectrum", "Response", "Heat currents"):
            seen.choose(view)
        seen.choose("Resonance")
        assert np.isin(ifga.open_result(stores[1]).absorbed_power, seen.column("value")).all()
        seen.choose("Along the sweep")
        assert np.isin(ifga.open_result(stores[0]).diffusion, seen.column("value")).all()
        seen.assert_clean()

"""`inchworm-fga reproduce`."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import inchworm_fga as ifga
from inchworm_fga.paper import settings
from inchworm_fga.paper.comparison import WithReference, distance
from inchworm_fga.paper.decomposition import STATE, Decomposition, X
from inchworm_fga.paper.folder import Folder
from inchworm_fga.paper.page import NumberTable, Section, page
from inchworm_fga.paper.sections import SECTIONS
from inchworm_fga.paper.text import rounded
from tests.runs.command import command

DATA = Path(__file__).parent / "data"


def test_wide_beams_give_the_state_back_if_they_cover_it():
    assert np.trapezoid(abs(STATE) ** 2, X) == pytest.approx(1)
    assert Decomposition.covering(1 / 4).error < 1e-7


def test_a_fixed_range_keeps_only_the_probability_that_lies_in_it():
    # The state's momentum is at the range's edge, where half of the Husimi function is cut off.
    epsilon, step = 1 / 8, 1 / 32
    halved = Decomposition.on(epsilon, np.arange(-2, 2, step), np.arange(2 + step / 2, 6, step))
    assert np.trapezoid(STATE.conj() * halved.psi, X) == pytest.approx(0.5, abs=1e-6)
    assert Decomposition.on_papers_grid(1 / 16).error < 1e-7
    assert Decomposition.on_papers_grid(1 / 4).error > 0.5


@pytest.mark.parametrize("name", ["index.html", "two-peak.png", "stores"])
def test_a_file_of_the_user_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).write_text("my notes on inchworm-fga reproduce")
    code, printed = command("reproduce", tmp_path)
    assert code == 2
    assert "another folder" in " ".join(printed.split())
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_text() == "my notes on inchworm-fga reproduce"


def test_only_our_own_images_are_replaced(tmp_path):
    folder = Folder.claim(tmp_path, ["plot"])
    folder.save_image("plot", Figure((1, 1)))
    larger = Folder.claim(tmp_path, ["plot"]).save_image("plot", Figure((2, 2)))
    assert folder.image("plot").read_bytes() == larger
    Figure((1, 1)).savefig(folder.image("plot"))
    with pytest.raises(ifga.StoreError, match="not made by this command"):
        folder.save_image("plot", Figure((2, 2)))


def test_the_page_escapes_text():
    text = "<script>"
    section = Section(
        text, text, Figure(), {text: text}, [NumberTable(text, [text], [[text]])], [text]
    )
    written = page({text: section}, {text: b""})
    assert text not in written
    assert html.escape(text) in written


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "notes.txt").write_text("mine")
    code, printed = command("reproduce", folder)
    assert code == 0, printed
    return folder, printed


def stored(folder, name):
    return ifga.open_result(folder / "stores" / f"{name}.zarr")


@pytest.mark.slow
@pytest.mark.xdist_group("reproduction")
class TestWholeCommand:
    def test_curves_match_independent_references(self, reproduction):
        folder, _ = reproduction
        for name, file, tolerance in [
            ("double-well", "double_well_paper_order_1.csv", 2e-3),
            ("double-well-exact", "double_well_exact.csv", 2e-3),
            ("two-peak-exact", "two_peak_exact.csv", 1e-5),
        ]:
            heads = (DATA / file).read_text().splitlines()[0].split(",")[1:]
            x, *expected = np.loadtxt(DATA / file, delimiter=",", skiprows=1).T
            times = [float(head.removeprefix("t=")) for head in heads]
            run = stored(folder, name).sel(xi=12.8, time=times, x=x)
            assert (
                np.trapezoid(abs((run.density * run.trace).values - expected), x).max() < tolerance
            )

    @pytest.mark.parametrize(
        ("name", "exact", "time", "trace", "raw", "normalised"),
        [
            ("two-peak", "two-peak-exact", 3, 0.8912, 0.109, 0.008),
            ("two-peak", "two-peak-exact", 5, 0.8262, 0.174, 0.035),
            ("double-well", "double-well-exact", 3, 0.9347, 0.137, 0.096),
            ("double-well-order-3", "double-well-exact", 3, 0.9347, 0.137, 0.096),
            ("double-well-fine", "double-well-exact", 3, 0.9193, None, 0.044),
        ],
    )
    @pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
    def test_distances_match_those_of_an_independent_code(
        self, reproduction, name, exact, time, trace, raw, normalised
    ):
        def at_largest_xi(run):
            return (run.sel(xi=12.8) if "xi" in run.dims else run).sel(time=time)

        # That code summed all orders, so the figure's run is repeated with all orders.
        folder, _ = reproduction
        arguments = settings.runs()[name]
        arguments |= {"method": arguments["method"].replace(order="all"), "sweep": None}
        drawn, truth = (at_largest_xi(stored(folder, each)) for each in (name, exact))
        summed = WithReference(at_largest_xi(ifga.solve(**arguments)), truth)
        assert float(summed.beams.trace) == pytest.approx(trace, abs=1e-4)
        assert float(summed.normalised_distance) == pytest.approx(normalised, abs=1e-3)
        assert raw is None or float(summed.raw_distance) == pytest.approx(raw, abs=1e-3)

        apart = float(distance(drawn.density, summed.beams.density))
        assert 1e-3 < apart < 0.012
        assert apart == pytest.approx(float(drawn.truncation_error), rel=0.05)
        text, shown = (
            (folder / "index.html").read_text(encoding="utf-8"),
            WithReference(drawn, truth),
        )
        for value in (shown.raw_distance, shown.normalised_distance):
            assert f"<td>{rounded(value)}</td>" in text

    def test_the_headlines_hold(self, reproduction):
        folder, _ = reproduction
        closed = WithReference(stored(folder, "closed"), stored(folder, "closed-sp2"))
        assert closed.raw_distance.max() < 1e-5
        harmonic = WithReference(stored(folder, "harmonic"), stored(folder, "harmonic-exact"))
        assert harmonic.normalised_distance.max() < 0.1 * harmonic.raw_distance.max()
        first = stored(folder, "double-well").sel(xi=12.8).truncation_error.max()
        assert first <= stored(folder, "double-well-order-3").truncation_error.max() < 0.02

    def test_the_page_holds_every_figure_and_warning(self, reproduction):
        folder, printed = reproduction
        text = (folder / "index.html").read_text(encoding="utf-8")
        assert text.count("<img ") == len(SECTIONS)
        assert all(to.startswith(("#", "data:")) for to in re.findall('(?:src|href)="(.{5})', text))
        for name in SECTIONS:
            with Image.open(folder / f"{name}.png") as image:
                assert np.asarray(image.convert("L")).std() > 10
        warnings = [
            w for name in settings.runs() for w in json.loads(stored(folder, name).warnings)
        ]
        assert any("beams.spacing" in warning for warning in warnings)
        assert all(html.escape(warning) in text for warning in warnings)
        assert "warning" not in printed.lower()
        assert "pair-tiles" in printed

    def test_a_second_call_solves_only_what_is_missing(self, reproduction):
        folder, _ = reproduction

        def written():
            files = (path for path in (folder / "stores").glob("*/**/*") if path.is_file())
            return {path: path.stat().st_mtime_ns for path in files}

        before, first_page = written(), (folder / "index.html").read_bytes()
        (folder / "two-peak.png").unlink()
        (folder / "stores" / "closed.zarr").rename(folder / "set-aside.zarr")
        code, printed = command("reproduce", folder)
        assert code == 0, printed
        changed = {path for path, time in written().items() if before.get(path) != time}
        assert {path.relative_to(folder).parts[1] for path in changed} == {"closed.zarr"}
        assert (folder / "two-peak.png").exists()
        assert (folder / "index.html").read_bytes() == first_page
        assert (folder / "notes.txt").read_text() == "mine"

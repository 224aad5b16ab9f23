import re

import pytest

import inchworm_fga as ifga
from inchworm_fga import dashboards
from tests.dashboards.samples import BATH, packet


def test_report_stands_beside_the_store_with_every_view(line):
    path = dashboards.report(line)
    assert path == line.with_suffix(".html")
    page = path.read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("Density", "Space-time map", "Momentum density", "Density matrix", "Wigner function"),
        *("Observables", "Trace and error", "Beams", "Pair matrix", "Bath"),
        *("Configuration", "Versions"),
    ]
    assert "<b>Warning.</b> The trace is" in page
    assert not re.search("<script[^>]* src=|<link ", page)
    assert str(line.parent) not in page


def test_swept_and_infinite_values_are_listed_as_such(tmp_path):
    output, sweep = {"regions": {"right": [0, "inf"]}}, {"bath.xi": [0, 1.6]}
    result = ifga.solve(packet(1, bath=BATH), [1], "exact", output=output, sweep=sweep)
    page = dashboards.report(result[["trace", "error_estimate"]], tmp_path / "a.html")
    rows = dict(re.findall("<th [^>]*>(.*?)</th><td [^>]*>(.*?)</td>", page.read_text("utf-8")))
    assert (rows["bath.xi"], rows["output.regions.right.x"]) == ("each of [0, 1.6]", "[0, inf]")
    assert rows["Bath"] == "ohmic, β = 5, ξ = each of [0, 1.6], omega_c = 2.5"


def test_only_our_own_reports_are_replaced(tmp_path):
    result, path = (
        ifga.solve(packet(1), [1], "exact")[["trace", "error_estimate"]],
        tmp_path / "a.html",
    )
    path.write_text("my thesis")
    with pytest.raises(ifga.InputError, match="--overwrite"):
        dashboards.report(result, path)
    assert path.read_text() == "my thesis"
    first = dashboards.report(result, path, overwrite=True).read_bytes()
    path.write_bytes(first + b"stale")
    assert not dashboards.report(result, path).read_bytes().endswith(b"stale")
    for bad, cure in ((None, "no store"), (tmp_path, "name a file"), (path / "b.html", "exists")):
        with pytest.raises(ifga.InputError, match=cure):
            dashboards.report(result, bad)


@pytest.mark.slow
def test_size_is_bounded(solved):
    output = {"x": (-2, 2, 1000), "y": (-2, 2, 1000)}
    sweep = {"problem.epsilon": [1 / n for n in range(4, 12)]}
    store = solved("large", packet(2), [0, 1], "exact", output=output, sweep=sweep)
    page = dashboards.report(store).read_text("utf-8")
    assert len(page) < 5e6 < ifga.open_result(store).nbytes / 50
    assert "6 of the sweep's 8 points" in page

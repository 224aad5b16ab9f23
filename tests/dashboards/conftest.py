"""Tiny stores of every kind. Tests that change one work on a copy."""

import json
import shutil
import warnings

import pytest
import zarr

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.nodes import RECEIPTS
from tests.dashboards.samples import BATH, DAMPED, EVERYTHING, HOSTILE, PACKETS, packet


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")

    def solve(name, *arguments, **keywords):
        with warnings.catch_warnings(action="ignore", category=ifga.AccuracyWarning):
            ifga.solve(*arguments, store=folder / f"{name}.zarr", **keywords)
        return folder / f"{name}.zarr"

    return solve


@pytest.fixture(scope="session")
def line(solved):
    """Beams in one dimension with every output, and a warning about the trace."""
    problem = ifga.Problem(potential="x^2/2", initial=PACKETS, epsilon=1 / 16, bath=BATH)
    method = ifga.Inchworm(order=1, tolerance=0.05)
    return solved("line", problem, [0, 0.75, 1.5], method, output=EVERYTHING)


@pytest.fixture(scope="session")
def swept(solved):
    sweep = {"bath.xi": [0, 12.8], "method.order": [1, "all"]}
    method = ifga.Inchworm(tolerance=0.05)
    return solved("swept", packet(1, bath=BATH), [0, 1], method, sweep=sweep)


@pytest.fixture(scope="session")
def closed(solved):
    """Exact, with no bath, at uneven times."""
    return solved("closed", packet(1), [0, 0.2, 2], "exact")


@pytest.fixture(scope="session")
def plane(solved):
    output = {"x": (-2, 2, 41), "y": (-1.5, 1.5, 31), "momentum_density": True}
    return solved("plane", packet(2), [0, 1.2], "exact", output=output)


@pytest.fixture(scope="session")
def volume(solved):
    output = {"x": (-2, 2, 21), "y": (-2, 2, 19), "z": (-2, 2, 17)}
    return solved("volume", packet(3), [0, 0.1], ifga.Exact(tolerance=0.05), output=output)


@pytest.fixture(scope="session")
def settled(solved):
    output, sweep = {"wigner": True}, {"bath.beta": [1, "inf"]}
    return solved("settled", DAMPED, task="equilibrium", output=output, sweep=sweep)


@pytest.fixture(scope="session")
def correlated(solved):
    task = {"kind": "correlation", "b": "p", "times": {"min": 0, "max": 8, "points": 41}}
    return solved("correlated", DAMPED, task=task, sweep={"bath.friction": [0.2, 0.5]})


@pytest.fixture(scope="session")
def lines(solved):
    task = {"kind": "spectrum", "frequencies": {"min": 0, "max": 2, "points": 41}}
    sweep = {"bath.friction": [0.2, 0.5], "bath.beta": [1, 2]}
    return solved("lines", DAMPED, task=task, sweep=sweep)


@pytest.fixture(scope="session")
def rates(solved):
    """In a tilted well, with the frictions out of order."""
    wells, sweep = (
        DAMPED.replace(potential="x^4/16 - x^2 + x/10"),
        {"bath.friction": [0.05, 0.01, 0.3]},
    )
    return solved("rates", wells, None, ifga.HEOM(tolerance=0.05), task="rate", sweep=sweep)


@pytest.fixture(scope="session")
def hostile(swept, tmp_path_factory):
    """Markup in the store's name, warnings, configuration, labels and swept values."""
    store = tmp_path_factory.mktemp("hostile") / "<img src=x onerror=window.hacked=1>.zarr"
    shutil.copytree(swept, store, ignore=shutil.ignore_patterns(RECEIPTS))  # they would object
    root = json.loads((store / "zarr.json").read_text())
    configuration = {"problem": {"potential": HOSTILE, HOSTILE: 1}}
    root["attributes"] |= {"warnings": json.dumps([HOSTILE])}
    root["attributes"] |= {"configuration": json.dumps(configuration)}
    for name in ("density", "potential", "x", "time", "energy"):
        root["consolidated_metadata"]["metadata"][name]["attributes"]["long_name"] = name + HOSTILE
    (store / "zarr.json").write_text(json.dumps(root))
    zarr.open_array(store / "order", mode="r+")[:] = [HOSTILE, "$$x$$ {label.nothing} {"]
    return store


@pytest.fixture
def unfinished(line, tmp_path):
    """A store as it is just before its run ends, and a function that ends it."""
    store = shutil.copytree(line, tmp_path / "running.zarr")
    finished = (store / "zarr.json").rename(tmp_path / "finished.json")
    root = json.loads(finished.read_text())
    root["attributes"]["status"] = "unfinished"
    (store / "zarr.json").write_text(json.dumps(root))
    return store, lambda: finished.replace(store / "zarr.json")

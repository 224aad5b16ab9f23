"""The notebooks, run as a user would, and `solve` interrupted in a kernel."""

import ast
import json
import math
import re
import sys
import time
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager, KernelManager
from nbclient import NotebookClient

import inchworm_fga as ifga
from inchworm_fga import dashboards
from inchworm_fga.loading import read_configuration
from tests.runs.command import command

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
PATIENCE = 900  # seconds; only so that a hang ends


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def kernel(manager):
    """With no folders to look in, Jupyter falls back on this interpreter's own kernel."""
    specs = KernelSpecManager(kernel_dirs=[])
    assert specs.get_kernel_spec("python3").argv[0] in (sys.executable, "python")
    return manager(kernel_name="python3", kernel_spec_manager=specs, ip="127.0.0.1")


def tasks(html, stage):
    """(done, total) in a stage's progress bar."""
    bar = re.search(rf'{stage}</th><td[^>]*><progress value="(\d+)" max="(\d+)"', html)
    return int(bar[1]), int(bar[2])


class Executed:
    """A notebook after a run in ``folder``, with the ``values`` of some expressions at its end."""

    def __init__(self, name, folder, **expressions):
        notebook = read(name)
        pairs = ", ".join(f"{key!r}: ({text}).values.tolist()" for key, text in expressions.items())
        notebook.cells.append(
            nbformat.v4.new_code_cell(f"import json; print(json.dumps({{{pairs}}}))")
        )
        client = NotebookClient(notebook, km=kernel(AsyncKernelManager), timeout=PATIENCE)
        client.execute(cwd=str(folder), cleanup_kc=True)
        *cells, last = code_cells(notebook)
        self.outputs = [output for cell in cells for output in cell.outputs]
        self.values = json.loads("".join(o.text for o in last.outputs if o.name == "stdout"))
        self.outputs += [output for output in last.outputs if output.name == "stderr"]

    def shown(self, kind):
        return [output.data[kind] for output in self.outputs if kind in output.get("data", {})]

    def printed(self, stream):
        return "".join(output.text for output in self.outputs if output.get("name") == stream)

    @property
    def plots(self):
        results = (output for output in self.outputs if output.output_type == "execute_result")
        return sum("application/vnd.holoviews_exec.v0+json" in output.data for output in results)

    @property
    def progress(self):
        """The bars of each run. Those with a caption are a store's status."""
        tables = self.shown("text/html")
        return [html for html in tables if "<progress" in html and "<caption" not in html]

    @property
    def warnings(self):
        """The accuracy warnings, which must be all that reached stderr."""
        warning = re.compile(r".*AccuracyWarning: (.*)\n(?:  .*\n)?")
        assert warning.sub("", self.printed("stderr")) == ""
        return warning.findall(self.printed("stderr"))


@pytest.mark.parametrize("name", NAMES)
def test_saved_clean_and_with_public_names_only(name):
    notebook = read(name)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    source = "\n".join(cell.source for cell in cells)
    public = {"ifga": ifga.__all__, "dashboards": dashboards.__all__}
    assert "inchworm_fga." not in source
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in public:
            assert node.attr in public[node.value.id]


@pytest.mark.slow
def test_quick_start(tmp_path):
    run = Executed("1-quick-start", tmp_path, purity="result.purity")
    (progress,) = run.progress
    assert re.search(r'href="http://127\.0\.0\.1:\d+/status"', progress)
    for stage in ("beam-chunks", "landmarks", "pair-tiles", "density-accumulation", "observables"):
        done, total = tasks(progress, stage)
        assert done == total > 0
    (warning,) = run.warnings
    assert warning.startswith("The trace")
    assert run.plots == 3
    assert run.values["purity"][-1] < 0.6 < 0.99 < run.values["purity"][0]
    assert ifga.status(tmp_path / "quick-start.zarr").complete


@pytest.mark.slow
def test_decoherence(tmp_path):
    run = Executed("2-decoherence", tmp_path, negativity="negativity", energy="result.energy")
    closed, weak, strong = run.values["negativity"]
    assert closed[-1] == pytest.approx(closed[0], rel=1e-3)
    assert closed[-1] > weak[-1] > strong[-1]
    assert strong[-1] < 0.02 * strong[0]
    assert run.values["energy"][-1][-1] == pytest.approx(run.values["energy"][-1][0], rel=0.05)
    assert run.warnings == []
    assert run.plots == 5


@pytest.mark.slow
def test_convergence(tmp_path):
    run = Executed(
        "3-convergence",
        tmp_path,
        coarse="coarse.error_estimate.max()",
        converged="converged.error_estimate.max()",
        method="check.method_error[-1]",
        by_epsilon="errors.method_error",
    )
    assert run.values["converged"] < 1e-3 < 0.03 < run.values["coarse"]
    assert run.values["method"] == pytest.approx(0.044, abs=0.003)
    small, middle, large = run.values["by_epsilon"]
    assert 4 * small < 2 * middle < large
    spacing, *others, at_middle, at_large = run.warnings
    assert at_middle.startswith("At epsilon = 0.03125: The potential is far from quadratic")
    assert at_large.startswith("At epsilon = 0.125: The potential is far from quadratic")
    assert "method.beams.spacing" in spacing
    assert [warning[:9] for warning in others] == ["The trace"] * 2
    assert run.plots == 2


@pytest.mark.slow
def test_scaling_out(tmp_path):
    run = Executed("4-scaling-out", tmp_path, xi="result.xi")
    on_cluster, continued = run.progress
    assert 'href="http://127.0.0.1:' in on_cluster
    assert tasks(continued, "beam-chunks")[0] < tasks(on_cluster, "beam-chunks")[0]
    assert run.values["xi"] == [0, 0.8, 3.2]
    assert "holds a different run" in run.printed("stdout")
    assert run.warnings == []
    assert run.plots == 1


@pytest.mark.slow
def test_friction(tmp_path):
    left = "left.sel(time=[2.6, 10], method='nearest').to_dataarray()"
    run = Executed("5-friction", tmp_path, left=left, distance="distance")
    coherence, energy = run.values["left"]
    assert coherence[0] < 0.2 < 0.75 < energy[0]
    assert coherence[1] < 1e-3
    assert energy[1] == pytest.approx(math.exp(-0.1 * 10), rel=0.1)
    assert run.values["distance"] < 0.02
    assert run.printed("stdout").startswith("heom: ")
    assert run.warnings == []
    assert run.plots == 5


@pytest.mark.slow
def test_kramers(tmp_path, monkeypatch):
    run = Executed("6-kramers", tmp_path, published="published", deviation="deviation")
    assert max(run.values["deviation"]) < 0.02
    assert run.warnings == []
    assert run.plots == 3
    _, reference = read_configuration("kramers", [])
    assert run.values["published"] == pytest.approx([1e6 * y for y in reference.y])
    assert_is_the_example("kramers", tmp_path, monkeypatch)


@pytest.mark.slow
def test_infrared(tmp_path, monkeypatch):
    run = Executed("7-infrared", tmp_path, peaks="peaks", area="area")
    assert run.values["peaks"][-3:] == pytest.approx([2674.0, 2779.7, 2885.3], abs=10)
    assert all(0.85 < share < 1 for shares in run.values["area"] for share in shares)
    assert run.warnings == []
    assert run.plots == 2
    assert_is_the_example("infrared", tmp_path, monkeypatch)


@pytest.mark.slow
def test_arrhenius(tmp_path, monkeypatch):
    run = Executed("8-arrhenius", tmp_path, effect="isotope_effect", crossover="crossover")
    hot, *_, cold = effect = run.values["effect"]
    assert effect == sorted(effect)
    assert math.sqrt(2) < hot < 3 < 1000 < cold
    # By the roots of λ² + λγ̂(λ) = ω_b², for each mass.
    assert run.values["crossover"] == pytest.approx([276.1, 198.7], abs=0.2)
    assert (run.warnings, run.plots) == ([], 2)
    assert_is_the_example("arrhenius", tmp_path, monkeypatch)


@pytest.mark.slow
def test_switching(tmp_path, monkeypatch):
    area = "histogram.integrate('I')"
    run = Executed("9-switching", tmp_path, area=area, width="width", ratio="ratio")
    assert run.values["area"] == pytest.approx([1] * 5, abs=1e-3)
    coldest, cold, _, warm, hot = run.values["width"]
    assert cold == pytest.approx(coldest, rel=0.02)
    assert hot / warm == pytest.approx((70 / 45) ** (2 / 3), rel=0.1)
    assert run.values["ratio"] == pytest.approx([1] * 5, abs=0.1)
    assert (run.warnings, run.plots) == ([], 3)
    assert_is_the_example("switching", tmp_path, monkeypatch)


def assert_is_the_example(name, folder, monkeypatch):
    """The command finds the notebook's store finished, and only draws it."""
    monkeypatch.chdir(folder)
    code, printed = command("run", name)
    assert (code, "Tasks after" in printed, "warning" in printed) == (0, False, False)
    assert (folder / f"{name}.png").exists()


# The first finished pair tile stalls the run, so that the interrupt never comes too late.
_STALLED_RUN = """
import time
import inchworm_fga as ifga
from inchworm_fga.pipeline.execution.progress import Progress

advance = Progress.advance

def stall(self, stage, done=1, added=0):
    advance(self, stage, done, added)
    if stage == "pair-tiles" and done:
        Progress.advance = advance
        open("stalled", "w").close()
        time.sleep({patience})

Progress.advance = stall
run = ifga.load("harmonic", ["output.times=[0, 1]"])
"""


@pytest.mark.slow
def test_interrupting_the_kernel_leaves_a_resumable_store(tmp_path):
    store, solve = tmp_path / "run.zarr", "ifga.solve(**run, store='run.zarr')"
    manager = kernel(KernelManager)
    manager.start_kernel(cwd=str(tmp_path))
    client = manager.blocking_client()
    client.start_channels()
    try:
        client.wait_for_ready(PATIENCE)
        client.execute(_STALLED_RUN.format(patience=PATIENCE) + solve)
        while not (tmp_path / "stalled").exists():
            assert manager.is_alive()
            assert not client.shell_channel.msg_ready(), client.get_shell_msg()["content"]
            time.sleep(0.05)
        manager.interrupt_kernel()
        assert client.get_shell_msg(timeout=PATIENCE)["content"]["ename"] == "KeyboardInterrupt"

        interrupted = ifga.status(store)
        assert not interrupted.complete
        assert interrupted.stages["beam-chunks"][0] > 0
        with pytest.raises(ifga.StoreError, match="unfinished"):
            ifga.open_result(store)

        beams = {path: path.stat().st_mtime_ns for path in store.glob("beams/**/c/**/[0-9]*")}
        reply = client.execute_interactive(solve, timeout=PATIENCE, output_hook=lambda _: None)
        assert reply["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert beams
    assert beams == {path: path.stat().st_mtime_ns for path in beams}
    uninterrupted = ifga.solve(**ifga.load("harmonic", ["output.times=[0, 1]"]))
    assert ifga.open_result(store).density.equals(uninterrupted.density)

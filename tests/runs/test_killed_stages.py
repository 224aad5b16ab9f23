"""Every method and task on Slurm, into a bucket, with a worker killed in each of its stages."""

import os
import signal

import numpy as np
import pytest
import xarray as xr
from distributed import WorkerPlugin

import inchworm_fga as ifga
from inchworm_fga.pipeline import points
from inchworm_fga.pipeline.execution.connect import connect
from tests.runs.cases import CASES, solve
from tests.runs.test_tasks import CASES as TASKS

pytestmark = [pytest.mark.slurm, pytest.mark.s3]


def task(kind, method, tolerance):
    return TASKS[kind] | {"method": {"kind": method, "tolerance": tolerance}}


RUNS = {
    "heom": [CASES["heom"], task("spectrum", "heom", 0.05), task("rate", "heom", 0.1)],
    "langevin": [
        CASES["langevin"],
        task("correlation", "langevin", 0.1),
        task("rate", "langevin", 0.1),
    ],
    "sweep": [task("equilibrium", "exact", 0.01) | {"sweep": {"mass": np.linspace(1, 2, 3)}}],
}


def killer(folder):
    class KillOnceInEachStage(WorkerPlugin):
        """Just after the stage's first chunk is written, and before the scheduler hears of it."""

        def transition(self, key, start, finish, **_):
            if (start, finish) == ("executing", "memory") and isinstance(key, tuple):
                try:
                    (folder / key[0].rpartition("-")[0]).touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    return KillOnceInEachStage()


@pytest.mark.parametrize("name", RUNS)
def test_the_result_is_that_of_threads(name, slurm, s3, tmp_path, monkeypatch):
    monkeypatch.setattr(points, "_POINTS_IN_A_GRAPH", 2)
    cluster = ifga.Cluster(kind="slurm", workers=1, cores=1, memory="2 GB", dashboard=False)
    stages = set()
    with connect(cluster) as client, client.as_current():
        client.register_plugin(killer(tmp_path))
        for count, case in enumerate(RUNS[name]):
            result = solve(case, store=(url := s3.url(f"{count}.zarr")))
            xr.testing.assert_equal(result, solve(case, cluster="threads"))
            stages |= {"points"} if "sweep" in case else set(ifga.status(url).stages)
    assert stages <= {path.name for path in tmp_path.iterdir()}
    assert slurm.jobs() == []

"""What a run will need, and how far it has got."""

from collections import Counter

import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.location import Location
from tests.runs.cases import CASES, QUICK, attribute, files, solve, writes


def test_a_plan_foresees_the_run_and_writes_nothing(reference, store):
    whole, chunks = reference("sweep")
    plan = ifga.plan(**CASES["sweep"], store=store)
    assert (plan.points, plan.obstacles, store.exists()) == (2, (), False)
    assert plan.beams == sum(p["beams"] for p in attribute(ifga.open_result(whole), "points"))
    assert len(chunks) / 2 <= plan.tasks <= 2 * len(chunks)
    assert plan.disk > sum(len(data) for name, data in files(whole).items() if "/c/" in name)
    assert f"{plan.beams:,}" in repr(plan)


@pytest.mark.parametrize("lacking", ["memory", "room"])
def test_what_cannot_fit_is_refused_before_anything_starts(store, monkeypatch, lacking):
    cluster = {"kind": "slurm", "cores": 64, "memory": "1 GB"} if lacking == "memory" else None
    if lacking == "room":
        monkeypatch.setattr(Location, "free_bytes", lambda self: 1000)
    monkeypatch.setattr("inchworm_fga.pipeline.run.connect", None)
    (obstacle,) = ifga.plan(**QUICK, store=store, cluster=cluster).obstacles
    assert lacking in obstacle
    with pytest.raises(ifga.InputError, match=lacking):
        solve(store=store, cluster=cluster)
    assert not store.exists()


def test_status_counts_the_chunks_during_a_run_and_after(store):
    counted, seen = Counter(), []

    def look(group, written):
        counted[group.stage] += 1
        seen.append((ifga.status(store), dict(counted)))

    with writes(look):
        solve(store=store, sweep={"bath.xi": [0, 1]}, cluster={"kind": "threads", "workers": 1})
    for status, expected in seen:
        assert not status.complete
        assert {stage: done for stage, (done, _) in status.stages.items() if done} == expected
    status = ifga.status(store)
    assert status.complete
    assert status.stages == {stage: (count, count) for stage, count in counted.items()}

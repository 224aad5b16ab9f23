"""A hierarchy in slabs: against the closed solution, and the same run in one piece."""

import os
import signal

import numpy as np
import pytest
from distributed import Client, SchedulerPlugin

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.heom.phase_space import propagation, slab_runs
from tests.physics.systems import l1, solve, solve_like

WARM = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
PLANE = ifga.Problem(
    potential="(x^2 + 1.5*y^2)/2 + 0.3*x*y",
    initial=ifga.Gaussian(centre=[0.5, -0.3]),
    epsilon=0.5,
    bath=WARM.replace(coupling="x + y/2"),
)
LINE = ifga.Problem(
    potential="exp(-x^2) + 0.2*x*cos(t)",
    initial=ifga.Gaussian(centre=-1, momentum=2),
    epsilon=0.5,
    bath=[WARM, WARM.replace(coupling="tanh(x)", start="relaxed")],
    boundary=ifga.Absorbing(x=(-6, 2)),
)


class KillsAWorker(SchedulerPlugin):
    """That which finishes the 50th task of slabs."""

    slabs = 0

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, start, finish, *_, worker=None, **__):
        if finish == "memory" and key[0].startswith("slabs"):
            self.slabs += 1
            if self.slabs == 50:
                os.kill(self.scheduler.workers[worker].pid, signal.SIGKILL)


def in_slabs(slabs, **options):
    fixed = {"exponentials": 1, "depth": 2, "weak_depth": 1} | options
    return ifga.HEOM(tolerance=0.03, representation="phase-space", slabs=slabs, **fixed)


@pytest.mark.parametrize("last", ["escaped", "heat_current"])
def test_slabs_give_what_one_piece_gives(last):
    problem = LINE if last == "escaped" else LINE.replace(boundary=None)
    output = {"heat_current": last == "heat_current"}
    whole, cut = (solve(problem, [0, 0.5], in_slabs(n), output=output) for n in (1, 3))
    for name in ("density", "purity", last):
        np.testing.assert_allclose(cut[name], whole[name], atol=1e-5, err_msg=name)


@pytest.mark.slow
def test_slabs_hold_a_plane_that_is_too_large_for_one_piece(monkeypatch):
    baths = [WARM.replace(coupling=axis) for axis in "xy"]
    problem, method = PLANE.replace(bath=baths), in_slabs(3, depth=4, weak_depth=4)
    limit = 4_000_000
    monkeypatch.setattr(propagation.PhasePropagation, "most_values", limit)
    monkeypatch.setattr(slab_runs, "MOST_VALUES", 4 * limit)
    with pytest.raises(ValueError, match=r"raise method\.slabs"):
        solve(problem, [1], method.replace(slabs=1))
    found = solve(problem, [1], method)
    assert l1(found.density, solve_like(found, problem, "exact").density).max() < 1e-2


@pytest.mark.slow
def test_workers_exchange_slabs_and_end_with_the_same_bits_though_one_dies():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, **options) as client:
        client.register_plugin(KillsAWorker(), name="killer")
        there = solve(PLANE, [0.5], in_slabs(2))
        assert (
            client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.plugins["killer"].slabs)
            > 50
        )
        assert not any(client.processing().values())
    np.testing.assert_array_equal(there.density, solve(PLANE, [0.5], in_slabs(2)).density)


@pytest.mark.slow
def test_a_run_leaves_the_only_core_to_its_slabs():
    cluster = {"kind": "local", "workers": 1, "processes": False, "dashboard": False}
    well = LINE.replace(potential="x^2/2", boundary=None, bath=WARM)
    found = solve(well, [0.5], in_slabs(2), cluster=cluster)
    np.testing.assert_array_equal(found.density, solve(well, [0.5], in_slabs(2)).density)


def test_slabs_take_a_closed_particle():
    closed = LINE.replace(potential="x^2/2", boundary=None, bath=None)
    found = solve(closed, [0.5], in_slabs(2))
    assert l1(found.density, solve_like(found, closed, "exact").density).max() < 1e-2


def test_slabs_are_refused_where_they_would_do_nothing():
    with pytest.raises(ValueError, match=r"slabs.*phase-space"):
        ifga.HEOM(slabs=2)
    with pytest.raises(ValueError, match=r"method\.slabs.*steady"):
        ifga.equilibrium(LINE.replace(potential="x^2", boundary=None, bath=WARM), in_slabs(2))

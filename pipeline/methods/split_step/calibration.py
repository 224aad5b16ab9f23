"""The refinement of the box, the grid and the time step, on a few samples run again and again.

A `Discretisation` goes in. Each of its errors is the L1 change of a pilot's density when that one
setting is refined, times what the finer run still has itself: 4/3 for halving a step of second
order. The two runs share their noise, so the change shows the discretisation and not the sampling.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, box_of, mesh, transferred
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import fine_density
from ....kernels.progress import checkpoint
from ....kernels.split_step.boxes import denser, edge_mass, unit_sum, wider
from ....kernels.split_step.splitting import Envelope
from ...execution.jobs import Chunk, Rounds
from ...model.model import Model
from ...storage.array_group import Layout, Variable
from ...tasks.dynamics.state import distance, grid_fields, pack_grid, unpack_grid
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from ..workspace import Workspace
from .ensemble import WaveEnsemble
from .grid_search import SETBACK, find_grid, require_resolved
from .preparation import FEWEST_STEPS, PILOT_SAMPLES, Discretisation, SplitSetup

_STAGE = "calibration"
_SOURCES = ("time step", "noise step", "box", "grid", "absorber")
_NOISY_SHARE = 0.4  # of the tolerance, which leaves 0.9 of it to the samples, the costliest part
_CLOSED_SHARE = 0.55  # a margin, since the errors are measured at a few times only
# A shorter step also refines each sample's noise. That change vanishes in the mean, but in a few
# samples it can hide the step's error. So many antithetic pairs, by dimension, cancel most of it.
_STEP_PAIRS = (32, 4)
_FEW_SAMPLES = 64  # a run of no more is cheaper than those pairs, and its own noise dwarfs theirs
_MOST_NOISE_STEPS = 800  # whose factorisation takes seconds
_WILD = 20  # a pilot's ∫|density|, past which no resolution can help
_WIDER_ABSORBER = 1.6
# The error at a wall or an absorber falls only as a power, so a third of it is left in the change.
_SLOW_CONVERGENCE = 1.5


class _PilotState(NamedTuple):
    """At each probe, a density on a grid, and what has been absorbed."""

    grid: Grid
    densities: RealArray
    absorbed: list[RealArray | None]

    @classmethod
    def of(
        cls,
        setup: SplitSetup,
        ensemble: WaveEnsemble,
        envelope: Envelope | None = None,
        pairs: int = 0,
    ) -> "_PilotState":
        densities, absorbed = [], []
        for kets, bras, taken in setup.pilot(ensemble, envelope, pairs):
            densities.append(fine_density(ensemble.grid, kets, bras))
            absorbed.append(None if taken is None else taken.sum(axis=0))
        return cls(tuple(a.for_density() for a in ensemble.grid), np.array(densities), absorbed)

    def distances(self, other: "_PilotState", domain: Domain) -> RealArray:
        mine = self.densities
        for along, (axis, target) in enumerate(zip(self.grid, other.grid, strict=True), start=1):
            mine = mine if axis == target else transferred(mine, axis, along, target, False).real
        both = zip(mine, self.absorbed, other.densities, other.absorbed, strict=True)
        shares = domain.shares
        return np.array(
            [distance(shares(other.grid, a, b), shares(other.grid, c, d)) for a, b, c, d in both]
        )


def _with_wider_absorber(grid: Grid, model: Model) -> Grid:
    """A potential that falls then falls further, and the band grows with k² = 2mΔV/ε²."""
    domain = model.domain
    if not domain.edges:
        return grid
    box = domain.with_margins(box_of(grid), _WIDER_ABSORBER * domain.margins(grid))
    other = domain.stretched(grid, box)
    before, after = (np.nanmin(model.on(model.potential, g)(mesh(g))) for g in (grid, other))
    gains = 2 * model.mass * max(before - after, 0) / model.epsilon**2
    factors = np.sqrt(1 + 1.3 * gains * np.square([axis.step / np.pi for axis in other]))
    return tuple(denser(a, f) if f > 1.02 else a for a, f in zip(other, factors, strict=True))


def _step_pairs(setup: SplitSetup) -> int:
    is_paired = setup.is_noisy and (setup.method.samples or math.inf) > _FEW_SAMPLES
    return _STEP_PAIRS[setup.model.dimension - 1] * is_paired


def _errors(setup: SplitSetup, choice: Discretisation) -> RealArray:
    """(sources, probes), all NaN if the pilot explodes."""
    grid, domain, schedule = choice.grid, setup.model.domain, setup.schedule(choice)
    shorter, noisier = schedule.halved(), schedule
    if schedule.held > 1 and setup.model.baths:  # the noise then has a step of its own
        shorter = replace(shorter, held=2 * schedule.held)
        noisier = replace(schedule, held=schedule.held // 2)
    ensemble = setup.ensemble(choice, finer=shorter if noisier is schedule else noisier)
    envelope, pairs = Envelope(grid, bool(domain.edges)), _step_pairs(setup)
    base = _PilotState.of(setup, ensemble, envelope)
    errors = np.zeros((len(_SOURCES), len(setup.probes)))
    if not max(np.abs(each).sum() for each in base.densities) < _WILD * unit_sum(grid):
        return errors * np.nan
    coarse = _PilotState.of(setup, ensemble, pairs=pairs) if pairs else base
    for row, each in enumerate((shorter, noisier)):
        checkpoint("calibrating", (1 + 2 * row) / 7)
        if each is not schedule:
            finer = _PilotState.of(setup, replace(ensemble, schedule=each), pairs=pairs)
            errors[row] = 4 / 3 * coarse.distances(finer, domain)
    others = (
        (wider(grid, domain), 1),
        (tuple(map(denser, grid)), _SLOW_CONVERGENCE if domain.has("wall") else 1),
        (_with_wider_absorber(grid, setup.model), _SLOW_CONVERGENCE),
    )
    for row, (other, factor) in enumerate(others, start=2):
        checkpoint("calibrating", (2 + row) / 7)
        if other != grid:
            finer = _PilotState.of(setup, replace(ensemble, grid=other, trusted=grid))
            errors[row] = factor * base.distances(finer, domain)
    # What wraps round between two probes may be missed by both grids, but not by the envelope.
    edges = edge_mass(envelope, grid, domain).reshape(2, -1).max(axis=1)
    errors[2:4, -1] = np.maximum(errors[2:4, -1], edges)
    return errors


def _round_chunk(setup: SplitSetup, choice: Discretisation) -> dict[str, Array]:
    """An output time between two probes gets the larger of their errors."""
    choice = replace(choice, dt=setup.safe_dt(choice.grid, choice.dt))
    errors, probes, every = _errors(setup, choice), setup.probes, np.arange(len(setup.times))
    before, after = np.searchsorted(probes, every, "right") - 1, np.searchsorted(probes, every)
    return {"dt": np.array(choice.dt), "errors": np.maximum(errors[:, before], errors[:, after])}


def _first_chunk(setup: SplitSetup) -> dict[str, Array]:
    grid = find_grid(setup)
    found = {"shape": [axis.size for axis in grid], "dt": setup.safe_dt(grid, setup.first_dt)}
    return {"grid": pack_grid(grid, setup.model.domain)} | {
        name: np.array(value) for name, value in found.items()
    }


def first_discretisation(setup: SplitSetup, workspace: Workspace) -> Rounds[Discretisation]:
    """Where the `Calibration` starts, as found by one task."""
    variables = {"grid": Variable(("task", "axis", "grid_field")), "dt": Variable(("task",))}
    variables["shape"] = Variable(("task", "axis"), np.int64)
    sizes = {"task": 1, "axis": setup.model.dimension}
    sizes["grid_field"] = grid_fields(setup.model.domain)
    group = workspace.scratch("grid", Layout(_STAGE, variables, sizes, {"task": 1}))
    yield [Chunk(group, (0,), _first_chunk, (setup,))]
    grid = unpack_grid(group.read("grid")[0], group.read("shape")[0].tolist())
    require_resolved(setup, grid)
    return Discretisation(grid, float(group.read("dt")[0]))


def calibration_seconds(setup: SplitSetup, choice: Discretisation) -> float:
    """Of one round: a pilot on each of three grids, and at dt and dt/2."""
    few = PILOT_SAMPLES[setup.model.dimension - 1] if setup.is_noisy else 1
    return 4 * setup.seconds(choice, few) + 3 * setup.seconds(choice, 2 * _step_pairs(setup) or few)


def calibration_advice(setup: SplitSetup) -> dict[str, str]:
    """By source, the cure for an error that refinement has left."""
    method, budget = setup.method, "method.max_points allows no larger grid: raise it"
    box = "widen method.box, or leave it out" if method.box else budget
    step = "method.max_steps allows no shorter step: raise it, or smooth the potential"
    return {
        "time step": "method.dt is too long: shorten it, or leave it out" if method.dt else step,
        "noise step": "the run is too long for the noise to follow the bath: shorten it",
        "box": f"probability reaches the edge of the box, and wraps around; {box}",
        "grid": "method.points is too small: raise it, or leave it out"
        if method.points
        else budget,
        "absorber": f"the absorber reflects slow waves; {box}",
    }


_Trial = Trial[Discretisation, None]


class Calibration(Scheme[Discretisation, None]):
    """Each round is one task. Its errors come out at every output time."""

    def __init__(self, setup: SplitSetup, workspace: Workspace, start: Discretisation) -> None:
        self.setup, self._workspace, self._start = setup, workspace, start
        self.tolerance = setup.tolerance * (_NOISY_SHARE if setup.is_noisy else _CLOSED_SHARE)
        self._worst: list[float] = []

    def first(self) -> Discretisation:
        return self._start

    def coarser(self, settings: Discretisation) -> Discretisation:
        setup = self.setup
        longest = min(4 * setup.first_dt, setup.times[-1] / FEWEST_STEPS)
        is_free = not setup.method.dt and 2 * settings.dt <= longest
        return replace(settings, dt=2 * settings.dt) if is_free else settings

    def run(self, settings: Discretisation) -> Rounds[_Trial]:
        setup, advice = self.setup, calibration_advice(self.setup)
        variables = {"dt": Variable(("task",)), "errors": Variable(("task", "source", "time"))}
        sizes = {"task": 1, "source": len(_SOURCES), "time": len(setup.times)}
        layout = Layout(_STAGE, variables, sizes, {"task": 1}, recipe=str(settings))
        group = self._workspace.scratch(f"calibration-{len(self._worst)}", layout)
        yield [Chunk(group, (0,), _round_chunk, (setup, settings))]
        settings, found = replace(settings, dt=float(group.read("dt")[0])), group.read("errors")[0]
        if self._worst and not found.max() < SETBACK * self._worst[-1]:
            found[:] = np.nan
        self._worst.append(found.max())
        names = _SOURCES if setup.model.domain.edges else _SOURCES[:-1]
        errors = {name: ErrorSource(found[row], advice[name]) for row, name in enumerate(names)}
        return Trial(settings, None, errors, settings.options)

    def knobs(self, trial: _Trial) -> list[Knob[Discretisation]]:
        setup, method, model = self.setup, self.setup.method, self.setup.model
        worst = {name: source.worst for name, source in trial.errors.items()}
        # The user's own number of points is spread more thinly only while the box errs far more.
        may_thin = worst["grid"] < max(worst["box"], worst.get("absorber", 0)) / 2
        may_widen = not method.box and (may_thin or not method.points)

        def on(grid: Grid, old: Discretisation, is_free: bool) -> Discretisation:
            if method.points:
                pairs = zip(grid, old.grid, strict=True)
                grid = tuple(replace(b, start=a.start, step=a.length / b.size) for a, b in pairs)
            return replace(old, grid=grid) if is_free and setup.fits(grid) else old

        # The step that should just meet the tolerance, with a margin, and not too far away.
        shrink = min(max(0.9 / math.sqrt(worst["time step"] / self.tolerance + 1e-300), 0.15), 0.9)

        def shorter(old: Discretisation) -> Discretisation:
            is_free = not method.dt and old.dt > setup.shortest_dt
            return replace(old, dt=max(old.dt * shrink, setup.shortest_dt)) if is_free else old

        def noisier(old: Discretisation) -> Discretisation:
            return replace(old, noise_steps=min(2 * old.noise_steps, _MOST_NOISE_STEPS))

        # Both steps are of second order. Grids gain far more than this, unless there is a jump.
        return [
            Knob("time step", shorter, gain=shrink**2),
            Knob("noise step", noisier, gain=1 / 4),
            Knob("box", lambda s: on(wider(s.grid, model.domain), s, may_widen), gain=0.1),
            Knob("absorber", lambda s: on(_with_wider_absorber(s.grid, model), s, may_widen), 0.1),
            Knob("grid", lambda s: on(tuple(map(denser, s.grid)), s, not method.points), gain=0.1),
        ]

    def seconds(self, settings: Discretisation) -> float:
        return calibration_seconds(self.setup, settings)

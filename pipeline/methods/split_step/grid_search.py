"""A grid that holds the whole run, and that sees the narrow features in its box.

A pilot is run on a small grid, and the most probability that it ever has at each position and
wavenumber is recorded. Each axis whose edges it reaches is widened, and the pilot is run again.
What comes out is trimmed to all but the `SplitSetup.tail` of that record.
"""

import math
from functools import partial

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Grid, box_of, support, with_steps
from ....kernels.progress import checkpoint
from ....kernels.split_step.boxes import edge_mass, sorted_marginals
from ....kernels.split_step.splitting import Envelope
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...model.features import INSET, Feature, longest_steps, require_no_pit, strongest_unseen
from ...model.model import Model
from ...model.scan import widened
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, in_memory, refine
from .ensemble import can_drift_exactly
from .preparation import Discretisation, SplitSetup

Widening = tuple[float, ...]
"""Of the initial state's range, along each position axis, then wavenumber axis."""

# In too wide a box the noise's imaginary part lifts rounding errors above the state. A round
# whose error is this many times that of the round before has met that, and counts as failed.
SETBACK = 3
_GLARING = 0.3  # the strength of an unseen feature that leaves the result meaningless
_FIRST_WIDENING = 1.5  # so that a state that hardly moves needs one round
_BULK = 1e-3  # a probability at an edge that is more than a tail
_BULK_WIDENING, _TAIL_WIDENING = 1.7, 1.25
_JUMP_TAIL = 30  # times the usual: a jump gives the momenta a long tail, which hardly leaves it
_NOISE_MARGIN = 1.04  # other samples go further than the few that were followed


def find_grid(setup: SplitSetup) -> Grid:
    """A finer grid may let the state go further, and its wider box may hold new features."""
    steps = np.full(setup.model.dimension, math.inf)
    while True:
        grid = _holding(setup, steps)
        needed = np.minimum(steps, resolving_steps(setup, grid))
        is_seen = (needed >= np.minimum(steps, [axis.step for axis in grid])).all()
        if is_seen or setup.method.points:
            return grid
        steps = needed


def resolving_steps(setup: SplitSetup, grid: Grid) -> RealArray:
    """(d,): those that see the features in its box, down to the weakest that the budget allows."""
    d, features = len(grid), setup.model.features(box_of(grid))
    ranges = np.r_[box_of(grid), [[0, 1e-9]] * d]  # so that the steps alone set the band
    for least in np.geomspace(setup.tolerance / 2, _GLARING, 6):
        if setup.fits(setup.grid_for(ranges, steps := longest_steps(features, d, least))):
            return steps
    return np.full(d, math.inf)


def unseen_feature(model: Model, grid: Grid) -> Feature | None:
    """The strongest that may lie between the points of a grid."""
    return strongest_unseen(model.features(box_of(grid)), [axis.step for axis in grid])


def require_resolved(setup: SplitSetup, grid: Grid) -> None:
    """Refuse a grid that misses a strong feature, unless it is the user's own choice."""
    model = setup.model
    if (feature := unseen_feature(model, grid)) and feature.strength > _GLARING:
        box = model.domain.within(box_of(grid), INSET)
        require_no_pit(model.potential, box, model.drive.moments, model.breakpoints)
        if not setup.method.points:
            raise UnsuitableMethodError(
                "method.max_points",
                f"{feature}, which {setup.most_points:,} points cannot resolve. Raise that, or "
                "widen the feature: a thin barrier acts through its area alone",
            )


def _holding(setup: SplitSetup, steps: RealArray) -> Grid:
    if setup.method.box and setup.method.points:
        return _GridGrowth(setup, steps).grid(1.0)
    best = in_memory(refine(_GridGrowth(setup, steps)))
    grid, envelope, tail = best.answer
    if best.error == math.inf:
        return grid
    found = np.array([support(x, mass, tail) for x, mass in sorted_marginals(envelope, grid)])
    trimmed = setup.grid_for(widened(found, _NOISE_MARGIN if setup.model.baths else 1), steps)
    return trimmed if setup.fits(trimmed) else grid


_Found = tuple[Grid, Envelope, float]


class _GridGrowth(Scheme[Widening, _Found]):
    """Each axis's error is the probability at its edges, over the tail that may be cut off."""

    tolerance = 10  # an edge gathers from both sides, and from what has wrapped round

    def __init__(self, setup: SplitSetup, steps: RealArray) -> None:
        self.setup, method = setup, setup.method
        initial = setup.model.initial.ranges(setup.tail)
        self._ranges = with_steps(widened(initial, _FIRST_WIDENING), steps)
        self._is_free = np.repeat([not method.box, not method.points], setup.model.dimension)
        self._last_mass = math.inf

    def _wanted(self, settings: Widening | float) -> Grid:
        return self.setup.grid_for(widened(self._ranges, np.array(settings)))

    def grid(self, settings: Widening | float) -> Grid:
        return grid if self.setup.fits(grid := self._wanted(settings)) else self.setup.first_grid

    def _choice(self, settings: Widening) -> Discretisation:
        setup, grid, dt = self.setup, self.grid(settings), self.setup.first_dt
        if can_drift_exactly(setup.model, grid) and not setup.model.domain.edges:
            return Discretisation(grid, setup.method.dt or 1.5 * dt)  # only the extent matters
        return Discretisation(grid, setup.below_resonance(grid, dt))

    def first(self) -> Widening:
        return (1.0,) * len(self._ranges)

    def run(self, settings: Widening) -> Rounds[Trial[Widening, _Found]]:
        yield from ()
        checkpoint("finding a grid")
        setup, choice = self.setup, self._choice(settings)
        grid, domain = choice.grid, setup.model.domain
        envelope = Envelope(grid, bool(domain.edges))
        for _ in setup.pilot(setup.ensemble(choice), envelope):
            pass
        masses = edge_mass(envelope, grid, domain) * self._is_free
        if not masses.max() < SETBACK * self._last_mass:
            masses[:] = math.inf
        self._last_mass = masses.max()
        tail = setup.tail * (_JUMP_TAIL if setup.has_jumps(grid) else 1)
        errors = {str(axis): ErrorSource(mass / tail, "") for axis, mass in enumerate(masses)}
        return Trial(settings, (grid, envelope, tail), errors, choice.options)

    def knobs(self, trial: Trial[Widening, _Found]) -> list[Knob[Widening]]:
        factor = _BULK_WIDENING if self._last_mass > _BULK else _TAIL_WIDENING

        def widen(axis: int, settings: Widening) -> Widening:
            return (*settings[:axis], factor * settings[axis], *settings[axis + 1 :])

        # Nothing tells how far the state goes, so each step is taken to be the last.
        return [Knob(name, partial(widen, int(name)), gain=0) for name in trial.errors]

    def seconds(self, settings: Widening) -> float:
        return math.prod(settings)  # only ratios matter, in a loop without a clock

    def obstacle(self, settings: Widening) -> str:
        return "" if self.setup.fits(self._wanted(settings)) else "method.max_points"

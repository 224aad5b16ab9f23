"""What a round of beams takes: counts of operations, times typical rates of one core.

K beams and R landmarks cost K × steps to trace, K × R × (points under a beam) to project at each
time, and R²/2 pairs.
"""

import math

from ...tasks.dynamics.state import moment_bytes
from ..solver import Cost
from .all_pairs import AllPairs
from .graph import landmark_arguments, segments, time_block
from .landmarks import pick_landmarks
from .preparation import BeamSettings, BeamSetup
from .tiles import SECONDS_PER_EXPONENTIAL

_SECONDS_PER_STEP = 1.5e-7  # of one beam, for each axis squared
_SECONDS_PER_TASK = 0.02  # to schedule it, and to write its chunk
_SIMILARITIES = 6  # exponentials' worth, for a beam and a landmark: three, and their exponents


def _tasks(setup: BeamSetup, settings: BeamSettings) -> int:
    """Beams; projections, the state and what is published; two pair matrices; three others."""
    landmarks, beams = settings.landmarks, setup.sampling.count(settings.level)
    blocks = math.ceil(len(setup.times) / time_block(setup, landmarks))
    side = math.ceil(landmarks / setup.pairing(settings.dt).tile_size(setup.times, landmarks))
    parts = len(segments(setup, settings.level, landmarks))
    return math.ceil(beams / setup.chunk_size) + (parts + 3) * blocks + side * (side + 1) + 3


def round_seconds(setup: BeamSetup, settings: BeamSettings) -> float:
    times, landmarks = setup.times, settings.landmarks
    steps = times[-1] / setup.tracer.step + len(setup.tracer.nodes) + len(times)
    tracing = steps * _SECONDS_PER_STEP * setup.model.dimension**2
    blocks = math.ceil(len(times) / time_block(setup, landmarks))
    projecting = setup.projector.seconds_per_beam * setup.model.initial.components
    projecting += blocks * _SIMILARITIES * SECONDS_PER_EXPONENTIAL
    beams = setup.sampling.count(settings.level) * (tracing + landmarks * projecting)
    pairs = landmarks**2 / 2 * setup.pairing(settings.dt).seconds(times[-1])
    return float(beams + pairs + _SECONDS_PER_TASK * _tasks(setup, settings))


def beam_cost(setup: BeamSetup, thorough: bool) -> Cost:
    """Of the first round, whose errors alone can tell what more is needed. If ``thorough``, the
    pilots choose its landmarks."""
    landmarks, projector, times = setup.method.landmarks or 1, setup.projector, len(setup.times)
    if thorough:
        landmarks = int(pick_landmarks(*landmark_arguments(setup, setup.method.landmarks))["count"])
    settings, sampling = setup.first_settings(landmarks), setup.sampling
    seconds, tasks = round_seconds(setup, settings), _tasks(setup, settings)
    beams, fields = sampling.count(settings.level), landmarks * setup.field_bytes
    moments = moment_bytes(projector.shape, projector.optional)
    # At each time: the projections, three copies of the state, and three pair matrices.
    each = len(segments(setup, settings.level, landmarks)) * fields + 3 * moments
    disk = beams * setup.tracer.bytes_per_beam + times * (each + 3 * 16 * landmarks**2)
    if setup.method.pairs == "all":
        literal = AllPairs(setup, settings)
        layout = literal.layout("")
        tasks, disk, seconds = (
            tasks + layout.tasks[0],
            disk + layout.nbytes,
            seconds + literal.seconds,
        )
    memory = 2**26 + 3 * setup.chunk_size * setup.tracer.bytes_per_beam
    memory += time_block(setup, landmarks) * (10 * fields + 4 * moments)
    return Cost(tasks, memory, disk, seconds, beams=beams)

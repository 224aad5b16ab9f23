"""What a beam run will take, from counts of operations and typical rates of one core."""

import math

import numpy as np

from ....kernels.beams.pairs import steps_to_reach
from ...tasks.dynamics.state import moment_bytes
from ..solver import Cost
from .all_pairs import AllPairs
from .graph import landmark_arguments, segments, time_block
from .landmarks import pick_landmarks
from .preparation import Setup
from .tiles import OPERATIONS_PER_SECOND, Pairing

_SECONDS_PER_STEP = 1.5e-7  # of one beam, for each axis squared
_SECONDS_PER_EXPONENTIAL = 3e-8


def beam_cost(setup: Setup, thorough: bool) -> Cost:
    settings, projector, times = setup.first_settings, setup.projector, len(setup.times)
    landmarks = settings.landmarks or 1
    if thorough:
        landmarks = int(pick_landmarks(*landmark_arguments(setup, settings.landmarks))["count"])
    beams, pairing = setup.sampling.count(settings.level), Pairing(setup.series, settings.dt)
    parts, block = len(segments(setup, settings.level, landmarks)), time_block(setup, landmarks)
    blocks, fields = math.ceil(times / block), landmarks * setup.field_bytes
    side = math.ceil(landmarks / pairing.tile_size(setup.times, landmarks))
    tasks = math.ceil(beams / setup.chunk_size) + (parts + 3) * blocks + side * (side + 1) + 3

    steps = setup.times[-1] / setup.tracer.step + len(setup.tracer.nodes) + times
    reached = math.prod(
        min(2.6 * projector.reach * sigma / axis.step, axis.size)
        for sigma, axis in zip(projector.sigma, projector.grids[-1], strict=True)
    )
    superposing = times * reached / OPERATIONS_PER_SECOND
    pair = 2 * setup.series.operations(steps_to_reach(setup.times[-1], settings.dt))
    seconds = beams * steps * _SECONDS_PER_STEP * setup.model.dimension**2
    seconds += beams * landmarks * superposing * setup.model.initial.components
    seconds += beams * landmarks * blocks * 6 * _SECONDS_PER_EXPONENTIAL
    if thorough and setup.model.dimension == 1:
        more = setup.sampling.likely_level(setup.survey.stretching, setup.tolerance)
        seconds *= np.clip(setup.method.max_beams / beams, 1, 4 ** (more - settings.level))
    seconds += landmarks**2 / 2 * pair / OPERATIONS_PER_SECOND + 0.02 * tasks

    moments = moment_bytes(projector.shape, projector.optional)
    disk = beams * setup.tracer.bytes_per_beam + times * (parts * fields + 3 * moments)
    disk += 48 * times * landmarks**2
    if setup.method.pairs == "all":
        layout = AllPairs(setup.tracer, projector, setup.sampling, settings.level, pairing).layout(
            ""
        )
        tasks, disk = tasks + layout.tasks[0], disk + layout.nbytes
        each = pair / OPERATIONS_PER_SECOND + superposing + times * _SECONDS_PER_EXPONENTIAL
        seconds += beams**2 / 2 * each
    memory = 2**26 + 3 * setup.chunk_size * setup.tracer.bytes_per_beam
    return Cost(tasks, memory + block * (10 * fields + 4 * moments), disk, seconds, beams=beams)

"""The beams' part in the refinement loop: what a round measures, and the three knobs.

A round gives the state with, from the same fields, its L1 change under a coarser sampling, fewer
landmarks and a doubled time step (`accumulation.py`). Those changes are turned into errors here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.beams.landmarks import FEWEST_LANDMARKS
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...storage.array_group import ArrayGroup
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from ..workspace import Workspace
from .accumulation import CHECKS
from .cost import round_seconds
from .graph import RoundGraph, landmarks_chunk
from .preparation import BeamSettings, BeamSetup

LEAST_TRACE = 0.3  # below which, or above whose inverse, the density is 0.3 or more off
INSTEAD = "End sooner, or use the method heom, langevin or auto (or exact, if V is quadratic)"
_MORE_LANDMARKS, _LANDMARK_GAIN = 1.4, 0.3  # the error falls about as their inverse cube, or faster
_COARSEST_DT = 4  # times the one that resolves the paths; doubling it once more would alias them


@dataclass(frozen=True)
class BeamAnswer:
    """A round's state, its `CHECKS` at each time, and the graph that gave them."""

    state: ArrayGroup
    checks: dict[str, RealArray]
    graph: RoundGraph


BeamTrial = Trial[BeamSettings, BeamAnswer]


class BeamRefinement(Scheme[BeamSettings, BeamAnswer]):
    """It starts from the ``landmarks`` that the held-out pilots asked for."""

    def __init__(
        self, setup: BeamSetup, workspace: Workspace, landmarks: ArrayGroup, initial: ErrorSource
    ) -> None:
        self.setup, self.tolerance = setup, setup.tolerance
        self._workspace, self._initial_error = workspace, initial
        self._first = setup.first_settings(int(landmarks.read("count")[0]))
        self._landmarks = {self._first.landmarks: landmarks}

    def first(self) -> BeamSettings:
        return self._first

    def coarser(self, settings: BeamSettings) -> BeamSettings:
        """The first level is the coarsest that can measure its own error, so it stays."""
        method = self.setup.method
        if not method.landmarks and settings.landmarks >= 2 * FEWEST_LANDMARKS:
            settings = replace(settings, landmarks=settings.landmarks // 2)
        longest = min(_COARSEST_DT * self._first.dt, self.setup.times[-1] / 8)
        if self.setup.series.is_stepped and not method.dt and 2 * settings.dt <= longest:
            settings = replace(settings, dt=2 * settings.dt)
        return settings

    def run(self, settings: BeamSettings) -> Rounds[BeamTrial]:
        setup = self.setup
        if not (landmarks := self._landmarks.get(settings.landmarks)):
            yield [chunk := landmarks_chunk(setup, self._workspace, settings.landmarks)]
            # There are fewer than were asked for, if those already interpolate to rounding.
            settings = replace(settings, landmarks=int(chunk.group.read("count")[0]))
            landmarks = self._landmarks[settings.landmarks] = chunk.group
        graph = RoundGraph(setup, self._workspace, settings, landmarks)
        chunks, state = graph.build()
        yield chunks
        answer = BeamAnswer(state, dict(zip(CHECKS, state.read("checks").T, strict=True)), graph)
        self.require_trace(answer, most=math.inf)  # refining can still mend a high one
        return Trial(settings, answer, self._errors(answer), setup.refined(settings))

    def require_trace(self, answer: BeamAnswer, most: float) -> None:
        """A user's own order or beams, or a time limit's few landmarks, may do anything to it."""
        setup, trace = self.setup, answer.checks["trace"]
        is_coarse = answer.graph.settings.landmarks < self._first.landmarks
        if setup.series.order is not None or setup.sampling.is_fixed or is_coarse:
            return
        if trace.min() < LEAST_TRACE or np.nan_to_num(trace, nan=np.inf).max() > most:
            worst = np.argmax(np.nan_to_num(np.abs(np.log(np.abs(trace) + 1e-300)), nan=np.inf))
            raise UnsuitableMethodError(
                "method.kind",
                f"beams fail here: the trace is {trace[worst]:.2g} at t = {setup.times[worst]:g}, "
                f"not 1. {INSTEAD}",
            )

    def _errors(self, answer: BeamAnswer) -> dict[str, ErrorSource]:
        setup, method, sampling = self.setup, self.setup.method, self.setup.sampling
        checks, settings, chosen = answer.checks, answer.graph.settings, answer.graph.landmarks
        beams = f"method.beams.{sampling.setting} gives too few beams: refine it, or leave it out"
        if not sampling.is_fixed:
            beams = f"method.max_beams = {method.max_beams:,} allows no more beams: raise it"
        step = "method.dt is too long: shorten it, or leave it out"
        if not method.dt:
            step = f"method.max_steps allows no step below dt = {settings.dt:.3g}: raise it"
        few = "method.landmarks is too small: raise it, or leave it out"
        if not method.landmarks:
            few = f"method.max_landmarks, or memory, allows only {settings.landmarks}: raise it"
        # One landmark cannot be compared with fewer, so its residual has to stand for both.
        residual = float(chosen.read("residual")[0])
        interpolation = np.fmax(checks["landmarks"], residual * (1 + (settings.landmarks == 1)))
        if chosen.read("exhausted")[0]:  # then only the paths' own nodes and rounding are left
            interpolation = np.array([setup.unresolved(setup.path_baths.dt) + math.sqrt(residual)])
        # Doubling a step of second order changes the result by three times its error.
        doubling = np.maximum(checks["doubled step"] / 3, setup.unresolved(settings.dt))
        # What is left out interferes with the rest, so its amplitude counts.
        left_out, lost = math.sqrt(sampling.mass_left_out), np.sqrt(checks["lost"])
        return {
            "beams": ErrorSource(checks["sampling"], beams),
            "time step": ErrorSource(doubling * (setup.times > 0), step),
            "landmarks": ErrorSource(interpolation, few),
            "beam range": ErrorSource(
                left_out, "method.beams.p, q or drop leave out part of the state: leave them out"
            ),
            "runaway beams": ErrorSource(lost, "some beams run far from the rest: use split-step"),
            "trajectories": ErrorSource(
                setup.survey.step_error, "the trajectories are chaotic or stiff: use split-step"
            ),
            "initial state": self._initial_error,
        }

    def knobs(self, trial: BeamTrial) -> Sequence[Knob[BeamSettings]]:
        setup, method, sampling = self.setup, self.setup.method, self.setup.sampling
        is_exhausted = trial.answer.graph.landmarks.read("exhausted")[0]

        def shorter(old: BeamSettings) -> BeamSettings:
            dt = max(old.dt / 2, setup.shortest_dt)
            return old if method.dt or dt > 0.9 * old.dt else replace(old, dt=dt)

        def more_landmarks(old: BeamSettings) -> BeamSettings:
            count = min(math.ceil(_MORE_LANDMARKS * old.landmarks) + 2, setup.most_landmarks)
            return old if method.landmarks or is_exhausted else replace(old, landmarks=count)

        def more_beams(old: BeamSettings) -> BeamSettings:
            is_free = not sampling.is_fixed and sampling.count(old.level + 1) <= method.max_beams
            return replace(old, level=old.level + 1) if is_free else old

        # More landmarks mean projecting every beam again, so they go before more beams.
        return [
            Knob("landmarks", more_landmarks, _LANDMARK_GAIN, most_steps=2),
            Knob("time step", shorter, gain=1 / 4, most_steps=2, rank=1),
            Knob("beams", more_beams, sampling.gain, sampling.most_levels, rank=1, keeps_work=True),
        ]

    def seconds(self, settings: BeamSettings) -> float:
        return round_seconds(self.setup, settings)

"""Frozen Gaussian beams, refined round by round until the tolerance is met."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels.arrays import RealArray
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.solver import DynamicsSolver
from ..accuracy import ErrorSource, total_error
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .accumulation import CHECKS
from .all_pairs import AllPairs
from .cost import beam_cost
from .forecast import Forecast
from .graph import Round, beam_chunks, landmarks_chunk
from .options import BeamMethod
from .preparation import Settings, Setup
from .tiles import Pairing

_SHARE = 0.45  # of the tolerance, which a source may take without being refined
_TRACE_LIMIT = 0.03
_LARGE_ERROR = 0.05  # as forecast
_LEAST_TRACE = 0.3  # below which, or above whose inverse, the density is 0.3 or more off
_OVERDAMPED = 20  # γt, at which no pilots are needed to tell
_INSTEAD = "End sooner, or use the method heom, langevin or auto (or exact, if V is quadratic)"


class BeamSolver(DynamicsSolver):
    """Refines beams, landmarks and the time step until their errors meet the tolerance."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if self.model.damping > _OVERDAMPED:
            raise self._too_damped("they would lose nearly all of the trace")
        self.setup = Setup(
            self.model, request.method_as(BeamMethod), self.times, self.tolerance, self.optional
        )
        self._forecast = Forecast.of(self.setup)
        if self._forecast.trace < _LEAST_TRACE:
            raise self._too_damped(f"the trace would fall to about {self._forecast.trace:.1g}")

    @property
    def method_error(self) -> float:
        """A forecast of the largest L1 distance of converged beams from the truth. It errs high."""
        return self._forecast.error

    def _too_damped(self, sign: str) -> UnsuitableMethodError:
        return UnsuitableMethodError(
            "method.kind",
            f"beams follow paths that feel no friction and no noise, and in this bath {sign} by "
            f"t = {self.times[-1]:g}. {_INSTEAD}",
        )

    def _require_trace(self, trace: RealArray, is_last: bool) -> None:
        """Refining can mend a high trace. A user's own order or beams may do anything to it."""
        if self.setup.series.order is not None or self.setup.sampling.is_fixed:
            return
        worst = np.argmax(np.nan_to_num(np.abs(np.log(np.abs(trace) + 1e-300)), nan=np.inf))
        if trace.min() < _LEAST_TRACE or (is_last and not trace.max() < 1 / _LEAST_TRACE):
            raise UnsuitableMethodError(
                "method.kind",
                f"beams fail here: the trace is {trace[worst]:.2g} at t = {self.times[worst]:g}, "
                f"not 1. {_INSTEAD}",
            )

    def cost(self, thorough: bool) -> Cost:
        return beam_cost(self.setup, thorough)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        setup, settings = self.setup, self.setup.first_settings
        while True:
            beams = beam_chunks(setup, workspace, settings.level)
            landmarks = landmarks_chunk(setup, workspace, settings.landmarks)
            # How many landmarks there are shapes the rest of the graph.
            yield [landmarks, *beams]
            current = Round(setup, workspace, settings, beams, landmarks.group)
            chunks, state = current.build()
            yield chunks
            checks = dict(zip(CHECKS, state.read("checks").T, strict=True))
            errors = self._errors(current, checks)
            count = setup.sampling.count(settings.level)
            self.log(errors, beams=count, landmarks=current.count, dt=f"{settings.dt:.4g}")
            refined = self._refine(current, errors)
            self._require_trace(checks["trace"], is_last=refined == settings)
            if refined == settings:
                break
            settings = refined
        yield current.pairs_to_keep()
        if setup.method.pairs == "all":
            state = yield from self._all_pairs(current, state)
            del errors["landmarks"]
        truncation = checks["all orders"] if setup.series.order is not None else None
        facts = {"beams": count, "level": settings.level, "trajectory_step": setup.tracer.step}
        facts["method_error"] = self.method_error
        warnings = list(self._cautions(checks["trace"], truncation))
        return Outcome(state, self._resolution(current), errors, facts, warnings, truncation)

    def _all_pairs(self, last: Round, state: ArrayGroup) -> Rounds[ArrayGroup]:
        setup, pairing = self.setup, Pairing(self.setup.series, last.settings.dt)
        literal = AllPairs(
            setup.tracer, setup.projector, setup.sampling, last.settings.level, pairing
        )
        return literal.rounds(last.workspace, state, last.state_layout)

    def _errors(self, current: Round, checks: dict[str, RealArray]) -> dict[str, ErrorSource]:
        setup, method, sampling = self.setup, self.setup.method, self.setup.sampling
        beams = f"method.beams.{sampling.setting} gives too few beams: refine it, or leave it out"
        if not sampling.is_fixed:
            beams = f"method.max_beams = {method.max_beams:,} allows no more beams: raise it"
        step = "method.dt is too long: shorten it, or leave it out"
        if not method.dt:
            step = f"method.max_steps allows no step below dt = {current.settings.dt:.3g}: raise it"
        landmarks = "method.landmarks is too small: raise it, or leave it out"
        if not method.landmarks:
            landmarks = f"method.max_landmarks, or memory, allows only {current.count}: raise it"
        residual = float(current.landmarks.read("residual")[0])
        interpolation = np.fmax(
            checks["landmarks"], residual if current.count > 1 else 2 * residual
        )
        if current.landmarks.read("exhausted")[0]:
            interpolation = np.array([setup.unresolved(setup.path_baths.dt) + math.sqrt(residual)])
        doubling = np.maximum(checks["doubled step"] / 3, setup.unresolved(current.settings.dt))
        return {
            "beams": ErrorSource(checks["sampling"], beams),
            "time step": ErrorSource(doubling * (self.times > 0), step),
            "landmarks": ErrorSource(interpolation, landmarks),
            "beam range": ErrorSource(
                math.sqrt(sampling.mass_left_out),
                "method.beams.p, q or drop leave out part of the state: leave them out",
            ),
            "runaway beams": ErrorSource(
                np.sqrt(checks["lost"]), "some beams run far from the rest: use split-step"
            ),
            "trajectories": ErrorSource(
                setup.survey.step_error, "the trajectories are chaotic or stiff: use split-step"
            ),
            "initial state": self.initial_error,
        }

    def _refine(self, current: Round, errors: dict[str, ErrorSource]) -> Settings:
        setup, method, settings = self.setup, self.setup.method, current.settings
        if total_error(errors).max() <= self.tolerance:
            return settings
        excess = {name: source.worst / (_SHARE * self.tolerance) for name, source in errors.items()}
        # Little is gained by refining a source that another one dwarfs, and it may be its echo.
        needy = {
            name for name, ratio in excess.items() if ratio > max(1, max(excess.values()) / 20)
        }
        if "time step" in needy and not method.dt:
            halvings = math.ceil(math.log(min(excess["time step"], 16), 4))
            dt = max(settings.dt / 2**halvings, setup.shortest_dt)
            settings = replace(settings, dt=dt if dt < 0.9 * settings.dt else settings.dt)
        is_free = not (method.landmarks or current.landmarks.read("exhausted")[0])
        if "landmarks" in needy and is_free and current.count < setup.most_landmarks:
            growth = 1.4 if excess["landmarks"] < 4 else 2
            count = min(math.ceil(growth * current.count) + 4, setup.most_landmarks)
            # More landmarks mean projecting every beam again, so they go before more beams.
            return replace(settings, landmarks=count)
        # Beams cost the most, so they wait if a shorter step may be enough.
        can_wait = settings != current.settings and errors["beams"].worst < 0.9 * self.tolerance
        if "beams" in needy and not (setup.sampling.is_fixed or can_wait):
            gain = setup.sampling.levels_to_gain(
                min(errors["beams"].worst / self.tolerance, 1e3) / 0.9
            )
            levels = range(settings.level, settings.level + gain + 1)
            level = max(each for each in levels if setup.sampling.count(each) <= method.max_beams)
            settings = replace(settings, level=level)
        return settings

    def _resolution(self, last: Round) -> dict[str, Any]:
        sampling = self.setup.sampling
        q, k = np.split(sampling.region.limits, 2)
        beams = {"q": q.tolist(), "p": (self.model.epsilon * k).tolist()}
        beams |= {"width": sampling.region.width.tolist()} | sampling.resolution(
            last.settings.level
        )
        return {"dt": last.settings.dt, "landmarks": last.count, "beams": beams}

    def _cautions(self, trace: RealArray, truncation: RealArray | None) -> Iterator[str]:
        signs, worst = [], np.argmax(np.nan_to_num(np.abs(trace - 1), nan=np.inf))
        if not abs(trace[worst] - 1) < _TRACE_LIMIT:
            signs.append(
                f"The trace is {trace[worst]:.3g} at t = {self.times[worst]:g}, not 1: beams do "
                "not conserve probability, so the density has been normalised."
            )
        if self._forecast.of_potential > _LARGE_ERROR / 2:
            signs.append(
                "The potential is far from quadratic across one beam, whose width is set by "
                f"problem.epsilon = {self.model.epsilon:.3g}."
            )
        if signs or self.method_error > _LARGE_ERROR:
            yield (
                f"{' '.join(signs)} The O(ε) error of beams, which error_estimate leaves out, may "
                f"be {self.method_error:.1g}: measure it with verify, or use the method "
                "split-step, heom or auto."
            ).lstrip()
        if truncation is not None and not truncation.max() <= 5 * self.tolerance:
            yield (
                f"method.order: order {self.setup.series.order} is {truncation.max():.2g} (L1) "
                "from the sum of all orders, which error_estimate leaves out. The inchworm method "
                "with order = 'all' has no such error, and is faster."
            )

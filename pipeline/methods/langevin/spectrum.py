"""S(ω) and χ″(ω), from the fluctuations of long trajectories and from their response to a kick.

`lagged.py` samples C = R + iI, and `lineshape.py` transforms both parts. Then

    S = R̃ + iĨ        χ″ = iĨ/ε

At one temperature, the fluctuation-dissipation theorem says that iĨ = tanh(βεω/2) R̃. So either
part gives the whole spectrum, and at each frequency they are weighed by their inverse variances.
Where they differ by more than their errors, that measures the method's own error.

Under classical noise iĨ = (βεω/2) R̃. R̃ is then multiplied by (βεω/2) coth(βεω/2), the harmonic
quantum correction, so that S obeys detailed balance.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.normals import LANES
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ..controller import Knob
from .averages import LONGEST_RUN, AverageSolver
from .kicks import (
    LEAD,
    VALUE_SECONDS,
    WITH_HARDER_KICK,
    constant_operator,
    deviations,
    first_kick,
    value_of,
)
from .lagged import RECORD, LaggedProducts
from .lineshape import LagTransform, SlowTail
from .noise import thermal_start
from .operator_errors import is_affine, ordering_error, zero_point_error
from .own_error import SPECTRUM
from .settings import TrajectorySettings, rounded
from .solver import Reading, TrajectoryKnob, TrajectoryTrial
from .tracer import COARSER

_FEWEST_LAGS = 32  # so that a quarter of them still has a mean
_MOST_LAGS = 2**14  # at which the fewest trajectories' records take 400 MB
_FOURIER_SECONDS = 1.2e-8  # for each recorded value
_UNRESOLVED = 0.5  # an error of the slow peak that no affordable number of trajectories removes


def _lags(settings: TrajectorySettings) -> int:
    """Even, so that every other one can be left out."""
    return 2 * math.ceil(max(settings.duration / settings.interval, _FEWEST_LAGS) / 2)


class LangevinSpectrum(SpectrumSolver, AverageSolver):
    """Errors are at each frequency, relative to `SpectrumSolver.error_scale`."""

    first_count = LANES

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._thermal = thermal = thermal_start(self.model, self.method)
        if not (thermal.is_damped or self.method.duration or self.model.dimension > 1):
            raise UnsuitableMethodError(
                "bath",
                "hardly damps the motion, so its lines are too narrow for Langevin trajectories to "
                "resolve; use heom or exact",
            )
        # A line is as wide as damping makes it, and as the frequencies of the orbits differ.
        self._width = thermal.rate + thermal.main.frequency_spread / 4
        # C falls to a fifth of the tolerance by the shortest cut that checks the duration.
        duration = 1.3 * math.log(5 / self.tolerance) / self._width
        duration = rounded(min(duration, LONGEST_RUN / thermal.frequency))
        self.prepare(self.method.duration or duration, thermal)

    @cached_property
    def guess(self) -> TrajectorySettings:
        preparation, frequency = self.preparation, self._thermal.frequency
        # A step shifts a line by ω³dt²/24, which must be small beside its width.
        step = rounded(math.sqrt(8 * self.tolerance * self._width / frequency**3))
        # With every other lag left out, aliases still come from beyond three times the frequency.
        frequency = max(frequency, preparation.survey.fastest)
        highest = float(np.abs(self.frequencies).max())
        found = replace(
            preparation.guess,
            dt=self.method.dt or min(preparation.guess.dt, step),
            duration=preparation.duration,
            kick=first_kick(self.tolerance),
            interval=np.pi / (max(highest, frequency) + 3 * frequency),
        )
        if _lags(found) > _MOST_LAGS:
            raise UnsuitableMethodError(
                "task.frequencies",
                f"reach omega = {highest:g}, too high for Langevin trajectories to sample over a "
                f"time t = {found.duration:g}; leave out the highest, or use heom or exact",
            )
        return found

    @property
    def typical_count(self) -> float:
        """A linear response is the same for every trajectory, and so has no noise."""
        return 0.0 if self.preparation.is_linear else 1.5 * super().typical_count

    @cached_property
    def method_error(self) -> float:
        own, operators = self.own_error, (self.a, self.b)
        assert own.quantum.thermal
        error = max(own.quantum.thermal.method_error, own.of_hopping)
        error += own.quantum.thermal.dephasing_error(math.inf)
        error += ordering_error(own.quantum, operators)
        # Detailed balance restores the zero-point part of a linear operator's spectrum.
        if not (self.model.steady.is_thermal and all(is_affine(self.model, o) for o in operators)):
            error += zero_point_error(own, operators)
        return min(error, 2.0)

    def times_of(self, settings: TrajectorySettings) -> RealArray:
        """The lags: a whole number of coarse steps apart, unless that would be too far."""
        coarse = COARSER * settings.dt
        interval = coarse * (settings.interval // coarse) or settings.interval
        return interval * np.arange(_lags(replace(settings, interval=interval)) + 1)

    def entries(self, settings: TrajectorySettings) -> int:
        return LEAD + 2 * (2 * len(self.times_of(settings)) - 1)

    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        times, operators = self.times_of(settings), 1 + (self.a is not self.b)
        # The trajectory runs for the whole record, and two copies a kick for the longest lag.
        run = (RECORD + 2 * operators) * self.preparation.run_seconds(times, settings)
        values = operators * len(times) * ((RECORD + 2) * VALUE_SECONDS + RECORD * _FOURIER_SECONDS)
        return WITH_HARDER_KICK * (self.preparation.start_seconds(settings) + run + values)

    def restarting_knobs(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        closer: TrajectoryKnob = Knob(
            "aliasing", lambda s: replace(s, interval=s.interval / 2), gain=0.1
        )
        return [*super().restarting_knobs(trial), closer]

    def obstacle(self, settings: TrajectorySettings) -> str:
        if _lags(settings) > _MOST_LAGS:
            return f"it would need over {_MOST_LAGS:,} lags: leave out the highest frequencies"
        return super().obstacle(settings)

    def averaged(self, settings: TrajectorySettings) -> LaggedProducts:
        preparation = self.preparation
        values = np.array([value_of(each, self._thermal.sample[0]) for each in (self.a, self.b)])
        centres, scales = values.mean(axis=1), values.std(axis=1)
        if not (scales > 0).all():
            raise constant_operator()
        tracer = preparation.tracer(self.times_of(settings), settings)
        pair = self.a, self.b, preparation.spreads, settings.kick, preparation.is_classical
        return LaggedProducts(tracer, self.entries(settings), *pair, centres, scales)

    def read_means(self, measurement: LaggedProducts, means: RealArray) -> Reading:
        lags, checks, steady = measurement.tracer.times, measurement.checks, self.model.steady
        times, sigmas = np.r_[-lags[:0:-1], lags], deviations(means)
        # The response gives the spectrum at ω = 0 only as a limit.
        omega = np.where(self.frequencies == 0, 1e-12 / lags[-1], self.frequencies)
        real, imaginary = np.split(means[..., LEAD:], 2, axis=-1)
        real = real - means[..., 2:4].prod(axis=-1, keepdims=True)  # less ⟨a⟩⟨b⟩
        tail = SlowTail.of(real[:, 0], times, omega)
        fluctuation = LagTransform.of(real, times, omega, tail.rate)
        response = LagTransform.of(imaginary, times, omega) * np.array(1j)
        if steady.is_thermal:
            half = steady.beta * self.model.epsilon * omega / 2
            tanh = np.tanh(half)
            if measurement.is_classical:
                fluctuation *= half / tanh
                tail = SlowTail(tail.rate, tail.size * half / tanh, tail.error * half / tanh)
            found, slow, mismatch = _weighed(fluctuation, response * (1 / tanh), tail, measurement)
            spectrum, absorption = (1 + tanh) * found.mean, tanh * found.mean
            # The absorption at −ω must be as good as that at ω, though the spectrum is faint there.
            scale = self.error_scale(spectrum, sigmas)
            mirrored = self.error_scale((1 + np.abs(tanh)) * found.mean, sigmas)
            weight = np.maximum((1 + tanh) / scale, (1 + np.abs(tanh)) / mirrored)
        else:
            found, slow, mismatch = fluctuation + response, tail.error, 0 * omega
            spectrum, absorption = found.mean, response.mean
            scale = self.error_scale(spectrum, sigmas)
            weight = 1 / scale
        changes = {name: weight * change for name, change in found.changes(checks).items()}
        slow = weight * slow
        errors = {
            "samples": np.hypot(changes["samples"], slow * (slow < _UNRESOLVED)),
            "duration": changes["duration"],
            "aliasing": changes["aliasing"],
            **self.preparation.checked_errors(measurement.tracer, changes, np.ones(len(omega))),
            "kick": changes["kick"] / 2,  # twice the kick changes it by three times its error
            "hopping": slow * (slow >= _UNRESOLVED),
        }
        static = float((measurement.centres + means[0, 0, 2:4]).prod())
        state = SpectrumValues(spectrum, absorption / self.model.epsilon, static, scale)
        return Reading(state, errors, min(float(np.max(weight * mismatch)), 2))

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "aliasing": "the spectrum reaches far beyond the frequencies asked for: smooth a and b",
            "hopping": "hopping between wells gives a peak at ω = 0 too narrow to resolve: leave "
            "out the lowest frequencies, and find its width with rate",
        }

    def warnings(self, found: Reading, method_error: float) -> list[str]:
        return self.own_error.warnings(method_error, SPECTRUM)


def _weighed(
    fluctuation: LagTransform, response: LagTransform, tail: SlowTail, measurement: LaggedProducts
) -> tuple[LagTransform, RealArray, RealArray]:
    """The best mean of two estimates of R̃; the error that the slow tail gives it; and by how much
    the two differ beyond twice their errors."""
    # The fluctuation is continued by the tail, and the response lacks it altogether.
    first = np.hypot(fluctuation.own_error(measurement.checks), tail.error)
    second = np.hypot(response.own_error(measurement.checks), tail.size)
    share = 1 / (1 + (first / (second + 1e-300)) ** 2)
    slow = np.hypot(share * tail.error, (1 - share) * tail.size)
    mismatch = np.maximum(np.abs(fluctuation.mean - response.mean) - 2 * (first + second), 0)
    return fluctuation * share + response * (1 - share), slow, mismatch

"""Spectra from the fluctuations of long trajectories, and from their response to a kick.

With C = R + iI, S(ω) is the sum of the transforms of R and of iI, and χ″ is the second over ε. In
thermal equilibrium the second is tanh(βεω/2) times the first. So each gives the spectrum, and at
each frequency they are weighed by their errors. There is no window: the lags go on until C has died
away, but for slow hopping between wells, which is continued as an exponential.

Under classical noise the second is βεω/2 times the first. The first is then multiplied by
(βεω/2) coth(βεω/2), the harmonic quantum correction, so that S obeys detailed balance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.langevin.lags import exponential_tail, lagged_products, late_means, transform
from ....kernels.langevin.normals import LANES
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from .averaging import Averaging, AveragingSolver, Reading
from .correlation import LEAD, VALUE_SECONDS, PairMeasurement, constant_operator, deviations
from .kicks import first_kick, is_affine, ordering_error, value_of, zero_point_error
from .launching import Draw
from .noise import settling_of
from .own_error import SPECTRUM
from .preparation import Preparation, rounded
from .replicas import (
    IN_A_GROUP,
    MARGIN,
    STREAMS,
    Measurement,
    by_stream,
    changes_of,
    significant,
    standard_error,
    tallies,
)
from .tracer import COARSER, Variant

_RECORD = 3  # times the longest lag
_FEWEST_LAGS, _MOST_LAGS = 32, 2**14
_RECORDED = 2**23  # values that a chunk holds, if the fewest trajectories allow
_CUTS = 0.65, 0.72, 0.8  # of the longest lag
_FOURIER_SECONDS = 1.2e-8


def _lags(settings: Averaging) -> int:
    return 2 * math.ceil(max(settings.duration / settings.interval, _FEWEST_LAGS) / 2)


@dataclass(frozen=True)
class _Lagged(PairMeasurement):
    """After the `LEAD`, R and then I at the lags from −M to M, of a and b less their centres."""

    centres: RealArray
    """(2, 2): about the means of a and b, and their spreads."""

    @property
    def entries(self) -> int:
        return LEAD + 2 * (2 * len(self.tracer.times) - 1)

    @property
    def batch(self) -> int:
        room = _RECORDED / (IN_A_GROUP * _RECORD * len(self.tracer.times))
        return int(np.clip(2 ** int(math.log2(room)), LANES, 1024))

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        tracer, weights, lags = self.tracer, draw.weights, len(self.tracer.times) - 1
        start, operators = (
            tracer.start(draw, variant),
            [self.a, self.b][: 1 + (self.a is not self.b)],
        )
        # The response of b to a gives the negative lags.
        kicked = [self.kicked(start, each, variant) for each in reversed(operators)]
        runs = [tracer.follow(each.copies, variant) for each in kicked]
        times = tracer.times[1] * np.arange(_RECORD * lags + 1)
        records = np.empty((len(operators), len(times), len(weights)), np.float32)
        kicks = np.empty((len(operators), IN_A_GROUP, 2, lags + 1))
        for lag, points in enumerate(tracer.follow(start, variant, times)):
            for which, operator in enumerate(operators):
                value = value_of(operator, points)
                records[which, lag] = (value - self.centres[0, which]) / self.centres[1, which]
                if lag <= lags:
                    next(runs[which])
                    terms = kicked[which].corrections(operator, value)
                    kicks[which, ..., lag] = by_stream(terms, weights)
        is_lost = ~(np.abs(records).max(axis=(0, 1)) < 1e12)
        records[..., is_lost] = 0
        both = np.concatenate([(kicks[-1] * [[1], [-1]])[..., :0:-1], kicks[0]], axis=-1)
        both[..., lags] = (kicks[0, ..., 0] + kicks[-1, ..., 0] * [1, -1]) / 2
        for stream, own in enumerate(np.split(np.arange(len(weights)), IN_A_GROUP)):
            a, *b = (np.ascontiguousarray(each[:, own[0] : own[-1] + 1].T) for each in records)
            products = lagged_products(a, b[0] if b else a, weights[own], lags)
            both[stream, 0] += self.centres[1].prod() * products
        powers = (
            records.mean(axis=1, dtype=float),
            np.einsum("stn,stn->sn", records, records) / len(times),
        )
        moments = [p[[0, -1]] * self.centres[1, :, None] ** k for k, p in enumerate(powers, 1)]
        lead = tallies(np.where(is_lost, np.nan, start.points), weights)
        return np.hstack(
            [lead, by_stream(np.vstack(moments), weights), both.reshape(IN_A_GROUP, -1)]
        )


@dataclass(frozen=True)
class _Transform:
    """(1 + `STREAMS`, runs, frequencies) values, and like changes that measure two more errors."""

    values: ComplexArray
    cuts: ComplexArray
    """By ending the lags sooner, in the place of the runs."""
    thinning: ComplexArray
    """By leaving out every other lag."""

    @classmethod
    def of(cls, curve: RealArray, times: RealArray, omega: RealArray, rate: float) -> "_Transform":
        """With a ``rate``, what is left at the last lags goes on to decay so fast."""

        def over(values: RealArray, lags: slice) -> ComplexArray:
            found, kept = transform(values[..., lags], times[lags], omega), times[lags]
            if not rate:
                return found
            size = late_means(values[..., lags])[..., 1:] * math.exp(-rate * kept[-1] / 8)
            return found + size * exponential_tail(rate, kept, omega)

        values, ends = over(curve, slice(None)), (round((1 - c) * len(times) / 2) for c in _CUTS)
        cuts = np.stack([over(curve[:, 0], slice(end, -end)) for end in ends], axis=1)
        thinned = over(curve[:, 0], slice(None, None, 2))
        return cls(values, cuts - values[:, :1], thinned - values[:, 0])

    def scaled(self, factors: RealArray) -> "_Transform":
        return _Transform(*(factors * each for each in vars(self).values()))

    def mixed(self, own: Array, other: "_Transform", share: Array) -> "_Transform":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Transform(*(own * mine + share * theirs for mine, theirs in pairs))

    def changes(self, checks: dict[Variant, Variant]) -> dict[str, RealArray]:
        return changes_of(self.values, checks) | {
            "samples": MARGIN * standard_error(self.values[:, 0]),
            "duration": significant(self.cuts).max(axis=0),
            "aliasing": significant(self.thinning) / 2,
        }


def _hopping(
    real: RealArray, times: RealArray, omega: RealArray
) -> tuple[float, RealArray, RealArray]:
    """From (1 + `STREAMS`, lags) R: the rate of what is left at its end, or 0 if nothing is.

    Also the size of that part's transform beyond the lags, and the error that the rate gives it.
    """
    late, span = late_means(real), times[-1] / 4
    ratios = late[:, 0] / late[:, 1]
    is_smooth = abs(real[0, -len(times) // 8 :] - late[0, 1]).mean() < abs(late[0, 1])
    if not (significant(late[:, 1]) and is_smooth and ((ratios > 0.5) & (ratios < 20)).all()):
        return 0.0, 0 * omega, 0 * omega
    rates, least = np.log(ratios) / span, 1e-9 / span
    rate, doubt = max(rates[0], least), MARGIN * standard_error(rates)
    tried = np.array([rate, rate + doubt, max(rate - doubt, least)])
    tails = (
        abs(late[0, 1]) * np.exp(-tried * span / 2)[:, None] * exponential_tail(tried, times, omega)
    )
    envelope = (
        2 * abs(late[0, 1]) * math.exp(-rate * span / 2) * (rate + doubt) / (rate**2 + omega**2)
    )
    return rate, envelope, np.abs(tails[1:] - tails[0]).max(axis=0)


class LangevinSpectrum(SpectrumSolver, AveragingSolver):
    """Follows trajectories for longer until no line is cut short."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._settling = settling = settling_of(self.model, self.method)
        self._width = settling.rate + settling.main.frequency_spread / 4
        duration = min(1.3 * math.log(5 / self.tolerance) / self._width, 3000 / settling.frequency)
        duration = self.method.duration or rounded(duration)
        self.preparation = Preparation(
            self.model, self.method, duration, self.tolerance, STREAMS, settling
        )
        if not (settling.is_damped or self.method.duration or self.model.dimension > 1):
            raise UnsuitableMethodError(
                "bath",
                "hardly damps the motion, so its lines are too narrow for Langevin trajectories to "
                "resolve; use heom or exact",
            )
        self.typical_variance = 0.0 if self.preparation.is_linear else 1.5
        self.preparation.require_affordable(self.guess, self.seconds(self.guess))

    @cached_property
    def guess(self) -> Averaging:
        preparation, frequency = self.preparation, self._settling.frequency
        # A step shifts a line by ω³dt²/24, which must be small beside its width.
        rough, step = preparation.rough, math.sqrt(8 * self.tolerance * self._width / frequency**3)
        rough = replace(rough, dt=self.method.dt or min(rough.dt, rounded(step)))
        frequency = max(frequency, preparation.survey.fastest)
        # With every other lag left out, aliases still come from beyond three times the frequency.
        interval = np.pi / (max(float(np.abs(self.frequencies).max()), frequency) + 3 * frequency)
        kick, duration = first_kick(self.tolerance), preparation.duration
        found = Averaging(**vars(rough), duration=duration, kick=kick, interval=interval)
        if _lags(found) > _MOST_LAGS:
            raise UnsuitableMethodError(
                "task.frequencies",
                f"reach omega = {np.abs(self.frequencies).max():g}, too high for Langevin "
                f"trajectories to sample over a time t = {duration:g}; leave out the highest, "
                "or use heom or exact",
            )
        return found

    @cached_property
    def method_error(self) -> float:
        preparation, operators = self.preparation, (self.a, self.b)
        own, settling = preparation.own_error, preparation.quantum.settling
        assert settling
        error = max(settling.method_error, own.hopping.density_error(own.rate_factor))
        error += settling.dephasing_error(math.inf)
        error += ordering_error(preparation.quantum, operators)
        # Detailed balance restores the zero-point part of a linear operator's spectrum.
        if not (self.model.steady.is_thermal and all(is_affine(self.model, o) for o in operators)):
            error += zero_point_error(preparation, operators)
        return min(error, 2.0)

    def _times(self, settings: Averaging) -> RealArray:
        """A whole number of coarse steps apart, unless that would be too far."""
        coarse = COARSER * settings.dt
        interval = coarse * (settings.interval // coarse) or settings.interval
        return interval * np.arange(_lags(replace(settings, interval=interval)) + 1)

    def entries(self, settings: Averaging) -> int:
        return LEAD + 4 * len(self._times(settings))

    def is_affordable(self, settings: Averaging) -> bool:
        return _lags(settings) <= _MOST_LAGS and super().is_affordable(settings)

    def measurement(self, settings: Averaging) -> Measurement:
        tracer, points = (
            self.preparation.tracer_to(self._times(settings), settings),
            self._settling.sample[0],
        )
        values = np.array([value_of(each, points) for each in (self.a, self.b)])
        centres = np.array([values.mean(axis=1), values.std(axis=1)])
        if not (centres[1] > 0).all():
            raise constant_operator()
        spreads, is_classical = self._settling.spreads, self.preparation.is_classical
        return _Lagged(tracer, self.a, self.b, spreads, settings.kick, is_classical, centres)

    def seconds(self, settings: Averaging) -> float:
        times, operators = self._times(settings), 1 + (self.a is not self.b)
        run = (_RECORD + 2 * operators) * self.preparation.run_seconds(times, settings)
        each = (_RECORD + 2) * VALUE_SECONDS + _RECORD * _FOURIER_SECONDS
        return 1.2 * (
            self.preparation.start_seconds(settings) + run + operators * len(times) * each
        )

    def read(self, measurement: _Lagged, means: RealArray) -> Reading:
        lags, settled = measurement.tracer.times, self.model.steady
        times, checks = np.r_[-lags[:0:-1], lags], measurement.checks
        # The response gives the spectrum at ω = 0 only as a limit.
        omega = np.where(self.frequencies == 0, 1e-12 / lags[-1], self.frequencies)
        real, imaginary = np.split(means[..., LEAD:], 2, axis=-1)
        real = real - means[..., 2:4].prod(axis=-1, keepdims=True)
        rate, hopping, doubt = _hopping(real[:, 0], times, omega)
        fluctuation = _Transform.of(real, times, omega, rate)
        response = _Transform.of(imaginary, times, omega, 0.0)
        own, share, breach = np.ones(len(omega)), np.full(len(omega), 1j), 0 * omega
        absorption = 1j * response.values[0, 0]
        if settled.is_thermal:
            tanh = np.tanh(half := settled.beta * self.model.epsilon * omega / 2)
            if measurement.is_classical:
                fluctuation = fluctuation.scaled(half / tanh)
                hopping, doubt = hopping * half / tanh, doubt * half / tanh
            first = np.hypot(self._total(fluctuation, checks), doubt)
            second = np.hypot(self._total(response, checks) / np.abs(tanh), hopping)
            own = 1 / (1 + (first / (second + 1e-300)) ** 2)
            share = 1j * (1 - own) / tanh
            apart = np.abs(fluctuation.values[0, 0] - absorption / tanh)
            breach = np.maximum(apart - 2 * (first + second), 0)
        found = fluctuation.mixed(own, response, share)
        spectrum = found.values[0, 0]
        weight = 1 / (scale := self.error_scale(spectrum, deviations(means)))
        if settled.is_thermal:
            # The absorption at −ω must be as good as that at ω, though the spectrum is faint there.
            mirrored = self.error_scale((1 + np.abs(tanh)) * spectrum, deviations(means))
            spectrum, absorption = (1 + tanh) * spectrum, tanh * spectrum
            scale = self.error_scale(spectrum, deviations(means))
            weight = np.maximum((1 + tanh) / scale, (1 + np.abs(tanh)) / mirrored)
        changes: dict[str, RealArray] = {
            name: weight * change for name, change in found.changes(checks).items()
        }
        errors = {name: changes[name] for name in ("samples", "duration", "aliasing")}
        errors |= self.preparation.judged(measurement.tracer, changes, np.ones(len(omega)))
        errors["kick"] = changes["kick"] / 2
        slow = weight * np.hypot(own * doubt, (1 - own) * hopping)
        errors["samples"] = np.hypot(errors["samples"], slow * (slow < 0.5))
        errors["hopping"] = slow * (slow >= 0.5)
        static = float((measurement.centres[0] + means[0, 0, 2:4]).prod())
        state = SpectrumValues(spectrum, absorption / self.model.epsilon, static, scale)
        return Reading(state, errors, min(float(np.max(weight * breach)), 2))

    @staticmethod
    def _total(found: _Transform, checks: dict[Variant, Variant]) -> RealArray:
        """Of the errors that differ between the two ways."""
        changes = found.changes(checks)
        return np.linalg.norm(
            [changes[n] for n in ("samples", "duration", "aliasing", "kick")], axis=0
        )

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "aliasing": "the spectrum reaches far beyond the frequencies asked for: smooth a and b",
            "hopping": "hopping between wells gives a peak at ω = 0 too narrow to resolve: leave "
            "out the lowest frequencies, and find its width with rate",
        }

    def warnings(self, method_error: float) -> list[str]:
        return self.preparation.warnings(method_error, SPECTRUM)

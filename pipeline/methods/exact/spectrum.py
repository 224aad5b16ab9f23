"""Spectra in closed form: S(ω) = Σₙ aₙ bₙ ∫ e^{iωt} R(t)ⁿ dt, with R as in `correlation.py`.

The term n = 1 is the baths' noise through the particle's response, at each frequency. Only the
overtones, n ≥ 2, of operators that are not linear need an integral, whose step and span we refine.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.exact.stationary import Oscillator
from ...errors import FieldError, UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds
from ...request.request import Request
from ...storage.array_group import Layout, Variable
from ...tasks.spectrum.solver import SpectrumSolver, SpectrumValues
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, refine
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .linearity import obstacle
from .operators import Expanded, Observable, connected
from .refinement import ROUNDING
from .steady import SECONDS, LinearSteadyState

_BLOCK = 4096  # frequencies in a task, which take about as long as sending it
_FIRST_TIMES, _MOST_TIMES = 2**9, 2**17  # of the overtones' integral; the last takes about a minute
_MOST_WAVES = 2**29  # times × frequencies, likewise
_TIME_SECONDS, _WAVE_SECONDS = 2e-4, 1e-7  # for R at one time, and for one e^{iωt}
_VISIBLE = 1e-6  # of the variance in lines without width, below which it may be rounding
_FAINT = "a line lies where J has all but vanished: give the bath some strength there"
_SLOW = "the overtones are too narrow or too many to transform: add friction, or use heom"


def _fundamentals(
    oscillator: Oscillator, a: Expanded, b: Expanded, omega: RealArray
) -> dict[str, Array]:
    left, right = (each.series.terms[0] @ each.whitening for each in (a, b))
    with np.errstate(invalid="ignore"):
        spectrum, absorption = (part @ right @ left for part in oscillator.spectrum(omega))
    fit = np.abs(spectrum) * oscillator.fit_error(omega)
    return {"spectrum": spectrum, "absorption": absorption, "fit": fit}


def _overtones(
    oscillator: Oscillator, a: Expanded, b: Expanded, omega: RealArray, step: float, count: int
) -> dict[str, Array]:
    """The terms of degree 2 and more, by the trapezoid rule over |t| < ``count`` steps."""
    times = step * np.arange(count)
    ahead = oscillator.history(times[-1])(times)
    sides = [
        connected(a.series.terms, b.series.terms, a.whitening @ each @ b.whitening.T, lowest=2)
        for each in (ahead.conj().swapaxes(1, 2)[:0:-1], ahead)
    ]
    values, times = step * np.concatenate(sides), np.r_[-times[:0:-1], times]
    alternating = values * (-1) ** np.arange(len(values))
    columns = np.c_[values, 1j * values.imag / oscillator.epsilon, alternating]
    batches = np.array_split(omega, 1 + len(omega) * len(times) // 2**21)
    found = np.concatenate([np.exp(1j * np.outer(batch, times)) @ columns for batch in batches])
    tail = np.abs(values[np.abs(times) > times[-1] / 2]).sum()
    errors = {"step": np.abs(found[:, 2]), "tail": np.full(len(omega), tail)}
    return {"spectrum": found[:, 0], "absorption": found[:, 1]} | errors


Transform = tuple[float, int]
"""The step in time of the overtones' integral, and how many it takes each way from 0."""


class _Curves(NamedTuple):
    values: ComplexArray
    """(2, frequencies): the spectrum and the absorption."""
    scale: RealArray
    is_aliased: bool
    """Whether the step limits the overtones more than the span does."""


class ExactSpectrumSolver(SpectrumSolver, Scheme[Transform, _Curves]):
    knows_tails = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if error := obstacle(self.model, 0.0, request.task.kind):
            raise error
        steady, pair = LinearSteadyState.of(self.model), Observable.pair(request)
        self._oscillator = steady.oscillator
        for name, each in zip("ab", pair, strict=True):
            each.require_series(name, steady.state, request)
        self._pair = [each.expanded(steady.state) for each in pair]
        self._rough = [each.expanded(steady.state, is_rough=True) for each in pair]
        self._degree = min(len(each.series.terms) for each in self._pair)
        self._deviations = math.sqrt(math.prod(each.series.variance for each in self._pair))
        if self._undamped > 0.999:
            raise UnsuitableMethodError(
                "bath",
                "does not damp the motion that a and b show, so the spectrum has only lines "
                "without width; give a continuous bath that reaches them, or use correlation",
            )
        if 0 in self.frequencies and not np.isfinite(self._oscillator.spectrum(np.zeros(1))).all():
            raise FieldError(
                "task.frequencies", "holds 0, where a sub-Ohmic bath's noise is infinite; drop it"
            )

    @property
    def _undamped(self) -> float:
        """At most this share of the correlation lies in lines without width."""
        damped, shares = self._oscillator.damped_covariance, []
        for each in self._pair:
            missing = np.eye(len(each.whitening)) - each.whitening @ damped @ each.whitening.T
            shares.append(np.abs(np.linalg.eigvalsh(missing)))
        if self._degree == 1:
            return math.sqrt(shares[0].max() * shares[1].max())
        return max(math.sqrt(shares[0].min() * shares[1].min()), min(np.max(np.r_[*shares]), 0.99))

    def cost(self, thorough: bool) -> Cost:
        count = len(self.frequencies)
        seconds = (SECONDS + 1e-4 * count) * len(self.model.baths) * (20 if self._degree > 1 else 1)
        return Cost(4 + count // _BLOCK, 2**27, 200 * count, seconds)

    def _layout(self, block: int, *errors: str) -> Layout:
        variables = dict.fromkeys(("spectrum", "absorption"), Variable(("omega",), complex))
        variables |= dict.fromkeys(errors, Variable(("omega",)))
        return Layout("linear-flow", variables, {"omega": len(self.frequencies)}, {"omega": block})

    def first(self) -> Transform:
        highest = np.abs(self.frequencies).max()
        highest += (min(self._degree, 12) + 2) * self._oscillator.frequency  # of the overtones
        return float(np.pi / highest), _FIRST_TIMES

    def run(self, settings: Transform) -> Rounds[Trial[Transform, _Curves]]:
        omega, known, (step, count) = self.frequencies, (self._oscillator, *self._pair), settings
        group = self._workspace.scratch(
            "fundamentals", self._layout(min(_BLOCK, len(omega)), "fit")
        )
        groups = [group]
        chunks = [
            Chunk(group, i, _fundamentals, (*known, omega[group.region(i)])) for i in group.indices
        ]
        if self._degree > 1:
            layout = self._layout(len(omega), "step", "tail")
            groups.append(self._workspace.scratch(f"overtones-{count}", layout))
            chunks.append(Chunk(groups[1], (0,), _overtones, (*known, omega, step, count)))
        yield chunks
        curves = np.sum([[g.read("spectrum"), g.read("absorption")] for g in groups], axis=0)
        scale, errors, is_aliased = self.error_scale(curves[0], self._deviations), {}, False
        if self._degree > 1:
            aliased, cut = (groups[1].read(name) / scale for name in ("step", "tail"))
            errors["overtones"], is_aliased = (
                ErrorSource(aliased + cut, _SLOW),
                aliased.max() > cut.max(),
            )
        errors["spectral density"] = ErrorSource(group.read("fit") / scale, _FAINT)
        errors["series"] = ErrorSource(self._series_error(), "a or b is rough: smooth it")
        errors["integration"] = ROUNDING
        chosen = {"degree": self._degree} | ({"time_points": count} if self._degree > 1 else {})
        return Trial(settings, _Curves(curves, scale, is_aliased), errors, chosen)

    def knobs(self, trial: Trial[Transform, _Curves]) -> list[Knob[Transform]]:
        def finer(settings: Transform) -> Transform:
            """Twice the times, which halve the step or else double the span."""
            step, count = settings
            is_last = count == _MOST_TIMES or count * len(self.frequencies) > _MOST_WAVES
            return settings if is_last else (step / (1 + trial.answer.is_aliased), 2 * count)

        return [Knob("overtones", finer, gain=0.25)]

    def seconds(self, settings: Transform) -> float:
        each = _TIME_SECONDS + _WAVE_SECONDS * len(self.frequencies)
        return SECONDS + (self._degree > 1) * settings[1] * each

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[SpectrumValues]]:
        self._workspace = workspace
        best = yield from refine(self, workspace)
        (curves, scale, _), errors = best.answer, best.errors
        static = math.prod(each.series.mean for each in self._pair)
        values = SpectrumValues(curves[0], curves[1], static, scale)
        warning = (
            f"Up to {self._undamped:.2g} of the correlation lies in lines without width, which no "
            "bath damps and the spectrum leaves out. Give a bath that reaches them, or use "
            "correlation."
        )
        warnings = [warning] if self._undamped > max(self.tolerance, _VISIBLE) else []
        return Outcome(values, {}, errors, warnings=warnings)

    def _series_error(self) -> float:
        """The terms that are left out or uncertain, relative to all."""
        a, b = (each.series for each in self._pair)
        error = math.sqrt(a.remainder(self._degree) * b.remainder(self._degree)) / self._deviations
        for fine, rough in zip((a, b), self._rough, strict=True):
            pairs = zip(fine.terms[: self._degree], rough.series.terms, strict=False)
            error += math.sqrt(sum(np.sum((u - v) ** 2) for u, v in pairs) / fine.variance)
        return error

"""How far converged beams will be from the truth, as measured on a few pilots.

The bath acts on undamped paths only by reweighting them. That works while the decoherence D and the
phase φ (a push) that it gives across one beam are small. Both come from the pair factor of each
pilot with its near neighbours. The trace falls at first order in them,

    trace = mean 1 / (1 + |D + push × φ²|)

and the normalised density errs mostly at second order, by loss × (linear + square × loss), where
loss = 1 − trace. A frozen Gaussian also misses the phases θ₃ and θ₄ that V's cubic and quartic
terms give across it, the more so where the flow stretches it, by s. Short of saturation, it errs by

    scale × (θ₄ + cubic × θ₃²/ωt)^power × s^stretching

Only an exact run could measure these errors, so their constants are fitted to such runs, to err
high. ``python -m benchmarks fit_beams`` fits them again.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.beams.influence import Influence
from ....kernels.grid.phase_space import kronecker_points
from ...model.features import strongest_unseen
from ...model.model import Model
from .preparation import BeamSetup
from .survey import PilotBeams

_PILOTS, _PROBES = 128, 48  # beams and times, whose means are then good to about a tenth
_NUDGE = 1e-3  # of a beam's width, from a pilot to its neighbours


class BeamFit(NamedTuple):
    """The constants of the formulas above."""

    push: float = 0.6
    linear: float = 0.15
    square: float = 1.3
    scale: float = 0.12
    cubic: float = 0.3
    power: float = 0.75
    stretching: float = 1.5


FITTED = BeamFit()


def damped_trace(model: Model, dt: float) -> float:
    """A bound from γt alone, for paths whose nodes, ``dt`` apart, would miss the oscillation."""
    return 1 / (1 + model.damping) if model.baths and dt * model.frequencies.max() > 1 else 1.0


def error_at_rest(model: Model, sigma: RealArray, duration: float) -> float:
    """From θ₄ alone, for beams that stay where the state is and never stretch. It needs no pilots,
    and errs low."""
    with np.errstate(all="ignore"):
        rates = _phase_rates(model, sigma, model.typical_points, 0.0)[0]
        error = FITTED.scale * (duration * np.median(np.nan_to_num(rates))) ** FITTED.power
        return float(np.nan_to_num(error / (1 + error)))


@dataclass(frozen=True)
class BeamForecast:
    """What the pilots measured, and from that the errors that no refinement removes, in L1."""

    dephasing: RealArray = field(default_factory=lambda: np.zeros((2, 1, 1)))
    """(2, times, pilots): D and φ²."""
    anharmonicity: RealArray = field(default_factory=lambda: np.zeros((3, 1)))
    """(3, pilots): θ₄, θ₃²/ωt and s."""
    unseen: float = 0.0
    """The error of passing over a feature narrower than a beam, or of taking it for a wall."""
    highest_trace: float = 1.0

    @classmethod
    def of(cls, setup: BeamSetup) -> "BeamForecast":
        model, region = setup.model, setup.sampling.region
        is_quadratic = model.potential.degree() in (0, 1, 2)
        is_quadratic &= all(bath.coupling.degree() in (0, 1) for bath in model.baths)
        found = cls(highest_trace=damped_trace(model, setup.path_baths.dt))
        if not setup.times[-1] or (is_quadratic and not model.baths):
            return found
        pilots, widths = PilotBeams.of(model, region), np.r_[region.sigma, 1 / region.sigma]
        chosen = np.searchsorted(pilots.shares().cumsum(), kronecker_points(1, _PILOTS)[:, 0])
        nudges = _NUDGE * np.vstack([0 * widths, np.diag(widths)])[: None if model.baths else 1]
        # Uneven, lest they meet an oscillation always in one phase.
        probes = setup.times[-1] * np.sort(np.r_[kronecker_points(1, _PROBES - 1)[:, 0], 1])
        tracer = replace(setup.tracer, times=probes, step=2 * setup.tracer.step)
        traced = tracer.trace(np.concatenate(pilots.points[chosen] + nudges[:, None]))
        traced = {name: np.array(np.split(values, len(nudges))) for name, values in traced.items()}
        with np.errstate(all="ignore"):
            if model.baths:
                found = replace(found, dephasing=_dephasing(setup, probes, traced))
            if is_quadratic:
                return found
            anharmonicity = _anharmonicity(setup, probes, traced)
        visited, sigma = traced["Q"][0], region.sigma
        box = np.c_[visited.min(axis=(0, 1)) - sigma, visited.max(axis=(0, 1)) + sigma]
        feature = strongest_unseen(model.features(box), sigma / 2)
        return replace(
            found, anharmonicity=anharmonicity, unseen=2 * feature.strength if feature else 0
        )

    def trace(self, fit: BeamFit = FITTED) -> float:
        """The lowest."""
        with np.errstate(all="ignore"):
            kept = 1 / (1 + np.abs(self.dephasing[0] + fit.push * self.dephasing[1]))
        return min(float(np.nan_to_num(kept).mean(axis=1).min()), self.highest_trace)

    def of_potential(self, fit: BeamFit = FITTED) -> float:
        quartic, cubic, stretch = self.anharmonicity
        with np.errstate(all="ignore"):
            errors = (
                fit.scale * (quartic + fit.cubic * cubic) ** fit.power * stretch**fit.stretching
            )
            return float(np.mean(errors / (1 + errors)) + self.unseen)

    def error(self, fit: BeamFit = FITTED) -> float:
        loss = 1 - self.trace(fit)
        of_bath = loss * (fit.linear + fit.square * loss)
        return float(min(np.hypot(of_bath, self.of_potential(fit)), 2))


def _dephasing(setup: BeamSetup, probes: RealArray, traced: dict[str, Array]) -> RealArray:
    """From (1 + 2d, pilots, …) values: of the pilots, then of their neighbours along each axis."""
    baths, sigma, paths = setup.path_baths, setup.sampling.region.sigma, traced["path"]
    found = np.zeros((2, 3, _PILOTS))
    for row, probe in enumerate((-1, -_PROBES // 3, -2 * _PROBES // 3)):
        position, momentum = traced["Q"][:, :, probe], traced["P"][:, :, probe]
        z = np.c_[position / sigma, momentum * sigma / setup.model.epsilon]
        flow = np.nan_to_num((z[1:] - z[0]).swapaxes(0, 1) / _NUDGE).clip(-1e6, 1e6)
        # Only neighbours that overlap both at the start and now add to the trace.
        stretches, directions = np.linalg.eigh(flow @ flow.swapaxes(1, 2))
        directions = directions * np.sqrt(2 / (1 + np.abs(stretches)))[:, None]
        node = int(np.clip(round(probes[probe] / baths.dt), 1, paths.shape[-1] - 1))
        own = Influence(baths, paths[0], node)
        for near in paths[0] + np.einsum("kij,ikbs->jkbs", directions, paths[1:] - paths[0]):
            exponent = np.diag(own.exponent(Influence(baths, near, node)))
            turn = np.angle(baths.static_phase(paths[0], node) / baths.static_phase(near, node))
            found[:, row] += -exponent.real, (exponent.imag + turn) ** 2
    return found / _NUDGE**2


def _phase_rates(model: Model, sigma: RealArray, points: RealArray, time: float) -> RealArray:
    """(2, n): |V⁽ⁿ⁾| σⁿ/(n! ε) for n = 4 and 3, by differences of the Hessian over one width σ."""
    scale, here = np.outer(sigma, sigma)[..., None] / model.epsilon, model.forces(points, time)[2]
    rates = np.zeros((2, points.shape[1]))
    for move in np.diag(sigma):
        ahead, back = (model.forces(points + n * move[:, None], time)[2] for n in (1, -1))
        rates[0] += np.abs((ahead + back - 2 * here) * scale).sum(axis=(0, 1)) / 24
        rates[1] += np.abs((ahead - back) * scale).sum(axis=(0, 1)) / 12
    return rates


def _anharmonicity(setup: BeamSetup, probes: RealArray, traced: dict[str, Array]) -> RealArray:
    """The phases are the integrals of `_phase_rates` along each pilot."""
    model, sigma = setup.model, setup.sampling.region.sigma
    visits = zip(traced["Q"][0].transpose(1, 2, 0), probes, strict=True)
    rates = [_phase_rates(model, sigma, points, time) for points, time in visits]
    quartic, cubic = probes[-1] * np.nan_to_num(rates, nan=1e9).mean(axis=0)
    # A cubic term cancels over a period, and acts only at second order.
    radians = max(probes[-1] * model.frequencies.max(), 1)
    return np.array([quartic, cubic**2 / radians, np.abs(traced["factor"][0]).max(axis=1) ** 2])

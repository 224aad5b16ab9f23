"""How far converged beams will be from the truth, foretold by a few pilots.

The bath acts on undamped paths only by reweighting them, which works while the push and the blur
that it gives a beam are small against the beam's width. Both come from the pair factor of each
pilot with its near neighbours. The trace falls at first order in them, and the normalised density
errs at second order. A frozen Gaussian errs by the phase that V's cubic and quartic terms give
across it, the more so where the flow stretches it. The constants are fitted to exact runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.beams.influence import Influence
from ....kernels.grid.phase_space import kronecker_points
from ...model.features import strongest_unseen
from .preparation import Setup
from .survey import Pilots

_PILOTS, _PROBES = 128, 48
_NUDGE = 1e-3  # of a beam's width


@dataclass(frozen=True)
class Forecast:
    """The two errors that no refinement removes, in L1, and the lowest trace."""

    of_bath: float = 0.0
    of_potential: float = 0.0
    trace: float = 1.0

    @property
    def error(self) -> float:
        return float(f"{min(np.hypot(self.of_bath, self.of_potential), 2):.2g}")

    @classmethod
    def of(cls, setup: Setup) -> "Forecast":
        model, region = setup.model, setup.sampling.region
        is_quadratic = model.potential.degree() in (0, 1, 2)
        is_quadratic &= all(bath.coupling.degree() in (0, 1) for bath in model.baths)
        if not setup.times[-1] or (is_quadratic and not model.baths):
            return cls()
        pilots, widths = Pilots.of(model, region), np.r_[region.sigma, 1 / region.sigma]
        chosen = np.searchsorted(pilots.shares().cumsum(), kronecker_points(1, _PILOTS)[:, 0])
        nudges = _NUDGE * np.vstack([0 * widths, np.diag(widths)])[: None if model.baths else 1]
        # Uneven, lest they meet an oscillation always in one phase.
        probes = setup.times[-1] * np.sort(np.r_[kronecker_points(1, _PROBES - 1)[:, 0], 1])
        tracer = replace(setup.tracer, times=probes, step=2 * setup.tracer.step)
        traced = tracer.trace(np.concatenate(pilots.points[chosen] + nudges[:, None]))
        traced = {name: np.array(np.split(values, len(nudges))) for name, values in traced.items()}
        with np.errstate(all="ignore"):
            trace = _lowest_trace(setup, probes, traced) if model.baths else 1.0
            own = 0.0 if is_quadratic else _anharmonic_error(setup, probes, traced)
        return cls((1 - trace) * (0.15 + 1.3 * (1 - trace)), own, trace)


def _lowest_trace(setup: Setup, probes: RealArray, traced: dict[str, Array]) -> float:
    """From (1 + 2d, pilots, …) values: of the pilots, then of their neighbours along each axis."""
    baths, sigma, paths = setup.path_baths, setup.sampling.region.sigma, traced["path"]
    traces: list[float | np.floating] = []
    for probe in (-1, -_PROBES // 3, -2 * _PROBES // 3):
        z = np.c_[
            traced["Q"][:, :, probe] / sigma, traced["P"][:, :, probe] * sigma / setup.model.epsilon
        ]
        flow = np.nan_to_num((z[1:] - z[0]).swapaxes(0, 1) / _NUDGE).clip(-1e6, 1e6)
        # Only neighbours that overlap both at the start and now add to the trace.
        stretches, directions = np.linalg.eigh(flow @ flow.swapaxes(1, 2))
        directions = directions * np.sqrt(2 / (1 + np.abs(stretches)))[:, None]
        node = int(np.clip(round(probes[probe] / baths.dt), 1, paths.shape[-1] - 1))
        own, (blur, push) = Influence(baths, paths[0], node), np.zeros((2, _PILOTS))
        for near in paths[0] + np.einsum("kij,ikbs->jkbs", directions, paths[1:] - paths[0]):
            exponent = np.diag(own.exponent(Influence(baths, near, node)))
            turn = np.angle(baths.static_phase(paths[0], node) / baths.static_phase(near, node))
            blur, push = blur - exponent.real, push + (exponent.imag + turn) ** 2
        traces.append(np.mean(np.nan_to_num(1 / (1 + np.abs(blur + 0.6 * push) / _NUDGE**2))))
    if baths.dt * setup.model.frequencies.max() > 1:  # the nodes then miss the oscillation
        traces.append(1 / (1 + setup.model.damping))
    return float(min(traces))


def _anharmonic_error(setup: Setup, probes: RealArray, traced: dict[str, Array]) -> float:
    model, sigma, positions = setup.model, setup.sampling.region.sigma, traced["Q"][0]
    scale, rates = np.outer(sigma, sigma)[..., None] / model.epsilon, []
    for points, time in zip(positions.transpose(1, 2, 0), probes, strict=True):
        here, quartic, cubic = model.forces(points, time)[2], 0.0, 0.0
        for move in np.diag(sigma):
            ahead, back = (model.forces(points + n * move[:, None], time)[2] for n in (1, -1))
            quartic += np.abs((ahead + back - 2 * here) * scale).sum(axis=(0, 1)) / 24
            cubic += np.abs((ahead - back) * scale).sum(axis=(0, 1)) / 12
        rates.append((quartic, cubic))
    quartic, cubic = probes[-1] * np.nan_to_num(rates, nan=1e9).mean(axis=0)
    stretch = np.abs(traced["factor"][0]).max(axis=1) ** 2
    box = np.c_[positions.min(axis=(0, 1)) - sigma, positions.max(axis=(0, 1)) + sigma]
    feature = strongest_unseen(model.features(box), sigma / 2)
    phase = quartic + 0.3 * cubic**2 / max(probes[-1] * model.frequencies.max(), 1)
    errors = 0.12 * phase**0.75 * stretch**1.5
    # A beam passes over what is narrower than itself, or takes it for a wall.
    return float(np.mean(errors / (1 + errors)) + (min(2 * feature.strength, 2) if feature else 0))

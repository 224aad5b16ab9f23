"""The histograms of eight replicas go in. Their errors come out, and in the end the state.

The density is a Fourier series, cut where its terms sink into their noise (`DensitySeries`). Its
sampling error is the L1 scatter of the replicas, and the smoothing is what its faintest terms add.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.grid.axes import Axis, Grid, cell_volume, resample
from ....kernels.langevin.density import DensityEstimate, DensitySeries, resized
from ....kernels.langevin.purity import covariance_of, gaussian_purity, resolved_factor
from ....kernels.progress import counted
from ...storage.array_group import Layout, Variable
from ...tasks.dynamics.state import STAGE, pack_grid, stacked
from .histograms import Bins, trajectory_chunk
from .sampling import Measurement, Sums

_CHECKS = ("time step", "bath fit", "burn-in")  # as `Tracer.checks` orders them
FINDINGS = ("noise", "smoothing", "smoothing of p", *_CHECKS, "box", "runaways")
_COARSE = 0.36  # periods for each bin: a series that has come so near ½ may be cut by the bins
_JOINT = 1.3  # the change of a joint density, over the norm of those of its marginals
_MOMENTUM_SHARE = 0.3  # a change in the momenta alone leaves the density, but not the energy


def _each_time(bins: Bins, times: slice, sums: Sequence[Sums]) -> Iterator[tuple[int, Sums]]:
    """Each sum as (replicas, ...)."""
    for time in counted(range(times.start, times.stop), "densities"):
        packed = {name: np.array([each[name][time] for each in sums], float) for name in sums[0]}
        yield time, bins.parts(packed)


def _estimate(series: DensitySeries, now: Sums) -> DensityEstimate:
    _, sizes, _, squares = now["weights"].sum(axis=0)
    return series.density(squares / sizes / len(now["weights"]))


def _change(marginals: RealArray) -> float:
    """The L1 size of a change in a density, from (replicas, 2d, bins) changes of its marginals."""
    if not marginals.any():
        return 0.0
    sizes = [np.abs(DensitySeries(each).plain).sum() for each in marginals.swapaxes(0, 1)]
    positions, momenta = np.linalg.norm(np.reshape(sizes, (2, -1)), axis=1)
    return max(positions * (_JOINT if len(sizes) > 2 else 1), _MOMENTUM_SHARE * momenta)


def is_coarse(band: RealArray, sizes: Sequence[int]) -> Array:
    """Along each axis, whether a series with this highest harmonic runs up against the bins."""
    return band > _COARSE * np.array(sizes)


@dataclass(frozen=True)
class DensityMeasurement(Measurement):
    """Its summary has, for each time: the L1 sizes of the `FINDINGS`; the highest harmonic along
    each axis; the weight beyond each end of the box; and the worst relative error of a variance."""

    bins: Bins

    def chunk(self, group: int, first: int, last: int) -> Sums:
        return trajectory_chunk(self.tracer, self.bins, group, first, last)

    def layout(self, chunks: int, recipe: str) -> Layout:
        return self.bins.layout(chunks, recipe)

    def summary_layout(self, recipe: str) -> Layout:
        variables = {
            "findings": Variable(("time", "finding")),
            "band": Variable(("time", "phase_axis")),
            "beyond": Variable(("time", "phase_axis", "end")),
            "moment_noise": Variable(("time",)),
        }
        sizes = dict(zip(("time", "phase_axis", "end"), self.bins.boxes.shape, strict=True))
        sizes["finding"], block = len(FINDINGS), {"time": self.bins.times_in_a_block()}
        return Layout(STAGE, variables, sizes, block, recipe=recipe)

    def summary(self, rows: slice, *groups: Sums) -> Sums:
        with np.errstate(all="ignore"):
            return stacked([self._assessed(now) for _, now in _each_time(self.bins, rows, groups)])

    def _assessed(self, now: Sums) -> dict[str, Any]:
        d, root = len(self.bins.sizes) // 2, math.sqrt(len(now["weights"]))
        total, sizes, checked, _ = now["weights"].mean(axis=0)
        series, beyond = DensitySeries(now["positions"]), now["beyond"].mean(axis=0) / sizes
        estimate = _estimate(series, now)
        band_of_p: RealArray = np.zeros(d)
        smoothing_of_p = 0.0
        if "momenta" in now:
            band_of_p = (of_p := DensitySeries(now["momenta"])).band
            if is_coarse(band_of_p, self.bins.sizes[d:]).any():
                smoothing_of_p = _estimate(of_p, now).smoothing
        elif "plane" not in now:
            beyond[d:] = 0  # the momenta are not binned, and so none is lost
        escaped = now["absorbed"] / now["weights"][:, :1]
        survival, is_absorbing = 1 - escaped.mean(axis=0).sum(), bool(escaped.size)
        # What has escaped is missing from the density, and so its errors count twice.
        findings = [
            2 * escaped.std(axis=0, ddof=1).sum() / root + survival * estimate.noise,
            survival * estimate.smoothing,
            survival * smoothing_of_p,
            *((1 + is_absorbing) * _change(c / checked) for c in now["changes"].swapaxes(0, 1)),
            2 * max(beyond[:d].sum(), beyond[d:].sum()),
            2 * abs(survival - now["moments"][:, 0, 0].mean() / total),
        ]
        variances = np.array([np.diag(covariance_of(each)) for each in now["moments"]])
        scatter = survival * variances.std(axis=0, ddof=1) / np.abs(variances.mean(axis=0))
        scatter = np.nan_to_num(scatter) if is_absorbing else scatter
        row = {"findings": findings, "band": np.r_[series.band, band_of_p], "beyond": beyond}
        return row | {"moment_noise": scatter.max() / root}


@dataclass(frozen=True)
class StateMaker:
    """Turns the sums into the moments that every method leaves, on grids of one ``shape``."""

    bins: Bins
    shape: tuple[int, ...]
    epsilon: float
    purity: float | None
    """If it is known, or known to be beyond measuring, at all times after the start."""
    first_purity: float | None
    """That at the first time, if it is 0."""

    def __call__(self, times: slice, *sums: Sums) -> Sums:
        with np.errstate(all="ignore"):
            return stacked([self._at(*each) for each in _each_time(self.bins, times, sums)])

    def _at(self, time: int, now: Sums) -> dict[str, Any]:
        of_x, of_p = np.split(self.bins.spans[time], 2)
        domain = self.bins.domain
        grid = tuple(
            Axis(low, (high - low) / size, size, p.mean() / self.epsilon, ends.form)
            for (low, high), p, size, ends in zip(of_x, of_p, self.shape, domain.ends, strict=True)
        )
        fine, d = tuple(axis.for_density() for axis in grid), len(grid)
        trace = now["positions"].sum(dtype=float) / now["weights"][:, 0].sum()
        masses = {
            name: _estimate(DensitySeries(now[name]), now).masses for name in self.bins.histograms
        }
        density = resized(masses["positions"], [axis.size for axis in fine])
        density /= density.sum() or 1.0
        moments = now["moments"].sum(axis=0)
        powers = np.array([moments[0] / self.epsilon, np.diag(moments) / self.epsilon**2])
        row = {
            "density": trace * density / cell_volume(fine),
            "wavenumber_moments": trace * powers[:, 1 + d :] / moments[0, 0],
            "purity": trace**2 * self._purity(time, moments, now["purity"].sum(axis=0)),
            "grid": pack_grid(grid, domain),
            "checks": [0.0],
        }
        if now["absorbed"].size:
            row["absorbed"] = np.r_[now["absorbed"].sum(axis=0) / now["weights"][:, 0].sum(), 0]
        if "momenta" in masses:
            row["momentum_density"] = trace * self._momentum_density(masses["momenta"], of_p, grid)
        if "plane" in masses:
            along_p = masses["momenta"] if "momenta" in masses else masses["plane"].sum(axis=0)
            row["matrix"] = trace * self._matrix(
                masses["plane"], density, along_p, of_p[0], grid[0]
            )
        return row

    def _purity(self, time: int, moments: RealArray, sums: RealArray) -> float:
        if time == 0 and self.first_purity:
            return self.first_purity
        if self.purity is not None:
            return self.purity
        factor = resolved_factor(sums[1:] / sums[0], len(self.shape)) if sums[0] else 1.0
        return float(np.minimum(factor * gaussian_purity(moments, self.epsilon), 1))

    def _momentum_density(self, masses: RealArray, box: RealArray, grid: Grid) -> RealArray:
        for along, ((low, high), axis) in enumerate(zip(box, grid, strict=True)):
            own = Axis(low, (high - low) / masses.shape[along], masses.shape[along])
            points = axis.for_momentum_density(self.epsilon).points
            masses = resample(masses, own, along, points).real / own.step
        return masses

    def _matrix(
        self, plane: RealArray, along_x: RealArray, along_p: RealArray, of_p: RealArray, axis: Axis
    ) -> ComplexArray:
        """ρ(x + y/2, x − y/2) = ∫ W e^{ipy/ε} dp, once W has the marginals, which are finer."""
        plane = resized(plane, (len(along_x), len(along_p)))
        plane += np.outer(along_x - plane.sum(axis=1), along_p)
        plane += np.outer(along_x, along_p - plane.sum(axis=0))
        momenta, step = np.linspace(of_p[0], of_p[1], len(along_p), endpoint=False, retstep=True)
        gaps = np.arange(axis.size)
        rates = gaps * axis.step / self.epsilon
        waves = np.exp(1j * np.outer(momenta, rates)) * (rates * step < math.pi)
        by_gap = plane @ waves / (axis.step / 2)
        lower = by_gap[gaps[:, None] + gaps, np.abs(gaps[:, None] - gaps)]
        return np.where(gaps[:, None] >= gaps, lower, lower.conj())

"""From a `SurfaceModel` and some settings to its kets and bras under samples of the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Grid, cell_volume, shape_of
from .....kernels.split_step.surfaces import SurfaceSplitting
from ....model.scan import widened
from ....model.surfaces.model import SurfaceModel
from ....model.surfaces.reach import Reach, classical_tops
from ....spec.fields import for_each_axis
from ..ensemble import NoiseSource, Schedule
from ..options import SplitStep

FINER = 1.3  # of the band or the box, in one step of refinement
_NOISE_STEPS = 256  # at most; the noise's directions take their cube in time
_PHASE = 8.0  # of the largest gap in one step at first, over the root of the tolerance
_LEAST_STEPS = 8


@dataclass(frozen=True)
class SplitSettings:
    """How often each has been refined."""

    halvings: int = 0
    bands: int = 0
    widenings: int = 0
    doublings: int = 0


@dataclass(frozen=True, eq=False)
class SurfaceEnsemble:
    """All that the runs of one solve share."""

    model: SurfaceModel
    method: SplitStep
    times: RealArray

    @property
    def is_noisy(self) -> bool:
        return bool(self.model.baths and self.times[-1])

    @cached_property
    def _ranges(self) -> RealArray:
        model = self.model
        tops = classical_tops(model, tail := max(model.tolerance, model.initial.error) ** 2)
        reach = Reach(model, tops, tail)
        reach.grid(ranges := reach.ranges(tops))
        return ranges

    def grid(self, settings: SplitSettings) -> Grid:
        model, method, d = self.model, self.method, self.model.dimension
        if not d:
            return ()
        ranges = widened(
            self._ranges, np.repeat([FINER**settings.widenings, FINER**settings.bands], d)
        )
        ranges[:d] = model.domain.within(
            np.broadcast_to(method.box, (d, 2)) if method.box else ranges[:d]
        )
        grid = model.domain.covering(ranges)
        if not method.points:
            return grid
        sizes = for_each_axis(method.points, d, "method.points") * FINER**settings.bands
        each = zip(grid, (2 * round(size / 2) for size in sizes), strict=True)
        return tuple(replace(axis, step=axis.length / n, size=n) for axis, n in each)

    @cached_property
    def frequency(self) -> float:
        """The fastest of what does not commute: the motion, a drive, the baths, and any mixing."""
        model, rates = self.model, [1 / self.model.drive.timescale]
        points = list(model.typical_points)
        for time in model.drive.moments:
            values = np.nan_to_num(model.potential(points, time), posinf=0, neginf=0)
            values = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)
            mixing = np.linalg.norm(values * (1 - np.eye(model.surfaces)), 2, axis=(1, 2))
            gaps = np.ptp(np.linalg.eigvalsh(values), axis=1)
            rates.append(float(np.sqrt(mixing * gaps).mean()) / model.epsilon)
        if model.axes:
            box, bands = np.split(self._ranges, 2)
            rates.append(
                np.max(
                    model.epsilon * np.diff(bands) / np.diff(box) / model.kinematics.mass[:, None]
                )
            )
        rates += [bath.spectrum.bandwidth(0.5) / 2 for bath in model.baths]
        return float(max(rates))

    def dt(self, settings: SplitSettings) -> float:
        rate = max(
            self.frequency / (_PHASE * math.sqrt(self.model.tolerance)),
            _LEAST_STEPS / (self.times[-1] or 1),
        )
        return (self.method.dt or float(f"{1 / rate:.2g}")) / 2**settings.halvings

    def schedule(self, settings: SplitSettings) -> Schedule:
        found = Schedule.of(
            self.times, self.dt(SplitSettings()), _NOISE_STEPS // 2, self.model.drive
        )
        for _ in range(settings.halvings):
            found = found.halved()
            found = replace(
                found, held=found.held * (1 + (found.steps > _NOISE_STEPS * found.held))
            )
        return found

    @cached_property
    def couplings(self) -> RealArray:
        """(2, baths): the mean of each F at the start, and about half of its range there."""
        waves, found = self.model.initial, []
        for bath in self.model.baths:
            own = self.model.kinematics.operator(bath.coupling, waves.grid)
            mean = np.vdot(waves.values, own(waves.values)).real * cell_volume(waves.grid)
            values = np.moveaxis(bath.coupling(list(self.model.typical_points)), (0, 1), (-2, -1))
            found.append([mean, 1.5 * np.linalg.eigvalsh(values).std()])
        return np.transpose(found)

    def source(self, settings: SplitSettings) -> NoiseSource:
        edges = self.schedule(settings).noise_edges
        if not self.is_noisy:
            return NoiseSource(edges, np.empty(0), None)
        means, spreads = self.couplings
        return NoiseSource.between(edges, self.model.baths, means, spreads, self.frequency)

    def evolve(
        self, settings: SplitSettings, source: NoiseSource, normals: RealArray
    ) -> Iterator[tuple[Array, Array]]:
        """At each time, (samples × components, S, *grid) kets and bras of the samples' mean."""
        model, grid, schedule = self.model, self.grid(settings), self.schedule(settings)
        kinematics, unit = model.kinematics, np.eye(model.surfaces)[..., *[None] * len(grid)]
        momenta = np.meshgrid(*(model.epsilon * axis.wavenumbers for axis in grid), indexing="ij")
        each = zip(momenta, kinematics.shift, kinematics.mass, strict=True)
        kinetic = sum(
            ((p - shift) ** 2 / (2 * m) for p, shift, m in each), np.zeros(shape_of(grid))
        )
        splitting = SurfaceSplitting(
            kinetic / model.epsilon,
            lambda time: kinematics.operator(model.potential, grid, time).values / model.epsilon,
            model.potential.time_dependent,
            [
                kinematics.operator(bath.coupling, grid).values - level * unit
                for bath, level in zip(model.baths, source.levels, strict=False)
            ],
            schedule.edges,
        )
        kicks = source.kicks(normals, schedule)
        flat = kicks.reshape(math.prod(kicks.shape[:2]), *kicks.shape[2:])
        for waves in splitting.evolve(model.initial.on(grid), flat, schedule.stops):
            sides = waves.reshape(len(kicks), -1, *waves.shape[2:])
            yield sides[0] / kicks.shape[1], sides[-1]

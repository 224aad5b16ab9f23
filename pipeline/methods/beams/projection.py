"""The projection stage: stored beams go in, and one field on a grid for each landmark comes out.

    φ_r(x) = Σ_k L_kr w_k ⟨g_k|ψ⟩ a_k exp(iS_k/ε) g_k(x, t)

Here g_k is beam k's Gaussian, w_k its weight, and L_k its row of the landmarks' factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.beams.lattice import STRETCHING_FACTORS, stretching_histogram
from ....kernels.grid.axes import Grid, shape_of
from ....kernels.grid.gaussians import accumulate
from ....kernels.grid.moments import OptionalMoments
from ....kernels.progress import checkpoint, counted
from ...storage.array_group import ArrayGroup, Layout, Variable
from .landmarks import LandmarkBasis, own_phases
from .tiles import OPERATIONS_PER_SECOND

_COEFFICIENTS_AT_ONCE = 2**18  # 4 MB, which stays in the cache


@dataclass(frozen=True)
class Projector:
    """Sums beams on the grid of each output time."""

    times: RealArray
    grids: list[Grid]
    sigma: RealArray
    epsilon: float
    radius: float
    """Where Gaussians are cut off, in widths."""
    optional: OptionalMoments

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.grids[0])

    @property
    def seconds_per_beam(self) -> float:
        """To add it to one field at all times. Beams go in blocks, which cover a third more."""
        widths = zip(2.6 * self.radius * self.sigma, self.grids[-1], strict=True)
        points = math.prod(min(width / axis.step, axis.size) for width, axis in widths)
        return len(self.times) * points / OPERATIONS_PER_SECOND

    def holds(self, time: int, beams: dict[str, Array]) -> Array:
        """(beams,): which have their centre on the grid. Others would alias, and are left out."""
        held = beams["factor"][:, time] != 0
        for position, axis in enumerate(self.grids[time]):
            offset = beams["Q"][:, time, position] - axis.start
            detuning = beams["P"][:, time, position] / self.epsilon - axis.carrier
            held &= (offset >= 0) & (offset <= axis.length) & (np.abs(detuning) < np.pi / axis.step)
        return held

    def coefficients(self, time: int, beams: dict[str, Array], held: Array) -> ComplexArray:
        """(beams, components): what multiplies each unnormalised Gaussian that the grid `holds`."""
        scale = beams["weight"] * held / np.prod(np.pi * self.sigma**2) ** 0.25
        return beams["amplitude"] * (scale * beams["factor"][:, time])[:, None]

    def superpose(
        self, time: int, beams: dict[str, Array], coefficients: ComplexArray
    ) -> ComplexArray:
        """(columns, *grid) from (beams, columns) coefficients."""
        centres, waves = beams["Q"][:, time], beams["P"][:, time] / self.epsilon
        return accumulate(self.grids[time], centres, waves, self.sigma, self.radius, coefficients)


def read_beams(group: ArrayGroup, rows: slice) -> dict[str, Array]:
    names = ("weight", "amplitude", "Q", "P", "factor", "path")
    return {name: group.read(name, (rows,)) for name in names}


def projection_layout(
    projector: Projector, segments: int, block: int, landmarks: int, components: int, recipe: str
) -> Layout:
    variables = {
        "fields": Variable(("segment", "time", "landmark", "point"), complex),
        "lost": Variable(("segment", "time")),
        "stretching": Variable(("segment", "time", "stretch")),
    }
    sizes = {"segment": segments, "time": len(projector.times), "landmark": landmarks}
    sizes |= {"point": components * math.prod(projector.shape), "stretch": len(STRETCHING_FACTORS)}
    return Layout("projection", variables, sizes, {"segment": 1, "time": block}, recipe=recipe)


def project(
    projector: Projector, basis: LandmarkBasis, group: ArrayGroup, rows: slice, times: slice
) -> dict[str, Array]:
    """The fields of some rows of beams, and what their error estimates need."""
    landmarks, components = len(basis.points), group.shape("amplitude")[1]
    wanted = range(times.start, times.stop)
    fields = np.zeros((len(wanted), landmarks * components, *projector.shape), complex)
    lost, stretching = np.zeros(len(wanted)), np.zeros((len(wanted), len(STRETCHING_FACTORS)))
    batch = max(_COEFFICIENTS_AT_ONCE // (landmarks * components), 256)
    for part in counted(group.split_rows(rows), "projecting beams"):
        stored = read_beams(group, part)
        for first in range(0, part.stop - part.start, batch):
            beams = {name: values[first : first + batch] for name, values in stored.items()}
            factor = basis.rows(beams["path"])
            phases = own_phases(basis.baths, beams["path"], projector.times[times])
            probability = beams["weight"] * np.sum(np.abs(beams["amplitude"]) ** 2, axis=1)
            for index, time in enumerate(wanted):
                checkpoint()
                held = projector.holds(time, beams)
                own = projector.coefficients(time, beams, held) * phases[:, index, None]
                coefficients = (factor[:, :, None] * own[:, None]).reshape(len(own), -1)
                fields[index] += projector.superpose(time, beams, coefficients)
                lost[index] += probability @ ~held
                stretching[index] += stretching_histogram(beams["factor"][:, time], probability)
    return {"fields": fields, "lost": lost, "stretching": stretching}

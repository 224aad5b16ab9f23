"""The adiabatic surfaces of a `SurfaceHamiltonian` on a mesh: the eigenvalues of V at each point.

They say where a particle of some energy can be, how fast it moves there, and by Weyl's law how many
levels lie below that energy. The answers size grids and bases, and are never results.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.optimize import brentq

from ....kernels.arrays import RealArray
from ....kernels.progress import checkpoint
from ..landscape import HUGE
from ..scan import clipped, widened
from .hamiltonian import SurfaceHamiltonian

_POINTS = (2001, 121)  # along each axis, by dimension
_EXTENT = 1e4  # of a scan on all scales, over the size that it starts from
_INSET = 1e-6  # of a box: a potential may be singular at a wall
_ZOOMS = 5
_TAIL_LEVELS = (12, 24)  # by dimension: a state's tails reach as far as one so many levels higher
_FASTER = 1.2  # than the fastest classical wavenumber


@dataclass(frozen=True, eq=False)
class Sheets:
    """On the mesh of some ``axes``."""

    hamiltonian: SurfaceHamiltonian
    axes: Sequence[RealArray]

    @classmethod
    def over(cls, hamiltonian: SurfaceHamiltonian, box: RealArray) -> "Sheets":
        inner = hamiltonian.kinematics.domain.within(box, _INSET)
        return cls(hamiltonian, [np.linspace(a, b, _POINTS[len(box) - 1]) for a, b in inner])

    @classmethod
    def around(cls, hamiltonian: SurfaceHamiltonian, box: RealArray | None = None) -> "Sheets":
        """On all scales, and finest within a box. By default, that is of the size √ε."""
        kinematics, axes = hamiltonian.kinematics, []
        limits, count = kinematics.domain.box, _POINTS[len(kinematics.mass) - 1]
        if box is None:
            box = np.outer(np.full(len(limits), min(math.sqrt(kinematics.epsilon), 1)), [-1, 1])
        for (low, high), ends in zip(box, limits, strict=True):
            middle, size = (low + high) / 2, (high - low) / 2
            first, last = np.arcsinh(np.clip((ends - middle) / size, -_EXTENT, _EXTENT))
            steps = np.linspace(_INSET, 1 - _INSET, count)
            axes.append(middle + size * np.sinh(first + (last - first) * steps))
        return cls(hamiltonian, axes)

    @cached_property
    def heights(self) -> RealArray:
        """(S, *mesh), from the lowest up; huge where V is undefined."""
        checkpoint("surveying the surfaces")
        with np.errstate(all="ignore"):
            values = self.hamiltonian.values(np.meshgrid(*self.axes, indexing="ij", sparse=True))
        values = np.moveaxis(values, (0, 1), (-2, -1))
        is_known = (np.abs(values) < HUGE).all(axis=(-2, -1))
        found = np.full(values.shape[:-1], HUGE)
        found[is_known] = np.linalg.eigvalsh(values[is_known])
        found[(values.diagonal(0, -2, -1).real <= -HUGE).any(axis=-1), 0] = -HUGE
        return np.moveaxis(found, -1, 0)

    @property
    def floor(self) -> float:
        return float(self.heights[0].min())

    @property
    def box(self) -> RealArray:
        return np.array([axis[[0, -1]] for axis in self.axes])

    def hull(self, energy: float) -> RealArray:
        """(d, 2): where the lowest surface is under this energy, and a point more."""
        indices = np.argwhere(self.heights[0] <= max(energy, self.floor))
        ends = np.c_[indices.min(axis=0) - 1, indices.max(axis=0) + 1]
        return np.array([x.take(i, mode="clip") for x, i in zip(self.axes, ends, strict=True)])

    def confines(self, energy: float) -> bool:
        """Whether a particle of this energy stays away from the open ends of the mesh."""
        is_open = self.hamiltonian.kinematics.domain.where("open")
        return not (is_open & (self.hull(energy) == self.box)).any()

    def flight(self, start: RealArray, energy: float, duration: float) -> RealArray:
        """(d, 2): how far it gets from a box, at the greatest speed that it has had on the way."""
        found = np.array(start)
        for axis, (x, mass) in enumerate(
            zip(self.axes, self.hamiltonian.kinematics.mass, strict=True)
        ):
            profile = np.moveaxis(self.heights[0], axis, 0).reshape(len(x), -1).min(axis=1)
            is_start = (start[axis, 0] <= x) & (x <= start[axis, 1])
            for side, order in enumerate((slice(None, None, -1), slice(None))):
                ahead = slice(np.argmax(is_start[order]) + is_start.sum() // 2, None)
                places, excess = x[order][ahead], energy - profile[order][ahead]
                speeds = np.sqrt(2 * np.maximum.accumulate(excess.clip(1e-300)) / mass)
                times = np.cumsum(np.abs(np.gradient(places)) / speeds * ~is_start[order][ahead])
                found[axis, side] = places[
                    min(int(np.searchsorted(times, duration)), len(times) - 1)
                ]
        return found

    def levels_below(self, energy: float, sheets: int | None = None) -> float:
        """By Weyl's law, on all ``sheets`` or on the lowest few."""
        kinematics, power = self.hamiltonian.kinematics, len(self.axes) / 2
        unit = math.sqrt(np.prod(kinematics.mass / (2 * np.pi * kinematics.epsilon**2)))
        excess = np.maximum(energy - self.heights[:sheets], 0) ** power
        return float(unit / math.gamma(power + 1) * np.sum(excess * self._volumes))

    @cached_property
    def _volumes(self) -> RealArray:
        return reduce(np.multiply.outer, map(np.gradient, self.axes))

    def energy_below(self, levels: float, sheets: int | None = None) -> float:
        def missing(logarithm: float) -> float:
            return self.levels_below(self.floor + math.exp(logarithm), sheets) - levels

        return self.floor + math.exp(brentq(missing, -100, 300, xtol=1e-3)) * (levels > 0)

    @cached_property
    def spare_energy(self) -> float:
        return self.energy_below(_TAIL_LEVELS[len(self.axes) - 1], 1) - self.floor

    def ranges(self, energy: float) -> RealArray:
        """(2d, 2), of position and wavenumber, for the levels up to an energy with their tails."""
        kinematics, top = self.hamiltonian.kinematics, energy + self.spare_energy
        momenta = _FASTER * np.sqrt(2 * kinematics.mass * max(top - self.floor, 0))
        box, momenta = self.hull(top), momenta + np.abs(kinematics.shift)
        for (axis, power), part in self.hamiltonian.potential.momenta.items():
            corners = np.meshgrid(
                *np.linspace(box[:, 0], box[:, 1], 9).T, indexing="ij", sparse=True
            )
            momenta[axis] += (power == 1) * kinematics.mass[axis] * np.abs(part(corners)).max()
        return np.r_[box, np.outer(momenta / kinematics.epsilon, [-1, 1])]

    def zoomed(self, depth: float, levels: float = 1) -> "Sheets":
        """An even mesh for all within ``depth`` above so many levels, and for their tails."""
        view = self
        for _ in range(_ZOOMS):
            top = view.energy_below(levels) + depth
            box = view.hull(top + view.spare_energy)
            if not self.confines(top + view.spare_energy):  # as in a Morse well
                box = widened(view.hull(top), 3)
            before, limits = view.box, self.hamiltonian.kinematics.domain.box
            view = Sheets.over(self.hamiltonian, clipped(widened(box, 1.5), limits))
            if np.allclose(np.diff(view.box), np.diff(before), 0.3, 0):
                break
        return view

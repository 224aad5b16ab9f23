"""What is kept of a state on several surfaces, ρ = Σ_j |ket_j⟩⟨bra_j|, and how two differ.

Beside what one surface keeps stand the density on each, the (S, S) matrix that is left once the
coordinates are traced out, the adiabatic populations, and the means that need more than a density.
Bare levels keep only that matrix.

The distance of two states is the larger of Σ_s ∫ |δρ_s| dx and the trace norm of that matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, cell_volume, shape_of
from ....kernels.grid.moments import Moments, OptionalMoments, diagonal, measure, trace_of_product
from ....kernels.grid.operators import local_eigenstates, multiplied, overlaps
from ....kernels.grid.populations import entropy_of
from ...functions.matrix_function import MatrixFunction
from ...model.surfaces.levels import SurfaceLevels
from ...model.surfaces.model import SurfaceModel
from ...model.surfaces.waves import moved
from ...storage.array_group import Layout, Variable
from .state import STAGE, moment_bytes, pack_grid, state_layout

MATRIX = Variable(("time", "surface", "surface_prime"), complex)


@dataclass(frozen=True, eq=False)
class SurfaceMeasure:
    """Kets and bras are (j, S, *grid), with the norm of wave functions."""

    model: SurfaceModel
    optional: OptionalMoments
    levels: SurfaceLevels | None
    """Those whose populations are wanted, if they have surfaces themselves."""
    expectations: Mapping[str, MatrixFunction]
    has_energy: bool
    """Whether it is kept, as it must be unless H is p²/2m + V(x)."""

    def bytes_each(self, grid: Grid) -> int:
        """At one time."""
        own = moment_bytes(shape_of(grid), self.optional) if grid else 0
        return (own + 16 * self.model.surfaces) * (1 + self.model.surfaces)

    def layout(self, grid: Grid, times: int, block: int, recipe: str) -> Layout:
        count = self.model.surfaces
        sizes = {"time": times, "surface": count, "surface_prime": count, "check": 1}
        if not grid:
            variables = {"surface_matrix": MATRIX, "checks": Variable(("time", "check"))}
            return Layout(STAGE, variables, sizes, {"time": block}, recipe=recipe)
        layout = state_layout(shape_of(grid), times, block, self.optional, 1, recipe)
        variables = dict(layout.variables)
        if self.model.shows_surfaces:
            variables["surface_density"] = Variable(
                ("time", "surface", *variables["density"].dims[1:])
            )
            variables["surface_matrix"] = MATRIX
            variables["adiabatic_population"] = Variable(("time", "surface"))
        names = [
            *(f"expectation_{name}" for name in self.expectations),
            *["energy"] * self.has_energy,
        ]
        variables |= dict.fromkeys(names, Variable(("time",)))
        return replace(layout, variables=variables, sizes={**layout.sizes, **sizes})

    def compared(self, grid: Grid, kets: Array, bras: Array) -> Moments:
        """What `distance` needs, on the grid itself."""
        volume, count = cell_volume(grid), self.model.surfaces
        found = {"masses": diagonal(kets, bras) * volume}
        if not self.model.shows_surfaces:
            found["masses"] = found["masses"].sum(axis=0)
        else:
            matrix = overlaps(*(w.swapaxes(0, 1).reshape(count, -1) for w in (bras, kets))).T
            found["surface_matrix"] = (matrix + matrix.conj().T) * volume / 2
        if self.levels:
            own = self.levels.states / np.sqrt(cell_volume(self.levels.grid))
            states = moved(own, self.levels.grid, grid) * volume
            found["population"] = diagonal(overlaps(states, kets).T, overlaps(states, bras).T)
        return found

    def linear(self, grid: Grid, kets: Array, bras: Array, time: float) -> Moments:
        """All of the `layout` that is linear in ρ."""
        model, found = self.model, self.compared(grid, kets, bras)
        if not grid:
            return {"surface_matrix": found["surface_matrix"]}
        del found["masses"]
        optional = replace(self.optional, levels=None) if self.levels else self.optional
        pairs = zip(kets.swapaxes(0, 1) + 0j, bras.swapaxes(0, 1) + 0j, strict=True)
        each = [measure(grid, *pair, model.epsilon, optional) for pair in pairs]
        found |= {name: np.sum([own[name] for own in each], axis=0) for name in each[0]}
        operator, volume = model.kinematics.operator, cell_volume(grid)
        if model.shows_surfaces:
            found["surface_density"] = np.array([own["density"] for own in each])
            turn = local_eigenstates(operator(model.potential, grid, time).values)[1]
            masses = diagonal(multiplied(turn, kets), multiplied(turn, bras))
            found["adiabatic_population"] = masses.reshape(len(masses), -1).sum(axis=1) * volume
        means = {f"expectation_{n}": operator(f, grid, time) for n, f in self.expectations.items()}
        means |= {"energy": model.energy(grid, time)} if self.has_energy else {}
        for name, own in means.items():
            found[name] = np.asarray(np.vdot(bras, own(kets)).real * volume)
        return found

    def product(self, grid: Grid, first: Sequence[Array], second: Sequence[Array]) -> float:
        """tr ρ₁ρ₂ of two (kets, bras)."""
        shape = (-1, *first[0].shape[1 if self.model.shows_surfaces else 2 :])
        pairs: Any = [tuple(each.reshape(shape) for each in pair) for pair in (first, second)]
        return trace_of_product(grid, *pairs)

    def whole(self, grid: Grid, kets: Array, bras: Array, time: float) -> Moments:
        """One row of the `layout`, for a state that is known without noise."""
        found = self.linear(grid, kets, bras, time) | {"checks": np.zeros(1)}
        if not grid:
            return found
        found["purity"] = np.array(self.product(grid, (kets, bras), (kets, bras)))
        if self.optional.entropy:
            found["entropy"] = entropy_of(np.linalg.eigvals(overlaps(bras, kets)).real)
        return found | {"grid": pack_grid(grid, self.model.domain)}


def trace_norms(matrices: Array) -> RealArray:
    """Of (…, S, S) Hermitian matrices; NaN for those that are not finite."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    sizes = np.abs(np.linalg.eigvalsh(np.where(is_finite[..., None, None], matrices, 0)))
    return np.where(is_finite, sizes.sum(axis=-1), np.nan)


def surface_distance(first: Moments, second: Moments) -> float:
    """Between the `SurfaceMeasure.compared` of two states, each normalised."""
    with np.errstate(all="ignore"):
        traces = first["masses"].sum(), second["masses"].sum()
        changes = {name: first[name] / traces[0] - second[name] / traces[1] for name in first}
    sizes = [np.abs(changes["masses"]).sum(), np.abs(changes.get("population", 0)).max()]
    if "surface_matrix" in changes:
        sizes.append(trace_norms(changes["surface_matrix"]))
    return float(np.max(sizes))

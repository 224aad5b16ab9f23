"""The group in which every method leaves the particle's state, on a grid for each time.

It holds what is linear in ρ, unnormalised, so that partial sums can be added: the density on a
grid twice as fine as the wave functions', tr(kρ) and tr(k²ρ) for the wavenumber k along each axis,
and if asked for the momentum density, ρ(x, x′) and the populations of levels. Beside those stand
tr ρ², the grid, and if asked for the entropy.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Axis, Grid
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.populations import EnergyLevels
from ...errors import FieldError
from ...storage.array_group import ArrayGroup, Layout, Variable

STAGE = "density-accumulation"
KEPT_CHUNK_BYTES = 2**22  # small, so that a view of one time reads little
_BLOCK_BYTES = 2**25  # of one task's result: worth a task, and small beside a worker's memory
_MOST_VALUES = 2**25  # at one time; a task holds several copies, each of 256 MB


def moment_variables(
    dimension: int, optional: OptionalMoments, lead: tuple[str, ...]
) -> dict[str, Variable]:
    """The linear moments of `kernels.moments`, each after the ``lead`` dimensions."""
    fine = tuple(f"fine_{position}" for position in range(dimension))
    variables = {
        "density": Variable((*lead, *fine)),
        "wavenumber_moments": Variable((*lead, "power", "axis")),
    }
    if optional.momentum_density:
        variables["momentum_density"] = Variable((*lead, *fine))
    if optional.matrix:
        variables["matrix"] = Variable((*lead, "row", "column"), complex)
    if optional.levels:
        variables["population"] = Variable((*lead, "level"))
    if optional.domain.edges:
        variables["absorbed"] = Variable((*lead, "absorbed_part"))
    return variables


def moment_sizes(
    shape: Sequence[int], edges: int = 0, levels: EnergyLevels | None = None
) -> dict[str, int]:
    sizes = {f"fine_{position}": 2 * size for position, size in enumerate(shape)}
    sizes |= {"absorbed_part": edges + 1} if edges else {}
    sizes |= {"level": len(levels.energies)} if levels else {}
    return sizes | {"power": 2, "axis": len(shape), "row": shape[0], "column": shape[0]}


def moment_bytes(shape: Sequence[int], optional: OptionalMoments) -> int:
    """The size of the linear moments at one time."""
    densities = 8 * 2 ** len(shape) * math.prod(shape) * (1 + optional.momentum_density)
    return densities + 16 * shape[0] ** 2 * optional.matrix


def require_room(shape: Sequence[int], optional: OptionalMoments, field: str, cure: str) -> None:
    if moment_bytes(shape, optional) > 8 * _MOST_VALUES:
        points = " × ".join(f"{size:,}" for size in shape)
        raise FieldError(field, f"the state spreads over {points} grid points, too many; {cure}")


def times_in_a_block(
    times: int, bytes_each: float, limit: int = _BLOCK_BYTES, least_blocks: int = 1
) -> int:
    return int(np.clip(limit // bytes_each, 1, math.ceil(times / least_blocks)))


def state_layout(
    shape: Sequence[int],
    times: int,
    block: int,
    optional: OptionalMoments,
    checks: int,
    recipe: str,
) -> Layout:
    """Unnormalised moments, tr ρ², the grid, and error estimates."""
    variables = moment_variables(len(shape), optional, ("time",)) | {
        "purity": Variable(("time",)),
        "grid": Variable(("time", "axis", "grid_field")),
        "checks": Variable(("time", "check")),
    }
    sizes = moment_sizes(shape, len(optional.domain.edges), optional.levels)
    sizes |= {"time": times, "check": checks, "grid_field": grid_fields(optional.domain)}
    if optional.entropy:
        variables["entropy"], sizes["term"] = Variable(("time", "term")), 2
    return Layout(STAGE, variables, sizes, {"time": block}, recipe=recipe)


def grid_fields(domain: Domain) -> int:
    """Each axis's start, step and carrier; and its form, if there are boundaries."""
    return 3 + bool(domain)


def pack_grid(grid: Grid, domain: Domain = Domain()) -> RealArray:  # noqa: B008 (it is immutable)
    return np.array([[a.start, a.step, a.carrier, a.form][: grid_fields(domain)] for a in grid])


def unpack_grid(packed: RealArray, shape: Sequence[int]) -> Grid:
    rows = zip(packed.tolist(), shape, strict=True)
    return tuple(Axis(a, step, int(n), k, int(sum(form))) for (a, step, k, *form), n in rows)


def grid_shapes(state: ArrayGroup, times: slice = slice(None)) -> Array:
    """(times, d). Those of an extended run may differ, and its arrays are then filled with 0."""
    if "grid_shape" in state:
        return state.read("grid_shape", (times,)).astype(int)
    return np.tile(grid_shape(state), (state.shape("density")[0], 1))[times]


def snapshots(state: ArrayGroup, times: slice) -> Iterator[tuple[Grid, dict[str, Array]]]:
    """The grid and the values at each of some times."""
    stored = {name: state.read(name, (times,)) for name in state.names}
    for row, shape in enumerate(grid_shapes(state, times).tolist()):
        now = {name: values[row] for name, values in stored.items()}
        fine = tuple(slice(2 * size) for size in shape)
        used = {"density": fine, "momentum_density": fine, "matrix": (slice(shape[0]),) * 2}
        used["surface_density"] = (slice(None), *fine)
        now |= {name: now[name][part] for name, part in used.items() if name in now}
        yield unpack_grid(now["grid"], shape), now


def grid_shape(state: ArrayGroup) -> list[int]:
    return [size // 2 for size in state.shape("density")[1:]]


def stacked(rows: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """Mappings with the same keys as one, with a new first axis."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def distance(first: RealArray, second: RealArray) -> float:
    """The L1 distance of two densities on one grid, each normalised."""
    with np.errstate(all="ignore"):
        return float(np.abs(first / first.sum() - second / second.sum()).sum())


def jackknife_error(whole: RealArray, leaving_one_out: Sequence[RealArray]) -> float:
    """The expected L1 error of a normalised density, from its spread and bias over replicas."""
    count = len(leaving_one_out)
    with np.errstate(all="ignore"):
        parts = np.array([density / density.sum() for density in leaving_one_out])
        bias = (count - 1) * (parts.mean(axis=0) - whole / whole.sum())
        return float(np.sqrt(2 / np.pi * (count - 1) * parts.var(axis=0) + bias**2).sum())

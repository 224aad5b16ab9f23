"""The result's variables and coordinates, with their labels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...functions.momenta import momentum_names
from ...request.output import Window
from ...request.request import Request
from ...storage.array_group import Layout, Variable
from ..publication import caveat_of, sweep_coordinates
from .series import SERIES
from .state import KEPT_CHUNK_BYTES, times_in_a_block
from .task import DensityTask

_BOTH = "surface", "surface_prime"


def _per(unit: str, power: int) -> str:
    return f"1/{unit}{('', '²', '³')[power - 1]}"


def _variables(request: Request) -> dict[str, Variable]:
    axes, output, lead = request.problem.axes, request.output, (*request.sweep_dimensions, "time")
    momenta, methods = momentum_names(axes), [point.method for point in request.points.values()]
    variables: dict[str, Variable] = {}

    def add(name: str, long_name: str, units: str, *dims: str, **more: Any) -> None:
        dtype = more.pop("dtype", float)
        attributes = {"long_name": long_name} | ({"units": units} if units else {}) | more
        variables[name] = Variable((*lead, *dims), dtype, attributes)

    has_surfaces, norm = request.problem.surfaces > 1, "L1 error of the density"
    if axes:
        add("density", "probability density", _per("length", len(axes)), *axes)
    if has_surfaces:
        add(
            "surface_population",
            f"population of each {'surface' if axes else 'level'}",
            "1",
            "surface",
        )
        add("coherence", "density matrix of the surfaces", "1", *_BOTH, dtype=complex)
        add("adiabatic_population", "adiabatic population, from the lowest up", "1", "surface")
        norm = "L1 error of the densities and coherences" if axes else "error in the trace norm"
    if has_surfaces and axes:
        per_volume = _per("length", len(axes))
        add("surface_density", "density on each surface", per_volume, "surface", *axes)
        add("surface_potential", "diabatic potential", "energy", "surface", *axes)
    add("trace", "trace before normalising", "1")
    add("error_estimate", f"estimated {norm}", "1", **caveat_of(request))
    if any(getattr(method, "order", "all") != "all" for method in methods):
        add("truncation_error", "L1 distance from all orders", "1")
    if request.problem.domain.edges:
        add("survival", "probability within the absorbing edges", "1")
        add("escaped", "probability that has left through each edge", "1", "edge")
    if axes:
        add(
            "potential",
            "lowest adiabatic potential" if has_surfaces else "potential V",
            "energy",
            *axes,
        )
    for names, unit in ((axes, "length"), (momenta, "momentum")):
        for name in names:
            add(f"mean_{name}", f"mean of {name}", unit)
            add(f"variance_{name}", f"variance of {name}", f"{unit}²")
    add("energy", "energy of the particle", "energy")
    add("purity", "purity tr ρ²", "1")
    for axis in axes if len(axes) > 1 else ():
        add(f"marginal_{axis}", f"probability density of {axis}", "1/length", axis)
    for name in output.regions:
        add(f"probability_{name}", f"probability in the region {name}", "1")
    for name in output.expectations:
        add(f"expectation_{name}", f"mean of {name}", "")
    if output.momentum_density:
        add("momentum_density", "momentum density", _per("momentum", len(axes)), *momenta)
    if output.density_matrix and not axes:
        add("density_matrix", "density matrix", "1", *_BOTH, dtype=complex)
    elif output.density_matrix:
        add("density_matrix", "density matrix ρ(x, x′)", "1/length", "x", "x_prime", dtype=complex)
    if output.wigner:
        add("wigner", "Wigner function", "1/action", "x", "p")
    if output.populations:
        add("population", "population of each level", "1", "level")
        add("population_error", "estimated error of each population", "1")
        attributes = {"long_name": "energy of each level", "units": "energy"}
        variables["level_energy"] = Variable((*lead[:-1], "level"), float, attributes)
    if output.entropy:
        add("entropy", "entropy −tr ρ ln ρ", "1")
        add("entropy_error", "estimated error of the entropy", "1")
    return variables


def result_layout(
    request: Request, windows: Mapping[str, Window], series: Mapping[str, tuple[int, ...]]
) -> Layout:
    """``series`` gives the shape at one time of each of the `SERIES` that the result has."""
    variables, coordinates = _variables(request), sweep_coordinates(request)
    for name, shape in series.items():
        long_name, units, dims, dtype, is_timed = SERIES[name]
        lead = *request.sweep_dimensions, *["time"] * is_timed
        variables[name] = Variable((*lead, *dims), dtype, {"long_name": long_name, "units": units})
        coordinates |= {
            d: (np.arange(n), {"long_name": d}) for d, n in zip(dims, shape, strict=True)
        }
    times = request.task_as(DensityTask).output_times
    coordinates["time"] = np.array(times), {"long_name": "time t", "units": "time"}
    for name, window in windows.items():
        kind, unit = ("momentum", "momentum") if name[0] == "p" else ("position", "length")
        coordinates[name] = window.values, {"long_name": f"{kind} {name}", "units": unit}
    for name in _BOTH if (count := request.problem.surfaces) > 1 else ():
        coordinates[name] = np.arange(count), {"long_name": name.replace("_prime", "′")}
    if request.output.density_matrix and windows:
        coordinates["x_prime"] = (
            windows["x"].values,
            {"long_name": "position x′", "units": "length"},
        )
    if edges := request.problem.domain.edges:
        coordinates["edge"] = np.array([edge.name for edge in edges]), {"long_name": "edge"}
    if levels := request.output.populations:
        coordinates["level"] = np.arange(levels), {"long_name": "level of H"}
    sizes = {name: len(values) for name, (values, _) in coordinates.items()}
    first = len(request.sweep) + 1
    largest = max(8 * math.prod(sizes[dim] for dim in v.dims[first:]) for v in variables.values())
    block = times_in_a_block(sizes["time"], largest, KEPT_CHUNK_BYTES)
    chunks = dict.fromkeys(request.sweep_dimensions, 1) | {"time": block}
    return Layout("observables", variables, sizes, chunks, coordinates)

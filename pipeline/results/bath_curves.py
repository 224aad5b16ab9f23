"""The group ``baths``: each bath's J(ω) and B̃(τ), for looking at."""

from dataclasses import replace

import numpy as np

from ...kernels.arrays import Array, RealArray
from ..execution.jobs import Chunk
from ..methods.solver import Solver
from ..methods.workspace import Workspace
from ..physics.converter import Converter
from ..physics.problem import Problem
from ..quantities.dimensions import ENERGY, FREQUENCY, TIME
from ..request.request import Request
from ..storage.array_group import Layout, Variable
from ..tasks.dynamics.state import stacked
from .labelling import multiplying

_POINTS = 400  # enough for a smooth plot; no solver reads these curves


def _curves(problem: Problem, omega: RealArray, tau: RealArray) -> dict[str, Array]:
    rows = []
    for bath in map(problem.scaled_bath, problem.named_baths):
        spectrum = bath.spectrum(problem.epsilon, problem.constants)
        density = bath.spectral_density(omega, problem.epsilon, problem.constants)
        density[np.isinf(density)] = 0
        if not density.any():  # explicit modes, each as a bar of the right area
            areas = np.pi * spectrum.shares * spectrum.lines / omega[1]
            edges = np.r_[omega, omega[-1] + omega[1]] - omega[1] / 2
            density = np.histogram(spectrum.lines, edges, weights=areas)[0]
        rows.append({"spectral_density": density, "correlation": spectrum.correlation(tau)})
    return stacked(rows)


def bath_chunks(
    workspace: Workspace, solver: Solver, request: Request, index: tuple[int, ...]
) -> list[Chunk]:
    """``solver`` is that of the point at this ``index`` of the request."""
    problem, spectra = solver.request.problem, [bath.spectrum for bath in solver.model.baths]
    if not problem.bath:
        return []
    tops = [min(s.bandwidth(0.002), 4 * s.bandwidth(0.1)) for s in spectra]
    omega = np.linspace(0, 1.2 * max(tops, default=1.0), _POINTS + 1)
    tau = np.linspace(0, min(solver.request.task.duration or np.inf, 150 / omega[-1]), _POINTS + 1)
    names = np.array(list(problem.named_baths))
    variables = {
        "spectral_density": Variable(("bath", "omega"), float, {"long_name": "spectral density J"}),
        "correlation": Variable(("bath", "tau"), complex, {"long_name": "bath correlation"}),
    }
    coordinates = {
        "bath": (names, {}),
        "omega": (omega, {"long_name": "frequency ω", "units": "1/time"}),
        "tau": (tau, {"long_name": "time lag τ", "units": "time"}),
    }
    sizes = {name: len(values) for name, (values, _) in coordinates.items()}
    layout = Layout("observables", variables, sizes, {"bath": len(names)}, coordinates)
    factors: dict[str, Array] = {}
    if converter := request.converter_at(index):
        layout, factors = _with_units(layout, request.stated_point(index).problem, converter)
    chunk = Chunk(workspace.kept("baths", layout), (0,), _curves, (problem, omega, tau))
    return [multiplying(chunk, factors)]


def _with_units(
    layout: Layout, problem: Problem, converter: Converter
) -> tuple[Layout, dict[str, Array]]:
    """The layout in the user's units, and the factor of each variable."""
    couplings = [bath.coupling for bath in problem.named_baths.values()]
    sizes = np.c_[[converter.size_of(each) for each in couplings]]
    shared, *others = set(map(converter.dimension_of, couplings))
    variables, coordinates, factors = dict(layout.variables), dict(layout.coordinates), {}
    for name, dimension in (("spectral_density", ENERGY), ("correlation", TIME**-2)):
        factors[name] = converter.scales.of(dimension) / sizes**2
        if shared and not others:
            unit = {"units": converter.system.text(dimension / shared**2)}
            variables[name] = replace(variables[name], attrs={**variables[name].attrs, **unit})
    for name, dimension in (("omega", FREQUENCY), ("tau", TIME)):
        (values, labels), unit = coordinates[name], {"units": converter.system.text(dimension)}
        coordinates[name] = values * converter.scales.of(dimension), {**labels, **unit}
    return replace(layout, variables=variables, coordinates=coordinates), factors

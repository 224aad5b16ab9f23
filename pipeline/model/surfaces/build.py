"""From a problem's description to its `SurfaceModel`, with the checks that need numbers."""

from dataclasses import replace

import numpy as np

from ...errors import FieldError, within
from ...expressions.formula import COORDINATES
from ...physics.boundaries import each_of
from ...physics.problem import Problem
from ...physics.states import Equilibrium
from ...spec.fields import for_each_axis
from ..build import coupled_baths
from ..drive import Drive
from ..model import NEGLIGIBLE_PHASE
from ..rings import require_repeating
from ..scan import widened
from .equilibrium import equilibrium_of
from .hamiltonian import Kinematics, SurfaceHamiltonian
from .initial import InitialStates
from .model import SurfaceModel, relaxation

_WATCHED = 3  # times the extent of the start, over which a drive is followed


def kinematics_of(problem: Problem) -> Kinematics:
    if len(problem.axes) > 2:
        reason = "is 3, but matrices and momenta in an operator end at two dimensions"
        raise FieldError("dimension", f"{reason}; let a bath stand in for a harmonic coordinate")
    if problem.domain.edges:
        raise FieldError(
            "boundary",
            "cannot absorb where operators are matrices or hold a momentum; leave it out, and "
            "measure what has left with output.regions",
        )
    shift = np.zeros(len(problem.axes))
    for ring in (each for each in each_of(problem.boundary) if getattr(each, "offset_charge", 0)):
        axis, (low, high) = next(iter(ring.ranges.items()))
        shift[COORDINATES.index(axis)] = 2 * np.pi * ring.offset_charge / (high - low)
    mass = for_each_axis(problem.mass, len(problem.axes) or 1, "mass")[: len(problem.axes)]
    return Kinematics(problem.epsilon, mass, problem.epsilon * shift, problem.domain)


def build_surface_model(
    problem: Problem, tolerance: float, duration: float, is_stationary: bool = False
) -> SurfaceModel:
    """If it ``is_stationary``, all that counts of the initial state is an equilibrium's surface."""
    kinematics, baths = kinematics_of(problem), tuple(coupled_baths(problem, as_matrices=True))
    potential = problem.matrix(problem.potential, "potential", allow_time=True)
    for bath in (each for each in baths if each.pull):
        reason = "has a mean force, which matrices and momenta cannot take; move it into V"
        raise FieldError(bath.field, reason)
    state, steady = problem.initial or Equilibrium(), None
    if is_stationary:
        state = Equilibrium(surface=state.surface if isinstance(state, Equilibrium) else None)
    prepare = InitialStates(problem, kinematics, tolerance)
    if isinstance(state, Equilibrium):
        before = potential
        if state.potential is not None:
            before = problem.matrix(state.potential, "initial.potential", allow_time=True)
        hamiltonian = SurfaceHamiltonian(kinematics, before, relaxation(baths))
        steady, waves = equilibrium_of(state, hamiltonian, baths, prepare, is_stationary)
    else:
        with within("initial"):
            waves = prepare(state)
    model = SurfaceModel(
        problem.axes,
        kinematics,
        potential,
        baths,
        waves,
        steady,
        breakpoints=problem.breakpoints,
        duration=duration,
        tolerance=tolerance,
        shows_surfaces=problem.surfaces > 1,
    )
    return with_drive(model)


def with_drive(model: SurfaceModel) -> SurfaceModel:
    """Surveyed, and with each function checked on any ring."""
    points = model.typical_points[:, :16]
    for function in model.potential.entries:
        require_repeating(function, model.domain, model.typical_points, is_potential=True)
    for function in (each for bath in model.baths for each in bath.coupling.entries):
        require_repeating(function, model.domain, model.typical_points, is_potential=False)
    if not model.potential.time_dependent:
        return model
    if model.axes:
        box = model.domain.within(
            widened(model.start_ranges(1e-3)[: model.dimension], _WATCHED), 0.01
        )
        points = np.c_[points, np.linspace(box[:, 0], box[:, 1], 16).T]
    negligible = NEGLIGIBLE_PHASE * model.tolerance * model.epsilon
    marks = np.array(model.breakpoints.get("t", ()))
    drives = [
        Drive.of(function, points, model.duration, np.inf, marks, negligible, is_relative=False)
        for function in model.potential.entries
    ]
    return replace(model, drive=Drive.joined(drives))

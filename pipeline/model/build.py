"""From a problem's description to its `Model`, with the checks that need numbers.

In order: bind the functions and the baths; find the initial state, or outline the equilibrium;
survey the drive; leave out the ends that the particle cannot get to; and place the absorbers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.baths.spectrum import Spectrum
from ..errors import FieldError, within
from ..functions.function import Function, FunctionSpec
from ..physics.baths.parts import BathOfParts
from ..physics.problem import Problem, WorkingProblem
from ..physics.states import Equilibrium, Thermal
from ..spec.fields import for_each_axis
from .absorbers import absorber_offsets, require_inside
from .drive import Drive
from .equilibrium import Equilibration
from .far_ends import unmirrored, unseen_tail, without_far_ends
from .features import INSET, require_no_pit
from .initial import initial_state, stand_in
from .model import NEGLIGIBLE_PHASE, Model
from .plausibility import require_phases, require_room
from .potentials import Combination, CoupledBath
from .rings import require_periodic
from .sampling import require_finite


def build_model(
    problem: Problem,
    tolerance: float,
    duration: float,
    is_stationary: bool = False,
    may_escape: bool = False,
    dividing: float | None = None,
    is_lattice: bool = False,
) -> Model:
    """If it ``is_stationary``, the problem's initial state gives way to its equilibrium.

    If the particle ``may_escape``, that can be the one within a metastable well, whose barrier is
    near x = ``dividing``. If it ``is_lattice``, a ring is one cell of a `Washboard`.
    """
    pulling, domain, epsilon = tuple(coupled_baths(problem)), problem.domain, problem.epsilon
    baths = tuple(bath for bath in pulling if bath.spectrum.reorganisation)
    mass, steady = for_each_axis(problem.mass, len(problem.axes), "mass"), None
    before = potential = _pulled(problem, problem.potential, "potential", pulling)
    state = Equilibrium() if is_stationary or problem.initial is None else problem.initial
    require_room(problem, baths, duration, potential.time_dependent, isinstance(state, Equilibrium))
    if may_escape:
        beta = _beta_without_friction(problem)
        steady = Equilibration.metastable(potential, baths, beta, mass, epsilon, domain, dividing)
        if not (steady or problem.bath):
            raise FieldError(
                "bath",
                "is required for a rate, unless the well has an open side; add one, such as "
                "DrudeLorentz(friction=0.1, gamma=2, beta=1)",
            )
    if isinstance(state, Equilibrium) and not steady:
        if state.potential is not None:
            before = _pulled(problem, state.potential, "initial.potential", pulling)
        steady = Equilibration.of(before, baths, mass, epsilon, domain, unseen_tail(tolerance))
    model = Model(
        problem.axes,
        epsilon,
        mass,
        potential,
        baths,
        stand_in(steady, tolerance) if steady else initial_state(problem, tolerance),
        domain,
        breakpoints=problem.breakpoints,
        duration=duration,
        tolerance=tolerance,
        has_units=isinstance(problem, WorkingProblem),
        equilibrium=steady,
    )
    require_inside(model)
    require_phases(problem, model.initial, duration)
    start = domain.within(model.initial.ranges(1e-6)[: model.dimension], INSET)
    require_no_pit(potential, start, np.zeros(1), model.breakpoints)
    for function in model.functions:
        require_finite(function, function(model.typical_points), model.typical_points)
    if potential.time_dependent:
        model = replace(model, drive=_drive(model))
    if (near := domain if is_lattice else without_far_ends(model)) != domain:
        model = replace(model, domain=near, initial=unmirrored(model.initial, near))
    if near.edges:
        model = replace(model, domain=replace(near, offsets=absorber_offsets(model)))
    require_periodic(model, is_lattice)
    return model


def _beta_without_friction(problem: Problem) -> float:
    """That of a bath without strength, or of a thermal initial state; else zero temperature."""
    betas = [bath.inverse_temperature for bath in problem.named_baths.values()]
    own = problem.initial.inverse_temperature if isinstance(problem.initial, Thermal) else math.inf
    return min(betas, default=own)


def coupled_baths(problem: Problem, as_matrices: bool = False) -> Iterator[CoupledBath]:
    bind: Any = problem.matrix if as_matrices else problem.function
    known: list[tuple[dict[str, Any], Spectrum]] = []  # baths that differ only in F share one
    for field, bath in problem.named_baths.items():
        scaled = problem.scaled_bath(field)
        fields = dict(scaled) | {"coupling": None}
        if not (spectrum := next((each for other, each in known if other == fields), None)):
            with within(field):
                spectrum = scaled.spectrum(problem.epsilon, problem.constants)
            known.append((fields, spectrum))
        coupling = bind(bath.coupling, f"{field}.coupling")
        found = CoupledBath(field, coupling, spectrum, bath.counter_term, bath.start == "relaxed")
        if isinstance(bath, BathOfParts):
            parts = bath.parts_at(problem.epsilon, problem.constants)
            found = replace(
                found, parts=parts if bath.statistics == "exact" else None, pull=parts.mean
            )
        if spectrum.reorganisation or found.pull:
            yield found


def _pulled(
    problem: Problem, spec: FunctionSpec, field: str, baths: Sequence[CoupledBath]
) -> Function:
    """A potential with the baths' mean forces, as an expression if all its terms are."""
    pulls = [bath for bath in baths if bath.pull]
    couplings = [problem.named_baths[bath.field].coupling for bath in pulls]
    if pulls and all(isinstance(each, str) for each in (spec, *couplings)):
        terms = (f" + ({b.pull!r})*({text})" for b, text in zip(pulls, couplings, strict=True))
        spec, pulls = f"({spec})" + "".join(terms), []
    own = problem.function(spec, field, allow_time=True)
    return Combination(field, [(1, own), *((b.pull, b.coupling) for b in pulls)]) if pulls else own


def _drive(model: Model) -> Drive:
    return Drive.of(
        model.potential,
        model.watched_points(),
        model.duration,
        period=1 / model.frequencies.max(),
        breakpoints=np.array(model.breakpoints.get("t", ())),
        negligible=NEGLIGIBLE_PHASE * model.tolerance * model.epsilon,
    )

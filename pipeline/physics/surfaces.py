"""What a problem with several surfaces, or with bare levels, must have and may not."""

from typing import Any

from ..errors import FieldError
from ..functions.operators import functions_in, is_matrix
from ..spec.base import parts_of
from .baths.bath import Bath
from .states import Amplitudes, LevelMatrix, Prepared, state_dimension

_PAULI_Z = "[[1, 0], [0, -1]]"
NO_COORDINATE = f"must be a matrix, since bare levels have no x; give one, such as {_PAULI_Z}"


def without_counter_terms(baths: Bath | tuple[Bath, ...] | None) -> Any:
    """Unless asked for: κF² would shift the levels that the user has given."""
    if isinstance(baths, tuple):
        return tuple(map(without_counter_terms, baths))
    if baths is None or "counter_term" in baths.model_fields_set:
        return baths
    return baths.replace(counter_term=False)


def check_surfaces(problem: Any) -> None:
    """That the potential, the initial state and the dimension of a `Problem` agree."""
    if problem.dimension == 0:
        _check_bare_levels(problem)
    elif is_matrix(problem.potential) and problem.dimension is None:
        _require_a_coordinate(problem)
    for field, part in parts_of(problem.initial, "initial"):
        _check_state(field, part, problem)


def _check_bare_levels(problem: Any) -> None:
    if not is_matrix(problem.potential):
        reason = f"must be a matrix of two levels or more with dimension = 0, such as {_PAULI_Z}"
        raise FieldError("potential", reason)
    if problem.boundary:
        raise FieldError("boundary", "ends an axis, and bare levels have none; leave it out")


def _require_a_coordinate(problem: Any) -> None:
    """A list of numbers is a state of bare levels, and no wave function."""
    parts = [*functions_in(problem.potential), *filter(None, [problem.initial])]
    if not any(state_dimension(part, problem.constants) for part in parts):
        raise FieldError(
            "dimension",
            "is required, since nothing in the potential depends on x; set it to 0 for bare levels",
        )


def _check_state(field: str, state: Any, problem: Any) -> None:
    count, what = problem.surfaces, "levels" if problem.dimension == 0 else "surfaces"
    if isinstance(state, Amplitudes) and len(state.states) != count:
        has = f"the potential has {count} {what}" if count > 1 else "the potential is no matrix"
        cure = "give one for each" if count > 1 else "give one function, or a Table of its values"
        raise FieldError(field, f"has {len(state.states)} amplitudes, but {has}; {cure}")
    if isinstance(state, LevelMatrix) and (problem.dimension != 0 or len(state.matrix) != count):
        raise FieldError(
            field,
            f"is a density matrix of {len(state.matrix)} bare levels; give "
            + (f"one of {count}" if problem.dimension == 0 else "an amplitude for each surface"),
        )
    for name in ("surface", "lifted_to") if isinstance(state, Prepared) else ():
        if (getattr(state, name) or 0) >= count:
            raise FieldError(f"{field}.{name}", f"must be below {count}, as {what} count from 0")

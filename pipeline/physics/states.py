"""Ready-made initial states. An expression, callable, table or density matrix serves as one too."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    model_validator,
)

from ..errors import FieldError, within
from ..functions.function import FunctionLike, dimension_of
from ..functions.operators import (
    FUNCTION,
    OperatorLike,
    OperatorSpec,
    as_entry,
    as_lists,
    as_matrix,
    dumped,
    functions_in,
)
from ..spec.arguments import Amount, HasArray, Numbers, Takes, default
from ..spec.base import Spec, from_kind
from ..spec.fields import (
    UNNAMED,
    Index,
    Interval,
    NonNegative,
    PerAxis,
    Positive,
    PositiveOrInfinite,
    Real,
    listed,
)
from .matrices import PackedMatrix, is_density_matrix, matrix_fields

MOST_COMPONENTS = 600  # of a state; each is a wave function to find and propagate


class State(Spec):
    """The base of the ready-made states."""

    public_members = ("is_pure",)

    @property
    def is_pure(self) -> bool:
        """Whether the state is a wave function."""
        return True

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        """The number of axes that the description implies, or 0."""
        return 0


def _as_state(value: Any) -> Any:
    if isinstance(value, State) or (isinstance(value, dict) and "kind" in value):
        return from_kind(value, STATE_KINDS, "gaussian")
    if is_density_matrix(value):
        return DensityMatrix(**matrix_fields(value))
    if (rows := as_lists(value)) is not None:
        inner = [as_lists(row) for row in rows]
        if all(row is not None and len(row) == 1 for row in inner):  # a ket
            return _amplitudes([row[0] for row in inner if row])
        is_square = any(row is not None for row in inner)
        return LevelMatrix(matrix=as_matrix(rows)) if is_square else _amplitudes(rows)
    return FUNCTION.validate_python(value)


def _on_each_surface(values: Any) -> tuple[Any, ...]:
    found = []
    for surface, value in enumerate(listed(values)):
        with within(str(surface)):
            is_state = isinstance(value, State) or (isinstance(value, dict) and "kind" in value)
            found.append(_as_state(value) if is_state else as_entry(value))
    return tuple(found)


def _amplitudes(values: list[Any]) -> "Amplitudes":
    """Checked first, so that an error names the entry as the user wrote it."""
    return Amplitudes(states=_on_each_surface(values))


def _dump_state(value: Any, info: SerializationInfo) -> Any:
    if isinstance(value, tuple):
        return [_dump_state(part, info) for part in value]
    if isinstance(value, State):
        return value.model_dump(mode="json", context=info.context)
    return dumped(value, info)


StateSpec = Annotated[
    Any, PlainValidator(_as_state), PlainSerializer(_dump_state, when_used="json")
]
States = Annotated[tuple[StateSpec, ...], Field(min_length=1, max_length=MOST_COMPONENTS)]


def state_dimension(state: StateSpec, constants: Mapping[str, float]) -> int:
    return (
        state.dimension(constants) if isinstance(state, State) else dimension_of(state, constants)
    )


def _is_pure(state: StateSpec) -> bool:
    return not isinstance(state, State) or state.is_pure


class Gaussian(State):
    """The wave packet exp(−(x − centre)²/(4 width²) + i momentum (x − centre)/ε).

    Parameters
    ----------
    centre, momentum : float or sequence of float
        The means of position and of momentum: one for all axes, or one for each.
    width : float or sequence of float, optional
        The standard deviation of the position, √(ε/2) by default.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Gaussian(centre=1, width=0.5)
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1)
    >>> round(ifga.solve(well, [0], "exact").variance_x.item(), 3)
    0.25
    """

    kind: Literal["gaussian"] = "gaussian"
    centre: Takes[Numbers, PerAxis[Real]] = default((0.0,))
    momentum: Takes[Numbers, PerAxis[Real]] = default((0.0,))
    width: Takes[Numbers | None, PerAxis[Positive] | None] = default(None)

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        return max(len(self.centre), len(self.momentum), len(self.width or ()))


class Prepared(State):
    """The base of the states that a Hamiltonian defines.

    Parameters
    ----------
    surface : int, optional
        With several surfaces, the one on which alone it is prepared. By default, all take part.
    lifted_to : int, optional
        The surface to which it is then moved, as by a short pulse of light.
    """

    potential: Takes[OperatorLike | None, OperatorSpec | None] = default(None)
    surface: Index | None = None
    lifted_to: Index | None = None

    @model_validator(mode="after")
    def _from_one_surface(self) -> Self:
        if self.lifted_to is not None and self.surface is None:
            raise FieldError("surface", "is required with lifted_to; name the one to lift from")
        return self

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        functions = () if self.potential is None else functions_in(self.potential)
        return max((dimension_of(each, constants) for each in functions), default=0)


class Eigenstate(Prepared):
    """A stationary state of the isolated particle.

    Parameters
    ----------
    n : int
        The level, counted from 0.
    potential : str, callable or Table, optional
        The potential in which the state is prepared. By default, the problem's at t = 0. If a
        field tilts an open well, the state is the well's, provided that it hardly leaks out.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Eigenstate(n=2)
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1)
    >>> round(ifga.solve(well, [0], "exact").energy.item(), 3)
    2.5
    """

    kind: Literal["eigenstate"] = "eigenstate"
    n: Annotated[Index, Field(lt=MOST_COMPONENTS)] = 0


class Thermal(Prepared):
    """The state exp(−βH)/Z of the isolated particle. Each level that it mixes adds to the cost.

    Parameters
    ----------
    beta, temperature : float
        Give one: β, which is ``math.inf`` at zero temperature, or the energy 1/β.
    potential : str, callable or Table, optional
        The potential in which the state is prepared. By default, the problem's at t = 0.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Thermal(beta=2)
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1)
    >>> round(ifga.solve(well, [0], "exact").purity.item(), 3)
    0.762
    """

    public_members = ("inverse_temperature",)

    kind: Literal["thermal"] = "thermal"
    beta: Takes[Amount | None, PositiveOrInfinite | None] = default(None)
    temperature: Takes[Amount | None, NonNegative | None] = default(None)

    @model_validator(mode="after")
    def _one_temperature(self) -> Self:
        if (self.beta is None) == (self.temperature is None):
            raise FieldError("beta", "give exactly one of beta and temperature = 1/beta")
        return self

    @property
    def is_pure(self) -> bool:
        return False

    @property
    def inverse_temperature(self) -> float:
        """β, however it was given."""
        return self.beta or (1 / self.temperature if self.temperature else float("inf"))


class Equilibrium(Prepared):
    """The steady state of the particle with its baths, in which it is correlated with them.

    Parameters
    ----------
    potential : str, callable or Table, optional
        The potential whose steady state it is, before a quench. By default, the problem's at t = 0.
        If a pulse's tail tilts an open well then, the state is the well's.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Equilibrium(potential="(x - 1)^2/2")
    >>> bath = ifga.DrudeLorentz(friction=1, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1, bath=bath)
    >>> abs(ifga.solve(well, [0, 30], "exact").mean_x).round(3).values.tolist()
    [1.0, 0.0]
    """

    kind: Literal["equilibrium"] = "equilibrium"

    @property
    def is_pure(self) -> bool:
        return False


class DensityMatrix(State):
    """What a result's ``density_matrix`` becomes: ρ(x, x′) Δx at even points across ``x``."""

    kind: Literal["density-matrix"] = "density-matrix"
    x: Interval
    matrix: PackedMatrix

    @property
    def is_pure(self) -> bool:
        return False

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        return 1


class Amplitudes(State):
    """What a list becomes: a number, a function or a state for each surface or level.

    Functions and numbers keep their relative sizes, and each `State` has the norm 1.
    """

    kind: Literal["amplitudes"] = "amplitudes"
    states: Annotated[
        Any, PlainValidator(_on_each_surface), PlainSerializer(_dump_state, when_used="json")
    ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        filled = [state for state in self.states if state != 0]
        if not filled:
            raise FieldError("", "is zero on every surface; give at least one an amplitude")
        if len({isinstance(state, State) for state in filled}) > 1:
            raise FieldError("", "mixes states, of the norm 1, with functions; give only one sort")
        if len(filled) > 1 and not self.is_pure:
            raise FieldError("", "can hold a mixed state only on one surface; use Mixture")
        return self

    @property
    def is_pure(self) -> bool:
        return all(map(_is_pure, self.states))

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        return max(state_dimension(state, constants) for state in self.states)


class LevelMatrix(State):
    """What a matrix of numbers becomes: the density matrix of bare levels."""

    kind: Literal["level-matrix"] = "level-matrix"
    matrix: OperatorSpec

    @property
    def is_pure(self) -> bool:
        return False


def _as_expression(value: Any) -> Any:
    if isinstance(value, complex):
        return f"{float(value.real)!r} + ({float(value.imag)!r})*i"
    return value if isinstance(value, str) else str(value)


_Amplitude = Annotated[str, BeforeValidator(_as_expression)]
_Amplitudes = Annotated[tuple[_Amplitude, ...], BeforeValidator(listed)]
_Weights = Annotated[tuple[NonNegative, ...], BeforeValidator(listed)]


class _Combination(State):
    """A state made of others."""

    states: Takes[Sequence[State | FunctionLike], States]

    def dimension(self, constants: Mapping[str, float] = UNNAMED) -> int:
        return max(state_dimension(state, constants) for state in self.states)

    @model_validator(mode="after")
    def _uncorrelated(self) -> Self:
        if any(isinstance(state, Equilibrium) for state in self.states):
            raise FieldError(
                "states", "cannot hold Equilibrium, which includes the baths; use Thermal"
            )
        return self

    def _check_one_each(self, field: str, values: tuple[Any, ...] | None) -> None:
        if values is not None and len(values) != len(self.states):
            raise FieldError(field, f"give one for each of the {len(self.states)} states")


class Superposition(_Combination):
    """Σ amplitude × state, with each state normalised first, and then the sum.

    Parameters
    ----------
    states : sequence
        Pure states, in any form that `Problem` takes as ``initial``.
    amplitudes : sequence of complex, optional
        One for each state. By default, they are equal.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Superposition(states=[ifga.Eigenstate(), ifga.Eigenstate(n=1)])
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1)
    >>> round(ifga.solve(well, [0], "exact").energy.item(), 3)
    1.0
    """

    kind: Literal["superposition"] = "superposition"
    amplitudes: Takes[Sequence[complex | str] | HasArray | None, _Amplitudes | None] = default(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_one_each("amplitudes", self.amplitudes)
        if not all(map(_is_pure, self.states)):
            raise FieldError("states", "must be pure; combine mixed states with kind 'mixture'")
        return self


class Mixture(_Combination):
    """Σ weight × state, as density operators.

    Parameters
    ----------
    states : sequence
        States, in any form that `Problem` takes as ``initial``.
    weights : sequence of float, optional
        One for each state; they are normalised. By default, they are equal.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> state = ifga.Mixture(states=[ifga.Eigenstate(), ifga.Eigenstate(n=1)], weights=[3, 1])
    >>> well = ifga.Problem(potential="x^2/2", initial=state, epsilon=1)
    >>> round(ifga.solve(well, [0], "exact").purity.item(), 3)
    0.625
    """

    kind: Literal["mixture"] = "mixture"
    weights: Takes[Numbers | None, _Weights | None] = default(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_one_each("weights", self.weights)
        if self.weights is not None and not any(self.weights):
            raise FieldError("weights", "are all zero; make at least one positive")
        return self

    @property
    def is_pure(self) -> bool:
        return False


STATE_KINDS: dict[str, type[State]] = {
    "gaussian": Gaussian,
    "eigenstate": Eigenstate,
    "thermal": Thermal,
    "equilibrium": Equilibrium,
    "superposition": Superposition,
    "mixture": Mixture,
    "density-matrix": DensityMatrix,
    "amplitudes": Amplitudes,
    "level-matrix": LevelMatrix,
}

"""Ready-made initial states. An expression, callable or table serves as one too."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from ..errors import FieldError
from ..functions.function import FunctionSpec, dimension_of
from ..spec.base import Spec, from_kind
from ..spec.fields import Index, NonNegative, PerAxis, Positive, PositiveOrInfinite, Real, listed

MOST_COMPONENTS = 600

_FUNCTION: TypeAdapter[Any] = TypeAdapter(FunctionSpec)


class State(Spec):
    """The base of the ready-made states."""

    @property
    def is_pure(self) -> bool:
        return True

    def dimension(self) -> int:
        """The number of axes that the description implies, or 0."""
        return 0


def _as_state(value: Any) -> Any:
    if isinstance(value, State) or (isinstance(value, dict) and "kind" in value):
        return from_kind(value, STATE_KINDS, "gaussian")
    return _FUNCTION.validate_python(value)


def _dump_state(value: Any) -> Any:
    if isinstance(value, State):
        return value.model_dump(mode="json")
    return _FUNCTION.dump_python(value, mode="json")


StateSpec = Annotated[
    Any, PlainValidator(_as_state), PlainSerializer(_dump_state, when_used="json")
]
States = Annotated[tuple[StateSpec, ...], Field(min_length=1, max_length=MOST_COMPONENTS)]


def state_dimension(state: StateSpec) -> int:
    return state.dimension() if isinstance(state, State) else dimension_of(state)


def _is_pure(state: StateSpec) -> bool:
    return not isinstance(state, State) or state.is_pure


class Gaussian(State):
    """exp(−(x − centre)²/(4 width²) + i momentum (x − centre)/ε).

    Each field is a number or one for each axis. ``width`` is the standard deviation of the
    position, √(ε/2) by default.
    """

    kind: Literal["gaussian"] = "gaussian"
    centre: PerAxis[Real] = (0.0,)
    momentum: PerAxis[Real] = (0.0,)
    width: PerAxis[Positive] | None = None

    def dimension(self) -> int:
        return max(len(self.centre), len(self.momentum), len(self.width or ()))


class Eigenstate(State):
    """Level ``n``, from 0, of the isolated particle at t = 0, or in another ``potential``."""

    kind: Literal["eigenstate"] = "eigenstate"
    n: Annotated[Index, Field(lt=MOST_COMPONENTS)] = 0
    potential: FunctionSpec | None = None

    def dimension(self) -> int:
        return 0 if self.potential is None else dimension_of(self.potential)


class Thermal(State):
    """exp(−βH)/Z of the isolated particle at t = 0, or in another ``potential``."""

    kind: Literal["thermal"] = "thermal"
    beta: PositiveOrInfinite | None = None
    temperature: NonNegative | None = None
    potential: FunctionSpec | None = None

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
        return self.beta or (1 / self.temperature if self.temperature else float("inf"))

    def dimension(self) -> int:
        return 0 if self.potential is None else dimension_of(self.potential)


def _as_expression(value: Any) -> Any:
    if isinstance(value, complex):
        return f"{float(value.real)!r} + ({float(value.imag)!r})*i"
    return value if isinstance(value, str) else str(value)


class _Combination(State):
    """A state made of others."""

    states: States

    def dimension(self) -> int:
        return max(map(state_dimension, self.states))

    def _check_one_each(self, field: str, values: tuple[Any, ...] | None) -> None:
        if values is not None and len(values) != len(self.states):
            raise FieldError(field, f"give one for each of the {len(self.states)} states")


class Superposition(_Combination):
    """Σ amplitude × state, with each state normalised first. Amplitudes may be complex."""

    kind: Literal["superposition"] = "superposition"
    amplitudes: (
        Annotated[
            tuple[Annotated[str, BeforeValidator(_as_expression)], ...], BeforeValidator(listed)
        ]
        | None
    ) = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_one_each("amplitudes", self.amplitudes)
        if not all(map(_is_pure, self.states)):
            raise FieldError("states", "must be pure; combine mixed states with kind 'mixture'")
        return self


class Mixture(_Combination):
    """Σ weight × state, as density operators. The weights are normalised."""

    kind: Literal["mixture"] = "mixture"
    weights: Annotated[tuple[NonNegative, ...], BeforeValidator(listed)] | None = None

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
    "superposition": Superposition,
    "mixture": Mixture,
}

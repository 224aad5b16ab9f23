"""Users' Python functions: which arguments they take, and calling them on arrays."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..expressions.syntax import canonical_name

_FINGERPRINT_POINTS = 20_000  # over many decades of x; stores hold their hash, so this is fixed
_TRIAL_POINTS = 48  # few, since a function may have to be called for each in turn
_TIME = ("t", "time")
_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
# What scalar code raises where NumPy would return NaN or infinity.
_OUT_OF_DOMAIN = (ArithmeticError, ValueError)


class Signature(NamedTuple):
    """Which of a function's parameters are coordinates, and which is the time."""

    coordinates: int | None  # None if the function takes any number
    time: int | str | None = None  # its position or keyword
    time_is_optional: bool = False
    names: tuple[str, ...] = ()  # of the coordinates


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """Those that are still to be given, or None if the function does not tell."""
    try:
        described = function.pyfunc if isinstance(function, np.vectorize) else function
        parameters = inspect.signature(described).parameters.values()
    except (TypeError, ValueError):
        return None
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    return [parameter for parameter in parameters if parameter.name not in fixed]


def signature_of(function: Callable[..., Any]) -> Signature:
    """Required positional parameters are coordinates, but one named t or time is the time."""
    if isinstance(function, np.ufunc):
        return Signature(function.nin)
    if (parameters := parameters_of(function)) is None:
        return Signature(1)
    names: list[str] = []
    open_ended, optional = False, False
    time: int | str | None = None
    for parameter in parameters:
        positional, required = parameter.kind in _POSITIONAL, parameter.default is parameter.empty
        if parameter.name in _TIME and time is None:
            time = len(names) if positional and required else parameter.name
            optional = not required
        elif positional and (required or (parameter.name == "x" and not names)):
            names.append(parameter.name)
        elif parameter.kind == parameter.VAR_POSITIONAL:
            open_ended = True
    return Signature(None if open_ended and not names else len(names), time, optional, (*names,))


def constants_taken(function: Callable[..., Any], constants: Mapping[str, float]) -> dict[str, str]:
    """The key in ``constants`` for each of the function's parameters that is named after one."""
    if isinstance(function, np.ufunc):
        return {}
    keys, names = {canonical_name(key): key for key in constants}, signature_of(function).names
    taken = {}
    for parameter in parameters_of(function) or ():
        name, required = canonical_name(parameter.name), parameter.default is parameter.empty
        name = "epsilon" if name in ("hbar", "ħ") and name not in keys else name
        is_coordinate = names[:1] == (parameter.name,) and "x" not in names
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        # An epsilon with a default is the function's own, such as a Lennard-Jones depth.
        is_own = name in _TIME or (name == "epsilon" and not required)
        if name in keys and not (is_coordinate or is_variadic or is_own):
            taken[parameter.name] = keys[name]
    return taken


def with_constants(function: Callable[..., Any], constants: Mapping[str, float]) -> Any:
    """The function of coordinates and time that is left once it has its constants."""
    taken = constants_taken(function, constants)
    values = {name: float(constants[key]) for name, key in taken.items()}
    return _WithConstants(function, values) if values else function


class _WithConstants:
    """Like functools.partial, for arguments that may stand before or between the coordinates."""

    def __init__(self, function: Callable[..., Any], values: dict[str, float]) -> None:
        parameters = parameters_of(function) or []
        self.function, self.values, self.__name__ = function, values, name_of(function)
        self.__signature__ = inspect.Signature([p for p in parameters if p.name not in values])
        self._places = [
            (place, p.name, p.kind == p.POSITIONAL_ONLY)
            for place, p in enumerate(parameters)
            if p.name in values and p.kind in _POSITIONAL
        ]

    def __call__(self, *given: Any, **named: Any) -> Any:
        arguments, keywords = list(given), self.values | named
        for place, name, needs_place in self._places:
            if place < len(arguments) or needs_place:
                arguments.insert(place, keywords.pop(name))
        return self.function(*arguments, **keywords)


def name_of(function: Any) -> str:
    """A name without a memory address, so that it is the same in every process."""
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


@functools.cache
def sample_points() -> np.ndarray:
    """Three coordinates and a time, (4, N), on scales from 2^-10 to 2^13, the same everywhere."""
    uniform = np.random.Generator(np.random.PCG64(0)).random((4, _FINGERPRINT_POINTS))
    exponents = np.resize([*range(-10, 14), *range(-2, 5), *range(-2, 5)], _FINGERPRINT_POINTS)
    points = np.ldexp(2 * uniform - 1, exponents)
    points[3] = np.ldexp(uniform[3], np.resize(range(-3, 12), _FINGERPRINT_POINTS))
    return points


class ArrayCaller:
    """Calls a function on many points: at once if that works, or else one by one."""

    def __init__(self, function: Callable[..., Any], count: int, time: int | str | None) -> None:
        self.function, self.count, self.time = function, count, time
        self._trust_arrays = True
        points = sample_points()[:count]
        self.trial_values = self._try_out(points[:, :_TRIAL_POINTS], points)

    def __call__(self, points: np.ndarray, time: float) -> np.ndarray:
        """The values (K,) at points (count, K); NaN outside the function's domain."""
        values = self._at_once(points, time) if self._trust_arrays else None
        return self._one_by_one(points, time)[0] if values is None else values

    def _try_out(self, few: np.ndarray, many: np.ndarray, time: float = 0.375) -> np.ndarray:
        together = self._at_once(few, time)
        self.takes_arrays = together is not None
        try:
            singly, failure = self._one_by_one(few, time)
        except InputError:
            if together is None:
                raise
            return together
        if together is None:
            if failure and (failure := self._one_by_one(many, time)[1]):
                raise self._refusal(failure)
        elif not failure:
            # Such code as norm([x, y]) accepts arrays, but mixes their points.
            finite = np.isfinite(singly)
            self._trust_arrays = np.allclose(together[finite], singly[finite], 1e-6, 1e-12)
            self.takes_arrays = self._trust_arrays
        return singly

    def _invoke(self, coordinates: Any, time: float) -> Any:
        arguments = list(coordinates)
        if isinstance(self.time, str):
            return self.function(*arguments, **{self.time: time})
        if self.time is not None:
            arguments.insert(self.time, time)
        return self.function(*arguments)

    def _at_once(self, points: np.ndarray, time: float) -> np.ndarray | None:
        size = points.shape[1]
        # A copy, which the function may overwrite; never of one point, which passes for a scalar.
        given = np.repeat(points, 2, axis=1) if size == 1 else points.copy()
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._invoke(given, time))
            values = np.broadcast_to(values, given.shape[1:])[:size]
        except Exception:
            return None
        if values.dtype.kind not in "biufc":
            return None
        return values.astype(complex if values.dtype.kind == "c" else float)

    def _one_by_one(self, points: np.ndarray, time: float) -> tuple[np.ndarray, Exception | None]:
        """The values, and an error if every point raised one."""
        values = np.full(points.shape[1], np.nan, complex)
        failure, succeeded = None, False
        with np.errstate(all="ignore"):
            for index, point in enumerate(points.T):
                try:
                    value = self._invoke(point, time)
                except _OUT_OF_DOMAIN as error:
                    failure = failure or error
                except Exception as error:
                    raise self._refusal(error) from error
                else:
                    values[index], succeeded = self._as_number(value), True
        return (values if values.imag.any() else values.real.copy()), None if succeeded else failure

    def _as_number(self, value: Any) -> complex:
        try:
            return complex(value.item() if isinstance(value, np.ndarray) else value)
        except OverflowError:
            return np.nan
        except (TypeError, ValueError):
            raise InputError(
                f"{name_of(self.function)} returned {value!r:.60}; return one number for each point"
            ) from None

    def _refusal(self, error: Exception) -> InputError:
        return InputError(f"{name_of(self.function)} raised {type(error).__name__}: {error}")

"""Telling whether a Python function is the one that a store was solved with.

No finite sample of values can prove that, and its code can change while its values do not. So a
store keeps hashes of both. `spec/keys.py` says what follows when each of them differs.
"""

import dis
import functools
import hashlib
import itertools
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from .callables import ArrayCaller, name_of, sample_points, signature_of, with_constants

_TIMES, _POINTS = 4096, 32  # many times at few points, so that a short pulse is seen to change
_MOST_VALUES, _DEEPEST = 200_000, 24  # bound the walk through what a function refers to
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_LITERALS = ("LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST")

_Path = tuple[object, ...]


def identify(
    function: Callable[..., Any], constants: Mapping[str, float], duration: float | None
) -> dict[str, str]:
    """The name and hashes that a store keeps. Without a ``duration``, those that digests hold."""
    hashes, function = {"callable": name_of(function)}, with_constants(function, constants)
    with suppress(InputError):  # it lacks its constants, or is refused where it is used
        hashes["fingerprint"] = _fingerprint(function)
        if duration is not None:
            hashes |= _further_hashes(function, duration)
    return hashes


def _caller(function: Callable[..., Any]) -> ArrayCaller:
    signature = signature_of(function)
    counts = (1, 2, 3) if signature.coordinates is None else (signature.coordinates,)
    for count in counts[:-1]:
        try:
            return ArrayCaller(function, count, signature.time)
        except InputError:
            continue
    return ArrayCaller(function, counts[-1], signature.time)


def _hash_of_values(values: Iterable[np.ndarray]) -> str:
    """Rounded, so that the last bits of a library do not count."""
    with np.errstate(all="ignore"):
        joined = np.concatenate(list(values)).astype(np.complex64)
        rounded = joined.view(np.float32) + np.float32(0)  # −0 becomes 0
    rounded[np.isnan(rounded)] = np.nan
    return hashlib.sha256(rounded.astype("<f4").tobytes()).hexdigest()[:32]


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's values on all scales. Digests hold it, so it must never change."""
    caller = _caller(function)
    batches = np.split(sample_points(), 1 if caller.time is None else 200, axis=1)
    return _hash_of_values(caller(batch[: caller.count], batch[3, 0]) for batch in batches)


def _further_hashes(function: Callable[..., Any], duration: float) -> dict[str, str]:
    """Of its ``samples`` during a run, the ``numbers`` that it names, the ``form`` of its own
    instructions, and all its ``code``."""
    caller, hashes = _caller(function), {}
    trial = sample_points()[: caller.count, : len(caller.trial_values)]
    points = trial[:, np.argsort(~np.isfinite(caller.trial_values), kind="stable")[:_POINTS]]
    if caller.time is not None and duration:
        times = (np.arange(_TIMES) + 0.382) * (duration / _TIMES)
        hashes["samples"] = _hash_of_values(caller(points, time) for time in times)
    # What a call at new points changes is the function's own: a counter, a log or a cache.
    before = dict(_Contents(function))
    caller(points * np.random.default_rng().uniform(0.99, 1), duration)
    after = dict(_Contents(function))
    own = {path for path in after if after[path] != before.get(path)}
    kept = {
        path: value
        for path, value in after.items()
        if not any(path[:length] in own for length in range(len(path) + 1))
    }
    numbers = np.unique([value for value in kept.values() if isinstance(value, float)]).real
    code = hashlib.sha256(repr(list(kept.values())).encode()).hexdigest()[:32]
    steps = " ".join(step.opname for step in _steps_of(_own_code(function)))
    form = hashlib.sha256(steps.encode()).hexdigest()[:32]
    return hashes | {"numbers": _hash_of_values([numbers]), "form": form, "code": code}


def _own_code(function: Any) -> types.CodeType:
    """That of a function, of a partial's, or of an object's ``__call__``."""
    while isinstance(function, functools.partial):
        function = function.func
    called = getattr(type(function).__call__, "__code__", _own_code.__code__)
    return getattr(function, "__code__", called)


def _is_library(module: str | None) -> bool:
    """Whether its code changes only with an upgrade, unlike a user's."""
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    top = (module or "").partition(".")[0]
    is_ours = top == __name__.partition(".")[0]
    return (
        is_ours
        or top in sys.stdlib_module_names
        or (top != "__main__" and file.startswith(_LIBRARIES))
    )


class _Contents:
    """All that a function can reach, as (path, value).

    The value is a float for a number that the user's code names directly, and otherwise text.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._seen: dict[int, object] = {}
        self._names: set[str] = set()

    def __iter__(self) -> Iterator[tuple[_Path, str | float]]:
        return itertools.islice(self._visit(self._function, (), False), _MOST_VALUES)

    def _visit(
        self, value: Any, path: _Path, is_named: bool
    ) -> Iterator[tuple[_Path, str | float]]:
        if isinstance(value, float | np.floating) and is_named:
            yield path, float(value)
        elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
            yield path, hex(value) if isinstance(value, int) else repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield path, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, types.CodeType):
            yield path, value.co_code.hex() + " ".join(value.co_names)
            for index, step in enumerate(dis.get_instructions(value)):
                if step.opname in _LITERALS:
                    is_whole = type(step.argval) is int and abs(step.argval) < 2**63
                    literal = float(step.argval) if is_whole else step.argval
                    yield from self._visit(literal, (*path, index), True)
        elif id(value) not in self._seen and len(path) < _DEEPEST:
            self._seen[id(value)] = value  # held, so that no other object takes its id
            parts, are_named = self._parts(value)
            kind = value if isinstance(value, type | np.ufunc) else type(value)
            is_library = isinstance(value, types.BuiltinFunctionType | types.ModuleType) or (
                isinstance(value, types.FunctionType) and not are_named
            )
            yield path, f"{(value if is_library else kind).__name__} {len(parts)}"
            for key, part in parts.items():
                yield from self._visit(part, (*path, key), are_named)

    def _parts(self, value: Any) -> tuple[dict[Any, Any], bool]:
        """What it holds, and whether those are arguments or variables of the user's code."""
        if isinstance(value, functools.partial):
            return {None: value.func} | dict(enumerate(value.args)) | value.keywords, True
        if isinstance(value, types.MethodType):
            return {0: value.__func__, 1: value.__self__}, False
        if isinstance(value, types.FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, dict):
            return dict(enumerate(itertools.chain(*list(value.items())))), False
        if isinstance(value, list | tuple):
            return dict(enumerate(value)), False
        if isinstance(value, type | types.ModuleType):
            module = value.__module__ if isinstance(value, type) else value.__name__
            names = () if _is_library(module) else sorted({"__call__", *self._names})
            bases = getattr(value, "__mro__", [value])[::-1]
            members = {name: member for base in bases for name, member in vars(base).items()}
            return {name: members[name] for name in names if name in members}, False
        if isinstance(value, property | staticmethod | classmethod):
            return {0: value.fget if isinstance(value, property) else value.__func__}, False
        held = getattr(value, "__dict__", None)
        held = held if isinstance(held, dict) else {}
        for name in ("py_func", "pyfunc", "__wrapped__"):  # Numba, np.vectorize, decorators
            if name in held:
                return {name: held[name]}, False
        if not callable(value) and _is_library(type(value).__module__):
            held = {name: held[name] for name in held.keys() & self._names}  # such as a logger
        return {None: type(value)} | dict(
            sorted(held.items(), key=lambda item: str(item[0]))
        ), False

    def _parts_of_function(self, function: types.FunctionType) -> tuple[dict[Any, Any], bool]:
        parts: dict[Any, Any] = {}
        is_users = not _is_library(function.__module__)
        if is_users:
            steps = list(_steps_of(function.__code__))
            self._names.update(step.argval for step in steps if step.opcode in dis.hasname)
            names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
            parts = {None: function.__code__} | dict(enumerate(function.__defaults__ or ()))
            parts |= function.__kwdefaults__ or {}
            parts |= {n: function.__globals__[n] for n in names if n in function.__globals__}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                parts[name] = cell.cell_contents
        return parts, is_users


def _steps_of(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _steps_of(constant)

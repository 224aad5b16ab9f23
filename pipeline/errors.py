"""What the package raises and warns about."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self


class InputError(ValueError):
    """Something the user gave cannot work. The message names the field and the cure.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> try:
    ...     ifga.Gaussian(width=-1)
    ... except ifga.InputError as error:
    ...     print(error)
    width.0: must be greater than 0, but is -1
    """


class StoreError(InputError):
    """A store cannot be used as asked. Nothing in it has been lost.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> try:
    ...     ifga.open_result("missing.zarr")
    ... except ifga.StoreError:
    ...     print("not there")
    not there
    """


class DamageError(StoreError):
    """A file of a store is missing or corrupt. Running again computes it again."""


class ObstacleError(StoreError):
    """A user's own file or link lies where a run must write."""


class ClusterError(InputError):
    """The workers or the scheduler failed in the middle of a run, whose store is kept."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than asked. The message says why, and what helps.

    Examples
    --------
    >>> import warnings
    >>> import inchworm_fga as ifga
    >>> warnings.simplefilter("error", ifga.AccuracyWarning)  # stop at any warning
    """


def suggest(word: object, valid: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest valid one, or else all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(word)[:200].lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(names)}"


class FieldError(InputError):
    """An input error that knows its field, so that enclosing objects can extend the path."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field, self.reason = field, reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason

    def within(self, parent: str) -> Self:
        return type(self)(".".join(part for part in (parent, self.field) if part), self.reason)


class UnsuitableMethodError(FieldError):
    """The input is sound, but this method cannot solve it. The message names one that can."""


@contextmanager
def within(parent: str) -> Iterator[None]:
    """Name ``parent`` in the input errors raised inside."""
    try:
        yield
    except InputError as error:
        located = error if isinstance(error, FieldError) else FieldError("", str(error))
        raise located.within(parent) from None

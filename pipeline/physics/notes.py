"""Telling users the units of the numbers in a solver's messages."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import FieldError

if TYPE_CHECKING:
    from .converter import Converter

_SHOWS_A_VALUE = r"\b([xyztpq]|dt|omega|time)\b( =)? \(?\[?-?\d"


def noted(message: str, converter: Converter | None) -> str:
    """A solver's message, with the units of its numbers if they could be mistaken."""
    if not converter:
        return message
    shown = r"\d" if any(converter.scales) else _SHOWS_A_VALUE
    note = converter.scales.note(converter.system)
    return f"{message} {note}" if re.search(shown, message) and note not in message else message


@contextmanager
def noting_units(converter: Converter | None) -> Iterator[None]:
    """Apply `noted` to the input errors that are raised inside, and to what is logged."""

    def note(record: logging.LogRecord) -> bool:
        if re.search(_SHOWS_A_VALUE, message := record.getMessage()):
            record.msg, record.args = noted(message, converter), ()
        return True

    if not converter:
        yield
        return
    logger = logging.getLogger("inchworm_fga")
    logger.addFilter(note)
    try:
        yield
    except FieldError as error:
        raise type(error)(error.field, noted(error.reason, converter)) from error.__cause__
    finally:
        logger.removeFilter(note)

"""Finding a value, which may carry a unit, among the labels of a result's coordinate."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..errors import FieldError, InputError, within
from ..physics.field_dimensions import dimension_at
from ..quantities.conversion import own_size, size_as
from ..quantities.dimensions import TIME
from ..quantities.measures import Measure, unit_carried
from ..spec.fields import with_any_unit

_ROUNDING = 1e-12  # relative; labels and conversions are rounded to 14 or 15 digits


def as_label(labels: xr.DataArray, value: Any) -> Any:
    """``value`` as a number in the unit of ``labels``, or as text if they are text."""
    is_text = labels.dtype.kind not in "iuf"
    with within(str(labels.name)):
        if not (is_text and isinstance(value, str)):
            value = with_any_unit(value)
        if not isinstance(value, str | int | float):
            raise InputError(f"must be one of the result's values, not {value!r:.60}")
        if is_text:
            return str(value)
        return _converted(value, labels) if isinstance(value, Measure) else value


def _converted(value: Measure, labels: xr.DataArray) -> float:
    if not (unit := unit_carried(labels)):
        raise InputError(f'"{value}" has a unit, but the result has none here; give a bare number')
    if value.unit == unit:
        return float(value)
    kinds = [TIME if labels.name == "time" else dimension_at(labels.attrs.get("key", labels.name))]
    with suppress(InputError):  # a parameter or a strength has the dimension of its unit
        kinds.append(own_size(unit)[1])
    for needed in kinds:
        if (wanted := size_as(unit, needed)) and (given := size_as(value.unit, needed)):
            return float(value) * given / wanted
    raise InputError(f'"{value}" cannot be converted to {unit}; give it in that unit')


def position_of(labels: xr.DataArray, value: Any) -> int:
    """Of a label, to rounding; among texts, as in order = [1, "all"], of its text."""
    values, label = np.atleast_1d(labels.values), as_label(labels, value)
    is_text = isinstance(label, str)
    matches = values.astype(str) == label if is_text else np.isclose(values, label, _ROUNDING, 0)
    if not matches.any():
        known = f"{values.tolist()!s:.200} {unit_carried(labels)}".rstrip()
        raise FieldError(str(labels.name), f"{label!r} is not in the result, which has {known}")
    return int(matches.argmax())

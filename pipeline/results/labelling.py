"""From a result in working units to the same in the user's, with attributes that Pint reads.

A task labels each variable with its dimension in words, such as "1/length". That gives the factor
by which the workers multiply it, and the unit that replaces the words.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.arrays import Array
from ..execution.jobs import Chunk
from ..physics.converter import Converter, parameter_value
from ..physics.field_dimensions import coupling_power, dimension_at
from ..physics.notes import noted
from ..physics.units import PRESETS
from ..quantities.conversion import System, size_as
from ..quantities.dimensions import (
    ACTION,
    ENERGY,
    FREQUENCY,
    LENGTH,
    MOMENTUM,
    NUMBER,
    TEMPERATURE,
    TIME,
    Dimension,
)
from ..quantities.measures import are_comparable, unit_in
from ..quantities.registry import ATOMIC
from ..request.request import Request
from ..request.working import stated_windows
from ..spec.keys import sweep_path
from ..storage.array_group import ArrayGroup
from ..tasks.publication import Publication
from ..tasks.task import VariableUnits

_WORDS = {"length": LENGTH, "time": TIME, "energy": ENERGY, "momentum": MOMENTUM, "action": ACTION}
_POWERS = {"²": 2, "³": 3}


def _named(text: str) -> Dimension:
    """Of the attribute that a result has without units: "1/length²" or "length/time/energy"."""
    if text == "temperature":
        return TEMPERATURE
    dimension = NUMBER
    for over, word, power in re.findall(r"(/?)([a-z]+)([²³]?)", text):
        dimension *= _WORDS[word] ** (_POWERS.get(power, 1) * (-1 if over else 1))
    return dimension


def _of_functions(point: Request, converter: Converter) -> VariableUnits:
    """Those of the variables that depend on a user's function."""
    units: VariableUnits = {
        f"expectation_{name}": (converter.dimension_of(spec), converter.size_of(spec))
        for name, spec in point.output.expectations.items()
    }
    return units | point.task.units_from_functions(converter)


def _multiplied(
    factors: Mapping[str, Any], function: Callable[..., Any], *arguments: Any
) -> dict[str, Any]:
    values = function(*arguments)
    return values | {n: _times(values[n], factors[n]) for n in factors.keys() & values.keys()}


def _shifted(shifts: Mapping[str, float], function: Callable[..., Any], *arguments: Any) -> Any:
    values = function(*arguments)
    return values | {name: values[name] + shift for name, shift in shifts.items()}


def _times(values: Any, factor: Any) -> Array:
    """Part by part, since a complex product would make NaN of an infinity."""
    product = np.array(values, complex if np.iscomplexobj(values) else float)
    product.real *= factor
    if np.iscomplexobj(product):
        product.imag *= factor
    return product


def multiplying(chunk: Chunk, factors: Mapping[str, Any]) -> Chunk:
    """The same work, with each variable multiplied by its factor."""
    arguments = factors, chunk.function, *chunk.arguments
    return replace(chunk, function=_multiplied, arguments=arguments)


def _tidy(values: Array) -> Array:
    """Rounded, so that 0.3 is the 0.3 that one selects."""
    return np.array([float(f"{value:.15g}") for value in values])


def _frequencies(
    given: tuple[float, ...], converter: Converter, symbol: str
) -> tuple[Array, dict[str, str]]:
    """In the unit that they were asked in, if that is one. ``symbol`` is ω, with any index."""
    unit, system = next(filter(None, map(unit_in, given)), ""), converter.system
    if not unit or unit == ATOMIC or not are_comparable(given):
        values = np.array([system.number(each, FREQUENCY) for each in given])
        return values, {"long_name": f"frequency {symbol}", "units": system.text(FREQUENCY)}
    name = "frequency ω/2π" if "Hz" in unit else "frequency ω"
    name = "energy ħω" if size_as(unit, ENERGY) and "Hz" not in unit and "rad" not in unit else name
    name = "wavenumber" if size_as(unit, LENGTH**-1) else name
    name = name.replace("ω", symbol) if "ω" in name or symbol == "ω" else f"{name} {symbol}"
    return np.array(list(map(float, given))), {"long_name": name, "units": unit}


def _swept_unit(key: str, values: tuple[Any, ...], converter: Converter) -> dict[str, str]:
    path, unit = sweep_path(key), unit_in(values[0])
    if any(isinstance(value, str) for value in values):
        return {}
    if unit and unit != ATOMIC:
        return {"units": unit}
    if "parameters" in path:
        known = parameter_value(converter.parameters[path[-1]], converter.system)[1]
    elif coupling_power(path[-1]) and path[-1] != "friction":
        known = None  # it depends on the coupling
    else:
        known = dimension_at(key)
    system = System.of(*PRESETS["atomic"]) if unit else converter.system
    return {"units": system.text(known)} if known and known != NUMBER else {}


def stated_coordinates(request: Request, working: Mapping[str, Any]) -> dict[str, Any]:
    """The result's coordinates, each (values, attributes), from those in working units."""
    coordinates = dict(working)
    if not (converter := request.converter):
        return coordinates
    for name, (values, attributes) in working.items():
        if key := attributes.get("key"):
            unit = _swept_unit(key, request.sweep[key], converter)
            coordinates[name] = values, {**attributes, **unit}
        elif name.startswith("omega") and "frequencies" in request.task.coordinate_names:
            symbol = attributes["long_name"].split()[-1]
            coordinates[name] = _frequencies(dict(request.task)["frequencies"], converter, symbol)
        elif "units" in attributes:
            dimension = _named(attributes["units"])
            unit = {"units": converter.system.text(dimension)}
            coordinates[name] = (
                _tidy(values * converter.scales.of(dimension)),
                {**attributes, **unit},
            )
    return coordinates


def in_stated_units(request: Request, found: Publication) -> Publication:
    """The publication of a request's working form, for the request itself."""
    if not (converter := request.converter):
        return found
    common: VariableUnits = {}
    shifts, kelvin = {}, size_as("K", TEMPERATURE) or math.nan
    for name, variable in found.layout.variables.items():
        if "units" in variable.attrs:
            dimension = _named(variable.attrs["units"])
            in_kelvin = converter.system.size(ENERGY) / kelvin if dimension is TEMPERATURE else 1
            common[name] = dimension, converter.scales.of(dimension) * in_kelvin
        elif "logarithm_of" in variable.attrs:
            shifts[name] = math.log(converter.scales.of(_named(variable.attrs["logarithm_of"])))
    points = {index: request.stated_point(index) for index in request.points}
    units = {
        index: common | _of_functions(point, point.problem.converter_to(converter.scales))
        for index, point in points.items()
    }
    variables = dict(found.layout.variables)
    for name, variable in variables.items():
        first, *others = {each.get(name, (None,))[0] for each in units.values()}
        if first and not others:
            unit = "K" if first is TEMPERATURE else converter.system.text(first)
            variables[name] = replace(variable, attrs={**variable.attrs, "units": unit})
        elif name in shifts:
            unit = converter.system.text(_named(variable.attrs["logarithm_of"]))
            variables[name] = replace(variable, attrs={**variable.attrs, "logarithm_of": unit})

    def chunks(result: ArrayGroup) -> list[Chunk]:
        factors = {i: {n: size for n, (_, size) in each.items()} for i, each in units.items()}
        lead = len(request.sweep)
        scaled = [multiplying(chunk, factors[chunk.index[:lead]]) for chunk in found.chunks(result)]
        if not shifts:
            return scaled
        return [
            replace(each, function=_shifted, arguments=(shifts, each.function, *each.arguments))
            for each in scaled
        ]

    coordinates = stated_coordinates(request, found.layout.coordinates)
    return Publication(
        replace(found.layout, variables=variables, coordinates=coordinates),
        chunks,
        stated_windows(found.windows, converter.scales),
        [noted(warning, converter) for warning in found.warnings],
    )


def working_units(converter: Converter) -> dict[str, tuple[float, str]]:
    """Those of the groups that solvers keep: for each dimension, a factor and the user's unit."""
    return {
        n: (converter.scales.of(each), converter.system.text(each)) for n, each in _WORDS.items()
    }

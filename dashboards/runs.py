"""A result as the views read it: lazily, and one point of its sweep at a time."""

import itertools
import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr

from ..pipeline.errors import InputError
from ..pipeline.physics.field_dimensions import coupling_power
from ..pipeline.quantities.conversion import System
from ..pipeline.quantities.dimensions import LENGTH, MOMENTUM, TIME
from ..pipeline.results.reading import (
    ResultOrStore,
    StorageOptions,
    as_result,
    changed,
    checked_result,
    described,
    location_of,
    read_result,
)
from ..pipeline.storage.location import Location
from ..pipeline.storage.run_store import RunStore
from ..pipeline.tasks import DEFAULT_TASK, TASKS
from ..pipeline.tasks.task import Task, task_class
from ..pipeline.tasks.views import ViewName
from .plots.thinning import some_of, spread
from .text import error_text, plain, setting, unit_label
from .units import Change, by_system, like, relabelled, system_of

_HISTORY_TIMES = 500  # about the pixels along a plot's time axis
_HISTORY_VALUES = 2**24  # 128 MB to read, which bounds the wait for a view
_MOST_PANELS, _MOST_CURVES = 4, 7  # that stay legible in one picture
_WORKING = {"length": LENGTH, "time": TIME, "momentum": MOMENTUM}
_Value = TypeVar("_Value")


@dataclass(eq=False)
class Run:
    """``pixels`` bounds each side of the maps that are drawn of it."""

    result: xr.Dataset
    name: str
    pixels: int
    stated: "Run | None" = None
    """The same in its own units, if it has been converted."""
    target: System | None = None
    """The units that it has been converted to."""
    factors: Mapping[Hashable, float] = field(default_factory=dict)
    """By which the result's data must then be multiplied, as a `Selection` does."""
    _memory: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, given: ResultOrStore, pixels: int = 600, storage_options: StorageOptions = None
    ) -> Self:
        if not isinstance(given, xr.Dataset | str | os.PathLike):
            raise InputError(
                f"result: expected what solve returned, or the path of a store, but got a "
                f"{type(given).__name__}"
            )
        result = as_result(given, storage_options)
        source = result.encoding.get("source")
        name = store_name(source) if source else "result"
        own = cls(result, name, pixels).declared.coordinate_names.values()
        # After result.sel(xi=1.6), the value is still needed for labels and to find its groups.
        for dimension, coordinate in list(result.coords.items()):
            if not coordinate.ndim and (dimension in own or "key" in coordinate.attrs):
                result = result.expand_dims(dimension)
        if source:
            result.encoding["source"] = source
        return cls(result, name, pixels)

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The table ``[task]``."""
        return described(self.result, "request").get("task", {})

    @property
    def task(self) -> str:
        return str(self.arguments.get("kind", DEFAULT_TASK))

    @cached_property
    def declared(self) -> type[Task]:
        """The task's class. One that this release lacks declares nothing, and so has no views."""
        return task_class(self.task) if self.task in TASKS else Task

    @property
    def coordinate(self) -> str:
        """The dimension along which the task's curves run, if it has any."""
        return next(iter(self.declared.coordinate_names.values()), "")

    @property
    def has_density(self) -> bool:
        return ViewName.DENSITY in self.declared.views

    @property
    def is_timed(self) -> bool:
        """Whether it holds a state at each of its times."""
        return self.has_density and bool(self.coordinate)

    @cached_property
    def axes(self) -> list[str]:
        return [axis for axis in "xyz" if axis in self.result.dims]

    @cached_property
    def times(self) -> list[float]:
        return self.result["time"].values.tolist() if "time" in self.result.dims else [0.0]

    @cached_property
    def sweep(self) -> dict[str, list[Any]]:
        return _swept_values(self.result)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """What each point's solver reported, for the whole sweep."""
        return described(self.result, "points")

    @property
    def warnings(self) -> list[str]:
        return [str(warning) for warning in described(self.result, "warnings")]

    @property
    def has_units(self) -> bool:
        return "working_units" in self.result.attrs

    @cached_property
    def system(self) -> System | None:
        """The problem's own units."""
        return system_of(self.result)

    def in_units_of(self, runs: Sequence["Run"]) -> "Run":
        """In those of the first run that has units, and of the first that has each coordinate."""
        if not self.system:
            return self
        others = [run for run in runs if run.system]
        target, changes = others[0].system or self.system, dict[Hashable, Change]()
        for name in self.result.variables:
            array = self.result[name]
            if str(name).startswith("omega") or "key" in array.attrs:
                alike = (like(array, r.result[name]) for r in others if name in r.result.coords)
                changes[name] = next(filter(None, alike))
            else:
                changes[name] = by_system(array, self.system, target)
        factors = {name: factor for name, (factor, _) in changes.items()}
        if target == self.system and set(factors.values()) == {1}:
            return self
        result = relabelled(self.result, changes)
        return replace(self, result=result, stated=self, target=target, factors=factors, _memory={})

    def converted(self, group: xr.Dataset) -> xr.Dataset:
        """A small group that states its units, in those of the result."""
        if not (self.system and self.target):
            return group
        changes = {n: by_system(group[n], self.system, self.target) for n in group.variables}
        group = relabelled(group, changes)
        return group.assign({n: _scaled(group[n], changes[n][0]) for n in group.data_vars})

    def setting(self, dimension: str, value: Any) -> str:
        """Such as ``temperature = 300 K``."""
        unit = unit_label(self.result[dimension]) if dimension in self.result.coords else ""
        return f"{setting(dimension, value)} {unit}".rstrip()

    def swept_unit(self, dimension: str) -> str:
        """Empty without units. A bare number in a problem with units may be in any of those."""
        array = self.result[dimension]
        if (unit := unit_label(array)) or not self.system:
            return unit
        key = array.attrs["key"]
        is_open = array.dtype.kind in "iuf" and (
            "parameters" in key or coupling_power(key.rpartition(".")[2])
        )
        return f"({', '.join(self.system.names)})" if is_open else ""

    def working_unit(self, dimension: str) -> tuple[float, str]:
        """What the solvers' groups count a length, a time or a momentum in."""
        size, unit = (
            described(self.result, "working_units")[dimension] if self.has_units else (1, "")
        )
        if self.system and self.target:
            kind = _WORKING[dimension]
            return size * self.system.size(kind) / self.target.size(kind), self.target.text(kind)
        return float(size), str(unit)

    def selections(
        self, chosen: Mapping[str, Any], time: float | None = None
    ) -> Iterator["Selection"]:
        """At the nearest time, or the last. A dimension not in ``chosen`` takes all its values.

        There is no selection if this run lacks a chosen value.
        """
        step = -1 if time is None else int(np.abs(np.subtract(self.times, time)).argmin())
        positions = [
            [i for i, value in enumerate(values) if chosen.get(name, value) == value]
            for name, values in self.sweep.items()
        ]
        for index in itertools.product(*positions):
            yield Selection(self, index, step)

    def remember(self, key: Hashable, read: Callable[[], _Value]) -> _Value:
        if key not in self._memory:
            self._memory[key] = read()
        return self._memory[key]


def _scaled(array: xr.DataArray, factor: float) -> xr.DataArray:
    """Part by part, since a complex product would make NaN of an infinity."""
    if factor == 1:
        return array
    values = np.array(array.values, order="C", ndmin=1)
    return array.copy(data=(values.view(float) * factor).view(values.dtype).reshape(array.shape))


def store_name(address: str) -> str:
    return plain(PurePath(address).name.removesuffix(".zarr"), 40)


def _swept_values(result: xr.Dataset) -> dict[str, list[Any]]:
    names = result["error_estimate"].dims if "error_estimate" in result else tuple(result.dims)
    return {
        str(name): result[name].values.tolist() for name in names if "key" in result[name].attrs
    }


@dataclass(frozen=True)
class Selection:
    """One point of a run's sweep, at one of its times."""

    run: Run
    index: tuple[int, ...]
    step: int

    @property
    def time(self) -> float:
        return self.run.times[self.step]

    @property
    def swept(self) -> dict[str, Any]:
        pairs = zip(self.run.sweep.items(), self.index, strict=True)
        return {name: values[position] for (name, values), position in pairs}

    def settings(self, without: str = "") -> list[str]:
        return [
            self.run.setting(name, value) for name, value in self.swept.items() if name != without
        ]

    def at_times(self, most: int) -> list["Selection"]:
        """The same point, from the first time to the last."""
        return [Selection(self.run, self.index, step) for step in spread(len(self.run.times), most)]

    def _variable(self, name: str) -> xr.DataArray:
        """A state in equilibrium is given its one time."""
        point = self.run.result[name].isel(dict(zip(self.run.sweep, self.index, strict=True)), True)
        return point if "time" in point.dims else point.expand_dims(time=self.run.times)

    def values(self, name: str) -> Any:
        """A number or a curve. The whole sweep's are read at once, since they are small."""
        result, sweep = self.run.result, self.run.sweep
        whole = self.run.remember(name, lambda: self._loaded(result[name].transpose(*sweep, ...)))
        return whole.values[self.index]

    def _loaded(self, array: xr.DataArray) -> xr.DataArray:
        return _scaled(array.compute(), self.run.factors.get(array.name, 1))

    def read(self, name: str) -> xr.DataArray:
        return self._loaded(self._variable(name).isel(time=self.step, drop=True))

    def history(self, name: str) -> xr.DataArray:
        """A variable at all times, or at as many as are quick to read."""

        def read() -> xr.DataArray:
            variable, count = self._variable(name), len(self.run.times)
            most = np.clip(_HISTORY_VALUES * count // variable.size, 2, _HISTORY_TIMES)
            return self._loaded(variable.isel(time=spread(count, int(most))))

        return self.remember(name, read)

    def remember(self, key: Hashable, read: Callable[[], _Value]) -> _Value:
        """Keep what holds for this point at every time."""
        return self.run.remember((self.index, key), read)

    @property
    def report(self) -> dict[str, Any]:
        """This point's entry in the attribute ``points``."""
        return self.remember("point's report", self._find_report)

    def _find_report(self) -> dict[str, Any]:
        # The result may be a selection, whose positions are not those of the store.
        whole = self.run.remember("whole result", lambda: read_result(self._location))
        self._require_same(whole.attrs)
        sweep, swept = _swept_values(whole), replace(self, run=self.run.stated or self.run).swept
        if sweep.keys() != swept.keys():
            raise InputError("result: has lost a swept coordinate; select without drop=True")
        index = [values.index(swept[name]) for name, values in sweep.items()]
        return next(point for point in self.run.points if point["index"] == index)

    def _require_same(self, root: Mapping[str, Any]) -> None:
        if root["request"] != self.run.result.attrs["request"]:
            raise changed(self._location)

    @property
    def _location(self) -> Location:
        if "source" not in self.run.result.encoding:
            raise InputError(
                "result: this view reads the run's store, and this result has none; solve with "
                "store='run.zarr', and pass that path or the result as solve returned it"
            )
        return location_of(self.run.result.encoding["source"])

    def has_group(self, name: str) -> bool:
        return name in self.report["tables"]

    def group(self, name: str) -> xr.Dataset:
        def read() -> xr.Dataset:
            group = checked_result(self._location, self.report["group"] + name)
            self._require_same(RunStore(self._location).existing())
            if name == "baths":
                return self.run.converted(group)
            if "time" in group.coords and self.run.has_units:
                return group.assign_coords(time=group["time"] * self.run.working_unit("time")[0])
            return group

        return self.remember(("group", name), read)


def by_task(selections: Sequence[Selection]) -> list[list[Selection]]:
    tasks = dict.fromkeys(each.run.task for each in selections)
    return [[each for each in selections if each.run.task == task] for task in tasks]


def points_by_panel(points: Sequence[Selection]) -> list[list[Selection]]:
    """A few panels of one run, each with a few values of the first dimension that varies."""
    first = next((i for i, n in enumerate(map(len, points[0].run.sweep.values())) if n > 1), 0)
    panels: dict[tuple[int, ...], list[Selection]] = {}
    for point in points:
        panels.setdefault(point.index[first + 1 :], []).append(point)
    return [some_of(panel, _MOST_CURVES) for panel in some_of(list(panels.values()), _MOST_PANELS)]


def captions(
    selections: Sequence[Selection], timed: bool = True, without: str = ""
) -> tuple[str, list[str]]:
    """What the selections share, for a title, and what tells each apart, for a legend.

    Neither names the dimension ``without``, which has an axis.
    """
    settings = [selection.settings(without) for selection in selections]
    shared = [text for text in settings[0] if all(text in own for own in settings)]
    labels = [[text for text in own if text not in shared] for own in settings]
    if len({selection.run for selection in selections}) > 1:
        labels = [
            [selection.run.name, *label]
            for selection, label in zip(selections, labels, strict=True)
        ]
    if len({(selection.run, selection.index) for selection in selections}) < len(selections):
        for selection, label in zip(selections, labels, strict=True):
            label.append(selection.run.setting("time", selection.time))
    elif timed and (moving := [each for each in selections if each.run.is_timed]):
        # Runs may differ in their nearest time. A legend must not change while time plays.
        times = {
            each.run.name: each.run.setting("time", each.time).removeprefix("t = ")
            for each in moving
        }
        named = ", ".join(f"{time} in {name}" for name, time in times.items())
        is_one = len(set(times.values())) == 1
        shared.append(moving[0].run.setting("time", moving[0].time) if is_one else f"t = {named}")
    return ", ".join(shared), [", ".join(label) for label in labels]


def state_captions(selections: Sequence[Selection]) -> tuple[str, list[str]]:
    """As `captions`. States that have no curve of their error over time carry it in the title."""
    title, labels = captions(selections)
    if all(not each.run.is_timed and "error_estimate" in each.run.result for each in selections):
        title = "\n".join(filter(None, [title, error_note(selections, " in L1")]))
    return title, labels


def _omits_its_own_error(point: Mapping[str, Any]) -> bool:
    is_included = "choice" in point or point["method"]["kind"] == "instanton"
    return bool(point.get("method_error")) and not is_included


def error_note(selections: Sequence[Selection], norm: str = "") -> str:
    """The largest estimate, and whether it leaves out an error of the method."""
    worst = np.max([each.values("error_estimate").max() for each in selections])
    points = (point for run in {each.run for each in selections} for point in run.points)
    is_partial = any(_omits_its_own_error(point) for point in points)
    return f"estimated error {error_text(worst)}{norm}" + ", plus the method's own" * is_partial


def panel_titles(selections: Sequence[Selection], timed: bool = True) -> list[str]:
    """A title for each selection, where each has a plot of its own."""
    several = len({selection.run for selection in selections}) > 1
    return [
        ", ".join(
            [selection.run.name] * several
            + selection.settings()
            + [selection.run.setting("time", selection.time)] * (timed and selection.run.is_timed)
        )
        for selection in selections
    ]

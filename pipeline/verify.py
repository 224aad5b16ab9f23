"""The error of a method, measured by solving the same problem exactly."""

from __future__ import annotations

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from .errors import AccuracyWarning, FieldError, UnsuitableMethodError
from .execution.cluster import ClusterLike
from .methods import METHODS, method_class
from .methods.auto.candidates import candidates
from .methods.auto.reference import exact_kinds, reference_kinds
from .methods.method import Method, MethodLike, as_method
from .methods.solver import logger
from .physics.problem import Problem
from .quantities.measures import all_with
from .request.configuration import as_arguments
from .request.request import Request
from .results.reading import ResultOrStore, StorageOptions, StoreName, as_result, described
from .solve import solve
from .spec.arguments import Fields
from .spec.keys import differences
from .storage.location import Location
from .storage.run_store import RunStore
from .storage.stored_tables import stored_tables
from .tasks import DEFAULT_TASK, TASKS
from .tasks.task import task_class

_PHYSICS = ("problem", "bath", "units")
_MOST_MISSED = 0.02  # of the probability, outside the window on which the distance is measured
_USELESS = 0.1  # a reference's own error
_MOST_SECONDS = 300  # for each point, to check a closed solution


def _problem_and_sweep(stored: dict[str, Any], problem: Problem | None) -> tuple[Problem, dict]:
    sweep = {k: v for k, v in stored.get("sweep", {}).items() if not k.startswith("method.")}

    def physics(description: dict[str, Any]) -> dict[str, Any]:
        return {name: table for name, table in description.items() if name in _PHYSICS}

    # Any task serves to read the problem, but only a rate accepts one without a bath or a start.
    is_rate = stored.get("task", {}).get("kind") == "rate"
    if problem is None:
        asked = {"task": {"kind": "rate"}} if is_rate else {"output": {"times": [0]}}
        return as_arguments(physics(stored) | asked)["problem"], sweep
    given = Request.of(problem, None, task="rate" if is_rate else {"times": [0]}).description
    if lines := list(differences(physics(stored), physics(given))):
        raise FieldError("problem", f"is not the one that was solved ({lines[0]})")
    return problem, sweep


def _task(stored: dict[str, Any], result: xr.Dataset, functions: Fields | None) -> dict[str, Any]:
    """The task's table, for the times or frequencies that the result still has."""
    task = stored.get("task", {"kind": DEFAULT_TASK}) | dict(functions or {})
    for name, value in task.items():
        if isinstance(value, dict) and "callable" in value:
            reason = f"was a Python function, which is not stored; pass task={{{name!r}: …}}"
            raise FieldError(f"task.{name}", reason)
    known = task.get("kind") in list(TASKS)  # else the request refuses it
    for name, coordinate in task_class(task["kind"]).coordinate_names.items() if known else ():
        if coordinate in result.coords:
            unit = result[coordinate].attrs.get("units", "") if "units" in stored else ""
            task[name] = all_with(np.atleast_1d(result[coordinate].values).tolist(), unit)
    return task


def _require_same_task(stored: dict[str, Any], request: Request, given: Fields) -> None:
    tasks = (each.get("task", {}) for each in (stored, request.description))
    was, now = ({"task": {name: task.get(name) for name in given}} for task in tasks)
    if lines := list(differences(was, now)):
        raise FieldError("task", f"is not the one that was solved ({lines[0]})")


def _others_without_error(request: Request) -> list[str]:
    """The kinds, other than the closed solution, that are exact at every point. Cheapest first."""
    seconds = dict.fromkeys(METHODS.keys() - {"exact"}, 0.0)
    for point in request.points.values():
        seconds = {
            each.kind: seconds[each.kind] + each.seconds
            for each in candidates(point, request.tolerance, seconds)[0]
            if not each.solver.method_error and each.seconds < _MOST_SECONDS
        }
    return sorted(seconds, key=seconds.__getitem__)


def _reference_methods(
    request: Request, result: xr.Dataset, store: Location | None
) -> list[Method]:
    """In the order in which to try them. A store that holds a reference keeps its method."""
    used = {point["method"]["kind"] for point in described(result, "points")}
    root = RunStore(store).ours() if store else {}
    held = json.loads(root["request"]).get("method", {}) if root else {}
    if held.get("kind") in exact_kinds():
        return [as_method(held)]
    methods, kinds = [], reference_kinds(request, used)
    if used == {"exact"} and request.task.kind != DEFAULT_TASK:
        kinds = [*_others_without_error(request), "exact"]
    for kind in kinds:
        options = method_class(kind)
        if "seed" in options.model_fields:
            methods.append(options(seed=described(result, "request")["method"].get("seed", 0) + 1))
        elif kind in used and kind != "exact":
            tolerance = min(point["method"]["tolerance"] for point in described(result, "points"))
            methods.append(options(tolerance=tolerance / 3))
        else:
            methods.append(options())
    return methods


def _discretisation_error(result: xr.Dataset) -> xr.DataArray:
    """The estimate, less any forecast of the method's own error, which is what is measured."""
    estimate, points = result["error_estimate"], described(result, "points")
    forecasts = [point["errors"].get("method", 0.0) for point in points]
    if not any(forecasts):
        return estimate
    swept = [dim for dim in estimate.dims if "key" in result[dim].attrs]
    own = xr.DataArray(np.reshape(forecasts, [result.sizes[dim] for dim in swept]), dims=swept)
    return ((estimate**2 - own**2).clip(min=0) ** 0.5).where(estimate > 0.999 * own, estimate)


def verify(
    result: ResultOrStore,
    method: MethodLike | None = None,
    *,
    problem: Problem | None = None,
    task: Fields | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Measure a result's true error, by solving its problem again with an exact method.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` or another task returned, or its store.
    method : method, str or dict, optional
        The exact method. By default, `Exact` if the problem is quadratic. Else it is the cheaper of
        `SplitStep` and `HEOM`, and if possible not the one that gave the result. For the other
        tasks, a result by `Exact` is checked by `HEOM` or `Langevin`.
    problem : Problem, optional
        Needed only if it held Python functions, which are not stored.
    task : dict, optional
        Likewise for the task's arguments, as in ``{"a": dipole}``.
    store, cluster, progress, storage_options
        As for `solve`, for the second run.

    Returns
    -------
    xarray.Dataset
        The ``distance`` of the two results, in the norm of ``error_estimate``; the
        ``discretisation_error`` and ``reference_error`` that the two runs estimate for themselves;
        ``method_error``, the part of the distance that those leave unexplained, or NaN if the
        reference failed; and the ``reference_density``, or for another task the likes of
        ``reference_spectrum``.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> check = ifga.verify(ifga.solve(well, [0, 1], "split-step"))
    >>> bool(check.distance.max() < 1e-3)
    True
    """
    result = as_result(result, storage_options)
    stored = stored_tables(result.attrs["request"], "the result's request")
    problem, sweep = _problem_and_sweep(stored, problem)
    asked = _task(stored, result, task)
    request = Request.of(problem, None, None, None, sweep, asked)
    _require_same_task(stored, request, task or {})
    if method is None:
        location = None if store is None else Location.of(store, storage_options)
        methods = _reference_methods(request, result, location)
    elif (methods := [as_method(method)])[0].caveat:
        raise FieldError("method", f"must be an exact one: {' or '.join(map(repr, exact_kinds()))}")
    axes = list(problem.axes) if "density" in request.task.compared else []
    for chosen in methods:
        try:
            reference = solve(
                problem,
                method=chosen,
                task=asked,
                output={axis: result[axis].values for axis in axes},
                sweep=sweep,
                store=store,
                cluster=cluster,
                overwrite=chosen is not methods[0],
                progress=progress,
                storage_options=storage_options,
            )
            break
        except UnsuitableMethodError:
            if chosen is methods[-1]:
                raise
    names = {result[name].attrs.get("key"): name for name in result.coords}
    renamed = {old: names[key] for old, key in zip(request.sweep_dimensions, sweep, strict=True)}
    shared = (*axes, *request.task.coordinate_names.values())
    reference = reference.rename(renamed).assign_coords(
        {name: result[name] for name in shared if name in result.dims}
    )
    if chosen.kind in (point["method"]["kind"] for point in described(result, "points")):
        logger.warning(
            "The reference is by %s, as the result is, so it cannot show that method's own faults.",
            chosen.kind,
        )
    covered = reference["density"].integrate(axes) if axes else xr.DataArray(1.0)
    if (missed := float(abs(covered - reference.get("survival", 1)).max())) > _MOST_MISSED:
        message = (
            f"The output window misses or misjudges {missed:.0%} of the probability, and the "
            "distance is measured on it alone. Solve again with a wider or finer one."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    distance = request.task.distance(result, reference)
    own, theirs = _discretisation_error(result), reference["error_estimate"]
    unexplained = (distance**2 - own**2 - theirs**2).clip(min=0) ** 0.5
    unexplained = unexplained.where(theirs < _USELESS)
    columns = {
        "distance": (distance, request.task.distance_name),
        "method_error": (unexplained, "error of the method"),
        "discretisation_error": (own, "estimated error of discretisation"),
        "reference_error": (theirs, f"estimated error of the exact {request.task.compared[0]}"),
    }
    variables = {
        name: values.drop_attrs(deep=False).assign_attrs(long_name=long_name, units="1")
        for name, (values, long_name) in columns.items()
    }
    attributes = {"reference_method": chosen.kind, "warnings": reference.attrs["warnings"]}
    compared = [name for name in (*request.task.compared, "coherence") if name in reference]
    variables |= {f"reference_{name}": reference[name] for name in compared}
    return xr.Dataset(variables, attrs=attributes)

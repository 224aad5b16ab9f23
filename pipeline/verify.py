"""The error of a method, measured by solving the same problem exactly."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from .errors import AccuracyWarning, FieldError, InputError
from .execution.cluster import ClusterLike
from .methods import METHODS, method_class
from .methods.exact.options import Exact
from .methods.exact.solver import obstacle
from .methods.method import Method, MethodLike, as_method
from .methods.split_step.options import SplitStep
from .model.model import Model
from .physics.problem import Problem
from .request.configuration import as_arguments
from .request.request import Request
from .results.reading import ResultOrStore, StorageOptions, StoreName, as_result, described
from .solve import solve
from .spec.keys import differences

_MOST_MISSED = 0.02
_USELESS = 0.1  # a reference's own error


def _problem_and_sweep(stored: dict[str, Any], problem: Problem | None) -> tuple[Problem, dict]:
    sweep = {k: v for k, v in stored.get("sweep", {}).items() if not k.startswith("method.")}

    def physics(description: dict[str, Any]) -> dict[str, Any]:
        return {name: table for name, table in description.items() if name in ("problem", "bath")}

    if problem is None:
        return as_arguments(physics(stored) | {"output": {"times": [0]}})["problem"], sweep
    given = Request.of(problem, [0]).description
    if lines := list(differences(physics(stored), physics(given))):
        raise FieldError("problem", f"is not the one that was solved ({lines[0]})")
    return problem, sweep


def _reference_method(request: Request, seed: int) -> Method:
    models = (
        Model.of(point.problem, 1e-2, request.task.duration) for point in request.points.values()
    )
    if not any(obstacle(model, request.task.duration) for model in models):
        return Exact()
    if len(request.problem.axes) > 2:
        raise InputError(
            "no exact method solves an anharmonic problem in three dimensions; verify a version "
            "of it in fewer, or compare runs at several ε"
        )
    return SplitStep(seed=seed)


def verify(
    result: ResultOrStore,
    method: MethodLike | None = None,
    *,
    problem: Problem | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Measure a result's true error, by solving its problem again with an exact method.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    method : method, str or dict, optional
        The exact method. By default, `Exact` if the problem is quadratic, and else `SplitStep`.
    problem : Problem, optional
        Needed only if it held Python functions, which are not stored.
    store, cluster, progress, storage_options
        As for `solve`, for the second run.

    Returns
    -------
    xarray.Dataset
        Over time, the L1 ``distance`` of the two densities; the ``discretisation_error`` and
        ``reference_error`` that the two runs estimate for themselves; ``method_error``, the part
        of the distance that those leave unexplained, or NaN if the reference failed; and
        the ``reference_density``.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> check = ifga.verify(ifga.solve(well, [0, 1], "split-step"))
    >>> bool(check.distance.max() < 1e-3)
    True
    """
    result = as_result(result, storage_options)
    stored = described(result, "request")
    problem, sweep = _problem_and_sweep(stored, problem)
    times = np.atleast_1d(result["time"].values)
    request = Request.of(problem, times, None, None, sweep)
    if method is None:
        method = _reference_method(request, seed=stored["method"].get("seed", 0) + 1)
    elif (method := as_method(method)).caveat:
        exact = " or ".join(repr(kind) for kind in METHODS if not method_class(kind).caveat)
        raise FieldError("method", f"must be an exact one: {exact}")
    axes = list(problem.axes)
    reference = solve(
        problem,
        times,
        method,
        output={axis: result[axis].values for axis in axes},
        sweep=sweep,
        store=store,
        cluster=cluster,
        progress=progress,
        storage_options=storage_options,
    )
    names = {result[name].attrs.get("key"): name for name in result.coords}
    renamed = {old: names[key] for old, key in zip(request.sweep_dimensions, sweep, strict=True)}
    reference = reference.rename(renamed).assign_coords({axis: result[axis] for axis in axes})
    covered = reference["density"].integrate(axes)
    if (missed := float(abs(covered - 1).max())) > _MOST_MISSED:
        message = (
            f"The output window misses or misjudges {missed:.0%} of the probability, and the "
            "distance is measured on it alone. Solve again with a wider or finer one."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    distance = request.task.distance(result, reference)
    own, theirs = result["error_estimate"], reference["error_estimate"]
    unexplained = (distance**2 - own**2 - theirs**2).clip(min=0) ** 0.5
    unexplained = unexplained.where(theirs < _USELESS)
    columns = {
        "distance": (distance, "L1 distance from the exact density"),
        "method_error": (unexplained, "error of the method"),
        "discretisation_error": (own, "estimated error of discretisation"),
        "reference_error": (theirs, "estimated error of the exact density"),
    }
    variables = {
        name: values.drop_attrs(deep=False).assign_attrs(long_name=long_name, units="1")
        for name, (values, long_name) in columns.items()
    }
    attributes = {"reference_method": method.kind, "warnings": reference.attrs["warnings"]}
    return xr.Dataset(variables | {"reference_density": reference["density"]}, attrs=attributes)

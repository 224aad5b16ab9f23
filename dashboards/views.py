"""The public views.

Each takes a result or the path of its store, and returns a HoloViews object. Keywords fix the time
or a swept value, as in ``time=1.5, xi=3.2``; whatever is left free gets a widget.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import holoviews as hv

from ..pipeline.errors import FieldError, InputError, suggest
from ..pipeline.results.reading import ResultOrStore, StorageOptions
from . import catalogue
from .catalogue import MOST_SELECTIONS, View
from .plots.elements import Plot
from .plots.footnote import with_warnings
from .plots.thinning import some_of
from .runs import Run
from .text import symbol


def density(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The density: a curve before the potential in 1D, a map in 2D, three projections in 3D.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact")
    >>> plot = ifga.dashboards.density(result, time=1)
    """
    return _show(catalogue.DENSITY, Run.of(result, storage_options=storage_options), at)


def space_time(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The density as a map over time and position; beyond 1D, each axis's marginal.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact")
    >>> plot = ifga.dashboards.space_time(result)
    """
    return _show(catalogue.SPACE_TIME, Run.of(result, storage_options=storage_options), at)


def sweep(
    result: ResultOrStore,
    /,
    over: str | None = None,
    *,
    storage_options: StorageOptions = None,
    **at: float | str,
) -> hv.core.Dimensioned:
    """The densities along one dimension of a sweep: overlaid in 1D, or else side by side.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    over : str, optional
        The dimension. By default, the first that no keyword fixes.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact", sweep={"mass": [1, 2]})
    >>> plot = ifga.dashboards.sweep(result, time=1)
    """
    run = Run.of(result, storage_options=storage_options)
    free = [name for name in run.sweep if name not in at]
    if not free:
        raise InputError(
            "result: has no swept dimension left to compare; solve with one, such as "
            "sweep={'bath.xi': [0, 1.6]}, and do not fix its value"
        )
    if over is not None and over not in free:
        raise FieldError("over", f"{over!r} is not swept and free; {suggest(str(over), free)}")
    return _show(catalogue.DENSITY, run, at, over or free[0])


def momentum_density(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The density of momentum. Needs ``output={"momentum_density": True}``.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact", output={"momentum_density": True})
    >>> plot = ifga.dashboards.momentum_density(result, time=1)
    """
    return _show(catalogue.MOMENTUM, Run.of(result, storage_options=storage_options), at)


def density_matrix(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """|ρ(x, x′)|, with coherence off the diagonal. Needs ``output={"density_matrix": True}``.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact", output={"density_matrix": True})
    >>> plot = ifga.dashboards.density_matrix(result, time=1)
    """
    return _show(catalogue.DENSITY_MATRIX, Run.of(result, storage_options=storage_options), at)


def wigner(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The Wigner function, blue where it is negative. Needs ``output={"wigner": True}``.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact", output={"wigner": True})
    >>> plot = ifga.dashboards.wigner(result, time=1)
    """
    return _show(catalogue.WIGNER, Run.of(result, storage_options=storage_options), at)


def observables(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """Means, variances, energy, purity, regions and expectations over time.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact")
    >>> plot = ifga.dashboards.observables(result)
    """
    return _show(catalogue.OBSERVABLES, Run.of(result, storage_options=storage_options), at)


def accuracy(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The trace, the estimated error and the series' truncation error over time.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact")
    >>> plot = ifga.dashboards.accuracy(result)
    """
    return _show(catalogue.ACCURACY, Run.of(result, storage_options=storage_options), at)


def beams(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """Up to 5,000 beams in phase space. Needs a beam method, and the run's store.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], store="run.zarr")
    >>> plot = ifga.dashboards.beams(result, time=1)
    """
    return _show(catalogue.BEAMS, Run.of(result, storage_options=storage_options), at)


def pair_matrix(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """|ϱ| between the landmark beams. Needs a beam method, and the run's store.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        The time or swept values to fix, as in ``time=1.5, xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> well = well.replace(bath=ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5))
    >>> result = ifga.solve(well, [0, 1], store="run.zarr")
    >>> plot = ifga.dashboards.pair_matrix(result, time=1)
    """
    return _show(catalogue.PAIR_MATRIX, Run.of(result, storage_options=storage_options), at)


def bath(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """Each bath's spectral density and correlation. Needs the run's store.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``xi=3.2``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> well = well.replace(bath=ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5))
    >>> result = ifga.solve(well, [0, 1], "exact", store="run.zarr")
    >>> plot = ifga.dashboards.bath(result)
    """
    return _show(catalogue.BATH, Run.of(result, storage_options=storage_options), at)


def _stored_value(name: str, value: Any, choices: Mapping[str, list[Any]]) -> Any:
    if name not in choices:
        cure = suggest(name, choices) if choices else "leave it out"
        raise FieldError(name, f"is not something that this view can fix; {cure}")
    for stored in choices[name]:
        are_numbers = isinstance(value, Real) and isinstance(stored, Real)
        if math.isclose(value, stored, rel_tol=1e-6) if are_numbers else str(value) == str(stored):
            return stored
    raise FieldError(name, f"{value!r} is not in the result; choose from {choices[name]!s:.200}")


def _show(view: View, run: Run, at: Mapping[str, Any], over: str | None = None) -> Plot:
    choices = run.sweep | ({"time": run.times} if view.timed else {})
    fixed = {name: _stored_value(name, value, choices) for name, value in at.items()}
    able = view.drawable(list(run.selections(fixed)))
    choices |= {name: list(dict.fromkeys(f.swept[name] for f in able)) for name in run.sweep}
    free = [name for name in choices if name not in (*fixed, over) and len(choices[name]) > 1]

    def draw(*values: Any) -> Plot:
        chosen = fixed | dict(zip(free, values, strict=True))
        selections = view.drawable(list(run.selections(chosen, chosen.get("time"))))
        plot = with_warnings(view.draw(some_of(selections, MOST_SELECTIONS)), run.warnings)
        if set(free) - {"time"}:  # the axes that suit one point need not suit the next
            plot.traverse(lambda part: part.opts(framewise=True), [hv.Element, hv.Overlay])
        return plot

    if not free:
        return draw()
    widgets = [
        hv.Dimension(f"widget_{i}", label=symbol(n), values=choices[n], default=choices[n][-1])
        for i, n in enumerate(free)
    ]
    return hv.DynamicMap(draw, kdims=widgets, cache_size=4)

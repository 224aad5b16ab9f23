"""The public views of states, and of how they were found.

Each takes a result or the path of its store, and returns a HoloViews object. Keywords fix the time
or a swept value, as in ``time=1.5, xi=3.2``; whatever is left free gets a widget.
"""

from __future__ import annotations

import holoviews as hv

from ..pipeline.errors import InputError
from ..pipeline.results.reading import ResultOrStore, StorageOptions
from . import catalogue
from .runs import Run
from .showing import overlaid, show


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
    return show(catalogue.DENSITY, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.SPACE_TIME, Run.of(result, storage_options=storage_options), at)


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
    if run.sweep.keys() <= at.keys():
        raise InputError(
            "result: has no swept dimension left to compare; solve with one, such as "
            "sweep={'bath.xi': [0, 1.6]}, and do not fix its value"
        )
    return show(catalogue.DENSITY, run, at, overlaid(run, over, at))


def populations(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The population of each surface or bare level, over time.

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
    >>> problem = ifga.Problem(
    ...     potential=[["x^2/2", 0.3], [0.3, "(x - 1)^2/2"]],
    ...     initial=ifga.Eigenstate(n=0, surface=0),
    ...     epsilon=1,
    ... )
    >>> result = ifga.solve(problem, [0, 1])
    >>> plot = ifga.dashboards.populations(result)
    """
    return show(catalogue.POPULATIONS, Run.of(result, storage_options=storage_options), at)


def surface_density(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The density on each of several surfaces, along x.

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
    >>> problem = ifga.Problem(
    ...     potential=[["x^2/2", 0.3], [0.3, "(x - 1)^2/2"]],
    ...     initial=ifga.Eigenstate(n=0, surface=0),
    ...     epsilon=1,
    ... )
    >>> result = ifga.solve(problem, [0, 1])
    >>> plot = ifga.dashboards.surface_density(result, time=1)
    """
    return show(catalogue.SURFACES, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.MOMENTUM, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.DENSITY_MATRIX, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.WIGNER, Run.of(result, storage_options=storage_options), at)


def observables(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """Means, variances, energy, purity, regions and expectations over time.

    In equilibrium they stand along the sweep, as do a rate's transmission, population and gap.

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
    run = Run.of(result, storage_options=storage_options)
    views = catalogue.OBSERVABLES, catalogue.CURVES, catalogue.SWEPT_OBSERVABLES
    return show(catalogue.for_task(views, run.task), run, at)


def accuracy(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The trace, the estimated error and the series' truncation error over time.

    For the other tasks it is the estimated error: over time, over frequency, or along the sweep.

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
    run = Run.of(result, storage_options=storage_options)
    return show(catalogue.for_task(catalogue.ERROR_VIEWS, run.task), run, at)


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
    return show(catalogue.BEAMS, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.PAIR_MATRIX, Run.of(result, storage_options=storage_options), at)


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
    return show(catalogue.BATH, Run.of(result, storage_options=storage_options), at)

"""The public views of correlation functions, spectra, rates and orbits."""

from __future__ import annotations

from dataclasses import replace

import holoviews as hv

from ..pipeline.results.reading import ResultOrStore, StorageOptions
from . import catalogue
from .plots import swept
from .plots.interactive import plot_of
from .runs import Run
from .showing import overlaid, show


def correlation(
    result: ResultOrStore,
    /,
    over: str | None = None,
    *,
    storage_options: StorageOptions = None,
    **at: float | str,
) -> hv.core.Dimensioned:
    """The real and imaginary parts of ⟨a(t) b(0)⟩, each within a band of its estimated error.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What the task returned, or its store.
    over : str, optional
        The swept dimension to overlay. By default, the first that no keyword fixes.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``friction=0.1``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> result = ifga.correlation(well, {"min": 0, "max": 10, "points": 51})
    >>> plot = ifga.dashboards.correlation(result)
    """
    run = Run.of(result, storage_options=storage_options)
    return show(catalogue.CORRELATION, run, at, overlaid(run, over, at))


def spectrum(
    result: ResultOrStore,
    /,
    over: str | None = None,
    *,
    storage_options: StorageOptions = None,
    **at: float | str,
) -> hv.core.Dimensioned:
    """S(ω), within a band of its estimated error, and the absorptive response χ″(ω).

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What the task returned, or its store.
    over : str, optional
        The swept dimension to overlay. By default, the first that no keyword fixes.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``friction=0.1``. The rest get widgets.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> result = ifga.spectrum(well, {"min": 0, "max": 2, "points": 51})
    >>> plot = ifga.dashboards.spectrum(result)
    """
    run = Run.of(result, storage_options=storage_options)
    return show(catalogue.SPECTRUM, run, at, overlaid(run, over, at))


def rate(
    result: ResultOrStore,
    /,
    over: str | None = None,
    *,
    storage_options: StorageOptions = None,
    **at: float | str,
) -> hv.core.Dimensioned:
    """The rates, with their error bars and transition-state theory, against a swept parameter.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What the task returned, or its store.
    over : str, optional
        The swept dimension on the horizontal axis. By default, the first that has several numbers.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``friction=0.1``. The rest get a curve each.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.3, gamma=1, beta=1)
    >>> wells = ifga.Problem(potential="x^4/16 - x^2", epsilon=1, bath=bath)
    >>> plot = ifga.dashboards.rate(ifga.rate(wells, method=ifga.HEOM(tolerance=0.05)))
    """
    run = Run.of(result, storage_options=storage_options)
    across = over and overlaid(run, over, at)
    return show(
        replace(catalogue.RATE, draw=lambda some: plot_of(swept.rates(some, across))), run, at
    )


def arrhenius(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """log k against 1/T, with the crossover to tunnelling; for two curves, their ratio too.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `rate` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``mass=2``. The rest get a curve each.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=5, temperature=0.1)
    >>> cubic = ifga.Problem(potential="x^2/2 - x^3/15", epsilon=1, bath=bath)
    >>> sweep, method = {"bath.temperature": [0.08, 0.3]}, ifga.Instanton(tolerance=0.5)
    >>> plot = ifga.dashboards.arrhenius(ifga.rate(cubic, method=method, sweep=sweep))
    """
    return show(catalogue.ARRHENIUS, Run.of(result, storage_options=storage_options), at)


def orbit(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The instanton's orbit, on the potential and over its period. Needs the method `Instanton`.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `rate` returned, or its store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **at : float or str
        Swept values to fix, as in ``mass=2``. The rest get a curve each.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=5, temperature=0.1)
    >>> cubic = ifga.Problem(potential="x^2/2 - x^3/15", epsilon=1, bath=bath)
    >>> sweep, method = {"bath.temperature": [0.08, 0.3]}, ifga.Instanton(tolerance=0.5)
    >>> plot = ifga.dashboards.orbit(ifga.rate(cubic, method=method, sweep=sweep))
    """
    return show(catalogue.ORBIT, Run.of(result, storage_options=storage_options), at)

"""The public views of heat currents, periodic states and responses."""

from __future__ import annotations

import holoviews as hv

from ..pipeline.results.reading import ResultOrStore, StorageOptions
from . import catalogue
from .runs import Run
from .showing import show


def heat_current(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The power that each bath gives: in time, or in a steady state along a sweep.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve`, `equilibrium` or `periodic_state` returned, or its store.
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
    >>> baths = [ifga.DrudeLorentz(friction=0.2, gamma=2, beta=beta) for beta in (1, 3)]
    >>> between = ifga.equilibrium(ifga.Problem(potential="x^2/2", epsilon=1, bath=baths))
    >>> plot = ifga.dashboards.heat_current(between)
    """
    return show(catalogue.HEAT, Run.of(result, storage_options=storage_options), at)


def resonance(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The absorbed power and the amplitude along a sweep; without one, the harmonics.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `periodic_state` returned, or its store.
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
    >>> bath = ifga.DrudeLorentz(friction=0.05, gamma=2, beta=2)
    >>> driven = ifga.Problem(potential="x^2/2 - 0.02*x*cos(t)", epsilon=1, bath=bath)
    >>> state = ifga.periodic_state(driven, "2*pi", method=ifga.HEOM(tolerance=1e-2))
    >>> plot = ifga.dashboards.resonance(state)
    """
    return show(catalogue.RESONANCE, Run.of(result, storage_options=storage_options), at)


def response(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """A response: a curve along one time, or a map over two.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `response` returned, or its store.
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
    >>> bath = ifga.DrudeLorentz(reorganisation=0.3, gamma=1, beta=1, coupling=[[0, 0], [0, 1]])
    >>> dye = ifga.Problem(potential=[[0, 0], [0, 20]], dimension=0, epsilon=1, bath=bath)
    >>> plot = ifga.dashboards.response(ifga.response(dye, [[0, 1, 2]], [[0, 1], [1, 0]]))
    """
    return show(catalogue.RESPONSE, Run.of(result, storage_options=storage_options), at)


def spectrum_2d(
    result: ResultOrStore, /, *, storage_options: StorageOptions = None, **at: float | str
) -> hv.core.Dimensioned:
    """The absorptive 2D spectrum as contours, at up to three waiting times.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `response` returned with ``frequencies``, or its store.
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
    >>> bath = ifga.DrudeLorentz(reorganisation=0.3, gamma=1, beta=1, coupling=[[0, 0], [0, 1]])
    >>> dye = ifga.Problem(potential=[[0, 0], [0, 20]], dimension=0, epsilon=1, bath=bath)
    >>> times, window = [[0, 4, 8], [0], [0, 4, 8]], {"min": 17, "max": 23, "points": 25}
    >>> result = ifga.response(dye, times, [[0, 1], [1, 0]], frequencies=window)
    >>> plot = ifga.dashboards.spectrum_2d(result)
    """
    return show(catalogue.SPECTRUM_2D, Run.of(result, storage_options=storage_options), at)

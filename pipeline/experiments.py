"""The public functions of the tasks that experiments measure."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from .execution.cluster import Cluster, ClusterLike
from .functions.operators import OperatorLike
from .methods.method import MethodLike
from .physics.problem import Problem
from .request.output import Output
from .request.request import Request
from .results.reading import StorageOptions, StoreName
from .run import run
from .spec.arguments import Amount, Fields, Sweep, TimesLike


def equilibrium(
    problem: Problem,
    method: MethodLike | None = "auto",
    *,
    output: Output | Fields | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The particle's state in equilibrium with its baths, their correlations included.

    Parameters
    ----------
    problem : Problem
        With a bath, and a potential that binds and does not change. Its ``initial`` plays no part.
    method : method, str or dict
        `Auto`, `HEOM`, `Langevin` or `Exact`. Its tolerance is the L1 error of the density.
    output, sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        What `solve` returns, without ``time``. The attribute ``stationary_state`` names the state,
        which between baths at different temperatures is a steady state and no equilibrium.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=1, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> round(ifga.equilibrium(well).variance_x.item(), 3)  # 0.657 without friction
    0.646
    """
    request = Request.of(problem, None, method, output, sweep, {"kind": "equilibrium"})
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def correlation(
    problem: Problem,
    times: TimesLike,
    a: OperatorLike = "x",
    b: OperatorLike = "x",
    method: MethodLike | None = "auto",
    *,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The correlation function ⟨a(t) b(0)⟩.

    Parameters
    ----------
    problem : Problem
        The average is over its ``initial`` state if it has one, and else over equilibrium.
    times : sequence of float or dict
        Increasing times from 0 on, or ``{"min": 0, "max": 2, "points": 21}``.
    a, b : str, callable, Table or matrix
        Each a function of position, such as a dipole curve; ``"p"`` (``"px"``, ``"py"``, ``"pz"``)
        for a momentum; an expression of both; or on several surfaces a Hermitian matrix of those.
    method : method, str or dict
        `Auto`, `HEOM`, `Langevin` or `Exact`. Its tolerance is relative to ``error_scale``.
    sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        Over ``time``, the complex ``correlation`` and its ``error_estimate``. That is relative to
        ``error_scale``, the product of the standard deviations of a and b at t = 0.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=1, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> round(ifga.correlation(well, [0], "x", "p").correlation.item().imag, 3)  # ε/2
    0.5
    """
    task = {"kind": "correlation", "times": times, "a": a, "b": b}
    request = Request.of(problem, None, method, None, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def spectrum(
    problem: Problem,
    frequencies: TimesLike,
    a: OperatorLike = "x",
    b: OperatorLike = "x",
    method: MethodLike | None = "auto",
    *,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The spectrum S(ω) = ∫ (⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩) exp(iωt) dt in equilibrium, over all times.

    Parameters
    ----------
    problem : Problem
        As for `equilibrium`. Its ``initial`` plays no part, but for an emission line:
        ``Equilibrium(surface=1)`` fills only that surface, and those that are coupled to it.
    frequencies : sequence of float or dict
        Increasing angular frequencies of either sign, or ``{"min": 0, "max": 2, "points": 201}``.
    a, b : str, callable, Table or matrix
        As for `correlation`.
    method : method, str or dict
        `Auto`, `HEOM`, `Langevin` or `Exact`. Its tolerance is relative to ``error_scale``.
    sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        Over ``omega``, the ``spectrum`` and the ``absorption`` χ″ = (1/2ε) ∫ ⟨[a(t), b]⟩ exp(iωt)
        dt, which are real if a is b. The ``error_estimate`` is relative to ``error_scale``, the
        height of the highest peak. ``static`` is ⟨a⟩⟨b⟩.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> round(ifga.spectrum(well, [0]).spectrum.item(), 3)  # 2γ/β
    0.5
    """
    task = {"kind": "spectrum", "frequencies": frequencies, "a": a, "b": b}
    request = Request.of(problem, None, method, None, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def rate(
    problem: Problem,
    dividing: Amount | None = None,
    method: MethodLike | None = "auto",
    *,
    reactant: int | Sequence[int] | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The rates of crossing a barrier, of escape from a well, or of transfer between surfaces.

    Parameters
    ----------
    problem : Problem
        As for `equilibrium`, with two wells along x, or with one that is open beyond its barrier.
        Such a well needs no boundary, and no bath. Only then does ``initial`` count, as an
        `Eigenstate` or a `Thermal` state.
    dividing : float, optional
        The x that divides the reactant, below it, from the product. By default, the barrier's top.
    method : method, str or dict
        `Auto`, `HEOM`, `Instanton` or `Langevin`; or `Exact`, without a bath. Its tolerance is the
        rates' relative error, 0.01 by default and 0.5 for the instanton.
    reactant : int or sequence of int, optional
        With several surfaces or bare levels, those that make the reactant; by default the first.
    sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        The ``rate`` from x < ``dividing``, the ``reverse_rate`` and their ``error_estimate``; the
        ``reactant_population`` and ``product_population``; the classical ``tst_rate``, and the
        ``transmission``, which is the rate over it; and the ``gap``, the factor by which the next
        decay is faster than the crossing. From a metastable well, ``rate`` is that of escape and
        ``reverse_rate`` is 0. ``log_rate`` holds a rate that is below the smallest float.

    Warns
    -----
    AccuracyWarning
        If the gap is under 5, and for any other reason to distrust the result.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.3, gamma=1, beta=1)
    >>> wells = ifga.Problem(potential="x^4/16 - x^2", epsilon=1, bath=bath)
    >>> round(ifga.rate(wells, method=ifga.HEOM(tolerance=0.05)).reactant_population.item(), 2)
    0.5
    """
    if reactant is None and dividing is None and getattr(problem, "surfaces", 1) > 1:
        reactant = 0
    task = {"kind": "rate", "dividing": dividing, "reactant": reactant}
    request = Request.of(problem, None, method, None, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def transport(
    problem: Problem,
    force: Amount = 0.0,
    method: MethodLike | None = "auto",
    *,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The steady drift and the diffusion along x, through a periodic potential.

    Parameters
    ----------
    problem : Problem
        With one period of the potential as its `Periodic` boundary, and Ohmic friction at one
        temperature. A free particle needs no boundary. Its ``initial`` plays no part.
    force : float
        A constant force along x; for a junction, the current. Sweep it as ``"task.force"``.
    method : method, str or dict
        `Auto`, `HEOM` or `Langevin`. Its tolerance is the relative error, 0.01 by default.
    sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        The ``velocity``; the ``mobility``, which is that over the force, or without a force its
        limit; the ``diffusion`` D, by which var x grows as 2Dt; and their ``error_estimate``.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=4, beta=2)
    >>> cell = ifga.Periodic(x=(0, "2*pi"))
    >>> ring = ifga.Problem(potential="-cos(x)", epsilon=0.05, bath=bath, boundary=cell)
    >>> round(ifga.transport(ring, force=0.4).velocity.item(), 2)
    0.15
    """
    request = Request.of(problem, None, method, None, sweep, {"kind": "transport", "force": force})
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def periodic_state(
    problem: Problem,
    period: Amount,
    times: TimesLike | None = None,
    method: MethodLike | None = "auto",
    *,
    output: Output | Fields | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The state once a periodic drive has outlasted the start, without waiting for that.

    Parameters
    ----------
    problem : Problem
        With a bath, and a potential that binds and repeats in time. Its ``initial`` plays no part.
    period : float or str
        That of the potential. As an expression such as ``"2*pi/w"``, it follows a swept parameter.
    times : sequence of float or dict, optional
        Increasing times, counted from the start of any late period. By default, only 0.
    method : method, str or dict
        `Auto` or `HEOM`. Its tolerance is the L1 error of the density, and the relative error of
        the powers and the harmonics.
    output, sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        What `solve` returns, with each bath's ``heat_current``; the ``absorbed_power``, which is
        the drive's over a period; and the ``harmonics`` xₙ of ⟨x⟩ = Re Σ xₙ exp(−2πint/period).

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.1, gamma=10, beta=2)
    >>> driven = ifga.Problem(potential="x^2/2 - 0.1*x*cos(t)", epsilon=1, bath=bath)
    >>> state = ifga.periodic_state(driven, "2*pi", method=ifga.HEOM(tolerance=1e-2))
    >>> round(state.absorbed_power.item(), 2)  # f²/2γ, at resonance
    0.05
    """
    task = {"kind": "periodic-state", "period": period, "times": [0] if times is None else times}
    request = Request.of(problem, None, method, output, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)


def response(
    problem: Problem,
    times: Sequence[TimesLike],
    operator: OperatorLike = "x",
    method: MethodLike | None = "auto",
    *,
    frequencies: TimesLike | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The response R(t₁, …, tₙ) = (i/ε)ⁿ tr μ G(tₙ) [μ, … G(t₁) [μ, ρ]] in equilibrium, for n ≤ 3.

    Parameters
    ----------
    problem : Problem
        As for `spectrum`.
    times : sequence
        ``[t1]``, ``[t1, t2]`` or ``[t1, t2, t3]``: the delays after each kick. Each is a number,
        increasing times, or ``{"min": 0, "max": 50, "points": 64}``.
    operator : str, callable, Table or matrix
        μ, through which a field E acts as −Eμ, and whose mean is measured. As for `correlation`.
    method : method, str or dict
        `Auto` or `HEOM`. Its tolerance is relative to the largest value.
    frequencies : sequence of float or dict, optional
        Those of both axes of the 2D spectra, at third order. The transforms run up to the last t1
        and t3, in the solver's own steps, so the times need not resolve the oscillation.
    sweep, store, cluster, overwrite, progress, storage_options
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        The real ``response``, over ``t1``, ``t2`` and ``t3``; and its ``error_estimate``, relative
        to ``error_scale``. With frequencies, over ``omega_1``, ``t2`` and ``omega_3``, the complex
        ``rephasing`` and ``non_rephasing`` spectra, and the ``absorptive`` one, in which a bleach
        is positive.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.01, gamma=5, beta=2)
    >>> well = ifga.Problem(potential="x^2/2", epsilon=1, bath=bath)
    >>> round(ifga.response(well, [1.0]).response.item(), 2)  # sin 1
    0.84
    """
    task = {"kind": "response", "times": times, "operator": operator, "frequencies": frequencies}
    request = Request.of(problem, None, method, None, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)

"""A program written against the release. Add to it, but never change what it calls."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from pytest import approx  # noqa: PT013

import inchworm_fga as ifga
from inchworm_fga import dashboards

EPSILON = 1 / 16
BATH = ifga.Ohmic(xi=0.4, omega_c=2.5, beta=5)
CLOSED = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=0.5), epsilon=EPSILON)
OPEN = CLOSED.replace(bath=BATH)
TIMES = [0, 0.5]
WINDOW = {"x": (-1.5, 1.5, 49)}
THREADS = ifga.Cluster(kind="threads", workers=1)
SERIES = {"tolerance": 0.03, "dt": 0.125, "landmarks": 8, "chunk_size": 256, "pairs": "landmarks"}
SERIES |= {"max_beams": 5000, "max_landmarks": 50, "max_steps": 20}
GRID = {"p": [-1.5, 1.5], "q": [-1, 2], "spacing": 0.2, "width": 1, "drop": 1e-4}
GRID |= {"sampling": "grid"}
SPLIT = {"tolerance": 0.03, "dt": 0.05, "box": [-2, 2], "points": 64, "samples": 64, "seed": 3}
SPLIT |= {"max_samples": 128, "max_points": 256, "max_steps": 100}
COMMON = {"coupling": "2*x", "counter_term": False}
# Each kind's class, its own fields, and κ at ε = 1.
BATHS = {
    "ohmic": (
        ifga.Ohmic,
        {"xi": 0.4, "omega_c": 2, "s": 2, "cutoff": "hard", "omega_max": 1, "modes": 50},
        0.05,
    ),
    "drude-lorentz": (ifga.DrudeLorentz, {"reorganisation": 0.1, "gamma": 2}, 0.1),
    "brownian": (ifga.Brownian, {"reorganisation": 0.2, "omega_0": 3, "gamma": 1}, 0.2),
    "modes": (ifga.Modes, {"frequencies": [1, 2], "couplings": [0.2, 0.4]}, 0.04),
    "spectral-density": (
        ifga.SpectralDensity,
        {"J": "pi*omega", "omega_min": 1, "omega_max": 3},
        2,
    ),
    "sum": (ifga.BathSum, {"parts": [{"kind": "ohmic", "xi": 0.4, "omega_c": 2}] * 2}, 0.8),
}
PAIR = [{"kind": "eigenstate", "n": 0}, {"kind": "eigenstate", "n": 1}]
THERMAL_ENERGY = 0.5 / math.tanh(2)
# Each state's kind, class and fields, and its energy in units of ε.
STATES = [
    ("gaussian", ifga.Gaussian, {"centre": 0.25, "momentum": 0.5, "width": 0.25}, 3.125),
    ("eigenstate", ifga.Eigenstate, {"n": 1, "potential": "2*x^2"}, 1.875),
    ("thermal", ifga.Thermal, {"beta": 64}, THERMAL_ENERGY),
    ("thermal", ifga.Thermal, {"temperature": 1 / 64, "potential": "x^2/2"}, THERMAL_ENERGY),
    ("superposition", ifga.Superposition, {"states": PAIR, "amplitudes": [1, "2*i"]}, 1.3),
    ("mixture", ifga.Mixture, {"states": PAIR, "weights": [3, 1]}, 0.75),
]


def loaded(problem=(), **tables):
    """The arguments in a configuration of `CLOSED` with these changes."""
    base = {"potential": "x^2/2", "initial": {"kind": "gaussian", "centre": 0.5}, "epsilon": "1/16"}
    return ifga.load({"problem": base | dict(problem), "output": {"times": TIMES}} | tables)


def assert_swings(result):
    assert abs(result.mean_x - np.cos(result.time) / 2).max() < 0.01
    assert abs(result.trace - 1).max() < 0.01


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """A sweep by beams, with every output."""
    path = tmp_path_factory.mktemp("program") / "run.zarr"
    output = ifga.Output(
        x=(-1.5, 1.5, 49),
        p={"min": -1.5, "max": 1.5, "points": 33},
        regions={"right": {"x": [0.5, "inf"]}},
        expectations={"square": "x^2"},
        momentum_density=True,
        density_matrix=True,
        wigner=True,
    )
    ifga.solve(
        problem=OPEN,
        times=TIMES,
        method=ifga.Inchworm(order=1, beams=ifga.Beams(**GRID), **SERIES),
        output=output,
        sweep={"bath.xi": [0.2, 0.4]},
        store=path,
        cluster=THREADS,
        overwrite=False,
        progress=False,
        storage_options={},
    )
    return path


@pytest.mark.parametrize("thermal", [{"beta": 4}, {"temperature": 0.25}], ids=str)
@pytest.mark.parametrize("kind", BATHS)
def test_baths(kind, thermal):
    cls, fields, kappa = BATHS[kind]
    bath = cls(**fields, **thermal, **COMMON)
    assert isinstance(bath, ifga.Bath)
    assert (bath.kind, bath.inverse_temperature, bath.counter_term) == (kind, 4, False)
    assert bath.reorganisation_energy() == approx(kappa)
    assert bath.replace(beta=2).inverse_temperature == 2
    assert cls(**bath.model_dump(mode="json")) == bath
    assert loaded(bath={"kind": kind} | fields | thermal | COMMON)["problem"].bath == bath


def test_what_a_bath_computes():
    density = np.pi / 2 * 0.25 * 0.4 * 2 * np.exp(-0.8)
    assert BATH.spectral_density(2, 0.5) == approx(density)
    assert BATH.power_spectrum(2, 0.5) == approx(4 * density / (1 - np.exp(-5)))
    assert BATH.power_spectrum(omega=2, epsilon=0.5) == BATH.power_spectrum(2, 0.5)
    assert BATH.reorganisation_energy(0.5) == approx(0.125)
    assert (BATH + BATH).reorganisation_energy(epsilon=0.5) == approx(0.25)
    assert (BATH + BATH).parts == (BATH, BATH)
    mode = ifga.Modes(frequencies=[2], couplings=[2], beta=math.inf)
    assert mode.correlation(1, 0.5) == approx(2 * np.exp(-2j))
    assert mode.correlation(tau=[0, 1], epsilon=0.5) == approx([2, 2 * np.exp(-2j)])
    named = ifga.SpectralDensity(J="a*epsilon*omega", omega_max=4, beta=1)
    assert named.spectral_density(2, 0.5, {"a": 3}) == approx(3)
    assert named.spectral_density(omega=[2], epsilon=0.5, constants={"a": 3}) == approx([3])


def test_truncation_bound():
    # One cold mode has |B| = c²/2εω = 2 all along the contour, whose length is 2 × time.
    mode = ifga.Modes(frequencies=[2], couplings=[2], beta=math.inf)
    assert ifga.truncation_bound(mode, 0.5, 0.25, 1, 3) == approx(2 * 0.5 * 3**2, rel=1e-3)
    named = ifga.SpectralDensity(J="a*omega", omega_max=4, beta=1)
    bound = ifga.truncation_bound(
        bath=named, epsilon=0.5, time=0.25, order=1, coupling_max=3, propagator_max=2,
        constants={"a": 1},
    )  # fmt: skip
    assert bound == approx(4 * ifga.truncation_bound(named.replace(J="omega"), 0.5, 0.25, 1, 3))


def test_qutip(store):
    qutip = pytest.importorskip("qutip")
    environment = qutip.DrudeLorentzEnvironment(T=0.5, lam=0.1, gamma=2)
    assert ifga.Bath.from_qutip(environment).reorganisation_energy() == approx(0.1)
    bath = ifga.Bath.from_qutip(environment=environment, counter_term=False)
    assert (bath.temperature, bath.counter_term) == (0.5, False)
    rho = ifga.to_qobj(store, 0.5, xi=0.4)
    assert (rho.shape, rho.tr()) == ((49, 49), approx(1))
    assert ifga.to_qobj(result=store, time=0.5, storage_options={}, xi=0.4) == rho


@pytest.mark.parametrize(("kind", "cls", "fields", "energy"), STATES)
def test_states(kind, cls, fields, energy):
    state = cls(**fields)
    assert (state.kind, state.is_pure) == (kind, kind not in ("thermal", "mixture"))
    assert state.replace() == cls(**state.model_dump(mode="json")) == state
    assert loaded({"initial": {"kind": kind} | fields})["problem"].initial == state
    result = ifga.solve(CLOSED.replace(initial=state), [0], ifga.Exact(tolerance=1e-4))
    assert result.energy.item() / EPSILON == approx(energy, rel=1e-3)


def test_tables_and_callables(tmp_path):
    rows = [[x, x * x / 2] for x in np.arange(-12, 13) / 4]
    file = tmp_path / "v.csv"
    file.write_text("\n".join(f"{x};{v}".replace(".", ",") for x, v in rows))
    table = ifga.Table(rows=rows)
    assert table.array.tolist() == table.model_dump(mode="json")["rows"] == rows
    assert ifga.Table(file) == ifga.Table(file=file, decimal=",") == table
    for given in ({"file": str(file), "decimal": ","}, {"rows": rows}):
        assert loaded({"potential": given})["problem"].potential == table
    for potential in (table, lambda x, t: x**2 / 2 + 0 * t):
        problem = CLOSED.replace(potential=potential, initial=lambda x: np.exp(-8 * (x - 0.5) ** 2))
        assert_swings(ifga.solve(problem, TIMES, "split-step"))


def test_a_problem_in_three_dimensions():
    fields = {"potential": "k*(x^2 + y^2 + z^2)/2", "mass": [4, 4, 4], "parameters": {"k": 4}}
    fields |= {"dimension": 3}
    problem = ifga.Problem(initial=ifga.Gaussian(centre=0.5), epsilon=EPSILON, **fields)
    assert problem.axes == ("x", "y", "z")
    assert problem.constants == {"k": 4, "epsilon": EPSILON}
    assert problem.replace(bath=[BATH, BATH]).named_baths == {"bath.0": BATH, "bath.1": BATH}
    assert ifga.Problem(**problem.model_dump(mode="json")) == problem
    windows = {axis: {"min": -1, "max": 2, "points": 25 + n} for n, axis in enumerate("xyz")}
    run = loaded(fields, output={"times": {"min": 0, "max": 0.125, "points": 2}} | windows)
    assert (run["problem"], run["output"]) == (problem, ifga.Output(**windows))
    result = ifga.solve(**run | {"method": ifga.Exact(tolerance=0.1)})
    assert dict(result.density.sizes) == {"time": 2, "x": 25, "y": 26, "z": 27}
    assert result.mean_z.values == approx(np.cos([0, 0.125]) / 2, abs=1e-3)
    assert result.marginal_y.integrate("y").values == approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "cls", "fields"),
    [
        ("inchworm", ifga.Inchworm, SERIES | {"order": 3, "beams": GRID}),
        (
            "inchworm",
            ifga.Inchworm,
            {"tolerance": 0.03, "pairs": "all", "beams": {"spacing": 0.25}},
        ),
        (
            "dyson",
            ifga.Dyson,
            SERIES | {"order": 2, "beams": {"sampling": "sobol", "samples": 4096, "seed": 1}},
        ),
        ("split-step", ifga.SplitStep, SPLIT),
        ("exact", ifga.Exact, {"tolerance": 1e-4}),
    ],
)
def test_methods(kind, cls, fields):
    method = cls(**fields)
    assert method.replace(tolerance=0.5).tolerance == 0.5
    assert cls(**method.model_dump(mode="json")) == method
    assert loaded(method={"kind": kind} | fields)["method"] == method
    result = ifga.solve(OPEN, TIMES, method, output=WINDOW)
    assert_swings(result)
    used = json.loads(result.attrs["configuration"])["method"]
    assert (used["kind"], used["tolerance"]) == (kind, fields["tolerance"])


def test_results(store):
    result = ifga.open_result(store=store, group=None, storage_options={})
    assert_swings(result)
    start = result.sel(xi=0.4, time=0)
    expected = {"mean_p": 0, "variance_x": EPSILON / 2, "variance_p": EPSILON / 2, "purity": 1}
    expected |= {"energy": 0.125 + EPSILON / 2, "expectation_square": 0.25 + EPSILON / 2}
    expected |= {"probability_right": 0.5, "truncation_error": 0}
    assert {name: float(start[name]) for name in expected} == approx(expected, abs=5e-3)
    assert 0 < result.error_estimate.max() < 0.03
    assert start.potential.values == approx(start.x.values**2 / 2)
    assert float(start.momentum_density.integrate("p")) == approx(1, abs=1e-3)
    assert float(start.wigner.integrate(["x", "p"])) == approx(1, abs=1e-3)
    assert np.diag(start.density_matrix.values) == approx(start.density.values, abs=1e-3)
    group = json.loads(result.attrs["points"])[0]["group"]
    assert ifga.open_result(store, f"{group.rstrip('/')}/pairs").sizes["ket"] == 8


def test_load(store):
    run = ifga.load("closed", ["problem.mass=2"])
    assert (run["problem"].epsilon, run["problem"].mass) == (1 / 64, (2,))
    assert ifga.load(source="closed", settings=["problem.mass=2"]) == run
    assert ifga.load(store)["problem"].initial == CLOSED.initial
    assert list(ifga.load(store)["sweep"]["bath.xi"]) == [0.2, 0.4]
    fields = {"p": [-1, 1, 9], "regions": {"a": {"x": [0, 1]}}, "expectations": {"b": "x"}}
    fields |= {"momentum_density": True, "density_matrix": True, "wigner": True}
    assert loaded(output={"times": [0]} | fields)["output"] == ifga.Output(**fields)
    assert loaded(bath=[BATH.model_dump(mode="json")] * 2)["problem"].bath == (BATH, BATH)


def test_plan(tmp_path):
    plan = ifga.plan(
        problem=OPEN, times=TIMES, method=ifga.SplitStep(**SPLIT), output=WINDOW,
        sweep={"bath.xi": [0.2, 0.4]}, store=tmp_path / "run.zarr", cluster="threads",
        storage_options={},
    )  # fmt: skip
    assert (plan.points, plan.beams, plan.samples, plan.obstacles) == (2, 0, 128, ())
    assert min(plan.tasks, plan.memory, plan.disk, plan.core_seconds) > 0
    assert ifga.plan(OPEN, TIMES, "inchworm").beams > 100
    assert list(tmp_path.iterdir()) == []


def test_status(store):
    status = ifga.status(store)
    assert (status.store, status.complete) == (str(store), True)
    done, total = status.stages["beam-chunks"]
    assert done == total > 0
    assert ifga.status(store=store, storage_options={}) == status


def test_verify(store, tmp_path):
    checked = ifga.verify(
        result=store, method="exact", problem=OPEN, store=tmp_path / "exact.zarr", cluster=THREADS,
        progress=False, storage_options={},
    )  # fmt: skip
    for name in ("distance", "method_error", "discretisation_error", "reference_error"):
        assert 0 <= checked[name].max() < 0.03
    assert checked.reference_density.values == approx(
        ifga.open_result(tmp_path / "exact.zarr").density.values
    )
    again = ifga.verify(ifga.open_result(store), ifga.Exact(), store=tmp_path / "exact.zarr")
    assert again.distance.values == approx(checked.distance.values)


def test_export(store, tmp_path):
    result, file = ifga.open_result(store), tmp_path / "run.csv"
    ifga.export(store, file, ["energy"])
    assert np.genfromtxt(file, delimiter=",", names=True).dtype.names == ("xi", "time", "energy")
    ifga.export(result=store, path=file, variables=["mean_x"], overwrite=True, storage_options={})
    rows = np.genfromtxt(file, delimiter=",", names=True)
    assert rows["mean_x"] == approx(result.mean_x.values.ravel())
    ifga.export(result, tmp_path / "run.nc")
    written = xr.load_dataset(tmp_path / "run.nc")
    assert written.density_matrix_imag.values == approx(result.density_matrix.values.imag)


def test_errors_warnings_and_overwriting(tmp_path):
    with pytest.raises(ifga.InputError, match="epsilon"):
        CLOSED.replace(epsilon=-1)
    with pytest.warns(ifga.AccuracyWarning):
        ifga.solve(CLOSED, TIMES, ifga.SplitStep(dt=0.5, tolerance=1e-6), store=tmp_path / "a.zarr")
    with pytest.raises(ifga.StoreError):
        ifga.solve(CLOSED, TIMES, "exact", store=tmp_path / "a.zarr")
    assert_swings(ifga.solve(CLOSED, TIMES, "exact", store=tmp_path / "a.zarr", overwrite=True))


FILES = {"tls_ca": "ca.pem", "tls_cert": "cert.pem", "tls_key": "key.pem"}
JOB = {"cores": 2, "memory": "4 GB", "walltime": "01:00:00", "queue": "short", "account": "lab"}


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "threads", "workers": 2},
        {"kind": "local", "processes": True, "memory": "1 GB", "dashboard": False, "tls": True},
        {"kind": "scheduler", "address": "tls://127.0.0.1:8786", "timeout": 2} | FILES,
        {"kind": "scheduler", "scheduler_file": "scheduler.json"},
        {"kind": "slurm", "interface": "lo", "prologue": ["true"], "options": {"nanny": False}}
        | JOB,
        {"kind": "pbs", "host": "127.0.0.1", "workers": 3, "timeout": 60} | JOB | FILES,
    ],
    ids=lambda fields: fields["kind"],
)
def test_describing_a_cluster(fields):
    cluster = ifga.Cluster(**fields)
    assert cluster.model_dump(mode="json", exclude_unset=True) == fields
    assert cluster.replace() == cluster
    assert loaded(cluster=fields)["cluster"] in (cluster, fields)


def drawn(plot):
    """The values in each curve, map or set of points of a plot."""
    parts = plot.traverse(lambda part: part, lambda part: hasattr(part, "dframe"))
    kinds = ("Curve", "Image", "QuadMesh", "Points", "Scatter")
    parts = [part for part in parts if type(part).__name__ in kinds]
    return [part.dimension_values(part.dimensions()[-1]) for part in parts]


def shows(plot, values):
    return any(np.max(part) == approx(float(np.max(values)), rel=1e-4) for part in drawn(plot))


def test_views(store):
    result, at = ifga.open_result(store).load(), {"xi": 0.4, "time": 0.5}
    point, series = result.sel(at), result.sel(xi=0.4)
    assert shows(dashboards.density(result, **at), point.density)
    assert shows(dashboards.momentum_density(store, **at), point.momentum_density)
    assert shows(dashboards.density_matrix(store, **at), abs(point.density_matrix))
    assert shows(dashboards.wigner(store, **at), point.wigner)
    assert shows(dashboards.space_time(store, xi=0.4), series.density)
    assert shows(dashboards.observables(store, xi=0.4), series.energy)
    assert shows(dashboards.accuracy(store, xi=0.4), series.trace)
    assert shows(dashboards.sweep(store, "xi", time=0.5), point.density)
    assert shows(dashboards.sweep(store, over="xi", time=0.5), result.density.sel(xi=0.2, time=0.5))
    assert len(drawn(dashboards.beams(store, **at))[0]) > 50
    assert len(drawn(dashboards.pair_matrix(store, **at))[0]) == 8 * 8
    assert len(drawn(dashboards.bath(store, xi=0.4))) == 3


@pytest.mark.slow
def test_explorer_and_report(store, tmp_path):
    import panel as pn

    assert pn.panel(dashboards.explorer(store, ifga.open_result(store))).select(pn.pane.HoloViews)
    page = tmp_path / "page.html"
    assert dashboards.report(store, page) == page
    page.write_text("notes")
    assert dashboards.report(store=store, path=page, overwrite=True) == page
    assert "omega_c" in page.read_text("utf-8")

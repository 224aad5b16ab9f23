"""A result's density matrix as the initial state of another run."""

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga

MATRIX = {"density_matrix": True}
MIXED = ifga.Mixture(states=[ifga.Gaussian(centre=1, momentum=1), ifga.Eigenstate(n=1)])
WELL = ifga.Problem(potential="x^2/2", initial=MIXED, epsilon=1)
RING = ifga.Periodic(x=[0, "2*pi"])
BOND = ifga.Problem(
    potential="5*x^2",
    initial=ifga.Gaussian(centre="0.2 angstrom", width="0.1 angstrom"),
    mass="1 amu",
    units="molecular",
)


def continued(problem, first, second, time=1, **output):
    """The L1 distance from the unbroken run, and the sum of the estimates."""
    whole = ifga.solve(problem, [time, 2 * time], first, output=MATRIX | output)
    later = problem.replace(initial=whole.density_matrix.isel(time=0))
    rest = ifga.solve(later, [time], second, output={"x": whole.x.values})
    distance = abs(rest.density[0].values - whole.density[1]).integrate("x").item()
    return distance, rest.error_estimate.item() + whole.error_estimate.sum().item()


@pytest.fixture(scope="module")
def matrices():
    return ifga.solve(WELL, [0, 1], "exact", output=MATRIX | {"x": (-7, 7, 57)}).density_matrix


@pytest.mark.parametrize("method", ["exact", "split-step", "heom", "inchworm", "langevin"])
def test_every_method_continues_a_closed_run(method):
    distance, estimate = continued(WELL, "exact", method)
    assert distance < min(2 * estimate, 2e-3)


@pytest.mark.parametrize(
    ("changes", "output"),
    [
        ({"potential": "x^2/2 + 0.05*x^4"}, {}),
        ({"potential": "cos(x)", "boundary": RING}, {}),
        ({"potential": "-30*cos(x)", "boundary": RING}, {"x": (-2.5, 2.5, 129)}),
        ({"potential": "0", "boundary": ifga.Wall(x=[-3, 3])}, {}),
        ({"potential": "x", "boundary": ifga.Wall(x=[-2, "inf"])}, {}),
    ],
)
def test_anharmonic_and_bounded_runs(changes, output):
    packet = ifga.Gaussian(centre=0.1, momentum=1, width=0.3)
    problem = WELL.replace(initial=packet, **changes)
    assert continued(problem, "split-step", "split-step", **output)[0] < 1e-3


def test_a_fast_packet_keeps_its_momentum_or_is_refused():
    fast = WELL.replace(initial=ifga.Gaussian(centre=2), epsilon=0.01)
    assert continued(fast, "exact", {"kind": "exact", "tolerance": 1e-3})[0] < 1e-4
    with pytest.raises(ifga.InputError, match=r"initial: .* too coarse .* more points"):
        continued(fast, "exact", "exact", x=(-1.5, 2, 129))


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
def test_the_estimate_covers_what_a_window_cuts_off():
    distance, estimate = continued(WELL, "exact", "exact", x=(-4, 4.5, 301))
    assert 1e-5 < distance < estimate < 30 * distance


def test_units_are_converted():
    whole = ifga.solve(BOND, [3, 6], "exact", output=MATRIX)
    matrix = whole.density_matrix.isel(time=0)
    in_si = BOND.replace(potential="5*16.02176634*x^2", units="SI", initial=matrix)
    rest = ifga.solve(in_si, ["3 fs"], "exact")
    assert rest.mean_x.item() * 1e10 == pytest.approx(whole.mean_x[1].item(), rel=1e-5)
    assert rest.variance_x.item() * 1e20 == pytest.approx(whole.variance_x[1].item(), rel=1e-5)
    with pytest.raises(ifga.InputError, match=r"initial\.x: .* has a unit"):
        WELL.replace(initial=matrix)


def test_the_bath_starts_afresh():
    bathed = WELL.replace(bath=ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2))
    whole = ifga.solve(bathed, [0, 1], "exact", output=MATRIX | {"x": (-8, 8, 65)})
    again = ifga.solve(bathed.replace(initial=whole.density_matrix[0]), [0, 1], "exact")
    for name in ("mean_x", "energy", "purity"):
        np.testing.assert_allclose(again[name], whole[name], atol=2e-4)


def test_it_is_stored_digested_and_loaded(matrices, tmp_path):
    problem, store = WELL.replace(initial=matrices[1]), tmp_path / "run.zarr"
    result = ifga.solve(problem, [0, 1], "exact", store=store)
    assert ifga.load(store)["problem"] == problem == WELL.replace(initial=matrices[1:].T)
    xr.testing.assert_identical(ifga.solve(**ifga.load(store), store=store), result)
    with pytest.raises(ifga.StoreError, match=r"initial\.matrix"):
        ifga.solve(WELL.replace(initial=matrices[0]), [0, 1], "exact", store=store)
    assert "<57 × 57 matrix>" in repr(problem)
    assert len(problem._repr_html_()) < 5000
    with pytest.raises(ifga.InputError, match=r"initial\.matrix: is not a stored matrix"):
        ifga.load(store, ["problem.initial.matrix='AAAA'"])


def part(matrix, points):
    return matrix.isel(x=points, x_prime=points).drop_attrs()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m, r"still has the dimension time; .*isel\(time=-1\)"),
        (lambda m: m[1].isel(x_prime=3), "over both x and x_prime"),
        (lambda m: m[1].drop_vars("x"), "needs numbers as its coordinates"),
        (lambda m: m[1].isel(x=slice(1, None)), "same evenly spaced"),
        (lambda m: m[1].where(m.x < 6), "not finite"),
        (lambda m: m[1] * (1 + 0.1 * m.x), "not Hermitian"),
        (lambda m: 2 * m[1] - m[0], "not positive"),
        (lambda m: 0 * m[1], "not positive"),
        (lambda m: part(m[1], slice(None, None, 4)), "too coarse"),
        (lambda m: part(m[1], slice(None, None, 10)), "too coarse"),
        (lambda m: part(m[1], slice(20, 37)), "too narrow"),
        (lambda m: m[1] / 2, "the trace 0.5, so its window may be too narrow"),
    ],
)
def test_what_is_no_state_is_refused(matrices, spoil, message):
    with pytest.raises(ifga.InputError, match=f"^initial: .*{message}"):
        ifga.solve(WELL.replace(initial=spoil(matrices)), [0], "exact")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"potential": "x^2 + y^2"}, "one axis"), ({"boundary": ifga.Wall(x=[9, 12])}, "beyond")],
)
def test_it_must_fit_the_problem(matrices, changes, message):
    with pytest.raises(ifga.InputError, match=f"^initial: .*{message}"):
        ifga.solve(WELL.replace(initial=matrices[1], **changes), [0], "split-step")

"""Small runs of every method, and ways to watch and compare what they write."""

import json
import warnings
from contextlib import contextmanager
from unittest import mock

import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.array_group import ArrayGroup

BATH = ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5)
WELL = ifga.Problem(
    potential="x^2/2 + x^4/10", initial="exp(-(x-1/2)^2/(2*epsilon))", epsilon=1 / 16, bath=BATH
)
HARMONIC = WELL.replace(potential="x^2/2")
COARSE = {"tolerance": 0.03, "beams": {"spacing": 0.125}}
QUICK = {"problem": HARMONIC, "times": [0, 0.5], "method": "exact"}
CASES = {
    "grid": {
        "problem": WELL,
        "times": [0, 1],
        "method": {"order": 1, "chunk_size": 1024, "tolerance": 1e-5},
    },
    "sobol": {
        "problem": WELL,
        "times": [0, 1],
        "method": {"tolerance": 5e-4, "beams": {"sampling": "sobol"}, "max_beams": 2**14},
    },
    "all-pairs": {"problem": WELL, "times": [0, 0.5], "method": COARSE | {"pairs": "all"}},
    "split-step": {
        "problem": WELL.replace(bath=BATH.replace(xi=6)),
        "times": [0, 1],
        "method": {"kind": "split-step", "tolerance": 1e-4},
    },
    "exact": QUICK
    | {
        "problem": HARMONIC.replace(bath=BATH.replace(omega_c=20, xi=16)),
        "times": [0, 0.2],
        "method": {"kind": "exact", "tolerance": 1e-7},
    },
    "heom": {
        "problem": WELL.replace(epsilon=0.5, bath=ifga.DrudeLorentz(friction=0.2, gamma=2, beta=1)),
        "times": [0, 1],
        "method": {"kind": "heom", "tolerance": 0.01},
    },
    "langevin": {
        "problem": WELL,
        "times": [0, 1],
        "method": {"kind": "langevin", "tolerance": 0.03},
    },
    "sweep": QUICK | {"method": COARSE, "sweep": {"method.order": [1, "all"]}},
}
TOML = """\
# A packet in a harmonic well.
[problem]
epsilon = 0.0625
potential = "x^2/2"
initial = "exp(-(x-1/2)^2/(2*epsilon))"

[bath]
xi = 1.6
omega_c = 2.5
beta = 5

[method]
kind = "exact"

[output]
times = [0, 0.5]
"""


def solve(case=QUICK, **changes):
    """`ifga.solve`, for tests that are not about accuracy."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifga.AccuracyWarning)
        return ifga.solve(**case | changes)


@contextmanager
def writes(after=lambda group, written: None):
    """The chunks that this process writes meanwhile. ``after`` is called at each."""
    written, write = [], ArrayGroup.write

    def watched(group, index, values):
        write(group, index, values)
        written.append((group.path, group.recipe if group.path else "", index))
        after(group, written)

    with mock.patch.object(ArrayGroup, "write", watched):
        yield written


def interrupt(case, store, when, **changes):
    """Stop a run as Ctrl-C does, once ``when(group, written)``. The chunks that it wrote."""

    def stop(group, written):
        if when(group, written):
            raise KeyboardInterrupt

    with writes(stop) as written:
        try:
            solve(case, store=store, **changes)
        except KeyboardInterrupt:
            return written
    raise AssertionError("the run was never interrupted")


def files(store):
    return {
        str(path.relative_to(store)): path.read_bytes()
        for path in store.rglob("*")
        if path.is_file()
    }


def published(store):
    """Every file that a reader sees."""
    return {name: data for name, data in files(store).items() if not name.startswith("receipts")}


def assert_same_store(store, reference):
    found, expected = published(store), published(reference)
    assert [name for name in found | expected if found.get(name) != expected.get(name)] == []


def assert_shows_no_result(store):
    for consolidated in (None, False):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert not xr.open_zarr(store, consolidated=consolidated).variables
            tree = xr.open_datatree(store, engine="zarr", consolidated=consolidated)
        assert not any(node.variables for node in tree.subtree)


def attribute(result, name):
    return json.loads(result.attrs[name])

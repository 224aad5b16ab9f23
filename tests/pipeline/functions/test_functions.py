import functools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

from inchworm_fga.pipeline.errors import FieldError
from inchworm_fga.pipeline.functions.function import FunctionSpec, bind, dimension_of
from inchworm_fga.pipeline.functions.tables import Table
from inchworm_fga.pipeline.spec.base import Spec

X = np.linspace(-2, 2, 9)
PARABOLA = Table(rows=np.column_stack([X, X**2]))


class Holder(Spec):
    f: FunctionSpec


@dataclass
class Well:
    depth: float

    def __call__(self, x):
        return self.depth * x**2


def bound(spec, variables="x", **options):
    return bind(spec, field="potential", variables=variables, constants={"a": 2}, **options)


def dump(spec):
    return Holder(f=spec).model_dump(mode="json")["f"]


def square_in_place(x):
    x *= x
    return x


SQUARES = [
    "a*x^2/2",
    PARABOLA,
    np.square,
    Well(1),
    functools.partial(lambda x, a: a * x * x, a=1),
    np.vectorize(lambda x: x * x),
    np.poly1d([1, 0, 0]),
    square_in_place,
    lambda x: math.pow(x, 2),
    lambda x: x * x if x > 0 else (-x) ** 2,
    lambda x: np.linalg.norm([x]) ** 2,
    lambda *point: sum(x * x for x in point),
]


@pytest.mark.parametrize("spec", SQUARES)
def test_every_kind_gives_the_same_function(spec):
    points = X[None, 1:-1].copy()
    function = bound(spec)
    before = cloudpickle.dumps(function)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: function.derivatives(points, 0.0, [1e-2]), range(2)))
    assert len(cloudpickle.dumps(function)) == len(before) < 3000
    for parts in [*results, pickle.loads(before).derivatives(points, 0.0, [1e-2])]:
        for part, expected in zip(parts, [points[0] ** 2, 2 * points, [[[2] * 7]]], strict=True):
            np.testing.assert_allclose(part, np.array(expected, float), atol=1e-9, strict=True)
            assert part.flags.c_contiguous
    assert function([1.5]).shape == ()
    assert function([1.5]) == pytest.approx(2.25)
    assert function([np.empty((0, 3))]).shape == (0, 3)


@pytest.mark.parametrize("spec", ["x", "2", 2, lambda x: x, lambda x, y: 2, lambda: 2])
def test_results_are_new_arrays_of_the_broadcast_shape(spec):
    values = bound(spec, "xy")([X[:, None], np.arange(3)])
    assert (values.shape, values.dtype, values.flags.writeable) == ((9, 3), np.float64, True)
    assert not np.shares_memory(bound(spec, "xy")([X, X]), X)


def test_finite_differences_are_of_fourth_order_in_three_dimensions():
    exact = bound("sin(x*y + t)*exp(z*x)", "xyz", allow_time=True)
    numeric = bound(lambda x, y, z, t: np.sin(x * y + t) * np.exp(z * x), "xyz", allow_time=True)
    points, step = np.random.default_rng(0).uniform(-1, 1, (3, 20)), np.array([0.1, 0.2, 0.05])
    for part in (1, 2):
        coarse, fine = (
            abs(numeric.derivatives(points, 0.3, h)[part] - exact.derivatives(points, 0.3, h)[part])
            for h in (step, step / 2)
        )
        assert coarse.max() / fine.max() == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize(
    "spec", ["x-t", lambda x, t: x - t, lambda time, x: x - time, lambda x, t=0: x - t]
)
def test_time(spec):
    function = bound(spec, allow_time=True)
    assert function.time_dependent
    np.testing.assert_allclose(function([X], 3.0), X - 3)


def test_a_fixed_time_is_no_time():
    fixed = bound(functools.partial(lambda x, t: x - t, t=1), allow_time=True)
    for function in (fixed, bound(lambda x, t=1: x - t)):
        assert not function.time_dependent
        np.testing.assert_allclose(function([X], 3.0), X - 1)


@pytest.mark.parametrize(
    "spec", ["exp(i*x)", lambda x: np.exp(1j * x), lambda x: math.e ** (1j * x)]
)
def test_complex_functions(spec):
    np.testing.assert_allclose(bound(spec, allow_complex=True)([X]), np.exp(1j * X))
    with pytest.raises(FieldError, match="potential: must be real"):
        bound(spec)


@pytest.mark.parametrize("text", ["omega^2", "w^2", "ω²"])
def test_spectral_variable(text):
    assert bound(text, ["omega"])([3.0]) == 9


@pytest.mark.filterwarnings("error")
def test_values_out_of_range_pass_silently():
    np.testing.assert_array_equal(bound(math.exp)([[0, 1e4]]), [1, np.nan])
    np.testing.assert_array_equal(bound(math.log)([[-1, -2]]), [np.nan, np.nan])
    np.testing.assert_array_equal(bound("exp(x)*sqrt(x)")([[-1, 1e4]]), [np.nan, np.inf])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("x*t", "cannot depend on the time"),
        (lambda x, t: x, "cannot depend on the time"),
        ("y", "unknown name 'y'"),
        (lambda x, k: x, "takes 2 arguments"),
        (lambda x: x.missing, "AttributeError.*missing"),
        (lambda x: math.sqrt(-1), "ValueError"),
        (lambda x: None, "returned None"),
        (lambda x: [x, x], "one number"),
        (True, "expected an expression"),
        (math.nan, "finite number"),
        ("v.csv", "file ="),
        ({"callable": "v", "fingerprint": "0"}, "pass the original problem"),
    ],
)
def test_refusals_name_the_field(spec, message):
    with pytest.raises(FieldError, match=f"^potential: .*{message}"):
        bound(spec)


def test_dumps_read_back(tmp_path):
    (tmp_path / "v.csv").write_text("0,1.5\n1,2.5\n")
    assert [dump("x²"), dump(0.5), dump(np.float64(2))] == ["x²", "0.5", "2.0"]
    for spec in (tmp_path / "v.csv", {"file": str(tmp_path / "v.csv")}):
        assert dump(spec) == {"rows": [[0, 1.5], [1, 2.5]]}
        assert Holder(f=dump(spec)) == Holder(f=spec)
    with pytest.raises(FieldError, match=r"f\.fiel: .*'file'"):
        Holder(f={"fiel": "v.csv"})


def test_fingerprints_follow_values():
    def bump(centre):
        return lambda x, y, t: np.exp(-1e3 * (x - centre) ** 2) * y * t

    assert dump(bump(1.0)) == dump(bump(1.0)) != dump(bump(1.0001))
    assert dump(np.square)["fingerprint"] == dump(lambda x: math.pow(x, 2))["fingerprint"]
    # Stores keep this value, so it must not change between processes or releases.
    assert dump(Well(1)) == {"callable": "Well", "fingerprint": "a85d898de27a9a03bc9bb8bb6d93df29"}


@pytest.mark.parametrize(
    ("spec", "dimension"),
    [
        *[("exp(t)", 0), (1, 0), ("x", 1), ("max(z, 1)", 3), (np.cos, 1), (math.log, 1)],
        *[(lambda x, y, t, k=1: 0, 2), (PARABOLA, 1), (Table(rows=[[0, 0, 0], [1, 1, 1]]), 0)],
    ],
)
def test_dimension(spec, dimension):
    assert dimension_of(spec) == dimension


def test_descriptions_and_cache():
    assert bound("x^2") is bound("x^2")
    described = [(f.symbolic, f.degree(), f.domain) for f in map(bound, SQUARES[:3])]
    assert described == [(True, 2, None), (False, None, ((-2, 2),)), (False, None, None)]

"""Requests: their sweeps, their names and how they differ."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from inchworm_fga.pipeline.spec.keys import differences
from tests.runs.cases import BATH, HARMONIC


def swept(sweep, problem=HARMONIC):
    return Request.of(problem, [0, 1], sweep=sweep)


_VALUES = st.lists(st.integers(1, 40).map(lambda n: n / 4), min_size=1, max_size=3, unique=True)


@settings(max_examples=20)
@given(_VALUES, _VALUES)
def test_each_point_is_the_request_that_its_index_names(xis, betas):
    request = swept({"bath": {"xi": np.array(xis), "beta": betas}})
    assert len(request.points) == len(xis) * len(betas)
    for (i, j), point in request.points.items():
        single = HARMONIC.replace(bath=BATH.replace(xi=xis[i], beta=betas[j]))
        assert point.digest == swept(None, single).digest


def test_dimensions_take_the_last_word_where_it_is_free():
    problem = HARMONIC.replace(bath=[BATH, BATH], potential="p*x^2", parameters={"p": 1})
    keys = ("epsilon", "bath.0.xi", "bath.1.xi", "parameters.p", "method.order")
    names = swept({key: ["1"] for key in keys}, problem).sweep_dimensions
    assert list(names) == ["epsilon", "bath_0_xi", "bath_1_xi", "parameters_p", "order"]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ([1, 2], "expected keys with lists"),
        ({"bath.xi": []}, "at least one value"),
        ({"bath.xi": [0.5, "1/2"]}, "each value once"),
        ({"bath.xi": [[1, 2]]}, "numbers or text"),
        ({"bath.xi": [10**30]}, "under 2"),
        ({"bath.xi": range(10**12)}, "too many"),
        ({"bath.xi": range(101), "bath.beta": range(1, 101)}, "over 10,000 points"),
        ({"bath.xii": [1]}, "did you mean 'xi'"),
        ({"bath.xi": [1], "problem.bath.xi": [2]}, "swept already"),
        ({"method.order": [2]}, "order"),
        ({"potential": ["x^2", "x^2 + y^2"]}, "number of axes"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, message):
    with pytest.raises(ifga.InputError, match=f"sweep.*{message}"):
        swept(sweep)


def test_a_difference_shows_even_at_the_end_of_a_long_list():
    old, new = (Request.of(HARMONIC, [*range(100), last]).description for last in (123, 456))
    (line,) = differences(old, new)
    assert line.startswith("output.times: …")
    assert "123.0] in the store" in line
    assert "456.0] here" in line


def test_a_sweep_excuses_only_its_own_key():
    old = swept({"bath.omega_c": [1]}).description
    new = swept({"bath.omega_c": [2]}, HARMONIC.replace(bath=BATH.replace(omega_c=7, xi=2)))
    assert list(differences(old, new.description)) == ["bath.xi: 1.6 in the store, 2.0 here"]


def test_a_field_added_later_is_stored_only_where_it_is_used():
    class Later(ifga.Gaussian):
        chirp: float = 0.0

    assert Later().model_dump(mode="json") == ifga.Gaussian().model_dump(mode="json")
    assert Later(chirp=1).model_dump(mode="json")["chirp"] == 1

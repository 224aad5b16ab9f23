"""Refusals come at once and name the field; messages are in the user's units, and our own words."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.pipeline import methods
from inchworm_fga.pipeline.methods.auto.advice import under_auto
from inchworm_fga.pipeline.physics.notes import noted
from inchworm_fga.pipeline.request.request import Request

DRUDE = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
QUARTIC = ifga.Problem(potential="x^2/2 + 0.05*x^4", epsilon=1, bath=DRUDE)
MOVING = QUARTIC.replace(initial=ifga.Gaussian(centre=1))
WELLS = ifga.Problem(
    potential="barrier*((x/d)^2 - 1)^2",
    parameters={"barrier": "6 kcal/mol", "d": "0.5 angstrom"},
    mass="1 amu",
    bath=ifga.DrudeLorentz(friction="20 1/ps", gamma="300 cm^-1", temperature="300 K"),
    units="SI",
)
TASKS = {
    "equilibrium": lambda bath, method: ifga.equilibrium(QUARTIC.replace(bath=bath), method),
    "dynamics": lambda bath, method: ifga.solve(MOVING.replace(bath=bath), [0, 1], method),
    "plan": lambda bath, method: ifga.plan(MOVING.replace(bath=bath), [0, 1], method),
    "spectrum": lambda bath, method: ifga.spectrum(QUARTIC.replace(bath=bath), [1], method=method),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("method", ["auto", "heom", "langevin"])
@pytest.mark.parametrize(
    ("bath", "field"),
    [
        (DRUDE.replace(friction=1e9), "bath.friction"),
        (DRUDE.replace(beta=1e-12), "bath.beta"),
        ([DRUDE, ifga.Ohmic(xi=1e10, omega_c=2, beta=1)], "bath.1.xi"),
        (ifga.Ohmic(xi=0.1, omega_c=2, temperature=1e13), "bath.temperature"),
    ],
)
def test_what_only_a_mistyped_unit_gives_is_refused_by_name(task, method, bath, field):
    with pytest.raises(ifga.InputError, match=rf"^{field}: .*check its value and its unit"):
        TASKS[task](bath, method)


def test_a_closed_solution_takes_any_friction():
    stuck = QUARTIC.replace(potential="x^2/2", bath=DRUDE.replace(friction=1e9))
    # Such a friction leaves only the classical variance, kT/mω².
    assert ifga.equilibrium(stuck).variance_x.item() == pytest.approx(1, rel=1e-3)


def test_an_absurd_temperature_is_not_blamed_on_the_well():
    with pytest.raises(ifga.InputError, match=r"^bath: .*kT = 1e\+12.*beta"):
        ifga.equilibrium(QUARTIC.replace(potential="x^2/2", bath=DRUDE.replace(beta=1e-12)))


@pytest.mark.parametrize(
    "problem",
    [
        MOVING.replace(bath=DRUDE.replace(friction=1e-13, beta=1e-12)),
        QUARTIC.replace(epsilon=1e-12),
        QUARTIC.replace(potential="0", epsilon=1e-9, boundary=ifga.Wall(x=(0, 3))),
    ],
    ids=["pure decoherence", "classical", "classical in a box"],
)
def test_fair_limits_are_not_refused(problem):
    request = Request.of(problem, [0, 1], "langevin")
    assert np.isfinite(request.solver.method_error)


@pytest.mark.parametrize("potential", ["x^2/2", "x^2/2 + 0.05*x^4"])
@pytest.mark.parametrize("method", ["auto", "heom", "langevin"])
def test_no_method_tries_for_an_infinite_spectrum(potential, method):
    bath = ifga.Ohmic(xi=0.1, omega_c=2, s=0.5, beta=1)
    with pytest.raises(ifga.InputError, match=r"^task.frequencies: holds 0.*sub-Ohmic"):
        ifga.spectrum(QUARTIC.replace(potential=potential, bath=bath), [0, 1], method=method)


@pytest.mark.slow
def test_two_temperatures_are_named_in_the_result_and_not_warned_of():
    problem = QUARTIC.replace(potential="x^2/2", bath=[DRUDE, DRUDE.replace(beta=3)])
    with warnings.catch_warnings(action="error"):
        assert "different temperatures" in ifga.equilibrium(problem).stationary_state


def test_auto_gives_no_referral_that_any_method_makes():
    kinds = "|".join(methods.METHODS)
    referral = re.compile(rf"\b[Uu]se (the method )?({kinds})\b")
    texts = [
        "Something fails; or " * bool(referral.match(node.value.lstrip())) + node.value.lstrip()
        for path in Path(methods.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if path.parent.name != "auto" and isinstance(getattr(node, "value", None), str)
        if referral.search(node.value)
    ]
    assert len(texts) > 20
    assert [text for text in texts if referral.search(under_auto(text, "heom"))] == []


@pytest.mark.parametrize(
    ("advice", "reworded"),
    [
        ("it jumps; smooth it, or use heom or split-step", "it jumps; smooth it"),
        ("method.kind: it ends here; use the method langevin, or auto", "it ends here"),
        (
            "method.max_seconds = 120 allows no more: raise it",
            "method.max_seconds allows no more: raise it",
        ),
        ("raise method.max_states", "raise max_states (of the method heom)"),
    ],
)
def test_advice_under_auto(advice, reworded):
    assert under_auto(advice, "heom") == reworded


def test_raising_autos_budget_raises_that_of_the_method():
    problem = MOVING.replace(epsilon=1e-3)
    result = ifga.solve(problem, [0, 2], ifga.Auto(tolerance=0.05, max_seconds=12_000))
    method = ifga.load(result.attrs["configuration"])["method"]
    assert method.max_seconds == 10 * type(method)().max_seconds


@pytest.mark.parametrize(
    ("changes", "dividing", "message"),
    [
        ({}, "5 nm", "never gets to x = 5e-09 m;"),
        ({"units": "molecular"}, "5 nm", "never gets to x = 50 Å;"),
        (
            {"potential": "barrier*(1 - exp(-(x/d)^2))/2"},
            None,
            r"ΔV = 2.0\d*e-20 J.*kT = 4.14e-21 J",
        ),
    ],
)
def test_a_message_quotes_numbers_in_the_users_units(changes, dividing, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.rate(WELLS.replace(**changes), dividing)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6))
def test_a_number_is_converted_once(position, time):
    converter = WELLS.converter_to(WELLS.scales)
    once = noted(f"at x = {position:g}, 1 and t = {time:g}. Raise max = 3", converter)
    numbers = re.fullmatch(r"at x = (\S+), (\S+) m and t = (\S+) s\. Raise max = 3", once).groups()
    length, tick = (10.0**power for power in WELLS.scales[:2])
    expected = [position * length, length, time * tick]
    assert list(map(float, numbers)) == pytest.approx(expected, rel=1e-5, abs=1e-300)
    assert noted(once, converter) == once


@pytest.mark.parametrize(
    ("cls", "fields", "message"),
    [
        (ifga.Gaussian, {"centre": [1, 2, 3, 4]}, "centre: must have at most 3 values"),
        (ifga.Gaussian, {"centre": []}, "centre: must have at least 1 value,"),
        (ifga.HEOM, {"depth": 1.5}, "depth: must be a whole number"),
        (ifga.Output, {"x": []}, "x: must be a table"),
        (ifga.Cluster, {"dashboard": []}, "dashboard: must be "),
    ],
)
def test_a_wrong_type_is_explained_in_our_words(cls, fields, message):
    with pytest.raises(ifga.InputError, match=f"^{message}"):
        cls(**fields)


@pytest.mark.parametrize(
    "cls", [ifga.Gaussian, ifga.Output, ifga.Inchworm, ifga.SplitStep, ifga.Cluster]
)
def test_no_field_speaks_as_pydantic_does(cls):
    messages = []
    for name in cls.model_fields:
        for value in ([], [1, 2, 3, 4], 1.5, "a b", {"q": 1}, [[1, 2, 3]], 10**30, 1j):
            try:
                cls(**{name: value})
            except ifga.InputError as error:
                messages.append(str(error))
    assert len(messages) > 20
    foreign = r"should|a valid |[Tt]uple|instance of|validation|nable to|\[key\]"
    assert [message for message in messages if re.search(foreign, message)] == []


def test_an_overflow_is_ours_to_report():
    problem = MOVING.replace(potential="-exp(x^2)", bath=None, epsilon=0.1)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        with pytest.raises(ifga.InputError, match=r"potential|times"):
            ifga.solve(problem, [0, 3], "inchworm")
        with pytest.raises(ifga.InputError, match="bath"):
            ifga.plan(MOVING.replace(bath=DRUDE.replace(friction=1e300)), [0, 1], "heom")


@pytest.mark.parametrize(
    ("field", "value"), [("centre", 1e200), ("centre", 1e17), ("momentum", 1e20), ("width", 1e-200)]
)
def test_a_packet_that_rounding_would_lose_is_refused(field, value):
    with pytest.raises(ifga.InputError, match=f"^initial.{field}: .*its unit"):
        ifga.solve(QUARTIC.replace(initial=ifga.Gaussian(**{field: value})), [1], "auto")

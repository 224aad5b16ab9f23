"""The list of units, and the factors of 2π."""

import functools
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pint
import pytest
from scipy import constants as si

import inchworm_fga as ifga
from inchworm_fga.pipeline.quantities import registry
from inchworm_fga.pipeline.quantities.conversion import own_size, size_as
from inchworm_fga.pipeline.quantities.dimensions import ENERGY, FREQUENCY, RATE
from inchworm_fga.pipeline.quantities.registry import text_of, unit_of
from inchworm_fga.pipeline.quantities.vocabulary import _PREFIXES, UNITS

ENTRIES = [entry for entries in UNITS.values() for entry in entries]


def test_each_unit_is_read_again_from_what_results_and_stores_hold():
    for entry in (entry for entry in ENTRIES if entry.name != "dimensionless"):
        for prefix in ("", *(_PREFIXES[short] for short in entry.prefixes.split())):
            again = unit_of(text_of(unit_of(prefix + entry.name)))
            assert (1 * again).m_as(prefix + entry.name) == pytest.approx(1, rel=1e-14)


def test_the_manual_lists_each_unit():
    manual = (Path(__file__).parents[2] / "docs" / "units.md").read_text("utf-8")
    listed = manual[manual.index("## The list") : manual.index("## Conversions")]
    words = set(re.findall(r"[\w°]+", listed))
    for name, symbols, _, others, _ in ENTRIES:
        assert words & {name, *symbols.split(), *others.split()}, name


@pytest.mark.parametrize(
    ("unit", "omega"),
    [
        *[(unit, 1e12) for unit in ("rad*THz", "THz·rad", "rads/ps", "RAD/PS", "Trad/s", "1/psec")],
        *[(unit, 2e12 * np.pi) for unit in ("THz", "THZ", "cycles/ps", "cycle*THz", "h*THz")],
        ("degree*GHz", 1e9 * np.pi / 180),
        ("hbar*rad*THz", 1e12),
        ("CM-1", 200 * np.pi * si.c),
        ("KCAL/MOL", 4184 / si.N_A / si.hbar),
    ],
)
def test_a_frequency_has_its_two_pi_once(unit, omega):
    assert size_as(unit, FREQUENCY) == pytest.approx(omega, rel=1e-9)
    if unit != "1/psec":
        assert size_as(unit, ENERGY) / si.hbar == pytest.approx(omega, rel=1e-9)


def test_pints_angular_hertz_is_a_rate_too():
    units = pint.UnitRegistry()
    bath = ifga.DrudeLorentz(friction=2 * units.rad * units.THz, gamma="3 rad*THz", beta="1 1/eV")
    assert (str(bath.friction), str(bath.gamma)) == ("2 rad/ps", "3 rad/ps")
    assert own_size("c/cm") == (pytest.approx(100 * si.c), RATE)
    assert size_as("rad/cm", FREQUENCY) is None


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1 hartree/au^2", "'au' is not a known unit; .*bohr"),
        ("1 hartree/AU^2", "'AU' is not a known unit; .*bohr"),
        ("1 rpm", "'rpm' is not a known unit; write Hz"),
        *[(f"1 {name}", f"'{name}' is not") for name in ("eVs", "Nm", "Ps", "kT", "kK", "inch")],
        ("2 1/a", "'a' is not"),
        ("1 MEV", "may be megaelectron_volt or millielectron_volt"),
        ("1 cycle/ps", "three things"),
        *[(f"1 {unit}", "2π") for unit in ("amu*THz^2", "hbar*THz", "h*rad/ps", "h*turn/ps")],
    ],
)
def test_other_units_are_refused_by_name(value, message):
    with pytest.raises(ifga.InputError, match=f"parameters.k: .*{message}"):
        ifga.Problem(potential="x^2", parameters={"k": value}, units="atomic")


def test_cycles_are_no_rate():
    with pytest.raises(ifga.InputError, match="2π"):
        size_as("cycles/ps", RATE)


def test_threads_share_one_registry(monkeypatch):
    both_inside = threading.Barrier(2)

    def build():
        try:
            both_inside.wait(0.2)
        except threading.BrokenBarrierError:
            return "alone"
        return "together"

    monkeypatch.setattr(pint, "UnitRegistry", build)
    monkeypatch.setattr(registry, "_registry", functools.cache(registry._registry.__wrapped__))
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: registry.registry(), range(2))) == ["alone", "alone"]

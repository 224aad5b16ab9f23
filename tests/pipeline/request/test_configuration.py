"""Configurations as people write and save them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.pipeline.io.toml import parse_toml
from inchworm_fga.pipeline.request.request import Request
from inchworm_fga.pipeline.spec.keys import differences
from tests.runs.cases import HARMONIC, TOML


@pytest.fixture
def load(tmp_path):
    def loaded(text, *settings, encoding="utf-8"):
        (tmp_path / "run.toml").write_bytes(text.encode(encoding))
        return Request.of(**ifga.load(tmp_path / "run.toml", settings))

    return loaded


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_toml_builds_the_objects_of_python(load, encoding):
    request = load(TOML.replace("\n", "\r\n"), encoding=encoding)
    assert request.description == Request.of(HARMONIC, [0, 0.5], "exact").description


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.0625", "6.25D-2"),
        ("0.0625", "6.25e−2"),
        ("0.0625", "0,0625  # a comma"),
        ("0.0625", ".0625"),
        ("0.0625", '"1/16"'),
        ("beta = 5", "beta\u00a0=\u00a05."),
        ('"exact"', "“exact”"),
        ("[0, 0.5]", "{ min = 0, max = 0.5, points = 2 }"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert load(TOML.replace(old, new)).digest == load(TOML).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("times = [0, 0.5]", "times = 0,5"),
        ("times = [0, 0.5]", "times = [0; 0,5]"),
        ("beta = 5", "beta = 1,000"),
        ("beta = 5", "beta = 1/5"),
        ("[output]", '[sweep]\n"bath.xi" = 1,2'),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(load, old, new):
    with pytest.raises(ifga.InputError, match=r"line \d+") as refusal:
        load(TOML.replace(old, new))
    assert new.splitlines()[-1] in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epsilon = 1\n" + TOML, r"put it under \[problem\]"),
        (TOML.replace("times", "time"), "is 'time' meant to be 'times'"),
        (TOML.replace("[method]", "[[method]]"), "must be a table"),
        (TOML.replace("epsilon =", "bath = {xi = 1}\nepsilon ="), "keep one"),
        (TOML + "x = " + "[" * 5000, "nested too deeply"),
        (TOML + "x = " + "1" * 5000, "too many digits"),
        ('{"problem": ', "not valid JSON"),
    ],
    ids=range(7),
)
def test_a_malformed_file_is_explained(load, text, message):
    with pytest.raises(ifga.InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ('"exact"', '"EXACT"', 13),
        ("omega_c", "omega_k", 9),
        ("[0, 0.5]", "[0, -1]", 16),
        ("[bath]\nxi = 1.6", "[[bath]]\nxi = 1\nomega_c = 1\nbeta = 1\n[[bath]]\nxi = -1", 12),
    ],
)
def test_a_bad_value_is_refused_with_its_line(load, old, new, line):
    with pytest.raises(ifga.InputError, match=rf"\(line {line}\)$"):
        load(TOML.replace(old, new))


def test_a_bad_setting_is_not_blamed_on_the_file(load):
    with pytest.raises(ifga.InputError, match=r"bath\.xi: .* -1$"):
        load(TOML, "bath.xi=-1")


@given(
    st.floats(allow_nan=False)
    | st.integers()
    | st.text(st.characters(codec="utf-8", max_codepoint=0xFFFF, exclude_characters="\x7f"))
)
def test_tidying_leaves_valid_toml_as_it_is(value):
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    assert parse_toml(f"a = {text}\nb = [{text},{text}] # 1,5", "") == {
        "a": value,
        "b": [value] * 2,
    }


def test_tables_are_found_beside_the_file(load, tmp_path):
    (tmp_path / "well.csv").write_text("".join(f"{x},{x * x}\n" for x in range(-4, 5)))
    request = load(TOML.replace('"x^2/2"', '{ file = "well.csv" }'))
    assert request.problem.potential == ifga.Table(tmp_path / "well.csv")


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("epsilon", TOML.replace("epsilon = 0.0625\n", "")),
        ("parameters.k", TOML.replace("x^2/2", "k*x^2")),
        ("problem.mass", TOML),
        ("method.tolerance", TOML),
        ("bath.temperature", TOML.replace("beta = 5\n", "")),
        ("bath.xi", TOML.replace("[bath]\nxi = 1.6", "[[bath]]\nomega_c = 1\nbeta = 1\n[[bath]]")),
        (
            "bath.1.xi",
            TOML.replace("[bath]\nxi = 1.6", "[[bath]]\nxi = 1\nomega_c = 1\nbeta = 1\n[[bath]]"),
        ),
    ],
    ids=lambda value: value[:16],
)
def test_a_swept_key_need_not_be_given_and_its_values_may_change(load, key, text):
    short, longer = (load(f'{text}[sweep]\n"{key}" = {v}') for v in ([0.25], [0.125, 0.25]))
    assert short.points[(0,)].digest == longer.points[(1,)].digest != longer.points[(0,)].digest
    assert list(differences(short.description, longer.description)) == []


def test_settings_change_keys_and_a_description_loads_again(load):
    settings = ("bath.beta=inf", "problem.potential=x^2 - x", "sweep.bath.xi=[0, 2]")
    request = load(TOML, *settings, "output.regions.right=[0, inf]")
    assert (request.problem.potential, request.sweep) == ("x^2 - x", {"bath.xi": (0, 2)})
    for form in (request.description, json.dumps(request.description, allow_nan=False)):
        assert Request.of(**ifga.load(form)).description == request.description

"""What every public name owes its users: a short help, a plain signature, and an example."""

import doctest
import inspect
import pydoc
import re
import typing

import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.spec.base import Spec
from inchworm_fga.pipeline.spec.presentation import described_parameters
from tests.released.surface import find, names

PUBLIC = {name: find(name) for name in names()}
CLASSES = [n for n, each in PUBLIC.items() if isinstance(each, type) and issubclass(each, Spec)]
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]
# Their examples compile kernels, or draw many plots.
SLOW = {"HEOM", "dashboards.pair_matrix", "dashboards.report", "dashboards.explorer"}
SLOW |= {"rate", "dashboards.rate"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PUBLIC]
)
@pytest.mark.filterwarnings("error::inchworm_fga.AccuracyWarning")
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert name.split(".")[-1] in "".join(line.source for line in example.examples)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


@pytest.mark.parametrize("name", CLASSES + FUNCTIONS)
def test_every_parameter_is_described(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters)
    described = described_parameters(PUBLIC[name].__doc__)
    assert parameters - {"kind"} <= set(described) <= parameters
    assert all("\n    " in entry for entry in described.values())


@pytest.mark.parametrize("name", CLASSES + FUNCTIONS)
def test_help_is_short_and_ours(name):
    text = pydoc.plain(pydoc.render_doc(PUBLIC[name]))
    assert len(str(inspect.signature(PUBLIC[name]))) < 480
    assert len(text.splitlines()) < 120
    assert not re.search(r"Annotated|model_|__pydantic", text)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_takes_and_returns(name):
    hints = dict(PUBLIC[name].__annotations__)
    assert all(isinstance(hint, str) for hint in hints.values()), (
        "import annotations from __future__"
    )
    assert hints.pop("return") == "None" or "Returns\n" in PUBLIC[name].__doc__
    assert set(hints) == set(inspect.signature(PUBLIC[name]).parameters)
    for hint in hints.values():
        resolved = eval(hint, PUBLIC[name].__globals__)
        assert typing.Any not in (resolved, *typing.get_args(resolved))


def converts(hint):
    """Whether pydantic makes this type from others, as a tuple from a list."""
    base = typing.get_origin(hint) or hint
    if isinstance(base, type) and issubclass(base, tuple | dict | Spec):
        return True
    return hint is typing.Any or any(map(converts, typing.get_args(hint)))


@pytest.mark.parametrize("name", CLASSES)
def test_a_field_that_converts_says_what_it_takes(name):
    fields = PUBLIC[name].model_fields
    plain = [key for key, field in fields.items() if "converted" not in field.metadata]
    assert [key for key in plain if converts(fields[key].annotation)] == [], "use Takes"


def test_completion_offers_fields_and_public_members_only():
    offered = {*dir(ifga.Gaussian()), *dir(ifga.Gaussian)}
    assert offered == {"centre", "momentum", "width", "kind", "is_pure", "replace", "model_dump"}
    assert set(dir(ifga)) == {*ifga.__all__, "dashboards", "__version__"}


@pytest.mark.parametrize("name", CLASSES)
def test_what_completion_offers_exists_and_is_described(name):
    for member in dir(PUBLIC[name]):
        found = getattr(PUBLIC[name], member)
        assert inspect.getdoc(found)
        assert not re.search(r"\bAny\b", str(getattr(found, "__annotations__", "")))


@pytest.mark.parametrize("name", sorted(set(CLASSES) - {"Table"}))
def test_an_argument_without_a_keyword_is_told_the_keywords(name):
    keywords = ", ".join(inspect.signature(PUBLIC[name]).parameters)
    with pytest.raises(TypeError, match=f"its keywords are {keywords}$"):
        PUBLIC[name](1)


def test_the_call_is_shown_with_its_keywords():
    with pytest.raises(TypeError, match=re.escape("Ohmic(xi=1.6, omega_c=2.5, …)")):
        ifga.Ohmic(1.6, 2.5)

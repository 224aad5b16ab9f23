"""Today's surface includes the released one, and the released program mentions all of that."""

import ast
import json
import re
from pathlib import Path

import pytest

from tests.released import surface
from tests.released.surface import REQUIRED

HERE = Path(__file__).parent
RELEASES = [
    json.loads((HERE.parent / "data" / name).read_text("utf-8"))
    for name in ("released-surface.json", "released-surface-tasks.json")
]
PROGRAM = "\n".join(
    (HERE / name).read_text("utf-8")
    for name in ("test_program.py", "test_task_program.py", "test_commands.py")
)


def released(section):
    """Each name in that section of each release, with what the release had under it."""
    return [
        pytest.param(name, old, id=f"{number}-{name}")
        for number, release in enumerate(RELEASES, 1)
        for name, old in release[section].items()
    ]


def changed(old, new):
    """What went, has another default, or is newly required."""
    lost = [k for k in old if k not in new or old[k] not in (REQUIRED, new[k])]
    return lost + [k for k in new if k not in old and new[k] == REQUIRED]


def broken(old, new):
    """The parameters through which a call that fitted ``old`` can fail or change its meaning."""

    def defaults(listed):
        return {
            each["kind"] if each["kind"].startswith("var") else each["name"]: (
                "" if each["kind"].startswith("var") else each["default"]
            )
            for each in listed
        }

    faults = changed(defaults(old), defaults(new))
    now = {each["name"]: (place, each["kind"]) for place, each in enumerate(new)}
    for place, each in enumerate(old):
        if each["name"] in now and not each["kind"].startswith("var"):
            new_place, kind = now[each["name"]]
            moved = each["kind"] != "keyword_only" and new_place != place
            if moved or kind not in (each["kind"], "positional_or_keyword"):
                faults.append(each["name"])
    return faults


def test_no_name_has_gone():
    assert {name for release in RELEASES for name in release["names"]} <= set(surface.names())


@pytest.mark.parametrize(("name", "old"), released("functions"))
def test_a_function_takes_what_it_took(name, old):
    assert broken(old, surface.parameters(surface.find(name))) == []


@pytest.mark.parametrize(("name", "old"), released("classes"))
def test_a_class_has_what_it_had(name, old):
    cls = surface.find(name)
    assert changed(old["fields"], surface.fields(cls)) == []
    assert [member for member in old["members"] if not hasattr(cls, member)] == []
    assert set(old["bases"]) <= {base.__name__ for base in cls.__mro__}


@pytest.mark.parametrize(("name", "old"), released("commands"))
def test_a_command_takes_what_it_took(name, old):
    new = surface.commands()[name]
    assert changed(old["flags"], new["flags"]) == []
    assert changed(dict(enumerate(old["arguments"])), dict(enumerate(new["arguments"]))) == []


@pytest.mark.parametrize(
    ("later", "faults"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, **more: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, c=2, b=1: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, /, b=1, *, c=2: 0, ["a"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c, d: 0, ["c", "d"]),
    ],
)
def test_the_comparison_allows_additions_only(later, faults):
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert broken(released, surface.parameters(later)) == faults


@pytest.mark.parametrize("release", RELEASES)
def test_the_program_mentions_every_name_and_flag(release):
    words = {name.split(".")[-1] for name in release["names"]}
    for cls in release["classes"].values():
        words |= {*cls["fields"], *cls["members"]} - {"__add__"}
    for name, command in release["commands"].items():
        words |= {name, *command["flags"]} - {""}
    words |= {name for names in release["returned"].values() for name in names}
    assert words - set(re.findall(r"--[\w-]+|\w+", PROGRAM)) == set()


@pytest.mark.parametrize(("name", "old"), released("functions"))
def test_the_program_passes_every_argument_by_name_and_by_position(name, old):
    calls = [
        node
        for node in ast.walk(ast.parse(PROGRAM))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == name.split(".")[-1]
    ]
    keywords = {keyword.arg for call in calls for keyword in call.keywords}
    assert {
        p["name"] for p in old if p["kind"].endswith(("or_keyword", "keyword_only"))
    } <= keywords
    assert max(len(call.args) for call in calls) >= sum(p["kind"].startswith("pos") for p in old)

"""No circle of imports, and no class name used twice. Both are read from the source's text."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("api", "dashboards", "kernels", "pipeline")


def module_name(path):
    """A package's ends in ``.__init__``. The folder ``api`` is the package itself."""
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("inchworm_fga", *parts[parts[0] == "api" :]))


@pytest.fixture(scope="module")
def modules():
    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    return {module_name(path): ast.parse(path.read_text("utf-8")) for path in paths}


def imported(name, tree, modules):
    """Every module that it names, be that inside a function or under TYPE_CHECKING."""
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            places = [alias.name]
            if isinstance(node, ast.ImportFrom):
                source = resolve_name(
                    "." * node.level + (node.module or ""), name.rpartition(".")[0]
                )
                places = [f"{source}.{alias.name}", source]
            known = [m for place in places for m in (place, f"{place}.__init__") if m in modules]
            yield from known[:1]


@pytest.fixture(scope="module")
def graph(modules):
    return {name: set(imported(name, tree, modules)) for name, tree in modules.items()}


def circle(graph):
    """The modules of one circle of imports, or none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_imports_run_in_a_circle(graph):
    assert not circle(graph)


@pytest.mark.parametrize(
    "back",
    [
        "from .solve import solve",
        "from . import solve",
        "from .. import loading",
        "import inchworm_fga.pipeline.solve",
        "if TYPE_CHECKING:\n    from .request.request import Request",
        "def late():\n    from .physics.baths import Bath",
    ],
)
def test_a_circle_is_found_however_it_is_written(modules, graph, back):
    lowest = "inchworm_fga.pipeline.errors"
    assert lowest in circle(graph | {lowest: set(imported(lowest, ast.parse(back), modules))})


def test_no_class_name_is_used_twice(modules):
    homes = defaultdict(list)
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(name)
    assert not {name: places for name, places in homes.items() if places[1:]}

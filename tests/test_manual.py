"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import inchworm_fga as ifga
from inchworm_fga.cli import app
from inchworm_fga.examples import example_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def python(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_followed_in_one_folder_every_example_runs(tmp_path):
    """The README's first command comes first, and must have nothing to warn of."""
    (words,) = re.findall(r"&& inchworm-fga (.*)", blocks(PAGES[0], "sh")[0])
    first = python(tmp_path, "-m", "inchworm_fga", *words.split(), "--cluster", "threads")
    assert "warning" not in (first.stdout + first.stderr).lower()
    for page in (page for page in PAGES if blocks(page, "python")):
        (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
        done = python(tmp_path, "page.py")
        assert page != PAGES[0] or "Warning" not in done.stderr


def test_configurations_load(tmp_path):
    texts = [text for page in PAGES for text in blocks(page, "toml")]
    whole = [text for text in texts if "problem" in tomllib.loads(text)]
    assert whole
    for text in whole:
        (tmp_path / "run.toml").write_text(text, "utf-8")
        assert ifga.plan(**ifga.load(tmp_path / "run.toml")).tasks > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_key_and_command_is_in_the_manual():
    public = [getattr(ifga, name) for name in ifga.__all__]
    keys = {key for each in public for key in getattr(each, "model_fields", ())}
    commands = {command.callback.__name__ for command in app.registered_commands}
    names = {*ifga.__all__, *ifga.dashboards.__all__, *keys, *commands}
    assert sorted(name for name in names if not re.search(rf"[`. ]{name}\b", MANUAL)) == []


def test_the_site_lists_every_page_public_name_and_example():
    index, reference = (
        (ROOT / "docs" / n).read_text("utf-8") for n in ("index.md", "reference.rst")
    )
    assert {page.stem for page in PAGES[1:]} <= {"index", *index.split()}
    assert {*ifga.__all__, *ifga.dashboards.__all__} <= set(reference.split())
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert [name for name in example_files() if f"images/{name}.png" not in gallery] == []


def test_the_checks_name_tests_and_benchmarks_that_exist():
    lines = (ROOT / "docs" / "checks.md").read_text("utf-8").splitlines()
    rows = [line.split("|")[3:5] for line in lines if line.startswith("| ")]
    paths = [
        form.format(name)
        for row in rows
        for form, cell in zip(("tests/physics/test_{}.py", "benchmarks/{}.py"), row, strict=True)
        for name in re.findall("`(.*?)`", cell)
    ]
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_line_that_lists_an_example_is_a_whole_sentence():
    lines = [file.read_text("utf-8").splitlines()[0] for file in example_files().values()]
    assert [line for line in lines if not line.endswith(".")] == []

"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import inchworm_fga as ifga
from inchworm_fga.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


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

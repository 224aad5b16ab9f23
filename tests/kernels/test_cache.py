"""Numba's cache never ends a run, and never runs the code of an earlier build."""

import errno
import importlib
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import filelock
import pytest
from numba.core.caching import IndexDataCacheFile

from inchworm_fga.kernels import jit

HELPER = "from .jit import inlined\n@inlined\ndef scale(): return {}\n"
KERNEL = (
    "from .helper import scale\nfrom .jit import kernel\n@kernel\ndef f(x): return scale() * x\n"
)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Kernels of its own, in which one file calls a helper in another."""
    (folder := tmp_path / "own_kernels").mkdir()
    for name in ("__init__.py", "jit.py", "sources.py", "compilation.py", "progress.py"):
        shutil.copy(Path(jit.__file__).with_name(name), folder)
    (folder / "helper.py").write_text(HELPER.format(2))
    (folder / "main.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    return folder


def run():
    """As a new process would: f(1), and whether it came from the cache."""
    try:
        f = importlib.import_module("own_kernels.main").f
        return f(1), bool(f.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.startswith("own_kernels")]:
            del sys.modules[name]


def test_a_change_to_a_helper_in_another_file_is_seen(package):
    assert [run(), run()] == [(2, False), (2, True)]
    (package / "helper.py").write_text(HELPER.format(3))
    assert [run(), run()] == [(3, False), (3, True)]


def test_only_what_is_imported_matters_however_indirectly(package):
    (package / "factor.py").write_text("FACTOR = 2\n")
    (package / "helper.py").write_text("from . import factor\n" + HELPER.format("factor.FACTOR"))
    run()
    (package / "unrelated.py").write_text("FACTOR = 4\n")
    assert run() == (2, True)
    (package / "factor.py").write_text("FACTOR = 3\n")
    assert run() == (3, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_truncated_file_is_a_miss_and_is_written_again(package, suffix, length):
    run()
    (file,) = package.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:length])
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_failed_write_neither_ends_the_run_nor_revives_old_code(package):
    run()
    (package / "helper.py").write_text(HELPER.format(3))
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch.object(IndexDataCacheFile, "_save_data", side_effect=full):
        assert run() == (3, False)
    assert [run(), run()] == [(3, False), (3, True)]


def test_processes_that_start_together_compile_once(package, monkeypatch):
    """The first to compile is held up until the other has found its lock."""
    (package / "race.py").write_text(
        "import pathlib, time\n"
        "from numba.core import event\n"
        "from .main import f\n"
        "waited = pathlib.Path(__file__).with_name('waited')\n"
        "class Hold(event.Listener):\n"
        "    def on_end(self, event): pass\n"
        "    def on_start(self, event):\n"
        "        if 'wait' in event.kind: waited.touch()\n"
        "        for _ in range(200): waited.exists() or time.sleep(0.1)\n"
        "for kind in ('numba:compile', 'inchworm-fga:wait'): event.register(kind, Hold())\n"
        "print(f(1), bool(f.stats.cache_hits))"
    )
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    command, options = [sys.executable, "-m", "own_kernels.race"], {"stdout": subprocess.PIPE}
    both = [subprocess.Popen(command, cwd=package.parent, text=True, **options) for _ in range(2)]
    assert sorted(each.communicate()[0] for each in both) == ["2 False\n", "2 True\n"]


def test_a_lock_that_is_never_given_up_only_delays(package):
    run()
    lock = next(package.rglob("*.nbi")).with_suffix(".lock")
    (package / "helper.py").write_text(HELPER.format(3))
    source = package / "jit.py"
    source.write_text(source.read_text().replace("0.2, 60.0", "0.01, 0.05"))
    with filelock.FileLock(lock, timeout=0):
        assert run() == (3, False)

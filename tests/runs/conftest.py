import shutil
from functools import cache

import pytest

from tests.runs.cases import CASES, QUICK, solve, writes


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """By a case's name, its uninterrupted store and the chunks that were written to it."""

    @cache
    def solved(name):
        store = tmp_path_factory.mktemp(name) / "run.zarr"
        with writes() as written:
            solve(CASES.get(name, QUICK), store=store)
        return store, written

    return solved


@pytest.fixture
def finished(reference, store):
    """A store of `QUICK` that a test may change."""
    return shutil.copytree(reference("quick")[0], store)

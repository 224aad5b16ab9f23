import math
import signal
import threading

import pytest
from hypothesis import settings

pytest_plugins = ["tests.services.slurm", "tests.services.s3", "tests.services.dask_scheduler"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def forecasts_only(monkeypatch):
    """`plan` without its pilot, which is timed, and so depends on the machine's load."""
    monkeypatch.setattr("inchworm_fga.pipeline.pilot._SECONDS", math.inf)
    monkeypatch.setattr("inchworm_fga.pipeline.pilot._MOST_MEMORY", 0)

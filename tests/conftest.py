import signal
import threading

from hypothesis import settings

pytest_plugins = ["tests.services.slurm", "tests.services.s3", "tests.services.dask_scheduler"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

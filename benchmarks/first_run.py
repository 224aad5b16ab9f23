"""What compiling adds to each example's first run."""

import os
import subprocess
import sys
import tempfile

from inchworm_fga.examples import example_files

from .measuring import show

# A run waits for its kernels, so their time is what a second run is spared.
_RUN = """
import atexit
from inchworm_fga.cli import main
from inchworm_fga.kernels.compilation import compile_seconds
atexit.register(lambda: print(compile_seconds(0)))
main()
"""


def main() -> None:
    for name in example_files():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _RUN, "run", name, "--out", f"{folder}/run.zarr"]
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            done = subprocess.run(command, env=environment, capture_output=True, check=True)
        show(f"{name}: compiling", float(done.stdout.split()[-1]), "s", high=10)

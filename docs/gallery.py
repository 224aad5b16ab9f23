"""``python -m docs.gallery [NAME ...]`` runs the bundled examples, and keeps their pictures."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from inchworm_fga.examples import example_files

_WIDTH = 1100

if __name__ == "__main__":
    for name in sys.argv[1:] or example_files():
        with tempfile.TemporaryDirectory() as folder:
            command = "-m", "inchworm_fga", "run", name, "--out", f"{folder}/run.zarr"
            subprocess.run([sys.executable, *command], check=True)
            picture = Image.open(f"{folder}/run.png").convert("RGB")
        picture.thumbnail((_WIDTH, _WIDTH), Image.Resampling.LANCZOS)
        picture.quantize().save(Path(__file__).parent / "images" / f"{name}.png", optimize=True)

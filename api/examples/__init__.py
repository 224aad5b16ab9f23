"""The bundled configurations."""

from pathlib import Path


def example_files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}

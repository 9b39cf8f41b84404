"""Where the measuring tools find real images."""

import os
from pathlib import Path

FOLDERS = ("thermal", "aerial", "aerial8", "raw")


def root() -> Path:
    """The corpus folder, or exit saying how to name it."""
    path = Path(os.environ.get("SKYCODEC_CORPUS", "../shared/corpus"))
    if not path.is_dir():
        raise SystemExit(f"no image corpus at {path}: set SKYCODEC_CORPUS")
    return path


def paths(*folders: str) -> list[Path]:
    """The TIFF files of these folders, by default of all that are fit for measuring compression."""
    return [path for folder in folders or FOLDERS for path in sorted((root() / folder).glob("*.tif"))]

"""The files and folders that `compare` and `experiment` are given, as named pictures."""

import argparse
from pathlib import Path
from typing import Any

from skycodec.files import options as file_options
from skycodec_model.errors import Error


def paths(args: argparse.Namespace) -> list[Path]:
    from skycodec import files

    chosen = []
    for path in args.images:
        found = [path]
        if path.is_dir():
            found = [
                file for file in sorted(path.iterdir()) if file.is_file() and (args.raw or files.detect(file))
            ]
            if not found:
                raise Error(f"there is no image in the folder {path}")
        chosen += found
    return list(dict.fromkeys(chosen))


def frames(paths: list[Path], args: argparse.Namespace) -> dict[str, Any]:
    """Every page of every file, under the file's name, or its path if names repeat."""
    from skycodec import files

    frames, unique = {}, len({path.name for path in paths}) == len(paths)
    for path in paths:
        name, pages = (
            path.name if unique else str(path),
            list(files.read_frames(path, **file_options.read_options(args))),
        )
        for number, page in enumerate(pages):
            frames[f"{name} [{number}]" if len(pages) > 1 else name] = page
    return frames

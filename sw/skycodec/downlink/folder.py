"""The receiver's folder. Each frame's files share a stem that no earlier frame has, in any run."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .. import files
from ..arguments import choice
from ..output import PathLike, write_bytes

LOG = "log.jsonl"
#: The kinds of picture that hold any frame's samples or nearly so.
SUFFIXES = ("tif", "npy", "fits", "png")


class Folder:
    def __init__(self, path: PathLike, suffix: str = "tif") -> None:
        choice("format", suffix, SUFFIXES)
        self.path, self._suffix = Path(path), suffix
        if self.path.exists() and not self.path.is_dir():
            raise Error(f"cannot write into {path}: it is not a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        with os.scandir(self.path) as entries:
            numbers = (re.match(r"(\d+)-", entry.name, re.ASCII) for entry in entries)
            self._next = 1 + max((int(found[1]) for found in numbers if found), default=-1)
        (self.path / LOG).open("a").close()  # Find out now whether the folder can be written.

    def add_packets(self, label: str, packets: bytes) -> str:
        """Keep packets under a new stem, and return it."""
        while True:
            stem, self._next = f"{self._next:06d}-{label}", self._next + 1
            try:
                # Only one can create the file, should two receivers share the folder.
                (self.path / f"{stem}.sky").touch(exist_ok=False)
            except FileExistsError:
                continue
            try:
                self.replace_packets(stem, packets)
            except BaseException:
                (self.path / f"{stem}.sky").unlink()
                raise
            return stem

    def replace_packets(self, stem: str, packets: bytes) -> None:
        write_bytes(self.path / f"{stem}.sky", packets)

    def write_picture(
        self, stem: str, image: NDArray[Any], metadata: dict[str, Any], mask: NDArray[np.bool_] | None
    ) -> tuple[str, str | None]:
        """Returns the names of the picture and the mask. No damaged picture is ever there without its mask."""
        picture, mask_file = self.path / f"{stem}.{self._suffix}", self.path / f"{stem}.mask.png"
        # When a picture is improved, its old and wider mask stays until the new pixels are in place.
        improved = mask_file.exists()
        if mask is not None and not improved:
            files.imwrite(mask_file, mask * np.uint8(255))
        files.imwrite(picture, image, metadata)
        if improved and mask is None:
            mask_file.unlink(missing_ok=True)
        elif improved and mask is not None:
            files.imwrite(mask_file, mask * np.uint8(255))
        return picture.name, None if mask is None else mask_file.name

    def log(self, entry: dict[str, Any]) -> None:
        # It is opened each time, so that it can be rotated.
        with (self.path / LOG).open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")

"""What every format's writer has in common."""

from pathlib import Path
from typing import IO, ClassVar

import numpy as np

from skycodec_model.errors import Error

from .page import Page


class BaseSink:
    """Writes pages, whose shapes and metadata have been checked, to an open file."""

    #: The file must be seekable and readable.
    seeks: ClassVar[bool] = False
    #: The parts of the metadata that the format has a place for, as `losses` names them.
    keeps: ClassVar[tuple[str, ...]] = ()

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        #: The name that the file will have, unless it is a pipe.
        self.path: Path | None = None
        self.first: Page | None = None
        #: Files to put beside this one, by the end of `finish`. In a name, "{name}" stands for this file's
        #: name, and "{stem}" for that without its suffix.
        self.sidecars: dict[str, bytes] = {}

    def add(self, page: Page) -> None:
        """Write the next page."""
        raise NotImplementedError

    def finish(self) -> None:
        """Complete the file."""

    def close(self) -> None:
        """Let go of temporary files, whether the file was completed or not."""

    def put_samples(self, page: Page, byte_order: str) -> None:
        """Write the samples row after row."""
        for block in page.blocks():
            self.file.write(np.ascontiguousarray(block, page.dtype.newbyteorder(byte_order)).data)  # type: ignore[arg-type]

    def require_alike(self, page: Page, holder: str) -> None:
        """Refuse a page that differs from the first in size or type."""
        first = self.first = self.first or page
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise Error(
                f"{holder} cannot hold frames of both {first.shape} {first.dtype} and {page.shape} "
                f"{page.dtype}: use TIFF"
            )


def require_unsigned(page: Page, holder: str, bands: tuple[int, ...]) -> None:
    """Refuse a page other than 8 or 16 unsigned bits in one of these numbers of bands."""
    if page.dtype not in (np.uint8, np.uint16):
        raise Error(f"{holder} holds uint8 or uint16 samples, not {page.dtype}: use TIFF")
    if page.bands not in bands:
        raise Error(f"{holder} holds {' or '.join(map(str, bands))} bands, not {page.bands}: use TIFF")

"""Image files as users have them (docs/files.md).

Names load on first use, so that a command can declare its options without importing NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .bayer import to_planes
    from .formats import SUFFIXES, WRITE_FORMATS
    from .metadata import check_metadata, for_view, needs_restore, restore
    from .page import MAX_SAMPLES, Frame, Page
    from .raw import RawLayout
    from .reading import detect, imread, pages, read_frames, without_tags
    from .scale import to_integer
    from .writing import Writer, imwrite, writer

__all__ = [
    "MAX_SAMPLES",
    "SUFFIXES",
    "WRITE_FORMATS",
    "Frame",
    "Page",
    "RawLayout",
    "Writer",
    "check_metadata",
    "detect",
    "for_view",
    "imread",
    "imwrite",
    "needs_restore",
    "pages",
    "read_frames",
    "restore",
    "to_integer",
    "to_planes",
    "without_tags",
    "writer",
]

_MODULES = {
    "bayer": ("to_planes",),
    "formats": ("SUFFIXES", "WRITE_FORMATS"),
    "metadata": ("check_metadata", "for_view", "needs_restore", "restore"),
    "page": ("MAX_SAMPLES", "Frame", "Page"),
    "raw": ("RawLayout",),
    "reading": ("detect", "imread", "pages", "read_frames", "without_tags"),
    "scale": ("to_integer",),
    "writing": ("Writer", "imwrite", "writer"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Compression of high-bit-depth sensor images.

Names load on first use, so that importing the package costs neither NumPy nor Numba.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from skycodec_model.errors import DamageError, Error, LimitError

from . import aliases

sys.meta_path.insert(0, aliases.Importer())

__version__ = "0.1.0"
__all__ = [
    "DamageError",
    "DamageWarning",
    "DecodedFrame",
    "Error",
    "LimitError",
    "Limits",
    "Rows",
    "StreamDecoder",
    "StreamEncoder",
    "decode",
    "decode_frames",
    "decode_sequence",
    "encode",
    "encode_sequence",
    "extract",
    "fit_bands",
    "imread",
    "imwrite",
    "info",
    "join",
    "merge",
    "missing",
    "pack",
    "packets",
    "split_layers",
]

_MODULES = {
    "damage": ("DamageWarning",),
    "decoding.frames": ("DecodedFrame", "decode", "decode_frames", "decode_sequence"),
    "stream.editing": ("extract", "join", "split_layers"),
    "encoding.frames": ("encode", "encode_sequence"),
    "files": ("imread", "imwrite"),
    "stream.limits": ("Limits",),
    "encoding.packing": ("pack",),
    "decoding.rows": ("Rows", "StreamDecoder"),
    "encoding.plan": ("fit_bands",),
    "encoding.rows": ("StreamEncoder",),
    "stream.merging": ("merge",),
    "stream.passes": ("missing", "packets"),
    "stream.summary": ("info",),
}

if TYPE_CHECKING:
    from .damage import DamageWarning
    from .decoding.frames import DecodedFrame, decode, decode_frames, decode_sequence
    from .decoding.rows import Rows, StreamDecoder
    from .encoding.frames import encode, encode_sequence
    from .encoding.packing import pack
    from .encoding.plan import fit_bands
    from .encoding.rows import StreamEncoder
    from .files import imread, imwrite
    from .stream.editing import extract, join, split_layers
    from .stream.limits import Limits
    from .stream.merging import merge
    from .stream.passes import missing, packets
    from .stream.summary import info
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                value = globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return value
        if name in aliases.MODULES:
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

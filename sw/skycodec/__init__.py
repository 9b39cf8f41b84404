"""Compression of high-bit-depth sensor images.

Names load on first use, so that importing the package costs neither NumPy nor Numba.
"""

import importlib
from typing import TYPE_CHECKING

from skycodec_model.errors import DamageError, Error, LimitError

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
    "imread",
    "imwrite",
    "info",
    "join",
    "pack",
    "split_layers",
]

_MODULES = {
    "damage": ("DamageWarning",),
    "decoder": ("DecodedFrame", "decode", "decode_frames", "decode_sequence"),
    "editing": ("extract", "join", "split_layers"),
    "encoder": ("encode", "encode_sequence"),
    "files": ("imread", "imwrite"),
    "limits": ("Limits",),
    "packing": ("pack",),
    "stream_decoder": ("Rows", "StreamDecoder"),
    "stream_encoder": ("StreamEncoder",),
    "summary": ("info",),
}

if TYPE_CHECKING:
    from .damage import DamageWarning
    from .decoder import DecodedFrame, decode, decode_frames, decode_sequence
    from .editing import extract, join, split_layers
    from .encoder import encode, encode_sequence
    from .files import imread, imwrite
    from .limits import Limits
    from .packing import pack
    from .stream_decoder import Rows, StreamDecoder
    from .stream_encoder import StreamEncoder
    from .summary import info
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                value = globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""Codec `twolayer`: an ordinary JPEG that carries the raw image in a second layer (docs/baselines.md)."""

from .decoder import decode, decode_frame, info
from .encoder import OPTIONS, encode
from .rendition import tone_map

__all__ = ["OPTIONS", "decode", "decode_frame", "encode", "info", "tone_map"]

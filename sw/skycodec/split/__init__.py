"""Codecs `split-jpeg` and `split-x264`: 16-bit samples through two 8-bit encoders (docs/baselines.md)."""

from .codec import OPTIONS, decode, describe, encode, standard_streams
from .vpu import SoftwareJpeg, SoftwareX264, Vpu

__all__ = [
    "OPTIONS",
    "SoftwareJpeg",
    "SoftwareX264",
    "Vpu",
    "decode",
    "describe",
    "encode",
    "standard_streams",
]

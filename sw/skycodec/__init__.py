"""Compression of high-bit-depth sensor images."""

from skycodec_model.errors import DamageError, Error, LimitError

__version__ = "0.1.0"
__all__ = ["DamageError", "Error", "LimitError"]

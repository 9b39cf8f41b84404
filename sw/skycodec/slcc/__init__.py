"""The host implementation of `slcc`: Numba kernels that give the golden model's bytes and pixels."""

from .decoder import decode
from .encoder import Transform, encode, encode_batches
from .rows import RowDecoder, ZoneEncoder

__all__ = ["RowDecoder", "Transform", "ZoneEncoder", "decode", "encode", "encode_batches"]

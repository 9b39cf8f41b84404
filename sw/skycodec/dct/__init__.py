"""The fast `dct` codec. Its modules mirror those of `skycodec_model.dct`, with the same results."""

from .decoder import RowDecoder, decode
from .encoder import ZoneEncoder, encode, encode_batches, pack

__all__ = ["RowDecoder", "ZoneEncoder", "decode", "encode", "encode_batches", "pack"]

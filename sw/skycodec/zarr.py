"""The codecs as an array-to-bytes codec, which Zarr's format 3 finds under the name "skycodec"."""

import asyncio
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from skycodec_model.errors import Error

from .chunks import check_options, decode_chunk, encode_chunk


@dataclass(frozen=True)
class SkycodecSerializer(ArrayBytesCodec):
    """Compresses chunks with `skycodec.encode`, whose keywords it takes. The default is lossless `slcc`."""

    is_fixed_size = False
    options: dict[str, Any] = field(hash=False)

    def __init__(self, codec: str = "slcc", **options: Any) -> None:
        object.__setattr__(self, "options", {"codec": codec, **options})
        check_options(self.options)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "skycodec", "configuration": dict(self.options)}

    async def _encode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        chunk = np.asarray(chunk_data.as_numpy_array(), order="C")
        data = await asyncio.to_thread(encode_chunk, chunk, self.options, chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        chunk = await asyncio.to_thread(decode_chunk, chunk_data.to_bytes(), self.options.get("threads"))
        if chunk.shape != chunk_spec.shape:
            raise Error(f"the stream holds a chunk of {chunk.shape}, not {chunk_spec.shape}")
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size depends on the content")


register_codec("skycodec", SkycodecSerializer)

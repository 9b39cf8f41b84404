"""The codecs as a numcodecs compressor, which Zarr's format 2 finds under the id "skycodec"."""

from typing import Any

import numpy as np
from numcodecs import register_codec
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from .chunks import check_options, decode_chunk, encode_chunk


class Skycodec(Codec):
    """Compresses chunks with `skycodec.encode`, whose keywords it takes. The default is lossless `slcc`."""

    codec_id = "skycodec"

    def __init__(self, codec: str = "slcc", **options: Any) -> None:
        self.options = {"codec": codec, **options}
        check_options(self.options)

    def encode(self, buf: Any) -> bytes:
        return encode_chunk(buf if isinstance(buf, np.ndarray) else ensure_ndarray(buf), self.options)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode_chunk(ensure_bytes(buf), self.options.get("threads")), out)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self.options}

    def __repr__(self) -> str:
        return f"Skycodec({', '.join(f'{name}={value!r}' for name, value in self.options.items())})"


register_codec(Skycodec)

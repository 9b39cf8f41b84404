"""Bytes as text for the metadata: Base64, after zlib ("z:") or zlib of 16-bit differences ("d:") if that is shorter.

The differences are for the calibration curves of thermal cameras, which are smooth tables of 16-bit numbers.
"""

import base64
import zlib

import numpy as np

from skycodec_model.errors import Error

MAX_BYTES = 1 << 24
#: Anything shorter does better in the metadata's own compression.
_FEWEST_BYTES = 128


def pack(data: bytes) -> str:
    """The shortest text that `unpack` turns into these bytes."""
    forms = {"": data}
    if len(data) >= _FEWEST_BYTES:
        forms["z:"] = zlib.compress(data, 9)
        if len(data) % 2 == 0:
            differences = np.diff(np.frombuffer(data, "<u2"), prepend=np.uint16(0))
            forms["d:"] = zlib.compress(differences.astype("<u2").tobytes(), 9)
    prefix = min(forms, key=lambda prefix: len(forms[prefix]))
    return prefix + base64.b64encode(forms[prefix]).decode()


def unpack(text: str) -> bytes:
    """The inverse of `pack`, for a text that nobody has vouched for."""
    form, _, body = text.rpartition(":")
    try:
        data = base64.b64decode(body, validate=True)
        if form:
            inflater = zlib.decompressobj()
            data = inflater.decompress(data, MAX_BYTES)
            if form not in ("z", "d") or not inflater.eof:
                raise ValueError(f"it is cut short, of an unknown form, or longer than {MAX_BYTES} bytes")
        if form == "d":
            data = np.cumsum(np.frombuffer(data, "<u2"), dtype=np.uint16).astype("<u2").tobytes()
    except (ValueError, zlib.error) as error:
        raise Error(f"a binary value in the metadata is corrupt: {error}") from error
    return data

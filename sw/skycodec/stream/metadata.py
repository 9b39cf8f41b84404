"""The METADATA packet: a JSON object, deflated."""

import json
import zlib
from typing import Any

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Kind, Packet

from .limits import Limits


def metadata_packet(metadata: dict[str, Any] | None) -> Packet | None:
    """The packet that holds `metadata`, or None if there is nothing to hold."""
    if not metadata:
        return None
    try:
        text = json.dumps(metadata, separators=(",", ":"), sort_keys=True, allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise Error(f"metadata must be expressible as JSON: {error}") from None
    return Packet(Kind.METADATA, 0, 0, zlib.compress(text.encode(), 9))


def _finite(text: str) -> float:
    if (value := float(text)) - value != 0:
        raise ValueError(f"{text} is not a finite number")
    return value


def parse_metadata(payload: bytes | memoryview, limits: Limits) -> dict[str, Any]:
    """The inverse of `metadata_packet`, for a payload that nobody has vouched for."""
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(payload, min(limits.metadata_bytes + 1, 2**62))
    except zlib.error as error:
        raise DamageError(f"the metadata does not inflate: {error}") from None
    limits.check("metadata_bytes", len(text))
    try:
        metadata = json.loads(text.decode(), parse_constant=_finite, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        raise DamageError(f"the metadata is not JSON: {error}") from None
    if not inflater.eof or not isinstance(metadata, dict):
        raise DamageError("the metadata is not a complete JSON object")
    return metadata


def mosaic_size(metadata: dict[str, Any] | None) -> tuple[int, int] | None:
    """Height and width of the Bayer mosaic, if a frame's four bands are its planes.

    The user's pixels are then the mosaic's, two to each of the frame's in both directions.
    """
    match metadata:
        case {"bayer": {"planes": [int(height), int(width)]}} if min(height, width) > 0:
            return height, width
    return None


def in_cells(region: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The 2x2 cells that cover a region of a mosaic."""
    x, y, width, height = region
    return x // 2, y // 2, -(-(x + width) // 2) - x // 2, -(-(y + height) // 2) - y // 2

"""The METADATA packet: a JSON object, deflated."""

import json
import zlib
from typing import Any

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import MOSAICS, Header, Kind, Packet

from .limits import VALUES_PER_BYTE, Allowance, Limits

#: About what deflate makes of text at best, short of runs of one character.
_TEXT_PER_BYTE = 64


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


class MetadataReader:
    """Parses payloads that nobody has vouched for, with one allowance for all of them."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._text = Allowance(limits, "metadata_bytes", _TEXT_PER_BYTE)
        self._values = Allowance(limits, "metadata_values", VALUES_PER_BYTE)

    def parse(self, payload: bytes | memoryview, size: int) -> dict[str, Any]:
        """The inverse of `metadata_packet`. It is paid for by `size` bytes of the stream."""
        inflater = zlib.decompressobj()
        try:
            text = inflater.decompress(payload, min(self._limits.metadata_bytes + 1, 2**62))
        except zlib.error as error:
            raise DamageError(f"the metadata does not inflate: {error}") from None
        self._limits.check("metadata_bytes", len(text))
        self._text.take(len(text), size)
        # A value takes up to 200 bytes once parsed, so they are counted first, by what can stand before one.
        self._values.take(sum(map(text.count, (b",", b"[", b"{"))), size)
        try:
            metadata = json.loads(text.decode(), parse_constant=_finite, parse_float=_finite)
        except (ValueError, RecursionError) as error:
            raise DamageError(f"the metadata is not JSON: {error}") from None
        if not inflater.eof or not isinstance(metadata, dict):
            raise DamageError("the metadata is not a complete JSON object")
        return metadata


def parse_metadata(payload: bytes | memoryview, limits: Limits) -> dict[str, Any]:
    """The inverse of `metadata_packet`, for a payload that nobody has vouched for."""
    return MetadataReader(limits).parse(payload, len(payload))


def header_mosaic(metadata: dict[str, Any]) -> str | None:
    """The pattern of a mosaic that a header of version 2 can describe: a usual one, in whole cells."""
    size = mosaic_size(metadata)
    if not size or size[0] % 2 or size[1] % 2:
        return None
    return next((m for m in MOSAICS if metadata["bayer"].get("pattern") == [m[:2], m[2:]]), None)


def without_mosaic(metadata: dict[str, Any]) -> dict[str, Any]:
    """What is left for the METADATA packet once the header describes the mosaic."""
    section = {key: value for key, value in metadata["bayer"].items() if key not in ("pattern", "planes")}
    others = {key: value for key, value in metadata.items() if key != "bayer"}
    return {**others, "bayer": section} if section else others


def with_mosaic(metadata: dict[str, Any], header: Header) -> dict[str, Any]:
    """The inverse of `without_mosaic`."""
    if not header.mosaic:
        return metadata
    if not isinstance(section := metadata.get("bayer", {}), dict):
        raise DamageError("metadata.bayer is not an object")
    pattern, size = [header.mosaic[:2], header.mosaic[2:]], [2 * header.height, 2 * header.width]
    return {**metadata, "bayer": {**section, "pattern": pattern, "planes": size}}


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

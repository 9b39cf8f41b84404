"""Inputs for the benches of the `dct` core's stages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import parameters, rle, transform
from skycodec_model.dct.parameters import Layout
from skycodec_model.header import Header

#: Gaps only: the stages between the line buffer and the FIFO cannot be stalled.
GAPS = ((0.0, 0.0), (0.3, 0.0), (0.8, 0.0))


def frame(
    height: int = 8, width: int = 8, bands: int = 1, *, bits: int, profile: str = "tuned", **options: Any
) -> Layout:
    """The layout of a frame of signed samples, in zones of 16 lines."""
    header = Header(
        codec="dct",
        profile=profile,
        width=width,
        height=height,
        bands=bands,
        bits=bits,
        signed=True,
        itemsize=4,
        zone_lines=16,
    )
    return parameters.layout(parameters.configure(header, **options))


def zone_tags(planes: Sequence[int], *, ends_frame: bool = False) -> list[dict[str, int]]:
    """The tags of a zone whose blocks belong to `planes`."""
    last = len(planes) - 1
    return [
        {
            "plane": plane,
            "starts_zone": n == 0,
            "ends_zone": n == last,
            "ends_frame": ends_frame and n == last,
        }
        for n, plane in enumerate(planes)
    ]


def block_beats(blocks: NDArray[Any], tags: Sequence[dict[str, int]], lanes: int) -> list[dict[str, Any]]:
    """Blocks of 64 values as beats, in the order of the array."""
    by_block = np.reshape(blocks, (len(tags), -1, lanes))
    return [
        {"values": values, "tag": tag} for beats, tag in zip(by_block, tags, strict=True) for values in beats
    ]


def line_beats(lines: NDArray[Any], lanes: int, zone_lines: int) -> list[dict[str, Any]]:
    """A frame of (H, W, C) samples as the shell hands it to a datapath."""
    height, width, _ = lines.shape
    padded = np.pad(lines, ((0, 0), (0, -width % lanes), (0, 0)), constant_values=77)
    beats = []
    for y in range(height):
        for x in range(0, width, lanes):
            ends_line = x + lanes >= width
            ends_frame = ends_line and y == height - 1
            beats.append(
                {
                    "pixels": padded[y, x : x + lanes],
                    "keep": (1 << min(lanes, width - x)) - 1,
                    "first": x == y == 0,
                    "end_of_line": ends_line,
                    "end_of_zone": ends_frame or (ends_line and (y + 1) % zone_lines == 0),
                    "end_of_frame": ends_frame,
                }
            )
    return beats


def tuple_beats(
    values: NDArray[Any], lanes: int, long_bytes: int, *, ends_frame: bool
) -> list[dict[str, Any]]:
    """The model's tuples for a zone, each in the lane and beat of the value that ends it."""
    slots = [{"skip": 0, "long": 0, "value": 0, "present": 0}] * len(values)
    place = -1
    for skip, value in rle.tuples(values):
        tag, *rest = rle.to_bytes([(skip, value)], long_bytes)
        place += skip + 1
        coded = int.from_bytes(bytes(rest), "little")
        slots[place] = {"skip": skip, "long": tag >= rle.LONG_FLAG, "value": coded, "present": 1}
    beats = [
        {"tuples": slots[n : n + lanes], "ends_zone": 0, "ends_frame": 0} for n in range(0, len(slots), lanes)
    ]
    beats[-1] |= {"ends_zone": 1, "ends_frame": ends_frame}
    return beats


def table_writes(bank: int, codes: Sequence[int]) -> list[dict[str, int]]:
    """The clocks that load a bank."""
    writes = [
        {"table.en": 1, "table.bank": bank, "table.addr": n, "table.data": c} for n, c in enumerate(codes)
    ]
    return [*writes, {"table.en": 0}]


def worst_case_blocks(bits: int) -> NDArray[np.int64]:
    """128 blocks of signed samples: for each coefficient, those that drive it highest and lowest.

    A linear filter is at its extreme when each sample is at the end that its weight's sign picks.
    """
    signs = transform.forward_1d(np.eye(8, dtype=np.int64) << 20, axis=0) >= 0
    positive = (signs[:, None, :, None] == signs[None, :, None, :]).reshape(64, 8, 8)
    low = -(1 << (bits - 1))
    return np.where(np.stack([positive, ~positive], axis=1), ~low, low).reshape(128, 8, 8)


def payload_beats(payload: bytes | memoryview, bus_bytes: int) -> list[dict[str, int]]:
    """A payload as a datapath must send it."""
    pieces = [payload[start : start + bus_bytes] for start in range(0, len(payload), bus_bytes)]
    beats = [{"data": int.from_bytes(piece, "little"), "last": 0} for piece in pieces]
    beats[-1] |= {"last": 1, "size": -(-len(pieces[-1]) // 4)}
    return beats

"""The container: packets to bytes and back. This reader is strict; the host's also salvages."""

import zlib
from collections.abc import Iterable
from typing import Any

from bitstring import Bits

from .errors import DamageError, Error
from .header import (
    CODECS,
    CRC_BYTES,
    HEAD_BYTES,
    OPTIONAL,
    PROFILES,
    SYNC,
    UNIT_BYTES,
    VERSION,
    ZONE_MULTIPLE,
    EndFlag,
    Flag,
    Header,
    Kind,
    Packet,
    View,
    is_layer2,
)

#: Sizes in bytes of the little-endian fields, in stream order.
HEAD_FIELDS = {"sync": 2, "kind": 1, "frame": 1, "words": 3, "band": 1, "position": 4}
HEADER_FIELDS = {
    "version": 1,
    "codec": 1,
    "profile": 1,
    "bits": 1,
    "flags": 1,
    "itemsize": 1,
    "bands": 1,
    "shift": 1,
    "width": 4,
    "height": 4,
    "zone": 1,
    "reserved": 1,
    "parameter_words": 2,
}
VIEW_FIELDS = {"x": 4, "y": 4, "width": 4, "height": 4, "reduce": 1, "count": 1}


def _pack(layout: dict[str, int], **values: int) -> bytes:
    return b"".join(
        Bits.from_dtype(f"uintle{8 * size}", values[name]).to_bytes() for name, size in layout.items()
    )


def _unpack(layout: dict[str, int], data: bytes) -> tuple[dict[str, int], bytes]:
    """The fields at the start of `data`, and what follows them."""
    total = sum(layout.values())
    if len(data) < total:
        raise DamageError(f"{total} bytes of fields were expected, but {len(data)} are left")
    values: list[Any] = Bits.from_bytes(data[:total]).unpack(
        [f"uintle{8 * size}" for size in layout.values()]
    )
    return dict(zip(layout, values, strict=True)), data[total:]


def header_payload(header: Header) -> bytes:
    """The payload of a frame's FRAME and END packets."""
    payload = _pack(
        HEADER_FIELDS,
        version=VERSION,
        codec=CODECS.index(header.codec),
        profile=PROFILES.index(header.profile),
        bits=header.bits,
        flags=header.flags,
        itemsize=header.itemsize,
        bands=header.bands,
        shift=header.shift,
        width=header.width,
        height=header.height,
        zone=header.zone_lines // ZONE_MULTIPLE,
        reserved=0,
        parameter_words=len(header.parameters) // 4,
    )
    payload += header.parameters
    if view := header.view:
        x, y, width, height = view.region
        count = len(view.components)
        payload += _pack(VIEW_FIELDS, x=x, y=y, width=width, height=height, reduce=view.reduce, count=count)
        payload += bytes(view.components)
    return payload


def parse_header(payload: bytes) -> Header:
    """The inverse of `header_payload`."""
    f, rest = _unpack(HEADER_FIELDS, payload)
    if f["version"] != VERSION or f["codec"] >= len(CODECS) or f["profile"] >= len(PROFILES):
        raise Error(f"unknown format: version {f['version']}, codec {f['codec']}, profile {f['profile']}")
    parameters, rest = rest[: 4 * f["parameter_words"]], rest[4 * f["parameter_words"] :]
    view = None
    if f["flags"] & Flag.VIEW:
        v, rest = _unpack(VIEW_FIELDS, rest)
        view = View(v["reduce"], (v["x"], v["y"], v["width"], v["height"]), tuple(rest[: v["count"]]))
    return Header(
        codec=CODECS[f["codec"]],
        profile=PROFILES[f["profile"]],
        width=f["width"],
        height=f["height"],
        bands=f["bands"],
        bits=f["bits"],
        signed=bool(f["flags"] & Flag.SIGNED),
        colour=bool(f["flags"] & Flag.COLOUR),
        itemsize=f["itemsize"],
        band_axis=bool(f["flags"] & Flag.BAND_AXIS),
        shift=f["shift"],
        zone_lines=f["zone"] * ZONE_MULTIPLE,
        metadata=bool(f["flags"] & Flag.METADATA),
        parameters=parameters,
        view=view,
    )


def write_packet(packet: Packet, frame: int = 0) -> bytes:
    """Head, padded payload and CRC-32."""
    payload = bytes(packet.payload)
    if packet.open_ended:
        payload += bytes(-(HEAD_BYTES + len(payload)) % UNIT_BYTES + UNIT_BYTES)
    else:
        payload += bytes(-len(payload) % 4)
    head = _pack(
        HEAD_FIELDS,
        sync=int.from_bytes(SYNC, "little"),
        kind=packet.kind,
        frame=frame % 256,
        words=0 if packet.open_ended else len(payload) // 4,
        band=packet.band,
        position=packet.position,
    )
    return head + payload + zlib.crc32(head + payload).to_bytes(CRC_BYTES, "little")


def read_packet(data: bytes, start: int) -> tuple[Packet, int]:
    """The packet at `start`, and where the next one begins."""
    head, _ = _unpack(HEAD_FIELDS, data[start : start + HEAD_BYTES])
    if data[start : start + len(SYNC)] != SYNC:
        raise DamageError(f"no sync word at byte {start}")
    if head["words"]:
        payload_end = end = start + HEAD_BYTES + 4 * head["words"]
    else:
        payload_end = start + UNIT_BYTES
        while any(data[payload_end : payload_end + UNIT_BYTES]):
            payload_end += UNIT_BYTES
        end = payload_end + UNIT_BYTES
    if data[end : end + CRC_BYTES] != zlib.crc32(data[start:end]).to_bytes(CRC_BYTES, "little"):
        raise DamageError(f"the packet at byte {start} fails its CRC")
    payload = data[start + HEAD_BYTES : payload_end]
    return Packet(head["kind"], head["band"], head["position"], payload, not head["words"]), end + CRC_BYTES


def write_frame(
    header: Header,
    packets: Iterable[Packet],
    *,
    frame: int = 0,
    two_layers: bool = False,
    fault: bool = False,
) -> bytes:
    """A whole frame: FRAME, the packets, the END of layer 2 if there is one, and the END of layer 1."""
    payload = header_payload(header)
    out = [write_packet(Packet(Kind.FRAME, 0, frame, payload), frame)]
    check = 0
    for packet in packets:
        out.append(write_packet(packet, frame))
        if packet.kind < OPTIONAL and not is_layer2(packet.kind):
            check = (check + int.from_bytes(out[-1][-CRC_BYTES:], "little")) % 2**32
    for layer in (EndFlag.LAYER2, 0) if two_layers else (0,):
        out.append(write_packet(Packet(Kind.END, layer | EndFlag.FAULT * fault, check, payload), frame))
    return b"".join(out)


def read_frames(data: bytes) -> list[tuple[Header, list[Packet]]]:
    """Each frame's header and the packets between its FRAME and END."""
    frames: list[tuple[Header, list[Packet]]] = []
    start, inside = 0, False
    while start < len(data):
        packet, end = read_packet(data, start)
        if inside == (packet.kind == Kind.FRAME):
            raise DamageError(f"the packet at byte {start} is out of place")
        if packet.kind == Kind.FRAME:
            frames.append((parse_header(bytes(packet.payload)), []))
        elif packet.kind != Kind.END:
            frames[-1][1].append(packet)
        inside = packet.kind != Kind.END or bool(packet.band & EndFlag.LAYER2)
        start = end
    if inside or not frames:
        raise DamageError(f"the stream ends at byte {start}, before the end of a frame")
    return frames

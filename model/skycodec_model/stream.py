"""The container: packets to bytes and back. This reader is strict; the host's also salvages."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from bitstring import Bits

from .errors import DamageError, Error
from .header import (
    CODECS,
    CRC_BYTES,
    CUT_KINDS,
    HEAD_BYTES,
    HEAD_BYTES_V2,
    MORE_PIECES,
    MOSAIC_SHIFT,
    MOSAICS,
    NO_STAMP,
    OPTIONAL,
    PROFILES,
    SYNC,
    SYNC_V2,
    UNIT_BYTES,
    VERSIONS,
    ZONE_MULTIPLE,
    EndFlag,
    Flag,
    Header,
    Kind,
    Packet,
    Stamp,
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

HEAD_FIELDS_V2 = {
    "sync": 1,
    "kind": 1,
    "mark": 2,
    "words": 3,
    "frame": 1,
    "position": 3,
    "link": 1,
    "band": 2,
    "sequence": 2,
}
HEADER_FIELDS_V2 = {
    "version": 1,
    "codec_and_profile": 1,
    "flags": 2,
    "bits": 1,
    "itemsize": 1,
    "shift": 1,
    "zone": 1,
    "bands": 2,
    "parameter_words": 2,
    "width": 4,
    "height": 4,
    "picture_id": 4,
}
VIEW_FIELDS_V2 = VIEW_FIELDS | {"reduce": 2, "count": 2}


class Place(NamedTuple):
    """What ties a packet of version 2 to its picture and to its neighbour."""

    mark: int
    sequence: int = 0
    #: The low byte of the CRC of the packet with the sequence number before.
    link: int = 0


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


def _word(value: int) -> bytes:
    return _pack({"value": 4}, value=value % 2**32)


def header_payload(header: Header, frame: int = 0, timestamp: int | None = None) -> bytes:
    """The frame header: the payload of FRAME, and the start of END's. Version 1 has no use for the others."""
    codec, profile = CODECS.index(header.codec), PROFILES.index(header.profile)
    flags = int(header.flags) | (Flag.TIMESTAMP * (timestamp is not None))
    payload = _pack(
        HEADER_FIELDS if header.version == 1 else HEADER_FIELDS_V2,
        version=header.version,
        codec=codec,
        profile=profile,
        codec_and_profile=codec | (profile << 4),
        bits=header.bits,
        flags=flags | (MOSAICS.index(header.mosaic or MOSAICS[0]) << MOSAIC_SHIFT),
        itemsize=header.itemsize,
        bands=header.bands,
        shift=header.shift,
        width=header.width,
        height=header.height,
        zone=header.zone_lines // ZONE_MULTIPLE,
        reserved=0,
        parameter_words=len(header.parameters) // 4,
        picture_id=frame % 2**32,
    )
    if timestamp is not None:
        payload += _pack({"timestamp": 8}, timestamp=timestamp)
    if header.packet_bytes is not None:
        payload += _word(header.packet_bytes)
    payload += header.parameters
    if view := header.view:
        x, y, width, height = view.region
        fields = VIEW_FIELDS if header.version == 1 else VIEW_FIELDS_V2
        count = len(view.components)
        payload += _pack(fields, x=x, y=y, width=width, height=height, reduce=view.reduce, count=count)
        payload += b"".join(_pack({"band": fields["count"]}, band=band) for band in view.components)
    return payload if header.version == 1 else payload + bytes(-len(payload) % 4)


def parse_header(payload: bytes) -> Header:
    """The inverse of `header_payload`."""
    f, rest = _unpack(HEADER_FIELDS if payload[:1] == b"\1" else HEADER_FIELDS_V2, payload)
    if f["version"] != 1:
        f["profile"], f["codec"] = divmod(f["codec_and_profile"], 16)
    if f["version"] not in VERSIONS or f["codec"] >= len(CODECS) or f["profile"] >= len(PROFILES):
        raise Error(f"unknown format: version {f['version']}, codec {f['codec']}, profile {f['profile']}")
    flags = f["flags"]
    present = {"timestamp": (Flag.TIMESTAMP, 8), "packet_bytes": (Flag.PACKET_BYTES, 4)}
    optional, rest = _unpack({name: size for name, (flag, size) in present.items() if flags & flag}, rest)
    parameters, rest = rest[: 4 * f["parameter_words"]], rest[4 * f["parameter_words"] :]
    view = None
    if flags & Flag.VIEW:
        fields = VIEW_FIELDS if f["version"] == 1 else VIEW_FIELDS_V2
        v, rest = _unpack(fields, rest)
        components, _ = _unpack({str(n): fields["count"] for n in range(v["count"])}, rest)
        view = View(v["reduce"], (v["x"], v["y"], v["width"], v["height"]), tuple(components.values()))
    return Header(
        version=f["version"],
        codec=CODECS[f["codec"]],
        profile=PROFILES[f["profile"]],
        width=f["width"],
        height=f["height"],
        bands=f["bands"],
        bits=f["bits"],
        signed=bool(flags & Flag.SIGNED),
        colour=bool(flags & Flag.COLOUR),
        itemsize=f["itemsize"],
        band_axis=bool(flags & Flag.BAND_AXIS),
        shift=f["shift"],
        zone_lines=f["zone"] * ZONE_MULTIPLE,
        metadata=bool(flags & Flag.METADATA),
        parameters=parameters,
        view=view,
        edited=bool(flags & Flag.EDITED),
        packet_bytes=optional.get("packet_bytes"),
        holes=bool(flags & Flag.HOLES),
        restore=bool(flags & Flag.RESTORE),
        mosaic=MOSAICS[(flags >> MOSAIC_SHIFT) % 4] if flags & Flag.MOSAIC else None,
    )


def write_packet(packet: Packet, frame: int = 0, place: Place | None = None) -> bytes:
    """Head, padded payload and CRC-32: of version 2 if the packet has a `place`, else of version 1."""
    payload = bytes(packet.payload)
    if packet.open_ended:
        payload += bytes(-((HEAD_BYTES_V2 if place else HEAD_BYTES) + len(payload)) % UNIT_BYTES + UNIT_BYTES)
    else:
        payload += bytes(-len(payload) % 4)
    head = _pack(
        HEAD_FIELDS_V2 if place else HEAD_FIELDS,
        sync=int.from_bytes(SYNC_V2 if place else SYNC, "little"),
        kind=packet.kind,
        frame=frame % 256,
        words=0 if packet.open_ended else len(payload) // 4,
        band=packet.band,
        position=packet.position,
        **(place._replace(sequence=place.sequence % 2**16)._asdict() if place else {}),
    )
    return head + payload + _word(zlib.crc32(head + payload))


def read_packet(data: bytes, start: int) -> tuple[Packet, int]:
    """The packet at `start`, of either version, and where the next one begins."""
    sync, fields = (SYNC_V2, HEAD_FIELDS_V2) if data[start : start + 1] == SYNC_V2 else (SYNC, HEAD_FIELDS)
    payload_start = start + sum(fields.values())
    head, _ = _unpack(fields, data[start:payload_start])
    if data[start : start + len(sync)] != sync:
        raise DamageError(f"no sync word at byte {start}")
    if head["words"]:
        payload_end = end = payload_start + 4 * head["words"]
    else:
        payload_end = start + UNIT_BYTES
        while any(data[payload_end : payload_end + UNIT_BYTES]):
            payload_end += UNIT_BYTES
        end = payload_end + UNIT_BYTES
    if data[end : end + CRC_BYTES] != _word(zlib.crc32(data[start:end])):
        raise DamageError(f"the packet at byte {start} fails its CRC")
    payload = data[payload_start:payload_end]
    return Packet(head["kind"], head["band"], head["position"], payload, not head["words"]), end + CRC_BYTES


def _crc(framed: bytes) -> int:
    return int.from_bytes(framed[-CRC_BYTES:], "little")


def pieces(packet: Packet, header: Header) -> Iterator[Packet]:
    """A FRAME, END or METADATA of version 2, cut into the packets that it takes."""
    size = header.piece_bytes
    for index, start in enumerate(range(0, len(packet.payload), size)):
        more = start + size < len(packet.payload)
        yield Packet(
            packet.kind, packet.band, index + MORE_PIECES * more, packet.payload[start : start + size]
        )


def mark(announced: bytes, top: int, metadata: bytes = b"") -> int:
    """The XOR of the 16-bit halves of FRAME's payload, the signature of the top rows and the metadata's CRC."""
    words, result = announced + _word(top) + _word(zlib.crc32(metadata)), 0
    for start in range(0, len(words), 2):
        result ^= int.from_bytes(words[start : start + 2], "little")
    return result


def _write_version_1(header: Header, packets: list[Packet], frame: int, ends: list[int]) -> bytes:
    payload = header_payload(header)
    out = [write_packet(Packet(Kind.FRAME, 0, frame, payload), frame)]
    check = 0
    for packet in packets:
        out.append(write_packet(packet, frame))
        if packet.kind < OPTIONAL and not is_layer2(packet.kind):
            check = (check + _crc(out[-1])) % 2**32
    return b"".join(out + [write_packet(Packet(Kind.END, flags, check, payload), frame) for flags in ends])


def _write_version_2(
    header: Header, packets: list[Packet], frame: int, ends: list[int], stamp: Stamp
) -> bytes:
    announced = replace(header, height=stamp.announced_height or header.height)
    opening = Packet(Kind.FRAME, 0, 0, header_payload(announced, frame, stamp.timestamp))
    metadata = b"".join(packet.payload for packet in packets if packet.kind == Kind.METADATA)
    metadata += bytes(-len(metadata) % 4)
    place = Place(mark(bytes(opening.payload), stamp.top, metadata))
    out = [write_packet(piece, frame, place) for piece in pieces(opening, header)]

    checks = [0, 0]
    for whole in packets:
        for packet in pieces(whole, header) if whole.kind == Kind.METADATA else [whole]:
            out.append(write_packet(packet, frame, place))
            checks[is_layer2(packet.kind)] += _crc(out[-1])
            place = Place(place.mark, place.sequence + 1, _crc(out[-1]) % 256)

    payload = header_payload(header, frame, stamp.timestamp) + _word(place.sequence) + _word(checks[0])
    contents = 0
    if len(ends) == 2:
        payload, contents = payload + _word(checks[1]), contents | EndFlag.LAYER2_CHECK
    if stamp.signature is not None:
        payload, contents = payload + _word(stamp.signature), contents | EndFlag.SIGNATURE
    for flags in ends:
        end = Packet(Kind.END, flags | contents, 0, payload)
        out += [write_packet(piece, frame, place) for piece in pieces(end, header)]
    return b"".join(out)


def write_frame(
    header: Header,
    packets: Iterable[Packet],
    *,
    frame: int = 0,
    two_layers: bool = False,
    fault: bool = False,
    stamp: Stamp = NO_STAMP,
) -> bytes:
    """A whole frame: FRAME, the packets, the END of layer 2 if there is one, and the END of layer 1.

    `frame` is the picture's identity. `signature.stamp` makes the `stamp` that version 2 records.
    """
    ends = [layer | (EndFlag.FAULT * fault) for layer in ((EndFlag.LAYER2, 0) if two_layers else (0,))]
    if header.version == 1:
        return _write_version_1(header, list(packets), frame, ends)
    return _write_version_2(header, list(packets), frame, ends, stamp)


def _whole_packets(data: bytes) -> Iterator[tuple[Packet, int]]:
    """Each packet and its offset, with the pieces of a FRAME, END or METADATA joined."""
    start, held = 0, b""
    while start < len(data):
        packet, end = read_packet(data, start)
        if data[start : start + 1] == SYNC_V2 and packet.kind in CUT_KINDS:
            held += packet.payload
            if not packet.position & MORE_PIECES:
                yield Packet(packet.kind, packet.band, 0, held), start
                held = b""
        else:
            yield packet, start
        start = end
    if held:
        raise DamageError(f"the stream ends at byte {start}, between two pieces of a payload")


def read_frames(data: bytes) -> list[tuple[Header, list[Packet]]]:
    """Each frame's header, with the height that its END gives, and the packets between its FRAME and END."""
    frames: list[tuple[Header, list[Packet]]] = []
    packets: list[Packet] = []
    inside = False
    for packet, start in _whole_packets(data):
        if inside == (packet.kind == Kind.FRAME):
            raise DamageError(f"the packet at byte {start} is out of place")
        inside = packet.kind != Kind.END or bool(packet.band & EndFlag.LAYER2)
        if not inside:
            frames.append((parse_header(bytes(packet.payload)), packets))
            packets = []
        elif packet.kind not in (Kind.FRAME, Kind.END):
            packets.append(packet)
    if inside or not frames:
        raise DamageError(f"the stream ends at byte {len(data)}, before the end of a frame")
    return frames

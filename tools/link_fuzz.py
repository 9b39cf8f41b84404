"""The fuzzer's cases for the live assembler, salvage and second passes. No pixel is decoded, so they are quick.

A case sends a few tiny frames through a link that loses, repeats, reorders, damages and forges packets. The
assembler must never raise. Unless a packet was forged, no frame may hold packets of two pictures without saying
so, and a frame that is called whole must be exactly one that was sent.
"""

import contextlib
import random
import zlib
from dataclasses import replace
from functools import cache

from skycodec import Error, Limits, merge
from skycodec.stream import container, framing, passes
from skycodec.stream.assembler import Assembler, Reception
from skycodec.stream.frame import Frame
from skycodec.stream.metadata import metadata_packet
from skycodec.stream.salvage import salvage_frames
from skycodec_model.header import OPEN_HEIGHT, SYNC_V2, Header, Kind, Packet, Stamp
from skycodec_model.slcc.parameters import configure

LIMITS = Limits(packet_bytes=1 << 12)
_EDGES = (0, 1, 2, 3, 8, 0x10, 0x20, 0x30, 0x7F, 0x80, 0x81, 0xFF)
#: A frame as it was sent: its packets.
Sent = tuple[bytes, ...]


def _frame(header: Header, picture_id: int, content: int, top: int, kinds: list[int]) -> Sent:
    rng = random.Random(content)
    packets = [
        Packet(kind, 0, n, rng.randbytes(12), kind == Kind.DCT_UNPACKED) for n, kind in enumerate(kinds)
    ]
    if metadata := metadata_packet({"text": rng.randbytes(220).hex()} if header.metadata else None):
        packets.insert(0, metadata)
    stamp = Stamp(
        top=top, announced_height=OPEN_HEIGHT if content % 3 == 2 else None, signature=content or None
    )
    two_layers = Kind.SLCC_LAYER2 in kinds
    data = container.write_frame(header, packets, frame=picture_id, stamp=stamp, two_layers=two_layers)
    return tuple(passes.packets(data))


@cache
def _families() -> list[list[Sent]]:
    """Frames that may meet on one link: three in sequence, then one with the first's identity."""
    plain = Header(codec="dct", width=16, height=192, parameters=bytes(4), version=2)
    layered = configure(Header(codec="slcc", width=16, height=16, version=2), lossless=True, layered=True)
    forms = [
        (plain, [Kind.DCT_PACKED] * 2),
        (plain, [Kind.DCT_PACKED] * 3),
        (plain, [Kind.DCT_UNPACKED] * 2),
        (layered, [Kind.SLCC_LAYER1, Kind.SLCC_LAYER2]),
        (replace(plain, packet_bytes=256, parameters=bytes(220), metadata=True), [Kind.DCT_PACKED]),
        (replace(plain, version=1), [Kind.DCT_PACKED] * 2),
    ]
    return [
        [_frame(header, first + n % 3, n, n, list(kinds)) for n in range(4)]
        for header, kinds in forms
        for first in (0, 254)
    ]


@cache
def _twins() -> list[Sent]:
    """Frames with one identity and one mark."""
    header = Header(codec="dct", width=16, height=192, parameters=bytes(4), version=2)
    return [_frame(header, 0, 3 * n + 1, 0, [Kind.DCT_PACKED] * 3) for n in range(4)]


def _forged(packet: bytes, rng: random.Random) -> bytes:
    """One byte changed, under a fresh CRC."""
    body = bytearray(packet[:-4])
    at = rng.randrange(1, min(len(body), 56))
    body[at] = rng.choice(_EDGES) if rng.random() < 0.6 else (body[at] + rng.choice((-1, 1))) % 256
    return bytes(body) + framing.CRC.pack(zlib.crc32(body))


def _harm(packets: list[bytes], family: list[Sent], rng: random.Random) -> bool:
    """One mishap. Returns whether it was a forgery."""
    at, way = rng.randrange(len(packets)), rng.random()
    packet, elsewhere = packets[at], rng.randint(0, len(packets))
    if way < 0.2:
        packets[at] = b""
    elif way < 0.35:
        packets.insert(elsewhere, packet)
    elif way < 0.5:
        packets.insert(elsewhere, packets.pop(at))
    elif way < 0.65:
        packets.insert(elsewhere, rng.choice(rng.choice(family)))
    elif way < 0.68:
        rng.shuffle(packets)
    elif way < 0.74:
        cut = rng.randint(0, len(packet))
        packets[at] = packet[:cut] + rng.randbytes(rng.randrange(4)) + packet[cut + rng.randrange(30) :]
    elif way < 0.78 and packet:
        packets[at] = (int.from_bytes(packet) ^ (1 << rng.randrange(8 * len(packet)))).to_bytes(len(packet))
    elif len(packet) >= framing.SMALLEST_PACKET:
        packets[at] = _forged(packet, rng)
        return True
    return False


def _check(frame: Frame, whole: bool, family: list[Sent], separable: bool) -> None:
    """`separable`: every packet says which of the family's pictures it is from."""
    held = {bytes(frame.data[start:end]) for start, end in zip(frame.starts, frame.ends, strict=True)}
    if whole and frame.header.version > 1:
        assert any(bytes(frame.data) in (b"".join(sent), _first_layer(sent)) for sent in family), (
            "a false whole"
        )
    if (separable or whole) and not frame.unreliable:
        assert any(held.issubset(sent) for sent in family), "two pictures were mixed"


def _first_layer(sent: Sent) -> bytes:
    return b"".join(packet for packet in sent if not framing.Found.of(packet, 0).of_layer2)


def _receive(data: bytes, rng: random.Random) -> list[tuple[Frame, bool]]:
    assembler = Assembler(LIMITS, memory=rng.choice((2000, 1 << 20, 1 << 20)), in_order=rng.random() < 0.3)
    cut = rng.randint(0, len(data))
    events = (
        assembler.push(data[:cut]) + assembler.push(data[cut:], rng.choice((0, 0, 9))) + assembler.flush()
    )
    return [(event.frame, event.whole) for event in events if isinstance(event, Reception)]


def run_case(rng: random.Random) -> bool:
    """Returns whether any frame came through. Anything but that and a refusal is raised."""
    family = _twins() if rng.random() < 0.15 else rng.choice(_families())
    sent = family[: rng.choice((1, 1, 2))]
    packets = [packet for frame in sent for packet in frame]
    forged = any([_harm(packets, family, rng) for _ in range(rng.randint(1, 4))])
    data, way = b"".join(packets), rng.random()
    separable = family is not _twins() and family[0][0].startswith(SYNC_V2)
    frames: list[tuple[Frame, bool]] = []
    if way < 0.75:
        frames = _receive(data, rng)
    elif way < 0.93:
        with contextlib.suppress(Error):
            frames = [(frame, not frame.notes) for frame in salvage_frames(data, LIMITS)]
    else:
        original = b"".join(packet for frame in sent for packet in frame)
        again = passes.wanted_packets(original, passes.missing(data), LIMITS)
        with contextlib.suppress(Error):
            merged = merge([data, again])
            heard = all(any(packet in packets for packet in frame) for frame in sent)
            assert forged or not separable or not heard or all(b"".join(frame) in merged for frame in sent)
            return True
    for frame, whole in () if forged else frames:
        _check(frame, whole, family, separable)
    return bool(frames)

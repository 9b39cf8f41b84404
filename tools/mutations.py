"""Tiny valid streams of every codec, and the ways in which the fuzzer bends them."""

import contextlib
import copy
import json
import random
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import skycodec
from skycodec.encoding.plan import plan
from skycodec.stream import container, description, framing, reader
from skycodec.stream.limits import DEFAULT_LIMITS
from skycodec_model.dct import ans, zone
from skycodec_model.dct.codec import encode_unpacked
from skycodec_model.dct.parameters import Layout
from skycodec_model.dct.parameters import layout as dct_layout
from skycodec_model.header import MAX_POSITION, OPEN_HEIGHT, EndFlag, Kind, Packet, is_layer2
from skycodec_model.scenes import scene

_EDGES = (0, 1, 2, 3, 7, 8, 15, 16, 31, 32, 63, 64, 127, 128, 254, 255)
_JSON_VALUES: tuple[Any, ...] = (None, True, 0, -1, 3, 2**70, 1e-320, 1e308, "", "x", [], {}, [1, 1], [[]])
_METADATA = {
    "geotiff": {"pixel_scale": [30.0, 30.0, 0.0], "tiepoints": [0, 0, 0, 5e5, 4e6, 0], "keys": [1, 1, 0, 0]},
    "tiff": {"resolution": [72, 72, 2]},
}


def bend(data: bytes, rng: random.Random) -> bytes:
    """One small change. Fields gather at both ends of a payload, so those get more than their share."""
    if not data:
        return rng.randbytes(4)
    at = rng.randrange(len(data)) if rng.random() < 0.5 else rng.randrange(-24, 24) % len(data)
    span = rng.choice((1, 2, 4, 4, 8, 32))
    match rng.randrange(8):
        case 0 | 1:
            new, replaced = bytes([data[at] ^ (1 << rng.randrange(8))]), 1
        case 2:
            new, replaced = bytes([(data[at] + rng.choice((-1, 1))) % 256]), 1
        case 3:
            new, replaced = bytes([rng.choice(_EDGES)]), 1
        case 4:
            new, replaced = bytes([rng.choice((0, 0x7F, 0x80, 0xFF))]) * span, span
        case 5 | 6:
            new, replaced = rng.randbytes(span), rng.choice((0, span))
        case _:
            new, replaced = b"", rng.choice((span, len(data)))
    return data[:at] + new + data[at + replaced :]


def _bend_json(value: Any, rng: random.Random) -> Any:
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        value = copy.copy(value)
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.15:
            del value[key]
        else:
            value[key] = _bend_json(value[key], rng)
        return value
    return rng.choice(_JSON_VALUES)


def _bend_values(contents: zone.Contents, frame: Layout, packet: Packet, rng: random.Random) -> bytes:
    """Valid bits for values that no picture gives."""
    largest = 8 * contents.long_bytes
    values = ans.inverse(bytes(contents.data), frame.blocks(frame.lines(packet.position)), largest)
    for _ in range(rng.randint(1, 8)):
        size = rng.choice((largest, largest + 1, rng.randint(0, largest)))
        values.flat[rng.randrange(values.size)] = rng.choice((-1, 1)) * rng.choice(
            (2**size - 1, 2**size // 2)
        )
    return ans.forward(values)


def _bend_inside(packet: Packet, first: Packet, rng: random.Random) -> bytes:
    """Compressed content is bent before compression too, or the library would refuse nearly every case."""
    payload = bytes(packet.payload)
    with contextlib.suppress(zlib.error, ValueError):  # An earlier change may have got there first.
        if packet.kind == Kind.METADATA and rng.random() < 0.8:
            return zlib.compress(json.dumps(_bend_json(json.loads(zlib.decompress(payload)), rng)).encode())
        if packet.kind == Kind.DCT_PACKED and rng.random() < 0.6:
            frame = dct_layout(container.parse_header(first.payload))
            contents = zone.read(packet, frame)
            if contents.coded:
                return zone.write_coded(_bend_values(contents, frame, packet, rng), contents.quality, frame)
            return zone.write_packed(
                bend(bytes(contents.data), rng), contents.long_bytes, contents.quality, frame
            )
    return bend(payload, rng)


def _version_1(packets: list[Packet]) -> bytes:
    """Any packets at all, under right CRCs and checks."""
    pieces, check = [], 0
    for packet in packets:
        pieces.append(
            container.write_packet(replace(packet, position=check) if packet.kind == Kind.END else packet)
        )
        if container.IN_CHECK[packet.kind]:
            check = (check + int.from_bytes(pieces[-1][-4:], "little")) % 2**32
        elif packet.kind == Kind.END and not packet.band & EndFlag.LAYER2:
            check = 0
    return b"".join(pieces)


def _version_2(packets: list[Packet], signature: int) -> bytes:
    """The same. Each END gets the tally that its flags announce."""
    pieces, sequence, link, sums = [], 0, 0, [0, 0]
    for packet in packets:
        payload = bytes(packet.payload) + bytes(-len(packet.payload) % 4)
        if packet.kind == Kind.END:
            optional = {EndFlag.LAYER2_CHECK: sums[1], EndFlag.SIGNATURE: signature}
            words = [sequence, sums[0], *(word for flag, word in optional.items() if packet.band & flag)]
            payload += b"".join(framing.CRC.pack(word % 2**32) for word in words)
        elif packet.open_ended:
            payload += bytes(-len(payload) % 16 + 16)
        length = 0 if packet.open_ended and packet.kind != Kind.END else len(payload) // 4
        position = (packet.position & MAX_POSITION[2]) | (link << 24)
        head = framing.HEAD_V2.pack(
            framing.SYNC_BYTE_V2, packet.kind, 0, length, position, packet.band, sequence
        )
        crc = zlib.crc32(head + payload)
        pieces += [head, payload, framing.CRC.pack(crc)]
        if packet.kind > Kind.END:
            sums[is_layer2(packet.kind)] += crc
            sequence, link = sequence + 1, crc & 0xFF
        elif packet.kind == Kind.END and not packet.band & EndFlag.LAYER2:
            sequence, link, sums = 0, 0, [0, 0]
    return b"".join(pieces)


@dataclass
class Specimen:
    """A stream's packets, with ENDs that hold the header alone.

    Its `weight` is its share of the cases, which is smaller for slow decoders.
    """

    codec: str
    weight: float
    packets: list[Packet]
    #: Of the pixels, or 0 if it has none. None stands for version 1.
    signature: int | None

    def _bent_packets(self, rng: random.Random, pool: list["Specimen"]) -> list[Packet]:
        packets = list(self.packets)
        for _ in range(rng.choice((1, 1, 1, 2, 4))):
            index, way = rng.randrange(len(packets)), rng.random()
            if way < 0.55 and len(packets) > 2:
                index = rng.randrange(1, len(packets) - 1)
                packets[index] = replace(
                    packets[index], payload=_bend_inside(packets[index], self.packets[0], rng)
                )
            elif way < 0.75:  # All copies of the header alike, so that they still agree.
                payload = bend(bytes(packets[0].payload), rng)
                packets = [replace(p, payload=payload) if p.kind <= Kind.END else p for p in packets]
            elif way < 0.85:
                name = rng.choice(("kind", "band", "position"))
                old, top = getattr(packets[index], name), 2**32 if name == "position" else 256
                new: dict[str, Any] = {
                    name: rng.choice((old + 1, old - 1, old ^ 16, -1, rng.choice(_EDGES))) % top
                }
                packets[index] = replace(packets[index], **new)
            elif way < 0.9 and len(packets) > 1:
                del packets[index]
            else:
                packets.insert(index, rng.choice(rng.choice((self, rng.choice(pool))).packets))
        return packets

    def mutated(self, rng: random.Random, pool: list["Specimen"]) -> bytes:
        packets = [p if p.payload else replace(p, payload=b"\0") for p in self._bent_packets(rng, pool)]
        if (
            self.signature is not None and rng.random() < 0.05
        ):  # The height is left open, and END may be lost.
            opening = replace(
                packets[0], payload=description.with_height(bytes(packets[0].payload), OPEN_HEIGHT)
            )
            packets = [opening, *packets[1 : len(packets) - rng.randrange(3)]]
        data = _version_1(packets) if self.signature is None else _version_2(packets, self.signature)
        return bend(data, rng) if rng.random() < 0.08 else data


@dataclass
class TwoLayerSpecimen(Specimen):
    """A JPEG; `packets` are those of the stream inside."""

    contents: Any

    def mutated(self, rng: random.Random, pool: list[Specimen]) -> bytes:
        from skycodec.twolayer import layout

        base, second, way = self.contents.base, self.contents.second, rng.random()
        if way < 0.3:
            second = super().mutated(rng, pool)
        elif way < 0.5:
            first_segment = 4 + int.from_bytes(base[4:6])  # Ours are put after it, so it has to stay.
            base = base[:first_segment] + bend(base[first_segment:], rng)
        data = layout.write(self.contents.parameters, base, second)
        if way < 0.5:
            return data
        if way < 0.6:
            return bend(data, rng)
        # The parameters run from the segment's index to their CRC, which is just before the second layer.
        start, end = data.index(b"skycodec\0") + 13, data.index(second) - 4
        fields = bend(data[start:end], rng).ljust(end - start, b"\0")[: end - start]
        return data[:start] + fields + container.CRC.pack(zlib.crc32(fields)) + data[end + 4 :]


def _contents(data: bytes) -> tuple[list[Packet], int | None]:
    """A specimen's packets and signature."""
    packets, signature = [], None
    for found in reader.checked_packets(data, DEFAULT_LIMITS):
        payload = bytes(found.payload)
        if found.kind == Kind.END and found.mark is not None:
            payload, tally = description.parse_end(payload, found.band, found.link)
            signature = tally.signature or 0
        packets.append(replace(found.packet, payload=payload))
    return packets, signature


def _streams(codec: str, version: int) -> list[bytes]:
    """The model encodes them, so that only the decoders' kernels need compiling."""

    def encode(image: Any, **options: Any) -> bytes:
        return skycodec.encode(image, codec, engine="model", threads=1, version=version, **options)

    gray, rgb = scene(21, 35), scene(18, 19, 3)
    if codec == "twolayer":
        return [
            encode(gray),
            encode(rgb, step=50),
            encode(rgb, step=50, mapping="lut", colour_residuals=True),
        ]
    if codec.startswith("split"):
        return [encode(gray), encode(gray, pair=(30, 30)), encode(rgb, pair=(10, 40), metadata=_METADATA)]
    floats = np.where(gray % 9 == 0, np.nan, gray / 7)
    streams = [encode(floats, scale=7, step=200), encode(gray, step=200, metadata=_METADATA) * 2]
    for profile in ("tuned", "paper"):
        shape: dict[str, Any] = {"profile": profile, "zone_lines": 16}
        if codec == "slcc":
            shape |= {"levels": 2, "block": (16, 4)}
            streams += [encode(gray, **shape), encode(rgb, lossless=True, step=300, **shape)]
        else:
            core = plan(rgb, codec="dct", step=100, engine="model", version=version, **shape)
            streams.append(core.write(encode_unpacked(core.image, core.header, core.qualities or [])))
        streams += [
            encode(gray, step=30, **shape),
            encode(rgb, step=100, **shape),
            encode(scene(9, 20, 2, signed=True, content="impulses"), step=900, **shape),
            encode(scene(17, 9, bits=32, content="noise"), step=2**12, **shape),
            skycodec.extract(encode(gray, step=100, **shape), reduce=1, region=(2, 2, 20, 12)),
        ]
    if (codec, version) == ("slcc", 2):
        cube = (gray[:16, :16, None] // np.arange(1, 6, dtype=np.uint16)) ^ (scene(16, 16, 5) // 8192)
        small: dict[str, Any] = {"levels": 2, "block": (16, 4)}
        streams += [
            encode(gray, packet_bytes=256, metadata=_METADATA, timestamp=1, levels=2),
            encode(gray, step=60, progressive=True, **small),
            encode(gray, max_error=30, **small),
            encode(cube, **small),
            encode(cube, step=50, **small),
            encode(np.where(gray % 9 == 0, 0, gray), step=100, nodata=0, **small),
        ]
    return streams


def specimens(codecs: list[str]) -> list[Specimen]:
    shares = {"dct": 40, "slcc": 50, "split-jpeg": 4, "split-x264": 2, "twolayer": 4}
    pool: list[Specimen] = []
    for codec in codecs:
        # Version 2 has more to go wrong, and gets two thirds of the cases.
        streams = _streams(codec, 1) + 2 * _streams(codec, 2)
        for data in streams:
            weight = shares[codec] / len(streams)
            if codec == "twolayer":
                from skycodec.twolayer import layout

                contents = layout.read(data)
                pool.append(TwoLayerSpecimen(codec, weight, *_contents(contents.second), contents))
            else:
                pool.append(Specimen(codec, weight, *_contents(data)))
    return pool

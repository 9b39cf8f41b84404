"""Two trivial codecs that put each sample in a word of its own, for testing and measuring the shell alone.

`Zones` uses the shell as `dct` does, and `Lines` as `slcc` does.
"""

import dataclasses
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data
from numpy.typing import NDArray

from skycodec_hw.bit_packer import BitPacker
from skycodec_hw.config import CoreConfig, Field, Table, option
from skycodec_hw.datapath import WORD_BITS, Datapath
from skycodec_hw.streams import Fifo, Register, chain, fire
from skycodec_model.header import MARK_ROWS, Header, Kind, Packet

from .frames import Coded, packet_bytes

#: A word holds the sample, then a stamp from the quality, then a 1 so that it is never zero.
SAMPLE_BITS, STAMP_BITS = 25, 6
CONSTANTS = bytes(range(1, 37))
RESET_QUALITY = (5, (1, 2, 3, 4))


@dataclass(frozen=True, kw_only=True)
class Lines(CoreConfig):
    """A packet of known length per line, odd lines in layer 2. A zone's count is its number of lines."""

    CODEC = "slcc"
    REFERENCE = __name__
    LANES = (1, 2, 4)
    MAX_BITS = SAMPLE_BITS - 1
    COUNTS_ZONES = True
    OVERLAP = False
    METERS_AHEAD = False
    VERSIONS = (1, 2)

    version: int = option(1, "of the stream")
    bus: int = option(64, "bits of m_axis_tdata", choices=(32, 64, 128, 256))

    @property
    def bus_bits(self) -> int:
        return self.bus

    def datapath(self) -> Datapath:
        return Loopback(self)

    def frame_fields(self) -> list[Field]:
        return [Field("note", 8, 0, "Goes into the header.")]

    def quality_fields(self) -> list[Field]:
        return [Field("stamp", STAMP_BITS, RESET_QUALITY[0], "Goes into every word.")]

    def parameters(self, frame: data.View) -> Value:
        return Cat(frame.note, Const(0, 24), *(Const(byte, 8) for byte in CONSTANTS))

    def lossless(self, frame: data.View) -> Value:
        return frame.note[0]

    def frame_values(self, header: Header) -> dict[str, int]:
        return super().frame_values(header) | {"note": header.parameters[0]}

    def quality_values(self, header: Header, quality: Any) -> dict[str, Any]:
        return {"stamp": quality[0]} | ({"table": quality[1]} if self.table() else {})


@dataclass(frozen=True, kw_only=True)
class Zones(Lines):
    """An open-ended packet per zone, with a table."""

    CODEC = "dct"
    CENTRED = False
    COUNTS_ZONES = False
    OVERLAP = True

    def fixed(self) -> dict[str, int]:
        return super().fixed() | {"shift": 0}

    def table(self) -> Table:
        return Table(STAMP_BITS, RESET_QUALITY[1], "Entry `line % 4` is XORed into the stamp.")


class Loopback(Datapath):
    """The hardware of both."""

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, beat, by_line = self.config, self.i.payload, self.config.COUNTS_ZONES
        samples = [(lane, sample) for lane, pixel in enumerate(beat.pixels) for sample in pixel]
        m.submodules.packer = packer = BitPacker(
            code_bits=WORD_BITS, codes=len(samples), out_bits=config.bus_bits, unit=WORD_BITS
        )
        heads: Any
        if config.version == 1:
            heads = Register(self.head.payload.shape())
            chain(m, packer.o, self.o)
        else:
            heads = Fifo(self.head.payload.shape(), MARK_ROWS + 2)
            chain(m, packer.o, Fifo(packer.chunk, MARK_ROWS * (config.max_width * config.bands + 1)), self.o)
        m.submodules.heads = heads
        chain(m, heads.o, self.head)

        quality = Signal.like(self.quality.payload)
        has_quality, has_head, closing = Signal(), Signal(), Signal()
        line, zone_line = Signal(16), Signal(12)
        stamp = quality.stamp
        if table := config.table():
            entries = Signal(data.ArrayLayout(table.width, 2 * len(table.init)))
            with m.If(self.table.en):
                m.d.sync += entries[Cat(self.table.addr, self.table.bank)].eq(self.table.data)
            stamp ^= entries[Cat(line[:2], quality.bank)]

        m.d.comb += self.quality.ready.eq(self.i.valid & ~has_quality & ~closing)
        with m.If(fire(self.quality)):
            m.d.sync += [quality.eq(self.quality.payload), has_quality.eq(1)]

        head = heads.i.payload
        m.d.comb += [
            heads.i.valid.eq(closing | (has_quality & ~has_head)),
            head.end.eq(closing),
            head.two_layers.eq(by_line),
            head.kind.eq(Mux(line[0], Kind.SLCC_LAYER2, Kind.SLCC_LAYER1) if by_line else Kind.DCT_UNPACKED),
            head.words.eq(self.frame.width * config.bands if by_line else 0),
            head.band.eq(quality.stamp),
            head.position.eq(line),
        ]
        with m.If(fire(heads.i)):
            m.d.sync += [has_head.eq(~closing), closing.eq(0)]

        for code, (lane, sample) in zip(packer.i.payload.codes, samples, strict=True):
            word = Cat((sample | Const(0, SAMPLE_BITS))[:SAMPLE_BITS], stamp, 1)
            m.d.comb += [code.data.eq(Mux(beat.keep[lane], word, 0)), code.length.eq(beat.keep[lane])]
        m.d.comb += [
            packer.i.valid.eq(self.i.valid & has_head),
            packer.i.payload.last.eq(beat.end_of_line if by_line else beat.end_of_zone),
            self.i.ready.eq(packer.i.ready & has_head),
        ]
        with m.If(fire(self.i) & beat.end_of_line):
            m.d.sync += [
                line.eq(Mux(beat.end_of_frame, 0, line + 1)),
                zone_line.eq(Mux(beat.end_of_zone, 0, zone_line + 1)),
                has_head.eq(~packer.i.payload.last),
                has_quality.eq(~beat.end_of_zone),
                closing.eq(beat.end_of_frame),
            ]
        if by_line:
            m.d.sync += [
                self.count.valid.eq(fire(self.i) & beat.end_of_zone),
                self.count.payload.eq(zone_line + 1),
            ]
        return m


def encode(image: NDArray[Any], header: Header, qualities: Sequence[Any]) -> Coded:
    by_line = header.codec == Lines.CODEC
    values = image.astype(np.int64) >> header.shift
    if by_line and not header.signed:
        values -= 1 << (header.bits - header.shift - 1)
    packets, counts = [], []
    for zone, (stamp, table) in enumerate(qualities):
        lines = range(header.height)[zone * header.zone_lines :][: header.zone_lines]
        rows = []
        for line in lines:
            top = (1 << STAMP_BITS) | (stamp if by_line else stamp ^ table[line % 4])
            rows.append(((values[line] % 2**SAMPLE_BITS) | (top << SAMPLE_BITS)).astype("<u4").tobytes())
        if by_line:
            kinds = (Kind.SLCC_LAYER1, Kind.SLCC_LAYER2)
            packets += [
                Packet(kinds[line % 2], stamp, line, row) for line, row in zip(lines, rows, strict=True)
            ]
        else:
            packets.append(Packet(Kind.DCT_UNPACKED, stamp, lines[0], b"".join(rows), open_ended=True))
        counts.append(len(lines) if by_line else packet_bytes(header, packets[-1]))
    return Coded(packets, counts, two_layers=by_line, lossless=bool(header.parameters[0] & 1))


def random_config(rng: random.Random) -> CoreConfig:
    lanes, bands = rng.choice(((1, 1), (2, 1), (4, 1), (1, 3), (2, 3)))
    bus = rng.choice([bits for bits in (32, 64, 128, 256) if bits >= WORD_BITS * lanes * bands])
    options: dict[str, Any] = {"bits": rng.randint(8, Lines.MAX_BITS), "max_width": rng.randint(1, 100)}
    return rng.choice((Lines, Zones))(
        lanes=lanes, bands=bands, bus=bus, version=rng.choice((1, 2)), **options
    )


def random_coding(rng: random.Random, config: CoreConfig, header: Header) -> tuple[Header, list[Any]]:
    def stamp() -> int:
        return rng.getrandbits(STAMP_BITS)

    tables = [tuple(stamp() for _ in range(4)) for _ in range(2)]
    header = dataclasses.replace(header, parameters=bytes([rng.getrandbits(8), 0, 0, 0]) + CONSTANTS)
    return header, [(stamp(), rng.choice(tables)) for _ in range(header.zones)]

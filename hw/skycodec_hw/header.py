"""The payload of FRAME and END: the frame header, and in version 2 what END adds to it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import CODECS, Flag
from skycodec_model.stream import HEADER_FIELDS, HEADER_FIELDS_V2

from .config import CoreConfig
from .datapath import WORD_BITS, chunk_layout
from .pipeline import any_of
from .stamper import STAMP

#: What END adds in version 2: the packets of the frame, and the sum of the CRCs of each layer's.
TOTALS = data.StructLayout({"packets": 32, "checks": data.ArrayLayout(32, 2), "two_layers": 1})


class Word(NamedTuple):
    """A word of the payload, if `present`."""

    value: Value
    present: Any = 1


def fields(sizes: Mapping[str, int], **values: Any) -> Value:
    """Little-endian fields in the order and sizes of one of the model's tables."""
    return Cat(Cat(values[name], Const(0, 8 * size))[: 8 * size] for name, size in sizes.items())


def _words(value: Value, present: Any = 1) -> list[Word]:
    if len(value) % WORD_BITS:
        raise ValueError(f"a codec's parameters must be whole words, not {len(value)} bits")
    return [Word(value[start : start + WORD_BITS], present) for start in range(0, len(value), WORD_BITS)]


def header_words(config: CoreConfig, frame: data.View, stamp: Any = None, height: Any = None) -> list[Word]:
    """The frame header. Version 2 needs a STAMP, and takes another `height` than the register's."""
    parameters = _words(Value.cast(config.parameters(frame)))
    count = config.parameter_words(frame)
    if count is not None:
        parameters = [Word(word.value, count > index) for index, word in enumerate(parameters)]
    switches = {
        flag: frame[str(flag.name).lower()]
        for flag in (Flag.SIGNED, Flag.COLOUR, Flag.BAND_AXIS, Flag.METADATA)
    }
    optional: list[Word] = []
    if config.version > 1:
        switches[Flag.TIMESTAMP] = frame.timestamped
        optional += _words(stamp.timestamp, frame.timestamped)
        if "packet_bytes" in config.frame_layout.members:
            switches[Flag.PACKET_BYTES] = frame.packet_bytes.any()
            optional.append(Word(frame.packet_bytes, frame.packet_bytes.any()))
    codec = Const(CODECS.index(config.CODEC), 4)
    values = {
        name: frame[name] for name in ("profile", "bits", "itemsize", "shift", "width", "height", "zone")
    }
    values |= {
        "version": Const(config.version),
        "codec": codec,
        "codec_and_profile": Cat(codec, frame.profile),
        "flags": Cat(switches.get(Flag(1 << bit), Const(0, 1)) for bit in range(8))
        | config.header_flags(frame),
        "bands": Const(config.bands),
        "reserved": Const(0),
        "parameter_words": Const(len(parameters)) if count is None else count,
    }
    if config.version > 1:
        values |= {"picture_id": stamp.picture_id, "height": frame.height if height is None else height}
    sizes = HEADER_FIELDS if config.version == 1 else HEADER_FIELDS_V2
    return [*_words(fields(sizes, **values)), *optional, *parameters]


class HeaderWriter(wiring.Component):
    """Makes the payload of FRAME or END, a word per clock, twice: once to measure it, and once to send it.

    `start` is taken while `idle`. When `measured` rises, `words` is the length and `halves` the XOR of the 16-bit
    halves. All inputs must stand until `idle` is back.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "stamp": In(STAMP),
                "totals": In(TOTALS),
                "closing": In(1),
                "start": In(1),
                "idle": Out(1, init=1),
                "measured": Out(1),
                "words": Out(8),
                "halves": Out(16),
                "o": Out(stream.Signature(chunk_layout(config.bus_bits))),
            }
        )

    def _payload(self) -> list[Word]:
        config, frame, stamp, totals, closing = self.config, self.frame, self.stamp, self.totals, self.closing
        words = header_words(config, frame, stamp, Mux(closing, stamp.height, frame.height))
        if config.version > 1:
            words += [
                Word(totals.packets, closing),
                Word(totals.checks[0], closing),
                Word(totals.checks[1], closing & totals.two_layers),
                Word(stamp.signature, closing & config.lossless(frame)),
            ]
        return words

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        payload, per_beat = self._payload(), self.config.bus_bits // WORD_BITS
        # A single bit walks through the payload's words, and then marks their end.
        turn = Signal(len(payload) + 1)
        word, present = Signal(WORD_BITS, reset_less=True), Signal()
        with m.If(~self.o.valid):
            chosen = (Mux(turn[index], each.value, 0) for index, each in enumerate(payload))
            m.d.sync += [
                turn.eq(Cat(self.start | (turn[-1] & ~self.measured), turn)),
                word.eq(any_of(list(chosen))),
                present.eq((turn & Cat(each.present for each in payload)).any()),
            ]

        with m.If(self.start):
            m.d.sync += [self.idle.eq(0), self.words.eq(0), self.halves.eq(0)]
        with m.If(present & ~self.measured):
            m.d.sync += [self.words.eq(self.words + 1), self.halves.eq(self.halves ^ word[:16] ^ word[16:])]
        with m.If(turn[-1] & ~self.o.valid):
            m.d.sync += self.measured.eq(1)

        beat = Signal(data.ArrayLayout(WORD_BITS, per_beat), reset_less=True)
        place, sent = Signal(range(per_beat)), Signal.like(self.words)
        m.d.comb += self.o.payload.data.eq(beat)
        with m.If(present & self.measured & ~self.o.valid):
            final = sent == self.words
            m.d.sync += [
                beat[place].eq(word),
                place.eq(Mux(final, 0, place + 1)),
                sent.eq(sent + 1),
                self.o.valid.eq(final | (place == per_beat - 1)),
                self.o.payload.size.eq(place + 1),
                self.o.payload.last.eq(final),
            ]
        with m.If(self.idle):
            m.d.sync += sent.eq(1)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += self.o.valid.eq(0)
            with m.If(self.o.payload.last):
                m.d.sync += [self.idle.eq(1), self.measured.eq(0), turn.eq(0), present.eq(0)]
        return m

"""Puts a packet's head in front of its payload, and the padding of an open-ended packet behind it."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import HEAD_BYTES, UNIT_BYTES

from .crc import tagged_layout
from .datapath import WORD_BITS, chunk_layout
from .streams import fire

HEAD_WORDS = 8 * HEAD_BYTES // WORD_BITS
UNIT_WORDS = 8 * UNIT_BYTES // WORD_BITS


class Aligner(wiring.Component):
    """Every packet starts on a new beat, so the head always displaces the payload by the same few words.

    `tag` and `in_payload` tell the owner whose payload is being taken from `i`.
    """

    def __init__(self, bits: int, tag: Any, head_bytes: int = HEAD_BYTES) -> None:
        self.bits, self._head_words = bits, 8 * head_bytes // WORD_BITS
        self.head_layout = data.StructLayout({"bytes": 8 * head_bytes, "open_ended": 1, "tag": tag})
        super().__init__(
            {
                "head": In(stream.Signature(self.head_layout)),
                "i": In(stream.Signature(chunk_layout(bits))),
                "o": Out(stream.Signature(tagged_layout(bits, tag))),
                "tag": Out(tag),
                "in_payload": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        head, i, o, count = self.head, self.i, self.o, self.bits // WORD_BITS
        head_beats, offset = divmod(self._head_words, count)
        split = self.bits - offset * WORD_BITS

        in_head, open_ended = Signal(init=1), Signal()
        head_beat = Signal(range(max(head_beats, 1)))
        # Which beat of a unit comes next, where a unit takes several.
        phase = Signal(range(max(UNIT_WORDS // count, 1)))
        left = Signal(range(count + 2 * UNIT_WORDS + 1))
        carried = Signal(offset * WORD_BITS, reset_less=True)
        beat = Signal(self.bits, reset_less=True)
        m.d.comb += o.payload.data.eq(beat)

        def finish(words: int) -> None:
            """Send the next of the packet's last `words` words."""
            more = words > count
            m.d.sync += [o.payload.size.eq(min(words, count)), o.payload.last.eq(not more)]
            m.d.sync += [left.eq(max(words - count, 0)), in_head.eq(not more)]

        with m.If(o.ready | ~o.valid):
            m.d.sync += [o.payload.size.eq(count), o.payload.last.eq(0), o.payload.tag.eq(self.tag)]
            with m.If(in_head):
                whole_beats = head.payload.bytes[: head_beats * self.bits]
                m.d.sync += [
                    o.valid.eq(head.valid & (head_beats > 0)),
                    o.payload.tag.eq(head.payload.tag),
                    carried.eq(head.payload.bytes[len(whole_beats) :]),
                    self.tag.eq(head.payload.tag),
                    open_ended.eq(head.payload.open_ended),
                    phase.eq(head_beats),
                ]
                if head_beats:
                    m.d.sync += beat.eq(whole_beats.word_select(head_beat, self.bits))
                m.d.comb += head.ready.eq(head_beat == max(head_beats - 1, 0))
                with m.If(head.valid):
                    m.d.sync += head_beat.eq(Mux(head.ready, 0, head_beat + 1))
                with m.If(fire(head)):
                    m.d.sync += [in_head.eq(0), self.in_payload.eq(1)]
            with m.Elif(self.in_payload):
                m.d.comb += i.ready.eq(1)
                m.d.sync += [o.valid.eq(i.valid), beat.eq(Cat(carried, i.payload.data[:split]))]
                with m.If(i.valid):
                    m.d.sync += [carried.eq(i.payload.data[split:]), phase.eq(phase + 1)]
                with m.If(i.valid & i.payload.last):
                    m.d.sync += self.in_payload.eq(0)
                    # A table, because adders this small would become slow carry chains.
                    with m.Switch(Cat(i.payload.size if count > 1 else 1, phase, open_ended)):
                        for key, words in self._endings(count, offset, len(phase)).items():
                            with m.Case(key):
                                finish(words)
            with m.Else():
                m.d.sync += [o.valid.eq(1), beat.eq(carried), carried.eq(0)]
                with m.Switch(left):
                    for words in range(1, count + 2 * UNIT_WORDS):
                        with m.Case(words):
                            finish(words)
        return m

    @staticmethod
    def _endings(count: int, offset: int, phase_bits: int) -> dict[int, int]:
        """The words still to send at a payload's last beat, by its size, the phase and open-endedness."""
        endings: dict[int, int] = {}
        for size in range(1, count + 1):
            for phase in range(1 << phase_bits):
                words = offset + size
                padded = words + (-(phase * count + words) % UNIT_WORDS) + UNIT_WORDS
                key = size | (phase << count.bit_length())
                endings |= {key: words, key | (1 << (count.bit_length() + phase_bits)): padded}
        return endings

"""Appends zlib's CRC-32 to each packet of a stream."""

import zlib
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .cover import cover
from .datapath import WORD_BITS, chunk_layout


def tagged_layout(bits: int, tag: Any) -> data.StructLayout:
    """A beat whose `size` is always valid, with a tag that is the same throughout a packet."""
    return data.StructLayout({**chunk_layout(bits).members, "tag": tag})


def _remainder(message: Value) -> Value:
    """The CRC register after `message`, starting from zero. It is linear, so zlib gives its matrix."""
    size = len(message) // 8
    columns = [
        zlib.crc32((1 << bit).to_bytes(size, "little")) ^ zlib.crc32(bytes(size))
        for bit in range(len(message))
    ]
    rows = [sum((column >> row & 1) << bit for bit, column in enumerate(columns)) for row in range(WORD_BITS)]
    return Cat((message & row).xor() for row in rows)


class Crc(wiring.Component):
    """Passes packets of whole words and adds the CRC word; unused words of the last beat become zero.

    There is one XOR network, for a full beat. Leading zeros do not change a remainder, so the words of a
    partial beat go through the network's last word one by one. That costs a cycle each, and every packet
    costs one more. `value` is the CRC while the last beat is offered.
    """

    def __init__(self, bits: int, tag: Any) -> None:
        self.bits = bits
        beat = stream.Signature(tagged_layout(bits, tag))
        super().__init__({"i": In(beat), "o": Out(beat), "value": Out(WORD_BITS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        i, o, count = self.i, self.o, self.bits // WORD_BITS
        words = [i.payload.data.word_select(n, WORD_BITS) for n in range(count)]
        full = i.payload.size[-1] | (count == 1)

        crc = Signal(WORD_BITS, init=-1 % 2**WORD_BITS)
        operand = Signal(self.bits, reset_less=True)
        feeding, alone = Signal(), Signal()
        message = Signal(self.bits)
        m.d.comb += [message.eq(operand ^ Mux(alone, crc << self.bits - WORD_BITS, crc)), self.value.eq(~crc)]
        with m.If(feeding):
            m.d.sync += crc.eq(_remainder(message))

        passing, in_tail, waiting, appending = Signal(init=1), Signal(), Signal(), Signal()
        # The words of the input's last beat that share a beat with the CRC.
        shared = Signal(range(count))
        tag = Signal.like(i.payload.tag)
        m.d.sync += [feeding.eq(0), alone.eq(in_tail), operand.eq(i.payload.data), waiting.eq(0)]
        m.d.comb += [o.payload.eq(i.payload), o.payload.last.eq(appending)]

        with m.If(passing):
            m.d.comb += [o.valid.eq(i.valid & full), i.ready.eq(o.ready & full)]
            m.d.sync += [tag.eq(i.payload.tag), feeding.eq(o.valid & o.ready)]
            with m.If(i.valid & ~full):
                m.d.sync += [passing.eq(0), in_tail.eq(1)]
            with m.Elif(i.valid & o.ready & i.payload.last):
                m.d.sync += [passing.eq(0), waiting.eq(1)]
        if count > 1:
            with m.If(in_tail):
                word = Cat(words[:-1]).word_select(shared, WORD_BITS) if count > 2 else words[0]
                m.d.sync += [operand.eq(word << self.bits - WORD_BITS), feeding.eq(1), shared.eq(shared + 1)]
                with m.If(shared + 1 == i.payload.size):
                    m.d.sync += [in_tail.eq(0), waiting.eq(1)]
        with m.If(waiting):
            m.d.sync += appending.eq(1)
        with m.If(appending):
            m.d.comb += [o.valid.eq(1), i.ready.eq(o.ready & shared.any())]
            m.d.comb += [o.payload.size.eq(shared + 1), o.payload.tag.eq(tag)]
            for n, word in enumerate(words):
                last = Mux(shared.matches(*range(n + 1, count)), word, Mux(shared == n, self.value, 0))
                m.d.comb += o.payload.data.word_select(n, WORD_BITS).eq(last)
            with m.If(o.ready):
                m.d.sync += [appending.eq(0), passing.eq(1), shared.eq(0), crc.eq(crc.init)]
                for n in range(count):
                    cover(m, f"crc: in word {n} of a beat", shared == n)
        return m

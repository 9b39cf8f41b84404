"""Appends zlib's CRC-32 to each packet of a stream."""

import functools
import heapq
import zlib
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .cover import cover
from .datapath import WORD_BITS, chunk_layout

LUT_INPUTS = 4
#: How many bits are tried as the start of each shared group.
SEARCH_WIDTH = 8


def tagged_layout(bits: int, tag: Any) -> data.StructLayout:
    """A beat whose `size` is always valid, with a tag that is the same throughout a packet."""
    return data.StructLayout({**chunk_layout(bits).members, "tag": tag})


@functools.cache
def _network(bits: int) -> tuple[list[list[int]], list[list[int]]]:
    """The XORs that give the CRC register after a message of `bits` bits, starting from zero.

    Terms are numbered: first the message's bits, then shared groups. Returns the bits of each group, and the
    terms of each bit of the register. Synthesis does not find such sharing, which saves a third of the LUTs.
    """
    size = bits // 8
    # The CRC is linear, so zlib tells which bits of the register each bit of the message reaches.
    reach = [zlib.crc32((1 << bit).to_bytes(size, "little")) ^ zlib.crc32(bytes(size)) for bit in range(bits)]

    def grow(first: int) -> tuple[int, list[int]]:
        group, common = [first], reach[first]
        while len(group) < LUT_INPUTS:
            others = (bit for bit in range(bits) if bit not in group)
            group.append(max(others, key=lambda bit: (common & reach[bit]).bit_count()))
            common &= reach[group[-1]]
        return common, group

    groups: list[list[int]] = []
    while True:
        busiest = heapq.nlargest(SEARCH_WIDTH, range(bits), key=lambda bit: reach[bit].bit_count())
        common, group = max(map(grow, busiest), key=lambda found: found[0].bit_count())
        if common.bit_count() < 2:
            return groups, [
                [n for n, rows in enumerate(reach) if (rows >> row) & 1] for row in range(WORD_BITS)
            ]
        for bit in group:
            reach[bit] &= ~common
        groups.append(group)
        reach.append(common)


def _remainder(m: Module, message: Value) -> Value:
    groups, rows = _network(len(message))
    # Sums of bits that several bits of the remainder have in common.
    common = Signal(len(groups))
    m.d.comb += common.eq(Cat(Cat(message[bit] for bit in group).xor() for group in groups))
    terms = [*message, *common]
    return Cat(Cat(terms[n] for n in row).xor() for row in rows)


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

        crc = ~self.value  # Kept inverted, as it is sent; the network absorbs the inversions.
        operand = Signal(self.bits, reset_less=True)
        feeding, alone = Signal(), Signal()
        message = Signal(self.bits)
        m.d.comb += message.eq(operand ^ Mux(alone, crc << (self.bits - WORD_BITS), crc))
        remainder = _remainder(m, message)
        with m.If(feeding):
            m.d.sync += self.value.eq(~remainder)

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
                m.d.sync += [
                    operand.eq(word << (self.bits - WORD_BITS)),
                    feeding.eq(1),
                    shared.eq(shared + 1),
                ]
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
                m.d.sync += [appending.eq(0), passing.eq(1), shared.eq(0)]
                for n in range(count):
                    cover(m, f"crc: in word {n} of a beat", shared == n)
        with m.If(appending & o.ready):
            m.d.sync += self.value.eq(0)
        return m

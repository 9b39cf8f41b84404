"""A zone's packet: its head, and a payload of matrices, tuples and end mark."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from skycodec_model.dct.zone import END_MARK
from skycodec_model.header import Kind

from ..bit_packer import BitPacker
from ..config import Table
from ..cover import cover
from ..datapath import HEAD, WORD_BITS, chunk_layout, table_signature
from ..pipeline import reg
from ..streams import Fifo, Skid, chain, fire
from .matrices import CODE_BITS, Matrices
from .quantiser import BANK
from .rle import tuple_stream

#: One block RAM deep.
FIFO_DEPTH = 512
WORD_BYTES = WORD_BITS // 8


class Zone(wiring.Component):
    """Packs tuples into words, buffers them, and sends them with what a decoder needs.

    The FIFO follows the packer, so it is where the stalls of the output end, and whatever the tuples fall
    short of the bus's width is time gained for the heads.

    Members
    -------
    quality
        Starts a packet. It is taken once the matrices of its bank are sent.
    i
        May run one zone ahead of `quality`.
    room
        High while the FIFO can take `reserve` more beats of any content.
    """

    def __init__(self, *, long_bytes: int, lanes: int, bus_bits: int, table: Table, reserve: int) -> None:
        self._long_bytes, self._lanes, self._bus_bits = long_bytes, lanes, bus_bits
        self._table, self._reserve = table, reserve
        #: Bytes in the steps that the packer moves tuples by. Steps of two save it a third of its size.
        self._unit = 2 if long_bytes % 2 else 1
        super().__init__(
            {
                "table": In(table_signature(table)),
                "quality": In(stream.Signature(BANK)),
                "i": In(tuple_stream(long_bytes, lanes)),
                "room": Out(1),
                "buffered": Out(range(FIFO_DEPTH * bus_bits // 8 + 1)),
                "head": Out(stream.Signature(HEAD)),
                "o": Out(stream.Signature(chunk_layout(bus_bits))),
            }
        )

    def _pack(self, m: Module) -> Any:
        """The tuples as a stream of full words, but for a zone's last."""
        unit, longest = self._unit, 1 + self._long_bytes
        m.submodules.packer = packer = BitPacker(
            code_bits=8 * longest,
            codes=self._lanes,
            out_bits=self._bus_bits,
            unit=8 * unit,
            size_unit=8 * unit,
        )
        m.submodules.fifo = fifo = Fifo(packer.chunk, FIFO_DEPTH)
        for code, given in zip(packer.i.p.codes, self.i.p.tuples, strict=True):
            length = Mux(given.long, longest // unit, Mux(given.present, 2 // unit, 0))
            m.d.comb += [
                code.data.eq(reg(m, Cat(given.skip, given.long, given.value))),
                code.length.eq(reg(m, length)),
            ]
        m.d.comb += [
            packer.i.valid.eq(reg(m, self.i.valid, reset=True)),
            packer.i.p.last.eq(reg(m, self.i.p.ends_zone)),
            packer.o.ready.eq(1),
            fifo.i.valid.eq(packer.o.valid),
            fifo.i.payload.eq(packer.o.payload),
        ]
        m.d.comb += self.buffered.eq(fifo.level.shift_left(exact_log2(self._bus_bits // 8)))
        # Also unseen: a register before the packer, a last word, the FIFO's count and `room` itself.
        m.d.sync += self.room.eq(fifo.level < FIFO_DEPTH - self._reserve - packer.latency - 4)
        cover(m, "zone: the FIFO holds the line buffer back", ~self.room & fifo.level.any())
        return fifo.o

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus_bytes = self._bus_bits // 8
        packed = self._pack(m)
        m.submodules.matrices = matrices = Matrices(self._table, self._bus_bits // CODE_BITS)
        wiring.connect(m, wiring.flipped(self.table), matrices.table)
        m.submodules.out = out = Skid(chunk_layout(self._bus_bits))
        chain(m, out.o, self.o)
        advance = out.i.ready
        # Whether each zone inside is its frame's last. There are at most two.
        m.submodules.ends_frame = ends_frame = Skid(1)
        m.d.comb += [
            ends_frame.i.valid.eq(self.i.valid & self.i.p.ends_zone),
            ends_frame.i.payload.eq(self.i.p.ends_frame),
            matrices.en.eq(advance),
            matrices.bank.eq(self.quality.p.bank),
            self.head.p.kind.eq(Kind.DCT_UNPACKED),
        ]

        # Step 1: choose a beat. `mark` is the end mark's byte, counted from the start of that beat.
        valid, is_matrix, is_tail = Signal(), Signal(), Signal()
        tuples = Signal(self._bus_bits, reset_less=True)
        mark = Signal(signed(bus_bytes.bit_length() + 1), reset_less=True)
        # The payload is a word ahead of these beats, so the end mark may push out one or two more.
        ends = is_tail & mark.matches(*range(-WORD_BYTES, bus_bytes - WORD_BYTES))
        with m.If(advance):
            m.d.sync += [valid.eq(0), is_matrix.eq(0), is_tail.eq(0), tuples.eq(0)]
        with m.FSM():
            with m.State("wait"):
                with m.If(self.quality.valid):
                    m.d.sync += [self.head.valid.eq(1), self.head.p.end.eq(0)]
                    m.next = "matrices"
            with m.State("matrices"), m.If(advance):
                m.d.comb += matrices.used.eq(1)
                m.d.sync += [valid.eq(1), is_matrix.eq(1), matrices.group.eq(matrices.group + 1)]
                with m.If(matrices.group.all()):
                    m.d.comb += self.quality.ready.eq(1)
                    m.next = "tuples"
            with m.State("tuples"), m.If(advance):
                m.d.comb += packed.ready.eq(1)
                m.d.sync += [
                    valid.eq(packed.valid),
                    tuples.eq(packed.p.data),
                    mark.eq(packed.p.size * self._unit),
                ]
                with m.If(packed.valid & packed.p.last):
                    m.d.sync += is_tail.eq(1)
                    m.next = "tail"
            with m.State("tail"), m.If(advance):
                m.d.sync += [valid.eq(~ends), is_tail.eq(~ends), mark.eq(mark - bus_bytes)]
                cover(m, "zone: the end mark needs a beat of its own", mark == bus_bytes)
                with m.If(ends):
                    m.next = "close"
            with m.State("close"), m.If(~self.head.valid):
                m.d.comb += ends_frame.o.ready.eq(1)
                m.d.sync += self.head.p.position.eq(self.head.p.position + 1)
                m.next = "wait"
                with m.If(ends_frame.o.payload):
                    m.d.sync += [self.head.valid.eq(1), self.head.p.end.eq(1), self.head.p.position.eq(0)]
                    m.next = "end"
            with m.State("end"), m.If(~self.head.valid):
                m.next = "wait"
        with m.If(fire(self.head)):
            m.d.sync += self.head.valid.eq(0)

        # Step 2: its bytes.
        marks = Cat(Mux(is_tail & (mark == place), END_MARK, 0) for place in range(bus_bytes))
        beat, beat_valid = Signal.like(out.i.payload, reset_less=True), Signal()
        with m.If(advance):
            m.d.sync += [
                beat_valid.eq(valid),
                beat.data.eq(Mux(is_matrix, matrices.codes, tuples | marks)),
                beat.size.eq((mark >> 2) + 2),
                beat.last.eq(ends),
            ]

        # Step 3: make way for the payload's first word, the size of a long value.
        carried = Signal(WORD_BITS, init=self._long_bytes)
        m.d.comb += [
            out.i.valid.eq(beat_valid),
            out.i.payload.eq(beat),
            out.i.p.data.eq(Cat(carried, beat.data)),
        ]
        with m.If(fire(out.i)):
            m.d.sync += carried.eq(Mux(beat.last, carried.init, beat.data[-WORD_BITS:]))
        return m

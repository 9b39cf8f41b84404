"""The line buffer: lines in, 8x8 blocks out."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..memories import ram
from ..pipeline import delay, reg
from ..streams import fire
from .links import AREA, SIDE, TAG, block_stream, count_beats, select

ENDS = ("end_of_line", "end_of_zone", "end_of_frame")
_STRIPE = data.StructLayout({"has_chroma": 1, "ends_zone": 1, "ends_frame": 1})


def plane_layout(bits: int, planes: int, lanes: int) -> data.StructLayout:
    """A beat of a line of each plane."""
    samples = data.ArrayLayout(data.ArrayLayout(signed(bits), lanes), planes)
    return data.StructLayout({"planes": samples} | dict.fromkeys(ENDS, 1))


class LineBuffer(wiring.Component):
    """Stores two stripes of eight lines per plane, and sends their blocks column by column.

    Each line of a stripe has a RAM of its own, so a column is one address. A line is also written to the RAMs
    of the lines below it, which pads a frame's last stripe; the reader pads to the right by staying on the
    last column. Reading starts during a stripe's eighth line, so the input never waits for a reader that
    keeps up.

    Members
    -------
    width, subsampled
        Constant while a frame is inside.
    room
        One token is taken for each block, which then leaves without gaps.
    zone
        One token is taken before each zone's first block.
    """

    #: Cycles from taking a `room` token to the block's first beat.
    latency = 6

    def __init__(self, *, bits: int, planes: int, lanes: int, max_width: int) -> None:
        self._shape, self._planes, self._lanes, self._max_width = signed(bits), planes, lanes, max_width
        self._words = -(-max_width // lanes)
        self._block = data.StructLayout(
            {
                "index": range(-(-max_width // SIDE)),
                "last_column": range(SIDE),
                "half": 1,
                "ends_stripe": 1,
                "tag": TAG,
            }
        )
        super().__init__(
            {
                "width": In(range(max_width + 1)),
                "subsampled": In(1),
                "i": In(stream.Signature(plane_layout(bits, planes, lanes))),
                "room": In(stream.Signature(0)),
                "zone": In(stream.Signature(0)),
                "o": Out(block_stream(self._shape, lanes)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word = self.i.p.planes[0].shape()
        rams = [
            [ram(m, f"plane{plane}_line{line}", word, 2 * self._words, samples=True) for line in range(SIDE)]
            for plane in range(self._planes)
        ]
        subsampled = reg(m, self.subsampled) if self._planes > 1 else Const(0)
        # Per half: all of a stripe is there, and what the writer found out about it.
        full = Signal(2)
        stripes = Signal(data.ArrayLayout(_STRIPE, 2), reset_less=True)
        blocks = stream.Signature(self._block).create()

        progress = self._write(m, rams, subsampled, full, stripes)
        self._choose(m, blocks, subsampled, full, stripes, progress)
        self._read(m, rams, blocks, full)
        return m

    def _write(
        self, m: Module, rams: Any, subsampled: Any, full: Signal, stripes: Any
    ) -> tuple[Any, Any, Any]:
        """Returns the half being written, whether this is its last line, and the blocks done in this line."""
        beat, taken = self.i.payload, fire(self.i)
        word, line = Signal(range(self._words)), Signal(range(2 * SIDE))
        half, chroma_half = Signal(), Signal()
        eighth_line = Signal()
        has_chroma = (~subsampled | line[-1] | beat.end_of_frame) if self._planes > 1 else Const(0)

        m.d.comb += self.i.ready.eq(~full.all())
        cover(m, "line buffer: both halves are full", self.i.valid & ~self.i.ready)
        with m.If(taken):
            m.d.sync += word.eq(Mux(beat.end_of_line, 0, word + 1))
            with m.If(beat.end_of_line):
                m.d.sync += line.eq(Mux(beat.end_of_frame, 0, line + 1))
                m.d.sync += eighth_line.eq((line[:-1] == SIDE - 2) & ~beat.end_of_frame)
                with m.If(eighth_line | beat.end_of_frame):
                    m.d.sync += [
                        full.bit_select(half, 1).eq(1),
                        stripes[half].eq(Cat(has_chroma, beat.end_of_zone, beat.end_of_frame)),
                        half.eq(~half),
                        chroma_half.eq(chroma_half ^ has_chroma),
                    ]
                    cover(m, "line buffer: lines are repeated", ~eighth_line)

        for plane, lines in enumerate(rams):
            halved = subsampled if plane else Const(0)
            address = reg(m, Cat(chroma_half if plane else half, Mux(halved, word >> 1, word)))
            samples = reg(m, beat.planes[plane])
            for row, (port, _) in enumerate(lines):
                # A set of constants becomes gates, where `<=` would become a carry chain.
                at_or_above = Mux(
                    halved, line.matches(*range(0, 2 * row + 1, 2)), line[:-1].matches(*range(row + 1))
                )
                m.d.comb += [
                    port.en.eq(reg(m, taken & at_or_above)),
                    port.addr.eq(address),
                    port.data.eq(samples),
                ]
        return half, eighth_line, word.shift_right((SIDE // self._lanes).bit_length() - 1)

    def _choose(
        self, m: Module, blocks: Any, subsampled: Any, full: Signal, stripes: Any, progress: Any
    ) -> None:
        """Offers the blocks in stream order. A block takes 16 cycles or more, so each step has its own."""
        writer_half, eighth_line, written = progress
        index = Signal.like(blocks.p.index)
        plane = Signal(2) if self._planes > 1 else Const(0, 2)
        half, chroma_half = Signal(), Signal()
        starts_zone = Signal(init=1)

        last_pixel = reg(m, (self.width - 1)[: len(self.width)])
        last_sample = reg(m, Mux(subsampled & plane.any(), last_pixel >> 1, last_pixel))
        ends_row = reg(m, index == (last_sample >> 3))
        overtaken = reg(m, (writer_half == half) & eighth_line & (written > index))
        stripe = reg(m, stripes[half])
        complete = reg(m, full.bit_select(half, 1))
        ends_stripe = ends_row & (~stripe.has_chroma | plane[1])

        with m.FSM():
            with m.State("wait"):
                m.d.comb += self.zone.ready.eq(starts_zone & (complete | overtaken))
                with m.If((complete | overtaken) & (~starts_zone | self.zone.valid)):
                    cover(m, "line buffer: a block leaves during the eighth line", ~complete)
                    m.next = "offer"
                m.d.sync += [
                    blocks.p.index.eq(index),
                    blocks.p.last_column.eq(Mux(ends_row, last_sample[:3], SIDE - 1)),
                    blocks.p.half.eq(Mux(plane.any(), chroma_half, half)),
                    blocks.p.ends_stripe.eq(ends_stripe),
                    blocks.p.tag.plane.eq(plane),
                    blocks.p.tag.starts_zone.eq(starts_zone),
                    blocks.p.tag.ends_zone.eq(ends_stripe & stripe.ends_zone),
                    blocks.p.tag.ends_frame.eq(ends_stripe & stripe.ends_frame),
                ]
            with m.State("offer"):
                m.d.comb += blocks.valid.eq(1)
                with m.If(blocks.ready):
                    m.next = "step"
            with m.State("step"):
                m.d.sync += [index.eq(Mux(ends_row, 0, index + 1)), starts_zone.eq(blocks.p.tag.ends_zone)]
                with m.If(blocks.p.ends_stripe):
                    m.d.sync += [half.eq(~half), chroma_half.eq(chroma_half ^ plane.any())]
                if self._planes > 1:
                    with m.If(ends_row):
                        m.d.sync += plane.eq(Mux(blocks.p.ends_stripe, 0, plane + 1))
                m.next = "find the row's end"
            with m.State("find the row's end"):
                m.next = "compare"
            with m.State("compare"):
                m.next = "wait"

    def _read(self, m: Module, rams: Any, blocks: Any, full: Signal) -> None:
        lanes, beats = self._lanes, AREA // self._lanes
        lane_bits, part_bits = lanes.bit_length() - 1, (SIDE // lanes).bit_length() - 1
        block = Signal(self._block, reset_less=True)
        column = Signal(range(SIDE), reset_less=True)
        reading, finishing, half = Signal(), Signal(), Signal()
        beat = count_beats(m, reading, beats)
        part = beat[:part_bits]  # Which lines of the column leave in this beat.

        m.d.sync += finishing.eq(beat == beats - 2)
        with m.If(~reading | finishing):
            m.d.comb += [blocks.ready.eq(self.room.valid), self.room.ready.eq(blocks.valid)]
            m.d.sync += [reading.eq(blocks.valid & self.room.valid), block.eq(blocks.payload), column.eq(0)]
        with m.Elif(part.all()):
            with m.If(column != block.last_column):
                m.d.sync += column.eq(column + 1)
            with m.Else():
                cover(m, "line buffer: columns are repeated")
        with m.If(finishing & block.ends_stripe):
            m.d.sync += [full.bit_select(half, 1).eq(0), half.eq(~half)]

        # Address, RAM, a register for the RAM's slow output, then one register per multiplexer.
        lane_and_part = delay(m, Cat(column[:lane_bits], part), 3)
        address = reg(m, Cat(block.half, column[lane_bits:], block.index))
        choices = []
        for plane, lines in enumerate(rams):
            words, wanted = (
                [],
                reg(m, reading & (block.tag.plane == plane), reset=True, name=f"plane{plane}_wanted"),
            )
            for _, port in lines:
                m.d.comb += [port.addr.eq(address), port.used.eq(wanted)]
                words.append(reg(m, port.data))
            samples = [[sample for word in words[lane::lanes] for sample in word] for lane in range(lanes)]
            choices.append(reg(m, Cat(select(lane_and_part, options) for options in samples)))
        tag = delay(m, block.tag, self.latency - 2)
        m.d.comb += [
            self.o.p.values.eq(reg(m, select(tag.plane, choices))),
            self.o.p.tag.eq(reg(m, tag)),
            self.o.valid.eq(delay(m, reading, self.latency - 1, reset=True)),
        ]

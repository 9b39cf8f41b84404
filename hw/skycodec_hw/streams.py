"""Stream primitives. Each passes one beat per clock, in order, and its payload registers have no reset."""

from itertools import pairwise
from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .gates import counted
from .memories import ram

#: Up to this depth a FIFO's level is cheaper without a carry chain.
SMALL = 64


def fire(port: Any) -> Value:
    """A beat is transferred in this cycle."""
    return port.valid & port.ready


def chain(m: Module, source: Any, *rest: Any) -> None:
    """Connect a source through any number of components, which become submodules, to a sink.

    Either end may be a port of the enclosing component.
    """
    *stages, sink = rest
    m.submodules += stages
    ports = [source, *(port for stage in stages for port in (stage.i, stage.o)), sink]
    for upstream, downstream in list(pairwise(ports))[::2]:
        m.d.comb += [
            downstream.payload.eq(upstream.payload),
            downstream.valid.eq(upstream.valid),
            upstream.ready.eq(downstream.ready),
        ]


class _Stage(wiring.Component):
    def __init__(self, shape: Any, **members: Any) -> None:
        self.shape, self.width = shape, Shape.cast(shape).width
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape)), **members})


class Register(_Stage):
    """Registers `valid` and the payload; `ready` passes through one gate. Latency 1."""

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = Signal(self.shape, reset_less=True)
        m.d.comb += [Value.cast(self.o.payload).eq(held), self.i.ready.eq(self.o.ready | ~self.o.valid)]
        with m.If(self.i.ready):
            m.d.sync += self.o.valid.eq(self.i.valid)
        with m.If(fire(self.i)):
            m.d.sync += held.eq(self.i.payload)
        return m


class Skid(_Stage):
    """Registers every output, `ready` included. Latency 1; two flip-flops and a LUT per payload bit.

    The output only ever shows payloads that were valid, so an undefined idle input does not get through.
    With `defined` the output's payload is reset too, so that it is never X.
    """

    def __init__(self, shape: Any, *, defined: bool = False) -> None:
        self._defined = defined
        super().__init__(shape)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = Signal(self.shape, reset_less=not self._defined)
        spare = Signal(self.shape, reset_less=True)
        room = Signal(init=1)
        m.d.comb += [Value.cast(self.o.payload).eq(held), self.i.ready.eq(room)]
        offered = self.i.valid | ~room
        with m.If(room):
            m.d.sync += spare.eq(self.i.payload)
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [self.o.valid.eq(offered), room.eq(1)]
            with m.If(offered):
                m.d.sync += held.eq(Mux(room, self.i.payload, spare))
        with m.Elif(self.i.valid):
            m.d.sync += room.eq(0)
        return m


class Fifo(_Stage):
    """Holds `depth` beats in RAM, with a register after the RAM's slow output. Latency 3.

    `level` counts the beats accepted and not yet delivered. A depth below 4 cannot pass a beat every clock.
    `options` are those of `Ram`.
    """

    def __init__(self, shape: Any, depth: int, **options: bool) -> None:
        if depth < 4:
            raise ValueError(f"a FIFO's depth must be at least 4, not {depth}")
        self.depth, self._options = depth, options
        super().__init__(shape, level=Out(range(depth + 1)))

    def _step(self, pointer: Signal) -> Any:
        wraps_alone = self.depth.bit_count() == 1
        return pointer.eq(pointer + 1 if wraps_alone else Mux(pointer == self.depth - 1, 0, pointer + 1))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        write, read = ram(m, "ram", self.width, self.depth, **self._options)
        m.submodules.out = out = Register(self.width)
        room = Signal(init=1)
        push, pop = fire(self.i), fire(self.o)
        m.d.comb += [
            self.i.ready.eq(room),
            write.en.eq(push),
            write.data.eq(self.i.payload),
            read.en.eq(out.i.ready | ~out.i.valid),
            out.i.payload.eq(read.data),
        ]
        chain(m, out.o, self.o)

        with m.If(push):
            m.d.sync += self._step(write.addr)
        # Beats move on into the two output stages, so the RAM is never full and equal pointers mean empty.
        stored = read.used
        m.d.comb += stored.eq(write.addr != read.addr)
        with m.If(read.en):
            m.d.sync += out.i.valid.eq(stored)
            with m.If(stored):
                m.d.sync += self._step(read.addr)
        with m.If(push != pop):
            m.d.sync += [
                self.level.eq(
                    counted(self.level, pop) if self.depth <= SMALL else self.level + Mux(push, 1, -1)
                ),
                room.eq(pop | (self.level != self.depth - 1)),
            ]
        return m

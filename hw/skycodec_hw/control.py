"""The registers, and when what the host wrote takes effect: between frames, or between zones."""

import functools
import operator
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from .axi import REGISTER_BUS
from .config import CoreConfig, Table
from .cover import cover
from .datapath import BUFFERED_BITS, activity_signature, table_signature
from .pipeline import reg
from .registers import ACTIVITY_DEPTH, COUNT_DEPTH, LEVELS, Control, Register, RegisterMap, Status
from .streams import Fifo, fire

#: Cycles for which new settings rest before a frame may start.
SETTLE = 12
#: The bits of STATUS that events set.
EVENTS = data.StructLayout({str(flag.name).lower(): 1 for flag in Status if flag not in LEVELS})

#: How the framer is told whether a frame may start. `restart` is high while the settings are changing, and
#: `hold` while no pixel may go on. A frame that meets `reject` is dropped: with `shed` for lack of room, and else
#: for its settings. `flush` asks for the frame to end with its line, until `flushed`, and `abort` ends it at once.
GATE = wiring.Signature(
    dict.fromkeys(("admit", "reject", "shed", "restart", "hold", "flush", "abort"), Out(1))
    | {"start": In(1), "flushed": In(1)}
)


class Controller(wiring.Component):
    """Holds the registers of `RegisterMap`.

    Frame settings have a second copy, `frame`, which follows the registers only while no frame is inside. So
    after a write the next frame waits until the core has drained; otherwise frames may overlap.

    Quality settings have a second copy too, which COMMIT loads and the datapath takes once per zone.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        self.map = RegisterMap(config)
        members = {
            "bus": In(REGISTER_BUS),
            "irq": Out(1),
            "events": In(EVENTS),
            "frame_number": In(32),
            "buffered": In(BUFFERED_BITS),
            "congested": In(1),
            "may_shed": Out(1),
            "recovering": In(1),
            "picture_id": Out(32),
            "time": Out(64),
            "count": In(stream.Signature(32)),
            "activity": In(activity_signature(config)),
            "gate": Out(GATE),
            "frame": Out(config.frame_layout),
            "idle": Out(1, init=1),
            "quality": Out(stream.Signature(config.quality_layout)),
        }
        if table := config.table():
            members["table"] = Out(table_signature(table))
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus = self.bus
        #: What each register reads as, and whether the access under way is to it, or is a write it takes.
        self._value: dict[str, Value] = {}
        self._selected: dict[str, Signal] = {}
        self._written: dict[str, Value] = {}
        self._pending = Signal(name="commit_pending")

        takes = [self._decode(m, register) for register in self.map]
        if self.config.version > 1:
            self._stamp(m)
        self._gate_frames(m)
        self._offer_quality(m)
        self._report(m)
        self._watch_buffer(m)
        self._store_writes(m)
        readable = [Mux(self._selected[name], value, 0) for name, value in self._value.items()]
        m.d.comb += [
            bus.accepted.eq(Cat(takes).any()),
            bus.value.eq(functools.reduce(operator.or_, readable)),
        ]
        return m

    def _decode(self, m: Module, register: Register) -> Value:
        """Build one register. Returns whether it would take the write on the bus."""
        bus, name = self.bus, register.name.lower()
        selected, takes = Signal(name=f"{name}_selected"), Signal(name=f"{name}_takes")
        span = exact_log2(register.count)
        addressed = Signal(name=f"{name}_addressed")
        m.d.comb += addressed.eq(bus.index[span:] == ((register.address // 4) >> span))
        fits = {
            "const": Const(0),
            "ro": Const(0),
            "w1c": Const(1),
            "fixed": bus.data == register.reset,
        }.get(register.access, bus.data[register.width :] == 0)
        if register.access == "wo":
            fits &= ~self._pending
        m.d.sync += [selected.eq(addressed), takes.eq(addressed & fits)]
        self._selected[name], self._written[name] = selected, takes & bus.write

        if register.access in ("const", "fixed"):
            self._value[name] = Const(register.reset, register.width)
        elif register.access in ("rw", "live"):
            self._value[name] = Signal(register.width, init=int(register.reset), name=name)
        return takes

    def _stamp(self, m: Module) -> None:
        """What version 2 adds: the count of pictures, the time, FLUSH and SHED."""
        picture_id, time_low, time_high = (
            self._value[name] for name in ("picture_id", "time_low", "time_high")
        )
        self._value["frames_dropped"] = frames_dropped = Signal(32, name="frames_dropped")
        with m.If(self.events.frame_started | self.events.frame_dropped):
            m.d.sync += picture_id.eq(picture_id + 1)
        with m.If(self.events.frame_dropped):
            m.d.sync += frames_dropped.eq(frames_dropped + 1)
        # The high half lags by a clock, which keeps the carry chains short.
        time_carry = Signal()
        m.d.sync += Cat(time_low, time_carry).eq(time_low + self._value["time_step"])
        with m.If(time_carry):
            m.d.sync += time_high.eq(time_high + 1)
        with m.If(self.gate.flushed):
            m.d.sync += self._mode(Control.FLUSH).eq(0)
        m.d.comb += [
            self.picture_id.eq(picture_id),
            self.time.eq(Cat(time_low, time_high)),
            self.gate.flush.eq(self._mode(Control.FLUSH)),
            self.may_shed.eq(self._mode(Control.SHED)),
        ]

    def _store_writes(self, m: Module) -> None:
        """These come last, so that the host's value wins over the core's own."""
        for register in self.map:
            if register.access in ("rw", "live"):
                with m.If(self._written[register.name.lower()]):
                    m.d.sync += self._value[register.name.lower()].eq(self.bus.data)

    def _mode(self, flag: Control) -> Value:
        return self._value["control"][flag.bit_length() - 1]

    def _gate_frames(self, m: Module) -> None:
        config, frame, gate = self.config, self.frame, self.gate
        fixed = config.fixed()
        names = [name for name, _ in config.frame_layout if name not in fixed]
        # They are reset, so that no X from them reaches a datapath's control before the first load.
        copies = {name: Signal(len(frame[name]), name=f"frame_{name}") for name in names}
        m.d.comb += [frame[name].eq(value) for name, value in (fixed | copies).items()]

        inside = Signal(range(config.frames_inside + 1))
        started = Signal()
        m.d.sync += [
            started.eq(gate.start),
            inside.eq(inside + started - self.events.frame_done),
            self.idle.eq((inside == 0) & ~started & ~gate.start),
        ]

        changed = Signal(init=1)
        resting = Signal(range(SETTLE + 1))
        too_wide = Signal()
        with m.If(changed & self.idle & ~gate.admit):
            m.d.sync += [copy.eq(self._value[name]) for name, copy in copies.items()]
            m.d.sync += [
                changed.eq(0),
                resting.eq(SETTLE),
                too_wide.eq(self._value["width"] > config.max_width),
            ]
        with m.Elif(resting.any()):
            m.d.sync += resting.eq(resting - 1)
        with m.If(Cat(self._written[name] for name in names).any() | self.recovering):
            m.d.sync += changed.eq(1)

        checks = [
            ~too_wide & frame.width.any() & frame.zone.any(),
            frame.height.any(),
            frame.bits.matches(*range(8, config.bits + 1)),
            frame.shift < frame.bits,
            frame.itemsize.matches(1, 2, 4, 8),
            frame.bits <= 8 * frame.itemsize,
            Value.cast(config.settings_ok(frame)).all(),
        ]
        passed, valid = Signal(len(checks)), Signal()
        steady = ~changed & ~resting.any() & self._mode(Control.ENABLE) & ~self.bus.busy
        room = inside + started < config.frames_inside
        shedding = self.may_shed & (self.congested | ~room)
        m.d.comb += gate.abort.eq(self.recovering)
        m.d.sync += [
            passed.eq(Cat(checks)),
            valid.eq(passed.all()),
            gate.admit.eq(steady & valid & room & ~shedding & ~gate.start),
            gate.reject.eq(steady & (~valid | shedding)),
            gate.shed.eq(valid & self.may_shed),
            gate.restart.eq(resting.any()),
        ]
        cover(m, "control: settings change while a frame is inside", changed & ~self.idle)
        if config.OVERLAP:
            cover(m, "control: two frames are inside", inside == 2)

    def _offer_quality(self, m: Module) -> None:
        quality, pending, commit = self.quality, self._pending, self._written["commit"] & self.bus.data[0]
        paced = self._mode(Control.PACED)
        # A datapath may rely on a token that it has seen, so pacing does not withdraw one in mid-frame.
        promised = Signal()
        m.d.sync += promised.eq((promised | ~paced) & ~fire(quality) & ~self.idle)
        m.d.comb += quality.valid.eq(pending | ~paced | promised)
        with m.If(commit):
            m.d.sync += pending.eq(1)
        with m.Elif(fire(quality) | (self.idle & ~paced)):
            m.d.sync += pending.eq(0)
        for field in self.config.quality_fields():
            committed = Signal(field.width, init=field.init, name=f"committed_{field.name}")
            m.d.comb += quality.payload[field.name].eq(committed)
            with m.If(commit):
                m.d.sync += committed.eq(self._value[field.name])
        if table := self.config.table():
            self._write_table(m, table, commit)

    def _write_table(self, m: Module, table: Table, commit: Value) -> None:
        port, bus = self.table, self.bus
        bank, touched = Signal(), Signal()
        m.d.comb += self.quality.payload.bank.eq(bank)
        with m.If(self._written["table"]):
            m.d.sync += touched.eq(1)
        with m.If(commit):
            m.d.sync += [bank.eq(bank ^ touched), touched.eq(0)]

        # RAM cannot be reset, so the reset values are written into both banks while host and camera wait.
        step = Signal(len(port.addr) + 2)
        entry, loaded_bank, loaded = step[:-2], step[-2], step[-1]
        m.d.comb += bus.busy.eq(~loaded)
        with m.If(loaded):
            m.d.sync += [port.en.eq(self._written["table"]), port.bank.eq(~bank)]
            m.d.sync += [port.addr.eq(bus.index), port.data.eq(bus.data)]
        with m.Else():
            initial = Array(Const(int(value), table.width) for value in table.init)[entry]
            m.d.sync += [port.en.eq(1), port.bank.eq(loaded_bank), port.addr.eq(entry), port.data.eq(initial)]
            m.d.sync += step.eq(step + 1)

    def _queue_activities(self, m: Module) -> Value:
        """Returns whether one is waiting."""
        metered = self._mode(Control.METER)
        # The other half of the queue is for the zones that are already past the framer.
        m.submodules.activities = queue = Fifo(len(self.activity.payload), 2 * ACTIVITY_DEPTH, samples=True)
        m.d.sync += self.gate.hold.eq(queue.level >= ACTIVITY_DEPTH)
        m.d.comb += [
            queue.i.valid.eq(self.activity.valid & metered),
            queue.i.payload.eq(self.activity.payload),
            queue.o.ready.eq((self._selected["activity"] & self.bus.read) | ~metered),
        ]
        with m.If(~queue.o.valid):
            m.d.sync += [self._selected[name].eq(0) for name in ("activity", "activity_high")]
        self._value["activity"] = queue.o.payload[:32]
        if len(queue.o.payload) > 32:
            self._value["activity_high"] = queue.o.payload[32:]
        return queue.o.valid

    def _watch_buffer(self, m: Module) -> None:
        peak, level = Signal(BUFFERED_BITS), reg(m, self.buffered, reset=True)
        with m.If((level > peak) | (self._selected["buffer_peak"] & self.bus.read)):
            m.d.sync += peak.eq(level)
        self._value["buffer_peak"] = peak

    def _report(self, m: Module) -> None:
        m.submodules.counts = counts = Fifo(32, COUNT_DEPTH, samples=True)
        m.d.comb += [
            self.count.ready.eq(1),
            counts.i.valid.eq(self.count.valid),
            counts.i.payload.eq(self.count.payload),
        ]
        # A count that arrives between the decoding and the strobe of a read stays for the next read.
        with m.If(~counts.o.valid):
            m.d.sync += self._selected["zone_bytes"].eq(0)
        m.d.comb += counts.o.ready.eq(self._selected["zone_bytes"] & self.bus.read)

        events, sticky = Signal(EVENTS), Signal(EVENTS.size)
        m.d.sync += [events.eq(self.events), events.count_lost.eq(self.count.valid & ~counts.i.ready)]
        cleared = Mux(self._written["status"], self.bus.data, 0)
        m.d.sync += sticky.eq((sticky & ~cleared) | events.as_value())

        status = Signal(self.map["status"].width)
        m.d.comb += status.eq(sticky)
        levels = {
            Status.ZONE_READY: counts.o.valid,
            Status.COMMIT_READY: ~self._pending,
            Status.IDLE: self.idle,
            Status.ACTIVITY_READY: self._queue_activities(m),
        }
        m.d.comb += [status[flag.bit_length() - 1].eq(level) for flag, level in levels.items()]
        m.d.sync += self.irq.eq((status & self._value["irq_enable"]).any())
        self._value |= {"status": status, "frame_number": self.frame_number, "zone_bytes": counts.o.payload}

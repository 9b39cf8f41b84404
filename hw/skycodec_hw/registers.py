"""The one definition of a core's registers. The hardware, the C header, the tables and the hosts read it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

from skycodec_model.errors import Error
from skycodec_model.header import CODECS, Header

from .config import WIDTH_BITS, CoreConfig, Field
from .datapath import BUFFERED_BITS

ADDRESS_BITS = 12
FRAME_BASE, CODEC_BASE, QUALITY_BASE, TABLE_BASE = 0x040, 0x080, 0x100, 0x800
TIME_BASE = 0x200
#: Zone counts that can wait to be read.
COUNT_DEPTH = 16
#: The input waits while this many activities are unread.
ACTIVITY_DEPTH = 8

Writes = list[tuple[int, int]]


class Control(IntFlag):
    """The bits of CONTROL."""

    ENABLE = 1 << 0
    PACED = 1 << 1
    METER = 1 << 2
    FLUSH = 1 << 3
    SHED = 1 << 4


class Status(IntFlag):
    """The bits of STATUS and IRQ_ENABLE."""

    SHORT_LINE = 1 << 0
    LONG_LINE = 1 << 1
    EARLY_START = 1 << 2
    STRAY_PIXELS = 1 << 3
    LOST_BITS = 1 << 4
    BAD_SETTING = 1 << 5
    REFUSED_WRITE = 1 << 6
    COUNT_LOST = 1 << 7
    FRAME_STARTED = 1 << 8
    FRAME_DONE = 1 << 9
    UPSET = 1 << 10
    FRAME_DROPPED = 1 << 11
    ZONE_READY = 1 << 16
    COMMIT_READY = 1 << 17
    IDLE = 1 << 18
    ACTIVITY_READY = 1 << 19


#: The status bits that say something went wrong.
ERRORS = Status(0xFF) | Status.UPSET | Status.FRAME_DROPPED
#: The status bits that follow the core's state. The others stay set until a 1 is written to them.
LEVELS = Status.ZONE_READY | Status.COMMIT_READY | Status.IDLE | Status.ACTIVITY_READY

_CONTROL_DOCS = {
    Control.ENABLE: "Frames may start. Clear it to change several settings under a running camera.",
    Control.PACED: "Each zone waits for a COMMIT of its own.",
    Control.METER: f"Each zone's activity is kept for the host. The input waits while {ACTIVITY_DEPTH} are unread.",
}
_CONTROL_DOCS_V2 = _CONTROL_DOCS | {
    Control.FLUSH: "End the frame with the line that is under way, whatever HEIGHT says. It clears itself.",
    Control.SHED: "When the sink falls behind, lose detail and then whole frames, but do not stall the camera.",
}
_STATUS_DOCS = {
    Status.SHORT_LINE: "`tlast` came early. The line was padded with zeros.",
    Status.LONG_LINE: "`tlast` came late. The line was cut.",
    Status.EARLY_START: "`tuser` came inside a frame. That frame was padded with zeros; the new one is good.",
    Status.STRAY_PIXELS: "Pixels came between frames, without `tuser`, and were dropped.",
    Status.LOST_BITS: "A sample did not fit in BITS, or had a bit set below SHIFT.",
    Status.BAD_SETTING: "A frame came while the frame settings were invalid, and was dropped.",
    Status.REFUSED_WRITE: "A register write was answered with SLVERR, and had no effect.",
    Status.COUNT_LOST: f"A zone ended while {COUNT_DEPTH} counts were unread, and its count was dropped.",
    Status.FRAME_STARTED: "A frame began. The settings of the next one may be written.",
    Status.FRAME_DONE: "A frame's last byte left the core.",
    Status.UPSET: "Only with `--protect`: a memory word had bad parity. The frames inside are marked faulty.",
    Status.FRAME_DROPPED: "Only with SHED: a frame came while there was no room for it.",
    Status.ZONE_READY: "Not sticky: ZONE_BYTES holds a count.",
    Status.COMMIT_READY: "Not sticky: the last COMMIT has taken effect, so TABLE and COMMIT may be written.",
    Status.IDLE: "Not sticky: no frame is inside the core.",
    Status.ACTIVITY_READY: "Not sticky: ACTIVITY holds a zone's activity.",
}


@dataclass(frozen=True)
class Bits:
    """A named part of a register."""

    name: str
    offset: int
    width: int
    doc: str


@dataclass(frozen=True)
class Register:
    """A 32-bit register, or `count` of them in a row, whose low `width` bits are in use.

    `access` is "const", "ro", "rw", "wo", "w1c" (write 1 to clear), "live" (as "rw", but the core counts it
    up) or "fixed": a setting that this core cannot change, which accepts only the value that it has.
    """

    name: str
    address: int
    access: str
    width: int
    reset: int
    doc: str
    bits: tuple[Bits, ...] = field(default=())
    count: int = 1


def _flag_bits(docs: Mapping[Any, str]) -> tuple[Bits, ...]:
    return tuple(Bits(flag.name, flag.bit_length() - 1, 1, doc) for flag, doc in docs.items())


def _capabilities(config: CoreConfig) -> Register:
    parts = (
        (Bits("CODEC", 0, 4, "0 for dct, 1 for slcc."), CODECS.index(config.CODEC)),
        (Bits("DELAY", 4, 4, "A zone's count can decide the zone this many later."), config.DELAY_ZONES),
        (Bits("BITS", 8, 8, "Bits per sample on `s_axis_tdata`."), config.bits),
        (Bits("BANDS", 16, 4, "Samples per pixel."), config.bands),
        (Bits("LANES", 20, 4, "Pixels per beat."), config.lanes),
        (Bits("BUS_BYTES", 24, 8, "Bytes of `m_axis_tdata`."), config.bus_bits // 8),
    )
    value = sum(number << bits.offset for bits, number in parts)
    bits = tuple(bits for bits, _ in parts)
    return Register("CAPABILITIES", 0x004, "const", 32, value, "How the core was generated.", bits)


_STAMP_REGISTERS = (
    Register("PICTURE_ID", 0x030, "live", 32, 0, "The identity of the next frame. Dropped frames count too."),
    Register("FRAMES_DROPPED", 0x034, "ro", 32, 0, "Frames dropped under SHED since reset."),
    Register("TIME_LOW", TIME_BASE, "live", 32, 0, "Bits 31:0 of the time."),
    Register("TIME_HIGH", TIME_BASE + 4, "live", 32, 0, "Bits 63:32 of the time. Write it after TIME_LOW."),
    Register("TIME_STEP", TIME_BASE + 8, "rw", 8, 0, "Added to the time in every clock."),
)


class RegisterMap:
    """A core's registers by name, and the writes that set it up."""

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        identity = int.from_bytes(b"SKY" + bytes([config.version]), "big")
        status = max(Status).bit_length()
        modes = _CONTROL_DOCS if config.version == 1 else _CONTROL_DOCS_V2
        at_rest = Status.COMMIT_READY | Status.IDLE
        registers = [
            Register("ID", 0x000, "const", 32, identity, '"SKY" and the version of the stream.'),
            _capabilities(config),
            Register("MAX_WIDTH", 0x008, "const", WIDTH_BITS, config.max_width, "The longest line."),
            Register("CONTROL", 0x00C, "rw", len(modes), Control.ENABLE, "Modes.", _flag_bits(modes)),
            Register("STATUS", 0x010, "w1c", status, at_rest, "Events and state.", _flag_bits(_STATUS_DOCS)),
            Register(
                "IRQ_ENABLE", 0x014, "rw", status, 0, "`irq` is high while STATUS has one of these bits."
            ),
            Register("FRAME_NUMBER", 0x018, "ro", 32, 0, "Frames ended since reset."),
            Register(
                "ZONE_BYTES", 0x01C, "ro", 32, 0, "The oldest unread zone count, or 0. Reading removes it."
            ),
            Register("COMMIT", 0x020, "wo", 1, 0, "Write 1: the quality settings apply from the next zone."),
            Register("ACTIVITY_HIGH", 0x024, "ro", 32, 0, "Bits 63:32 of ACTIVITY. Read it first."),
            Register(
                "ACTIVITY", 0x028, "ro", 32, 0, "The oldest unread zone activity, or 0. Reading removes it."
            ),
            Register(
                "BUFFER_PEAK",
                0x02C,
                "ro",
                BUFFERED_BITS,
                0,
                "The most bytes in the output buffer since the last read.",
            ),
            *self._settings(FRAME_BASE, config.standard_fields()),
            *self._settings(CODEC_BASE, config.frame_fields()),
            *self._settings(QUALITY_BASE, config.quality_fields()),
        ]
        registers += _STAMP_REGISTERS if config.version > 1 else ()
        if table := config.table():
            registers.append(
                Register("TABLE", TABLE_BASE, "wo", table.width, 0, table.doc, (), len(table.init))
            )
        self._by_name = {
            register.name: register for register in sorted(registers, key=lambda each: each.address)
        }
        addresses = [each.address + 4 * n for each in registers for n in range(each.count)]
        distinct = len(self._by_name) == len(registers) and len(set(addresses)) == len(addresses)
        if not distinct or max(addresses) >> ADDRESS_BITS:
            raise ValueError(f"the registers of {config.CODEC} collide or overflow the address space")

    def _settings(self, base: int, fields: list[Field]) -> Iterator[Register]:
        fixed = self.config.fixed()
        for index, each in enumerate(fields):
            access, reset = "fixed" if each.name in fixed else "rw", fixed.get(each.name, each.init)
            yield Register(each.name.upper(), base + 4 * index, access, each.width, reset, each.doc)

    def __iter__(self) -> Iterator[Register]:
        return iter(self._by_name.values())

    def __getitem__(self, name: str) -> Register:
        return self._by_name[name.upper()]

    def _writes(self, values: Mapping[str, Any]) -> Writes:
        writes = []
        for name, value in values.items():
            register = self[name]
            entries = list(map(int, value)) if name == "table" else [int(value)]
            if len(entries) != register.count:
                raise Error(f"{register.name} has {register.count} entries, not {len(entries)}")
            if register.access == "fixed":
                if value != register.reset:
                    raise Error(
                        f"this {self.config.CODEC} core has {name} fixed at {register.reset}, not {value}"
                    )
                continue
            if wrong := [entry for entry in entries if entry >> register.width]:
                raise Error(
                    f"{wrong[0]} does not fit in the {register.width} bits of register {register.name}"
                )
            writes += [(register.address + 4 * index, entry) for index, entry in enumerate(entries)]
        return writes

    def frame_writes(self, header: Header) -> Writes:
        """Addresses and values that make the next frame carry `header`."""
        return self._writes(self.config.frame_values(header))

    def quality_writes(self, header: Header, quality: Any) -> Writes:
        """Addresses and values that set a zone's quality and commit it. COMMIT_READY must be set."""
        return self._writes({**self.config.quality_values(header, quality), "commit": 1})

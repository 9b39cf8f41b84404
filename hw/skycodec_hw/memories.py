"""Every RAM and ROM of a core. Inside `protected`, each word carries a parity bit that each read checks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Shape, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

#: Bits that are summed in the clock in which a word leaves the RAM's slow output: two levels of LUTs.
PARITY_GROUP = 16
#: An 18-kbit block RAM of the ECP5 or the 7-series: its words at its widest, and the bits that share a write enable.
BLOCK_DEPTH = 512
BYTE_BITS = 9
#: The block's words at each width below a byte.
NARROW_DEPTHS = {1: 16384, 2: 8192, 4: 4096}


def blocks(width: int, depth: int) -> int:
    """The block RAMs of one memory. Synthesis gives them all one shape, and can fill a wide one byte by byte."""
    by_bytes = -(-width // BYTE_BITS) * -(-depth // BLOCK_DEPTH)
    narrow = (-(-width // bits) * -(-depth // words) for bits, words in NARROW_DEPTHS.items())
    return min(-(-by_bytes // 4), *narrow)


def _pieces(width: int, depth: int) -> list[int]:
    """The widths of the memories, side by side, that hold these words in the fewest block RAMs."""
    rest = width % BYTE_BITS
    splits = ([width], [width - rest, rest], [width - rest, rest - (rest % 4), rest % 4])
    best = min(splits, key=lambda split: sum(blocks(piece, depth) for piece in split))
    return [piece for piece in best if piece]


@dataclass
class Upsets:
    """A signal for each read port, which pulses three clocks after the address of a word with bad parity."""

    #: From memories whose words can only spoil samples.
    in_samples: list[Signal] = field(default_factory=list)
    #: From all others. A wrong length, address or flag may leave the datapath in any state.
    in_control: list[Signal] = field(default_factory=list)


_upsets: ContextVar[Upsets | None] = ContextVar("upsets", default=None)


@contextmanager
def protected(enabled: bool = True) -> Iterator[Upsets]:
    """Give parity to every memory that is elaborated inside the block, and gather the checks' results."""
    upsets = Upsets()
    token = _upsets.set(upsets if enabled else None)
    try:
        yield upsets
    finally:
        _upsets.reset(token)


class Ram(Elaboratable):
    """A RAM that starts with unknown contents, and whose users never need a word while it is written.

    A write port has `addr`, `data` and `en`. A read port has `addr`, `en` (1 unless driven), `data` one clock
    later, and `used` (1 unless driven). `used` goes with the address, and must be low unless the word was
    written and is not being written: only then is its parity checked.

    `block` asks for block RAM. `samples` says that no content can hang the datapath or outlast the frame, so
    that the frame may go on after an upset. With `lanes`, a word is that many equal parts, each with a bit of
    the write port's `en` and of `used`.
    """

    def __init__(
        self, shape: Any, depth: int, *, block: bool = False, samples: bool = False, lanes: int = 1
    ) -> None:
        self.shape, self.depth, self.lanes = shape, max(depth, 2), lanes
        self._lane_bits, rest = divmod(Shape.cast(shape).width, lanes)
        if rest:
            raise ValueError(f"a word of {Shape.cast(shape).width} bits does not split into {lanes} lanes")
        self._block, self._samples = block, samples
        self._writers: list[Any] = []
        self._readers: list[Any] = []

    def _port(self, ports: list[Any], name: str, **members: Any) -> Any:
        signature = wiring.Signature({"addr": Out(range(self.depth)), **members})
        ports.append(signature.create(path=(f"{name}{len(ports) or ''}",)))
        return ports[-1]

    def write_port(self) -> Any:
        return self._port(self._writers, "write", data=Out(self.shape), en=Out(self.lanes))

    def read_port(self) -> Any:
        used = Out(self.lanes, init=(1 << self.lanes) - 1)
        return self._port(self._readers, "read", data=In(self.shape), en=Out(1, init=1), used=used)

    def _storage(self, stored_bits: int) -> list[memory.Memory]:
        """The memories that hold a word side by side, lowest bits first."""
        # `no_rw_check` spares Yosys from emulating a read of the word that is being written.
        attrs = {"no_rw_check": 1} | ({"ram_style": "block"} if self._block else {})
        split = self._block and self.lanes == 1
        widths = _pieces(stored_bits, self.depth) if split else [self.lanes * stored_bits]
        return [memory.Memory(shape=width, depth=self.depth, init=[], attrs=attrs) for width in widths]

    def _is_better_in_two(self, stored_bits: int) -> bool:
        """Whether a deep and a shallow RAM do for three equal ones, which would need twice the multiplexer."""
        slices, deep = -(-self.depth // BLOCK_DEPTH), 1 << (self.depth.bit_length() - 1)
        if not (self._block and self._writers and self.lanes == 1 and slices in (3, 6)):
            return False
        whole, *parts = (
            sum(blocks(width, depth) for width in _pieces(stored_bits, depth))
            for depth in (self.depth, deep, self.depth - deep)
        )
        return sum(parts) <= whole

    def _in_two(self, m: Module) -> None:
        top_bit = self.depth.bit_length() - 1
        depths = {"deep": 1 << top_bit, "shallow": self.depth - (1 << top_bit)}
        parts = [Ram(self.shape, depth, block=True, samples=self._samples) for depth in depths.values()]
        for name, part in zip(depths, parts, strict=True):
            m.submodules[name] = part
        for writer in self._writers:
            for number, port in enumerate(part.write_port() for part in parts):
                m.d.comb += [port.addr.eq(writer.addr), port.data.eq(writer.data)]
                m.d.comb += port.en.eq(writer.en & (writer.addr[top_bit] == number))
        for reader in self._readers:
            deep, shallow = ports = [part.read_port() for part in parts]
            for number, port in enumerate(ports):
                m.d.comb += [port.addr.eq(reader.addr), port.en.eq(reader.en)]
                m.d.comb += port.used.eq(reader.used & (reader.addr[top_bit] == number))
            from_shallow = Signal(reset_less=True)
            with m.If(reader.en):
                m.d.sync += from_shallow.eq(reader.addr[top_bit])
            m.d.comb += Value.cast(reader.data).eq(Mux(from_shallow, shallow.data, deep.data))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        upsets, bits = _upsets.get(), self._lane_bits
        stored_bits = bits + (upsets is not None)
        if self._is_better_in_two(stored_bits):
            self._in_two(m)
            return m
        pieces = self._storage(stored_bits)
        for number, piece in enumerate(pieces):
            m.submodules[f"words{number or ''}"] = piece
        for writer in self._writers:
            granularity = stored_bits if self.lanes > 1 else None
            ports = _named("to_words", [piece.write_port(granularity=granularity) for piece in pieces])
            parts = [Value.cast(writer.data).word_select(lane, bits) for lane in range(self.lanes)]
            stored = Cat(part if upsets is None else Cat(part, part.xor()) for part in parts)
            m.d.comb += Cat(port.data for port in ports).eq(stored)
            for port in ports:
                m.d.comb += [port.addr.eq(writer.addr), port.en.eq(writer.en)]
        for reader in self._readers:
            read_ports = _named("from_words", [piece.read_port() for piece in pieces])
            word = Cat(port.data for port in read_ports)
            parts = [word.word_select(lane, stored_bits) for lane in range(self.lanes)]
            m.d.comb += Value.cast(reader.data).eq(Cat(part[:bits] for part in parts))
            for read_port in read_ports:
                m.d.comb += [read_port.addr.eq(reader.addr), read_port.en.eq(reader.en)]
            if upsets is not None:
                (upsets.in_samples if self._samples else upsets.in_control).append(_check(m, reader, parts))
        return m


def _named(name: str, ports: list[Any]) -> list[Any]:
    for number, port in enumerate(ports):
        for member in ("addr", "data", "en"):
            getattr(port, member).name = f"{name}{number or ''}_{member}"
    return ports


def _check(m: Module, reader: Any, parts: Sequence[Value]) -> Signal:
    """Whether a used part of the word that was read has odd parity."""
    arriving, summed = Signal(len(parts)), Signal(len(parts))
    m.d.sync += [arriving.eq(reader.used & reader.en.replicate(len(parts))), summed.eq(arriving)]
    odd = []
    for part in parts:
        groups = [part[start : start + PARITY_GROUP].xor() for start in range(0, len(part), PARITY_GROUP)]
        parities = Signal(len(groups), reset_less=True)
        m.d.sync += parities.eq(Cat(groups))
        odd.append(parities.xor())
    upset = Signal()
    m.d.sync += upset.eq((Cat(odd) & summed).any())
    return upset


class Rom(Ram):
    """A table of constants. The Verilog has it as a `case` statement, which needs no `initial` block.

    Synthesis makes a copy for each read port. `used` must be low for an unknown address.
    """

    def __init__(self, shape: Any, contents: Sequence[int], *, block: bool = False) -> None:
        super().__init__(shape, len(contents), block=block)
        self._contents = [int(word) % (1 << self._lane_bits) for word in contents]

    def write_port(self) -> Any:
        raise TypeError("a ROM has no write port")

    def _storage(self, stored_bits: int) -> list[memory.Memory]:
        bits, words = self._lane_bits, self._contents
        if stored_bits > bits:
            words = [word | ((word.bit_count() & 1) << bits) for word in words]
        attrs = {"rom_style": "block"} if self._block else {}
        return [memory.Memory(shape=stored_bits, depth=self.depth, init=words, attrs=attrs)]


def ram(m: Module, name: str, shape: Any, depth: int, **options: Any) -> tuple[Any, Any]:
    """The write and the read port of a new `Ram`."""
    m.submodules[name] = storage = Ram(shape, depth, **options)
    return storage.write_port(), storage.read_port()


def rom(m: Module, name: str, shape: Any, contents: Sequence[int], *, block: bool = False) -> Any:
    """The read port of a new `Rom`."""
    m.submodules[name] = storage = Rom(shape, contents, block=block)
    return storage.read_port()

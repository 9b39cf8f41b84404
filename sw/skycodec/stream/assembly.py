"""The packets that have arrived of one frame, in either version, and the frame that they make."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any

from skycodec_model.header import OPTIONAL, EndFlag, Header, Kind

from .frame import DATA_KINDS, Frame
from .framing import Found, Head

#: About what Python needs to hold a packet, besides its bytes.
PACKET_OVERHEAD_BYTES = 400
_FAULT = int(EndFlag.FAULT)


@dataclass
class Counts:
    """What a link delivered."""

    #: Intact or repaired, repeats included.
    packets: int = 0
    repeated: int = 0
    repaired: int = 0
    #: Left out as another picture's.
    foreign: int = 0
    skipped_bytes: int = 0

    def add(self, other: "Counts") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))


class Assembly(ABC):
    """Packets that belong together, as far as their heads and checks tell."""

    def __init__(self, number: int) -> None:
        #: The low byte of the picture's identity.
        self.number = number
        self.counts = Counts()
        #: The distinct packets, and the memory that they take.
        self.held = self.memory = 0
        #: Where in the stream the first and the last of them lay.
        self.start = self.end = 0
        #: Its packets have gone to another assembly.
        self.void = False
        #: It is a second copy of the whole frame before it.
        self.repeat = False
        self.has_data = False

    def _note(self, packet: Found, new: bool) -> None:
        if not self.held or packet.start < self.start:
            self.start = packet.start
        self.end = max(self.end, packet.end)
        self.counts.repeated += not new
        self.counts.repaired += packet.repaired
        self.held += new
        self.memory += new * (len(packet.raw) + PACKET_OVERHEAD_BYTES)
        self.has_data |= Kind.END < packet.kind < OPTIONAL

    @property
    @abstractmethod
    def opened(self) -> bool:
        """Some of its FRAME is there."""

    @property
    @abstractmethod
    def closed(self) -> bool:
        """Some of its last END is there."""

    @property
    @abstractmethod
    def whole(self) -> bool:
        """Its packets are a valid stream, though perhaps of the first layer only."""

    @abstractmethod
    def packets(self) -> list[Found]:
        """Each once, in the order in which they were sent."""

    @abstractmethod
    def frame(self) -> Frame:
        """What there is to decode. Raises Error if there is no usable header."""

    @abstractmethod
    def picture_id(self) -> int | None:
        """None if no packet that holds it is there."""

    @abstractmethod
    def lacking(self, layers: int | None) -> dict[str, Any] | None:
        """Its entry in what `missing` returns, or None if it lacks nothing."""

    def release(self) -> None:  # noqa: B027
        """Let go of what is no longer needed, now that the whole frame has been handed on."""

    def data(self) -> bytes:
        return b"".join(packet.raw for packet in self.packets())

    def _frame_of(self, packets: list[Found], header: Header, number: int, findings: dict[str, Any]) -> Frame:
        """A frame of these packets, with a note for each of the `findings` that is true."""
        bounds = list(accumulate((len(packet.raw) for packet in packets), initial=0))
        heads = [Head(*packet.key, *bounds[index : index + 2]) for index, packet in enumerate(packets)]
        data = [head for head in heads if head.kind in DATA_KINDS[header.codec]]
        counts = self.counts
        findings = {
            f"{counts.skipped_bytes} unusable bytes near bytes {self.start} to {self.end}": counts.skipped_bytes,
            f"a flipped bit repaired in {counts.repaired} of its packets": counts.repaired,
            "repeated packets": counts.repeated,
            f"{counts.foreign} packets of other pictures": counts.foreign,
            "packets of unknown kind": len(data) < sum(Kind.END < head.kind < OPTIONAL for head in heads),
            **findings,
        }
        return Frame(
            data=memoryview(b"".join(packet.raw for packet in packets)),
            header=header,
            number=number,
            starts=[head.start for head in data],
            ends=[head.end for head in data],
            optional_heads=[head for head in heads if head.kind >= OPTIONAL],
            layer2=any(packet.of_layer2 for packet in packets),
            fault=any(head.kind == Kind.END and head.band & _FAULT for head in heads),
            start=self.start,
            end=self.end,
            notes=[note for note, found in findings.items() if found],
        )

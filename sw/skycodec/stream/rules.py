"""What may stand in an undamaged frame besides its data packets, and what must hold at its end."""

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import (
    MORE_PIECES,
    OPTIONAL,
    SYNC,
    EndFlag,
    Header,
    Kind,
    Packet,
)

from . import description
from .container import CHECK_OF_KIND
from .description import Tally
from .frame import DATA_KINDS
from .framing import SYNC_BYTE_V2, Found
from .limits import Limits

_LAYER2, _FAULT = int(EndFlag.LAYER2), int(EndFlag.FAULT)


class Rules:
    """The part that both versions share. A reader sums the data packets' CRCs, and gives `take` all others."""

    #: There once the frame is `opened`. END may lower its height.
    header: Header
    data_kinds: frozenset[int] = frozenset()
    #: The first word of the frame's packets with 0 for their kind, and the bit at which the kind starts.
    lead: tuple[int, int]

    def __init__(self, number: int, start: int) -> None:
        #: The frame number in the heads, and the picture's whole identity.
        self.number = self.position = number
        self.start = start
        #: Of the CRCs of the data packets outside layer 2, and in it. They are not reduced modulo 2^32.
        self.sums = [0, 0]
        self.opened = self.layer2 = self.fault = False
        self.mark: int | None = None
        self.timestamp: int | None = None
        self.announced_height: int | None = None
        self.tally: Tally | None = None
        self._metadata_packets = 0

    def is_data(self, found: Found) -> bool:
        return found.kind in self.data_kinds and (found.number, found.mark) == (self.number, self.mark)

    def count(self, kind: int, crc: int) -> None:
        self.sums[CHECK_OF_KIND[self.header.version][kind]] += crc

    def take(self, found: Found) -> bool:
        """Judge a checked packet that is not plainly data. Returns whether it ends the frame."""
        raise NotImplementedError

    def _foreign(self, start: int) -> DamageError:
        return DamageError(
            f"the packet at byte {start} belongs to another frame, but the frame at byte {self.start} has not ended"
        )

    def _unknown(self, kind: int, start: int) -> Error:
        return Error(
            f"the packet at byte {start} has kind {kind:#04x}, which is unknown in a {self.header.codec} frame"
        )

    def _other_header(self, start: int) -> DamageError:
        return DamageError(
            f"the END at byte {start} does not repeat the header of the frame at byte {self.start}"
        )

    def _verify(self, total: int, check: int | None, start: int) -> None:
        if total % 2**32 != check:
            raise DamageError(
                f"the frame at byte {self.start} fails the check in its END at byte {start}: "
                "a packet is lost, repeated or damaged, or is another picture's"
            )

    def _end(self, flags: int, start: int, saw_layer2: bool) -> bool:
        frame = f"the frame at byte {self.start}"
        self.fault |= bool(flags & _FAULT)
        if flags & _LAYER2:
            if self.layer2:
                raise DamageError(f"the packet at byte {start} repeats the END of layer 2")
            self.layer2 = True
            return False
        if saw_layer2 and not self.layer2:
            raise DamageError(f"{frame} has packets of layer 2, but no END of layer 2 before byte {start}")
        if self._metadata_packets != self.header.metadata:
            raise DamageError(
                f"{frame} has {self._metadata_packets} METADATA packets instead of {self.header.metadata:d}"
            )
        return True


def _not_opening(start: int) -> DamageError:
    return DamageError(f"the packet at byte {start} is not the FRAME packet that was expected")


class FrameRules(Rules):
    """Version 1."""

    def __init__(self, first: Packet, number: int, start: int, limits: Limits | None) -> None:
        super().__init__(number, start)
        if first.kind != Kind.FRAME:
            raise _not_opening(start)
        self.header = description.parse_description(first.payload, 1).header
        if limits:
            limits.check_frame(self.header)
        self.data_kinds, self.opened = DATA_KINDS[self.header.codec], True
        self.lead = int.from_bytes(SYNC, "little") | (number << 24), 16
        self.position, self._payload = first.position, bytes(first.payload)

    def take(self, found: Found) -> bool:
        if found.mark is not None:
            raise self._foreign(found.start)
        return self.admit(found.packet, found.number, found.start, self.sums[0], bool(self.sums[1]))

    def admit(self, packet: Packet, number: int, start: int, check: int, saw_layer2: bool) -> bool:
        """As `take`, for a caller that keeps the sum itself."""
        if packet.kind == Kind.FRAME or number != self.number:
            raise self._foreign(start)
        if packet.kind >= OPTIONAL:
            self._metadata_packets += packet.kind == Kind.METADATA
            return False
        if packet.kind != Kind.END:
            raise self._unknown(packet.kind, start)
        if packet.payload != self._payload:
            raise self._other_header(start)
        self._verify(check, packet.position, start)
        return self._end(packet.band, start, saw_layer2)


class _RulesV2(Rules):
    def __init__(self, first: Found, mark: int, limits: Limits | None) -> None:
        super().__init__(first.number, first.start)
        self.mark, self.lead = mark, (SYNC_BYTE_V2 | (mark << 16), 8)
        self._limits, self._payload = limits, b""
        #: The pieces so far of the FRAME or END that is under way.
        self._pieces: list[Found] = []
        self.take(first)

    def _whole_payload(self, found: Found) -> bytes | None:
        """The payload of a FRAME or END, once its last piece is in."""
        pieces = self._pieces
        if found.position % MORE_PIECES != len(pieces) or (pieces and pieces[0].key[:2] != found.key[:2]):
            raise DamageError(f"a piece of the frame header is missing or repeated at byte {found.start}")
        pieces.append(found)
        if self._limits:
            self._limits.check("packet_bytes", found.end - pieces[0].start)
        if found.position & MORE_PIECES:
            return None
        self._pieces = []
        return b"".join(piece.payload for piece in pieces)

    def take(self, found: Found) -> bool:
        if not self.opened and found.kind != Kind.FRAME:
            raise _not_opening(found.start)
        if (
            found.mark != self.mark
            or found.number != self.number
            or (self.opened and found.kind == Kind.FRAME)
        ):
            raise self._foreign(found.start)
        if found.kind >= OPTIONAL:
            self.count(found.kind, found.crc)
            self._metadata_packets += found.kind == Kind.METADATA and not found.position & MORE_PIECES
            return False
        if found.kind not in (Kind.FRAME, Kind.END):
            raise self._unknown(found.kind, found.start)
        if (payload := self._whole_payload(found)) is None:
            return False
        if self.opened:
            return self._close(payload, found)
        self.header, self.position, self.timestamp = description.parse_description(payload, 2)
        if self.position % 256 != self.number:
            raise DamageError(f"the FRAME at byte {self.start} names two different pictures")
        self._payload, self.data_kinds, self.opened = payload, DATA_KINDS[self.header.codec], True
        return False

    def _close(self, payload: bytes, found: Found) -> bool:
        repeated, tally = description.parse_end(payload, found.band, found.link)
        if not description.agree(self._payload, repeated) or self.tally not in (None, tally):
            raise self._other_header(found.start)
        self._verify(self.sums[0], tally.check, found.start)
        if self.layer2 or found.band & _LAYER2:
            self._verify(self.sums[1], tally.layer2_check, found.start)
        if repeated != self._payload:
            self.announced_height = self.announced_height or self.header.height
            self.header, self._payload = description.parse_header(repeated), repeated
        if self._limits:
            self._limits.check_frame(self.header)
        self.tally = tally
        return self._end(found.band, found.start, bool(self.sums[1]))


def rules_for(first: Found, limits: Limits | None) -> Rules:
    """The rules of the frame that this packet starts. Version 2 checks the frame's size at its END."""
    if first.mark is None:
        return FrameRules(first.packet, first.number, first.start, limits)
    return _RulesV2(first, first.mark, limits)

"""The packets of one picture, in version 2.

The frame number and the mark in its head say which picture a packet is from, whenever it comes. Two pictures
share both only if they have the same identity, header and first rows. Such twins show when two packets claim one
sequence number, a link does not hold or END's check fails. Then only a chain of packets that END vouches for is
trusted.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import MORE_PIECES, OPEN_HEIGHT, Header, Kind, is_layer2

from .. import codec
from . import description
from .assembly import Assembly
from .description import Description, Tally
from .frame import Frame, joined
from .framing import SEQUENCE_PERIOD, Found

#: Twins beyond so many are not told apart, and a proof is tried so many times. Both bound the work.
_MOST_TWINS, _MOST_PROOFS = 4, 16
#: The pieces of a FRAME or END by their index.
_Pieces = dict[int, Found]
#: First and stop, which is None for "all from there on".
Ranges = list[list[int | None]]


def _absent(held: Iterable[int], stop: int | None) -> Ranges:
    """The numbers from 0 to `stop` that are not held."""
    ranges: Ranges = []
    first = 0
    for number in sorted(number for number in held if stop is None or number < stop):
        if number > first:
            ranges.append([first, number])
        first = number + 1
    return ranges if first == stop else [*ranges, [first, stop]]


def _absent_pieces(pieces: _Pieces) -> Ranges:
    return _absent(pieces, next((at + 1 for at, p in pieces.items() if not p.position & MORE_PIECES), None))


def _in_turn(*copies: _Pieces) -> Iterator[Found]:
    """Each piece from the first copy that has it, for as long as one has."""
    for index in count():
        if (piece := next((pieces[index] for pieces in copies if index in pieces), None)) is None:
            return
        yield piece
        if not piece.position & MORE_PIECES:
            return


class _Ends:
    """The pieces of the two ENDs of one picture, which carry the same payload."""

    def __init__(self) -> None:
        self.last: _Pieces = {}
        self.of_layer2: _Pieces = {}
        self.header = b""
        self.tally: Tally | None = None

    def read(self, opening: _Pieces) -> None:
        """Find the tally, if the pieces allow. All but the last pieces of FRAME can stand in."""
        spare = {index: piece for index, piece in opening.items() if piece.position & MORE_PIECES}
        pieces = list(_in_turn(self.last, self.of_layer2, spare))
        if payload := joined(pieces):
            with contextlib.suppress(DamageError):
                self.header, self.tally = description.parse_end(payload, pieces[-1].band, pieces[-1].link)


class _Trail(NamedTuple):
    """Packets that link up to END, walking back: the link to the next, their sums, and a linked list of them."""

    link: int
    sums: tuple[int, int]
    chosen: Any

    def back(self, slot: int, packet: Found) -> "_Trail":
        first, second = self.sums
        sums = (first, second + packet.crc) if is_layer2(packet.kind) else (first + packet.crc, second)
        return _Trail(packet.link, sums, (slot, packet, self.chosen))


class Picture(Assembly):
    """The packets that have one frame number and one mark."""

    def __init__(self, number: int, mark: int) -> None:
        super().__init__(number)
        self.mark = mark
        #: The ENDs of a twin that was sent before it, and whose late packets may lie among these.
        self.twin_ends: frozenset[tuple[int, int]] = frozenset()
        self._clear()

    def _clear(self) -> None:
        self.held = self.memory = self.end = 0
        #: Each distinct packet, in order of arrival, and their CRCs.
        self.arrivals: list[Found] = []
        self.crcs: set[int] = set()
        #: The packets between FRAME and END by sequence number, counted on past its period. Twins share a slot.
        self.slots: dict[int, list[Found]] = {}
        self._opening: _Pieces = {}
        #: By the sequence number and link in their heads, in which twins differ.
        self._ends: dict[tuple[int, int], _Ends] = {}
        self._end = _Ends()
        self._slot, self._sums, self._has_layer2 = 0, [0, 0], False
        #: There are signs of a twin.
        self.mixed = False
        #: No packet came before one that was sent earlier.
        self.in_order = True
        self._rank, self._proofs, self._reads = (0, 0), 0, 0
        self._whole: bool | None = False
        self._released = False

    @property
    def opened(self) -> bool:
        return bool(self._opening)

    @property
    def closed(self) -> bool:
        return any(ends.last for ends in self._ends.values())

    @property
    def awaits_layer2(self) -> bool:
        tally = self._end.tally
        return bool(tally and tally.layer2_check is not None and not self._has_layer2)

    def _slot_of(self, sequence: int) -> int:
        """The nearest to the last packet's that has these low bits."""
        if (tally := self._end.tally) and tally.packets <= SEQUENCE_PERIOD:
            return sequence
        half = SEQUENCE_PERIOD // 2
        slot = self._slot + (sequence - self._slot + half) % SEQUENCE_PERIOD - half
        return slot if slot >= 0 else sequence

    def clashes(self, packet: Found, slot: int | None = None) -> bool:
        """Whether this packet and one that is held cannot be from the same picture."""
        if packet.crc in self.crcs:
            return False
        index = packet.position % MORE_PIECES
        if packet.kind == Kind.FRAME:
            return index in self._opening
        if packet.kind == Kind.END:
            ends = self._ends.get((packet.sequence, packet.link))
            return index in (ends.of_layer2 if packet.of_layer2 else ends.last) if ends else bool(self._ends)
        slot = self._slot_of(packet.sequence) if slot is None else slot
        before, after = self.slots.get(slot - 1), self.slots.get(slot + 1)
        return bool(
            slot in self.slots
            or (before and (before[0].crc & 0xFF) != packet.link)
            or (after and after[0].link != (packet.crc & 0xFF))
        )

    def add(self, packet: Found, slot: int | None = None) -> None:
        new = packet.crc not in self.crcs
        self._note(packet, new)
        if not new:
            return
        self.mixed |= self.clashes(packet, slot)
        self.crcs.add(packet.crc)
        self.arrivals.append(packet)
        self._has_layer2 |= packet.of_layer2
        index = packet.position % MORE_PIECES
        if packet.kind == Kind.FRAME:
            self._opening.setdefault(index, packet)
            rank = 0, index
        elif packet.kind == Kind.END:
            self._add_end(packet, index)
            rank = 3 - packet.of_layer2, index
        else:
            self._slot = self._slot_of(packet.sequence) if slot is None else slot
            self._place(packet, self._slot)
            rank = 1, self._slot
        self.in_order, self._rank, self._whole = self.in_order and rank >= self._rank, rank, None

    def _place(self, packet: Found, slot: int) -> None:
        rivals = self.slots.setdefault(slot, [])
        if len(rivals) < _MOST_TWINS:
            rivals.append(packet)
        self._sums[is_layer2(packet.kind)] += packet.crc

    def _add_end(self, packet: Found, index: int) -> None:
        if (key := (packet.sequence, packet.link)) not in self._ends and len(self._ends) == _MOST_TWINS:
            return
        ends = self._ends.setdefault(key, _Ends())
        (ends.of_layer2 if packet.of_layer2 else ends.last).setdefault(index, packet)
        self._end = next(iter(self._ends.values()))
        self._reads += 1
        if self._reads <= _MOST_PROOFS or not self._reads & (self._reads - 1) or self._in_step(packet, ends):
            self._read_ends()

    def _in_step(self, packet: Found, ends: _Ends) -> bool:
        """Whether this is the last piece of an END whose other pieces came before it."""
        return packet.position == len(ends.of_layer2 if packet.of_layer2 else ends.last) - 1 and self.in_order

    def _read_ends(self) -> None:
        for ends in self._ends.values():
            if not ends.tally:
                ends.read(self._opening)
                if ends.tally and ends.tally.packets <= SEQUENCE_PERIOD <= max(self.slots, default=0):
                    # Packets far out of order were taken to be a period later than they are.
                    self._keep({}, [(p.sequence, p) for rivals in self.slots.values() for p in rivals])

    def _keep(self, ends: dict[tuple[int, int], _Ends], placed: list[tuple[int, Found]]) -> None:
        """Hold just these packets in these slots, and just these ENDs if any are given."""
        self.slots, self._sums = {}, [0, 0]
        for slot, packet in placed:
            self._place(packet, slot)
        self._ends = ends or self._ends
        self._end = next(iter(self._ends.values()))

    def absorb(self, other: "Picture") -> None:
        """Take the packets of another reception."""
        for packet in other.arrivals:
            if packet.kind <= Kind.END:
                self.add(packet)
        for slot, rivals in other.slots.items():
            for packet in rivals:
                self.add(packet, slot if not self._end.tally or self._end.tally.packets > slot else None)
        self._proofs = 0

    def rewind(self, held: int) -> None:
        """Keep only so many of the packets that came first."""
        packets = self.arrivals[:held]
        self._clear()
        for packet in packets:
            self.add(packet)

    @property
    def ends(self) -> frozenset[tuple[int, int]]:
        """The sequence number and link of each END."""
        return frozenset(self._ends)

    def _verified(self, sums: Iterable[int], tally: Tally | None) -> bool:
        first, second = sums
        return bool(
            tally and first % 2**32 == tally.check and (not second or second % 2**32 == tally.layer2_check)
        )

    def _chain(self, tally: Tally) -> list[tuple[int, Found]] | None:
        """The packets that link up to an END and pass its checks, with their slots."""
        trails, later = [_Trail(tally.link, (0, 0), None)], tally.packets
        for slot in sorted((slot for slot in self.slots if slot < tally.packets), reverse=True):
            trails = [
                trail.back(slot, packet)
                for trail in trails
                for packet in self.slots[slot]
                if slot + 1 < later or (packet.crc & 0xFF) == trail.link
            ][: 2 * _MOST_TWINS]
            later = slot
        for trail in trails:
            if self._verified(trail.sums, tally):
                placed, step = [], trail.chosen
                while step:
                    placed.append(step[:2])
                    step = step[2]
                return placed
        return None

    def _unmix(self) -> None:
        """Leave out the twins' packets, if an END proves which they are."""
        self._proofs += 1
        for key, ends in self._ends.items():
            if ends.tally and (placed := self._chain(ends.tally)) is not None:
                self._keep({key: ends}, placed)
                self.arrivals, self.mixed = self.packets(), False
                self.crcs = {packet.crc for packet in self.arrivals}
                self._has_layer2 = any(packet.of_layer2 for packet in self.arrivals)
                self.counts.foreign, self.held = (
                    self.counts.foreign + self.held - len(self.crcs),
                    len(self.crcs),
                )
                return

    def settle(self) -> None:
        """Make the most of what has arrived, however often that has been tried."""
        if self._released:
            return
        self._read_ends()
        if tally := self._end.tally:
            beyond, last = max(self.slots, default=-1) >= tally.packets, self.slots.get(tally.packets - 1)
            unlinked = last and (last[0].crc & 0xFF) != tally.link
            wrong = len(self.slots) == tally.packets and not self._verified(self._sums, tally)
            self.mixed |= bool(beyond or unlinked or wrong)
        if self.mixed:
            self._unmix()
        self._whole = None

    @property
    def whole(self) -> bool:
        if self._whole is None:
            self._whole = self._is_whole()
        return self._whole

    def _is_whole(self) -> bool:
        if not self._ends:
            return False
        if self.mixed and self._proofs < _MOST_PROOFS:
            tallies = [ends.tally for ends in self._ends.values() if ends.tally]
            if any(len(self.slots) >= tally.packets or self.awaits_layer2 for tally in tallies):
                self._unmix()
        end = self._end
        if self.mixed or not self._verified(self._sums, end.tally) or (end.of_layer2 and not self._sums[1]):
            return False
        needed = [self._opening, end.last, *([end.of_layer2] if self._has_layer2 else [])]
        return all(not _absent_pieces(pieces) for pieces in needed)

    def release(self) -> None:
        if not self.awaits_layer2:
            self._released, self.arrivals, self.slots, self.memory = True, [], {}, 100 * len(self.crcs)

    def packets(self) -> list[Found]:
        """With the twins' packets, if it is not known which they are."""
        ends = [pieces for ends in self._ends.values() for pieces in (ends.of_layer2, ends.last)]
        opening, *closing = ([pieces[at] for at in sorted(pieces)] for pieces in (self._opening, *ends))
        between = [packet for slot in sorted(self.slots) for packet in self.slots[slot]]
        return [*opening, *between, *(packet for pieces in closing for packet in pieces)]

    def _description(self) -> tuple[Description, int | None]:
        """The header, and the height in FRAME if END gives another."""
        end = self._end
        pieces = b"".join(piece.payload for piece in _in_turn(self._opening, end.last, end.of_layer2))
        if not pieces:
            raise DamageError(f"the frame near byte {self.start} has lost both copies of its header")
        first = description.parse_description(pieces, 2)
        if not end.tally:
            return first, None
        announced = description.header_payload(*first)
        if not description.agree(announced, end.header):
            self.mixed = True
            return first, None
        last = description.parse_description(end.header, 2)
        return last, first.header.height if first != last else None

    def picture_id(self) -> int | None:
        with contextlib.suppress(Error):
            return self._description()[0].picture_id
        return None

    def frame(self) -> Frame:
        self.settle()
        (header, picture_id, timestamp), announced = self._description()
        end, packets, tally = self._end, self.packets(), self._end.tally
        metadata = joined(packet for packet in packets if packet.kind == Kind.METADATA)
        lost_metadata = header.metadata and metadata is None
        verified = self._verified(self._sums, tally) and not (end.of_layer2 and not self._sums[1])
        mixed = self.mixed or bool(self.twin_ends and not verified and not self.ends - self.twin_ends)
        # Where layer 2 did not come at all, a gap in the sequence does not show that a packet was lost.
        lost = tally.packets - len(self.slots) if tally and not self.awaits_layer2 else 0
        findings = {
            "no FRAME packet": _absent_pieces(self._opening),
            "no END packet": _absent_pieces(end.last) or (self._has_layer2 and _absent_pieces(end.of_layer2)),
            "no METADATA packet": lost_metadata,
            f"{lost} of its {tally and tally.packets} packets lost": lost > 0,
            "packets missing from the check in END": tally and not verified and lost <= 0,
            "packets of another picture with the same identity": mixed,
        }
        frame = self._frame_of(packets, header, picture_id, findings)
        if metadata is None or not header.metadata:
            frame.optional_heads = [head for head in frame.optional_heads if head.kind != Kind.METADATA]
        frame.check_failed = bool(tally and not verified and lost <= 0)
        frame.unreliable = mixed or (lost_metadata and header.restore)
        frame.mark, frame.timestamp, frame.announced_height = self.mark, timestamp, announced
        frame.tally, frame.check = tally, tally.check if tally else 0
        if header.height == OPEN_HEIGHT and not tally:
            _guess_height(frame, header)
        return frame

    def lacking(self, layers: int | None) -> dict[str, Any] | None:
        self.settle()
        end, tally = self._end, self._end.tally
        if self.whole and (layers == 1 or not self.awaits_layer2):
            return None
        two_layers = layers != 1 and not (tally and tally.layer2_check is None)
        parts = {
            "frame": _absent_pieces(self._opening),
            "packets": _absent(self.slots, tally.packets if tally else None),
            "end_of_layer2": _absent_pieces(end.of_layer2) if two_layers else [],
            "end": _absent_pieces(end.last),
        }
        if self.mixed:
            parts = {name: [[0, None]] for name in parts}
        entry = {"picture_id": self.picture_id(), "number": self.number, "mark": self.mark}
        if tally and not self.mixed:
            entry["check"] = tally.check
        return {**entry, **({"layers": 1} if layers == 1 else {}), **{n: r for n, r in parts.items() if r}}


def _guess_height(frame: Frame, header: Header) -> None:
    """End a frame of open height, whose END is lost, at the last row that its packets reach."""
    coder = codec.zoned(header.codec)
    usable = [
        (h, p) for h, p in zip(frame.heads, frame.packets(), strict=True) if not coder.needs_height(header, p)
    ]
    frame.heads = [head for head, _ in usable]
    frame.starts, frame.ends = [head.start for head in frame.heads], [head.end for head in frame.heads]
    height, sure = coder.rows_reached(header, [packet for _, packet in usable])
    if not 0 < height < OPEN_HEIGHT:
        raise DamageError(
            f"the frame near byte {frame.start} has neither rows nor the END that gives its height"
        )
    frame.header, frame.unsure_from, frame.announced_height = (
        replace(header, height=height),
        sure,
        OPEN_HEIGHT,
    )

"""What travels on a core's streams, in a form that every simulator's driver can use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

TUSER, TLAST = 1, 2
#: Cycles without a beat on either stream after which a core is taken to be stuck.
PATIENCE = 20_000


@dataclass(frozen=True)
class Beats:
    """Beats for `s_axis`: the bytes of `tdata`, and one byte of TUSER and TLAST marks for each beat."""

    data: bytes
    marks: bytes

    def __len__(self) -> int:
        return len(self.marks)

    def __add__(self, other: "Beats") -> "Beats":
        return Beats(self.data + other.data, self.marks + other.marks)

    def __getitem__(self, part: slice) -> "Beats":
        start, stop, _ = part.indices(len(self))
        size = len(self.data) // len(self)
        return Beats(self.data[start * size : stop * size], self.marks[start:stop])

    def marked(self, marks: Sequence[int]) -> "Beats":
        """The same pixels with other marks."""
        return Beats(self.data, bytes(marks))

    def words(self) -> list[int]:
        """Each beat's `tdata`."""
        size = len(self.data) // len(self)
        return [int.from_bytes(self.data[at : at + size], "little") for at in range(0, len(self.data), size)]


class Sent(NamedTuple):
    """A packet from `m_axis`."""

    data: bytes
    dest: int


def first_difference(got: Sequence[Sent], expected: Sequence[Sent], bus_bytes: int) -> str:
    """Where two lists of packets first differ, or nothing if they do not."""
    beats = 0
    for index, (have, want) in enumerate(zip(got, expected, strict=False)):
        where = f"packet {index} (kind {want.data[2]:#04x}, {len(want.data)} bytes expected)"
        for at in range(0, max(len(have.data), len(want.data)), bus_bytes):
            seen, wanted = have.data[at : at + bus_bytes], want.data[at : at + bus_bytes]
            if seen != wanted:
                return (
                    f"beat {beats} of m_axis, at byte {at} of {where}, has the bytes "
                    f"[{seen.hex(' ')}] but should have [{wanted.hex(' ')}]"
                )
            beats += 1
        if have.dest != want.dest:
            return f"{where} has tdest {have.dest} but should have {want.dest}"
    if len(got) != len(expected):
        return (
            f"m_axis gave {len(got)} packets but should give {len(expected)}; the first {beats} beats agree"
        )
    return ""

"""TIFF's image file directories as stored, in a TIFF file or in the EXIF block of another format.

tifffile interprets the values that it reads, and cannot write the directories of EXIF and GPS. Here a value keeps
its type and its bytes.
"""

import os
import struct
from collections.abc import Container, Iterator, Sequence
from fractions import Fraction
from typing import IO, Any, NamedTuple

import numpy as np

from skycodec_model.errors import Error

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 12, 13, 16, 18
_SIGNED_RATIONAL = 10
#: The struct code of each type's numbers. A rational is two of them.
CODES = {
    BYTE: "B",
    ASCII: "B",
    SHORT: "H",
    LONG: "I",
    RATIONAL: "I",
    6: "b",
    UNDEFINED: "B",
    8: "h",
    9: "i",
    _SIGNED_RATIONAL: "i",
    11: "f",
    DOUBLE: "d",
    IFD: "I",
    LONG8: "Q",
    17: "q",
    IFD8: "Q",
}
EXIF, GPS, INTEROPERABILITY, MAKER_NOTE = 34665, 34853, 40965, 37500
#: Where the directory of a maker note may begin, after the maker's name.
_NOTE_STARTS = (0, 6, 8, 10, 12, 14, 18)
_MOST_ENTRIES = 4096


def _value_bytes(kind: int) -> int:
    return struct.calcsize("<" + CODES[kind]) * (2 if kind in (RATIONAL, _SIGNED_RATIONAL) else 1)


class Entry(NamedTuple):
    """A tag's type, its value in little-endian bytes, and where in its file that value lay."""

    kind: int
    data: bytes
    offset: int = 0

    @classmethod
    def of(cls, kind: int, value: str | Sequence[float]) -> "Entry":
        """From text, or from numbers: two for each rational."""
        if isinstance(value, str):
            return cls(kind, value.encode(errors="surrogateescape") + (b"\0" if kind == ASCII else b""))
        try:
            return cls(kind, struct.pack(f"<{len(value)}{CODES[kind]}", *value))
        except (struct.error, OverflowError) as error:
            raise Error(f"a value in the metadata does not fit TIFF's type {kind}: {error}") from error

    @classmethod
    def rationals(cls, values: Sequence[float]) -> "Entry":
        """From numbers that are not negative, to the precision of 32-bit fractions."""
        fractions = (
            Fraction(value).limit_denominator((2**32 - 1) // (int(abs(value)) + 1) or 1) for value in values
        )
        return cls.of(RATIONAL, [term for fraction in fractions for term in fraction.as_integer_ratio()])

    @property
    def length(self) -> int:
        """The number of values."""
        return len(self.data) // _value_bytes(self.kind)

    @property
    def text(self) -> str:
        return self.data.rstrip(b"\0").decode(errors="surrogateescape")

    @property
    def terms(self) -> list[Any]:
        """The numbers as stored."""
        code = "<" + CODES[self.kind]
        return list(np.frombuffer(self.data, code, len(self.data) // struct.calcsize(code)).tolist())

    @property
    def numbers(self) -> list[Any]:
        """The values, with rationals divided out."""
        terms = self.terms
        if self.kind not in (RATIONAL, _SIGNED_RATIONAL):
            return terms
        return [
            above / below if below else 0.0 for above, below in zip(terms[::2], terms[1::2], strict=False)
        ]


class Directory(dict[int, Entry]):
    """Entries by tag number, and in `nested` the directories of EXIF, GPS and interoperability."""

    def __init__(self, *entries: Any) -> None:
        super().__init__(*entries)
        self.nested: dict[int, Directory] = {}

    def number(self, code: int, default: Any = None) -> Any:
        """A tag's first value."""
        return next(iter(self[code].numbers if code in self else ()), default)


class Layout(NamedTuple):
    """The struct codes of a directory's count of entries, and of an offset."""

    counter: str
    pointer: str

    @property
    def pointer_bytes(self) -> int:
        return struct.calcsize("<" + self.pointer)

    @property
    def entry_bytes(self) -> int:
        return 4 + 2 * self.pointer_bytes


CLASSIC, BIG = Layout("H", "I"), Layout("Q", "Q")


class Reader:
    """The directories of a seekable file that begins with a TIFF header."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.size = file.seek(0, os.SEEK_END)
        head = self._bytes(0, 4, "its header")
        self.order = "<" if head.startswith(b"II") else ">"
        self.layout = BIG if b"+" in head else CLASSIC
        #: The nested directories that could not be read. Programs often copy the pointer alone.
        self.broken: set[int] = set()

    def _bytes(self, offset: int, count: int, what: str) -> bytes:
        if offset + count > self.size:
            raise Error(f"it is cut short in {what}, at byte {self.size}")
        self.file.seek(offset)
        return self.file.read(count)

    def _number(self, code: str, offset: int) -> int:
        data = self._bytes(offset, struct.calcsize(self.order + code), "its list of pages")
        return int(struct.unpack(self.order + code, data)[0])

    def chain(self) -> Iterator[int]:
        """The offsets of the main directories. tifffile would end the list quietly at a break."""
        counter, pointer = self.layout
        at, seen = self.layout.pointer_bytes, set()
        while offset := self._number(pointer, at):
            if offset in seen:
                raise Error("its list of pages runs in a circle")
            seen.add(offset)
            at = offset + struct.calcsize(counter) + self._number(counter, offset) * self.layout.entry_bytes
            yield offset

    def directory(self, offset: int, nested: Container[int] = (EXIF, GPS)) -> Directory:
        """The directory at an offset. A value that lies outside the file is an error."""
        counter, pointer = self.layout
        entries = self._number(counter, offset)
        if entries > _MOST_ENTRIES:
            raise Error(f"its tags are corrupt: a directory claims {entries} of them")
        start = offset + struct.calcsize(counter)
        table = self._bytes(start, entries * self.layout.entry_bytes, "its tags")
        found, total = Directory(), 0
        for code, kind, count, field in struct.iter_unpack(
            f"{self.order}HH{pointer}{self.layout.pointer_bytes}s", table
        ):
            # The standard tells readers to skip a tag of an unknown type.
            if kind not in CODES or code in found:
                continue
            size, at = count * _value_bytes(kind), 0
            if size > len(field):
                (at,), total = struct.unpack(self.order + pointer, field), total + size
                if at < 8 or at + size > self.size or total > 4 * self.size:
                    raise Error(
                        f"its tags are cut short or corrupt (tag {code} has {size} bytes at byte {at})"
                    )
                field = self._bytes(at, size, "its tags")
            values = np.frombuffer(field[:size], self.order + CODES[kind])
            found[code] = Entry(kind, values.astype("<" + CODES[kind]).tobytes(), at)
        for code in [
            code for code in found if code in nested and found[code].kind in (LONG, IFD, LONG8, IFD8)
        ]:
            at = found.number(code)
            del found[code]
            try:
                if at:
                    found.nested[code] = self.directory(at, (INTEROPERABILITY,) if code == EXIF else ())
            except Error:
                self.broken.add(code)
        return found


def _moved_note(note: Entry, offset: int) -> bytes:
    """A maker note for a new place. Many are a directory whose offsets count from the start of the file."""
    for start, order in ((start, order) for start in _NOTE_STARTS for order in "<>"):
        entries = int.from_bytes(note.data[start : start + 2], "little" if order == "<" else "big")
        end = start + 2 + entries * CLASSIC.entry_bytes
        if end > len(note.data):
            continue
        moved, inside, outside = bytearray(note.data), 0, 0
        for at in range(start + 2, end, CLASSIC.entry_bytes):
            kind, count, pointer = struct.unpack_from(f"{order}2xHII", note.data, at)
            if kind in CODES and count * _value_bytes(kind) <= 4:
                continue
            if kind in CODES and end <= pointer - note.offset < len(note.data):
                struct.pack_into(f"{order}I", moved, at + 8, (pointer - note.offset + offset) % 2**32)
                inside += 1
            else:
                outside += 1
        if inside > outside:
            return bytes(moved)
    return note.data


def header(first: int, layout: Layout) -> bytes:
    """The start of a little-endian file whose first directory is at this offset."""
    return (
        b"II+\0" + struct.pack("<HHQ", 8, 0, first) if layout == BIG else b"II*\0" + struct.pack("<I", first)
    )


def encode(directory: Directory, offset: int, layout: Layout, *, last: bool = True) -> bytes:
    """A directory and its values, to lie at an even offset. Unless it is the last, the next follows at once."""
    codes = sorted({*directory, *directory.nested})
    table = struct.pack("<" + layout.counter, len(codes))
    start = offset + len(table) + len(codes) * layout.entry_bytes + layout.pointer_bytes
    values = bytearray()
    for code in codes:
        here = start + len(values)
        if code in directory.nested:
            values += encode(directory.nested[code], here, layout)
            entry = Entry.of(IFD8 if layout == BIG else LONG, [here])
        else:
            entry = directory[code]
        field = entry.data.ljust(layout.pointer_bytes, b"\0")
        if len(field) > layout.pointer_bytes:
            values += _moved_note(entry, here) if code == MAKER_NOTE and entry.offset else field
            values += bytes(len(values) % 2)
            field = struct.pack("<" + layout.pointer, here)
        table += struct.pack(f"<HH{layout.pointer}", code, entry.kind, entry.length) + field
    return table + struct.pack("<" + layout.pointer, 0 if last else start + len(values)) + values

"""Salvage of a stream as it arrives, for `StreamDecoder` and for pipes."""

import select
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from skycodec_model.errors import DamageError, Error

from ..damage import DamageWarning
from ..stream.assembler import Assembler, Event, Orphans, Reception, Vanished
from ..stream.framing import Bytes
from ..stream.limits import Limits
from ..stream.salvage import vanished_note
from .frames import DecodedFrame, Decoder

#: Input is taken in such portions, so that a large push holds few frames at once.
_PORTION_BYTES = 1 << 20
#: Notes on what made no frame wait for the next frame's warning. Beyond so many, the oldest are dropped.
_MOST_NOTES = 16
#: A pipe that is silent for so long brings no more late packets.
_SILENT_SECONDS = 1.0


def refusal(index: int, error: Error) -> DamageWarning:
    """The warning for a frame that is left out."""
    return DamageWarning(index, [], [f"it was left out, as {error}"], lost=True)


class LiveFrames:
    """The frames of a live and perhaps damaged stream, in order. What makes no frame is noted with the next."""

    def __init__(self, limits: Limits) -> None:
        self._assembler = Assembler(limits, wait=1, in_order=True)
        #: Only silence moves this clock.
        self._now = 0
        self._notes: list[str] = []
        self._frames = 0

    def _frames_of(self, events: list[Event]) -> Iterator[Reception]:
        for event in events:
            if isinstance(event, Vanished):
                self._notes.append(vanished_note(event.picture_ids))
            elif isinstance(event, Orphans):
                self._notes.append(f"{len(event.data)} bytes of packets were unusable, as {event.reason}")
            else:
                event.frame.notes += self._notes
                self._notes, self._frames = [], self._frames + 1
                yield event
            del self._notes[:-_MOST_NOTES]

    def feed(self, data: Bytes) -> Iterator[Reception]:
        for start in range(0, len(data), _PORTION_BYTES):
            yield from self._frames_of(self._assembler.push(data[start : start + _PORTION_BYTES], self._now))

    def flush(self) -> Iterator[Reception]:
        """The link has fallen silent: stop waiting for the late packets of frames whose END has come."""
        self._now += 1
        return self._frames_of(self._assembler.poll(self._now))

    def close(self) -> Iterator[Reception]:
        yield from self._frames_of(self._assembler.flush())
        if not self._frames:
            size = self._assembler.counts.skipped_bytes
            raise DamageError(
                self._notes[-1]
                if self._notes
                else f"there is no intact skycodec packet in these {size} bytes"
            )
        if self._notes:
            warnings.warn(DamageWarning(self._frames, [], self._notes, lost=True), stacklevel=2)
            self._notes = []


def _falls_silent(pipe: BinaryIO) -> bool:
    try:
        return not select.select([pipe], [], [], _SILENT_SECONDS)[0]
    except (OSError, ValueError):  # It is not something that this system can wait for.
        return False


def _receptions(pipe: BinaryIO, head: bytes, limits: Limits) -> Iterator[Reception]:
    frames, read = LiveFrames(limits), getattr(pipe, "read1", pipe.read)
    yield from frames.feed(head)
    while chunk := read(_PORTION_BYTES):
        yield from frames.feed(chunk)
        if _falls_silent(pipe):
            yield from frames.flush()
    yield from frames.close()


def salvage_pipe(pipe: BinaryIO, head: bytes, decoder: Decoder) -> Iterator[DecodedFrame]:
    """Each frame as soon as it is whole or overdue. `head` has been read from the pipe already."""
    failure, decoded = None, False
    for reception in _receptions(pipe, head, decoder.limits):
        try:
            frame, decoded = decoder.frame(reception.frame, reception.index), True
        except Error as error:  # One frame that cannot be decoded does not end a reception.
            warnings.warn(refusal(reception.index, failure := error), stacklevel=2)
        else:
            yield frame
    if failure and not decoded:
        raise failure

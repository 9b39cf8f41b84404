"""The link's bytes, from a file, a pipe or UDP, taken in on a thread so that the link need never wait."""

import os
import stat
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from skycodec_model.errors import Error

from ..arguments import integer
from ..output import PathLike
from ..stream.sources import PIPE
from . import address

DEFAULT_BACKLOG = 1 << 28
#: The seconds for which the link's rate is remembered.
HISTORY_SECONDS = 120
_READ_BYTES = 1 << 18
#: What a waiting piece takes besides its bytes.
_PIECE_OVERHEAD = 200
_TICK_SECONDS = 0.05


class Piece(NamedTuple):
    """Some bytes, or none if the link is silent, and when they came, in seconds."""

    data: bytes
    time: float


class Meter:
    """Bytes by the second. One thread adds, and any may read."""

    def __init__(self) -> None:
        self.total = 0
        self.last_heard: float | None = None
        self._seconds: deque[list[int]] = deque(maxlen=HISTORY_SECONDS + 1)

    def add(self, count: int) -> None:
        self.total += count
        self.last_heard = time.monotonic()
        if not self._seconds or self._seconds[-1][0] != int(self.last_heard):
            self._seconds.append([int(self.last_heard), 0])
        self._seconds[-1][1] += count

    def history(self) -> list[int]:
        """Bits in each of the last whole seconds, oldest first."""
        counts, now = {second: count for second, count in self._seconds.copy()}, int(time.monotonic())
        return [8 * counts.get(second, 0) for second in range(now - HISTORY_SECONDS, now)]


class Feed:
    """Iterating gives `Piece`s until the source ends or `stop` is called.

    Up to `backlog` bytes wait for the caller. Past that a pipe is made to wait, and UDP's bytes are dropped and
    counted. The pieces' clock is that of their arrival, so a slow caller makes no frame look overdue. In a
    file no time passes.
    """

    def __init__(self, source: PathLike, backlog: int = DEFAULT_BACKLOG) -> None:
        self.name = "standard input" if source == PIPE else os.fspath(source)
        self.meter, self.dropped_bytes, self.waiting_bytes = Meter(), 0, 0
        self._limit = integer("backlog", backlog, 1)
        self._pieces: deque[Piece] = deque()
        self._changed = threading.Condition()
        self.stopped = self._ended = False
        self._failure: OSError | None = None
        self._held_seconds = 0.0
        self._capture: subprocess.Popen[bytes] | None = None
        if udp := address.parse(source):
            self._descriptor = self._listen(udp)
        else:
            self._descriptor = os.dup(sys.stdin.fileno()) if source == PIPE else _open(source)
        #: Bytes come in their own time.
        self.live = not stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        if self.live:
            threading.Thread(target=self._take_in, name="feed", daemon=True).start()

    def _listen(self, udp: address.Address) -> int:
        host, port, *_ = udp.endpoint
        script = Path(__file__).with_name("capture.py")
        command = [sys.executable, "-I", "-S", str(script), str(int(udp.family)), host, str(port)]
        self._capture = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self._capture.stdout
        with self._capture.stdout as pipe:
            answer = pipe.readline().decode().strip()
            if not answer.isdigit():
                self._end_capture()
                raise Error(f"cannot listen on {udp}: {answer}")
            self.name = str(udp._replace(endpoint=(host, int(answer))))
            return os.dup(pipe.fileno())

    def _now(self) -> float:
        return time.monotonic() - self._held_seconds

    def _take_in(self) -> None:
        try:
            while data := os.read(self._descriptor, _READ_BYTES):
                self.meter.add(len(data))
                self._queue(data)
                if self.stopped and not self._capture:
                    break
        except OSError as error:
            self._failure = error
        finally:
            os.close(self._descriptor)
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _queue(self, data: bytes) -> None:
        with self._changed:
            if self._capture and self.waiting_bytes >= self._limit:
                self.dropped_bytes += len(data)
                return
            piece, start = Piece(data, self._now()), time.monotonic()
            self._pieces.append(piece)
            self.waiting_bytes += len(data) + _PIECE_OVERHEAD
            self._changed.notify_all()
            if not self._capture and self.waiting_bytes >= self._limit:
                self._changed.wait_for(lambda: self.waiting_bytes < self._limit or self.stopped)
                self._held_seconds += time.monotonic() - start

    @property
    def behind(self) -> bool:
        """Whether half of the backlog is used, and the source cannot be made to wait."""
        return self._capture is not None and 2 * self.waiting_bytes > self._limit

    def stop(self) -> None:
        """Take in nothing more; what has come is still given. A signal handler may call this."""
        self.stopped = True
        if self._capture and self._capture.stdin:
            self._capture.stdin.close()

    def __iter__(self) -> Iterator[Piece]:
        return self._arrivals() if self.live else self._contents()

    def _contents(self) -> Iterator[Piece]:
        while not self.stopped and (data := os.read(self._descriptor, _READ_BYTES)):
            self.meter.add(len(data))
            yield Piece(data, 0.0)

    def _arrivals(self) -> Iterator[Piece]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pieces or self._ended, _TICK_SECONDS)
                if self._pieces:
                    piece = self._pieces.popleft()
                    self.waiting_bytes -= len(piece.data) + _PIECE_OVERHEAD
                    self._changed.notify_all()
                elif self._ended or (self.stopped and not self._capture):
                    break
                else:
                    piece = Piece(b"", self._now())
            yield piece
        if self._failure:
            raise Error(f"cannot read {self.name}: {self._failure.strerror}")
        if self._capture and not self.stopped:
            raise Error(f"the process that listened on {self.name} has died")

    def _end_capture(self) -> None:
        self.stop()
        if self._capture:
            self._capture.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._end_capture()
        with self._changed:
            self._changed.notify_all()
        if not self.live:
            os.close(self._descriptor)


def _open(path: PathLike) -> int:
    with open(path, "rb") as file:
        return os.dup(file.fileno())

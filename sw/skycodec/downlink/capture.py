"""A script that copies a UDP port to standard output, until its standard input closes.

It is a process of its own because a thread would have to win the interpreter's lock for every datagram, and
would fall behind whenever the receiver decodes or compiles. Its first line is the port, or why it has none.
"""

import contextlib
import signal
import socket
import sys
import threading

#: The system grants as much of this socket buffer as it allows.
_SOCKET_BYTES = 1 << 23
_BATCH_BYTES = 1 << 18
#: So many bytes can wait for the receiver's thread, which moves them to the real backlog.
_OUTBOX_BYTES = 1 << 25
_POLL_SECONDS = 0.05


class _Outbox(threading.Thread):
    """Writes to standard output, so that the socket's reader need not wait for that."""

    def __init__(self) -> None:
        super().__init__()
        self._bytes, self._changed, self._closed = bytearray(), threading.Condition(), False

    def put(self, data: bytes, *, last: bool = False) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._bytes) < _OUTBOX_BYTES)
            self._bytes += data
            self._closed = last
            self._changed.notify_all()

    def _take(self) -> bytearray:
        with self._changed:
            self._changed.wait_for(lambda: self._bytes or self._closed)
            data, self._bytes = self._bytes, bytearray()
            self._changed.notify_all()
            return data

    def run(self) -> None:
        while data := self._take():
            with contextlib.suppress(OSError):  # The receiver has died, and standard input will say so.
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()


def _batch(port: socket.socket) -> bytes:
    """The datagrams that are waiting, or else the next one, or nothing after a short while."""
    batch = bytearray()
    port.settimeout(_POLL_SECONDS)
    with contextlib.suppress(TimeoutError, BlockingIOError):
        batch += port.recv(65535)
        port.settimeout(0)
        while len(batch) < _BATCH_BYTES:
            batch += port.recv(65535)
    return bytes(batch)


def _main(family: int, host: str, number: int) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # They go to the whole group, and the receiver decides.
        signal.signal(stop, signal.SIG_IGN)
    try:
        port = socket.socket(family, socket.SOCK_DGRAM)
        with contextlib.suppress(OSError):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES)
        port.bind((host, number))
    except OSError as error:
        print(error.strerror, flush=True)
        return
    print(port.getsockname()[1], flush=True)
    outbox, waiting = _Outbox(), threading.Thread(target=sys.stdin.buffer.read, daemon=True)
    outbox.start()
    waiting.start()
    try:
        while waiting.is_alive():
            outbox.put(_batch(port))
        for _ in range(2 * _SOCKET_BYTES // _BATCH_BYTES):  # What the socket still holds has come too.
            outbox.put(batch := _batch(port))
            if len(batch) < _BATCH_BYTES:
                break
    finally:
        outbox.put(b"", last=True)


if __name__ == "__main__":
    _main(int(sys.argv[1]), sys.argv[2], int(sys.argv[3]))

"""Playing bytes into a link at a given speed."""

import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from skycodec_model.errors import Error

from ..arguments import positive
from ..output import PathLike
from ..stream import sources
from . import address

#: In bits per second. UDP cannot ask a sender to wait, so it always has a speed.
DEFAULT_UDP_SPEED = 10e6
#: After a stall the sender makes up for at most this much time, so that it never floods the link.
_CATCH_UP_SECONDS = 0.02


@contextmanager
def _datagrams(udp: address.Address) -> Iterator[Callable[[bytes], None]]:
    def write(piece: bytes) -> None:
        try:
            for start in range(0, len(piece), address.MAX_DATAGRAM_BYTES):
                link.sendto(piece[start : start + address.MAX_DATAGRAM_BYTES], udp.endpoint)
        except OSError as error:
            raise Error(f"cannot send to {udp}: {error.strerror}") from error

    with socket.socket(udp.family, socket.SOCK_DGRAM) as link:
        yield write


@contextmanager
def _bytes(path: PathLike, inputs: Iterable[PathLike]) -> Iterator[Callable[[bytes], None]]:
    def write(piece: bytes) -> None:
        file.write(piece)
        if live:
            file.flush()

    live = path == sources.PIPE or (Path(path).exists() and not Path(path).is_file())
    with sources.open_output(path, inputs) as file:
        yield write


def send(
    pieces: Iterable[bytes],
    destination: PathLike,
    *,
    speed: float | None = None,
    inputs: Iterable[PathLike] = (),
) -> tuple[int, int]:
    """Write `pieces` to udp://HOST:PORT, a datagram each, or to `-` or a file that is none of `inputs`.

    `speed` is in bits per second. Returns how many pieces and bytes were sent.
    """
    udp = address.parse(destination)
    speed = (DEFAULT_UDP_SPEED if udp else None) if speed is None else positive("speed", speed)
    count, total, due = 0, 0, time.monotonic()
    with _datagrams(udp) if udp else _bytes(destination, inputs) as write:
        for piece in pieces:
            if speed:
                now = time.monotonic()
                due = max(due, now - _CATCH_UP_SECONDS) + 8 * len(piece) / speed
                if due > now:
                    time.sleep(due - now)
            write(piece)
            count, total = count + 1, total + len(piece)
    return count, total

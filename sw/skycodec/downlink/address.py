"""Addresses of the form udp://HOST:PORT."""

import socket
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from skycodec_model.errors import Error

LOOPBACK = "127.0.0.1"
#: The most that UDP over IPv4 carries.
MAX_DATAGRAM_BYTES = 65507


class Address(NamedTuple):
    family: socket.AddressFamily
    #: As `bind` and `sendto` take it.
    endpoint: tuple[Any, ...]

    def __str__(self) -> str:
        host, port, *_ = self.endpoint
        return f"udp://[{host}]:{port}" if self.family == socket.AF_INET6 else f"udp://{host}:{port}"


def parse(name: object) -> Address | None:
    """The address, or None if `name` is that of a file. With no host, it is loopback."""
    if not isinstance(name, str) or "://" not in name:
        return None
    try:
        parts = urlsplit(name)
        if parts.scheme != "udp" or parts.port is None or parts.path.strip("/") or parts.query:
            raise ValueError
        found = socket.getaddrinfo(parts.hostname or LOOPBACK, parts.port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise Error(f"a link must be udp://HOST:PORT with a port up to 65535, not {name!r}") from None
    except OSError as error:
        raise Error(f"cannot find the host of {name}: {error.strerror}") from error
    # A name may have both kinds of address. Sender and receiver must pick the same, and radios speak IPv4.
    family, *_, endpoint = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Address(family, endpoint)

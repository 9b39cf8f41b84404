"""The receiver's page, served on loopback."""

import json
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from types import TracebackType
from typing import Any, Self

from skycodec_model.errors import Error

from ..arguments import integer
from .address import LOOPBACK
from .receiver import Receiver

_POLICY = "default-src 'none'; img-src data:; connect-src 'self'; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def status(receiver: Receiver) -> dict[str, Any]:
    """What /status.json says."""
    meter, latest = receiver.feed.meter, receiver.latest
    return {
        "source": receiver.feed.name,
        "folder": str(receiver.folder.path),
        "silent_seconds": None if meter.last_heard is None else time.monotonic() - meter.last_heard,
        "bits_per_second": meter.history(),
        "waiting_bytes": receiver.feed.waiting_bytes,
        "totals": vars(receiver.totals),
        "recent": [{**vars(report), "text": str(report)} for report in receiver.recent.copy()],
        "latest": latest and vars(latest[0]),
    }


class _Handler(BaseHTTPRequestHandler):
    server: "Monitor"
    timeout = 10

    def do_GET(self) -> None:
        receiver, path = self.server.receiver, self.path.partition("?")[0]
        # Another site's page could otherwise read the pictures, by pointing its own name at loopback.
        if self.headers.get("Host", "").partition(":")[0] not in (LOOPBACK, "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN, f"ask for {LOOPBACK} or localhost")
        elif path == "/":
            self._reply("text/html; charset=utf-8", (resources.files(__package__) / "page.html").read_bytes())
        elif path == "/status.json":
            self._reply("application/json", json.dumps(status(receiver)).encode())
        elif path == "/latest.json" and (latest := receiver.latest):
            report, preview = latest
            self._reply(
                "application/json", json.dumps({"report": vars(report), **preview.rendered()}).encode()
            )
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _reply(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Standard error is for the frames."""


class Monitor(ThreadingHTTPServer):
    """Serves the page at `url` for as long as it is entered. Port 0 is any free one."""

    def __init__(self, receiver: Receiver, port: int = 0) -> None:
        try:
            super().__init__((LOOPBACK, integer("port", port, 0)), _Handler)
        except (OSError, OverflowError) as error:
            cause = error.strerror if isinstance(error, OSError) else "ports end at 65535"
            raise Error(f"cannot serve the page on port {port}: {cause}") from error
        self.receiver, self.url = receiver, f"http://{LOOPBACK}:{self.server_port}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A browser may leave at any time.
            super().handle_error(request, client_address)

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="page", daemon=True).start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.shutdown()
        self.server_close()

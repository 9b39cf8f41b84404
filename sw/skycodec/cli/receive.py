"""`skycodec receive`: frames from a live link, or a recording of one, into a folder."""

import argparse
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from . import Result, options

_MEGABYTE = 1 << 20
#: The summary lists at most so many runs of vanished pictures; the log has all.
_LISTED_RUNS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file, - for standard input, or udp://HOST:PORT")
    parser.add_argument(
        "folder", metavar="FOLDER", type=Path, help="for pictures, masks, packets and the log"
    )
    parser.add_argument(
        "--format", choices=("tif", "npy", "fits", "png"), default="tif", help="(default tif)"
    )
    page = parser.add_mutually_exclusive_group()
    page.add_argument(
        "--page", type=int, metavar="PORT", help="of the page on loopback (default: a free one)"
    )
    page.add_argument("--no-page", action="store_true", help="serve no page")
    parser.add_argument("--quiet", action="store_true", help="print no line for each frame")
    overdue = parser.add_argument_group("an incomplete frame is written when")
    overdue.add_argument(
        "--wait", type=float, default=2.0, metavar="SECONDS", help="nothing of it has come for this long (2)"
    )
    overdue.add_argument(
        "--window", type=int, default=1, metavar="N", help="or N later frames have ended (1)"
    )
    room = parser.add_argument_group("resources")
    room.add_argument(
        "--memory", type=int, default=64, metavar="MB", help="for incomplete frames (default 64)"
    )
    room.add_argument(
        "--backlog", type=int, default=256, metavar="MB", help="for waiting bytes (default 256)"
    )
    room.add_argument("--threads", type=int, metavar="N", help="for decoding (default: one per core)")
    options.add_limit_arguments(parser)


@contextmanager
def _stopped_by_signal(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM calls `stop`, and the second interrupts as usual."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def first(*_: object) -> None:
        restore()
        stop()

    previous = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        signal.signal(number, first)
    try:
        yield
    finally:
        restore()


def _tell(text: object) -> None:
    with suppress(OSError):  # A terminal that has gone away is no reason to stop receiving.
        print(text, file=sys.stderr, flush=True)


def _summary(totals: Any, folder: Path) -> str:
    text = f"{totals.frames} frames in {folder}: {totals.whole} whole, {totals.damaged} damaged"
    if totals.undecoded:
        text += f", {totals.undecoded} not decoded"
    text += f"; {totals.vanished} vanished"
    if totals.orphans:
        text += f"; {totals.orphans} files of packets that make no frame, for merge"
    if totals.dropped_bytes:
        text += f"; {totals.dropped_bytes} bytes were dropped because the backlog was full"
    return text


def run(args: argparse.Namespace) -> Result:
    from skycodec.arguments import integer
    from skycodec.downlink.feed import Feed

    memory, backlog = (
        _MEGABYTE * integer(f"--{name}", getattr(args, name), 1) for name in ("memory", "backlog")
    )
    vanished: list[list[int]] = []

    def listen(report: Any) -> None:
        if report.state == "vanished" and len(vanished) < _LISTED_RUNS:
            vanished.append([report.picture_id, report.picture_id + report.count - 1])
        if not args.quiet:
            _tell(report)

    with ExitStack() as stack:
        # The link is taken in from here on, while the decoder is still loading.
        feed = stack.enter_context(Feed(args.source, backlog))
        stack.enter_context(_stopped_by_signal(feed.stop))
        from skycodec.downlink.folder import Folder
        from skycodec.downlink.monitor import Monitor
        from skycodec.downlink.receiver import Receiver

        receiver = Receiver(
            feed,
            Folder(args.folder, args.format),
            wait=args.wait,
            window=args.window,
            memory=memory,
            threads=args.threads,
            limits=options.limits(args),
            listener=listen,
        )
        page = ""
        if args.page is not None or (feed.live and not args.no_page):
            page = f"; the page is at {stack.enter_context(Monitor(receiver, args.page or 0)).url}"
        if feed.live or page:
            _tell(f"receiving from {feed.name}{page}")
        totals = receiver.run()
        stopped = feed.stopped
    failure = None
    if not (totals.frames or totals.orphans) and not stopped:
        failure = f"no frame was found in the {totals.bytes} bytes of {feed.name}"
    data = {"folder": str(args.folder), "frames": totals.frames, **vars(totals), "vanished_ids": vanished}
    return Result(data, "" if failure else _summary(totals, args.folder), failure)

"""Run `skycodec receive` on a long, faulty UDP link over loopback, and watch its memory. For Linux."""

import argparse
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import skycodec
from skycodec import channel
from skycodec.downlink.sender import send
from skycodec_model.scenes import scene

SHAPE = (120, 160)
#: Of the pictures, every so-manyth is left out altogether.
VANISHING = 97
#: The sender waits for the receiver after so many frames, so that the backlog does not pass for a leak.
BURST = 250
LINES = 10


def _packets(numbers: range) -> Iterator[bytes]:
    images = [scene(*SHAPE, seed=seed) for seed in range(4)]
    for number in numbers:
        if (number + 1) % VANISHING:
            data = skycodec.encode(images[number % len(images)], step=200, picture_id=number, threads=1)
            yield from skycodec.packets(data)


def _fetch(url: str) -> Any:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        return json.load(reply)


def _megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def _processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _play(pid: int, address: str, page: str, folder: Path, args: argparse.Namespace) -> int:
    """Returns the bytes sent."""
    link, sent = channel.Link(args.loss, repeat=0.02, reorder=0.02, bit_errors=1e-6), 0
    marks = {args.frames * line // LINES // BURST * BURST for line in range(1, LINES)} | {args.frames}
    print("| frames sent | whole | damaged | vanished | resident MB | processor seconds |")
    print("| --- " * 6 + "|")
    for start, end in itertools.pairwise([*range(0, args.frames, BURST), args.frames]):
        sent += send(link.carry(_packets(range(start, end))), address, speed=args.speed)[1]
        while (status := _fetch(page + "status.json"))["waiting_bytes"] or not status["latest"]:
            time.sleep(0.1)
        _fetch(page + "latest.json")
        for path in folder.glob("[0-9]*"):
            path.unlink(missing_ok=True)
        if end in marks:
            counts = " | ".join(str(status["totals"][state]) for state in ("whole", "damaged", "vanished"))
            print(f"| {end} | {counts} | {_megabytes(pid):.1f} | {_processor_seconds(pid):.0f} |", flush=True)
    return sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20_000)
    parser.add_argument("--loss", type=float, default=0.02, help="of the packets")
    parser.add_argument("--speed", type=float, default=50e6, help="of each burst, in bits per second")
    parser.add_argument("--memory", default="8", help="the receiver's, in MB: small, so that it soon fills")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options = [
            "udp://127.0.0.1:0",
            folder,
            "--quiet",
            "--json",
            "--threads",
            "1",
            "--memory",
            args.memory,
        ]
        command = [sys.executable, "-m", "skycodec", "receive", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as receiver:
            assert receiver.stderr
            try:
                address, page = re.findall(r"\w+://[\d.:/]+", receiver.stderr.readline())
                sent = _play(receiver.pid, address, page, Path(folder), args)
            finally:
                receiver.send_signal(signal.SIGTERM)
                output, complaints = receiver.communicate()
                print(complaints, end="", file=sys.stderr)
    summary = json.loads(output)
    print(
        f"{sent} bytes were sent; {summary['bytes']} arrived, and {summary['dropped_bytes']} of those were dropped"
    )
    print(f"{summary['frames']} frames were written, and {summary['vanished']} reported as vanished")
    if summary["bytes"] - summary["dropped_bytes"] != sent:
        raise SystemExit("the receiver lost datagrams")


if __name__ == "__main__":
    main()

"""Whole processes: start-up and first compilation."""

import json
import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tools import corpus

from .common import GRAY, judged, table

#: A child inherits its parent's peak memory, so a small process starts the command and reports on it.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
wall, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([usage.ru_utime + usage.ru_stime, wall, peak / 1e6]))
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def run(*arguments: object, **environment: str) -> Cost:
    """What a `skycodec` command costs."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "skycodec", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"skycodec {' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


def startup(args: Namespace) -> None:
    """commands from a cold and from a warm cache"""

    def row(label: str, costs: list[Cost], limit: float) -> list[object]:
        cpu, wall = min(cost.cpu for cost in costs), min(cost.wall for cost in costs)
        return [label, judged(f"{cpu:.2f}", cpu < limit), f"{wall:.2f}", limit]

    def rows(folder: Path) -> Iterator[list[object]]:
        stream, cache = folder / "frame.sky", {"NUMBA_CACHE_DIR": str(folder)}
        for codec in args.codecs:
            encode = "encode", corpus.root() / GRAY[0], stream, "--codec", codec, "--step", 20
            first = [run(*encode, **cache), run("decode", stream, folder / "frame.tif", **cache)]
            yield row(f"{codec}: first encode and decode", [Cost(*map(sum, zip(*first, strict=True)))], 30)
            yield row(f"{codec}: warm encode", [run(*encode, **cache) for _ in range(args.repeats)], 1.5)
        for arguments in (["--help"], ["info", str(stream)]):
            yield row(arguments[0], [run(*arguments) for _ in range(args.repeats)], 0.3)

    with TemporaryDirectory() as folder:
        table(
            "Commands on a 640x512 frame, in seconds", ["command", "CPU", "wall", "limit"], rows(Path(folder))
        )

"""Whole processes: start-up, first compilation, and memory on very large files."""

import json
import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import tifffile

from tools import corpus

from .common import GRAY, judged, picture, step_for, table, tile

#: A child inherits its parent's peak memory, so a small process starts the command and reports on it.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
wall, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([usage.ru_utime + usage.ru_stime, wall, peak / 1e6]))
"""
_WIDTH, _STRIP = 20000, 500
_MEGABYTES = 500


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def _run(*arguments: object, **environment: str) -> Cost:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "skycodec", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"skycodec {' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


def startup(args: Namespace) -> None:
    """commands from a cold and from a warm cache"""

    def row(label: str, costs: list[Cost], limit: float) -> list[object]:
        cpu, wall = min(cost.cpu for cost in costs), min(cost.wall for cost in costs)
        return [label, f"{cpu:.2f}", judged(f"{wall:.2f}", wall < limit), limit]

    def rows(folder: Path) -> Iterator[list[object]]:
        stream, cache = folder / "frame.sky", {"NUMBA_CACHE_DIR": str(folder)}
        for codec in args.codecs:
            encode = "encode", corpus.root() / GRAY[0], stream, "--codec", codec, "--step", 20
            first = [_run(*encode, **cache), _run("decode", stream, folder / "frame.tif", **cache)]
            yield row(f"{codec}: first encode and decode", [Cost(*map(sum, zip(*first, strict=True)))], 30)
            yield row(f"{codec}: warm encode", [_run(*encode, **cache) for _ in range(args.repeats)], 1.5)
        for arguments in (["--help"], ["info", str(stream)]):
            yield row(arguments[0], [_run(*arguments) for _ in range(args.repeats)], 0.3)

    with TemporaryDirectory() as folder:
        table(
            "Commands on a 640x512 frame, in seconds", ["command", "CPU", "wall", "limit"], rows(Path(folder))
        )


def scale(args: Namespace) -> None:
    """50 and 500 megapixels through the command line (2 GB of temporary files)"""
    source = picture(GRAY[-1])
    strip = tile(source, _STRIP, _WIDTH).tobytes()

    def rows(folder: Path) -> Iterator[list[object]]:
        image, stream, back = folder / "large.tif", folder / "large.sky", folder / "back.tif"
        for strips in (5, 50):
            shape = strips * _STRIP, _WIDTH
            tifffile.imwrite(image, iter([strip] * strips), shape=shape, dtype="u2", rowsperstrip=_STRIP)
            for codec in args.codecs:
                step = step_for(source, 2, codec=codec)
                costs = (
                    _run("encode", image, stream, "--codec", codec, "--step", step),
                    _run("decode", stream, back),
                )
                back.unlink()
                row: list[object] = [codec, shape[0] * shape[1] // 10**6]
                for cost in costs:
                    row += [f"{cost.cpu:.1f}", judged(f"{cost.megabytes:.0f}", cost.megabytes < _MEGABYTES)]
                yield row

    with TemporaryDirectory() as folder:
        head = ["codec", "megapixels", "encode, CPU s", "peak MB", "decode, CPU s", "peak MB"]
        table("Uncompressed TIFF files at 2 bpp", head, rows(Path(folder)))

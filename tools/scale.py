"""Time and peak memory of the commands on a huge file, and on one a tenth of its size. Also start-up times
and the cost of a small region. The large run needs about 3 GB of temporary disk space."""

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import skycodec
from skycodec import files
from skycodec_model.scenes import scene

TILE = 1000
CASES = {
    "`slcc` lossless, TIFF": (".tif", []),
    "`slcc` at `--bpp 2`, TIFF": (".tif", ["--bpp", "2"]),
    "`dct` at `--step 100`, raw": (".raw", ["--codec", "dct", "--step", "100"]),
}
# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_METER = (
    "import os, sys; _, status, use = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0);"
    "print(use.ru_utime + use.ru_stime, use.ru_maxrss); sys.exit(bool(status))"
)


def measure(*arguments: object) -> tuple[float, float]:
    """A command's CPU seconds and peak megabytes."""
    command = [sys.executable, "-c", _METER, sys.executable, "-m", "skycodec", *map(str, arguments)]
    seconds, kibibytes = subprocess.check_output(command).split()[-2:]
    return float(seconds), int(kibibytes) * 1024 / 1e6


def write_picture(path: Path, width: int, height: int) -> None:
    strip = np.tile(scene(TILE, TILE), (1, width // TILE))
    with files.writer(path) as out:
        out.write_rows((height, width), strip.dtype, [strip] * (height // TILE))


def round_trip(
    folder: Path, suffix: str, flags: list[str], width: int, height: int
) -> list[tuple[float, float]]:
    source, stream, back = folder / f"in{suffix}", folder / "a.sky", folder / f"out{suffix}"
    write_picture(source, width, height)
    layout = ["--raw", f"{width}x{height}"] if suffix == ".raw" else []
    costs = [
        measure("encode", source, stream, "--threads", 1, *flags, *layout),
        measure("decode", stream, back, "--threads", 1),
    ]
    if not flags and not filecmp.cmp(source, back, shallow=False):
        raise SystemExit("the lossless round trip changed the file")
    for path in (source, stream, back):
        path.unlink()
    return costs


def large_files(folder: Path, megapixels: int) -> None:
    width = 10 * TILE
    print(f"| | {megapixels // 10} megapixels | {megapixels} megapixels |\n| --- | --- | --- |")
    for name, (suffix, flags) in CASES.items():
        heights = (7 * TILE, megapixels * 10**5 // width, megapixels * 10**6 // width)
        _, *runs = (
            round_trip(folder, suffix, flags, width, height) for height in heights
        )  # The first compiles.
        for command, costs in zip(("encode", "decode"), zip(*runs, strict=True), strict=True):
            cells = " | ".join(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in costs)
            print(f"| {name}, {command} | {cells} |", flush=True)


def start_up(folder: Path) -> None:
    picture, stream = folder / "frame.tif", folder / "frame.sky"
    skycodec.imwrite(picture, scene(512, 640))
    commands: list[list[object]] = [["encode", picture, stream], ["encode", picture, stream, "--bpp", 2]]
    for command in [*commands, ["info", stream], ["--help"]]:
        words = " ".join(os.path.basename(str(word)) for word in command)
        print(f"skycodec {words}: {min(measure(*command)[0] for _ in range(4)):.2f} s", flush=True)


def _best(call: Callable[[], object]) -> float:
    times = []
    for _ in range(9):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return 1000 * min(times)


def region(**options: object) -> None:
    data = skycodec.encode(np.tile(scene(1024, 1024), (4, 4)), **options)  # type: ignore[arg-type]
    whole = _best(lambda: skycodec.decode(data, threads=1))
    part = _best(lambda: skycodec.decode(data, region=(1900, 2100, 256, 256), threads=1))
    packets = skycodec.info(data)["packets"]
    print(f"4096x4096, {options}, {packets} packets: {whole:.0f} ms whole, ", end="")
    print(f"{part:.1f} ms for 256x256 ({part / whole:.1%})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--megapixels", type=int, default=500, help="a multiple of 100, or 0 to skip large files"
    )
    megapixels = parser.parse_args().megapixels
    if megapixels < 0 or megapixels % 100:
        parser.error(f"--megapixels must be a multiple of 100, not {megapixels}")
    region(bpp=2)
    region(lossless=True)
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        if megapixels:
            large_files(Path(folder), megapixels)


if __name__ == "__main__":
    main()

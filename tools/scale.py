"""Time and peak memory of the commands on a huge file, and on one a tenth of its size. Also the cost
of a small region. The large run needs about 3 GB of temporary disk space."""

import argparse
import filecmp
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import skycodec
from skycodec import files
from skycodec_model.scenes import scene

from .bench.commands import Cost, run

TILE = 1000
CASES = {
    "`slcc` lossless, TIFF": (".tif", []),
    "`slcc` at `--bpp 2`, TIFF": (".tif", ["--bpp", "2"]),
    "`dct` at `--step 100`, raw": (".raw", ["--codec", "dct", "--step", "100"]),
}


def write_picture(path: Path, width: int, height: int) -> None:
    strip = np.tile(scene(TILE, TILE), (1, width // TILE))
    with files.writer(path) as out:
        out.write_rows((height, width), strip.dtype, [strip] * (height // TILE))


def round_trip(folder: Path, suffix: str, flags: list[str], width: int, height: int) -> list[Cost]:
    source, stream, back = folder / f"in{suffix}", folder / "a.sky", folder / f"out{suffix}"
    write_picture(source, width, height)
    layout = ["--raw", f"{width}x{height}"] if suffix == ".raw" else []
    costs = [
        run("encode", source, stream, "--threads", 1, *flags, *layout),
        run("decode", stream, back, "--threads", 1),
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
            cells = " | ".join(f"{cost.cpu:.1f} s, {cost.megabytes:.0f} MB" for cost in costs)
            print(f"| {name}, {command} | {cells} |", flush=True)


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
    if megapixels:
        with tempfile.TemporaryDirectory() as folder:
            large_files(Path(folder), megapixels)


if __name__ == "__main__":
    main()

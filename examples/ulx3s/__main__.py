"""Build the ULX3S downlink's bitstream, or simulate it from pins to pins into `skycodec receive`."""

import argparse
import dataclasses
import sys
from pathlib import Path

import numpy as np

from skycodec import cli
from skycodec.output import write_bytes
from skycodec_model.errors import Error
from skycodec_model.scenes import scene

from . import bench, board
from .design import BITS, Settings


def simulate(settings: Settings, frames: int, pattern: bool, folder: Path) -> int:
    """The camera pans across a generated scene."""
    ground = scene(settings.height, settings.width + 8 * frames, bits=BITS)
    pictures = [np.ascontiguousarray(ground[:, 8 * n :][:, : settings.width]) for n in range(frames)]
    heard = bench.listen(settings, [], pattern_frames=frames) if pattern else bench.listen(settings, pictures)
    folder.mkdir(parents=True, exist_ok=True)
    write_bytes(recording := folder / "uart.sky", heard)
    command = ["receive", str(recording), str(folder / "received")]
    print(f"The UART sent {len(heard)} bytes.\n$ skycodec", *command, flush=True)
    return cli.main(command)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.ulx3s", description=__doc__)
    parser.add_argument("action", choices=("build", "simulate"))
    parser.add_argument("--out", type=Path, default=Path("build/ulx3s"), help="(default build/ulx3s)")
    for field in dataclasses.fields(Settings):
        parser.add_argument(
            f"--{field.name}", type=field.type, default=field.default, help=f"(default {field.default})"
        )
    parser.add_argument("--frames", type=int, default=3, help="to simulate (default 3)")
    parser.add_argument("--pattern", action="store_true", help="simulate with the test pattern switched on")
    args = parser.parse_args()
    if args.frames < 1:
        parser.error(f"--frames must be 1 or more, not {args.frames}")
    settings = Settings(args.width, args.height, args.fps, args.baud)
    print(
        f"{args.width}x{args.height} at {args.fps:g} fps through {args.baud} baud: {settings.bpp:.2f} bpp",
        flush=True,
    )
    if args.action == "simulate":
        return simulate(settings, args.frames, args.pattern, args.out)
    print(board.build(settings, args.out))
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Error, OSError) as error:
        sys.exit(f"ulx3s: {error}")

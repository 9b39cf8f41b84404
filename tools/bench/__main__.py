"""Measure the host code, and print Markdown tables. A figure that misses its target says MISSED."""

import argparse
import os

import imagecodecs
import numba

from . import commands, quality, scaling, sizes, throughput

PARTS = {
    part.__name__: part
    for part in (
        throughput.peers,
        sizes.sizes,
        scaling.threads,
        throughput.cases,
        commands.startup,
        quality.quality,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.bench", description=__doc__)
    summaries = "; ".join(f"{name}: {part.__doc__}" for name, part in PARTS.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"(default: all) {summaries}")
    parser.add_argument("--codec", choices=throughput.PEER_OF, help="(default: both)")
    parser.add_argument("--megapixels", type=float, default=16, help="of the tiled pictures (default 16)")
    parser.add_argument(
        "--repeats",
        type=int,
        default=3,
        help="the best counts; for threads, the median of 5 to 10 times as many (default 3)",
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}, not {', '.join(sorted(unknown))}")
    if args.repeats < 1 or not 0.01 <= args.megapixels <= 1000:
        parser.error("--repeats must be at least 1, and --megapixels from 0.01 to 1000")
    args.codecs = [args.codec] if args.codec else list(throughput.PEER_OF)
    libraries = imagecodecs.jpeg8_version(), imagecodecs.htj2k_version(), imagecodecs.jpeg2k_version()
    print(f"Numba {numba.__version__}, {', '.join(libraries)}")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} at the start")
    for name in args.parts or PARTS:
        PARTS[name](args)


if __name__ == "__main__":
    main()

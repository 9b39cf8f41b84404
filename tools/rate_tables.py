"""Retrain the rate tables that ship with `dct`: `python -m tools.rate_tables [options of skycodec train]`."""

import sys
from pathlib import Path

from skycodec import cli, rate
from skycodec.rate.table import SHIPPED_BITS

from . import corpus

#: Up to 12 bpp, since the paper's rule looks up four times the target.
RATES = "0.25,0.5,1,2,3,4,6,12"


def main() -> int:
    """As in the paper, the tables are for profile `paper` and are trained on the colour images."""
    images = [*corpus.paths("raw"), *(path for path in corpus.paths("aerial") if path.stem.endswith("_rgb"))]
    for bits in SHIPPED_BITS:
        table = Path(rate.__file__).parent / "tables" / f"dct-{bits}.csv"
        options = ["--profile", "paper", "--bits", str(bits), "--rates", RATES, "--pixels", "229376"]
        options += ["--population", "10", "--generations", "8"]
        if status := cli.main(["train", *map(str, images), "--out", str(table), *options, *sys.argv[1:]]):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())

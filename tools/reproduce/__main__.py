"""`make reproduce`: print each paper's claims beside our results, and with --write update the docs."""

import argparse
import importlib
import sys
import time
from pathlib import Path

import skycodec
from skycodec.output import write_bytes

from .findings import spliced

SECTIONS = ("dct", "slcc", "split", "twolayer")
PAGE = Path(__file__).parents[2] / "docs" / "claims.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.reproduce", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--write", action="store_true", help="put the tables into docs/claims.md")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"a section is one of {', '.join(SECTIONS)}, not {min(unknown)!r}")
    for name in args.sections or SECTIONS:
        start = time.process_time()
        section = importlib.import_module(f"{__package__}.{name}")
        try:
            text = section.measure(section.images()).markdown()
        except skycodec.Error as error:
            raise SystemExit(f"{name}: {error}") from None
        print(f"## {name}\n\n{text}\n", flush=True)
        print(f"{name} took {time.process_time() - start:.0f} s of processor time", file=sys.stderr)
        if args.write:
            write_bytes(PAGE, spliced(PAGE.read_text("utf-8"), name, text).encode())


if __name__ == "__main__":
    main()

"""Flip single bits in the memories and flip-flops of a core, and print the share of each outcome."""

import argparse
import sys

from skycodec.cli import simulate
from skycodec_hw import CORES
from skycodec_model.errors import Error
from skycodec_model.scenes import scene
from skycodec_sim.upsets import OUTCOMES, Campaign, Tally

#: The core is no larger than the frame needs, so that most of its memory is in use.
WIDTH, HEIGHT, BITS, STEP = 96, 64, 14, 4
OPTIONS = {"dct": {}, "slcc": {"layers": 1, "output_buffer": 2048}}


def campaign(core: str, *, protect: bool = True, seed: int = 0) -> Campaign:
    """Lossy frames, for which no signature of the pixels lets the ground see an error."""
    options = simulate.core_options(core, step=STEP, bits=BITS, engine="model")
    image = scene(HEIGHT, WIDTH, bits=BITS)
    config, (frame,) = simulate.core_frames(
        [image], options, max_width=WIDTH, protect=protect, **OPTIONS[core]
    )
    return Campaign(config, frame, seed)


def faults(tally: Tally) -> list[str]:
    """How the flips in memories break what `--protect` promises. Only the host can mend the table of `dct`."""
    lasting = [each for each in tally.lasting if each.contents is None and ".u_matrices." not in each.name]
    return [
        *(f"{tally.outcomes[name]} were {name}" for name in OUTCOMES[2:] if tally.outcomes[name]),
        *(f"one in {each.name} spoilt the next frame too" for each in lasting),
        *(f"one in {each.name} did not mark its frame" for each in tally.unmarked),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.upsets", description=__doc__)
    parser.add_argument("--core", choices=CORES, default="slcc", help="(default slcc)")
    parser.add_argument("--flips", type=int, default=1000, help="of each kind (default 1000)")
    parser.add_argument("--no-protect", dest="protect", action="store_false", help="a core without parity")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.flips < 1:
        parser.error(f"--flips must be 1 or more, not {args.flips}")
    trials = campaign(args.core, protect=args.protect, seed=args.seed)
    columns = ["flips in", "bits", *OUTCOMES, "next frame bad too"]
    print(f"| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    broken = []
    for kind, memories in (("memories", True), ("flip-flops", False)):
        tally = trials.run(args.flips, memories=memories)
        counts = [*(tally.outcomes[name] for name in OUTCOMES), len(tally.lasting)]
        print(
            f"| {kind} | {tally.bits:,} | {' | '.join(f'{n / args.flips:.1%}' for n in counts)} |", flush=True
        )
        broken += faults(tally) if memories and args.protect else []
    if broken:
        raise Error("of the flips in memories, " + "; ".join(broken))


if __name__ == "__main__":
    try:
        main()
    except Error as error:
        sys.exit(f"upsets: {error}")

"""`skycodec send`: play streams into a link at a given speed, with chosen faults."""

import argparse
import time
from collections.abc import Iterable

from skycodec.stream import sources

from . import Result, options

_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def _speed(text: str) -> float:
    try:
        return float(text[:-1]) * _PREFIXES[text[-1]] if text[-1:] in _PREFIXES else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected bits per second, such as 9600 or 2M, not {text!r}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="IN.sky", nargs="+", help="played one after the other")
    parser.add_argument(
        "output", metavar="DESTINATION", help="udp://HOST:PORT, - for standard output, or a file"
    )
    parser.add_argument(
        "--speed",
        type=_speed,
        metavar="BIT/S",
        help="such as 500k or 2M (default: 10M for UDP, else no limit)",
    )
    parser.add_argument(
        "--radio-bytes",
        type=int,
        metavar="N",
        help="cut the stream into radio frames of N bytes, not packets",
    )
    faults = parser.add_argument_group("faults, as chances from 0 to 1")
    faults.add_argument("--loss", type=float, default=0, metavar="P", help="a packet or radio frame is lost")
    faults.add_argument("--repeat", type=float, default=0, metavar="P", help="it comes twice")
    faults.add_argument("--reorder", type=float, default=0, metavar="P", help="it comes up to 8 places late")
    faults.add_argument("--bit-errors", type=float, default=0, metavar="P", help="a bit is flipped")
    faults.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same faults"
    )


def run(args: argparse.Namespace) -> Result:
    import skycodec
    from skycodec import channel
    from skycodec.downlink.sender import send

    to_pipe = options.to_pipe(args)
    link = channel.Link(args.loss, args.repeat, args.reorder, args.bit_errors, seed=args.seed)
    for path in args.inputs:  # A misspelt name should not come to light halfway.
        with sources.open_input(path):
            pass
    pieces: Iterable[bytes] = (
        packet for path in args.inputs for packet in skycodec.packets(sources.read_stream(path))
    )
    if args.radio_bytes is not None:
        pieces = channel.radio_frames(pieces, args.radio_bytes)
    start = time.monotonic()
    count, size = send(link.carry(pieces), args.output, speed=args.speed, inputs=args.inputs)
    seconds = time.monotonic() - start
    unit = "packets" if args.radio_bytes is None else "radio frames"
    text = f"sent {count} {unit}, {size} bytes, in {seconds:.1f} s; {link.lost} were lost on purpose"
    return Result(
        {"sent": count, "bytes": size, "seconds": seconds, "lost": link.lost}, "" if to_pipe else text
    )

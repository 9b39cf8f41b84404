"""`slcc` beside OpenJPH on frames of the sizes that cameras have, where each call's fixed cost shows."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from skycodec.peers import PEERS

from .common import GRAY, judged, picture, race, table, tile
from .throughput import WAYS, Call, options_for, warm_calls

#: Width, height, rate (None is lossless) and the least ratio to the peer, both ways.
CASES = ((160, 120, None, 0.7), (640, 512, None, 1), (256, 256, 2, 0), (640, 512, 2, 0))


def sizes(args: Namespace) -> None:
    """slcc beside its peer on small frames"""

    def rows() -> Iterator[list[str]]:
        for width, height, rate, target in CASES:
            for name in GRAY:
                image = tile(picture(name), height, width)
                own, own_rate = warm_calls(image, **options_for(image, "slcc", "tuned", rate))
                peer = PEERS["htj2k"](image)
                encode = partial(peer.encode, peer.setting_for(own_rate) if rate else None)
                theirs: dict[str, Call] = {"encode": encode, "decode": partial(peer.decode_raw, encode())}
                calls = {
                    (way, side): call for way in WAYS for side, call in enumerate((own[way], theirs[way]))
                }
                seconds = race(calls, 20 * args.repeats)
                row = [f"{width}x{height}", Path(name).stem, f"{own_rate:.2f}" if rate else "lossless"]
                for way in WAYS:
                    ratio = seconds[way, 1] / seconds[way, 0]
                    row.append(f"{1000 * seconds[way, 0]:.2f} / {1000 * seconds[way, 1]:.2f}")
                    row.append(judged(f"{ratio:.2f}x", ratio >= target))
                yield row

    if "slcc" in args.codecs:
        head = ["frame", "image", "bpp", "encode", "speed", "decode", "speed"]
        table("slcc / HTJ2K on small frames, in ms on one thread", head, rows())

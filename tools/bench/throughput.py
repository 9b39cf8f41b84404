"""Calls of the public API in this process: beside the peers, and the papers' cases."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import skycodec
from skycodec.peers import PEERS

from .common import GRAY, PROFILES, RGB, Image, bpp, judged, picture, race, square, step_for, table, tile

PEER_OF = {"dct": "jpeg12", "slcc": "htj2k"}
#: The least ratios to the peer, encoding and decoding, for gray pictures at 2 bpp.
TARGETS = {
    ("dct", "paper"): (3, 1.5),
    ("dct", "tuned"): (3, 1.5),
    ("slcc", "paper"): (1, 1),
    ("slcc", "tuned"): (1, 0.5),
}
WAYS = ("encode", "decode")

Call = Callable[..., Any]


def warm_calls(image: Image, threads: int = 1, **options: Any) -> tuple[dict[str, Call], float]:
    """An encode and a decode, both warmed, and their rate."""
    encode = partial(skycodec.encode, image, threads=threads, **options)
    data = encode()
    decode = partial(skycodec.decode, data, threads=threads)
    decode()
    return {"encode": encode, "decode": decode}, bpp(data, image)


def options_for(source: Image, codec: str, profile: str, rate: float | None) -> dict[str, Any]:
    options: dict[str, Any] = {"codec": codec, "profile": profile}
    return {**options, "step": step_for(source, rate, **options)} if rate else {**options, "lossless": True}


def _beside_peer(name: str, codec: str, rate: float | None, args: Namespace) -> Iterator[list[object]]:
    source = picture(name)
    image = square(source, args.megapixels)
    peer, small_peer = PEERS[PEER_OF[codec]](image), PEERS[PEER_OF[codec]](source)
    for profile in PROFILES:
        own, own_rate = warm_calls(image, **options_for(source, codec, profile, rate))
        # The peer follows our rate, since profile `paper` of slcc has only powers of two as steps.
        encode = partial(peer.encode, small_peer.setting_for(own_rate) if rate else None)
        data = encode()
        theirs: dict[str, Call] = {"encode": encode, "decode": partial(peer.decode_raw, data)}
        calls = {(way, side): call for way in WAYS for side, call in enumerate((own[way], theirs[way]))}
        speed = {key: image.size / seconds / 1e6 for key, seconds in race(calls, args.repeats).items()}
        rates = f"{own_rate:.2f} / {peer.bpp(data):.2f}"
        row: list[object] = [Path(name).stem, profile, rates if rate else f"lossless: {rates}"]
        for way, target in zip(WAYS, TARGETS[codec, profile], strict=True):
            ratio = speed[way, 0] / speed[way, 1]
            row.append(f"{speed[way, 0]:.0f} / {speed[way, 1]:.0f}")
            row.append(judged(f"{ratio:.2f}x", ratio >= target or rate != 2 or name == RGB))
        yield row


def peers(args: Namespace) -> None:
    """each codec beside its peer, on one thread"""
    head = ["image", "profile", "bpp", "encode", "ratio", "decode", "ratio"]
    for codec in args.codecs:
        others = [1, 6] if codec == "dct" else [1, 6, None]  # dct has no lossless mode.
        cases = [(name, 2) for name in (*GRAY, RGB)] + [(name, r) for name in (GRAY[-1], RGB) for r in others]
        rows = (row for name, rate in cases for row in _beside_peer(name, codec, rate, args))
        table(f"{codec} / {PEERS[PEER_OF[codec]].label}, in Msample/s on one thread", head, rows)


def cases(args: Namespace) -> None:
    """the papers' frame sizes, and the golden model"""
    gray, rgb = picture(GRAY[0]), picture(RGB)
    known = [
        ("dct", "8192x6144 RGB", rgb, (6144, 8192), "fast", (1, 1)),
        ("slcc", "720x576 gray", gray, (576, 720), "fast", (0.005, None)),
        *((codec, "640x512 gray, golden model", gray, (512, 640), "model", (5, 5)) for codec in PEER_OF),
    ]

    def rows() -> Iterator[list[str]]:
        for codec, label, source, size, engine, limits in known:
            for profile in PROFILES if codec in args.codecs else ():
                calls, rate = warm_calls(tile(source, *size), **options_for(source, codec, profile, 2))
                calls = {way: partial(call, engine=engine) for way, call in calls.items()}
                seconds = race(calls, 1 if engine == "model" else args.repeats * (1 if source is rgb else 20))
                cells = [
                    judged(f"{1000 * seconds[way]:.1f}", limit is None or seconds[way] < limit)
                    for way, limit in zip(WAYS, limits, strict=True)
                ]
                yield [label, codec, profile, f"{rate:.2f}", *cells]

    table("Single frames, in ms on one thread", ["frame", "codec", "profile", "bpp", *WAYS], rows())

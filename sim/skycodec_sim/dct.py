"""The golden model's side of the `dct` core's benches."""

import random
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from skycodec_hw.config import CoreConfig
from skycodec_hw.dct import Config
from skycodec_model.dct import codec, parameters
from skycodec_model.dct.matrices import MIN_CODE, Quality, max_code
from skycodec_model.header import PROFILES, Header

from .frames import Coded, packet_bytes


def encode(image: NDArray[Any], header: Header, qualities: Sequence[Quality]) -> Coded:
    """The unpacked zones. A zone's count is the size of its packet."""
    packets = codec.encode_unpacked(image, header, qualities)
    return Coded(packets, [packet_bytes(header, packet) for packet in packets])


def random_config(rng: random.Random) -> CoreConfig:
    bands = rng.choice((1, 3))
    return Config(
        version=rng.choice((1, 2, 2)),
        protect=rng.random() < 0.5,
        band_order=rng.choice(("rgb", "gbr")) if bands == 3 else "rgb",
        profile=rng.choice(PROFILES),
        bits=rng.choice((16, rng.randint(8, Config.MAX_BITS))),
        max_width=rng.choice((rng.randint(1, 20), rng.randint(21, 300))),
        bands=bands,
        lanes=rng.choice(Config.LANES),
    )


def _random_quality(rng: random.Random, header: Header) -> Quality:
    """The finest step, any step, or matrices of any codes."""
    kind = rng.randrange(4)
    if kind == 0:
        codes = [rng.randint(MIN_CODE, max_code(header.bits)) for _ in range(64 << header.colour)]
        return Quality(tuple(codes[:64]), tuple(codes[64:]))
    return parameters.quality(
        header, parameters.MIN_STEP * 2 ** (rng.uniform(0, header.bits + 3) * (kind > 1))
    )


def random_coding(rng: random.Random, config: CoreConfig, header: Header) -> tuple[Header, list[Quality]]:
    roundings: list[str | float] = [*parameters.ROUNDINGS, rng.uniform(0, 0.5)]
    header = parameters.configure(
        header,
        subsampling=rng.choice(parameters.SUBSAMPLINGS) if header.colour else None,
        rounding=rng.choice(roundings),
    )
    choices = [_random_quality(rng, header) for _ in range(min(header.zones, 3))]
    return header, [choices[zone % len(choices)] for zone in range(header.zones)]

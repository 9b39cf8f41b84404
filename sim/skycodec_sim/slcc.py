"""The golden model's side of the `slcc` core's benches."""

import random
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from skycodec_hw.slcc import Config
from skycodec_model.header import PROFILES, Header
from skycodec_model.slcc import codec, parameters, steps

from .frames import Coded


def encode(image: NDArray[Any], header: Header, qualities: Sequence[int]) -> Coded:
    """The packets of both layers. A zone's count is the bytes of layer 1 that were coded during it."""
    return Coded(*codec.encode_counted(image, header, qualities), parameters.two_layers(header))


def random_config(rng: random.Random) -> Config:
    block_width, block_height = rng.choice(((0, 0), (16, 4), (32, 8), (16, 16)))
    return Config(
        profile=rng.choice(PROFILES),
        bits=rng.choice((16, rng.randint(8, Config.MAX_BITS))),
        max_width=rng.choice((rng.randint(1, 20), rng.randint(21, 400))),
        bands=rng.choice((1, 3)),
        lanes=rng.choice(Config.LANES),
        levels=rng.choice((parameters.DEFAULT_LEVELS, rng.randint(1, parameters.MAX_LEVELS))),
        block_width=block_width,
        block_height=block_height,
        layers=rng.choice((1, 2)),
        output_buffer=rng.choice((0, rng.randint(1, 20_000))),
        protect=rng.random() < 0.3,
    )


def _random_quality(rng: random.Random, header: Header) -> int:
    """The finest step, any code, or more often a step that leaves something to code."""
    useful = steps.UNIT_CODE + rng.randint(-2 * steps.OCTAVE, steps.OCTAVE * (header.bits - header.shift))
    return rng.choice((0, rng.randint(0, steps.MAX_CODE), useful, useful, useful))


def random_coding(rng: random.Random, config: Config, header: Header) -> tuple[Header, list[int]]:
    mode = rng.choice(config.modes)
    header = parameters.configure(
        header,
        lossless=mode == "lossless",
        layered=mode == "layered",
        levels=config.levels,
        block=config.block,
        colour=header.colour,
        zone_lines=header.zone_lines,
    )
    choices = [_random_quality(rng, header) for _ in range(3)]
    return header, [rng.choice(choices) for _ in range(header.zones)]

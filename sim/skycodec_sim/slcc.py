"""The golden model's side of the `slcc` core's benches."""

import random
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

from numpy.typing import NDArray

from skycodec_hw.slcc import Config, Rate
from skycodec_model.header import PROFILES, Header, Stamp
from skycodec_model.rate.encoder import Encoder
from skycodec_model.slcc import codec, parameters, steps

from .frames import Coded, Rerun, expected_packets


def encode(image: NDArray[Any], header: Header, qualities: Sequence[int]) -> Coded:
    """The packets of both layers. A zone's count is the bytes of layer 1 that were coded during it."""
    packets, counts = codec.encode_counted(image, header, qualities)
    return Coded(packets, counts, parameters.two_layers(header), parameters.is_exact(header))


def rated(
    encoder: Encoder,
    image: NDArray[Any],
    header: Header,
    rate: Rate,
    announced_height: int | None = None,
) -> Rerun:
    """A frame as a core with RATE set codes it, after those that `encoder` has seen. It has no timestamp."""
    two_layers = parameters.two_layers(header)
    own = expected_packets(
        header, Coded([], [], two_layers), stamp=Stamp(signature=0 if two_layers else None)
    )
    reserved = rate.extra_bytes + sum(len(packet.data) for packet in own if not packet.dest)
    coded = encoder.encode(image, header, rate.rate, reserved, rate.buffer, announced_height)
    totals = [0, *(bits // 8 for bits in accumulate(map(sum, coded.bits)))]
    counts = [after - before for before, after in pairwise(totals)]
    return Rerun(image, header, [rate] * header.zones, Coded(coded.packets, counts, two_layers, two_layers))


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
        version=rng.choice((1, 2, 2)),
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
    chain: dict[str, Any] = {}
    if config.chained:
        size = rng.choice((None, None, rng.randint(256, 300), rng.randint(256, 5000)))
        chain = {"interleave": True, "packet_bytes": size}
        if rng.random() < 0.3:
            chain["latency"] = 2**20
    header = parameters.configure(
        header,
        lossless=mode == "lossless",
        layered=mode == "layered",
        levels=config.levels,
        block=config.block,
        colour=header.colour,
        zone_lines=header.zone_lines,
        **chain,
    )
    choices = [_random_quality(rng, header) for _ in range(3)]
    return header, [rng.choice(choices) for _ in range(header.zones)]

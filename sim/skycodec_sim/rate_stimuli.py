"""Frames for rate controllers without a codec: pictures that are only contrasts, and a law for their bits."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from skycodec_model.header import Header
from skycodec_model.rate import settings
from skycodec_model.rate.controller import OCTAVE, Controller, Setting
from skycodec_model.slcc import parameters

#: Octaves of contrast. Below FLAT a zone has nothing in it.
FLAT, BUSIEST = -2.0, 15.0


class Zone(NamedTuple):
    """What the model was told, and what it chose."""

    activity: int
    lines: list[int]
    level: int
    bits: list[int]
    cut_short: bool


class Frame(NamedTuple):
    header: Header
    setting: Setting
    #: As the register has it.
    buffer: int
    zones: list[Zone]


def _contrasts(rng: random.Random, count: int) -> list[float]:
    contrasts = [rng.uniform(0, 10)]
    for _ in range(count - 1):
        leap = rng.choice([FLAT - 1, BUSIEST, rng.uniform(0, 10)]) if rng.random() < 0.25 else contrasts[-1]
        contrasts.append(min(leap + rng.gauss(0, 0.3), BUSIEST))
    return contrasts


def _bits(header: Header, scale: int, lines: int, contrast: float, level: int) -> int:
    samples = 3 * header.width * header.bands * lines / 4 ** (scale + 1)
    per_sample = math.log2(1 + 4 ** (contrast + scale - (level / OCTAVE))) / 2 if contrast > FLAT else 0
    return round((samples * per_sample) + (200 if lines and scale % 2 else 0))


def sequence(
    rng: random.Random, header: Header, rate: int, buffer: int = 0, frames: int = 4, cut_short: bool = False
) -> Iterator[Frame]:
    """A scene twice, then another, through the model. With `cut_short` the second frame ends early."""
    header, controller = parameters.configure(header, zone_lines=header.zone_lines), Controller()
    setting = settings.setting(header, rate, 104, buffer or None)
    scenes = [_contrasts(rng, header.zones) for _ in range(frames)]
    for number in range(frames):
        controller.start(setting)
        zones, stop = [], header.zones // 2 if cut_short and number == 1 else header.zones
        for zone, contrast in enumerate(scenes[number // 2][: stop + 1]):
            pairs, lines = (header.width // 2) * header.bands, settings.coded_lines(header, zone)
            activity = round(pairs * 2 ** (contrast + rng.gauss(0, 0.1))) if contrast > FLAT else 0
            level = controller.decide(activity, lines)
            bits = [_bits(header, scale, count, contrast, level) for scale, count in enumerate(lines)]
            zones.append(Zone(activity, lines, level, bits, zone == stop))
            controller.cut_short() if zone == stop else controller.learn(bits)
        yield Frame(header, setting, buffer, zones)


def corners(bands: int, max_width: int, seed: int = 0) -> Iterator[tuple[str, list[Frame]]]:
    """Sequences that reach each of the controller's limits."""
    rng = random.Random(seed)

    def header(width: int, height: int, zone_lines: int = 16) -> Header:
        return Header(codec="slcc", width=width, height=height, bands=bands, zone_lines=zone_lines)

    yield "a camera", list(sequence(rng, header(max_width, 200), 256))
    yield "a small buffer", list(sequence(rng, header(max_width, 130), 1024, 700, cut_short=True))
    yield "too low a rate", list(sequence(rng, header(33, 100), 1, 16, frames=2))
    yield "too high a rate", list(sequence(rng, header(1, 49), 8191, 2**24 - 1, frames=3))
    yield "one line", list(sequence(rng, header(2, 1), 300, frames=2))
    yield "past the horizon", list(sequence(rng, header(max_width, 9000, 1024), 8000, frames=2))

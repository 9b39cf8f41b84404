"""Random frames for a core, and the ways in which a camera can get them wrong."""

import dataclasses
import random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_hw.config import CoreConfig
from skycodec_hw.registers import Status
from skycodec_model.header import PROFILES, ZONE_MULTIPLE, Header
from skycodec_model.scenes import scene

from .drivers.wire import TLAST, TUSER
from .frames import Frame, reference, video
from .script import Mangled


def _picture(rng: random.Random, header: Header, content: str) -> NDArray[Any]:
    shape = (header.height, header.width, header.bands)
    image = scene(*shape, bits=header.bits, signed=header.signed, content=content, seed=rng.getrandbits(31))
    return ((image >> header.shift) << header.shift).reshape(shape).astype(header.dtype)


def random_frame(
    rng: random.Random, config: CoreConfig, width: int, height: int, content: str = "noise", **settings: int
) -> Frame:
    """A frame with random qualities, and random settings except for those given or fixed in the core."""
    values = {
        "bits": rng.choice((config.bits, rng.randint(8, config.bits))),
        "zone": rng.choice((1, 1, 2, 3)),
        **{name: rng.getrandbits(1) for name in ("signed", "colour", "profile", "band_axis", "metadata")},
        **settings,
        **config.fixed(),
    }
    bits = values["bits"]
    header = Header(
        version=config.version,
        codec=config.CODEC,
        profile=PROFILES[values["profile"]],
        width=min(width, config.max_width),
        height=height,
        bands=config.bands,
        bits=bits,
        signed=bool(values["signed"]),
        colour=bool(values["colour"]),
        itemsize=values.get("itemsize", rng.choice([size for size in (1, 2, 4, 8) if 8 * size >= bits])),
        band_axis=bool(values["band_axis"]),
        shift=values.get("shift", rng.choice((0, rng.randrange(bits)))),
        zone_lines=values["zone"] * ZONE_MULTIPLE,
        metadata=bool(values["metadata"]),
    )
    header, qualities = reference(config).random_coding(rng, config, header)
    return Frame(_picture(rng, header, content), header, qualities)


def another(rng: random.Random, frame: Frame, content: str = "noise") -> Frame:
    """A new picture with the same settings and qualities."""
    return Frame(_picture(rng, frame.header, content), frame.header, frame.qualities)


def steady(frame: Frame) -> Frame:
    """The frame with its first zone's quality throughout."""
    return dataclasses.replace(frame, qualities=[frame.qualities[0]] * len(frame.qualities))


def possible_faults(config: CoreConfig, header: Header) -> list[Status]:
    """What `mangle` can do to frames like this."""
    beats = -(-header.width // config.lanes)
    conditions = {
        Status.SHORT_LINE: beats > 1,
        Status.LONG_LINE: True,
        Status.EARLY_START: beats * header.height > 1,
        Status.STRAY_PIXELS: True,
        Status.LOST_BITS: header.shift > 0 or header.bits < config.bits,
    }
    return [fault for fault, possible in conditions.items() if possible]


def mangle(rng: random.Random, config: CoreConfig, frame: Frame, fault: Status) -> Mangled:
    """The frame with one fault. After EARLY_START the camera must send another frame."""
    header, image = frame.header, frame.image.copy()
    beats = video(config, image)
    per_line = len(beats) // header.height
    line = rng.choice((0, header.height - 1, rng.randrange(header.height)))
    start, end = line * per_line, (line + 1) * per_line
    extra = beats[: rng.randint(1, min(len(beats), 2 * per_line))]
    extra = extra.marked([0] * (len(extra) - 1) + [TLAST])

    if fault == Status.SHORT_LINE:
        kept = rng.choice((1, per_line - 1, rng.randrange(1, per_line)))
        head = beats[: start + kept]
        beats = head.marked([*head.marks[:-1], head.marks[-1] | TLAST]) + beats[end:]
        image[line, kept * config.lanes :] = 0
    elif fault == Status.LONG_LINE:
        head = beats[:end]
        beats = head.marked([*head.marks[:-1], head.marks[-1] & TUSER]) + extra + beats[end:]
    elif fault == Status.EARLY_START:
        kept = rng.choice((1, len(beats) - 1, max(start, 1), rng.randrange(1, len(beats))))
        beats = beats[:kept]
        line, column = divmod(kept, per_line)
        image[line, column * config.lanes :] = image[line + 1 :] = 0
    elif fault == Status.STRAY_PIXELS:
        beats = extra + beats
    else:
        wrong = image.astype(np.int64)
        bit = rng.choice([*range(header.shift), *range(header.bits, config.bits)])
        wrong[line, rng.randrange(header.width), rng.randrange(header.bands)] ^= 1 << bit
        beats = video(config, wrong)
    return Mangled(image, header, frame.qualities, beats, fault)

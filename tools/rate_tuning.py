"""Fit the constants of one-pass rate control, and write them into `skycodec_model.rate.tuning`.

Each picture is coded once at every step of a wide range. The controller then runs against those counts, which
makes a trial of its constants cheap. `make rates` reports on the sources that are not used here.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import skycodec
from skycodec import codec
from skycodec.encoding.plan import plan
from skycodec.rate.one_pass.meter import activities
from skycodec.rate.one_pass.rules import DELAY_ZONES, coded_lines
from skycodec.rate.one_pass.steering import Steering
from skycodec.stream import container
from skycodec_model.rate import settings, tuning
from skycodec_model.rate.controller import OCTAVE, Tuning

from . import corpus

#: The names of the pictures that the constants are fitted to start with one of these. None is thermal.
SOURCES = ("landsat8_", "drone_", "mt_tam")
RATES = (0.5, 1, 2)
#: The steps that are coded, in octaves above the mean difference between neighbours.
OCTAVES = np.array([-5, -3, -2, -1, 0, 1, 2, 3, 4, 6])
#: A share of its size by which a frame may miss for free, and the dB that each further percent counts as.
FREE_MISS, DB_PER_PERCENT = 0.025, 2.0
START = Tuning(offset=0, tilt=OCTAVE, margin=0, last_margin=0, fall=OCTAVE // 4, least_rest=16)
STRIDES = (32, 16, 8, 4)


class Trace:
    """Every zone's bits and squared error at every level."""

    def __init__(self, image: NDArray[Any], name: str) -> None:
        job, coder = plan(image, codec=name, step=1, zone_lines=16), codec.zoned(name)
        self.header = header = job.header
        self.activities = activities(job.image, header)
        self.delay = 1 if settings.on_chip(header) else DELAY_ZONES
        usual = round(math.log2((fmean(self.activities) / ((header.width // 2) * header.bands)) + 0.25))
        bits, errors = [], []
        for octave in (usual + OCTAVES).tolist():
            encoder: Any = coder.zone_encoder(header)
            packets, counts = [], []
            quality = coder.quality(header, max(2.0 ** (octave + header.shift), 0.25))
            for top in range(0, header.height, header.zone_lines):
                coded, count = encoder.push(job.image[top : top + header.zone_lines], quality)
                counts.append(encoder.writer.level_bits if self.delay == 1 else np.array([8 * count]))
                packets += coded
            decoded = coder.decode(header, packets, header.full_view).image
            by_line = np.square(decoded.astype(np.float32) - job.image).sum(axis=(1, 2))
            ends = np.cumsum([coded_lines(header, zone)[0] for zone in range(header.zones)])
            errors.append([part.sum() for part in np.split(by_line, ends[:-1])])
            bits.append(counts)
        self._levels = np.arange(OCTAVE * (usual + OCTAVES[0]), OCTAVE * (usual + OCTAVES[-1]) + 1)
        self._bits = self._filled_in(np.array(bits)).astype(np.int64)
        self._errors = self._filled_in(np.array(errors))

    def _filled_in(self, measured: NDArray[Any]) -> NDArray[Any]:
        """The values at every level, straight in the logarithm between those that were coded."""
        places = np.interp(
            self._levels - self._levels[0], OCTAVE * (OCTAVES - OCTAVES[0]), range(len(OCTAVES))
        )
        below = np.minimum(places.astype(int), len(OCTAVES) - 2)
        share = (places - below).reshape(-1, *[1] * (measured.ndim - 1))
        filled: NDArray[Any] = (measured[below] + 1.0) ** (1 - share) * (measured[below + 1] + 1.0) ** share
        return filled

    def run(self, bpp: float, constants: Tuning) -> tuple[float, float]:
        """By what share a first frame misses its size, and its dB below one step for the same bytes."""
        header, steering = self.header, Steering()
        places: list[int] = []
        reserved = container.overhead(header)
        steering.start(
            settings.setting(header, settings.rate_register(bpp), reserved)._replace(tuning=constants)
        )
        for zone, activity in enumerate(self.activities):
            if zone >= self.delay:
                steering.learn(self._bits[places[zone - self.delay], zone - self.delay])
            level = steering.decide(activity, coded_lines(header, zone))
            places.append(min(max(level - self._levels[0], 0), len(self._levels) - 1))
        chosen = np.array(places), np.arange(header.zones)
        bits = self._bits[chosen].sum()
        even = np.interp(-bits, -self._bits.sum(axis=(1, 2)), np.log10(self._errors.sum(axis=1)))
        miss = ((bits + (8 * reserved)) / (bpp * header.width * header.height)) - 1
        return miss, 10 * (math.log10(self._errors[chosen].sum()) - even)


def views(image: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Camera-sized parts of a picture, the right way up, upside down and on its side."""
    width = 640 if image.ndim == 2 else 320
    yield image[:512, :width]
    yield image[::-1, ::-1][:480, :width]
    yield image.swapaxes(0, 1)[-496:, :width]


def badness(traces: Sequence[Trace], constants: Tuning) -> float:
    results = [trace.run(bpp, constants) for trace in traces for bpp in RATES]
    return fmean(loss + (100 * DB_PER_PERCENT * max(abs(miss) - FREE_MISS, 0)) for miss, loss in results)


def fit(traces: Sequence[Trace]) -> Tuning:
    """Move one constant at a time while that helps, by ever smaller strides."""
    best, least = START, badness(traces, START)
    for stride in STRIDES:
        for name in Tuning._fields:
            for move in (stride, -stride):
                while True:
                    trial = best._replace(**{name: getattr(best, name) + move})
                    if (
                        min(trial.fall, trial.least_rest) < 0
                        or (found := badness(traces, trial)) > least - 0.002
                    ):
                        break
                    best, least = trial, found
    return best


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    images = [skycodec.imread(path) for path in corpus.paths() if path.stem.startswith(SOURCES)]
    parts = [part for image in images for part in views(image)]
    fitted = {
        name: fit([Trace(part, name) for part in tqdm(parts, name, disable=None)]) for name in codec.ZONED
    }
    head = Path(tuning.__file__).read_text().partition("TUNINGS")[0]
    rows = "".join(f'    "{name}": {constants},\n' for name, constants in fitted.items())
    Path(tuning.__file__).write_text(f"{head}TUNINGS = {{\n{rows}}}\n")
    print(rows, end="")


if __name__ == "__main__":
    main()

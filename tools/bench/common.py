"""Pictures, timers and tables for every part of the benchmark."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import skycodec
from tools import corpus

Image = NDArray[Any]
Key = TypeVar("Key")

PROFILES = ("paper", "tuned")
GRAY = ("thermal/xtr_pipes.tif", "aerial/rededge_orchard_nir.tif", "aerial/landsat8_australia.tif")
RGB = "aerial/landsat8_tokyo_rgb.tif"


def picture(name: str) -> Image:
    return skycodec.imread(corpus.root() / name)


def tile(image: Image, height: int, width: int) -> Image:
    """A picture repeated to a size.

    Each column of tiles starts at another line. Plain tiles would repeat inside a zone, where LZ4
    would find them, and the rate would mean nothing.
    """
    across, down = -(-width // image.shape[1]), -(-height // len(image))
    band = np.hstack([np.roll(image, k * (len(image) // across + 1), axis=0) for k in range(across)])
    return np.ascontiguousarray(np.concatenate([band[:, :width]] * down)[:height])


def square(image: Image, megapixels: float) -> Image:
    side = round(1024 * math.sqrt(megapixels))
    return tile(image, side, side)


def bpp(data: bytes, image: Image) -> float:
    return 8 * len(data) / (image.shape[0] * image.shape[1])


def step_for(image: Image, rate: float, *, rounds: int = 9, **options: Any) -> float:
    """By bisection, the step whose file comes nearest to `rate`."""
    fine, coarse, misses = 0.25, 2.0**15, {}
    for _ in range(rounds):
        step = math.sqrt(fine * coarse)
        excess = math.log(bpp(skycodec.encode(image, step=step, threads=1, **options), image) / rate)
        fine, coarse = (step, coarse) if excess > 0 else (fine, step)
        misses[step] = abs(excess)
    return min(misses, key=misses.__getitem__)


def race(
    calls: Mapping[Key, Callable[[], Any]], repeats: int, clock: Callable[[], float] = time.process_time
) -> dict[Key, float]:
    """Each call's best time in seconds. They take turns, so that a change in the machine's load hits all."""
    best = dict.fromkeys(calls, math.inf)
    for _ in range(repeats):
        for key, call in calls.items():
            start = clock()
            call()
            best[key] = min(best[key], clock() - start)
    return best


def judged(text: str, met: bool) -> str:
    """A figure that has a target."""
    return text if met else f"{text} MISSED"


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n## {title}\n")
    for lines in ([head, ["---"] * len(head)], rows):
        for line in lines:
            print(f"| {' | '.join(map(str, line))} |", flush=True)

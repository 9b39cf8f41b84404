"""Two threads against one, beside the most that the machine's two cores give at that moment."""

import multiprocessing
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from statistics import median
from typing import Any

from .common import GRAY, PROFILES, RGB, Image, judged, picture, square, table
from .throughput import WAYS, Call, options_for, warm_calls

TWO_THREADS = 1.7
#: Label, picture, rate, and rounds for each repeat. Short calls scatter most.
_CASES = (("gray", GRAY[-1], 2, 10), ("RGB", RGB, 2, 5), ("gray, lossless", GRAY[-1], None, 5))

#: In the second process: its own calls.
_twin_calls: dict[str, Call] = {}


def _seconds(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _prepare_twin(image: Image, options: dict[str, Any]) -> None:
    _twin_calls.update(warm_calls(image, **options)[0])


def _time_twin(way: str) -> float:
    return _seconds(_twin_calls[way])


def _cells(image: Image, options: dict[str, Any], twin: Executor, rounds: int) -> Iterator[str]:
    twin.submit(_prepare_twin, image, options).result()
    one, two = (warm_calls(image, count, **options)[0] for count in (1, 2))
    for way in WAYS:
        alone, threaded, apart = [], [], []
        for _ in range(rounds):
            alone.append(_seconds(one[way]))
            threaded.append(_seconds(two[way]))
            other = twin.submit(_time_twin, way)
            apart.append(1 / (1 / _seconds(one[way]) + 1 / other.result()))
        # A shared host's speed drifts by more than the margin here, so each round is compared with itself.
        gain, most = (median(a / b for a, b in zip(alone, times, strict=True)) for times in (threaded, apart))
        yield f"{1000 * median(alone):.0f} / {1000 * median(threaded):.0f}"
        yield judged(f"{gain:.2f}x", gain >= TWO_THREADS)
        yield f"{most:.2f}x"


def threads(args: Namespace) -> None:
    """two threads against one, by the wall clock"""

    def rows(twin: Executor) -> Iterator[list[str]]:
        for label, name, rate, rounds in _CASES:
            source = picture(name)
            image = square(source, args.megapixels)
            for codec in args.codecs:
                for profile in PROFILES if rate or codec == "slcc" else ():
                    options = options_for(source, codec, profile, rate)
                    yield [label, codec, profile, *_cells(image, options, twin, rounds * args.repeats)]

    head = ["picture", "codec", "profile", *(title for way in WAYS for title in (way, "gain", "machine"))]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as twin:
        table("One thread / two in ms, at 2 bpp or lossless", head, rows(twin))

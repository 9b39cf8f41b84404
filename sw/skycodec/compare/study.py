"""Running the comparison, and what its rows add up to."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, geometric_mean
from typing import Any

from skycodec import metrics
from skycodec.arguments import choice, integer, positive
from skycodec.encoding import samples
from skycodec.runtime import executors
from skycodec_model.errors import Error

from .contenders import BOUNDED, CONTENDERS, Image
from .crops import Window, busiest
from .measure import Row, Task, measure

RATES = (0.5, 1.0, 2.0, 4.0)
#: The others are measured against the first of these that has curves for the most images.
_ANCHORS = ("jpeg2000", "htj2k")


@dataclass(frozen=True)
class Standing:
    """A codec's figures over some images. Each is None where there is nothing to base it on."""

    codec: str
    #: Means of the Bjontegaard deltas against the anchor, in dB and percent, and over how many images.
    bd_psnr: float | None
    bd_rate: float | None
    lossy_images: int
    #: The mean rate if it coded every image, and the geometric mean of its ratio to the anchor's.
    lossless_bpp: float | None
    lossless_ratio: float | None
    lossless_images: int
    #: Geometric means over the lossy rows, or over the lossless ones if it has no others.
    encode_msps: float | None
    decode_msps: float | None


@dataclass(frozen=True)
class BoundedSize:
    """A codec's size at one bound on the error, over the `images` that it could code."""

    codec: str
    max_error: int
    #: The mean rate, and the geometric mean of its ratio to that of near-lossless JPEG-LS.
    bpp: float | None
    ratio: float | None
    images: int


def _mean(values: Iterable[float | None], mean: Any = fmean) -> float | None:
    known = [value for value in values if value is not None]
    return mean(known) if known else None


@dataclass
class Study:
    """What `compare` found."""

    images: dict[str, Image]
    codecs: list[str]
    rates: tuple[float, ...]
    rows: list[Row]
    crop_bpp: float
    windows: dict[str, Window]
    #: By image and codec.
    crops: dict[tuple[str, str], Image]
    max_errors: tuple[int, ...] = ()

    @cached_property
    def _results(self) -> dict[tuple[str, str, str], list[Row]]:
        results = defaultdict(list)
        for row in self.rows:
            if row.status == "ok":
                results[row.image, row.codec, row.mode].append(row)
        return results

    def results(self, image: str, codec: str, mode: str = "lossy") -> list[Row]:
        return self._results.get((image, codec, mode), [])

    def curve(self, image: str, codec: str) -> list[tuple[float, float]]:
        """The distinct, finite points of rate and PSNR."""
        points = {(row.bpp or 0.0, row.psnr or 0.0) for row in self.results(image, codec)}
        return sorted(point for point in points if math.isfinite(point[1]))

    @cached_property
    def anchor(self) -> str:
        order = [codec for codec in (*_ANCHORS, *self.codecs) if codec in self.codecs]
        return max(order, key=lambda codec: sum(len(self.curve(image, codec)) > 1 for image in self.images))

    def _lossless(self, image: str, codec: str) -> float | None:
        return _mean(row.bpp for row in self.results(image, codec, "lossless"))

    def standing(self, codec: str, images: Sequence[str]) -> Standing:
        curves = [(self.curve(image, self.anchor), self.curve(image, codec)) for image in images]
        gains = [metrics.bd_psnr(*pair) for pair in curves]
        sizes = [(self._lossless(image, codec), self._lossless(image, self.anchor)) for image in images]
        timed = [row for image in images for row in self.results(image, codec)]
        timed = timed or [row for image in images for row in self.results(image, codec, "lossless")]
        return Standing(
            codec,
            bd_psnr=_mean(gains),
            bd_rate=_mean(metrics.bd_rate(*pair) for pair in curves),
            lossy_images=sum(gain is not None for gain in gains),
            lossless_bpp=_mean(own for own, _ in sizes) if all(own for own, _ in sizes) else None,
            lossless_ratio=_mean((own / anchor for own, anchor in sizes if own and anchor), geometric_mean),
            lossless_images=sum(own is not None for own, _ in sizes),
            encode_msps=_mean((row.encode_msps for row in timed), geometric_mean),
            decode_msps=_mean((row.decode_msps for row in timed), geometric_mean),
        )

    def standings(self, images: Sequence[str] | None = None) -> list[Standing]:
        """Over these images, by default all; the best lossy quality first."""
        table = [self.standing(codec, images or list(self.images)) for codec in self.codecs]
        return sorted(table, key=lambda standing: math.inf if standing.bd_psnr is None else -standing.bd_psnr)

    def bounded_sizes(self) -> list[BoundedSize]:
        """For each of `max_errors`, the codecs that can promise it."""

        def rates(codec: str, bound: int) -> dict[str, float]:
            rows = (row for image in self.images for row in self.results(image, codec, "bounded"))
            return {row.image: row.bpp for row in rows if row.max_error == bound and row.bpp}

        table = []
        for bound in self.max_errors:
            theirs = rates(BOUNDED[-1], bound)
            for codec in filter(self.codecs.__contains__, BOUNDED):
                own = rates(codec, bound)
                ratio = _mean(
                    (own[image] / theirs[image] for image in own if image in theirs), geometric_mean
                )
                table.append(BoundedSize(codec, bound, _mean(own.values()), ratio, len(own)))
        return table


def checked_image(image: Any) -> Image:
    array = samples.as_array(image)
    samples.check_shape(array.shape)
    return array.astype(samples.check_dtype(array.dtype).newbyteorder("="), order="C", copy=False)


def compare(
    images: Mapping[str, Image],
    *,
    codecs: Iterable[str] = CONTENDERS,
    rates: Iterable[float] = RATES,
    crop_bpp: float | None = None,
    bits: Mapping[str, int | None] | None = None,
    pool: Executor | None = None,
    progress: bool = False,
    max_errors: Iterable[int] = (),
) -> Study:
    """Run `codecs` on the named `images`, at each of `rates` and lossless.

    Those that can bound each sample's error also run at each of `max_errors`.
    Crops are taken at `crop_bpp`, by default the lower middle rate. `bits` gives an image's significant bits.
    By default the tasks run here, one at a time. For the speeds of HEVC and JPEG XT to be right, a `pool`
    must run one task per process.
    """
    names, wanted = list(dict.fromkeys(codecs)), sorted({positive("bpp", rate) for rate in rates})
    for name in names:
        choice("codec", name, CONTENDERS)
    if not (images and names and wanted):
        raise Error("a comparison needs at least one image, one codec and one rate")
    bounds = tuple(sorted({integer("max_error", bound, 1) for bound in max_errors}))
    if bounds and not set(names) & set(BOUNDED):
        raise Error(f"only {' and '.join(BOUNDED)} can bound the error, and neither is among the codecs")
    crop_bpp = wanted[(len(wanted) - 1) // 2] if crop_bpp is None else positive("crop_bpp", crop_bpp)
    all_rates = tuple(sorted({*wanted, crop_bpp}))
    arrays = {name: checked_image(image) for name, image in images.items()}
    windows = {name: busiest(image) for name, image in arrays.items()}
    tasks = [
        Task(name, image, (bits or {}).get(name), codec, all_rates, windows[name], crop_bpp, bounds)
        for name, image in arrays.items()
        for codec in names
    ]
    with ExitStack() as stack:
        if pool is None:
            pool = ThreadPoolExecutor(1)
            stack.callback(pool.shutdown, cancel_futures=True)
        try:
            finished = executors.completed(pool, measure, tasks, label="runs", progress=progress)
            outcomes = {task: future.result() for task, future in finished}
        except BrokenExecutor as error:
            raise Error("a worker died, perhaps for lack of memory: try fewer jobs or codecs") from error
    rows = [row for task in tasks for row in outcomes[task][0]]
    crops = {(task.name, task.codec): crop for task, (_, crop) in outcomes.items() if crop is not None}
    return Study(arrays, names, all_rates, rows, crop_bpp, windows, crops, bounds)

"""Running an experiment, and what its points add up to."""

import math
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

import skycodec
from skycodec import metrics
from skycodec.arguments import choice, positive
from skycodec.codec import ZONED, zoned
from skycodec.compare.study import checked_image
from skycodec.encoding import model_check
from skycodec.peers import PEERS
from skycodec.runtime import executors
from skycodec_model import stream
from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPTIONAL

from . import baseline as baselines
from .baseline import Baseline
from .stages import Stages, inspect
from .sweep import Coded, Image

RATES = (0.1, 0.25, 0.5, 1.0, 2.0)
MODEL, PRODUCT, PEER = "model", "product", "jpeg2000"
#: The model's step is corrected until its file is this close in size to the product's, or for so many trials.
_SIZE_TOLERANCE, _TRIALS = 0.03, 4


@dataclass(frozen=True)
class Point:
    """A line of results.csv."""

    image: str
    #: `MODEL`, `PRODUCT` or `PEER`.
    coder: str
    #: None for lossless.
    target_bpp: float | None
    step: float | None
    bytes: int
    bpp: float
    psnr: float
    peak_error: int


@dataclass(frozen=True)
class Gain:
    """The model over the product or over JPEG 2000. Each figure is None where nothing supports it."""

    bd_psnr: float | None
    #: In percent; negative is smaller.
    bd_rate: float | None
    lossless_ratio: float | None


@dataclass
class Experiment:
    """What `run` found."""

    images: dict[str, Image]
    options: dict[str, Any]
    rates: tuple[float, ...]
    show_bpp: float
    baseline: Baseline
    #: The model's edited files, each with the lines of its diff.
    edits: dict[str, list[str]]
    points: list[Point] = field(default_factory=list)
    #: At `show_bpp`: the decoded pictures by image and coder, and the model's stages by image.
    pictures: dict[tuple[str, str], Image] = field(default_factory=dict)
    stages: dict[str, Stages] = field(default_factory=dict)
    #: The model wrote the product's files and decoded them to the same pixels.
    identical: bool = True
    #: The product decodes the model's files to the pixels that the model gets.
    compatible: bool = True
    #: Why JPEG 2000 lacks points, by image.
    notes: dict[str, str] = field(default_factory=dict)

    def add(self, image: str, coder: str, target: float | None, coded: Coded) -> None:
        original, (step, data, picture) = self.images[image], coded
        bpp = 8 * len(data) / math.prod(original.shape[:2])
        errors = metrics.psnr(original, picture), metrics.peak_error(original, picture)
        self.points.append(Point(image, coder, target, step, len(data), bpp, *errors))
        if target == self.show_bpp:
            self.pictures[image, coder] = picture

    def point(self, image: str, coder: str, target: float | None) -> Point | None:
        return next(
            (p for p in self.points if (p.image, p.coder, p.target_bpp) == (image, coder, target)), None
        )

    def curve(self, image: str, coder: str) -> list[tuple[float, float]]:
        """The finite points of rate and PSNR, one to a rate."""
        lossy = (p for p in self.points if (p.image, p.coder) == (image, coder) and p.target_bpp)
        return sorted({p.bpp: p.psnr for p in lossy if math.isfinite(p.psnr)}.items())

    def gain(self, over: str, images: Iterable[str] | None = None) -> Gain:
        """Means over these images, by default all. A lossless file that is not exact has no ratio."""
        gains, savings, ratios = [], [], []
        for image in images or self.images:
            curves = self.curve(image, over), self.curve(image, MODEL)
            gains.append(metrics.bd_psnr(*curves))
            savings.append(metrics.bd_rate(*curves))
            own, other = self.point(image, MODEL, None), self.point(image, over, None)
            ratios.append(own.bytes / other.bytes if own and other and not own.peak_error else None)
        return Gain(_mean(gains), _mean(savings), _mean(ratios, geometric_mean))

    @property
    def inexact(self) -> list[Point]:
        """The model's lossless files that do not give their picture back."""
        return [p for p in self.points if p.coder == MODEL and p.target_bpp is None and p.peak_error]

    def findings(self) -> list[str]:
        """What the figures do not say, in sentences."""
        found = []
        if self.baseline.root is None:
            found.append(
                "There is no git history to take the unedited product from, so this installation's fast code stands "
                "in. It reads tables and parameters from the model: an edit of those moves both curves and does "
                "not show. Give an unedited copy as the baseline."
            )
        elif self.identical and not self.edits:
            found.append(
                f"The model is that of {self.baseline.name}. If your edit is committed, give an earlier revision "
                "as the baseline."
            )
        if self.identical:
            found.append("The model and the product give the same files and pixels.")
        elif self.compatible:
            found.append("The product's decoder reads the model's files, and gets the same pixels.")
        else:
            found.append(
                "The product's decoder does not get the model's pixels from the model's files: "
                "this edit changes the format."
            )
        found += [
            f"Lossless coding is not exact: {p.image} is off by up to {p.peak_error}." for p in self.inexact
        ]
        return found + [f"{note} ({image})." for image, note in self.notes.items()]


def _mean(values: Iterable[float | None], mean: Any = fmean) -> float | None:
    known = [value for value in values if value is not None]
    return mean(known) if known else None


@contextmanager
def blaming_the_model() -> Iterator[None]:
    """Turn whatever an edit makes the model raise into one line that says where."""
    try:
        yield
    except (MemoryError, OSError):
        raise
    except Exception as error:
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        inside = [f"{name}:{line}" for name, line in places if "skycodec_model" in Path(name).parts]
        if not inside:
            raise
        raise Error(f"the model failed at {inside[-1]}: {type(error).__name__}: {error}") from error


def _by_model(image: Image, step: float | None, size: int, options: dict[str, Any]) -> Coded:
    """The model's file of about this `size`, which the product has at this `step`, and the model's picture."""
    with blaming_the_model(), model_check.suspended():
        encode = partial(skycodec.encode, image, engine="model", **options)
        if step is None:
            data = encode(lossless=True)
        else:
            tried = {step: encode(step=step)}
            while len(tried) < _TRIALS and abs(len(tried[step]) / size - 1) > _SIZE_TOLERANCE:
                # An octave of the step is worth a bit per sample at high rates, and half the file at low ones.
                per_octave = min(image.size / 8 / size, math.log(2))
                step *= 2 ** min(max(math.log(len(tried[step]) / size) / per_octave, -4), 4)
                if step in tried:
                    break
                tried[step] = encode(step=step)
            step, data = min(tried.items(), key=lambda trial: abs(len(trial[1]) - size))
        return step, data, _decoded(data).reshape(image.shape)


def _decoded(data: bytes) -> Image:
    try:
        return skycodec.decode(data, engine="model")
    except DamageError:
        # An edit may have made lossless coding inexact, and the report is to say by how much.
        ((header, packets),) = stream.read_frames(data)
        coded = [packet for packet in packets if packet.kind < OPTIONAL]
        return zoned(header.codec).decode_by_model(header, coded, header.full_view)


def _by_peer(image: Image, rates: Iterable[float | None]) -> tuple[dict[float | None, Coded], str]:
    """JPEG 2000's files at the rates that it reaches, and why it did not reach the others."""
    found: dict[float | None, Coded] = {}
    peer, note = None, ""
    for bpp in rates:
        try:
            peer = peer or PEERS[PEER](image)
            data = peer.lossless() if bpp is None else peer.at_rate(bpp, tolerance=_SIZE_TOLERANCE)
            found[bpp] = None, data, peer.decode(data, lossless=bpp is None)
        except Error as error:
            note = str(error)
    return found, note


def _stages(image: Image, step: float, options: dict[str, Any]) -> Stages:
    with blaming_the_model():
        return inspect(image, step, options)


class _Job(NamedTuple):
    key: Any
    work: Callable[[], Any]


def _do(job: _Job) -> Any:
    return job.work()


def _all(pool: Executor, jobs: dict[Any, Callable[[], Any]], progress: bool) -> dict[Any, Any]:
    finished = executors.completed(pool, _do, map(_Job, jobs, jobs.values()), label="runs", progress=progress)
    try:
        return {job.key: future.result() for job, future in finished}
    except BrokenExecutor as error:
        raise Error("a worker died, perhaps for lack of memory: try fewer jobs or smaller images") from error


def _measure(found: Experiment, name: str, options: dict[str, Any], pool: Executor, progress: bool) -> None:
    """Add one image's results."""
    image = found.images[name]
    targets: list[float | None] = [*found.rates]
    if zoned(options["codec"]).traits.default_step is None:  # It can be lossless.
        targets.append(None)
    theirs: list[Coded] = found.baseline.call("code", image, targets, options)
    jobs: dict[Any, Callable[[], Any]] = {PEER: partial(_by_peer, image, targets)}
    for target, (step, data, _) in zip(targets, theirs, strict=True):
        jobs[target] = partial(_by_model, image, step, len(data), options)
    results = _all(pool, jobs, progress)
    peer, note = results[PEER]
    differing = []
    for target, product in zip(targets, theirs, strict=True):
        (_, data, picture), (_, their_data, their_picture) = results[target], product
        if data != their_data or not np.array_equal(picture, their_picture):
            differing.append((data, picture))
        for coder, coded in ((MODEL, results[target]), (PRODUCT, product), (PEER, peer.get(target))):
            if coded:
                found.add(name, coder, target, coded)
    if note:
        found.notes[name] = note
    if differing:
        found.identical = False
        found.compatible = found.compatible and found.baseline.call("reads", differing)
    shown_step, _, _ = results[found.show_bpp]
    found.stages[name] = _stages(image, shown_step, options)


def run(
    images: Mapping[str, Image],
    *,
    codec: str = "slcc",
    rates: Iterable[float] = RATES,
    show_bpp: float | None = None,
    baseline: str | os.PathLike[str] | None = None,
    bits: Mapping[str, int | None] | None = None,
    pool: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Experiment:
    """Code the named `images` with the model, the product and JPEG 2000, at each of `rates` and lossless.

    The product is that of `baseline`: a git revision, by default HEAD, or another checkout's folder. The stages
    are kept at `show_bpp`, by default the middle rate. `bits` gives an image's significant bits, and `options`
    are further keywords of `encode`. Without a `pool` the model runs in this process, so patches of it count.
    """
    choice("codec", codec, ZONED)
    wanted = sorted({positive("bpp", rate) for rate in rates})
    if not images or len(wanted) < 2:
        raise Error("an experiment needs at least one image, and two rates to make a curve")
    show_bpp = wanted[len(wanted) // 2] if show_bpp is None else positive("show_bpp", show_bpp)
    arrays = {name: checked_image(image) for name, image in images.items()}
    product, options = baselines.find(baseline), {"codec": codec, **options}
    found = Experiment(
        arrays, options, tuple(sorted({*wanted, show_bpp})), show_bpp, product, product.edits()
    )
    with ExitStack() as stack:
        if pool is None:
            pool = ThreadPoolExecutor(1)
            stack.callback(pool.shutdown, cancel_futures=True)
        for name in arrays:
            _measure(found, name, {"bits": (bits or {}).get(name), **options}, pool, progress)
    return found

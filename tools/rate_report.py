"""Measure rate control on the corpus: `python -m tools.rate_report [REPORT...] [--only TEXT] [--coder TEXT]`."""

import argparse
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec import metrics, rate
from skycodec.dct.quantiser import forward_tables
from skycodec.encoding import plan
from skycodec.encoding.frames import encode_frame
from skycodec.encoding.options import Options
from skycodec.rate.ladder import dct_quality
from skycodec.stream.reader import read_frames
from skycodec_model.dct.matrices import STEP_PER_RAW, expand, shorten
from skycodec_model.dct.parameters import MIN_STEP, raw_matrix
from skycodec_model.scenes import scene
from skycodec_model.slcc import parameters as slcc

from . import corpus
from .rate_tuning import SOURCES

RATES = (0.5, 1, 2, 4)
CODERS = [(codec, profile) for codec in ("slcc", "dct") for profile in ("tuned", "paper")]
ZONES_LEAST_LINES = 480
MATRIX_CACHES = (expand, shorten, dct_quality, forward_tables)
Image = NDArray[Any]


def _cases(paths: Sequence[Path]) -> Iterator[tuple[str, Image, float, dict[str, Any]]]:
    for path in paths:
        image = skycodec.imread(path)
        for codec, profile in CODERS:
            for bpp in RATES:
                yield path.stem, image, bpp, {"codec": codec, "profile": profile, "threads": 1}


def _share(data: bytes, image: Image, bpp: float) -> float:
    return float(8 * len(data) / (bpp * image.shape[0] * image.shape[1]))


def _cpu_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _cost_ratio(search: Callable[[], object], fixed: Callable[[], object], repeats: int) -> float:
    """The CPU time of a search that finds no matrices ready, over that of a fixed step that does.

    It is the median of pairs. A shared processor changes its speed for many calls on end, so the best times of
    the two can come from different speeds.
    """
    ratios = []
    for _ in range(repeats):
        fixed()
        reference = _cpu_time(fixed)
        for cached in MATRIX_CACHES:
            cached.cache_clear()
        ratios.append(_cpu_time(search) / reference)
    return median(ratios)


def _step(chosen: plan.Plan) -> float:
    """A fixed step that gives about the same size."""
    assert chosen.qualities
    header, quality = chosen.header, chosen.qualities[0]
    if header.codec == "slcc":
        return slcc.step_of(header, quality)
    mean = fmean(entry for row in raw_matrix(quality.luma) for entry in row)
    return max(STEP_PER_RAW * mean * (3**0.5 if header.colour else 1), MIN_STEP)


def _is_finest(image: Image, data: bytes, options: dict[str, Any]) -> bool:
    """Whether no higher rate gives a larger file."""
    return len(skycodec.encode(image, bpp=1000, **options)) <= len(data)


def exact(paths: Sequence[Path], verbose: bool) -> None:
    shares, costs = defaultdict(list), defaultdict(list)
    finest: Counter[tuple[str, str]] = Counter()
    for name, image, bpp, options in _cases(paths):
        coder = options["codec"], options["profile"]
        chosen = plan.plan(image, bpp=bpp, **options)
        data = chosen.write(chosen.packets or [])
        share = _share(data, image, bpp)
        encode = partial(skycodec.encode, image, **options)
        repeats = 9 if image.size < 2**17 else 5 if image.size < 2**20 else 3
        cost = _cost_ratio(partial(encode, bpp=bpp), partial(encode, step=_step(chosen)), repeats)
        costs[coder].append(cost)
        if share < 0.995 and _is_finest(image, data, options):
            finest[coder] += 1
        else:
            shares[coder].append(share)
        if verbose:
            print(f"{name:28} {' '.join(coder):11} {bpp:3} {share:7.2%} {cost:5.2f}")
    print("| exact | cases | at best quality | size: least | mean | most | cost: median | most | above 3 |")
    for coder, cost_list in costs.items():
        sizes = shares[coder]
        print(
            f"| {' '.join(coder)} | {len(cost_list)} | {finest[coder]} "
            f"| {min(sizes):.1%} | {fmean(sizes):.1%} | {max(sizes):.1%} "
            f"| {median(cost_list):.2f} | {max(cost_list):.2f} | {sum(cost > 3 for cost in cost_list)} |"
        )


def _psnr(image: Image, data: bytes) -> float:
    return metrics.psnr(image, skycodec.decode(data, threads=1))


def _moved(image: Image) -> Image:
    """The picture as a camera that is 6 lines and 10 columns away sees it."""
    return np.pad(image, [(6, 0), (10, 0), (0, 0)][: image.ndim], "reflect")[: len(image), : image.shape[1]]


def zones(paths: Sequence[Path], verbose: bool) -> None:
    """The first frame of a scene, and the same frame when the controller has seen one like it.

    Only sources that the controller's constants were not fitted to count.
    """
    results, costs = defaultdict(list), defaultdict(list)
    for name, image, bpp, options in _cases([path for path in paths if not path.stem.startswith(SOURCES)]):
        if len(image) < ZONES_LEAST_LINES:
            continue
        searched = skycodec.encode(image, bpp=bpp, **options)
        if _share(searched, image, bpp) < 0.97 or (best := _psnr(image, searched)) == math.inf:
            continue
        coder = f"{options['codec']} {options['profile']}"
        if bpp == 1:
            encode, step = (
                partial(skycodec.encode, image, **options),
                _step(plan.plan(image, bpp=1, **options)),
            )
            costs[coder].append(
                _cost_ratio(partial(encode, bpp=1, rate_control="zones"), partial(encode, step=step), 5)
            )
        for place, frames in (("first", [image]), ("later", [_moved(image), image])):
            *_, data = skycodec.encode_sequence(frames, bpp=bpp, rate_control="zones", **options)
            share, psnr = _share(data, image, bpp), _psnr(image, data)
            rival = _psnr(image, skycodec.encode(image, bpp=bpp * share, **options))
            results[coder, place].append(
                (share - 1, best - psnr, (rival if rival < math.inf else best) - psnr)
            )
            if verbose:
                print(f"{name:28} {coder:11} {bpp:3} {place} {share - 1:+7.1%} {best - psnr:5.2f} dB")
    print(
        "| zones | frame | cases | within 5% | size: least | mean | most "
        "| dB below exact: mean | median | worst | mean at the same size |"
    )
    for (coder, place), rows in results.items():
        misses, losses, fair = zip(*rows, strict=True)
        print(
            f"| {coder} | {place} | {len(rows)} | {sum(abs(miss) <= 0.05 for miss in misses)} "
            f"| {min(misses):+.1%} | {fmean(misses):+.1%} | {max(misses):+.1%} "
            f"| {fmean(losses):.2f} | {median(losses):.2f} | {max(losses):.2f} | {fmean(fair):.2f} |"
        )
    for coder, ratios in costs.items():
        print(
            f"{coder} at 1 bpp costs {median(ratios):.2f} fixed-step encodes, and at most {max(ratios):.2f}"
        )


def cuts(paths: Sequence[Path], verbose: bool) -> None:
    """Thermal cameras at 1 bpp, with a cut after every two to four frames. A larger frame gets no credit for it."""
    stills = [skycodec.imread(path) for path in corpus.paths("thermal")]
    drive = [skycodec.imread(path) for path in corpus.paths("thermal") if path.stem.startswith("drive_seq")]
    scenes = [drive[:4]]
    for still in stills:
        if len(still) >= ZONES_LEAST_LINES and not any(np.array_equal(still, frame) for frame in drive):
            scenes.append([_moved(still), still])
    images = [image for frames in (*scenes, drive[4:]) for image in frames]
    print("| cuts | frames | scenes | size: least | most | dB below exact: mean | worst |")
    for codec, profile in CODERS:
        options: dict[str, Any] = {"codec": codec, "profile": profile, "threads": 1}
        frames = skycodec.encode_sequence(images, bpp=1, rate_control="zones", **options)
        shares, losses = [], []
        for image, data in zip(images, frames, strict=True):
            shares.append(_share(data, image, 1))
            losses.append(
                _psnr(image, skycodec.encode(image, bpp=max(shares[-1], 1), **options)) - _psnr(image, data)
            )
        print(
            f"| {codec} {profile} | {len(images)} | {len(scenes) + 1} "
            f"| {min(shares) - 1:+.1%} | {max(shares) - 1:+.1%} | {fmean(losses):.2f} | {max(losses):.2f} |"
        )
        if verbose:
            print(" ".join(f"{loss:.2f}" for loss in losses))


class _Watched(rate.Controller):
    """Counts the times that a zone was coded again, which a core could not have done."""

    recoded = 0

    def coarser(self, octaves: float) -> Any:
        self.recoded += 1
        return super().coarser(octaves)


def link(paths: Sequence[Path], verbose: bool) -> None:
    """The drive sequence at 30 frames a second and 1 bpp, with a cut to another scene and back."""
    drive = [skycodec.imread(path) for path in corpus.paths("thermal") if path.stem.startswith("drive_seq")]
    height, width = drive[0].shape
    orchard = skycodec.imread(corpus.root() / "aerial" / "rededge_orchard_nir.tif")
    cuts = {
        "orchard": [orchard[8 * n : 8 * n + height, :width] for n in range(3)],
        "full-range noise": [scene(height, width, content="noise", seed=n) for n in range(3)],
    }
    frame_bytes = height * width // 8
    print("| link | cut to | buffer in frames | peak fill | link used | zones recoded |")
    for codec, profile in CODERS:
        for name, cut in cuts.items():
            for buffered in (0.5, 1, 2):
                limits = {
                    "link_speed": 240 * frame_bytes,
                    "frame_rate": 30,
                    "buffer": int(buffered * frame_bytes),
                }
                options, controller = Options.of(codec=codec, profile=profile, **limits), _Watched(**limits)
                images = [*drive[:4], *cut, *drive[4:]]
                frames = [encode_frame(image, options, n, controller) for n, image in enumerate(images)]
                assert controller.link and len(list(read_frames(b"".join(frames)))) == len(images)
                used = (sum(map(len, frames)) - controller.link.backlog) / (len(frames) * frame_bytes)
                print(
                    f"| {codec} {profile} | {name} | {buffered} "
                    f"| {controller.link.peak / controller.link.size:.0%} "
                    f"| {used:.0%} | {controller.recoded} |"
                )
                if verbose:
                    print(" ".join(f"{len(frame) / frame_bytes:.2f}" for frame in frames))


REPORTS = {"exact": exact, "zones": zones, "cuts": cuts, "link": link}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="*", metavar="|".join(REPORTS), help="(default: all)")
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="images with this in their path"
    )
    parser.add_argument("--verbose", action="store_true", help="print every case")
    parser.add_argument("--coder", default="", metavar="TEXT", help='such as "slcc tuned" or "dct"')
    args = parser.parse_args()
    CODERS[:] = [coder for coder in CODERS if args.coder in " ".join(coder)]
    paths = [path for path in corpus.paths() if any(text in str(path) for text in args.only)]
    if unknown := set(args.reports) - set(REPORTS):
        parser.error(f"there is no report {unknown.pop()}")
    if not paths:
        parser.error(f"no corpus image matches {' or '.join(args.only)}")
    for name in args.reports or REPORTS:
        REPORTS[name](paths, args.verbose)


if __name__ == "__main__":
    main()

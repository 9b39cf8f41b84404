"""`skycodec experiment`: the edited golden model beside the unedited product and JPEG 2000."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from skycodec.files import options as file_options
from skycodec.runtime import executors
from skycodec_model.errors import Error
from skycodec_model.header import PROFILES

from . import Result, images, say
from .options import numbers

#: The model takes some seconds for a million samples at each rate, so above this many a hint is due.
_MANY_SAMPLES = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "images", metavar="IMAGE", type=Path, nargs="*", help="files or folders (default: generated scenes)"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for index.html and results.csv"
    )
    parser.add_argument("--codec", choices=("slcc", "dct"), default="slcc", help="(default slcc)")
    parser.add_argument("--profile", choices=PROFILES, default="tuned", help="(default tuned)")
    parser.add_argument(
        "--bpp", metavar="R,R,...", type=numbers("R,R,..."), help="(default 0.1,0.25,0.5,1,2)"
    )
    parser.add_argument(
        "--show-bpp", metavar="R", type=float, help="of the stages (default: the middle rate)"
    )
    parser.add_argument(
        "--crop", metavar="WxH", type=numbers("WxH", (2,)), help="only the middle of each image"
    )
    parser.add_argument(
        "--baseline",
        metavar="WHERE",
        help="the unedited product: a git revision (default HEAD) or a checkout",
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: one per core)")
    parser.add_argument("--no-progress", action="store_true", help="show no progress bar")
    file_options.add_read_arguments(parser)


def _scenes() -> dict[str, Any]:
    from skycodec_model.scenes import scene

    return {
        "generated gray scene": scene(512, 640),
        "generated colour scene": scene(256, 320, 3, bits=12, seed=1),
    }


def _middle(image: Any, size: tuple[float, ...]) -> Any:
    if not all(isinstance(side, int) and side > 0 for side in size):
        raise Error(f"--crop must be a width and a height in whole pixels, not {size}")
    width, height = map(int, size)
    top, left = max(image.shape[0] - height, 0) // 2, max(image.shape[1] - width, 0) // 2
    return image[top : top + height, left : left + width]


def _table(gains: dict[str, dict[str, Any]]) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    lines = [("your model against", "BD-PSNR dB", "BD-rate %", "lossless size")]
    for name, gain in gains.items():
        figures = cell(gain["bd_psnr"], "+z.3f"), cell(gain["bd_rate"], "+z.2f")
        lines.append((name, *figures, cell(gain["lossless_ratio"], ".4f")))
    return "\n".join(f"{name:<19}" + "".join(f"{text:>15}" for text in cells) for name, *cells in lines)


def run(args: argparse.Namespace) -> Result:
    from skycodec import experiment
    from skycodec.compare import report
    from skycodec.experiment.trial import PEER, PRODUCT

    paths = images.paths(args)
    frames = images.frames(paths, args)
    pictures = {name: frame.image for name, frame in frames.items()} or _scenes()
    if args.crop:
        pictures = {name: _middle(picture, args.crop) for name, picture in pictures.items()}
    report.prepare(args.out)
    if (count := sum(picture.size for picture in pictures.values())) > _MANY_SAMPLES:
        say("note", f"the model is slow on {count / 1e6:.0f} million samples; --crop 512x512 is quicker")
    with executors.executor(args.jobs, processes=args.jobs != 1) as pool:
        found = experiment.run(
            pictures,
            codec=args.codec,
            profile=args.profile,
            rates=args.bpp or experiment.RATES,
            show_bpp=args.show_bpp,
            baseline=args.baseline,
            bits={name: frame.bits for name, frame in frames.items()},
            pool=pool,
            progress=not args.no_progress,
        )
    page, table = experiment.write_report(found, args.out, paths)
    gains = {over: dataclasses.asdict(found.gain(over)) for over in (PRODUCT, PEER)}
    data = {
        "page": str(page),
        "csv": str(table),
        "baseline": found.baseline.name,
        "edited": list(found.edits),
        "identical": found.identical,
        "compatible": found.compatible,
        "against": gains,
        "findings": found.findings(),
    }
    edited = f" Edited: {', '.join(found.edits)}." if found.edits else ""
    lines = [_table(gains), f"The product is {found.baseline.name}.{edited}", *found.findings()]
    return Result(data, "\n".join([*lines, f"See {page} and {table}."]))

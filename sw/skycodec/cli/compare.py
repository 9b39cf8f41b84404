"""`skycodec compare`: every codec on the user's images, as a page and a CSV file."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from skycodec.files import options as file_options
from skycodec.runtime import executors

from . import Result, images
from .options import numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", metavar="IMAGE", type=Path, nargs="+", help="files, or folders of them")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for index.html and results.csv"
    )
    parser.add_argument("--bpp", metavar="R,R,...", type=numbers("R,R,..."), help="(default 0.5,1,2,4)")
    parser.add_argument(
        "--max-error",
        metavar="N,N,...",
        type=numbers("N,N,..."),
        help="also slcc and JPEG-LS at these bounds",
    )
    parser.add_argument("--crop-bpp", metavar="R", type=float, help="of the crops (default: a middle rate)")
    parser.add_argument("--codecs", metavar="C,C,...", help="such as slcc-tuned,jpeg2000 (default: all)")
    parser.add_argument("--no-progress", action="store_true", help="show no progress bar")
    executors.add_arguments(parser)
    file_options.add_read_arguments(parser)


def _table(study: Any) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    lines: list[tuple[str, ...]] = [
        ("codec", "BD-PSNR dB", "BD-rate %", "lossless size", "encode MS/s", "decode MS/s")
    ]
    for s in study.standings():
        speeds = cell(s.encode_msps, ".1f"), cell(s.decode_msps, ".1f")
        lines.append(
            (
                s.codec,
                cell(s.bd_psnr, "+.2f"),
                cell(s.bd_rate, "+.1f"),
                cell(s.lossless_ratio, ".3f"),
                *speeds,
            )
        )
    if study.max_errors:
        lines += [("",), ("codec", "max error", "bpp", "size / jpegls")]
        for s in study.bounded_sizes():
            lines.append((s.codec, str(s.max_error), cell(s.bpp, ".3f"), cell(s.ratio, ".3f")))
    return "\n".join(f"{name:<11}" + "".join(f"{text:>15}" for text in cells) for name, *cells in lines)


def run(args: argparse.Namespace) -> Result:
    from skycodec import compare
    from skycodec.compare import report

    paths = images.paths(args)
    frames = images.frames(paths, args)
    report.prepare(args.out)
    with executors.executor(args.jobs, args.scheduler, processes=args.jobs != 1) as pool:
        study = compare.compare(
            {name: frame.image for name, frame in frames.items()},
            codecs=compare.CONTENDERS if args.codecs is None else map(str.strip, args.codecs.split(",")),
            rates=args.bpp or compare.RATES,
            crop_bpp=args.crop_bpp,
            bits={name: frame.bits for name, frame in frames.items()},
            pool=pool,
            progress=not args.no_progress,
            max_errors=args.max_error or (),
        )
    page, table = compare.write_report(study, args.out, paths)
    skipped = [row for row in study.rows if row.status == "skipped"]
    data = {
        "page": str(page),
        "csv": str(table),
        "anchor": study.anchor,
        "codecs": [dataclasses.asdict(standing) for standing in study.standings()],
        "bounded": [dataclasses.asdict(size) for size in study.bounded_sizes()],
        "skipped": [
            {"image": r.image, "codec": r.codec, "bpp": r.target_bpp, "reason": r.note} for r in skipped
        ],
    }
    legend = f"Deltas and lossless sizes are against {study.anchor}. Skipped runs: {len(skipped)}."
    text = f"{_table(study)}\n{legend}\nSee {page} and {table}."
    failure = (
        f"no codec could run; the first said: {skipped[0].note}" if len(skipped) == len(study.rows) else None
    )
    return Result(data, text, failure)

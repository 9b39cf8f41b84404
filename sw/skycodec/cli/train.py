"""`skycodec train`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skycodec_model.errors import Error
from skycodec_model.header import MAX_BITS, PROFILES

from ..arguments import integer, positive
from ..files import options as file_options
from ..runtime import executors
from . import Result, options

RATES = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
#: On more cores than this, the Python between the kernels would keep threads waiting for each other.
_MOST_THREADS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "images", nargs="+", metavar="IMAGE", help="typical frames: files, or folders of them"
    )
    parser.add_argument("--out", required=True, metavar="TABLE", help="the CSV file to write")
    parser.add_argument("--profile", choices=PROFILES, default="tuned", help="of dct (default tuned)")
    parser.add_argument(
        "--bits", type=int, metavar="N", help="shift the images to this depth (default: theirs)"
    )
    rates = ",".join(f"{rate:g}" for rate in RATES)
    parser.add_argument(
        "--rates",
        type=options.numbers("R[,R...]"),
        default=RATES,
        metavar="R[,R...]",
        help=f"(default {rates})",
    )
    for name, default, text in (
        ("population", 12, "individuals for each rate"),
        ("generations", 10, "generations"),
        ("pixels", 2**20, "pixels to train on, taken evenly from all images"),
        ("seed", 0, "of the random choices"),
    ):
        parser.add_argument(
            f"--{name}", type=int, default=default, metavar="N", help=f"{text} (default {default})"
        )
    executors.add_arguments(parser)
    file_options.add_read_arguments(parser)


def _paths(names: list[str]) -> Iterator[Path]:
    from .. import files

    for path in map(Path, names):
        if not path.is_dir():
            yield path
        elif found := [file for file in sorted(path.iterdir()) if file.is_file() and files.detect(file)]:
            yield from found
        else:
            raise Error(f"the folder {path} holds no images")


def _excerpts(path: Path, pixels: int, reading: dict[str, Any]) -> Iterator[tuple[Any, int]]:
    """From the file's first frame, as `encode` would code it."""
    from .. import files
    from ..encoding.options import Options
    from ..encoding.plan import checked
    from ..rate.table_training.fitness import excerpts

    pages = files.pages(path, planes=True, **reading)
    page = next(pages)
    image, header = checked(page.read(), Options(codec="dct", bits=page.bits))
    return ((part, header.bits) for part in excerpts(image, pixels // (1 if header.colour else header.bands)))


def run(args: argparse.Namespace) -> Result:
    from tqdm import tqdm

    from ..output import atomic_path
    from ..rate.table_training import training
    from ..rate.table_training.fitness import TrainingSet, fitness
    from ..rate.table_training.journal import Journal

    rates = sorted({positive("each rate", rate) for rate in args.rates})
    for name, least in (("population", 4), ("generations", 1), ("pixels", 4096), ("seed", 0)):
        integer(name, getattr(args, name), least)
    if args.bits is not None and not 8 <= args.bits <= MAX_BITS["dct"]:
        raise Error(f"bits must be from 8 to {MAX_BITS['dct']}, not {args.bits}")
    paths, reading = list(_paths(args.images)), file_options.read_options(args)
    resume = Path(f"{args.out}.resume")
    with atomic_path(args.out, paths) as temporary:
        parts = [part for path in paths for part in _excerpts(path, args.pixels // len(paths), reading)]
        images = TrainingSet.of(parts, args.bits, args.profile)
        mark = f"{images.fingerprint()}-{args.population}-{args.seed}"
        journal = Journal(resume if temporary != Path(args.out) else None, mark)
        resumed, processes = len(journal.known), (args.jobs or executors.cores()) > _MOST_THREADS
        with (
            executors.executor(args.jobs, args.scheduler, processes=processes) as pool,
            tqdm(total=len(rates) * args.population * args.generations, unit=" individuals") as bar,
        ):
            winners = training.evolve(
                images,
                rates,
                pool,
                population=args.population,
                generations=args.generations,
                seed=args.seed,
                journal=journal,
                progress=bar.update,
            )
        table = training.tabulate(images, (winner.pair for winner in winners.values()))
        settings = " ".join(
            f"--{name} {getattr(args, name)}"
            for name in ("profile", "population", "generations", "pixels", "seed")
        )
        comments = [
            "Quantisation matrices of codec dct by bit rate: Q = a sqrt(x) + a sqrt(y) + b",
            f"From {len(paths)} images by skycodec train {settings}",
        ]
        temporary.write_text(table.text(comments), encoding="ascii", newline="\n")
    resume.unlink(missing_ok=True)
    rows = [
        {"target": target, **measures._asdict(), "fitness": fitness(measures, target)}
        for target, (_, measures) in winners.items()
    ]
    lines = [f"{row['target']:g} bpp: {row['bpp']:.3f} achieved, {row['psnr']:.2f} dB" for row in rows]
    data = {"table": args.out, "bits": table.bits, "images": len(paths), "resumed": resumed, "rates": rows}
    return Result(
        data, "\n".join([*lines, f"{args.out}: {len(table.entries)} entries for {table.bits} bits"])
    )

"""What `encode` and `decode` do when their input is a folder."""

import argparse
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path

from ..runtime import executors
from . import Result, UsageError, say
from .folder_run import Convert, convert_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("folders")
    group.add_argument("--overwrite", action="store_true", help="do finished files again")
    group.add_argument("--no-progress", action="store_true", help="show no progress bar")
    executors.add_arguments(group)


def given(args: argparse.Namespace) -> bool:
    """Whether the input is a folder. Files then run side by side, so each gets one thread by default."""
    if args.input == "-" or not os.path.isdir(args.input):
        if args.scheduler and os.path.exists(args.input):
            raise UsageError(f"--scheduler shares out the files of a folder, and {args.input} is not one")
        return False
    if args.output == "-":
        raise UsageError("a folder cannot go to standard output")
    if args.threads is None:
        args.threads = 1
    return True


def run(args: argparse.Namespace, convert: Convert, suffix: str, wanted: Callable[[Path], bool]) -> Result:
    with executors.executor(args.jobs, args.scheduler) as pool:
        report = convert_folder(
            pool,
            convert,
            Path(args.input),
            Path(args.output),
            suffix=suffix,
            wanted=wanted,
            overwrite=args.overwrite,
            progress=not args.no_progress,
        )
    for name, outcome in report.done.items():
        if outcome.get("damaged"):
            say("warning", f"{name}: damaged areas were concealed")
    for name, cause in report.failed.items():
        say("error", f"{name}: {cause}")
    data = dataclasses.asdict(report)
    total = len(report.done) + len(report.skipped) + len(report.failed)
    return Result(
        data,
        ", ".join(f"{len(names)} {outcome}" for outcome, names in data.items()),
        f"{len(report.failed)} of {total} files failed" if report.failed else None,
    )

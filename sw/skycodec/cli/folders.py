"""What `encode` and `decode` do when their input is a folder."""

import argparse
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path

from ..files.formats import READ_SIDECARS
from ..runtime import executors
from . import Result, UsageError, say
from .folder_run import Convert, Report, convert_folder

#: Of the files that were ignored.
_MOST_NAMED = 50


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


def _ignored(report: Report) -> list[str]:
    """The names of the ignored files, with the sidecars of pictures last: those are no loss."""
    pictures = {str(Path(name).with_suffix("")).lower() for name in (*report.done, *report.skipped)}
    pictures |= {name.lower() for name in (*report.done, *report.skipped)}
    others, sidecars = [], []
    for name in report.ignored:
        if any(
            name.lower().removesuffix(end) in pictures for end in READ_SIDECARS if name.lower().endswith(end)
        ):
            sidecars.append(f"{name}, other than as the sidecar of its picture")
        else:
            others.append(name)
    lines = others + sidecars
    more = [f"{len(lines) - _MOST_NAMED} more, which --json lists"] * (len(lines) > _MOST_NAMED)
    return lines[:_MOST_NAMED] + more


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
            force=args.force,
        )
    for name, outcome in report.done.items():
        for text in outcome.get("warnings", ()):
            say("warning", f"{name}: {text}")
    for line in _ignored(report):
        say("ignored", line)
    for name, cause in report.failed.items():
        say("error", f"{name}: {cause}")
    data = dataclasses.asdict(report)
    total = len(report.done) + len(report.skipped) + len(report.failed)
    return Result(
        data,
        ", ".join(f"{len(names)} {outcome}" for outcome, names in data.items()),
        f"{len(report.failed)} of {total} files failed" if report.failed else None,
    )

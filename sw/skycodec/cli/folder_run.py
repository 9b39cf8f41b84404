"""A folder of files through one function: resumable, and past any file that fails."""

import os
import stat
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from skycodec_model.errors import Error

from ..output import remove_leftovers
from ..runtime import notices
from ..runtime.executors import completed
from . import replacing

Convert = Callable[[Path, Path], dict[str, Any]]


@dataclass
class Report:
    """What became of each file, by its name within the input folder."""

    done: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Already finished by an earlier run.
    skipped: list[str] = field(default_factory=list)
    #: Hidden, a link to a folder, or not the kind of file that the command reads.
    ignored: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"


def _files(folder: Path, output: Path, report: Report) -> list[Path]:
    """The names of the files in and below `folder`, other than hidden ones and the outputs."""

    def unreadable(error: OSError) -> None:
        report.failed[os.path.relpath(error.filename, folder)] = _cause(error)

    names = []
    for root, folders, found in os.walk(folder, onerror=unreadable):
        here = Path(root).relative_to(folder)
        inputs = [name for name in folders if Path(root, name) != output]
        folders[:] = [name for name in inputs if name[0] != "." and not Path(root, name).is_symlink()]
        names += [here / name for name in found if name[0] != "."]
        report.ignored += [f"{here / name}{os.sep}" for name in set(inputs).difference(folders)]
        report.ignored += [str(here / name) for name in found if name[0] == "."]
    return sorted(names)


def _targets(names: list[Path], suffix: str) -> list[Path]:
    """Names with the new suffix. Those that would clash, as a.tif and a.png do, keep their old one too."""
    targets = {name: name.with_suffix(suffix) for name in names}
    while True:
        # Case is folded for the file systems that do so.
        uses = Counter(str(target).casefold() for target in targets.values())
        longer = {name: Path(f"{name}{suffix}") for name in names if uses[str(targets[name]).casefold()] > 1}
        if longer.items() <= targets.items():
            return list(targets.values())
        targets |= longer


def _finished(source: Path, target: Path) -> bool:
    """Outputs appear whole or not at all, so one that is as new as its input is finished."""
    return target.is_file() and target.stat().st_size > 0 and target.stat().st_mtime >= source.stat().st_mtime


def _convert_one(convert: Convert, force: bool, paths: tuple[Path, Path]) -> dict[str, Any]:
    """Warnings travel with the outcome, since on a cluster nobody would see them where they arise."""
    paths[1].parent.mkdir(parents=True, exist_ok=True)
    warned: list[str] = []
    with notices.listening(warned.append), replacing.guard(force):
        outcome = convert(*paths)
    return {**outcome, "warnings": warned} if warned else outcome


def convert_folder(
    pool: Executor,
    convert: Convert,
    folder: Path,
    output: Path,
    *,
    suffix: str,
    wanted: Callable[[Path], bool],
    overwrite: bool = False,
    progress: bool = True,
    force: bool = False,
) -> Report:
    """Call `convert(source, target)` on each `wanted` file in `folder`, with the same tree in `output`.

    `overwrite` does finished files again, and `force` lets an output replace a file of another kind.
    """
    if output.exists() and not output.is_dir():
        raise Error(f"{folder} is a folder, so {output} must be one too")
    # Absolute, since a cluster's workers have working folders of their own.
    folder, output, report = folder.resolve(), output.resolve(), Report()
    if folder.is_relative_to(output) and (folder == output or (folder / folder.relative_to(output)).exists()):
        raise Error(f"outputs in {output} could replace inputs in {folder}: name another folder")
    names = []
    for name in _files(folder, output, report):
        try:
            if stat.S_ISREG((folder / name).stat().st_mode) and wanted(folder / name):
                names.append(name)
            else:
                report.ignored.append(str(name))
        except (OSError, Error) as error:
            report.failed[str(name)] = _cause(error)
    if not names and not report.failed:
        raise Error(f"{folder} holds no file that this command reads")
    tasks, written = [], []
    for name, target in zip(names, _targets(names, suffix), strict=True):
        if not overwrite and _finished(folder / name, output / target):
            report.skipped.append(str(name))
        else:
            tasks.append((folder / name, output / target))
    for (source, target), future in completed(
        pool, partial(_convert_one, convert, force), tasks, label="files", progress=progress
    ):
        try:
            report.done[str(source.relative_to(folder))] = future.result()
            written.append(target)
        except Exception as error:  # Whatever it was, the other files still deserve their turn.
            report.failed[str(source.relative_to(folder))] = _cause(error)
    remove_leftovers(written)
    report.ignored.sort()
    report.done, report.failed = dict(sorted(report.done.items())), dict(sorted(report.failed.items()))
    return report

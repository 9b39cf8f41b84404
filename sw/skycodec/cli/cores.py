"""What the commands that generate a core share."""

import argparse
import dataclasses
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from skycodec_hw import CORES
from skycodec_model.errors import Error

from ..files import options as file_options
from ..output import PathLike, write_bytes
from . import UsageError, options

#: The generation options that a picture and its coding leave open, besides lanes and width.
_LEFT_OPEN = ("layers", "output_buffer", "protect", "band_order")


def _options() -> dict[str, tuple[Any, list[str]]]:
    """Every generation option, and the cores that have it."""
    from skycodec_hw.config import config_class

    found: dict[str, tuple[Any, list[str]]] = {}
    for core in CORES:
        for field in dataclasses.fields(config_class(core)):
            found.setdefault(field.name, (field, []))[1].append(core)
    return found


def add_core_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("core", metavar="CORE", choices=CORES, help=" or ".join(CORES))


def add_generation_arguments(parser: argparse.ArgumentParser) -> None:
    """The choice of core, and a flag for each field of the cores' configurations."""
    add_core_argument(parser)
    _add_flags(parser.add_argument_group("chosen at generation"), _options())


def _add_flags(group: Any, names: Iterable[str]) -> None:
    for name in names:
        field, cores = _options()[name]
        text = field.metadata.get("help", "").replace("%", "%%")
        text = text if len(cores) == len(CORES) else f"{', '.join(cores)} only: {text}"
        text += f" (default {field.default})" if field.default else ""
        kind: dict[str, Any] = {"type": type(field.default), "choices": field.metadata.get("choices")}
        if isinstance(field.default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        group.add_argument("--" + name.replace("_", "-"), help=text, **kind)


def _given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    for name in given:
        if args.core not in (cores := _options()[name][1]):
            raise UsageError(f"--{name.replace('_', '-')} is for {', '.join(cores)}, not {args.core}")
    return given


def core_config(args: argparse.Namespace) -> Any:
    """The configuration that the flags of `add_generation_arguments` ask for."""
    from skycodec_hw.config import config_class

    return config_class(args.core)(**_given(args, _options()))


def picture_core(args: argparse.Namespace) -> dict[str, Any]:
    """What the flags of `add_picture_arguments` say of the core."""
    return {"lanes": args.lanes, "max_width": args.max_width, **_given(args, _LEFT_OPEN)}


def add_picture_arguments(parser: argparse.ArgumentParser) -> None:
    """For commands that take `encode`'s options, and generate the core that fits the picture."""
    group = parser.add_argument_group("the core")
    group.add_argument("--lanes", type=int, default=1, help="pixels per clock (default 1)")
    group.add_argument(
        "--max-width", type=int, help="the longest line (default: 2048, or as the picture needs)"
    )
    _add_flags(group, _LEFT_OPEN)
    stall = "the chance per cycle of an input gap, and of an output stall"
    group.add_argument("--stall", type=float, default=0.0, metavar="P", help=stall)
    options.add_coding_arguments(parser)
    file_options.add_read_arguments(parser)


def read_frames(args: argparse.Namespace) -> Iterator[Any]:
    """The frames of `args.input`, as `encode` reads them."""
    from .. import files

    source = sys.stdin.buffer if args.input == "-" else args.input
    return (page.frame() for page in files.pages(source, planes=True, **file_options.read_options(args)))


def inputs(args: argparse.Namespace) -> tuple[PathLike, ...]:
    """The files that such a command reads."""
    return tuple(path for path in (args.input, args.table, args.tables) if path is not None)


def write_files(folder: PathLike, files: Mapping[str, str], sources: tuple[PathLike, ...] = ()) -> list[str]:
    """Write text files into a folder, which is made if need be, and return their paths."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise Error(f"cannot write into {folder}: it is not a folder")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_bytes(Path(folder, name), text.encode(), sources)
    return [str(Path(folder, name)) for name in files]

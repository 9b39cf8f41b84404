"""The `skycodec` command.

Each command is a module here with `add_arguments(parser)` and `run(args)`. Only the chosen one is imported,
and it imports heavy libraries inside `run`, so that help and `info` start at once. `run` returns a `Result`
or nothing, and reports failure by raising `Error`.
"""

import argparse
import importlib
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from skycodec import __version__
from skycodec_model.errors import Error

from ..runtime import notices
from . import examples, replacing, wording

COMMANDS = {
    "encode": "compress an image, a sequence or a folder",
    "decode": "decompress a stream or a folder",
    "info": "describe a stream without decoding it",
    "extract": "cut a smaller stream without recoding",
    "join": "join layer 1 and layer 2 into the lossless stream",
    "missing": "list the packets that a reception lacks",
    "merge": "join partial receptions into one stream",
    "pack": "pack the zones that the dct core emitted",
    "planes": "write a split codec's planes as standard streams",
    "receive": "write the frames of a live link into a folder",
    "send": "play a stream into a link, with chosen faults",
    "compare": "compare every codec on your images",
    "experiment": "measure an edit of the golden model",
    "train": "train a table of dct matrices by bit rate",
    "verilog": "write a core's Verilog and hand-off files",
    "sim": "run an image through a core in Verilator",
    "synth": "report a core's resources and clock rate",
    "vectors": "write test vectors and a plain Verilog bench",
}


@dataclass
class Result:
    """What a command reports: `data` with --json, else `text`. A `failure` is the cause of status 1."""

    data: dict[str, Any]
    text: str = ""
    failure: str | None = None


class UsageError(Exception):
    """Options that do not go together: status 2."""


def say(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"skycodec: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="skycodec",
        description=examples.description("", "compress high-bit-depth sensor images"),
        formatter_class=examples.Formatter,
    )
    parser.add_argument("--version", action="version", version=f"skycodec {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=examples.Formatter, allow_abbrev=False
        )
        if argv and argv[0] == name:
            command.description = examples.description(name, summary)
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.add_argument(
                "--force", action="store_true", help="let an output replace a file of another kind"
            )
            command.set_defaults(run=module.run, usage_error=command.error, help_text=command.format_help)
    return parser.parse_args(argv)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Treat a request to terminate like Ctrl-C, so that unfinished outputs are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Status 0 is success, 1 a failure with a one-line cause, 2 a usage error."""
    args = _parse(sys.argv[1:] if argv is None else argv)

    def complain(kind: str, message: object) -> None:
        say(kind, wording.with_flags(str(message), wording.keywords_in(args.help_text())))

    try:
        with notices.listening(partial(complain, "warning")), replacing.guard(args.force), _stoppable():
            result = args.run(args) or Result({})
        if args.json or result.text:
            print(json.dumps(result.data, allow_nan=False) if args.json else result.text, flush=True)
        if result.failure:
            raise Error(result.failure)
    except UsageError as error:
        args.usage_error(str(error))
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would print a second complaint.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("error", "the reader closed the pipe")
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except Error as error:
        complain("error", error)
    except MemoryError:
        say("error", "out of memory")
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    else:
        return 0
    return 1

"""Output files appear whole or not at all, and never replace an input."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from skycodec_model.errors import Error

PathLike = str | os.PathLike[str]
#: Takes a target and the finished file that is about to replace it, and raises Error to forbid that.
Check = Callable[[Path, Path], None]

_check: ContextVar[Check | None] = ContextVar("check", default=None)


@contextmanager
def checking(check: Check | None) -> Iterator[None]:
    """Within the block, this thread's outputs take their place only if `check` allows it."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def _part_prefix(target: Path) -> str:
    """Hidden, short whatever the target's name, and yet traceable to it."""
    return f".part-{zlib.crc32(os.fsencode(target.name)):08x}-"


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Remove the temporary files that killed processes left on their way to these finished targets."""
    prefixes = {(target.parent, _part_prefix(target)) for target in targets}
    for folder in {folder for folder, _ in prefixes}:
        for part in folder.glob(".part-*-*"):
            if (folder, part.name[: len(_part_prefix(part))]) in prefixes:
                part.unlink(missing_ok=True)


def refuse_input(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if the output `path` is one of the inputs, under any name."""
    if os.path.exists(path) and any(os.path.exists(name) and os.path.samefile(path, name) for name in inputs):
        raise Error(f"cannot write {path}: it is also an input")


@contextmanager
def atomic_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary name with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise Error(f"cannot write {path}: it is a folder")
    refuse_input(path, inputs)
    if target.exists() and not target.is_file():  # A device or a named pipe must be written, not replaced.
        yield target
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise Error(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    temporary = target.with_name(f"{_part_prefix(target)}{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        yield temporary
        if check := _check.get():
            check(Path(path), temporary)
        temporary.replace(target)
    except OSError as error:
        if error.filename == str(temporary):
            raise Error(f"cannot write {path}: {error.strerror}") from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: PathLike, data: bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write a whole file atomically."""
    with atomic_path(path, inputs) as temporary:
        temporary.write_bytes(data)

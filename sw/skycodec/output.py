"""Output files appear whole or not at all, and never replace an input."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from skycodec_model.errors import Error

PathLike = str | os.PathLike[str]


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


@contextmanager
def atomic_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary name with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise Error(f"cannot write {path}: it is a folder")
    if target.exists():
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise Error(f"cannot write {path}: it is also an input")
        if not target.is_file():  # A device or a named pipe must be written, not replaced.
            yield target
            return
    target = target.resolve()
    if not target.parent.is_dir():
        raise Error(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    temporary = target.with_name(f"{_part_prefix(target)}{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        yield temporary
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

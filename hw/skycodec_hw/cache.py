"""A folder of build products, named by what they were made from."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from skycodec_model.errors import Error


def cache_root() -> Path:
    """SKYCODEC_CACHE, or `skycodec` in the user's cache folder. Anything in it may be deleted."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "skycodec"
    return Path(os.environ.get("SKYCODEC_CACHE") or default).resolve()


def cached(kind: str, inputs: object, make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills for these inputs. It is made once, even by concurrent processes."""
    folder = cache_root() / kind / hashlib.sha256(repr(inputs).encode()).hexdigest()[:20]
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_suffix(".lock")).acquire()
    except OSError as error:
        raise Error(
            f"cannot build in {folder.parent}: {error.strerror}; set SKYCODEC_CACHE to a writable folder"
        ) from error
    with lock:
        if not folder.is_dir():
            scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix="part-"))
            try:
                make(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder
